"""Rows: their ids, where each is in another table, and how they sit in clusters and groups."""

import numpy as np
import pandas as pd

from .._utils._messages import Either, Message, Option, Part, count, first_few, notify, refusal
from ._labels import Coded, is_missing, label_text

# Fewer repeats than this could share their arm by chance.
_TELLING_REPEATS = 8


def name_units(rows: np.ndarray, ids: pd.Index | None) -> str:
    """Name the first few of some units, by id if they have one."""
    noun, names = ("row", rows) if ids is None or is_row_numbers(ids) else ("id", ids[rows])
    return f"{noun}{'s' if len(rows) > 1 else ''} {first_few(names)}"


def tally_units(rows: np.ndarray, ids: pd.Index | None) -> str:
    """Count some units and name the first few, as in ``2 units (ids S104, S233)``."""
    return f"{count(len(rows), 'unit')} ({name_units(rows, ids)})"


def check_ids(ids: pd.Index, name: str = "X") -> None:
    """Refuse an index that does not tell every unit apart."""
    if ids.nlevels == 1 and len(rows := np.flatnonzero(is_missing(ids))):
        fault = f" is missing in {count(len(rows), 'row')} (at position {first_few(rows)})."
        raise refusal("The id in ", _where(ids, name), fault, " Give every unit an id.")
    if len(_repeated(ids)):
        need = " Each unit needs one row and its own id. If the rows are members of clusters, "
        move = Either("move the ids to a column with reset_index() and ")
        remedy = Message.fill("{move}name that column in {clusters}.", move=move)
        raise refusal(_say_repeated(ids, name), need, remedy, kind="repeated_ids")


def _where(ids: pd.Index, name: str) -> Part:
    return Either(f"the index of {name}", "the ids") if ids.name is None else repr(ids.name)


def _say_repeated(ids: pd.Index, name: str) -> Message:
    repeated = _repeated(ids)
    head = count(len(repeated), "id appears", "ids appear")
    return Message(f"{head} more than once in ", _where(ids, name), f" ({first_few(repeated)}).")


def _repeated(ids: pd.Index) -> pd.Index:
    spelt = ids.map(label_text) if ids.inferred_type.startswith("mixed-") else ids
    return spelt[:0] if spelt.is_unique else spelt[spelt.duplicated()].unique()


def notify_repeated_ids(ids: pd.Index, name: str, arms: np.ndarray, strata: np.ndarray) -> None:
    """Say so if rows that are about to count as independent units seem to be of the same unit."""
    source = f"{name}.index"
    if not ids.is_unique:
        units = pd.factorize(ids, use_na_sentinel=False)[0]
        is_whole, is_nested = _is_constant(arms, units), _is_constant(strata, units)
        # Stacked tables repeat their row numbers, and an index may be the strata themselves.
        is_stacked = _is_unnamed_number(ids) and ids.min() == 0 and not (is_whole and is_nested)
        if is_stacked or (is_nested and _is_constant(units, strata) and not is_whole):
            return
    elif (level := _assigned_level(ids, arms)) is not None:
        source += f".get_level_values({ids.names[level] or level!r})"
        ids = ids.get_level_values(level)
    else:
        return
    notify(
        _say_repeated(ids, name),
        " Each row is counted as an independent unit. If rows with one id were assigned together, ",
        "as a person's survey rounds are, the standard error is too small: ",
        Either(f"pass clusters={source}.", "name the id in --clusters."),
        kind="repeated_ids",
    )


def _assigned_level(ids: pd.Index, arms: np.ndarray) -> int | None:
    """Find a level of the index whose values repeat, and each keep to one arm."""
    for level, codes in enumerate(ids.codes if ids.nlevels > 1 else []):
        units = pd.factorize(codes)[0]
        if arms.max() < units.max() < len(ids) - _TELLING_REPEATS and _is_constant(arms, units):
            return level
    return None


def _is_constant(values: np.ndarray, within: np.ndarray) -> bool:
    return np.array_equal(one_of_each(values, within)[within], values)


def find_rows(
    index: pd.Index, ids: pd.Index, names: tuple[str, str], *, exact: bool = False
) -> np.ndarray | None:
    """Return the position of each id in `index`, or None if the two already agree.

    Levels are matched by name, and text with the numbers that it spells. `names` are the arguments
    that `index` and `ids` came from. Unless `exact`, the index may hold other ids too.
    """
    sides = _shared_levels(index, ids, names)
    if sides[0].equals(sides[1]):
        return None
    for side, name in zip(sides, names, strict=True):
        _check_matchable(side, name, names)
    spelt = _one_spelling(*sides)
    rows = spelt[0].get_indexer(spelt[1])
    if (rows < 0).any() or (exact and len(index) > len(ids)):
        extra = np.setdiff1d(np.arange(len(index) if exact else 0), rows)
        absent = {names[0]: ids[rows < 0], names[1]: index[extra]}
        raise _mismatch(dict(zip(names, (index, ids), strict=True)), absent, exact)
    is_moved = (rows != np.arange(len(rows))).any()
    for side, other, name in [(index, ids, names[0]), (ids, index, names[1])]:
        if is_moved and is_row_numbers(side) and not _is_unnamed_number(other):
            fault = f"The index of {name} holds only row numbers, and they are taken for ids. "
            notify(fault, Either(f"If they are not, {_give_ids(other)}"), kind="row_numbers_as_ids")
    return rows


