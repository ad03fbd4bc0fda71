"""A column as the planning functions take it: as values, by name, or as a function of X."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from typing_extensions import TypeAliasType

from .._validation._column_types import as_numbers
from .._validation._parameters import check_number
from .._validation._tables import align_rows, find_column
from .._validation._types import Label, Labels

Column = TypeAliasType("Column", Label | Labels | Callable[[pd.DataFrame], Labels])


def read_column(values: Any, X: pd.DataFrame, name: str, by_id: bool) -> pd.Series:
    """Return one value for each row of X, given as values, a column's name or a function of X."""
    if isinstance(values, str):
        return X[find_column(X, values, name)]
    table = align_rows(values(X.copy()) if callable(values) else values, X.index, name, by_id=by_id)
    if table.shape[1] != 1:
        raise ValueError(
            f"{name} must be one value for each row, but has {table.shape[1]} columns. "
            "Plan for one at a time."
        )
    return table.iloc[:, 0]


def read_numbers(values: Any, X: pd.DataFrame, name: str, by_id: bool) -> np.ndarray:
    """Return one float for each row of X, with NaN for gaps. A single number serves every row."""
    if isinstance(values, Real):
        return np.full(len(X), check_number(values, name))
    numbers = as_numbers(read_column(values, X, name, by_id), name)
    if numbers is None:
        raise TypeError(f"{name} must hold numbers, but holds text. Code yes and no as 1 and 0.")
    return numbers
