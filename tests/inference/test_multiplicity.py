import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from statsmodels.stats.multitest import multipletests

import mpdesign as mp
from mpdesign._utils._distribution import equality_pvalue
from mpdesign.inference.results._multiplicity import holm, sharpened_qvalues, stepdown_pvalues

T = np.array([2.1, -2.9, 0.4, 1.7, -2.4])


def equal_correlation(n, rho):
    return np.full((n, n), rho) + (1 - rho) * np.eye(n)


def chance_of_largest(t, n, rho, two_sided):
    """Integrate over the factor that equally correlated normal statistics share."""

    def density(z):
        high, low = ((side * t - rho**0.5 * z) / (1 - rho) ** 0.5 for side in (1, -1))
        return stats.norm.pdf(z) * (stats.norm.cdf(high) - two_sided * stats.norm.cdf(low)) ** n

    return 1 - integrate.trapezoid(density(grid := np.linspace(-8, 8, 801)), grid)


def test_holm_agrees_with_statsmodels():
    p = np.random.default_rng(0).random(12) ** 3
    assert_allclose(holm(p), multipletests(p, method="holm")[1])


@pytest.mark.parametrize("rho", [0, 0.8])
@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_stepdown_follows_the_joint_law(rho, alternative):
    t = {"two-sided": abs(T), "greater": T, "less": -T}[alternative]
    order = np.argsort(-t)
    steps = [
        chance_of_largest(t[k], 5 - j, rho, alternative == "two-sided") for j, k in enumerate(order)
    ]
    found = stepdown_pvalues(T, equal_correlation(5, rho), np.inf, alternative)
    assert_allclose(found[order], np.maximum.accumulate(steps), rtol=0.04, atol=0.001)


def test_stepdown_lies_between_the_plain_and_holms_pvalues():
    t, df = np.append(T, [9, np.inf]), np.array([4, 9, 30, 30, 200, 50, 50])
    plain, found = 2 * stats.t.sf(abs(t), df), stepdown_pvalues(t, equal_correlation(7, 0.5), df)
    assert (plain <= found * (1 + 1e-9)).all()
    assert (found <= holm(plain) * (1 + 1e-9)).all()
    assert found[5] > 5 * plain[5]  # no draw reaches it


def test_copies_of_a_test_cost_nothing():
    found = stepdown_pvalues([2.0] * 4, np.ones((4, 4)), 20)
    assert_allclose(found, 2 * stats.t.sf(2, 20), atol=0.003)


def test_stepdown_ignores_order_signs_and_absent_tests():
    correlation = np.corrcoef(np.random.default_rng(1).normal(size=(5, 8)))
    found = stepdown_pvalues(T, correlation, 12)
    signs = np.array([1, -1, -1, 1, 1])
    turned = np.pad((correlation * np.outer(signs, signs))[::-1, ::-1], 1, constant_values=np.nan)
    again = stepdown_pvalues([np.nan, *(T * signs)[::-1], np.nan], turned, 12)
    assert_allclose(again, [np.nan, *found[::-1], np.nan])
    assert np.isnan(stepdown_pvalues([np.nan], [[np.nan]], [np.nan])).all()


@pytest.mark.parametrize("seed", range(4))
def test_a_qvalue_is_the_least_level_at_which_statsmodels_rejects(seed):
    p = np.round(np.random.default_rng(seed).random(9) ** (seed + 1), 3) + 1e-4
    for k, q in enumerate(sharpened_qvalues(p)):
        assert not multipletests(p, q * (1 - 1e-6), "fdr_tsbky")[0][k]
        assert q == 1 or multipletests(p, q * (1 + 1e-6), "fdr_tsbky")[0][k]


def test_qvalues_leave_out_absent_tests():
    assert_allclose(
        sharpened_qvalues([0.01, np.nan, 0.3]), np.insert(sharpened_qvalues([0.01, 0.3]), 1, np.nan)
    )
    assert np.isnan(sharpened_qvalues([np.nan])).all()


@pytest.fixture
def outcomes():
    rng = np.random.default_rng(2)
    D = pd.Series(np.tile(["control", "cash", "class"], 20), [f"u{k}" for k in range(60)])
    Y = (rng.normal(size=(60, 3)) + 0.7 * rng.normal(size=(60, 1))) * [1, 50, -3] + 10
    Y[rng.random(Y.shape) < 0.1], Y[7] = np.nan, np.nan
    return pd.DataFrame(Y, D.index, ["score", "income", "debt"]), D


