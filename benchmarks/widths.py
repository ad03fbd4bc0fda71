"""The width of the 95% interval under each design and analysis.

Width is the mean half-width over 1.96 standard deviations of the plain difference under complete
randomization. Each draw takes distinct units from a trial, with all its covariates and with its
mean effect removed, so the true effect is zero. All methods see the same draws. A cell is the mean
over its data sets, with the coverage in brackets.

    python benchmarks/widths.py             # sizes, shares, arms, clusters and hard outcomes
    python benchmarks/widths.py designs     # every design and analysis, on the four trials
    python benchmarks/widths.py panel       # many correlated columns; simulated
    python benchmarks/widths.py bundled     # only data that come with the package and scikit-learn
    python benchmarks/widths.py bench       # the default on 45 clinical trials, each taken whole
    python benchmarks/widths.py lift        # a lift in proportion, in units of very unequal size
"""

import argparse
import sys
import warnings
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np
import pandas as pd
from common import bench_names, print_table, read_bench, workers
from coverage_search import Cell, Tally, compile_solver
from four_trials import FOUR, load
from joblib import delayed
from sklearn.base import clone

import mpdesign as mp

PILOT_SIZE = 40
HALF, THIRD, THREE_ARMS = {}, {"treated_fraction": 1 / 3}, {"arms": (0, 1, 2)}
# Each data set's outcome, its baseline value, and its other columns that are not covariates.
DATA = FOUR | {
    "balsakhi_clusters": ("post_totnorm", None, ["schoolid"]),
    "morocco_microcredit": ("loansamt_total", None, ["pair"]),
    "diabetes": ("target", None, []),
}


@dataclass
class Study:
    X: pd.DataFrame
    y: np.ndarray
    clusters: np.ndarray | None = None
    baseline: object = None
    pilot: tuple = ()


@cache
def table(name):
    if name == "iron":
        pupils = mp.datasets.load_iron_supplements()
        y = pupils.grades - pupils.groupby("arm").grades.transform("mean")
        X = pupils.loc[:, "male":"mother_education"].assign(school_year=pupils.school_year)
        return X, y.to_numpy()
    outcome, _, others = DATA[name]
    return load(name.replace("_clusters", "_vadodara"), outcome, others)


def units_of(name, n_units, rng):
    X, y = table(name)
    main, rest = np.split(rng.permutation(len(y)), [n_units])
    pilot = rest[:PILOT_SIZE]
    learn_from = X.iloc[pilot], y[pilot], np.arange(len(pilot)) % 2
    return Study(X.iloc[main], y[main], baseline=DATA.get(name, [None] * 2)[1], pilot=learn_from)


@cache
def whole_trial(name):
    X = read_bench(name)
    y = X.outcome - X.groupby("treatment").outcome.transform("mean")
    return Study(X.drop(columns=["treatment", "outcome"]), y.to_numpy())


def all_units_of(name, rng):
    return whole_trial(name)


def clusters_of(name, column, n_clusters, rng):
    X, y = table(name)
    rows = X[column].isin(rng.choice(X[column].unique(), n_clusters, replace=False)).to_numpy()
    return Study(X[rows].drop(columns=column), y[rows], X[column][rows].to_numpy())


def bent(n_units, rng):
    x1, x2, x3, noise = rng.normal(size=(4, n_units))
    return Study(pd.DataFrame({"x1": x1, "x2": x2, "x3": x3}), x1**2 + 2 * abs(x2) + x3 + noise)


def regions(n_units, rng):
    """Draw 26 earlier weeks and the outcome, each a region's level plus noise."""
    weeks = rng.normal(size=(n_units, 1)) + 0.15 * rng.normal(size=(n_units, 27))
    X = pd.DataFrame(weeks[:, 1:]).add_prefix("week")
    return Study(X, weeks[:, 0], baseline=lambda X: X.mean(axis=1))


