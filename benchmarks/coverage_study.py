"""How often 95% intervals cover the true effect, for every design and option.

    python benchmarks/coverage_study.py [--draws 2000] [--strata 15 50 500] [--only "pairs" ...]

All options of one design see the same draws. An option is a list of words, explained in
docs/methods.md. RMSE is relative to the first option of the design, which is the plain estimator.
"""

import argparse
import warnings
import zlib

import numpy as np
from common import print_table
from coverage_trials import designed, population_effect, small_groups, sorted_blocks, three_groups
from sklearn.neighbors import KNeighborsRegressor

import mpdesign as mp

PARAMETERS = {
    "difference": {"variance": "difference"},
    "paired": {"variance": "paired"},
    "two_sample": {"variance": "two_sample"},
    "normal": {"use_t": False},
    "sample": {"estimand": "sample"},
    "equal": {"cluster_weights": "equal"},
    "linear": {"adjustment": "linear"},
    "interacted": {"adjustment": "interacted"},
    "regressor": {"adjustment": KNeighborsRegressor(10)},
}

STUDY = {
    "pairs": (
        sorted_blocks((1, 1)),
        "plain; difference; paired; two_sample; normal; sample; matched_on; attrition; take-up; "
        "linear; interacted; regressor; difference linear; sample linear; attrition linear; "
        "take-up linear; attrition take-up interacted; pooled; test; attrition linear test",
    ),
    "pairs and a triple": (sorted_blocks((1, 1), extra=1), "plain"),
    "sets of four": (sorted_blocks((2, 2)), "plain; sample; attrition linear"),
    "one treated in three": (sorted_blocks((2, 1)), "plain; attrition; linear; interacted"),
    "three arms": (sorted_blocks((1, 1, 1)), "plain; attrition take-up linear"),
    "five large strata": (sorted_blocks((1, 1), n_large=5), "plain; attrition linear"),
    "strata of ten": (sorted_blocks((5, 5)), "plain; regressor"),
    "one treated in ten": (sorted_blocks((9, 1)), "rare; rare test"),
    "no strata": (
        sorted_blocks((1, 1), n_large=1),
        "plain; linear; interacted; sample interacted; regressor; attrition take-up linear",
    ),
    "clusters": (
        sorted_blocks((1, 1), size_spread=0.5),
        "plain; equal; attrition; attrition linear; equal attrition linear; attrition regressor; "
        "attrition take-up interacted; sample attrition; attrition test",
    ),
    "very unequal clusters": (
        sorted_blocks((1, 1), size_spread=1.0),
        "plain; attrition linear; test",
    ),
    "clusters, no strata": (sorted_blocks((1, 1), size_spread=0.5, n_large=1), "plain; linear"),
    "share of 0.33": (designed(lambda: mp.BaselineDesign(treated_fraction=0.33), 6), "plain"),
    "groups of 1 to 12": (
        designed(lambda: mp.BaselineDesign(), 2.2, make_groups=small_groups),
        "plain; difference; linear",
    ),
    "shares by group": (
        designed(
            lambda: mp.BaselineDesign(treated_fraction={0: 1 / 2, 1: 1 / 4, 2: 2 / 3}),
            36 / 13,
            make_groups=three_groups,
        ),
        "plain; difference; interacted",
    ),
    "Mahalanobis pairs": (
        designed(lambda: mp.MahalanobisDesign(), 2, columns=3),
        "plain; difference; linear",
    ),
    "rerandomized pairs": (
        designed(lambda: mp.MahalanobisDesign(rerandomize=0.05), 2, columns=3),
        "plain; linear; difference linear; test",
    ),
}


def analyse(trial, words, rng):
    """Return whether the option's interval covers the truth, and its estimate's error."""
    people, design = trial.people, dict(trial.design)
    attrition, has_take_up = "attrition" in words, "take-up" in words
    target = attrition, has_take_up, "equal" in words
    truth = population_effect(trial.size_spread, *target)
    if "sample" in words:
        truth = people.mean_effect(*target)
    dose = trial.arms > 0
    if has_take_up:
        dose = design["take_up"] = people.take_up(dose)
    Y = people.outcome(dose, attrition)
    if "rare" in words:  # an event in about 2% of units, which the treatment does not change
        Y, truth = people.untreated > 3.9, 0.0
    parameters = {key: value for word in words for key, value in PARAMETERS.get(word, {}).items()}
    if "adjustment" in parameters:
        design["covariates"] = people.X
    if "matched_on" in words:
        design["strata"] = rng.permutation(len(Y))[design["strata"]]
        design["matched_on"] = people.X[:, 0]
    if "test" in words:
        test = mp.randomization_test(Y, **design, null=truth, n_draws=39, random_state=rng)
        return test.pvalue > 0.05, test.estimate - truth
    fitted = mp.ATEEstimator(**parameters).fit(Y, **design)
    if "pooled" in words:
        pilot = sorted_blocks((1, 1), n_large=1)(max(len(Y) // 10, 5), rng)
        pilot_outcome = pilot.people.outcome(pilot.arms, False)
        fitted = mp.pool([mp.ATEEstimator().fit(pilot_outcome, pilot.arms), fitted])
    low, high, estimate = (np.ravel(value)[0] for value in (*fitted.conf_int(), fitted.ate_))
    return low <= truth <= high, estimate - truth


def simulate(name, options, n_strata, n_draws):
    """Return each option's coverage, RMSE, and share of draws with a small-sample warning."""
    rng = np.random.default_rng([zlib.crc32(name.encode()), n_strata])
    results = np.empty((n_draws, len(options), 3))
    with warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always", mp.MPDesignWarning)
        for draw in results:
            trial = STUDY[name][0](n_strata, rng)
            for row, option in zip(draw, options, strict=True):
                notices.clear()
                covered, error = analyse(trial, option.split(), rng)
                row[:] = covered, error**2, any("small sample" in str(n.message) for n in notices)
    coverage, squared_error, warned = results.mean(axis=0).T
    return coverage, np.sqrt(squared_error), warned


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=2000)
    parser.add_argument("--strata", type=int, nargs="+", default=[15, 50, 500])
    parser.add_argument("--only", nargs="+", choices=list(STUDY), default=list(STUDY))
    arguments = parser.parse_args()
    for name in arguments.only:
        options = STUDY[name][1].split("; ")
        rows = [{"design": name, "option": ", ".join(option.split())} for option in options]
        ratios = []
        for n_strata in arguments.strata:
            coverage, rmse, warned = simulate(name, options, n_strata, arguments.draws)
            ratios.append(rmse / rmse[0])
            for row, covered, share in zip(rows, coverage, warned, strict=True):
                note = f" (warns {share:.0%})" if share >= 0.05 else ""
                row[f"{n_strata} strata"] = f"{100 * covered:.1f}{note}"
        for row, ratio in zip(rows, np.transpose(ratios), strict=True):
            row["RMSE"] = " / ".join(f"{value:.2f}" for value in ratio)
        print_table(rows)


if __name__ == "__main__":
    main()
