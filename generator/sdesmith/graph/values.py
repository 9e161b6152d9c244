"""Evaluates nodes without compiling: constants in high precision, and anything on NumPy arrays."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import gmpy2
import numpy as np

from .nodes import Node, in_order

Functions = Mapping[str, Callable[..., Any]]
_NAMED_ALIKE = ["exp", "expm1", "log", "log1p", "sin", "cos", "tan", "sinh", "cosh", "tanh", "floor"]
_INVERSES = ["sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2"]
_COMMON: Functions = {
    "less": operator.lt,
    "less_equal": operator.le,
    "equal": operator.eq,
    "and": operator.and_,
    "or": operator.or_,
    "abs": abs,
    "plus": operator.add,
    "label": lambda value: value,
    "sum": lambda *terms: reduce(operator.add, terms),
}
_PRECISE: Functions = {
    **_COMMON,
    **{name: getattr(gmpy2, name) for name in [*_NAMED_ALIKE, "erf", "erfc", *(f"a{f}" for f in _INVERSES)]},
    "number": gmpy2.mpfr,
    "pi": gmpy2.const_pi,
    "nan": gmpy2.nan,
    "infinity": gmpy2.inf,
    "pow": operator.pow,
    "sign": lambda x: gmpy2.mpfr((x > 0) - (x < 0)),
    "min": min,
    "max": max,
    "not": operator.not_,
    "finite": gmpy2.is_finite,
    "select": lambda when, a, b: a if when else b,
    "guard": lambda a, b: a * b if b else b,
    "logistic": lambda x: 1 / (1 + gmpy2.exp(-x)),
    "softplus": lambda x: gmpy2.log1p(gmpy2.exp(x)),
}
_ON_ARRAYS: Functions = {
    **_COMMON,
    **{name: getattr(np, name) for name in [*_NAMED_ALIKE, "sign"]},
    **{f"a{name}": getattr(np, f"arc{name}") for name in _INVERSES},
    "erf": np.vectorize(math.erf, otypes=[float]),
    "erfc": np.vectorize(math.erfc, otypes=[float]),
    "number": lambda value: np.float64(gmpy2.mpfr(value)),
    "pi": lambda: np.pi,
    "nan": lambda: np.nan,
    "infinity": lambda: np.inf,
    "pow": operator.pow,
    "min": np.minimum,
    "max": np.maximum,
    "not": np.logical_not,
    "finite": np.isfinite,
    "select": np.where,
    "guard": lambda a, b: np.where(b == 0, 0.0, a * b),
    "logistic": lambda x: 1 / (1 + np.exp(-x)),
    "softplus": lambda x: np.logaddexp(0, x),
}


def constant_value(node: Node) -> Any:
    """The value of a constant node to 256 bits, so that it can be rounded to a double just once."""
    with gmpy2.context(precision=256):
        return _evaluated([node], {}, _PRECISE)[0]


def array_values(roots: Sequence[Node], variables: Mapping[Any, Any]) -> list[Any]:
    """The values of `roots`, given a float array for the (kind, index) of each variable."""
    with np.errstate(all="ignore"):
        return _evaluated(roots, variables, _ON_ARRAYS)


def _evaluated(roots: Sequence[Node], variables: Mapping[Any, Any], functions: Functions) -> list[Any]:
    number = functions["number"]
    values: dict[Node, Any] = {}
    for node in in_order(roots):
        args = [values[arg] for arg in node.args]
        if node.op == "product":
            pairs = list(zip(args, node.data[1], strict=True))
            above = [base if e == 1 else base ** number(e) for base, e in pairs if e > 0]
            below = [base if e == -1 else base ** number(-e) for base, e in pairs if e < 0]
            above += [number(node.data[0])] if node.data[0] != 1 or not above else []
            values[node] = reduce(operator.truediv, below, reduce(operator.mul, above))
        elif node.op in ("variable", "truth"):
            values[node] = variables[node.data] if node.op == "variable" else node.data
        else:
            values[node] = number(node.data) if node.op == "number" else functions[node.op](*args)
    return [values[root] for root in roots]
