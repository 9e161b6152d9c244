"""Holds sdesmith to the table "What works with what" in docs/limits.md.

A feature is a part of a model, or a way to run one. Each part adds states whose true values are known. A few models
hold many parts at once, and are run in each way, so that every pair which the table allows meets in one of them.

To add a feature, name it in the table, and add a `Part` to PARTS or a function to WAYS. Then put it into CASES until
`test_every_allowed_pair_is_covered` passes. A pair that does not work needs a row in the table, and an entry in
REFUSALS or MISSING.
"""

import inspect
import itertools
import json
import multiprocessing
import os
import re
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

import sdesmith
from sdesmith import SDE, Hold, InputError, LimitError, ModelError, Table
from support import REAL_CC, ROOT, all_of, assert_mean, shell, wrapped_compiler

pytestmark = pytest.mark.usefixtures("unoptimised")

TIMES, DT, SEED, FEW = [0, 0.5, 1], 1 / 16, 3, 19
INPUT = Hold([0, 0.375], [1, -2])
UNITS = 8  # enough that a model with bounds and a coupling counts as large, and so is looped


# The parts of a model


@dataclass(frozen=True)
class Part:
    """Every model has a Wiener process `w` and a `clock`, which stop with the path. The truth is told in those."""

    states: dict = field(default_factory=dict)  # name → (start, drift, noise)
    keys: dict = field(default_factory=dict)  # more keys of the model
    options: dict = field(default_factory=dict)  # for `compile`
    inputs: dict = field(default_factory=dict)  # the `params` of a run
    wide: tuple = ()  # the states that are arrays in a model with looped arrays
    check: Callable | None = None  # of the `Ends` of a run
    mean_zero: tuple = ()  # expressions, for `statistics` and `estimate`


class Ends:
    """The last value of each state and track, with the paths along the last axis."""

    def __init__(self, solution, error):
        self.solution, self.error = solution, error

    def __getattr__(self, name):
        return self.solution[name][:, -1].T

    def count(self, event):
        return self.solution.events[event].count[:, -1]


def assert_near(found, true, error=1e-9):
    assert np.abs(found - true).max() <= error


def check_base(end):
    assert_near(end.clock, np.minimum(end.solution.stop_time, TIMES[-1]))
    assert_near(np.log(end.g), 0.5 * end.w - end.clock / 8, end.error)


def check_bounds(end):
    assert end.solution["r"].min() >= 0 and end.solution.fallback > 0
    assert_mean(np.atleast_2d(end.r)[-1] ** 2 - end.clock, 0.25)


def check_stop(end):
    stopped = np.isfinite(end.solution.stop_time)
    assert 0 < stopped.mean() < 1
    assert_equal(stopped, end.w >= 1)


def check_events(end):
    assert end.count("lap").max() > 1
    assert_near(end.e + 0.5 * end.count("lap"), 0.25 * end.w + end.clock, 1e-6)
    assert_near(end.n, end.count("jump") + 10 * (end.clock >= 0.7))
    assert_mean(end.count("jump") - 2 * end.clock, 0)


def check_tracks(end):
    assert_near(end.area, end.clock**2 / 2)
    assert (end.peak >= end.w).all()
    assert_mean((end.peak - end.w) ** 2 - end.clock, 0)  # Lévy: the way down from the peak is a reflected motion


def check_tables(end):
    assert_near(end.y, (end.w**2 - end.clock) / 2 + np.maximum(end.clock - 0.6, 0) ** 2 / 2)


def check_loops(end):
    assert_near(end.p[-1], end.w + np.exp(-end.clock), 1e-3)
    assert_near(end.p.sum(axis=0), UNITS * end.w)


def check_gradients(end):
    def by(name, of):
        return end.solution.gradient[name, of][:, -1].T

    assert_near(by("a", "d"), end.clock + 4 * end.w)
    assert_near(by("sigma", "g") / end.g, end.w - end.clock / 2, 6 * end.error)
    assert_near(by("sigma", "w"), 0)


