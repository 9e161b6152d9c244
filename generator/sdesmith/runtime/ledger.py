"""The arrays that the engine fills for a model with events or tracks."""

import threading
from typing import Any, NamedTuple

import numpy as np

from ..errors import LimitError
from .checks import Floats
from .grid import Integers
from .machine import free_memory

ENTRY = np.dtype([("row", "i8"), ("event", "i8"), ("time", "f8")])  # an sds_entry of sds.h
_BYTES_FOR_AN_ENTRY = 4 * ENTRY.itemsize  # at the most, while a record is joined and sorted
_TELLING_PATHS, _DOUBT = 1000, 2  # of a forecast of the record's length
# The layout of a ledger in sds.h, where each event has its count and then its first time.
_HEAD, _FOR_EACH_EVENT, _IF_IMPLICIT = 3, 3, 2


class Layout(NamedTuple):
    """What a path carries beside the model's states."""

    tracks: list[str]
    events: list[str]
    hidden: int  # states: the tracks, and then the clocks
    is_implicit: bool

    @classmethod
    def of(cls, manifest: dict[str, Any]) -> "Layout | None":
        """None for a model with no events and no tracks."""
        layout = cls(manifest["tracks"], manifest["events"], manifest["hidden"], manifest["implicit"])
        return layout if layout.tracks or layout.events else None

    @property
    def width(self) -> int:
        """Of the memory that a path keeps from one job to the next."""
        return self.hidden + _HEAD + _FOR_EACH_EVENT * len(self.events) + _IF_IMPLICIT * self.is_implicit

    def count_and_first(self, memory: Floats, event: int) -> tuple[Integers, Floats]:
        count, first = memory[:, self.hidden + _HEAD + _FOR_EACH_EVENT * event :][:, :2].T
        return count.astype(np.int64), np.where(count > 0, first, np.inf)

    def bytes_for(self, paths: int, rows: int) -> int:
        return 8 * paths * (rows * (len(self.tracks) + len(self.events)) + len(self.events))


class Record:
    """Gathers the events of a job from the threads that run its blocks."""

    def __init__(self, paths: int, are_alike: bool) -> None:
        self._paths, self._are_alike, self._lock = paths, are_alike, threading.Lock()
        self._most = self.room = max(free_memory() // _BYTES_FOR_AN_ENTRY, 1)
        self._blocks: list[bytes] = []

    def keep(self, entries: bytes | None, paths: int) -> None:
        """Those of a block of so many paths; None if there was no room for them."""
        count = self._most + 1 if entries is None else len(entries) // ENTRY.itemsize
        is_hopeless = self._are_alike and paths >= _TELLING_PATHS and count * self._paths > _DOUBT * self._most * paths
        with self._lock:
            if entries is not None and count <= self.room and not is_hopeless:
                self._blocks.append(entries)
                self.room = max(self.room - count, 1)
                return
            self._blocks, self.room = [], 1  # so that the other threads end too
        raise LimitError(
            f"record: the memory that is free holds {self._most:,} events, and the run is on its way to more. Run "
            "fewer paths at a time, with first_path, or for less long; `count` and `first` need no record."
        )

    def in_order(self) -> Any:
        """The entries by path, and then by time. The engine writes those of one path in order."""
        entries = np.frombuffer(b"".join(self._blocks), ENTRY)
        self._blocks = []
        return entries if self._paths == 1 else entries[np.argsort(entries["row"], kind="stable")]


class Ledger(NamedTuple):
    """The last fields of an sds_output. Any array may be left out."""

    paths: int = 0
    rows: int = 0
    tracks: Floats | None = None  # (tracks, paths, rows)
    counts: Integers | None = None  # (events, paths, rows)
    first: Floats | None = None  # (events, paths)
    memory: Floats | None = None  # (paths, Layout.width)
    record: Record | None = None

    @classmethod
    def empty(cls, layout: Layout | None, paths: int, rows: int, record: Record | None = None) -> "Ledger":
        if layout is None:
            return NO_LEDGER
        tracks, events = len(layout.tracks), len(layout.events)
        counts = np.empty((events, paths, rows), np.int64)
        return cls(paths, rows, np.empty((tracks, paths, rows)), counts, np.empty((events, paths)), None, record)

    @property
    def most_entries(self) -> int:
        return 0 if self.record is None else self.record.room


NO_LEDGER = Ledger()
