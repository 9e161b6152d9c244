"""Implicit steps near bounds and roots, and in exported C."""

import numpy as np
import pytest

import sdesmith
from sdesmith import SDE
from support import assert_mean, rich_model, shell

pytestmark = pytest.mark.usefixtures("unoptimised")
both = pytest.mark.parametrize("scheme", ["implicit", "trapezoid"])
POSITIVE = [0, "inf"]


def network(names, reactions, x0, volume=1):
    drift = [" + ".join(f"({change[i]})*{rate}" for rate, change in reactions.items()) for i in range(len(names))]
    rows = [[f"({change[i]})*sqrt({rate}/{volume})" for rate, change in reactions.items()] for i in range(len(names))]
    return SDE(list(names), drift, rows, bounds=dict.fromkeys(names, POSITIVE), x0=x0)


def solved(sde, t, dt, scheme="implicit", paths=1, **more):
    return sdesmith.compile(sde, scheme=scheme).solve(t, dt, paths=paths, seed=1, check=False, **more)


@pytest.mark.parametrize("dt", [1, 0.1])
def test_michaelis_and_menten_at_steps_that_no_explicit_scheme_takes(dt):
    reactions = {"S*E": (-1, -1, 1, 0), "10*C": (1, 1, -1, 0), "0.1*C": (0, 1, -1, 1)}
    final = solved(network("SECP", reactions, [300, 20, 0, 0]), 50, dt, paths=200).final
    np.testing.assert_allclose(final @ [[0, 1], [1, 0], [1, 1], [0, 1]], [[20, 300]] * 200, 1e-13)
    assert final.min() >= 0 and final[:, 3].mean() == pytest.approx(96, abs=2.5)
    assert final[:, 3].std() == pytest.approx(96**0.5, rel=0.15)  # the product comes at a nearly constant rate


def test_an_epidemic_dies_out():
    sde = network("SIR", {"0.3*S*I/10000": (-1, 1, 0), "0.1*I": (0, -1, 1)}, [9999.9, 0.1, 0])
    final = solved(sde, 10, 0.1, "trapezoid", paths=3000).final
    assert (final[:, 1] == 0).mean() == pytest.approx(0.891, abs=0.03)
    assert_mean(final[:, 2], 0.319)
    np.testing.assert_allclose(final.sum(axis=1), 10000, 1e-13)


def test_a_fast_exchange_adds_nothing_to_a_population_that_dies_out():
    sde = network("ABD", {"1e3*A": (-1, 1, 0), "1e3*B": (1, -1, 0), "A": (-1, 0, 1)}, [0.5, 0.5, 0])
    final = solved(sde, 4, 0.1, paths=3000).final
    assert final.min() >= 0
    assert_mean(final[:, :2].sum(axis=1), np.exp(-2))


@pytest.mark.parametrize(("t", "dt", "a", "b"), [(40, 0.5, 0.71583, 9.186e-6), (1e4, 50, 0.10730, 4.800e-7)])
def test_robertsons_reactions_with_noise_from_zeros(t, dt, a, b):
    reactions = {"0.04*a": (-1, 1, 0), "1e4*b*c": (1, -1, 0), "3e7*b^2": (0, -1, 1)}
    final = solved(network("abc", reactions, [1, 0, 0], volume=1e6), t, dt, paths=50).final
    np.testing.assert_allclose(final.mean(axis=0)[:2], [a, b], 0.01)
    np.testing.assert_allclose(final.sum(axis=1), 1, 1e-13)
    assert 1e-4 < final[:, 0].std() < 5e-4  # below that of a million molecules that react independently


def test_the_call_in_a_hard_heston_model():
    sde = SDE(
        ["s", "v"],
        ["-v/2", "0.5*(0.04 - v)"],
        [["sqrt(v)", 0], [0, "sqrt(v)"]],
        correlation=[[1, -0.9], [-0.9, 1]],
        bounds={"v": POSITIVE},
        x0=[np.log(100), 0.04],
    )
    assert_mean(np.maximum(np.exp(solved(sde, 10, 1 / 8, paths=10000).final[:, 0]) - 100, 0), 13.0847)


@both
def test_a_stiff_square_root_process(scheme):
    sde = SDE("x", "1e4*(1 - x)", "sqrt(2e4*variance*x)", params={"variance": 0.01}, bounds={"x": POSITIVE}, x0=1)
    far, near = (solved(sde, 1, 0.01, scheme, 3000, params={"variance": variance}) for variance in (0.01, 10))
    assert far.fallback < 1e-3 and near.fallback > 0.9 and near.final.min() >= 0
    assert_mean(far.final, 1)
    assert_mean(near.final, 1)
    if scheme == "trapezoid":
        assert far.final.var() == pytest.approx(0.01, rel=0.1)


@both
def test_a_stiff_reflected_process(scheme):
    sde = SDE("x", "1e4*(level - x)", "sqrt(200)", params={"level": 1}, bounds={"x": POSITIVE}, x0=1)
    free, pressed, on_it = (solved(sde, 2, 0.01, scheme, 1000, params={"level": level}) for level in (1, -1, 0))
    assert_mean(free.final, 1)
    assert free.fallback == 0 and pressed.final.max() < 0.05
    assert on_it.fallback > 0.4 and on_it.final.min() >= 0 and on_it.final.max() < 0.5


