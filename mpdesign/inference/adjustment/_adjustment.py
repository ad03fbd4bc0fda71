"""From one contrast's values to an estimate and its variance, with covariates or without.

A model m predicts each unit's outcome under each arm a. The arm's mean is then the mean of m_a over
all units, plus that of Y - m_a over its own, and the estimate is a contrast of a link of those
means. Its working outcome goes into the one formula, with one correction for the fitted slopes.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ..._utils._messages import Either, Option, count
from ...measures._measure import Estimate, NoEstimateError
from ...measures._scales import SCALES
from ..estimation._contrast import Contrast
from ..estimation._layout import Layout
from ..estimation._variance import AMPLE_DF, Formula
from ._learners import cross_fit, predict_logistic
from ._regression import FixedEffects, Regression, orthonormalise

ADJUSTMENTS = ("linear", "interacted", "logistic")

# A record holds rounded directions, so a residual of one below this is only rounding.
_ROUNDED = 5e-3
_UNITS_FOR_EACH_DIRECTION = 3.5


def directions(contrast: Contrast) -> np.ndarray:
    """Return the principal components that a balanced draw balanced, as rows, the largest first."""
    units = contrast.units
    if units.directions is None:
        return np.empty((0, units.n_rows))
    # The draw sized them for everyone, and a subgroup or a few respondents can afford fewer.
    affordable = int(contrast.n_analysed.sum() / _UNITS_FOR_EACH_DIRECTION)
    return units.per_row(units.directions[:, :affordable]).T


def _covariates(contrast: Contrast) -> np.ndarray | None:
    covariates = contrast.rows.covariates
    return None if covariates is None else covariates.matrix


def regressors(contrast: Contrast, among: Contrast) -> np.ndarray | None:
    """Return a contrast's whitened covariates and directions for the units `among`, or None."""
    rows = _with_directions(contrast, _covariates(contrast))
    whitened = orthonormalise(among.means(rows))[0] if len(rows) else rows
    return whitened if len(whitened) else None


def _with_directions(
    contrast: Contrast, given: np.ndarray | None, has_intercepts: bool = True
) -> np.ndarray:
    """Return the given rows, and then each direction that adds to them and to the intercepts.

    Of a direction that a covariate, a large stratum or a subgroup fixes, only rounding is left.
    A slope on that would cost as much as one on any useless covariate.
    """
    balanced = directions(contrast)
    rows = balanced if given is None else np.vstack([given, balanced])
    if not len(balanced):
        return rows
    is_given = np.arange(len(rows)) < len(rows) - len(balanced)
    within = FixedEffects(contrast.layout, pooled=True).less_intercepts if has_intercepts else None
    kept = orthonormalise(contrast.working(rows), within, _ROUNDED * ~is_given)[1]
    return rows[is_given | kept]


