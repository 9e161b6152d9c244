"""The state of a multilevel sum, and what to do next. It reads no clock, so a seed repeats it."""

import math
from dataclasses import replace

import numpy as np

from ..runtime.checks import Floats
from .allocation import grown, levels_to_skip
from .bias import USED, Ratios, slow_remainder
from .branches import jumps_at_all, stakes_of, units_and_centres
from .brownian import power_of_two
from .figures import LEAST_VARIANCE, Figures, figures_of
from .rungs import Key, Orders, Rung
from .schemes import MOST_STEPS, Start
from .scrutiny import PLENTY, Flags, failure_of, not_finite, restless_counts, scrutinised, unresolved
from .sentinels import FAR_STEPS, Sentinels

_PILOT_POINTS, _FEWEST_POINTS, _PILOT_SECONDS = 64, 2, 0.005
_DEPTHS_BELOW_RESOLVED, _DEPTHS_FOR_FAILURES, _DEPTHS_TO_SETTLE, _DEPTHS_TO_CONFIRM = 4, 6, 6, 2
_MOST_BIAS, _SMALL_BIAS = 0.55, 0.3  # as shares of tol
_CHEAP_SHARE = 0.1  # of the time and of the variance, for a level that is worth adding against a small bias
_BADLY_COUPLED = 0.6  # a correction's deviation, against that of the mean itself
_LEVELS_WORTH_EXTRAPOLATING = 3
_CHEAP_SECONDS = 0.2
_DERIVATIVE_ERRORS = 2.5  # standard errors. So a derivative asks for finer steps, but hardly for more paths.


