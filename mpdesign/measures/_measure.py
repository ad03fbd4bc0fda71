"""What is compared between the arms: the mean, or any other smooth summary of an outcome.

A measure turns the outcome into a *working outcome*: its arm's value plus the row's influence on
that value. The mean of the working outcome is the value, and its variance is the value's. So
strata, clusters, weights, subgroups and covariates need to know only how to treat a mean.
"""

import math
import re
from collections.abc import Callable
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._tables._numbers import percent
from .._utils._distribution import satterthwaite
from .._utils._messages import Either, Message, Option, Part, notify, refusal, suggest
from ._columns import is_survival_array

# Lists the columns that it is given, or else gives the words beside them.
NameColumns = Callable[[list, str], str]

# What a measure must declare before it is put to that use, and what the refusal says.
USES: dict[str, tuple[Part, str]] = {
    "pool": (
        "pooled",
        "The studies' figures do not average to that of them all. Analyse all rows in one fit, "
        "with the studies as groups.",
    ),
    "randomization_test": (
        Either("given a randomization test", "combined with --randomization-test"),
        "That test is of a difference in means. Leave one out.",
    ),
    "bounds": (
        Either("bounded for attrition", "combined with --bounds"),
        "The bounds are on a difference in means. Leave one out.",
    ),
    "planning": (
        "planned for",
        "A simulation's true effect is a difference in means. Leave it out.",
    ),
    "logistic": (
        Message.fill("combined with {adjustment:logistic}"),
        "That estimates the share of an outcome of 0 or 1. Leave one out.",
    ),
}


class NoEstimateError(ValueError):
    """The data allow no such estimate. That costs its own row of the results, and no other.

    The message gives the reason and the remedy. `figures` are this estimate's own evidence.
    """

    def __init__(self, *parts: Part, figures: str = "") -> None:
        super().__init__(Message(*parts))
        self.figures = figures


class ArmRows(NamedTuple):
    """The positions of one arm's analysed rows, and their weights, which sum to 1."""

    rows: np.ndarray
    weights: np.ndarray


class Compared(NamedTuple):
    """The arms of one contrast, their total weights and their coefficients, and rows' clusters."""

    arms: list[ArmRows]
    totals: np.ndarray
    coefficients: np.ndarray
    clusters: np.ndarray | None


class ArmValue(NamedTuple):
    """What `Measure.evaluate` returns, with one arm's part of `Working.df` and `Working.doubts`."""

    value: float
    influence: np.ndarray
    df: float = math.inf
    doubt: Message | None = None


class Working(NamedTuple):
    """Working outcomes by row. The first one's means are the arms' values."""

    values: np.ndarray  # (n_working, n_rows)
    # (1, n_rows): what stands for the outcome in a learner and a standard deviation, if not itself.
    residuals: np.ndarray | None = None
    sizes: np.ndarray | None = None  # (n_rows,): weigh the rows in the value, as a denominator does
    df: float = math.inf  # of any error in the variance that a mean's would lack, as from a density
    doubts: tuple[Message, ...] = ()  # reasons to distrust the interval, each with a notice's kind


class Estimate(NamedTuple):
    """A contrast of the arms, on the link's scale. `variance` and `df` are NaN if none exist."""

    value: float
    variance: float
    df: float
    working: np.ndarray  # what the covariates leave of each unit's working outcome


class FirstStage(NamedTuple):
    """The effect on take-up, and its squared t-statistic."""

    estimate: float
    f: float


class Wording(NamedTuple):
    """A point of method: a clause for a table's note, and sentences for a methods section."""

    short: str
    long: str


