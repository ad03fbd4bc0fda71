"""Working outcomes for weights, over a batch of assignments.

Attrition, cluster sizes, sample weights and subgroups each turn the outcome into a working outcome
whose plain estimate is the one wanted, and whose plain variance is that estimate's.
"""

import numpy as np

from ._layout import Layout


def relative_weights(layout: Layout, weights: np.ndarray | None) -> np.ndarray | None:
    """Divide the units' weights by their arm's mean weight, where it has any."""
    if weights is None:
        return None
    means = layout.arm_means(weights)
    return weights / layout.from_arms(np.where(means > 0, means, 1))


def linearise(layout: Layout, values: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """Return the working values of a contrast of weighted means, given relative weights."""
    if weights is None:
        return values
    weights = weights[..., None, :]
    means = layout.from_arms(layout.arm_means(values * weights))
    return means + weights * (values - means)
