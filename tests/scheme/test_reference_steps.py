"""Single steps from an independent solver."""

import json

import numpy as np
import pytest

import sdesmith
from support import DATA, model

ROWS = [
    pytest.param(case, row, id=f"{case['model']}-{row['order']}-{row['scheme']}")
    for case in json.loads((DATA / "reference_steps.json").read_text())
    for row in case["results"]
]


def check(case, row, unroll):
    sde = model(case["model"])
    stepper = sdesmith.compile(sde, row["order"], scheme=row["scheme"], q=case["q"], unroll=unroll)
    np.testing.assert_allclose(stepper.step(sde.x0, case["t"], case["dt"], case["noise"]), row["x"], 0, 1e-12)
    return stepper.counts


@pytest.mark.parametrize(("case", "row"), ROWS)
def test_unrolled(case, row):
    assert check(case, row, unroll=10**6)["looped"] == 0


# Below order 1.5 only trig has a series to loop over.
@pytest.mark.parametrize(("case", "row"), [r for r in ROWS if r.values[1]["order"] >= (1 if "trig" in r.id else 1.5)])
def test_looped(case, row, unoptimised):
    assert check(case, row, unroll=0)["looped"] > 0
