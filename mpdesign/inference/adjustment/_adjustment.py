"""From one contrast's values to an estimate and its variance, with covariates or without.

A model m predicts each unit's outcome under each arm a. The arm's mean is then the mean of m_a over
all units, plus that of Y - m_a over its own, and the estimate is a contrast of a link of those
means. Its working outcome goes into the one formula, with one correction for the fitted slopes.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from ...measures._measure import Estimate
from ...measures._scales import SCALES
from ..estimation._contrast import Contrast
from ..estimation._variance import Formula
from . import _large_units as large_units
from . import _slopes
from ._learners import cross_fit, predict_logistic
from ._regression import Regression
from ._slopes import Slopes, as_columns, fit_slopes, in_own_arm

ADJUSTMENTS = ("linear", "interacted", "logistic", "learned")
_LEARNERS = ("learner", "learned")


class Adjustment:
    """The estimator of one contrast, fitted to its working outcomes.

    `choice` is one of `ADJUSTMENTS`, or a learner. `values` are the working outcomes, with shape
    (n_working, n_units). The rest are by row: `targets` are what a learner or the logistic model is
    to predict, and `sizes` weigh the rows in the measure itself, as a ratio's denominator does.
    """

    def __init__(
        self,
        contrast: Contrast,
        formula: Formula,
        choice: Any,
        values: np.ndarray,
        targets: Any = None,
        sizes: np.ndarray | None = None,
    ) -> None:
        self.contrast, self.formula = contrast, formula
        self.kind = choice if isinstance(choice, str) else "learner"
        # The others are the textbook's regressions, and stay as it has them.
        self._is_our_own = contrast.units.is_balanced or self.kind == "learned"
        self.weights = contrast.weights if sizes is None else contrast.weights_with(sizes)
        self._values = self._given = contrast.within_levels(values)
        self._offsets = np.zeros((len(values), 1))  # predictions that are subtracted as they are
        self.allowance = large_units.Allowance()
        # How many of a balanced draw's directions are adjusted for.
        self.n_directions = _slopes.count_directions(contrast, self.kind, self._values[0])
        slopes = self._fit(choice, targets)
        self._slopes = slopes if slopes is not None and slopes.kept.any() else None
        # Each column's covariate, and whether it adds to the strata and the columns before it.
        self.has_slope: list[tuple[Any, bool]] = []
        if slopes and contrast.rows.covariates and self.kind not in _LEARNERS:
            names = (name for name, _ in contrast.rows.covariates.encoded)
            self.has_slope = list(zip(names, slopes.kept, strict=False))  # directions come last
        # A plain comparison keeps the paper's standard error, even where a few units are heavy.
        self.allows_for_weights = self._is_our_own or self._slopes is not None
        may_correct = self.allows_for_weights and contrast.has_standard_error
        self._is_heavy = may_correct and large_units.are_heavy(contrast, self.weights)
        self._linearise_again(sizes)
        if self._is_our_own and self.kind != "logistic" and contrast.has_standard_error:
            self._allow_for_large_units()
            self._linearise_again(sizes)
        if self._is_heavy and self.regression is not None and self.allowance.noise is None:
            residuals = self.regression.partial_out(self._values[0] - self._offsets[0])
            noise = large_units.model_noise(self.regression, residuals, 0 * residuals, self.weights)
            self.allowance = large_units.Allowance(noise=noise)

    @property
    def regression(self) -> Regression | None:
        """The regression on the covariates and directions, if there is any slope to fit."""
        return None if self._slopes is None else self._slopes.regression

    def _fit(self, choice: Any, targets: Any) -> Slopes | None:
        contrast, formula = self.contrast, self.formula
        if self.kind in _LEARNERS:
            return self._fit_predictions(as_columns(contrast, cross_fit(choice, contrast, targets)))
        if self.kind != "logistic":
            return _slopes.on_covariates(contrast, formula, self.kind, self.n_directions)
        rows = _slopes.all_rows(contrast, None)
        self._chances = contrast.working(predict_logistic(contrast, targets[0], rows))[:, None]
        return fit_slopes(contrast, formula, self.kind, 0, contrast.working(rows))

    def _fit_predictions(self, predictions: np.ndarray) -> Slopes | None:
        """Adjust for a learner's predictions. As covariates, they get the slope that they earn.

        Beside the directions, an out-of-fold prediction is the fit in the sample less some of the
        unit's own residual, and a negative slope would hide that noise. So it stays from 0 to 1.
        """
        fit = partial(fit_slopes, self.contrast, self.formula, self.kind, self.n_directions)
        if not self._is_our_own:
            return fit(predictions)
        slopes = fit(predictions[:0])
        fixed = _slopes.fixed_effects(self.contrast, self.contrast.units.is_balanced)
        before = slopes.regression if slopes else fixed
        left, outcomes = before.partial_out(predictions), before.partial_out(self._values)
        products, squares = (left * outcomes) @ fixed.weights, left**2 @ fixed.weights
        is_whole = (products >= squares) & (squares > 0)
        centred = predictions - (predictions @ self.contrast.layout.overall_shares)[:, None]
        self._offsets = centred * is_whole[:, None]
        is_free = (products > 0) & ~is_whole
        return fit(predictions[is_free]) if is_free.any() else slopes

    def _linearise_again(self, sizes: np.ndarray | None) -> None:
        """Linearise a ratio R around its adjusted value: that at which Y - R X adjusts to zero.

        The arms' own ratios and denominators hold the imbalance that the covariates remove, and
        where units are very unequal, what one step leaves of it can dwarf the noise.
        """
        if sizes is None or self._slopes is None:
            return
        layout = self.contrast.layout
        sizes = as_columns(self.contrast, sizes[None]) + self.contrast.origin(sizes[None])
        if (adjusted := self._adjusted_means(sizes)[0]).min() <= 0:
            return
        ratios, scale = layout.arm_means(self._given[0]), layout.from_arms(adjusted)
        residuals = layout.within_arms(self._given) * layout.from_arms(layout.arm_means(sizes))
        residuals /= scale
        by_arm = layout.from_arms(np.eye(layout.n_arms)) * sizes / scale
        left = self._adjusted_means(residuals - self._offsets)[0]
        steps = np.linalg.lstsq(self._adjusted_means(by_arm).T, left, rcond=None)[0]
        self._values = layout.from_arms(ratios + steps) + residuals - steps @ by_arm

    def _adjusted_means(self, values: np.ndarray) -> np.ndarray:
        return self._apply(values, self._predict(values)[0])[1]

    def _apply(self, values: np.ndarray, predicted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return what the predictions leave of the values, and each arm's adjusted mean."""
        layout = self.contrast.layout
        residuals = values - in_own_arm(layout, predicted)
        return residuals, layout.arm_means(residuals) + (predicted @ layout.overall_shares).T

    def _fitted(self) -> np.ndarray:
        """Return the standardised fit, without the arms, of each working outcome that has one."""
        fitted = self._offsets
        if self._slopes is not None:
            slopes = (self._values - self._offsets) @ self._slopes.regression.solver.T
            fitted = fitted + (slopes @ self._slopes.by_arm).mean(axis=0)
        spreads = fitted.std(axis=1)
        varies = spreads > 1e-9 * np.abs(self._values).max(axis=1)
        return fitted[varies] / spreads[varies, None]

    def _allow_for_large_units(self) -> None:
        if not len(fitted := self._fitted()):
            return
        self._slopes = self._slopes or Slopes(self.contrast, self.formula, fitted[:0], self.kind)
        values = self._values - self._offsets
        self.allowance = large_units.allow_for(
            self.contrast, self._slopes, fitted, values, self.weights
        )

    def shift_for_large_units(self) -> float:
        """Return how far their products would move a plain regression's difference in means."""
        if self.kind != "linear" or self._slopes is None or self._is_our_own:
            return 0.0
        fitted = self._fitted()[:1]
        # Unless one unit stands out, the two estimates differ only by chance.
        if not large_units.stands_out(fitted):
            return 0.0
        if (products := large_units.with_products(self.contrast, self._slopes, fitted)) is None:
            return 0.0
        change = products.regression.coefficients - self._slopes.regression.coefficients
        return float(change @ self._values[0])

    @property
    def df(self) -> float:
        """The degrees of freedom, were all units equally noisy before they are weighted."""
        return self._less_slopes(self.contrast.degrees_of_freedom(self.formula, self.weights))

    def _df_of(self, working: np.ndarray) -> float:
        """Return `df` or, for Welch's test, a count that takes each arm's noise from the data."""
        layout, weights = self.formula.layout, 1 if self.weights is None else self.weights
        if self.formula.is_welch:
            noise = np.array([working[own].std(ddof=1) for own in layout.arm_slices])
            if noise.any():
                noise = layout.from_arms(noise / noise.max())
                return self._less_slopes(self.formula.effective_df(noise * weights))
        return self.df

    def _less_slopes(self, df: float) -> float:
        if self._slopes is not None:
            df = self._slopes.cut(df)
        return df if self.allowance.noise is None else min(df, self.allowance.noise.df)

    def combine(self, weights: Any) -> Estimate:
        """Estimate the difference in a weighted sum of the working outcomes."""
        row = np.asarray(weights, dtype=float)[None]
        return self._estimate(row @ self._values, row @ self._offsets, 0.0, "difference")[0]

    def estimates(self, origin: Any = 0.0, scale: str = "difference") -> list[Estimate]:
        """Estimate the effect on each working outcome. They lack the constant `origin`."""
        return self._estimate(self._values, self._offsets, origin, scale)

    def _predict(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the predictions by arm, the regression's residuals, and the variance's factor."""
        assert self._slopes is not None
        layout, regression, predicted = self.contrast.layout, self._slopes.regression, 0.0
        if (products := self.allowance.products) is not None:
            predicted = products.regression.solve(values)[0] @ products.by_arm
            values = values - in_own_arm(layout, predicted)
        slopes, residuals = regression.solve(values)
        by_arm = self._chances if self.kind == "logistic" else slopes @ self._slopes.by_arm
        # The formula gives the gain from the strata, and HC2 what the slopes' leverage costs.
        squares, noise = residuals**2, self.allowance.noise or regression
        hc2, plain_hc2 = squares @ noise.hc2, squares @ regression.fixed.hc2
        leverage = np.divide(hc2, plain_hc2, out=np.ones_like(hc2), where=plain_hc2 > 0)
        return predicted + by_arm, residuals, leverage * self._slopes.factor

    def _estimate(
        self, values: np.ndarray, offsets: np.ndarray, origin: Any, scale: str
    ) -> list[Estimate]:
        layout, formula = self.contrast.layout, self.formula
        residuals, means = values, layout.arm_means(values)
        factor = np.full(len(values), self.contrast.lost_factor(formula))
        errors = layout.within_arms(values) if self._is_heavy else values
        if self._slopes is not None:
            predicted, errors, correction = self._predict(values - offsets)
            predicted, factor = predicted + offsets, factor * correction
            residuals, means = self._apply(values, predicted)
        if self._is_heavy and self.weights is not None:
            factor = factor * large_units.pull_factor(layout, self.weights, errors)
        if SCALES[scale].needs:  # An arm without events must pass by neither rounding nor slopes.
            for found in (layout.arm_means(values), means):
                SCALES[scale].check(scale, origin + found, 1e-12 * np.abs(values).max())
        links, derivatives = SCALES[scale].link(means, origin)
        working = residuals if scale == "difference" else residuals * layout.from_arms(derivatives)
        if self._slopes is None:
            variance = np.add(*formula(working)) * factor
        else:
            # The covariates' mean is itself an estimate, which counts where effects vary with them.
            effects = np.einsum("ra,arn->rn", derivatives * layout.contrast, predicted)
            if (products := self.allowance.products) is not None:
                effects *= products.real_share(effects, derivatives * layout.contrast, errors)
            variance = self._variance(working, effects, factor)
            working = working + layout.mean_shares * effects
        # What is zero but for rounding must be zero, or a ratio of two roundings could be anything.
        size = np.maximum(values.max(axis=1), -values.min(axis=1))
        rounding = 1e-11 * size + 1e-15 * np.abs(np.ravel(origin))
        rounding *= derivatives @ np.abs(layout.contrast)
        value = links @ layout.contrast
        value[np.abs(value) <= rounding] = 0
        variance[variance <= rounding**2] = 0
        if self.contrast.has_standard_error:
            dfs = [round(self._df_of(row), 9) for row in working]
        else:
            variance[:], dfs = math.nan, [math.nan] * len(value)
        return list(map(Estimate, value.tolist(), variance.tolist(), dfs, working))

    def _variance(
        self, residuals: np.ndarray, effects: np.ndarray, factor: np.ndarray
    ) -> np.ndarray:
        """Add the variance that comes from the residuals and from the units' predicted effects."""
        layout, formula = self.contrast.layout, self.formula
        if self.kind == "interacted" and layout.n_strata == 1:
            # Each arm's residuals are uncorrelated with the covariates, so the variances add.
            known = 1 / layout.sizes.sum() if formula.estimand == "sample" else 0
            spread = effects.var(axis=-1, ddof=1) * (1 / layout.n_units - known)
            return np.add(*formula(residuals)) * factor + spread
        if self.allowance.noise:  # where leverage is high, which shrinks only the residuals
            residuals, factor = residuals * np.sqrt(factor)[:, None], np.ones_like(factor)
        return np.add(*formula(residuals + layout.mean_shares * effects)) * factor
