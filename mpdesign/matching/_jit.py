"""How the kernels are compiled: on first use, without the GIL, and cached where possible."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function, **options: Any) -> Function:
    """Compile a function that Python calls. It may not allocate: callers pass its arrays."""
    # Without allocation, arrays need no reference counts, which would dominate small functions.
    options = {"nogil": True, "_nrt": False, "no_cfunc_wrapper": True, **options}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No folder is writable, so each process compiles for itself.
        return cast(Function, numba.njit(**options)(function))


def step(function: Function, **options: Any) -> Function:
    """Compile a function that only kernels call; it is cached as part of them."""
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, **options}
    # A call would copy every array of the state, so steps are always inlined.
    return register_jitable(forceinline=True, **options)(function)


def estimate(function: Function) -> Function:
    """Compile a step whose rounding may vary by processor, so it may only filter."""
    return step(function, fastmath={"contract"})


class _CompilationNotice(event.Listener):
    """Explain the one long wait. numba raises no event for a kernel that it finds cached."""

    said = False

    def on_start(self, started: event.Event) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("mpdesign.") and not self.said:
            self.said = True
            print("mpdesign: compiling the pairing solver for this machine...", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _CompilationNotice())
