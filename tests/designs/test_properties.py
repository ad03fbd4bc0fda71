"""What must hold of every assignment, on random studies of every shape."""

import math
import warnings
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from threadpoolctl import threadpool_limits

import mpdesign as mp

SHARES = [Fraction(1, 2), Fraction(1, 3), Fraction(33, 100), Fraction(31, 52), Fraction(4, 5)]
DESIGNS = [
    mp.BaselineDesign("rating"),
    mp.MahalanobisDesign(),
    mp.StratifiedDesign(),
    mp.IndexDesign(),
    mp.PenalizedDesign(),
    mp.BayesianDesign(),
]


def covariates(rng, n):
    """Ties, gaps, text, and two columns that hold the same values in different rows."""
    flag = rng.integers(2, size=n)
    return pd.DataFrame(
        {
            "rating": rng.integers(1, 4, n),
            "income": rng.choice([np.nan, 10.5, 20.1, 70.3], n),
            "town": rng.choice(list("pqr"), n),
            "flag": flag,
            "other_flag": rng.permutation(flag),
        },
        index=[f"S{k}" for k in rng.permutation(n)],
    )


@dataclass
class Study:
    design: object
    X: pd.DataFrame
    pilot: pd.DataFrame
    labels: dict
    shares: dict  # by group, and then by arm

    @classmethod
    def random(cls, seed):
        rng = np.random.default_rng(seed)
        n_units, n_groups = rng.integers(24, 70), int(rng.choice([1, 2, 3, 12]))
        kind = rng.choice(["share", "arms", "by group", "rerandomized"])
        options, weights = {}, [1, 1]
        if kind == "by group":
            n_groups = 3
            treated = dict(enumerate(rng.choice(SHARES, 3)))
            options["treated_fraction"] = treated
        elif kind == "share":
            options["treated_fraction"] = share = rng.choice(SHARES)
            weights = [1 - share, share]
        else:
            n_arms = rng.integers(2, 5)
            weights = rng.integers(1, 3, n_arms).tolist() if kind == "arms" else [1] * n_arms
            options["arms"] = dict(enumerate(weights))
            options["rerandomize"] = 0.3 if kind == "rerandomized" else None
        options["block_size"] = rng.choice([None, None, 8])
        shares = {group: [Fraction(w) / sum(weights) for w in weights] for group in range(n_groups)}
        if kind == "by group":
            shares = {group: [1 - share, share] for group, share in treated.items()}

        groups = np.arange(n_units) % 3 if kind == "by group" else rng.choice(n_groups, n_units)
        units = np.repeat(np.arange(n_units), rng.integers(1, rng.choice([2, 5]), n_units))
        X = covariates(rng, len(units)).assign(site=groups[units], village=units)
        labels = {"groups": "site", "clusters": "village"}
        unused = ["village"] * bool(len(units) == n_units) + ["site"] * (n_groups == 1)
        labels = {role: name for role, name in labels.items() if name not in unused}
        pilot = covariates(rng, 24).assign(y=rng.normal(size=24), arm=np.arange(24) % len(weights))
        design = clone(DESIGNS[seed % 6]).set_params(**options)
        return cls(design, X.drop(columns=unused), pilot, labels, shares)

    def assign(self, X=None, pilot=None, **options):
        X, pilot = self.X if X is None else X, self.pilot if pilot is None else pilot
        design = clone(self.design).set_params(**options)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", mp.MPDesignWarning)
            if hasattr(design, "fit_assign"):
                return design.fit_assign(X, random_state=7, **self.labels)
            design.fit(pilot.drop(columns=["y", "arm"]), pilot.y, pilot.arm)
            return design.assign(X, random_state=7, **self.labels)


def assert_rounded(units, shares):
    for arm in range(len(shares[0])):
        expected = sum(shares[group][arm] for group in units.group)
        assert math.floor(expected) <= (units.treatment == arm).sum() <= math.ceil(expected)


@pytest.mark.parametrize("seed", range(48))
def test_every_unit_is_assigned_once_and_totals_are_rounded_shares(seed):
    study = Study.random(seed)
    table = study.assign().to_frame()
    assert table.index.equals(study.X.index)
    if "cluster" in table:
        assert len(table.drop_duplicates()) == study.X.village.nunique()
        table = table.drop_duplicates()
    table["group"] = table.get("group", 0)
    stated = [study.shares[g][arm] for g, arm in zip(table.group, table.treatment, strict=True)]
    assert table.probability.tolist() == list(map(float, stated))
    assert set(table.stratum) == set(range(table.stratum.max() + 1))

    assert_rounded(table, study.shares)
    for _, stratum in table.groupby("stratum"):
        assert_rounded(stratum, study.shares)
        assert stratum.treatment.nunique() == len(study.shares[0])
    # Only a group that cannot hold every arm mixes with others, and it has at most one host.
    sizes = table.group.value_counts()
    large = [group for group in sizes.index if sizes[group] * min(study.shares[group]) >= 1]
    in_large = table[table.group.isin(large)]
    assert (in_large.groupby("stratum").group.nunique() == 1).all()
    if len(in_large) == len(table):
        for _, group in table.groupby("group"):
            assert_rounded(group, study.shares)
            assert np.ptp(group.stratum) + 1 == group.stratum.nunique()


@pytest.mark.parametrize("seed", range(100, 130))
def test_row_order_column_order_and_threads_change_nothing(seed):
    study = Study.random(seed)
    X, pilot = (
        table.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed + k)
        for k, table in enumerate([study.X, study.pilot])
    )
    with threadpool_limits(1):
        expected = study.assign()
    with threadpool_limits(2):
        shuffled = study.assign(X, pilot, n_jobs=2)
    assert shuffled.to_frame().loc[study.X.index].equals(expected.to_frame())
    assert shuffled.cost == expected.cost


@pytest.mark.parametrize("seed", range(200, 212))
def test_each_unit_has_its_stated_probability(seed):
    study = Study.random(seed)
    assignment = study.assign()
    draws = np.array([assignment.redraw(k).treatment for k in range(300)])
    stated = np.array([study.shares[g] for g in study.X.get("site", [0] * len(study.X))], float)
    for arm, chance in enumerate(stated.T):
        z = ((draws == arm).mean(axis=0) - chance) / np.sqrt(chance * (1 - chance) / len(draws))
        assert np.abs(z).max() < 4.5
        assert np.mean(z**2) < 2


@pytest.mark.parametrize("n", range(2, 14))
def test_small_samples_put_the_leftovers_in_the_last_stratum(n):
    X = np.random.default_rng(n).normal(size=(n, 1))
    for size in range(2, n + 1):
        strata, treatment = mp.MahalanobisDesign(block_size=size).fit_assign(X, random_state=n)
        assert np.bincount(strata).tolist() == [size] * (n // size - 1) + [size + n % size]
        assert treatment.sum() in (n // 2, (n + 1) // 2)


def test_threads_change_no_bit_of_a_large_table():
    rng = np.random.default_rng(0)
    X = rng.integers(0, 3, (20_000, 30)) * 0.1
    results = []
    for n_threads in 1, 2:
        with threadpool_limits(n_threads):
            results.append(mp.MahalanobisDesign().fit_transform(X))
    assert np.array_equal(*results)
