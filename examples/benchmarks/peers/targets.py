"""The models of the race and what sdesmith should reach on each."""

from typing import NamedTuple


class Target(NamedTuple):
    tolerance: float  # the RMS error at the end time, in the Euclidean norm
    bar: int  # how many times as fast as Diffrax's best batched solver sdesmith must be,
    aim: int  # and hopes to be


TARGETS = {
    "duffing": Target(1e-5, 84, 200),
    "lotka": Target(1e-5, 90, 200),
    "lorenz": Target(1e-3, 35, 100),
    "trig": Target(1e-3, 46, 100),
}
