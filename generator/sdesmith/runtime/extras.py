"""Optional dependencies, imported when they are used."""

import importlib
from typing import Any

from ..errors import MissingExtraError


def require(module: str, extra: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise MissingExtraError(
            f"{purpose} needs {package}, which cannot be imported ({error}). Run `pip install {package}`, "
            f'or `pip install ".[{extra}]"` in a checkout to get sdesmith[{extra}].'
        ) from None
