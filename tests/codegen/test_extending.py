"""A new function, routine or loop is written in one place, and works in Cython and in both kinds of C."""

import ctypes
import dataclasses
import importlib
import sys

import numpy as np
import pytest
import sympy as sp
from scipy import special

from sdesmith import operations as ops
from sdesmith.codegen import c_sources, cython_sources, derive, schedule
from sdesmith.codegen.syntax import (
    Apply,
    Argument,
    Array,
    Assign,
    Call,
    Element,
    If,
    Literal,
    Loop,
    Name,
    Plain,
    Procedure,
    Return,
)
from sdesmith.graph import Graph, Role, Variable
from sdesmith.graph.values import array_values, constant_value
from sdesmith.operations import Type
from sdesmith.scheme import Options, assemble, expand
from sdesmith.scheme.routine import Routine
from sdesmith.toolchain import build_extension, find_compiler
from support import ROOT, model, shell

NUMERIC = [op for op in ops.OPERATIONS.values() if op.form and op.takes and set(op.takes) == {Type.NUMBER}]


@pytest.mark.parametrize("op", NUMERIC, ids=repr)
def test_the_columns_of_the_table_agree(op):
    point = ["13/10" if op.name == "acosh" else "3/10", "7/10" if op.name == "log_base" else "-7/10"][: len(op.takes)]
    exact = op.form(*map(sp.Rational, point))
    expected = float(bool(sp.simplify(exact)) if op.gives is Type.CONDITION else exact)
    graph, variables = Graph(), [Variable(Role.STATE, i) for i in range(len(point))]
    values = {variable: np.float64(sp.Rational(text)) for variable, text in zip(variables, point, strict=True)}
    on_arrays = array_values([graph.call(op, *map(graph.variable, variables))], values)[0]
    assert float(on_arrays) == pytest.approx(expected, 1e-14)
    assert float(constant_value(graph.call(op, *map(graph.number, point)))) == pytest.approx(expected, 1e-15)


def test_one_new_row_gives_a_model_a_new_function(tmp_path):
    """In a copy of the package, since the table is read when it is imported."""
    shell("cp", "-r", ROOT / "generator" / "sdesmith", tmp_path)
    shell("cp", "-r", ROOT / "templates", tmp_path / "sdesmith")
    with (tmp_path / "sdesmith" / "operations.py").open("a") as table:
        table.write('_function("exp2", cfunctions.exp2, np.exp2, positive=True)\n')
    code = """
import sdesmith
stepper = sdesmith.compile(sdesmith.SDE(["x", "y"], [1, "exp2(x)"], [[0], [0]], x0=[0, 0]), 4.5)
stepper.export(".", name="m", kind="c")
print(stepper.solve(1, 1 / 64).final[0, 1], stepper.statistics(3, 1, of="exp2(x)", paths=2).mean[-1, 0])
"""
    integral, power = map(float, shell(sys.executable, "-c", code, cwd=tmp_path).split())
    assert (integral, power) == pytest.approx((1 / np.log(2), 8), 1e-11)

    shell("cc", "-O1", "-shared", "-fPIC", "m.c", "-o", "m.so", "-lm", cwd=tmp_path)
    x, real = np.zeros(2), ctypes.c_double
    ctypes.CDLL(tmp_path / "m.so").m_step(real(0), real(0.01), None, None, x.ctypes)
    assert x[1] == pytest.approx((special.exp2(0.01) - 1) / np.log(2), 1e-12)


def newton():
    """y[0] = √x[0], by a loop that holds a declaration, an array, a branch and a call."""
    root, better, counter = Name("root"), Name("better"), Name("i")
    x = Element("x", Literal(0))
    mean = Apply(ops.MULTIPLY, [Literal(0.5), Apply(ops.ADD, [root, Apply(ops.DIVIDE, [Name("of"), root])])])
    numbers = [Argument("root", Type.NUMBER), Argument("of", Type.NUMBER)]
    body = [
        Assign(root, Literal(100.0), Type.NUMBER),
        Loop(counter, Name("rounds"), [
            Array("kept", Type.NUMBER, 1),
            Assign(Element("kept", Literal(0)), Call("improved", [root, x])),
            If(Apply(ops.LESS, [Element("kept", Literal(0)), root]), [
                Assign(better, Element("kept", Literal(0)), Type.NUMBER),
                Assign(root, better),
            ]),
        ]),
        Assign(Element("y", Literal(0)), root),
    ]  # fmt: skip
    arguments = [
        Argument("rounds", Plain.INDEX),
        Argument("x", Type.NUMBER, True),
        Argument("y", Type.NUMBER, True, True),
    ]
    return [Procedure("improved", "", numbers, [Return(mean)], Type.NUMBER), Procedure("newton", "", arguments, body)]


@pytest.fixture(scope="module")
def extended():
    """Duffing's module, with a routine for the derivative of its drift by gamma, and with the loop above."""
    sde, options = model("duffing"), Options.checked(0.5)
    expansion = expand(sde, 0.5, "ito")
    equation, scheme = expansion.equation, assemble(expansion, options)
    slopes = {"y": [equation.by("gamma")(entry) for entry in equation.a]}
    routine = Routine("slope", "", [Role.PARAMETER, Role.STATE], slopes, called_by_engine=False)
    program = schedule(dataclasses.replace(scheme, others=[*scheme.others, routine]))
    program.procedures.extend(newton())
    program.operations.extend({ops.DIVIDE, ops.LESS} - set(program.operations))
    return dataclasses.replace(derive(sde, options), program=program)


def test_a_new_routine_and_loop_in_c(extended, tmp_path):
    for name, text in c_sources(extended, "m").items():
        (tmp_path / name).write_text(text)
    (tmp_path / "main.c").write_text(r"""
#include <stdio.h>
#include "m.c"
int main(void) {
    double x[2] = {2, 3}, y[2], root;
    vec xs[2] = {sds_splat(2), sds_splat(3)}, ys[2], roots;
    one_slope(NULL, x, y), one_newton(30, x, &root), sds_slope(NULL, xs, ys), sds_newton(30, xs, &roots);
    printf("%.17g %.17g %.17g %.17g", y[1], root, SDS_LANE(ys[1], 0), SDS_LANE(roots, 0));
    return 0;
}
""")
    shell("cc", "-std=c99", "-Wall", "-Wextra", "-Werror", "main.c", "-o", "main", "-lm", cwd=tmp_path)
    np.testing.assert_allclose(np.array(shell(tmp_path / "main").split(), float), [-3, 2**0.5] * 2, 1e-15)


def test_a_new_routine_and_loop_in_cython(extended, tmp_path, monkeypatch):
    sources = cython_sources(extended, "extended")
    sources["extended.pyx"] += """
cdef vec xs[2]
cdef vec ys[3]
xs[0] = sds_splat(2.0)
xs[1] = sds_splat(3.0)
slope(NULL, xs, ys)
newton(30, xs, ys + 2)
FOUND = (<double *>(ys + 1))[0], (<double *>(ys + 2))[0]
"""
    build_extension(sources, "extended", tmp_path, find_compiler())
    monkeypatch.syspath_prepend(tmp_path)
    np.testing.assert_allclose(importlib.import_module("extended").FOUND, [-3, 2**0.5], 1e-15)
