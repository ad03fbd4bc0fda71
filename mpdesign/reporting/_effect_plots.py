"""Estimates with their intervals, and the randomization distribution."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._tables._names import Names
from .._tables._numbers import level, pvalue_phrase, with_interval
from .._utils._messages import count, first_few
from .._validation._types import Label
from ..inference import RandomizationResult
from ._drawing import (
    COLOURS,
    DARK,
    GREY,
    LITERAL,
    PALE,
    add_legend,
    axes_or_new,
    dodge,
    draw_intervals,
    height_for,
    label_rows,
    short,
)
from ._subjects import Fits, check_test, contrast_words, named_fits, readable_rows, select
from ._wording import SCALES

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_estimates(
    estimates: Fits,
    *,
    outcome: Label | None = None,
    standardize: bool = False,
    labels: Mapping[Label, str] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a forest plot: each estimate with its confidence interval, and both printed beside it.

    Every outcome, contrast and subgroup gets a row. Ratios are on a logarithmic axis. A solid line
    marks no effect, and a dashed one any other `null`, such as a margin of non-inferiority.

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
    'Effect on grades, with its 95% interval'
    """
    fits = named_fits(estimates)
    alpha, scale = (_shared(fits, name) for name in ("alpha", "scale"))
    forest = Forest(fits, labels, outcome)
    table = forest.table
    units = forest.control_deviations() if standardize else np.ones(len(table))
    if units is None:
        raise ValueError(
            "standardize=True needs differences, and outcomes with a standard deviation in the "
            "control arm. Leave it out, or choose one outcome."
        )
    ax = axes_or_new(ax, forest.height)
    is_ratio = scale in ("ratio", "odds_ratio")
    if is_ratio:
        _use_log_axis(ax)
    ax.axvline(1 if is_ratio else 0, color=GREY, linewidth=0.8)
    for null in {fit.description_.null for fit in fits.values()} - {float(is_ratio)}:
        if not standardize:  # which would put one null in a different place for each outcome
            ax.axvline(null, color=GREY, linewidth=0.8, linestyle="--")
    values, *bounds = table[["estimate", "ci_low", "ci_high"]].to_numpy(float).T
    figures = map(with_interval, values, *bounds, table["error"])
    points = draw_intervals(
        ax, forest.heights, values / units, bounds / units, figures, forest.series
    )
    label_rows(ax, forest.labels)
    for first, last in forest.bands():
        ax.axhspan(first - 0.5, last + 0.5, color=PALE, alpha=0.35, linewidth=0, zorder=0)
    if forest.is_dodged:
        add_legend(ax, list(zip(points, map(short, forest.analyses), strict=True)))
    label, joint = ("Effect", "on") if scale == "difference" else (SCALES[scale], "for")
    if table["outcome"].nunique() == 1:
        label += f" {joint} {short(table['outcome_words'].iloc[0])}"
    is_one_sided = all(fit.description_.alternative != "two-sided" for fit in fits.values())
    label += f", with its {'one-sided ' if is_one_sided else ''}{level(alpha)} interval"
    if standardize:
        label += "\nin standard deviations of the control arm"
    ax.set_xlabel(label, **LITERAL)
    return ax


def _shared(fits: dict[str, Any], name: str) -> Any:
    found = {getattr(fit.description_, name) for fit in fits.values()}
    if len(found) > 1:
        raise ValueError(
            f"The estimates differ in {name} ({first_few(sorted(found))}), so their intervals "
            "cannot be compared. Fit them with the same one, or plot them apart."
        )
    return found.pop()


def _use_log_axis(ax: "Axes") -> None:
    from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

    class RoundRatios(LogLocator):
        """Ratios mostly span less than a power of ten, where LogLocator's own ticks crowd."""

        def tick_values(self, vmin: float, vmax: float) -> Any:
            if vmax / vmin < 4:
                return MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(vmin, vmax)
            return LogLocator(subs=(1, 2, 5) if vmax / vmin < 100 else (1,)).tick_values(vmin, vmax)

    ax.set_xscale("log")
    ax.xaxis.set(major_locator=RoundRatios(), minor_locator=NullLocator())
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