class Multilevel:
    """The sum is the mean at depth `base`, and the corrections from there up to `top`.

    Each private method that `orders` calls is one rule. It gives True, or None in place of orders, if it has changed
    the plan, and then all rules are asked again.
    """

    def __init__(self, start: Start, tol: Floats, are_derivatives: Flags) -> None:
        """The tolerance of a derivative is the least that it gets. It gives way to that one's sampling error."""
        kernel, of = start.ladder.kernel, start.ladder.of
        glimpse = start.ladder.run(start.resolved, 0, range(_FEWEST_POINTS))
        self.units, centres = units_and_centres(of, glimpse, tol)  # `tol`, the rungs and the figures are in those units
        self.start, self.tol, self._are_derivatives = start, tol / self.units, are_derivatives
        self._least_tol = self.tol
        self.ladder = replace(start.ladder, units=self.units[:, None], centres=centres[:, None])
        self.rungs: dict[Key, Rung] = {}
        self.doubts: dict[int, str] = {}  # by expression. No more work is done for those.
        self.active, self.extrapolates = np.ones(len(tol), bool), np.zeros(len(tol), bool)
        self.floor = self.base = max(start.resolved - _DEPTHS_BELOW_RESOLVED, 0)  # nothing below `floor` is sound
        self.top = max(start.least_top, self.floor + USED)
        if not start.passes:  # so one cheap run gives what can be given
            self.floor = self.base = self.top = min(start.resolved, self.ladder.depth_for(FAR_STEPS))
        self._least_points, self._stalled = 0, set[int]()
        self._ratios = Ratios.trusting(start.ratio)
        self._last_figures: Figures | None = None
        self._may_jump = start.is_random and bool(jumps_at_all(of) or kernel.stops or kernel.manifest["events"])
        self._stakes = stakes_of(of, glimpse, self.units)

    @property
    def spent(self) -> float:
        """In guessed seconds."""
        return sum(rung.spent for rung in self.rungs.values())

    @property
    def keys(self) -> list[Key]:
        """The terms of the sum, and the corrections below it from which the bias is judged."""
        first = max(min(self.base, self.top - USED - int(self.extrapolates.any())), self.floor) + 1
        return [(self.base, None), *((depth, depth - 1) for depth in range(first, self.top + 1))]

    @property
    def has_figures(self) -> bool:
        return self._last_figures is not None

    def figures(self) -> Figures:
        """Those before the last change of plan, if its new rungs have not been run."""
        if all(key in self.rungs for key in self.keys):
            rungs = [self.rungs[key] for key in self.keys]
            figures = figures_of(rungs, self._ratios, self.tol, self._may_jump, self.extrapolates)
            seen = np.maximum(self._sentinels().seen_bias(), self._slow_remainder(figures))
            self._last_figures = figures._replace(bias=figures.bias.at_least(seen))
        assert self._last_figures is not None
        return self._last_figures

    def counts_turns(self, key: Key) -> bool:
        turns = self.rungs[key].sums.turns if key in self.rungs else None
        return key[1] is None and not (turns and min([*turns.rarer, *turns.events]) >= PLENTY)

    def orders(self) -> Orders:
        """Nothing, once every expression is within the tolerance or in doubt."""
        while self.active.any():
            if missing := {key: self._pilot(key) for key in self.keys if key not in self.rungs}:
                return missing
            figures = self.figures()
            self.tol = np.fmax(self._least_tol, self._are_derivatives * _DERIVATIVE_ERRORS * np.sqrt(figures.variance))
            if self._left_unsound_depths(figures) or self._went_finer(figures) or self._took_a_cheaper_base():
                continue
            wanted = self._for_a_telling_sample(figures)
            if wanted == {}:
                wanted = self._for_less_error(figures)
            if wanted == {}:
                wanted = self._for_the_sentinels(figures)
            if wanted is not None:
                return wanted
        return {}

    def forecast(self) -> tuple[float, float]:
        """The guessed seconds that remain, and the most points that a rung would need."""
        figures = self.figures()
        wanting = np.log(np.maximum(figures.bias.least / (_MOST_BIAS * self.tol), 1)) / np.log(figures.bias.ratio)
        levels = math.ceil(wanting[self.active & np.isfinite(wanting)].max(initial=0))
        outlook = figures.outlook(self.tol, self.active).with_finer_levels(levels)
        growth = outlook.growth()
        most_points = max(factor * rung.points for factor, rung in zip(growth, figures.rungs, strict=False))
        return float(outlook.seconds @ (growth - 1)), most_points

    def doubt(self, doubts: dict[int, str]) -> bool:
        new = {i: reason for i, reason in doubts.items() if self.active[i]}
        self.doubts |= new
        self.active[list(new)] = False
        return bool(new)

    def _give_up(self, some: Flags, reason: str) -> bool:
        return self.doubt(dict.fromkeys(np.flatnonzero(some).tolist(), reason))

    def _pilot(self, key: Key) -> int:
        affordable = int(_PILOT_SECONDS / Rung.seconds_for(self.ladder, *key))
        points = power_of_two(min(max(affordable, _FEWEST_POINTS), _PILOT_POINTS))
        return points if self.start.is_random else 1

    def _raise_floor(self, depth: int) -> None:
        self.floor, self.base, self.top = depth, max(self.base, depth), max(self.top, depth + USED)
        self.extrapolates = np.zeros(len(self.tol), bool)

    def _add_level(self, wanting: Flags, has_stalled: bool = False) -> bool:
        steps = self.ladder.steps(self.top)
        self._stalled |= {self.top} if has_stalled and self.top > self.start.resolved else set()
        if 2 * steps > MOST_STEPS or (has_stalled and len(self._stalled) >= _DEPTHS_TO_SETTLE):
            return self._give_up(
                wanting,
                f"the corrections do not settle, even with {steps:,} steps. The mean may be infinite, or may hang on "
                "ever finer detail, as near a pole. `convergence` with `of` shows its course.",
            )
        fine, _, difference = self.rungs[self.top, self.top - 1].deviations()[:, wanting].max(axis=1)
        self.base += bool(self.base == self.top and difference > _BADLY_COUPLED * fine)
        self.top += 1
        return True

    def _left_unsound_depths(self, figures: Figures) -> bool:
        """Paths that fail on long steps may not on short ones."""
        losses = ((rung.depth - side, rung, lost) for rung in figures.rungs for side, lost in enumerate(rung.sums.lost))
        if unsound := [(depth, rung) for depth, rung, lost in losses if lost[self.active].any()]:
            depth, rung = max(unsound, key=lambda entry: entry[0])
            if self.start.passes and (depth < self.start.resolved + _DEPTHS_FOR_FAILURES or depth < rung.depth):
                self._raise_floor(depth + 1)
                return True
            if not rung.sums.tally.failures:
                raise not_finite(rung, self.ladder.of.names, self.active)
            return self._give_up(self.active, failure_of(rung, self.ladder.steps(depth)))
        if not self.start.passes:
            return self._give_up(self.active, unresolved(self.start))
        return self.doubt(restless_counts(figures.rungs[-1], self.ladder))

    def _went_finer(self, figures: Figures) -> bool:
        """Where the bias is surely too large."""
        least, tol = figures.bias.least, self.tol
        if (is_stalled := self.active & np.isinf(least)).any():
            return self._add_level(is_stalled, has_stalled=True)
        is_unmet = self.active & ~(figures.error <= tol)
        if (too_coarse := is_unmet & (least > np.maximum(_MOST_BIAS * tol, figures.rounding))).any():
            return self._took_to_extrapolating(figures, too_coarse) or self._add_level(too_coarse)
        last = figures.rungs[-1]
        is_cheap = last.spent < _CHEAP_SHARE * self.spent and self.ladder.steps(self.top) < MOST_STEPS / 2
        is_quiet = figures.variances[-1] < _CHEAP_SHARE * tol**2
        return is_cheap and (is_unmet & is_quiet & (least > _SMALL_BIAS * tol)).any() and self._add_level(is_unmet)

    def _took_to_extrapolating(self, figures: Figures, too_coarse: Flags) -> bool:
        """Where many more levels would be needed, and the bias falls slowly, but just as it should."""
        ratio = self.start.ratio
        if ratio > 2 or self.top - self.floor <= USED:
            return False
        is_far = figures.bias.least > ratio**_LEVELS_WORTH_EXTRAPOLATING * _MOST_BIAS * self.tol
        worthwhile = too_coarse & is_far & figures.corrections.shrink_by(ratio) & ~self.extrapolates
        self.extrapolates = self.extrapolates | worthwhile
        return bool(worthwhile.any())

    def _took_a_cheaper_base(self) -> bool:
        above, r = [self.rungs[depth, depth - 1] for depth in range(self.base + 1, self.top + 1)], self.start.ratio
        if not above or not self.start.is_random:
            return False
        weights = r ** (2.0 * np.arange(1 - len(above), 1)) / (r - 1) ** 2 / 4
        skipped = levels_to_skip(self.rungs[self.base, None], above, weights, self.tol, self.active)
        self.base += skipped
        return skipped > 0

    def _for_a_telling_sample(self, figures: Figures) -> Orders | None:
        base, *corrections = figures.rungs
        verdict = scrutinised(base, self.start, self._stakes, self.tol, self._are_derivatives)
        if (wants_more := verdict.wants_more & self.active).any():
            self._least_points = max(self._least_points, int(base.points * verdict.share_for_others[wants_more].max()))
            return {(self.base, None): grown(base.points, 4 if base.spent < _PILOT_SECONDS else 2)}
        if any(self.active[i] for i in verdict.doubts):
            if self.base < (fine := self.start.resolved + _DEPTHS_TO_CONFIRM):  # long steps may be to blame
                self._raise_floor(fine)
            else:
                self.doubt(verdict.doubts)
            self._least_points = 0
            return None
        telling = (base, *(rung for rung in corrections if rung.depth > min(self.base, self.top - 2)))
        return {
            rung.key: min(8 * rung.points, self._least_points) for rung in telling if rung.points < self._least_points
        }

    def _for_less_error(self, figures: Figures) -> Orders | None:
        is_unmet = self.active & ~(figures.error <= self.tol)
        if not is_unmet.any():
            return None if self._grew_cautious(figures) else {}
        if self._give_up(
            is_unmet & (figures.rounding > self.tol / 2), "it is below their rounding. Give a larger one."
        ):
            return None
        if (is_biased := is_unmet & (figures.variances.sum(axis=0) <= LEAST_VARIANCE * self.tol**2)).any():
            self._add_level(is_biased)
            return None
        growth = zip(figures.rungs, figures.outlook(self.tol, self.active).growth(is_one_round=True), strict=True)
        return {rung.key: grown(rung.points, factor) for rung, factor in growth if factor > 1}

    def _grew_cautious(self, figures: Figures) -> bool:
        """In a rough model the bias may fall as slowly as √dt. While that is cheap, it has to show that it does not."""
        earlier = self._ratios
        if self.start.ratio == 2 and self.start.has_branches and figures.seconds < _CHEAP_SECONDS:
            self._ratios = earlier.cautious()
        return self._ratios != earlier

    def _for_the_sentinels(self, figures: Figures) -> Orders | None:
        sentinels = self._sentinels()
        for rung in sentinels.own:
            if (is_lost := self.active & rung.sums.lost.any(axis=0)).any():
                return None if self._add_level(is_lost) else {}
        points = sentinels.points_to_see_as_much(self.tol, self.active)
        if points > max(self._least_points, figures.rungs[-1].points):
            self._least_points = points
            return None
        return sentinels.orders(figures.bias.size, self.tol, self.active, figures.seconds)

    def _slow_remainder(self, figures: Figures) -> Floats | float:
        levels = (self.top - max(self.start.resolved, self.floor + 1)) // 2
        depths = (self.top - 2 * levels, self.top - levels, self.top)
        found = [[rung for rung in self.rungs.values() if rung.depth == depth] for depth in depths]
        if levels < 2 or not all(found):
            return 0.0
        means, variances = np.stack([max(some, key=lambda rung: rung.points).fine() for some in found], axis=1)
        return slow_remainder(means, variances, levels, figures.corrections) * ~self.extrapolates

    def _sentinels(self) -> Sentinels:
        last = self.rungs.get((self.top, self.top - 1))
        expected = last.mean / (self.start.ratio - 1) * self.extrapolates if last and self.extrapolates.any() else 0.0
        return Sentinels(self.start, self.rungs, self.top, expected)
