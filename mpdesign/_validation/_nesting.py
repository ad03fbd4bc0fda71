"""How rows sit in clusters, and strata in groups."""

import numpy as np

from .._utils._messages import Message, Option, count, first_few, notify, refusal
from ._labels import Coded, label_text


def one_of_each(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Return the value of one row with each code: their common value, where they have one."""
    rows = np.zeros(int(codes.max()) + 1, dtype=np.intp)
    rows[codes] = np.arange(len(codes))
    return values.take(rows, axis=0)


def per_cluster(values: np.ndarray, clusters: Coded, what: str | Message) -> np.ndarray:
    """Return each cluster's value, refusing clusters whose rows differ."""
    codes, labels = clusters
    shared = one_of_each(values, codes)
    differs = (shared[codes] != values).reshape(len(values), -1).any(axis=1)
    if len(mixed := np.unique(codes[differs])):
        where = f"{count(len(mixed), 'cluster')} ({first_few(map(label_text, labels[mixed]))})"
        raise refusal(
            Message("The ", what, f" varies inside {where}. ", Option("clusters")),
            " names what was assigned whole. If its labels repeat from place to place, make ",
            "them unique; if individuals were assigned, leave it out.",
        )
    return shared


def within_groups(strata: Coded, groups: Coded, arms: np.ndarray, clusters: Coded | None) -> Coded:
    """Read stratum labels within their group, if they start again in each.

    A design shares a stratum between groups only where all of them but one are too small to hold
    every arm. So labels start again if most of those that several groups share hold every arm in
    two groups that are large enough.
    """
    (codes, labels), (group_codes, group_labels) = strata, groups
    shared = np.unique(codes[one_of_each(group_codes, codes)[codes] != group_codes])
    if not len(shared):
        return strata
    pieces, piece_codes = np.unique(group_codes * len(labels) + codes, return_inverse=True)
    group, label = np.divmod(pieces, len(labels))
    units = np.arange(len(codes))
    if clusters is not None:
        units = np.unique(clusters[0] * len(pieces) + piece_codes, return_index=True)[1]
    counts = count_arms(piece_codes[units], arms[units])
    by_label = count_arms(codes[units], arms[units])
    rarest = np.minimum(
        (np.where(by_label, by_label, np.inf).min(axis=1) / by_label.sum(axis=1))[label],
        counts.sum(axis=0).min() / len(units),
    )
    # The slack allows for shares that random rounding or an odd unit has moved a little.
    is_large = np.bincount(group, counts.sum(axis=1))[group] >= 1 / rarest - 0.1
    repeats = np.bincount(label, is_large & counts.all(axis=1)) > 1
    if repeats.sum() > len(shared) / 2:
        pairs = zip(labels[label], group_labels[group], strict=True)
        names = [f"{label_text(own)} in {label_text(outer)}" for own, outer in pairs]
        return piece_codes, np.array(names, dtype=object)
    if len(crossing := np.flatnonzero(np.bincount(label, is_large) > 1)):
        notify(
            f"Several groups share {count(len(crossing), 'stratum', 'strata')} ",
            f"({first_few(map(label_text, labels[crossing]))}), and each is kept whole. If the ",
            "labels start again in each group, make them unique. If treatment was drawn without ",
            Message.fill("regard to the groups, leave {groups} out."),
            kind="strata_span_groups",
        )
    return strata


def count_arms(strata: np.ndarray, arms: np.ndarray, n_arms: int | None = None) -> np.ndarray:
    """Return the units of each arm in each stratum, with shape (n_strata, n_arms)."""
    n_strata, n_arms = int(strata.max()) + 1, n_arms or int(arms.max()) + 1
    return np.bincount(strata * n_arms + arms, minlength=n_strata * n_arms).reshape(-1, n_arms)


def stratum_groups(strata: np.ndarray, coded: Coded | None) -> np.ndarray:
    """Find each stratum's group. One that spans groups is its host's, or else a group itself."""
    groups = np.zeros(strata.max() + 1, dtype=np.intp)
    if coded is None:
        return groups
    codes, labels = coded
    groups[strata] = codes
    spanning = np.unique(strata[groups[strata] != codes])
    groups[spanning] = len(labels) + np.arange(len(spanning))
    if 0 < len(spanning) < len(groups):
        # A host took in a group too small for a stratum, and has its own strata beside that one.
        # Were it taken out of the host's order, every later couple would shift.
        pure, rows = np.flatnonzero(groups < len(labels)), np.flatnonzero(np.isin(strata, spanning))
        after = np.searchsorted(pure, strata[rows])
        beside = groups[pure[np.clip([after - 1, after], 0, len(pure) - 1)]]
        for hosts in beside:
            hosted = rows[codes[rows] == hosts]
            groups[strata[hosted]] = codes[hosted]
    return groups