def test_the_indices_agree_with_plain_versions(outcomes):
    Y, D = outcomes
    z = (Y - Y[D == "control"].mean()) / Y[D == "control"].std() * [1, 1, -1]
    found = mp.outcome_index(Y, D[::-1], flip="debt")
    pd.testing.assert_series_equal(found, z.mean(axis=1), check_names=False)
    weights = np.linalg.inv(z.cov()).sum(axis=1)
    plain = [
        np.average(row.dropna(), weights=weights[row.notna()]) if row.notna().any() else np.nan
        for _, row in z.iterrows()
    ]
    assert_allclose(mp.outcome_index(Y.values, D, weights="inverse_covariance", flip=[2]), plain)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"flip": ["dept"]}, "not a column of Y. Did you mean 'debt'"),
        ({}, {"weights": "pca"}, "weights must be one of"),
        ({"debt": 1.0}, {}, "'debt' does not vary in the control arm"),
        ({"debt": lambda Y: 2 * Y.score}, {"weights": "inverse_covariance"}, "no usable inverse"),
    ],
)
def test_an_index_that_cannot_be_made(outcomes, change, options, message):
    Y, D = outcomes
    with pytest.raises(ValueError, match=message):
        mp.outcome_index(Y.assign(**change), D, **options)


def test_a_negative_weight_is_named():
    a, b, noise = np.random.default_rng(3).normal(size=(3, 200))
    Y = pd.DataFrame({"a": a, "b": b, "total": a + b + 0.3 * noise})
    Y.loc[0, ["a", "b"]] = np.nan
    with pytest.warns(mp.MPDesignWarning) as notices:
        index = mp.outcome_index(Y, [0, 1] * 100, weights="inverse_covariance")
    assert "'total' has a negative weight" in str(notices[0].message)
    assert "1 unit with gaps got no index" in str(notices[0].message)
    assert index.isna().tolist() == [True] + [False] * 199


def test_an_index_on_all_units_does_not_depend_on_the_assignment(outcomes):
    Y, D = outcomes
    plain = ((Y - Y.mean()) / Y.std()).mean(axis=1)
    for arms in (D, D.to_numpy()[::-1]):
        assert_allclose(mp.outcome_index(Y, arms, standardize="all"), plain)


@pytest.mark.parametrize("rate", [0.06, 0.94])
def test_an_index_that_leans_says_so(rate):
    rng, D = np.random.default_rng(0), np.arange(300) % 2
    with pytest.warns(mp.MPDesignWarning, match="standardize='all'") as said:
        mp.outcome_index(rng.random((300, 12)) < rate, D)
    assert said[0].message.kind == "biased_index"
    assert mp.outcome_index(rng.random((300, 12)) < 0.4, D).shape == (300,)


def test_the_test_of_interaction_is_welchs():
    oneway = pytest.importorskip("statsmodels.stats.oneway")
    rng, sizes = np.random.default_rng(0), [6, 9, 12, 20, 8] * 5
    gaps = [rng.normal(k % 2, 1 + k % 3, n) for k, n in enumerate(sizes)]
    site = np.repeat(range(26), 2 * np.array([*sizes, 5]))
    # The last site shows no noise, and is left out.
    Y = np.kron(np.concatenate([*gaps, np.zeros(5)]), [0, 1])
    rows = np.arange(len(Y))
    with pytest.warns(mp.MPDesignWarning):
        fit = mp.ATEEstimator("paired").fit(Y, rows % 2, rows // 2, by=site)
    expected = oneway.anova_oneway(gaps, use_var="unequal").pvalue
    assert_allclose(fit.summary().pvalue_interaction, [expected] * 25 + [np.nan])


@pytest.mark.parametrize("rho", [0, 0.5])
def test_correlated_subgroups_keep_the_size_of_the_test(rho):
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(1500):  # twenty clusters, each with all of eight subgroups
        rows = rng.normal(size=(20, 8)) * (1 - rho) ** 0.5 + rng.normal(size=(20, 1)) * rho**0.5
        figures = rows.mean(axis=0), stats.sem(rows), np.corrcoef(rows.T), np.full(8, 19)
        pvalues.append(equality_pvalue(*figures))
    assert np.mean(np.array(pvalues) < 0.05) == pytest.approx(0.05, abs=0.02)