class Adjustment:
    """The estimator of one contrast, which turns any values of its units into an `Estimate`.

    Parameters
    ----------
    contrast : Contrast
    formula : Formula
    kind : {"linear", "interacted", "logistic"} or learner
    targets : ndarray of shape (n_targets, n_rows)
        What a learner or the logistic model is to predict.

    Attributes
    ----------
    regression : Regression or None
        None if there is no slope to fit.
    unused : ndarray of bool
        The trial's covariates that add nothing to the strata and the covariates before them.
    """

    def __init__(
        self, contrast: Contrast, formula: Formula, kind: Any, targets: np.ndarray
    ) -> None:
        self.contrast, self.formula = contrast, formula
        self.kind = kind if isinstance(kind, str) else "learner"
        self.regression: Regression | None = None
        self.unused = np.zeros(0, dtype=bool)
        self._factor = formula.lost_strata_factor(contrast.weights, contrast.units.n_outside)
        self._df_share = self._effective_share = 1.0
        # As a covariate, a prediction gets the slope that it earns, and a poor one does no harm.
        given = _covariates(contrast)
        if self.kind == "learner":
            given = cross_fit(kind, contrast, targets)
        rows = _with_directions(contrast, given, has_intercepts=self.kind != "logistic")
        if self.kind == "logistic":
            self._chances = contrast.working(predict_logistic(contrast, targets[0], rows))[:, None]
        if len(rows):
            pooled = contrast.units.is_balanced or self.kind == "logistic"
            # A stratum's own covariates still have an interaction with the treatment.
            within = None if pooled or self.kind == "interacted" else contrast.layout.within_strata
            # Linearise first: otherwise broken pairs keep the slopes' noise from cancelling.
            covariates, kept = orthonormalise(contrast.working(rows), within)
            if given is not None and self.kind != "learner":
                self.unused = ~kept[: len(given)]
            if len(covariates):
                self._fit(covariates, pooled)

    def _fit(self, covariates: np.ndarray, pooled: bool) -> None:
        layout = self.contrast.layout
        # Each unit's columns, were it in each arm.
        columns = covariates - _overall_mean(layout, covariates)[:, None]
        self._columns = np.broadcast_to(columns, (layout.n_arms, *columns.shape))
        if self.kind == "interacted":
            codes = np.eye(layout.n_arms)[:, :-1] - 1 / layout.n_arms
            products = codes[:, :, None, None] * columns
            products = products.reshape(layout.n_arms, -1, layout.n_units)
            self._columns = np.concatenate([self._columns, products], axis=1)
        own = _own(layout, self._columns)
        regression = Regression(FixedEffects(layout, pooled), own)
        self._df_share = df_share(regression, self.contrast, self.kind)
        self.regression = regression
        if self.kind == "interacted" and layout.n_strata > 1:
            own = own - _shares(layout) * np.tensordot(layout.contrast, self._columns, 1)
        self._correct(regression, own)

    def _correct(self, regression: Regression, subtracted: np.ndarray) -> None:
        """Scale the variance to be unbiased under homoskedastic errors, and update its df.

        The working outcome is M Y, for M = I - subtracted' solver. So the formula's moments on
        white noise change by traces of small matrices, and nothing is of size N by N.
        """
        formula, solver = self.formula, regression.solver
        scores = formula.scores(np.vstack([subtracted, solver]))
        upper, lower = np.split(scores @ scores.T, 2)
        change = np.vstack([solver @ solver.T @ upper - lower, -upper])
        before = formula.on_white_noise()
        after = before + np.trace(change)
        variance, hc2, plain_hc2 = regression.on_white_noise()
        plain = formula.layout.coefficients @ formula.layout.coefficients
        if min(after, hc2) <= 1e-9 * before:
            raise _too_many(self.contrast, self.kind)
        # `estimate` multiplies by the ratio of the two HC2 variances, whose mean is taken out here.
        self._factor *= (variance / plain) * (before / after) * (plain_hc2 / hc2)
        df = formula.effective_df(None)
        spread = before**2 / df + 2 * before / df * np.trace(change) + (change * change.T).sum()
        if spread > 0:
            self._effective_share = after**2 / spread / df

    @cached_property
    def df(self) -> float:
        """The degrees of freedom, were all units equally noisy before they are weighted."""
        return self._less_slopes(self.formula.degrees_of_freedom(self.contrast.weights))

    def _df_of(self, working: np.ndarray) -> float:
        """Return `df` or, for Welch's test, a count that takes each arm's noise from the data."""
        layout, weights = self.formula.layout, self.contrast.weights
        if not self.formula.is_welch:
            return self.df
        arms = np.split(working, np.cumsum(layout.arm_sizes)[:-1])
        spread = layout.from_arms(np.array([arm.std(ddof=1) for arm in arms]))
        if not spread.any():
            return self.df
        spread /= spread.max()
        return self._less_slopes(
            self.formula.effective_df(spread if weights is None else spread * weights)
        )

    def _less_slopes(self, plain: float) -> float:
        """Cut the degrees of freedom of the unadjusted estimate by what the slopes use."""
        counted, effective = plain * self._df_share, plain * self._effective_share
        if effective < min(AMPLE_DF, 0.85 * counted):
            return max(effective, min(counted, 1.0))
        return counted

    def estimate(
        self, values: np.ndarray, origin: Any = 0.0, scale: str = "difference"
    ) -> list[Estimate]:
        """Estimate the effect on each row of working outcomes, which lack the constant `origin`."""
        layout, formula = self.contrast.layout, self.formula
        residuals, leverage = values, 1.0
        means = layout.arm_means(values)
        if self.regression is not None:
            slopes, hc2, plain_hc2 = self.regression.fit(values)
            leverage = np.divide(hc2, plain_hc2, out=np.ones_like(hc2), where=plain_hc2 > 0)
            predicted = self._chances if self.kind == "logistic" else slopes @ self._columns
            residuals = values - _own(layout, predicted)
            means = layout.arm_means(residuals) + _overall_mean(layout, predicted).T
        self._check_means(means, origin, scale, values)
        links, derivatives = SCALES[scale].link(means, origin)
        working = residuals if scale == "difference" else residuals * layout.from_arms(derivatives)
        within_formula, spread = working, 0.0
        if self.regression is not None:
            # The covariates' mean is itself an estimate, which counts where effects vary with them.
            varying = np.einsum("ra,arn->rn", derivatives * layout.contrast, predicted)
            working = within_formula = working + _shares(layout) * varying
            if self.kind == "interacted" and layout.n_strata == 1:
                # Each arm's residuals are uncorrelated with the covariates, so the variances add.
                known = 1 / layout.sizes.sum() if formula.estimand == "sample" else 0
                spread = varying.var(axis=-1, ddof=1) * (1 / layout.n_units - known)
                within_formula = working - _shares(layout) * varying
        variance = np.add(*formula(within_formula)) * leverage * self._factor + spread
        # What is zero but for rounding must be zero, or a ratio of two roundings could be anything.
        size = np.maximum(values.max(axis=1), -values.min(axis=1))
        rounding = (1e-11 * size + 1e-15 * np.abs(np.ravel(origin))) * (
            derivatives @ np.abs(layout.contrast)
        )
        value = links @ layout.contrast
        value[np.abs(value) <= rounding] = 0
        variance[variance <= rounding**2] = 0
        if not self.contrast.has_standard_error:
            return [
                Estimate(float(v), math.nan, math.nan, w)
                for v, w in zip(value, working, strict=True)
            ]
        dfs = [round(self._df_of(row), 9) for row in working]
        return list(map(Estimate, value.tolist(), variance.tolist(), dfs, working))

    def _check_means(self, means: np.ndarray, origin: Any, scale: str, values: np.ndarray) -> None:
        if scale == "difference":
            return
        # An arm without events must not pass by rounding, or by its adjustment.
        margin = 1e-12 * np.abs(values).max()
        for found in (origin + self.contrast.layout.arm_means(values), origin + means):
            if not (SCALES[scale].allows(found - margin) and SCALES[scale].allows(found + margin)):
                shown = " and ".join(f"{mean:.4g}" for mean in np.round(found.ravel(), 10) + 0.0)
                raise NoEstimateError(
                    Option("scale", scale),
                    f" needs each arm's figure to be {SCALES[scale].needs}. Use ",
                    Option("scale", "difference"),
                    ".",
                    figures=f"the arms have {shown}",
                )


