"""Compiling with numba, also where nothing can be written to disk."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from importlib import resources
from typing import Any, TypeVar, cast

import numba

Array = Any  # inside numba
F = TypeVar("F", bound=Callable[..., Any])

_njit: Any = numba.njit  # its type hints know only some of the flags

# Kernels allocate nothing, so they can do without reference counts, which would be most of their cost.
_FLAGS: dict[str, Any] = {"nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def inner(function: F) -> F:
    """For a function that only kernels call."""
    return cast(F, _njit(forceinline=True, no_cpython_wrapper=True, **_FLAGS)(function))


def kernel(function: F) -> F:
    """For a function that Python calls. It is cached on disk where that is possible."""
    function.__qualname__ += f"_{_version()}"  # names the cached files
    compiled = uncached = _njit(**_FLAGS)(function)
    with suppress(RuntimeError, OSError):  # no cache folder, or the module is in an archive
        compiled = _njit(cache=True, **_FLAGS)(function)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal compiled
        try:
            return compiled(*arguments)
        except OSError:  # from a zip, the cache folder is first touched here
            compiled = uncached
            return compiled(*arguments)

    return cast(F, call)


@cache
def _version() -> int:
    """A checksum of all the kernels' sources. numba itself watches only the file that defines each kernel."""
    package = resources.files("timedmotif")
    files = [*(package / "kernel").iterdir(), package / "automaton" / "table.py", package / "automaton" / "verdict.py"]
    return sum(zlib.crc32(file.read_bytes()) for file in files if file.name.endswith(".py"))
