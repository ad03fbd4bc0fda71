"""Quantiles, hazard ratios, restricted means and slopes: their coverage, and their memory.

    python benchmarks/measures.py coverage [--repeats 250] [--settings pairs clusters] [--sizes 60]
    python benchmarks/measures.py memory

Trials are sampled from the patients of ACTG 175, with effects that vary. Each truth is a plain
formula on the whole population, which uses nothing of the package.
"""

import argparse
import itertools
import warnings

import numpy as np
import pandas as pd
from common import peak_memory, print_table, read_trial, timed
from scipy import optimize

import mpdesign as mp
from mpdesign.measures import HazardRatio, Quantile, RestrictedMean, Slope

HORIZON, COVARIATES = 800, ["cd40", "cd80", "age", "karnof", "preanti"]
SETTINGS = ["pairs", "balanced", "sequential", "a third", "weights", "attrition", "covariates"]
SETTINGS += ["subgroups", "three arms", "clusters"]


def quantile(q, people):
    people = people.sort_values("y")
    return people.y[people.w.cumsum() >= q * people.w.sum()].iloc[0]


def slope(on, people):
    return np.polyfit(people[on], people.y, 1, w=np.sqrt(people.w))[0]


def risk_sets(people, times):
    failed = (people.days.to_numpy() == times[:, None]) @ (people.w * people.cens).to_numpy()
    return failed, (people.days.to_numpy() >= times[:, None]) @ people.w.to_numpy()


def restricted_mean(people):
    times = np.unique(people.days[people.days < HORIZON])
    failed, at_risk = risk_sets(people, times)
    return np.r_[1, np.cumprod(1 - failed / at_risk)] @ np.diff(np.r_[0, times, HORIZON])


def hazard_ratio(control, treated, odds):
    """Solve Cox's score equation, with the arms in the proportion in which they are assigned."""
    times = np.unique(np.r_[control.days, treated.days])
    (d0, r0), (d1, r1) = risk_sets(control, times), odds * np.array(risk_sets(treated, times))
    return optimize.brentq(lambda h: np.sum(d1 - (d0 + d1) * h * r1 / (r0 + h * r1)), 0.01, 100)


def difference(figure, *arguments):
    return lambda control, treated, odds: figure(*arguments, treated) - figure(*arguments, control)


MEASURES = {
    "median": (Quantile(0.5), ["y"], difference(quantile, 0.5)),
    "0.9 quantile": (Quantile(0.9), ["y"], difference(quantile, 0.9)),
    "hazard ratio": (HazardRatio("cens"), ["days", "cens"], hazard_ratio),
    "restricted mean": (
        RestrictedMean(HORIZON, "cens"),
        ["days", "cens"],
        difference(restricted_mean),
    ),
    "slope": (Slope("m"), ["y", "m"], difference(slope, "m")),
}


def population(setting):
    """Return everyone as a control and as treated. Clusters are unequal, and alike within."""
    rng = np.random.default_rng(0)
    people = read_trial("actg175").join(read_trial("actg175_events"))
    people = people.assign(y=people.cd420, m=people.cd40, w=1.0, unit=people.index)
    if setting == "weights":
        people["w"] = rng.lognormal(0, 0.5, len(people)) * (1 + people.symptom)
    if setting == "clusters":
        people = people.iloc[
            np.argsort(people.y - 150 * people.cens + rng.normal(0, 250, len(people)))
        ]
        sizes = np.ceil(rng.lognormal(2, 0.6, len(people))).astype(int)
        people["unit"] = np.repeat(np.arange(len(people)), sizes)[: len(people)]
        people["m"] = people.groupby("unit").cd40.transform("mean")
    gain = rng.uniform(0, 1, people.unit.max() + 1)[people.unit] + 0.5 * people.cd40.rank(pct=True)
    treated = people.assign(
        y=people.y * (1 + 0.3 * gain), days=np.round(people.days * (1 + 0.5 * gain))
    )
    treated["cens"] *= treated.days < 1200
    treated["days"] = treated.days.clip(upper=1200)
    return people.reset_index(drop=True), treated.reset_index(drop=True)


