"""Time and memory of `read_table` at some rows and at ten times as many, for each format.

Each read has a process of its own. Time is processor time, the better of two reads. Memory is the
growth of its peak beyond that of a first, tiny read, which loads the libraries.
"""

import multiprocessing
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
from common import peak_memory, print_table

import mpdesign as mp

# Each form has its name, its larger number of rows, and a way to save it.
FORMS = {
    "clean.csv": (5_000_000, lambda table, path: table.to_csv(path, index=False)),
    "european.csv": (
        5_000_000,
        lambda table, path: table.to_csv(
            path, index=False, sep=";", decimal=",", date_format="%d.%m.%Y", encoding="utf-16"
        ),
    ),
    "table.parquet": (5_000_000, lambda table, path: table.to_parquet(path)),
    "table.dta": (1_000_000, lambda table, path: table.to_stata(path, write_index=False)),
    "table.sav": (1_000_000, lambda table, path: pyreadstat.write_sav(table, str(path))),
    "table.xlsx": (200_000, lambda table, path: table.to_excel(path, index=False)),
}


def save(name, n_rows, path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "id": "S" + pd.Series(np.arange(n_rows)).astype(str),
            "score": rng.normal(size=n_rows).round(4),
            "income": rng.lognormal(8, size=n_rows).round(2),
            "age": rng.integers(6, 60, n_rows),
            "town": rng.choice(["North", "South", "East", "West"], n_rows),
            "visit": pd.Timestamp("2024-01-01")
            + pd.to_timedelta(rng.integers(0, 365, n_rows), "D"),
        }
    )
    FORMS[name][1](table, path)


def measure(tiny, path):
    mp.read_table(tiny, id="id")
    before = peak_memory()
    start = time.process_time()
    mp.read_table(path, id="id")
    return time.process_time() - start, peak_memory() - before


def apart(function, *args):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def compare(name, folder):
    n_rows, tiny, path = FORMS[name][0], folder / f"tiny_{name}", folder / name
    save(name, 100, tiny)
    results = []
    for size in n_rows // 10, n_rows:
        apart(save, name, size, path)
        results.append(min(apart(measure, tiny, path) for _ in range(2)))
    (few_seconds, few_memory), (seconds, memory) = results
    return {
        "file": name,
        "rows": f"{n_rows:,}",
        "seconds": f"{seconds:.1f}",
        "GB": f"{memory:.2f}",
        "time ratio": f"{seconds / few_seconds:.1f}",
        "memory ratio": f"{memory / few_memory:.1f}",
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        print_table([compare(name, Path(folder)) for name in sys.argv[1:] or FORMS])
