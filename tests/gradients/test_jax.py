"""JAX runs in a process of its own, since its threads do not survive the forks of other tests."""

import importlib.util
import sys

import pytest

import sdesmith
from support import model, run_python

PROGRAM = """
import jax, jax.numpy as jnp, pytest
from numpy.testing import assert_allclose

stepper = sdesmith.compile(support.model("duffing"), wrt=["sigma", "x"])
solve, values = stepper.as_jax([0, 0.5, 1], 1 / 16, paths=5, seed=1), {"sigma": 0.3, "x": 1.2}
true = stepper.solve([0, 0.5, 1], 1 / 16, paths=5, seed=1, params={"sigma": 0.3}, x0=[1.2, 0])
assert solve(values).dtype == jnp.float32
assert_allclose(solve(values), true.x, 1e-5)

jax.config.update("jax_enable_x64", True)
assert_allclose(jax.jit(solve)(values), true.x)
forward = jax.jit(jax.jacfwd(solve))(values)
backward = jax.jit(jax.grad(lambda values: jnp.mean(solve(values)[:, -1, 0] ** 2)))(values)
for name in values:
    assert_allclose(forward[name], true.gradient[name])
    assert_allclose(backward[name], np.mean(2 * true.final[:, 0] * true.gradient[name][:, -1, 0]))
assert_allclose(jax.vmap(solve)({"sigma": jnp.array([0.1, 0.3]), "x": jnp.full(2, 1.2)})[1], true.x)

by_path = jax.grad(lambda x: solve(values | {"x": x})[:, -1, 1].sum())(jnp.full(5, 1.2))
assert_allclose(by_path, true.gradient["x"][:, -1, 1])
with pytest.raises(sdesmith.InputError, match="just the keys sigma, x"):
    solve({"sigma": 0.3})
for bad, message in [(0.3 + 1j, "is real"), (None, "Give a number"), (np.ones(2), "has the shape")]:
    with pytest.raises(sdesmith.InputError, match=message):
        solve(values | {"sigma": bad})
with pytest.raises(sdesmith.InputError, match="no second derivatives"):
    jax.hessian(lambda x: solve(values | {"x": x}).sum())(1.2)
with pytest.warns(sdesmith.PathWarning, match="every path is NaN"):
    assert np.isnan(solve(values | {"sigma": np.inf})).all()

blowing_up = sdesmith.compile(sdesmith.SDE("x", "a*x^2", 0, params={"a": 1}, x0=1), wrt="a")
early = blowing_up.as_jax([0, 0.5, 2], 1 / 256, paths=1, seed=1)
with pytest.warns(sdesmith.PathWarning):
    assert_allclose(jax.grad(lambda a: early({"a": a})[0, 1, 0])(1.0), 2, 1e-3)
"""


@pytest.mark.skipif(not importlib.util.find_spec("jax"), reason="no JAX")
def test_jax_traces_and_differentiates_a_stepper():
    assert run_python(PROGRAM + "print('done')") == "done"


def test_it_needs_wrt_and_the_extra(monkeypatch):
    with pytest.raises(sdesmith.InputError, match="Compile it with wrt"):
        sdesmith.compile(model("duffing"), 2.5).as_jax(1, 0.1, paths=1, seed=1)
    monkeypatch.setitem(sys.modules, "jax", None)
    with pytest.raises(ImportError, match=r"sdesmith\[jax\]"):
        sdesmith.compile(model("duffing"), wrt=["sigma", "x"]).as_jax(1, 0.1, paths=1, seed=1)
