"""The Bayesian version of the penalized design."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.special import softmax

from .._utils._algebra import square_root
from ._base import with_shared_docs
from ._fitted_columns import PerColumn, as_column, as_finite, per_column
from ._penalized import Arm, MetricDesign, outcome_variance

# The share of the slopes' prior variance that is each arm's own; all are equally likely.
_OWN_SHARES = (0.0, 0.01, 0.04, 0.16, 0.5, 1.0)
# The log of the ratio of explained to unexplained variance. Its prior makes R² uniform.
_LOG_SIGNAL = np.arange(-8.0, 20.0, 0.25)
_LOG_PRIOR = _LOG_SIGNAL - 2 * np.logaddexp(0, _LOG_SIGNAL)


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
        covariance = outcome_variance(arms) * np.eye(len(mean))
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
    unknown = outcome_variance(arms)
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
