"""A notice that says "beyond chance" is seldom given by chance."""

import warnings

import numpy as np
import pytest
from scipy import stats

import mpdesign as mp


def blames_the_order(*data, **design):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        mp.ATEEstimator().fit(*data, **design)
    return any("exceeds the paired one" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("sizes", [[2] * 30 + [4], [2] * 30 + [4] * 3, [3] * 20 + [4]])
def test_noise_is_not_taken_for_disorder_where_few_strata_have_a_neighbour(sizes):
    rng = np.random.default_rng(0)
    groups = np.repeat(range(len(sizes)), sizes)
    X = rng.normal(size=(len(groups), 2))
    assignment = mp.MahalanobisDesign(random_state=0).fit_assign(X, groups=groups)
    outcomes = rng.normal(size=(500, len(groups)))
    alarms = sum(blames_the_order(Y, assignment) for Y in outcomes)
    assert alarms <= stats.binom.isf(0.001, len(outcomes), 0.001)


@pytest.mark.parametrize(("margin", "expected"), [(0.99, False), (1.01, True)])
def test_disorder_in_plain_pairs_is_an_f_test(margin, expected):
    gaps = np.random.default_rng(0).normal(size=20)
    # Neighbours' sums differ by 2 * level, so each couple estimates a variance of 2 * level**2.
    level = np.sqrt(margin * stats.f.isf(0.001, 10, 19) * gaps.var(ddof=1) / 2)
    sums = level * np.tile([1, -1], 10)
    Y = np.column_stack([sums + gaps, sums - gaps]).ravel() / 2
    assert blames_the_order(Y, np.tile([1, 0], 20), np.repeat(range(20), 2)) == expected


def kinds(estimator, *data, **given):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        estimator.fit(*data, **given)
    return {warning.message.kind for warning in caught}


@pytest.mark.parametrize(
    ("n_covariates", "adjustment", "is_told"),
    [(5, "linear", False), (12, "linear", True), (6, "interacted", True), (12, "learned", False)],
)
def test_covariates_that_spend_most_degrees_of_freedom(n_covariates, adjustment, is_told):
    rng, rows = np.random.default_rng(0), np.arange(40)
    Y, X = rng.normal(size=40), rng.normal(size=(40, n_covariates))
    said = kinds(mp.ATEEstimator(adjustment=adjustment), Y, rows % 2, rows // 2, covariates=X)
    assert ("many_covariates" in said) == is_told


@pytest.mark.parametrize(("mean", "is_told"), [(0.15, True), (0.6, False)])
def test_a_ratio_whose_divisor_may_be_zero(mean, is_told):
    D = np.repeat([0, 1], 100)
    profit = np.tile(stats.norm.ppf(np.arange(0.5, 100) / 100), 2) + mean + 0.5 * D
    expected = {"unbounded_ratio"} if is_told else set()
    assert kinds(mp.ATEEstimator(scale="lift"), profit, D) == expected
    assert kinds(mp.ATEEstimator(), profit, D) == set()
    as_denominator = kinds(mp.ATEEstimator(), np.cos(profit), D, denominator=profit)
    assert as_denominator & {"unbounded_ratio"} == expected


@pytest.mark.parametrize(("scale", "step"), [("difference", 61), ("ratio", 19), ("odds_ratio", 19)])
def test_few_events_need_no_notice_where_the_interval_allows_for_them(scale, step):
    rows = np.arange(400)  # a ratio needs five events in each arm, or its estimate is biased
    assert kinds(mp.ATEEstimator(scale=scale), rows % step == 0, rows < 100) == set()


def test_unequal_clusters_of_a_balanced_draw_need_no_notice():
    rng = np.random.default_rng(0)
    sizes = np.ceil(5 * np.exp(stats.norm.ppf(np.arange(0.5, 80) / 80))).astype(int)
    clusters = np.repeat(range(80), sizes)
    x = rng.normal(size=(len(clusters), 1))
    design = mp.MahalanobisDesign(draw="balanced")
    assignment = design.fit_assign(x, clusters=clusters, random_state=0)
    assert kinds(mp.ATEEstimator(), x[:, 0] + rng.normal(size=len(x)), assignment) == set()


@pytest.mark.parametrize("n_without_event", [0, 3])
def test_an_outcome_that_equals_take_up_brings_a_notice(n_without_event):
    D, took = np.arange(200) % 2, (np.arange(200) % 6 == 1) * 1.0
    Y = took.copy()
    Y[np.flatnonzero(took)[:n_without_event]] = 0
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        fit = mp.ATEEstimator().fit(Y, D, take_up=took)
    is_told = any(w.message.kind == "rare_outcome" and "compliers" in str(w.message) for w in said)
    assert is_told == (fit.se_ == 0) == (n_without_event == 0)
