"""Designs that learn from a pilot what predicts the outcome."""

from collections.abc import Callable, Hashable
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._utils._algebra import one_thread
from .._utils._messages import count, gather_notices, notify
from .._utils._streams import Purpose, open_stream, permutation
from .._validation._parameters import Labels, Table
from .._validation._tables import align_labels, is_pandas
from ..assignment import Assignment, PilotSize
from ..assignment._lottery import Shares
from ._allocation import Allocation, mean_shares
from ._base import Design, with_designs
from ._pilot import Pilot, arm_positions, read_pilot
from ._strata import LabelColumns, Unassigned, distinct_shares, split_by


class PilotDesign(Design):
    """A design with a model of the outcome in each arm.

    A subclass supplies `_learn`; `_predict`, the expected outcomes; `_combine`, the points at given
    shares; and `_parts`, points that keep the arms apart and so serve any shares.
    """

    __metadata_request__fit = {"treatment": True, "groups": False, "clusters": True}
    __metadata_request__score = {"treatment": True}

    @property
    def fit_assign(self) -> NoReturn:
        """Not available: a design that needs a pilot is fitted to one table and assigns another."""
        raise AttributeError(
            f"{type(self).__name__} has no fit_assign, because it learns from a pilot. "
            "Call fit(X_pilot, y_pilot, treatment_pilot), and then assign(X)."
        )

    @gather_notices()
    def score(
        self,
        X: Table,
        y: Table,
        treatment: Labels | Assignment | None = None,
        sample_weight: Labels | None = None,
    ) -> float:
        """Return how much of the outcome's variance the index explains.

        This is the R² of y against half the index. Each unit is weighted by one over its arm's
        share in the pilot and one over its arm's share in the main study, so that the paper's
        index scores best. Several outcomes and contrasts are averaged.

        Parameters
        ----------
        X, y, treatment
            As in :meth:`fit`.
        sample_weight : array-like of shape (n_units,), default=None
            Further weights.

        Returns
        -------
        float
            Higher is better; 1 is the most.
        """
        frame = self._read_like_fit(X)
        outcomes, labels, control = read_pilot(y, treatment, frame.index, is_pandas(X))
        if outcomes.shape[1] != len(self._pilot.scales):
            raise ValueError(
                f"y has {count(outcomes.shape[1], 'outcome')}, but the design was fitted on "
                f"{len(self._pilot.scales)}. Pass the same outcomes."
            )
        weights = np.ones(len(frame))
        if sample_weight is not None:
            given = align_labels(sample_weight, frame.index, "sample_weight", by_id=is_pandas(X))
            weights = given.to_numpy(dtype=float)
        if labels is None:
            notify(
                "score was given no treatment, so it takes all units to be in one arm. To tune on "
                "a pilot, pass y=pilot_outcomes(y, treatment).",
                kind="pilot_without_treatment",
            )
            arms = np.zeros(len(frame), int)
        else:
            arms = arm_positions(labels, control, self._arms)
        shares = mean_shares(self._allocation().shares.values())
        expected = self._predict(self._features(frame, quiet=True))
        contrasts = contrast_weights(shares)
        scores = []
        for contrast, loading in zip(contrasts, contrasts @ self._pilot.loadings, strict=True):
            halves = expected @ (loading / contrast.sum())
            for outcome, half in zip((outcomes / self._pilot.scales).T, halves.T, strict=True):
                rows = ~np.isnan(outcome) & (contrast[arms] > 0)
                balance = contrast[arms[rows]] / np.bincount(arms[rows])[arms[rows]]
                weight = weights[rows] * balance
                scores.append(r2_score(outcome[rows], half[rows], sample_weight=weight))
        return float(np.mean(scores))

    def _read_for_fit(self, X: Table, y: Table | None, treatment: Any) -> pd.DataFrame:
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None. It "
                "learns from a pilot's outcomes; without any, use MahalanobisDesign."
            )
        self._arms = Allocation.of(self).arms
        frame = super()._read_for_fit(X, y, treatment)
        self._pilot = Pilot.of(*read_pilot(y, treatment, frame.index, is_pandas(X)), self._arms)
        return frame

    def _fit(self, frame: pd.DataFrame, label_columns: LabelColumns) -> None:
        super()._fit(frame, label_columns)
        if not self._takes_frame:
            self._encoder.notify_gaps("The pilot's X")

    def _allocation(self) -> Allocation:
        allocation = Allocation.of(self)
        if allocation.arms != self._arms:
            raise ValueError("arms has changed since the design was fitted. Fit it again.")
        return allocation

    def _covariates(self) -> list[Hashable]:
        """Keep the groups in the model, lest their differences be credited to other columns."""
        return [name for name in self._names if self._label_columns.get(name) != "clusters"]

    def _select(self, frame: pd.DataFrame) -> pd.DataFrame:
        groups = [name for name, role in self._label_columns.items() if role == "groups"]
        used = super()._select(frame)
        return used.astype(dict.fromkeys(groups, "category")) if groups else used

    def _features(self, frame: pd.DataFrame, *, quiet: bool = False) -> np.ndarray:
        """Encode a table. While quiet, a column like an id may yet prove to hold labels."""
        if not quiet:
            self._encoder.check_covariates(self._label_columns, "the pilot's X")
        return self._encoder.transform(self._select(frame), self._label_columns, quiet=quiet)

    def _points(self, features: np.ndarray, units: Unassigned | None) -> np.ndarray:
        shares = self._allocation().shares
        if units is None:
            is_single = None in shares and len(self._arms) == 2  # one contrast, at one share
            return self._combine(features, shares[None]) if is_single else self._parts(features)
        points = units.with_size(_at_own_shares(self._combine, features, units))
        if (points[-1] == points[0]).all() and (points == points[0]).all():
            advice = with_designs(
                "The pilot's model expects the same outcome of every unit, so the strata are "
                "formed at random and gain nothing. Use {bayesian} or {mahalanobis}, which then "
                "match on all covariates."
            )
            notify(advice, kind="arbitrary_strata")
        return points

    def _index(self, features: np.ndarray, units: Unassigned) -> np.ndarray:
        def at(means: np.ndarray, shares: Shares) -> np.ndarray:
            return self._weigh(means, self._index_weights(shares))

        return _at_own_shares(at, features, units)

    def _weigh(self, features: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Sum the arms' expected outcomes, under each row of weights."""
        # Plain products and sums treat every row alike, which BLAS does not promise.
        by_arm = np.moveaxis(self._predict(features), 2, 0)
        return np.hstack([sum(map(np.multiply, row, by_arm)) for row in weights])

    def _pilot_order(self, keys: np.ndarray) -> np.ndarray:
        """Order the pilot by its values alone, but not visibly: folds and bootstraps use order."""
        order = np.lexsort([*keys.T, *self._pilot.outcomes.T, self._pilot.arms])
        return order[permutation(len(order), open_stream(0, Purpose.PILOT))]

    def _index_weights(self, shares: Shares) -> np.ndarray:
        """Return the weight of each of the pilot's arms (column) in each contrast's index (row)."""
        with one_thread():
            return contrast_weights(shares) @ self._pilot.loadings

    @property
    def _n_features_out(self) -> int:
        check_is_fitted(self)
        return self._points(self._features(self._table.iloc[:1], quiet=True), None).shape[1]

    @property
    def _pilot_size(self) -> PilotSize:
        n_units, n_outcomes = self._pilot.outcomes.shape
        return PilotSize(n_units, self._pilot.loadings.shape[1], n_outcomes)

    def _predict(self, features: np.ndarray) -> np.ndarray:
        """Return the expected outcomes, of shape (n_units, n_outcomes, n_pilot_arms)."""
        raise NotImplementedError

    def _combine(self, features: np.ndarray, shares: Shares) -> np.ndarray:
        raise NotImplementedError

    def _parts(self, features: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.target_tags.multi_output = True
        return tags


def _at_own_shares(
    combine: Callable[[np.ndarray, Shares], np.ndarray], features: np.ndarray, units: Unassigned
) -> np.ndarray:
    """Combine each unit's features at its group's shares, padding narrower results with zeros."""
    means = units.means(features)
    distinct, family = distinct_shares(units.shares)
    if len(distinct) == 1:
        return combine(means, distinct[0])
    alike = split_by(family[units.groups])
    parts = [combine(means[members], each) for members, each in zip(alike, distinct, strict=True)]
    points = np.zeros((len(means), max(part.shape[1] for part in parts)))
    for members, part in zip(alike, parts, strict=True):
        points[members, : part.shape[1]] = part
    return points


def contrast_weights(shares: Shares) -> np.ndarray:
    """Return the weight of each arm (column) in the index of each contrast with the control (row).

    The weights are one over the shares (Bai 2022, remark on other treated fractions), scaled to
    sum to 2 on average, so that an even split gives the paper's g = m1 + m0.
    """
    treated = [arm for arm, share in enumerate(shares) if arm and share]
    scale = 2 * len(treated) / sum(1 / shares[0] + 1 / shares[arm] for arm in treated)
    weights = np.zeros((len(treated), len(shares)))
    for row, arm in enumerate(treated):
        weights[row, [0, arm]] = scale / shares[0], scale / shares[arm]
    return weights