BASE = Part(
    {"clock": (0, 1, 0), "w": (0, 0, "dW"), "g": (1, 0, "sigma*g*dW")},
    {"noise": ["dW"], "params": {"sigma": 0.5}},
    wide=("g",),
    check=check_base,
    mean_zero=("w^2 - clock", "mean(g) - 1"),
)
PARTS = {
    "implicit schemes": Part(
        {"fast": (0, "1e6*(clock - fast)", 0)},
        options={"scheme": "implicit"},
        check=lambda end: assert_near(end.fast, end.clock, 2e-6),
        mean_zero=("fast - clock",),
    ),
    "high orders": Part(options={"order": 2.5}),
    "bounds": Part(
        {"r": (0.5, 0, "dR")},
        {"noise": ["dR"], "bounds": {"r": [0, np.inf]}},
        wide=("r", "dR"),
        check=check_bounds,
        mean_zero=("mean(r^2) - clock - 0.25",),
    ),
    "stop": Part(keys={"stop": "w >= 1"}, check=check_stop),
    "events": Part(
        {"e": (0, 1, "0.25*dW"), "n": (0, 0, 0)},
        {
            "events": {
                "lap": {"when": "e >= 0.5", "set": {"e": 0}},
                "jump": {"rate": 2, "set": {"n": "n + 1"}},
                "dose": {"at": [0.7], "set": {"n": "n + 10"}},
            }
        },
        check=check_events,
        mean_zero=("count(jump) - 2*clock", "e + 0.5*count(lap) - clock"),
    ),
    "tracks": Part(
        keys={"track": {"peak": "max(w)", "area": "integral(clock)"}},
        check=check_tracks,
        mean_zero=("(peak - w)^2 - clock",),
    ),
    "switches in time": Part(
        {"s": (0, "Heaviside(t - 0.3)", 0)},
        wide=("s",),
        check=lambda end: assert_near(end.s, np.maximum(end.clock - 0.3, 0)),
        mean_zero=("mean(s) - max(clock - 0.3, 0) + w",),
    ),
    "Hold inputs": Part(
        {"h": (0, "u", 0)},
        {"params": {"u": 0}},
        inputs={"u": INPUT},
        wide=("h",),
        check=lambda end: assert_near(end.h, end.clock - 3 * np.maximum(end.clock - 0.375, 0)),
        mean_zero=("mean(h) - clock + 3*max(clock - 0.375, 0) + w",),
    ),
    "correlation": Part(
        {"v": (0, 0, "dV")},
        {"noise": ["dV"], "correlation": 0.6},
        wide=("v", "dV"),
        check=lambda end: assert_mean(np.atleast_2d(end.v)[-1] * end.w - 0.6 * end.clock, 0),
        mean_zero=("mean(v)*w - 0.6*clock",),
    ),
    "looped arrays": Part(
        {"p": (np.linspace(-1, 1, UNITS), "A @ p", "dW")},
        {"params": {"A": 1 / UNITS - np.eye(UNITS)}},
        wide=("p",),
        check=check_loops,
        mean_zero=("p[-1] - exp(-clock)",),
    ),
    "complex states": Part(
        {"z": (1, "-z/8", "0.5j*z*dW")},
        {"complex": ["z"]},
        wide=("z",),
        check=lambda end: assert_near(end.z, np.exp(0.5j * end.w), end.error),
        mean_zero=("mean(re(z)) - cos(w/2) + w",),
    ),
    "tables": Part(
        {"y": (0, "ramp(t)", "line(w)*dW")},
        {"tables": {"ramp": Table([0, 0.6, 2], [0, 0, 1.4]), "line": Table([-9, -1, 2, 9], [-9, -1, 2, 9], "cubic")}},
        wide=("y",),
        check=check_tables,
        mean_zero=("mean(y) - max(clock - 0.6, 0)^2/2",),
    ),
    "gradients": Part(
        {"d": (0, "a", "a^2*dW")},
        {"params": {"a": 2}},
        options={"wrt": ["a", "sigma"]},
        wide=("d",),
        check=check_gradients,
        mean_zero=("mean(d)/4 - a*clock/4",),
    ),
}


def merged(dicts):
    whole = {}
    for key, value in itertools.chain.from_iterable(each.items() for each in dicts):
        if key in whole:
            value = whole[key] | value if isinstance(value, dict) else whole[key] + value
        whole[key] = value
    return whole


