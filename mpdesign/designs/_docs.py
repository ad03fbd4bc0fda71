"""The parts of their docstrings that all designs share."""

import inspect
from typing import TypeVar

_Class = TypeVar("_Class", bound=type)

_PARAMETERS = """\
treated_fraction : float, Fraction or mapping, default=0.5
    The share that is treated, or a mapping from each group's label to its share.
arms : mapping or list, default=None
    Named or several arms, with the control first: a mapping from label to weight, such as
    ``{"control": 2, "cash": 1, "training": 1}``, or a list of labels for equal shares.
block_size : int, default=None
    The number of units in a stratum. By default, the smallest that holds every arm and whose
    random rounding costs under 1% of the variance. Units left over join a block.
rerandomize : float, default=None
    Draw among only this share of the assignments within strata: those that best balance X.
    It needs equal shares.
random_state : int, Generator or RandomState, default=None
    The seed, unless ``assign`` is given its own.
n_jobs : int, default=None
    The number of groups that are matched at once. It never changes the result."""

_ATTRIBUTES = """\
n_features_in_ : int
    The number of columns seen in ``fit``.
feature_names_in_ : ndarray of str
    Their names, where all are texts."""


def with_shared_docs(design: _Class) -> _Class:
    """Fill the two placeholders in a design's docstring."""
    text = inspect.cleandoc(design.__doc__ or "")
    text = text.replace("{shared_parameters}", _PARAMETERS)
    design.__doc__ = text.replace("{shared_attributes}", _ATTRIBUTES)
    return design
