"""Plots of results: estimates, the randomization distribution, survival and quantiles."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._tables._grid import text_width
from .._tables._names import Names, Words, capital
from .._tables._numbers import level, pvalue_phrase, pvalue_text, with_interval
from .._utils._messages import count, first_few, gather_notices
from .._validation._parameters import Label, Labels, Table
from ..assignment import Assignment
from ..inference import RandomizationResult
from ..inference.estimation._contrast import Contrast
from ..inference.randomization._statistic import as_extreme
from ..inference.results._effect import Side
from ..inference.results._named import Named, differing, group, join_words, name_effects
from ..inference.trial._arm_weights import read_contrasts
from ..inference.trial._trial import read_trial
from ..measures._survival import Curve, HazardRatio
from . import _drawing as draw
from ._drawing import COLOURS, DARK, DASHES, FIGURE_WIDTH, GREY, LITERAL, PALE, look, short
from ._results_grid import arm_headings
from ._subjects import Fit, Fits, check_test, choose, named_fits

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Inches, for a forest plot with columns of text, and the narrowest axes that can spare them.
_WIDE, _WIDE_ENOUGH = 10.5, 7.0
_INTERACTION = "Interaction\np-value"


def plot_estimates(
    estimates: Fits,
    *,
    outcome: Label | None = None,
    standardize: bool = False,
    labels: Mapping[Label, str] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a forest plot: each estimate with its confidence interval, and both printed beside it.

    Every outcome, contrast and subgroup gets a row, with each arm's own result and any test of
    interaction. Ratios are on a logarithmic axis. A solid line marks no effect,
    and a dashed one any other `null`, such as a margin of non-inferiority.

    Parameters
    ----------
    estimates : fitted ATEEstimator, result of pool, or mapping from name to either
        A mapping compares analyses, each in its own colour. They must share `alpha` and `scale`.
    outcome : label, default=None
        The one outcome to show. By default all share the axis.
    standardize : bool, default=False
        Whether to draw differences in standard deviations of the control arm, so that outcomes in
        unlike units can share the axis. The printed figures keep their own units.
    labels : mapping, default=None
        Words for names, as in :func:`format_table`.
    ax : matplotlib Axes, default=None
        Where to draw. By default, in a new figure.

    Returns
    -------
    Axes
        Its `collections` hold the intervals, and its `texts` the printed figures.

    Examples
    --------
    >>> import mpdesign as mp
    >>> pupils = mp.datasets.load_iron_supplements()
    >>> fitted = mp.ATEEstimator(control="placebo")
    >>> ax = mp.plot_estimates(fitted.fit(pupils.grades, pupils.arm, pupils.school_year))
    >>> ax.get_xlabel()
    'Difference in means for grades, with its 95% interval'
    """
    fits = named_fits(estimates)
    for name in ("alpha", "scale"):
        if len(found := group(fits.values(), f"description_.{name}")) > 1:
            raise ValueError(
                f"The estimates differ in {name} ({first_few(sorted(found))}), so their intervals "
                "cannot be compared. Fit them with the same one, or plot them apart."
            )
    forest = Forest(fits, labels, outcome)
    rows, scale = forest.rows, forest.rows[0].scale
    units = forest.control_deviations() if standardize else np.ones(len(rows))
    if units is None:
        raise ValueError(
            "standardize=True needs differences, and outcomes with a standard deviation in the "
            "control arm. Leave it out, or choose one outcome."
        )
    ax = draw.axes_or_new(ax, forest.height, forest.width)
    draw.no_effect(ax, scale.no_effect)
    for null in {fit.description_.null for fit in fits.values()} - {scale.no_effect}:
        if not standardize:  # which would put one null in a different place for each outcome
            ax.axvline(null, color=GREY, linewidth=0.8, linestyle="--")
    forest.plot(ax, units)
    label = capital(scale.one.format(" or ".join(group(rows, "about.measure.plural"))))
    if not differing(rows, "outcome"):
        label += f" for {short(rows[0].outcome)}"
    label += f", {_with_its_interval(rows)}"
    if standardize:
        label += "\nin standard deviations of the control arm"
    ax.set_xlabel(label, **LITERAL)
    return ax


def _with_its_interval(rows: list[Named]) -> str:
    sided = "" if "two-sided" in group(rows, "about.alternative") else "one-sided "
    return f"with its {sided}{level(rows[0].about.alpha)} interval"


