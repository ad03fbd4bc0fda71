"""Lee's bounds on an effect, where the arms may have lost different kinds of unit."""

import math
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import optimize, special

from .._tables._grid import Figures, Grid, Place, join_columns
from .._tables._names import Names, Words
from .._tables._numbers import bracketed, finest, level, percent, rounded
from .._tables._result_table import GridTable
from .._utils._distribution import critical_value
from .._utils._messages import gather_notices, notify
from .._validation._labels import label_text
from .._validation._parameters import Label, Labels, Table, check_alpha, check_choice
from ..assignment import Assignment
from ..measures._measure import NoEstimateError
from . import _notices as notices
from .adjustment._adjustment import Adjustment
from .estimation._contrast import Contrast, attrition_pvalue
from .estimation._variance import VARIANCES, choose_variance
from .trial._arm_weights import read_contrasts
from .trial._trial import read_trial

_FIGURES = ("lower", "upper", "se_lower", "se_upper", "ci_low", "ci_high", "share_trimmed")
_NOTE = (
    "Lee's bounds on the effect among those who would respond in either arm, with the design's "
    "standard errors in parentheses. They assume that treatment moves response one way only. "
    "The interval is Imbens and Manski's, for the effect itself. The share trimmed is of the "
    "respondents in the arm that lost fewer."
)


class Bounds(GridTable):
    """What `attrition_bounds` returns. Tables that were joined may have lost their `attrs`."""

    def _is_whole(self) -> bool:
        return {"outcome", "contrast", *_FIGURES} <= set(self.columns)

    def _grid(self, labels: Words = None, digits: int | None = None) -> Grid:
        arms = self.attrs.get("arms", ())
        names = Names(arms, self.attrs.get("variable_labels"), labels)
        made = {f"{label_text(a)} - {label_text(arms[0])}": {a: 1, arms[0]: -1} for a in arms[1:]}
        contrasts = names.contrasts({label: made.get(label, {}) for label in self["contrast"]})
        # An outcome that was bounded twice gets two columns.
        repeats = self.groupby(["outcome", "contrast"], sort=False).cumcount().to_numpy()
        columns = list(self.groupby(["outcome", repeats], sort=False))
        lines = join_columns([dict(self._cells(rows, contrasts, digits)) for _, rows in columns])
        return Grid([(names(outcome),) for (outcome, _), _ in columns], list(lines), [_NOTE])

    def _cells(self, table: pd.DataFrame, contrasts: dict[str, str], digits: int | None) -> Figures:
        interval = f"{level(self.attrs['alpha'])} interval" if "alpha" in self.attrs else "Interval"
        error = finest(table[["se_lower", "se_upper"]]), digits
        for contrast, words in contrasts.items():
            for row in table[table["contrast"] == contrast].to_dict("records"):
                for side in ("lower", "upper"):
                    label = f"{side.capitalize()} bound"
                    yield Place(words, label), rounded(row[side], *error)
                    yield Place(words, label, "se"), f"({rounded(row[f'se_{side}'], *error)})"
                yield Place(words, interval), bracketed(row["ci_low"], row["ci_high"], *error)
                yield Place(words, "Share trimmed"), percent(row["share_trimmed"])


@gather_notices()
def attrition_bounds(
    Y: Table,
    D: Labels | Assignment,
    strata: Labels | None = None,
    *,
    groups: Labels | None = None,
    clusters: Labels | None = None,
    control: Label = None,
    alpha: float = 0.05,
    matched_on: Table | None = None,
    variance: Literal["auto", "adjusted", "difference", "paired", "two_sample"] = "auto",
    incomplete_strata: Literal["error", "lost", "drop"] = "error",
) -> Bounds:
    """Bound the effect on those who would have an outcome in either arm (Lee 2009).

    The arm that kept more of its units is trimmed to the other's rate of response: of its highest
    outcomes for one bound, and of its lowest for the other. This assumes that treatment moves
    everyone's response the same way, if at all. The standard errors keep the gain from matching.

    Parameters
    ----------
    Y : array-like of shape (n_units,) or (n_units, n_outcomes)
        The outcomes, with NaN for each unit that was lost.
    D, strata, groups, clusters, matched_on
        As in `ATEEstimator.fit`. Clusters count by their size, so a lost member needs a row.
    control, alpha, variance, incomplete_strata
        As in `ATEEstimator`.

    Returns
    -------
    DataFrame
        A row for each `outcome` and `contrast`, with the bounds `lower` and `upper`, their standard
        errors `se_lower` and `se_upper`, Imbens and Manski's interval for the effect, `ci_low` to
        `ci_high`, and the `share_trimmed` of the fuller arm's respondents.

    Examples
    --------
    >>> import mpdesign as mp
    >>> treated, controls = [3, 5, 7, 9, 11] * 8, [2, 4, 6, 8, None] * 8
    >>> bounds = mp.attrition_bounds(treated + controls, [1] * 40 + [0] * 40)
    >>> bounds[["lower", "upper", "share_trimmed"]].round(2)
       lower  upper  share_trimmed
    0    1.0    3.0            0.2
    """
    alpha = check_alpha(alpha)
    check_choice("variance", variance, ("auto", *VARIANCES))
    design: dict[str, Any] = {"strata": strata, "groups": groups, "clusters": clusters}
    design |= {"matched_on": matched_on, "incomplete_strata": incomplete_strata}
    trial = read_trial(Y, D, control, **design)
    units, found, failures = trial.units, [], []
    chosen = choose_variance(variance, "population", units.is_balanced)
    for outcome, y in enumerate(trial.outcomes):
        rows = trial.rows(outcome)
        for arms in read_contrasts(None, units.arm_labels):
            try:
                figures = _bound_effect(Contrast(rows, arms, keep_lost=True), y, chosen, alpha)
            except NoEstimateError as error:
                figures = (math.nan,) * len(_FIGURES)
                failures.append(notices.Failure.of(error, rows.about(arms.label)))
            found.append((rows.outcome, arms.label, *figures))
    notices.say_no_estimate(failures, is_any_left=len(failures) < len(found))
    table, listed = Bounds(found, columns=["outcome", "contrast", *_FIGURES]), units.listed_arms
    table.attrs = {"alpha": alpha, "arms": listed, "variable_labels": trial.variable_labels}
    return table


