"""Reading a trial's design: from plain columns, or an Assignment and its rows or its members."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._utils._algebra import means_by
from ..._utils._messages import Either, Message, Option, count, first_few, notify, refusal
from ..._validation._labels import (
    Coded,
    control_first,
    inverse_permutation,
    label_text,
    natural_codes,
)
from ..._validation._parameters import bad_argument, check_choice
from ..._validation._rows import (
    notify_repeated_ids,
    one_of_each,
    per_cluster,
    stratum_groups,
    within_groups,
)
from ..._validation._tables import align, as_labels, has_ids
from ...assignment import Assignment, Sample
from ...files._ids import locate
from ._covariate_table import Covariates
from ._incomplete import mend_strata
from ._neighbours import kinds
from ._units import Units

_DESIGN = ("strata", "groups", "clusters")


class Inputs(NamedTuple):
    """A call's arguments as tables in one order of rows, and those rows' ids if they have any."""

    tables: dict[str, pd.DataFrame]
    ids: pd.Index | None


# The units, the labels of their strata, and the arguments.
_Design = tuple[Units, np.ndarray, Inputs]


def read_design(
    data: dict[str, Any], D: Any, control: Any, incomplete_strata: str = "error", **given: Any
) -> tuple[Units, Inputs]:
    """Check the design, and match every argument's rows with it.

    `data` has the call's first argument by name, if any, and its order of rows is kept. `given` may
    have strata, groups, clusters and matched_on, and further columns to align.
    """
    check_choice("incomplete_strata", incomplete_strata, ("error", "lost", "drop"))
    borrowed = {"by": "subgroup", "sample_weight": "weight"}
    guessed = [word for name, word in borrowed.items() if given.get(name) is not None]
    if not isinstance(D, Assignment):
        units, stratum_labels, inputs = _read_columns(data | {"D": D} | given, control)
    elif given.get("clusters") is None:
        units, stratum_labels, inputs = _read_drawn(data, given, D, control)
    else:
        units, stratum_labels, inputs = _read_members(data, given, D, control, guessed)
    centres = None
    if (table := inputs.tables.get("matched_on")) is not None:
        matched_on = Covariates.read(given["matched_on"], table, "matched_on")
        points = matched_on.whitened().T[units.as_passed(np.arange(units.n_rows))]
        centres = means_by(units.per_row(units.strata), points)
    is_complete = units.counts.all(axis=1)
    guessed += [] if units.clusters is None else ["size"]
    units = mend_strata(units, stratum_labels, incomplete_strata, " and ".join(guessed))
    if centres is not None and units.n_dropped:
        centres = centres[is_complete]
    return units if centres is None else _order_by_nearness(units, centres), inputs


def _read_columns(passed: dict[str, Any], control: Any) -> _Design:
    tables, ids = align(passed)
    design, D = _design_labels(tables, {}), as_labels(tables["D"], "D")
    groups, clusters = design.get("groups"), design.get("clusters")
    coded = natural_codes(D, declared=False)
    given = design.get("strata", (np.zeros(len(D), np.intp), np.array(["all"])))
    _check_argument_order(len(D), coded[1], given[1], control)
    arms, arm_labels = control_first(coded, control, "D")
    strata, labels = given if groups is None else within_groups(given, groups, arms, clusters)
    kind = tables["D"].dtypes.iloc[0]
    declared = kind.categories.tolist() if getattr(kind, "ordered", False) else []
    units = Units(arms, arm_labels, strata, stratum_groups(strata, groups), declared_arms=declared)
    if clusters is not None:
        arms = per_cluster(arms, clusters, Message(Either("treatment D", "treatment")))
        strata = per_cluster(strata, clusters, "stratum")
        units = replace(units, arms=arms, strata=strata, clusters=clusters[0])
    elif ids is not None:
        owner = next(name for name, value in passed.items() if has_ids(value))
        notify_repeated_ids(ids, owner, arms, strata)
    return units, labels, Inputs(tables, ids)


def _read_drawn(data: dict, given: dict, assignment: Assignment, control: Any) -> _Design:
    """Match the rows with the Assignment's own."""
    sample, rows = assignment.sample, np.arange(len(assignment.sample.ids))
    # Only the positions are aligned, under the name by which a message can call their ids.
    own = {"D.treatment": pd.Series(rows, sample.ids) if sample.has_ids else rows}
    tables, ids = align(data | own | given)
    rows = tables["D.treatment"].to_numpy()[:, 0]
    design = _design_labels(tables, _brought_by(assignment, rows))
    units = _as_drawn(assignment, control, design, sample.unit_of_row[rows])
    return units, design["strata"][1], Inputs(tables, ids)


