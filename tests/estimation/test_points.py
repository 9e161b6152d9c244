"""The scrambled Sobol' normals, and the paths that are built from them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr
from scipy.stats import kstest, norm, qmc

import sdesmith
from sdesmith.ensemble import Observables, Probe
from sdesmith.estimation import brownian, ladder
from sdesmith.estimation.brownian import DIMENSIONS, WAYS, WIDENING, Window
from support import duffing, model

SEEDS = st.integers(0, 2**64 - 1)


def kernel():
    return sdesmith.compile(model("lotka"), 2.5).kernel


def normals(kernel, seed, points, window, weights=None):
    """As `solve` takes them."""
    grouped = np.empty((len(points), window.steps, kernel.m, kernel.modes, WAYS))
    brownian.fill(kernel, seed, points.start, window, grouped, weights)
    in_order = grouped[..., [way % 2 * 8 + way // 2 for way in range(WAYS)]]
    return np.moveaxis(in_order, -1, 1).reshape(-1, *grouped.shape[1:-1])


def roots(seed, points, count):
    """(points, ways, dimensions): the normals of steps that are not halved, in the order of their coordinates."""
    zeta = normals(kernel(), seed, points, Window(count, 0, 0, count))
    return zeta.swapaxes(2, 3).reshape(len(points), WAYS, -1)


def test_the_direction_numbers_give_scipys_points():
    numbers = np.arange(2**12)
    bits = (numbers ^ numbers >> 1)[:, None] >> np.arange(12) & 1
    coordinates = np.bitwise_xor.reduce(bits[:, :, None] * brownian._directions(DIMENSIONS)[:12], axis=1)
    found = sum((coordinates >> place & 1) * 0.5 ** (place + 1) for place in range(32))
    assert np.array_equal(found, qmc.Sobol(DIMENSIONS, scramble=False).random(2**12))


@given(SEEDS, st.integers(0, 2**20), st.integers(0, 8))
def test_each_scrambling_is_a_net(seed, block, digits):
    uniform = ndtr(roots(seed, range(256 * block, 256 * (block + 1)), 6))
    assert (np.sort((256 * uniform).astype(int), axis=0) == np.arange(256)[:, None, None]).all()
    boxes = (uniform[..., 0] * 2**digits).astype(int) * 2 ** (8 - digits) + (
        uniform[..., 1] * 2 ** (8 - digits)
    ).astype(int)
    assert (np.sort(boxes, axis=0) == np.arange(256)[:, None]).all()


def test_the_quantile_is_accurate():
    """Only the first 32 digits of a coordinate change from point to point, so the rest must come back unchanged."""
    rest = ndtr(roots(1, range(2**15), 1)) * 2**32 % 1
    assert abs((rest - rest[0] + 0.5) % 1 - 0.5).max() < 2**32 * 1e-13


def test_one_point_is_normal_and_its_scramblings_are_independent():
    zeta = np.array([normals(kernel(), seed, range(5, 6), Window(3, 5, 0, 96)) for seed in range(150)])
    assert zeta[0, 0].size > 2 * DIMENSIONS and kstest(zeta.ravel(), "norm").pvalue > 1e-3
    by_way, by_normal = zeta.swapaxes(0, 1).reshape(WAYS, -1), zeta.reshape(150 * WAYS, -1).T
    for rows in (by_way, by_normal):
        assert abs(np.corrcoef(rows) - np.eye(len(rows))).max() < 5.5 / rows.shape[1] ** 0.5


def test_a_smooth_mean_converges_as_owens_scrambling_should():
    sizes = 2 ** np.arange(6, 15, 2)
    uniform = np.concatenate([ndtr(roots(seed, range(sizes[-1]), 1))[..., :2] for seed in range(4)], axis=1)
    errors = [np.sqrt(((np.exp(uniform[:n].sum(axis=2)).mean(axis=0) - (np.e - 1) ** 2) ** 2).mean()) for n in sizes]
    assert np.polyfit(np.log(sizes), np.log(errors), 1)[0] < -1.3


@given(SEEDS, st.integers(1, 5), st.integers(1, 6), st.integers(0, 2**29), st.data())
def test_every_depth_and_window_holds_the_same_path(seed, count, depth, point, data):
    steps, points = count << depth, range(point, point + 3)
    fine = normals(kernel(), seed, points, Window(count, depth, 0, steps))
    coarse = normals(kernel(), seed, points, Window(count, depth - 1, 0, steps // 2))
    np.testing.assert_allclose(sdesmith.coarsen(fine, 2), coarse, atol=1e-13)
    first = data.draw(st.integers(0, steps - 1))
    length = data.draw(st.integers(1, steps - first))
    part = normals(kernel(), seed, points[1:], Window(count, depth, first, length))
    np.testing.assert_allclose(part, fine[WAYS:, first : first + length], atol=1e-13)


@pytest.mark.parametrize("numbers", [2**8, 2**10, 2**12])
def test_a_path_run_in_parts_is_the_one_that_solve_gives(numbers, monkeypatch):
    events = {
        "kick": {"rate": 3, "draw": {"J": "normal(0, 0.2)"}, "set": {"x": "x + J"}},
        "out": {"when": "x >= 1", "stop": True},
    }
    sde = sdesmith.SDE("x", "u - x", 0.5, params={"u": 0}, x0=0, events=events, track={"low": "min(x)"})
    stepper, params = sdesmith.compile(sde), {"u": sdesmith.Hold([0, 0.3, 0.4], [1, -1, 2])}
    of = Observables.of_paths(sde, ["u*x", "low", "count(kick)", "min(stop_time, 5)"])
    own = ladder.Ladder(Probe(stepper, of), stepper.job([0, 1], 1 / 3, None, None, params, 0, 0))
    monkeypatch.setattr(ladder, "_WINDOW_NUMBERS", numbers)
    ends = own.run(4, 7, range(2, 6))

    times = np.interp(np.arange(65), np.arange(0, 65, 16), [0, 0.3, 0.4, 0.7, 1])
    noise = normals(stepper.kernel, 7, range(2, 6), own.whole(4))
    solved = stepper.solve(times, params=params, noise=noise, seed=7, first_path=2 * WAYS, check=False)
    expected = [
        2 * solved["x"][:, -1],
        solved["low"][:, -1],
        solved.events["kick"].count[:, -1],
        solved.stop_time.clip(max=5),
    ]
    assert 0 < np.isfinite(solved.stop_time).sum() < 64
    np.testing.assert_allclose(ends.block.values(of, ends.job, slice(-1, None))[0], expected, atol=1e-9)


def test_widened_increments_carry_the_ratio_of_their_densities():
    window, weights = Window(2, 2, 0, 8), np.empty(64 * WAYS)
    usual, wide = (sdesmith.coarsen(normals(kernel(), 1, range(64), window, own), 4) for own in (None, weights))
    usual[:, 0, :, 0] *= WIDENING
    np.testing.assert_allclose(wide, usual, atol=1e-13)
    np.testing.assert_allclose(weights, (norm.pdf(wide) / norm.pdf(wide, scale=WIDENING))[:, 0, :, 0].prod(axis=1))


def test_one_noise_is_laid_out_like_several():
    zeta = normals(duffing().kernel, 3, range(512), Window(1, 2, 0, 4)).reshape(512 * WAYS, -1)
    np.testing.assert_allclose(np.cov(zeta.T), np.eye(zeta.shape[1]), atol=0.03)
