"""The keys `events` and `track`: from what was given to stored text, and from that to expressions."""

import numbers
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import sympy as sp
from sympy.logic.boolalg import BooleanAtom

from .. import limits
from ..errors import LimitError, ModelError, brief, listed, suggestion
from . import entries
from .names import normalised, spelled
from .printer import to_text
from .reader import Transcriber
from .tokens import tokenize

TRIGGERS = ("when", "rate", "at")
KEYS = (*TRIGGERS, "draw", "set", "stop")
LAWS = {"normal": ("mean", "sd"), "uniform": ("low", "high"), "exponential": ("mean",)}
SUMMARIES = ("max", "min", "integral")
TALLIES = ("count", "first")  # of an event, which `of` may use
_OTHER_WORDS = {"if": "when", "condition": "when", "intensity": "rate", "times": "at", "time": "at", "reset": "set"}
_OTHER_WORDS |= {"terminal": "stop", "jump": "set"}


class Draw(NamedTuple):
    law: str
    arguments: tuple[sp.Expr, ...]


class Event(NamedTuple):
    """Exactly one of `when`, `rate` and `at` is not None."""

    when: sp.Basic | None
    rate: sp.Expr | None
    at: tuple[sp.Expr, ...] | None
    draw: Mapping[str, Draw]  # each may use those before it
    set: Mapping[str, sp.Expr]
    stop: bool

    @property
    def trigger(self) -> str:
        return next(key for key in TRIGGERS if getattr(self, key) is not None)


class Track(NamedTuple):
    summary: str  # "max", "min" or "integral", over time
    of: sp.Expr

    @property
    def is_extreme(self) -> bool:
        return self.summary != "integral"


# ---- As text ----


def stored_tracks(given: Any, write: Transcriber) -> dict[str, str]:
    tracks = entries.table(given, "track")
    return {name: _stored_call(value, f"track.{name}", write, tracks, SUMMARIES) for name, value in tracks.items()}


def _stored_call(given: Any, place: str, write: Transcriber, names: Collection[str], heads: Collection[str]) -> str:
    """Of a track or a draw, which may be those of another model."""
    if isinstance(given, Track | Draw):
        head, arguments = (given.summary, [given.of]) if isinstance(given, Track) else given
        given = f"{head}({', '.join(write.text(argument, place, names) for argument in arguments)})"
    elif isinstance(given, sp.Basic) and type(given).__module__.startswith("sympy.stats"):
        raise ModelError(f"{place}: a random variable of SymPy cannot be drawn. Give text, such as 'normal(0, 1)'.")
    return write.text(given, place, names, heads)


def stored_events(given: Any, write: Transcriber, state: Sequence[str], tracks: Collection[str]) -> dict[str, Any]:
    events = entries.table(given, "events")
    if len(events) > limits.EVENTS:
        raise LimitError(f"events: {len(events):,} are over the limit of {limits.EVENTS:,}. Use fewer.")
    if unnamed := [name for name, value in events.items() if name in KEYS and not isinstance(value, Mapping)]:
        raise ModelError(
            f"events: {unnamed[0]!r} is a key of one event, and each event needs a name. Write [events.NAME] in a "
            f"file, or events={{'NAME': {{{unnamed[0]!r}: ...}}}}."
        )
    return {name: _stored_event(value, f"events.{name}", write, state, tracks) for name, value in events.items()}


def _stored_event(
    given: Any, place: str, write: Transcriber, state: Sequence[str], tracks: Collection[str]
) -> dict[str, Any]:
    keys, stored = _checked_keys(given, place), dict[str, Any]()
    for key in ("when", "rate"):
        if key in keys:
            stored[key] = write.text(keys[key], f"{place}.{key}", tracks)
    if "at" in keys:
        times = entries.as_list(keys["at"], f"{place}.at")
        stored["at"] = [_stored_time(time, f"{place}.at[{i}]", write) for i, time in enumerate(times)]
    draws = entries.table(keys.get("draw"), f"{place}.draw")
    names = [*tracks, *draws]
    if draws:
        stored["draw"] = {k: _stored_call(law, f"{place}.draw.{k}", write, names, LAWS) for k, law in draws.items()}
    for name, value in entries.table(keys.get("set"), f"{place}.set").items():
        if name not in state and name not in tracks:
            if isinstance(name, str) and any(each.startswith(f"{name.partition('[')[0]}[") for each in state):
                raise ModelError(
                    f"{place}.set: {name!r} is not an element. Name one, counted from 0, as in x[3] or M[0,1]; or set "
                    "the whole array, with where(...)."
                )
            raise ModelError(
                f"{place}.set: {name!r} is not a state.{suggestion(name, state)} The states are {listed(state)}. "
                "To change a parameter at an event, make it a state whose drift and noise are 0."
            )
        stored.setdefault("set", {})[name] = write.text(value, f"{place}.set.{name}", names)
    if not isinstance(stops := keys.get("stop", False), bool | np.bool_ | BooleanAtom):
        raise ModelError(f"{place}.stop: {brief(stops)} is not true or false. A condition goes under `when`.")
    return stored | ({"stop": True} if stops else {})


