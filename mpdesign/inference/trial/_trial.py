"""A trial's data, checked once and turned into clean arrays."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._utils._messages import Either, Message, count, first_few
from ..._validation._labels import natural_codes, notify_not_binary
from ..._validation._parameters import bad_argument
from ..._validation._rows import name_units, tally_units
from ..._validation._tables import as_labels, has_names, number_rows
from ...assignment import Assignment
from ...measures._measure import Mean, Measure
from ._covariate_table import Covariates
from ._design import Inputs, read_design
from ._units import Units
from ._who_counts import Rows


@dataclass(frozen=True)
class Trial:
    """A design and what was measured in it: on all its rows, or around one subgroup."""

    units: Units
    outcomes: np.ndarray  # (n_outcomes, n_rows), NaN where missing
    outcome_names: list
    columns: np.ndarray  # the measure's own, such as take-up: (n_outcomes, n_columns, n_rows)
    weights: np.ndarray | None  # sampling weights, 0 where a lost row has none
    covariates: Covariates | None
    by: np.ndarray | None  # each row's subgroup
    by_labels: list
    names: dict[str, list]  # each argument's columns, [] if they have no names
    variable_labels: dict
    subgroup: int | None = None
    ids: pd.Index | None = None  # as they were passed, whatever rows are taken
    baselines: tuple = ()  # the covariate that is each outcome's own, and no other's

    @property
    def stands_alone(self) -> bool:
        """Whether this is a subgroup that shares no stratum or cluster with another."""
        return self.subgroup is not None and bool(np.all(self.by == self.subgroup))

    def rows(self, outcome: int) -> Rows:
        """Return who counts for this outcome."""
        eligible, label = self.units.per_row(self.units.is_assigned), None
        if self.subgroup is not None:
            eligible, label = eligible & (self.by == self.subgroup), self.by_labels[self.subgroup]
        observed = eligible & ~np.isnan(self.outcomes[outcome])
        name, covariates = self.outcome_names[outcome], self.covariates
        if covariates is not None and self.baselines:
            covariates = covariates.without(set(self.baselines) - {self.baselines[outcome]})
        return Rows(self.units, eligible, observed, self.weights, covariates, name, label)

    def subgroups(self) -> Iterator[tuple["Trial", np.ndarray]]:
        """Yield the part that each subgroup needs, or else the whole, with its units' positions."""
        if self.by is None:
            yield self, np.arange(len(self.units.arms))
            return
        members = np.split(np.argsort(self.by, kind="stable"), np.cumsum(np.bincount(self.by))[:-1])
        for subgroup, rows in enumerate(members):
            if len(rows):  # they may have been left out with their strata
                kept = self.units.around(rows)
                units, taken = self.units.take(kept)
                if len(taken) > len(rows):
                    units = replace(units, n_outside=self.units.n_strata - units.n_strata)
                yield replace(self._take(units, taken), subgroup=subgroup), np.flatnonzero(kept)

    def _take(self, units: Units, rows: np.ndarray) -> "Trial":
        """Return the data of these rows, which belong to `units`."""
        arrays = {name: getattr(self, name) for name in ("outcomes", "columns", "weights", "by")}
        taken = {name: each.take(rows, -1) for name, each in arrays.items() if each is not None}
        covariates = None if self.covariates is None else self.covariates.take(rows)
        return replace(self, units=units, covariates=covariates, **taken)


def read_trial(
    Y: Any,
    D: Any,
    control: Any,
    *,
    encode: bool = True,
    incomplete_strata: str = "error",
    measure: Measure | None = None,
    **given: Any,
) -> Trial:
    """Check the arguments of an analysis.

    `given` may hold strata, groups, clusters, matched_on, covariates, take_up, by, sample_weight,
    denominator and baseline_outcomes. Without `encode`, covariates with text or gaps are only kept
    as passed.
    """
    if Y is None or D is None:
        raise TypeError("Both the outcome Y and the treatment D are needed.")
    if isinstance(Y, Assignment) or isinstance(given.get("strata"), Assignment):
        raise TypeError("An Assignment goes in the place of D, after the outcome: (Y, assignment).")
    before = given.get("baseline_outcomes")
    if isinstance(before, pd.DataFrame):  # several rounds may repeat one baseline
        given["baseline_outcomes"] = before.loc[:, ~before.columns.duplicated()]
    units, inputs = read_design({"Y": Y}, D, control, incomplete_strata, **given)
    tables, covariates = inputs.tables, None
    frame, own = (measure or Mean())._read(Y, tables["Y"], inputs.ids)
    outcomes, outcome_names = number_rows(frame, "Y", inputs.ids), _outcome_names(Y, frame.columns)
    columns = _read_columns(inputs, outcomes, outcome_names) if own is None else own
    weights = _read_weights(inputs, outcomes) if "sample_weight" in tables else None
    by, by_labels = _read_subgroups(tables["by"], units) if "by" in tables else (None, [])
    if "covariates" in tables:
        passed = given["covariates"]
        covariates = Covariates.read(passed, tables["covariates"], "covariates", encode)
    measured = outcomes, outcome_names, columns, weights, covariates, by, by_labels
    trial = Trial(units, *measured, *_names(tables), ids=inputs.ids)
    if before is not None:
        trial = _with_baselines(trial, before, tables["baseline_outcomes"], encode)
    if units.source is not None:
        trial = trial._take(units, units.source)
        trial.outcomes[:, units.added] = np.nan
    return trial


