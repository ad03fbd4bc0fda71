"""The solver on large and awkward points, and an index at scale. It takes about two minutes.

    python benchmarks/speed.py

Each ratio is within this run. The floor is a search for 11 neighbours, as in `floor_seconds`.
"""

import multiprocessing
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import shapes
from common import peak_memory, print_table, timed
from rivals import count_repeats, floor_seconds, greedy_cost

import mpdesign as mp
from mpdesign.matching import optimal_pairs
from mpdesign.matching._jit import Kernel

CASES = [
    (shapes.normal, 20_000, 16),
    (shapes.normal, 100_000, 8),
    (shapes.normal, 100_000, 16),
    (shapes.normal, 3000, 100),
    (shapes.heavy_tails, 20_000, 8),
    (shapes.binary, 6000, 12),
    (shapes.binary, 3000, 30),
    (shapes.ratings, 6000, 4),
    (shapes.copies, 6000, 8),
    (shapes.outliers, 6000, 8),
    (shapes.nearly_a_line, 6000, 8),
    (shapes.few_clumps, 6000, 8),
    (shapes.many_clumps, 3000, 3),
    (shapes.many_clumps, 6000, 8),
    (shapes.many_clumps, 3000, 100),
]
# Found by the C++ library LEMON, with all pairs priced.
OPTIMA = {(shapes.normal, 100_000, 8): 39671.4675701}
LIBRARIES = "import pandas, sklearn.linear_model"


def make(shape, n, p):
    return shape(np.random.default_rng(0), n, p)


def solve(shape, n, p):
    """Return the cost, the seconds and the process's peak memory."""
    Kernel.seconds_left = 0  # Compile at once: a large first solve would raise the peak.
    optimal_pairs(make(shapes.normal, 100, 3))
    points = make(shape, n, p)
    pairing, seconds = timed(optimal_pairs, points, repeats=count_repeats(points))
    optimum = OPTIMA.get((shape, n, p), pairing.cost)
    np.testing.assert_allclose([pairing.cost, pairing.lower_bound], optimum, rtol=1e-9)
    return pairing.cost, seconds, peak_memory()


def apart(function, *arguments):
    """Call in a process of its own, so that its peak memory is its own too."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(function, *arguments).result()


def against_the_floor(shape, n, p):
    cost, seconds, memory = apart(solve, shape, n, p)
    points = make(shape, n, p)
    return {
        "points": f"{shape.__name__.replace('_', ' ')}, {n:,} x {p}",
        "seconds": f"{seconds:.2f}",
        "over the floor": f"{seconds / floor_seconds(points):.1f}",
        "peak GB": f"{memory:.2f}",
        "greedy is worse by": f"{greedy_cost(points) / cost - 1:.0%}" if n <= 20_000 else "",
    }


def import_seconds(*statements):
    """Time each in a new process. They take turns, so that a slow spell touches all alike."""
    commands = [[sys.executable, "-c", statement] for statement in statements]
    turns = [[timed(subprocess.run, each, check=True)[1] for each in commands] for _ in range(4)]
    return np.min(turns, axis=0)


def against_simple_work():
    rng = np.random.default_rng(0)
    index = rng.normal(size=(1_000_000, 1))
    sort = timed(np.argsort, index[:, 0], kind="stable", repeats=5)[1]
    assigning = timed(mp.BaselineDesign().fit_assign, index, random_state=0, repeats=3)[1]
    pilot = rng.normal(size=(200, 8))
    design = mp.IndexDesign().fit(pilot, pilot[:, 0], treatment=np.arange(200) % 2)
    indexing = timed(design.assign, rng.normal(size=(len(index), 8)), random_state=0, repeats=3)[1]
    libraries, package, every_name = import_seconds(
        LIBRARIES, "import mpdesign", "from mpdesign import *"
    )
    sorting, importing = ("a stable `argsort`", sort), (f"`{LIBRARIES}`", libraries)
    rows = [
        ("`BaselineDesign`, 1,000,000 units", assigning, *sorting),
        ("`IndexDesign`, 1,000,000 x 8", indexing, *sorting),
        ("`import mpdesign`", package, *importing),
        ("`from mpdesign import *`", every_name, *importing),
    ]
    return [
        {
            "work": work,
            "seconds": f"{own:.2f}",
            "measured against": name,
            "ratio": f"{own / other:.2f}",
        }
        for work, own, name, other in rows
    ]


def main():
    print_table([against_the_floor(*case) for case in CASES])
    print_table(against_simple_work())


if __name__ == "__main__":
    main()
