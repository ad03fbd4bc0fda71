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
    low = -math.inf if alternative == "less" else low
    return low, math.inf if alternative == "greater" else high


def satterthwaite(variances: np.ndarray, dfs: np.ndarray) -> float:
    """Return the degrees of freedom of a sum of independent variances."""
    spread = (variances**2 / dfs).sum()
    return float(variances.sum() ** 2 / spread if spread else dfs.sum())


def equality_pvalue(
    estimates: np.ndarray, errors: np.ndarray, correlation: np.ndarray, dfs: np.ndarray
) -> float:
    """Test that the estimates are all equal: by Welch's (1951) F, if they are independent.

    Estimated correlations add noise to Wald's statistic, at most as much as in Hotelling's test,
    where all rests on the same observations. Their mean square shows how much of it they bring.
    """
    if not (rank := len(estimates) - 1):
        return math.nan
    # Differences from the most precise estimate are the least collinear.
    tested = np.delete(np.eye(rank + 1) - np.eye(rank + 1)[errors.argmin()], errors.argmin(), 0)
    weights = errors**-2 / (errors**-2).sum()
    noise = ((1 - weights) ** 2 / dfs).sum()  # Johansen's (1980) A
    squares = correlation[np.triu_indices(rank + 1, 1)] ** 2
    if noise and squares.max() < 1e-18:
        statistic = errors**-2 @ (estimates - weights @ estimates) ** 2
        scale = rank + 2 * noise * (rank - 1) / (rank + 2)
        return float(special.fdtrc(rank, rank * (rank + 2) / (3 * noise), statistic / scale))
    if noise:
        df, most = 1 / np.mean(1 / dfs), rank * (rank + 1) / 2
        noise += min(np.minimum(squares * df, 4).mean(), 1) * max(most / df - noise, 0)
        dfs = np.array([most / noise])
    covariance = tested @ (correlation * np.outer(errors, errors)) @ tested.T
    return wald_pvalue(tested @ estimates, covariance, dfs)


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
