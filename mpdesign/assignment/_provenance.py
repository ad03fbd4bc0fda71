"""What a design did, as plain data that a record can hold."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from fractions import Fraction
from inspect import isfunction
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from .._validation._labels import label_text

_WithoutPilot = Literal["mahalanobis", "baseline", "euclidean", "stratified"]
_WithPilot = Literal["index", "penalized", "bayesian"]
Method = Literal[_WithoutPilot, _WithPilot, "sequential"]
# The parameters that give a number for each column.
BY_COLUMN = ("weights", "prior_mean", "prior_cov")


@dataclass(frozen=True)
class PilotSize:
    """How many units, arms and outcomes a design learned from."""

    units: int
    arms: int
    outcomes: int


@dataclass(frozen=True)
class Provenance:
    """The design that formed an assignment's strata, with the parameters that it really used."""

    name: str  # the design's class, for people to read; no code compares it
    # Those that shape the strata and the draw, with columns given by name. `draw` is left out where
    # it is "independent", so that version 0.1 can build the design again.
    parameters: dict[str, Any]
    columns: list[Any]  # the covariates that were matched on
    balanced: list[Any] | None = None  # those that the draw balanced, if it balanced any
    groups: Any = None  # the column of X that held these labels
    clusters: Any = None  # the same
    forbidden: list[list[int]] = field(default_factory=list)  # pairs of units that were kept apart
    pilot: PilotSize | None = None
    preprocessing: list[str] | None = None  # the steps of a Pipeline that X passed through first
    tie_seed: int | None = None  # after a redraw, the seed with which the strata were formed
    method: Method | None = None  # the design that it is or inherits from, as --design names it
    # What the design's space was learned from: the table that was assigned (or nothing), a pilot,
    # or another table such as a sampling frame. None where version 0.1 did not say.
    fitted_on: Literal["sample", "pilot", "other"] | None = None
    has_frozen_model: bool = False  # whether the regressor was fitted beforehand, not to the pilot
    # What shaped the strata but is not held here in full: "class" for a subclass's own code,
    # "preprocessing", or the name of a parameter, such as "on" for a function or "regressor".
    # Where it is empty, `method` and `parameters` build the design again.
    unrecorded: list[str] = field(default_factory=list)

    @property
    def sorts_on_one_index(self) -> bool:
        """Whether each row's place is one number, so that neighbours in a sort are partners."""
        if self.method != "index" or self.pilot is None:
            return self.method == "baseline"
        arms = self.parameters["arms"] or (0, 1)
        if isinstance(arms, dict):
            arms = [arm for arm, weight in arms.items() if Fraction(weight)]
        return self.pilot.outcomes == 1 and len(arms) == 2

    @property
    def sorted_column(self) -> Any:
        """The column of X that was sorted on as it stands, or None."""
        return self.columns[0] if self.method == "baseline" and not self.unrecorded else None

    @property
    def imputes_gaps(self) -> bool:
        """Whether the design itself filled any gaps. Steps and regressors may do so their way."""
        by_others = {"preprocessing", "regressor"} & {*self.unrecorded}
        return self.method not in ("stratified", "euclidean") and not by_others

    def to_record(self) -> dict[str, Any]:
        optional = ("pilot", "preprocessing", "tie_seed")
        return {k: v for k, v in asdict(self).items() if v is not None or k not in optional}

    @classmethod
    def from_record(cls, design: dict[str, Any]) -> "Provenance":
        """Read a record's ``design``, passing over what a later release may have added."""
        if "method" not in design:
            design = design | _infer_traits(design)
        known = {each.name: design[each.name] for each in fields(cls) if each.name in design}
        if "pilot" in known:
            known["pilot"] = PilotSize(**known["pilot"])
        return cls(**known)