class Forest:
    """The rows of a forest plot. Analyses of one effect share a row, unless there is only one."""

    def __init__(self, fits: dict[str, Any], labels: Words, outcome: Any = None) -> None:
        found = choose(name_effects(fits, labels), outcome=outcome)
        self.analyses = list(group(found, "analysis"))
        parts = differing(found, "outcome", "kind", "contrast", "subgroup")
        self.is_dodged = bool(parts) and len(self.analyses) > 1
        parts = parts or ["analysis" if len(self.analyses) > 1 else "contrast"]
        ranks = np.array([_ranks(found, part) for part in parts]).T
        _, firsts, rows = np.unique(ranks, axis=0, return_index=True, return_inverse=True)
        rows, series = rows.ravel(), np.array(_ranks(found, "analysis"))
        order = np.lexsort([series, rows])
        self.rows, self.series, self._rows = [found[k] for k in order], series[order], rows[order]
        self._outcomes = np.array(_ranks(self.rows, "outcome"))
        self.heights = self._rows.astype(float)
        for row in np.unique(rows) if self.is_dodged else []:
            self.heights[self._rows == row] += draw.dodge(int((rows == row).sum()))
        named = [[short(getattr(found[k], part)) for part in parts] for k in firsts]
        is_long = len(parts) > 1 and max(len(", ".join(row)) for row in named) > 32
        self.labels = [f"{a}\n{', '.join(b)}" if is_long else ", ".join([a, *b]) for a, *b in named]
        lines = max(1.4 if is_long else 1, 0.8 * len(self.analyses) if self.is_dodged else 1)
        self.height = draw.height_for(lines * len(named)) - (0.2 if self.is_dodged else 0.3)
        self.arms = [[row.show(side)[1] for side in row.sides.values()] for row in self.rows]
        self.columns = self._columns()
        self.width = _WIDE if self.columns else FIGURE_WIDTH

    def _columns(self) -> dict[str, list[str]]:
        """Return each arm's own results, and each test of interaction once, by their headings."""
        rows, columns = self.rows, {}
        arms, shown = arm_headings(rows)
        for k, arm in enumerate(arms if shown else ()):
            heading = "\n".join([short(arm), capital(" or\n".join(shown))])
            columns[heading] = [cells[k] if cells else "" for cells in self.arms]
        tested = [row for row in rows if not np.isnan(row.pvalue("pvalue_interaction"))]
        firsts = group(tested, "analysis", "effect.outcome", "kind", "contrast").values()
        tests = {row.identity: pvalue_text(row.pvalue("pvalue_interaction")) for row, *_ in firsts}
        if tests:
            columns[_INTERACTION] = [tests.get(row.identity, "") for row in rows]
        return columns

    def plot(self, ax: "Axes", units: np.ndarray) -> None:
        """Draw the estimates, each in its own unit, and print their figures."""
        rows = self.rows
        values, *bounds = np.array([(row.effect.estimate, *row.interval) for row in rows]).T
        figures = list(map(with_interval, values, *bounds, (row.error for row in rows)))
        scaled = values / units, bounds / units
        points = draw.intervals(ax, self.heights, *scaled, figures, self.series)
        draw.label_rows(ax, self.labels)
        heading = f"{rows[0].scale.name} ({level(rows[0].about.alpha)} CI)"
        self._write_columns(ax, {heading: figures} | self.columns)
        # Every second outcome is shaded, if outcomes have several rows.
        bands = pd.Series(self._rows).groupby(self._outcomes).agg(["min", "max"]).to_numpy()
        for first, last in bands[1::2] if self.is_dodged or len(bands) < len(self.labels) else ():
            ax.axhspan(first - 0.5, last + 0.5, color=PALE, alpha=0.35, linewidth=0, zorder=0)
        if self.is_dodged:
            draw.legend(ax, list(zip(points, map(short, self.analyses), strict=True)))

    def _write_columns(self, ax: "Axes", columns: dict[str, list[str]]) -> None:
        """Head the estimates, and print the other columns: beside them, or beneath if they fit."""
        from matplotlib.font_manager import FontProperties

        width, height = np.array(ax.bbox.size) / ax.figure.dpi
        if width >= _WIDE_ENOUGH:
            # matplotlib's own type is wider than a roman.
            em, right = 1.25 * FontProperties(size="small").get_size_in_points(), 0.0
            for number, (heading, texts) in enumerate(columns.items()):
                draw.write_beside(ax, ax.get_ylim()[1], heading, right, va="bottom", color=DARK)
                for y, text in zip(self.heights, texts if number else (), strict=False):
                    draw.write_beside(ax, y, text, right)
                right += em * (0.7 + max(map(text_width, [*heading.split("\n"), *texts])))
        elif height / len(self.labels) * np.diff(self.heights).min(initial=1) >= 0.33:
            for y, arms in zip(self.heights, self.arms, strict=True):
                draw.write_beside(ax, y, " vs ".join(arms), up=-9, fontsize="x-small", color=GREY)
            for y, text in zip(self.heights, columns.get(_INTERACTION, ()), strict=False):
                if text:
                    draw.write_beside(ax, y, f"Interaction p: {text}", up=9, fontsize="x-small")

    def control_deviations(self) -> np.ndarray | None:
        """Return the control arm's standard deviation for each estimate, if all have one."""
        if any(row.scale.link_name for row in self.rows):
            return None
        # Subgroups and analyses share one unit, so that equal effects are drawn equal.
        spreads = [(row.effect.control or Side()).sd for row in self.rows]
        variances = pd.Series(np.square(spreads)).groupby(self._outcomes)
        deviations = np.sqrt(variances.transform("mean").to_numpy())
        is_drawn = [not np.isnan(row.effect.estimate) for row in self.rows]
        return deviations if (deviations[is_drawn] > 0).all() else None


