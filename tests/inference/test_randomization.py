import warnings
from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest

from mpdesign import ATEEstimator, MPDesignWarning, randomization_test


def every_assignment(D, strata):
    splits = [set(permutations(D[strata == s])) for s in np.unique(strata)]
    return [np.concatenate(parts) for parts in product(*splits)]


def refit(Y, assignments, strata, variance="difference", **design):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MPDesignWarning)
        fits = [ATEEstimator(variance).fit(Y, D, strata, **design) for D in assignments]
    return np.array([fitted.ate_ / fitted.se_ for fitted in fits])


def test_reference_value(twelve_pairs):
    result = randomization_test(*twelve_pairs, null=1)
    assert (result.pvalue, result.exact) == (308 / 4096, True)
    assert result.statistic == pytest.approx(0.4375 / 0.212552757612)
    Y, D, strata = twelve_pairs
    assert randomization_test(Y + 1e9, D, strata, null=1).pvalue == 308 / 4096


@pytest.mark.parametrize("scale", [1, 0.1, 1e-9])
def test_ties_count_and_zero_variance_is_no_crash(scale):
    data = scale * np.array([2, 1, 5, 4, 8, 7, 4, 3]), [1, 0] * 4, np.repeat(range(4), 2)
    result = randomization_test(*data)
    assert (result.pvalue, result.statistic) == (2 / 16, np.inf)
    assert result.conf_int(0.05) == (-np.inf, np.inf)
    assert randomization_test(*data, null=scale).pvalue == 1
    assert randomization_test(np.zeros(8), *data[1:]).pvalue == 1


@pytest.mark.parametrize("variance", ["difference", "adjusted", "paired", "two_sample"])
def test_every_draw_is_the_estimator_fitted_again(experiment, variance):
    Y, D, strata, X = experiment([(1, 1)] * 3 + [(2, 1), (2, 2)])
    Y[7] = np.nan
    result = randomization_test(Y, D, strata, covariates=X[:, 1], variance=variance, null=0.4)
    expected = refit(Y - 0.4 * D, every_assignment(D, strata), strata, variance, covariates=X[:, 1])
    np.testing.assert_allclose(np.sort(result.null_distribution), np.sort(expected), atol=1e-9)


def test_clusters_move_whole(experiment):
    Y, D, strata, _ = experiment([(1, 1)] * 6)
    clusters = np.repeat(range(12), [1, 2, 3, 4] * 3)
    Y = Y[clusters] + np.sin(np.arange(30))
    result = randomization_test(Y, D[clusters], strata[clusters], clusters=clusters)
    draws = [draw[clusters] for draw in every_assignment(D, strata)]
    expected = refit(Y, draws, strata[clusters], clusters=clusters)
    np.testing.assert_allclose(np.sort(result.null_distribution), np.sort(expected), atol=1e-9)


def test_only_the_two_compared_arms_move(experiment):
    Y, D, strata, _ = experiment([(1, 1, 1, 1)] * 7)
    result = randomization_test(Y, D, strata)
    assert result.null_distribution.shape == (2**7, 3)
    other = randomization_test(np.where(D > 1, 1000 * Y, Y), D, strata)
    np.testing.assert_allclose(other.null_distribution["1 - 0"], result.null_distribution["1 - 0"])
    assert (result.summary().pvalue_holm >= result.pvalue.to_numpy()).all()


@pytest.mark.parametrize("shapes", [[(1, 1)] * 13, [(8, 8)], [(2, 1)] * 5 + [(2, 2)] * 2])
def test_random_draws_agree_with_enumeration(experiment, shapes):
    data = experiment(shapes)[:3]
    exact = randomization_test(*data, null=1, n_draws=20_000)
    drawn = randomization_test(*data, null=1, n_draws=4999, random_state=0)
    assert (exact.exact, drawn.exact, len(drawn.null_distribution)) == (True, False, 4999)
    assert drawn.pvalue == pytest.approx(exact.pvalue, abs=0.025)
    assert drawn.null_distribution.std() == pytest.approx(exact.null_distribution.std(), rel=0.04)
    backwards = [values[::-1] for values in data]
    assert (
        randomization_test(*backwards, null=1, n_draws=4999, random_state=0).pvalue == drawn.pvalue
    )


def test_the_interval_inverts_the_test(experiment):
    Y, D, strata, X = experiment([(1, 1)] * 20)
    Y[[2, 9]] = np.nan

    def run(null):
        return randomization_test(
            Y, D, strata, covariates=X, null=null, n_draws=499, random_state=1
        )

    low, high = run(0).conf_int(0.1)
    assert min(run(low + 1e-6).pvalue, run(high - 1e-6).pvalue) > 0.1
    assert max(run(low - 1e-6).pvalue, run(high + 1e-6).pvalue) <= 0.1
    assert run(50).conf_int(0.1) == pytest.approx((low, high))


def test_several_outcomes(twelve_pairs):
    Y, D, strata = twelve_pairs
    result = randomization_test(pd.DataFrame({"a": Y, "b": Y + 5 * D}), D, strata, null=1)
    assert result.pvalue.to_dict() == {"a": 308 / 4096, "b": 2 / 4096}


@pytest.mark.parametrize("keyword", [{"n_draws": 0}, {"variance": "x"}, {"random_state": "a"}])
def test_bad_parameters(twelve_pairs, keyword):
    with pytest.raises((ValueError, TypeError), match=next(iter(keyword))):
        randomization_test(*twelve_pairs, **keyword)