def _own(layout: Layout, by_arm: np.ndarray) -> np.ndarray:
    """Pick each unit's values under its own arm, from those under every arm."""
    ends = np.cumsum(layout.arm_sizes)
    spans = zip(by_arm, ends - layout.arm_sizes, ends, strict=True)
    return np.concatenate([values[..., start:end] for values, start, end in spans], axis=-1)


def _overall_mean(layout: Layout, values: np.ndarray) -> np.ndarray:
    return values @ layout.from_strata(layout.weights / layout.counts.sum(axis=0))


def _shares(layout: Layout) -> np.ndarray:
    """Return each unit's weight in the overall mean, over its weight in the contrast."""
    return layout.from_cells(layout.counts / layout.counts.sum(axis=0) / layout.contrast[:, None])


def df_share(regression: Regression, contrast: Contrast, kind: str = "linear") -> float:
    """Return the share of the degrees of freedom that the slopes leave, if they can be fitted."""
    if not (regression.rank or regression.confounded):
        return 1.0
    layout, rank, n_analysed = contrast.layout, int(regression.rank), contrast.n_analysed.sum()
    # A stratum with any respondent counts whole, since a lost partner's weight is informative.
    is_left = np.ones(layout.n_strata, dtype=bool)
    if contrast.weights is not None:
        is_left = layout.stratum_means(contrast.weights) > 0
    n_intercepts = len(np.unique(regression.intercepts[is_left]))
    n_units = min(layout.counts[:, is_left].sum(), n_analysed + n_intercepts - 1)
    available = int(n_units) - n_intercepts - (layout.n_arms - 1)
    if rank >= min(available, n_analysed - layout.n_arms):
        raise _too_many(contrast, kind)
    if regression.confounded:
        raise NoEstimateError(
            f"The covariates tell the arms of {contrast.arm_weights.label} apart exactly, so the "
            "effect cannot be told from theirs. Pass only covariates measured before the "
            "assignment."
        )
    return 1 - rank / available


def _too_many(contrast: Contrast, kind: str) -> NoEstimateError:
    units = count(int(contrast.n_analysed.sum()), contrast.units.noun)
    remedy = Either("Pass fewer, or give ATEEstimator a regressor as adjustment=.", "Pass fewer.")
    return NoEstimateError(
        "The covariates are too many: they fit the outcome exactly, and no standard error exists. ",
        "Leave them out." if kind == "learner" else remedy,
        figures=f"{units} in {count(contrast.layout.n_strata, 'stratum', 'strata')}",
    )
