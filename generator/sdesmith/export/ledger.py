"""Writes into a folder that may hold the user's own files, and never overwrites one of those."""

import contextlib
import hashlib
import json
import os
from collections.abc import Mapping
from pathlib import Path

from ..errors import InputError, brief, listed
from ..runtime.files import PathLike, replacing

# Path → the digests of what an export wrote there. A file that was edited since is the user's.
_LEDGER = ".sdesmith-export.json"


def write_owned(folder: PathLike, contents: Mapping[str, bytes]) -> list[Path]:
    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"folder: {brief(folder)} is not a path. Give the name of a folder.")
    try:
        root = Path(folder).expanduser()
    except RuntimeError:
        raise InputError(f"folder: {folder} starts with a home folder that is not known. Give the full path.") from None
    try:
        ledger = _read_ledger(root / _LEDGER)
        digests = {name: hashlib.sha256(data).hexdigest() for name, data in contents.items()}
        foreign = [name for name in contents if _is_foreign(root / name, [digests[name], *ledger.get(name, [])])]
        if foreign:
            raise InputError(
                f"{root} has {listed(foreign, 6)}, which sdesmith did not write or which was changed since. "
                "Nothing was written. Move it away, or choose another folder or name."
            )
        for name in contents:
            (root / name).parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"folder: {root} cannot be written: {error.strerror}. Choose another folder.") from None

    # Old and new digests both stand in the ledger meanwhile, so that an interrupted export can be repeated.
    _write_ledger(root, ledger | {name: [digest, *ledger.get(name, [])] for name, digest in digests.items()})
    for name, data in contents.items():
        with replacing(root / name) as file:
            file.write(data)
    _write_ledger(root, ledger | {name: [digest] for name, digest in digests.items()})
    return [root / name for name in contents]


def _is_foreign(path: Path, ours: list[str]) -> bool:
    if path.is_symlink() or path.is_dir():
        return True
    return path.exists() and hashlib.sha256(path.read_bytes()).hexdigest() not in ours


def _read_ledger(path: Path) -> dict[str, list[str]]:
    if not path.exists():
        return {}
    with contextlib.suppress(ValueError, KeyError, TypeError, AttributeError):
        return {name: list(digests) for name, digests in json.loads(path.read_bytes())["files"].items()}
    raise InputError(f"{path} is not the record of an export. Remove it, or choose another folder.")


def _write_ledger(root: Path, ledger: Mapping[str, list[str]]) -> None:
    with replacing(root / _LEDGER) as file:
        file.write(json.dumps({"format": 1, "files": ledger}, indent=1, sort_keys=True).encode())
