"""The populations and effects of the coverage search. Nothing here uses the package.

A population is a finite table of known potential outcomes, so its estimands are exact.
"""

import os
import zlib
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cache, cached_property, partial

import numpy as np
import pandas as pd
from common import bench_names, read_bench, read_trial
from scipy import special, stats

N_ROWS, MOST_COLUMNS, N_OUTCOMES = 20_000, 30, 12


def seeded(*words):
    return np.random.default_rng([zlib.crc32(str(word).encode()) for word in words])


@dataclass(frozen=True)
class People:
    """A population, or a sample of it. Every field has one entry for each row."""

    X: np.ndarray  # standardised, with the best predictor of the outcome first
    untreated: np.ndarray  # by outcome; all but the first are unrelated to X and to the treatment
    unit: np.ndarray  # what is assigned whole: 0, 1, ... in the order of arrival
    score: np.ndarray  # the first covariate's normal score
    weight: np.ndarray
    denominator: np.ndarray
    half: np.ndarray  # a subgroup that splits strata and clusters
    site: np.ndarray  # ten subgroups of whole clusters, which differ in level
    responds: np.ndarray
    responds_by_chance: np.ndarray  # by whole units
    complies: np.ndarray
    always_takes: np.ndarray
    chance: np.ndarray  # uniform, and independent of all the rest

    @property
    def y(self):
        return self.untreated[:, 0]

    @property
    def n_units(self):
        return int(self.unit[-1]) + 1

    @property
    def clusters(self):
        return self.unit if self.n_units < len(self.unit) else None

    @cached_property
    def is_binary(self):
        return bool(np.isin(self.y, (0, 1)).all())

    def draw(self, n_units, rng):
        """Return the rows of some distinct units, which keep their order of arrival."""
        chosen = np.zeros(self.n_units, bool)
        chosen[rng.choice(self.n_units, n_units, replace=False)] = True
        return np.flatnonzero(chosen[self.unit])

    def take(self, rows):
        taken = People(*(getattr(self, field.name)[rows] for field in fields(self)))
        return replace(taken, unit=np.unique(taken.unit, return_inverse=True)[1])


def normal_scores(values, rng):
    ranks = np.argsort(np.lexsort([rng.random(len(values)), values]))
    return special.ndtri((ranks + 0.5) / len(values))


def as_people(rng, X, y, clusters=None, denominator=None):
    """Give a table its weights, subgroups, response and take-up, which follow its covariates."""
    n = len(y)
    unit = np.arange(n) if clusters is None else pd.factorize(clusters)[0]
    order = np.argsort(unit, kind="stable")
    X, y, unit = np.asarray(X, float)[order], np.asarray(y, float)[order], unit[order]
    X = stats.zscore(X[:, np.ptp(X, axis=0) > 0])
    X = X[:, np.argsort(-abs((y - y.mean()) @ X), kind="stable")[:MOST_COLUMNS]]
    first, second = (normal_scores(X[:, k % X.shape[1]], rng) for k in (0, 1))
    level = np.bincount(unit, first) / np.bincount(unit) + rng.normal(size=unit[-1] + 1)
    take_up = rng.random(n)
    return People(
        X=X,
        untreated=np.column_stack([y, *(rng.permutation(y) for _ in range(N_OUTCOMES - 1))]),
        unit=unit,
        score=first,
        weight=np.where(second > 0.5, 3.0, 1.0) * np.exp(0.2 * rng.normal(size=n)),
        denominator=np.ceil(2 * np.exp(first / 2)) if denominator is None else denominator[order],
        half=1 * (second + 2 * rng.normal(size=n) > 0),
        site=(10 * special.ndtr(normal_scores(level, rng))).astype(int)[unit],
        responds=rng.random(n) < special.expit(1.7 + first),
        responds_by_chance=(rng.random(len(level)) < 0.85)[unit],
        complies=(take_up >= 0.1) & (take_up < 0.1 + 0.9 * special.expit(1.2 + first / 2)),
        always_takes=take_up < 0.1,
        chance=rng.random(n),
    )


