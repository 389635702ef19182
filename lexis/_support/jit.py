"""Compile kernels with numba. Import the modules that use this lazily: numba is slow to load."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, release the GIL, and cache on disk.

    numba caches beside the source, or in the user's cache folder where that is read-only. It checks
    only the kernel's own file for changes, so a kernel calls no compiled helper from another file.
    """
    import numba

    from lexis._support.jit_cache import ForgivingCache

    compiled: Any = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError, OSError):  # No folder at all is writable.
        compiled._cache = ForgivingCache(function)
    return compiled


def inline(function: Callable[..., Any]) -> Any:
    """A helper that is compiled into the kernels that call it."""
    import numba

    return numba.njit(inline="always", **_OPTIONS)(function)
