import io
import os
import signal
import subprocess
import sys
from functools import partial

import joblib
import numpy as np
import pytest
from sklearn.ensemble import RandomForestRegressor
from sklearn.tree import ExtraTreeRegressor
from threadpoolctl import threadpool_info, threadpool_limits

import mpdesign as mp


def run(population, **keywords):
    # The tree has no seed of its own, and the normal test in a small sample gives a notice.
    designs = {"tree": (mp.IndexDesign(ExtraTreeRegressor()), mp.ATEEstimator(use_t=False))}
    with pytest.warns(mp.MPDesignWarning, match="12 of 12 repeats") as caught:
        table = mp.compare_designs(designs, population, 20, 10, 12, random_state=0, **keywords)
    assert sum(each.category is mp.MPDesignWarning for each in caught) == 1
    return table


@pytest.fixture(scope="module")
def expected(population):
    return run(population)


@pytest.mark.parametrize(
    "settings",
    [
        {"backend": "loky", "inner_max_num_threads": 1},
        {"backend": "threading"},
        {"backend": "multiprocessing"},
        {"prefer": "threads"},
        {"require": "sharedmem"},
    ],
)
def test_workers_give_the_same_table(population, expected, settings):
    with joblib.parallel_config(**settings):
        assert run(population, n_jobs=2).equals(expected)


def test_a_forest_is_not_told_to_prefer_processes(population):
    forest = mp.ATEEstimator(adjustment=RandomForestRegressor(2))
    call = partial(mp.minimum_detectable_effect, (mp.StratifiedDesign(), forest), population, 40)
    with joblib.parallel_config(prefer="processes"):
        found = call(n_repeats=2, random_state=0)
    assert found == call(n_repeats=2, random_state=0)


def test_an_interrupt_in_compiled_code_is_no_failed_repeat(population):
    def on(X):
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()

    with pytest.raises(KeyboardInterrupt):
        mp.power(mp.BaselineDesign(on), population, 20, 1)


def test_dask_gives_the_same_table(population, expected):
    distributed = pytest.importorskip("distributed")
    # Even without a dashboard Dask serves status pages, by default on every interface.
    local = {"dashboard_address": "127.0.0.1:0"}
    cluster = distributed.LocalCluster(
        n_workers=0,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs=local,
    )
    with cluster, distributed.Client(cluster) as client, joblib.parallel_config(backend="dask"):
        cluster.new_spec["options"].update(local)
        cluster.scale(1)
        client.wait_for_workers(1, timeout=60)
        servers = [
            client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.http_server.address)
        ]
        servers += client.run(lambda dask_worker: dask_worker.http_server.address).values()
        assert servers == ["127.0.0.1"] * 2
        assert run(population, n_jobs=-1).equals(expected)
        assert all(client.run(lambda: "mpdesign.planning" in sys.modules).values())


def test_a_repeat_takes_one_core_and_leaves_the_process_as_it_was(population, monkeypatch):
    seen = set()

    def on(X):
        seen.update(pool["num_threads"] for pool in threadpool_info())
        seen.update([int(os.environ["OMP_NUM_THREADS"]), joblib.effective_n_jobs(-1)])
        return X["x"]

    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    state = np.random.get_state()[1].tolist()  # noqa: NPY002
    with threadpool_limits(2):
        mp.compare_designs({"pairs": mp.BaselineDesign(on)}, population, 20, n_repeats=2)
    assert seen == {1}
    assert os.environ["OMP_NUM_THREADS"] == "2"
    assert np.random.get_state()[1].tolist() == state  # noqa: NPY002


@pytest.mark.parametrize(
    ("is_terminal", "progress", "is_shown"),
    [(True, None, True), (False, None, False), (True, False, False), (False, True, True)],
)
def test_the_bar_shows_only_to_a_person(population, monkeypatch, is_terminal, progress, is_shown):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    mp.power(mp.StratifiedDesign(), population, 20, 1, n_repeats=2, progress=progress)
    assert "Simulating 20 units" in stream.getvalue() if is_shown else not stream.getvalue()


ENDLESS = """
import os, signal, sys
import mpdesign as mp

def on(X):
    os.write(1, b"%d\\n" % os.getpid())
    return X

signal.signal(signal.SIGINT, signal.default_int_handler)
population = mp.Population.from_untreated(range(100), range(100))
try:
    mp.power(mp.BaselineDesign(on), population, 20, 1, n_repeats=10**8, n_jobs=2)
except KeyboardInterrupt:
    os.write(1, b"stopped\\n")
    sys.stdin.read()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_an_interrupt_stops_the_workers_while_the_session_lives_on():
    psutil = pytest.importorskip("psutil")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", ENDLESS], **pipes) as session:
        try:
            worker = next(pid for pid in map(int, session.stdout) if pid != session.pid)
            worker = psutil.Process(worker)
        finally:
            session.send_signal(signal.SIGINT)
        assert "stopped\n" in session.stdout
        worker.wait(timeout=20)
        assert session.poll() is None
