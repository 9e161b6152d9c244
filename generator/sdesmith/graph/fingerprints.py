"""The value of an expression at one fixed pseudo-random point, modulo a large prime.

Expressions that are equal as rational functions get the same value. Two that differ get the same
one with a probability of about degree / 2^127 (Schwartz and Zippel). Functions are opaque unknowns,
so an identity can be missed, which costs speed, but a false one is never found.
"""

import hashlib
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from gmpy2 import invert, mpq, next_prime, powmod

from .. import operations as ops
from .nodes import Node


def _hashed(*parts: object) -> int:
    return int.from_bytes(hashlib.blake2b(repr(parts).encode(), digest_size=16).digest())


# Far from any power of 2 or 10, so that no natural constant is a multiple of it.
PRIME = next_prime(_hashed("prime") | 1 << 127)
_ROOTS = 120  # a variable's value is a 120th power, so that its common roots are exact


@lru_cache(maxsize=4096)
def of_rational(value: mpq) -> Any:
    return value.numerator * invert(value.denominator, PRIME) % PRIME


def fingerprint(op: ops.Operation, args: Sequence[Node], data: Any) -> int:
    if op is ops.PRODUCT:
        value = of_rational(data.coefficient)
        for base, exponent in zip(args, data.exponents, strict=True):
            factor = base.fingerprint
            if exponent != 1:
                factor = _power(factor, base.data if base.op is ops.VARIABLE else None, exponent)
            value = value * factor % PRIME
        return int(value)
    values = [arg.fingerprint for arg in args]
    if op in (ops.SUM, ops.LABEL):
        value = sum(values)
    elif op is ops.NUMBER:
        value = of_rational(data)
    elif op is ops.VARIABLE:
        value = powmod(_hashed(data), _ROOTS, PRIME)
    elif op is ops.GUARD:
        value = values[0] * values[1]
    elif op is ops.RATIO:
        value = values[0] * invert(values[1], PRIME)
    elif op in (ops.SELECT, ops.SEAM):
        value = values[0] * values[1] + (1 - values[0]) * values[2]
    elif op in (ops.SIN, ops.COS):  # a rational point on the circle
        slope = _hashed("angle", values)
        value = (2 * slope if op is ops.SIN else 1 - slope**2) * invert(1 + slope**2, PRIME)
    else:
        value = _hashed(op.name, values, data)
    return int(value % PRIME)


@lru_cache(maxsize=4096)
def _power(value: int, variable: Any, exponent: Any) -> Any:
    """Of a base with this fingerprint. `variable` is None unless the base is one."""
    whole, rest = divmod(exponent, 1)
    if rest and variable is not None and _ROOTS % exponent.denominator == 0:
        return powmod(_hashed(variable), int(exponent * _ROOTS), PRIME)
    root = _hashed("root", value, str(rest)) if rest else 1
    return powmod(value, int(whole), PRIME) * root
