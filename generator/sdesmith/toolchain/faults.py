"""Advice for a build that failed, from what the compiler or the system said."""

import re

INSTALL_HINT = (
    "Install one (Debian, Ubuntu: `apt install build-essential`; Fedora: `dnf install gcc`; "
    "macOS: `xcode-select --install`; Windows: use WSL), or set CC to the path of GCC or Clang."
)
# The first that matches counts. A limit that ends the compiler comes before the plain fact that it was killed.
_KNOWN_FAULTS = {
    r"Python\.h(: No such|' file not found)": (
        "Python's C headers are missing. Install them (Debian, Ubuntu: `apt install python3-dev`)."
    ),
    r"(?i)fast.math.would.give|sds_compile_without_fast_math": (
        "The compiler uses fast math, which would give wrong paths. Take its flags out of CC and SDESMITH_CFLAGS, "
        "and out of any script or file that these name."
    ),
    r"File too large|File size limit exceeded|SIGXFSZ|exit (code|status) -25\b": (
        "A file grew past this process's limit on file size. Raise that limit, as with `ulimit -f unlimited`."
    ),
    r"No space left|(?i:disk quota exceeded)": (
        "The disk is full, or your quota on it is. Free some space, or move the cache with SDESMITH_CACHE and the "
        "compiler's temporary files with TMPDIR."
    ),
    r"(?i:CPU ?time limit exceeded)|SIGXCPU": (
        "The compiler ran past this process's limit on CPU time. Raise `ulimit -t`, or lower the order or q."
    ),
    r"out of memory|memory exhausted|Cannot allocate memory|bad_alloc|MemoryError": (
        "The compiler ran out of memory. Lower the order or q, or allow the job more memory (see `ulimit -v`)."
    ),
    r"Killed|SIGKILL|exit (code|status) (-9|137)\b": (
        "The compiler was killed, most likely for lack of memory. Lower the order or q, or allow the job more memory."
    ),
    "No module named": "Cython or setuptools is missing. Run `pip install cython setuptools`.",
    "cannot find -l": f"The C library's development files are missing. {INSTALL_HINT}",
}


def advice(said: object, otherwise: str) -> str:
    return next((remedy for sign, remedy in _KNOWN_FAULTS.items() if re.search(sign, str(said))), otherwise)
