"""The paper's penalized design, and the distance that it shares with its Bayesian version."""

import copy
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from .._utils._algebra import one_thread, principal_axes, project, square_root, standardization
from ..assignment._lottery import Shares
from ._base import with_shared_docs
from ._fitted_columns import encoded_table
from ._pilot_design import PilotDesign
from ._strata import Unassigned


@dataclass(frozen=True, eq=False)
class Arm:
    """One arm of the pilot, for one outcome, with covariates and outcome centred within it."""

    covariates: np.ndarray
    outcome: np.ndarray

    def least_squares(self, unknown: float) -> tuple[np.ndarray, np.ndarray, float]:
        """Return the slopes, their covariance and the residual variance.

        A direction in which the arm never varied has a slope of variance `unknown`. So has the
        noise, where the fit is perfect only because no degrees of freedom are left.
        """
        values, axes = principal_axes(self.covariates.T @ self.covariates)
        slopes = axes @ (axes.T @ (self.covariates.T @ self.outcome) / values)
        residuals = self.outcome - self.covariates @ slopes
        noise = float(np.mean(residuals**2)) if len(residuals) > len(values) + 1 else unknown
        covariance = (axes * (noise / values)) @ axes.T
        if len(values) < len(slopes):
            covariance += unknown * (np.eye(len(slopes)) - axes @ axes.T)
        return slopes, covariance, noise


def outcome_variance(arms: list[Arm]) -> float:
    """Return the variance within arms: the squared slope that alone would explain the outcome."""
    return float(np.mean(np.concatenate([arm.outcome for arm in arms]) ** 2)) or 1.0


class MetricDesign(PilotDesign):
    """A design that matches on ``(x1 - x2)' E[b b'] (x1 - x2)``, for the index's slopes b.

    That is the expected squared difference in a linear index whose slopes are uncertain. A
    subclass supplies `_slopes`, per standard deviation of the pilot's columns.
    """

    @property
    def coef_(self) -> pd.DataFrame:
        """The slopes, with a row for each encoded column and a column for each arm."""
        slopes = self._pilot.loadings @ self._means * self._pilot.scales[:, None, None]
        by_column = (slopes / self._spread).reshape(-1, len(self._spread)).T
        table = encoded_table(by_column, self._encoder.encoded, self._columns)
        levels = range(len(slopes)), self._arms
        labels = pd.MultiIndex.from_product(levels, names=["outcome", "arm"])
        return table.set_axis(labels if len(slopes) > 1 else labels.droplevel(0), axis=1)

    def _slopes(self, arms: list[Arm]) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the covariance of all the arms' slopes, laid end to end."""
        raise NotImplementedError

    def _learn(self, frame: pd.DataFrame) -> None:
        self._matrix = self._fit_encoder(frame, "the pilot's X")
        self._fit_slopes(1.0)

    def _fit_slopes(self, unit_if_constant: float | np.ndarray) -> None:
        order = self._pilot_order(self._matrix)
        matrix, arms = self._matrix[order], self._pilot.arms[order]
        self._centre, spread = standardization(matrix)
        self._constant = spread == 0
        self._spread = np.where(self._constant, unit_if_constant, spread)
        standard = (matrix - self._centre) / self._spread * ~self._constant
        with one_thread():
            fits = [self._fit_outcome(standard, y, arms) for y in self._pilot.outcomes[order].T]
        self._intercepts, self._means, self._moments = map(np.array, zip(*fits, strict=True))

    def _fit_outcome(
        self, standard: np.ndarray, outcome: np.ndarray, arms: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each arm's intercept and slopes, and the second moments of all the slopes."""
        rows = [(arms == arm) & ~np.isnan(outcome) for arm in range(arms.max() + 1)]
        centred = [Arm(_centred(standard[each]), _centred(outcome[each])) for each in rows]
        mean, covariance = self._slopes(centred)
        slopes = mean.reshape(len(rows), -1)
        by_arm = zip(rows, slopes, strict=True)
        intercepts = [np.mean(outcome[each] - standard[each] @ own) for each, own in by_arm]
        return np.array(intercepts), slopes, np.outer(mean, mean) + covariance

    def _points(self, features: np.ndarray, units: Unassigned | None) -> np.ndarray:
        design = self
        if units is not None and self._constant.any():
            # Such a column has no scale in the pilot. In its own units, a date or a price would
            # swamp the rest, so it is measured by its range in the sample.
            ranges = np.ptp(features, axis=0)
            design = copy.copy(self)
            design._fit_slopes(np.where(ranges > 0, ranges, 1.0))
        return PilotDesign._points(design, features, units)

    def _project(self, features: np.ndarray, projection: np.ndarray) -> np.ndarray:
        return project(features, self._centre, projection / self._spread[:, None])

    def _predict(self, features: np.ndarray) -> np.ndarray:
        linear = self._project(features, self._means.reshape(-1, len(self._centre)).T)
        return linear.reshape(-1, *self._intercepts.shape) + self._intercepts

    def _combine(self, features: np.ndarray, shares: Shares) -> np.ndarray:
        weights = self._index_weights(shares)
        n_arms, n_columns = self._means.shape[1:]
        moments = self._moments.sum(axis=0).reshape(n_arms, n_columns, n_arms, n_columns)
        with one_thread():
            root = square_root(np.einsum("ab,aibj->ij", weights.T @ weights, moments))
        return self._project(features, root)

    def _parts(self, features: np.ndarray) -> np.ndarray:
        with one_thread():
            roots = square_root(self._moments.sum(axis=0))
            roots = roots.reshape(*self._means.shape[1:], -1)
            projection = np.hstack(list(np.tensordot(self._pilot.loadings, roots, axes=1)))
        return self._project(features, projection)


@with_shared_docs
class PenalizedDesign(MetricDesign):
    """Pair on a least-squares index, with a penalty for what a small pilot leaves unsure.

    The squared distance is ``(d'b)² + d'Vd`` for a difference d in X, where b is the sum of
    the arms' slopes and V the sum of their covariances (Bai 2022, section 4). Each arm has its own
    intercept. A direction in which the pilot never varied counts as unknown, not as unimportant.

    Parameters
    ----------
    {shared_parameters}

    Attributes
    ----------
    coef_ : DataFrame of shape (n_encoded, n_arms)
        Each arm's least-squares slopes, in units of y for one unit of each encoded column. With
        several outcomes, the columns are by outcome and arm.
    {shared_attributes}

    Examples
    --------
    >>> import numpy as np
    >>> import mpdesign as mp
    >>> rng = np.random.default_rng(0)
    >>> pilot, main = rng.normal(size=(30, 3)), rng.normal(size=(100, 3))
    >>> treatment = np.arange(30) % 2
    >>> y = pilot[:, 0] + treatment + rng.normal(size=30)
    >>> strata, D = mp.PenalizedDesign().fit(pilot, y, treatment).assign(main, random_state=0)
    >>> len(set(strata)), int(D.sum())
    (50, 50)
    """

    _method = "penalized"

    def _slopes(self, arms: list[Arm]) -> tuple[np.ndarray, np.ndarray]:
        fits = [arm.least_squares(outcome_variance(arms)) for arm in arms]
        slopes, covariances, _ = zip(*fits, strict=True)
        return np.concatenate(slopes), block_diag(*covariances)


def _centred(values: np.ndarray) -> np.ndarray:
    # Measured from the first row, a constant becomes exactly zero and not its mean's rounding.
    shifted = values - values[0]
    return shifted - shifted.mean(axis=0)
