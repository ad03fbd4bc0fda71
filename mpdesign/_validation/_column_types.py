"""What a single column holds: numbers, levels of text, or something that is no covariate."""

import numbers
from collections.abc import Hashable

import numpy as np
import pandas as pd

from .._utils._messages import Either, count, first_few
from ._labels import is_missing
from ._parameters import bad_column

# Each level takes a column, so text with more levels than this cannot be a covariate.
_MOST_LEVELS = 1000
_MAX_INDICATOR_CELLS = 100_000_000
# Among fewer rows than this, an ordinary factor can easily differ in every row.
_FEWEST_IDS = 4
# Codes such as "01" to "12" are common, but this many numerals are more likely a measurement.
_MOST_CODES = 20
_MOST_BANDS = 5  # as in 0, 1, 2, 3 and "4+"
_NUMBER_KINDS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}


def as_numbers(column: pd.Series, name: str = "X") -> np.ndarray | None:
    """Return a column as floats with NaN for gaps and dates in days, or None if it is text."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return None
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind in ("mixed", "mixed-integer"):
        column = column.mask(is_missing(column))
        kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind == "complex":
        raise ValueError(f"Complex data not supported: column {column.name!r} of {name}.")
    if kind == "period":
        column, kind = pd.Series(pd.PeriodIndex(column).to_timestamp()), "datetime"
    if kind in ("datetime64", "datetime", "date"):
        column, kind = pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC"), "timedelta"
    if kind in ("timedelta64", "timedelta"):
        return (pd.to_timedelta(column) / pd.Timedelta(days=1)).to_numpy(float, na_value=np.nan)
    if kind not in _NUMBER_KINDS and column.notna().any() and not _holds_numbers(column, name):
        return None
    values = np.full(len(column), np.nan)
    present = column.notna().to_numpy()
    values[present] = column[present].to_numpy(dtype=float)
    if (infinite := np.isinf(values)).any():  # which no distance or mean survives
        units = f"{count(int(infinite.sum()), 'unit')} ({first_few(column.index[infinite])})"
        fault = f"holds infinity for {units}. Correct the values, or make them missing."
        raise bad_column(column.name, fault, name=name)
    return values


def _holds_numbers(column: pd.Series, name: str) -> bool:
    """Tell numbers of mixed types from text, and refuse a mixture of the two."""
    present = column.dropna()
    if column.dtype != object or pd.api.types.infer_dtype(present) == "string":
        return False
    for unit, value in present.items():
        if not isinstance(value, Hashable):
            raise TypeError(
                f"Column {column.name!r} of {name} holds a {type(value).__name__} for unit {unit}. "
                "Each value in this argument must be a string, a date or a number."
            )
    is_number = np.array([isinstance(value, numbers.Number | np.bool_) for value in present])
    if is_number.any() and not is_number.all():
        words = present[~is_number]
        found = f"{first_few(map(repr, words.unique()), 3)}; unit {first_few(words.index)}"
        fault = f"mixes numbers with text ({found}). Correct the text or make it missing"
        if_codes = Either("; if the column holds categories, use astype('category')")
        raise bad_column(column.name, fault, if_codes, ".", name=name)
    return bool(is_number.all())


def why_no_covariate(codes: np.ndarray) -> str | None:
    """Say why a text column with these level codes cannot be a covariate, if it cannot."""
    n_levels, n_present = int(codes.max()) + 1, int((codes >= 0).sum())
    if n_levels == n_present >= max(_FEWEST_IDS, len(codes) / 2):
        return "has a different text in every row, so it looks like an id"
    if n_levels > _MOST_LEVELS or n_levels * len(codes) > _MAX_INDICATOR_CELLS:
        return f"has {n_levels:,} different texts, too many for a covariate: it looks like an id"
    return None


def spells_numbers(column: pd.Series, levels: list[str]) -> bool:
    """Tell whether a text column is probably numbers, which a stray word made into text."""
    if len(levels) <= _MOST_BANDS or isinstance(column.dtype, pd.CategoricalDtype):
        return False
    share = pd.to_numeric(pd.Series(levels), errors="coerce").notna().mean()
    # A few numerals alone are codes. Beside a word they are numbers that it made into text.
    return bool(share > 0.5 and (len(levels) > _MOST_CODES or share < 1))
