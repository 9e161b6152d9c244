"""The step of an array model as operations on whole arrays, through order 1.5. docs/arrays.md has the method."""

from .gradients import Carried
from .reading import Reading
from .routes import LoopedScheme, Output, Route, looped_alternative, route_of

__all__ = ["Carried", "LoopedScheme", "Output", "Reading", "Route", "looped_alternative", "route_of"]
