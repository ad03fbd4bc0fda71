"""Outcomes that a few units carry: how to tell them, and an interval that covers there."""

import numpy as np

from ._contrast import Contrast
from ._layout import Layout


def own_units(contrast: Contrast) -> tuple[Layout, np.ndarray | slice]:
    """Return a layout of only the units that an estimate is about, and their places in its own.

    Those outside a subgroup, and those of weight zero, hold a place in their stratum and no more.
    A check that counted them would take them for ties, or for units of tiny weight. Without them
    a stratum may lack an arm, so the layout then has no strata.
    """
    rows, layout = contrast.rows, contrast.layout
    if (rows.analysed | rows.lost).all() or contrast.weights is None:
        return layout, slice(None)
    counts = contrast.n_analysed[:, None]
    return Layout(
        counts, counts.sum(axis=0), np.zeros(1, int), layout.contrast
    ), contrast.weights > 0


def is_too_rare(layout: Layout, values: np.ndarray, working: np.ndarray | None = None) -> bool:
    """Tell whether so few units carry an estimate that its normal approximation may fail.

    Parameters
    ----------
    layout : Layout
    values : ndarray of shape (n_units,)
        The outcome, in the layout's order.
    working : ndarray of shape (n_units,), optional
        What covariates leave of it.
    """
    of_outcome, of_estimate = _skewness(layout, values if working is None else working)
    if abs(of_outcome) > 2 and abs(of_estimate) > 0.2:
        return True
    # Equal arms cancel the skewness only if there is no effect. An effect on a rare event is skew.
    thinned = np.sort(values[:: len(values) // 2000 + 1])
    middle = thinned[len(thinned) // 2]
    if np.mean(thinned == middle) < 0.7 and np.mean(np.diff(thinned) == 0) < 0.7:
        return False
    terms = layout.coefficients * (layout.within_arms(values))
    terms /= np.abs(terms).max() or 1
    squares = terms * terms
    total = squares.sum()
    return bool(total**2 < 8 * squares @ squares or abs(squares @ terms) > 0.25 * total**1.5)


def hidden_skewness(layout: Layout, values: np.ndarray) -> float:
    """Return the outcome's skewness if an arm may be too small to show its tail, and else 0.

    Cochran's rule asks for 25 units times the squared skewness. The outcome is not adjusted here:
    where effects vary, what covariates leave in one arm says little about another.
    """
    sizes = layout.arm_sizes
    noise = layout.within_arms(values)
    noise /= np.abs(noise).max() or 1
    squares = noise * noise
    skewness = float(squares @ noise / len(noise) / (squares.mean() ** 1.5 or 1))
    # It must also be beyond chance. An outcome of two values has no tail to hide.
    if skewness**2 < max(sizes.min() / 25, 45 / len(noise)) or len(np.unique(values)) <= 2:
        return 0.0
    # Arms of one size and spread cancel each other's skewness. Small ones differ more by chance.
    spreads = layout.arm_sums(np.abs(noise)) / sizes
    is_wider = spreads.max() >= max(1.5, 1 + 3.5 / sizes.min() ** 0.5) * spreads.min()
    return skewness if is_wider or sizes.max() >= 1.5 * sizes.min() else 0.0


def _skewness(layout: Layout, working: np.ndarray) -> tuple[float, float]:
    """Return the skewness of the noise within strata, and of the estimate over all draws."""
    weights, sizes = layout.weights, layout.counts.sum(axis=0)
    shares = layout.contrast[:, None] / layout.counts
    cubes = (shares**3 * layout.counts).sum(axis=0)
    if not cubes.any():  # An assignment and its mirror image cancel.
        return 0.0, 0.0
    noise = layout.within_strata(layout.within_arms(working))
    noise /= np.abs(noise).max() or 1
    squares = noise * noise
    # Each stratum's unbiased cumulants
    second = layout.stratum_means(squares) * sizes / (sizes - 1)
    third = (
        layout.stratum_means(squares * noise) * sizes**2 / (sizes - 1) / np.maximum(sizes - 2, 1)
    )
    if not second.any():
        return 0.0, 0.0
    variance = weights**2 * (layout.contrast @ shares) @ second
    return weights @ third / (weights @ second) ** 1.5, weights**3 * cubes @ third / variance**1.5


def score_margins(
    contrast: Contrast, outcome: np.ndarray, critical: float, se: float
) -> tuple[float, float] | None:
    """Return how far a score interval reaches below and above the estimate.

    An arm that happens to see few events also shows little noise. Wilson's interval takes the
    noise from each rate that it tries instead, and Newcombe's adds the arms' margins in squares.
    What that adds to the usual margins is added here to the design's own. An event's size is taken
    from all arms together. Returns None unless most units share the least or the greatest value.
    """
    layout = contrast.layout
    weights = np.ones(layout.n_units) if contrast.weights is None else contrast.weights
    values = contrast.means(outcome[None])[0]
    seen = values[weights > 0]
    if (base := np.median(seen)) not in (seen.min(), seen.max()) or not np.ptp(seen):
        return None
    events = weights * (values - base)
    size = (events @ events) / (events @ weights)  # 1 for an outcome of 0 or 1, or else -1
    rates = np.clip(layout.arm_means(events) / size, 0, 1)
    k = critical**2 * layout.arm_sums((layout.shares * weights) ** 2)
    usual = k * rates * (1 - rates)
    shift = np.sign(size * layout.contrast) * k * (0.5 - rates) / (1 + k)
    half = np.sqrt(usual + k**2 / 4) / (1 + k)
    excess = (np.array([half - shift, half + shift]) ** 2 - usual) @ (size * layout.contrast) ** 2
    below, above = np.sqrt((critical * se) ** 2 + np.maximum(excess, 0)).tolist()
    return below, above
