"""The Dask cluster of `--scheduler`."""

import contextlib
from collections.abc import Iterator
from typing import Any

from ..errors import InputError
from ..runtime.extras import require


@contextlib.contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    """A client of the scheduler at this address; None without one."""
    if address is None:
        yield None
        return
    distributed = require("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler: {address} cannot be reached ({error}). Give the address that `dask scheduler` prints."
        ) from None
    with client:
        if not client.nthreads():
            raise InputError(f"--scheduler: {address} has no workers. Start one with `dask worker {address}`.")
        yield client
