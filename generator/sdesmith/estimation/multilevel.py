"""The state of a multilevel sum, and what to do next. It reads no clock, so a seed repeats it."""

import math
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..runtime.checks import Floats
from ..runtime.events import restless_message
from ..runtime.failures import explained
from ..runtime.tally import Tally, flagged
from .allocation import Outlook, levels_to_skip
from .bias import USED, Bias, Corrections, bias_of
from .branches import jumps_at_all, stakes_of
from .brownian import WAYS
from .rungs import Rung
from .schemes import MOST_STEPS, Start
from .scrutiny import Flags, scrutinised, unseen_variance

Key = tuple[int, int | None]  # a rung's depth, and its coarse one
Orders = dict[Key, int]  # how many points rungs should have

_PILOT_POINTS, _FEWEST_POINTS, _PILOT_SECONDS = 64, 2, 0.005
_DEPTHS_BELOW_RESOLVED, _DEPTHS_FOR_FAILURES, _DEPTHS_TO_SETTLE = 4, 6, 6
_MOST_BIAS, _LEAST_VARIANCE = 0.7, 0.3  # as shares of tol, and of tol²
_ROUND, _LEAST_ROUND_SECONDS = 2.0, 0.002  # a round takes at most so many times what has been spent
_LEVELS_WORTH_EXTRAPOLATING = 3
_SENTINEL_STEPS, _SENTINEL_DEPTHS, _SENTINEL_POINTS, _SENTINEL_SECONDS = 2048, 3, 4, 0.05
_ROUNDING = 2**-48


class Figures(NamedTuple):
    value: Floats
    variance: Floats
    bias: Bias
    rungs: list[Rung]  # that bear on them
    terms: list[Rung]  # of the sum
    variances: Floats  # (rungs, k): what each adds to the mean square error, about

    @property
    def squared_error(self) -> Floats:
        return self.variance + self.bias.size**2


