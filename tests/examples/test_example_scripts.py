"""Each script is run, and what it prints is compared with values found without sdesmith."""

import re
import runpy
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.integrate import dblquad
from scipy.linalg import expm, solve_discrete_lyapunov
from scipy.special import i0, i1

import sdesmith

EXAMPLES = Path(__file__).parents[2] / "examples"
pytestmark = pytest.mark.filterwarnings("error::sdesmith.AccuracyWarning")


@pytest.fixture
def output_of(monkeypatch, capsys, tmp_path):
    def run(script, *flags):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [script, *flags])
        runpy.run_path(str(EXAMPLES / script), run_name="__main__")
        return capsys.readouterr().out

    return run


def figures(output):
    return {label: float(value) for label, value in re.findall(r"^(.+): (\S+)$", output, re.MULTILINE)}


def markdown_rows(output):
    header, _, *rows = (line.strip("| ").split(" | ") for line in output.splitlines() if line.startswith("|"))
    return [dict(zip(header, row, strict=True)) for row in rows]


def linear_transition(drift, diffusion, duration):
    """The exact transition matrix and noise covariance of dx = drift x dt + diffusion dW, by Van Loan's method."""
    n = len(drift)
    blocks = expm(duration * np.block([[-drift, diffusion @ diffusion.T], [np.zeros((n, n)), drift.T]]))
    transition = blocks[n:, n:].T
    return transition, transition @ blocks[:n, n:]


def test_particle_filter_beats_its_sensor_and_plots(output_of, tmp_path):
    found = figures(output_of("particle_filter.py", "--plot", "filter.png"))
    assert found["RMS error of the filter in x"] < 0.7 * found["RMS error of the sensor in x"]
    assert found["RMS error of the filter in v"] < 0.45
    assert found["share of errors within 2 std"] > 0.9
    assert imread(tmp_path / "filter.png").std() > 0.05


def test_particle_filter_agrees_with_the_kalman_filter():
    particle_filter = runpy.run_path(str(EXAMPLES / "particle_filter.py"))["particle_filter"]
    drift, diffusion, sensor_std = np.array([[0, 1], [-2, -0.5]]), np.array([[0], [0.8]]), 0.3
    stepper = sdesmith.compile(sdesmith.SDE(["x", "v"], ["v", "-2*x - v/2"], [[0], [0.8]]))
    rng = np.random.default_rng(1)
    times = np.cumsum(rng.exponential(0.3, size=30))
    truth = stepper.solve([0, *times], 0.02, x0=[1, 0], seed=1)
    observed = rng.normal(truth["x"][0, 1:], sensor_std)

    run = stepper.start(x0=rng.normal(size=(50_000, 2)), seed=2)
    estimate = particle_filter(run, times, observed, sensor_std=sensor_std, dt=0.02, rng=rng)

    mean, covariance = np.zeros(2), np.eye(2)
    for i, gap in enumerate(np.diff(times, prepend=0)):
        transition, noise = linear_transition(drift, diffusion, gap)
        mean, covariance = transition @ mean, transition @ covariance @ transition.T + noise
        gain = covariance[:, 0] / (covariance[0, 0] + sensor_std**2)
        mean, covariance = mean + gain * (observed[i] - mean[0]), covariance - np.outer(gain, covariance[0])
        std = np.sqrt(covariance.diagonal())
        np.testing.assert_allclose(estimate.mean[i] / std, mean / std, atol=0.06)
        np.testing.assert_allclose(estimate.std[i], std, rtol=0.04)


def test_control_loop_has_the_spread_of_its_linearisation(output_of):
    found = figures(output_of("control_loop.py"))
    assert (found["fallen without control"], found["fallen with control"]) == (1000, 0)

    # The torque is a third state, which is constant within a period and then set from the other two.
    drift = np.array([[0, 1, 0], [9.81, -0.1, 1], [0, 0, 0]])
    transition, noise = linear_transition(drift, np.array([[0], [0.5], [0]]), 0.05)
    closed_loop = transition[:2, :2] - np.outer(transition[:2, 2], [25, 6])
    stationary = solve_discrete_lyapunov(closed_loop, noise[:2, :2])
    assert found["RMS angle with control, in radians"] == pytest.approx(np.sqrt(stationary[0, 0]), rel=0.08)


def mean_crossing_time(sigma):
    def integrand(y, x):
        return np.exp(2 * ((x**4 - y**4) / 4 - (x**2 - y**2) / 2) / sigma**2)

    return 2 / sigma**2 * dblquad(integrand, -1, 1, -5, lambda x: x)[0]


