"""How the solver behaves as a process: with no cache, and when it is interrupted."""

import _thread
import signal

import numba
import numpy as np
import pytest

from mpdesign.matching import _jit, _points, optimal_pairs


def test_a_kernel_compiles_where_no_cache_can_be_written():
    # numba finds no place to cache a function without a source file, as in a read-only install.
    namespace = {}
    exec("def double(x):\n    return 2 * x", namespace)
    with pytest.raises(RuntimeError, match="cannot cache"):
        numba.njit(cache=True)(namespace["double"])
    assert _jit.kernel(namespace["double"])(21) == 42


@pytest.fixture
def _interruptible():
    """Heed Ctrl-C, which a process started in the background ignores."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("_interruptible")
@pytest.mark.parametrize("n_threads", [1, 2])
def test_an_interrupt_cancels_the_work_that_has_not_begun(monkeypatch, n_threads):
    points = np.random.default_rng(0).normal(size=(12800, 8))
    price_leaves, begun = _points.price_leaves, []

    def interrupted(*arguments):
        begun.append(arguments[-1])
        if arguments[-1].start == 0:
            _thread.interrupt_main()
        price_leaves(*arguments)

    optimal_pairs(points[:100])
    monkeypatch.setattr(_points, "price_leaves", interrupted)
    monkeypatch.setattr(_points, "_count_threads", lambda: n_threads)
    monkeypatch.setattr(_points, "_WORK_PER_TASK", 1)
    with pytest.raises(KeyboardInterrupt):
        optimal_pairs(points)
    assert len(begun) < len(points) // _points.LEAF
