"""Designs by name, as the command line asks for them and as a record lets them be built again."""

from collections.abc import Collection
from fractions import Fraction
from typing import Any

import pandas as pd

from .. import designs
from ..assignment import Assignment
from ..assignment._provenance import BY_COLUMN, plain
from ..designs._base import Design
from ._sources import Source, column_key

# A record can only name one of these; it never holds code.
DESIGNS = {
    "mahalanobis": designs.MahalanobisDesign,
    "baseline": designs.BaselineDesign,
    "euclidean": designs.EuclideanDesign,
    "stratified": designs.StratifiedDesign,
    "bayesian": designs.BayesianDesign,
    "penalized": designs.PenalizedDesign,
    "index": designs.IndexDesign,
}
UNRECORDED = {
    "class": "the design was a class of your own, and a record holds no code",
    "preprocessing": "the covariates passed through a Pipeline, and a record holds no code",
    "on": "the design sorted on a function of your own, and a record holds no code",
    "regressor": "the index came from a regressor of your own, and a record holds no code",
}


def regressors() -> dict[str, Any]:
    """Return the regressors that have a name, unfitted."""
    from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor

    return {
        "linear": None,
        "forest": RandomForestRegressor(min_samples_leaf=5),
        "boosting": GradientBoostingRegressor(),
    }


def fit_and_assign(design: Any, X: pd.DataFrame, pilot: Source | None, **draw: Any) -> Assignment:
    """Fit a design, to the pilot if there is one, and assign X."""
    if pilot is None:
        return design.fit_assign(X, **draw)
    covariates = pilot.table[[name for name in X if name in pilot.table]]
    treatment = None if pilot.treatment is None else pilot.table[pilot.treatment]
    return design.fit(covariates, pilot.table[pilot.outcomes], treatment).assign(X, **draw)


class NoRecipeError(Exception):
    """A record does not hold all that shaped its strata."""


def rebuild(assignment: Assignment, columns: Collection[str]) -> Design:
    """Build the unfitted design of an assignment, for a table whose columns have these keys.

    For a subclass this is its base, which may or may not form the same strata.
    """
    provenance = assignment.provenance
    # The strata never depend on rerandomization, which is slow to set up.
    parameters = dict(provenance.parameters, rerandomize=None)
    lacking = [name for name in provenance.unrecorded if name != "class"]
    named = {plain(regressor): regressor for regressor in regressors().values()}
    if "regressor" in lacking and parameters["regressor"] in named:
        parameters["regressor"] = named[parameters["regressor"]]
        lacking.remove("regressor")
    if lacking or provenance.method is None:
        part = lacking[0] if lacking else "class"
        raise NoRecipeError(UNRECORDED.get(part, f"the record does not hold its {part} in full"))
    if parameters.get("on") is not None:
        parameters["on"] = column_key(provenance.columns[0])
    if parameters.get("columns") is not None:
        parameters["columns"] = [column_key(name) for name in provenance.columns]
    parameters |= {name: _only(parameters[name], columns) for name in {*BY_COLUMN} & {*parameters}}
    parameters["treated_fraction"] = _as_shares(parameters["treated_fraction"])
    if isinstance(parameters["arms"], dict):
        weights = _as_shares(parameters["arms"]).values()
        parameters["arms"] = dict(zip(assignment.arms, weights, strict=True))
    design = DESIGNS[provenance.method]()
    return design.set_params(**{k: v for k, v in parameters.items() if k in design.get_params()})


def _only(by_column: Any, columns: Collection[str]) -> Any:
    """Leave out the numbers of the columns that played no part, and were not checksummed."""
    if not isinstance(by_column, dict):
        return by_column
    return {name: _only(value, columns) for name, value in by_column.items() if name in columns}


def _as_shares(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_shares(share) for key, share in value.items()}
    return Fraction(value) if isinstance(value, str) else value
