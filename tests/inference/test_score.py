"""Outcomes of 0 or 1: the score test, its interval, and the error of a family of them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mpdesign as mp


def table(cases, sizes):
    """Return an outcome for each pair of counts, of the treated's events and the controls'."""
    Y = np.vstack(
        [np.arange(n)[:, None] < k for n, k in zip(sizes, np.transpose(cases), strict=True)]
    )
    return Y * 1.0, np.repeat([1, 0], sizes)


def exact_size(estimator, sizes, rates, level):
    """Return the chance of a p-value under `level`, by enumerating both arms' events."""
    cases = np.array(list(np.ndindex(sizes[0] + 1, sizes[1] + 1)))
    chances = stats.binom.pmf(cases, sizes, rates).prod(axis=1)
    cases, chances = cases[chances > level / 2000], chances[chances > level / 2000]
    Y, D = table(cases, sizes)
    return chances @ (estimator.fit(Y, D).pvalue_.to_numpy() < level)


@pytest.mark.filterwarnings("ignore::mpdesign.MPDesignWarning")
@pytest.mark.parametrize(
    ("options", "sizes", "rates", "level"),
    [
        ({}, (60, 180), (0.15, 0.15), 0.05 / 20),  # where Holm's method looks, in 20 outcomes
        ({"null": -0.1, "alternative": "greater"}, (60, 60), (0.88, 0.98), 0.025),
        ({"null": 0.9, "alternative": "greater", "scale": "ratio"}, (40, 40), (0.891, 0.99), 0.025),
    ],
)
def test_the_score_test_holds_its_size(options, sizes, rates, level):
    # It is never bolder than the t-test, so it falls short of its level in one tail.
    assert level / 10 < exact_size(mp.ATEEstimator(**options), sizes, rates, level) < 1.2 * level


@pytest.mark.parametrize("scale", ["difference", "lift"])
def test_one_failure_in_forty_does_not_show_non_inferiority(scale):
    estimator = mp.ATEEstimator(null=-0.1, alternative="greater", alpha=0.025, scale=scale)
    row = estimator.fit(*table([(39, 40)], (40, 40))).summary().iloc[0]
    assert row.pvalue > 0.025
    assert row.ci_low == row.score_low < -0.1
    assert "**" not in str(mp.format_table(estimator, stars=True)).splitlines()[2]


def test_no_failure_at_all_gives_wilsons_limit():
    with pytest.warns(mp.MPDesignWarning, match="is zero"):
        fit = mp.ATEEstimator(null=-0.1, use_t=False).fit(*table([(20, 20)], (20, 20)))
    wilson = stats.binomtest(20, 20).proportion_ci(method="wilson").low
    assert fit.conf_int() == pytest.approx((wilson - 1, 1 - wilson))
    assert fit.pvalue_ > 0.05


@pytest.mark.parametrize(("cases", "sizes"), [((30, 18), (100, 100)), ((1000, 2900), (2000, 6000))])
def test_where_the_t_test_is_right_it_stays(cases, sizes):
    Y, D = table([cases], sizes)
    fit = mp.ATEEstimator().fit(Y, D)
    assert fit.pvalue_ == pytest.approx(2 * stats.t.sf(abs(fit.ate_) / fit.se_, fit.df_))
    assert "score_low" not in fit.summary()


def test_adjusted_and_pooled_tests_rest_on_the_score():
    fit = mp.ATEEstimator().fit(*table([(2, 27), (9, 27), (10, 28)], (60, 180)))
    row = fit.summary().iloc[0]
    assert row.pvalue > 10 * 2 * stats.t.sf(abs(row.estimate) / row.se, row.df)
    assert row.pvalue_holm == pytest.approx(3 * row.pvalue)
    assert row.pvalue < row.pvalue_stepdown <= row.pvalue_holm
    assert_allclose(mp.pool([fit]).pvalue_, fit.pvalue_)


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_effect_on_compliers_keeps_the_score_test(sign, alternative):
    Y, D = table([(0, 9)], (100, 900))
    estimator = mp.ATEEstimator(alternative=alternative)
    complier = estimator.fit(Y, D, take_up=D if sign > 0 else 1 - D).summary().iloc[0]
    plain = mp.ATEEstimator(alternative=alternative).fit(sign * Y, D)
    assert_allclose([complier.ci_low, complier.ci_high], plain.conf_int())
    assert_allclose([complier.ar_low, complier.ar_high], plain.conf_int())
    assert complier.pvalue == pytest.approx(plain.pvalue_)


def test_anderson_and_rubin_reach_zero_where_the_score_test_does():
    Y, D = table([(0, 9)], (100, 900))
    take_up = D * (np.arange(1000) % 5 > 0)
    complier, intended = mp.ATEEstimator().fit(Y, D, take_up=take_up).summary().pvalue
    assert complier == pytest.approx(intended, abs=0.01)
    at_its_level = mp.ATEEstimator(alpha=intended).fit(Y, D, take_up=take_up)
    assert at_its_level.summary().ar_high[0] == pytest.approx(0, abs=1e-9)
