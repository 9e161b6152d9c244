"""Puts the commands together, and turns a user's error into one message and exit status 2."""

import sys
import warnings
from typing import Annotated

import typer

from ..errors import Error
from ..version import __version__
from . import caching, estimating, generating, running, studying
from .stopping import unwinding_on_signals

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    running.run,
    estimating.estimate,
    generating.build,
    generating.show,
    generating.export,
    studying.converge,
    studying.tune,
    studying.bench,
    caching.cache,
):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"sdesmith {__version__}")
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Compiles a stochastic differential equation into a fast stepper, and runs it."""


def main(arguments: list[str] | None = None) -> None:
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a Greek name must not crash an ASCII terminal
    with warnings.catch_warnings(), unwinding_on_signals():
        warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
        try:
            app(arguments, prog_name="sdesmith")
        except Error as error:
            print(f"error: {error}", file=sys.stderr)
            sys.exit(2)