# Each source returns tables of (X, y[, clusters[, denominator]]). A trial samples from one of them.


def simulated(outcome, n_columns=3):
    def source(rng):
        X = rng.normal(size=(N_ROWS, n_columns))
        return [(X, outcome(X.T, rng.normal(size=N_ROWS)))]

    return source


def events(rate):
    return simulated(lambda x, e: 0.6 * x[0] + 0.8 * e < special.ndtri(rate))


def clustered(spread):
    """Make clusters of about 8 people, whose log sizes have this standard deviation."""

    def source(rng):
        log_size = rng.normal(size=N_ROWS // 5)
        sizes = np.ceil(7 * np.exp(spread * log_size)).astype(int)
        cluster = np.repeat(np.arange(len(sizes)), sizes)
        shared, own = rng.normal(size=(len(sizes), 13)), rng.normal(size=(len(cluster), 13))
        X, noise = np.hsplit(0.6 * shared[cluster] + 0.8 * own, [12])
        y = 4 + X[:, 0] + 0.6 * X[:, 1] + 0.2 * log_size[cluster] + noise[:, 0]
        return [(X, y, cluster)]

    return source


def panel(sales, n_before):
    """Match on the earlier periods, and measure the total of the rest."""
    before, after = np.hsplit(sales, [n_before])
    return before, after.sum(axis=1), None, before.sum(axis=1)


def stores(rng, spread=1.0):
    sizes = rng.normal(9, spread, (N_ROWS, 1))
    return [panel(np.exp(sizes + rng.normal(0, 0.03, (N_ROWS, 30))), 26)]


def conversions(rng):
    """Return orders out of visits, in regions that differ in size and in their rate."""
    visits = np.exp(rng.normal(11.5, 1, (N_ROWS, 1)) + rng.normal(0, 0.02, (N_ROWS, 4))).round()
    orders = rng.poisson(visits * rng.uniform(0.025, 0.035, (N_ROWS, 1)))
    X = np.column_stack([orders[:, 1:], visits[:, 1:].sum(axis=1)])
    return [(X, orders[:, 0], None, visits[:, 0])]


def texas(rng):
    """Return every window of 24 months of sales and the 3 that follow, for all 36 cities."""
    sales = read_trial("texas_house_sales").set_index("city").to_numpy(float)
    return [panel(sales[:, start : start + 27], 24) for start in range(sales.shape[1] - 26)]


def drifting(rng):
    X, time = rng.normal(size=(N_ROWS, 3)), np.linspace(0, 1, N_ROWS)
    return [(X, 3 + X[:, 0] + 3 * time + rng.normal(size=N_ROWS))]


def real(name, outcome, others="", clusters=None, read=read_trial, transform=None):
    """Take a real outcome, as it was observed, for the untreated one."""

    def source(rng):
        data = read(name).dropna(subset=outcome)
        y, labels = data.pop(outcome), data.pop(clusters).to_numpy() if clusters else None
        X = data.drop(columns="treatment", errors="ignore").drop(columns=others.split())
        X = pd.get_dummies(X, drop_first=True, dtype=float)
        return [(X.fillna(X.median()).fillna(0), transform(y) if transform else y, labels)]

    return source


@dataclass(frozen=True)
class Population:
    source: Callable
    frequency: float = 1.0  # how often the search draws it


POPULATIONS = {
    "normal": Population(simulated(lambda x, e: 5 + x[0] + 0.8 * x[1] + 0.6 * abs(x[2]) + e)),
    "12-columns": Population(simulated(lambda x, e: 4 + 0.5 * x[0] + e, 12)),
    "30-columns": Population(simulated(lambda x, e: 4 + 0.5 * x[0] + 0.7 * e, 30)),
    "lognormal": Population(simulated(lambda x, e: np.exp(0.6 * x[0] + 0.8 * e))),
    "profit": Population(simulated(lambda x, e: 0.25 + 0.6 * x[0] + 0.8 * e)),
    "drifting": Population(drifting),
    "events-40%": Population(events(0.4)),
    "events-15%": Population(events(0.15)),
    "events-3%": Population(events(0.03)),
    "stores": Population(stores, 2),
    "conversions": Population(conversions),
    "similar-stores": Population(partial(stores, spread=0.4)),
    "clusters": Population(clustered(0.5), 1.5),
    "unequal-clusters": Population(clustered(1.0), 1.5),
}
_BKASH = "log_daily_per_capita_exp", "active_account normal_calorie_sufficiency"
_SPANDANA = "w1 spandana_1 anymfi_1 anybank_1 anyinformal_1 bizrev_1 any_biz_1"
_REAL = {
    "texas": texas,
    "actg175": real("actg175", "cd420", "cd496 strat"),
    "balsakhi": real("balsakhi_vadodara", "post_totnorm", "divid schoolid"),
    "spending": real("lee_bkash_rural", *_BKASH, transform=np.exp),
    "concrete": real("concrete", "compressive_strength"),
    "electric": real("electric_company", "post_test", "pair_id"),
    "visits": real("hillstrom_email", "visit", "conversion spend history_segment"),
    "purchases": real("hillstrom_email", "spend", "conversion visit history_segment"),
    "balsakhi-classes": real("balsakhi_vadodara", "post_totnorm", "schoolid", "divid"),
    "wash-clusters": real("washb_bangladesh", "laz", "block", "clusterid"),
    "morocco-villages": real("morocco_microcredit", "loansamt_total", "pair", "village"),
    "spandana-areas": real("spandana", "bizprofit_1", _SPANDANA, "areaid"),
    "awards-schools": real("angrist_lavy_awards", "Bagrut_status", "awarded pair", "school_id"),
}
if os.environ.get("MPDESIGN_DATA"):
    POPULATIONS |= {name: Population(source) for name, source in _REAL.items()}
    POPULATIONS |= {
        name: Population(real(name, "outcome", read=read_bench), 0.15) for name in bench_names()
    }


@cache
def tables(name):
    rng = seeded(name)
    return [as_people(rng, *table) for table in POPULATIONS[name].source(rng)]


def _cluster_size(people):
    sizes = np.bincount(people.unit)[people.unit]
    return np.log(sizes / sizes.min() + 1) / 2


# Each row's effect. `sd` is the outcome's standard deviation, which is far above a panel's noise.
EFFECTS = {
    "none": lambda people, sd: 0 * people.y,
    "constant": lambda people, sd: 0 * people.y + 0.3 * sd,
    "lift-4%": lambda people, sd: 0.04 * people.y,
    "lift-10%": lambda people, sd: 0.1 * people.y,
    "doubling": lambda people, sd: people.y,
    "covariate": lambda people, sd: 0.3 * sd * (1 + people.X[:, 0]),
    "covariate-large": lambda people, sd: 1.5 * sd * (1 + people.score),
    "weights": lambda people, sd: sd * people.weight / 1.5,
    "half": lambda people, sd: 0.8 * sd * people.half,
    "sites": lambda people, sd: sd * (people.site % 2),
    "noisy": lambda people, sd: sd * (0.3 + special.ndtri(people.chance)),
    "cluster-size": lambda people, sd: sd * _cluster_size(people),
}


def has_effect(people, effect):
    """Tell whether an effect means anything in a population."""
    if effect == "cluster-size":
        return people.clusters is not None
    return not people.is_binary or effect not in ("lift-4%", "lift-10%", "doubling", "noisy")


def potential_outcomes(people, effect):
    """Return the first outcome in three arms: untreated, treated, and with half the effect."""
    y = people.y
    shifts = np.outer([0, 1, 0.5], EFFECTS[effect](people, y.std()))
    if not people.is_binary:
        return y + shifts
    # An effect moves the chance of an event, and leaves some of each outcome in every subgroup.
    rises, falls = (people.chance < np.minimum(sign * shifts, 0.6) for sign in (1, -1))
    return np.where(y == 1, ~falls, rises) * 1.0