def test_parameter_sweep_finds_the_mean_first_passage_times(output_of):
    sigmas, means, _ = np.loadtxt(output_of("parameter_sweep.py").splitlines(), skiprows=1, unpack=True)
    np.testing.assert_allclose(sigmas, [0.5, 0.6, 0.7, 0.8, 0.9, 1.0])
    # The standard error is 0.7%.
    np.testing.assert_allclose(means, [mean_crossing_time(sigma) for sigma in sigmas], rtol=0.025)


def test_barrier_and_lookback_options_have_their_closed_forms(output_of):
    prices, errors, exact = np.loadtxt(output_of("barrier_and_lookback.py").splitlines()[1:], usecols=(1, 2, 3)).T
    assert list(exact) == [3.3329, 14.2906]
    assert (abs(prices - exact) < 3.5 * errors).all() and (errors < 0.002 * exact).all()


def test_merton_and_bates_have_their_fourier_prices(output_of):
    prices, errors, exact, jumps = np.loadtxt(output_of("merton_and_bates.py").splitlines()[1:], usecols=range(1, 5)).T
    assert exact[0] == 12.7613  # by Merton's series
    assert (abs(prices - exact) < 3.5 * errors).all() and (errors < 0.02).all()
    np.testing.assert_allclose(jumps, 1, atol=0.004)


def test_decisions_have_the_exact_shares_and_times(output_of):
    _, shares, exact_shares, times, exact_times = np.loadtxt(output_of("decision.py").splitlines()[1:]).T
    assert (exact_shares[1], exact_times[1]) == (0.8176, 0.2117)
    np.testing.assert_allclose(shares, exact_shares, atol=0.003)
    np.testing.assert_allclose(times, exact_times, rtol=0.005)


def test_the_neuron_has_siegerts_interval_and_plots(output_of, tmp_path):
    found = figures(output_of("neuron.py", "--plot", "spikes.png"))
    assert found["exact"] == pytest.approx(3.8963 + 0.42, abs=1e-4)
    assert found["mean interval"] == pytest.approx(found["exact"], abs=0.03)
    assert imread(tmp_path / "spikes.png").std() > 0.05


