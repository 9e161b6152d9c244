"""Where the cache is. It holds code that will be loaded, so only its owner may write to it."""

import atexit
import os
import shutil
import tempfile
import warnings
from functools import cache
from pathlib import Path

import platformdirs

from ..errors import BuildError, CacheWarning


def cache_folder() -> Path:
    root = Path(os.environ.get("SDESMITH_CACHE") or _usual_root())
    try:
        root = _expanded(root)
        _make_private(root / "steppers")
    except OSError as error:
        warnings.warn(
            f"The cache {root} cannot be used: {error.strerror or error}. Steppers go to a temporary folder, "
            "and will be compiled again next time. Set SDESMITH_CACHE to a folder of your own.",
            CacheWarning,
            stacklevel=2,
        )
        return _temporary_folder(os.getpid())
    return root / "steppers"


def _usual_root() -> str:
    try:
        return platformdirs.user_cache_dir("sdesmith")
    except RuntimeError:  # for want of a home. Its older versions leave the ~ in place.
        return "~/.cache/sdesmith"


def _expanded(path: Path) -> Path:
    try:
        return path.expanduser().absolute()
    except RuntimeError:
        raise OSError("there is no home folder") from None


def _make_private(folder: Path) -> None:
    folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    folder.mkdir(mode=0o700, exist_ok=True)
    status, parent = folder.stat(), folder.parent.stat()
    if status.st_uid != os.geteuid():
        raise OSError("it belongs to another user")
    if status.st_mode & 0o022 or (parent.st_mode & 0o1002) == 0o002:  # the sticky bit protects what is ours
        raise OSError("other users can write to it")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise OSError("it cannot be written")


@cache
def _temporary_folder(process: int) -> Path:
    try:
        folder = Path(tempfile.mkdtemp(prefix="sdesmith-"))
    except OSError as error:
        raise BuildError(f"No folder can be written to build in: {error}. Set SDESMITH_CACHE to one.") from None
    atexit.register(_remove_if_owner, folder, process)
    return folder


def _remove_if_owner(folder: Path, process: int) -> None:
    if os.getpid() == process:  # a forked child inherits this handler
        shutil.rmtree(folder, ignore_errors=True)
