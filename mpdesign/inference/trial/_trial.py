"""A trial's data, checked once and turned into clean arrays."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._utils._algebra import means_by
from ..._utils._messages import Either, Message, Option, count, first_few, notify
from ..._validation._arms import control_first, notify_not_binary, unpack_treatment
from ..._validation._covariates import encode_named
from ..._validation._labels import Coded, inverse_permutation, label_text, natural_codes
from ..._validation._nesting import count_arms, per_cluster, stratum_groups, within_groups
from ..._validation._parameters import about, check_choice
from ..._validation._regressors import regressor_input
from ..._validation._rows import name_units, notify_repeated_ids
from ..._validation._tables import align, as_labels, has_ids, has_names, number_rows
from ...assignment import Assignment
from ..adjustment._regression import whiten
from ..estimation._neighbours import kinds

_DESIGN = ("strata", "groups", "clusters")


@dataclass
class Trial:
    """A trial in which *units* were assigned, and *rows* were measured.

    Without clusters each row is a unit. With them, a unit is a cluster.
    """

    outcomes: np.ndarray  # (n_outcomes, n_rows), NaN where missing
    outcome_names: list
    clusters: np.ndarray | None  # each row's unit
    arms: np.ndarray  # each unit's arm, 0 for the control
    arm_labels: np.ndarray
    strata: np.ndarray  # each unit's stratum, in neighbour order
    groups: np.ndarray  # each stratum's group
    assignment: Assignment | None
    drawn_as: np.ndarray | None  # if the draw balanced covariates, each unit's number in it
    ids: pd.Index | None = None  # of the rows as they were passed
    take_up: np.ndarray | None = None  # (n_rows,)
    sample_weight: np.ndarray | None = None  # (n_rows,)
    denominator: np.ndarray | None = None  # (n_outcomes, n_rows), known where the outcome is
    by: np.ndarray | None = None  # each row's subgroup
    by_labels: np.ndarray | None = None
    frame: pd.DataFrame | None = None  # the covariates as they were passed
    covariates: np.ndarray | None = None  # (n_covariates, n_rows), encoded
    encoded: list = field(default_factory=list)  # the column and level in each of those
    names: dict[str, list] = field(default_factory=dict)  # each argument's columns, [] if unnamed
    variable_labels: dict = field(default_factory=dict)
    declared_arms: list = field(default_factory=list)  # the design's or the column's own order
    n_incomplete: int = 0  # strata that lacked an arm
    n_added: int = 0  # the last rows, which stand for the units that those strata lost
    n_dropped: int = 0  # rows that were left out with those strata

    @property
    def row_arms(self) -> np.ndarray:
        """Each row's arm."""
        return self.arms if self.clusters is None else self.arms[self.clusters]

    @property
    def listed_arms(self) -> tuple:
        """The arms' labels as a reader expects them: the control, then in any declared order."""
        control, *others = self.arm_labels.tolist()
        ranks = {label_text(label): rank for rank, label in enumerate(self.declared_arms)}
        return control, *sorted(others, key=lambda label: ranks.get(label_text(label), 0))

    @property
    def is_rerandomized(self) -> bool:
        """Whether the assignment was drawn among those that balance covariates."""
        return self.drawn_as is not None

    @property
    def covariate_names(self) -> list:
        """The user's column that each encoded covariate came from."""
        return [column for column, _ in self.encoded]

    def features(self, regressor: Any) -> pd.DataFrame | np.ndarray:
        """Return the covariates for a user's regressor. ``.take(rows, axis=0)`` picks rows."""
        matrix: Any = self.covariates
        return regressor_input(regressor, self.frame, lambda: (matrix.T, self.encoded))


