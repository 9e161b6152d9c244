import pytest

import sdesmith
from sdesmith import SDE, LimitError, limits
from sdesmith.codegen import derive
from sdesmith.graph import ENDLESS, Graph
from sdesmith.scheme import Options, expand, sampling
from sdesmith.scheme.reach import in_reach
from support import model

N = 24


def network(coupling, noise="0.1"):
    drift = [" + ".join(coupling(i, j) for j in range(N) if j != i) for i in range(N)]
    diffusion = [[noise.format(i=i) if i == j else 0 for j in range(N)] for i in range(N)]
    return SDE([f"x{i}" for i in range(N)], drift, diffusion)


def kuramoto(i, j):
    return f"sin(x{j} - x{i})"


def work_at(sde, order, budget=ENDLESS):
    return expand(sde, order, "ito", budget).equation.graph.work


@pytest.fixture
def small_counts_as_dense(monkeypatch):
    monkeypatch.setattr(sampling, "_LEAST_STATES", 10)
    monkeypatch.setattr(sampling, "_LEAST_CHARACTERS", 100)


@pytest.mark.parametrize("limit", ["OPERATIONS", "OPERATOR_TERMS", "DERIVATION_WORK"])
@pytest.mark.parametrize("order", [0.5, 1.5])
def test_advice_when_no_order_is_in_reach(limit, order, monkeypatch):
    monkeypatch.setattr(limits, limit, 30)
    with pytest.raises(LimitError, match="model itself is too large: use fewer states") as caught:
        derive(network(kuramoto), Options.checked(order))
    assert not any(words in str(caught.value) for words in ("Lower", " q", "depend on the state"))


@pytest.mark.usefixtures("small_counts_as_dense")
def test_a_dense_model_is_refused_long_before_the_limit(monkeypatch):
    sde, graphs, start = network(kuramoto), [], Graph.__init__
    monkeypatch.setattr(limits, "DERIVATION_WORK", work_at(sde, 1.5) // 2)
    monkeypatch.setattr(Graph, "__init__", lambda self, *args: graphs.append(self) or start(self, *args))
    with pytest.raises(LimitError, match=r"highest in reach is 1\.0.*Lower the order, or use fewer states"):
        sdesmith.terms(sde, 1.5)
    assert max(graph.work for graph in graphs) == work_at(sde, 0.5) < limits.DERIVATION_WORK / 2


@pytest.mark.usefixtures("small_counts_as_dense")
@pytest.mark.parametrize(
    "sde",
    [
        network(kuramoto),
        network(kuramoto, "0.1*x{i}"),
        network(lambda i, j: f"{i + 2 * j + 1}*tanh(x{j})"),
        network(lambda i, j: f"1/(1 + (x{j} - x{i})^2)"),
        network(lambda i, j: f"cos(x{j}*x{i // 2})"),
        network(lambda i, j: f"exp(sin(x{j})*x{i % 4})"),
        network(lambda i, j: kuramoto(i, j) if i % 2 else f"x{j}"),
    ],
    ids=range(7),
)
def test_a_sample_does_not_refuse_what_is_in_reach(sde):
    assert sampling.Sample(sde, work_at).forecast(1.5, work_at(sde, 0.5)) < 1.5 * work_at(sde, 1.5)


@pytest.mark.parametrize("dt", [1e-12, 1e-300])
def test_a_tiny_step_points_to_the_unit_of_time(dt):
    with pytest.raises(LimitError, match=r"too small for the rule.*rescale time"):
        sdesmith.choose_q(model("trig"), 1.5, dt=dt)
    assert set(sdesmith.choose_q(model("duffing"), 1.5, dt=dt).values()) == {0}


@pytest.mark.usefixtures("small_counts_as_dense")
def test_the_highest_order_of_a_dense_model_is_a_forecast(monkeypatch):
    sde, derived = network(lambda i, j: f"{i + 2 * j + 1}*tanh(x{j})"), []
    monkeypatch.setattr(limits, "DERIVATION_WORK", 1.5 * work_at(sde, 2.0))
    assert work_at(sde, 2.5) > limits.DERIVATION_WORK

    def counted(model, order, budget):
        derived.extend([order] * (model is sde))
        return work_at(model, order, budget)

    with pytest.raises(LimitError, match=r"highest in reach is probably 2\.0"):
        in_reach(sde, 3.0, lambda budget: work_at(sde, 3.0, budget), counted)
    assert derived == [0.5]
