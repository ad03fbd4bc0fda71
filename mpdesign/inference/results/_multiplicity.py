"""P-values that allow for the number of tests."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

# Together these give an adjusted p-value of 0.05 a simulation error of 0.001.
_N_BATCHES, _BATCH = 5, 10_000


def holm(pvalues: ArrayLike) -> np.ndarray:
    """Adjust p-values for their number by Holm's step-down method. NaN does not count."""
    pvalues = np.asarray(pvalues, dtype=float)
    order, n_tests = np.argsort(pvalues, kind="stable"), np.count_nonzero(~np.isnan(pvalues))
    adjusted = np.maximum.accumulate(pvalues[order] * (n_tests - np.arange(len(order))))
    return np.minimum(adjusted, 1)[np.argsort(order)]


def stepdown_pvalues(
    t: ArrayLike, correlation: ArrayLike, df: ArrayLike = np.inf, alternative: str = "two-sided"
) -> np.ndarray:
    """Return Romano and Wolf's step-down p-values, from the statistics' joint law.

    Each statistic becomes the normal score with its own p-value, so tests may differ in their
    degrees of freedom. A statistic of NaN is no test: it gets NaN, and does not count.
    """
    t = np.asarray(t, dtype=float)
    n_sides = 2 if alternative == "two-sided" else 1
    signs = np.where(t < 0 if n_sides == 2 else np.full(len(t), alternative == "less"), -1, 1)
    df = np.broadcast_to(np.asarray(df, dtype=float), t.shape)
    tails = np.where(np.isinf(df), special.ndtr(-signs * t), special.stdtr(df, -signs * t))
    order = np.argsort(tails, kind="stable")[: np.count_nonzero(~np.isnan(tails))]
    own = n_sides * tails[order]
    chances = own
    if len(order) > 1:
        # Ordered and oriented, so that neither the outcomes' order nor their signs can matter.
        oriented = np.asarray(correlation, dtype=float) * np.outer(signs, signs)
        scores = -special.ndtri(tails[order])
        chances = _chance_of_as_large(scores, oriented[np.ix_(order, order)], n_sides)
    # The exact chance lies between these, which also serve where too few draws reach a score.
    chances = np.clip(chances, own, np.minimum(own * np.arange(len(order), 0, -1), 1))
    adjusted = np.full(len(t), np.nan)
    adjusted[order] = np.maximum.accumulate(chances)
    return adjusted


def _chance_of_as_large(scores: np.ndarray, correlation: np.ndarray, n_sides: int) -> np.ndarray:
    """Return, for each score, the chance that it or a later test reaches it under the null."""
    correlation = np.nan_to_num(correlation)
    np.fill_diagonal(correlation, 1)
    values, vectors = np.linalg.eigh(correlation)
    # The symmetric root is the same whichever eigenvectors a machine finds.
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    rng, hits = np.random.default_rng(0), np.zeros(len(scores))
    for _ in range(_N_BATCHES):
        draws = root @ rng.standard_normal((len(scores), _BATCH))
        largest = np.full(_BATCH, -np.inf)
        for test in reversed(range(len(scores))):
            np.maximum(largest, np.abs(draws[test]) if n_sides == 2 else draws[test], out=largest)
            hits[test] += np.count_nonzero(largest >= scores[test])
    return (hits + 1) / (_N_BATCHES * _BATCH + 1)


def sharpened_qvalues(pvalues: ArrayLike) -> np.ndarray:
    """Return the least false discovery rate at which each test is rejected, in two stages.

    The method is Benjamini, Krieger and Yekutieli's. A p-value of NaN gets NaN, and does not count.
    """
    pvalues = np.asarray(pvalues, dtype=float)
    n_tests = np.count_nonzero(~np.isnan(pvalues))
    order = np.argsort(pvalues, kind="stable")[:n_tests]
    # The level at which Benjamini and Hochberg's method first rejects each test
    levels = np.minimum.accumulate((pvalues[order] * n_tests / np.arange(1, n_tests + 1))[::-1])
    levels, least = levels[::-1], np.ones(n_tests)
    # From the k-th of those on, the first stage rejects k and the second runs M / (M - k) higher.
    for k, level in enumerate(levels, start=1):
        least = np.minimum(least, np.maximum(level, levels * (1 - k / n_tests)))
    qvalues = np.full(len(pvalues), np.nan)
    least = np.minimum(least, 0.5)
    qvalues[order] = least / (1 - least)
    return qvalues
