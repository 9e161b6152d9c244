"""The quick form of the benchmark's table: fewer seeds, and looser tolerances."""

import importlib

import numpy as np
import pytest

from support import ROOT

pytestmark = pytest.mark.filterwarnings("error::sdesmith.AccuracyWarning")
TOLERANCES = {
    "duffing": 1e-4,
    "Asian call": 3e-4,
    "digital": 1e-3,
    "barrier": 5e-2,
    "Merton": 5e-2,
    "Heston": 4e-2,
    "hard Heston": 0.4,
    "trig": 3e-4,
    "Lévy's area": 3e-3,
}


@pytest.mark.parametrize("name", TOLERANCES)
def test_the_tolerance_is_kept_and_the_error_is_not_understated(name, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples" / "benchmarks")
    case, tol = importlib.import_module("known_means").CASES[name], TOLERANCES[name]
    found = [case.estimate(seed, tol, threads=1) for seed in range(25)]
    true, told = np.sqrt(np.mean([((each.value[0] - case.exact) ** 2, each.error[0] ** 2) for each in found], axis=0))
    assert all(each.met[0] and each.error[0] <= tol for each in found)
    assert true <= 1.2 * tol
    assert true <= 1.25 * told  # 25 seeds know an RMS to 14%