@dataclass
class Method:
    design: object
    adjusts: bool = False
    options: dict = field(default_factory=dict)

    def interval(self, study, shares, seed):
        """Return each contrast's interval, or None where the method does not apply."""
        design = clone(self.design).set_params(**shares, random_state=seed)
        if "on" in design.get_params():
            if study.baseline is None:
                return None
            design.set_params(on=study.baseline)
        if design.rerandomize and shares == THIRD:
            return None
        if hasattr(design, "fit_assign"):
            assignment = design.fit_assign(study.X, clusters=study.clusters)
        else:
            assignment = design.fit(*study.pilot).assign(study.X)
        covariates = study.X if self.adjusts else None
        fit = mp.ATEEstimator(**self.options).fit(study.y, assignment, covariates=covariates)
        return np.column_stack(fit.conf_int())


DIFFERENCE = {"variance": "difference"}
MAIN = {
    "matched, then balanced": Method(mp.MahalanobisDesign(draw="balanced")),
    "complete randomization and regression": Method(mp.StratifiedDesign(), adjusts=True),
    "matched only": Method(mp.MahalanobisDesign()),
}
DESIGNS = MAIN | {
    "Bayesian, balanced": Method(mp.BayesianDesign(draw="balanced")),
    "no strata, balanced": Method(mp.StratifiedDesign(draw="balanced")),
    "rerandomized, covariates, difference": Method(
        mp.MahalanobisDesign(rerandomize=0.001), True, DIFFERENCE
    ),
    "matched, covariates, difference": Method(mp.MahalanobisDesign(), True, DIFFERENCE),
    "Bayesian": Method(mp.BayesianDesign()),
    "penalized": Method(mp.PenalizedDesign()),
    "least-squares index": Method(mp.IndexDesign()),
    "sets of four": Method(mp.MahalanobisDesign(block_size=4)),
    "complete randomization": Method(mp.StratifiedDesign()),
}
PANEL = MAIN | {
    "Euclidean": Method(mp.EuclideanDesign()),
    "sorted on the mean": Method(mp.BaselineDesign()),
}


def four(n_units):
    return [partial(units_of, name, n_units) for name in FOUR]


def cluster_rows(label, name, column):
    return {f"{label}, {n}": ([partial(clusters_of, name, column, n)], HALF) for n in (120, 60)}


# Each study's methods, and its settings: the data sets to draw from, and the shares.
STUDIES = {
    "main": (
        MAIN,
        {
            "four trials, 198 units": (four(198), HALF),
            "four trials, 198 units, a third treated": (four(198), THIRD),
            "four trials, 198 units, three arms": (four(198), THREE_ARMS),
            "four trials, 60 units": (four(60), HALF),
            "four trials, 60 units, a third treated": (four(60), THIRD),
            "four trials, 60 units, three arms": (four(60), THREE_ARMS),
            **cluster_rows("Balsakhi's classes", "balsakhi_clusters", "divid"),
            **cluster_rows("Moroccan villages", "morocco_microcredit", "village"),
            "a bent outcome, 198 units": ([partial(bent, 198)], HALF),
            "26 weekly columns, 60 regions": ([partial(regions, 60)], HALF),
        },
    ),
    "designs": (DESIGNS, {"four trials, 198 units": (four(198), HALF)}),
    "panel": (PANEL, {f"{n} regions": ([partial(regions, n)], HALF) for n in (60, 200)}),
    "bundled": (
        MAIN,
        {
            f"{name}, {n} units{label}": ([partial(units_of, name, n)], shares)
            for name, n in [("diabetes", 198), ("diabetes", 60), ("iron", 120)]
            for label, shares in [("", HALF), (", a third treated", THIRD)]
        },
    ),
}


def plain_variance(study, shares):
    """Return the variance of the plain difference under complete randomization."""
    units = np.arange(len(study.y)) if study.clusters is None else pd.factorize(study.clusters)[0]
    totals = np.bincount(units, study.y - study.y.mean()) / np.bincount(units).mean()
    treated = shares.get("treated_fraction", 1 / len(shares.get("arms", (0, 1))))
    control = treated if "arms" in shares else 1 - treated
    return totals.var(ddof=1) / len(totals) * (1 / treated + 1 / control)


def one_draw(source, shares, methods, seed):
    """Return the plain difference's variance, and each method's half-width and coverage."""
    warnings.simplefilter("ignore", mp.MPDesignWarning)
    study, results = source(np.random.default_rng(seed)), np.full((2, len(methods)), np.nan)
    for k, method in enumerate(methods.values()):
        if (interval := method.interval(study, shares, seed)) is not None:
            low, high = interval.T
            results[:, k] = np.mean(high - low) / 2, np.mean((low <= 0) & (high >= 0))
    return plain_variance(study, shares), *results


