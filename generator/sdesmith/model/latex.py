"""A model in LaTeX, for notebooks."""

from collections.abc import Iterable, Mapping
from typing import Any

import sympy as sp


def aligned(rows: Iterable[tuple[str, str]]) -> str:
    """Rows of (left side, rest), aligned between the two."""
    body = " \\\\\n".join(f"{left} &{right}" for left, right in rows)
    return f"\\begin{{aligned}}\n{body}\n\\end{{aligned}}"


def aligned_equations(sde: Any) -> str:
    def name(text: str) -> str:
        return str(sp.latex(sp.Symbol(text)))

    def factor(value: sp.Expr) -> str:
        text = str(sp.latex(value))
        return rf"\left({text}\right)" if value.is_Add or text.startswith("-") else text

    def assignments(values: Mapping[str, Any]) -> list[tuple[str, str]]:
        return [(name(key), f"= {sp.latex(value)}") for key, value in values.items()]

    joint = r"\circ " if sde.calculus == "stratonovich" else r"\,"
    rows = []
    for state, drift, row in zip(sde.state, sde.drift_entries, sde.diffusion_rows, strict=True):
        noises = "".join(f" + {factor(b)}{joint}dW_{{{j}}}" for j, b in enumerate(row, 1) if b != 0)
        rows.append((f"d{name(state)}", rf"= {factor(drift)}\,d{name(sde.time)}{noises}"))
    rows += assignments(sde.define)
    if sde.correlation is not None:
        rows.append((r"\operatorname{corr}(W)", f"= {sp.latex(sde.correlation)}"))
    for state, (low, high) in sde.intervals.items():
        kind = rf"\ \text{{({sde.bound_kinds[state]})}}" if state in sde.bound_kinds else ""
        rows.append((name(state), rf"\in [{sp.latex(low)}, {sp.latex(high)}]{kind}"))
    if sde.stop is not None:
        rows.append((r"\text{stop when}", rf"\ {sp.latex(sde.stop)}"))
    return aligned(rows + assignments(sde.params))