def _brought_by(assignment: Assignment, rows: np.ndarray) -> dict[str, Coded]:
    """Code the Assignment's columns, at these of its rows."""
    units = assignment.sample.unit_of_row[rows]
    columns = {"treatment": pd.Index(assignment.arms).take(assignment.unit_arms[units])}
    columns["strata"] = pd.Index(assignment.unit_strata[units])
    for name in ("groups", "clusters"):
        if (labels := getattr(assignment, name)) is not None:
            columns[name] = pd.Series(labels.take(rows))
    return {name: natural_codes(labels) for name, labels in columns.items()}


def _as_drawn(
    assignment: Assignment, control: Any, design: dict[str, Coded], drawn_as: np.ndarray
) -> Units:
    """Return an Assignment's units. Like `design`, `drawn_as` has a value for each row."""
    control = assignment.control if control is None else control
    arms, arm_labels = control_first(design["treatment"], control, "D")
    strata, clusters = design["strata"][0], design.get("clusters")
    groups = stratum_groups(strata, design.get("groups"))
    if clusters is not None:
        arms, strata, drawn_as = (one_of_each(v, clusters[0]) for v in (arms, strata, drawn_as))
    directions, is_balanced = assignment.rule.directions, assignment.rule.brings_analysis
    return Units(
        arms,
        arm_labels,
        strata,
        groups,
        None if clusters is None else clusters[0],
        declared_arms=list(assignment.arms),
        is_ordered=True,
        assignment=assignment,
        drawn_as=drawn_as,
        directions=directions[drawn_as] if is_balanced and directions is not None else None,
        is_rerandomized=directions is not None and not is_balanced,
    )


def _read_members(
    data: dict, given: dict, assignment: Assignment, control: Any, guessed: list[str]
) -> _Design:
    """Match rows, such as the households of villages, by their clusters and not by their ids."""
    (tables, ids), sample = align(data | given), assignment.sample
    clusters, names = as_labels(tables["clusters"], "clusters"), sample.unit_labels
    codes, labels = pd.factorize(clusters.to_numpy())
    owners = locate(pd.Index(labels, tupleize_cols=False), names)[codes]  # -1 if not assigned
    if (owners < 0).any() and sample.clusters is not None:
        with suppress(ValueError):  # they may be the Assignment's own rows, with other labels
            return _read_drawn(data, given, assignment, control)
    _check_members(clusters, owners, sample)
    rows = np.arange(len(sample.ids))
    if stated := {name: tables[name] for name in tables.keys() & {"strata", "groups"}}:
        _design_labels(stated, _brought_by(assignment, sample.per_unit(rows)[owners]))
    if "groups" in stated and sample.groups is None:
        text = "{groups} changes nothing: members' strata keep their neighbours in the Assignment."
        notify(Message.fill(text), kind="unused_option")
    # As clusters, the units are in the order of their labels, whatever the order of the rows.
    design = _brought_by(assignment, rows)
    design["clusters"] = natural_codes(pd.Series(names.to_numpy()[sample.unit_of_row]))
    units = _as_drawn(assignment, control, design, sample.unit_of_row)
    is_blank = tables[next(iter(data), "clusters")].isna().all(axis=1).to_numpy()
    units = _with_members(units, owners, is_blank, " and ".join(guessed))
    return units, design["strata"][1], Inputs(tables, ids)


def _check_members(clusters: pd.Series, owners: np.ndarray, sample: Sample) -> None:
    """Refuse clusters that were not assigned, or that only happen to share the units' ids."""
    labels, otherwise = sample.unit_labels, " If individuals were assigned, leave it out."
    if len(strangers := clusters[owners < 0].unique()):
        raise refusal(
            Option("clusters"),
            f" has {count(len(strangers), 'label')} ({first_few(map(label_text, strangers))}) "
            f"that the assignment lacks; it has {first_few(map(label_text, labels), 3)}. Correct "
            "the labels, or leave those rows out. If they were assigned later, add that wave ",
            Either("with mp.join_waves.", "with --assignment."),
            otherwise if sample.clusters is None else "",
            kind="unassigned_ids",
        )
    if sample.clusters is None and 2 * (n_named := len(np.unique(owners))) <= len(labels):
        raise refusal(
            Option("clusters"),
            f" names only {n_named:,} of the {len(labels):,} ids that were assigned.{otherwise} "
            "If so many clusters were lost, give each one row, without an outcome.",
            kind="absent_ids",
        )


