"""Effects and noise that grow with a unit's size.

No draw can balance the largest store, so the slopes fit it, and it keeps little of its weight in
the estimate. An effect in proportion to size would be shrunk. One more regressor, the treatment
times the fitted outcome, lets the other units speak for it. Its residual is small too, so HC2
and the degrees of freedom take the noise to grow with the fitted outcome, as far as the residuals
show that it does (after Bell and McCaffrey 2002). In a small trial that widens the interval, so it
is done only where the fitted outcome has a long tail, or the effect clearly grows with it.
"""

from typing import Any, NamedTuple

import numpy as np

from ..estimation._contrast import Contrast, shared
from ..estimation._layout import Layout
from ._regression import Regression
from ._slopes import Slopes, in_own_arm, residual_df, with_arms

# How much the noise may grow for each standard deviation of the fitted outcome.
_GROWTHS = np.array([0, 0.25, 0.5, 1, 2, 4, 8, 16])
_MOST_EXACT = 40
# The product of the arms and the fitted outcome needs this many degrees of freedom to be left.
_FEWEST_DF = 5
# Beyond this the plain variance is too small with slopes, and is corrected.
_EXCESS_WEIGHT = 0.025


def stands_out(fitted: np.ndarray) -> bool:
    """Tell whether one unit holds over a tenth of a centred fit's sum of squares."""
    return bool(fitted.size and 10 * (fitted**2).max() > (fitted**2).sum())


class Products(NamedTuple):
    """The products as each unit would have them in each arm, and the regression that adds them."""

    by_arm: np.ndarray
    regression: Regression

    def are_clear(self, values: np.ndarray) -> bool:
        """Tell whether any of their slopes is three standard errors from zero."""
        slopes, residuals = self.regression.solve(values)
        noise = (residuals**2).sum(axis=1) / (1 - self.regression.leverage).sum()
        variances = noise[:, None] * (self.regression.solver**2).sum(axis=1)
        return bool((slopes**2 > 9 * variances).any())

    def real_share(
        self, effects: np.ndarray, arm_weights: np.ndarray, residuals: np.ndarray
    ) -> np.ndarray:
        """Return how much of the spread of each row's predicted effects is not the slopes' error.

        HC2 already counts that error, which would otherwise also pass for effects that vary.
        """
        solver, leverage = self.regression.solver, self.regression.leverage
        squares = residuals**2 / np.maximum(1 - leverage, 1e-8)
        covariance = (solver * squares[:, None]) @ solver.T
        contrasts = np.einsum("ra,acn->rcn", arm_weights, self.by_arm)
        by_chance = (covariance @ contrasts * contrasts).sum(axis=1).mean(axis=1)
        spread = effects.var(axis=1)
        return np.sqrt(np.maximum(spread - by_chance, 0) / np.where(spread > 0, spread, 1))[:, None]


def with_products(contrast: Contrast, slopes: Slopes, fitted: np.ndarray) -> Products | None:
    """Add the products of the arms and the fitted outcomes, if the sample can afford them."""
    if slopes.kind == "interacted":  # which has them already
        return None
    by_arm, before = with_arms(contrast.layout, fitted), slopes.regression
    left = residual_df(contrast, before.fixed) - before.rank - by_arm.shape[1]
    if left < _FEWEST_DF or contrast.n_analysed.min() <= 2 + len(fitted):
        return None
    regression = Regression(before, in_own_arm(contrast.layout, by_arm))
    return Products(by_arm, regression) if regression.unresolved < 1e-6 else None


@shared
def are_heavy(contrast: Contrast, weights: np.ndarray | None) -> bool:
    """Tell whether the unit behind a typical square holds much more of its arm than is usual."""
    if weights is None:
        return False
    layout = contrast.layout
    excess = layout.shares * (weights - layout.relative_weights(np.sign(weights)))
    return bool(np.average(excess, weights=(layout.coefficients * weights) ** 2) > _EXCESS_WEIGHT)


