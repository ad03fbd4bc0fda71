import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mpdesign import ATEEstimator, pool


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
