"""Reads a .npz whole, so that damage anywhere in it shows. `numpy.load` checks only what it is asked for."""

import zipfile
from typing import Any, BinaryIO

import numpy as np

_DIRECTORY_ENTRY = b"PK\x01\x02"


class DamagedError(ValueError):
    """The file is not a sound archive of arrays."""


def read_arrays(file: BinaryIO) -> dict[str, Any]:
    """Every array by name. Nothing is unpickled."""
    try:
        with zipfile.ZipFile(file) as archive:
            arrays = {member.filename: _array(archive, member) for member in archive.infolist()}
    except MemoryError:
        raise
    except Exception as error:  # zipfile, its decompressors and NumPy's parser of headers raise a dozen kinds
        raise DamagedError from error
    return {name.removesuffix(".npy"): array for name, array in arrays.items() if array is not None}


def _array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Any:
    """None for another kind of file, such as an archiver may add."""
    if _DIRECTORY_ENTRY in member.extra + member.comment:  # a wrong length has swallowed the next member
        raise DamagedError
    with archive.open(member) as stream:  # opening compares the two copies of its name
        if not member.filename.endswith(".npy") or "/" in member.filename:
            return None
        array = np.lib.format.read_array(stream, allow_pickle=False)
        if stream.read(1):  # the checksum is compared only at the end
            raise DamagedError
    return array
