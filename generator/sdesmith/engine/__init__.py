"""The C that is the same for every model, and its Python binding. sds.h is the interface.

This stage only hands out the files. The toolchain builds them once, and exports carry them.
"""

import re
from collections.abc import Iterable
from functools import cache
from importlib.resources import files

MODULE = "_engine"
_INCLUDE = re.compile(r'^(?:#include|cdef extern from) "(sds\w*\.h)".*\n', re.MULTILINE)


@cache
def _text(name: str) -> str:
    return files(__name__).joinpath(name).read_text(encoding="utf-8")


def headers_for(source: str) -> dict[str, str]:
    """The headers that a C or Cython source needs, by name, each after those that it includes."""
    found: dict[str, str] = {}
    for name in _INCLUDE.findall(source):
        found |= headers_for(_text(name)) | {name: _text(name)}
    return found


def self_contained(source: str) -> str:
    """C source with the text of each header where it is first included."""
    pasted: set[str] = set()

    def paste(match: re.Match[str]) -> str:
        if match[1] in pasted:
            return ""
        pasted.add(match[1])
        return _INCLUDE.sub(paste, _text(match[1])) + "\n"

    return _INCLUDE.sub(paste, source)


def in_order_of_fields(routines: Iterable[str]) -> list[str]:
    """Names of routines, as they stand in `sds_model`."""
    record = _text("sds.h").partition("struct sds_model {")[2]
    return sorted(routines, key=lambda name: record.find(f"(*{name})"))


def sources() -> dict[str, str]:
    """The files of the engine as a Python module, whose own comes first."""
    binding = _text("binding.c")
    return {f"{MODULE}.c": binding} | headers_for(binding)