@pytest.mark.filterwarnings("error:.*are damped:sdesmith.AccuracyWarning")
def test_the_trapezoid_rule_says_when_a_bound_damps_fast_fluctuations():
    sde = SDE("x", "1e4*(1 - x)", "sqrt(2e4*variance*x)", params={"variance": 0.01}, bounds={"x": POSITIVE}, x0=1)
    stepper = sdesmith.compile(sde, scheme="trapezoid")
    stepper.solve(2, 0.01, paths=200, seed=1)
    for variance in (0.1, 1):
        with pytest.warns(sdesmith.AccuracyWarning, match="of x are damped.*near a bound"):
            stepper.solve(2, 0.01, paths=200, seed=1, params={"variance": variance})


def test_a_drift_that_presses_on_a_bound_moves_nothing_else():
    sde = SDE(["x", "y"], ["-1e4*(x + 1)", "x"], [[0], [0]], bounds={"x": POSITIVE}, x0=[0, 0])
    assert solved(sde, 1, 0.1).final.tolist() == [[0, 0]]


@both
def test_an_overshoot_creates_no_matter(scheme):
    """No sum is conserved, since b decays, if too slowly to show."""
    drift, bounds = ["-1e4*a^p", "1e4*a^p - 1e-12*b"], dict.fromkeys("ab", POSITIVE)
    sde = SDE(["a", "b"], drift, [[0], [0]], params={"p": 1}, bounds=bounds, x0=[1, 0])
    solution = solved(sde, 0.03, 0.01, scheme, 5, params={"p": [0.5, 1, 2, 3, 5]})
    np.testing.assert_allclose(solution.final.sum(axis=1), 1, 1e-9)
    assert solution.fallback > 0.3 and solution.final.min() >= 0 and solution.final[:2, 0].max() < 1e-9


def test_the_replacement_is_of_second_order_in_the_drift_and_continuous():
    """The state r lies on the zero of its root, so that every step of x is replaced."""
    drift, bounds = ["0", "r - x^2 + cos(t)*x", "level - v"], {"r": POSITIVE, "v": POSITIVE}
    rows = [["sqrt(r)", 0], [0, 0], [0, "sqrt(v)"]]
    sde = SDE(["r", "x", "v"], drift, rows, params={"level": 1}, bounds=bounds, x0=[0, 1, 0.3])
    coarse, middle, fine = (solved(sde, 1, dt) for dt in (0.04, 0.02, 0.01))
    assert fine.fallback == 1
    assert (coarse["x"] - middle["x"])[0, -1] / (middle["x"] - fine["x"])[0, -1] == pytest.approx(4, rel=0.1)

    stepper, starts = sdesmith.compile(sde, scheme="implicit"), np.zeros((4000, 3))
    starts[:, 2] = np.linspace(0.01, 2, 4000)
    ends = stepper.step(starts, 0, 0.1, np.full((4000, 2, stepper.modes), -2.0))[:, 2]
    assert abs(np.diff(ends)).max() < 3 * (starts[1, 2] - starts[0, 2])


def test_a_drift_with_a_pole_on_the_bound():
    final = solved(SDE("x", "1/x", 1, bounds={"x": POSITIVE}, x0=0.1), 1, 0.02, paths=3000).final
    assert final.min() > 0
    assert_mean(final**2, 3.01)


PROGRAM = r"""
#include <math.h>
#include <stdio.h>
#include "model.h"
int main(void) {
    static char workspace[MODEL_WORKSPACE];
    double many[9][MODEL_N], stop_time[9], zeta[MODEL_M * MODEL_MODES], x[MODEL_N];
    for (int path = 0; path < 9; path++) {
        stop_time[path] = INFINITY;
        for (int i = 0; i < MODEL_N; i++) many[path][i] = 0.05;
    }
    if (model_advance(0, 1, 16, model_default_params, 1, 0, 0, 9, many[0], stop_time, workspace)) return 1;
    for (int path = 0; path < 9; path++) {
        for (int i = 0; i < MODEL_N; i++) x[i] = 0.05;
        for (int step = 0; step < 16 && !model_stopped(step / 16.0, model_default_params, x); step++) {
            model_noise(1, path, step, zeta);
            model_step(step / 16.0, 1 / 16.0, model_default_params, zeta, x);
        }
        for (int i = 0; i < MODEL_N; i++) printf("%.17g %.17g\n", x[i], many[path][i]);
    }
    return 0;
}
"""


def dense():
    names = [f"u{i}" for i in range(13)]
    drift = [
        " + ".join(f"{(i * j) % 5 - 2}*{v}" for j, v in enumerate(names)) + f" - 90*{u}" for i, u in enumerate(names)
    ]
    return SDE(names, drift, [[1]] * 13)


@pytest.mark.parametrize("sde", [rich_model(), dense()], ids=["rich", "looped"])
def test_exported_c_agrees(sde, tmp_path):
    sdesmith.compile(sde, scheme="implicit").export(tmp_path, name="model", kind="c")
    (tmp_path / "main.c").write_text(PROGRAM)
    strict = ["-std=c99", "-O0", "-Wall", "-Wextra", "-pedantic", "-Werror"]
    shell("cc", *strict, "main.c", "model.c", "-o", "main", "-lm", cwd=tmp_path)
    wanted = solved(sde, 1, 1 / 16, paths=9, x0=[0.05] * sde.n).final.ravel()
    for found in np.array(shell(tmp_path / "main").split(), float).reshape(-1, 2).T:
        np.testing.assert_allclose(found, wanted, 1e-8, 1e-11)
