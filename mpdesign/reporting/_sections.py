"""The report's tables and pictures, section by section."""

import base64
import io
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import pandas as pd

from .._tables._grid import Grid, Line
from .._tables._names import Words
from .._tables._numbers import percent, pvalue_text
from .._utils._messages import count
from ..assignment import Assignment, Provenance
from ..assignment._assignment import list_facts
from ..inference import RandomizationResult
from ..inference.results._description import Description
from ..inference.results._named import differing, effect_names, name_effects
from ._balance import BalanceTable, balance_table
from ._balance_plot import balance_height, plot_balance
from ._drawing import FIGURE_WIDTH
from ._effect_plots import Forest, plot_estimates, plot_randomization
from ._measure_plots import pictures_of
from ._pairs_plot import coordinates, plot_pairs
from ._planning_plots import along, plot_power, read_curves
from ._results_grid import Results, flow_grid, multiplicity_grid
from ._subjects import arm_counts
from ._wording import model_name, spelt

# Tables are whole, but a page with a picture for each of a hundred outcomes is of no use.
_MOST_PICTURES, _MOST_BALANCE_ROWS, _MOST_FOREST_ROWS = 8, 30, 200
# Text stays text, in the browser's fonts, and the same figure always gives the same bytes.
_SVG_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "mpdesign"}


@dataclass(frozen=True)
class Picture:
    """An image as a data URI, with a caption that also stands in for it."""

    source: str
    caption: str


@dataclass(frozen=True)
class Text:
    """Paragraphs under an optional heading."""

    paragraphs: list[str]
    heading: str = ""


Part = Grid | Picture | Text


