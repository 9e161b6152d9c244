"""The result of `estimate`."""

from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import listed
from ..runtime import plots
from ..runtime.checks import Floats
from ..runtime.extras import require
from ..runtime.files import PathLike
from ..runtime.gradients import Gradients
from ..runtime.versions import require_known_format

FORMAT = 2
_GRADIENTS = ("gradient", "gradient_stderr", "gradient_error")
_MOST_SHOWN, _MOST_COLUMNS, _MOST_LINES = 12, 3, 6  # expressions


class Level(NamedTuple):
    """The mean on so many steps, less that on `coarse_steps` of the same paths unless that is 0."""

    steps: int
    coarse_steps: int
    paths: int
    mean: Floats  # (k,)
    stderr: Floats
    summed: bool  # into the value. The others served to choose, or to judge the bias.


class Levels(tuple[Level, ...]):
    """All that was run, from coarse to fine."""

    def __repr__(self) -> str:
        header = ["steps", "less", "paths", *["mean", "stderr"] * min(len(self[0].mean), _MOST_COLUMNS), "summed"]
        rows = [header]
        for level in self:
            pairs = list(zip(level.mean, level.stderr, strict=True))[:_MOST_COLUMNS]
            figures = (text for mean, stderr in pairs for text in (f"{mean:.7g}", f"{stderr:.1e}"))
            less, summed = f"{level.coarse_steps:,}" * (level.coarse_steps > 0), "yes" if level.summed else "no"
            rows.append([f"{level.steps:,}", less, f"{level.paths:,}", *figures, summed])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)

    def to_pandas(self) -> Any:
        """A row for each level and expression, by its number."""
        rows = [
            level._asdict() | {"of": i, "mean": level.mean[i], "stderr": level.stderr[i]}
            for level in self
            for i in range(len(level.mean))
        ]
        return require("pandas", "pandas", "to_pandas()").DataFrame(rows)


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """The means of k expressions. Every array is (k,)."""

    names: tuple[str, ...]
    value: Floats
    stderr: Floats  # of sampling
    bias: Floats  # an estimate of its size
    error: Floats  # both together; infinite where they cannot be trusted
    tol: Floats
    met: NDArray[np.bool_]
    doubts: tuple[str, ...]  # why a tolerance is not met
    levels: Levels
    extrapolated: NDArray[np.bool_]  # whether the value goes on from the last correction, by Richardson's rule
    t: float
    seed: int
    options: dict[str, Any]  # of the stepper that was chosen
    gradient: Gradients = field(default_factory=Gradients)  # of `value`, by the names in `wrt`
    gradient_stderr: Gradients = field(default_factory=Gradients)
    gradient_error: Gradients = field(default_factory=Gradients)  # with the bias; infinite if it cannot be trusted

    @property
    def paths(self) -> int:
        return sum(level.paths for level in self.levels)

    def figure_of(self, i: int) -> str:
        """A value, to the second digit of its error."""
        known = self.error[i] if 0 < self.error[i] < np.inf else self.stderr[i]
        with np.errstate(all="ignore"):
            digits = np.floor(np.log10(abs(self.value[i]))) - np.floor(np.log10(known)) + 2
        return f"{self.value[i]:#.{int(np.clip(np.nan_to_num(digits, nan=6), 2, 16))}g}".rstrip(".")

    def __repr__(self) -> str:
        means = [
            f"{name} = {self.figure_of(i)} ± {self.error[i]:.2g}{'' if self.met[i] else ' (tolerance not met)'}"
            for i, name in enumerate(self.names[:_MOST_SHOWN])
        ]
        means += ["..."] * (len(self.names) > _MOST_SHOWN)
        means += [f"with gradients by {listed(self.gradient, 6)}"] * bool(self.gradient)
        return f"<Estimate at t = {self.t:g}, from {self.paths:,} paths, seed {self.seed}: {', '.join(means)}>"

    def plot(self, path: PathLike | None = None) -> Any:
        """Draws the corrections and the paths of each level, and returns the Matplotlib figure. `path` saves it."""
        figure, (above, below) = plots.panels(2, height=2.2, width=6.0)
        corrections = [level for level in self.levels if level.steps == 2 * level.coarse_steps]
        for i, name in enumerate(self.names[:_MOST_LINES]):
            sizes, errors = [abs(c.mean[i]) for c in corrections], [2 * c.stderr[i] for c in corrections]
            above.errorbar([c.steps for c in corrections], sizes, errors, marker="o", capsize=3, label=name)
        for i, tol in enumerate(self.tol[: _MOST_LINES if np.ptp(self.tol) else 1]):
            above.axhline(tol, color=f"C{i}" if np.ptp(self.tol) else "grey", ls="--", lw=1, label=None if i else "tol")
        above.set(yscale="log", ylabel="size of the correction")
        for text in above.legend(frameon=False).get_texts():
            text.set_parse_math(False)
        summed = [(level.steps, level.paths) for level in self.levels if level.summed]
        others = [(level.steps, level.paths) for level in self.levels if not level.summed]
        below.plot(*zip(*summed, strict=True), "s-", color="C0", label="summed")
        below.plot(*zip(*others, strict=True), "s", color="C0", mfc="none", label="to choose, or to check")
        below.set_xscale("log", base=2)
        below.set(yscale="log", xlabel="steps", ylabel="paths")
        below.legend(frameon=False)
        return plots.finished(figure, path)

    def __getstate__(self) -> dict[str, Any]:
        gradients = {key: getattr(self, key).stored() for key in _GRADIENTS}
        return {"format": FORMAT} | vars(self) | gradients | {"levels": [level._asdict() for level in self.levels]}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        require_known_format(stored["format"], FORMAT, "This Estimate")
        stored = stored | {"levels": Levels(Level(**level) for level in stored["levels"])}
        stored |= {key: Gradients(**stored.get(key, {})) for key in _GRADIENTS}  # none in format 1
        vars(self).update({each.name: stored[each.name] for each in fields(self)})
