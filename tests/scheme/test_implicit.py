"""The implicit schemes away from bounds: their rule, their order, and Newton's method."""

import pickle
import re

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import sdesmith
from sdesmith import SDE
from sdesmith.codegen import cython_sources, derive
from sdesmith.scheme import Options

pytestmark = [pytest.mark.usefixtures("unoptimised"), pytest.mark.filterwarnings("ignore::sdesmith.PathWarning")]
both = pytest.mark.parametrize("scheme", ["implicit", "trapezoid"])
GAMMA = 1 - 0.5**0.5


def plain_step(sde, scheme, order, q):
    """The rule as the manual has it, on dense NumPy matrices."""
    x, t = sp.Matrix([sde.symbols[name] for name in sde.state]), sde.symbols[sde.time]
    a, B = sp.Matrix(sde.drift_entries), sp.Matrix(sde.diffusion_rows)
    along = [[B[:, k].jacobian(x) * B[:, j] for k in range(sde.m)] for j in range(sde.m)]
    if sde.calculus == "stratonovich":
        a += sum((along[j][j] for j in range(sde.m)), sp.zeros(sde.n, 1)) / 2
    drift, jacobian, diffusion = (sp.lambdify([t, x], f) for f in (list(a), a.jacobian(x), B))
    curvature = sp.lambdify([t, x], [[list(term) for term in row] for row in along])
    reads = np.array([[[B[i, k].has(state) for state in x] for i in range(sde.n)] for k in range(sde.m)])

    def solved(time, right, h, y):
        for _ in range(30):
            y = y + np.linalg.solve(np.eye(sde.n) - h * jacobian(time, y), right - y + h * np.array(drift(time, y)))
        return y

    def step(x, t, dt, zeta):
        noise = diffusion(t, x) @ zeta[:, 0] * dt**0.5
        if order == 1:
            area = sum(np.outer(zeta[:, i - 1], zeta[:, i]) / np.sqrt(4 * i * i - 1) for i in range(1, q + 1))
            double = dt / 2 * (np.outer(zeta[:, 0], zeta[:, 0]) - np.eye(sde.m) + area - area.T)
            with np.errstate(all="ignore"):
                rates = np.fmin(-jacobian(t, x) @ diffusion(t, x) / diffusion(t, x), -np.diag(jacobian(t, x))[:, None])
            kept = np.where(diffusion(t, x) != 0, np.clip(2 - 2 * dt * rates, 0, 1), 1)
            shares = np.where(reads[None], kept.T[:, None, None], 1).min(axis=3)
            noise = noise + np.einsum("jk,jki", double, shares * np.array(curvature(t, x), float))
        if scheme == "trapezoid":
            return solved(t + dt, x + noise + dt / 2 * np.array(drift(t, x)), dt / 2, x)
        first = solved(t + GAMMA * dt, x + GAMMA * noise, GAMMA * dt, x)
        right = x + noise + (1 - GAMMA) * dt * np.array(drift(t + GAMMA * dt, first))
        return solved(t + dt, right, GAMMA * dt, first)

    return step


def assert_follows_the_rule(sde, scheme, order, dt=0.05):
    stepper, plain = sdesmith.compile(sde, order, scheme=scheme, q=2), plain_step(sde, scheme, order, 2)
    noise = stepper.noise(seed=1, paths=3, steps=4, modes=3)
    for found, normals in zip(stepper.solve(4 * dt, noise=noise, check=False).final, noise, strict=True):
        x = np.array(sde.x0, float)
        for number, zeta in enumerate(normals):
            x = plain(x, number * dt, dt, zeta)
        np.testing.assert_allclose(found, x, 1e-11, 1e-12)


def without_noise(stepper, x, dt, **params):
    """One step from each row."""
    x = np.array(x, float).reshape(-1, stepper.sde.n)
    return stepper.step(x, 0, dt, np.zeros((len(x), stepper.sde.m, stepper.modes)), params=params)


def ring(n, reaction="-u"):
    u = [f"u{i}" for i in range(n)]
    drift = [f"{n * n}*({u[i - 1]} - 2*{u[i]} + {u[(i + 1) % n]}) + {reaction.replace('u', u[i])}" for i in range(n)]
    return SDE(u, drift, (np.sqrt(n) * np.eye(n)).tolist(), x0=[0] * n)