def read_trial(
    Y: Any,
    D: Any,
    control: Any,
    keep_frame: bool = False,
    *,
    incomplete_strata: str = "error",
    subject: str = "Y",
    **given: Any,
) -> Trial:
    """Check the arguments of an analysis.

    `given` may hold strata, groups, clusters, matched_on, covariates, take_up, by, sample_weight
    and denominator. With `keep_frame`, covariates that would need encoding are only kept as passed.
    A caller that has no outcome, nor `incomplete_strata`, names its first argument in `subject`.
    """
    check_choice("incomplete_strata", incomplete_strata, ("error", "lost", "drop"))
    if Y is None or D is None:
        raise TypeError("Both the outcome Y and the treatment D are needed.")
    if isinstance(Y, Assignment) or isinstance(given.get("strata"), Assignment):
        raise TypeError("An Assignment goes in the place of D, after the outcome: (Y, assignment).")
    assignment = D if isinstance(D, Assignment) else None
    D, control = unpack_treatment(D, control)
    brought = {"D": D} if assignment is None else _brought_by(assignment)
    passed = {subject: Y, **brought, **given}
    inputs, ids = align(passed)
    inputs |= {"Y": inputs[subject], "D": inputs.get("D", inputs.get("D.treatment"))}
    trial, stratum_labels = _read_design(inputs, ids, control, assignment)
    trial.outcome_names = _outcome_names(Y, inputs["Y"].columns)
    if ids is not None and assignment is None and trial.clusters is None:
        owner = next(name for name, value in passed.items() if has_ids(value))
        notify_repeated_ids(ids, owner, trial.arms, trial.strata)
    _read_columns(trial, inputs)
    if "covariates" in inputs:
        trial.frame = inputs["covariates"]
        if not keep_frame or _is_clean(given["covariates"]):
            trial.covariates, trial.encoded = _encode(inputs, given, "covariates")
    centres = None
    if "matched_on" in inputs:
        strata = trial.strata if trial.clusters is None else trial.strata[trial.clusters]
        centres = means_by(strata, whiten(_encode(inputs, given, "matched_on")[0]).T)
    counts = count_arms(trial.strata, trial.arms)
    if not counts.all():
        trial = _mend_strata(
            trial, counts, stratum_labels, incomplete_strata if subject == "Y" else ""
        )
        if centres is not None and trial.n_dropped:
            centres = centres[counts.all(axis=1)]
    if centres is not None:
        order = _order_by_nearness(centres, kinds(np.bincount(trial.strata), trial.groups))
        trial.strata, trial.groups = inverse_permutation(order)[trial.strata], trial.groups[order]
    return trial


def _brought_by(assignment: Assignment) -> dict[str, Any]:
    columns = {f"D.{name}": getattr(assignment, name) for name in ("treatment", *_DESIGN)}
    if assignment.rule.directions is not None:
        columns["D.unit"] = assignment.sample.per_row(np.arange(len(assignment.unit_arms)), "unit")
    return columns


def _read_design(
    inputs: dict[str, pd.DataFrame],
    ids: pd.Index | None,
    control: Any,
    assignment: Assignment | None,
) -> tuple[Trial, np.ndarray]:
    """Return the trial's outcomes and design, and the labels of its strata."""
    outcomes = number_rows(inputs["Y"], "Y", ids)
    design = _design_labels(inputs)
    coded = natural_codes(as_labels(inputs["D"], "D"), declared=False)
    strata = design.get("strata", (np.zeros(outcomes.shape[1], np.intp), np.array(["all"])))
    clusters = design.get("clusters")
    if assignment is None:
        _check_argument_order(outcomes.shape[1], coded[1], strata[1], "strata" in design, control)
    arms, arm_labels = control_first(coded, control, "D")
    if assignment is None and "groups" in design:
        strata = within_groups(strata, design["groups"], arms, clusters)
    codes, groups = strata[0], stratum_groups(strata[0], design.get("groups"))
    drawn_as = inputs["D.unit"].to_numpy()[:, 0] if "D.unit" in inputs else None
    if clusters is not None:
        arms = per_cluster(arms, clusters, Message(Either("treatment D", "treatment")))
        codes = per_cluster(codes, clusters, "stratum")
        drawn_as = None if drawn_as is None else per_cluster(drawn_as, clusters, "assigned unit")
    units = None if clusters is None else clusters[0]
    trial = Trial(outcomes, [], units, arms, arm_labels, codes, groups, assignment, drawn_as, ids)
    if assignment is not None:
        trial.declared_arms = list(assignment.arms)
    elif getattr(kind := inputs["D"].dtypes.iloc[0], "ordered", False):
        trial.declared_arms = kind.categories.tolist()
    return trial, strata[1]


