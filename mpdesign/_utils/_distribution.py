"""Tests and intervals from Student's t, which is the normal where `df` is infinite."""

import math

import numpy as np
from scipy import special

ALTERNATIVES = ("two-sided", "greater", "less")


def pvalue(difference: float, se: float, df: float, alternative: str = "two-sided") -> float:
    """Test an estimate's difference from the null."""
    beyond = {"two-sided": abs(difference), "greater": difference, "less": -difference}[alternative]
    if se == 0:
        return float(beyond <= 0)
    tail = special.ndtr(-beyond / se) if math.isinf(df) else special.stdtr(df, -beyond / se)
    return float(2 * tail if alternative == "two-sided" else tail)


def critical_value(df: float, alpha: float, alternative: str) -> float:
    """Return how many standard errors an interval reaches from the estimate."""
    tail = alpha / 2 if alternative == "two-sided" else alpha
    return -float(special.ndtri(tail) if math.isinf(df) else special.stdtrit(df, tail))


def open_one_side(low: float, high: float, alternative: str) -> tuple[float, float]:
    """Let a one-sided interval run on for ever in the direction of its alternative."""
    if math.isnan(low):
        return low, high
    return (
        -math.inf if alternative == "less" else low,
        math.inf if alternative == "greater" else high,
    )


def wald_pvalue(estimates: np.ndarray, covariance: np.ndarray, dfs: np.ndarray) -> float:
    """Test that all the estimates are zero, by Hotelling's form of Wald's test."""
    errors = np.sqrt(np.diag(covariance))
    if not len(errors) or not (errors > 0).all():
        return math.nan
    variances, axes = np.linalg.eigh(covariance / np.outer(errors, errors))
    kept = variances > 1e-10
    statistic = ((estimates / errors @ axes[:, kept]) ** 2 / variances[kept]).sum()
    rank = kept.sum()
    if np.isinf(dfs).all():
        return float(special.chdtrc(rank, statistic))
    df = 1 / np.mean(1 / dfs)
    if (left := df - rank + 1) <= 0:
        return math.nan
    return float(special.fdtrc(rank, left, statistic / rank * left / df))
