"""What an analysis costs, over the least that its job could take, in the same run.

    python benchmarks/costs.py [ROW ...] [--release FOLDER]

FOLDER holds the `mpdesign` package of an earlier release, to set beside this one. Times are of the
CPU, on one thread, so other work on the machine changes them little.
"""

import argparse
import json
import os
import subprocess
import sys
import time
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.util import find_spec
from itertools import product

import numpy as np
import pandas as pd
from common import print_table

import mpdesign as mp

ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON")}


def seconds(*works, turns=4, calls=3):
    """Return each work's least CPU time.

    They take turns, so that a slow spell touches all alike. A turn has several calls, so that a
    short work is not slowed by the caches that a long one has emptied.
    """
    least = [np.inf] * len(works)
    for _, (k, work), _ in product(range(turns), enumerate(works), range(calls)):
        start = time.process_time()
        work()
        least[k] = min(least[k], time.process_time() - start)
    return least


def megabytes(work):
    """Return the most that a call allocates at once."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def covariates(n):
    rng = np.random.default_rng(0)
    return pd.DataFrame(rng.normal(size=(n, 8))).add_prefix("x"), rng


def million(in_pairs, with_pyfixest=False):
    X, rng = covariates(n := 1_000_000)
    first = rng.integers(2, size=n // 2)
    D, pairs = np.column_stack([first, 1 - first]).ravel(), np.arange(n) // 2
    Y = X.sum(axis=1) + D + rng.normal(size=n)
    work = partial(mp.ATEEstimator().fit, Y, D, pairs if in_pairs else None, covariates=X)
    if with_pyfixest:
        import pyfixest

        model = "Y ~ D + " + " + ".join(X) + (" | pair" if in_pairs else "")
        data, errors = X.assign(Y=Y, D=D, pair=pairs), {"CRV1": "pair"} if in_pairs else "hetero"
        work = partial(pyfixest.feols, model, data, vcov=errors)
    columns = np.column_stack([np.ones(n), D, X])
    return seconds(work, partial(np.linalg.lstsq, columns, Y.to_numpy(), rcond=None))


def balanced_trial(n_outcomes):
    X, rng = covariates(10_000)
    assignment = mp.MahalanobisDesign(draw="balanced").fit_assign(X, random_state=0)
    Y = X.to_numpy() @ rng.normal(size=(8, n_outcomes)) + rng.normal(size=(len(X), n_outcomes))
    return pd.DataFrame(Y).add_prefix("y"), assignment, rng


def outcomes():
    Y, assignment, _ = balanced_trial(100)
    fit = mp.ATEEstimator().fit
    return seconds(lambda: fit(Y, assignment), lambda: fit(Y["y0"], assignment))


def subgroups():
    Y, assignment, rng = balanced_trial(4)
    whole = partial(mp.ATEEstimator().fit, Y, assignment)
    split = partial(whole, by=rng.integers(50, size=len(Y)))
    return *seconds(split, whole), megabytes(split)


def arms(n_draws=200):
    X, rng = covariates(1200)
    design = mp.BaselineDesign("x0", draw="balanced", arms=list("abcdefghijkl"))
    assignment, Y = design.fit_assign(X, random_state=0), X.sum(axis=1) + rng.normal(size=len(X))
    test = partial(mp.randomization_test, Y, assignment, random_state=0)
    test(n_draws=20)  # compiles what it needs

    def redraws():
        return list(assignment.rule.redraws(assignment.unit_arms, n_draws, 0))

    return seconds(partial(test, n_draws=n_draws), redraws, turns=2, calls=1)


def power(**options):
    X, rng = covariates(5000)
    population = mp.Population.from_untreated(X, X.sum(axis=1) + rng.normal(size=len(X)))
    design = mp.MahalanobisDesign(draw="balanced")
    work = partial(mp.power, design, population, n_units=200, effect=0.4, random_state=0)
    work(n_repeats=100)  # compiles what it needs
    return *seconds(partial(work, **options), turns=2, calls=1), None


# Each row's work, what it is measured against, and the function that times both.
ROWS = {
    "pairs": ("a million units in pairs, 8 covariates", "NumPy's `lstsq`", partial(million, True)),
    "no-strata": ("the same without strata", "NumPy's `lstsq`", partial(million, False)),
    "outcomes": ("100 outcomes, 10,000 units, a balanced draw", "one outcome", outcomes),
    "subgroups": ("50 subgroups, 4 outcomes, the same units", "no subgroups", subgroups),
    "arms": ("`randomization_test`, 12 arms, 1,200 units", "its redraws alone", arms),
    "power": ("`power`, balanced, 200 x 8", "the release", power),
}


def apart(name, package=None, **options):
    """Time a row in a process of its own, which may import the package from another folder."""
    env = os.environ | ONE_THREAD | ({"PYTHONPATH": package} if package else {})
    command = [sys.executable, __file__, name, "--inside", json.dumps(options)]
    return json.loads(subprocess.run(command, env=env, check=True, stdout=subprocess.PIPE).stdout)


def ratio(time, floor, memory=None):
    text = f"{time / floor:.3g}" if floor else f"{time:.1f} s"
    return text if memory is None else f"{text}, and {memory:.0f} MB"


def row(name, release):
    work, against, _ = ROWS[name]
    # A row that is measured against the release runs beside it, and so meets the same slow spells.
    with ThreadPoolExecutor(2 if against == "the release" else 1) as pool:
        now, before = pool.submit(apart, name), release and pool.submit(apart, name, release)
    (time, floor, *memory), before = now.result(), before and before.result()
    floor = floor or (before and before[0])
    has_peer = name in ("pairs", "no-strata") and find_spec("pyfixest")
    return {
        "row": f"`{name}`",
        "work": work,
        "seconds": f"{time:.2f}",
        "measured against": against,
        "ratio": ratio(time, floor, *memory) if floor else "",
        "the release": ratio(*before) if before else "",
        "pyfixest": ratio(*apart(name, with_pyfixest=True)) if has_peer else "",
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"of {', '.join(ROWS)}; or all")
    parser.add_argument("--release", metavar="FOLDER", help="where an earlier release is")
    parser.add_argument("--inside", type=json.loads, help=argparse.SUPPRESS)
    options = parser.parse_args()
    names = options.rows or list(ROWS)
    if unknown := set(names) - set(ROWS):
        parser.error(f"there is no row {min(unknown)!r}; choose from {', '.join(ROWS)}")
    if options.release and not os.path.isdir(os.path.join(options.release, "mpdesign")):
        parser.error(f"{options.release} holds no folder named mpdesign")
    if options.inside is None:
        print_table([row(name, options.release) for name in names])
    else:
        warnings.simplefilter("ignore", mp.MPDesignWarning)
        print(json.dumps(ROWS[names[0]][2](**options.inside)))


if __name__ == "__main__":
    main()