def _design_labels(inputs: dict[str, pd.DataFrame]) -> dict[str, Coded]:
    design: dict[str, Coded] = {}
    for name in _DESIGN:
        for key in (key for key in (f"D.{name}", name) if key in inputs):
            coded = natural_codes(as_labels(inputs[key], name))
            if not np.array_equal(design.setdefault(name, coded)[0], coded[0]):
                raise ValueError(
                    f"D is an Assignment, which brings its own {name}, and {name}= differs from "
                    f"them. Leave {name}= out."
                )
    for name in ("groups", "matched_on"):
        if name in inputs and "strata" not in design:
            raise ValueError(
                Message(
                    Option(name),
                    " says which strata are neighbours, and there are no strata. Pass the pairs ",
                    "or blocks in which treatment was drawn as ",
                    Option("strata"),
                    ".",
                )
            )
    return design


def _check_argument_order(
    n_rows: int, arms: np.ndarray, strata: np.ndarray, has_strata: bool, control: Any
) -> None:
    """Refuse a D with so many labels that it must be something else."""
    per_cell, order = n_rows / (len(arms) * len(strata)), " The order is (Y, D, strata)."
    if has_strata and len(arms) > len(strata) > 1:
        like_arms = len(strata) == 2 or len(arms) > 2 * len(strata)
        like_pairs = len(strata) == 2 and per_cell < 2
        if like_pairs or (control is None and like_arms and (per_cell < 5 or len(arms) > 6)):
            fault = f"has {len(arms):,} labels and strata only {len(strata)}: they look swapped."
            remedy = Message(" If there are that many arms, name one with ", Option("control"), ".")
            raise ValueError(about("D", fault, Either(order), "" if like_pairs else remedy))
    if len(arms) > max(n_rows / 3, 10):
        fault = f"has {len(arms):,} different values in {n_rows:,} rows, but must hold each unit's"
        raise ValueError(about("D", f"{fault} arm.", Either(f" Are the arguments swapped?{order}")))


def _outcome_names(Y: Any, columns: pd.Index) -> list:
    is_named = has_names(columns) or isinstance(Y, pd.DataFrame)
    is_named = is_named or (isinstance(Y, pd.Series) and Y.name is not None)
    if is_named and list(columns) != [""]:
        return list(columns)
    return ["Y"] if len(columns) == 1 else [f"Y{column}" for column in columns]


def _read_columns(trial: Trial, inputs: dict[str, pd.DataFrame]) -> None:
    """Add the columns that say what to estimate, and the names of all."""
    for name, frame in inputs.items():
        is_named = all(isinstance(column, str) and column for column in frame.columns)
        trial.names[name] = list(frame.columns) if is_named else []
        trial.variable_labels = frame.attrs.get("variable_labels", {}) | trial.variable_labels
    if "take_up" in inputs:
        note = " There is no method here for the separate effects of several treatments."
        trial.take_up = _read_numbers(trial, inputs["take_up"], "take_up", note)[0]
        consequence = "The complier effect is that of one unit more of it."
        notify_not_binary(trial.take_up, "take_up", consequence)
    if "sample_weight" in inputs:
        weights = np.nan_to_num(_read_numbers(trial, inputs["sample_weight"], "sample_weight")[0])
        if len(negative := np.flatnonzero(weights < 0)):
            units = f"{count(len(negative), 'unit')} ({name_units(negative, trial.ids)})"
            fault = f"is negative for {units}. Weights must be zero or more: correct them."
            raise ValueError(about("sample_weight", fault))
        if not weights.any():
            raise ValueError(about("sample_weight", "is zero for every unit, so nobody counts."))
        trial.sample_weight = weights
    if "denominator" in inputs:
        frame = inputs["denominator"]
        if set(frame.columns) == set(trial.outcome_names):
            frame = frame[trial.outcome_names]
        rows = _read_numbers(trial, frame, "denominator", each=True)
        trial.denominator = np.broadcast_to(rows, trial.outcomes.shape)
    if "by" in inputs:
        trial.by, trial.by_labels = natural_codes(as_labels(inputs["by"], "by"))
        if len(trial.by_labels) > max(len(trial.by) / 3, 10):
            fault = f"has {len(trial.by_labels):,} different values in {len(trial.by):,} rows, but "
            need = "must hold each unit's subgroup. Cut a measurement into a few bands first."
            raise ValueError(about("by", fault, need))


