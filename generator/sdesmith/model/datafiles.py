"""Reads the arrays and tables that a model file, or a flag, names by their files."""

import contextlib
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .. import limits
from ..data import Table
from ..data.arrays import orders_in, require_order, scipy_sparse
from ..errors import InputError, LimitError, ModelError, brief, listed
from .delimited import read_grid, read_matrix, read_series
from .delimited.headings import names_time, names_value


def read_array(path: Path, orders: Sequence[Sequence[str]] = ()) -> Any:
    """From a .npy, a sparse matrix's .npz, or text. Labels that are one of the `orders` have to be in that order."""
    suffix = path.suffix.lower()
    if suffix == ".mtx":
        raise InputError(f"{path}: Matrix Market files are not read. Save scipy.io.mmread of it with save_npz.")
    if suffix not in (".npy", ".npz"):
        numbers, *labels = read_matrix(str(path))
        require_order(filter(None, labels), orders, str(path), InputError)
        return numbers.ravel() if 1 in numbers.shape else numbers
    try:
        if path.stat().st_size > limits.DATA_FILE_BYTES:
            raise LimitError(
                f"{path} is over the limit of {limits.DATA_FILE_BYTES / 1e6:g} MB. Check that it is the right file."
            )
        if suffix == ".npz":
            return scipy_sparse(str(path)).load_npz(path)
        return np.array(np.lib.format.open_memmap(path, "r"))  # so that a false header cannot claim the memory
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}. Check the path.") from None
    except (ValueError, EOFError, KeyError, SyntaxError, zipfile.BadZipFile):
        writer = "scipy.sparse.save_npz" if suffix == ".npz" else "numpy.save, from an array of numbers"
        raise InputError(f"{path} is damaged, or is another kind of file. Write it with {writer}.") from None


def read_table(path: Path, name: str, kind: Any, axes: Any = None) -> Table:
    """Without `axes` the file has them: two columns, or a grid with an axis in its first column and its first row."""
    if axes is not None:
        values = read_array(path)
    elif path.suffix.lower() == ".npy":
        whole = np.atleast_2d(read_array(path))
        is_grid = whole.shape[1] > 2
        axes, values = ([whole[1:, 0], whole[0, 1:]], whole[1:, 1:]) if is_grid else ([whole[:, 0]], whole[:, -1])
    elif grid := read_grid(str(path)):
        axes, values = grid
    else:
        knots, values = _two_columns(path, name) or read_series(str(path), name, "knot")
        axes = [knots]
    return Table.at_place(axes, values, kind, f"{path}: ", InputError)


def _two_columns(path: Path, name: str) -> tuple[Any, Any] | None:
    """The axis comes first, whatever it is called, unless the table's name heads that column."""
    with contextlib.suppress(InputError):  # the reader of signals explains it, or knows the form
        numbers, down, across = read_matrix(str(path))
        if (
            len(across) == numbers.shape[1] == 2
            and not names_value(across[0], name)
            and (down or names_time(across[1]))
        ):
            return numbers[:, 0], numbers[:, 1]
    return None


def with_files_read(keys: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The keys of a model file, with data in place of each { file = "..." }."""
    names = {key: keys[key] if isinstance(keys.get(key), list) else () for key in ("state", "noise")}
    orders = [list(map(str, order)) for order in orders_in(names)]

    def read(value: Any, place: str, table: str | None = None) -> Any:
        if not isinstance(value, Mapping) or "file" not in value or not isinstance(value["file"], str):
            return value
        if unknown := set(value) - ({"file", "kind", "axes"} if table else {"file"}):
            raise ModelError(f"{place}: beside `file` it has {listed(map(brief, sorted(unknown)))}. Remove that.")
        path = folder / Path(value["file"].strip().replace("\\", "/")).expanduser()
        try:
            return (
                read_table(path, table, value.get("kind", "linear"), value.get("axes"))
                if table
                else read_array(path, orders)
            )
        except InputError as error:
            raise ModelError(f"{place}: {error}") from None

    found = {key: read(value, key) if key in ("x0", "correlation") else value for key, value in keys.items()}
    for key in ("params", "x0", "tables"):
        if isinstance(found.get(key), Mapping):
            found[key] = {k: read(v, f"{key}.{k}", k if key == "tables" else None) for k, v in found[key].items()}
    if isinstance(found.get("x0"), list):
        found["x0"] = [read(value, f"x0[{i}]") for i, value in enumerate(found["x0"])]
    return found
