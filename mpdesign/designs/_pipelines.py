"""Assigning with a design that sits inside scikit-learn's wrappers."""

import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, is_regressor
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from .._utils._algebra import one_thread
from .._utils._messages import gather_notices, notify
from .._validation._labels import canonical_order, inverse_permutation
from .._validation._parameters import Label, Labels, Seed, Table
from .._validation._rows import find_rows
from .._validation._tables import as_frame, has_names, is_pandas
from ..assignment import Assignment
from ..assignment._provenance import plain
from ._base import Design
from ._strata import Forbidden, LabelColumns, Request


@gather_notices()
def assign(
    fitted: BaseEstimator,
    X: Table,
    *,
    groups: Label | Labels = None,
    clusters: Label | Labels = None,
    forbidden: Forbidden | None = None,
    random_state: Seed = None,
) -> Assignment:
    """Assign a sample with a fitted design, or with whatever holds one.

    Parameters
    ----------
    fitted : design, Experiment, Pipeline, search or FrozenEstimator
        A Pipeline must end in a design; X passes through its other steps first. A search assigns
        with its best estimator.
    X : table of shape (n_units, n_features)
        The covariates. A pandas index is the units' identity, and must be unique.
    groups : column name or labels of shape (n_units,), default=None
        Groups to match within: no stratum spans two. By default, a column named in ``fit``.
    clusters : column name or labels of shape (n_units,), default=None
        Clusters, which are matched on their means and size, and assigned whole. Likewise.
    forbidden : pairs of ids or networkx graph, default=None
        Units that must not share a stratum. With clusters, pairs of cluster labels.
    random_state : int, Generator or RandomState, default=None
        The seed. It overrides the design's own.

    Returns
    -------
    Assignment
        It unpacks as ``strata, treatment``.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn.preprocessing import StandardScaler
    >>> import mpdesign as mp
    >>> X = [[1.0], [8.0], [2.0], [9.0]]
    >>> pipe = make_pipeline(StandardScaler(), mp.BaselineDesign()).fit(X)
    >>> mp.assign(pipe, X, random_state=0).strata
    array([0, 1, 0, 1])
    """
    steps, searches, design = unwrap(fitted, "What assign is given")
    for search in searches:
        _check_search(search)
    if (experiment := find_experiment(fitted)) is not None:
        labels = {"groups": groups, "clusters": clusters}
        return experiment.assign(X, **labels, forbidden=forbidden, random_state=random_state)
    check_is_fitted(design)
    frame = as_frame(X)
    request = Request.of(X, frame, groups, clusters, forbidden, design._named)
    if not steps:
        return design._assign(frame, request, random_state)

    prepared, label_columns = preprocess(steps, frame, request.label_columns)
    traced = replace(request, label_columns=label_columns)
    assignment = design._assign(prepared, traced, random_state)
    columns = plain([name for name in frame if name not in request.label_columns])
    provenance = replace(
        assignment.provenance,
        preprocessing=plain(steps),
        unrecorded=[*assignment.provenance.unrecorded, "preprocessing"],
        columns=columns,
        balanced=columns if assignment.provenance.balanced else None,
        **{role: plain(name) for name, role in request.label_columns.items()},
    )
    return replace(assignment, provenance=provenance)


def unwrap(model: Any, name: str) -> tuple[list[Any], list[Any], Design]:
    """Return the preprocessing steps and the searches around a design, and the design itself."""
    steps, searches = [], []
    while not isinstance(model, Design):
        if isinstance(model, Pipeline):
            steps += [step for _, step in model.steps[:-1] if step not in (None, "passthrough")]
            model = model[-1]
        elif isinstance(model, FrozenEstimator):
            model = model.estimator
        elif _is_experiment(model):
            if steps:
                raise TypeError(
                    "An Experiment is no step of a Pipeline, since its analysis reads X too. Put "
                    "the steps inside it, as in Experiment(make_pipeline(step, design))."
                )
            model = model._design_in_use()
        elif hasattr(model, "refit"):
            searches.append(model)
            model = getattr(model, "best_estimator_", model.estimator)
        else:
            got = f"the class {model.__name__}" if isinstance(model, type) else type(model).__name__
            raise TypeError(
                f"{name} must be a design such as MahalanobisDesign(), or a Pipeline, search or "
                f"FrozenEstimator that ends in one; got {got}. To use a regressor, wrap it in "
                "IndexDesign."
            )
    return steps, searches, model


def find_experiment(model: Any) -> Any:
    """Return the Experiment that this is, or that it holds frozen or in a search; or else None."""
    while isinstance(model, FrozenEstimator) or hasattr(model, "refit"):
        model = getattr(model, "best_estimator_", model.estimator)
    return model if _is_experiment(model) else None


def _is_experiment(model: Any) -> bool:
    # Its class stands above this package, since it also analyses.
    return hasattr(type(model), "_design_in_use")


