"""Covariances, quantiles and histograms are NumPy's, of the paths that `solve` gives."""

import multiprocessing
import tracemalloc
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdesmith import AccuracyWarning, InputError, LimitError, PathWarning
from sdesmith.ensemble import quantiles
from sdesmith.ensemble.histograms import Histogram
from sdesmith.ensemble.quantiles import QuantilePlan, QuantileStream
from support import driven, duffing, eventful, exploding

LEVELS, EDGES = np.array([0.5, 0, 0.001, 0.05, 0.99, 1]), np.array([-1, -0.5, 0, 0.1, 1.5])
ALL = {"cov": True, "quantiles": LEVELS, "bins": EDGES}
RUN = {"t": [0, 0.5, 1], "dt": 0.25, "paths": 250_001, "seed": 4}
RESULTS = ("mean", "var", "count", "cov", "quantiles", "quantile_error", "histogram", "below", "above")


def assert_within_error(values, levels, found, error):
    low, high = (np.quantile(values, np.clip(levels + sign * (error + 1e-15), 0, 1)) for sign in (-1, 1))
    rounding = 1e-12 * abs(found)
    assert (low - rounding <= found).all() and (found <= high + rounding).all()


def assert_of_paths(found, x):
    """x is (paths, T, k), with NaN where a path has failed."""
    for row in range(len(found.t)):
        alive = x[~np.isnan(x[:, row, 0]), row]
        np.testing.assert_allclose(found.cov[row], np.cov(alive.T), 1e-9, 1e-20)
        for i, values in enumerate(alive.T):
            assert_within_error(values, LEVELS, found.quantiles[row, i], found.quantile_error[row, i])
            assert np.array_equal(found.histogram[row, i], np.histogram(values, EDGES)[0])
            assert (found.below[row, i], found.above[row, i]) == ((values < -1).sum(), (values > 1.5).sum())


def streamed(values, levels, block, are_alike=True):
    """Of (cells, paths) values."""
    plan = QuantilePlan(levels, *values.shape, are_alike)
    stream = QuantileStream(plan)
    for begin in range(0, plan.paths, block):
        stream.add(plan.of_block(values[None, :, begin : begin + block]))
    return stream.finished()


def test_they_are_those_of_solve():
    found = duffing().statistics(**RUN, **ALL)
    assert_of_paths(found, duffing().solve(**RUN).x)
    assert (found.quantile_error <= 0.05 * np.sqrt(LEVELS * (1 - LEVELS) / found.paths)).all()
    assert np.array_equal(np.diagonal(found.cov, axis1=1, axis2=2), found.var)
    assert np.array_equal(found.cov, found.cov.swapaxes(1, 2))
    assert np.isnan(found.corr[0]).all()
    np.testing.assert_allclose(found.corr[-1], np.corrcoef(duffing().solve(**RUN).final.T))


@pytest.mark.parametrize("paths", [1, 2, 77, 8192])
def test_the_quantiles_of_few_paths_are_exact(paths):
    run = RUN | {"paths": paths}
    found = duffing().statistics(**run, quantiles=LEVELS)
    assert np.array_equal(found.quantiles, np.moveaxis(np.quantile(duffing().solve(**run).x, LEVELS, axis=0), 0, -1))
    assert not found.quantile_error.any() and found.cov is found.histogram is found.corr is None


def test_many_saved_times_make_small_blocks_and_stay_accurate():
    run = {"t": np.linspace(0, 1, 150), "paths": 30_000, "seed": 1}
    found = duffing().statistics(**run, **ALL)
    assert_of_paths(found, duffing().solve(**run).x)
    assert (found.quantile_error <= 0.2 * np.sqrt(LEVELS * (1 - LEVELS) / found.paths)).all()


def test_threads_and_executors_change_no_bit():
    run = RUN | ALL | {"of": ["x*v", "Max(x - K, 0)", "L*v"], "params": {"L": 3}, "sweep": {"K": [1, 1.2]}}
    expected = duffing().statistics(**run, threads=1)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        others = duffing().statistics(**run, threads=3), duffing().statistics(**run, executor=pool)
    for found in others:
        for name in RESULTS:
            assert np.array_equal(getattr(found, name), getattr(expected, name)), name


