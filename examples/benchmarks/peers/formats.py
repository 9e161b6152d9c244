"""Figures and tables as Markdown."""

from collections.abc import Iterable


def table(header: list[str], rows: Iterable[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in [header, ["---"] * len(header), *rows])


def duration(seconds: float) -> str:
    return f"{number(1e3 * seconds)} ms" if seconds < 1 else f"{number(seconds)} s"


def whole(count: int) -> str:
    return f"{count:,}" if count < 10_000 else number(count)


def number(value: float) -> str:
    """To three digits."""
    if value >= 1e7:
        return f"{value:.1e}"
    return f"{float(f'{value:.3g}'):,.0f}" if value >= 100 else f"{value:.3g}"
