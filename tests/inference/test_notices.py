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
