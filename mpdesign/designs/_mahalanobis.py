"""Matching on all covariates at once."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._utils._algebra import project, standardization, whitening
from .._utils._messages import count, notify
from .._validation._parameters import about, bad_argument
from ._base import CovariateDesign, with_designs, with_shared_docs
from ._fitted_columns import PerColumn, encoded_table, per_column
from ._strata import Unassigned

_MANY_COLUMNS = 8


@with_shared_docs
@dataclass(eq=False, repr=False)
class MahalanobisDesign(CovariateDesign):
    """Pair units so that the total squared Mahalanobis distance is least.

    It needs no pilot, and its distances do not depend on units of measurement or on constant,
    repeated or collinear columns (Bai 2022, section 4).

    Parameters
    ----------
    weights : mapping or sequence, default=None
        How much each column counts, by name or in X's order. A column left out of a mapping has
        weight 1. A weight multiplies the column's part of the squared distance, after the columns
        are made uncorrelated; 0 leaves it out of the matching.
    {shared_parameters}

    Attributes
    ----------
    mean_ : Series of shape (n_encoded,)
        The mean of each encoded column: a number, a level as in ``sex=f``, or a mark of gaps.
    whitening_ : DataFrame of shape (n_encoded, n_coordinates)
        ``transform`` is the encoded columns, less `mean_`, times this matrix.
    {shared_attributes}

    Examples
    --------
    >>> import pandas as pd
    >>> import mpdesign as mp
    >>> X = pd.DataFrame({"age": [21, 60, 23, 58, 40, 41], "sex": list("fmfmff")})
    >>> assignment = mp.MahalanobisDesign().fit_assign(X, random_state=2026)
    >>> sorted(X["age"].groupby(assignment.strata).apply(list))
    [[21, 23], [40, 41], [60, 58]]
    """

    _method = "mahalanobis"

    weights: PerColumn | None = None

    @property
    def mean_(self) -> pd.Series:
        """The mean of each encoded column."""
        return encoded_table(self._centre, self._encoder.encoded, self._columns)[0].rename("mean")

    @property
    def whitening_(self) -> pd.DataFrame:
        """The map from the encoded columns, less their means, to the coordinates."""
        return encoded_table(self._projection, self._encoder.encoded, self._columns)

    def _learn(self, frame: pd.DataFrame) -> None:
        self._weights = dict.fromkeys(self._names, 1.0)
        if self.weights is not None:
            self._weights = per_column(self.weights, self._columns, "weights", default=1.0)
            if min(self._weights.values()) < 0 or not any(self._weights.values()):
                need = f"must be zero or more, and not all zero; got {self.weights!r}."
                raise bad_argument("weights", need)
        matrix = self._fit_encoder(frame)
        self._centre, self._projection = whitening(matrix, self._encoded_weights())

    def _encoded_weights(self, *more: float) -> np.ndarray | None:
        if self.weights is None:
            return None
        return np.array([*(self._weights.get(name, 1) for name, _ in self._encoder.encoded), *more])

    def _covariates(self) -> list[Hashable]:
        return [name for name in super()._covariates() if self._weights[name] > 0]

    def _features(self, frame: pd.DataFrame) -> np.ndarray:
        self._encoder.check_covariates()
        return super()._features(frame)

    def _points(self, features: np.ndarray, units: Unassigned | None) -> np.ndarray:
        if units is None:
            return project(features, self._centre, self._projection)
        table = units.means_and_sizes(features)
        if units.sizes is None:
            points, n_fitted = project(table, self._centre, self._projection), len(self._table)
        else:
            # Clusters are compared by the spread among clusters, not among their members.
            points = project(table, *whitening(table, self._encoded_weights(1.0)))
            n_fitted = len(points)
        if self.weights is None:
            self._notify_dilution(table, n_fitted, points.shape[1])
        return points

    def _notify_dilution(self, table: np.ndarray, n_rows: int, n_directions: int) -> None:
        """Say so where whitening spreads the matching over too many directions."""
        if 3 < n_rows <= n_directions + 1:
            notify(
                about("X", f"has {count(n_directions, 'independent column')}"),
                f" for only {n_rows:,} rows to match, so all Mahalanobis distances are equal and "
                "the strata are arbitrary. Match on fewer covariates.",
                kind="arbitrary_strata",
            )
        # Pairs among n units in d directions leave about n ** (-2 / d) of each one's variance.
        is_loose = len(table) ** (-2 / n_directions) >= 1 / 4
        if not is_loose or self.draw == "balanced" or self.rerandomize:
            return
        numbers = [k for k, (_, level) in enumerate(self._encoder.encoded) if level == ""]
        n_columns, n_factors = _count_factors(table[:, numbers])
        if n_columns >= _MANY_COLUMNS and n_factors <= n_columns / 4:
            fault = f"has {n_columns:,} columns so correlated that they vary like {n_factors:.0f}. "
            advice = with_designs(
                "The Mahalanobis distance counts each one's noise as much as what they share, "
                "which costs the strata much of their gain. Use {draw:balanced}; or, if the "
                "columns are in one unit, as a panel's periods are, {euclidean} on them or "
                "{baseline} on their mean."
            )
            notify(about("X", fault, advice), kind="correlated_covariates")

    @property
    def _n_features_out(self) -> int:
        return self._projection.shape[1]


def _count_factors(matrix: np.ndarray) -> tuple[int, float]:
    """Count the distinct columns that vary, and the uncorrelated ones that would vary as they do.

    The second is the participation ratio of the eigenvalues of their correlation matrix.
    """
    centre, spread = standardization(matrix)
    standard = (matrix - centre)[:, spread > 0] / spread[spread > 0]
    squares = (standard.T @ standard / max(len(matrix) - 1, 1)) ** 2
    distinct = np.flatnonzero(~np.triu(squares > 1 - 1e-9, 1).any(axis=0))
    return len(distinct), len(distinct) ** 2 / (squares[np.ix_(distinct, distinct)].sum() or 1.0)
