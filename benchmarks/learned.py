"""The learned adjustment on real outcomes, beside the default analysis, and its time.

Each draw takes distinct units from a data set with no effect. Width is as in widths.py, and
"error" is the root mean squared error over the root mean squared standard error.

    python benchmarks/learned.py            # widths
    python benchmarks/learned.py --only time
"""

import argparse
import os
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import print_table, read_trial, timed
from widths import Study, plain_variance

import mpdesign as mp

BALANCED, COMPLETE = mp.MahalanobisDesign(draw="balanced"), mp.StratifiedDesign()


def concrete(n_rows, rng):
    X = read_trial("concrete").sample(n_rows, random_state=rng)
    return Study(X.drop(columns="compressive_strength"), X.compressive_strength.to_numpy())


@cache
def less_arm_means(path):
    table = pd.read_csv(path)
    y = table.outcome - table.groupby("treatment").outcome.transform("mean")
    return Study(table.drop(columns=["treatment", "outcome"]), y.to_numpy())


def wash(rng):
    table = read_trial("washb_bangladesh").dropna(subset="laz")
    table = table[table.clusterid.isin(rng.choice(table.clusterid.unique(), 24, replace=False))]
    X = table.drop(columns=["treatment", "laz", "block", "clusterid"])
    return Study(X, table.laz.to_numpy(), table.clusterid.to_numpy())


def measure(source, design, n_draws):
    """Return, for the default and the learned analysis: width, coverage, squared error and se."""
    found = []
    for seed in range(n_draws):
        study = source(np.random.default_rng(seed))
        assignment = design.fit_assign(study.X, clusters=study.clusters, random_state=seed)
        fits = [
            mp.ATEEstimator().fit(study.y, assignment),
            mp.ATEEstimator(adjustment="learned").fit(study.y, assignment, covariates=study.X),
        ]
        plain = plain_variance(study, {})
        found.append(
            [[np.ptp(f.conf_int()) / 2, f.pvalue_ > 0.05, f.ate_**2, f.se_**2, plain] for f in fits]
        )
    half, covers, error, variance, plain = np.mean(found, axis=0).T
    return half / 1.96 / np.sqrt(plain), covers, error / plain, variance / plain


def widths(only, share):
    paths = sorted(Path(os.environ.get("MPDESIGN_DATA", ".")).glob("bench/trial*.csv"))
    bench = [lambda rng, path=path: less_arm_means(path) for path in paths]
    settings = {
        "concrete, 200 rows, balanced": ([partial(concrete, 200)], BALANCED, 400),
        "concrete, 1,000 rows, balanced": ([partial(concrete, 1000)], BALANCED, 200),
        "45 clinical trials, balanced": (bench, BALANCED, 16),
        "45 clinical trials, complete randomization": (bench, COMPLETE, 16),
        "24 WASH clusters, complete randomization": ([wash], COMPLETE, 400),
    }
    for name, (sources, design, n_draws) in settings.items():
        if only in name:
            n_draws = max(round(share * n_draws), 1)
            found = np.mean([measure(each, design, n_draws) for each in sources], axis=0)
            width, covers, error, variance = found
            cells = [
                f"{w:.3f} ({c:.1%}; {r:.2f})"
                for w, c, r in zip(width, covers, np.sqrt(error / variance), strict=True)
            ]
            yield {
                "data": name,
                "draws": n_draws * len(sources),
                "default": cells[0],
                "learned": cells[1],
            }


def times():
    for n_rows in (200, 1000, 10_000, 100_000):
        X, D = np.random.default_rng(0).normal(size=(n_rows, 21)), np.arange(n_rows) % 2
        fit = mp.ATEEstimator(adjustment="learned").fit
        seconds = timed(fit, X[:, 0] + X[:, 1] ** 2, D, covariates=X[:, 1:])[1]
        yield {"rows x 20": f"{n_rows:,}", "seconds": f"{seconds:.2f}"}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="run the settings whose name holds this text")
    parser.add_argument("--share", type=float, default=1, help="of the usual number of draws")
    args = parser.parse_args()
    warnings.simplefilter("ignore", mp.MPDesignWarning)
    print_table(list(times() if args.only == "time" else widths(args.only, args.share)))
