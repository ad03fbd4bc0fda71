"""Ids: that they tell units apart, and which row of another table each one is."""

import numpy as np
import pandas as pd

from .._utils._messages import Either, Message, Part, count, first_few, notify, refusal
from ._labels import is_missing, label_text
from ._nesting import one_of_each

# Fewer repeats than this could share their arm by chance.
_TELLING_REPEATS = 8


def name_units(rows: np.ndarray, ids: pd.Index | None) -> str:
    """Name the first few of some units, by id if they have one."""
    noun, names = ("row", rows) if ids is None or is_row_numbers(ids) else ("id", ids[rows])
    return f"{noun}{'s' if len(rows) > 1 else ''} {first_few(names)}"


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
