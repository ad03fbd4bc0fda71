"""Who counts, what a subgroup costs, and how a fit gives its notices."""

import pickle
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import mpdesign as mp
from mpdesign.inference.estimation._layout import Layout
from mpdesign.inference.estimation._variance import VARIANCES, Formula

D, PAIRS = np.tile([0, 1], 200), np.arange(400) // 2


def noticed(call, *args, **kwargs):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        result = call(*args, **kwargs)
    kinds = [each.message.kind for each in said]
    assert len(set(kinds)) == len(kinds)
    return result, {each.message.kind: str(each.message) for each in said}


@pytest.fixture
def y():
    return np.random.default_rng(0).normal(size=400)


@pytest.mark.parametrize("weight_of_lost", [np.nan, 0, 1.5])
@pytest.mark.parametrize("clusters", [None, np.arange(400) // 4 * 2 + D])
def test_a_lost_unit_is_lost_whatever_its_weight(y, weight_of_lost, clusters):
    lost = (D == 0) & (np.arange(400) < 120)
    weights = np.where(lost, weight_of_lost, 1 + PAIRS % 2)
    strata = PAIRS if clusters is None else PAIRS // 2
    fit, said = noticed(
        mp.ATEEstimator().fit,
        np.where(lost, np.nan, y),
        D,
        strata,
        clusters=clusters,
        sample_weight=weights,
    )
    row = fit.summary().iloc[0]
    assert (row.attrition_control, row.attrition_treated, row.n_units) == (0.3, 0, 400)
    assert "unequal_attrition" in said
    assert [each.n_lost for each in fit.description_.counts] == [60, 0]


def test_a_unit_of_no_weight_is_not_lost(y):
    fit = mp.ATEEstimator().fit(y, D, PAIRS, sample_weight=1.0 * (PAIRS >= 20))
    counts = {(each.n_lost, each.n_weightless, each.n_analysed) for each in fit.description_.counts}
    assert counts == {(0, 20, 180)}


def test_strata_and_clusters_are_counted_where_they_hold_a_row_that_counts(y):
    village = np.arange(400) // 10
    fit = mp.ATEEstimator().fit(y, village % 2, clusters=village, sample_weight=village >= 4)
    assert fit.summary().n_clusters[0] == 36
    by = np.random.default_rng(0).integers(0, 4, 400)
    found = mp.ATEEstimator().fit(y, D, PAIRS, by=by).summary().n_strata
    assert found.tolist() == [len(set(PAIRS[by == level])) for level in range(4)]


def test_a_small_subgroup_keeps_the_correction_for_its_few_strata():
    rng = np.random.default_rng(0)
    y, by = rng.normal(size=42), rng.integers(0, 3, 42)
    fit = noticed(mp.ATEEstimator().fit, y, D[:42], PAIRS[:42], by=by)[0]
    assert_allclose(fit.se_, [0.6373, 0.3064, 0.4146], atol=5e-5)  # as in version 0.2


def test_a_joint_test_says_if_it_leaves_a_subgroup_out(y):
    by = np.where(PAIRS == 0, "c", np.where(PAIRS < 100, "a", "b"))
    assert "(2 of 3)" in " ".join(
        noticed(mp.ATEEstimator().fit, y, D, PAIRS, by=by)[0].to_text().split()
    )


def test_a_table_keeps_every_estimate_and_count(y):
    arms, contrasts = np.arange(400) % 3, {"a": {1: 1, 0: -1}, "b": {1: 0.5, 2: 0.5, 0: -1}}
    fit = mp.ATEEstimator(contrasts=contrasts).fit(y, arms, by=D)
    text = repr(mp.format_table(fit, labels={"a": "Joint p-value"}))
    assert text.count(" 200") == 2
    assert all(f"{value:.3f}" in text for value in fit.ate_)


def test_one_cause_gives_one_notice_that_names_every_outcome(y):
    Y = pd.DataFrame({name: np.roll(y, k) for k, name in enumerate("abcdefg")})
    for k, name in enumerate("abcdef"):
        Y.loc[(D == 0) & (50 + k > PAIRS), name] = np.nan
    said = noticed(mp.ATEEstimator().fit, Y, D, PAIRS)[1]
    assert [name for name in Y if repr(name) in said["unequal_attrition"]] == list("abcdef")


def test_a_notice_does_not_point_to_what_would_refuse_the_estimand(y):
    y[(D == 0) & (PAIRS < 60)] = np.nan
    plain, ratio = (
        noticed(mp.ATEEstimator().fit, y, D, PAIRS, denominator=below)[1]["unequal_attrition"]
        for below in (None, np.full(400, 2))
    )
    assert "attrition_bounds" in plain
    assert "attrition_bounds" not in ratio


@pytest.mark.parametrize(
    "analyse",
    [
        lambda Y, D: mp.ATEEstimator().fit(Y, D).summary().se,
        lambda Y, D: mp.attrition_bounds(Y, D).se_lower,
        lambda Y, D: mp.randomization_test(Y, D, n_draws=99, random_state=0).summary().pvalue,
    ],
)
def test_an_estimate_that_cannot_be_had_costs_its_own_row(y, analyse):
    arms = np.arange(400) % 3
    Y = pd.DataFrame({"a": y, "b": np.where(arms == 2, np.nan, y[::-1])})
    found, said = noticed(analyse, Y, arms)
    assert found.isna().tolist() == [False, False, False, True]
    assert "'b' (2 - 0)" in said["no_standard_error"]
    with pytest.raises(ValueError, match="missing for everyone"):
        analyse(np.where(arms == 0, np.nan, y), arms)


def test_ratios_of_events_that_never_occur_share_one_notice():
    events = pd.DataFrame({"a": PAIRS % 3 == 0, "b": (D == 0) & (PAIRS < 9), "c": D * (PAIRS < 7)})
    fit, said = noticed(mp.ATEEstimator(scale="ratio").fit, events, D)
    assert fit.ate_.isna().tolist() == [False, True, True]
    assert_allclose(fit.summary().mean_control[1:], [9 / 200, 0])
    assert said["no_standard_error"].count("scale='difference'") == 1


def test_no_compliers_in_one_subgroup_leave_its_intention_to_treat(y):
    by = PAIRS < 100
    fit = noticed(mp.ATEEstimator().fit, y, D, PAIRS, take_up=D * by, by=by)[0]
    assert fit.summary().estimate.isna().tolist() == [True, False, False, False]


def test_a_subgroup_without_an_arm_is_told_so(y):
    by = np.where((PAIRS < 10) & (D == 1), "island", "coast")
    said = noticed(mp.ATEEstimator().fit, y, D, by=by)[1]
    assert "The subgroup has nobody in the arm '0'" in said["no_standard_error"]


def test_a_measurement_of_clusters_is_no_subgroup():
    village = np.repeat(np.arange(60), 10)
    with pytest.raises(ValueError, match="30 different values in 60 clusters"):
        mp.ATEEstimator().fit(np.arange(600.0), village % 2, clusters=village, by=village // 2 / 4)


@pytest.mark.parametrize("variance", ["adjusted", "difference", "paired", "two_sample"])
def test_a_subgroup_of_whole_strata_is_those_rows_alone(y, variance):
    by, Y, X = PAIRS % 3, np.c_[y + PAIRS / 20, y[::-1] + y], np.cos(np.arange(400))
    fit = mp.ATEEstimator(variance).fit(Y, D, PAIRS, by=by, covariates=X)
    own = by == 1
    alone = mp.ATEEstimator(variance).fit(Y[own], D[own], PAIRS[own], covariates=X[own])
    assert_allclose(fit.cov_.iloc[[1, 4], [1, 4]], alone.cov_)
    assert_allclose(fit.df_.iloc[[1, 4]], alone.df_)
    assert fit.cov_.iloc[0, 1] == 0


@pytest.mark.parametrize("strata", [PAIRS, PAIRS // 2, None])
def test_a_subgroup_that_splits_strata_is_a_weight_of_zero_for_the_rest(y, strata):
    by = np.random.default_rng(1).integers(0, 5, 400)
    fit = noticed(mp.ATEEstimator().fit, y, D, strata, by=by)[0]
    weighted = noticed(mp.ATEEstimator().fit, y, D, strata, sample_weight=by == 2)[0]
    assert_allclose([fit.ate_[2], fit.se_[2]], [weighted.ate_, weighted.se_])


@pytest.mark.parametrize("split", [False, True])
def test_the_checks_see_only_a_subgroups_own_units(split):
    rng = np.random.default_rng(2)
    by = rng.integers(0, 8, 400) if split else PAIRS // 25
    fits = (
        noticed(mp.ATEEstimator().fit, rng.normal(size=400), D, PAIRS, by=by) for _ in range(20)
    )
    assert sum(bool(said) for _, said in fits) <= 1


@pytest.mark.parametrize("size", [2, 1000])
def test_memory_does_not_grow_with_the_subgroups(size):
    rng, rows = np.random.default_rng(0), np.arange(4000)
    Y, peaks = rng.normal(size=(4000, 4)), []
    for n_subgroups in (4, 32):
        by = rng.integers(n_subgroups, size=4000)
        tracemalloc.start()
        noticed(mp.ATEEstimator().fit, Y, rows % 2, rows // size, by=by)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 2 * peaks[0]


@pytest.mark.parametrize("variance", VARIANCES)
def test_the_sparse_covariance_is_the_product_of_the_scores(variance):
    counts = np.array([[1, 1, 1, 1, 1, 3, 4, 1, 1, 2], [1, 1, 1, 1, 1, 3, 2, 1, 1, 1]])
    layout = Layout(counts, counts.sum(axis=0), np.array([0] * 7 + [1, 2, 2]))
    formula = Formula(layout, variance, "population")
    values = layout.within_arms(np.random.default_rng(0).normal(size=(3, layout.n_units)))
    scores = formula.scores(values)
    assert_allclose(formula.covariance(sparse.csr_array(values)), scores @ scores.T)


def test_the_summary_is_the_callers_own_and_is_not_stored(y):
    fit = mp.ATEEstimator().fit(y, D, PAIRS)
    size, table = len(pickle.dumps(fit)), fit.summary()
    table["estimate"] = 99.0
    assert fit.summary().estimate[0] == fit.ate_
    assert len(pickle.dumps(fit)) == size
    assert fit.fit(-y, D, PAIRS).summary().estimate[0] == fit.ate_
