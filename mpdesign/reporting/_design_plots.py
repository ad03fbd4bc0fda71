"""An assignment at baseline: its strata, and its balance against what chance would give."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .._tables._names import Names
from .._utils._algebra import means_by, standardization
from .._utils._messages import count, first_few, gather_notices
from .._validation._covariates import as_numbers
from .._validation._labels import inverse_permutation
from .._validation._parameters import Label, Labels, Table, check_count
from ..assignment import Assignment
from . import _drawing as draw
from ._drawing import DARK, GREY, LITERAL, PALE, look, short
from ._imbalance import Baseline, Covariate
from ._methods_text import arm_names
from ._subjects import baseline_of, check_assignment

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_MARKED, _SAMPLED = 300, 120
# Lines to the centre of a larger stratum would hide its units.
_LARGEST_JOINED = 12
# Enough to know a range's width to 10% or to 5%.
_FEWEST_DRAWS, _MOST_DRAWS = 49, 199
_RANGES = (PALE, 0.9), (GREY, 0.4)  # each one's colour and thickness


def plot_pairs(
    assignment: Assignment, X: Table | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """Plot the units by arm, with a line between partners.

    One coordinate is plotted against the strata's rank, and two against each other. Of more, the
    two widest are shown, in which partners need not look nearest. Among more than 300 units, a
    sample of whole strata is marked and the rest are grey. A cluster is drawn as one point, and
    strata of more than 12 get no lines.

    Parameters
    ----------
    assignment : Assignment
        The result of a design.
    X : table of shape (n_units, 1) or (n_units, 2), default=None
        Columns of numbers to plot on. By default, the space in which the design matched. A loaded
        assignment, and one from `StratifiedDesign`, have no such space and need X.
    ax : matplotlib Axes, default=None
        Where to draw. By default, in a new figure.

    Returns
    -------
    Axes
        Its `lines` start with the points of each arm, the control's first.

    Examples
    --------
    >>> import mpdesign as mp
    >>> X = mp.datasets.load_iron_supplements()[["age_months", "baseline_grades"]]
    >>> assignment = mp.BaselineDesign(on="baseline_grades").fit_assign(X, random_state=0)
    >>> mp.plot_pairs(assignment).get_xlabel()
    'baseline_grades'
    >>> mp.plot_pairs(assignment, X).get_ylabel()
    'baseline_grades'
    """
    from matplotlib.collections import LineCollection

    check_assignment(assignment)
    points, names = _in_space(assignment) if X is None else _in_columns(assignment, X)
    strata = assignment.unit_strata
    placed = ~np.isnan(points).any(axis=1)
    sizes = np.bincount(strata, placed)
    sums = [np.bincount(strata, np.where(placed, column, 0)) for column in points.T]
    centres = np.column_stack(sums) / np.maximum(sizes, 1)[:, None]
    ax = draw.axes_or_new(ax, 4.8)
    if len(names) == 1:
        ranks = 1 + inverse_permutation(np.argsort(centres[:, 0], kind="stable"))
        points, centres = np.c_[points, ranks[strata]], np.c_[centres, ranks]
        names.append("Strata, in order of their means")
        ax.locator_params(axis="y", integer=True)

    joined = sizes[strata] <= _LARGEST_JOINED
    marked = placed & _sample(strata, joined)
    entries, noun = _mark_arms(ax, assignment, points, marked), assignment.sample.noun
    if (joined := marked & joined).any():
        spokes = list(np.stack([points[joined], centres[strata[joined]]], axis=1))
        lines = LineCollection(spokes, colors=GREY, linewidths=1.2, zorder=1)
        entries.append((ax.add_collection(lines), "same stratum"))
    if (others := placed & ~marked).any():
        cloud = ax.plot(*points[others].T, ".", color=PALE, markersize=3, zorder=0, rasterized=True)
        entries.append((cloud[0], count(int(others.sum()), f"other {noun}")))
    if not placed.all():
        names[0] += f"\nNot shown: {count(int((~placed).sum()), noun)} with a missing value"
    ax.set_xlabel(names[0], **LITERAL)
    ax.set_ylabel(names[1], **LITERAL)
    draw.legend(ax, entries)
    return ax


def coordinates(assignment: Assignment) -> np.ndarray:
    """Return the coordinates in which the units differ: none, if the space is not known."""
    points = assignment.unit_points
    return np.empty((0, 0)) if points is None else points[:, standardization(points)[1] > 0]


def _sample(strata: np.ndarray, joined: np.ndarray) -> np.ndarray:
    """Choose the units to mark: small strata whole, and the units of large ones singly."""
    rng = np.random.default_rng(0)
    keys = np.where(joined, rng.random(len(strata))[strata], rng.random(len(strata)))
    return keys <= np.sort(keys)[_SAMPLED - 1 if len(keys) > _MOST_MARKED else -1]


def _mark_arms(ax: "Axes", assignment: Assignment, points: np.ndarray, marked: np.ndarray) -> list:
    """Draw the marked units, arm by arm, and return the legend's entries."""
    size, entries = 7 if marked.sum() <= 100 else 6, []
    for k, (arm, name) in enumerate(arm_names(assignment).items()):
        # Markers shrink inside the control's ring, so that partners in one place all show.
        style = look(k)
        style.update(markersize=size * [1.4, 1, 0.55][min(k, 2)], fillstyle="full" if k else "none")
        units = points[marked & (assignment.unit_arms == arm)]
        entries.append((ax.plot(*units.T, linestyle="", **style)[0], short(name)))
    return entries