class Forest:
    """The rows of a forest plot. Analyses of one effect share a row, unless there is only one."""

    def __init__(
        self, fits: dict[str, Any], labels: Mapping[Any, str] | None, outcome: Any = None
    ) -> None:
        table = select(readable_rows(fits, labels), outcome=outcome)
        series, self.analyses = pd.factorize(table["analysis"])
        # Two outcomes may have the same words, so their names tell them apart.
        keys = ["outcome", "effect_words", "contrast_words", "subgroup_words"]
        keys = [key for key in keys if table[key].nunique() > 1]
        self.is_dodged = bool(keys) and len(self.analyses) > 1
        keys = keys or ["analysis" if len(self.analyses) > 1 else "contrast_words"]
        ranks = np.array([pd.factorize(table[key])[0] for key in keys]).T
        _, firsts, rows = np.unique(ranks, axis=0, return_index=True, return_inverse=True)
        rows, words = rows.ravel(), table.assign(outcome=table["outcome_words"])[keys].iloc[firsts]
        order = np.lexsort([series, rows])
        self.table, self.series, self._rows = table.iloc[order], series[order], rows[order]
        self.heights = self._rows.astype(float)
        for row in np.unique(rows) if self.is_dodged else []:
            self.heights[self._rows == row] += dodge(int((rows == row).sum()))
        named = [list(map(short, row)) for row in words.to_numpy()]
        is_long = len(keys) > 1 and max(len(", ".join(row)) for row in named) > 32
        self.labels = [f"{a}\n{', '.join(b)}" if is_long else ", ".join([a, *b]) for a, *b in named]
        lines = max(1.4 if is_long else 1, 0.8 * len(self.analyses) if self.is_dodged else 1)
        self.height = height_for(lines * len(named)) - (0.2 if self.is_dodged else 0.5)

    def bands(self) -> list[tuple[int, int]]:
        """Return the first and last row of every second outcome, if outcomes have several."""
        rows = pd.Series(self._rows).groupby(self.table["outcome"].to_numpy(), sort=False)
        ends = list(zip(rows.min(), rows.max(), strict=True))
        return ends[1::2] if self.is_dodged or len(ends) < len(self.labels) else []

    def control_deviations(self) -> np.ndarray | None:
        """Return the control arm's standard deviation for each estimate, if all have one."""
        if "sd_control" not in self.table or (self.table["scale"] != "difference").any():
            return None
        # Subgroups and analyses share one unit, so that equal effects are drawn equal.
        variances = (self.table["sd_control"] ** 2).groupby(self.table["outcome"].to_numpy())
        deviations = np.sqrt(variances.transform("mean").to_numpy())
        return deviations if (deviations > 0).all() else None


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
    check_test(randomization)
    table = select(pd.DataFrame(randomization._rows), outcome=outcome, contrast=contrast)
    about = randomization.description_
    names = Names(about.arms, about.variable_labels)
    if len(table) > 1:
        choices = [
            f"{key}= ({first_few(map(repr, table[key].drop_duplicates()))})"
            for key in ("outcome", "contrast")
            if table[key].nunique() > 1
        ]
        raise ValueError(f"There are {len(table)} tests. Choose one with {' and '.join(choices)}.")
    row = table.iloc[0]
    draws = pd.DataFrame(randomization.null_distribution).iloc[:, table.index[0]].dropna()
    observed, sizes = row["statistic"], np.abs(draws.to_numpy())
    bulk = max(np.quantile(np.append(sizes[np.isfinite(sizes)], 0), 0.999), 1.0)
    reach = 1.15 * (abs(observed) if bulk < abs(observed) < 2 * bulk else bulk)

    ax = axes_or_new(ax, 3.6)
    beyond = {"two-sided": np.abs, "greater": np.positive, "less": np.negative}[about.alternative]
    # The test counts as ties the statistics that differ by rounding alone.
    is_extreme = beyond(draws) >= beyond(observed) * (1 - np.copysign(1e-8, beyond(observed)))
    tails = _histogram(ax, draws.to_numpy(), is_extreme.to_numpy(), abs(observed), reach)
    is_beyond = abs(observed) > reach
    line = ax.axvline(
        np.clip(observed, -reach, reach), color=DARK, linestyle=":" if is_beyond else "-"
    )
    where = ", off the scale" if is_beyond else ""
    label = f"observed: {observed:.2f}{where} ({pvalue_phrase(row['pvalue'])})"
    add_legend(ax, [(line, label), (tails, "as extreme or more")])
    [compared] = contrast_words(about, names, [row["contrast"]]).values()
    ax.set_xlabel(
        f"Studentised statistic, if the effect is {randomization.null:g}\n"
        f"{short(names(row['outcome']))}, {short(compared)}",
        **LITERAL,
    )
    which = "all " if row["exact"] else ""
    ax.set_ylabel(f"Share of {which}{count(len(draws), 'assignment')}")
    return ax


def _histogram(
    ax: "Axes", draws: np.ndarray, is_extreme: np.ndarray, cut: float, reach: float
) -> Any:
    """Draw bars that are symmetric about zero, and return those of the extreme draws."""
    cut *= 1 - 1e-8  # so that ties with the observed statistic share its bar
    width = reach / min(len(draws) ** 0.5, 25)
    if width / 2 < cut < reach:
        width = cut / (round(cut / width - 0.5) + 0.5)  # so that no bar straddles the cut
    n_bars = int(reach / width + 0.5)
    edges = width * (np.arange(-n_bars, n_bars + 2) - 0.5)
    bars = n_bars + np.sign(draws) * np.floor(np.minimum(np.abs(draws) / width + 0.5, n_bars))
    every, extreme = (
        np.bincount(bars.astype(int), weights, len(edges) - 1) / len(draws)
        for weights in (None, is_extreme)
    )
    ax.stairs(every, edges, fill=True, facecolor=PALE, edgecolor=GREY, linewidth=0.8)
    return ax.stairs(extreme, edges, fill=True, facecolor=COLOURS[4], edgecolor=DARK, hatch="///")
