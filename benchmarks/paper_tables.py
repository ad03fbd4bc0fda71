"""Rebuild the simulation tables of Bai (2022, section 6 and its supplement) on public trials.

Each trial with a baseline outcome is run under Models 1 to 3 by two protocols:

copies    The paper's. A study as large as the population is drawn with replacement, and one pilot
          of a fifth of that size is fixed. The population is a random --units rows of the trial.
distinct  A study of --units distinct rows is drawn from the whole trial, with a new pilot.
"""

import argparse
import sys
import time
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import print_table, read_trial
from sklearn.frozen import FrozenEstimator

import mpdesign as mp


class Trial(NamedTuple):
    outcome: str
    baseline: str
    origin: str | None  # the strata of the original study
    left_out: list[str]


TRIALS = {
    # The two subject scores add up to the baseline, and would bring it back into X2.
    "balsakhi_vadodara": Trial(
        "post_totnorm",
        "pre_totnorm",
        "schoolid",
        ["pre_mathnorm", "pre_verbnorm", "divid", "schoolid"],
    ),
    "actg175": Trial("cd420", "cd40", "strat", ["cd496", "strat"]),
    "lee_bkash_rural": Trial(
        "log_daily_per_capita_exp",
        "log_daily_per_capita_exp_b",
        None,
        ["normal_calorie_sufficiency", "active_account"],
    ),
    # Its pairs do not survive resampling; they were formed within grades.
    "electric_company": Trial("post_test", "pre_test", "grade", ["pair_id"]),
    "angrist_lavy_awards": Trial(
        "Bagrut_status", "school_bagrut_rate_2000", "pair", ["awarded", "pair", "school_id"]
    ),
}
PROTOCOLS = ("copies", "distinct")
ADJUSTED = mp.ATEEstimator(use_t=False)
PAIR_TESTS = {
    "adj": ADJUSTED,
    "MPt": mp.ATEEstimator("paired", use_t=False),
    "difference": mp.ATEEstimator("difference", use_t=False),
}
SET_TESTS = {"adj4": ADJUSTED, "Athey-Imbens": mp.ATEEstimator(estimand="sample", use_t=False)}
LIN = mp.ATEEstimator(adjustment="interacted", estimand="sample", use_t=False)


def covariates(data, trial):
    """Return the covariates as numbers, with the median in each gap."""
    X = data.drop(columns=["treatment", trial.outcome, *trial.left_out])
    X = pd.get_dummies(X, drop_first=True, dtype=float)
    return X.fillna(X.median())


