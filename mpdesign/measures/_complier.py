"""The effect on compliers: the intention to treat over the effect on take-up."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._utils._distribution import open_one_side
from .._utils._messages import About, Either, Message, Option, notify, refusal
from ._measure import Estimate, FirstStage, Mean, NameColumns, NoEstimateError, Wording

INTENTION_TO_TREAT = "intention to treat"


class ComplierEffect(Mean):
    """Wald's ratio. Its working outcomes are the outcome and take-up, whose column has this name.

    The randomization test and the bounds are of the intention to treat.
    """

    _uses = frozenset({"pool", "randomization_test", "bounds"})
    _scales = ("difference",)
    _kinds = ("complier", INTENTION_TO_TREAT)
    _derived = "effect on compliers"
    _option = Option("take_up")

    def __init__(self, take_up: list) -> None:
        self.take_up = take_up

    def _check(self, scale: str, are_against_control: bool) -> None:
        super()._check(scale, are_against_control)
        if not are_against_control:
            reason = "A complier effect compares one arm with the control. Leave one out."
            raise refusal(Message.fill("{take_up} cannot be combined with {contrasts}. "), reason)

    def _describe(self, name_columns: NameColumns) -> list[Wording]:
        take_up = name_columns(self.take_up, "take-up")
        short = f"the effect on compliers is the intention to treat over the effect on {take_up}"
        long = (
            "Beside this intention-to-treat effect we report the effect on compliers, its ratio to "
            f"the effect on {take_up} (Imbens and Angrist 1994). That assumes that assignment acts "
            "only through take-up, and lowers nobody's. We add an interval that holds even if "
            "take-up is weak (Anderson and Rubin 1949)."
        )
        return [Wording(short, long)]


def first_stage(take_up: Estimate, about: About) -> FirstStage:
    """Refuse an effect of zero on take-up, and warn of a weak one."""
    if not take_up.value:
        fault = " is the same on average in both arms, so there are no compliers. "
        remedy = Message.fill("Leave {take_up} out for the intention to treat.")
        raise NoEstimateError(Option("take_up", bare=True), fault, remedy)
    strength = take_up.value**2 / take_up.variance if take_up.variance else math.inf
    if strength < 10:
        notify(
            "The first stage is weak for ",
            replace(about, figures=f"take-up changes by {take_up.value:.3g}, F = {strength:.1f}"),
            ". With F under 10, the complier effect and its interval are unreliable. Anderson and "
            "Rubin's interval",
            Either(" (ar_low and ar_high in summary())"),
            " and the intention to treat are not affected.",
            kind="weak_first_stage",
        )
    return FirstStage(take_up.value, strength)


def anderson_rubin(
    estimates: list[Estimate], combine: Callable, critical: float, margins: tuple, alternative: str
) -> tuple[float, float]:
    """Return the ratios r for which a test of no effect on outcome - r * take-up accepts.

    `estimates` are of the effects on those two, and `combine` makes one for any weighted sum.
    `margins` are what few events add, in squares, below and above the effect on the outcome.
    """
    if math.isnan(critical):
        return math.nan, math.nan
    effects = [each.value for each in estimates]
    errors, correlation = np.sqrt([each.variance for each in estimates]), 0.0
    if errors.all():
        # Var(a + b) - Var(a - b) = 4 Cov(a, b)
        plus, minus = (combine([1, sign] / errors).variance for sign in (1, -1))
        correlation = np.clip((plus - minus) / 4, -1, 1)
    covariance = np.outer(errors, errors) * [[1, correlation], [correlation, 1]]
    form = np.outer(effects, effects) - critical**2 * covariance
    if form[1, 1] <= 0:
        return -math.inf, math.inf
    added = np.square(margins)[:: 1 if effects[1] > 0 else -1]
    reach = np.sqrt(np.maximum(form[0, 1] ** 2 - (form[0, 0] - added) * form[1, 1], 0))
    low, high = ((form[0, 1] + reach * [-1, 1]) / form[1, 1]).tolist()
    return open_one_side(low, high, alternative)
