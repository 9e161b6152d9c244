"""The functions and constants that an expression may use: those of the table of operations, and more built on them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import sympy as sp

from ..operations import OPERATIONS
from .special import exprel, normcdf, normpdf


class Builtin(NamedTuple):
    build: Callable[..., sp.Expr]
    least: int = 1  # number of arguments
    most: int = 1


def _lazy(function: Any) -> Callable[..., sp.Expr]:
    # SymPy's own simplification can take exponential time on nested calls; only numbers need it.
    return lambda *args: function(*args, evaluate=all(arg.is_number for arg in args))


def _of_reciprocal(function: Callable[..., sp.Expr]) -> Builtin:
    return Builtin(lambda x: function(1 / x))


def _reciprocal_of(function: Callable[..., sp.Expr]) -> Builtin:
    return Builtin(lambda x: 1 / function(x))


_ARITIES = {name: len(op.takes or ()) for name, op in OPERATIONS.items() if op.written}
_CORE = {name: _lazy(OPERATIONS[name].form) for name in _ARITIES}
_log, _abs, _min, _max = _CORE["log"], _CORE["abs"], _lazy(sp.Min), _lazy(sp.Max)
_RECIPROCALS = {"cot": "tan", "sec": "cos", "csc": "sin", "coth": "tanh", "sech": "cosh", "csch": "sinh"}
_MANY = 1000

# Keys are in lower case. pow, Piecewise and where have rules of their own, in the parser.
FUNCTIONS = {
    **{name: Builtin(_CORE[name], arity, arity) for name, arity in _ARITIES.items()},
    **{name: _reciprocal_of(_CORE[core]) for name, core in _RECIPROCALS.items()},
    **{f"a{name}": _of_reciprocal(_CORE[f"a{core}"]) for name, core in _RECIPROCALS.items()},
    "log": Builtin(lambda x, base=None: _log(x) if base is None else _log(x) / _log(base), 1, 2),
    "ln": Builtin(_log),
    "sqrt": Builtin(sp.sqrt),
    "cbrt": Builtin(lambda x: _CORE["sign"](x) * _abs(x) ** sp.Rational(1, 3)),
    "hypot": Builtin(lambda x, y: sp.sqrt(x**2 + y**2), 2, 2),
    "ceil": Builtin(lambda x: -_CORE["floor"](-x)),
    "min": Builtin(_min, 2, _MANY),
    "max": Builtin(_max, 2, _MANY),
    "clip": Builtin(lambda x, low, high: _min(_max(x, low), high), 3, 3),
    "heaviside": Builtin(_lazy(sp.Heaviside), 1, 2),
    **{function.__name__: Builtin(_lazy(function)) for function in (exprel, normcdf, normpdf)},
}
_ALIASES = {"fabs": "abs", "sgn": "sign", "ceiling": "ceil", "minimum": "min", "maximum": "max"}
_ALIASES |= {f"arc{name}": f"a{name}" for name in [*_RECIPROCALS, *_RECIPROCALS.values(), "tan2"]}
FUNCTIONS |= {alias: FUNCTIONS[name] for alias, name in _ALIASES.items()}
FUNCTION_NAMES = frozenset([*FUNCTIONS, "pow", "power", "piecewise", "where"])
# A declared name may be followed by (t). That goes for these too, which stored models can have as names.
FREE_NAMES = frozenset(["exprel", "normcdf", "normpdf"])

CONSTANTS = {"pi": sp.pi, "π": sp.pi, "e": sp.E, "E": sp.E}
TRUTHS = {"True": sp.true, "true": sp.true, "False": sp.false, "false": sp.false}
