import re

import numpy as np

import sdesmith
from sdesmith.codegen import c_sources, cython_sources, derive
from sdesmith.scheme import Options
from support import DATA, duffing, rich_model, run_python, shell


def test_the_generated_step_is_the_golden_one():
    """After a change that is meant, copy the new text into the data file, and read the difference."""
    step = re.search(r"(?s)cdef inline void step.*?\n\n\n", duffing().source)[0]
    assert step.strip() == (DATA / "duffing_step.txt").read_text().strip()


def test_the_source_shows_the_model_and_the_papers_names():
    for text in ("d v = (x - x^3 - gamma*v) dt + (sigma*x) dW1", "order 2.5", "LLa", "G1La", "I10(1,1)"):
        assert text in duffing().source


def test_the_source_is_the_same_under_any_hash_seed():
    code = """
from sdesmith.codegen import cython_sources
from sdesmith.scheme import Options
from sdesmith.codegen import derive
stop = "x > 1 or v > 2 and t > 3 or Min(x, v, k) < -4"
sde = support.rich_model().replace(stop=stop, define={"b": "a", "a": "x", "c": "1"})
print(cython_sources(derive(sde, Options.checked(2.0, "taylor-ito-combined", unroll=50))))
"""
    assert len({run_python(code, PYTHONHASHSEED=seed) for seed in "123"}) == 1


def test_users_names_appear_only_in_comments():
    sde = sdesmith.SDE(["zq_{1}\\"], ["zqp/`zq_{1}\\`*2"], ["zqt"], params={"zqp": 1}, time="zqt")
    derivation = derive(sde, Options.checked(1.5))
    for name, text in (cython_sources(derivation, standalone=True) | c_sources(derivation, "m")).items():
        code = re.sub(r"#.*" if name.endswith((".pyx", ".pxd")) else r"(?s)/\*.*?\*/", "", text)
        assert "zq" not in code, name
        assert not re.search(r"zq.*\\", text)


def test_a_step_cut_into_parts_is_the_same_step(monkeypatch, tmp_path):
    arguments = {"t": 0.5, "dt": 0.05, "paths": 50, "seed": 1}
    sde = rich_model().replace(drift=["where(v > x^2, sin(x), v^3)", "0.1 - v"])
    whole = sdesmith.compile(sde)
    monkeypatch.setenv("SDESMITH_CACHE", str(tmp_path))
    monkeypatch.setattr("sdesmith.codegen.parts._LONGEST_WHOLE", 0)
    monkeypatch.setattr("sdesmith.codegen.parts._PART", 10)
    cut = sdesmith.compile(sde)
    assert "c[0] = " in cut.source
    assert "part_9(t" in cut.source
    np.testing.assert_allclose(cut.solve(**arguments).x, whole.solve(**arguments).x, 1e-9, 1e-12)
    source = cut.export(tmp_path, name="cut", kind="c")[1]
    shell("cc", "-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "-fsyntax-only", source)
