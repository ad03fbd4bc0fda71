"""Assignment one by one, beside its rivals: width, coverage, right guesses, test size and time.

Width is as in widths.py. Each draw takes distinct units of a trial in a random order, with all its
covariates and its mean effect removed; gaps are filled first. Every rule is analysed by least
squares on the covariates. The guesser knows the rule and all the past, and names the likeliest arm.

    python benchmarks/one_by_one.py width      # on the four trials; needs MPDESIGN_DATA
    python benchmarks/one_by_one.py validity   # coverage and the test's size; needs MPDESIGN_DATA
    python benchmarks/one_by_one.py time       # of the processor
"""

import argparse
import os
import subprocess
import sys
import tempfile
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from balanced_draw import cpu_seconds
from common import print_table
from four_trials import FOUR, load

import mpdesign as mp


@cache
def population(name):
    outcome, _, others = FOUR[name]
    X, y = load(name, outcome, others)
    X = pd.get_dummies(X.fillna(X.median(numeric_only=True)), dtype=float)
    return X.to_numpy(float), y


def arrivals(name, n_units, rng):
    X, y = population(name)
    rows = rng.choice(len(y), n_units, replace=False)
    return X[rows][:, np.ptp(X[rows], axis=0) > 0], y[rows]


def complete(X, share, rng):
    """Return the arms, and each arrival's chance of treatment given the past. So do the next."""
    arms = rng.permutation(len(X)) < round(share * len(X))
    return arms * 1, (arms.sum() - np.cumsum(arms) + arms) / np.arange(len(X), 0, -1)


def minimization(X, share, rng):
    """Pocock and Simon's, on thirds of each column: the better arm has a chance of 0.85."""
    thirds = (X[:, :, None] > np.quantile(X, [1 / 3, 2 / 3], axis=0).T).sum(axis=2)
    excess, columns = np.zeros((X.shape[1], 3)), np.arange(X.shape[1])
    arms, chances, steps = [], [], np.array([-1 / (1 - share), 1 / share])
    for levels in thirds:
        control, treated = np.abs(excess[columns, levels] + steps[:, None]).sum(axis=1)
        chances.append(share if np.isclose(control, treated) else 0.15 + 0.7 * (treated < control))
        arms.append(int(rng.random() < chances[-1]))
        excess[columns, levels] += steps[arms[-1]]
    return np.array(arms), np.array(chances)


def atkinson(X, share, rng):
    """Atkinson's coin for two equal arms, with no bound and all but no ridge."""
    rows = np.column_stack([np.ones(len(X)), (X - X.mean(axis=0)) / X.std(axis=0)])
    inverse, excess = 1e4 * np.eye(rows.shape[1]), np.zeros(rows.shape[1])
    arms, chances = [], []
    for row in rows:
        solved = inverse @ row
        lean = solved @ excess
        chances.append((1 - lean) ** 2 / ((1 - lean) ** 2 + (1 + lean) ** 2))
        arms.append(int(rng.random() < chances[-1]))
        excess += (2 * arms[-1] - 1) * row
        inverse -= np.outer(solved, solved) / (1 + row @ solved)
    return np.array(arms), np.array(chances)


def trial(rule, X, y, share, rng):
    """Return the estimate, the half-width, the rate of right guesses and the count's error."""
    if rule is None:
        assignment = mp.SequentialDesign(treated_fraction=share).fit_assign(X, random_state=rng)
        arms, chances = assignment.treatment, assignment.rule.drawn[1][:, 1]
        fit = mp.ATEEstimator().fit(y, assignment)
    else:
        arms, chances = rule(X, share, rng)
        fit = mp.ATEEstimator().fit(y, arms, covariates=X)
    guessed = np.maximum(chances, 1 - chances).mean()
    return fit.ate_, np.ptp(fit.conf_int()) / 2, guessed, abs(arms.sum() - share * len(arms))


RULES = {"complete": complete, "minimization": minimization, "Atkinson": atkinson, "ours": None}
SETTINGS = [(198, 1 / 2), (198, 1 / 3), (60, 1 / 2), (60, 1 / 3)]


def width(n_draws):
    for n_units, share in SETTINGS:
        for label, rule in RULES.items():
            if rule is atkinson and share != 1 / 2:
                continue
            found = []
            for name, seed in ((name, seed) for name in FOUR for seed in range(n_draws)):
                rng = np.random.default_rng(seed)
                X, y = arrivals(name, n_units, rng)
                plain = population(name)[1].std() / np.sqrt(n_units * share * (1 - share))
                found.append(np.divide(trial(rule, X, y, share, rng), [plain, plain, 1, 1]))
            errors, halves, guessed, counts = np.transpose(found)
            yield {
                "units, share": f"{n_units}, 1/{round(1 / share)}",
                "rule": label,
                "width": f"{halves.mean() / 1.96:.3f}",
                "its error": f"{halves.std() / 1.96 / np.sqrt(len(halves)):.3f}",
                "true error": f"{np.sqrt(np.mean(errors**2)):.2f}",
                "coverage": f"{np.mean(np.abs(errors) <= halves):.1%}",
                "right guesses": f"{guessed.mean():.0%}",
                "count off by": f"{counts.mean():.1f}",
            }


