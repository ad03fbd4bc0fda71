"""What public calls take, for their signatures.

Each is a ``TypeAliasType``, so that help() prints its name and not all that it stands for.
"""

import os
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from typing_extensions import TypeAliasType


class _Convertible(Protocol):
    """A table or a column of polars or Arrow."""

    def to_pandas(self) -> Any: ...


# One value for each row.
Labels = TypeAliasType(
    "Labels", pd.Series | _Convertible | ArrayLike | Sequence[Any] | Mapping[Any, Any]
)
# One row for each unit.
Table = TypeAliasType("Table", pd.DataFrame | Labels | sparse.spmatrix)
# The name of an arm, a group or a column.
Label = TypeAliasType("Label", Hashable)
Seed = TypeAliasType("Seed", int | np.random.Generator | np.random.RandomState | None)
FilePath = TypeAliasType("FilePath", str | os.PathLike[str])
