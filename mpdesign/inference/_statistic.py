"""The studentised statistic of each draw, under any hypothesis of a constant effect."""

import math

import numpy as np

from ._analysis import kept_df_share
from ._contrast import Contrast
from ._effect import estimate_effect, relative_weights, total_variance
from ._regression import whiten
from ._variance import Formula


class Statistic:
    """The statistics of one outcome and contrast, the observed assignment's first.

    Under an effect of `null`, outcomes without treatment are Y - null * D. Each draw's estimate
    is linear in `null` and the parts of its variance are quadratic, so three values of `null`
    give them for all, and an interval needs no further draws.
    """

    def __init__(self, contrast: Contrast, formula: Formula, null: float) -> None:
        self._formula, self._weights = formula, contrast.raw_weights
        rows = contrast.trial.covariates
        self._covariates = None if rows is None else whiten(contrast.means(rows))
        outcome, treated = contrast.means(contrast.outcome[None]), contrast.layout.treated
        observed = estimate_effect(formula, outcome, contrast.weights, self._covariates)
        kept_df_share(observed, contrast)
        self.estimate = float(observed.estimate[0])
        self._magnitude = float(np.abs(outcome).max())
        se = math.sqrt(total_variance(observed.parts)[0])
        self._step = max(abs(self.estimate - null), se, 1e-6 * self._magnitude) or 1.0
        nulls = self.estimate + self._step * np.array([[-1], [0], [1]])
        self._untreated = outcome - nulls * treated
        self._batches: list[np.ndarray] = []
        self.add(np.arange(len(treated))[None])

    def add(self, draws: np.ndarray) -> None:
        """Estimate again under each of a batch of rearrangements."""

        def move(rows: np.ndarray) -> np.ndarray:
            return rows.take(draws, axis=1).swapaxes(0, 1)

        weights, covariates = self._weights, self._covariates
        effect = estimate_effect(
            self._formula,
            move(self._untreated),
            relative_weights(self._formula.layout, None if weights is None else weights[draws]),
            None if covariates is None else move(covariates),
        )
        self._batches.append(np.concatenate([effect.estimate[None], effect.parts]))

    def finish(self) -> None:
        """Keep each draw's polynomials, and let go of the data."""
        low, middle, high = np.moveaxis(np.concatenate(self._batches, axis=1), -1, 0)
        self._polynomials = np.array([middle, (high - low) / 2, (high + low) / 2 - middle])
        self._polynomials[2, 0] = 0
        del self._batches, self._untreated, self._covariates, self._weights, self._formula

    def at(self, null: float) -> np.ndarray:
        """Return each draw's statistic if the effect is `null` for everyone."""
        steps = (null - self.estimate) / self._step
        constant, linear, square = self._polynomials
        values = constant + steps * (linear + steps * square)
        estimates, variances = values[0], total_variance(np.maximum(values[1:], 0))
        # What is zero but for rounding must be zero, or ties would be broken by chance.
        scale = np.mean(estimates**2 + variances)
        estimates[np.abs(estimates) <= 1e-9 * math.sqrt(scale) + 1e-13 * self._magnitude] = 0
        variances[variances <= 1e-12 * scale] = 0
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(estimates == 0, 0, estimates / np.sqrt(variances))

    def pvalue(self, null: float) -> float:
        """Return the share of draws at least as extreme as the observed one, which is counted."""
        sizes = np.abs(self.at(null))
        return float(np.mean(sizes >= sizes[0] * (1 - 1e-8)))

    def interval(self, alpha: float) -> tuple[float, float]:
        """Return the least and the greatest effect that the test does not reject."""
        return self._bound(alpha, -1), self._bound(alpha, 1)

    def _bound(self, alpha: float, side: int) -> float:
        # The p-value need not fall steadily, so search from the outside in.
        grid = self.estimate + side * self._step * np.append(2.0 ** np.arange(16, -8, -0.5), 0)
        first = next(i for i, null in enumerate(grid) if self.pvalue(null) > alpha)
        if first == 0:
            return side * math.inf
        outer, inner = grid[first - 1], grid[first]
        for _ in range(40):
            middle = (outer + inner) / 2
            outer, inner = (outer, middle) if self.pvalue(middle) > alpha else (middle, inner)
        return float(inner)