def _in_space(assignment: Assignment) -> tuple[np.ndarray, list[str]]:
    """Return at most two coordinates of the design's space, and their names."""
    points = coordinates(assignment)
    if not points.size:
        raise ValueError(
            "This assignment has no space to plot in: it was loaded from a file, or its design "
            "told no units apart. Pass one or two columns to plot on, as X."
        )
    if points.shape[1] == 1:
        column = assignment.provenance.sorted_column
        return points, ["Index that the design sorted on" if column is None else short(column)]
    # Quartiles pass over coordinates that only set a few units apart, as indicators of gaps do.
    widths = np.ptp(np.quantile(points, [0.25, 0.75], axis=0), axis=0)
    shown = np.sort(np.argsort(-widths, kind="stable")[:2])
    names = [f"Coordinate {k + 1} of the design's {points.shape[1]:,}" for k in shown]
    return points[:, shown], names


def _in_columns(assignment: Assignment, X: Any) -> tuple[np.ndarray, list[str]]:
    """Return each unit's values, or each cluster's means, and the columns' names."""
    frame = baseline_of(X, assignment)
    if not 1 <= frame.shape[1] <= 2:
        raise ValueError(
            f"X has {count(frame.shape[1], 'column')} ({first_few(frame.columns)}), but a plot has "
            "two axes. Choose one or two, or leave X out to plot in the design's own space."
        )
    unit_of_row, columns = assignment.sample.unit_of_row, []
    for name, column in frame.items():
        values = as_numbers(column)
        if values is None or np.isnan(values).all():
            raise ValueError(f"Column {name!r} of X holds no numbers to plot. Choose another.")
        total, share = means_by(unit_of_row, np.c_[np.nan_to_num(values), ~np.isnan(values)]).T
        columns.append(total / np.where(share > 0, share, np.nan))
    return np.column_stack(columns), [short(name) for name in frame.columns]


