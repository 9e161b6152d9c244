import re

import numpy as np

import sdesmith
from sdesmith.codegen import cython_sources, derive
from sdesmith.scheme import Options
from support import model


def test_the_levy_area_at_a_q_of_thirty_thousand():
    q = 30_000
    stepper = sdesmith.compile(sdesmith.SDE(["w", "area"], [0, 0], [[1, 0], [0, "w"]]), 1.0, q=q)
    one, two = zeta = stepper.noise(seed=1, paths=1, steps=1)[0, 0]
    i = np.arange(1, q + 1)
    expected = (one[0] * two[0] + ((one[:-1] * two[1:] - one[1:] * two[:-1]) / np.sqrt(4 * i**2 - 1)).sum()) / 2
    assert abs(stepper.step([0, 0], 0, 1, zeta)[1] - expected) < 1e-13
    for paths in (1, 20):
        assert (
            stepper.solve(1, 1, x0=[0, 0], seed=1, paths=paths).final[0, 1] == stepper.step(np.zeros(2), 0, 1, zeta)[1]
        )
    assert stepper.counts["operations"] < 6 * q


def test_triple_integrals_at_a_q_of_sixty():
    sde = sdesmith.SDE(["a", "b", "c"], [0, 0, 0], [[1, 0], [0, "a"], ["b", 0]])
    stepper = sdesmith.compile(sde, 1.5, q=60)
    zeta = stepper.noise(seed=2, paths=3, steps=1)[:, 0]
    expected = sdesmith.integrals.evaluate("000", (1, 2, 1), zeta, dt=0.5, q=60)
    np.testing.assert_allclose(stepper.step(np.zeros((3, 3)), 0, 0.5, zeta)[:, 2], expected, 0, 1e-13)


def test_only_the_tables_grow_with_q_and_they_grow_linearly():
    def code_and_tables(q):
        sources = cython_sources(derive(model("trig"), Options.checked(1.5, q={"00": q, "000": 1})))
        text = "".join(sources.values())
        code = re.sub(r"(?s)(sds_(?:modes|coefficients)_\d+\[\] = ){.*?}", r"\1", text)
        return len(code), len(text) - len(code)

    (small_code, small_tables), (large_code, large_tables) = code_and_tables(1500), code_and_tables(15_000)
    assert large_code - small_code < 100
    assert 9 * small_tables < large_tables < 12 * small_tables
    assert large_tables < 50 * 2 * 15_000  # the Lévy area has 2q coefficients, and is stored once
