"""The cache of compiled modules. It is safe for concurrent builds, killed builds and damaged files."""

import contextlib
import hashlib
import json
import os
import platform
import re
import shutil
import sys
import sysconfig
import tempfile
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from Cython.Shadow import __version__ as cython_version

from ..errors import BuildError
from .build import build_extension
from .compiler import Compiler, find_compiler
from .faults import advice
from .loading import imported
from .location import cache_folder
from .locks import Lock, locked

_DEFAULT_MEGABYTES = 1000
_KEY = re.compile("[0-9a-f]{32}")
_RECORD = "entry.json"
_LONGEST_BUILD_SECONDS = 24 * 3600
_imported = cache(imported)


class Recipe(NamedTuple):
    module: str  # its name, with {key} to keep it apart from all others
    identity: str  # all that decides the sources
    # Gives the files by name, with the module's own first; and a manifest to keep with them.
    generate: Callable[[], tuple[Mapping[str, str], dict[str, Any]]]


@dataclass(frozen=True)
class Entry:
    module: ModuleType
    source: str
    manifest: dict[str, Any]


@dataclass(frozen=True)
class Listing:
    key: str
    size: int
    last_used: float
    manifest: dict[str, Any]


class Cache:
    def __init__(self, folder: Path | None = None) -> None:
        self.folder = cache_folder() if folder is None else folder

    @property
    def engines(self) -> "Cache":
        """A cache of its own for the engines, so that they are neither listed nor evicted with the steppers."""
        return Cache(self.folder / "engines")

    def has(self, recipe: Recipe) -> bool:
        """Whether there is an entry, whole or not."""
        return (self.folder / _key(recipe.identity, find_compiler())).exists()

    def fetch(self, recipe: Recipe) -> Entry:
        """The recipe's module. It is generated only if the cache does not have it whole."""
        compiler, most_bytes = find_compiler(), _size_cap()
        key = _key(recipe.identity, compiler)
        with contextlib.suppress(ImportError):  # it was evicted under us; the lock prevents that below
            if entry := self._load(key, recipe.module):
                return entry
        try:
            with self._lock(key) as lock:
                if entry := self._load(key, recipe.module):
                    return entry
                self._discard_builds(key, lock)
                self._build(key, compiler, recipe)
                entry = self._load(key, recipe.module)
            self._evict(most_bytes, keep=key)
        except (ImportError, OSError) as error:
            remedy = advice(error, "Set SDESMITH_CACHE to a folder with free space, from which programs may run.")
            raise BuildError(
                f"The stepper could not be stored in {self.folder}, or loaded from there: {error}. {remedy}"
            ) from None
        if entry is None:
            raise BuildError(f"A new entry in {self.folder} is damaged. Move the cache with SDESMITH_CACHE.")
        return entry

    def listings(self) -> list[Listing]:
        """The entries, the most recently used first."""
        found = []
        for folder in (path for path in self.folder.glob("*") if _KEY.fullmatch(path.name)):
            with contextlib.suppress(OSError):  # another process may remove it meanwhile
                size = sum(file.stat().st_size for file in folder.iterdir())
                found.append(Listing(folder.name, size, folder.stat().st_mtime, _record(folder).get("manifest", {})))
        return sorted(found, key=lambda listing: -listing.last_used)

    def clear(self) -> int:
        """Removes every entry that is not being built, and the engines. Returns how many, without those."""
        if self.engines.folder.exists():
            self.engines.clear()
        removed = sum(self._remove(listing.key) for listing in self.listings())
        self._remove_abandoned_builds()
        return removed

    def _lock(self, key: str, wait: bool = True) -> contextlib.AbstractContextManager[Lock]:
        # Keys share 4,096 lock files, which are never removed.
        self.folder.mkdir(mode=0o700, exist_ok=True)
        (self.folder / "locks").mkdir(exist_ok=True)
        return locked(self.folder / "locks" / key[:3], wait)

    def _load(self, key: str, module: str) -> Entry | None:
        folder = self.folder / key
        if not (whole := _whole(folder)):
            return None
        record, contents = whole
        with contextlib.suppress(OSError):
            os.utime(folder, (time.time(),) * 2)  # the file system's own clock ticks too coarsely
        source, *_, binary = record["files"]
        return Entry(_imported(module.format(key=key), folder / binary), contents[source].decode(), record["manifest"])

    def _build(self, key: str, compiler: Compiler, recipe: Recipe) -> None:
        sources, manifest = recipe.generate()
        with tempfile.TemporaryDirectory(prefix=f"{key}.", dir=self.folder, ignore_cleanup_errors=True) as scratch:
            staging = Path(scratch, "entry")
            staging.mkdir(mode=0o700)
            built = build_extension(sources, recipe.module.format(key=key).rpartition(".")[2], staging, compiler)
            manifest = manifest | {"seconds": manifest.get("seconds", {}) | built.seconds}
            contents = {name: (staging / name).read_bytes() for name in [*sources, built.file.name]}
            record = {"files": list(contents), "manifest": manifest, "digest": _digest(contents, manifest)}
            (staging / _RECORD).write_text(json.dumps(record))
            _publish(staging, self.folder / key)

    def _discard_builds(self, key: str, lock: Lock) -> None:
        """Removes what killed builds left. Without a lock, only their age tells them from builds under way."""
        for path in self.folder.glob(f"{key}.*"):
            with contextlib.suppress(OSError):
                if lock is Lock.HELD or time.time() - path.stat().st_mtime > _LONGEST_BUILD_SECONDS:
                    shutil.rmtree(path, ignore_errors=True)

    def _remove(self, key: str) -> bool:
        with self._lock(key, wait=False) as lock:
            if lock is not Lock.BUSY:
                self._discard_builds(key, lock)
                shutil.rmtree(self.folder / key, ignore_errors=True)
        return lock is not Lock.BUSY

    def _remove_abandoned_builds(self) -> None:
        for key in {path.name[:32] for path in self.folder.glob("*.*") if _KEY.match(path.name)}:
            with self._lock(key, wait=False) as lock:
                if lock is not Lock.BUSY:
                    self._discard_builds(key, lock)

    def _evict(self, most_bytes: float, keep: str) -> None:
        self._remove_abandoned_builds()
        total = 0
        for listing in self.listings():
            total += listing.size
            if total > most_bytes and listing.key != keep:
                self._remove(listing.key)


