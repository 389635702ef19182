"""Compile kernels with numba. Import the modules that use this lazily: numba is slow to load."""

from collections.abc import Callable
from typing import Any

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, release the GIL, and cache on disk.

    numba caches beside the source, or in the user's cache folder where that is read-only. It checks
    only the kernel's own file for changes, so a kernel calls no compiled helper from another file.
    """
    import numba

    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No folder at all is writable.
        return numba.njit(**_OPTIONS)(function)


def inline(function: Callable[..., Any]) -> Any:
    """A helper that is compiled into the kernels that call it."""
    import numba

    return numba.njit(inline="always", **_OPTIONS)(function)
