"""The engine's quick routes give the bits, and the refusals, of its general one."""

import gc
import sys
import tracemalloc

import numpy as np
import pytest
import sympy as sp
from hypothesis import assume, given
from hypothesis import strategies as st

import sdesmith
from sdesmith import InputError
from support import driven, duffing, exploding, rich

GRIDS = {
    "even": np.linspace(0.3, 1.7, 701),
    "summed": np.cumsum(np.full(600, 0.003)),
    "uneven": np.cumsum(np.random.default_rng(1).uniform(0.001, 0.004, 600)),
    "six lengths": np.cumsum(np.tile(np.arange(1, 7) / 1024, 100)),
    "with repeats and gaps": np.cumsum(np.random.default_rng(2).choice([0, 0.002, 0.002, 0.002, 0.011], 600)),
}


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("make", [duffing, rich])
@pytest.mark.parametrize("first_path", [0, 1, 2, 3])
def test_one_path_saved_at_every_step_is_that_path_among_others(make, grid, first_path):
    name, arguments = next(iter(make().sde.params)), {"t": GRIDS[grid], "dt": 0.005, "seed": 4}
    values = np.linspace(1, 2, 4)
    many = make().solve(**arguments, params={name: values})
    for value in (values[first_path], values[first_path : first_path + 1]):
        one = make().solve(**arguments, params={name: value}, first_path=first_path)
        assert np.array_equal(one.x[0], many.x[first_path])
        assert one.stop_time[0] == many.stop_time[first_path]


def test_one_saved_path_fails_where_it_does_among_others():
    with pytest.warns(sdesmith.PathWarning) as caught:
        one, many = (exploding().solve(np.linspace(0, 1, 1001), paths=paths, seed=1) for paths in (1, 3))
    assert np.array_equal(one.x[0], many.x[0], equal_nan=True)
    assert 480 < np.isnan(one.x[0, :, 1]).sum() < 500
    assert len({str(warning.message).split("the first at")[1] for warning in caught}) == 1


@given(
    st.sampled_from([0.0, 0.1, -3.7, 1e5, 1.7e9]),
    st.integers(1, 120),
    st.sampled_from([1e-6, 1e-3, 0.01, 1 / 3]),
    st.sampled_from([0, 1e-16, -1e-16, 1e-12, -1e-12, 1e-9, 1e-6, 0.5]),
)
def test_advance_takes_the_steps_of_solve_or_refuses_as_it_does(start, count, dt, excess):
    def steps(go):
        try:
            return go().steps
        except sdesmith.LimitError as error:
            return str(error)

    end, run = start + (count + excess) * dt, driven().start(start)
    assume(end - start > 1e-14 * abs(start))  # solve refuses a run of no steps
    assert steps(lambda: (run.advance(end, dt), run)[1]) == steps(lambda: driven().solve([start, end], dt))


def test_advance_refuses_steps_below_the_rounding_of_time():
    with pytest.raises(sdesmith.LimitError, match="too small"):
        driven().start(1.7e9).advance(1.7e9 + 1e-4, 1e-6)


@pytest.mark.parametrize("paths", [1, 7, 100, 1000])
@pytest.mark.parametrize(
    "form",
    [np.array, list, lambda row: np.c_[row, row][:, 0], lambda row: row.astype(">f8"), lambda row: np.ma.array(row)],
    ids=["array", "list", "strided", "swapped", "masked"],
)
def test_an_array_parameter_in_advance_is_a_hold_in_solve(paths, form):
    values, times = np.random.default_rng(0).uniform(1, 2, (4, paths)), [0, 0.1, 0.2, 0.3, 0.4, 0.5]
    run = rich().start(paths=paths, seed=2, params={"k": values[0]})
    for time, row in zip(times[1:], [None, *values[1:], None], strict=True):
        run.advance(time, 0.03, params=None if row is None else {"k": form(row)})
    solution = rich().solve(times, 0.03, seed=2, params={"k": sdesmith.Hold(times[:4], values)})
    assert np.array_equal(run.x, solution.final)
    assert np.array_equal(run.stop_time, solution.stop_time)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"k": np.array([1, np.nan, 1])}, r"params\['k'\]\[1\] is nan"),
        ({"k": np.ones(4)}, "4 paths"),
        ({"k": np.ones((3, 1))}, "shape"),
        ({"k": np.ma.array(np.ones(3), mask=[0, 1, 0])}, "masked"),
        ({"k": np.inf}, "finite"),
        ({"k": 10**400}, "not a real number"),
        ({"k": "1"}, "not a real number"),
        ({"kk": 1.0}, "Did you mean 'k'"),
        ({"rho": np.array([0, 2.0, 0])}, "correlation"),
        ({"rho": 2.0}, "correlation"),
        ([("k", 1.0)], "not a mapping"),
    ],
)
def test_what_the_quick_route_declines_is_explained(params, message):
    run = rich().start(paths=3, seed=1)
    with pytest.raises(InputError, match=message):
        run.advance(0.1, params=params)
    assert np.array_equal(run.advance(0.1, params={sp.Symbol("k"): 1.5}), rich().solve([0, 0.1], paths=3, seed=1).final)


def test_bounds_that_differ_between_paths_are_checked_in_every_advance():
    sde = sdesmith.SDE("x", 0, 1, params={"top": 1}, bounds={"x": [0, "top"]}, x0=0.5)
    run = sdesmith.compile(sde, 0.5).start(params={"top": np.array([1.0, 2.0])})
    run.x[:] = [[0.5], [1.5]]
    run.advance(0.01)
    run.x[:] = [[1.5], [0.5]]
    with pytest.raises(InputError, match="outside its bounds"):
        run.advance(0.02)


def test_a_masked_state_is_refused():
    masked, run = np.ma.array([1.0, 0.0], mask=[1, 0]), duffing().start()
    with pytest.raises(InputError, match="masked"):
        duffing().step(masked, 0.0, 0.1, np.zeros((1, 5)))
    run.x = masked[None]
    with pytest.raises(InputError, match="masked"):
        run.advance(0.1)


def test_the_binding_keeps_nothing_that_it_is_given():
    stepper, gains, bad = rich(), np.ones(3), np.full(3, np.nan)
    run, hold, zeta = stepper.start(paths=3), sdesmith.Hold([0], [1]), np.zeros((2, stepper.modes))

    def calls(count):
        for _ in range(count):
            run.advance(run.t + 1e-4, params={"k": gains, "level": 5})
            stepper.solve(0.1, 0.1, params={"k": hold}), stepper.step(run.x[0], 0.0, 0.1, zeta)
            with pytest.raises(InputError):
                run.advance(9, params={"level": 5, "k": bad})

    calls(20)
    counts = [sys.getrefcount(each) for each in (gains, bad, hold, hold.values, zeta)]
    tracemalloc.start()
    calls(1500)
    gc.collect()
    # Python's attribute cache holds up to 50 kB of names that NumPy makes.
    (getattr(sys, "_clear_internal_caches", None) or sys._clear_type_cache)()
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert kept < 10_000
    assert counts == [sys.getrefcount(each) for each in (gains, bad, hold, hold.values, zeta)]
