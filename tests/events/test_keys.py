"""The keys `events` and `track`, as given and as refused."""

import pickle

import pytest
import sympy as sp

import sdesmith
from sdesmith import SDE, ModelError
from sdesmith.scheme import conserved_sums
from support import eventful, eventful_model


def with_keys(**keys):
    return SDE(["x", "y"], ["y", "-x"], [[1], [0]], params={"a": 1}, x0=[0, 0], **keys)


def test_a_model_keeps_its_events():
    sde = eventful_model()
    assert SDE(**sde.to_dict()) == pickle.loads(pickle.dumps(sde)) == sde != sde.replace(events=None)
    assert "event spike when x >= level; set x = 0" in str(sde)
    assert "spike, ruin: found between steps" in eventful().describe()


def test_a_file_text_and_sympy_give_one_model(tmp_path):
    (tmp_path / "m.toml").write_text(
        'state = ["x", "y"]\ndrift = ["y", "-x"]\ndiffusion = [[1], [0]]\nx0 = [0, 0]\nparams = { a = 1 }\n'
        '[events.hit]\nWhen = "x >= a"\nset = { y = "-y" }\nstop = true\n[track]\npeak = "max(x)"\n'
    )
    x, y, a = sp.symbols("x y a")
    sde = with_keys(events={"hit": {"when": x >= a, "set": {y: -y}, "stop": True}}, track={"peak": "max(x)"})
    assert sdesmith.load(tmp_path / "m.toml") == sde


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"set": {"x": 0}}, "events.e: nothing says when it happens. Give one of"),
        ({"when": "x > 1", "rate": 1}, "events.e: it has `when` and `rate`.*Make an event of each"),
        ({"when": "x > 1", "set": {"z": 0}}, "events.e.set: 'z' is not a state.*The states are x, y"),
        ({"when": "x > 1", "set": {"a": 0}}, "make it a state whose drift and noise are 0"),
        ({"when": "x > 1", "reset": {"x": 0}}, "'reset' is not known. Did you mean 'set'"),
        ({"when": "x > 1", "stop": "y > 1"}, "events.e.stop: .* not true or false"),
        ({"when": "x + 1"}, "events.e.when"),
        ({"when": "x == 1"}, "events.e.when: .*Write >= or <="),
        ({"when": "t == 1"}, "events.e.when: .*under `at`"),
        ({"when": "mod(x, 2) > 1"}, "events.e.when: .*no bridge can follow"),
        ({"when": "x > J", "draw": {"J": "normal(0, 1)"}}, "events.e.when.*J"),
        ({"rate": -1}, "events.e.rate: it is negative"),
        ({"rate": 1, "draw": {"J": "gamma(1, 2)"}}, "events.e.draw.J: .*is not one of"),
        ({"rate": 1, "draw": {"J": "normal(0, -1)"}}, "Give sd >= 0"),
        ({"rate": 1, "draw": {"a": "normal(0, 1)"}}, "'a' already names"),
        ({"at": [1, 1.0]}, r"events.e.at\[1\]: 1 is listed twice"),
        ({"at": ["x"]}, r"events.e.at\[0\]"),
        ({"at": "1, 2"}, "Give a list"),
        ({"rate": 1, "draw": {"J": "normal(mean=0, sd=1)"}}, "arguments go by position"),
        ({"at": [float("nan")]}, "not a finite time"),
        ({"rate": "__import__('os')"}, "events.e.rate"),
    ],
    ids=str,
)
def test_a_bad_event_is_refused(event, message):
    with pytest.raises(ModelError, match=message):
        sdesmith.compile(with_keys(events={"e": event}))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"events": {"when": "x > 1"}}, "each event needs a name"),
        ({"track": {"m": "max(x, 0)"}}, r"track.m: .*max\(max\(x, 0\)\)"),
        ({"track": {"m": "2*max(x)"}}, "combine tracks in `of`"),
        ({"track": {"x": "max(x)"}}, "'x' already names"),
        ({"track": {"m": "max(n)", "n": "max(x)"}}, "track.m"),
    ],
    ids=str,
)
def test_a_bad_table_is_refused(keys, message):
    with pytest.raises(ModelError, match=message):
        with_keys(**keys)


def test_the_events_and_tracks_of_a_model_may_be_given_to_another():
    sde = eventful_model()
    assert sde.replace(events=sde.events, track=sde.track) == sde


def test_an_extreme_that_jumps_is_refused():
    with pytest.raises(ModelError, match=r"track\.m: it jumps as the state moves.*compare max\(x\)"):
        sdesmith.compile(with_keys(track={"m": "max(where(x > 1, 1, 0))"}))


def test_a_sum_that_an_event_changes_is_not_conserved():
    events = {"e": {"rate": 1, "set": {"n": "n + 1", "a": "a/2", "b": "b + a/2"}}}
    sde = SDE(["a", "b", "n"], ["-a", "a", 0], [[1], [-1], [0]], events=events)
    assert conserved_sums(sde) == [sp.sympify("a + b")]
