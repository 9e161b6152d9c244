"""The scratch of a module's drivers, in bytes. It allows for the widest vectors, and they fit themselves to it."""

from .program import Program

_VECTOR = 64
# For fixed steps: what suits the L1 cache, and for each of a path's numbers, room in one group and for its counter.
_FIXED, _FIXED_FOR_EACH = 48 * 1024, 160
_TO_SPLIT = 9  # vectors for each number, where a step may be taken in parts
_TO_HALVE = 82  # and for each normal, to walk a tree of halvings
_ADAPTIVE, _ADAPTIVE_FOR_A_STATE = 36 * 1024, 7
_MOST_CREWS, _CREW_WIDTH, _TABLED_MODES = 12, 128, 200


def fixed_workspace(program: Program, params: int) -> int:
    normals, is_implicit = program.counts["normals"], program.facts["implicit"]
    numbers = program.states + params + program.hoisted + normals
    vectors = _TO_SPLIT * numbers * (program.facts["switches"] or is_implicit) + _TO_HALVE * normals * is_implicit
    return int(_FIXED + _FIXED_FOR_EACH * numbers + _VECTOR * vectors)


def adaptive_workspace(program: Program, params: int) -> int:
    noises = len(program.modes_of)
    normals = noises * program.modes
    crew = _ADAPTIVE_FOR_A_STATE * program.states + params + program.hoisted + _TO_HALVE * normals + noises
    weights = 16 * min(program.modes, _TABLED_MODES) ** 2
    return _ADAPTIVE + weights + _VECTOR * crew * max(1, min(_MOST_CREWS, _CREW_WIDTH // (normals + program.states)))
