"""A design's arms, columns and parameters, as people read them."""

import re
from typing import Any

import numpy as np

from .._tables._names import arm_keys, listing
from .._utils._messages import count
from .._validation._labels import label_text
from ..assignment import Assignment


def arm_names(assignment: Assignment) -> dict[int, str]:
    """Return the name of each arm that has units, by its position. The control comes first."""
    names = arm_keys(assignment.arms)
    return {int(arm): names[arm] for arm in np.unique(assignment.unit_arms)}


def naming(columns: list[Any], noun: str = "covariate") -> str:
    """Name columns, or count them if they have only positions."""
    if all(isinstance(column, int) for column in columns):
        return count(len(columns), noun)
    return listing(columns)


def model_name(recorded: str) -> str:
    """Return the class of a model or a step that was recorded with its parameters."""
    found = re.search(r"(\w+)(\(| object|$)", recorded)
    return found[1] if found else "a model of our own"


def spelt(value: Any) -> str:
    """Write out a recorded parameter, which may be a mapping or a list."""
    if isinstance(value, dict):
        return ", ".join(f"{key}: {_nested(item)}" for key, item in value.items())
    if isinstance(value, float):
        return f"{value:g}"
    return ", ".join(map(_nested, value)) if isinstance(value, list) else label_text(value)


def _nested(value: Any) -> str:
    return f"({spelt(value)})" if isinstance(value, dict | list) else spelt(value)