def picture(
    plot: Callable[..., Any],
    height: float,
    caption: str,
    width: float = FIGURE_WIDTH,
    **arguments: Any,
) -> Picture:
    """Draw a plot outside pyplot and the user's style, which leaves both as they were."""
    import matplotlib.style
    from matplotlib.figure import Figure

    image = io.BytesIO()
    with matplotlib.style.context(["default", _SVG_STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure = Figure(figsize=(width, height), layout="constrained")
        plot(ax=figure.subplots(), **arguments).spines[["top", "right"]].set_visible(False)
        metadata = dict.fromkeys(["Creator", "Date", "Format", "Type"])
        figure.savefig(image, format="svg", dpi=150, metadata=metadata)
    encoded = base64.b64encode(image.getvalue()).decode()
    return Picture(f"data:image/svg+xml;base64,{encoded}", caption)


def design_parts(assignment: Assignment | None, checksum: str | None) -> list[Part]:
    """Show the design, its seed and, where a plane holds its whole space, the strata."""
    recorded = {} if checksum is None else {"Record checksum": str(checksum)}
    if assignment is None:
        return [Grid.of_facts(recorded)] if recorded else []
    design = assignment.provenance
    facts = {name.capitalize(): value for name, value in list_facts(assignment).items()}
    facts["Parameters"] = _parameters(design)
    if design.columns:
        facts["Columns"] = spelt(design.columns)
    parts: list[Part] = [Grid.of_facts(facts | recorded)]
    if 1 <= coordinates(assignment).shape[1] <= 2:
        caption = "The strata, in the space where the design formed them."
        parts.append(picture(plot_pairs, 4.4, caption, assignment=assignment))
    return parts


def _parameters(design: Provenance) -> str:
    stated = {name: spelt(value) for name, value in design.parameters.items() if value is not None}
    if "arms" in stated:
        stated.pop("treated_fraction", None)
    if "regressor" in stated:
        stated["regressor"] = model_name(stated["regressor"])
    if "on" in design.unrecorded:
        stated["on"] = "a function of the columns"
    return "; ".join(f"{name.replace('_', ' ')}: {value}" for name, value in stated.items())


def power_parts(curves: Any) -> list[Part]:
    """Show a power calculation, with what it assumed."""
    named = read_curves(curves)
    first, table = next(iter(named.values())), pd.concat(named, axis=1).sort_index()
    lines = [
        Line(f"{at:,g}" if at % 1 else f"{at:,.0f}", tuple(map(percent, row)))
        for at, *row in table.itertuples()
    ]
    notes = list(dict.fromkeys(filter(None, map(_assumed, named.values()))))
    columns = [("Power", name) if list(named) != [""] else ("Power",) for name in named]
    grid = Grid(columns, lines, notes, along(first).capitalize())
    caption = "The chance that the test rejects. The line marks 80%."
    return [grid, picture(plot_power, 3.6, caption, curves=curves)] if len(table) > 1 else [grid]


def _assumed(curve: pd.Series) -> str:
    facts = curve.attrs
    if "n_repeats" not in facts:
        return ""
    sides = "two-sided" if facts["alternative"] == "two-sided" else "one-sided"
    studies = count(facts["n_repeats"], "simulated study", "simulated studies")
    if curve.index.name != "n_units":
        studies += f" of {count(facts['n_units'], facts['unit'])}"
    return f"Power of a {sides} test at the {100 * facts['alpha']:g}% level, from {studies}."


def balance_parts(
    X: Any, assignment: Assignment | None, labels: Words, **of_rows: Any
) -> list[Part]:
    """Show the baseline table and, given the covariates themselves, their plot."""
    table = X
    if not isinstance(X, BalanceTable):
        table = balance_table(X, assignment, medians="skewed", **of_rows)
    elif any(each is not None for each in of_rows.values()):
        raise ValueError("X is a finished table. Give its clusters and weights to balance_table.")
    if table.empty:
        return [Text(["No covariates were given."])]
    parts: list[Part] = [table._grid(labels)]
    if table is not X:
        height = balance_height(min(len(table), _MOST_BALANCE_ROWS), len(table.attrs["arms"]))
        caption = (
            "The same differences, in standard deviations. The bars hold about 95% of those that "
            "complete randomization would give (pale), and any dark ones those of this design."
        )
        plotted = {"X": X, "assignment": assignment, "max_rows": _MOST_BALANCE_ROWS, **of_rows}
        parts.append(picture(plot_balance, height, caption, labels=labels, **plotted))
    return parts


def attrition_parts(fits: dict[str, Any], labels: Words) -> list[Part]:
    """Show CONSORT's counts, once for all analyses that share them, and the tests of attrition."""
    counts = {
        name: set(arm_counts(fit))
        for name, fit in fits.items()
        if arm_counts(fit)  # a fit of version 0.1 kept no counts by arm
    }
    # An analysis of some of another's outcomes, on the same units, needs no table of its own.
    sharing: dict[str, list[str]] = {}
    for name, rows in counts.items():
        covering = (other for other in counts if rows <= counts[other])
        sharing.setdefault(max(covering, key=lambda other: len(counts[other])), []).append(name)
    parts: list[Part] = []
    for name, names in sharing.items():
        grid = flow_grid(fits[name], labels)
        notes = [*grid.notes, *_attrition_tests(fits[name], labels)]
        parts.append(replace(grid, notes=notes, title="; ".join(names) if len(sharing) > 1 else ""))
    return parts


def _attrition_tests(fit: Any, labels: Words) -> list[str]:
    rows = name_effects({"": fit}, labels)
    rows = [row for row in rows if row.is_plain and row.effect.n_observed < row.effect.n_units]
    rows = [row for row in rows if row.effect.level == rows[0].effect.level]
    if not rows:
        return []
    caution = (
        "Estimates describe respondents, and assume that treatment does not change who responds."
    )
    # With one respondent in an arm, no test was made.
    tests = [
        f"{pvalue_text(math.nan if math.isnan(row.effect.se) else pvalue)} ({name})"
        for row, name in zip(rows, effect_names(rows), strict=True)
        if (pvalue := row.effect.attrition_pvalue) is not None
    ]
    if not tests:
        return [caution]
    return [caution, f"P-values for equal loss in the compared arms: {'; '.join(tests)}."]


def estimate_parts(fits: dict[str, Any], labels: Words) -> list[Part]:
    """Show the results, with one forest plot for all estimates that can share an axis."""
    parts: list[Part] = []
    for group in _alike(fits, lambda about: (about.scale, about.alpha, about.measure.plural)):
        parts.append(_results(group, labels))
        parts.append(_forest(group, labels, is_named=len(group) == 1 < len(fits)))
    for name, fit in fits.items():
        for caption, height, plot in islice(pictures_of(fit, labels), _MOST_PICTURES):
            drawn = picture(plot, height, f"{name}. {caption}" if name else caption)
            if all(getattr(part, "source", None) != drawn.source for part in parts):
                parts.append(drawn)
        if grid := multiplicity_grid(fit, labels):
            parts.append(replace(grid, title=f"Adjusted p-values{f': {name}' if name else ''}"))
    return parts


def _alike(fits: dict[str, Any], key: Callable[[Description], Any]) -> list[dict[str, Any]]:
    groups: dict[Any, dict[str, Any]] = {}
    for name, fit in fits.items():
        groups.setdefault(key(fit.description_), {})[name] = fit
    return list(groups.values())


def _results(fits: dict[str, Any], labels: Words) -> Part:
    (name, fit), *others = fits.items()
    shown = fits if others else {"": fit}
    grid = Results(name_effects(shown, labels), shown, labels, ["se"]).in_rows()
    return grid if others else replace(grid, title=name)


def _forest(fits: dict[str, Any], labels: Words, is_named: bool) -> Part:
    forest = Forest(fits, labels)
    if len(forest.rows) > _MOST_FOREST_ROWS:
        return Text([f"The {len(forest.rows):,} estimates are too many to draw."])
    caption = "The estimates, with their confidence intervals."
    if is_named:
        caption = f"{next(iter(fits))}: the estimates, with their confidence intervals."
    has_units = bool(differing(forest.rows, "outcome")) and forest.control_deviations() is not None
    if has_units:
        caption += " The printed figures are in each outcome's own units."
    plotted = {"estimates": fits, "standardize": has_units, "labels": labels}
    return picture(plot_estimates, forest.height, caption, forest.width, **plotted)


def randomization_parts(
    tests: dict[str, RandomizationResult], alpha: float, labels: Words
) -> list[Part]:
    """Show the tests and their distributions."""
    parts: list[Part] = []
    for name, test in tests.items():
        test._warn_if_rare()
        grid = test._grid(labels, alpha)
        parts.append(replace(grid, title=f"{name}. {grid.title}" if name else grid.title))
        rows = [
            row for row in name_effects({"": test}, labels) if not math.isnan(row.effect.estimate)
        ]
        for row in rows[:_MOST_PICTURES]:
            caption = f"The randomization distribution for {row.outcome}, {row.contrast}."
            which = {"outcome": row.effect.outcome, "contrast": row.effect.contrast}
            parts.append(picture(plot_randomization, 3.0, caption, randomization=test, **which))
        if len(rows) > _MOST_PICTURES:
            parts.append(
                Text([f"Only the first {_MOST_PICTURES} of {len(rows):,} tests are drawn."])
            )
    return parts
