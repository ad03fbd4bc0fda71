"""Predictions of the outcome: by a user's learner, out of fold, or by logistic regression."""

from typing import Any

import numpy as np
import pandas as pd
from joblib import parallel_config
from scipy import special
from sklearn.base import is_classifier
from sklearn.compose import TransformedTargetRegressor
from sklearn.utils import get_tags

from ..._utils._messages import Either, Message, Option, held_notices, refusal
from ..._utils._progress import progress_bar
from ..._validation._regressors import seeded_clone
from ...measures._measure import NoEstimateError
from ..estimation._contrast import Contrast
from ..estimation._layout import Layout
from ..trial._covariate_table import Covariates
from ..trial._neighbours import couple, kinds
from ._learned import Mixture
from ._regression import orthonormalise

_N_FOLDS = 5
_TASK = "Learning the adjustment"
_COUNT_LOSSES = ("poisson", "gamma", "tweedie")


def predict_logistic(contrast: Contrast, outcome: np.ndarray, covariates: np.ndarray) -> np.ndarray:
    """Return each row's chance of an event under each arm, from a logit with common slopes."""
    rows, layout = contrast.analysed_rows(), contrast.layout
    events, weights = outcome[rows], contrast.row_weights[rows]
    if not np.isin(events, (0, 1)).all():
        fault = f" needs an outcome of 0 or 1, and {contrast.rows.outcome!r} has other values."
        remedy = Message.fill(" Use {adjustment:linear} for it.")
        raise refusal(Option("adjustment", "logistic"), fault, remedy)
    arms = np.equal.outer(contrast.arm_weights.arms, contrast.units.row_arms[rows])
    design = np.vstack([arms, orthonormalise(covariates[:, rows])[0]])
    coefficients = np.zeros(len(design))
    # The slight ridge ends Newton's steps where an arm or a level has no events.
    ridge = 1e-10 * weights.sum()
    for _ in range(50):
        chances = special.expit(coefficients @ design)
        gradient = design @ (weights * (events - chances)) - ridge * coefficients
        curvature = design * (weights * chances * (1 - chances)) @ design.T
        step = np.linalg.solve(curvature + ridge * np.eye(len(design)), gradient)
        coefficients += step / max(np.abs(step).max() / 5, 1)
        if np.abs(step).max() < 1e-8:
            break
    intercepts, slopes = np.split(coefficients, [layout.n_arms])
    predictions = np.zeros((layout.n_arms, covariates.shape[1]))
    predictions[:, rows] = special.expit(intercepts[:, None] + slopes @ design[layout.n_arms :])
    return predictions


def cross_fit(learner: Any, contrast: Contrast, targets: np.ndarray) -> np.ndarray:
    """Predict each row of `targets`, less its mean, by fits that never saw the unit's stratum."""
    units, layout = contrast.units, contrast.layout
    if isinstance(learner, str):
        learner, covariates = Mixture(), _as_numbers(contrast)
        features: Any = np.asarray(covariates.matrix).T.copy()
    else:
        assert contrast.rows.covariates is not None
        covariates = contrast.rows.covariates
        features = covariates.for_learner(learner)
    keys = _sorting_keys(covariates)
    rows = contrast.analysed_rows()
    place = np.empty(len(units.arms), dtype=np.intp)
    place[contrast.positions] = np.arange(layout.n_units)
    places = units.per_row(place)[rows]
    cells = layout.from_cells(np.arange(layout.counts.size).reshape(layout.counts.shape))
    # Folds and fits follow the values, so that the order of the rows changes nothing.
    outer = cells[places] if units.clusters is None else places
    order = np.lexsort([*targets[:, rows], *keys[:, rows], outer])
    rows, places = rows[order], places[order]
    if units.clusters is None:
        places = np.sort(places)
    folds, (arms, strata) = _folds(layout)[places], np.divmod(cells[places], layout.n_strata)
    if len(numbers := np.unique(folds)) < 2:
        text = "There are too few units to cross-fit a learner. Use {adjustment:linear}."
        raise NoEstimateError(Message.fill(text))

    predictions = np.zeros_like(targets)
    # A forest predicts in threads, which joblib refuses if the user prefers processes.
    with parallel_config(prefer=None), progress_bar(_TASK, len(numbers), delay=2) as progress:
        for fold in numbers:
            train, test, seen_arms = rows[folds != fold], rows[folds == fold], arms[folds != fold]
            seen, unseen = features.take(train, axis=0), features.take(test, axis=0)
            for target, prediction in zip(targets[:, train], predictions, strict=True):
                prediction[test] = _predict(learner, contrast, seen, target, seen_arms, unseen)
            progress.update()
    if isinstance(learner, Mixture) and layout.n_strata == 1:
        return predictions  # with a few clusters in each fold, centring would cost much
    # In a divided stratum, the level of the other folds would betray a fold's own outcomes.
    for stratum in np.flatnonzero(_is_divided(layout)):
        for fold in np.unique(folds[strata == stratum]):
            part = rows[(strata == stratum) & (folds == fold)]
            predictions[:, part] -= predictions[:, part].mean(axis=1, keepdims=True)
    return predictions