class Model:
    def __init__(self, *features):
        self.features, self.folders = set(features), {}
        self.parts = [BASE, *(PARTS[name] for name in features)]
        self.options = merged(part.options for part in self.parts)
        self.inputs = merged(part.inputs for part in self.parts)
        self.mean_zero = [each for part in self.parts for each in part.mean_zero]

    @cached_property
    def sde(self):
        states, keys = merged(part.states for part in self.parts), merged(part.keys for part in self.parts)
        if "looped arrays" in self.features:
            keys["shape"] = {name: UNITS for part in self.parts for name in part.wide}
        x0, drift, diffusion = zip(*states.values(), strict=True)
        return SDE(list(states), drift, diffusion, x0=dict(zip(states, x0, strict=True)), **keys)

    @property
    def is_written_out(self):
        return any(verdict("looped arrays", name) == "written out" for name in self.features)

    def folder(self, request, kind):
        """For an export, which fixed and adaptive steps share."""
        if kind not in self.folders:
            self.folders[kind] = request.getfixturevalue("tmp_path")
        return self.folders[kind]

    def compile(self, **options):
        return sdesmith.compile(self.sde, **self.options | options)

    def arguments(self, steps, paths=FEW, **params):
        return {"paths": paths, "seed": SEED, "params": self.inputs | params, **steps}

    def solve(self, steps, paths=FEW, **params):
        return self.compile().solve(TIMES, DT, **self.arguments(steps, paths, **params))


# The ways to run one. Each runs on fixed steps and on adaptive ones, unless the table refuses that.

STEPS = {"fixed": {}, "adaptive steps": {"rtol": 0.01}}


def many(steps):
    return 100 if steps else 2000


def against_the_truth(model, steps, request):
    solution = model.solve(steps, many(steps))
    if steps:
        assert solution.work.mean() > 3 * solution.steps  # so some steps were refused or halved
    error = {1.0: 0.05, 1.5: 6e-3, 2.5: 5e-5}[solution.options["order"]]  # each too tight for the order before
    for part in model.parts:
        if part.check:
            part.check(Ends(solution, error))
    if "looped arrays" in model.features:
        assert ("written out into" if model.is_written_out else "compiled to loops") in model.compile().describe()


def with_statistics(model, steps, request):
    stepper, solution = model.compile(), model.solve(steps)
    found = stepper.statistics(TIMES, DT, **model.arguments(steps))
    assert_allclose(found.mean[:, : model.sde.n], solution.x.mean(axis=0), atol=1e-12)
    if stepper.wrt:
        assert_allclose(found.gradient["a"][:, : model.sde.n], solution.gradient["a"].mean(axis=0), atol=1e-12)
    found = stepper.statistics(TIMES, DT, of=model.mean_zero, **model.arguments(steps, many(steps)))
    assert (np.abs(found.mean) <= 4 * found.stderr + 2e-3).all(), found


def statistics_on_an_executor(model, steps, request):
    here, there = (
        model.compile().statistics(TIMES, DT, executor=executor, **model.arguments(steps))
        for executor in (None, request.getfixturevalue("pool"))
    )
    assert_equal([there.mean, there.var, {**there.gradient}], [here.mean, here.var, {**here.gradient}])


def with_estimate(model, steps, request):
    tol, pool = 0.05, request.getfixturevalue("pool")
    asked = {"tol": tol, "seed": SEED, "params": model.inputs, "wrt": model.options.get("wrt")}
    here, there = (sdesmith.estimate(model.sde, 1, model.mean_zero, **asked, executor=each) for each in (None, pool))
    assert here.met.all() and np.abs(here.value).max() < 3 * tol
    assert_equal([there.value, {**there.gradient}], [here.value, {**here.gradient}])
    for name, slope in here.gradient.items():  # the means are zero for any value of a parameter
        assert (np.abs(slope) <= 4 * here.gradient_error[name]).all()
    assert here.options.items() >= model.options.items()  # it chose the scheme that this model stands for


def in_pieces(model, steps, request):
    run, solution = model.compile().start(**model.arguments(steps)), model.solve(steps)
    for i in (1, 2):
        assert_equal(run.advance(TIMES[i], DT), solution.x[:, i])
    assert_equal(run.stop_time, solution.stop_time)
    assert_equal({**run.gradient}, {name: slope[:, -1] for name, slope in solution.gradient.items()})
    assert_equal({name: run[name] for name in solution.track}, {k: v[:, -1] for k, v in solution.track.items()})
    for name, log in solution.events.items():
        assert_equal(run.events[name].first, log.first)