def trial(setting, control, treated, members, n, rng):
    """Sample and assign one trial. Return its rows, and the further arguments of `fit`."""
    drawn = [members[k] for k in rng.integers(len(members), size=n)]
    rows, unit = np.concatenate(drawn), np.repeat(np.arange(n), list(map(len, drawn)))
    X = control.iloc[rows].reset_index(drop=True)
    design = {
        "balanced": mp.MahalanobisDesign(draw="balanced"),
        "a third": mp.BaselineDesign("cd40", treated_fraction=1 / 3),
        "three arms": mp.BaselineDesign("cd40", arms=[0, 1, 2]),
    }.get(setting, mp.BaselineDesign("cd40"))
    if setting == "sequential":
        design = mp.SequentialDesign()
    clusters = {"clusters": unit} if setting == "clusters" else {}
    assignment = design.fit_assign(X[COVARIATES], random_state=rng.integers(2**31), **clusters)
    is_treated = np.asarray(assignment.treatment) > 0
    Y = X.where(np.broadcast_to(~is_treated[:, None], X.shape), treated.iloc[rows].to_numpy())
    if setting == "attrition":
        Y.loc[rng.random(len(Y)) < 0.2, ["y", "days"]] = np.nan
    given = {
        "weights": {"sample_weight": X.w},
        "covariates": {"covariates": X[COVARIATES]},
        "subgroups": {"by": X.str2},
    }
    return Y, assignment, given.get(setting, {})


def cover(setting, n, repeats, names):
    """Return each measure's coverage, that of its fits without a notice, and their share."""
    control, treated = population(setting)
    members = list(control.groupby("unit").indices.values())
    groups = [control.str2 == k for k in (0, 1)] if setting == "subgroups" else [slice(None)]
    odds, rng = 0.5 if setting == "a third" else 1, np.random.default_rng(n)
    truths = {
        name: [MEASURES[name][2](control[g], treated[g], odds) for g in groups] for name in names
    }
    found = {name: [] for name in names}
    for _ in range(repeats):
        with warnings.catch_warnings(record=True):
            Y, assignment, given = trial(setting, control, treated, members, n, rng)
        for name in names:
            measure, columns, _ = MEASURES[name]
            with warnings.catch_warnings(record=True) as said:
                warnings.simplefilter("always")
                try:
                    fit = mp.ATEEstimator(measure=measure).fit(Y[columns], assignment, **given)
                except ValueError:  # as for an arm without events
                    continue
            low, high = np.atleast_1d(*fit.conf_int())
            covers = (low <= truths[name]) & (truths[name] <= high)
            found[name] += [(each, not said) for each in covers[~np.isnan(low)]]
    row = {"setting": setting, "assigned": n}
    for name, results in found.items():
        covers, is_quiet = np.array(results, dtype=bool).reshape(-1, 2).T
        row[name] = f"{100 * covers.mean():.1f}"
        if is_quiet.mean() < 0.95:
            quiet = f"{100 * covers[is_quiet].mean():.1f}" if is_quiet.sum() >= 50 else "-"
            row[name] += f" ({quiet}; {1 - is_quiet.mean():.0%})"
    return row


def memory(n=1_000_000):
    """Fit each measure to a million rows in pairs, with a million distinct times."""
    rng = np.random.default_rng(0)
    columns = {"days": 1000 * rng.exponential(size=n), "cens": rng.random(n) < 0.7}
    Y = pd.DataFrame(columns | {"y": rng.lognormal(size=n), "m": rng.normal(size=n)})
    D, pairs = np.arange(n) % 2, np.arange(n) // 2
    _, of_mean = timed(mp.ATEEstimator().fit, Y.y, D, pairs)
    for name, (measure, columns, _) in MEASURES.items():
        _, seconds = timed(mp.ATEEstimator(measure=measure).fit, Y[columns], D, pairs)
        figures = {"time over the mean's": f"{seconds / of_mean:.1f}"}
        yield {"measure": name, **figures, "peak so far, GB": f"{peak_memory():.2f}"}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["coverage", "memory"])
    parser.add_argument("--repeats", type=int, default=250)
    parser.add_argument("--settings", nargs="+", choices=SETTINGS, default=SETTINGS)
    parser.add_argument("--sizes", nargs="+", type=int, default=[120])
    parser.add_argument("--measures", nargs="+", choices=MEASURES, default=list(MEASURES))
    args = parser.parse_args()
    if args.study == "memory":
        print_table(list(memory()))
    else:
        print("Coverage in %. Where notices come: (coverage without one; share with one).")
        cases = itertools.product(args.settings, args.sizes)
        # A cluster has about 9 members, so a third as many clusters are assigned.
        sizes = [(name, n // 3 if name == "clusters" else n) for name, n in cases]
        print_table([cover(name, n, args.repeats, args.measures) for name, n in sizes])
