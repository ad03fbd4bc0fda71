"""Reading a trial's design, from an Assignment or from plain columns."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._utils._algebra import means_by
from ..._utils._messages import Either, Message, Option, refusal
from ..._validation._labels import (
    Coded,
    control_first,
    inverse_permutation,
    natural_codes,
    unpack_treatment,
)
from ..._validation._parameters import bad_argument, check_choice
from ..._validation._rows import notify_repeated_ids, per_cluster, stratum_groups, within_groups
from ..._validation._tables import align, as_labels, has_ids
from ...assignment import Assignment
from ...assignment._waves import unit_labels
from ._covariate_table import Covariates
from ._incomplete import mend_strata
from ._members import check_members, find_clusters, with_members
from ._neighbours import kinds
from ._units import Units

_DESIGN = ("strata", "groups", "clusters")


class Inputs(NamedTuple):
    """A call's arguments as tables in one order of rows, and those rows' ids if they have any."""

    tables: dict[str, pd.DataFrame]
    ids: pd.Index | None


def read_design(
    data: dict[str, Any], D: Any, control: Any, incomplete_strata: str = "error", **given: Any
) -> tuple[Units, Inputs]:
    """Check the design, and match every argument's rows with it.

    `data` has the call's first argument by name, if any, and its order of rows is kept. `given` may
    have strata, groups, clusters and matched_on, and further columns to align.
    """
    check_choice("incomplete_strata", incomplete_strata, ("error", "lost", "drop"))
    assignment = D if isinstance(D, Assignment) else None
    D, control = unpack_treatment(D, control)
    borrowed = {"by": "subgroup", "sample_weight": "weight"}
    guessed = [word for name, word in borrowed.items() if given.get(name) is not None]
    if assignment is not None and given.get("clusters") is not None:
        units, stratum_labels, (tables, ids) = _read_members(
            data, given, assignment, control, " and ".join(guessed)
        )
    else:
        passed = data | ({"D": D} if assignment is None else _brought_by(assignment)) | given
        tables, ids = align(passed)
        units, stratum_labels = _read_units(tables, control, assignment)
    if ids is not None and assignment is None and units.clusters is None:
        owner = next(name for name, value in passed.items() if has_ids(value))
        notify_repeated_ids(ids, owner, units.arms, units.strata)
    centres = None
    if "matched_on" in tables:
        matched_on = Covariates.read(given["matched_on"], tables["matched_on"], "matched_on")
        points = matched_on.whitened().T[units.as_passed(np.arange(units.n_rows))]
        centres = means_by(units.per_row(units.strata), points)
    is_complete = units.counts.all(axis=1)
    guessed += [] if units.clusters is None else ["size"]
    units = mend_strata(units, stratum_labels, incomplete_strata, " and ".join(guessed))
    if centres is not None and units.n_dropped:
        centres = centres[is_complete]
    return units if centres is None else _order_by_nearness(units, centres), Inputs(tables, ids)


def _brought_by(assignment: Assignment) -> dict[str, Any]:
    columns = {f"D.{name}": getattr(assignment, name) for name in ("treatment", *_DESIGN)}
    numbers = np.arange(len(assignment.unit_arms))
    return columns | {"D.unit": assignment.sample.per_row(numbers, "unit")}


def _read_members(
    data: dict[str, Any], given: dict[str, Any], assignment: Assignment, control: Any, guessed: str
) -> tuple[Units, np.ndarray, Inputs]:
    """Match the rows with an Assignment by their clusters, and not by their ids."""
    (tables, ids), sample = align(data | given), assignment.sample
    clusters = as_labels(tables["clusters"], "clusters")
    owners = find_clusters(clusters, sample)
    if (owners < 0).any() and sample.clusters is not None:
        with suppress(ValueError):  # they may be the Assignment's own rows, with other labels
            tables, ids = align(data | _brought_by(assignment) | given)
            return *_read_units(tables, control, assignment), Inputs(tables, ids)
    check_members(clusters, owners, sample)
    # As clusters, the units are in the order of their labels, whatever the order of the rows.
    named = {"D.clusters": sample.per_row(unit_labels(sample).to_numpy(), "cluster")}
    own = align(_brought_by(assignment) | named)[0]
    if stated := {name: tables[name] for name in ("strata", "groups") if name in tables}:
        rows = sample.per_unit(np.arange(len(sample.ids)))[owners]
        _design_labels({name: table.iloc[rows] for name, table in own.items()} | stated)
    units, stratum_labels = _read_units(own, control, assignment)
    is_blank = tables[next(iter(data), "clusters")].isna().all(axis=1).to_numpy()
    return with_members(units, owners, is_blank, guessed), stratum_labels, Inputs(tables, ids)


def _read_units(
    tables: dict[str, pd.DataFrame], control: Any, assignment: Assignment | None
) -> tuple[Units, np.ndarray]:
    """Return the units, and the labels of their strata."""
    design, D = _design_labels(tables), tables["D" if assignment is None else "D.treatment"]
    coded = natural_codes(as_labels(D, "D"), declared=False)
    strata = design.get("strata", (np.zeros(len(D), np.intp), np.array(["all"])))
    clusters = design.get("clusters")
    if assignment is None:
        _check_argument_order(len(D), coded[1], strata[1], "strata" in design, control)
    arms, arm_labels = control_first(coded, control, "D")
    if assignment is None and "groups" in design:
        strata = within_groups(strata, design["groups"], arms, clusters)

    def per_unit(values: np.ndarray, what: str) -> np.ndarray:
        return values if clusters is None else per_cluster(values, clusters, what)

    units = Units(
        per_unit(arms, Message(Either("treatment D", "treatment"))),
        arm_labels,
        per_unit(strata[0], "stratum"),
        stratum_groups(strata[0], design.get("groups")),
        None if clusters is None else clusters[0],
    )
    if assignment is None:
        kind = D.dtypes.iloc[0]
        declared = kind.categories.tolist() if getattr(kind, "ordered", False) else []
        return replace(units, declared_arms=declared), strata[1]
    drawn_as = per_unit(tables["D.unit"].to_numpy()[:, 0], "assigned unit")
    return _as_drawn(units, assignment, drawn_as), strata[1]


def _as_drawn(units: Units, assignment: Assignment, drawn_as: np.ndarray) -> Units:
    """Add what an Assignment knows beyond its columns."""
    directions, is_balanced = assignment.rule.directions, assignment.rule.brings_analysis
    return replace(
        units,
        declared_arms=list(assignment.arms),
        is_ordered=True,
        assignment=assignment,
        drawn_as=drawn_as,
        directions=directions[drawn_as] if is_balanced and directions is not None else None,
        is_rerandomized=directions is not None and not is_balanced,
    )


def _design_labels(tables: dict[str, pd.DataFrame]) -> dict[str, Coded]:
    design: dict[str, Coded] = {}
    for name in _DESIGN:
        for key in (key for key in (f"D.{name}", name) if key in tables):
            coded = natural_codes(as_labels(tables[key], name))
            if not np.array_equal(design.setdefault(name, coded)[0], coded[0]):
                raise ValueError(
                    f"D is an Assignment, which brings its own {name}, and {name}= differs from "
                    f"them. Leave {name}= out."
                )
    for name in ("groups", "matched_on"):
        if name in tables and "strata" not in design:
            remedy = "Pass the pairs or blocks in which treatment was drawn as {strata}."
            fault = " says which strata are neighbours, and there are no strata. "
            raise refusal(Option(name), fault, Message.fill(remedy))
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