def needs_pilot(design: Any) -> bool:
    """Tell whether fitting a design, or what holds one, takes outcomes."""
    if isinstance(design, FrozenEstimator) or not hasattr(design, "__sklearn_tags__"):
        return False
    if isinstance(design, Pipeline):
        return any(needs_pilot(step) for _, step in design.steps)
    # SelectKBest's tags say that it needs no y, but all of scikit-learn's own scores do.
    score = getattr(design, "score_func", None)
    score = getattr(score, "func", score)  # within a partial
    if str(getattr(score, "__module__", "")).startswith("sklearn"):
        return True
    return hasattr(design, "refit") or is_regressor(design) or get_tags(design).target_tags.required


def _check_search(search: Any) -> None:
    check_is_fitted(search)
    if not hasattr(search, "best_estimator_"):
        raise ValueError("The search kept no best design to assign with. Run it with refit=True.")
    if np.isnan(getattr(search, "best_score_", 0.0)):
        raise ValueError(
            "The search's best score is NaN, so its choice of design is arbitrary. Fit it with "
            "y=pilot_outcomes(y, treatment) and cv=PilotKFold(), with at least two units in each "
            "fold; error_score='raise' shows what failed."
        )


def preprocess(
    steps: list[Any], frame: pd.DataFrame, label_columns: LabelColumns
) -> tuple[pd.DataFrame, dict]:
    """Run the steps on the rows in canonical order, and find the label columns in the result."""
    names = getattr(steps[0], "feature_names_in_", None)
    if names is not None:
        # Otherwise the step itself knows best whether it needs the columns that are lacking.
        if all(name in frame for name in names):
            frame = frame[list(names)]
    elif frame.shape[1] > getattr(steps[0], "n_features_in_", frame.shape[1]):
        frame = frame.drop(columns=list(label_columns))
    order = canonical_order(frame.index)
    table: Any = frame.iloc[order] if has_names(frame.columns) else frame.to_numpy()[order]
    with one_thread():
        for step in steps:
            table = _transform_in_order(step, table)
    prepared = as_frame(table, "The preprocessed X")
    prepared = prepared.iloc[inverse_permutation(order)].set_axis(frame.index)
    return prepared, _trace(steps, frame.columns, prepared.columns, label_columns)


def _transform_in_order(step: Any, table: Any) -> Any:
    """Run one step, and put the rows back in their order if the result says whose they are."""
    result = step.transform(table)
    n_rows = np.shape(table)[0]
    if np.shape(result)[0] != n_rows:
        raise ValueError("A step of the Pipeline changed the number of rows. Each unit needs one.")
    if is_pandas(result) and not result.index.equals(pd.RangeIndex(n_rows)):
        ids = table.index if is_pandas(table) else pd.RangeIndex(n_rows)
        # groupby.apply puts its keys in front of the ids.
        keys = list(range(result.index.nlevels - ids.nlevels))
        for index in result.index, result.index.droplevel(keys):
            with suppress(ValueError):
                rows = find_rows(index, ids, ("the step's result", "X"))
                return result if rows is None else result.iloc[rows]
    is_users = isinstance(step, FunctionTransformer) or not step.__module__.startswith("sklearn")
    if is_users and _ignores_row_order(step, table):
        notify(
            f"The Pipeline's {type(step).__name__} returns no ids, and its rows do not follow the "
            "order of those that it is given, so units may be matched on other units' values. "
            "Have it return a DataFrame that keeps X's index.",
            kind="rows_without_ids",
        )
    return result


def _ignores_row_order(step: Any, table: Any) -> bool:
    """Try a step on a few rows, forwards and backwards: its rows should turn round too."""
    with suppress(Exception), warnings.catch_warnings():  # it need not suit a part of the table
        warnings.simplefilter("ignore")
        few = (table.iloc if is_pandas(table) else table)[:32]
        there, back = (
            as_frame(step.transform(rows.copy())).apply(pd.to_numeric, errors="coerce").fillna(0)
            for rows in (few, few[::-1])
        )
        # A step that draws at random returns other values, and not the same in another order.
        is_same = np.allclose(np.sort(there, axis=0), np.sort(back, axis=0))
        return is_same and not np.allclose(there, back[::-1])
    return False


def _trace(
    steps: list[Any], before: pd.Index, after: pd.Index, label_columns: LabelColumns
) -> dict:
    """Find the label columns that came through the steps under their own names."""
    names = after
    if label_columns and not has_names(after):
        names = before
        try:
            for step in steps:
                names = step.get_feature_names_out(names if has_names(before) else None)
        except AttributeError:  # a step that cannot name its output hides where they went
            return {}
    # A ColumnTransformer puts its step's name and two underscores before each column's.
    return {
        column: role
        for column, name in zip(after, names, strict=True)
        for label, role in label_columns.items()
        if str(name) == str(label) or str(name).endswith(f"__{label}")
    }
