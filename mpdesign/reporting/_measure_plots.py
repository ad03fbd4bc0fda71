"""Survival curves, and effects along the quantiles."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._tables._names import Names, Words, capital
from .._tables._numbers import level
from .._utils._messages import first_few, gather_notices
from .._validation._parameters import Label, Labels, Table
from ..assignment import Assignment
from ..inference.estimation._contrast import Contrast
from ..inference.results._named import differing, group, join_words, name_effects
from ..inference.trial._arm_weights import read_contrasts
from ..inference.trial._trial import read_trial
from ..measures._survival import Curve, HazardRatio
from . import _drawing as draw
from ._drawing import DASHES, LITERAL, look, short
from ._subjects import Fit, choose, named_fits

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@gather_notices()
def plot_survival(
    Y: Table,
    D: Labels | Assignment,
    strata: Labels | None = None,
    *,
    event: Label | None = None,
    clusters: Labels | None = None,
    sample_weight: Labels | None = None,
    control: Label = None,
    labels: Mapping[Label, str] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw each arm's Kaplan-Meier curve, with the numbers at risk beneath.

    Parameters
    ----------
    Y, D, strata, clusters, sample_weight, control
        As for :class:`ATEEstimator`, and the curves are weighted as there. Y holds one time.
    event : label, default=None
        The column of Y that is 1 for an event and 0 for a censored time.
    labels, ax
        As in :func:`plot_estimates`.

    Returns
    -------
    Axes
        Its `lines` are the curves, the control's first, and its `texts` the numbers at risk.

    Examples
    --------
    >>> import mpdesign as mp
    >>> Y = {"days": [3, 9, 5, 12, 8, 14], "died": [1, 1, 1, 0, 0, 1]}
    >>> mp.plot_survival(Y, [0, 1] * 3, event="died").get_xlabel()
    'Days'
    """
    given: Any = {"strata": strata, "clusters": clusters, "sample_weight": sample_weight}
    trial = read_trial(Y, D, control, measure=HazardRatio(event), **given)
    if len(trial.outcomes) > 1:
        raise ValueError(f"Y has several times ({first_few(trial.outcome_names)}). Pass one.")
    units, y, (events,) = trial.units, trial.outcomes[0], trial.columns[0]
    curves: dict[Any, Curve] = {}
    for compared in read_contrasts(None, units.arm_labels):
        arms = Contrast(trial.rows(0), compared).arms()
        for arm, (rows, weights) in zip(compared.by_label(units.arm_labels), arms, strict=True):
            curves.setdefault(arm, Curve.of(y[rows], weights, events[rows]))
    names = Names(units.listed_arms, trial.variable_labels, labels)
    named = {words: curves[arm] for arm, words in names.arms.items()}
    return _draw_curves(named, names(trial.outcome_names[0]), draw.axes_or_new(ax, _height(named)))


def _height(curves: Mapping) -> float:
    return 4 + 0.2 * len(curves)


def _draw_curves(curves: dict[str, Curve], time: str, ax: "Axes") -> "Axes":
    from matplotlib.ticker import MaxNLocator, PercentFormatter

    end = max(curve.times[-1] for curve in curves.values()) or 1
    ticks = [t for t in MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(0, end) if 0 <= t <= end]
    style: Any = {"fontsize": "small", "annotation_clip": False, "textcoords": "offset points"}
    style |= {"xycoords": ("data", "axes fraction"), "va": "top", **LITERAL}
    ax.annotate("At risk", (0, 0), (-24, -36), ha="right", weight="bold", **style)
    entries = []
    for k, (arm, (times, survival, at_risk)) in enumerate(curves.items()):
        colour, down = look(k)["color"], -50 - 13 * k
        line = {"color": colour, "linestyle": DASHES[k % len(DASHES)], "where": "post"}
        entries.append((ax.step(np.r_[0, times], np.r_[1, survival], **line)[0], short(arm)))
        ax.annotate(short(arm), (0, 0), (-24, down), ha="right", color=colour, **style)
        numbers = np.append(at_risk, 0)[np.searchsorted(times, np.array(ticks) - 1e-12 * end)]
        for tick, number in zip(ticks, numbers, strict=True):
            ax.annotate(f"{number:,}", (tick, 0), (0, down), ha="center", **style)
    ax.set(xticks=ticks, xlim=(0, 1.02 * end), ylim=(0, 1.02), ylabel="Without the event")
    ax.yaxis.set_major_formatter(PercentFormatter(1, 0))
    ax.set_xlabel(capital(short(time)), **LITERAL)
    draw.legend(ax, entries)
    return ax


