"""What a run tells of its events and tracks."""

import warnings
from collections.abc import Collection, Iterator
from typing import Any, ClassVar, TypeVar

import numpy as np

from ..errors import AccuracyWarning, NotRecordedError, UnknownNameError, brief, listed, suggestion
from .checks import Floats
from .extras import require
from .grid import Integers
from .ledger import Layout, Ledger
from .tally import flagged

_Value = TypeVar("_Value")


class EventLog:
    """How often and when an event happened, on each path."""

    def __init__(
        self, name: str, count: Integers, first: Floats, is_restless: bool = False, path: Any = None, time: Any = None
    ) -> None:
        self.name, self._count, self._path, self._time = name, count, path, time
        self.first = first  # (paths,): inf if it never happened
        self.is_restless = bool(is_restless)  # it left some path on a noisy threshold, so that counts depend on dt

    @property
    def count(self) -> Integers:
        """(paths, T): how often it has happened by each saved time, that time included. On a `Run`, (paths,)."""
        if self.is_restless:
            warnings.warn(restless_message([self.name], "its count"), AccuracyWarning, stacklevel=2)
        return self._count

    @property
    def is_recorded(self) -> bool:
        return self._time is not None

    @property
    def path(self) -> Integers:
        """With `record=True`: the number of the path of each event, counted from `first_path`."""
        return np.asarray(self._recorded(self._path))

    @property
    def time(self) -> Floats:
        """With `record=True`: the time of each event, ordered by path and then by time."""
        return np.asarray(self._recorded(self._time))

    def to_pandas(self) -> Any:
        """The record as a DataFrame, with a row for each event."""
        return require("pandas", "pandas", "to_pandas()").DataFrame({"path": self.path, "time": self.time})

    def stored(self) -> dict[str, Any]:
        """The other arguments that give this log."""
        record = {"path": self._path, "time": self._time} if self.is_recorded else {}
        return {"count": self._count, "first": self.first, "is_restless": self.is_restless} | record

    def is_whole(self, shape: tuple[int, int]) -> bool:
        """Whether its arrays fit each other, and a solution of (paths, T)."""
        if self._count.shape != shape or self.first.shape != shape[:1]:
            return False
        record = {None if part is None else part.shape for part in (self._path, self._time)}
        return record in ({None}, {(self._count[:, -1].sum(),)})

    def _recorded(self, values: Any) -> Any:
        if values is None:
            raise NotRecordedError(f"The times of {self.name!r} were not recorded. Give `solve` record=True.")
        return values

    def __repr__(self) -> str:
        total = self._count.reshape(len(self.first), -1)[:, -1].sum()
        return f"<EventLog of {self.name}: {total:,} time(s), on {np.isfinite(self.first).sum():,} path(s)>"


class _ByName(dict[str, _Value]):
    _kind: ClassVar[str]

    def __missing__(self, name: Any) -> _Value:
        if getattr(name, "name", None) in self:  # a SymPy symbol
            return self[name.name]
        near = suggestion(name, self)
        raise UnknownNameError(f"{brief(name)} is not {self._kind}.{near} The model has {listed(self)}.")


class EventLogs(_ByName[EventLog]):
    _kind = "an event"


class Tracks(_ByName[Floats]):
    _kind = "a track"


def logs_of(layout: Layout, ledger: Ledger, restless: int, path_numbers: Any) -> EventLogs:
    """After a job has filled the ledger."""
    assert ledger.counts is not None and ledger.first is not None
    entries = None if ledger.record is None else ledger.record.in_order()
    unsettled, logs = restless_events(layout, restless), EventLogs()
    for index, name in enumerate(layout.events):
        own = entries if entries is None or len(layout.events) == 1 else entries[entries["event"] == index]
        record = () if own is None else (path_numbers[own["row"]], own["time"].copy())
        logs[name] = EventLog(name, ledger.counts[index], ledger.first[index], name in unsettled, *record)
    return logs


def restless_events(layout: Layout | None, bits: int) -> tuple[str, ...]:
    return flagged(layout.events if layout else (), bits)


def restless_message(names: Collection[str], what: str) -> str:
    return (
        f"{listed(names)}: the event leaves paths on a noisy threshold, which they then cross again without end. So "
        f"{what} depends on dt; `first`, and whether it happened at all, are right. Let `set` move the state away, or "
        "arm the event with a flag, as in when = 'x >= 1 and armed == 1', which a second threshold sets again."
    )


def restless_alerts(layout: Layout | None, bits: int, concerns: dict[str, Collection[str]]) -> Iterator[Warning]:
    """`concerns` has, for each thing that would be wrong, the events that it depends on."""
    for what, events in concerns.items() if bits else ():
        if names := [name for name in restless_events(layout, bits) if name in events]:
            yield AccuracyWarning(restless_message(names, what))