def van_der_pol():
    sde = SDE(["x", "v"], ["v", "1000*(1 - x^2)*v - x"], [[0], [0.01]], x0=[2, 0])
    return sdesmith.compile(sde, scheme="implicit")


@both
@pytest.mark.parametrize(("order", "calculus"), [(0.5, "ito"), (1.0, "stratonovich")])
def test_the_rule_with_time_a_passive_state_and_noise_that_does_not_commute(scheme, order, calculus):
    drift = ["100*(sin(t) - x) + y", "x*y - 30*y^3 + exp(-t)", "cos(x*t)"]
    diffusion = [["y", "cos(x)"], ["0.3*x", "t*y"], [0, "z"]]
    assert_follows_the_rule(SDE(["x", "y", "z"], drift, diffusion, x0=[1, 0.5, 2], calculus=calculus), scheme, order)


@pytest.mark.parametrize("drift", ["x", "-(1 + t)*x", "t"])
def test_the_rule_for_linear_drifts(drift):
    """The first equals the term G1B1, whose integral it must not join."""
    assert_follows_the_rule(SDE("x", drift, "x", x0=1), "implicit", 1.0)


@settings(max_examples=5)
@given(st.integers(0, 2**32), st.sampled_from([3, 7, 24]), st.sampled_from(["implicit", "trapezoid"]))
def test_the_rule_on_random_sparse_models(seed, n, scheme):
    random = np.random.default_rng(seed)
    forms = ["x{}", "sin(x{})", "tanh(x{}*x{})"][: random.choice([1, 3])]

    def term():
        return f"({random.normal():.3f})*" + random.choice(forms).format(*random.integers(n, size=2))

    drift = [" + ".join([*(term() for _ in range(3)), f"({random.choice([0, -5, -1000])})*x{i}"]) for i in range(n)]
    sde = SDE([f"x{i}" for i in range(n)], drift, [[term(), 0.1] for _ in range(n)], x0=random.normal(size=n))
    assert_follows_the_rule(sde, scheme, 0.5)


@both
@pytest.mark.parametrize("order", [0.5, 1.0])
def test_the_order_against_an_exact_solution(scheme, order):
    sde = SDE("x", "x/8 + sqrt(1 + x^2)/2", "sqrt(1 + x^2)/2", x0=0)
    stepper = sdesmith.compile(sde, order, scheme=scheme)
    study = sdesmith.convergence(stepper, 1, [32, 64, 128, 256], paths=1000, seed=1, exact=["sinh(W1/2 + t/2)"])
    assert abs(study.order - order) < 0.1


@pytest.mark.parametrize(("scheme", "variance"), [("trapezoid", 1), ("implicit", 0.0219)])
def test_the_variance_of_a_stiff_process(scheme, variance):
    stepper = sdesmith.compile(SDE("x", "-1e4*x", "sqrt(20000)", x0=0), scheme=scheme)
    assert stepper.solve(2, 0.01, paths=4000, seed=1, check=False).final.var() == pytest.approx(variance, rel=0.07)


@both
def test_the_variance_of_a_stiff_ring(scheme):
    final = sdesmith.compile(ring(256), scheme=scheme).solve(1, 0.01, paths=64, seed=1, check=False).final
    # The mean over the ring is the slowest mode, and has most of the variance and of the sampling error.
    slowest = (1 - np.exp(-2)) / 2
    assert slowest + final.var(axis=1).mean() == pytest.approx(0.473, rel=0.05)
    assert (final.mean(axis=1) ** 2).mean() == pytest.approx(slowest, rel=0.5)


@pytest.mark.parametrize("bounded", [False, True])
def test_work_and_code_grow_linearly_on_a_ring(bounded):
    sizes = []
    for n in (16, 64) if bounded else (32, 320):
        sde = ring(n, "u - u^3")
        derivation = derive(
            sde.replace(bounds=dict.fromkeys(sde.state, (-2, 2))) if bounded else sde, Options.checked(None, "implicit")
        )
        sizes.append(
            np.array([derivation.program.counts["operations"], len(cython_sources(derivation)["stepper.pyx"])]) / n
        )
    assert (sizes[1] < 1.15 * sizes[0]).all()


@both
@pytest.mark.parametrize("width", [0.1, 1e-5])
def test_a_pulse_in_time(scheme, width):
    sde = SDE("x", "(Heaviside(t - a) - Heaviside(t - a - w))/w - x", 0, params={"a": 0.3, "w": 0.1}, x0=0)
    for start in (0.3, 0.333):
        found = sdesmith.compile(sde, scheme=scheme).solve(1, 0.1, params={"a": start, "w": width}).final.item()
        assert found == pytest.approx(np.exp(start - 1) * np.expm1(width) / width, abs=3e-4)


