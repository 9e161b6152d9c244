"""A model and its terms in LaTeX."""

from collections.abc import Iterable
from typing import Any

import sympy as sp
from sympy.printing.latex import LatexPrinter

from .events import event_clauses
from .tex_names import in_latex


class _Printer(LatexPrinter):  # type: ignore[misc]
    """SymPy's own would pass any name through as LaTeX code."""

    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        return in_latex(symbol.name)

    def _print_AppliedUndef(self, call: sp.Expr, exp: str | None = None) -> str:
        name = rf"\operatorname{{{call.name}}}" if _is_spelled_out(call.name) else in_latex(call.name)
        text = rf"{name}{{\left({', '.join(map(self._print, call.args))}\right)}}"
        return text if exp is None else f"{{{text}}}^{{{exp}}}"


def _is_spelled_out(name: str) -> bool:
    return len(name) > 1 and name.isalpha() and in_latex(name) == name


def latex(value: object) -> str:
    return str(_Printer().doprint(value))


def aligned(rows: Iterable[tuple[str, str]]) -> str:
    """Rows of (left side, rest), aligned between the two."""
    body = " \\\\\n".join(f"{left} &{right}" for left, right in rows)
    return f"\\begin{{aligned}}\n{body}\n\\end{{aligned}}"


def assignments(pairs: Iterable[tuple[sp.Basic, object]]) -> list[tuple[str, str]]:
    return [(latex(left), f"= {latex(right)}") for left, right in pairs]


def aligned_equations(sde: Any) -> str:
    def factor(value: sp.Expr) -> str:
        text = latex(value)
        return rf"\left({text}\right)" if value.is_Add or text.startswith("-") else text

    joint = r"\circ " if sde.calculus == "stratonovich" else r"\,"
    rows, written = [], sde.written
    for state, drift, row in zip(sde.state, written.drift, written.diffusion, strict=True):
        noises = "".join(f" + {factor(b)}{joint}dW_{{{j}}}" for j, b in enumerate(row, 1) if b != 0)
        rows.append((f"d{in_latex(state)}", rf"= {factor(drift)}\,d{in_latex(sde.time)}{noises}"))
    rows += assignments((function.call, function.body) for function in sde.functions.values())
    rows += assignments((sp.Symbol(name), value) for name, value in written.define.items())
    if written.correlation is not None:
        rows.append((r"\operatorname{corr}(W)", f"= {latex(sp.ImmutableMatrix(written.correlation))}"))
    for state, (low, high) in written.intervals.items():
        kind = rf"\ \text{{({sde.bound_kinds[state]})}}" if state in sde.bound_kinds else ""
        rows.append((in_latex(state), rf"\in [{latex(low)}, {latex(high)}]{kind}"))
    for name, (summary, of) in sde.track.items():
        over_time = rf"\int {factor(of)}\,d" if summary == "integral" else rf"\{summary}_"
        end = "" if summary == "integral" else f" {factor(of)}"
        rows.append((in_latex(name), f"= {over_time}{{{in_latex(sde.time)}}}{end}"))
    for name, event in sde.events.items():
        clauses = event_clauses(event, latex, lambda words: rf"\text{{{words}}}")
        rows.append((in_latex(name), r":\ " + r";\ ".join(clauses)))
    if written.stop is not None:
        rows.append((r"\text{stop when}", rf"\ {latex(written.stop)}"))
    return aligned(rows + assignments((sp.Symbol(k), value) for k, value in sde.params.items() if value is not None))
