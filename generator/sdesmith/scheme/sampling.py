"""Forecasts the work on a dense model from the work on a few of its rows."""

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise

from .. import limits
from ..errors import LimitError
from ..graph import Budget
from ..model import SDE
from ..model.names import spelled

WorkAt = Callable[[SDE, float, Budget], int]  # derives an order, and tells its work

_LEAST_STATES, _LEAST_CHARACTERS = 50, 300_000  # of a dense model, and of its drift
SAMPLED = (0.13, 0.48, 0.87)  # where the rows are, as shares of the states
_MOST_WORK = 200_000  # on one sample


class Sample:
    """Models that keep one, two and three of the drifts. What each adds to the one before is the work of a row."""

    def __init__(self, sde: SDE, work_at: WorkAt) -> None:
        self._sde, self._work_at = sde, work_at
        self._drift: list[str] = sde.to_dict()["drift"] if sde.n >= _LEAST_STATES and sde.scalars is sde else []
        self.is_dense = sum(map(len, self._drift)) >= _LEAST_CHARACTERS
        self._row_works: dict[float, int] = {}
        self._lightest: list[SDE] = []  # the two models that differ by that row

    def forecast(self, order: float, lowest_work: float) -> float:
        """The work at this order, given the whole model's at order 0.5; or 0, if the sample cannot tell."""
        lowest = self._row_work(0.5) if self.is_dense else 0
        if not lowest_work / 2 < lowest * self._sde.n < 2 * lowest_work:  # the rows differ, or share most of their work
            return 0.0
        return self._row_work(order) * min(self._sde.n, lowest_work / lowest)

    def _row_work(self, order: float) -> int:
        """That of the lightest row, which order 0.5 finds."""
        if order not in self._row_works:
            works = self._works(order, self._models if order == 0.5 else self._lightest)
            added = [later - earlier for earlier, later in pairwise(works)] or [0]
            self._row_works[order] = min(added)
            if order == 0.5:
                self._lightest = self._models[added.index(min(added)) :][:2]
        return self._row_works[order]

    def _works(self, order: float, models: list[SDE]) -> list[int]:
        """Up to the first that is too large, which counts as the least that it can be."""
        works = []
        for model in models:
            try:
                works.append(self._work_at(model, order, Budget(_MOST_WORK)))
            except LimitError as error:
                return [*works, _MOST_WORK] if str(error) == limits.TOO_MUCH_WORK else []
        return works

    @cached_property
    def _models(self) -> list[SDE]:
        sde, models = self._sde, []
        # A state stands in for its own drift: it costs next to nothing, and cancels no term that the drift would not.
        drift = ["0" if entry.is_Number else spelled(x) for x, entry in zip(sde.state, sde.drift_entries, strict=True)]
        for row in (int(share * sde.n) for share in SAMPLED):
            drift[row] = self._drift[row]
            models.append(sde.replace(drift=drift))
        return models
