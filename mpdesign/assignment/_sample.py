"""The rows of a study, and the units that are assigned whole."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._validation._labels import canonical_order, inverse_permutation, label_codes
from .._validation._rows import one_of_each


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows of a study, and the units that are assigned whole: rows, or clusters."""

    ids: pd.Index  # each row's id, or its position
    has_ids: bool  # whether the ids came from the user, who then gets Series and not arrays
    groups: pd.Series | None  # each row's label, on the ids
    clusters: pd.Series | None  # the same
    unit_of_row: np.ndarray  # units are numbered in the canonical order of their ids or clusters
    # Whether the ids, which are read as text, come from a file that did not store them as text.
    ids_were_numbers: bool = False

    @classmethod
    def of(
        cls, ids: pd.Index, has_ids: bool, groups: pd.Series | None, clusters: pd.Series | None
    ) -> "Sample":
        """Find the units of checked ids and labels."""
        if clusters is None:
            unit_of_row = inverse_permutation(canonical_order(ids))
        else:
            unit_of_row, clusters = label_codes(clusters)[0], clusters.copy()
        groups = None if groups is None else groups.copy()
        return cls(ids.copy(), has_ids, groups, clusters, unit_of_row)

    @property
    def noun(self) -> str:
        """What messages call a unit."""
        return "unit" if self.clusters is None else "cluster"

    @property
    def unit_names(self) -> np.ndarray:
        """What each unit is called: its cluster's label, or else its id."""
        return self.per_unit((self.ids if self.clusters is None else self.clusters).to_numpy())

    @property
    def unit_labels(self) -> pd.Index:
        """`unit_names`, as an index to look labels up in."""
        name = (self.ids if self.clusters is None else self.clusters).name
        return pd.Index(self.unit_names, name=name, tupleize_cols=False)

    def per_unit(self, values: np.ndarray) -> np.ndarray:
        """Turn values that are constant within units from one a row to one a unit."""
        return one_of_each(values, self.unit_of_row)

    def per_row(self, values: np.ndarray, name: str) -> pd.Series | np.ndarray:
        """Give each row its unit's value, on the ids if the user gave any."""
        values = values[self.unit_of_row]
        return pd.Series(values, index=self.ids.copy(), name=name) if self.has_ids else values