def _ranks(rows: list[Named], part: str) -> list[int]:
    """Return the rank of each row's part, in the order in which the parts first come."""
    known: dict[Any, int] = {}
    return [known.setdefault(row.key(part), len(known)) for row in rows]


def plot_randomization(
    randomization: RandomizationResult,
    *,
    outcome: Label | None = None,
    contrast: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the statistic over the assignments that could have been drawn, and its observed value.

    Draws at least as extreme as the observed one are hatched, on one side if the test is one-sided.
    An observed value far beyond the draws is marked at the edge. Draws beyond the axis, such as
    infinite ones, are in its end bars.

    Parameters
    ----------
    randomization : RandomizationResult
        The result of :func:`randomization_test`.
    outcome, contrast : label, default=None
        Which test to show, where there are several, as they are named in its summary.
    ax : matplotlib Axes, default=None
        Where to draw. By default, in a new figure.

    Returns
    -------
    Axes
        Its `patches` are the histogram of all draws, and that of the extreme ones.

    Examples
    --------
    >>> import mpdesign as mp
    >>> maize = mp.datasets.load_darwin_maize()
    >>> test = mp.randomization_test(maize.height, maize.crossed, maize.pair, random_state=0)
    >>> mp.plot_randomization(test).get_ylabel()
    'Share of 9,999 assignments'
    """
    rows = choose(name_effects({"": check_test(randomization)}), outcome=outcome, contrast=contrast)
    if len(rows) > 1:
        known = {key: group(rows, f"effect.{key}") for key in ("outcome", "contrast")}
        choices = (f"{k}= ({first_few(map(repr, known[k]))})" for k in known if len(known[k]) > 1)
        raise ValueError(f"There are {len(rows)} tests. Choose one with {' and '.join(choices)}.")
    (row,) = rows
    test, alternative = randomization._tests[row.position], row.about.alternative
    if test.draws is None:
        raise ValueError(f"The data allowed no test of {row.contrast} on {row.outcome}.")
    draws, observed = test.distribution(randomization.null), test.statistics(randomization.null)[0]
    sizes, pvalue = np.abs(draws), test.pvalue(randomization.null, alternative)
    bulk = max(np.quantile(np.append(sizes[np.isfinite(sizes)], 0), 0.999), 1.0)
    reach = 1.15 * (abs(observed) if bulk < abs(observed) < 2 * bulk else bulk)

    ax = draw.axes_or_new(ax, 3.6)
    tails = _histogram(ax, draws, as_extreme(draws, observed, alternative), abs(observed), reach)
    where, dashes = (", off the scale", ":") if abs(observed) > reach else ("", "-")
    line = ax.axvline(np.clip(observed, -reach, reach), color=DARK, linestyle=dashes)
    label = f"observed: {observed:.2f}{where} ({pvalue_phrase(pvalue)})"
    draw.legend(ax, [(line, label), (tails, "as extreme or more")])
    label = f"Studentised statistic, if the effect is {randomization.null:g}"
    ax.set_xlabel(f"{label}\n{short(row.outcome)}, {short(row.contrast)}", **LITERAL)
    ax.set_ylabel(f"Share of {'all ' if test.exact else ''}{count(len(draws), 'assignment')}")
    return ax


def _histogram(ax: "Axes", draws: np.ndarray, tail: np.ndarray, cut: float, reach: float) -> Any:
    """Draw bars that are symmetric about zero, and return those of the draws in the `tail`."""
    cut *= 1 - 1e-8  # so that ties with the observed statistic share its bar
    width = reach / min(len(draws) ** 0.5, 25)
    if width / 2 < cut < reach:
        width = cut / (round(cut / width - 0.5) + 0.5)  # so that no bar straddles the cut
    n_bars = int(reach / width + 0.5)
    edges = width * (np.arange(-n_bars, n_bars + 2) - 0.5)
    bars = n_bars + np.sign(draws) * np.floor(np.minimum(np.abs(draws) / width + 0.5, n_bars))
    every = np.bincount(bars.astype(int), minlength=len(edges) - 1) / len(draws)
    extreme = np.bincount(bars.astype(int), tail, len(edges) - 1) / len(draws)
    ax.stairs(every, edges, fill=True, facecolor=PALE, edgecolor=GREY, linewidth=0.8)
    return ax.stairs(extreme, edges, fill=True, facecolor=COLOURS[4], edgecolor=DARK, hatch="///")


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
    ax.set(xlim=(0, 1), ylabel=f"{scale.name}, {_with_its_interval(rows)}")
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
