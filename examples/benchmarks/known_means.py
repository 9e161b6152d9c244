"""Expectations whose values are known, for the benchmark of `estimate`."""

import math
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any

import sdesmith
from measuring import model


@dataclass(frozen=True)
class Case:
    sde: sdesmith.SDE
    of: str
    tol: float
    exact: float
    t: float = 1.0
    inputs: dict[str, Any] = field(default_factory=dict)

    def estimate(self, seed: int, tol: float | None = None, **options: Any) -> sdesmith.Estimate:
        arguments = {"tol": tol or self.tol, "seed": seed, "progress": False, **self.inputs, **options}
        return sdesmith.estimate(self.sde, self.t, self.of, **arguments)


def stock(drift: str = "r*S", **keys: Any) -> sdesmith.SDE:
    return sdesmith.SDE("S", drift, "sigma*S", params={"r": 0.05, "sigma": 0.2}, x0=100, **keys)


CALL = "exp(-r*t)*max(S - 100, 0)"
_CRASH = {"rate": 1, "draw": {"J": "normal(-0.1, 0.15)"}, "set": {"S": "S*exp(J)"}}
_HARD = {"x0": [100, 0.04], "params": {"r": 0, "theta": 0.04, "kappa": 0.5, "xi": 1, "rho": -0.9}}
_AREA = sdesmith.SDE(["x", "y", "a"], [0, 0, 0], [[1, 0], [0, 1], ["-y/2", "x/2"]], x0=[0, 0, 0])

# The means of duffing, lotka and trig are `estimate`'s own, at a thirtieth of the tolerance. The others are exact.
CASES = {
    "duffing": Case(model("duffing"), "x^2", 1e-5, 1.0703858),
    "lotka": Case(model("lotka"), "x*y", 1e-4, 2.435181),
    "Asian call": Case(stock(track={"A": "integral(S)"}), "exp(-r*t)*max(A - 100, 0)", 1e-4, 5.76309),
    "digital": Case(stock(), "where(S > 100, 1, 0)", 1e-4, NormalDist().cdf(0.15)),
    "barrier": Case(
        stock(events={"knock": {"when": "S >= 130", "stop": True}}), f"{CALL}*(count(knock) == 0)", 1e-2, 3.3329
    ),
    "Merton": Case(stock("(r + 1 - exp(-0.1 + 0.15^2/2))*S", events={"crash": _CRASH}), CALL, 1e-2, 12.7613),
    "Heston": Case(model("heston"), CALL, 5e-3, 7.27427),
    "hard Heston": Case(model("heston"), CALL, 0.1, 13.0847, 10, _HARD),
    "trig": Case(model("trig"), "x^2 + y^2", 1e-4, 0.031002),
    "Lévy's area": Case(_AREA, "cos(2*a)", 1e-3, 1 / math.cosh(1)),
}