C_PROGRAM = r"""
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include "m.h"
#ifdef M_NGRAD
static double gradient[PATHS * M_NGRAD * M_GRAD_WIDTH];
#define CALL(name) name##_gradient
#define X x[0], gradient
#else
#define CALL(name) name
#define X x[0]
#endif
int main(int count, char **words) {
    static const double start[M_N] = {START}, ends[] = {0, 0.375, 0.5, 1}, input[] = {1, -2, -2};
    static double x[PATHS][M_N], stop_time[PATHS], params[M_NPARAMS], atol[M_N];
    const double rtol = atof(words[1]);
    memcpy(params, m_default_params, sizeof params);
    for (int i = 0; i < M_N; i++) atol[i] = rtol;
    for (int path = 0; path < PATHS; path++) memcpy(x[path], start, sizeof start), stop_time[path] = INFINITY;
#ifdef M_NGRAD
    m_start_gradient(PATHS, gradient);
#endif
#ifdef M_MEMORY
    static double memory[PATHS][M_MEMORY], tracks[M_TRACKS][PATHS];
    m_extras extras = {.tracks = tracks[0], .rtol = rtol, .atol = rtol ? atol : NULL};
#endif
    for (int i = 0; i < 3; i++) { /* C has no Hold, so each value of the input gets calls of its own */
        const double t = ends[i], end = ends[i + 1];
        const int first = t / DT, steps = (end - t) / DT;
        params[PLACE_OF_INPUT] = input[i];
#ifdef M_MEMORY
        if (CALL(m_run)(t, end, steps, params, SEED, 0, first, PATHS, X, stop_time, memory[0], &extras,
                  malloc(M_WORKSPACE))) return 1;
#else
        if (rtol ? CALL(m_adapt)(t, end, steps, params, rtol, atol, 1000000, SEED, 0, first, PATHS, X, stop_time, NULL,
                                 malloc(M_ADAPT_WORKSPACE))
                 : CALL(m_advance)(t, end, steps, params, SEED, 0, first, PATHS, X, stop_time, malloc(M_WORKSPACE)))
            return 1;
#endif
    }
    for (int path = 0; path < PATHS; path++) {
        for (int i = 0; i < M_N; i++) printf("%.17g ", x[path][i]);
#ifdef M_MEMORY
        for (int i = 0; i < M_TRACKS; i++) printf("%.17g ", tracks[i][path]);
#endif
#ifdef M_NGRAD
        for (int i = 0; i < M_NGRAD * M_GRAD_WIDTH; i++) printf("%.17g ", gradient[path * M_NGRAD * M_GRAD_WIDTH + i]);
#endif
        printf("%.17g\n", stop_time[path]);
    }
    return 0;
}
"""


def from_c(model, steps, request):
    folder, solution = model.folder(request, "c"), model.solve(steps)
    if not (folder / "main").exists():
        model.compile().export(folder, name="m", kind="c")
        (folder / "main.c").write_text(C_PROGRAM)
        macros = {"PATHS": FEW, "DT": DT, "SEED": SEED, "START": ",".join(map(str, solution.x[0, 0]))}
        macros["PLACE_OF_INPUT"] = re.search(r"params\[(\d+)\] is u\b", (folder / "m.h").read_text())[1]
        defined = [f"-D{name}={value}" for name, value in macros.items()]
        shell(REAL_CC, "-O0", *defined, "main.c", "m.c", "-lm", "-o", "main", cwd=folder)
    printed = np.array(shell(folder / "main", steps.get("rtol", 0)).split(), float).reshape(FEW, -1)
    tracks = [values[:, -1] for values in solution.track.values()]
    slopes = [slope[:, -1] for slope in solution.gradient.by_name().values()]
    assert_allclose(printed, np.column_stack([solution.final, *tracks, *slopes, solution.stop_time]), atol=1e-6)


PACKAGE_USER = """
import json, sys, numpy as np, exported
times, dt, arguments = json.loads(sys.argv[1])
arguments["params"] = {name: exported.Hold(*hold) for name, hold in arguments["params"].items()}
solution, run = exported.stepper.solve(times, dt, **arguments), exported.stepper.start(**arguments)
assert all(np.array_equal(run.advance(t, dt), solution.x[:, i]) for i, t in enumerate(times) if i)
assert "sdesmith" not in sys.modules and not {"statistics", "estimate"} & {*dir(exported), *dir(exported.stepper)}
solution.save("solution.npz")
"""


def from_a_package(model, steps, request):
    folder = model.folder(request, "package")
    if not (folder / "setup.py").exists():
        model.compile().export(folder, name="exported", kind="package")
        quick = os.environ | {"CC": wrapped_compiler(folder, 'set -- "$@" -O0')}  # after the package's own -O2
        shell(sys.executable, "setup.py", "build_ext", "--inplace", cwd=folder, env=quick)
    holds = {name: [hold.times.tolist(), hold.values.tolist()] for name, hold in model.inputs.items()}
    call = json.dumps([TIMES, DT, model.arguments(steps) | {"params": holds}])
    shell(sys.executable, "-c", PACKAGE_USER, call, cwd=folder / "src")
    found, wanted = all_of(sdesmith.load_solution(folder / "src" / "solution.npz")), all_of(model.solve(steps))
    for name in wanted.keys() - {"work"}:
        for part, expected in zip(found[name], wanted[name], strict=True):
            assert_allclose(part, expected, atol=1e-6, err_msg=name)