def test_heston_price_on_dask(tmp_path):
    # In a process of its own, since the workers import the main module.
    command = [sys.executable, EXAMPLES / "heston_dask.py", "--paths", "400000"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    found = figures(done.stdout)
    assert found["standard error"] == pytest.approx(0.014, rel=0.1)
    assert found["price"] == pytest.approx(7.2743, abs=3.5 * found["standard error"])


def test_multilevel_finds_the_price_of_an_asian_call(output_of):
    found = figures(output_of("multilevel.py"))
    assert found["error"] <= 2e-5 and found["price"] == pytest.approx(5.76309, abs=6e-5)


def test_enzyme_kinetics_follows_the_master_equation(output_of):
    output = output_of("enzyme_kinetics.py")
    exact, trapezoid, euler = np.loadtxt(output.splitlines()[1:4], usecols=range(2, 6))
    for found, paths in ((trapezoid, 4000), (euler, 1000)):
        assert (abs(found[::2] - exact[::2]) < 4 * exact[1::2] / np.sqrt(paths) + 3e-4 * exact[::2]).all()
    np.testing.assert_allclose(trapezoid[1::2], exact[1::2], rtol=0.045)
    assert figures(output.replace("conserved:", ""))["largest change in those sums"] < 1e-7


def test_the_enzymes_master_equation_is_the_limit_of_the_whole_one(monkeypatch):
    master_equation = runpy.run_path(str(EXAMPLES / "enzyme_kinetics.py"))["master_equation"]
    small = master_equation.__globals__["SDE"].replace(
        x0=[10, 15, 10, 0], params={"k_on": 2e4, "k_off": 3e5, "k_cat": 1}
    )
    monkeypatch.setitem(master_equation.__globals__, "SDE", small)
    monkeypatch.setitem(master_equation.__globals__, "END", 1.0)

    states = [(c, p) for c in range(21) for p in range(26 - c)]
    generator = np.zeros((len(states), len(states)))
    for i, (c, p) in enumerate(states):
        for to, rate in {(c + 1, p): 2e4 * (20 - c) * (25 - c - p), (c - 1, p): 3e5 * c, (c - 1, p + 1): c}.items():
            if rate:
                generator[i, [i, states.index(to)]] += [-rate, rate]
    law, counts = expm(generator)[states.index((10, 0))], np.array(states)
    mean = law @ counts
    std = np.sqrt(law @ (counts - mean) ** 2)
    np.testing.assert_allclose(master_equation(), [mean[0], std[0], mean[1], std[1]], rtol=1e-4)


def test_allen_cahn_samples_the_gibbs_measure(output_of):
    rows = [line.split()[-2:] for line in output_of("allen_cahn.py").splitlines()[1:4]]
    found, exact = np.array(rows, float).T
    np.testing.assert_allclose(found[:2], exact[:2], atol=0.035)  # the standard error is 0.01
    assert found[2] == pytest.approx(exact[2], rel=0.01)
    assert exact[2] == pytest.approx(0.5, rel=0.02)  # nearly the temperature, by equipartition


def test_paper_tables_recompute_the_errors(output_of):
    rows = markdown_rows(output_of("paper_tables.py"))
    assert {row["family"]: Fraction(row["exactly"]) for row in rows} == {
        "(000)": Fraction(3754499729, 192008134890),
        "(100)": Fraction(17261, 2116800),
        "(010)": Fraction(8909, 529200),
        "(001)": Fraction(53513, 2116800),
        "(0000)": Fraction(234761, 10245312),
        "(00000)": Fraction(32131, 4233600),
    }
    assert [row["family"] for row in rows if row["printed"] == row["recomputed"]] == ["(100)"]


def test_noncommuting_orders_keeps_order_one(output_of):
    flags = ["--orders", "1.0", "--schemes", "taylor-ito", "--paths", "500"]
    (row,) = markdown_rows(output_of("noncommuting_orders.py", *flags))
    assert row["q of (00)"] == "1, 2, 4, 8"
    assert 0.8 < float(row["fitted order"]) < 1.4


def test_math_polynomials(output_of):
    engine = EXAMPLES.parent / "generator" / "sdesmith" / "engine"
    header, quantile = (engine / "sds_math.h").read_text(), (engine / "sds_sobol.h").read_text()
    derived = {abs(float(text)) for text in re.findall(r"-?\d\.\d+(?:e-\d+)?", output_of("math_polynomials.py"))}
    polynomials = re.findall(r"(?m)^    (?:vec )?(?:p|odd|even) = .*", header) + re.findall(
        r"c\[20\] = [^;]*", quantile
    )
    used = {float(text) for line in polynomials for text in re.findall(r"\d\.\d+(?:e-\d+)?", line)}
    assert derived == used - {0.5, 2.0}


def test_kuramoto_has_the_synchrony_of_its_mean_field(output_of):
    found = figures(output_of("kuramoto.py"))
    for coupling in (1.5, 2.0, 4.0):
        assert found[f"synchrony at K = {coupling}"] == pytest.approx(found[f"in theory, at K = {coupling}"], abs=0.015)
    r = found["in theory, at K = 2.0"]
    assert r == pytest.approx(i1(4 * r) / i0(4 * r), abs=1e-4)


def test_whole_brain_has_the_correlations_of_its_linear_part(output_of):
    found = figures(output_of("whole_brain.py"))
    assert found["power, over that of the linear model"] == pytest.approx(1, abs=0.02)
    assert found["largest difference of a correlation"] < 0.025 < 0.3 < found["strongest correlation of two regions"]


def test_basket_has_the_closed_form(output_of):
    found = figures(output_of("basket.py"))
    assert abs(found["geometric call"] - found["closed form"]) < 3 * found["its standard error"] < 0.1
    assert found["arithmetic call"] > found["geometric call"]


def test_local_volatility_has_the_closed_form(output_of):
    found = figures(output_of("local_volatility.py"))
    for level in (0.1, 0.15):
        assert (
            abs(found[f"call at {level}"] - found[f"closed form at {level}"])
            < 3 * found[f"standard error at {level}"]
            < 0.07
        )


def test_qubit_follows_lindblad_and_keeps_its_trace(output_of):
    found = figures(output_of("qubit.py"))
    assert found["largest distance of the mean from Lindblad's"] < 4 * found["largest standard error"] < 0.012
    assert found["largest distance of a trace from 1"] < 1e-12


def figures_with_errors(output):
    return figures(re.sub(" ± .*", "", output))


def test_hestons_greeks_are_those_of_the_formula(output_of):
    found = figures_with_errors(output_of("heston_greeks.py"))
    for name, true in {"v": 52.546, "kappa": 0.7783, "theta": 59.256, "xi": -1.8476, "rho": 0.1724}.items():
        assert found[f"by {name}"] == pytest.approx(true, rel=0.01, abs=0.02)
    # A call is homogeneous in the spot and the discounted strike.
    assert found["price"] == pytest.approx(100 * found["by S"] - found["by r"], abs=0.02)


def test_the_calibration_recovers_the_parameters(output_of):
    found = figures(output_of("heston_calibration.py"))
    for name, true in {"v": 0.03, "kappa": 2, "theta": 0.05, "xi": 0.3, "rho": -0.7}.items():
        assert found[name] == pytest.approx(true, rel=0.07)
    assert found["largest error in a price"] < 0.02 and found["runs"] < 25


def test_the_lyapunov_exponent_of_the_lorenz_system(output_of):
    assert figures_with_errors(output_of("lyapunov.py"))["without noise"] == pytest.approx(0.906, abs=0.004)
