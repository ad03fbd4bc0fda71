"""The strata, drawn where the design formed them."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._utils._algebra import means_by, standardization
from .._utils._messages import count, first_few
from .._validation._column_types import as_numbers
from .._validation._labels import inverse_permutation
from .._validation._types import Table
from ..assignment import Assignment
from ._design_text import arm_names
from ._drawing import GREY, LITERAL, PALE, add_legend, axes_or_new, look, short
from ._subjects import baseline_of, check_assignment

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_MARKED, _SAMPLED = 300, 120
# Lines to the centre of a larger stratum would hide its units.
_LARGEST_JOINED = 12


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
    check_assignment(assignment)
    points, names = _in_space(assignment) if X is None else _in_columns(assignment, X)
    strata = assignment.unit_strata
    placed = ~np.isnan(points).any(axis=1)
    sizes = np.bincount(strata, placed)
    sums = [np.bincount(strata, np.where(placed, column, 0)) for column in points.T]
    centres = np.column_stack(sums) / np.maximum(sizes, 1)[:, None]
    ax = axes_or_new(ax, 4.8)
    if len(names) == 1:
        ranks = 1 + inverse_permutation(np.argsort(centres[:, 0], kind="stable"))
        points, centres = np.c_[points, ranks[strata]], np.c_[centres, ranks]
        names.append("Strata, in order of their means")
        ax.locator_params(axis="y", integer=True)

    joined = sizes[strata] <= _LARGEST_JOINED
    marked = placed & _sample(strata, joined)
    entries = _draw(ax, assignment, points, centres[strata], marked, marked & joined)
    noun = "unit" if assignment.sample.clusters is None else "cluster"
    if (others := placed & ~marked).any():
        cloud = ax.plot(*points[others].T, ".", color=PALE, markersize=3, zorder=0, rasterized=True)
        entries.append((cloud[0], count(int(others.sum()), f"other {noun}")))
    if not placed.all():
        names[0] += f"\nNot shown: {count(int((~placed).sum()), noun)} with a missing value"
    ax.set_xlabel(names[0], **LITERAL)
    ax.set_ylabel(names[1], **LITERAL)
    add_legend(ax, entries)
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


def _draw(
    ax: "Axes",
    assignment: Assignment,
    points: np.ndarray,
    centres: np.ndarray,
    marked: np.ndarray,
    joined: np.ndarray,
) -> list[tuple[Any, str]]:
    from matplotlib.collections import LineCollection

    size = 7 if marked.sum() <= 100 else 6
    entries: list[tuple[Any, str]] = []
    for number, (arm, name) in enumerate(arm_names(assignment).items()):
        # Markers shrink inside the control's ring, so that partners in one place all show.
        style: dict[str, Any] = {"markersize": size * [1.4, 1, 0.55][min(number, 2)]}
        style["fillstyle"] = "full" if number else "none"
        units = points[marked & (assignment.unit_arms == arm)]
        entries.append((ax.plot(*units.T, linestyle="", **look(number), **style)[0], short(name)))
    if joined.any():
        spokes = list(np.stack([points[joined], centres[joined]], axis=1))
        lines = LineCollection(spokes, colors=GREY, linewidths=1.2, zorder=1)
        entries.append((ax.add_collection(lines), "same stratum"))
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
