"""What is compared between the arms: the mean, or any other smooth summary of an outcome.

A measure turns the outcome into a *working outcome*: its arm's value plus the row's influence on
that value. The mean of the working outcome is the value, and its variance is the value's. So
strata, clusters, weights, subgroups and covariates need to know only how to treat a mean.
"""

import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from .._tables._numbers import percent
from .._utils._messages import About, Either, Message, Option, Part, refusal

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
        Message("combined with ", Option("adjustment", "logistic")),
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


class Working(NamedTuple):
    """Working outcomes by row. The first one's means are the arms' values.

    Attributes
    ----------
    values : ndarray of shape (n_working, n_rows)
    residuals : ndarray of shape (1, n_rows), optional
        What stands for the outcome in a learner and in a standard deviation, if not itself.
    sizes : ndarray of shape (n_rows,), optional
        What weighs the rows in the value, as a denominator does.
    """

    values: np.ndarray
    residuals: np.ndarray | None = None
    sizes: np.ndarray | None = None


class Estimate(NamedTuple):
    """A contrast of the arms, on the link's scale. `variance` and `df` are NaN if none exist.

    `working` holds what the covariates leave of each unit's working outcome.
    """

    value: float
    variance: float
    df: float
    working: np.ndarray


class Ingredients(NamedTuple):
    """The contrasts of a measure's working outcomes, from which it may derive another effect.

    `combine` estimates the contrast of any weighted sum of them.
    """

    estimates: list[Estimate]
    combine: Callable[[Any], Estimate]
    about: About
    alpha: float
    alternative: str


class FirstStage(NamedTuple):
    """The effect on take-up, and its squared t-statistic."""

    estimate: float
    f: float


class Derived(NamedTuple):
    """An effect that is a function of several contrasts, with any further intervals by name."""

    estimate: Estimate
    intervals: dict[str, tuple[float, float]]
    first_stage: FirstStage | None = None


class Wording(NamedTuple):
    """A point of method: a clause for a table's note, and sentences for a methods section."""

    short: str
    long: str


class Measure:
    """A summary of one arm's outcomes. A subclass writes `evaluate`.

    Attributes
    ----------
    name, plural : str
        One arm's figure, as in "Control median" and "differences in medians". By default they
        come from the name of the class.
    uses : frozenset of str
        Those of `USES` that hold for this measure. The others are refused.
    scales : tuple of str
        The scales on which the arms may be compared.
    kinds : tuple of str
        The effects given for each contrast. The last is the plain contrast of the arms' values,
        and one before it comes from `derive`.
    derived : str
        The words for that one.
    is_mean : bool
        Whether an arm's value is the outcome's own mean, beside which its spread and its events
        mean something.
    """

    uses: frozenset[str] = frozenset()
    scales: tuple[str, ...] = ("difference", "ratio", "lift")
    kinds: tuple[str, ...] = ("average",)
    derived = "derived effect"
    is_mean = False

    @property
    def name(self) -> str:
        """One arm's figure, in words."""
        return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", type(self).__name__).strip("_").lower()

    @property
    def plural(self) -> str:
        """Several arms' figures, in words."""
        return f"{self.name}s"

    @property
    def option(self) -> Option:
        """The argument by which a user asks for this measure."""
        return Option("measure", self)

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

    def working(self, y: np.ndarray, columns: np.ndarray, arms: Iterable[ArmRows]) -> Working:
        """Return the working outcomes. `columns` are the measure's own, which `evaluate` gets."""
        values = np.zeros((1, len(y)))
        for rows, weights in arms:
            value, influence = self.evaluate(y[rows], weights, *columns[:, rows])
            if np.shape(influence) != rows.shape:
                raise ValueError(
                    f"{type(self).__name__}.evaluate must return a number, and an influence for "
                    f"each of the {len(rows):,} rows; got the shape {np.shape(influence)}."
                )
            if not (np.isfinite(value) and np.isfinite(influence).all()):
                raise NoEstimateError(f"An arm's {self.name} or its influence is not finite.")
            values[0, rows] = value + (influence - weights @ influence)
        return Working(values)

    def derive(self, contrasts: Ingredients) -> Derived:
        """Return the first of two `kinds` of effect."""
        raise NotImplementedError

    def tally(self, y: np.ndarray, weights: np.ndarray, *columns: np.ndarray) -> dict[str, float]:
        """Return further figures of one arm for `show`, from the arguments of `evaluate`."""
        return {}

    def show(self, arm: Any, write: Callable[[float], str], is_weighted: bool) -> tuple[str, str]:
        """Return what an arm's cell in a table or a plot holds, in words, and that cell.

        `arm` has the `value`, `sd`, `n` and `tally`, and `write` rounds a figure in the outcome's
        units. `is_weighted` tells whether the user weighted the rows.
        """
        return self.name, write(arm.value)

    def describe(self, name_columns: Callable[[list, str], str]) -> list[Wording]:
        """Say how the value is estimated. `name_columns` lists columns, or else gives its words."""
        how = f"the standard error of each arm's {self.name} comes from its influence function"
        return [Wording(how, f"{how.capitalize()}.")]

    def require(self, use: str) -> None:
        """Refuse one of `USES`, unless this measure declares it."""
        if use not in self.uses:
            done, reason = USES[use]
            raise refusal("Fits with ", self.option, " cannot be ", done, f". {reason}")

    def check(self, scale: str, are_against_control: bool) -> None:
        """Refuse a scale, or contrasts other than each arm against the control."""
        if scale not in self.scales:
            raise refusal(
                self.option,
                " cannot be combined with ",
                Option("scale", scale),
                ". Use ",
                Option("scale", self.scales[0]),
                ".",
            )

    def __repr__(self) -> str:
        settings = (f"{name}={value!r}" for name, value in vars(self).items() if name[0] != "_")
        return f"{type(self).__name__}({', '.join(settings)})"

    def __eq__(self, other: Any) -> bool:
        return type(other) is type(self) and repr(other) == repr(self)

    def __hash__(self) -> int:
        return hash(repr(self))


class Mean(Measure):
    """The mean, whose working outcome is the outcome itself."""

    name = "mean"
    uses = frozenset(USES)
    scales: tuple[str, ...] = ("difference", "ratio", "odds_ratio", "lift")
    is_mean = True

    def working(self, y: np.ndarray, columns: np.ndarray, arms: Iterable[ArmRows]) -> Working:
        """Return the outcome, and beneath it any columns of a subclass."""
        return Working(np.vstack([y, columns]))

    def tally(self, y: np.ndarray, weights: np.ndarray, *columns: np.ndarray) -> dict[str, float]:
        """Count the events of a yes-or-no outcome."""
        return {"events": int(y.sum())} if ((y == 0) | (y == 1)).all() else {}

    def show(self, arm: Any, write: Callable[[float], str], is_weighted: bool) -> tuple[str, str]:
        """Show the events with their share, or else the mean with its standard deviation."""
        if not arm.tally:
            return "mean (SD)", f"{write(arm.value)} ({write(arm.sd)})"
        events = arm.tally["events"]
        share = percent(arm.value if is_weighted else events / arm.n)
        return "events/N (%)", f"{events:,}/{arm.n:,} ({share})"

    def describe(self, name_columns: Callable[[list, str], str]) -> list[Wording]:
        """Add nothing to the words for the scale."""
        return []
