"""What a step costs, in normals, which take about a nanosecond each. Counts keep a choice repeatable."""

from collections.abc import Mapping

from ..stepper import Stepper

# The cost of a step itself, and of each function, division and other operation.
_STEP, _FUNCTION, _DIVISION, _OPERATION = 0.4, 0.6, 0.2, 1 / 48
_NEWTON_ITERATIONS = 3  # for each stage of an implicit step, whose counts hold one

# An adaptive attempt takes a step whole and in halves.
_STEPS_IN_AN_ATTEMPT = 3
_HALVINGS_IN_AN_ATTEMPT = 2.5  # with those on the way down the tree
_BOOKKEEPING_OPERATIONS = 850
_DOUBTING_STEPS = 6  # what it costs to look for rough places, in a model that has any
_SPLITTING_OPERATIONS = 2  # in a halving, for each pair of modes
_IDLE_LANES = 1.3  # times the work of the busy ones


def step_cost(counts: Mapping[str, float]) -> float:
    """Of a fixed, explicit step."""
    return _STEP + counts["normals"] + _arithmetic(counts)


def adaptive_step_cost(stepper: Stepper) -> float:
    """Of each step that an adaptive run computes, as `work` counts them."""
    counts, modes = stepper.counts, stepper.modes
    step, manifest = _STEP + _arithmetic(counts), stepper.kernel.manifest
    drawn = modes + modes % 2  # in pairs
    splitting = _OPERATION * _SPLITTING_OPERATIONS * modes**2
    halving = stepper.sde.m * (drawn + splitting) if counts["normals"] else 0
    steps = _STEPS_IN_AN_ATTEMPT * (_NEWTON_ITERATIONS if manifest["implicit"] else 1)
    steps += _DOUBTING_STEPS if manifest["rough"] else 0
    attempt = steps * step + _HALVINGS_IN_AN_ATTEMPT * halving + _OPERATION * _BOOKKEEPING_OPERATIONS
    return _IDLE_LANES * attempt / _STEPS_IN_AN_ATTEMPT


def _arithmetic(counts: Mapping[str, float]) -> float:
    return _FUNCTION * counts["functions"] + _DIVISION * counts["divisions"] + _OPERATION * counts["operations"]
