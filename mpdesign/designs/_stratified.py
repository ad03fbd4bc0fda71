"""Large strata, or none: the usual practice."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Tags

from .._utils._messages import Message, Option, count, first_few, notify
from .._validation._covariates import as_numbers, why_no_covariate
from .._validation._labels import label_codes
from .._validation._parameters import Label, about, bad_argument, bad_column
from .._validation._rows import one_of_each
from .._validation._tables import find_column
from ._allocation import smallest_block
from ._base import CovariateDesign, with_shared_docs
from ._strata import Unassigned, merge_small, unit_values


@with_shared_docs
@dataclass(eq=False, repr=False)
class StratifiedDesign(CovariateDesign):
    """Randomize within large strata, or within the whole sample.

    Each combination of the columns' values is a stratum; a missing value counts as one more value.
    Combinations too rare to hold every arm share a stratum, with a notice. If `block_size` is
    given, each stratum is cut at random into blocks of that size.

    Parameters
    ----------
    columns : column name or list of them, default=None
        The columns to stratify on. With None, the design is complete randomization.
    {shared_parameters}

    Attributes
    ----------
    {shared_attributes}

    Examples
    --------
    >>> import pandas as pd
    >>> import mpdesign as mp
    >>> X = pd.DataFrame({"site": list("abababab"), "age": range(8)})
    >>> strata, treatment = mp.StratifiedDesign("site").fit_assign(X, random_state=0)
    >>> strata.tolist(), treatment.groupby(strata).sum().tolist()
    ([0, 1, 0, 1, 0, 1, 0, 1], [2, 2])
    """

    _method = "stratified"
    _learns = False
    _ids_suffice = True

    columns: Label | Sequence[Label] = None

    def _learn(self, frame: pd.DataFrame) -> None:
        if frame.dtypes.map(lambda dtype: dtype.kind == "c").any():
            raise ValueError("Complex data not supported in X.")
        for name in self._covariates():
            as_numbers(frame[name])  # refuses infinity, and numbers mixed with text

    def _covariates(self) -> list[Hashable]:
        if self.columns is None:
            return []
        keys: Any = self.columns if pd.api.types.is_list_like(self.columns) else [self.columns]
        return list(dict.fromkeys(find_column(self._table, key, "columns") for key in keys))

    def _features(self, frame: pd.DataFrame) -> np.ndarray:
        """Return numbers as they are, and text as the number of its level."""
        columns, gaps = [], []
        for name in self._covariates():
            values = as_numbers(frame[name])
            if values is None:
                codes = label_codes(frame[name])[0]
                if codes.max() + 1 == len(codes) and (reason := why_no_covariate(codes)):
                    raise bad_column(name, f"{reason}. Leave it out of ", Option("columns"), ".")
                values = np.where(codes < 0, np.nan, codes)
            if np.isnan(values).any():
                gaps.append(f"{name!r} ({np.isnan(values).sum():,})")
            columns.append(values)
        if gaps:
            notify(
                about("X", f"has missing values in {first_few(gaps, 20)}. No unit is dropped: "),
                "in forming the strata, being missing counts as one more value.",
                kind="missing_as_stratum",
            )
        return np.column_stack(columns or [np.zeros(len(frame))])

    def _points(self, features: np.ndarray, units: Unassigned | None) -> np.ndarray:
        return features if units is None else np.zeros((len(units.groups), 1))

    def _cells(self, features: np.ndarray, units: Unassigned) -> tuple[np.ndarray, Sequence[int]]:
        if len(units.forbidden) and self.block_size is None:
            fault = "keeps units out of one stratum, but this design's strata are fixed by its "
            size = Option("block_size", bare=True)
            remedy = Message("Give it a ", size, ", or use a design that matches.")
            raise bad_argument("forbidden", fault, "columns. ", remedy)
        groups, shares, noun = units.groups, units.shares, units.sample.noun
        codes = np.column_stack([label_codes(column)[0] for column in features.T])
        codes = unit_values(units.sample, codes, "combination of the columns to stratify on")
        cells = groups
        for column in codes.T:
            cells = np.unique(cells * (column.max() + 2) + column + 1, return_inverse=True)[1]
        sizes = np.bincount(cells)
        group_of_cell = one_of_each(groups, cells)
        fewest = np.array([smallest_block(each) for each in shares])[group_of_cell]
        small = sizes < fewest
        if small.any():
            notify(
                f"{count(int(small.sum()), 'combination')} of {first_few(self._covariates())}, "
                f"with {count(int(sizes[small].sum()), noun)} in all, had too few for a stratum "
                f"with every arm. Those {noun}s share a stratum with others, and keep their "
                "stated probabilities. Fewer or coarser columns avoid this.",
                kind="merged_strata",
            )
            cells = merge_small(sizes, group_of_cell, fewest)[cells]
        block_sizes = [int(self.block_size or size) for size in np.bincount(cells)]
        self._check_neighbours(cells, np.array(block_sizes), units)
        return cells, block_sizes

    def _check_neighbours(
        self, cells: np.ndarray, block_sizes: np.ndarray, units: Unassigned
    ) -> None:
        """Point out strata whose variance would be estimated from another cell's strata."""
        sizes = np.bincount(cells)
        group_of_cell = one_of_each(units.groups, cells)
        two_of_each = np.array([math.ceil(2 / min(filter(None, each))) for each in units.shares])
        is_thin = np.minimum(block_sizes, sizes) < two_of_each[group_of_cell]
        in_couples = sizes % (2 * block_sizes) == 0
        n_thin = np.bincount(group_of_cell, is_thin)[group_of_cell]
        if (is_thin & ~in_couples & (n_thin > 1)).any():
            notify(
                f"{count(int(is_thin.sum()), 'combination')} of {first_few(self._covariates())} "
                "give strata with a single unit in an arm. The default standard error compares "
                "such strata across combinations, and can be far too large. Name the column in ",
                Message.fill("{groups} instead, or analyse with {variance:difference}."),
                kind="thin_strata",
            )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.string = self.columns is None  # no value is read, so any will do
        return tags