@pytest.mark.parametrize("of", [None, ["low", "area"]])
def test_asking_for_more_changes_no_bit_of_the_moments(of):
    run = RUN | {"paths": 20_000, "of": of}
    plain, found = eventful().statistics(**run), eventful().statistics(**run, **ALL)
    assert np.array_equal(plain.mean, found.mean) and np.array_equal(plain.var, found.var)


def test_a_large_mean_does_not_spoil_the_covariance():
    run = RUN | {"paths": 40_000, "x0": 1e9, "params": {"u": 1e9, "s": 0.01}}
    variance = (driven().solve(**run).final - 1e9).var(ddof=1)
    np.testing.assert_allclose(
        driven().statistics(**run, of=["x", "-2*x"], cov=True).cov[-1, 0, 1], -2 * variance, 1e-6
    )


def test_parameters_that_increase_along_the_paths():
    run = {"t": 1, "dt": 0.5, "seed": 1, "params": {"u": np.linspace(-2, 2, 600_000), "s": 0.01}}
    found = driven().statistics(**run, quantiles=LEVELS)
    assert_within_error(driven().solve(**run).final, LEVELS, found.quantiles[-1, 0], found.quantile_error[-1, 0])
    assert (found.quantile_error <= 0.3 * np.sqrt(LEVELS * (1 - LEVELS) / found.paths)).all()


def test_quantiles_that_are_coarser_than_their_sampling_error_say_so(monkeypatch):
    monkeypatch.setattr(quantiles, "_SUMMARY_VALUES", 0)  # as for very many times
    with pytest.warns(AccuracyWarning, match="more than their sampling error.*fewer times"):
        duffing().statistics(**RUN, quantiles=np.linspace(0.1, 0.9, 50))


def test_failed_paths_are_left_out_even_where_an_expression_hides_them():
    x0 = np.zeros((40_000, 2))
    x0[:20_001, 0] = 2
    run = {"t": [0, 0.2, 1], "dt": 0.02, "x0": x0, "seed": 1}
    with pytest.warns(PathWarning, match="20,001 of 40,000"):
        x, found = exploding().solve(**run).x, exploding().statistics(**run, **ALL, of=["y", "where(x > 1, 1, 0)"])
    assert_of_paths(found, np.stack([x[..., 1], x[..., 0] > 1], axis=2))
    with pytest.warns(PathWarning, match="3 of 3"):
        found = exploding().statistics(1, 0.02, paths=3, **ALL)
    assert np.isnan(found.quantiles[1]).all() and np.isnan(found.cov[1]).all() and not found.histogram[1].any()


def test_times_that_have_not_come_are_infinite_and_have_a_median():
    run = {"t": 3, "dt": 0.25, "paths": 2001, "seed": 1}
    first = eventful().solve(**run).events["spike"].first
    with pytest.warns(PathWarning, match="mean is not finite.*quantiles and its histogram are right"):
        found = eventful().statistics(**run, of=["first(spike)", "-first(spike)"], quantiles=[0.5, 0.9999], bins=[0, 3])
    assert found.quantiles[-1, 0].tolist() == [np.median(first), np.inf] and np.isfinite(np.median(first))
    assert found.quantiles[0].tolist() == [[np.inf] * 2, [-np.inf] * 2]
    assert found.above[-1, 0] == np.isinf(first).sum() > 0 and found.below[-1, 1] == 2001


def test_an_expression_that_is_nan_gives_no_number():
    run = RUN | {"paths": 500}
    with pytest.warns(PathWarning, match=r"^sqrt\(v\): NaN on some paths") as caught:
        found = duffing().statistics(**run, **ALL, of=["sqrt(v)", "x"])
    assert len(caught) == 1 and caught[0].filename == __file__
    assert np.isnan(found.quantiles[1:, 0]).all() and np.isfinite(found.quantiles[:, 1]).all()
    assert np.isnan(found.cov[-1, 0]).all() and np.isfinite(found.cov[-1, 1, 1])
    counted = found.histogram[-1, 0].sum() + found.below[-1, 0] + found.above[-1, 0]
    assert counted == (duffing().solve(**run).final[:, 1] >= 0).sum()


