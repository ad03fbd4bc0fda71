"""The paper's penalized design and its Bayesian version, which differ in how they learn slopes."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.special import softmax

from .._utils._algebra import one_thread, principal_axes, project, square_root, standardization
from ..assignment._lottery import Shares
from ._base import with_shared_docs
from ._fitted_columns import PerColumn, as_column, as_finite, encoded_table, per_column
from ._pilot_design import PilotDesign
from ._strata import Unassigned

# The share of the slopes' prior variance that is each arm's own; all are equally likely.
_OWN_SHARES = (0.0, 0.01, 0.04, 0.16, 0.5, 1.0)
# The log of the ratio of explained to unexplained variance. Its prior makes R² uniform.
_LOG_SIGNAL = np.arange(-8.0, 20.0, 0.25)
_LOG_PRIOR = _LOG_SIGNAL - 2 * np.logaddexp(0, _LOG_SIGNAL)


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


def _outcome_variance(arms: list[Arm]) -> float:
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
        fits = [arm.least_squares(_outcome_variance(arms)) for arm in arms]
        slopes, covariances, _ = zip(*fits, strict=True)
        return np.concatenate(slopes), block_diag(*covariances)


@with_shared_docs
@dataclass(eq=False, repr=False)
class BayesianDesign(MetricDesign):
    """Pair units so that the posterior expected squared error is least.

    The squared distance is ``(d'b)² + d'Vd`` for a difference d in X, where b and V are the
    posterior mean and covariance of the index's slopes (Bai 2022, supplement on the penalized
    procedure). With little evidence it matches on all covariates; with much, on the index.

    Parameters
    ----------
    prior_mean : float, sequence or mapping, default=None
        The prior mean of each arm's slopes, in units of y for one unit of each column: by name or
        in X's order. The default, and that of a column left out of a mapping, is 0.
    prior_cov : float, sequence, mapping, matrix or DataFrame, default=None
        Their prior variances or covariance matrix; the arms are then independent. By default it
        is learned from the pilot, and the arms share their slopes as far as the pilot allows.
    {shared_parameters}

    Attributes
    ----------
    coef_ : DataFrame of shape (n_encoded, n_arms)
        Each arm's posterior mean slopes, in units of y for one unit of each encoded column. With
        several outcomes, the columns are by outcome and arm.
    {shared_attributes}

    Notes
    -----
    A prior is for one outcome, and for columns of numbers. The levels of text, the indicators of
    gaps and columns left out of `prior_cov` get a wide prior around zero.

    Examples
    --------
    >>> import numpy as np
    >>> import mpdesign as mp
    >>> rng = np.random.default_rng(0)
    >>> pilot, main = rng.normal(size=(12, 20)), rng.normal(size=(100, 20))
    >>> treatment = np.arange(12) % 2
    >>> y = pilot[:, 0] + treatment + rng.normal(size=12)
    >>> strata, D = mp.BayesianDesign().fit(pilot, y, treatment).assign(main, random_state=0)
    >>> len(set(strata)), int(D.sum())
    (50, 50)
    """

    _method = "bayesian"

    prior_mean: PerColumn | None = None
    prior_cov: PerColumn | Sequence[Sequence[float]] | pd.DataFrame | None = None

    def _slopes(self, arms: list[Arm]) -> tuple[np.ndarray, np.ndarray]:
        has_prior = self.prior_mean is not None or self.prior_cov is not None
        if has_prior and len(self._pilot.scales) > 1:
            raise ValueError(
                "prior_mean and prior_cov describe one outcome, but y has several. "
                "Pass one outcome, or leave the prior to be learned."
            )
        given = 0.0 if self.prior_mean is None else self.prior_mean
        by_column = per_column(given, self._columns, "prior_mean", default=0.0)
        numbers = {name: k for k, (name, level) in enumerate(self._encoder.encoded) if level == ""}
        mean = np.zeros(len(self._spread))
        for name, value in by_column.items():
            if name in numbers:
                mean[numbers[name]] = value * self._spread[numbers[name]]
            elif value and not np.isscalar(given) and name not in self._label_columns:
                raise ValueError(
                    f"prior_mean gives a slope for {name!r}, which holds text and so has none. "
                    "Give it 0, or turn the column into numbers."
                )
        if self.prior_cov is None:
            return _learned_prior(arms, mean)

        stated = self._read_covariance()
        names = [name for name in stated.columns if name in numbers]
        used = [numbers[name] for name in names]
        covariance = _outcome_variance(arms) * np.eye(len(mean))
        scale = np.outer(self._spread[used], self._spread[used])
        covariance[np.ix_(used, used)] = stated.loc[names, names].to_numpy() * scale
        return _given_prior(arms, mean, covariance)

    def _read_covariance(self) -> pd.DataFrame:
        """Return the prior covariance of the columns that it covers."""
        given: Any = self.prior_cov
        names = self._columns
        if isinstance(given, dict) and any(isinstance(row, dict) for row in given.values()):
            column = partial(as_column, columns=names)
            given = pd.DataFrame(given).rename(index=column, columns=column)
        if isinstance(given, pd.DataFrame):
            names = given.columns
            if set(given.index) != set(names) or not names.isin(self._columns).all():
                raise ValueError("prior_cov must have the same columns of X as rows and columns.")
            matrix = as_finite(given.loc[names], "prior_cov")
        elif np.ndim(given) == 2:
            matrix = as_finite(given, "prior_cov")
        else:
            variances = per_column(given, names, "prior_cov", default=0.0)
            names = pd.Index(list(given.keys())) if hasattr(given, "keys") else names
            matrix = np.diag([variances[name] for name in names])
        if matrix.shape != (len(names), len(names)):
            raise ValueError(
                f"prior_cov needs a row and a column for each of the {len(names)} columns of X; "
                f"its shape is {matrix.shape}."
            )
        spread = np.sqrt(np.abs(np.diag(matrix)))
        unit = np.where(spread > 0, spread, 1.0)
        scaled = matrix / np.outer(unit, unit)
        if not np.allclose(scaled, scaled.T) or np.linalg.eigvalsh(scaled).min(initial=0) < -1e-8:
            raise ValueError(
                "prior_cov must be a covariance matrix: symmetric, with no negative variance in "
                "any direction (positive semi-definite)."
            )
        return pd.DataFrame(matrix, index=names, columns=names)


def _given_prior(
    arms: list[Arm], mean: np.ndarray, covariance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Update one normal prior in each arm apart, as the paper's supplement does."""
    unknown = _outcome_variance(arms)
    # A square root also serves a singular prior. Scaling first keeps its small variances.
    spread = np.sqrt(np.diag(covariance))
    unit = np.where(spread > 0, spread, 1.0)
    root = spread[:, None] * square_root(covariance / np.outer(unit, unit))
    means, covariances = [], []
    for arm in arms:
        noise = max(arm.least_squares(unknown)[2], 1e-12 * unknown)
        design = arm.covariates @ root
        values, axes = np.linalg.eigh(design.T @ design)
        rotated = root @ axes
        posterior = (rotated * (noise / (noise + values.clip(0)))) @ rotated.T
        gradient = arm.covariates.T @ (arm.outcome - arm.covariates @ mean)
        means.append(mean + posterior @ gradient / noise)
        covariances.append(posterior)
    return np.concatenate(means), block_diag(*covariances)