def _read_numbers(
    trial: Trial, frame: pd.DataFrame, name: str, note: str = "", *, each: bool = False
) -> np.ndarray:
    """Read one column, or one for `each` outcome, that is known wherever the outcome is."""
    rows, observed = number_rows(frame, name, trial.ids), ~np.isnan(trial.outcomes)
    if len(rows) != 1 and not (each and len(rows) == len(observed)):
        need = "one column, or one for each outcome" if each else "one column"
        raise ValueError(about(name, f"must be {need}; got {len(rows)}.{note}"))
    if len(unknown := np.flatnonzero((np.isnan(rows) & observed).any(axis=0))):
        raise ValueError(
            about(
                name,
                f"is missing for {count(len(unknown), 'unit')} with an outcome ",
                f"({name_units(unknown, trial.ids)}). Fill it in",
                " (0 for those who could not take the treatment)" if name == "take_up" else "",
                Either(", or set their outcome to NaN", ", or set their outcome to missing"),
                " to count them as lost.",
            )
        )
    return rows


def _is_clean(table: Any) -> bool:
    is_numbers = type(table) is np.ndarray and table.dtype.kind in "biuf"
    return bool(is_numbers and table.size and np.isfinite(table).all())


def _encode(inputs: dict[str, pd.DataFrame], given: dict, name: str) -> tuple[np.ndarray, list]:
    """Return a table's encoded columns as rows, and the column and level that each one holds."""
    frame = inputs[name]
    if _is_clean(given[name]):
        matrix, encoded = frame.to_numpy(), [(column, "") for column in frame.columns]
    else:
        matrix, encoded = encode_named(frame, name)
    return np.array(matrix.T, dtype=float, order="C"), encoded


def _mend_strata(trial: Trial, counts: np.ndarray, labels: np.ndarray, remedy: str) -> Trial:
    """Deal with the strata that lack an arm."""
    complete = counts.min(axis=1) > 0
    lacking = np.flatnonzero(~complete)
    which = f"{count(len(lacking), 'stratum', 'strata')} "
    fault = f"An arm is absent from {which}({first_few(map(label_text, labels[lacking]))})"
    if not complete.any():
        raise ValueError(
            Message(
                f"{fault}: no stratum has every arm. If they were assigned whole, name them in ",
                Option("clusters"),
                " instead. If the design puts only some arms in each, analyse two at a time.",
                kind="incomplete_strata",
            )
        )
    if not remedy:
        raise ValueError(f"{fault}. Leave their rows out, or merge each with a similar stratum.")
    if remedy == "error":
        arm = label_text(trial.arm_labels[counts.all(axis=0).argmin()])
        raise ValueError(
            Message(
                f"{fault}; every stratum needs every arm, {arm!r} among them. If the rows of lost ",
                "units were deleted, pass ",
                Option("incomplete_strata", "lost"),
                " to count them as attrition. ",
                Option("incomplete_strata", "drop"),
                " leaves those strata out, as fixed effects do. Or merge each with a similar one.",
                kind="incomplete_strata",
            )
        )
    noun = "unit" if trial.clusters is None else "cluster"
    if remedy == "drop":
        trial = _drop_strata(trial, complete)
        done = f"Those strata are left out, with their {count(int(counts[lacking].sum()), noun)}."
    else:
        trial = _add_lost_units(trial, counts)
        lost = count(len(trial.arms) - int(counts.sum()), f"lost {noun}")
        done = f"Those strata stay in, and the absent arms are taken for {lost}."
    notify(f"{fault}. {done}", kind="incomplete_strata")
    return replace(trial, n_incomplete=len(lacking))


