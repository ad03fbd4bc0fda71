"""Least squares on covariates, with effects for the strata and arms, over a batch of draws."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..._utils._algebra import RANK_TOLERANCE
from ..estimation._layout import Layout

# A column is collinear if the ones before it leave less than this share of its standard deviation.
_COLLINEAR = 1e-7
# A stratum this large can spare a degree of freedom for its own intercept.
_LARGE_STRATUM = 10


def orthonormalise(
    covariates: np.ndarray,
    within: Callable[[np.ndarray], np.ndarray] | None = None,
    rounding: float | np.ndarray = 0.0,
) -> tuple[np.ndarray, np.ndarray]:
    """Whiten rows of covariates one after another, by the part of them that `within` leaves.

    Returns the new rows, and which of the old ones added more than their `rounding` to those before
    them. This forms no squares of the data, so it keeps what is only badly scaled.
    """
    size = np.maximum(covariates.max(axis=1), -covariates.min(axis=1))
    size[size == 0] = 1
    rows = covariates / size[:, None]
    rows -= rows.mean(axis=1, keepdims=True)
    parts = rows if within is None else within(rows)
    n_units = rows.shape[1]
    spreads = np.sqrt(np.einsum("cn,cn->c", parts, parts) / n_units)
    least = np.maximum(_COLLINEAR * spreads, 1e-13) + rounding / size
    # The basis takes the place of the first parts, and `mixture` makes it from the rows.
    mixture, kept, rank = np.eye(len(rows)), np.zeros(len(rows), dtype=bool), 0
    for number, (part, recipe) in enumerate(zip(parts, mixture, strict=True)):
        for _ in range(2):  # Where much cancels, a second pass removes what rounding left.
            slopes = parts[:rank] @ part / n_units
            part -= slopes @ parts[:rank]
            recipe -= slopes @ mixture[:rank]
            if (spread := math.sqrt(part @ part / n_units)) > 0.7 * spreads[number]:
                break
        if spread > least[number]:
            np.divide(part, spread, out=parts[rank])
            mixture[rank], kept[number], rank = recipe / spread, True, rank + 1
    return (parts[:rank] if within is None else mixture[:rank] @ rows), kept


class FixedEffects:
    """The part of a regression that no draw changes: its weights, intercepts and arms.

    Units are weighted by 1 / P(own arm)^2, which gives the slopes of least variance, scaled so
    that the treatment's coefficient weights strata by their size. With one stratum they are
    weighted equally: that is the usual regression-adjusted estimator.

    If `pooled`, the small strata of a group share one intercept. Where the draw balanced the
    covariates, their slopes hardly move the estimate, and are best fitted from all variation.
    """

    def __init__(self, layout: Layout, pooled: bool = False) -> None:
        self.layout, counts = layout, layout.counts
        cell_weights = layout.sizes * counts.sum(axis=0) * (layout.contrast[:, None] / counts) ** 2
        self.is_even = layout.n_strata == 1 or cell_weights.min() == cell_weights.max()
        if self.is_even:
            cell_weights = np.ones(counts.shape)
        weights = self.weights = layout.from_cells(cell_weights)
        self.intercepts, self._pooling = np.arange(layout.n_strata), None  # each stratum's number
        if pooled:
            keys = np.where(layout.sizes < _LARGE_STRATUM, -1 - layout.groups, self.intercepts)
            _, self.intercepts, sizes = np.unique(keys, return_inverse=True, return_counts=True)
            self._pooling = np.argsort(self.intercepts, kind="stable"), np.cumsum(sizes) - sizes
        self._unit_intercepts = layout.from_strata(self.intercepts)
        masses = np.bincount(self.intercepts, (cell_weights * counts).sum(axis=0))[self.intercepts]
        self.shares = cell_weights * counts / masses  # each cell's weight in its intercept
        self._unit_shares = layout.from_cells(cell_weights / masses)
        self.has_one_intercept = not self.intercepts.any()
        # What the intercepts leave of all arms but the last, as rows orthonormal under `weights`.
        arms = self.less_intercepts(layout.from_arms(np.eye(layout.n_arms)[:-1]))
        self.arms = np.dot(np.linalg.inv(np.linalg.cholesky(arms * weights @ arms.T)), arms)
        self.leverage = self._unit_shares + weights * np.einsum("an,an->n", self.arms, self.arms)
        self.coefficients = layout.coefficients
        self.hc2 = _hc2_weights(self.coefficients, self.leverage)

    @cached_property
    def _in_arms(self) -> np.ndarray:
        """Each unit's weight in each arm's weighted mean, with shape (n_units, n_arms)."""
        totals = self.layout.arm_sums(self.weights)
        return (self.layout.from_arms(np.diag(1 / totals)) * self.weights).T

    def less_intercepts(self, values: np.ndarray) -> np.ndarray:
        """Remove the strata's intercepts."""
        if self.has_one_intercept:
            return values - (values @ self._unit_shares)[..., None]
        cells = self.layout.cell_means(values)
        means = np.einsum("...as,as->...s", cells, self.shares)
        if self._pooling is not None:
            order, starts = self._pooling
            means = np.add.reduceat(means.take(order, axis=-1), starts, axis=-1)
        elif cells.size == values.size:  # each cell is one unit, so nothing needs repeating
            return (cells - means[..., None, :]).reshape(values.shape)
        return values - means.take(self._unit_intercepts, axis=-1)

    def partial_out(self, values: np.ndarray) -> np.ndarray:
        """Remove the strata's intercepts and the arms' effects."""
        if self.has_one_intercept:  # which with the arms' effects gives each arm's mean
            return self.layout.less_by_arm(values, values @ self._in_arms)
        values = self.less_intercepts(values)
        for arm in self.arms:
            values -= (values @ (arm * self.weights))[..., None] * arm
        return values

    def residual_variances(self, noise: np.ndarray, blocks: list, solvers: list) -> np.ndarray:
        """Return each residual's variance, for independent errors of the variances `noise`.

        The fit is on the intercepts, the arms and `blocks` of columns, whose slopes `solvers` give.
        """
        shares = self._unit_shares
        of_intercept = np.bincount(self._unit_intercepts, shares**2 * noise)[self._unit_intercepts]
        # What the intercepts leave of the noise, less a matrix of low rank: columns' rows.
        columns = np.vstack([self.arms, *blocks])
        rows = np.vstack([self.arms * self.weights, *solvers])
        scaled = rows * noise
        change = scaled @ rows.T / 2 @ columns - self.less_intercepts(scaled)
        return noise * (1 - 2 * shares) + of_intercept + 2 * np.einsum("cn,cn->n", columns, change)


