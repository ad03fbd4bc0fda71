"""The words that all designs share, in their docstrings and in their messages."""

from .._utils._docstrings import fill_docstring
from .._utils._messages import Either

_PARAMETERS = """\
treated_fraction : float, Fraction or mapping, default=0.5
    The share that is treated, or a mapping from each group's label to its share.
arms : mapping or list, default=None
    Named or several arms, with the control first: a mapping from label to weight, such as
    ``{"control": 2, "cash": 1, "training": 1}``, or a list of labels for equal shares.
block_size : int, default=None
    The number of units in a stratum. By default, the smallest that holds every arm and whose
    random rounding costs under 1% of the variance. Units left over join a block.
draw : {"independent", "balanced"}, default="independent"
    Whether each stratum is drawn on its own, or all together so that the arms agree in every
    covariate of X, matched on or not. Either way each unit keeps its stated probability.
rerandomize : float, default=None
    Draw among only this share of the assignments within strata: those that best balance X.
    It needs equal shares, and the independent draw.
random_state : int, Generator or RandomState, default=None
    The seed, unless ``assign`` is given its own.
n_jobs : int, default=None
    The number of groups that are matched at once. It never changes the result."""

_ATTRIBUTES = """\
n_features_in_ : int
    The number of columns seen in ``fit``.
feature_names_in_ : ndarray of str
    Their names, where all are texts."""

with_shared_docs = fill_docstring(shared_parameters=_PARAMETERS, shared_attributes=_ATTRIBUTES)


def design_named(name: str) -> Either:
    """Spell a design as its class, or as the command's option."""
    return Either(f"{name}Design", f"--design {name.lower()}")
