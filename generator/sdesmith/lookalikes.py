"""Whether labels that are not the states' names still say that the entries are in another order."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

_DECORATION = re.compile(r"^(d|Δ|delta|init)(?=.)|(?<=.)(dot|dt|init|start)$")


def may_go_by_position(labels: Sequence[Any], state: Sequence[str]) -> bool:
    """True of x0, y0 or 1, 2 for the states x, y. False of y0, x0 or 2, 1, and if any label is a state."""
    texts = list(map(str, labels))
    if len(texts) != len(state) or set(texts) & set(state):
        return False
    if all(map(str.isdecimal, texts)):
        return all(int(earlier) < int(later) for earlier, later in pairwise(texts))
    if not any(isinstance(label, str) for label in labels):
        return False
    meant = resembled(texts, state)
    return not any(i not in found and any(j not in meant[j] for j in found) for i, found in enumerate(meant))


def resembled(labels: Sequence[str], state: Sequence[str]) -> list[set[int]]:
    """For each label, the positions of the states that it most looks like: dx/dt like x, or a like S_a."""
    names = [_words(name) for name in state]
    folded = [name.lower() for name in names]
    found = []
    for label in labels:
        words = _words(label)
        bare = " ".join(_DECORATION.sub("", word) for word in words.split(" "))
        tries = ((words, names), (bare, names), (words.lower(), folded), (bare.lower(), folded))
        found.append(next(filter(None, (_alike(*each) for each in tries)), set()))
    if not any(found):  # Infected, Susceptible: one initial may be chance, but not all
        found = [{j for j, name in enumerate(state) if label.lower().startswith(name.lower())} for label in labels]
        return found if len(set().union(*found)) == len(state) else [set() for _ in labels]
    return found


def _words(text: str) -> str:
    """Its runs of letters and of digits, each between spaces."""
    return " ".join(["", *re.findall(r"[^\W\d_]+|\d+", text), ""])


def _alike(label: str, names: Sequence[str]) -> set[int]:
    inside = {j: len(name) for j, name in enumerate(names) if name in label}
    longest = max(inside.values(), default=0)
    around = (j for j, name in enumerate(names) if label.strip() and label in name)
    return {j for j, length in inside.items() if length == longest} or set(around)
