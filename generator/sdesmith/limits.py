"""How large a model and its scheme may be. docs/limits.md explains each figure."""

MODEL_FILE_BYTES = 5_000_000
SIGNAL_FILE_BYTES = 50_000_000
DATA_FILE_BYTES = 500_000_000
EXPRESSION_CHARACTERS = 100_000
NESTING_DEPTH = 50
NAME_CHARACTERS = 100
NUMBER_BITS = 8192
EXPONENT = 1000
CALL_PARTS, CALL_DEPTH = 10_000, 150  # of one call of a definition with arguments, written out
STATES = 1000
NOISES = 1000
LOOPED_STATES = LOOPED_NOISES = 100_000
ARRAY_ELEMENTS = 4_000_000  # of an array that a model computes. A matrix that only multiplies may be larger.
LOOPED_NUMBERS = 20_000_000  # that a looped step holds for one path. Each takes a vector.
ARRAY_OPERATIONS = 5000  # in a model, apart from those that go element by element
LISTED_VALUES = 256  # that differ, in an array that is written in an expression
WRITTEN_OUT_TERMS = 60_000
EVENTS, DRAWS = 1000, 1000  # in a model; and in one event
DIRECTIONS, GRADIENT_NUMBERS = 256, 2_000_000  # real numbers that `wrt` names; and those times the states
ESTIMATED_MEANS = 2000  # in one call. Each keeps its outermost values.

# Nodes that a derivation may build or look up, which bounds its time and memory.
DERIVATION_WORK = 1_500_000
# Above this order the limit is lower: a stepper near the usual one takes minutes to compile, and cannot repay that.
HIGHEST_USUAL_ORDER, HIGH_ORDER_WORK = 3.0, 600_000
TOO_MUCH_WORK = "Deriving the scheme takes more work than the limit allows."
OPERATOR_TERMS = 60_000
OPERATIONS = 150_000  # in the step
FACTOR_ENTRIES = 30_000  # of the linear system in an implicit step. They lie on the stack, in each lane.
WORK_ON_SUMS = 500_000  # that an implicit step keeps
# For what replaces the step near bounds and roots, and the other routines that seldom run.
SAFEGUARD_WORK = 2 * DERIVATION_WORK
GRADIENT_WORK = 2 * DERIVATION_WORK  # for all derivatives together

# Fourier-Legendre coefficients that a stepper unrolls, and that it may loop over.
UNROLLED_COEFFICIENTS = 2000
LOOPED_COEFFICIENTS = 3_000_000
LARGEST_Q = {2: 100_000, 3: 80, 4: 20, 5: 10, 6: 6, 7: 4, 8: 3, 9: 2}  # by multiplicity