def plot_quantiles(
    estimate: Fit,
    *,
    outcome: Label | None = None,
    labels: Mapping[Label, str] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the effects along the quantiles, each with its own confidence interval.

    Parameters
    ----------
    estimate : ATEEstimator
        Fitted with a list of quantiles. Each outcome, contrast and subgroup gets a line.
    outcome, labels, ax
        As in :func:`plot_estimates`.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import mpdesign as mp
    >>> estimator = mp.ATEEstimator(measure=mp.measures.Quantile([0.25, 0.5, 0.75]))
    >>> mp.plot_quantiles(estimator.fit(range(80), [0, 1] * 40)).get_xlabel()
    'Quantile of Y'
    """
    rows = choose(name_effects(named_fits([estimate]), labels), outcome=outcome)
    if rows[0].effect.level is None:
        raise ValueError("The estimate must be fitted with a list, as in Quantile([0.25, 0.75]).")
    ax, scale = draw.axes_or_new(ax), rows[0].scale
    draw.no_effect(ax, scale.no_effect, "y")
    parts = differing(rows, "outcome", "contrast", "subgroup") or ["contrast"]
    series, entries = group(rows, "effect.outcome", *parts).values(), []
    for k, (own, offset) in enumerate(zip(series, draw.dodge(len(series)), strict=True)):
        figures = sorted((row.effect.level[1], row.effect.estimate, *row.interval) for row in own)
        q, values, *bounds = np.transpose(figures)
        q += offset * np.diff(q).min(initial=0.1) / 2
        colour, (line,) = look(k)["color"], ax.plot(q, values, linewidth=1, **look(k))
        entries.append((line, short(join_words(own[0], parts))))
        # The open end of a one-sided interval runs to the edge.
        is_open = np.isinf(bounds) | ((np.array(bounds) <= 0) & (scale.no_effect == 1))
        ax.vlines(q, *np.where(is_open, values, bounds), color=colour, linewidth=2)
        for side, at in np.argwhere(is_open):
            ends = (q[at], side), (q[at], values[at])
            arrow = {"arrowstyle": "->", "color": colour, "linewidth": 2}
            ax.annotate("", *ends, ax.get_xaxis_transform(), "data", arrow)
    draw.legend(ax, entries)
    ax.set(xlim=(0, 1), ylabel=f"{scale.name}, with its {level(rows[0].about.alpha)} interval")
    of = "" if "outcome" in parts else f" of {short(rows[0].outcome)}"
    ax.set_xlabel(f"Quantile{of}", **LITERAL)
    return ax


def pictures_of(fit: Any, labels: Words) -> Iterator[tuple[str, float, Callable]]:
    """Yield the caption, the height and the plot of each picture that a fit's measure calls for."""
    rows = name_effects({"": fit}, labels)
    for outcome, alike in group(rows, "effect.outcome").items():
        if len(group(alike, "effect.level")) > 1:
            plot = partial(plot_quantiles, fit, outcome=outcome, labels=labels)
            yield f"The effects along the quantiles of {alike[0].outcome}.", 3.8, plot
    for alike in group(rows, "effect.outcome", "subgroup").values():
        curves = {}
        for row in alike:
            for arm, side in reversed(list(zip(row.arms, row.sides.values(), strict=True))):
                if side.tally and "curve" in side.tally:
                    curves[arm] = side.tally["curve"]
        if curves:
            which = join_words(alike[0], ["outcome", *differing(rows, "subgroup")])
            plot = partial(_draw_curves, curves, alike[0].outcome)
            yield f"Kaplan-Meier curves for {which}, without adjustment.", _height(curves), plot