def _size_cap() -> float:
    text = os.environ.get("SDESMITH_CACHE_MB") or str(_DEFAULT_MEGABYTES)
    if not re.fullmatch(r"\d+(\.\d*)?", text):
        raise BuildError(f"SDESMITH_CACHE_MB={text!r} is not a size. Give megabytes, such as {_DEFAULT_MEGABYTES}.")
    return float(text) * 1e6


def _key(identity: str, compiler: Compiler) -> str:
    machine = [sysconfig.get_config_var("EXT_SUFFIX"), sys.version, platform.libc_ver(), cython_version]
    return hashlib.sha256(repr([identity, compiler, machine]).encode()).hexdigest()[:32]


def _publish(staging: Path, folder: Path) -> None:
    """Where there are no locks, several may build one entry at once. The first whole one stays."""
    if folder.exists() and not _whole(folder):
        shutil.rmtree(folder, ignore_errors=True)
    try:
        staging.rename(folder)
    except OSError:
        if not _whole(folder):
            raise


def _whole(folder: Path) -> tuple[dict[str, Any], dict[str, bytes]] | None:
    """The entry's record and files, unless it is missing or damaged."""
    record = _record(folder)
    try:
        contents = {name: (folder / name).read_bytes() for name in record["files"]}
    except (OSError, KeyError):
        return None
    return (record, contents) if _digest(contents, record["manifest"]) == record["digest"] else None


def _record(folder: Path) -> dict[str, Any]:
    """The entry's record, or an empty one if it is missing or damaged."""
    with contextlib.suppress(OSError, ValueError):
        record = json.loads((folder / _RECORD).read_bytes())
        if isinstance(record, dict) and record.keys() == {"files", "manifest", "digest"}:
            return record
    return {}


def _digest(contents: Mapping[str, bytes], manifest: dict[str, Any]) -> str:
    digests = {name: hashlib.sha256(data).hexdigest() for name, data in contents.items()}
    return hashlib.sha256(json.dumps([digests, manifest]).encode()).hexdigest()
