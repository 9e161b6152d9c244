"""The models of the race and what sdesmith should reach on each."""

from typing import NamedTuple


class Target(NamedTuple):
    tolerance: float  # the RMS error at the end time, in the Euclidean norm
    bar: int  # how many times as fast as Diffrax's best solver sdesmith must be,
    aim: int  # and hopes to be


TARGETS = {
    "duffing": Target(1e-5, 50, 200),
    "lotka": Target(1e-5, 50, 150),
    "lorenz": Target(1e-3, 15, 50),
    "trig": Target(1e-3, 25, 100),
}