def _shared_levels(index: pd.Index, ids: pd.Index, names: tuple[str, str]) -> list[pd.Index]:
    """Put the levels of two indexes in one order, leaving out any that only one of them has."""
    if index.nlevels == ids.nlevels == 1:
        return [index, ids]
    shared = [name for name in ids.names if name is not None and index.names.count(name) == 1]
    if index.nlevels == ids.nlevels:
        others = (k for k, name in enumerate(index.names) if name not in shared)
        order = [index.names.index(name) if name in shared else next(others) for name in ids.names]
        return [index.reorder_levels(order), ids]
    if len(shared) < min(index.nlevels, ids.nlevels):
        raise ValueError(
            f"{names[0]} and {names[1]} are matched by id, but the levels of their indexes differ "
            f"({list(index.names)} and {list(ids.names)}). Give the levels that hold the ids the "
            "same names in both, with rename_axis."
        )
    kept = [side.droplevel([n for n in side.names if n not in shared]) for side in (index, ids)]
    for side, name in zip(kept, names, strict=True):
        _check_matchable(side, name, names)
    return _shared_levels(kept[0], kept[1], names)


def _check_matchable(index: pd.Index, name: str, names: tuple[str, str]) -> None:
    head = f"{' and '.join(names)} have different indexes, and that of {name}"
    if len(repeated := _repeated(index)):
        raise refusal(
            f"{head} repeats ids ({first_few(repeated)}), so their rows cannot be matched. ",
            "Give each unit one row and its own id. For several rows of one unit, such as ",
            "survey rounds, take their mean, ",
            Message.fill("or join the tables and name the id in {clusters}."),
            kind="repeated_ids",
        )
    if index.nlevels == 1:
        check_ids(index, name)


def _one_spelling(index: pd.Index, ids: pd.Index) -> list[pd.Index]:
    """Turn the levels that are text on one side and not on the other into one kind."""
    levels = []
    for level in range(ids.nlevels):
        sides = [side.get_level_values(level) for side in (index, ids)]
        kinds = {side.dtype.kind for side in sides}
        is_text = all(side.inferred_type == "string" for side in sides)
        if kinds & set("OU") and not (is_text or kinds & set("mM")):
            has_numbers = any(pd.api.types.is_numeric_dtype(np.asarray(side)) for side in sides)
            sides = [_as_text(side, has_numbers) for side in sides]
        levels.append(sides)
    by_side = zip(*levels, strict=True)
    spelt = levels[0] if ids.nlevels == 1 else list(map(pd.MultiIndex.from_arrays, by_side))
    # Were "07" and "7" both there, it would be a guess which of them is 7.
    return spelt if all(side.is_unique for side in spelt) else [index, ids]


def _as_text(ids: pd.Index, has_numbers: bool) -> pd.Index:
    texts = [label_text(each) for each in ids.tolist()]
    if has_numbers:  # which have lost any padding
        texts = [(t.lstrip("0") or "0") if t.isdigit() else t for t in map(str.strip, texts)]
    return pd.Index(texts, dtype=object)


def _is_unnamed_number(index: pd.Index) -> bool:
    return index.name is None and index.dtype.kind in "iu"


def is_row_numbers(index: pd.Index) -> bool:
    """Tell whether an index is the one that pandas gives a table without ids."""
    return _is_unnamed_number(index) and index.equals(pd.RangeIndex(len(index)))


def _give_ids(ids: pd.Index) -> str:
    column = "..." if ids.name is None else repr(ids.name)
    return f"make the ids its index: call set_index({column}) on the table that it came from."


def _mismatch(indexes: dict[str, pd.Index], absent: dict[str, pd.Index], exact: bool) -> ValueError:
    """Say which ids each side lacks, and advise only what cannot move a value to another unit."""
    other = dict(zip(indexes, reversed(indexes), strict=True))
    faults = [
        f"{count(len(ids), 'id')} in {other[name]} but not in {name} ({first_few(ids)})"
        if exact
        else f"the index of {name} lacks {count(len(ids), 'id')} ({first_few(ids)})"
        for name, ids in absent.items()
        if len(ids)
    ]
    remedy = "Correct the ids, or give every table one row for each unit that was assigned."
    shares_none = exact and all(len(absent[name]) == len(indexes[other[name]]) for name in indexes)
    if shares_none and len(indexes.get("Y", ())) > min(map(len, indexes.values())):
        remedy += (
            " If Y's rows are members of what was assigned, pass clusters=, and give each member "
            "its cluster's row of any other table: table.loc[clusters].set_axis(Y.index)."
        )
    for name, index in indexes.items():
        ids = indexes[other[name]]
        if _is_unnamed_number(index) and not _is_unnamed_number(ids):
            remedy = f"The index of {name} has no name. If it holds row numbers, {_give_ids(ids)}"
            break
        if name == "Y" and len(absent[name]) and not len(absent[other[name]]):
            remedy = "If units were lost to follow-up, keep them as rows with a missing outcome"
            if is_row_numbers(index):
                remedy += ". First give both their ids with set_index: Y has only row numbers."
            elif index.nlevels == ids.nlevels and index.isin(ids).all():
                remedy += f": Y.reindex({other[name]}.index)."
            else:
                remedy += ", after giving both indexes the same type and levels."
    return refusal(
        f"Rows are matched by id, and the ids differ: {'; '.join(faults)}. ",
        Either(remedy, "Give every file one row for each unit that was assigned."),
        kind="ids_differ",
    )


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
