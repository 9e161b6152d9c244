"""The scratch of a module's drivers, in bytes. It allows for the widest vectors, and they fit themselves to it."""

from .program import Program

_VECTOR = 64
# For fixed steps: what suits the L1 cache, and for each of a path's numbers, room in one group and for its counter.
_FIXED, _FIXED_FOR_EACH = 48 * 1024, 160
_FOR_A_LONE_NORMAL = 4  # vectors, where a looped model draws several steps of one path at a time
_TO_SPLIT = 9  # vectors for each number, where a step may be taken in parts
_TO_HALVE = 82  # and for each normal, to walk a tree of halvings
_WIDE_VECTORS, _WIDE_MOST = 256, 512 * 1024  # where paths stop or have events: of a tile, and the bytes for those
_STEPS_AT_A_TIME, _LONE_UNIFORMS = 8, 256
_AT_A_DESK, _FOR_A_GAUGE, _FOR_AN_EVENT = 18, 64, 16  # vectors: for each number, and for those
_ADAPTIVE, _ADAPTIVE_FOR_A_STATE = 36 * 1024, 7
_MOST_CREWS, _CREW_WIDTH, _TABLED_MODES = 12, 128, 200


def ledger_length(program: Program) -> int:
    """SDS_LEDGER of sds.h."""
    return 3 + 3 * len(program.events.rows) + 2 * bool(program.facts["implicit"]) if program.events else 0


def fixed_workspace(program: Program, params: int, stops: bool) -> int:
    normals, is_implicit = program.counts["normals"], program.facts["implicit"]
    numbers = program.states + params + program.hoisted + normals
    vectors = _TO_SPLIT * numbers * (program.facts["switches"] or is_implicit) + _TO_HALVE * normals * is_implicit
    vectors += _FOR_A_LONE_NORMAL * normals * bool(program.loops)
    if stops or program.events:
        channels = program.events.channels if program.events else 0
        each = numbers + ledger_length(program) + _STEPS_AT_A_TIME * (normals + channels) + 5
        vectors += max(min(_WIDE_VECTORS * each, _WIDE_MOST // _VECTOR), 4 * each) + _LONE_UNIFORMS * bool(channels)
    return int(_FIXED + _FIXED_FOR_EACH * numbers + _VECTOR * (vectors + _desk(program, params)))


def _desk(program: Program, params: int) -> int:
    """The vectors with which a step is taken in pieces."""
    if (events := program.events) is None:
        return 0
    normals, draws = program.counts["normals"], max([0, *(row.draws for row in events.rows)])
    numbers = program.states + params + program.hoisted + normals + len(program.modes_of) + draws + 4
    tables = _FOR_A_GAUGE * len(events.gauges) + sum(_FOR_AN_EVENT + len(row.timetable) for row in events.rows)
    return int(_AT_A_DESK * numbers + tables + _TO_HALVE * normals * program.facts["implicit"])


def adaptive_workspace(program: Program, params: int) -> int:
    noises = len(program.modes_of)
    normals = noises * program.modes
    crew = _ADAPTIVE_FOR_A_STATE * program.states + params + program.hoisted + _TO_HALVE * normals + noises
    crew += ledger_length(program)
    weights = 16 * min(program.modes, _TABLED_MODES) ** 2
    crews = max(1, min(_MOST_CREWS, _CREW_WIDTH // (normals + program.states)))
    return _ADAPTIVE + weights + _VECTOR * (crew * crews + _desk(program, params) + program.states)
