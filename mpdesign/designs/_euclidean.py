"""Matching on the columns as they are."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from sklearn.utils import Tags

from .._utils._algebra import column_order
from .._utils._messages import tally
from .._validation._covariates import as_numbers
from .._validation._parameters import about_columns, bad_column
from ._base import CovariateDesign, with_designs, with_shared_docs
from ._strata import Unassigned


@with_shared_docs
@dataclass(eq=False, repr=False)
class EuclideanDesign(CovariateDesign):
    """Pair units so that the total squared distance in the columns, as they are, is least.

    Nothing is scaled, encoded or imputed. It suits columns in one unit, such as map coordinates,
    a panel's earlier periods or embeddings, and at the end of a Pipeline it makes a design of any
    transformer.

    Parameters
    ----------
    {shared_parameters}

    Attributes
    ----------
    {shared_attributes}

    Examples
    --------
    >>> import mpdesign as mp
    >>> km = {"east": [0, 9, 1, 9], "north": [0, 4, 1, 6]}
    >>> assignment = mp.EuclideanDesign().fit_assign(km, random_state=0)
    >>> assignment.strata.tolist(), assignment.cost
    ([1, 0, 1, 0], 6.0)
    """

    _method = "euclidean"
    _learns = False

    def _learn(self, frame: pd.DataFrame) -> None:
        for name in self._covariates():
            _complete_numbers(frame[name])  # text may yet turn out to hold labels

    def _features(self, frame: pd.DataFrame) -> np.ndarray:
        columns = {name: _complete_numbers(frame[name]) for name in self._covariates()}
        if others := [name for name, values in columns.items() if values is None]:
            fault = "holds text, categories or dates, but this design takes numbers only. "
            remedy = with_designs("Leave it out, or use {mahalanobis}.")
            raise ValueError(about_columns(others, fault, remedy))
        numbers = [values for values in columns.values() if values is not None]
        return np.column_stack(numbers or [np.zeros(len(frame))]) + 0.0

    def _points(self, features: np.ndarray, units: Unassigned | None) -> np.ndarray:
        if units is None:
            return features
        # The order in which squares are added could break a tie, so X's own order must not set it.
        return units.with_size(units.means(features.take(column_order(features), axis=1)))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = False
        return tags


def _complete_numbers(column: pd.Series) -> np.ndarray | None:
    """Return a column as floats, or None if it holds something else. Refuse gaps."""
    is_time = pd.api.types.infer_dtype(column).startswith(("date", "time", "period"))
    values = None if is_time else as_numbers(column)
    if values is not None and (gaps := np.isnan(values)).any():
        units = tally(column.index[gaps], "unit")
        fault = f"is missing (NaN) for {units}, which leaves distances unknown. "
        raise bad_column(column.name, fault, with_designs("Fill the gaps, or use {mahalanobis}."))
    return values