def _checked_keys(given: Any, place: str) -> dict[str, Any]:
    given = given._asdict() if isinstance(given, Event) else given
    if not isinstance(given, Mapping):
        raise ModelError(f"{place}: {brief(given)} is not a table. Give one, such as {{'when': 'x >= 1'}}.")
    keys: dict[str, Any] = {}
    for written, value in given.items():
        key = str(written).strip().lower()
        if key not in KEYS:
            advice = suggestion(_OTHER_WORDS.get(key, key), KEYS)
            if key in entries.KEYS:
                advice = " It is a key of the model. In a file, move it above the first [table] line."
            raise ModelError(f"{place}: the key {brief(written)} is not known.{advice} The keys are {listed(KEYS)}.")
        if key in keys:
            raise ModelError(f"{place}: the key {key!r} is given twice, in different case. Remove one.")
        if value is not None:
            keys[key] = value
    triggers = [key for key in TRIGGERS if key in keys]
    if not triggers:
        raise ModelError(
            f"{place}: nothing says when it happens. Give one of `when`, a condition; `rate`, an intensity; and `at`, "
            "a list of times."
        )
    if triggers[1:]:
        raise ModelError(
            f"{place}: it has {' and '.join(f'`{key}`' for key in triggers)}, and an event has only one of `when`, "
            "`rate` and `at`. Make an event of each, or put the condition inside, as in rate = 'where(x > 0, lam, 0)'."
        )
    return keys


def _stored_time(time: Any, place: str, write: Transcriber) -> float | str:
    if isinstance(time, str) and "," in time and "(" not in time:
        raise ModelError(f"{place}: {brief(time)} is several times in one text. Give a list, such as [1, 2].")
    if isinstance(time, sp.Float) or (isinstance(time, numbers.Real) and not isinstance(time, bool | sp.Basic)):
        if not abs(float(time)) < np.inf:
            raise ModelError(f"{place}: {time} is not a finite time. Leave it out.")
        return float(str(time)) if isinstance(time, np.floating) else float(time)  # a float32 as it was meant
    return write.text(time, place)


# ---- As expressions ----


class Reads(Protocol):
    """Parses texts in the names of one model, and in `extra`."""

    @property
    def names(self) -> Collection[str]: ...

    def expression(self, text: str, place: str, extra: Collection[str], condition: bool = False) -> sp.Basic: ...

    def new_value(self, target: str, text: str, place: str, extra: Collection[str]) -> Any: ...


def read_tracks(stored: Mapping[str, str], reader: Reads) -> dict[str, Track]:
    """Each may use those before it."""
    tracks: dict[str, Track] = {}
    for name, text in stored.items():
        place = f"track.{name}"
        _require_new(name, reader.names, "track")
        summary, arguments = _outer_call(text)
        if summary not in SUMMARIES or len(arguments) != 1:
            raise ModelError(
                f"{place}: {brief(text)} is not max(...), min(...) or integral(...) of one expression. The outer call "
                "is always over time, so write max(max(x, 0)) or integral(x/T). For more, combine tracks in `of`."
            )
        tracks[name] = Track(summary, reader.expression(arguments[0], place, tracks))
    return tracks


def read_events(stored: Mapping[str, Any], reader: Reads, tracks: Collection[str]) -> dict[str, Event]:
    return {name: _read_event(keys, f"events.{name}", reader, tracks) for name, keys in stored.items()}


def _read_event(keys: Mapping[str, Any], place: str, reader: Reads, tracks: Collection[str]) -> Event:
    draws: dict[str, Draw] = {}
    for name, text in keys.get("draw", {}).items():
        _require_new(name, [*reader.names, *tracks], f"{place}.draw")
        draws[name] = _read_draw(text, f"{place}.draw.{name}", reader, [*tracks, *draws])
    if len(draws) > limits.DRAWS:
        raise LimitError(f"{place}.draw: {len(draws):,} are over the limit of {limits.DRAWS:,}. Use fewer.")
    when = reader.expression(keys["when"], f"{place}.when", tracks, condition=True) if "when" in keys else None
    rate = reader.expression(keys["rate"], f"{place}.rate", tracks) if "rate" in keys else None
    if rate is not None and rate.is_Number and rate < 0:
        raise ModelError(f"{place}.rate: it is negative. Give the mean number of events in a unit of time.")
    at = None
    if "at" in keys:
        at = tuple(
            sp.Float(time) if isinstance(time, float) else reader.expression(time, f"{place}.at[{i}]", ())
            for i, time in enumerate(keys["at"])
        )
    names = [*tracks, *draws]
    new = {k: reader.new_value(k, text, f"{place}.set.{k}", names) for k, text in keys.get("set", {}).items()}
    return Event(when, rate, at, draws, new, "stop" in keys)


