"""Many correlated noises keep their terms sparse, and give the paths of the dense terms."""

import numpy as np
import pytest

import sdesmith
from networks import CORRELATION, network
from sdesmith import SDE, InputError, ModelError
from sdesmith.codegen import derive
from sdesmith.scheme import Options

pytestmark = pytest.mark.usefixtures("unoptimised")


def assets(correlation, drift="S{i}/10", diffusion="S{i}/4", mixed=False, **keys):
    """With `mixed`, the factor is multiplied into the diffusion by hand."""
    m = len(correlation)
    entries = [text.format(i=i, j=(i + 1) % m) for text in (drift, diffusion) for i in range(m)]
    weights = np.linalg.cholesky(correlation) if mixed else np.eye(m)
    rows = [[f"{weight}*({entries[m + i]})" if weight else 0 for weight in row] for i, row in enumerate(weights)]
    return SDE(
        [f"S{i}" for i in range(m)], entries[:m], rows, x0=[1] * m, correlation=None if mixed else correlation, **keys
    )


@pytest.mark.parametrize(
    ("m", "drift", "diffusion", "order", "keys"),
    [
        (10, "-S{i}^2", "S{i}/4", 1.5, {}),
        (5, "sin(S{j})*S{i}", "cos(S{j})/3", 1.5, {"calculus": "stratonovich"}),
        (5, "0.1 - S{i}", "S{i}/(1 + S{j}^2)", 1.0, {}),
    ],
)
def test_the_paths_are_those_of_dense_terms(m, drift, diffusion, order, keys):
    models = (assets(CORRELATION[:m, :m], drift, diffusion, mixed, **keys) for mixed in (False, True))
    ours, dense = (sdesmith.compile(sde, order, q=1) for sde in models)
    assert ours.counts["operations"] < dense.counts["operations"] and ours.modes == dense.modes
    np.testing.assert_allclose(*(each.solve(1, 0.1, paths=9, seed=1).x for each in (ours, dense)), 1e-10)


def test_fifty_assets_have_the_terms_of_independent_ones():
    correlation = np.corrcoef(np.random.default_rng(1).normal(size=(50, 200)))
    with_it, without = (
        derive(assets(matrix), Options.checked(1.5)).program.counts for matrix in (correlation, np.eye(50))
    )
    assert with_it["terms"] == without["terms"]
    assert with_it["operations"] - with_it["in loops"] < without["operations"] + 100


def test_a_parameter_may_be_the_correlation():
    sde = network("0", "w*x*dW", correlation="C", units=6)
    other = np.full((6, 6), 0.5) + np.eye(6) / 2
    for stepper in (sdesmith.compile(sde), sdesmith.compile(sde, loops=False)):
        solution = stepper.solve(0.01, 0.01, params={"C": other}, paths=3, seed=1)
        kicks = (
            0.1 * sde.params["w"] * (stepper.noise(seed=1, paths=3, steps=1)[:, 0, :, 0] @ np.linalg.cholesky(other).T)
        )
        np.testing.assert_allclose(solution.final / sde.x0, np.exp(kicks - sde.params["w"] ** 2 / 200), 1e-3)
        with pytest.raises(InputError, match=r"params\['C'\]: as a correlation, the matrix has the eigenvalue -"):
            stepper.solve(1, 0.1, params={"C": 2 * np.eye(6) - other * 1.0 - (1 - np.eye(6)) / 4})
    with pytest.raises(ModelError, match=r"params.w: .*it is \(6,\), and the noises have 6 elements"):
        sde.replace(correlation="w")
