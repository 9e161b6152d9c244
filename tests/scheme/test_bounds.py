"""The step near a bound, against known values and against what must hold on every path."""

import ctypes

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import sdesmith
from sdesmith import SDE
from support import assert_mean, model, shell

pytestmark = pytest.mark.filterwarnings("error::sdesmith.AccuracyWarning")
POSITIVE = [0, np.inf]


def assert_near(samples, expected, margin):
    """Within the margin and four standard errors."""
    assert abs(np.mean(samples) - expected) < margin + 4 * np.std(samples) / np.sqrt(len(samples)), np.mean(samples)


def hard_heston(logarithm=False, **bounds):
    return SDE(
        ["S", "v"],
        ["-v/2" if logarithm else 0, "kappa*(theta - v)"],
        [["sqrt(v)" if logarithm else "S*sqrt(v)", 0], [0, "xi*sqrt(v)"]],
        params={"kappa": 0.5, "theta": 0.04, "xi": 1, "rho": -0.9},
        correlation="rho",
        x0=[np.log(100) if logarithm else 100, 0.04],
        bounds={"v": POSITIVE, **bounds},
    )


def network(species, reactions, x0, params=None):
    """The chemical Langevin equation. A reaction is a rate and the change in each species."""
    drift = [" + ".join(f"({change[i]})*({rate})" for rate, change in reactions) for i in range(len(species))]
    diffusion = [[f"({change[i]})*sqrt({rate})" for rate, change in reactions] for i in range(len(species))]
    return SDE(species, drift, diffusion, x0=x0, params=params, bounds=dict.fromkeys(species, POSITIVE))


def enzyme():
    reactions = [("k1*S*E", (-1, -1, 1, 0)), ("k2*C", (1, 1, -1, 0)), ("k3*C", (0, 1, -1, 1))]
    return network(list("SECP"), reactions, [300, 20, 0, 0], {"k1": 1, "k2": 10, "k3": 0.1})


def epidemic():
    return model("sir").replace(
        bounds=dict.fromkeys("SIR", POSITIVE), params={"N": 1e4, "beta": 0.3, "gamma": 0.1}, x0=[9999.9, 0.1, 0]
    )


@pytest.mark.parametrize(
    ("sde", "order", "margins"),
    [
        (hard_heston(), 1.5, (1.0, 0.3)),
        (hard_heston(S=POSITIVE), 2.5, (1.0, 0.3)),
        (hard_heston(logarithm=True), 1.5, (0.05, 0.02)),
    ],
    ids=["price", "bounded price", "logarithm"],
)
def test_the_hard_heston_call(sde, order, margins):
    for dt, margin in zip((1 / 4, 1 / 16), margins, strict=True):
        price, variance = sdesmith.compile(sde, order).solve(10, dt, paths=200_000, seed=1).final.T
        assert_near(np.maximum((price if sde.x0[0] == 100 else np.exp(price)) - 100, 0), 13.0847, margin)
        assert_mean(variance, 0.04)
        assert variance.min() == 0


def test_hestons_european_and_geometric_asian_calls():
    heston = model("heston").to_dict()
    sde = model("heston").replace(
        state=["S", "v", "A"],
        drift=[*heston["drift"], "log(S)"],
        diffusion=[*heston["diffusion"], [0, 0]],
        x0=[100, 0.0175, 0],
    )
    calls = ["exp(-r)*Max(S - 100, 0)", "exp(-r)*Max(exp(A) - 100, 0)"]
    found = sdesmith.compile(sde).statistics(1, 1 / 16, of=calls, paths=2_000_000, seed=1)
    assert (abs(found.mean[-1] - [7.27427, 3.780]) < 0.02 + 4 * found.stderr[-1]).all()
    assert 0.9 < found.fallback < 1


@pytest.mark.parametrize("order", [0.5, 1.5])
def test_an_enzyme_is_neither_made_nor_lost(order):
    S, E, C, P = sdesmith.compile(enzyme(), order).solve(50, 0.001, paths=48, seed=1).final.T
    np.testing.assert_allclose(E + C, 20, 1e-11)
    np.testing.assert_allclose(S + C + P, 300, 1e-11)
    assert_near(P, 96, 1)


def test_an_epidemic_dies_out_and_keeps_its_people():
    S, infected, R = sdesmith.compile(epidemic()).solve(10, 0.1, paths=50_000, seed=1).final.T
    np.testing.assert_allclose(S + infected + R, 1e4, 1e-13)
    assert_near(R, 0.319, 0.005)
    assert_near(infected == 0, 0.891, 0.015)
    assert ((infected == 0) | (infected > 1e-9)).all()