def _bound_effect(respondents: Contrast, y: np.ndarray, variance: str, alpha: float) -> tuple:
    """Return the `_FIGURES` for one outcome and one arm against the control."""
    # Every row has a working outcome, also one that was lost.
    everyone = Contrast(respondents.rows.as_assigned(), respondents.arm_weights, keep_lost=True)
    weights = np.zeros((2, len(y)))
    for in_arm, arm in zip(weights, everyone.arms(), strict=True):
        in_arm[arm.rows] = arm.weights
    rates = weights @ respondents.rows.observed
    # Exchanging the arms and negating Y leaves the effect as it is. Negating Y alone turns the
    # upper bound into the lower one. A variance is blind to both.
    sign = 1 if rates[0] >= rates[1] - 1e-12 else -1
    lower, for_lower = _trim_from_above(sign * y, *weights[::sign])
    upper, for_upper = _trim_from_above(-sign * y, *weights[::sign])
    upper, working = max(-upper, lower), np.array([for_lower, for_upper])

    errors, reach = np.full(2, np.nan), math.nan
    if respondents.has_standard_error:
        errors, df = _standard_errors(everyone, working, variance)
        reach = _imbens_manski(upper - lower, errors.max(), df, alpha)
        _check_rates(respondents)
    else:
        notices.say_no_standard_error(respondents)
    interval = lower - reach * errors[0], upper + reach * errors[1]
    return lower, upper, *errors, *interval, round(1 - rates.min() / rates.max(), 12)


def _trim_from_above(
    y: np.ndarray, fuller: np.ndarray, other: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return the fuller arm's mean without its highest outcomes, less the other arm's mean.

    Also returns the working outcome, whose plain difference in means has the same variance.
    """
    responds = ~np.isnan(y)
    rate, rows = other @ responds, np.flatnonzero(responds & (fuller > 0))
    rows = rows[np.argsort(y[rows], kind="stable")]
    cut = y[rows[np.searchsorted(np.cumsum(fuller[rows])[:-1], rate * (1 - 1e-10))]]
    # Measured from the cut, units tied at it add nothing, so any part of them can be trimmed.
    distances = np.where(responds, y - cut, 0)
    kept = np.minimum(distances, 0)
    bound = float(fuller @ kept - other @ distances) / rate
    return bound, np.where(fuller > 0, kept, distances + bound * responds) / rate


def _standard_errors(
    contrast: Contrast, working: np.ndarray, variance: str
) -> tuple[np.ndarray, float]:
    """Return the standard error of each working outcome's effect, and the degrees of freedom."""
    formula, errors, dfs = contrast.formula(variance, "population"), [], []
    for values in contrast.working(working):
        adjustment = Adjustment(contrast, formula, "linear", values[None])
        (found,) = adjustment.estimates()
        dfs.append(adjustment.df)
        notices.check_estimate(adjustment, found, values)
        if notices.is_rare(contrast, values, found.working):
            notices.say_rare(contrast)
        # The bounds are not adjusted, so they also carry what a balanced draw left unbalanced.
        errors.append(math.sqrt(found.variance + found.value**2))
    return np.array(errors), min(dfs)


def _check_rates(contrast: Contrast) -> None:
    """Say so if what was trimmed may be chance alone, which only ever widens the bounds."""
    if contrast.has_losses and attrition_pvalue(contrast) > 0.05:
        notify(
            "The arms' rates of response differ by no more than chance for ",
            contrast.about,
            ". The bounds then mostly reflect that chance, and their interval is valid but long: "
            "if the true rates are equal, a 95% interval covers about 99% of the time.",
            kind="equal_attrition",
        )


def _imbens_manski(width: float, se: float, df: float, alpha: float) -> float:
    """Return how many standard errors each bound moves out, for an interval around the effect."""
    one_sided, two_sided = (critical_value(df, alpha, side) for side in ("greater", "two-sided"))
    if not se:
        return two_sided

    def excess(reach: float) -> float:
        return special.stdtr(df, -reach) + special.stdtr(df, -reach - width / se) - alpha

    return max(optimize.brentq(excess, one_sided - 0.01, two_sided + 0.01, xtol=1e-13), 0.0)