def _drop_strata(trial: Trial, kept: np.ndarray) -> Trial:
    is_kept = kept[trial.strata]
    rows = np.flatnonzero(is_kept if trial.clusters is None else is_kept[trial.clusters])
    rest = _take(trial, rows, np.flatnonzero(is_kept))
    rest.strata, rest.groups = (np.cumsum(kept) - 1)[rest.strata], trial.groups[kept]
    if rest.clusters is not None:
        rest.clusters = (np.cumsum(is_kept) - 1)[rest.clusters]
    if rest.by is not None and rest.by_labels is not None:
        present, rest.by = np.unique(rest.by, return_inverse=True)
        rest.by_labels = rest.by_labels[present]
    return replace(rest, n_dropped=trial.outcomes.shape[1] - len(rows))


def _add_lost_units(trial: Trial, counts: np.ndarray) -> Trial:
    """Fill each absent arm with units that have no outcome, as many as the shares call for.

    The shares are those of the complete strata in the same group, or else of all complete strata.
    The stratum then has the size that it had, and its remaining units weigh as much as any other.
    """
    by_group = np.zeros((trial.groups.max() + 1, counts.shape[1]))
    np.add.at(by_group, trial.groups, counts * counts.all(axis=1, keepdims=True))
    shares = np.where(by_group > 0, by_group, by_group.sum(axis=0))[trial.groups]
    scale = counts.sum(axis=1, keepdims=True) / (shares * (counts > 0)).sum(axis=1, keepdims=True)
    lost = np.maximum(np.rint(shares * scale), 1).astype(np.intp) * (counts == 0)
    strata, arms = np.divmod(np.repeat(np.arange(lost.size), lost.ravel()), counts.shape[1])
    # A lost unit takes its subgroup, its weight and its size from one that it was matched with.
    n_rows, n_units = trial.outcomes.shape[1], len(trial.arms)
    models = np.unique(trial.strata, return_index=True)[1][strata]
    rows, sizes = models, np.ones(len(models), np.intp)
    if trial.clusters is not None:
        sizes = np.bincount(trial.clusters)
        members = np.split(np.argsort(trial.clusters, kind="stable"), np.cumsum(sizes))
        rows, sizes = np.concatenate([members[model] for model in models]), sizes[models]
    full = _take(trial, np.append(np.arange(n_rows), rows), np.append(np.arange(n_units), models))
    full.outcomes[:, n_rows:], full.arms[n_units:] = np.nan, arms
    if full.clusters is not None:
        full.clusters[n_rows:] = n_units + np.repeat(np.arange(len(arms)), sizes)
    return replace(full, n_added=len(rows))


def _take(trial: Trial, rows: np.ndarray, units: np.ndarray) -> Trial:
    """Return a copy with these rows and units, whose codes are still the old ones."""
    by_row = ("outcomes", "clusters", "take_up", "sample_weight", "denominator", "by", "covariates")
    picks = dict.fromkeys(by_row, rows) | dict.fromkeys(("arms", "strata", "drawn_as"), units)
    taken = {
        name: getattr(trial, name).take(pick, axis=-1)
        for name, pick in picks.items()
        if getattr(trial, name) is not None
    }
    return replace(trial, frame=None if trial.frame is None else trial.frame.iloc[rows], **taken)


def _order_by_nearness(centres: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Order the strata so that those with one key come together, each beside its neighbour."""
    from ...matching._blocks import neighbour_order

    order = np.lexsort([*centres.T, keys])
    runs = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
    return np.concatenate([run[neighbour_order(centres[run])] for run in runs])
