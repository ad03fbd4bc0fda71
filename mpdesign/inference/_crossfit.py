"""Predictions of the outcome by a regressor that never saw the unit, nor its partners."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from ._contrast import Contrast
from ._layout import Layout
from ._neighbours import couple, kinds
from ._trial import Trial

_N_FOLDS = 5


def cross_fit(regressor: Any, contrast: Contrast, targets: np.ndarray) -> np.ndarray:
    """Predict each row of `targets`, less its arm's mean, from the covariates, out of fold."""
    trial, layout = contrast.trial, contrast.layout
    features, keys = _features(trial)
    rows = contrast.rows()
    place = np.empty(len(trial.arms), dtype=np.intp)
    place[contrast.units] = np.arange(layout.n_units)
    places = place[rows if trial.clusters is None else trial.clusters[rows]]
    cells = layout.from_cells(np.arange(layout.counts.size).reshape(2, -1))
    # Folds and fits follow the values, so that the order of the rows changes nothing.
    outer = cells[places] if trial.clusters is None else places
    order = np.lexsort([*targets[:, rows], *keys[:, rows], outer])
    rows, places = rows[order], places[order]
    if trial.clusters is None:
        places = np.sort(places)
    folds, treated = _folds(layout)[places], layout.treated[places]

    predictions = np.zeros_like(targets)
    for fold in np.unique(folds):
        train, test = rows[folds != fold], rows[folds == fold]
        arms = treated[folds != fold].astype(np.intp)
        if not len(train):
            raise ValueError(
                "There are too few units to cross-fit a regressor. Use adjustment='linear'."
            )
        for target, prediction in zip(targets[:, train], predictions, strict=True):
            target = target - target[0]
            means = np.bincount(arms, target) / np.maximum(np.bincount(arms), 1)
            fitted = _seeded(regressor).fit(features[train], target - means[arms])
            prediction[test] = np.ravel(fitted.predict(features[test]))
    if not np.isfinite(predictions).all():
        raise ValueError(f"adjustment={regressor!r} predicted values that are not finite.")
    return predictions


def _folds(layout: Layout) -> np.ndarray:
    """Deal whole strata to the folds in turn, and the units of a large stratum one by one."""
    # Neighbours share a fold, or the difference between two folds' fits would count as noise.
    sets = couple(kinds(layout.sizes, layout.groups))
    if sets.max() + 1 < _N_FOLDS:
        sets[:] = -1
    whole = np.where(sets >= 0, sets, np.cumsum(sets < 0))
    is_large = (layout.counts.min(axis=0) >= _N_FOLDS) | (layout.n_strata == 1)
    turns = np.where(
        layout.from_strata(is_large), np.arange(layout.n_units), layout.from_strata(whole)
    )
    return turns % _N_FOLDS


def picks_columns(regressor: Any) -> bool:
    """Tell whether this is a Pipeline, bare or in a search, which gets the caller's frame."""
    return hasattr(getattr(regressor, "estimator", regressor), "named_steps")


def _features(trial: Trial) -> tuple[Any, np.ndarray]:
    """Return the covariates, to be indexed by row, and keys that sort the rows by them."""
    if trial.covariates is not None:
        return trial.covariates.T, trial.covariates
    hashes = pd.util.hash_pandas_object(trial.frame, index=False)
    return trial.frame.iloc, hashes.to_numpy()[None]


def _seeded(regressor: Any) -> Any:
    fresh = clone(regressor)
    parameters = fresh.get_params()
    unset = [key for key in parameters if key.endswith("random_state") and parameters[key] is None]
    return fresh.set_params(**dict.fromkeys(unset, 0))
