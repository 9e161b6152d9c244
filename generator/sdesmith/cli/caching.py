"""`sdesmith cache`."""

import time
from typing import Annotated

import typer

from ..errors import InputError, listed
from ..toolchain import Cache
from .output import print_table


def cache(action: Annotated[str, typer.Argument(metavar="[list|clear]", help="By default list.")] = "list") -> None:
    """List the compiled steppers in the cache, or clear it."""
    if action not in ("list", "clear"):
        raise InputError(f"cache: {action!r} is not an action. Use list or clear.")
    store = Cache()
    if action == "clear":
        print(f"removed {store.clear()} stepper(s) from {store.folder}")
        return
    listings = store.listings()
    rows = [
        (
            listed(entry.manifest.get("state", ["(damaged)"]), 4),
            *(str(entry.manifest.get("options", {}).get(key, "")) for key in ("scheme", "order")),
            f"{entry.size / 1e3:,.0f} kB",
            time.strftime("%Y-%m-%d %H:%M", time.localtime(entry.last_used)),
            entry.key[:12],
        )
        for entry in listings
    ]
    if rows:
        print_table(["states", "scheme", "order", "size", "last used", "key"], rows)
        print()
    print(f"{len(listings)} stepper(s), {sum(entry.size for entry in listings) / 1e6:.1f} MB, in {store.folder}")
