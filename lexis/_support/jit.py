"""Compile kernels with numba. Import the modules that use this lazily: numba is slow to load."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

_OPTIONS: dict[str, Any] = {"no_cfunc_wrapper": True, "nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, release the GIL, and cache on disk.

    numba caches beside the source, or in the user's cache folder where that is read-only. The cache is
    checked against the kernel's own file and those of each `kernel_step` that this file imports by name. So
    a kernel calls no compiled helper from any other file.
    """
    return _cached(function)


def summing_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that may add in any order, so that its sums use the processor's vectors."""
    return _cached(function, fastmath={"contract", "reassoc"})


def _cached(function: Callable[..., Any], **options: Any) -> Any:
    import numba

    from lexis._support.jit_cache import ForgivingCache

    compiled: Any = numba.njit(**_OPTIONS | options)(function)
    with suppress(RuntimeError, OSError):  # No folder at all is writable.
        compiled._cache = ForgivingCache(function)
    return compiled


def kernel_step(function: Callable[..., Any], **options: Any) -> Any:
    """A part of a kernel that allocates nothing, so that its arrays need no counting of references."""
    from numba.extending import register_jitable

    vars(function)["is_kernel_step"] = True
    return register_jitable(_nrt=False, error_model="numpy", fastmath={"contract"}, **options)(function)


def inline(function: Callable[..., Any]) -> Any:
    """A step that is always built into its callers. LLVM does that, and compiles it sooner than numba would."""
    return kernel_step(function, forceinline=True)
