"""Balance at baseline, against what complete randomization would give."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .._tables._names import Names
from .._utils._messages import gather_notices
from .._validation._parameters import check_count
from .._validation._types import Label, Labels, Table
from ..assignment import Assignment
from ._balance import default_draws
from ._drawing import (
    DARK,
    GREY,
    LITERAL,
    PALE,
    add_legend,
    axes_or_new,
    dodge,
    height_for,
    label_rows,
    look,
    short,
)
from ._imbalance import Baseline, Covariate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Enough to know a range's width to 10% or to 5%.
_FEWEST_DRAWS, _MOST_DRAWS = 49, 199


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
    labels : mapping, default=None
        Words for names, as in :func:`format_table`.
    ax : matplotlib Axes, default=None
        Where to draw. By default, in a new figure.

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
    design = {"strata": strata, "groups": groups, "clusters": clusters}
    baseline = Baseline.read(
        X,
        assignment,
        control,
        respondents,
        sample_weight,
        incomplete_strata=incomplete_strata,
        **design,
    )
    from_file = getattr(X, "attrs", {}).get("variable_labels")
    names = Names(baseline.labels.values(), from_file, labels)
    rows = [(_name(each, names), baseline.totals(_scores(each))) for each in baseline.covariates()]
    if not rows:
        raise ValueError("X has no covariates to plot. Pass at least one column of them.")
    gaps = np.vstack([baseline.differences(totals)[0] for _, totals in rows])
    worst = np.nan_to_num(np.abs(gaps)).max(axis=1)
    shown = np.sort(np.argsort(-worst, kind="stable")[:max_rows])
    totals = np.array([rows[row][1] for row in shown])

    unstratified = np.zeros_like(baseline.units.strata)
    spreads = {"95% if completely random": _spread(baseline, totals, unstratified)}
    if baseline.rule is not None and not baseline.is_lottery:
        n_draws = default_draws(baseline, _FEWEST_DRAWS, _MOST_DRAWS)
        redrawn = np.nan_to_num(baseline.redrawn(totals, n_draws, seed=0))
        spreads[f"95% as {baseline.rule.label}"] = np.sqrt((redrawn**2).mean(axis=0))
    elif baseline.units.strata.any():
        spreads["95% in these strata"] = _spread(baseline, totals, baseline.units.strata)
    first, *treated = map(short, names.arms.values())
    ax = axes_or_new(ax, balance_height(len(shown), len(baseline.labels)))
    _draw(ax, gaps[shown], spreads, treated)
    label_rows(ax, [rows[row][0] for row in shown])
    label = f"Difference from {first}, in standard deviations"
    if len(shown) < len(rows):
        label += f"\nThe {len(shown):,} least balanced of {len(rows):,}"
    ax.set_xlabel(label, **LITERAL)
    return ax


def balance_height(n_rows: int, n_arms: int) -> float:
    """Return the height in inches that this many covariates need."""
    return height_for(n_rows * n_arms // 2 + 1)


def _name(covariate: Covariate, names: Names) -> str:
    if covariate.level is None:
        return short(names(covariate.column))
    return short(names.level(covariate.column, covariate.level))


def _scores(covariate: Covariate) -> np.ndarray:
    known = covariate.values[~np.isnan(covariate.values)]
    varies = len(known) > 1 and np.ptp(known) > 0
    return covariate.values / known.std(ddof=1) if varies else covariate.values


def _spread(baseline: Baseline, totals: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """Return the standard deviation of each difference, as the arms are shuffled in strata."""
    sizes, inverse_shares, spreads = np.bincount(strata), baseline.inverse_shares(strata), []
    for sums, counts in totals:
        with np.errstate(invalid="ignore"):
            linear = (sums - counts * sums.sum() / counts.sum()) / counts.sum()
        deviations = linear - (np.bincount(strata, linear) / sizes)[strata]
        variances = inverse_shares @ (np.bincount(strata, deviations**2) * sizes / (sizes - 1))
        spreads.append(np.sqrt(variances[1:] + variances[0]))
    return np.array(spreads)


def _draw(ax: "Axes", gaps: np.ndarray, spreads: dict[str, np.ndarray], treated: list[str]) -> None:
    heights, step = np.arange(len(gaps))[:, None] + dodge(len(treated)), 0.8 / len(treated)
    ranges: list[tuple[Any, str]] = []
    for (name, spread), colour, thickness in zip(
        spreads.items(), (PALE, GREY), (0.9, 0.4), strict=False
    ):
        reach = 1.96 * spread.ravel()
        bars = ax.barh(
            heights.ravel(), 2 * reach, thickness * step, -reach, color=colour, linewidth=0
        )
        ranges.append((bars, name))
    ax.axvline(0, color=DARK, linewidth=0.8)
    points = [
        (ax.plot(x, y, linestyle="", markeredgecolor="white", markersize=8, **look(k))[0], name)
        for k, (name, x, y) in enumerate(zip(treated, gaps.T, heights.T, strict=True))
    ]
    drawn = np.abs([gaps, *(1.96 * spread for spread in spreads.values())])
    reach = 1.12 * np.nanmax(drawn, initial=0) or 1.0
    ax.set_xlim(-reach, reach)
    ax.locator_params(axis="x", nbins=6)
    add_legend(ax, points + ranges)
