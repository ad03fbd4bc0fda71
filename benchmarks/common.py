"""What the benchmarks share: the real trials, a stopwatch, workers and a table printer."""

import os
import resource
import sys
import time
from pathlib import Path

import pandas as pd
from joblib import Parallel


def read_trial(name):
    """Read a real trial from the folder that MPDESIGN_DATA names, or stop and say where it is."""
    return _read("trials", name, f"{name}.csv")


def read_bench(name):
    """Read one of the 45 clinical trials, or their list, which is named "studies"."""
    return _read("bench", name, "bench/")


def bench_names():
    return [file.removesuffix(".csv") for file in read_bench("studies")["file"]]


def _read(folder, name, heading):
    path = Path(os.environ.get("MPDESIGN_DATA", "$MPDESIGN_DATA")) / folder / f"{name}.csv"
    if not path.is_file():
        page = Path(__file__).with_name("DATA.md").read_text(encoding="utf-8")
        source = page.partition(f"## {heading}\n")[2].partition("\n## ")[0]
        sys.exit(
            f"This benchmark needs {path}, which is not part of the project.\n{source}\n"
            f"Save it under {folder}/ in a folder, and name that folder in MPDESIGN_DATA."
        )
    return pd.read_csv(path)


def timed(function, *args, repeats=1, **kwargs):
    """Return the function's result and its best time in seconds."""
    best = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        result = function(*args, **kwargs)
        best = min(best, time.perf_counter() - start)
    return result, best


def workers(n_jobs):
    """Return processes that find a script's functions by name, where joblib's own copy them."""
    return Parallel(n_jobs, backend="multiprocessing")


def peak_memory():
    """Return this process's largest resident size so far, in GB."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def print_table(rows):
    """Print dictionaries with the same keys as a Markdown table."""
    for cells in [rows[0].keys(), ["---"] * len(rows[0]), *(row.values() for row in rows)]:
        print("| " + " | ".join(map(str, cells)) + " |")
    print(flush=True)