@both
def test_what_wraps_or_ends_in_time_is_integrated_exactly(scheme):
    drift = [
        "mod(t, 0.25)",
        "floor(4*t)",
        "atan(tan(2*pi*t + pi/2))*floor(2*t) + sign(t - 0.5)",
        "where(t < 0.5, sqrt(0.5 - t), 0)",
    ]
    final = sdesmith.compile(SDE(list("abcd"), drift, [[0]] * 4, x0=[0] * 4), scheme=scheme).solve(1, 0.0125).final[0]
    np.testing.assert_allclose(final[:3], [0.125, 1.5, 0], atol=1e-7)
    assert final[3] == pytest.approx(2 / 3 * 0.5**1.5, abs=1e-3)


@pytest.mark.parametrize("unit", [1, 1e-12, 1e12])
def test_robertsons_reactions_in_any_unit(unit):
    rates = {"one": "0.04*a", "two": "1e4*b*c/unit", "three": "3e7*b^2/unit"}
    sde = SDE(list("abc"), ["two - one", "one - two - three", "three"], [[0]] * 3, define=rates, params={"unit": 1})
    solution = sdesmith.compile(sde, scheme="implicit").solve(
        40, 0.1, x0=[unit, 0, 0], params={"unit": unit}, check=False
    )

    def slopes(_, y):
        one, two, three = 0.04 * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return two - one, one - two - three, three

    exact = solve_ivp(slopes, (0, 40), [1, 0, 0], "Radau", rtol=1e-9, atol=1e-14).y[:, -1]
    np.testing.assert_allclose(solution.final[0] / unit, exact, 1e-5)
    assert solution.final.sum() == pytest.approx(unit, rel=1e-13, abs=0)


def test_rounding_that_stalls_the_updates_is_no_failure():
    drift = ["1e12*(b - a)", "1e12*(a - b) - b^2", "1e6*(1 - exp(c))"]
    stepper = sdesmith.compile(SDE(list("abc"), drift, [[0]] * 3, x0=[1, 1, 1e-20]), scheme="implicit")
    a, b, c = stepper.solve(2, 0.01, check=False).final[0]
    assert a == pytest.approx(0.5, rel=1e-5) and b == pytest.approx(a) and abs(c) < 1e-15


@both
def test_sums_that_overlap_hold_to_rounding_however_stiff_the_drift(scheme):
    drift = ["K*C - 0.7*K*S*E", "(K + 0.3)*C - 0.7*K*S*E", "0.7*K*S*E - (K + 0.3)*C", "0.3*C"]
    sde = SDE(list("SECP"), drift, [[0]] * 4, params={"K": 1}, x0=[1, 1, 0.7, 0])
    final = sdesmith.compile(sde, scheme=scheme).solve(2, 0.1, params={"K": [1, 1e6, 1e11]}, check=False).final
    np.testing.assert_allclose(final @ [[0, 1], [1, 0], [1, 1], [0, 1]], 1.7, 2e-14)
    np.testing.assert_allclose(final[2], final[1], 1e-3)


def test_a_sum_whose_amounts_are_found_from_a_fast_and_a_slow_rate():
    drift = ["K*b - 0.7*K*a", "0.7*K*a - K*b - 0.3*b", "0.3*b/V"]
    sde = SDE(list("abc"), drift, [[0]] * 3, params={"K": 1, "V": 3}, x0=[1, 0, 0])
    final = sdesmith.compile(sde, scheme="implicit").solve(10, 0.1, params={"K": [0, 1, 1e12]}, check=False).final
    np.testing.assert_allclose(final @ [1, 1, 3], 1, 2e-14)


def test_a_path_has_the_same_bits_beside_any_others():
    starts = np.array([[2, 0], [1.01, -0.5], [np.nan, 0], [0, 3], [30, 1], [-1.5, 1e-3], [0, 0], [2, 9], [1.2, 0]])
    together = without_noise(van_der_pol(), starts, 0.5)
    assert 3 < np.isfinite(together).all(axis=1).sum() < 8
    for start, found in zip(starts, together, strict=True):
        np.testing.assert_array_equal(without_noise(van_der_pol(), [start, starts[0]], 0.5)[0], found)


