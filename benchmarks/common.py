"""What the benchmarks share: the real trials, a stopwatch and a table printer."""

import os
import resource
import sys
import time
from pathlib import Path

import pandas as pd


def read_trial(name):
    if not os.environ.get("MPDESIGN_DATA"):
        print("Skipped: set MPDESIGN_DATA to the folder that holds trials/.", file=sys.stderr)
        sys.exit(0)
    return pd.read_csv(Path(os.environ["MPDESIGN_DATA"]) / "trials" / f"{name}.csv")


def timed(function, *args, repeats=1, **kwargs):
    """Return the function's result and its best time in seconds."""
    best = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        result = function(*args, **kwargs)
        best = min(best, time.perf_counter() - start)
    return result, best


def peak_memory():
    """Return this process's largest resident size so far, in GB."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def print_table(rows):
    """Print dictionaries with the same keys as a Markdown table."""
    for cells in [rows[0].keys(), ["---"] * len(rows[0]), *(row.values() for row in rows)]:
        print("| " + " | ".join(map(str, cells)) + " |")
    print(flush=True)