def test_no_path_depends_on_its_neighbours_and_exported_c_agrees(tmp_path):
    stepper, starts = sdesmith.compile(epidemic()), np.random.default_rng(1).choice([0, 0.02, 1, 50], (40, 3))
    together = stepper.solve(2, 0.1, x0=starts, seed=1).final
    for path, start in enumerate(starts):
        assert np.array_equal(stepper.solve(2, 0.1, x0=start, seed=1, first_path=path).final[0], together[path])

    stepper.export(tmp_path, name="m", kind="c")
    shell("cc", "-O1", "-shared", "-fPIC", "m.c", "-o", "m.so", "-lm", cwd=tmp_path)
    library, noise = ctypes.CDLL(tmp_path / "m.so"), stepper.noise(seed=1, paths=40, steps=1)[:, 0]
    expected = stepper.step(starts, 0, 0.1, noise)
    for x, zeta in zip(starts, noise, strict=True):
        library.m_step(ctypes.c_double(0), ctypes.c_double(0.1), library.m_default_params, zeta.ctypes, x.ctypes)
    np.testing.assert_allclose(starts, expected, 1e-10, 1e-12)


def test_the_description_names_the_sums_and_what_each_bound_does():
    S, E, C, P = sp.symbols("S E C P")
    assert sdesmith.compile(enzyme()).conserved == [E + C, S + C + P]
    text = sdesmith.compile(epidemic()).describe()
    for words in ("Conserved  I + R + S", "The noise of S, I vanishes", "A bound of R sticks"):
        assert words in text


@pytest.mark.parametrize(
    ("drift", "noise", "expected"),
    [
        (["k*(b - a)", "k*a - k*b"], [1, -1], "a + b"),
        (["-2*k*a^2 + 2*b", "k*a^2 - b"], [0, 0], "a + 2*b"),
        (["tanh(b - a)", "tanh(a - b)"], ["sqrt(abs(a - b))", "-sqrt(abs(b - a))"], "a + b"),
        (["where(a > b, -a, t)", "where(a > b, a, -t)"], [0, 0], "a + b"),
        (["(b - a)/k", "(a - b)/V"], [0, 0], "k*a + V*b"),
        (["a*b", "a*b"], ["a", "a"], "a - b"),
        (["b - a", "a - b"], [1, 1], None),
        (["b - a", "a - 1.000000000001*b"], [0, 0], None),
    ],
)
def test_conserved_sums_however_they_are_written(drift, noise, expected):
    sde = SDE(["a", "b"], drift, [[entry] for entry in noise], params={"k": 1, "V": 2})
    assert sdesmith.scheme.conserved_sums(sde) == ([sp.sympify(expected)] if expected else [])


@st.composite
def networks(draw):
    """Reactions that turn one or two species into others of the same total mass."""
    masses = [1, 1, 2, draw(st.sampled_from([1, 2, 3]))]
    sides = [(i,) for i in range(4)] + [(i, j) for i in range(4) for j in range(i + 1)]
    balanced = [
        (a, b) for a in sides for b in sides if a != b and sum(masses[i] for i in a) == sum(masses[i] for i in b)
    ]
    reactions = []
    for used, made in draw(st.lists(st.sampled_from(balanced), min_size=2, max_size=4, unique=True)):
        rate = "*".join([str(draw(st.sampled_from([0.3, 1, 2]))), *("ABCD"[i] for i in used)])
        reactions.append((rate, [made.count(i) - used.count(i) for i in range(4)]))
    return reactions, draw(st.sampled_from([0.5, 1.0, 1.5]))


@settings(max_examples=8)
@given(networks())
def test_random_networks_keep_every_sum_and_no_species_is_negative(unoptimised, drawn):
    reactions, order = drawn
    stepper = sdesmith.compile(network(list("ABCD"), reactions, None), order, q=1)
    sums = np.array(sp.Matrix([change for _, change in reactions]).nullspace(), float)[..., 0]
    assert len(stepper.conserved) == len(sums)
    x0 = np.random.default_rng(1).choice([0, 0.01, 0.5, 3], (64, 4))
    for dt in (0.01, 0.5):  # the second is unstable
        x = stepper.solve(np.linspace(0, 2, 5), dt, x0=x0, seed=1, check=False).x
        assert x.min() >= 0
        np.testing.assert_allclose((x - x0[:, None]) @ sums.T, 0, 0, 1e-11)