def pull_factor(layout: Layout, weights: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Return what each row's variance lacks because heavy units pull their arm's mean to them.

    A unit with the share p of its arm keeps 1 - 2 p + sum(p^2) of its noise in its residual.
    """

    def kept(relative: Any) -> np.ndarray:
        shares = layout.shares * relative
        return np.maximum(1 - 2 * shares + layout.from_arms(layout.arm_sums(shares**2)), 1e-3)

    squares = (layout.coefficients * residuals) ** 2
    total = squares.sum(axis=1)
    restored = squares @ (kept(layout.relative_weights(np.sign(weights))) / kept(weights))
    return np.maximum(restored / np.where(total > 0, total, 1), 1)


class Noise(NamedTuple):
    """The weight on each squared residual in HC2, and Satterthwaite's degrees of freedom."""

    hc2: np.ndarray
    df: float


class Allowance(NamedTuple):
    """What an estimate does for its large units. By default, nothing."""

    products: Products | None = None
    noise: Noise | None = None
    # Whether the effect varies otherwise than with the fitted outcome, beside a giant unit.
    misfits: bool = False


def allow_for(
    contrast: Contrast, slopes: Slopes, fitted: np.ndarray, values: np.ndarray, weights: Any
) -> Allowance:
    """Let the effect on `values`, and their noise, grow with their standardised `fitted` values."""
    layout, products = contrast.layout, None
    is_counted = np.ones(layout.n_units, bool) if weights is None else weights > 0
    if is_heavy := are_heavy(contrast, weights):  # the effect may grow with the weight too
        sizes = layout.linearise(weights[None], weights)
        sizes -= sizes @ layout.overall_shares
        products = with_products(contrast, slopes, np.vstack([fitted, sizes / sizes.std()]))
    products, counted = products or with_products(contrast, slopes, fitted), fitted[:, is_counted]
    # A kurtosis over 4 is a long tail. The normal's is 3.
    has_long_tail = any(len(row) * (row @ row) > 4 * row.sum() ** 2 for row in counted**2)
    if not (is_heavy or has_long_tail or (products and products.are_clear(values))):
        return Allowance()
    regression = (products or slopes).regression
    residuals = regression.partial_out(values[0])
    # Effects that the products miss are left in the treated arm's studentised residuals.
    sizes = np.abs(residuals) * is_counted / np.sqrt(np.maximum(1 - regression.leverage, 1e-3))
    spreads = layout.arm_sums(sizes) / layout.arm_sums(is_counted * 1.0).clip(1)
    is_uneven = contrast.n_analysed.min() >= 15 and spreads.max() > 1.8 * spreads.min() > 0
    noise = model_noise(regression, residuals, fitted[0], weights)
    return Allowance(products, noise, is_uneven and stands_out(counted[0]))


def model_noise(
    regression: Regression, residuals: np.ndarray, fitted: np.ndarray, scales: np.ndarray | None
) -> Noise:
    """Return HC2 for noise that is known `scales` times a line in the standardised `fitted`."""
    known = np.ones(len(fitted)) if scales is None else scales**2
    # The line rises towards the long tail.
    size = fitted - fitted.min() if (fitted**2) @ fitted > 0 else fitted.max() - fitted
    contributions = (regression.coefficients * size) ** 2 * known
    if regression.leverage.max() < 0.05 and contributions.max() <= 0.005 * contributions.sum():
        return Noise(regression.hc2, np.inf)  # no unit is large enough to matter
    # The variance (1 + growth * size)^2 is linear in these three, and so are the residuals'.
    terms = known * size ** np.arange(3)[:, None] * [[1], [2], [1]]
    powers = _GROWTHS[:, None] ** np.arange(3)
    variances = powers @ np.array([regression.residual_variances(term) for term in terms])
    is_free = (regression.leverage < 1 - 1e-8) & (known > 0) & (variances.min(axis=0) > 0)
    if not residuals[is_free].any():
        return Noise(regression.hc2, np.inf)
    share = 1 - regression.leverage[is_free].mean()
    # The likeliest growth, by Laplace's likelihood, which one outlier cannot sway.
    spreads = np.sqrt(variances[:, is_free])
    scale = (np.abs(residuals[is_free]) / spreads).mean(axis=1)
    best = np.argmin(np.log(spreads).mean(axis=1) + np.log(scale))
    noise, variances = powers[best] @ terms, np.where(is_free, variances[best], 1)
    hc2 = regression.coefficients**2 * noise / variances * is_free
    return Noise(hc2, _satterthwaite(regression, noise, hc2, hc2 * variances, share))


def _satterthwaite(
    regression: Regression, noise: np.ndarray, hc2: np.ndarray, parts: np.ndarray, share: float
) -> float:
    """Return the degrees of freedom of a weighted sum of squares, whose terms have means `parts`.

    The covariances of the weightiest residuals are exact, and the others' are taken as typical.
    """
    spread = parts @ parts / share
    if parts.sum() ** 2 < 2 * _MOST_EXACT * spread:
        top, weights = np.argsort(-parts, kind="stable")[:_MOST_EXACT], regression.fixed.weights
        picks = np.zeros((len(top), len(noise)))
        picks[np.arange(len(top)), top] = 1 / weights[top]
        covariances = regression.partial_out(regression.partial_out(picks) * weights * noise)
        twice = 2 * hc2
        twice[top] = hc2[top]
        spread += hc2[top] @ covariances**2 @ twice - parts[top] @ parts[top] / share
    return max(float(parts.sum() ** 2 / spread), 1.0)