WAYS = {  # function → the features that it uses together
    against_the_truth: (),
    with_statistics: ("statistics",),
    statistics_on_an_executor: ("statistics", "executors"),
    with_estimate: ("estimate", "executors"),
    in_pieces: ("start",),
    from_c: ("C export", "start"),
    from_a_package: ("package export", "start"),
}


# What is run

ANYWHERE = ("switches in time", "Hold inputs", "complex states", "tables")
ONLY_IN_SCALARS = ("stop", "events", "tracks")
CASES = {  # name → a model, and the ways to run it
    "implicit": (Model("implicit schemes", "gradients", "bounds", "correlation", *ANYWHERE, *ONLY_IN_SCALARS), WAYS),
    "high": (Model("high orders", "bounds", "correlation", *ANYWHERE, *ONLY_IN_SCALARS), WAYS.keys() - {with_estimate}),
    # `estimate` keeps high orders for such models.
    "high, smooth": (Model("high orders", "gradients"), [against_the_truth, with_estimate]),
    "loops": (Model("looped arrays", "bounds", *ANYWHERE), WAYS),
    "loops, correlated": (
        Model("looped arrays", "correlation", "gradients", "Hold inputs"),
        [against_the_truth, from_c],
    ),
    "written out, implicit": (Model("looped arrays", "implicit schemes", *ONLY_IN_SCALARS), [against_the_truth]),
    "written out, high": (Model("looped arrays", "high orders"), [against_the_truth]),
}
FEATURES = {*PARTS, *itertools.chain(*WAYS.values()), "adaptive steps"}
ALTERNATIVES = [{"statistics", "estimate", "start"}, {"C export", "package export"}]


def manual():
    """The features that it names, and its verdict on each pair that does not simply work."""
    section = (ROOT / "docs" / "limits.md").read_text().split("## What works with what\n")[1].split("\n## ")[0]
    section = re.sub(r"\]\(.*?\)|[][`]", "", section)
    features = {name for names in re.findall(r"^- .*?: (.*)\.$", section, re.MULTILINE) for name in names.split(", ")}
    rows = [[cell.strip() for cell in row.split("|")[1:4]] for row in re.findall(r"^\|.*", section, re.MULTILINE)[2:]]
    return features, {
        frozenset(pair): verdict
        for these, those, verdict in rows
        for pair in itertools.product(these.split(", "), those.split(", "))
    }


NAMED, VERDICTS = manual()


def verdict(*pair):
    return VERDICTS.get(frozenset(pair), "works")


def is_allowed(*pair):
    return verdict(*pair) not in ("refused", "not offered") and not any(set(pair) <= each for each in ALTERNATIVES)


RUNS = {
    f"{name}-{way.__name__}-{steps}": (model, way, steps)
    for name, (model, ways) in CASES.items()
    for way, steps in itertools.product(WAYS, STEPS)
    if way in ways and all(is_allowed(steps, feature) for feature in WAYS[way])
}


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        yield executor


@pytest.mark.filterwarnings("error::sdesmith.AccuracyWarning", "ignore:.*misses many crossings")
@pytest.mark.parametrize(("model", "way", "steps"), RUNS.values(), ids=RUNS)
def test_features_work_together(model, way, steps, request):
    way(model, STEPS[steps], request)


def test_every_allowed_pair_is_covered():
    assert NAMED == FEATURES and set().union(*VERDICTS) <= FEATURES
    assert set(VERDICTS.values()) <= {"refused", "not offered", "written out", "caveat"}
    covered = set()
    for model, way, steps in RUNS.values():
        features = {*model.features, *WAYS[way], steps}
        for pair in map(frozenset, itertools.combinations(features, 2)):
            # Arrays that were written out show nothing of what loops can do.
            if "looped arrays" not in pair or not model.is_written_out or verdict(*pair) == "written out":
                covered.add(pair)
    pairs = map(frozenset, itertools.combinations(FEATURES, 2))
    assert sorted(sorted(pair) for pair in pairs if is_allowed(*pair) and pair not in covered) == []


# What is not


