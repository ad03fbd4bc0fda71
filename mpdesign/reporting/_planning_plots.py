"""Designs compared, and power curves."""

from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from typing_extensions import TypeAliasType

from .._tables._names import told_apart
from .._tables._numbers import with_interval
from .._validation._labels import label_text
from .._validation._parameters import check_choice
from . import _drawing as draw
from ._drawing import DASHES, GREY, LITERAL, look, short

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Each metric's label, and its value under complete randomization.
_METRICS = {
    "mse_ratio": ("Mean squared error, relative to complete randomization", 1.0),
    "se_ratio": ("Standard error, relative to complete randomization", 1.0),
    "size": ("Share of tests that reject the true effect", None),
    "units_saved": ("Units saved, against complete randomization", 0.0),
}
Curves = TypeAliasType("Curves", pd.Series | pd.DataFrame | Mapping[Any, pd.Series | pd.DataFrame])


def plot_comparison(
    comparison: pd.DataFrame,
    metric: Literal["mse_ratio", "se_ratio", "size", "units_saved"] = "mse_ratio",
    *,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot how each design did in a simulation, with its 95% Monte Carlo interval.

    Parameters
    ----------
    comparison : DataFrame
        The result of :func:`compare_designs`. Its rows keep their order.
    metric : {"mse_ratio", "se_ratio", "size", "units_saved"}, default="mse_ratio"
        The column to show. A line marks complete randomization or, for "size", the tests' level.
    ax : matplotlib Axes, default=None
        Where to draw. By default, in a new figure.

    Returns
    -------
    Axes
        It has a row for each design, with the printed figures in its `texts`.

    Examples
    --------
    >>> import pandas as pd
    >>> import mpdesign as mp
    >>> comparison = pd.DataFrame(
    ...     {"mse_ratio": [0.62, 0.55], "mse_ratio_error": 0.03}, index=["sorted", "matched"]
    ... )
    >>> [text.get_text() for text in mp.plot_comparison(comparison).texts]
    ['0.620 (0.561 to 0.679)', '0.550 (0.491 to 0.609)']
    """
    check_choice("metric", metric, _METRICS)
    columns = [metric, f"{metric}_error"]
    if not isinstance(comparison, pd.DataFrame) or not set(columns) <= set(comparison.columns):
        raise ValueError(
            "comparison must be the table that compare_designs returns, with its columns "
            f"{columns[0]!r} and {columns[1]!r}."
        )
    label, reference = _METRICS[metric]
    values, errors = comparison[columns].to_numpy(dtype=float).T
    failures = comparison.get("n_failed", [0] * len(comparison))
    remarks = (f" ({failed:,} failed)" if failed else "" for failed in failures)
    names = [short(name) + remark for name, remark in zip(comparison.index, remarks, strict=True)]
    ax = draw.axes_or_new(ax, draw.height_for(len(values)) - 0.3)
    for position in comparison.attrs.get("alpha", []) if reference is None else [reference]:
        ax.axvline(position, color=GREY, linewidth=0.8)
    with np.errstate(invalid="ignore"):  # a perfect design saves infinitely many units
        bounds = values - 1.96 * errors, values + 1.96 * errors
    # A Monte Carlo error is itself too rough to set a third digit.
    figures = map(with_interval, values, *bounds, 10 * errors)
    draw.intervals(ax, np.arange(len(names)), values, bounds, figures)
    draw.label_rows(ax, names)
    if comparison.attrs.get("unit") == "cluster":
        label = label.replace("Units", "Clusters")
    ax.set_xlabel(f"{label}\nwith its 95% Monte Carlo interval")
    return ax


def plot_power(curves: Curves, *, target: float | None = 0.8, ax: "Axes | None" = None) -> "Axes":
    """Plot power against the effect or the sample size, whichever indexes it.

    Parameters
    ----------
    curves : Series, DataFrame, or mapping from name to either
        What :func:`power` returns for several effects, several sample sizes or both. A mapping
        compares designs. The index is the horizontal axis, and each column is a curve.
    target : float or None, default=0.8
        The power to mark with a line.
    ax : matplotlib Axes, default=None
        Where to draw. By default, in a new figure.

    Returns
    -------
    Axes
        Its `lines` are the target, if there is one, and then the curves.

    Examples
    --------
    >>> import pandas as pd
    >>> import mpdesign as mp
    >>> curve = pd.Series([0.05, 0.46, 0.96], index=pd.Index([0, 0.2, 0.4], name="effect"))
    >>> mp.plot_power({"pairs": curve}).get_xlabel()
    'effect'
    """
    from matplotlib.ticker import PercentFormatter

    if target is not None and not (isinstance(target, Real) and 0 < float(target) < 1):
        raise ValueError(f"target must be a power such as 0.8, or None; got {target!r}.")
    named = read_curves(curves)
    ax = draw.axes_or_new(ax)
    if target is not None:
        ax.axhline(target, color=GREY, linewidth=0.8)
    entries = []
    for k, (name, curve) in enumerate(named.items()):
        style: dict[str, Any] = {"linestyle": DASHES[k % len(DASHES)], "markersize": 5, **look(k)}
        (line,) = ax.plot(curve.index, curve, markevery=len(curve) // 15 + 1, **style)
        entries.append((line, short(name)))
    if list(named) != [""]:
        draw.legend(ax, entries)
    ax.set(ylim=(0, 1.02), ylabel="Power")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set_xlabel(short(along(next(iter(named.values())))), **LITERAL)
    return ax


def along(curve: pd.Series) -> str:
    """Name what indexes a power curve."""
    if curve.index.name == "n_units":
        return f"Number of {curve.attrs.get('unit', 'unit')}s"
    return "" if curve.index.name is None else str(curve.index.name)


def read_curves(curves: Any) -> dict[str, pd.Series]:
    """Return each curve under the words that tell it from the others."""
    found = []
    for name, given in (curves if isinstance(curves, Mapping) else {"": curves}).items():
        for column, curve in given.items() if isinstance(given, pd.DataFrame) else [("", given)]:
            curve, words = _read_curve(curve), label_text(column)
            effect = curve.attrs.get("effect") if column == "" else column
            if curve.index.name == "n_units" and isinstance(effect, Real):
                words = f"effect {effect:.4g}"
            found.append((", ".join(filter(None, [label_text(name), words])), curve))
    if not found:
        raise ValueError("curves is empty. Pass the power at several effects or sample sizes.")
    names = told_apart({number: words for number, (words, _) in enumerate(found, 1)}, "curve")
    return {name: curve for name, (_, curve) in zip(names.values(), found, strict=True)}


def _read_curve(curve: Any) -> pd.Series:
    if not isinstance(curve, pd.Series) or not pd.api.types.is_numeric_dtype(curve.index):
        raise TypeError(
            "A power curve must be a Series indexed by numbers, which power returns when it is "
            f"given several effects or sample sizes; got {type(curve).__name__}."
        )
    curve = curve.dropna().sort_index()
    if not pd.api.types.is_numeric_dtype(curve) or not curve.between(0, 1).all():
        raise ValueError("Each power in curves must lie between 0 and 1. Pass shares, not percent.")
    return curve
