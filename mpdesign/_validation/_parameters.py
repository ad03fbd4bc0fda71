"""What public calls take: its types, checks of single values, and how messages name an argument."""

import math
import os
from collections.abc import Collection, Hashable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from typing_extensions import TypeAliasType

from .._utils._messages import Either, Message, Option, Part, first_few


class _Convertible(Protocol):
    """A table or a column of polars or Arrow."""

    def to_pandas(self) -> Any: ...


# Each is a TypeAliasType, so that help() prints its name and not all that it stands for.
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

# What the command line calls the arguments that are none of its options.
_IN_WORDS = {
    "X": "The table",
    "the pilot's X": "The pilot",
    "The pilot's X": "The pilot",
    "Y": "The outcome",
    "y": "The outcome",
    "D": "The treatment",
    "treatment": "The treatment",
}


def about(name: str, *parts: Part, kind: str | None = None) -> Message:
    """Return a message whose subject is this argument."""
    subject = Either(name, _IN_WORDS[name]) if name in _IN_WORDS else Option(name, bare=True)
    return Message(subject, " ", *parts, kind=kind)


def bad_argument(name: str, *parts: Part, kind: str | None = None) -> ValueError:
    return ValueError(about(name, *parts, kind=kind))


def about_columns(columns: list[Hashable], *parts: Part, name: str = "X") -> Message:
    """Return a message whose subject is these columns of an argument."""
    return Message(f"Column {first_few(map(repr, columns))}", Either(f" of {name}"), " ", *parts)


def bad_column(column: Hashable, *parts: Part, name: str = "X") -> ValueError:
    return ValueError(about_columns([column], *parts, name=name))


def _must(name: str, need: str, value: Any) -> Message:
    return Message(Option(name, bare=True), f" must {need}; got {value!r}.")


def check_count(value: Any, name: str, fewest: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(_must(name, "be a whole number", value))
    if int(value) < fewest:
        raise ValueError(_must(name, f"be at least {fewest}", int(value)))
    return int(value)


def check_n_jobs(n_jobs: Any) -> None:
    if n_jobs is not None and not (isinstance(n_jobs, Integral) and n_jobs):
        need = "be a number of workers, or -1 for one on each core"
        raise ValueError(_must("n_jobs", need, n_jobs))


def check_number(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(_must(name, "be one number", value))
    if not math.isfinite(value):
        raise ValueError(_must(name, "be finite", value))
    return float(value)


def check_share(value: Any, name: str, lowest: float = 0) -> float:
    if not lowest < check_number(value, name) < 1:
        need = f"be a share strictly between {lowest:g} and 1, not a percentage"
        raise ValueError(_must(name, need, value))
    return float(value)


def check_alpha(alpha: Any) -> float:
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        need = "lie between 0 and 1, such as 0.05 for a 95% interval"
        raise ValueError(_must("alpha", need, alpha))
    return float(alpha)


def check_null(null: Any) -> float:
    if not isinstance(null, Real) or not math.isfinite(null):
        raise ValueError(_must("null", "be a number, the effect to test against", null))
    return float(null)


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(_must(name, f"be one of {', '.join(map(repr, choices))}", value))
