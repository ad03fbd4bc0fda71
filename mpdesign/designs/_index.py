"""Sorting on an index that any regressor learns from a pilot."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from joblib import parallel_config
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from .._utils._algebra import distinct_rows, one_thread
from .._validation._regressors import knows_columns, regressor_input, seeded_clone
from .._validation._tables import has_names
from ..assignment._lottery import Shares
from ._base import with_shared_docs
from ._pilot_design import PilotDesign


@with_shared_docs
@dataclass(eq=False, repr=False)
class IndexDesign(PilotDesign):
    """Learn each unit's expected outcomes from a pilot, and pair units on their sum.

    Pairing on the true sum, the index g, has the least mean squared error of all stratifications
    (Bai 2022, first theorem). An estimate comes near it when the pilot is large. With a small
    pilot, prefer :class:`BayesianDesign`.

    Parameters
    ----------
    regressor : scikit-learn regressor, default=None
        It is cloned for each arm and outcome; the default is least squares. A ``Pipeline``, bare
        or in a search, gets X as it is; so does a ``FrozenEstimator``, and an ensemble with
        constraints by column. Any other regressor gets X encoded and imputed: in X's column
        order, unless it is known to treat all columns alike. Seeds left at None are set to 0.
    {shared_parameters}

    Attributes
    ----------
    regressors_ : list of estimators
        The fitted clones: one for each arm of the pilot, control first, for each outcome in turn.
    {shared_attributes}

    Examples
    --------
    >>> import mpdesign as mp
    >>> X, y, treatment = [[0], [1], [0], [1]], [1, 2, 3, 5], [0, 0, 1, 1]
    >>> design = mp.IndexDesign().fit(X, y, treatment)
    >>> design.transform([[0], [2]])
    array([[ 4.],
           [10.]])
    >>> design.assign([[0], [9], [1], [8]], random_state=0).strata
    array([0, 1, 0, 1])
    """

    _method = "index"
    # The encoded columns in the regressor's order. Version 0.1 fitted it on the encoder's.
    _input_order = None

    regressor: BaseEstimator | None = None

    def _learn(self, frame: pd.DataFrame) -> None:
        template = self._template()
        self._takes_frame = knows_columns(self.regressor)
        if self._takes_frame:  # it may ask for the label columns by name
            self._label_columns = {}
        inputs = frame if self._takes_frame else self._fit_encoder(frame, "the pilot's X")
        order = self._pilot_order(_row_keys(inputs))
        if not self._takes_frame:
            places = np.arange(inputs.shape[1])[None], self._encoder.encoded
            self._input_order = regressor_input(self.regressor, frame, lambda: places)[0]
        self.regressors_ = []
        with one_thread():
            for outcome in self._pilot.outcomes.T:
                observed = order[~np.isnan(outcome[order])]
                for arm in range(self._pilot.loadings.shape[1]):
                    rows = observed[self._pilot.arms[observed] == arm]
                    model = clone(template).fit(self._take(inputs, rows), outcome[rows])
                    self.regressors_.append(model)

    def _template(self) -> Any:
        if self.regressor is None:
            # Least squares would take a column on a far smaller scale than the others for zero.
            scaler = StandardScaler().set_output(transform="default")
            return make_pipeline(scaler, LinearRegression())
        usable = all(hasattr(self.regressor, name) for name in ("fit", "predict", "get_params"))
        if not usable or isinstance(self.regressor, type):
            raise TypeError(
                "regressor must be a scikit-learn regressor such as Ridge(), or None for least "
                f"squares; got {self.regressor!r}."
            )
        if isinstance(self.regressor, BaseEstimator) and is_classifier(self.regressor):
            raise TypeError(
                f"{self.regressor!r} is a classifier, but the index needs expected "
                "outcomes. Use a regressor, for outcomes of 0 and 1 too."
            )
        return seeded_clone(self.regressor)

    def _features(self, frame: pd.DataFrame, *, quiet: bool = False) -> Any:
        inputs = frame if self._takes_frame else super()._features(frame, quiet=quiet)
        rows, place = distinct_rows(_row_keys(inputs))
        distinct = self._take(inputs, rows)
        # Threads would add up a forest's trees in whatever order they finish.
        with one_thread(), parallel_config(backend="sequential", prefer=None):
            expected = [np.ravel(model.predict(distinct)) for model in self.regressors_]
        features = np.column_stack(expected).astype(float, copy=False)
        if not np.isfinite(features).all():
            raise ValueError(
                "The regressor predicts a missing or infinite outcome for some units. "
                "Check the pilot's outcomes, or use another regressor."
            )
        return features.take(place, axis=0)

    def _take(self, inputs: Any, rows: np.ndarray) -> Any:
        """Return these rows of the table, or of its encoded columns, as the regressor gets them."""
        if self._takes_frame:
            return inputs.iloc[rows] if has_names(inputs.columns) else inputs.iloc[rows].to_numpy()
        taken = inputs.take(rows, axis=0)
        return taken if self._input_order is None else taken.take(self._input_order, axis=1)

    def _predict(self, features: np.ndarray) -> np.ndarray:
        return features.reshape(len(features), len(self._pilot.scales), -1)

    def _combine(self, features: np.ndarray, shares: Shares) -> np.ndarray:
        # Contrasts that the pilot cannot tell apart share one index, which a sort pairs exactly.
        weights, repeats = np.unique(self._index_weights(shares), axis=0, return_counts=True)
        return self._weigh(features, weights * np.sqrt(repeats)[:, None])

    def _parts(self, features: np.ndarray) -> np.ndarray:
        return self._weigh(features, self._pilot.loadings)


def _row_keys(inputs: Any) -> np.ndarray:
    """Return numbers that are equal for equal rows, whatever the order of a frame's columns."""
    if isinstance(inputs, np.ndarray):
        return inputs
    by_name = inputs[sorted(inputs.columns, key=str)]
    return pd.util.hash_pandas_object(by_name, index=False).to_numpy()[:, None]
