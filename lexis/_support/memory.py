"""Refuse a result that cannot fit in memory, before the system kills the process."""

import ctypes
import os
import sys
from pathlib import Path

import pandas as pd

from lexis._support.errors import LexisError
from lexis._support.limits import memory_headroom, number_in

_ALWAYS_FITS = 2**26


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Raise where `needed` bytes exceed what is free now."""
    if needed > _ALWAYS_FITS and needed > (free := available_bytes()):
        raise LexisError(
            f"{what} would need about {needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free. {remedy}"
        )


def bytes_per_row(frame: pd.DataFrame) -> float:
    """What one more copy of a row costs."""
    sample = frame.iloc[:1000]
    total = 0.0
    for _, column in sample.items():
        values = column.cat.codes if isinstance(column.dtype, pd.CategoricalDtype) else column
        total += values.nbytes
    return total / max(len(sample), 1)


def available_bytes() -> float:
    """Free memory, within the limits of a container or a batch job; infinite if unknown."""
    if sys.platform == "win32":
        # MEMORYSTATUSEX is eight 64-bit words: its own size first, free physical memory third.
        status = (ctypes.c_uint64 * 8)(64)
        return float(status[2]) if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else float("inf")
    free = number_in(Path("/proc/meminfo"), "MemAvailable:")
    if free is not None:
        return min(free * 1024, memory_headroom(Path("/")))
    try:
        return float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    except (ValueError, OSError):
        return float("inf")