def _read_draw(text: str, place: str, reader: Reads, names: Collection[str]) -> Draw:
    law, texts = _outer_call(text)
    if law in LAWS and any(re.match(r"\s*\w+\s*=(?!=)", each) for each in texts):
        raise ModelError(f"{place}: arguments go by position. Write {law}({', '.join(LAWS[law])}) without names.")
    if law not in LAWS or len(texts) != len(LAWS[law]):
        forms = [f"{name}({', '.join(arguments)})" for name, arguments in LAWS.items()]
        raise ModelError(
            f"{place}: {brief(text)} is not one of {listed(forms)}. Draw from one of those, and transform the number "
            "in `set`: exp(J) of a normal J is lognormal, and where(U < p, a, b) of a uniform U is a choice."
        )
    arguments = tuple(reader.expression(each, place, names) for each in texts)
    width = arguments[1] - arguments[0] if law == "uniform" else arguments[-1]
    if width.is_Number and width < 0:
        wanted = "low <= high" if law == "uniform" else f"{LAWS[law][-1]} >= 0"
        raise ModelError(f"{place}: {brief(text)} is no distribution. Give {wanted}.")
    return Draw(law, arguments)


def _require_new(name: str, declared: Collection[str], place: str) -> None:
    if name in declared:
        raise ModelError(f"{place}: {name!r} already names a state, a parameter, a definition or time. Rename it.")


def _outer_call(text: str) -> tuple[str, list[str]]:
    """The function and the arguments, if the whole text is one call. An argument keeps its position in the text."""
    text = normalised(text)
    head, *tokens = tokenize(text)
    if len(tokens) < 4 or tokens[0].text != "(":
        return "", []
    depth, start, arguments = 0, tokens[0].end, []
    for index, token in enumerate(tokens):
        sign = token.text if token.kind in ("operator", "stray") else ""
        depth += (sign in ("(", "[")) - (sign in (")", "]"))
        if depth == 0 or (depth == 1 and sign == ","):
            arguments.append(" " * start + text[start : token.start])
            start = token.end
        if depth == 0:
            return (head.text.lower(), arguments) if tokens[index + 1].kind == "end" else ("", [])
    return "", []


# ---- For people, and for `of` ----


def event_lines(events: Mapping[str, Event], tracks: Mapping[str, Track], names: Collection[str]) -> Iterator[str]:
    """In one spelling. `names` are the model's."""
    known = {*names, *tracks, *(name for event in events.values() for name in event.draw)}

    def text(value: sp.Basic) -> str:
        return repr(float(value)) if isinstance(value, sp.Float) else to_text(value, known, "the model")

    for name, (summary, of) in tracks.items():
        yield f"track {name} = {summary}({text(of)})"
    for name, event in events.items():
        yield f"event {name} {'; '.join(event_clauses(event, text, str))}"


def event_clauses(event: Event, text: Callable[[sp.Basic], str], words: Callable[[str], str]) -> Iterator[str]:
    """`text` spells an expression, and `words` what stands between them."""
    if event.at is None:
        yield words("at rate ") + text(event.rate) if event.when is None else words("when ") + text(event.when)
    else:
        yield words("at ") + ", ".join(map(text, event.at))
    for name, (law, arguments) in event.draw.items():
        yield f"{words('draw ')}{text(sp.Symbol(name))}{words(f' from {law}')}({', '.join(map(text, arguments))})"
    if event.set:
        yield words("set ") + ", ".join(f"{text(sp.Symbol(name))} = {text(new)}" for name, new in event.set.items())
    if event.stop:
        yield words("stop")


def tally_name(tally: str, event: str) -> str:
    return f"{tally}:{event}"  # no name of a model holds a colon


def with_tallies_as_names(text: str, events: Collection[str], defined: Collection[str], place: str) -> str:
    """The text with `tally_name` for each count(event) and first(event), unless the model defines those functions."""
    text = re.sub(r"""\b(count|first)\(\s*(["'])([^"'`]+)\2\s*\)""", r"\1(`\3`)", normalised(text))
    tokens = tokenize(text)
    for call, opening, event, closing in reversed(list(zip(*(tokens[i:] for i in range(4)), strict=False))):
        is_tally = call.kind == "word" and call.text.lower() in TALLIES and call.text not in defined
        if is_tally and (opening.text, closing.text) == ("(", ")"):
            if event.text not in events:
                raise ModelError(
                    f"{place}: {call.text} takes an event, and {brief(event.text)} is none."
                    f"{suggestion(event.text, events)} The events are {listed(map(spelled, events))}."
                )
            text = f"{text[: call.start]}`{tally_name(call.text.lower(), event.text)}`{text[closing.end :]}"
    return text
