"""Matching a table's columns, and parameters given by column, to those a design was fitted on."""

import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from typing_extensions import TypeAliasType

from .._utils._messages import Either, first_few, notify, suggest
from .._validation._labels import label_text
from .._validation._parameters import about, about_columns, bad_argument
from .._validation._tables import has_names

# One number for all columns, or one for each: in their order, or by name.
PerColumn = TypeAliasType(
    "PerColumn", float | Sequence[float] | np.ndarray | Mapping[Any, float] | pd.Series
)

# "id", "student_id", "StudentID", "hhid", and the index that pandas wrote to a file.
_ID_NAME = re.compile(r"(?i:(^|[\W_]|hh)id$|^id[\W_]|^unnamed: 0$)|[a-z](Id|ID)$")


def check_not_flat(X: Any) -> None:
    """Refuse a flat X, which scikit-learn does not allow in ``fit`` or ``transform``."""
    is_flat = isinstance(X, np.ndarray) and X.ndim == 1 and X.dtype.names is None
    if is_flat or (isinstance(X, list | tuple) and np.isscalar(X[0])):
        raise ValueError(
            "X must have one row for each unit and one column for each covariate, but is flat. "
            "Reshape your data with np.reshape(X, (-1, 1)) if it holds a single covariate."
        )


def match_columns(
    frame: pd.DataFrame, fitted: pd.Index, labels: Collection[Hashable], design: str
) -> pd.DataFrame:
    """Return the fitted columns in the fitted order. Other columns may only hold labels."""
    if frame.columns.equals(fitted):
        return frame
    missing = [column for column in fitted if column not in frame.columns]
    extra = [column for column in frame.columns if column not in fitted and column not in labels]
    if not (missing or extra):
        return frame[fitted]
    if has_names(fitted) and has_names(frame.columns):
        faults = [f"lacks {first_few(map(repr, missing))}"] if missing else []
        faults += [f"also has {first_few(map(repr, extra))}"] if extra else []
        raise ValueError(
            f"The columns of X (its feature names) should match those that {design} was fitted "
            f"on, but X {' and '.join(faults)}. Pass the same covariates, in any order."
        )
    if frame.shape[1] > len(fitted):
        frame = frame.drop(columns=[column for column in labels if column in frame.columns])
    if frame.shape[1] != len(fitted):
        raise ValueError(
            f"X has {frame.shape[1]} features, but {design} is expecting {len(fitted)} features "
            "as input. Pass the covariates that it was fitted on."
        )
    notify(
        f"Only one of X and the table that {design} was fitted on has column names, so the "
        "columns are matched by position. Check that they are in the same order.",
        kind="columns_by_position",
    )
    return frame.set_axis(fitted, axis=1)


def notify_doubtful(
    frame: pd.DataFrame, used: list[Hashable], labels: Collection[Hashable]
) -> None:
    """Point out columns that are matched on or balanced, but were probably left in by mistake."""
    used = [name for name in dict.fromkeys(used) if name not in labels]
    if drawn := [name for name in used if str(name).lower() in ("treatment", "stratum")]:
        fault = f"already has a column {first_few(map(repr, drawn))}. "
        result = "It is left as it is, and is used like any covariate. "
        drop = "Drop it if it comes from an earlier draw."
        notify(about("X", fault, result, drop), kind="earlier_draw")
    alike = [name for name in used if _ID_NAME.search(str(name))]
    if ids := [name for name in alike if frame[name].dtype.kind in "iuf" and frame[name].is_unique]:
        fault = "looks like an id, but is matched on as a number. If it is the id, "
        as_id = f"set_index({ids[0]!r}), after to_pandas() if X is a polars table."
        remedy = Either(f"make it the index with {as_id}", "leave it out of --on.")
        notify(about_columns(ids, fault, remedy), kind="id_as_covariate")


def encoded_table(
    values: np.ndarray, encoded: list[tuple[Hashable, str | None]], columns: pd.Index
) -> pd.DataFrame:
    """Label rows of values that stand for encoded columns, and put them in X's order."""
    names = [
        name if level == "" else f"{name}{' missing' if level is None else level}"
        for name, level in encoded
    ]
    place = dict(zip(columns, range(len(columns)), strict=True))
    order = sorted(range(len(names)), key=lambda k: (place.get(encoded[k][0]), str(names[k])))
    return pd.DataFrame(values, index=pd.Index(names, tupleize_cols=False)).iloc[order]


def as_column(key: Hashable, columns: pd.Index) -> Hashable:
    """Return the column that a key names. A record spells every name as text."""
    if key in columns:
        return key
    return next((name for name in columns if label_text(name) == key), key)


def per_column(values: Any, columns: pd.Index, name: str, default: float) -> dict[Hashable, float]:
    """Read one number for each column: by name, in the columns' order, or one for all."""
    if isinstance(values, Mapping | pd.Series):
        given = {as_column(key, columns): value for key, value in values.items()}
        for key in given:
            if key not in columns:
                unknown = f"names {key!r}, which is not a column"
                raise bad_argument(name, unknown, Either(" of X"), f". {suggest(key, columns)}")
        values = [given.get(column, default) for column in columns]
    numbers = as_finite(values, name)
    if numbers.ndim and numbers.shape != (len(columns),):
        raise ValueError(
            f"{name} needs one number for each of the {len(columns)} columns of X, or a mapping "
            f"from column names to numbers; its shape is {numbers.shape}."
        )
    return dict(zip(columns, np.broadcast_to(numbers, len(columns)).tolist(), strict=True))


def as_finite(values: Any, name: str) -> np.ndarray:
    try:
        numbers = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must hold numbers; got {values!r}.") from error
    if not np.isfinite(numbers).all():
        raise bad_argument(name, f"must hold finite numbers, with none missing; got {values!r}.")
    return numbers
