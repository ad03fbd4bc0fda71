"""Outcomes that a few units carry: how to tell them, and a test and interval that hold there."""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ._contrast import Contrast, shared
from ._layout import Layout


@shared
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
    unstratified = Layout(counts, counts.sum(axis=0), np.zeros(1, int), layout.contrast)
    return unstratified, np.flatnonzero(contrast.weights)


def is_too_rare(layout: Layout, values: np.ndarray, working: np.ndarray | None = None) -> bool:
    """Tell whether so few units carry an estimate that its normal approximation may fail.

    `working` is what covariates leave of the outcome's `values`. Both are in the layout's order.
    """
    of_outcome, of_estimate = _skewness(layout, values if working is None else working)
    return (abs(of_outcome) > 2 and abs(of_estimate) > 0.2) or is_sparse(layout, values)


def is_sparse(layout: Layout, values: np.ndarray) -> bool:
    """Tell whether most units share a value, and about eight or fewer carry the variance."""
    # Equal arms cancel the skewness only if there is no effect. An effect on a rare event is skew.
    thinned = np.sort(values[:: len(values) // 2000 + 1])
    n, at_middle = len(thinned), np.count_nonzero(thinned == thinned[len(thinned) // 2])
    if at_middle / n < 0.7 and np.count_nonzero(thinned[1:] == thinned[:-1]) / (n - 1) < 0.7:
        return False
    terms = layout.coefficients * (layout.within_arms(values))
    terms /= np.abs(terms).max() or 1
    squares = terms * terms
    total = squares.sum()
    return bool(total**2 < 8 * squares @ squares or abs(squares @ terms) > 0.25 * total**1.5)


def hidden_skewness(
    layout: Layout, values: np.ndarray, working: np.ndarray, has_score: bool = False
) -> float:
    """Return the outcome's skewness if an arm may be too small to show its tail, and else 0.

    Arms of one size and spread cancel each other's skewness. What is left, g, is the estimate's,
    and a 95% interval misses in about 5% + g^2 / 4 of trials. A sample that lacks the tail also
    hides some of g, so the thresholds are set by simulation on real outcomes.
    """

    def skewness_of(outcome: np.ndarray) -> float:
        noise = layout.within_arms(outcome)
        noise /= np.abs(noise).max() or 1
        skewness = float(noise**2 @ noise * len(noise) ** 0.5 / ((noise @ noise) ** 1.5 or 1))
        return skewness if skewness**2 > 45 / len(noise) else 0.0  # it must be beyond chance

    def asymmetry(terms: np.ndarray) -> float:
        terms = terms / np.abs(terms).max()
        return abs(terms**2 @ terms) / (terms @ terms) ** 1.5

    skewness, left = skewness_of(values), skewness_of(working)
    # Two values have no tail to hide, and a score interval allows for a few events of any size.
    if not (skewness or left) or len(np.unique(values)) <= (10 if has_score else 2):
        return 0.0
    by_size = asymmetry(layout.coefficients)
    if abs(left) * by_size > 0.35 and not has_score:
        return left
    # Where effects vary, what covariates leave in one arm says little about another.
    spreads = layout.arm_sums(np.abs(layout.within_arms(values))) / layout.arm_sizes
    by_spread = asymmetry(layout.coefficients * layout.from_arms(spreads)) if skewness else 0
    return skewness if abs(skewness) * (by_spread - 1.5 * by_size) > 0.2 else 0.0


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
    third = layout.stratum_means(squares * noise) * sizes**2 / (sizes - 1) / (sizes - 2).clip(1)
    if not second.any():
        return 0.0, 0.0
    variance = weights**2 * (layout.contrast @ shares) @ second
    return weights @ third / (weights @ second) ** 1.5, weights**3 * cubes @ third / variance**1.5


class EventArm(NamedTuple):
    """One arm of an outcome that is either an event or not."""

    rate: float
    n: float  # the effective number of units
    weight: float  # in the estimate: that of the rate, or of its log if `in_logs`
    in_logs: bool


def event_arms(contrast: Contrast, outcome: np.ndarray, in_logs: bool) -> tuple[EventArm, ...]:
    """Read an outcome as events, if most units share its least or its greatest value.

    An event's size is taken from all arms together. A ratio needs an outcome of 0 or 1.
    """
    layout = contrast.layout
    weights = np.ones(layout.n_units) if contrast.weights is None else contrast.weights
    values = contrast.means(outcome[None])[0]
    seen, (origin,) = values[weights > 0], contrast.origin(outcome[None])[0]
    base, size = seen.min(), 1.0
    if (((given := seen + origin) == 0) | (given == 1)).all():
        base = -origin
    else:
        base = max(base, seen.max(), key=lambda end: np.count_nonzero(seen == end))
        if in_logs or not np.ptp(seen) or 2 * np.count_nonzero(seen == base) < len(seen):
            return ()
        events = weights * (values - base)
        size = (events @ events) / (events @ weights)
    rates = np.clip(layout.arm_means(weights * (values - base)) / size, 0, 1)
    sizes = 1 / layout.arm_sums((layout.shares * weights) ** 2)
    figures = np.transpose([rates, sizes, size * layout.contrast]).tolist()
    return tuple(EventArm(rate, n, weight, in_logs) for rate, n, weight in figures)


def is_lopsided(arms: tuple[EventArm, ...], null: float) -> bool:
    """Tell whether the estimate is so skewed under the null that Wald's far tail is a third off.

    Equal arms cancel each other's skewness only where the null is no effect.
    """
    rates, n, weights, in_logs = np.array(arms).T
    common = rates @ n / n.sum()
    weights = weights / common if in_logs.any() else weights
    rates = np.clip(common + null * weights / (weights @ weights), 0, 1)
    variances = weights**2 * rates * (1 - rates) / n
    third = variances @ (weights * (1 - 2 * rates) / n)
    return bool(abs(third) >= 0.03 * variances.sum() ** 1.5)


def score_margins(arms: tuple[EventArm, ...], se: float, critical: float) -> tuple[float, float]:
    """Return how far an interval reaches below and above the estimate, on the link's scale.

    An arm that happens to see few events also shows little noise. Wilson's interval takes the
    noise from each rate that it tries instead, and Newcombe's adds the arms' margins in squares.
    What that adds to the usual margins is added here to the design's own.
    """
    below = above = 0.0
    for rate, n, weight, in_logs in arms:
        k = critical**2 / n
        usual = k * rate * (1 - rate)
        high = (rate + k / 2 + math.sqrt(usual + k * k / 4)) / (1 + k)
        low = rate**2 / (1 + k) / (high or 1)  # from the product of the two roots
        down, up = rate - low, high - rate
        if in_logs:
            down, up, usual = math.log(rate / low), math.log(high / rate), usual / rate**2
        if weight < 0:
            down, up = up, down
        below += weight**2 * (down**2 - usual)
        above += weight**2 * (up**2 - usual)
    below, above = (math.sqrt((critical * se) ** 2 + max(each, 0)) for each in (below, above))
    return math.copysign(below, critical), math.copysign(above, critical)


def score_error(arms: tuple[EventArm, ...], se: float, distance: float) -> float:
    """Return the standard error by which a t-test agrees with the score interval at every level.

    `distance` is the estimate less the null.
    """

    def overshoot(critical: float) -> float:
        return score_margins(arms, se, critical)[int(distance < 0)] - abs(distance)

    if not arms or not distance or math.isnan(se):
        return se
    most = abs(distance) / max(se, 1e-4 * abs(distance))
    if overshoot(most) <= 0:
        return se
    return abs(distance) / optimize.brentq(overshoot, 0, most, xtol=1e-300, rtol=1e-13)
