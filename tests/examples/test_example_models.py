"""Each model runs as its comment suggests, and shows what its comment says."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import sdesmith

MODELS = Path(__file__).parents[2] / "examples" / "models"


@pytest.fixture
def run_as_suggested(tmp_path):
    def run(name, *flags):
        model, result = MODELS / f"{name}.toml", tmp_path / "result.npz"
        suggested = re.search(r"--t \d+ --dt \d+\.\d+", model.read_text(encoding="utf-8"))[0].split()
        arguments = [model, *suggested, "--paths", "1000", "--seed", "1", "--out", result, *flags]
        done = subprocess.run([sys.executable, "-m", "sdesmith", "run", *arguments], capture_output=True, text=True)
        said = [line for line in done.stderr.splitlines() if not line.endswith("s so far)")]  # on a busy machine
        assert (done.returncode, said) == (0, [])
        solution = sdesmith.load_solution(result)
        assert not solution.failed.any()
        return solution

    return run


def test_sir_outbreaks_die_out_or_reach_the_final_size(run_as_suggested):
    solution = run_as_suggested("sir", "--saves", "100")
    assert solution["S"].min() >= 0 and solution["I"].min() >= 0
    np.testing.assert_allclose(solution.x.sum(axis=2), 1000, 1e-12)

    recovered = solution["R"][:, -1]
    major = recovered > 200
    # At first I is Feller's diffusion, which dies out with the probability exp(-2 I₀ (β - γ)/(β + γ)).
    assert 1 - major.mean() == pytest.approx(np.exp(-2), abs=0.035)
    final_size = brentq(lambda size: 1000 - size - 998 * np.exp(-3 * size / 1000), 200, 1000)
    assert recovered[major].mean() == pytest.approx(final_size, abs=2)


def test_toggle_settles_on_either_side(run_as_suggested):
    solution = run_as_suggested("toggle")
    assert solution.final.min() >= 0
    assert np.mean(solution["u"][:, -1] > solution["v"][:, -1]) == pytest.approx(0.5, abs=0.05)
    # The stable states of the rate equations are 100 ± √9600.
    assert solution.final.max(axis=1).mean() == pytest.approx(198, abs=3)
    assert solution.final.min(axis=1).mean() == pytest.approx(2, abs=0.5)


def test_neural_mass_has_an_alpha_rhythm(run_as_suggested):
    solution = run_as_suggested("neural_mass", "--saves", "200")
    eeg = solution["y1"] - solution["y2"]
    power = np.mean(abs(np.fft.rfft(eeg - eeg.mean())) ** 2, axis=0)
    frequencies = np.fft.rfftfreq(len(solution.t), solution.t[1])
    assert frequencies[power.argmax()] == pytest.approx(11, abs=0.5)


def test_double_well_stops_every_path_in_the_other_well(run_as_suggested):
    solution = run_as_suggested("double_well")
    assert solution.final.min() >= 1
    assert solution.stop_time.mean() == pytest.approx(14.64, rel=0.1)


def test_lorenz96_leaves_its_rest_state_for_the_attractor(run_as_suggested):
    final = run_as_suggested("lorenz96").final
    assert final.mean() == pytest.approx(2.3, abs=0.15)
    assert final.std() == pytest.approx(3.65, abs=0.15)


def test_lorenz96_without_noise_is_the_ring_equation():
    def ring(t, x):
        return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8

    x0 = np.random.default_rng(1).normal(2, 3, size=10)
    stepper = sdesmith.compile(sdesmith.load(MODELS / "lorenz96.toml"))
    found = stepper.solve(0.5, 1e-4, x0=x0, params={"s": 0}, seed=1).final[0]
    np.testing.assert_allclose(found, solve_ivp(ring, (0, 0.5), x0, rtol=1e-10, atol=1e-10).y[:, -1], atol=1e-4)