SHAPES = {
    "heavy tails": lambda random, u: random.standard_cauchy(len(u)) ** 3,
    "an atom": lambda random, u: np.maximum(random.normal(size=len(u)), 0),
    "counts": lambda random, u: random.poisson(2, len(u)).astype(float),
    "rising": lambda random, u: u,
    "falling": lambda random, u: -u,
    "drifting": lambda random, u: u + random.normal(size=len(u)) / 10,
    "closing in": lambda random, u: (1 - u) * (-1.0) ** np.arange(len(u)),
    "with gaps": lambda random, u: np.where(random.random(len(u)) < u, np.nan, random.normal(size=len(u))),
}


@settings(max_examples=40)
@given(st.integers(1, 5000), st.integers(16, 600), st.lists(st.floats(0, 1), min_size=1, max_size=4), st.booleans())
def test_the_error_is_a_guarantee(paths, block, levels, are_alike):
    random, levels = np.random.default_rng(paths), np.array(levels)
    values = np.array([shape(random, np.arange(paths) / paths) for shape in SHAPES.values()])
    with pytest.MonkeyPatch.context() as patch:  # a small summary is pruned often
        patch.setattr(quantiles, "_SUMMARY_VALUES", 0)
        patch.setattr(quantiles, "_FEWEST_TO_THIN", 256)
        patch.setattr(quantiles, "_CHUNK_VALUES", 1000)
        found, error = streamed(values, levels, block, are_alike)
    for own, *result in zip(values, found, error, strict=True):
        assert_within_error(own[~np.isnan(own)], levels, *result)
    assert error.max() < 0.1


@pytest.mark.parametrize("shape", ["heavy tails", "an atom", "counts"])
def test_the_error_is_far_below_the_sampling_error_in_the_tails_too(shape):
    paths, levels = 2_000_000, np.array([1e-4, 0.01, 0.5, 0.999])
    values = SHAPES[shape](np.random.default_rng(1), np.empty(paths))
    (found,), (error,) = streamed(values[None], levels, 2**14)
    assert_within_error(values, levels, found, error)
    assert (error <= 0.1 * np.sqrt(levels * (1 - levels) / paths)).all()


@settings(max_examples=30)
@given(st.lists(st.integers(-6, 6), min_size=1), st.sets(st.integers(-4, 4), min_size=2))
def test_values_on_edges_are_counted_as_numpy_counts_them(values, edges):
    values, edges = np.array(values) / 3, np.array(sorted(edges)) / 3
    counts = Histogram.of(np.array([[[*values, np.inf, -np.inf, np.nan]]]), edges).counts[0, 0]
    expected = [(values < edges[0]).sum() + 1, *np.histogram(values, edges)[0], (values > edges[-1]).sum() + 1]
    assert counts.tolist() == expected


def test_memory_does_not_grow_with_the_paths():
    stepper = driven()
    tracemalloc.start()
    stepper.statistics(1, 1, paths=4_000_000, params={"s": 1}, threads=1, **ALL)
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert most < 16e6  # the paths would take 64 MB


def test_a_result_that_cannot_fit_is_refused():
    with pytest.raises(LimitError, match="Save fewer times"):
        duffing().statistics(np.arange(10**5), paths=10, bins=np.arange(10**6))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"bins": [0, 1, 1]}, r"bins\[2\]: 1.0 is not above.*increase"),
        ({"bins": [2, 1]}, r"bins\[1\].*increase"),
        ({"bins": 20}, "bins: 20 .*linspace"),
        ({"bins": "auto"}, "cannot be fitted"),
        ({"bins": [[0, 1], [0, 2]]}, "one list"),
        ({"bins": [0, np.inf]}, r"bins\[1\] is inf.*`above`"),
        ({"quantiles": [0.5, 95]}, r"quantiles\[1\].*for 95%, 0.95"),
        ({"quantiles": -0.1}, "from 0 to 1"),
        ({"quantiles": [np.nan]}, r"quantiles\[0\] is nan"),
        ({"quantiles": [0.5, 0.5]}, "twice"),
        ({"quantiles": []}, "no list of levels"),
        ({"quantiles": True}, "no list of levels"),
        ({"cov": "yes"}, "cov: .*True or False"),
    ],
)
def test_bad_input(given, message):
    with pytest.raises(InputError, match=message):
        duffing().statistics(**RUN, **given)
