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

# How much the noise may grow for each standard deviation of the fitted outcome.
_GROWTHS = np.array([0, 0.25, 0.5, 1, 2, 4, 8, 16])
_MOST_EXACT = 40


def stands_out(fitted: np.ndarray) -> bool:
    """Tell whether one unit holds over a tenth of a centred fit's sum of squares."""
    return bool(fitted.size and 10 * (fitted**2).max() > (fitted**2).sum())


def spread_ratio(regression: Regression, residuals: np.ndarray, counted: np.ndarray) -> float:
    """Return the noisiest arm's mean absolute studentised residual, over the quietest arm's."""
    layout = regression.fixed.layout
    sizes = np.abs(residuals) * counted / np.sqrt(np.maximum(1 - regression.leverage, 1e-3))
    spreads = layout.arm_sums(sizes) / layout.arm_sums(counted * 1.0)
    return float(spreads.max() / spreads.min()) if spreads.min() > 0 else 1.0


def has_long_tail(fitted: np.ndarray) -> bool:
    """Tell whether any row, of mean about 0, has a kurtosis over 4. The normal's is 3."""
    return any(len(row) * (row @ row) > 4 * row.sum() ** 2 for row in fitted * fitted)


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


@shared
def excess_weight(contrast: Contrast, weights: np.ndarray | None) -> float:
    """Return how much more of its arm than usual the unit behind a typical square holds."""
    if weights is None:
        return 0.0
    layout = contrast.layout
    excess = layout.shares * (weights - layout.relative_weights(np.sign(weights)))
    return float(np.average(excess, weights=(layout.coefficients * weights) ** 2))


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