@pytest.mark.parametrize("order", [0.5, 2.5])
def test_a_bound_that_no_path_nears_changes_no_path(order):
    sde = model("lotka").replace(params={**model("lotka").params, "low": 0, "high": 99})
    bounded = sdesmith.compile(sde.replace(bounds={"x": [0, np.inf], "y": ["low", "high", "stick"]}), order)
    free = sdesmith.compile(sde, order)

    @settings(max_examples=20)
    @given(st.floats(-1e6, -5), st.floats(100, 1e9), st.integers(16, 64), st.integers(0, 2**32))
    def holds(low, high, steps, seed):
        arguments = {"t": 1, "dt": 1 / steps, "paths": 50, "seed": seed, "params": {"low": low, "high": high}}
        found = bounded.solve(**arguments)
        np.testing.assert_allclose(found.x, free.solve(**arguments).x, 1e-12)
        assert found.fallback == 0

    holds()


def test_other_units_give_the_same_paths():
    """Amounts are in units of U, and time in units of T."""
    reactions = [("U*a*b/U^2/T", (-1, 1, 0)), ("b/T", (0, -1, 1))]
    sde = network(list("abc"), reactions, None, {"U": 1, "T": 1})
    stepper = sdesmith.compile(sde.replace(diffusion=sde.diffusion * sp.sqrt(sp.Symbol("U"))), 1.5)
    usual = stepper.solve(1, 1 / 16, x0=[3, 0.5, 0], paths=100, seed=1)

    @given(st.floats(-20, 20), st.floats(-9, 9))
    def holds(amount, time):
        U, T = 10**amount, 10**time
        found = stepper.solve(T, T / 16, x0=[3 * U, 0.5 * U, 0], paths=100, seed=1, params={"U": U, "T": T})
        np.testing.assert_allclose(found.x / U, usual.x, 0, 1e-8)
        assert found.fallback == pytest.approx(usual.fallback, abs=0.002)

    holds()


@pytest.mark.parametrize(
    ("sde", "name", "span"),
    [
        (model("heston"), "xi", (0.05, 1.0)),
        (model("heston"), "rho", (-1, 1)),
        (epidemic().replace(x0=[9990, 3, 7]), "beta", (0.01, 1)),
        (SDE("x", "0.3 - x", "s*sqrt(x*(1 - x))", params={"s": 1}, x0=0.5, bounds={"x": [0, 1]}), "s", (0.1, 2)),
        (SDE("x", "-sin(x)", "s*(1 + x/4)", params={"s": 1}, x0=0.5, bounds={"x": [0, 2]}), "s", (0.1, 1)),
        (SDE("x", "c - x", "sqrt(Max(x, 0))", params={"c": 1}, x0=0.5), "c", (0.1, 3)),
    ],
    ids=["heston", "correlation", "epidemic", "two sides", "reflecting", "root"],
)
def test_a_path_is_continuous_in_the_parameters(sde, name, span):
    """A jump would stay as large however closely its two sides are approached."""
    stepper = sdesmith.compile(sde, 1.5)
    for noise in stepper.noise(seed=1, paths=12, steps=8):
        (low, high), gaps = span, []
        for _ in range(3):
            values, same = np.linspace(low, high, 2001), np.broadcast_to(noise, (2001, *noise.shape))
            final = stepper.solve(1, noise=same, params={name: values}, check=False).final
            steps = abs(np.diff(final, axis=0)).max(axis=1)
            low, high = values[steps.argmax() :][:2]
            gaps.append(steps.max())
        assert gaps[-1] < 1e-2 * gaps[0] + 1e-9


def test_reflecting_bounds_keep_a_sum():
    sde = SDE(["a", "b"], ["b - a", "a - b"], [[1], [-1]], x0=[0.5, 0.5], bounds={"a": [0, 1], "b": [0, 1]})
    a, b = sdesmith.compile(sde).solve(5, 0.01, paths=20_000, seed=1).final.T
    np.testing.assert_allclose(a + b, 1, 1e-13)
    assert_near((a - 0.5) ** 2, stats.truncnorm(-1, 1, scale=0.5).var(), 0.0005)


def test_a_step_wider_than_the_range_is_reflected_again_and_again():
    x = sdesmith.compile(SDE("x", 0, 1, x0=0, bounds={"x": [0, 0.01]})).solve(1, 0.01, paths=20_000, seed=1).final
    assert stats.kstest(x[:, 0], stats.uniform(0, 0.01).cdf).pvalue > 0.001