@gather_notices()
def plot_balance(
    X: Table,
    assignment: Assignment | Labels,
    strata: Labels | None = None,
    *,
    groups: Labels | None = None,
    clusters: Labels | None = None,
    control: Label | None = None,
    incomplete_strata: Literal["error", "lost", "drop"] = "error",
    respondents: Labels | None = None,
    sample_weight: Labels | None = None,
    max_rows: int = 30,
    labels: Mapping[Label, str] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot each covariate's difference between the arms, and how large chance would make it.

    A point is the difference of :func:`balance_table`, in standard deviations of the covariate.
    Behind it are the ranges that hold about 95% of draws under complete randomization, and under
    this design: its strata and, where the draw was balanced or rerandomized, that rule too.

    Parameters
    ----------
    X, assignment, strata, groups, clusters, control, incomplete_strata, respondents, sample_weight
        As in :func:`balance_table`. If clusters were assigned, complete randomization assigns them.
    max_rows : int, default=30
        With more covariates than this, only the least balanced are shown, and the axis says so.
    labels, ax
        As in :func:`plot_estimates`.

    Returns
    -------
    Axes
        Its `containers` hold the ranges, complete randomization's first.

    Examples
    --------
    >>> import mpdesign as mp
    >>> X = mp.datasets.load_iron_supplements()[["age_months", "baseline_grades"]]
    >>> assignment = mp.BaselineDesign(on="baseline_grades").fit_assign(X, random_state=0)
    >>> ax = mp.plot_balance(X, assignment)
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['age_months', 'baseline_grades']
    """
    max_rows = check_count(max_rows, "max_rows", 1)
    design = {"strata": strata, "groups": groups, "clusters": clusters, "control": control}
    baseline = Baseline(X, assignment, respondents, sample_weight, incomplete_strata, **design)
    names = Names(baseline.labels.values(), getattr(X, "attrs", {}).get("variable_labels"), labels)
    rows = [_row(covariate, baseline, names) for covariate in baseline.covariates()]
    if not rows:
        raise ValueError("X has no covariates to plot. Pass at least one column of them.")
    gaps = np.vstack([baseline.differences(totals)[0] for _, totals in rows])
    worst = np.nan_to_num(np.abs(gaps)).max(axis=1)
    shown = np.sort(np.argsort(-worst, kind="stable")[:max_rows])
    totals, codes = np.array([rows[row][1] for row in shown]), baseline.units.strata

    spreads = {"95% if completely random": baseline.spreads(totals, np.zeros_like(codes))}
    if baseline.rule is not None and baseline.directions is not None:
        n_draws = baseline.affordable_draws(_FEWEST_DRAWS, _MOST_DRAWS)
        redrawn = np.nan_to_num(baseline.redrawn(totals, n_draws, seed=0))
        spreads[f"95% as {baseline.rule.label}"] = np.sqrt((redrawn**2).mean(axis=0))
    elif codes.any():
        spreads["95% in these strata"] = baseline.spreads(totals, codes)
    first, *treated = map(short, names.arms.values())
    ax = draw.axes_or_new(ax, balance_height(len(shown), len(baseline.labels)))
    _draw_gaps(ax, gaps[shown], spreads, treated)
    draw.label_rows(ax, [rows[row][0] for row in shown])
    label = f"Difference from {first}, in standard deviations"
    if len(shown) < len(rows):
        label += f"\nThe {len(shown):,} least balanced of {len(rows):,}"
    ax.set_xlabel(label, **LITERAL)
    return ax


def balance_height(n_rows: int, n_arms: int) -> float:
    """Return the height in inches that this many covariates need."""
    return draw.height_for(n_rows * n_arms // 2 + 1)


def _row(covariate: Covariate, baseline: Baseline, names: Names) -> tuple[str, np.ndarray]:
    """Return a covariate's name, and the units' totals of it in standard deviations."""
    column, level, values = covariate.column, covariate.level, covariate.values
    known = values[~np.isnan(values)]
    if len(known) > 1 and np.ptp(known) > 0:
        values = values / known.std(ddof=1)
    name = names(column) if level is None else names.level(column, level)
    return short(name), baseline.totals(values)


def _draw_gaps(ax: "Axes", gaps: np.ndarray, spreads: dict[str, np.ndarray], arms: list) -> None:
    heights, step = np.arange(len(gaps))[:, None] + draw.dodge(len(arms)), 0.8 / len(arms)
    ranges, points = [], []
    for k, (name, spread) in enumerate(spreads.items()):
        reach, (colour, thickness) = 1.96 * spread.ravel(), _RANGES[k]
        bars = ax.barh(heights.ravel(), 2 * reach, thickness * step, -reach, color=colour, lw=0)
        ranges.append((bars, name))
    ax.axvline(0, color=DARK, linewidth=0.8)
    for k, (name, x, y) in enumerate(zip(arms, gaps.T, heights.T, strict=True)):
        (line,) = ax.plot(x, y, linestyle="", markeredgecolor="white", markersize=8, **look(k))
        points.append((line, name))
    drawn = np.abs([gaps, *(1.96 * spread for spread in spreads.values())])
    reach = 1.12 * np.nanmax(drawn, initial=0) or 1.0
    ax.set_xlim(-reach, reach)
    ax.locator_params(axis="x", nbins=6)
    draw.legend(ax, [*points, *ranges])
