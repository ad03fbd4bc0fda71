"""The learner behind ``adjustment="learned"``: a mix of four models, with nothing to tune."""

import warnings
from functools import partial

import numpy as np
from scipy import optimize
from sklearn import config_context
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import lasso_path
from sklearn.tree import ExtraTreeRegressor

_N_FOLDS, _TREES_IN_FOLD = 4, 8
# No model sees more rows than this at once, so that time grows no faster than the rows.
_MOST_ROWS = 5000


class Mixture(RegressorMixin, BaseEstimator):
    """Ridge, additive splines, the lasso and extremely randomized trees, stacked.

    Each model also predicts every row without having seen it. Non-negative least squares on those
    predictions gives the models' weights, so one that learns nothing gets none.
    """

    def fit(self, X: np.ndarray, y: np.ndarray) -> "Mixture":
        """Fit the models and their weights."""
        rng = np.random.default_rng(0)
        order = rng.permutation(len(y))[: _N_FOLDS * _MOST_ROWS]
        X, y = X[order], y[order]
        self._columns = _Columns(X)
        self._mean, self._scale = y.mean(), y.std() or 1.0
        y, (linear, splines) = (y - self._mean) / self._scale, self._columns(X)
        folds = np.arange(len(y)) % _N_FOLDS
        # Checking the same parameters for every tree would take longer than growing it.
        with config_context(skip_parameter_validation=True), warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # a rough lasso does no harm
            self._trees, from_trees = _trees(linear, y, folds, rng)
            fits = [_ridge(linear, y), _lasso(linear, y, folds), _ridge(splines, y)]
        self._slopes, unseen = zip(*fits, strict=True)
        self._weights = optimize.nnls(np.transpose([*unseen, from_trees]), y, maxiter=100)[0]
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        """Return the weighted sum of the models' predictions."""
        linear, splines = self._columns(X)
        (ridge, lasso, bends), features = self._slopes, linear.astype(np.float32)
        trees = np.mean([tree.predict(features, check_input=False) for tree in self._trees], axis=0)
        found = [linear @ ridge, linear @ lasso, splines @ bends, trees]
        return self._mean + self._scale * (self._weights @ found)


class _Columns:
    """Standardised columns, and a basis of lines that bend at each column's quintiles."""

    def __init__(self, X: np.ndarray) -> None:
        self._low, self._high = X.min(axis=0), X.max(axis=0)
        self._centre, self._spread = X.mean(axis=0), X.std(axis=0)
        self._spread[self._low == self._high] = np.inf
        self._knots = [np.unique(each) for each in np.quantile(X, np.linspace(0, 1, 6), axis=0).T]
        self._ramp_means = self._ramps(X).mean(axis=0)

    def __call__(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # No model guesses far beyond the values that it has seen.
        reach = self._high - self._low
        linear = (np.clip(X, self._low - reach, self._high + reach) - self._centre) / self._spread
        return linear, self._ramps(X) - self._ramp_means

    def _ramps(self, X: np.ndarray) -> np.ndarray:
        pairs = zip(X.T, self._knots, strict=True)
        ramps = [(column[:, None] - knots[:-1]) / np.diff(knots) for column, knots in pairs]
        return np.clip(np.hstack([np.zeros((len(X), 1)), *ramps]), 0, 1)


def _ridge(X: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the slopes at the best penalty, and the leave-one-out predictions."""
    left, singular, right = np.linalg.svd(X, full_matrices=False)
    penalties = np.logspace(-4, 2, 13)[:, None] * (np.mean(singular**2) or 1)
    shrinkage, projected = singular**2 / (singular**2 + penalties), left.T @ y
    leverage = np.minimum(shrinkage @ (left**2).T + 1 / len(y), 1 - 1e-9)
    errors = (y - (shrinkage * projected) @ left.T) / (1 - leverage)
    best = (errors**2).sum(axis=1).argmin()
    return right.T @ (singular / (singular**2 + penalties[best]) * projected), y - errors[best]


def _lasso(X: np.ndarray, y: np.ndarray, folds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the folds' mean slopes at the best penalty, and the out-of-fold predictions."""
    penalties = (np.abs(y @ X).max() / len(y) or 1) * np.logspace(0, -1.2, 7)
    path = partial(lasso_path, alphas=penalties, tol=1e-2, check_input=False, precompute=False)
    unseen, paths = np.zeros((len(y), len(penalties))), []
    for held in (folds == fold for fold in range(_N_FOLDS)):
        paths.append(path(np.asfortranarray(X[~held]), y[~held])[1])
        unseen[held] = X[held] @ paths[-1]
    best = ((unseen - y[:, None]) ** 2).sum(axis=0).argmin()
    return np.mean(paths, axis=0)[:, best], unseen[:, best]


def _trees(
    X: np.ndarray, y: np.ndarray, folds: np.ndarray, rng: np.random.Generator
) -> tuple[list[ExtraTreeRegressor], np.ndarray]:
    """Return trees that each left one fold out, and their predictions of those folds."""
    X, trees, unseen = X.astype(np.float32), [], np.zeros(len(y))
    state = np.random.RandomState(0)
    for held in (folds == fold for fold in range(_N_FOLDS)):
        for _ in range(_TREES_IN_FOLD):
            rows = rng.permutation(np.flatnonzero(~held))[:_MOST_ROWS]
            tree = ExtraTreeRegressor(min_samples_leaf=2, max_features=1.0, random_state=state)
            trees.append(tree.fit(X[rows], y[rows], check_input=False))
            unseen[held] += tree.predict(X[held], check_input=False) / _TREES_IN_FOLD
    return trees, unseen