def sample(name, outcome, protocol, n_units):
    """Return the rows of the population, and the size of a study."""
    data = read_trial(name).dropna(subset=outcome).reset_index(drop=True)
    if protocol == "distinct":
        return data, min(n_units, len(data) * 2 // 3 // 4 * 4)
    n_units = min(n_units, len(data)) // 4 * 4
    return data.sample(n_units, random_state=0).reset_index(drop=True), n_units


def fixed_pilot(population, size, seed):
    rows = np.random.default_rng(seed).choice(population.n_units, size)
    treated = np.arange(size) % 2
    y = np.where(treated, population.y1[rows], population.y0[rows])
    return population.X.iloc[rows].reset_index(drop=True), y, treated


def pairs_and_sets(makers, pair_tests, set_tests):
    """Return each design as pairs and as sets of four, with every test of that kind."""
    designs = {}
    for name, make in makers.items():
        for prefix, size, tests in [("MP", 2, pair_tests), ("MS", 4, set_tests)]:
            design = make(block_size=size)  # one object, so that its tests share its assignment
            designs |= {(f"{prefix} {name}", test): (design, tests[test]) for test in tests}
    return designs


def summary_designs(baseline, pilot):
    def learned(kind):
        return lambda **size: FrozenEstimator(kind(**size).fit(*pilot)) if pilot else kind(**size)

    makers = {
        "X": mp.MahalanobisDesign,
        "base": lambda **size: mp.BaselineDesign(baseline, **size),
        "X2": lambda **size: mp.MahalanobisDesign({baseline: 0}, **size),
        "pilot": learned(mp.IndexDesign),
        "pen": learned(mp.PenalizedDesign),
    }
    none = mp.StratifiedDesign()
    return pairs_and_sets(makers, PAIR_TESTS, SET_TESTS) | {
        ("None", "two-sample"): (none, ADJUSTED),
        ("None-reg", "robust"): (none, ADJUSTED, True),
        ("None-reg-int", "robust"): (none, LIN, True),
    }


def compare(designs, population, n_units, protocol, seed, options):
    table = mp.compare_designs(
        designs,
        population,
        n_units,
        pilot_size=n_units // 5,
        n_repeats=options.repeats,
        replace=protocol == "copies",
        n_jobs=options.jobs,
        random_state=seed,
    )
    index = pd.MultiIndex.from_tuples(table.index, names=["design", "test"])
    return pd.DataFrame(table).set_axis(index).reset_index()


def summary_case(name, model, protocol, seed, options):
    trial = TRIALS[name]
    data, n_units = sample(name, trial.outcome, protocol, options.units)
    population = mp.Population.from_trial(
        covariates(data, trial), data[trial.outcome], data["treatment"], model, trial.baseline
    )
    pilot = fixed_pilot(population, n_units // 5, seed) if protocol == "copies" else None
    settings = n_units, protocol, seed, options
    tables = [compare(summary_designs(trial.baseline, pilot), population, *settings)]
    if trial.origin:
        # The strata are no covariate of the other designs. The same seed gives the same draws.
        strata = mp.Population(data[[trial.origin]], population.y0, population.y1)
        origin = {("Origin", "within strata"): (mp.StratifiedDesign(trial.origin), ADJUSTED)}
        tables.append(compare(origin, strata, *settings))
    return pd.concat(tables).assign(table="summary", trial=name, model=model, protocol=protocol)


def two_outcome_case(model, protocol, seed, options):
    """Estimate the effect on a secondary outcome, in the one trial with baselines for two."""
    name, outcome = "lee_bkash_rural", "normal_calorie_sufficiency"
    first, second = TRIALS[name].baseline, f"{outcome}_b"
    data, n_units = sample(name, [outcome, first, second], protocol, options.units)
    population = mp.Population.from_trial(
        data[[first, second]], data[outcome], data["treatment"], model, second
    )
    makers = {
        "2": lambda **size: mp.BaselineDesign(second, **size),
        "1": lambda **size: mp.BaselineDesign(first, **size),
        "1+2": mp.MahalanobisDesign,
    }
    designs = pairs_and_sets(makers, {"adj": ADJUSTED}, {"adj4": ADJUSTED})
    designs["None", "two-sample"] = mp.StratifiedDesign(), ADJUSTED
    table = compare(designs, population, n_units, protocol, seed, options)
    return table.assign(table="two outcomes", trial=name, model=model, protocol=protocol)


def simulate(options):
    cases = [
        (summary_case, name, model, protocol)
        for name in TRIALS
        for model in (1, 2, 3)
        for protocol in PROTOCOLS
    ]
    cases += [(two_outcome_case, model, protocol) for model in (1, 3) for protocol in PROTOCOLS]
    tables = []
    for seed, (run, *case) in enumerate(cases):
        tables.append(run(*case, seed, options))
        print(*case, f"({time.process_time():.0f} s of CPU so far)", file=sys.stderr, flush=True)
    return pd.concat(tables)


def describe(cases, column, scale=1, digits=2):
    """Give the mean over cases with its Monte Carlo error and, for several, their range."""
    values, errors = scale * cases[column], scale * cases[f"{column}_error"]
    text = f"{values.mean():.{digits}f} ± {np.linalg.norm(errors) / len(errors):.{digits}f}"
    spread = f" [{values.min():.{digits}f}, {values.max():.{digits}f}]"
    return text + spread * (len(values) > 1)


def show(title, results):
    print(f"{title}; {results['n_failed'].sum()} failed repeats\n")
    print_table(
        [
            {
                "design": design,
                "test": test,
                "MSE ratio": describe(cases, "mse_ratio"),
                "size, %": describe(cases, "size", 100, 1),
                "s.e. ratio": describe(cases, "se_ratio", digits=3),
            }
            for (design, test), cases in results.groupby(["design", "test"], sort=False)
        ]
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=250, help="for each trial and model")
    parser.add_argument("--units", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--output", help="a CSV file for the figures of every trial and model")
    options = parser.parse_args()
    # Failures are counted in the tables. The notices are of rare levels and small strata.
    warnings.simplefilter("ignore", mp.MPDesignWarning)
    results = simulate(options)
    if options.output:
        results.to_csv(options.output, index=False)
    for protocol in PROTOCOLS:
        rows = results[results["protocol"] == protocol]
        summary, two = rows[rows["table"] == "summary"], rows[rows["table"] == "two outcomes"]
        show(f"All trials and models, {protocol}: mean ± error [min, max]", summary)
        for model, cases in summary[summary["test"] == "Athey-Imbens"].groupby("model"):
            show(f"Athey and Imbens' test, Model {model}, {protocol}", cases)
        for model, cases in two.groupby("model"):
            show(f"Two outcomes, Model {model}, {protocol}", cases)


if __name__ == "__main__":
    main()
