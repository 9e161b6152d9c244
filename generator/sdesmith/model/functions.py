"""The functions and constants that an expression may use, built from a small core of SymPy's."""

from collections.abc import Callable
from typing import NamedTuple

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p


class Function(NamedTuple):
    build: Callable[..., sp.Expr]
    least: int = 1  # number of arguments
    most: int = 1


def _lazy(function: Callable[..., sp.Expr]) -> Callable[..., sp.Expr]:
    # SymPy's own simplification can take exponential time on nested calls; only numbers need it.
    return lambda *args: function(*args, evaluate=all(arg.is_number for arg in args))


def _of_reciprocal(function: Callable[..., sp.Expr]) -> Function:
    return Function(lambda x: function(1 / x))


def _reciprocal_of(function: Callable[..., sp.Expr]) -> Function:
    return Function(lambda x: 1 / function(x))


_CORE = {
    function.__name__.lower(): _lazy(function)
    for function in (
        *(sp.exp, sp.log, expm1, log1p, sp.erf, sp.erfc, sp.Abs, sp.sign, sp.floor),
        *(sp.sin, sp.cos, sp.tan, sp.asin, sp.acos, sp.atan),
        *(sp.sinh, sp.cosh, sp.tanh, sp.asinh, sp.acosh, sp.atanh),
    )
}
_log, _abs, _min, _max = _CORE["log"], _CORE["abs"], _lazy(sp.Min), _lazy(sp.Max)
_RECIPROCALS = {"cot": "tan", "sec": "cos", "csc": "sin", "coth": "tanh", "sech": "cosh", "csch": "sinh"}
_MANY = 1000

# Keys are in lower case. pow, Piecewise and where have rules of their own, in the parser.
FUNCTIONS = {
    **{name: Function(build) for name, build in _CORE.items()},
    **{name: _reciprocal_of(_CORE[core]) for name, core in _RECIPROCALS.items()},
    **{f"a{name}": _of_reciprocal(_CORE[f"a{core}"]) for name, core in _RECIPROCALS.items()},
    "log": Function(lambda x, base=None: _log(x) if base is None else _log(x) / _log(base), 1, 2),
    "ln": Function(_log),
    "log2": Function(lambda x: _log(x) / sp.log(2)),
    "log10": Function(lambda x: _log(x) / sp.log(10)),
    "sqrt": Function(sp.sqrt),
    "cbrt": Function(lambda x: _CORE["sign"](x) * _abs(x) ** sp.Rational(1, 3)),
    "hypot": Function(lambda x, y: sp.sqrt(x**2 + y**2), 2, 2),
    "atan2": Function(_lazy(sp.atan2), 2, 2),
    "ceil": Function(lambda x: -_CORE["floor"](-x)),
    "mod": Function(lambda x, y: x - y * _CORE["floor"](x / y), 2, 2),
    "min": Function(_min, 2, _MANY),
    "max": Function(_max, 2, _MANY),
    "clip": Function(lambda x, low, high: _min(_max(x, low), high), 3, 3),
    "heaviside": Function(_lazy(sp.Heaviside), 1, 2),
}
_ALIASES = {"fabs": "abs", "sgn": "sign", "ceiling": "ceil", "minimum": "min", "maximum": "max"}
_ALIASES |= {f"arc{name}": f"a{name}" for name in [*_RECIPROCALS, *_RECIPROCALS.values(), "tan2"]}
FUNCTIONS |= {alias: FUNCTIONS[name] for alias, name in _ALIASES.items()}
FUNCTION_NAMES = frozenset([*FUNCTIONS, "pow", "power", "piecewise", "where"])

CONSTANTS = {"pi": sp.pi, "π": sp.pi, "e": sp.E, "E": sp.E}
TRUTHS = {"True": sp.true, "true": sp.true, "False": sp.false, "false": sp.false}