def _learned_prior(arms: list[Arm], mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Average the posterior over priors, each weighted by how well it predicts the pilot.

    Each arm's slopes are a common part plus its own, both normal. How large they are, and how
    much is the arm's own, are integrated over a grid; the noise variance, in closed form. A single
    best prior would often put the slopes at exactly zero in a small pilot.
    """
    n_arms, n_columns = len(arms), len(mean)
    residuals = [arm.outcome - arm.covariates @ mean for arm in arms]
    gram = block_diag(*(arm.covariates.T @ arm.covariates for arm in arms))
    gradient = np.hstack([arm.covariates.T @ r for arm, r in zip(arms, residuals, strict=True)])
    total = sum(r @ r for r in residuals) or 1.0
    df = sum(map(len, residuals)) - n_arms
    ratios = np.exp(_LOG_SIGNAL)[:, None] / max(1.0, np.trace(gram) / df)

    evidence, means, moments = [], [], []
    for own in _OWN_SHARES if n_arms > 1 else (0.0,):
        common = np.full((n_arms, n_arms), 1 / n_arms)
        apart, together = np.sqrt(own), np.sqrt(own + n_arms * (1 - own))
        root = np.kron(apart * (np.eye(n_arms) - common) + together * common, np.eye(n_columns))
        values, axes = np.linalg.eigh(root @ gram @ root)
        basis, values = root @ axes, values.clip(0)
        # From here on, each row belongs to one ratio, and each column to one axis.
        variances = ratios / (1 + ratios * values)
        slopes = variances * (gradient @ basis)
        unexplained = np.maximum(total - slopes @ (gradient @ basis), 1e-12 * total)
        deviance = np.log1p(ratios * values).sum(axis=1) + df * np.log(unexplained)
        log_weights = _LOG_PRIOR - deviance / 2
        weights = softmax(log_weights)
        noise = unexplained / max(df - 2, 1)
        moment = (slopes.T * weights) @ slopes + np.diag((weights * noise) @ variances)
        evidence.append(np.logaddexp.reduce(log_weights))
        means.append(basis @ (weights @ slopes))
        moments.append(basis @ moment @ basis.T)
    weights = softmax(evidence)
    shift = weights @ np.array(means)
    covariance = np.tensordot(weights, np.array(moments), axes=1) - np.outer(shift, shift)
    return np.tile(mean, n_arms) + shift, covariance


def _centred(values: np.ndarray) -> np.ndarray:
    # Measured from the first row, a constant becomes exactly zero and not its mean's rounding.
    shifted = values - values[0]
    return shifted - shifted.mean(axis=0)
