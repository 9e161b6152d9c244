"""`wrt`: a pass from a scheme to one whose routines carry derivatives too. docs/gradients.md has the method."""

from .carrying import differentiated
from .influence import ITO_DRIFT, Influence, require_smooth
from .seeds import checked_directions

__all__ = ["ITO_DRIFT", "Influence", "checked_directions", "differentiated", "require_smooth"]