def measure(source, shares, methods, n_draws, n_jobs):
    """Return each method's width, the Monte Carlo variance of that, and its coverage."""
    draws = workers(n_jobs)(delayed(one_draw)(source, shares, methods, k) for k in range(n_draws))
    variances, halves, covered = map(np.array, zip(*draws, strict=True))
    widths = halves / (1.96 * np.sqrt(variances.mean()))
    # To first order, since the yardstick comes from the same draws.
    influence = widths - np.outer(variances / variances.mean() / 2, widths.mean(axis=0))
    return widths.mean(axis=0), influence.var(axis=0, ddof=1) / n_draws, covered.mean(axis=0)


def bench(n_draws, n_jobs):
    """Print the default's mean width and coverage over the clinical trials."""
    default = {"default": MAIN["matched, then balanced"]}
    sources = [partial(all_units_of, name) for name in bench_names()]
    found = [measure(source, HALF, default, n_draws, n_jobs) for source in sources]
    width, noise, coverage = np.mean(found, axis=0).ravel()
    error = np.sqrt(coverage * (1 - coverage) / n_draws / len(sources))
    print(
        f"{len(sources)} trials, {n_draws} draws each. Mean width {width:.3f} "
        f"± {np.sqrt(noise / len(sources)):.3f}, coverage {coverage:.1%} ± {100 * error:.1f}."
    )


LIFTS = {
    "60 stores, 4%": "stores/30/balanced-euclidean/lift-4%/lift",
    "60 stores, 4%, a third treated": "stores/20/balanced-third/lift-4%/lift",
    "200 stores, 4%": "stores/100/balanced-euclidean/lift-4%/lift",
    "36 Texas cities, 10%": "texas/18/balanced-euclidean/lift-10%/lift",
    "36 Texas cities, 10%, Mahalanobis": "texas/18/balanced/lift-10%/lift",
}


def lift(name, n_draws):
    """Run a cell of the coverage search, and set its mean estimate against the true lift."""
    tally = Tally(Cell.named(name))
    while tally.n_draws < n_draws:
        tally.add_sample()
    found, truth = tally.figures(), tally.cell.truth(0)[0]
    estimates = np.expm1(np.log1p(truth) + np.ravel([draw.errors for draw in tally.draws]))
    return {
        "estimate over truth": f"{np.nanmean(estimates) / truth:.3f}",
        "covers": f"{found['coverage']:.1%}",
        "warns": f"{found['warned']:.1%}",
        "covers or warns": f"{1 - found['silent']:.1%} ± {100 * found['silent_error']:.1f}",
    }


def compare(methods, settings, args):
    rows, largest_error = {}, 0.0
    for setting in (name for name in settings if args.only in name):
        sources, shares = settings[setting]
        found = [measure(source, shares, methods, args.draws, args.jobs) for source in sources]
        width, noise, coverage = np.mean(found, axis=0)
        rows[setting] = [f"{w:.3f} ({c:.1%})" for w, c in zip(width, coverage, strict=True)]
        largest_error = max(largest_error, np.sqrt(np.nanmax(noise) / len(sources)))
        print(f"{setting}: {', '.join(rows[setting])}", file=sys.stderr, flush=True)
    cells = pd.DataFrame(rows, index=list(methods))
    cells = cells if len(methods) > len(MAIN) else cells.T
    print_table(cells.reset_index(names="").to_dict("records"))
    print(f"{args.draws} draws. A width's Monte Carlo error is at most {largest_error:.3f}.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", choices=[*STUDIES, "bench", "lift"], default="main")
    parser.add_argument("--draws", type=int, default=400, help="for each data set")
    parser.add_argument("--only", default="", help="run the settings whose name holds this text")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    compile_solver()
    if args.study == "bench":
        bench(args.draws, args.jobs)
    elif args.study == "lift":
        labels = [label for label in LIFTS if args.only in label]
        print_table([{"": label} | lift(LIFTS[label], args.draws) for label in labels])
    else:
        compare(*STUDIES[args.study], args)


if __name__ == "__main__":
    main()
