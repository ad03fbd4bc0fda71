"""How the solver behaves as a process: uncompiled, with a faulty cache, and interrupted."""

import _thread
import runpy
import signal
import sys

import numba
import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile
from scipy.spatial.distance import cdist

from mpdesign.matching import _cache, _jit, _solver, optimal_pairs, pairs_from_distances
from mpdesign.matching._blocks import form_blocks

SOURCE = """
from mpdesign.matching._jit import kernel

@kernel
def double(x):
    for i in range(len(x)):
        x[i] += x[i]
    return len(x)
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Give a function that imports a small kernel afresh, as a new process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(_jit.Kernel, "seconds_left", 4.0)
    (tmp_path / "module.py").write_text(SOURCE)
    return lambda: runpy.run_path(tmp_path / "module.py", run_name="__main__")["double"]


def how_it_ran(double, n):
    values = np.arange(n)
    assert double(values) == n
    assert (values == 2 * np.arange(n)).all()
    if double._compiled.stats.cache_hits:
        return "cached"
    return "compiled" if double._compiled.signatures else "python"


def test_only_large_input_waits_for_the_compiler_and_only_once(install):
    ways = [how_it_ran(install(), n) for n in [10, 10, 200_000, 10]]
    assert ways == ["python", "python", "compiled", "cached"]


def test_many_small_calls_end_in_compiling(install):
    double = install()
    _jit.Kernel.seconds_left = 0.02
    assert how_it_ran(double, 10) == "python"
    assert any(how_it_ran(double, 50_000) == "compiled" for _ in range(1000))


def test_python_and_compiled_kernels_give_the_same_bits(monkeypatch):
    r = np.random.default_rng(0)
    points, ratings = r.standard_t(2, (150, 3)), r.integers(0, 3, (71, 4)).astype(float)

    def results():
        pairings = optimal_pairs(points), pairs_from_distances(cdist(points[:40], points[:40]))
        blocks = form_blocks(ratings, 2, [[0, 1], [2, 3]]), form_blocks(points[:41], 3, [[0, 1]])
        found = [(each.pairs.tolist(), each.lower_bound) for each in pairings]
        return found, [labels.tolist() for labels in blocks]

    monkeypatch.setattr("mpdesign.matching._swaps._PROPOSALS_PER_UNIT", 60)
    monkeypatch.setattr(_jit.Kernel, "seconds_left", 0)
    compiled = results()
    monkeypatch.setattr(numba.config, "DISABLE_JIT", True)
    assert results() == compiled


def test_a_kernel_compiles_where_no_cache_can_be_written(monkeypatch):
    # numba finds no place to cache a function without a source file, as in a read-only install.
    monkeypatch.setattr(_jit.Kernel, "seconds_left", 0)
    namespace = {}
    exec(SOURCE, namespace)
    with pytest.raises(RuntimeError, match="cannot cache"):
        numba.njit(cache=True)(namespace["double"].__wrapped__)
    assert how_it_ran(namespace["double"], 10) == "compiled"


@pytest.mark.parametrize("name", ["FunctionCache", "CompileResultCacheImpl"])
def test_without_numbas_private_classes_only_the_cache_is_lost(install, monkeypatch, name):
    monkeypatch.delattr(f"numba.core.caching.{name}")
    monkeypatch.delitem(sys.modules, _cache.__name__)
    assert [how_it_ran(install(), 200_000) for _ in range(2)] == ["compiled", "compiled"]


def flip_a_byte(data):
    at = len(data) // 8
    return data[:at] + bytes([data[at] ^ 0xFF]) + data[at + 1 :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[: len(data) // 2], flip_a_byte]
)
def test_a_damaged_cache_is_compiled_again_and_mended(install, tmp_path, suffix, damage):
    how_it_ran(install(), 200_000)
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert [how_it_ran(install(), 200_000) for _ in range(2)] == ["compiled", "cached"]


def test_a_full_disk_leaves_no_code_of_older_sources_in_use(install, tmp_path, monkeypatch):
    def no_space(*arguments):
        raise OSError(28, "No space left on device")

    (tmp_path / "module.py").write_text(SOURCE.replace("+=", "*="))
    install()(np.arange(200_000))
    (tmp_path / "module.py").write_text(SOURCE + "# upgraded")
    _cache._sources.cache_clear()
    # The small index is written, and then points to the old code.
    monkeypatch.setattr(IndexDataCacheFile, "_save_data", no_space)
    assert [how_it_ran(install(), 200_000) for _ in range(2)] == ["compiled", "compiled"]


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
    price_leaves, begun = _solver.price_leaves, []

    def interrupted(*arguments):
        begun.append(arguments[-1])
        if arguments[-1].start == 0:
            _thread.interrupt_main()
        price_leaves(*arguments)

    monkeypatch.setattr(_solver, "price_leaves", interrupted)
    monkeypatch.setattr(_solver, "_count_threads", lambda: n_threads)
    monkeypatch.setattr(_solver, "_WORK_PER_TASK", 1)
    with pytest.raises(KeyboardInterrupt):
        optimal_pairs(points)
    assert len(begun) < len(points) // _solver.LEAF
