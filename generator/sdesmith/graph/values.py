"""Evaluates nodes without compiling: constants in high precision, and anything on NumPy arrays."""

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import gmpy2
import numpy as np

from .. import operations as ops
from .nodes import Node, in_order

PRECISE_BITS = 256  # enough that a constant is rounded to a double just once


def constant_value(node: Node) -> Any:
    with gmpy2.context(precision=PRECISE_BITS):
        return _evaluated([node], {}, gmpy2.mpfr, operator.attrgetter("precise"))[0]


def array_values(roots: Sequence[Node], variables: Mapping[Any, Any]) -> list[Any]:
    """The values of `roots`, given a float array for each `Variable`. A node among the keys has its value replaced."""
    with np.errstate(all="ignore"):
        return _evaluated(
            roots, variables, lambda value: np.float64(gmpy2.mpfr(value)), operator.attrgetter("on_arrays")
        )


def _evaluated(
    roots: Sequence[Node],
    variables: Mapping[Any, Any],
    number: Callable[[Any], Any],
    evaluator: Callable[[ops.Operation], Any],
) -> list[Any]:
    values: dict[Node, Any] = {}
    for node in in_order(roots):
        args = [values[arg] for arg in node.args]
        if node in variables:
            values[node] = variables[node]
        elif node.op is ops.PRODUCT:
            coefficient, exponents = node.data
            pairs = list(zip(args, exponents, strict=True))
            above = [base if e == 1 else base ** number(e) for base, e in pairs if e > 0]
            below = [base if e == -1 else base ** number(-e) for base, e in pairs if e < 0]
            above += [number(coefficient)] if coefficient != 1 or not above else []
            values[node] = reduce(operator.truediv, below, reduce(operator.mul, above))
        elif node.op is ops.VARIABLE:
            values[node] = variables[node.data]
        elif node.op is ops.NUMBER:
            values[node] = number(node.data)
        else:
            values[node] = node.data if node.op is ops.TRUTH else evaluator(node.op)(*args)
    return [values[root] for root in roots]