def test_a_noise_that_vanishes_through_a_function_absorbs_on_both_sides():
    stepper = sdesmith.compile(SDE("x", 0, "0.3*sqrt(sin(x))", x0=1, bounds={"x": [0, "pi"]}))
    x = stepper.solve(400, 0.1, paths=5000, seed=1).final
    assert_mean(x == np.pi, 1 / np.pi)
    assert_mean(x == 0, 1 - 1 / np.pi)
    assert stepper.solve(1, 0.1, x0=5e-324, paths=1000, seed=1).final.max() < 1e-300


def test_a_sticking_bound_adds_nothing_to_the_mean():
    sde = SDE("x", 0, 1, x0=0.5, bounds={"x": [0, np.inf, "stick"]})
    x = sdesmith.compile(sde).solve(1, 0.001, paths=50_000, seed=1).final[:, 0]
    assert_mean(x, 0.5)
    assert_near(x == 0, 2 * stats.norm.cdf(-0.5), 0.005)  # Brownian motion, absorbed


def test_a_drift_that_presses_on_a_bound_stops_only_its_own_flux():
    """A pump empties a at t = 0.5, while b leaks into c."""
    sde = SDE(["a", "b", "c", "alone"], [-1, "1 - b", "b", -1], [[0]] * 4, x0=[0.5, 0, 0, 0.123])
    sde = sde.replace(bounds={"a": POSITIVE, "alone": POSITIVE}, drift=[-1, "1 - b", "b", "-1 - alone^2"])
    b = -np.expm1(-0.5) * np.exp(-0.5)
    np.testing.assert_allclose(sdesmith.compile(sde).solve(1, 0.003).final[0], [0, b, 0.5 - b, 0], 0.005, 0)


@pytest.mark.parametrize("order", [0.5, 1.5])
@pytest.mark.parametrize("noise", ["x", "x^p"])
def test_no_path_is_trapped_on_a_bound_that_none_reaches(order, noise):
    sde = SDE("x", "x*(1 - x)", noise, params={"p": 1}, x0=0.5, bounds={"x": POSITIVE})
    x = sdesmith.compile(sde, order).solve(100, 0.1, paths=20_000, seed=1).final
    assert x.min() > 0
    assert_near(x, 0.5, 0.06 if order == 0.5 else 0.01)  # the stationary law is exponential


@pytest.mark.parametrize("order", [0.5, 1.5, 2.5])
def test_a_pole_on_a_bound_throws_no_path_out(order):
    """Bessel processes, whose mean square grows by their dimension."""
    stepper = sdesmith.compile(SDE("x", "(n - 1)/(2*x)", 1, params={"n": 2}, x0=0.5, bounds={"x": POSITIVE}), order)
    for dimension in (2, 3):
        x = stepper.solve(1, 0.01, paths=100_000, seed=1, params={"n": dimension}).final
        assert_near(x**2, 0.25 + dimension, 0.02)
        assert x.max() < 7


def test_the_altered_normal_keeps_its_mean_and_its_room(tmp_path):
    source = '#include "sds_kick.h"\nvoid kicks(int n, double *z, double below, double above) {\n'
    source += "for (int i = 0; i < n; i++) z[i] = sds_scalar_kick(z[i], below, above); }\n"
    (tmp_path / "kick.c").write_text(sdesmith.engine.self_contained(source))
    shell("cc", "-O1", "-shared", "-fPIC", "kick.c", "-o", "kick.so", "-lm", cwd=tmp_path)
    z = np.linspace(-12, 12, 200_001)
    weights = stats.norm.pdf(z) / stats.norm.pdf(z).sum()

    @given(st.floats(-4, 1.5), st.floats(-4, 3) | st.just(np.inf), st.booleans())
    def holds(a, b, is_mirrored):
        below, above = (10**a, 10**b)[:: -1 if is_mirrored else 1]
        kick = z.copy()
        ctypes.CDLL(tmp_path / "kick.so").kicks(len(z), kick.ctypes, ctypes.c_double(below), ctypes.c_double(above))
        assert abs(weights @ kick) < 1e-6 * min(below, above, 1)
        assert -below * (1 + 1e-14) <= kick.min() <= kick.max() <= above * (1 + 1e-14)
        assert (np.diff(kick) >= -1e-12).all()
        if b == np.inf and a > -1:
            assert weights @ kick**2 == pytest.approx(1, abs=0.003)

    holds()
