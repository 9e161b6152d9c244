"""The bias of means: signed differences on coupled paths, against a reference that is extrapolated to steps of 0."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, listed
from ..runtime.checks import Floats
from .coupling import FEW, ROUNDING, Ends

CLEAR = 4  # standard errors, for a bias to count in a fit
LEAST_RANGE = 1.2  # of the runs' steps or work, from the least to the most, for a slope to mean anything
COARSER_REFERENCES = 2  # on half of the reference's steps, to extrapolate; and on a quarter, to check that

_ORDERS = np.array([0.5, 1, 1.5, 2, 3, 4, 5])  # that the reference's own bias may have
_REFUTED = 3  # standard errors
_NOTABLE = 0.25  # of the finest run's bias, for that of the reference
_LEAST_ORDER = 0.25
_WILD = 10  # times the size that an expression has on the shortest steps


class Uncertain(NamedTuple):
    value: Floats
    stderr: Floats

    def is_clear(self, floor: Floats | float = 0.0) -> NDArray[np.bool_]:
        return np.asarray(abs(self.value) > np.maximum(CLEAR * self.stderr, floor))

    def rms(self, paths: int) -> Floats:
        """Of the values whose mean this is."""
        return np.hypot(self.value, self.stderr * math.sqrt(paths))

    @property
    def norm(self) -> "Uncertain":
        """Over the expressions. Chance adds to a norm, so its error bar is all that chance could add."""
        return Uncertain(np.hypot.reduce(abs(self.value), axis=-1), np.hypot.reduce(self.stderr, axis=-1))


class Differences:
    """Running means and covariances, for each expression: of each run less the truth, and last of the truth itself.

    So any weighted sum of the runs has an error bar, and the weights may be chosen once all paths are in.
    """

    def __init__(self, names: Sequence[str], runs: Sequence[str], has_reference: bool) -> None:
        self.names, self.runs, self.has_reference, self.paths = tuple(names), list(runs), has_reference, 0
        self.columns = len(runs) + COARSER_REFERENCES * has_reference + 1
        self._unit = np.ones(len(names))  # so that squares neither overflow nor vanish
        self._mean = np.zeros((len(names), self.columns))
        self._products = np.zeros((len(names), self.columns, self.columns))
        self._largest = np.zeros((len(names), len(runs), FEW))

    def add(self, true: Ends, runs: Sequence[Ends]) -> None:
        every = [*runs, true]
        values = np.stack([ends.values for ends in every if ends.values is not None], axis=1)  # (k, columns, paths)
        if not any(ends.tally.failures or not np.isfinite(ends.x).all() for ends in every):  # those are refused later
            self._require_finite(values)
        count = values.shape[2]
        with np.errstate(all="ignore"):
            if not self.paths:
                self._unit = np.ldexp(0.5, np.frexp(abs(values[:, -2:]).max(axis=(1, 2)))[1])
            values /= self._unit[:, None, None]
            values[:, :-1] -= values[:, -1:]
            squares = np.concatenate([self._largest, values[:, : len(self.runs)] ** 2], axis=2)
            self._largest = np.partition(squares, -FEW)[..., -FEW:].copy()
            mean = values.mean(axis=2)
            values -= mean[..., None]
            gap, share = mean - self._mean, count / (self.paths + count)
            self._products += np.einsum("kip,kjp->kij", values, values)
            self._products += gap[:, :, None] * gap[:, None] * (self.paths * share)
            self._mean += gap * share
        self.paths += count

    def _require_finite(self, values: Floats) -> None:
        if np.isfinite(values).all():
            return
        counts = (~np.isfinite(values)).sum(axis=2)
        which, column = (int(found[-1]) for found in np.nonzero(counts))
        name, truth = self.names[which], "in the reference" if self.has_reference else "on the exact solution"
        remedy = "Check its domain."
        if column < len(self.runs):
            remedy = "Check its domain, which long steps may leave: declare `bounds`, or start from shorter steps."
        if "first(" in name or "stop_time" in name:
            remedy = "A time is infinite until it has come, so ask for Min(first(event), t) or Min(stop_time, t)."
        raise InputError(
            f"of: {name} is not finite on {counts[which, column]:,} of the first {self.paths + values.shape[2]:,} "
            f"paths {f'with {self.runs[column]}' if column < len(self.runs) else truth}, so it has no mean. {remedy}"
        )

    def weighted(self, weights: Floats) -> Uncertain:
        """(rows, k), from weights of the columns that broadcast to (rows, k, columns)."""
        weights = np.broadcast_to(weights, (len(weights), *self._mean.shape))
        with np.errstate(all="ignore"):
            pairs = weights[..., None] * weights[..., None, :]
            # A run whose squares overflow is not to spoil the others.
            squares = np.maximum((pairs * self._products).sum(axis=(2, 3), where=pairs != 0), 0)
            stderr = np.nan_to_num(np.sqrt(squares / (self.paths - 1) / self.paths), nan=math.inf, posinf=math.inf)
            return Uncertain((weights * self._mean).sum(axis=2) * self._unit, stderr * self._unit)

    @property
    def share_of_the_few(self) -> Floats:
        """(runs, k): what a few paths hold of the squared differences."""
        runs = slice(len(self.runs))
        with np.errstate(all="ignore"):
            squares = np.einsum("kii->ki", self._products)[:, runs] + self.paths * self._mean[:, runs] ** 2
            return np.asarray(np.nan_to_num(self._largest.sum(axis=2) / squares)).T


class Biases:
    """What the differences say. `size` is that of each run's steps."""

    def __init__(self, differences: Differences, size: Floats) -> None:
        self._differences, self._size, self._finest = differences, size, int(np.argmin(size))
        self.names, self._columns = np.array(differences.names), np.eye(differences.columns)[:, None]
        runs = self._columns[: len(size)]
        self.mean = differences.weighted(runs + self._columns[-1])
        self._rms = self.mean.rms(differences.paths)
        truth = differences.weighted(self._columns[-1:]).rms(differences.paths)[0]
        self._usual = truth if differences.has_reference else self._rms[self._finest]  # an exact mean has no spread
        self._floor = 10 * ROUNDING * np.where(np.isfinite(self._usual), self._usual, truth)
        self._weight = np.zeros(len(self.names))
        self.bias, self.move = differences.weighted(runs), Uncertain(self._weight, self._weight)
        if differences.has_reference:
            self._weight = self._extrapolating_weight()
            self.bias, self.move = self._bias_with(self._weight), self._move_with(self._weight)
        # What the reference is still off by is an error of every bias. Below order 1, a move understates that.
        clear_move = np.maximum(abs(self.move.value) - 2 * self.move.stderr, 0)
        self._chance = self.bias.stderr
        self.bias = self.bias._replace(stderr=np.hypot(self._chance, clear_move * np.maximum(self._weight, 1)))
        self.orders = self._orders_of(self.bias)
        self.error = self.bias.norm
        self.order, self.order_stderr = _fit(size, self.error, float(np.hypot.reduce(self._floor)))

    def _bias_with(self, weight: Floats) -> Uncertain:
        """Against reference + weight × (reference − that on half its steps)."""
        return self._differences.weighted(self._columns[: len(self._size)] + weight[:, None] * self._columns[-3])

    def _move_with(self, weight: Floats) -> Uncertain:
        """Of that extrapolated reference, when its steps are doubled."""
        half, quarter, w = self._columns[-3:-2], self._columns[-2:-1], weight[:, None]
        value, stderr = self._differences.weighted((1 + 2 * w) * half - w * quarter)
        return Uncertain(value[0], stderr[0])

    def _extrapolating_weight(self) -> Floats:
        """Richardson's, for the order of the runs, or 1 if they show none; unless the reference's own steps refute it.

        No order is taken from the scheme, since a kink, a bound, `stop` or a truncated series each lower it.
        """
        ones, weights = np.ones(len(self.names)), 1 / (2**_ORDERS - 1)
        seen = np.nan_to_num(self._orders_of(self._bias_with(ones)), nan=1.0)
        guess = abs(np.log(np.maximum(seen, _ORDERS[0]) / _ORDERS[:, None])).argmin(axis=0)
        moves = [self._move_with(weight * ones) for weight in weights]
        with np.errstate(all="ignore"):
            misfit = np.nan_to_num([abs(move.value) / np.maximum(move.stderr, self._floor) for move in moves])
        is_refuted = misfit[guess, np.arange(len(guess))] > _REFUTED
        return np.asarray(weights[np.where(is_refuted, misfit.argmin(axis=0), guess)])

    def _orders_of(self, bias: Uncertain) -> Floats:
        columns = zip(bias.value.T, bias.stderr.T, self._floor, strict=True)
        return np.array([_fit(self._size, Uncertain(value, stderr), floor)[0] for value, stderr, floor in columns])

    def doubts(self, remedy: str) -> Iterator[str]:
        """`remedy` is that for steps that are too long."""
        runs, paths = np.array(self._differences.runs), self._differences.paths
        is_clear, usual = self.bias.is_clear(self._floor), self._usual
        is_rounding = np.maximum(abs(self.bias.value), self.bias.stderr) <= self._floor

        def place(where: NDArray[np.bool_]) -> str:
            return f"{listed(self.names[where.any(axis=0)], 6)}: with {listed(runs[where.any(axis=1)])}"

        if is_rounding.any():
            yield (
                f"{place(is_rounding)} the paths differ from the truth only by rounding, so the fit leaves that out. "
                f"If it hangs on a rare event, its error bar is too small, and it needs over {paths:,} paths."
            )
        if (wild := (self._rms > _WILD * usual) & (usual > 0)).any():
            yield f"{place(wild)} the values dwarf those on shorter steps, as in a stiff model. {remedy}"
        elif (dominated := ~is_rounding & (self._differences.share_of_the_few > 0.5)).any():
            yield (
                f"{place(dominated)} the error bar rests on a few of the {paths:,} paths, so it may be far too small. "
                "Use more paths."
            )
        if math.isnan(self.order) and (telling := ~is_rounding.all(axis=1)).sum() >= 2:
            yield from self._lack_of_paths(Uncertain(self.error.value[telling], self.error.stderr[telling]))
        if (turns := (is_clear & (self.bias.value > 0)).any(0) & (is_clear & (self.bias.value < 0)).any(0)).any():
            yield f"{listed(self.names[turns], 6)}: the bias changes its sign, so its order means little. {remedy}"
        elif (stays := self.orders < _LEAST_ORDER).any():
            check = "" if self._differences.has_reference else "Check `exact`; without W1, W2, ... it gives means. "
            yield f"{listed(self.names[stays], 6)}: the bias hardly falls with the step. {check}{remedy}"
        left = abs(self.move.value) * np.maximum(self._weight, 1)
        finest = np.maximum(_NOTABLE * abs(self.bias.value[self._finest]), self._chance[self._finest])
        if (coarse := self.move.is_clear(self._floor) & (left > finest)).any():
            i = int(np.argmax(coarse))
            yield (
                f"The reference is too coarse for {listed(self.names[coarse], 6)}: doubling its step moves the mean of "
                f"{self.names[i]} by {self.move.value[i]:.2g}, and the finest run's bias is "
                f"{self.bias.value[self._finest, i]:.2g}. Raise `refine`."
            )

    def _lack_of_paths(self, error: Uncertain) -> Iterator[str]:
        if error.is_clear().sum() >= 2:
            return
        with np.errstate(all="ignore"):
            second = float(np.sort(np.nan_to_num(error.value / error.stderr))[-2])
        times = ((CLEAR + 1) / max(second, 1)) ** 2  # with a margin, or the next try would fail half of the time
        needed = float(f"{times * self._differences.paths:.2g}")
        yield (
            f"In fewer than two runs is the bias over {CLEAR} standard errors, so there is no order to fit. That needs "
            f"{'about' if second > 2 else 'at least'} {needed:,.0f} paths, {times:.2g} times as many; or longer steps."
        )


def _fit(size: Floats, bias: Uncertain, floor: float) -> tuple[float, float]:
    """The slope of log |bias| against log size where the bias is clear, and its error bar as if runs were unrelated."""
    clear = bias.is_clear(floor)
    if clear.sum() < 2 or size[clear].max() < LEAST_RANGE * size[clear].min():
        return math.nan, math.nan
    along, heights = np.log(size[clear]) - np.log(size[clear]).mean(), abs(bias.value[clear])
    weights = along / (along @ along)
    return float(weights @ np.log(heights)), float(np.hypot.reduce(weights * bias.stderr[clear] / heights))