def _with_baselines(trial: Trial, given: Any, frame: pd.DataFrame, encode: bool) -> Trial:
    """Add each outcome's earlier value to the covariates."""
    name, outcomes = "baseline_outcomes", trial.outcome_names
    columns = list(given.columns if isinstance(given, pd.DataFrame) else frame.columns)
    if set(outcomes) <= set(columns):
        columns = outcomes
    elif len(columns) != len(outcomes) or any(
        column in outcomes and column != own for column, own in zip(columns, outcomes, strict=True)
    ):
        raise bad_argument(
            name,
            f"needs one column for each outcome ({first_few(outcomes)}), under the same name or ",
            f"in the same order; got {first_few(columns)}. Repeat a column that several share, ",
            Message.fill("and pass one that serves all in {covariates}."),
        )
    for column, y in zip(columns, trial.outcomes, strict=True):
        if np.array_equal(pd.to_numeric(frame[column], errors="coerce"), y, equal_nan=True):
            fault = f"holds the outcome itself in {column!r}. Take it from the baseline survey."
            raise bad_argument(name, fault)
    # A name that says what it is cannot clash with another covariate's.
    shared, words = trial.covariates, {column: f"{column} at baseline" for column in columns}
    own = Covariates.read(None, frame[list(words)].rename(columns=words), name, encode)
    return replace(
        trial,
        covariates=own if shared is None else shared.beside(own),
        baselines=tuple(words[column] for column in columns),
        names=trial.names | {name: columns if trial.names[name] else []},
    )


def _outcome_names(Y: Any, columns: pd.Index) -> list:
    is_named = has_names(columns) or isinstance(Y, pd.DataFrame)
    is_named = is_named or (isinstance(Y, pd.Series) and Y.name is not None)
    if is_named and list(columns) != [""]:
        return list(columns)
    return ["Y"] if len(columns) == 1 else [f"Y{column}" for column in columns]


def _names(tables: dict[str, pd.DataFrame]) -> tuple[dict[str, list], dict]:
    """Return each argument's column names, and the labels that those brought from a file."""
    names: dict[str, list] = {}
    labels: dict = {}
    for name, frame in tables.items():
        is_named = all(isinstance(column, str) and column for column in frame.columns)
        names[name] = list(frame.columns) if is_named else []
        labels = frame.attrs.get("variable_labels", {}) | labels
    return names, labels


def _read_columns(inputs: Inputs, outcomes: np.ndarray, outcome_names: list) -> np.ndarray:
    """Return the take-up or the denominator of each outcome."""
    tables, columns = inputs.tables, np.empty((1, 0, outcomes.shape[1]))
    if "take_up" in tables:
        note = " There is no method here for the separate effects of several treatments."
        columns = _read_numbers(tables["take_up"], "take_up", inputs.ids, outcomes, note)[:, None]
        notify_not_binary(columns, "take_up", "The complier effect is that of one unit more of it.")
    if (frame := tables.get("denominator")) is not None:
        if set(frame.columns) == set(outcome_names):
            frame = frame[outcome_names]
        columns = _read_numbers(frame, "denominator", inputs.ids, outcomes, each=True)[:, None]
    return np.broadcast_to(columns, (len(outcomes), *columns.shape[1:]))


def _read_weights(inputs: Inputs, outcomes: np.ndarray) -> np.ndarray:
    given = _read_numbers(inputs.tables["sample_weight"], "sample_weight", inputs.ids, outcomes)
    weights = np.nan_to_num(given[0])
    if len(negative := np.flatnonzero(weights < 0)):
        units = tally_units(negative, inputs.ids)
        fault = f"is negative for {units}. Weights must be zero or more: correct them."
        raise bad_argument("sample_weight", fault)
    if not weights.any():
        raise bad_argument("sample_weight", "is zero for every unit, so nobody counts.")
    return weights


def _read_subgroups(frame: pd.DataFrame, units: Units) -> tuple[np.ndarray, list]:
    by, labels = natural_codes(as_labels(frame, "by"))
    n_values, noun = len(by), "row"
    if units.clusters is not None and labels.dtype.kind == "f" and (labels % 1).any():
        # A village's distance to market has one value for each village, however many its rows.
        of_rows = by if units.source is None else by[units.source]
        if len(np.unique(units.clusters * len(labels) + of_rows)) == len(units.arms):
            n_values, noun = len(units.arms), "cluster"
    if len(labels) > max(n_values / 3, 10):
        fault = f"has {len(labels):,} different values in {count(n_values, noun)}, but must hold "
        need = "each unit's subgroup. Cut a measurement into a few bands first. For the effect's "
        slope = "put it in Y and use measure=mp.measures.Slope(on=...)."
        remedy = Either(slope, "use --measure slope:on=COLUMN.")
        raise bad_argument("by", fault, need, "change with it, ", remedy)
    return by, labels.tolist()


def _read_numbers(
    frame: pd.DataFrame,
    name: str,
    ids: pd.Index | None,
    outcomes: np.ndarray,
    note: str = "",
    *,
    each: bool = False,
) -> np.ndarray:
    """Read one column, or one for `each` outcome, that is known wherever the outcome is."""
    rows, observed = number_rows(frame, name, ids), ~np.isnan(outcomes)
    if len(rows) != 1 and not (each and len(rows) == len(observed)):
        need = "one column, or one for each outcome" if each else "one column"
        raise bad_argument(name, f"must be {need}; got {len(rows)}.{note}")
    if len(unknown := np.flatnonzero((np.isnan(rows) & observed).any(axis=0))):
        raise bad_argument(
            name,
            f"is missing for {count(len(unknown), 'unit')} with an outcome ",
            f"({name_units(unknown, ids)}). Fill it in",
            " (0 for those who could not take the treatment)" if name == "take_up" else "",
            Either(", or set their outcome to NaN", ", or set their outcome to missing"),
            " to count them as lost.",
        )
    return rows