class Measure:
    """A summary of one arm's outcomes, to compare between the arms. A subclass writes `evaluate`.

    Strata, clusters, weights, attrition, covariates and subgroups then work as for a mean. The
    public attributes of an instance are its parameters, as in scikit-learn.

    Attributes
    ----------
    name, plural : str
        One arm's figure, as in "Control median" and "differences in medians". They come from the
        name of the class, unless it sets them.

    Examples
    --------
    >>> import mpdesign as mp
    >>> class Variance(mp.measures.Measure):
    ...     def evaluate(self, y, weights):
    ...         squares = (y - weights @ y) ** 2
    ...         return weights @ squares, squares - weights @ squares
    >>> mp.ATEEstimator(measure=Variance()).fit([1, 2, 3, 0, 3, 6], [0, 0, 0, 1, 1, 1]).ate_
    5.33...
    """

    # Those of USES that hold. The others are refused.
    _uses: frozenset[str] = frozenset()
    # The scales that a user may ask for, and any of the measure's own that stands in for them.
    # The working outcomes are then on its link, and only their contrasts mean anything.
    _scales: tuple[str, ...] = ("difference", "ratio", "lift")
    _own_scale: str | None = None
    # The effects given for each contrast. The last is the plain contrast of the arms' values, and
    # one before it is derived from that, as the complier's is, and has these words.
    _kinds: tuple[str, ...] = ("average",)
    _derived = "derived effect"
    # Whether an arm's value is the outcome's own mean, beside which its events mean something.
    _is_mean = False
    # Whether it is linear in the outcome, so that the checks for a rare or skewed one apply.
    _is_linear = False
    # Whether all rows' influences are about as noisy, as the test of the strata's order assumes.
    _has_even_noise = True
    # Any parameter that names columns of Y, and whether those were measured before treatment.
    _column_parameter: str | None = None
    _reads_baseline = False
    # The figures of `_tally` that the summary lists.
    _tallied: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        """One arm's figure, in words."""
        return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", type(self).__name__).strip("_").lower()

    @property
    def plural(self) -> str:
        """Several arms' figures, in words."""
        return f"{self.name}s"

    @property
    def _option(self) -> Part:
        """The argument by which a user asks for this measure."""
        return Either(f"measure={self!r}", "--measure")

    def evaluate(self, y: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray]:
        """Return one arm's value, and each row's influence on it.

        Parameters
        ----------
        y : ndarray of shape (n_rows,)
            The arm's outcomes, without gaps.
        weights : ndarray of shape (n_rows,)
            Their weights, which are positive and sum to 1.

        Returns
        -------
        value : float
        influence : ndarray of shape (n_rows,)
            The influence function: the value's error is about ``weights @ influence``. For the
            mean it is ``y - value``.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a method evaluate(y, weights).")

    def _levels(self) -> dict[Any, "Measure"]:
        """Return the measures of which this is several, by their level's name and its label."""
        return {None: self}

    def _read(
        self, Y: Any, frame: pd.DataFrame, ids: pd.Index | None
    ) -> tuple[pd.DataFrame, np.ndarray | None]:
        """Split Y's `frame` into the outcomes, and the measure's own columns for each."""
        if is_survival_array(Y):
            notify(
                "Y looks like scikit-survival's array of (event, time), but censored times are "
                "taken here for the times of events. To allow for censoring, use ",
                Either("ATEEstimator(measure=mp.measures.HazardRatio()), or RestrictedMean."),
                kind="censored_outcome",
            )
        return frame, None

    def _evaluate(self, y: np.ndarray, weights: np.ndarray, clusters: Any, *own: Any) -> ArmValue:
        """Evaluate one arm, whose rows have these clusters, if any, and these columns."""
        found = self.evaluate(y, weights, *own)
        shapes = [np.shape(each) for each in found] if isinstance(found, tuple | list) else None
        if shapes != [(), y.shape]:
            raise ValueError(
                f"{type(self).__name__}.evaluate must return two things: a number, and an "
                f"influence for each of the {len(y):,} rows."
            )
        return ArmValue(found[0], np.asarray(found[1], dtype=float))

    def _working(self, y: np.ndarray, columns: np.ndarray, compared: Compared) -> Working:
        """Return the working outcomes. `columns` are the measure's own, which `evaluate` gets."""
        values, variances, found = np.zeros((1, len(y))), [], []
        for (rows, weights), coefficient in zip(compared.arms, compared.coefficients, strict=True):
            clusters = None if compared.clusters is None else compared.clusters[rows]
            arm = self._evaluate(y[rows], weights.copy(), clusters, *columns[:, rows])
            if not (np.isfinite(arm.value) and np.isfinite(arm.influence).all()):
                raise NoEstimateError(f"An arm's {self.name} or its influence is not finite.")
            values[0, rows] = arm.value + (arm.influence - weights @ arm.influence)
            variances.append(np.sum((coefficient * weights * arm.influence) ** 2))
            found.append(arm)
        df = satterthwaite(np.array(variances), np.array([arm.df for arm in found]))
        return Working(values, df=df, doubts=tuple(arm.doubt for arm in found if arm.doubt))

    def _tally(self, y: np.ndarray, weights: np.ndarray, *columns: np.ndarray) -> dict[str, Any]:
        """Return further figures of one arm for `_show`, from the arguments of `evaluate`."""
        return {}

    def _show(self, arm: Any, write: Callable[[float], str], is_weighted: bool) -> tuple[str, str]:
        """Return what an arm's cell in a table or a plot holds, in words, and that cell.

        `arm` has the `value`, `sd`, `n` and `_tally`, and `write` rounds a figure in the outcome's
        units. `is_weighted` tells whether the user weighted the rows.
        """
        return self.name, write(arm.value)

    def _describe(self, name_columns: NameColumns) -> list[Wording]:
        """Say how the value is estimated."""
        how = f"the standard error of each arm's {self.name} comes from its influence function"
        return [Wording(how, f"T{how[1:]}.")]

    def _require(self, use: str) -> None:
        """Refuse one of `USES`, unless this measure declares it."""
        if use not in self._uses:
            done, reason = USES[use]
            raise refusal("Fits with ", self._option, " cannot be ", done, f". {reason}")

    def _check(self, scale: str, are_against_control: bool) -> None:
        """Refuse bad parameters, a scale, or contrasts other than against the control."""
        if scale not in self._scales:
            given, remedy = Option("scale", scale), Message.fill(". Leave {scale} out.")
            raise refusal(self._option, " cannot be combined with ", given, remedy)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters by name, so that a search can set ``measure__q``."""
        return {name: value for name, value in vars(self).items() if name == name.strip("_")}

    def set_params(self, **params: Any) -> "Measure":
        """Change parameters, and return the measure."""
        for name in params.keys() - (known := self.get_params()):
            raise ValueError(f"{self!r} has no parameter {name!r}. {suggest(name, known)}")
        vars(self).update(params)
        return self

    def __sklearn_clone__(self) -> "Measure":
        return deepcopy(self)

    def __repr__(self) -> str:
        settings = (f"{name}={_plain(value)!r}" for name, value in self.get_params().items())
        return f"{type(self).__name__}({', '.join(settings)})"

    def __eq__(self, other: Any) -> bool:
        return type(other) is type(self) and _plain(self.get_params()) == _plain(other.get_params())

    def __hash__(self) -> int:
        return hash(type(self))


def _plain(value: Any) -> Any:
    """Turn numpy's numbers and any array into Python's, which compare and print plainly."""
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return value.tolist() if hasattr(value, "tolist") else value


class Mean(Measure):
    """The mean, whose working outcome is the outcome itself."""

    name = "mean"
    _uses = frozenset(USES)
    _scales: tuple[str, ...] = ("difference", "ratio", "odds_ratio", "lift")
    _is_mean = _is_linear = True

    def _working(self, y: np.ndarray, columns: np.ndarray, compared: Compared) -> Working:
        """Return the outcome, and beneath it any columns of a subclass."""
        return Working(np.vstack([y, columns]))

    def _tally(self, y: np.ndarray, weights: np.ndarray, *columns: np.ndarray) -> dict[str, Any]:
        """Count the events of a yes-or-no outcome."""
        return {"events": int(y.sum())} if ((y == 0) | (y == 1)).all() else {}

    def _show(self, arm: Any, write: Callable[[float], str], is_weighted: bool) -> tuple[str, str]:
        """Show the events with their share, or else the mean with its standard deviation."""
        if not arm.tally:
            return "mean (SD)", f"{write(arm.value)} ({write(arm.sd)})"
        events = arm.tally["events"]
        share = percent(arm.value if is_weighted else events / arm.n)
        return "events/N (%)", f"{events:,}/{arm.n:,} ({share})"

    def _describe(self, name_columns: NameColumns) -> list[Wording]:
        return []