def hard_trial(case, name, rng):
    """Return an assignment, its outcomes with no effect, and its effects, whose mean is zero."""
    X, y = arrivals(name, 400 if case == "clusters" else 100, rng)
    y, X = y / population(name)[1].std(), X[:, :6]
    effects, labels = rng.normal(size=len(y)) * (1 + np.abs(y)) / 2, {}
    clock = np.linspace(-1, 1, len(y))
    if case == "drift":
        y = y + 3 * clock
    elif case == "sorted, with a jump":
        order = np.argsort(X[:, 0], kind="stable")
        X, y = X[order], y[order] + 2 * (clock > 0.3)
    elif case == "8 unequal sites":
        labels["groups"] = sites = rng.choice(8, len(y), p=np.arange(1, 9) / 36)
        y = y + rng.normal(size=8)[sites]
    elif case == "clusters":
        shares = rng.lognormal(0, 0.7, 50)
        labels["clusters"] = clusters = rng.choice(50, len(y), p=shares / shares.sum())
        y, effects = (
            y + rng.normal(0, 0.5, 50)[clusters],
            effects + rng.normal(0, 0.3, 50)[clusters],
        )
    design = mp.SequentialDesign(treated_fraction=1 / 3)
    return design.fit_assign(X, **labels, random_state=rng), y, effects


def validity(n_draws):
    for number, case in enumerate(["drift", "sorted, with a jump", "8 unequal sites", "clusters"]):
        found, rng = [], np.random.default_rng(number)
        for name in [*FOUR] * n_draws:
            assignment, y, effects = hard_trial(case, name, rng)
            low, high = (
                mp.ATEEstimator().fit(y + effects * assignment.treatment, assignment).conf_int()
            )
            pvalue = mp.randomization_test(y, assignment, n_draws=39, random_state=rng).pvalue
            groups = np.zeros(len(assignment.unit_arms), dtype=int)
            groups = groups if assignment.groups is None else assignment.groups
            off = np.abs(np.bincount(groups, assignment.unit_arms - 1 / 3)).mean()
            found.append([low <= 0 <= high, pvalue <= 0.05, off])
        covered, rejected, off = np.mean(found, axis=0)
        yield {
            "a third treated": case,
            "trials": len(found),
            "coverage": f"{covered:.1%}",
            "the test rejects": f"{rejected:.1%}",
            "a group's count off by": f"{off:.1f}",
        }


def command_seconds(X, n_entries):
    """Time the command's next call on a record with this many entries, the best of three."""
    times = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as folder:
            if n_entries:
                mp.save_assignment(one_at_a_time(n_entries), Path(folder, "arms.csv"))
            X[: n_entries + 1].to_csv(Path(folder, "in.csv"))
            line = f"-m mpdesign enrol in.csv --id id --on {','.join(X)} -o arms.csv".split()
            started = sum(os.times()[2:4])
            subprocess.run([sys.executable, *line], cwd=folder, check=True, capture_output=True)
            times.append(sum(os.times()[2:4]) - started)
    return min(times)


@cache
def patients():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(10_000, 8)).round(3)).add_prefix("x")
    return X.assign(site=rng.choice(list("abcdef"), len(X))).rename_axis("id")


@cache
def one_at_a_time(n_entries):
    """Return what that many calls would, without making them."""
    from mpdesign.assignment._one_by_one import Intake, OneByOne

    whole = mp.SequentialDesign().fit_assign(patients()[:n_entries])
    rule, entries = whole.rule, tuple(Intake(1, seed) for seed in range(n_entries))
    shares = rule.lottery.shares[0]
    return OneByOne.assign(whole.arms, shares, rule.sample, rule.values, entries, whole.provenance)


def timing(n_draws):
    X, design = patients(), mp.SequentialDesign()
    design.fit_assign(X)  # compiles
    for n_units in (100, 1000, 10_000):
        seconds = cpu_seconds(design.fit_assign, X[:n_units])
        yield {"call": f"fit_assign, {n_units:,} arrivals", "seconds": f"{seconds:.3f}"}
    for n_entries in (0, 2000):
        seconds = command_seconds(X, n_entries)
        yield {"call": f"enrol, after {n_entries:,} entries", "seconds": f"{seconds:.2f}"}


STUDIES = {"width": width, "validity": validity, "time": timing}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--draws", type=int, default=200, help="for each of the four trials")
    args = parser.parse_args()
    warnings.simplefilter("ignore", mp.MPDesignWarning)
    print_table(list(STUDIES[args.study](args.draws)))


if __name__ == "__main__":
    main()
