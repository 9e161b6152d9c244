"""Kuznetsov's schemes of orders 2.0 and 2.5, term by term in plain Python. It shares no code with sdesmith."""

import itertools
import math
from functools import cache

import numpy as np
import sympy as sp
from numpy.polynomial import Legendre, Polynomial


@cache
def coefficient(family, j):
    """C at Δ = 1, by integrating polynomials on [0, 1]."""
    inner = Legendre([1.0], domain=[0, 1])
    for power, mode in zip(family, j, strict=True):
        weight = (Polynomial([0, -1]) ** int(power)).convert(kind=Legendre, domain=[0, 1])
        inner = (math.sqrt(2 * mode + 1) * Legendre.basis(mode, domain=[0, 1]) * weight * inner).integ(lbnd=0)
    return inner(1.0)


def wick(variables, zeta):
    if not variables:
        return 1.0
    first, *rest = variables
    pairs = sum(wick(rest[:k] + rest[k + 1 :], zeta) for k, other in enumerate(rest) if other == first)
    return zeta[first] * wick(rest, zeta) - pairs


def integral(family, indices, zeta, dt, q, plain):
    """`indices` count from 0. zeta is (m, modes, ...)."""
    total = 0.0
    for j in itertools.product(range(3 if len(family) == 1 else q + 1), repeat=len(family)):
        variables = list(zip(indices, j, strict=True))
        total += coefficient(family, j) * (math.prod(zeta[v] for v in variables) if plain else wick(variables, zeta))
    return total * dt ** (len(family) / 2 + sum(map(int, family)))


def step(states, time, drift, diffusion, x, t, dt, zeta, order, q, stratonovich=False):
    """The formulas [4.45] and, with `stratonovich`, [4.470]. The coefficients are polynomials."""
    ring, *variables = sp.ring([*states, time], sp.QQ)
    n, noises = len(states), range(len(diffusion[0]))
    ito_a = tuple(map(ring, drift))
    B = [tuple(ring(row[i]) for row in diffusion) for i in noises]

    def along(field, f):
        return sum(field[k] * f.diff(variables[k]) for k in range(n))

    @cache
    def G(i, column):
        return tuple(along(B[i], f) for f in column)

    def ito_L(column):
        pairs = list(itertools.product(noises, range(n), range(n)))
        second = [sum(B[i][k] * B[i][r] * f.diff(variables[k]).diff(variables[r]) for i, k, r in pairs) for f in column]
        return tuple(f.diff(variables[n]) + along(ito_a, f) + s / 2 for f, s in zip(column, second, strict=True))

    abar = tuple(ito_a[k] - sum(G(i, B[i])[k] for i in noises) / 2 for k in range(n))

    def Lbar(column):
        return tuple(f.diff(variables[n]) + along(abar, f) for f in column)

    a, L = (abar, Lbar) if stratonovich else (ito_a, ito_L)

    def at(column):
        return np.array([sum(float(c) * np.prod(np.power([*x, t], e)) for e, c in f.items()) for f in column], float)

    @cache
    def J(family, *indices):
        return integral(family, indices, zeta, dt, q.get(family), stratonovich)

    def each(count):
        return itertools.product(noises, repeat=count)

    y = np.array(x, float) + dt * at(a) + dt**2 / 2 * at(L(a))
    for i1 in noises:
        y += at(B[i1]) * J("0", i1) + at(G(i1, a)) * (dt * J("0", i1) + J("1", i1)) - at(L(B[i1])) * J("1", i1)
    for i1, i2 in each(2):
        y += at(G(i2, B[i1])) * J("00", i2, i1)
        y += at(G(i2, L(B[i1]))) * (J("10", i2, i1) - J("01", i2, i1)) - at(L(G(i2, B[i1]))) * J("10", i2, i1)
        y += at(G(i2, G(i1, a))) * (J("01", i2, i1) + dt * J("00", i2, i1))
    for i1, i2, i3 in each(3):
        y += at(G(i3, G(i2, B[i1]))) * J("000", i3, i2, i1)
    for i1, i2, i3, i4 in each(4):
        y += at(G(i4, G(i3, G(i2, B[i1])))) * J("0000", i4, i3, i2, i1)
    if order == 2.0:
        return y

    y += dt**3 / 6 * at(ito_L(ito_L(ito_a)))
    for i1 in noises:
        y += at(G(i1, L(a))) * (J("2", i1) / 2 + dt * J("1", i1) + dt**2 / 2 * J("0", i1))
        y += at(L(L(B[i1]))) * J("2", i1) / 2 - at(L(G(i1, a))) * (J("2", i1) + dt * J("1", i1))
    for i1, i2, i3 in each(3):
        i = i3, i2, i1
        y += at(G(i3, L(G(i2, B[i1])))) * (J("100", *i) - J("010", *i))
        y += at(G(i3, G(i2, L(B[i1])))) * (J("010", *i) - J("001", *i))
        y += at(G(i3, G(i2, G(i1, a)))) * (dt * J("000", *i) + J("001", *i))
        y -= at(L(G(i3, G(i2, B[i1])))) * J("100", *i)
    for i1, i2, i3, i4, i5 in each(5):
        y += at(G(i5, G(i4, G(i3, G(i2, B[i1]))))) * J("00000", i5, i4, i3, i2, i1)
    return y