class Regression:
    """A regression on whitened covariates, beside fixed effects or an earlier regression.

    What comes `before` is partialled out first, as in the theorem of Frisch and Waugh. `covariates`
    and `solver`, each unit's weight in each slope, have the shape (..., n_covariates, n_units).
    `coefficients` are the units' weights in the adjusted estimate.
    """

    def __init__(self, before: "FixedEffects | Regression", covariates: np.ndarray) -> None:
        self._before = before
        self.fixed: FixedEffects = before.fixed if isinstance(before, Regression) else before
        self._residuals = before.partial_out(covariates)
        weighted = self._residuals if self.fixed.is_even else self._residuals * self.fixed.weights
        variances, axes = np.linalg.eigh(weighted @ self._residuals.swapaxes(-1, -2))
        kept = variances > RANK_TOLERANCE * self.fixed.weights.sum()
        scaled = axes * (kept / np.where(kept, variances, 1))[..., None, :]
        self.inverse = scaled @ axes.swapaxes(-1, -2)  # of the covariates' weighted products
        self.solver = self.inverse @ weighted
        self.rank = kept.sum(axis=-1)  # how many slopes are fitted here
        imbalance = (covariates @ before.coefficients)[..., None, :]
        along = (imbalance @ axes)[..., 0, :] / np.abs(self.fixed.layout.contrast).max()
        # The squared imbalance, in standard deviations, for which no slope can be fitted.
        self.unresolved = ((along * ~kept) ** 2).sum(axis=-1)
        self.coefficients: np.ndarray = before.coefficients - (imbalance @ self.solver)[..., 0, :]
        own = np.einsum("...cn,...cn->...n", self._residuals, self.solver)
        self.leverage: np.ndarray = before.leverage + own

    @cached_property
    def hc2(self) -> np.ndarray:
        return _hc2_weights(self.coefficients, self.leverage)

    @property
    def confounded(self) -> np.ndarray:
        """Whether the covariates copy the treatment, whose arms are 2 or more deviations apart."""
        return self.unresolved > 2

    def solve(self, outcomes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's slopes on these covariates, and its residuals."""
        residuals = self._before.partial_out(outcomes)
        slopes = residuals @ self.solver.swapaxes(-1, -2)
        residuals -= slopes @ self._residuals
        return slopes, residuals

    def partial_out(self, values: np.ndarray) -> np.ndarray:
        """Return the residuals."""
        return self.solve(values)[1]

    def fit(self, outcomes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each row's slopes, and its HC2 variance with and without their leverage."""
        slopes, residuals = self.solve(outcomes)
        squares = np.square(residuals, out=residuals)
        return slopes, (squares @ self.hc2[..., None])[..., 0], squares @ self.fixed.hc2

    def residual_variances(self, noise: np.ndarray) -> np.ndarray:
        """Return each residual's variance, for independent errors of the variances `noise`."""
        if self.fixed.is_even and noise.min() == noise.max():
            return noise * (1 - self.leverage)
        steps = [self, self._before] if isinstance(self._before, Regression) else [self]
        columns, solvers = [step._residuals for step in steps], [step.solver for step in steps]
        return self.fixed.residual_variances(noise, columns, solvers)


def _hc2_weights(coefficients: np.ndarray, leverage: np.ndarray) -> np.ndarray:
    """Return the weight on each unit's squared residual."""
    # A unit of leverage 1 is fitted exactly, and its residual says nothing.
    left = 1 - leverage
    left[left <= 1e-8] = np.inf
    return np.divide(coefficients * coefficients, left, out=left)
