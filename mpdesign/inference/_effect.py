"""From outcomes to an estimate and its variance, by way of working outcomes.

Attrition, cluster sizes and covariates each turn the outcome into a working outcome whose plain
estimate is the one wanted, and whose plain variance is that estimate's. The estimator calls this
for one assignment, and the randomization test for a batch.
"""

from typing import NamedTuple

import numpy as np

from ._layout import Layout
from ._regression import Regression
from ._variance import Formula


class Effect(NamedTuple):
    """Estimates for a batch of outcomes, with what their variances are made of."""

    estimate: np.ndarray
    parts: np.ndarray
    working: np.ndarray
    regression: Regression | None


def total_variance(parts: np.ndarray) -> np.ndarray:
    """Add up the parts of a variance, each of which is a quadratic form in the outcomes."""
    within, between, hc2, plain_hc2 = parts
    return within * np.divide(hc2, plain_hc2, out=np.ones_like(hc2), where=plain_hc2 > 0) + between


def relative_weights(layout: Layout, weights: np.ndarray | None) -> np.ndarray | None:
    """Divide the units' weights by their arm's mean weight, where it has any."""
    if weights is None:
        return None
    means = layout.arm_means(weights)
    return weights / layout.from_arms(np.where(means > 0, means, 1))


def linearise(layout: Layout, values: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """Return the working values of a difference in weighted means, given relative weights."""
    if weights is None:
        return values
    weights = weights[..., None, :]
    means = layout.from_arms(layout.arm_means(values * weights))
    return means + weights * (values - means)


def estimate_effect(
    formula: Formula,
    outcomes: np.ndarray,
    weights: np.ndarray | None,
    covariates: np.ndarray | None,
    interacted: bool = False,
) -> Effect:
    """Estimate the effect on each outcome.

    Parameters
    ----------
    formula : Formula
    outcomes : ndarray of shape (..., n_outcomes, n_units)
    weights : ndarray of shape (..., n_units), or None
        Relative weights: zero for a unit that is missing, and in proportion to a cluster's size.
    covariates : ndarray of shape (..., n_covariates, n_units), or None
        Whitened covariates.
    interacted : bool
        Whether each arm has its own slopes.
    """
    layout = formula.layout
    working = linearise(layout, outcomes, weights)
    regression = None
    hc2 = plain_hc2 = spread = np.zeros(working.shape[:-1])
    if covariates is not None:
        # Linearise before fitting: otherwise broken pairs keep the slopes' noise from cancelling.
        covariates = linearise(layout, covariates, weights)
        columns = _interact(layout, covariates) if interacted else covariates
        regression = Regression(layout, columns)
        slopes, hc2, plain_hc2 = regression.fit(working)
        working = working - slopes @ columns
        if interacted:
            varying = slopes[..., covariates.shape[-2] :] @ _centre(layout, covariates)
            working, spread = _count_varying_effects(formula, working, varying)
    within, between = formula(working)
    parts = np.array([within, between + spread, hc2, plain_hc2])
    return Effect(layout.effect(working), parts, working, regression)


def _centre(layout: Layout, covariates: np.ndarray) -> np.ndarray:
    weights = layout.from_strata(layout.weights / layout.counts.sum(axis=0))
    return covariates - (covariates @ weights)[..., None]


def _interact(layout: Layout, covariates: np.ndarray) -> np.ndarray:
    centred = _centre(layout, covariates)
    return np.concatenate([centred, centred * (layout.treated - 0.5)], axis=-2)


def _count_varying_effects(
    formula: Formula, working: np.ndarray, varying: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Account for the covariates' mean being itself an estimate, where effects vary with them.

    Returns the working outcome and a term to add to its variance.
    """
    layout = formula.layout
    if layout.n_strata == 1:
        # The residuals of each arm are uncorrelated with the covariates, so the variances add.
        known = 1 / layout.sizes.sum() if formula.estimand == "sample" else 0
        return working, varying.var(axis=-1, ddof=1) * (1 / layout.n_units - known)
    control_share = layout.from_strata(layout.counts[1] / layout.counts.sum(axis=0))
    return working + (layout.treated - control_share) * varying, np.zeros(working.shape[:-1])
