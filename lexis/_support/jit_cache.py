"""numba's cache on disk, made so that no fault of it costs more than a compilation."""

import hashlib
import inspect
import pickle
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.serialize import dumps


class _Checksummed(CompileResultCacheImpl):
    """Damaged machine code would crash the process, and a failed write can leave that of an older source."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        # numba does not look at the other files that hold steps of the kernel.
        functions = filter(inspect.isfunction, function.__globals__.values())
        files = sorted({inspect.getfile(own) for own in functions if hasattr(own, "is_kernel_step")})
        self._steps = b"".join(Path(file).read_bytes() for file in files)

    def reduce(self, cres: Any) -> Any:
        payload = dumps(super().reduce(cres))
        return self._checksum(payload), payload

    def rebuild(self, target_context: Any, payload: Any) -> Any:
        checksum, payload = payload
        if checksum != self._checksum(payload):
            raise ValueError("The cached kernel is damaged or stale.")
        return super().rebuild(target_context, pickle.loads(payload))

    def _checksum(self, payload: bytes) -> bytes:
        return hashlib.sha256(repr(self.locator.get_source_stamp()).encode() + self._steps + payload).digest()


class ForgivingCache(FunctionCache):
    """What cannot be read is compiled anew, and what cannot be written is kept in memory alone."""

    _impl_class: Any = _Checksummed

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:
            with suppress(OSError):
                self.flush()  # Saving reads the index first, so a damaged one would stay for good.
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)