class Multilevel:
    """The sum is the mean at depth `base`, and the corrections from there up to `top`."""

    def __init__(self, start: Start, tol: Floats) -> None:
        self.start, self.ladder, self.tol = start, start.ladder, tol
        self.rungs: dict[Key, Rung] = {}
        self.doubts: dict[int, str] = {}  # by expression. No more work is done for those.
        self.extrapolates = np.zeros(len(tol), bool)
        # Nothing below `floor` is used, since it was seen to be unsound.
        self.floor = self.base = max(start.resolved - _DEPTHS_BELOW_RESOLVED, 0)
        self.top = max(start.resolved - 1, self.floor + USED)
        self.is_vetted = False  # whether the sample has passed every test, so that its error can be trusted
        self._least_points, self._stalled = 0, set[int]()
        self._last_figures: Figures | None = None
        layout, of = self.ladder.kernel.layout, self.ladder.of
        self._may_jump = start.is_random and (
            jumps_at_all(of) or self.ladder.kernel.stops or bool(layout and layout.events)
        )
        self._stakes = stakes_of(of, self.ladder.run(start.resolved, 0, range(_FEWEST_POINTS)))
        if not start.passes:  # so one cheap run gives what can be given
            self.floor = self.base = self.top = min(start.resolved, self.ladder.depth_for(_SENTINEL_STEPS))

    @property
    def active(self) -> Flags:
        return ~np.isin(np.arange(len(self.tol)), list(self.doubts)) if self.doubts else np.ones(len(self.tol), bool)

    @property
    def spent(self) -> float:
        return sum(rung.points * rung.seconds for rung in self.rungs.values())

    @property
    def keys(self) -> list[Key]:
        """The terms of the sum, and the corrections below it from which the bias is judged."""
        first = max(min(self.base, self.top - USED - int(self.extrapolates.any())), self.floor) + 1
        return [(self.base, None), *((depth, depth - 1) for depth in range(first, self.top + 1))]

    @property
    def is_complete(self) -> bool:
        return all(key in self.rungs for key in self.keys)

    @property
    def has_figures(self) -> bool:
        return self._last_figures is not None

    @property
    def finest_tally(self) -> Tally:
        return self.figures_so_far().rungs[-1].sums.tally

    def figures_so_far(self) -> Figures:
        """Those before the last change of plan, if its new rungs have not been run."""
        figures = self.figures() if self.is_complete else self._last_figures
        assert figures is not None
        return figures

    def counts_turns(self, key: Key) -> bool:
        rung = self.rungs.get(key)
        turns = rung and rung.sums.turns
        return key[1] is None and not (turns and min([*turns.rarer, *turns.events]) >= WAYS**2)

    def orders(self) -> Orders:
        """Nothing, once every expression is within the tolerance or in doubt."""
        while self.active.any():
            if missing := {key: self._pilot(key) for key in self.keys if key not in self.rungs}:
                return missing
            figures = self._last_figures = self.figures()
            self.is_vetted = False
            if self._moved_off_unsound_depths() or self._moved_to_a_cheaper_base():
                continue
            if (wanted := self._for_a_telling_sample()) is None:
                continue
            self.is_vetted = not wanted
            if not wanted and self._went_finer(figures):
                continue
            if (wanted := wanted or self._for_less_variance(figures) or self._for_the_sentinel(figures)) is not None:
                return wanted
        return {}

    def figures(self) -> Figures:
        rungs, ratio = [self.rungs[key] for key in self.keys], self.start.ratio
        tails = rungs[0].sums.tails
        assert tails is not None
        rounding = _ROUNDING * tails.magnitude * self.ladder.steps(self.top) ** 0.5
        means = np.array([rung.mean for rung in rungs])
        variances = np.array(
            [np.maximum(rung.variance, unseen_variance(rung, tails.span * self._may_jump)) for rung in rungs]
        )
        shares = np.array([[float(rung.coarse is None or rung.depth > self.base)] * len(self.tol) for rung in rungs])
        weights = np.zeros_like(shares)
        if len(rungs) <= USED:
            unknown = np.full(len(self.tol), np.inf)
            bias = Bias(unknown, unknown, unknown, unknown, weights)
        else:
            corrections = Corrections(np.where(abs(means[1:]) > rounding, means[1:], 0), variances[1:])
            bias = bias_of(corrections, ratio)
            weights[-USED:] = bias.weights
            if (some := self.extrapolates).any():
                better = bias_of(corrections.extrapolated(ratio), 2.0)
                bias = Bias(*(np.where(some, new, old) for new, old in zip(better, bias, strict=True)))
                shares[-1, some] += 1 / (ratio - 1)
                weights[-USED:, some] = (better.weights * (ratio / (ratio - 1)) ** 2)[:, some]
                weights[-USED - 1 : -1, some] += (better.weights / (ratio - 1) ** 2)[:, some]
        terms = [rung for rung, share in zip(rungs, shares, strict=True) if share.any()]
        variance = (shares**2 * variances).sum(axis=0)
        bias = bias._replace(size=np.maximum(bias.size, rounding))
        return Figures((shares * means).sum(axis=0), variance, bias, rungs, terms, (shares**2 + weights) * variances)

    def outlook(self, figures: Figures) -> Outlook:
        """For the levels that there are."""
        active, rungs = self.active, figures.rungs
        with np.errstate(all="ignore"):
            allowed = np.fmax(self.tol**2 - figures.bias.likely**2, _LEAST_VARIANCE * self.tol**2)
            variances = np.fmin(figures.variances / allowed, 1e300)
        # The weights are rough, so the true error says who needs more.
        totals, is_met = variances.sum(axis=0), figures.squared_error <= self.tol**2
        variances *= np.where(is_met, 0, np.maximum(1.01 / np.maximum(totals, 1e-300), 1))
        seconds, gains = np.array([(rung.points * rung.seconds, 2**rung.rate) for rung in rungs]).T
        return Outlook(variances * active, seconds, gains)

    def doubt(self, some: Flags, reason: str) -> None:
        self.doubts |= dict.fromkeys(np.flatnonzero(some & self.active).tolist(), reason)

    def _pilot(self, key: Key) -> int:
        affordable = int(_PILOT_SECONDS / Rung.seconds_for(self.ladder, *key))
        points = 1 << min(max(affordable, _FEWEST_POINTS), _PILOT_POINTS).bit_length() - 1
        return points if self.start.is_random else 1

    def _raise_floor(self, depth: int) -> None:
        self.floor, self.base, self.top = depth, max(self.base, depth), max(self.top, depth + USED)
        self.extrapolates[:] = False

    def _moved_off_unsound_depths(self) -> bool:
        """Paths that fail on long steps may not on short ones."""
        rungs, active = [self.rungs[key] for key in self.keys], self.active
        unsound = [
            (rung.depth - side, rung, lost)
            for rung in rungs
            for side, lost in enumerate(rung.sums.lost)
            if lost[active].any()
        ]
        if unsound:
            depth, rung, lost = max(unsound, key=lambda entry: entry[0])
            if self.start.passes and depth < self.start.resolved + _DEPTHS_FOR_FAILURES:
                self._raise_floor(depth + 1)
            elif rung.sums.tally.failures or rung.depth > depth:
                consequence = f"That is with {self.ladder.steps(depth):,} steps; the value leaves them out."
                told = (explained(failure, rung.paths, consequence) for failure in rung.sums.tally.failures)
                self.doubt(active, f"paths fail. {' '.join(told)}".strip())
            else:
                raise _not_finite(self.ladder.of.names[int((lost * active).argmax())], int(lost[active].max()), rung)
            return True
        if not self.start.passes:
            self.doubt(active, f"no steps that can be afforded follow the model. {self.start.doubt}".strip())
            return True
        manifest, of = self.ladder.kernel.manifest, self.ladder.of
        for event in flagged(manifest["events"], rungs[-1].sums.tally.restless):
            if event in manifest["accumulating"]:
                self.doubt(active, restless_message([event], "what it sets"))
            elif of.counts(event):
                self.doubt(
                    np.array([of.counts(event, i) for i in range(len(active))]), restless_message([event], "its count")
                )
        return not np.array_equal(active, self.active)

    def _moved_to_a_cheaper_base(self) -> bool:
        above = [self.rungs[depth, depth - 1] for depth in range(self.base + 1, self.top + 1)]
        if not above or not self.start.is_random:
            return False
        r = self.start.ratio
        weights = r ** (2.0 * np.arange(1 - len(above), 1)) / (r - 1) ** 2
        skipped = levels_to_skip(above, weights, self.active)
        self.base += skipped
        return skipped > 0

    def _for_a_telling_sample(self) -> Orders | None:
        """None if it has changed the plan."""
        base = self.rungs[self.base, None]
        verdict, active = scrutinised(base, self.start, self._stakes, self.tol), self.active
        if (verdict.wants_more & active).any():
            if (verdict.has_seen_it & verdict.wants_more & active).any():
                self._least_points = max(self._least_points, base.points)
            return {(self.base, None): 2 * base.points}
        if doubts := {i: doubt for i, doubt in verdict.doubts.items() if active[i]}:
            if self.base < self.start.resolved:  # long steps may have made the tail, or may not reach the event
                self._raise_floor(self.start.resolved)
            else:
                self.doubts |= doubts
            self._least_points = 0
            return None
        least = self._least_points
        return {key: min(least, 4 * self.rungs[key].points) for key in self.keys[1:] if self.rungs[key].points < least}

    def _went_finer(self, figures: Figures) -> bool:
        bias, tol = figures.bias, self.tol
        is_unmet = self.active & ~(figures.squared_error <= tol**2)
        is_quiet = figures.variances.sum(axis=0) <= _LEAST_VARIANCE * tol**2
        too_coarse = is_unmet & ((bias.least > _MOST_BIAS * tol) | is_quiet)
        if not too_coarse.any():
            return False
        if (hopeless := too_coarse & is_quiet & (bias.likely == 0) & (bias.size > 0.8 * tol)).any():
            self.doubt(hopeless, "the tolerance is below the rounding of its values. Give a larger one.")
        elif (worthwhile := too_coarse & self._worth_extrapolating(figures)).any():
            self.extrapolates |= worthwhile
        else:
            self._stalled |= {self.top} if np.isinf(bias.least[too_coarse]).any() else set()
            stalled = sum(depth > self.start.resolved for depth in self._stalled) >= _DEPTHS_TO_SETTLE
            self._add_level(too_coarse & np.isinf(bias.least) if stalled else None, too_coarse)
        return True

    def _add_level(self, stalled: Flags | None, wanting: Flags) -> None:
        steps = self.ladder.steps(self.top)
        if (stalled is not None and stalled.any()) or 2 * steps > MOST_STEPS:
            self.doubt(
                stalled if stalled is not None and stalled.any() else wanting,
                f"the corrections do not settle, even with {steps:,} steps. The mean may be infinite, or may hang "
                "on ever finer detail, as near a pole. `convergence` with `of` shows its course.",
            )
        else:
            self.top += 1

    def _worth_extrapolating(self, figures: Figures) -> Flags:
        """Where many more levels would be needed, each costlier than the last, and the bias falls just as it should."""
        ratio, corrections = self.start.ratio, figures.rungs[1:]
        if ratio > 2 or self.top - self.floor <= USED:
            return np.zeros(len(self.tol), bool)
        follows = Corrections(np.array([c.mean for c in corrections]), np.array([c.variance for c in corrections]))
        is_far = figures.bias.least > ratio**_LEVELS_WORTH_EXTRAPOLATING * _MOST_BIAS * self.tol
        return np.asarray(is_far & follows.shrink_by(ratio) & ~self.extrapolates)

    def _for_less_variance(self, figures: Figures) -> Orders:
        doublings = self.outlook(figures).hopeful().doublings(max(_ROUND * self.spent, _LEAST_ROUND_SECONDS))
        return {
            (rung.depth, rung.coarse): rung.points << n for rung, n in zip(figures.rungs, doublings, strict=True) if n
        }

    def _for_the_sentinel(self, figures: Figures) -> Orders | None:
        """A few paths on far more steps, which show what all levels may have missed alike, such as a fast signal.
        None if it has changed the plan.
        """
        depth = max(self.ladder.depth_for(_SENTINEL_STEPS), self.top + _SENTINEL_DEPTHS)
        budget = max(_SENTINEL_SECONDS, self.spent / 4)
        while depth > self.top + 2 and self.ladder.seconds(depth) * _SENTINEL_POINTS > budget:
            depth -= 1
        key = next((key for key in self.rungs if key[1] == self.top and key[0] > self.top + 1), (depth, self.top))
        if key not in self.rungs:
            return {key: _SENTINEL_POINTS if self.start.is_random else 1}
        sentinel = self.rungs[key]
        expected = figures.rungs[-1].mean / (self.start.ratio - 1) * self.extrapolates
        missed = abs(sentinel.mean - expected) - 5 * np.sqrt(sentinel.variance) > 2 * self.tol + abs(expected)
        if not (missed := self.active & (missed | sentinel.sums.lost.any(axis=0))).any():
            return {}
        self._add_level(None, missed)
        return None

    def forecast(self) -> tuple[float, float]:
        """The guessed seconds that remain, and the most points that a rung would need."""
        figures = self.figures()
        outlook, bias, active = self.outlook(figures), figures.bias, self.active
        with np.errstate(all="ignore"):
            wanting = np.log(np.maximum(bias.least / (_MOST_BIAS * self.tol), 1)) / np.log(bias.ratio)
        variances, seconds, gains = outlook
        for _ in range(math.ceil(wanting[active & np.isfinite(wanting)].max(initial=0))):
            variances, seconds = np.vstack([variances, variances[-1] / 2]), np.append(seconds, 2 * seconds[-1])
            gains = np.append(gains, gains[-1])
        growth = 2.0 ** np.array(Outlook(variances, seconds, gains).doublings())
        return float(seconds @ (growth - 1)), max(
            n * rung.points for n, rung in zip(growth, figures.rungs, strict=False)
        )


def _not_finite(name: str, lost: int, rung: Rung) -> InputError:
    return InputError(
        f"of: {name} is not finite on {lost:,} of {rung.paths:,} paths, however short the steps, so it has no mean. "
        "Check its domain. A time is infinite until it has come: ask for min(stop_time, t) or min(first(event), t)."
    )
