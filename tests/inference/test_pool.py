import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mpdesign import (
    ATEEstimator,
    BaselineDesign,
    MPDesignWarning,
    combine_effects,
    format_table,
    join_waves,
    pool,
)


def test_the_papers_combined_test(experiment):
    pilot = ATEEstimator(use_t=False, null=1).fit(*experiment([(22, 18)], seed=1)[:2])
    main = ATEEstimator(use_t=False, null=1).fit(*experiment([(1, 1)] * 50)[:3])
    m, n = 40, 50
    estimate = (m * pilot.ate_ + 2 * n * main.ate_) / (m + 2 * n)
    limit = (m * (m * pilot.se_**2) + 2 * n * 2 * (n * main.se_**2)) / (m + 2 * n)
    t = np.sqrt(m + 2 * n) * (estimate - 1) / np.sqrt(limit)
    pooled = pool([pilot, main])
    assert (pooled.ate_, pooled.pvalue_) == pytest.approx((estimate, 2 * stats.norm.sf(abs(t))))
    assert pooled.conf_int() == pytest.approx(stats.norm.interval(0.95, estimate, pooled.se_))
    assert pooled.summary().loc[0, "n_units"] == 140


def test_waves_are_matched_by_label_and_pool_in_any_grouping(experiment):
    waves = []
    for seed, columns in enumerate([["a", "b"], ["b", "a"], ["a", "b"]]):
        Y, D, strata, X = experiment([(1, 1, 1)] * 20, seed)
        waves.append(ATEEstimator().fit(pd.DataFrame({"a": Y, "b": X[:, 1]})[columns], D, strata))
    pooled = pool(waves)
    np.testing.assert_allclose(pooled.ate_, (sum(w.ate_ for w in waves) / 3)[pooled.ate_.index])
    assert pooled.df_.between(19, 57).all()
    nested = pool([pool(waves[:2]), waves[2]])
    np.testing.assert_allclose(nested.conf_int(), pooled.conf_int())


def test_what_cannot_be_pooled(twelve_pairs):
    fitted = ATEEstimator().fit(*twelve_pairs)
    for other, message in [
        (fitted, "one estimator twice"),
        (ATEEstimator(), "Call fit"),
        (1.4, "fitted ATEEstimators"),
        (ATEEstimator(control=1).fit(*twelve_pairs), "different things"),
        (ATEEstimator().fit(*twelve_pairs, take_up=twelve_pairs[1]), "different things"),
        (ATEEstimator(estimand="sample").fit(*twelve_pairs), "estimand"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            pool([fitted, other])


def study(seed, ids=None, n=60):
    rng = np.random.default_rng(seed)
    return pd.Series(rng.normal(size=n), ids), pd.Series(rng.permutation(n) % 2, ids)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (pd.RangeIndex(1, 61, name="id"), pd.RangeIndex(60, 120, name="id")),
        (pd.RangeIndex(1000, 1060), pd.RangeIndex(1030, 1090).astype(str)),
        (pd.RangeIndex(1000, 1060), pd.RangeIndex(1030, 1090).astype(float)),
        (pd.MultiIndex.from_product([["a", "b"], range(30)]),) * 2,
        (pd.RangeIndex(1, 9001, name="id"), pd.RangeIndex(8800, 12000, name="id")),
    ],
)
def test_studies_with_an_id_in_common_are_refused(first, second):
    fits = [ATEEstimator().fit(*study(k, ids, len(ids))) for k, ids in enumerate([first, second])]
    with pytest.raises(ValueError, match="Studies 1 and 2 have ids in common"):
        pool(fits)


@pytest.mark.parametrize("ids", [None, pd.RangeIndex(60, name="row"), pd.RangeIndex(3, 123, 2)])
def test_row_numbers_are_no_ids(ids):
    assert pool([ATEEstimator().fit(*study(seed, ids)) for seed in (0, 1)]).df_ > 100
    # Nor does a pattern of arms, or an equal number of events, make two studies one.
    events = np.random.default_rng(0).permuted(np.tile(np.arange(30) < 15, (2, 2, 1)), axis=2)
    assert pool([ATEEstimator().fit(y.ravel(), np.repeat([0, 1], 30)) for y in events]).ate_ == 0


def test_two_rounds_without_ids_are_told_by_their_assignment():
    (first, D), (second, _) = study(0), study(1)
    with pytest.warns(MPDesignWarning, match="same arm in every row"):
        pool([ATEEstimator().fit(y, D) for y in (first, second)])
    assignment = BaselineDesign().fit_assign(first.to_frame(), random_state=0)
    with pytest.raises(ValueError, match="same Assignment"):
        pool([ATEEstimator().fit(y, assignment) for y in (first, second)])


def test_a_pickle_holds_no_id():
    ids = pd.Index([f"patient-{k}" for k in range(60)])
    assert b"patient" not in pickle.dumps(ATEEstimator().fit(*study(0, ids)))


@pytest.fixture(scope="module")
def fits_of_members():
    """Fits of two waves and of both, whose households have only row numbers."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=40)}, pd.RangeIndex(1, 41, name="village"))
    waves = [BaselineDesign().fit_assign(rows, random_state=len(rows)) for rows in (X[:16], X[16:])]
    fits = []
    for drawn in [*waves, join_waves(waves)]:
        villages = np.repeat(drawn.treatment.index.to_numpy(), 5)
        fits.append(ATEEstimator().fit(rng.normal(size=len(villages)), drawn, clusters=villages))
    return fits


def test_a_wave_is_not_pooled_with_the_trial_that_holds_it(fits_of_members):
    with pytest.raises(ValueError, match="ids in common"):
        pool(fits_of_members[1:])


def test_a_pool_counts_all_clusters_and_borrows_no_figure_from_its_first(fits_of_members):
    pooled = pool(fits_of_members[:2])
    assert "200 units in 40 clusters, 20 strata" in str(pooled)
    for shown in (pooled, format_table(pooled), format_table(pooled, layout="rows")):
        assert "ntracluster" not in str(shown)
        assert "N counts" not in str(shown)


@pytest.mark.filterwarnings("ignore::mpdesign.MPDesignWarning")
@pytest.mark.parametrize(
    ("rules", "n_broken", "words", "n_added"),
    [
        (("drop", "drop"), (1, 3), ["leaves out 4 strata"], 0),
        (("lost", "lost"), (1, 3), ["absent from 4 strata"], 4),
        (("error", "lost"), (0, 3), ["absent from 3 strata"], 3),
        (("drop", "lost"), (1, 3), ["leaves out 1 stratum", "absent from 3 strata"], 3),
        (("lost", "drop", "lost"), (1, 2, 4), ["leaves out 2 strata", "absent from 5 strata"], 5),
    ],
)
def test_the_incomplete_strata_of_every_study_are_counted(rules, n_broken, words, n_added):
    fits = []
    for rule, n in zip(rules, n_broken, strict=True):
        rows = np.delete(np.arange(40), 4 * np.arange(n))
        Y = np.random.default_rng(n).normal(size=(len(rows), 2))
        fits.append(ATEEstimator(incomplete_strata=rule).fit(Y, rows % 2, rows // 2))
    pooled = pool(fits)
    summed = combine_effects(pooled, {"both": dict.fromkeys(pooled.ate_.index, 1)})
    for result in pooled, pool([pool(fits[:-1]), fits[-1]]), summed:
        assert all(clause in result.to_text() for clause in words)
    assert pooled.description_.n_added == n_added