@pytest.mark.parametrize(
    ("drift", "x"),
    [
        (["x^2"], [2]),
        (["x - x^3"], [0.1]),
        (["x + 0.1*y", "y + 0.1*x"], [1, 1]),  # two unstable modes, and so a positive determinant
        (["x + 0.1*y", "y - 0.1*x"], [1, 1]),
    ],
)
def test_a_step_too_long_for_an_unstable_mode_fails(drift, x):
    stepper = sdesmith.compile(SDE(["x", "y"][: len(x)], drift, [[0]] * len(x)), scheme="implicit")
    assert np.isnan(without_noise(stepper, x, 10)).all()
    assert np.isfinite(without_noise(stepper, x, 0.1)).all()


def test_a_stable_matrix_with_a_negative_pivot_does_not():
    sde = SDE(["x", "y"], ["1e4*x - 3e4*y", "3e4*x - 2e4*y"], [[1], [0]], x0=[1, 1])
    assert_follows_the_rule(sde, "implicit", 0.5)


@pytest.mark.parametrize(
    ("drift", "plain", "starts", "lowest"),
    [
        ("1e4*(1 - sqrt(x))", lambda x: 1e4 * (1 - np.sqrt(x)), [0, 1e-300, 3], 0),
        ("600 - 1e3*x/(0.01 + x)", lambda x: 600 - 1e3 * x / (0.01 + x), [0, 1, 3], -0.0099999),
        ("1/x - 300", lambda x: 1 / x - 300, [1e-3, 0.1, 2], 1e-12),
        ("1 - 1e3*Max(x, 0) - abs(x)", lambda x: 1 - 1e3 * max(x, 0) - abs(x), [-1e-3, 0, 2], -50),
    ],
)
def test_newtons_method_finds_the_root_on_this_side_of_a_pole_or_a_kink(drift, plain, starts, lowest):
    def solved(right):
        return brentq(lambda y: y - right - GAMMA * 0.01 * plain(y), lowest, 100, xtol=1e-300, rtol=1e-15)

    wanted = [solved(x + (1 - GAMMA) / GAMMA * (solved(x) - x)) for x in starts]
    found = without_noise(sdesmith.compile(SDE("x", drift, 0), scheme="implicit"), starts, 0.01)
    np.testing.assert_allclose(found[:, 0], wanted, 1e-11)


@both
def test_drifts_for_which_a_stage_has_no_root_or_an_infinite_slope(scheme):
    """A block that dry friction stops, a tank that runs empty, and growth from next to nothing."""
    drift = ["v", "0.5 - sign(v)", "-sqrt(Max(h, 0))", "sqrt(g)"]
    stepper = sdesmith.compile(SDE(["x", "v", "h", "g"], drift, [[0]] * 4, x0=[0, 1, 1, 1e-30]), scheme=scheme)
    x = np.array(stepper.sde.x0, float)
    for _ in range(400):  # by single steps, which nothing halves
        x = without_noise(stepper, x, 0.01)
    np.testing.assert_allclose(x[0], [1, 0, 0, 4], rtol=0.02, atol=0.015)


def test_the_options_and_what_is_said_of_them():
    stepper = van_der_pol()
    assert (stepper.order, stepper.asymptotic_order, stepper.kernel.manifest["implicit"]) == (1, 1, True)
    assert Options.checked(None).order == 1.5
    assert "implicit, order 1.0" in repr(pickle.loads(pickle.dumps(stepper)))
    assert re.search(r"L-stable.*damps", stepper.describe(), re.DOTALL) and "Taylor" not in stepper.source
    assert list(sdesmith.terms(stepper.sde, scheme="trapezoid")) == ["B1", "a"]
    assert sdesmith.choose_q(stepper.sde, dt=0.1, scheme="implicit") == {"00": 0}
    with pytest.raises(
        sdesmith.InputError, match=r"order: the scheme 'trapezoid' has .* not 1\.5.*Leave the order out"
    ):
        sdesmith.compile(stepper.sde, 1.5, scheme="trapezoid")


def test_a_linear_system_that_is_too_large_is_refused():
    names = [f"u{i}" for i in range(200)]
    sde = SDE(names, [f"total - 300*{u}" for u in names], [[1]] * 200, define={"total": " + ".join(names)})
    with pytest.raises(sdesmith.LimitError, match=r"linear system.*Taylor scheme"):
        sdesmith.compile(sde, scheme="implicit")
