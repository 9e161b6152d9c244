"""The same Brownian paths on halved steps."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sdesmith
from support import duffing, model


def two_noises():
    return sdesmith.compile(model("trig"), 0.5)


@given(st.integers(0, 2**64 - 1), st.integers(1, 5), st.integers(1, 40), st.integers(0, 4), st.integers(0, 2**40))
def test_coarsening_gives_every_level_back(seed, steps, modes, halvings, first):
    def noise(halvings, paths=3, first_path=first):
        given = {"seed": seed, "steps": steps, "modes": modes, "paths": paths, "first_path": first_path}
        return two_noises().noise(halvings=halvings, **given)

    fine = noise(halvings)
    assert fine.shape == (3, steps * 2**halvings, 2, modes)
    for level in range(halvings):
        np.testing.assert_allclose(sdesmith.coarsen(fine, 2 ** (halvings - level)), noise(level), 0, 1e-12)
    assert np.array_equal(noise(halvings, 1, first + 2)[0], fine[2])


def test_many_modes_stay_exact():
    given = {"seed": 1, "paths": 4, "steps": 1, "modes": 1500}
    fine = duffing().noise(halvings=1, **given)
    np.testing.assert_allclose(sdesmith.coarsen(fine, 2), duffing().noise(**given), 0, 1e-11)
    assert fine.std() == pytest.approx(1, abs=0.03)


def test_the_finer_normals_are_standard_and_independent():
    paths = 100_000
    zeta = two_noises().noise(seed=1, paths=2 * paths, steps=2, modes=3, halvings=2).reshape(paths, -1)
    assert abs(zeta.T @ zeta / paths - np.eye(zeta.shape[1])).max() < 5.5 * np.sqrt(2 / paths)
    assert abs((zeta**4).mean() - 3) < 0.02


def test_the_stream_of_finer_normals_is_fixed():
    found = duffing().noise(seed=1, paths=1, steps=1, modes=2, halvings=1).ravel()
    np.testing.assert_allclose(
        found, [-1.205531006549457, 3.4103559189896053, 0.04815032630631839, -0.2667469110305078], 1e-13
    )


def test_halved_steps_converge_on_the_seeds_own_paths():
    def final(halvings):
        return duffing().solve(1, noise=duffing().noise(seed=1, paths=200, steps=4, halvings=halvings)).final

    assert np.array_equal(final(0), duffing().solve(1, 1 / 4, paths=200, seed=1).final)
    errors = [np.std(final(halvings) - final(7)) for halvings in (1, 3)]
    assert errors[1] < errors[0] / 16


@pytest.mark.parametrize(("given", "error"), [({"halvings": -1}, "halvings"), ({"halvings": 40}, "GB")])
def test_bad_counts_are_refused(given, error):
    with pytest.raises(sdesmith.Error, match=error):
        duffing().noise(seed=1, paths=1, steps=1, **given)
