"""Sorting on one baseline variable."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._utils._messages import Either, notify, refusal, tally
from .._validation._covariates import as_numbers
from .._validation._parameters import Label, Labels, bad_argument
from .._validation._tables import align_rows, find_column, has_names
from ._base import CovariateDesign, with_designs, with_shared_docs


@with_shared_docs
@dataclass(eq=False, repr=False)
class BaselineDesign(CovariateDesign):
    """Sort the units on one variable, and pair neighbours.

    This is the best of all stratifications when expected outcomes rise or fall with the variable,
    as they often do with the outcome's own baseline value (Bai 2022, section 3).

    Parameters
    ----------
    on : column name, position or callable, default=None
        What to sort on: numbers, dates or ordered categories. A callable is given X (an array if
        its columns have no names) and returns one value for each row. By default, X's only column
        apart from groups and clusters. Units without a value are placed together at the median.
    {shared_parameters}

    Attributes
    ----------
    {shared_attributes}

    Examples
    --------
    >>> import pandas as pd
    >>> import mpdesign as mp
    >>> X = pd.DataFrame({"pretest": [61, 40, 58, 43], "age": [9, 9, 10, 10]})
    >>> mp.BaselineDesign(on="pretest").fit_assign(X, random_state=0).strata.tolist()
    [1, 0, 1, 0]
    """

    _method = "baseline"
    _learns = False
    _n_features_out = 1

    on: Label | Callable[[Any], Labels] = None

    def _learn(self, frame: pd.DataFrame) -> None:
        # With up to three columns, two may yet turn out to be the groups and the clusters.
        if not callable(self.on) and (self.on is not None or frame.shape[1] > 3):
            self._read(frame)

    def _covariates(self) -> list[Hashable]:
        if callable(self.on):
            return super()._covariates()
        if not isinstance(self.on, Hashable):
            raise TypeError(
                f"on must be one column name, a position or a callable; got {self.on!r}. "
                "To match on several columns, use MahalanobisDesign."
            )
        if self.on is not None:
            return [find_column(self._table, self.on, "on")]
        columns = super()._covariates() or list(self._columns)
        if len(columns) > 1:
            fault = f"has {tally(columns, 'column')}, but this design sorts on one. "
            remedy = with_designs("Name it with {on}, or match on all with {mahalanobis}.")
            raise bad_argument("X", fault, remedy)
        return columns

    def _read(self, frame: pd.DataFrame) -> tuple[np.ndarray, str]:
        """Return the values to sort on, and what to call them."""
        if callable(self.on):
            name = "The result of on="
            X = frame.copy() if has_names(frame.columns) else frame.to_numpy(copy=True)
            table = align_rows(self.on(X), frame.index, "on(X)", by_id=True)
            if table.shape[1] != 1:
                raise ValueError(f"{name} must be one value for each row, not {table.shape[1]}.")
            column = table.iloc[:, 0].rename("on(X)")
        else:
            column = frame[self._covariates()[0]]
            name = f"Column {column.name!r}"
        if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
            column = column.cat.codes.where(column.notna()).rename(column.name)
        values = as_numbers(column)
        if values is None:
            fault = f"{name} holds text or unordered categories, which cannot be sorted. "
            exact = with_designs("or match exactly on it with {groups} or {stratified}.")
            if_id = Either(" If it is an id, make it the index.")
            raise refusal(fault, "Make it numbers, ", exact, if_id)
        return values, name

    def _features(self, frame: pd.DataFrame) -> np.ndarray:
        values, name = self._read(frame)
        missing = np.isnan(values)
        if missing.all():
            raise ValueError(f"{name} is missing for every unit. Sort on another column.")
        if missing.any():
            notify(
                f"{name} is missing for {tally(frame.index[missing], 'unit')}. No unit is dropped: "
                "the values are imputed by the median, and these units are matched with each other "
                "first.",
                kind="imputed_covariates",
            )
            # The least step beyond the median serves as an indicator, and leaves it a single sort.
            known = values[~missing]
            values[missing] = np.median(known) + np.spacing(np.abs(known).max() or 1.0)
        return values[:, None] + 0.0
