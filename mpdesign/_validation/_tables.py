"""Tables and per-row values as users hold them, turned into pandas objects on the units' ids."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like
from scipy import sparse

from .._utils._messages import Either, Option, count, first_few, refusal, suggest
from ._labels import is_missing
from ._parameters import about, bad_argument
from ._rows import find_rows, is_row_numbers, name_units, tally_units

_ANSWERS = {"yes": 1, "y": 1, "true": 1, "no": 0, "n": 0, "false": 0}


def is_pandas(data: Any) -> bool:
    return isinstance(data, pd.DataFrame | pd.Series)


def has_ids(data: Any) -> bool:
    """Tell whether values say whose they are: by a pandas index, or as the keys of a mapping."""
    if isinstance(data, Mapping) and not sparse.issparse(data):
        return _is_by_id(data) or any(map(has_ids, data.values()))
    return is_pandas(data)


def _is_by_id(data: Any) -> bool:
    is_mapping = isinstance(data, Mapping) and not sparse.issparse(data)
    return is_mapping and not any(map(is_list_like, data.values()))


def has_names(columns: pd.Index) -> bool:
    """Tell column names from the positions that stand in for them."""
    return not columns.equals(pd.RangeIndex(len(columns)))


def as_frame(table: Any, name: str = "X") -> pd.DataFrame:
    """Return any table or column as a pandas frame with rows and with distinct column names.

    The frame may share memory with the caller's table, so it must not be written to.
    """
    frame = _to_pandas(table, name)
    if len(frame) == 0:
        raise bad_argument(name, "is empty: it has no rows. It needs one for each unit.")
    if frame.shape[1] > 1 and not frame.columns.is_unique:
        repeated = first_few(map(repr, frame.columns[frame.columns.duplicated()].unique()))
        fault = f"has more than one column named {repeated}. Rename or drop the repeats."
        raise bad_argument(name, fault)
    return frame


def _to_pandas(table: Any, name: str) -> pd.DataFrame:
    if sparse.issparse(table):  # of which one format is also a mapping
        table = table.toarray()
    if not is_pandas(table):  # whose columns are attributes too
        table = table.collect() if hasattr(table, "collect") else table
        table = table.to_pandas() if hasattr(table, "to_pandas") else table
    if isinstance(table, pd.MultiIndex):
        table = table.to_flat_index()
    if isinstance(table, pd.Index | pd.api.extensions.ExtensionArray) or _is_by_id(table):
        table = pd.Series(table)
    if is_pandas(table):
        return table if table.ndim == 2 else table.to_frame()
    if isinstance(table, Mapping):
        return pd.DataFrame(dict(table))
    if isinstance(table, list | tuple | range):
        return pd.DataFrame(list(table))
    array = np.asanyarray(table)
    if array.ndim == 0:
        given = repr(table) if isinstance(table, str) else f"a {type(table).__name__}"
        need = "must hold one row for each unit, so it must be a table or a column"
        raise TypeError(about(name, f"{need}; got {given}."))
    if array.ndim > 2:
        raise bad_argument(name, f"must have rows and columns only; its shape is {array.shape}.")
    return pd.DataFrame(array, copy=False)


def find_column(frame: pd.DataFrame, key: Hashable, argument: str, name: str = "X") -> Hashable:
    """Return the name of the column that a name, or else a position, points to."""
    if key in frame.columns:
        return key
    if isinstance(key, int | np.integer) and -frame.shape[1] <= key < frame.shape[1]:
        return frame.columns[key]
    fault = Either(f" is not a column of {name}. ", " is not a column of the table. ")
    raise refusal(Option(argument, key), fault, suggest(key, frame.columns))


def align_rows(
    values: Any, ids: pd.Index, name: str, *, by_id: bool, owner: str = "X"
) -> pd.DataFrame:
    """Return values with one row for each of the ids, which are those of the argument `owner`.

    Rows are matched by id if both sides have ids, and otherwise by position. `by_id` says that
    the owner's count as ids even if they run from 0. The values may cover other units too.
    """
    frame = as_frame(values, name)
    if _is_by_id(values) or (has_ids(values) and (by_id or not is_row_numbers(ids))):
        rows = find_rows(frame.index, ids, (name, owner))
        frame = frame if rows is None else frame.iloc[rows]
    if len(frame) != len(ids):
        sizes = f"has {count(len(frame), 'row')} for {count(len(ids), 'unit')}."
        raise bad_argument(name, sizes, " It needs one for each unit.")
    return frame.set_axis(ids)


def align_labels(values: Any, ids: pd.Index, name: str, *, by_id: bool) -> pd.Series:
    """Return one label for each id, with none missing."""
    return as_labels(align_rows(values, ids, name, by_id=by_id), name)


def align(inputs: dict[str, Any]) -> tuple[dict[str, pd.DataFrame], pd.Index | None]:
    """Put inputs that must cover the same units in the order of the first one that has ids.

    Inputs that are None are left out. Returns frames, and the units' ids if they have any.
    """
    frames = {name: as_frame(value, name) for name, value in inputs.items() if value is not None}
    indexed = [name for name in frames if has_ids(inputs[name])]
    bare = [name for name in frames if name not in indexed]
    owner = (indexed or bare)[0]
    ids = frames[owner].index
    matched, rows = ids, None
    for name in indexed[1:]:
        index = frames[name].index
        if index.names != matched.names or not index.equals(matched):  # columns often share one
            matched, rows = index, find_rows(index, ids, (name, owner), exact=True)
        if rows is None:
            continue
        if bare and (rows != np.arange(len(rows))).any():
            raise ValueError(
                f"{owner} and {name} list the units in different orders, and {bare[0]} has no "
                f"index to say which it follows. Pass {bare[0]} as a pandas object on the ids too."
            )
        frames[name] = frames[name].iloc[rows]
    for name in bare:
        if len(frames[name]) != len(ids):
            raise ValueError(
                f"{owner} has {count(len(ids), 'row')} but {name} has {len(frames[name]):,}. Each "
                "needs one row for every unit assigned; a missing outcome is NaN."
            )
    return frames, ids if indexed else None


def as_labels(frame: pd.DataFrame, name: str) -> pd.Series:
    """Return the one column of a frame as labels, with none missing or blank."""
    if frame.shape[1] != 1:
        need = f"needs one label for each unit, but has {count(frame.shape[1], 'column')}."
        remedy = " Pass one, or cross several with table.groupby(columns).ngroup()."
        raise bad_argument(name, need, Either(remedy))
    ((_, labels),) = frame.items()
    if isinstance(labels.dtype, pd.ArrowDtype):
        import pyarrow as pa

        labels = pa.array(labels).to_pandas().set_axis(labels.index).rename(labels.name)
    if (missing := is_missing(labels)).any():
        column = f"(column {labels.name!r}) " if isinstance(labels.name, str) else ""
        rows = np.flatnonzero(missing)
        fault = f"is missing for {tally_units(rows, labels.index)}. "
        own = ", or give these units one of their own" if name in ("groups", "by") else ""
        need = ": every unit needs its label, even if its outcome is missing."
        raise bad_argument(
            name, column, fault, "Fill in the labels", own, need, kind="missing_labels"
        )
    return labels


def number_rows(frame: pd.DataFrame, name: str, ids: pd.Index | None) -> np.ndarray:
    """Return columns of numbers as the rows of a new array, with NaN for what is missing."""
    if not frame.shape[1]:
        raise bad_argument(name, "is empty. It needs a value for each unit.")
    rows = np.array([_numbers(column, name, ids) for _, column in frame.items()])
    if len(infinite := np.flatnonzero(np.isinf(rows).any(axis=0))):
        fault = f"is infinite for {tally_units(infinite, ids)}."
        remedy = " Correct those values; the logarithm of zero is a common cause."
        raise bad_argument(name, fault, remedy)
    return rows


def _numbers(column: pd.Series, name: str, ids: pd.Index | None) -> np.ndarray:
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    if column.dtype.kind in "mMc":
        raise TypeError(about(name, "must hold real numbers. Turn dates or durations into days."))
    missing = is_missing(column)
    cells = np.where(missing, np.nan, column.to_numpy(dtype=object))
    try:
        return cells.astype(float)
    except (TypeError, ValueError):
        stray = np.flatnonzero(pd.isna(pd.to_numeric(cells, errors="coerce")) & ~missing)
    words = pd.Series(cells[~missing]).map(lambda cell: _ANSWERS.get(str(cell).strip().casefold()))
    if words.notna().all():
        cells[~missing] = words
        return cells.astype(float)
    if words.notna().mean() > 0.5:  # name the answers that are neither
        stray = np.flatnonzero(~missing)[words.isna()]
    fault = f"must hold numbers, or only yes and no, but has {cells[stray[0]]!r}"
    if isinstance(column.name, str) and column.name != name:
        fault += f" in column {column.name!r}"
    remedy = Either(
        " For the codes behind a file's value labels, name the column in read_table's numeric=."
    )
    where = f" ({name_units(stray, ids)}). Code the answers as numbers, and leave gaps empty."
    raise TypeError(about(name, fault, where, remedy))