def _with_members(units: Units, owners: np.ndarray, is_blank: np.ndarray, guessed: str) -> Units:
    """Give an Assignment's units these rows, and each lost cluster as many as it would have had.

    `owners` holds each row's number in the Assignment. A cluster is lost if it has no row, or only
    one that `is_blank`, as a merge of tables leaves. `guessed` is what its rows borrow, in words.
    """
    assert units.assignment is not None
    sample, drawn_as, n_units = units.assignment.sample, np.asarray(units.drawn_as), len(units.arms)
    clusters = inverse_permutation(drawn_as)[owners]
    sizes = np.bincount(clusters, minlength=n_units)
    is_lost = (sizes == 0) | ((sizes == 1) & (np.bincount(clusters, is_blank, n_units) == 1))
    # Its size at the draw, grown as the others' have: by the rounds of a panel, say.
    drawn = np.bincount(sample.unit_of_row)[drawn_as]
    growth = sizes[~is_lost].sum() / max(drawn[~is_lost].sum(), 1)
    n_added = np.where(is_lost, np.maximum(np.rint(drawn * growth), 1) - sizes, 0).astype(np.intp)
    units = replace(units, clusters=clusters)
    if not len(lost := np.flatnonzero(n_added)):
        return units
    # A cluster with no row is modelled on one of its stratum, or else of the next.
    present = np.flatnonzero(sizes)[np.argsort(units.strata[sizes > 0], kind="stable")]
    nearest = present.take(np.searchsorted(units.strata[present], units.strata[lost]), mode="clip")
    rows = units.rows_of(np.where(sizes[lost], lost, nearest), n_added[lost])
    size = "the mean size of the others" if sample.clusters is None else "its size at the draw"
    notify(
        f"No member's data are given for {count(len(lost), 'assigned cluster')} "
        f"({first_few(map(label_text, sample.unit_labels[drawn_as[lost]]))}). Each counts as "
        f"lost, with {size}",
        f", and the {guessed} of a neighbour's members" if guessed and not sizes.all() else "",
        ". Where its members are known, give each a row without an outcome.",
        kind="lost_clusters",
    )
    return replace(
        units,
        clusters=np.append(clusters, np.repeat(lost, n_added[lost])),
        source=np.append(np.arange(len(owners)), rows),
        n_added=len(rows),
    )


def _design_labels(tables: dict[str, pd.DataFrame], design: dict[str, Coded]) -> dict[str, Coded]:
    """Add the labels that were passed to the `design` of any Assignment, with which they agree."""
    for name in (name for name in _DESIGN if name in tables):
        coded = natural_codes(as_labels(tables[name], name))
        if not np.array_equal(design.setdefault(name, coded)[0], coded[0]):
            raise ValueError(
                f"D is an Assignment, which brings its own {name}, and {name}= differs from them. "
                f"Leave {name}= out."
            )
    for name in ("groups", "matched_on"):
        if name in tables and "strata" not in design:
            remedy = "Pass the pairs or blocks in which treatment was drawn as {strata}."
            fault = " says which strata are neighbours, and there are no strata. "
            raise refusal(Option(name), fault, Message.fill(remedy))
    return design


def _check_argument_order(n_rows: int, arms: np.ndarray, strata: np.ndarray, control: Any) -> None:
    """Refuse a D with so many labels that it must be something else."""
    per_cell, order = n_rows / (len(arms) * len(strata)), " The order is (Y, D, strata)."
    if len(arms) > len(strata) > 1:
        like_arms = len(strata) == 2 or len(arms) > 2 * len(strata)
        like_pairs = len(strata) == 2 and per_cell < 2
        if like_pairs or (control is None and like_arms and (per_cell < 5 or len(arms) > 6)):
            fault = f"has {len(arms):,} labels and strata only {len(strata)}: they look swapped."
            remedy = Message.fill(" If there are that many arms, name one with {control}.")
            raise bad_argument("D", fault, Either(order), "" if like_pairs else remedy)
    if len(arms) > max(n_rows / 3, 10):
        fault = f"has {len(arms):,} different values in {n_rows:,} rows, but must hold each unit's"
        raise bad_argument("D", f"{fault} arm.", Either(f" Are the arguments swapped?{order}"))


def _order_by_nearness(units: Units, centres: np.ndarray) -> Units:
    """Renumber the strata so that each is beside the nearest of its group and size."""
    from ...matching._blocks import neighbour_order

    keys = kinds(np.bincount(units.strata), units.groups)
    order = np.lexsort([*centres.T, keys])
    runs = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
    order = np.concatenate([run[neighbour_order(centres[run])] for run in runs])
    strata = inverse_permutation(order)[units.strata]
    return replace(units, strata=strata, groups=units.groups[order], is_ordered=True)