def _as_numbers(contrast: Contrast) -> Covariates:
    """Return what our own learner learns from: the covariates, or else what the draw balanced."""
    units, covariates = contrast.units, contrast.rows.covariates
    if covariates is None:
        assert units.directions is not None
        given = units.per_row(units.directions)
        return Covariates.read(given, pd.DataFrame(given), "covariates")
    if covariates.matrix is not None:
        return covariates
    # A gap is marked by a column of its own, from which the learner learns as from any other.
    with held_notices():
        return Covariates.read(covariates.frame, covariates.frame, "covariates")


def _predict(
    learner: Any, contrast: Contrast, X: Any, y: np.ndarray, arms: np.ndarray, unseen: Any
) -> np.ndarray:
    """Fit a copy of the learner, and return its centred predictions of other rows."""
    if not np.ptp(y):
        return np.zeros(len(unseen))
    fresh = seeded_clone(learner)
    try:
        if is_classifier(fresh):
            predicted = _expected_class(fresh, X, y, unseen) - y.mean()
        elif _needs_the_outcome_itself(fresh):
            predicted = np.ravel(fresh.fit(X, y).predict(unseen)) - y.mean()
        else:
            y = y - y[0]
            means = np.bincount(arms, y) / np.maximum(np.bincount(arms), 1)
            predicted = np.ravel(fresh.fit(X, y - means[arms]).predict(unseen))
        if not np.isfinite(predicted).all():
            raise ValueError("It predicted values that are not finite.")
    except ValueError as error:
        raise refusal(
            Either(f"adjustment={learner!r}", "The learner"),
            f" could not learn {contrast.rows.outcome!r}: {error}",
        ) from error
    return predicted


def _expected_class(classifier: Any, X: Any, y: np.ndarray, unseen: Any) -> np.ndarray:
    if not np.isin(y, (0, 1)).all():
        raise ValueError("A classifier needs values of 0 or 1. Pass a regressor.")
    classifier.fit(X, y.astype(int))
    if hasattr(classifier, "predict_proba"):
        return classifier.predict_proba(unseen)[:, 1]
    return np.ravel(classifier.predict(unseen))


def _needs_the_outcome_itself(learner: Any) -> bool:
    """Tell whether a regressor, or one inside it, models counts or transforms its target."""

    def needs(part: Any) -> bool:
        if isinstance(part, str):
            return any(loss in part.lower() for loss in _COUNT_LOSSES)
        if isinstance(part, TransformedTargetRegressor):
            return part.func is not None
        is_tagged = hasattr(part, "__sklearn_tags__") and not isinstance(part, type)
        return is_tagged and get_tags(part).target_tags.positive_only

    return any(map(needs, [learner, *learner.get_params().values()]))


def _is_divided(layout: Layout) -> np.ndarray:
    """Mark the strata that are too large for one fold, and can give each fold both arms."""
    fills_all = layout.counts.min(axis=0) >= _N_FOLDS
    return (fills_all & (layout.weights > 1 / _N_FOLDS + 1e-9)) | (layout.n_strata == 1)


def _folds(layout: Layout) -> np.ndarray:
    """Deal whole strata to the folds in turn, and the units of a large stratum one by one."""
    # Neighbours share a fold, or the difference between two folds' fits would count as noise.
    sets = couple(kinds(layout.sizes, layout.groups))
    if sets.max() + 1 < _N_FOLDS:
        sets[:] = -1
    whole = np.where(sets >= 0, sets, np.cumsum(sets < 0))
    divided = layout.from_strata(_is_divided(layout))
    return np.where(divided, np.arange(layout.n_units), layout.from_strata(whole)) % _N_FOLDS


def _sorting_keys(covariates: Covariates) -> np.ndarray:
    """Return keys that sort the rows by their covariates."""
    if covariates.matrix is None:
        return pd.util.hash_pandas_object(covariates.frame, index=False).to_numpy()[None]
    # The last key leads. Distance from the centre is the same in any units of measurement.
    distance = (covariates.whitened() ** 2).sum(axis=0).astype(np.float32)
    return np.vstack([covariates.matrix, distance])
