"""What the plots share: colours, axes, and labels that are never read as markup."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._validation._labels import label_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which colour-blind readers can tell apart. No plot rests on colour alone.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "^", "s", "D", "v", "P", "X", "*")
DASHES = ("-", "--", "-.", ":")
DARK, GREY, PALE = "#333333", "#8C8C8C", "#DDDDDD"
# Text properties under which dollar signs, backslashes and underscores are drawn as they are.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
FIGURE_WIDTH = 7.0
_LONGEST_LABEL = 44
_LEGEND_WIDTH = 76  # in characters
_LEGEND: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0.2}
_LEGEND |= {"columnspacing": 1.2, "handletextpad": 0.4, "fontsize": "small", "frameon": False}


def look(number: int) -> dict[str, Any]:
    """Return the colour and the marker of a series."""
    return {"color": COLOURS[number % len(COLOURS)], "marker": MARKERS[number % len(MARKERS)]}


def dodge(n_series: int) -> np.ndarray:
    """Return the offsets at which several series share a row."""
    return 0.8 / n_series * (np.arange(n_series) - (n_series - 1) / 2)


def height_for(n_rows: float) -> float:
    """Return the height in inches of a figure with this many labelled rows."""
    return 1.5 + 0.3 * n_rows


def axes_or_new(ax: "Axes | None", height: float = 4.2, width: float = FIGURE_WIDTH) -> "Axes":
    """Return the caller's axes, or those of a new pyplot figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    ax = plt.subplots(figsize=(width, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def short(label: object) -> str:
    """Put a label on one line. A long one loses its middle, as names differ at their ends."""
    text = "".join(char if char.isprintable() else " " for char in label_text(label))
    if len(text) <= _LONGEST_LABEL:
        return text
    return f"{text[: _LONGEST_LABEL // 2]}…{text[1 - _LONGEST_LABEL // 2 :]}"


def label_rows(ax: "Axes", labels: Sequence[str]) -> None:
    """Name the rows at heights 0, 1, 2 and so on, from the top down."""
    ax.set_yticks(np.arange(len(labels)), labels, **LITERAL)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)


def intervals(
    ax: "Axes", heights: Any, values: Any, bounds: Any, figures: Iterable[str], series: Any = 0
) -> list[Any]:
    """Draw values with their intervals, print figures to their right, and return each series."""
    heights, values, bounds = (np.asarray(each, dtype=float) for each in (heights, values, bounds))
    series = np.broadcast_to(series, len(values))
    colours = [look(number)["color"] for number in series]
    is_open = np.isinf(bounds) | ((bounds <= 0) & (ax.get_xscale() == "log"))
    if is_open.any():
        # An interval without an end runs to the edge, where it gets an arrow.
        known = np.append(values, bounds[~is_open])
        ax.update_datalim(np.c_[known, np.zeros(len(known))], updatey=False)
        ax.autoscale_view()
        edges = ax.set_xlim(ax.get_xlim())
        bounds = np.where(is_open, np.array(edges)[:, None], bounds)
        for side, row in np.argwhere(is_open):
            arrow = {"marker": "<>"[side], "color": colours[row], "clip_on": False}
            ax.plot(edges[side], heights[row], markersize=5, **arrow)
    ax.hlines(heights, bounds[0], bounds[1], colors=colours, linewidth=2)
    for height, text in zip(heights, figures, strict=True):
        write_beside(ax, height, text)
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=5)
    return [
        ax.plot(values[series == k], heights[series == k], linestyle="", markersize=7, **look(k))[0]
        for k in np.unique(series)
    ]


def write_beside(
    ax: "Axes", height: float, text: str, right: float = 0, up: float = 0, **style: Any
) -> None:
    """Print text to the right of the axes, moved by so many points."""
    place = {"xycoords": ("axes fraction", "data"), "textcoords": "offset points", "va": "center"}
    style = {"fontsize": "small", "annotation_clip": False, **place, **LITERAL, **style}
    ax.annotate(text, (1, height), xytext=(8 + right, up), **style)


def legend(ax: "Axes", entries: Sequence[tuple[Any, str]]) -> None:
    """Put a legend of handles and their labels above the axes, where it hides nothing."""
    handles, labels = zip(*entries, strict=True)
    widths = [7 + len(label) for label in labels]
    n_columns = len(labels) if sum(widths) <= _LEGEND_WIDTH else _LEGEND_WIDTH // max(widths)
    # matplotlib drops a label that starts with an underscore, so the texts are set afterwards.
    box = ax.legend(handles, ["label"] * len(labels), ncols=max(n_columns, 1), **_LEGEND)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, **LITERAL)


def no_effect(ax: "Axes", value: float, name: str = "x") -> None:
    """Mark no effect. Ratios get a log axis, so that a half and a double lie equally far from 1."""
    from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

    class RoundRatios(LogLocator):
        """Ratios mostly span less than a power of ten, where LogLocator's own ticks crowd."""

        def tick_values(self, vmin: float, vmax: float) -> Any:
            if vmax / vmin < 4:
                return MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(vmin, vmax)
            return LogLocator(subs=(1, 2, 5) if vmax / vmin < 100 else (1,)).tick_values(vmin, vmax)

    axis, line = (ax.xaxis, ax.axvline) if name == "x" else (ax.yaxis, ax.axhline)
    if value == 1:
        ax.set(**{f"{name}scale": "log"})
        axis.set(major_locator=RoundRatios(), minor_locator=NullLocator())
        axis.set_major_formatter(FuncFormatter(lambda ratio, _: f"{ratio:g}"))
    line(value, color=GREY, linewidth=0.8)
