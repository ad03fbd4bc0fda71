"""Compiled kernels on disk. This rests on numba's private classes, so its import may fail."""

import functools
import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.serialize import dumps


class _Checksummed(CompileResultCacheImpl):
    """Machine code that is damaged, or left from other sources, would crash or be wrong.

    numba checks only the age of the kernel's own file, though its steps lie in others.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._folder = Path(function.__code__.co_filename).parent

    def reduce(self, compiled: Any) -> tuple[bytes, bytes]:
        data = dumps(super().reduce(compiled))
        return self._checksum(data), data

    def rebuild(self, context: Any, payload: tuple[bytes, bytes]) -> Any:
        checksum, data = payload
        if checksum != self._checksum(data):
            return None
        return super().rebuild(context, pickle.loads(data))

    def _checksum(self, data: bytes) -> bytes:
        return hashlib.sha256(_sources(self._folder) + data).digest()


@functools.cache
def _sources(folder: Path) -> bytes:
    """Digest the modules in a kernel's folder and this one, which hold its steps and constants."""
    paths = sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).digest()


class KernelCache(FunctionCache):
    """numba's cache on disk, made so that any fault in it costs a compilation and nothing more.

    Reading a damaged pickle can raise any error at all.
    """

    _impl_class = _Checksummed

    def is_filled(self) -> bool:
        """Say whether the kernel has been compiled since it was installed."""
        with suppress(Exception):
            return bool(self._cache_file._load_index())
        return False

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Give the compiled kernel, or None if it must be compiled."""
        with suppress(Exception):
            compiled = super().load_overload(signature, context)
            # Two processes that save at once can leave one's file under the other's entry.
            if compiled.signature.args == tuple(signature):
                return compiled
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Keep the compiled kernel if the disk allows, in place of whatever was damaged."""
        with suppress(Exception):
            if not self.is_filled():
                self.flush()
            super().save_overload(signature, compiled)
