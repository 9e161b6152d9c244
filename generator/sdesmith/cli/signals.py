"""Reads an input signal from a CSV file of times and values."""

from ..model.delimited import read_series
from ..runtime import Hold


def read_signal(path: str, name: str) -> Hold:
    return Hold(*read_series(path, name))  # the file's bytes are freed before Hold takes its copies
