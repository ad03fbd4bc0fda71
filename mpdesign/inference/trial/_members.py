"""Rows that are members of what was assigned, such as the households of villages."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._utils._messages import Either, Option, count, first_few, notify, refusal
from ..._validation._labels import label_text
from ...assignment import Sample
from ...assignment._waves import unit_labels
from ...files._ids import locate
from ._units import Units


def find_clusters(clusters: pd.Series, sample: Sample) -> np.ndarray:
    """Return each row's unit in the Assignment, or -1 if its cluster was not assigned."""
    codes, labels = pd.factorize(clusters.to_numpy())
    return locate(pd.Index(labels, tupleize_cols=False), unit_labels(sample))[codes]


def check_members(clusters: pd.Series, owners: np.ndarray, sample: Sample) -> None:
    """Refuse clusters that were not assigned, or that only happen to share the units' ids."""
    labels, otherwise = unit_labels(sample), " If individuals were assigned, leave it out."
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


def with_members(units: Units, owners: np.ndarray, is_blank: np.ndarray, guessed: str) -> Units:
    """Give an Assignment's units these rows, and each lost cluster as many as it would have had.

    `owners` holds each row's number in the Assignment. A cluster is lost if it has no row, or only
    one that `is_blank`, as a merge of tables leaves. `guessed` is what its rows borrow, in words.
    """
    assert units.assignment is not None
    sample, drawn_as, n_units = units.assignment.sample, np.asarray(units.drawn_as), len(units.arms)
    clusters = np.argsort(drawn_as)[owners]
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
        f"({first_few(map(label_text, unit_labels(sample)[drawn_as[lost]]))}). Each counts as "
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
