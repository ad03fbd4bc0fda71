"""How kernels run: as plain Python while that is quicker than compiling, and compiled after.

A kernel gives the same bits either way if it keeps to what Python and numba agree on: whole
numbers that stay within int64, and + - * / and ``math.sqrt`` on float64, but no ``**``. An array
that a kernel changes must not overlap another of its arguments.
"""

import functools
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Without allocation, arrays need no reference counts, which would dominate small functions.
_OPTIONS: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True}
_SMALL = 100_000  # After a call with more values than this, every kernel is compiled.


class Kernel:
    """A function that is compiled once its arrays are large, or Python has had its share of time.

    Compiling takes seconds, and a few hundred units take less than that without it. One call's
    work should be bounded by the size of its arrays, since a call that has begun is finished.
    """

    # Of the processor's time, for all kernels together.
    seconds_left = 4.0

    def __init__(self, function: Callable[..., Any], small: int) -> None:
        functools.update_wrapper(self, function)
        self._function, self._small = function, small
        self._compiled: Any = numba.njit(nogil=True, **_OPTIONS)(function)
        self._is_compiled = False
        # If no folder is writable, or numba has changed, each process compiles for itself.
        with suppress(Exception):
            from ._cache import KernelCache

            self._compiled._cache = KernelCache(function)
            self._is_compiled = self._compiled._cache.is_filled()

    def __call__(self, *arguments: Any) -> Any:
        if self._should_compile(arguments):
            self._is_compiled = True
            return self._compiled(*arguments)
        started = time.thread_time()
        result = _interpret(self._function, arguments)
        Kernel.seconds_left -= time.thread_time() - started
        return result

    def _should_compile(self, arguments: tuple[Any, ...]) -> bool:
        if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
            return False
        if self._is_compiled:
            return True
        size = _count_values(arguments)
        if size > _SMALL:
            Kernel.seconds_left = 0
        return size > self._small or Kernel.seconds_left <= 0


def kernel(function: Function, small: int = _SMALL) -> Function:
    """Mark a function that Python calls. It may not allocate: callers pass its arrays.

    One that does much work on each value is given a lower `small`: with more values than that
    in its arrays, it is compiled at once, even while other kernels are not.
    """
    return cast(Function, Kernel(function, small))


def step(function: Function, **options: Any) -> Function:
    """Mark a function that only kernels call; it is compiled and cached as part of them."""
    # A call would copy every array of the state, so steps are always inlined.
    options = {"forceinline": True, "no_cpython_wrapper": True, **_OPTIONS, **options}
    return register_jitable(**options)(function)


def estimate(function: Function) -> Function:
    """Mark a step whose rounding may vary by processor, so it may only filter."""
    return step(function, fastmath={"contract"})


@step
def square(x: float) -> float:
    """Multiply, as numba does for ``x ** 2``; Python's power may round otherwise."""
    return x * x


def _count_values(value: Any) -> int:
    if isinstance(value, tuple):
        return sum(map(_count_values, value))
    return value.size if isinstance(value, np.ndarray) else 0


def _interpret(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Run on Python's own numbers: numpy's are slower, and its narrow integers would overflow."""
    copies = []

    def convert(value: Any) -> Any:
        if isinstance(value, tuple):
            return getattr(value, "_make", tuple)(map(convert, value))
        if not isinstance(value, np.ndarray):
            return value.item() if isinstance(value, np.generic) else value
        objects: Any = value.astype(object)
        if names := value.dtype.names:
            objects = [SimpleNamespace(**dict(zip(names, row, strict=True))) for row in objects]
        copies.append((value, value.copy(), objects))
        return objects

    result = function(*convert(arguments))
    for array, before, objects in copies:
        if array.dtype.names:
            array[:] = [tuple(vars(record).values()) for record in objects]
        elif array.flags.writeable:
            # Only what changed, since other threads may be filling other parts of the array.
            after, bits = objects.astype(array.dtype), f"u{array.itemsize}"
            np.copyto(array, after, where=after.view(bits) != before.view(bits))
    return result


class _CompilationNotice(event.Listener):
    """Explain the one long wait. numba raises no event for a kernel that it finds cached."""

    said = False

    def on_start(self, started: event.Event) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("mpdesign.") and not self.said:
            self.said = True
            print("mpdesign: compiling for this machine...", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _CompilationNotice())