def changed(*features, **keys):
    return lambda: Model(*features).sde.replace(**keys)


def with_an_input(name):
    return lambda: CASES["loops"][0].compile().solve(1, DT, params={name: INPUT})


def on_loops(name):
    return lambda: Model("looped arrays", name).compile(loops=True)


REFUSALS = {  # pair → the error, some of its message, and the call. For a caveat, it is the form that is refused.
    ("implicit schemes", "high orders"): (
        InputError,
        "has the orders 0.5 and 1.0",
        Model("implicit schemes", "high orders").compile,
    ),
    ("looped arrays", "implicit schemes"): (LimitError, "the scheme is implicit", on_loops("implicit schemes")),
    ("looped arrays", "high orders"): (LimitError, "the order is above 1.5", on_loops("high orders")),
    ("looped arrays", "stop"): (LimitError, "it has `stop`", on_loops("stop")),
    ("looped arrays", "events"): (LimitError, "events or tracks", on_loops("events")),
    ("looped arrays", "tracks"): (LimitError, "events or tracks", on_loops("tracks")),
    ("complex states", "bounds"): (ModelError, "only real states", changed("complex states", bounds={"z": [0, 2]})),
    ("complex states", "stop"): (ModelError, "needs real values", changed("complex states", stop="z > 2")),
    ("complex states", "events"): (
        ModelError,
        "needs real values",
        changed("complex states", events={"far": {"when": "z > 2"}}),
    ),
    ("complex states", "tracks"): (ModelError, "has to be real", changed("complex states", track={"top": "max(z)"})),
    ("complex states", "tables"): (
        ModelError,
        "gets a complex value",
        changed("complex states", "tables", stop="line(z) > 2"),
    ),
    ("switches in time", "bounds"): (ModelError, "depends on t", changed(bounds={"w": ["-Heaviside(t - 1)", 9]})),
    ("switches in time", "correlation"): (
        ModelError,
        "depends on t",
        changed("correlation", correlation="Heaviside(t - 1)/2"),
    ),
    ("gradients", "events"): (InputError, "noise takes paths across", lambda: Model("events").compile(wrt="e")),
    ("gradients", "stop"): (InputError, "because of stop", lambda: Model("stop").compile(wrt="w")),
    ("Hold inputs", "looped arrays"): (InputError, "a Hold is for scalars", with_an_input("A")),
    ("Hold inputs", "tables"): (InputError, "Give a Table", with_an_input("ramp")),
    ("Hold inputs", "statistics"): (
        InputError,
        "is not a real number",
        lambda: CASES["loops"][0].compile().statistics(1, DT, sweep={"u": [INPUT]}),
    ),
}


def arguments_of(*functions):
    return lambda folder: " ".join(name for each in functions for name in inspect.signature(each).parameters)


def in_a_package(folder):
    """The names on the class of its stepper, and the arguments of the two that run paths."""
    stepper = sdesmith.runtime.CompiledStepper
    return " ".join([*dir(stepper), arguments_of(stepper.solve, stepper.start)(folder)])


def in_a_header(folder):
    return CASES["loops"][0].compile().export(folder, name="m", kind="c")[0].read_text()


MISSING = {  # pair → all that is offered, a word in that, and a word that would be there too if the pair were
    ("estimate", "adaptive steps"): (arguments_of(sdesmith.estimate), "tol", "rtol"),
    ("start", "executors"): (arguments_of(sdesmith.Stepper.start, sdesmith.Run.advance), "threads", "executor"),
    **{
        (export, feature): (offered, present, feature.removesuffix("s"))
        for export, offered, present in [("C export", in_a_header, "m_adapt"), ("package export", in_a_package, "rtol")]
        for feature in ("statistics", "estimate", "executors")
    },
}


@pytest.mark.parametrize("pair", REFUSALS, ids="-".join)
def test_a_refusal_says_why(pair):
    error, message, call = REFUSALS[pair]
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("pair", MISSING, ids="-".join)
def test_what_is_not_offered_is_not_there(pair, tmp_path):
    offered, present, absent = MISSING[pair]
    text = offered(tmp_path)
    assert present in text and absent not in text


def test_every_other_pair_is_tested_too():
    def pairs(*verdicts):
        return {pair for pair, each in VERDICTS.items() if each in verdicts}

    refusals = set(map(frozenset, REFUSALS))
    assert pairs("refused", "written out") <= refusals <= pairs("refused", "written out", "caveat")
    assert set(map(frozenset, MISSING)) == pairs("not offered")