def describe_design(design: Any, seen: list[Any], matched: list[Any]) -> dict[str, Any]:
    """Return the fields that follow from a design, the columns that it saw and those it used."""
    from sklearn.frozen import FrozenEstimator

    ours = next(kind for kind in type(design).__mro__ if "_method" in vars(kind))
    parameters = {each.name: getattr(design, each.name) for each in fields(ours) if each.init}
    unrecorded = [name for name in ("on", "regressor") if _is_code(parameters.get(name))]
    subclasses = [kind for kind in type(design).__mro__ if kind not in ours.__mro__]
    methods = [name for kind in subclasses for name, v in vars(kind).items() if isfunction(v)]
    if any(hasattr(ours, name) and not name.startswith("__") for name in methods):  # an override
        parameters |= design.get_params(deep=False)
        unrecorded.append("class")
    parameters = {k: v for k, v in parameters.items() if k not in ("n_jobs", "random_state")}
    if parameters.get("draw") == "independent":
        del parameters["draw"]
    for name, value in parameters.items():
        if name in BY_COLUMN:
            parameters[name] = _by_name(value, seen)
        elif name in ("on", "columns") and value is not None and not _is_code(value):
            parameters[name] = matched if pd.api.types.is_list_like(value) else matched[0]
    return {
        "name": type(design).__name__,
        "method": design._method,
        "parameters": plain(dict(sorted(parameters.items()))),
        "columns": plain(matched),
        "has_frozen_model": isinstance(parameters.get("regressor"), FrozenEstimator),
        "unrecorded": unrecorded,
    }


def _is_code(parameter: Any) -> bool:
    return callable(parameter) or hasattr(parameter, "fit")


def _infer_traits(design: dict[str, Any]) -> dict[str, Any]:
    """Work out what version 0.1 left unsaid. It gave only the class, and parameters as passed."""
    parameters, columns = dict(design["parameters"]), design["columns"]
    method = {f"{each.title()}Design": each for each in get_args(Method)}.get(design["name"])
    unrecorded = []
    if method is None:
        unrecorded.append("class")
        # A subclass shows its descent by the parameter that only one design has.
        marks = {"on": "baseline", "columns": "stratified", "weights": "mahalanobis"}
        marks |= {"regressor": "index", "prior_cov": "bayesian"}
        method = next((marks[name] for name in marks if name in parameters), None)
    if parameters.get("regressor") is not None:
        unrecorded.append("regressor")
    if "preprocessing" in design:
        unrecorded.append("preprocessing")
    else:
        unrecorded += _name_positions(parameters, columns)
    learns_nothing = method in ("baseline", "stratified")
    return {
        "parameters": parameters,
        "method": method,
        "fitted_on": "pilot" if "pilot" in design else "sample" if learns_nothing else None,
        "has_frozen_model": str(parameters.get("regressor")).startswith("Frozen"),
        "unrecorded": unrecorded,
    }


def _name_positions(parameters: dict[str, Any], columns: list[Any]) -> list[str]:
    """Put names for positions in these parameters, and return those where that cannot be done."""
    unknown = []
    if isinstance(on := parameters.get("on"), int):
        parameters["on"] = columns[0]
    elif on is not None and [on] != columns:  # a function was recorded by its name
        unknown.append("on")
    if (keys := parameters.get("columns")) is not None:
        parameters["columns"] = columns if isinstance(keys, list) else columns[0]
    for name in BY_COLUMN:
        if isinstance(values := parameters.get(name), list):
            if name == "weights":  # a column of weight zero was not listed
                values = [weight for weight in values if weight]
            if len(values) == len(columns):
                parameters[name] = _by_name(values, columns)
            else:  # X also held labels, and the record does not say where
                unknown.append(name)
    return unknown


def _by_name(values: Any, columns: Any) -> Any:
    """Return a parameter with numbers for the columns as plain data, keyed by their names."""
    if isinstance(values, pd.DataFrame | pd.Series) or np.ndim(values) == 0:
        return plain(values)
    pairs = zip(columns, values, strict=True)
    return {label_text(column): _by_name(value, columns) for column, value in pairs}


def plain(value: Any) -> Any:
    """Return a value as JSON can hold it: itself where possible, and otherwise in words."""
    if isinstance(value, np.ndarray | np.generic | pd.Index):
        value = value.tolist()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Mapping | pd.Series | pd.DataFrame):
        return {label_text(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    return getattr(value, "__name__", None) or " ".join(str(value).split())
