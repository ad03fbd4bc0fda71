"""The report's tables and pictures, section by section."""

import base64
import io
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import pandas as pd

from .._tables._grid import Grid, Line
from .._tables._names import Words, listing
from .._tables._numbers import percent, pvalue_text
from .._utils._messages import count
from ..assignment import Assignment
from ..assignment._assignment import list_facts
from ..inference import RandomizationResult
from ..inference.results._methods import names_of
from ..inference.results._named import differing, effect_names, group, name_effects
from ..inference.trial._who_counts import ArmCount
from ._balance import BalanceTable, balance_table
from ._design_plots import balance_height, coordinates, plot_balance, plot_pairs
from ._drawing import FIGURE_WIDTH
from ._methods_text import model_name, spelt
from ._planning_plots import along, plot_power, read_curves
from ._result_plots import Forest, pictures_of, plot_estimates, plot_randomization
from ._results_grid import PVALUES, Results, adjustments_note
from ._subjects import arm_counts

# Tables are whole, but a page with a picture for each of a hundred outcomes is of no use.
_MOST_PICTURES, _MOST_BALANCE_ROWS, _MOST_FOREST_ROWS = 8, 30, 200
# Text stays text, in the browser's fonts, and the same figure always gives the same bytes.
_SVG_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "mpdesign"}
_FATES = {
    "Lost": "n_lost",
    "Weight of zero": "n_weightless",
    "Analysed": "n_analysed",
    "Clusters analysed": "n_clusters_analysed",
}


class Picture(NamedTuple):
    """An image as a data URI, with a caption that also stands in for it."""

    source: str
    caption: str


class Text(NamedTuple):
    """A paragraph under an optional heading."""

    paragraph: str
    heading: str = ""


Part = Grid | Picture | Text


def _picture(plot: Callable, height: float, caption: str, width: float = FIGURE_WIDTH) -> Picture:
    """Draw a plot outside pyplot and the user's style, which leaves both as they were."""
    import matplotlib.style
    from matplotlib.figure import Figure

    image = io.BytesIO()
    with matplotlib.style.context(["default", _SVG_STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure = Figure(figsize=(width, height), layout="constrained")
        plot(ax=figure.subplots()).spines[["top", "right"]].set_visible(False)
        metadata = dict.fromkeys(["Creator", "Date", "Format", "Type"])
        figure.savefig(image, format="svg", dpi=150, metadata=metadata)
    encoded = base64.b64encode(image.getvalue()).decode()
    return Picture(f"data:image/svg+xml;base64,{encoded}", caption)


def design(assignment: Assignment | None, checksum: str | None) -> Iterator[Part]:
    """Show the design, its seed and, where a plane holds its whole space, the strata."""
    facts = {} if assignment is None else _facts(assignment)
    if checksum is not None:
        facts["Record checksum"] = str(checksum)
    if facts:
        yield Grid.of_facts(facts)
    if assignment is not None and 1 <= coordinates(assignment).shape[1] <= 2:
        caption = "The strata, in the space where the design formed them."
        yield _picture(partial(plot_pairs, assignment), 4.4, caption)


def _facts(assignment: Assignment) -> dict[str, str]:
    origin = assignment.provenance
    stated = {name: spelt(value) for name, value in origin.parameters.items() if value is not None}
    if "arms" in stated:
        stated.pop("treated_fraction", None)
    if "regressor" in stated:
        stated["regressor"] = model_name(stated["regressor"])
    if "on" in origin.unrecorded:
        stated["on"] = "a function of the columns"
    facts = {name.capitalize(): value for name, value in list_facts(assignment).items()}
    facts["Parameters"] = "; ".join(f"{k.replace('_', ' ')}: {text}" for k, text in stated.items())
    return facts | {"Columns": spelt(origin.columns)} if origin.columns else facts


def power(curves: Any) -> Iterator[Part]:
    """Show a power calculation, with what it assumed."""
    named = read_curves(curves)
    first, table = next(iter(named.values())), pd.concat(named, axis=1).sort_index()
    lines = [
        Line(f"{at:,g}" if at % 1 else f"{at:,.0f}", tuple(map(percent, row)))
        for at, *row in table.itertuples()
    ]
    notes = list(dict.fromkeys(filter(None, map(_assumed, named.values()))))
    columns = [("Power", name) if list(named) != [""] else ("Power",) for name in named]
    yield Grid(columns, lines, notes, along(first).capitalize())
    if len(table) > 1:
        caption = "The chance that the test rejects. The line marks 80%."
        yield _picture(partial(plot_power, curves), 3.6, caption)


def _assumed(curve: pd.Series) -> str:
    facts = curve.attrs
    if "n_repeats" not in facts:
        return ""
    sides = "two-sided" if facts["alternative"] == "two-sided" else "one-sided"
    studies = count(facts["n_repeats"], "simulated study", "simulated studies")
    if curve.index.name != "n_units":
        studies += f" of {count(facts['n_units'], facts['unit'])}"
    return f"Power of a {sides} test at the {100 * facts['alpha']:g}% level, from {studies}."


def balance(X: Any, assignment: Assignment | None, labels: Words, **of_rows: Any) -> Iterator[Part]:
    """Show the baseline table and, given the covariates themselves, their plot."""
    table = X
    if not isinstance(X, BalanceTable):
        table = balance_table(X, assignment, medians="skewed", **of_rows)
    elif any(each is not None for each in of_rows.values()):
        raise ValueError("X is a finished table. Give its clusters and weights to balance_table.")
    yield Text("No covariates were given.") if table.empty else table._grid(labels)
    if table is not X and not table.empty:
        height = balance_height(min(len(table), _MOST_BALANCE_ROWS), len(table.attrs["arms"]))
        caption = (
            "The same differences, in standard deviations. The bars hold about 95% of those that "
            "complete randomization would give (pale), and any dark ones those of this design."
        )
        options = {"max_rows": _MOST_BALANCE_ROWS, "labels": labels, **of_rows}
        yield _picture(partial(plot_balance, X, assignment, **options), height, caption)


def attrition(fits: dict[str, Any], labels: Words) -> Iterator[Part]:
    """Show CONSORT's counts, once for all analyses that share them, and the tests of attrition."""
    # A fit of version 0.1 kept no counts by arm.
    counts = {name: set(arm_counts(fit)) for name, fit in fits.items() if arm_counts(fit)}
    # An analysis of some of another's outcomes, on the same units, needs no table of its own.
    sharing: dict[str, list[str]] = {}
    for name, rows in counts.items():
        covering = (other for other in counts if rows <= counts[other])
        sharing.setdefault(max(covering, key=lambda other: len(counts[other])), []).append(name)
    for name, names in sharing.items():
        yield _flow(fits[name], labels, title="; ".join(names) if len(sharing) > 1 else "")


def _flow(fit: Any, labels: Words, title: str) -> Grid:
    """Lay out CONSORT's counts by arm: assigned, lost and analysed."""
    about, names = fit.description_, names_of(fit.description_, labels)
    # Outcomes that lost the same numbers are counted once.
    alike: dict[tuple[ArmCount, ...], list[str]] = {}
    for outcome, counts in group(arm_counts(fit), "outcome").items():
        by_arm = {each.arm: each._replace(outcome=None) for each in counts}
        alike.setdefault(tuple(by_arm[arm] for arm in about.arms), []).append(names(outcome))
    assigned = {"Assigned": "n_assigned", "Clusters assigned": "n_clusters_assigned"}
    lines = list(_count_lines(next(iter(alike)), assigned))
    for in_order, outcomes in alike.items():
        lines.append(Line(listing(outcomes)))
        lines += (line._replace(is_indented=True) for line in _count_lines(in_order, _FATES))
    notes = ["Numbers by arm, for a CONSORT flow diagram. A unit is lost if it lacks the outcome."]
    if about.n_added:
        notes.append(f"Among the lost are {count(about.n_added, 'unit')} that had no rows.")
    if about.n_dropped:
        notes.append("Strata that lacked an arm were left out, and are not counted.")
    notes += _attrition_tests(fit, labels)
    return Grid([(arm,) for arm in (*names.arms.values(), "All")], lines, notes, title=title)


def _count_lines(counts: Sequence[ArmCount], fields: dict[str, str]) -> Iterator[Line]:
    """Yield the counts by arm and in all. The lost are shown even if none, and with their share."""
    assigned = [each.n_assigned for each in counts]
    for label, name in fields.items():
        numbers = [getattr(each, name) or 0 for each in counts]
        if name == "n_lost":
            pairs = zip([*numbers, sum(numbers)], [*assigned, sum(assigned)], strict=True)
            yield Line(label, tuple(f"{n:,} ({percent(n / max(of, 1))})" for n, of in pairs))
        elif any(numbers) or name == "n_analysed":
            yield Line(label, tuple(f"{n:,}" for n in (*numbers, sum(numbers))))


def _attrition_tests(fit: Any, labels: Words) -> Iterator[str]:
    rows = name_effects({"": fit}, labels)
    rows = [row for row in rows if row.is_plain and row.effect.n_observed < row.effect.n_units]
    rows = [row for row in rows if row.effect.level == rows[0].effect.level]
    if rows:
        assumption = "treatment does not change who responds"
        yield f"Estimates describe respondents, and assume that {assumption}."
    # With one respondent in an arm, no test was made.
    made = [
        f"{pvalue_text(math.nan if math.isnan(row.effect.se) else pvalue)} ({name})"
        for row, name in zip(rows, effect_names(rows), strict=True)
        if (pvalue := row.effect.attrition_pvalue) is not None
    ]
    if made:
        yield f"P-values for equal loss in the compared arms: {'; '.join(made)}."


def estimates(fits: dict[str, Any], labels: Words) -> Iterator[Part]:
    """Show the results, with one forest plot for all estimates that can share an axis."""
    kinds: dict[tuple, dict[str, Any]] = {}
    for name, fit in fits.items():
        about = fit.description_
        kinds.setdefault((about.scale, about.alpha, about.measure.plural), {})[name] = fit
    for alike in kinds.values():
        (name, fit), *others = alike.items()
        shown, title = (alike, "") if others else ({"": fit}, name)
        grid = Results(name_effects(shown, labels), shown, labels, ["se"]).in_rows()
        yield replace(grid, title=title)
        is_named = len(fits) > 1 and not others
        yield _forest(alike, labels, f"{name}: the" if is_named else "The")
    sources = set()
    for name, fit in fits.items():
        for caption, height, plot in islice(pictures_of(fit, labels), _MOST_PICTURES):
            drawn = _picture(plot, height, f"{name}. {caption}" if name else caption)
            if drawn.source not in sources:
                sources.add(drawn.source)
                yield drawn
        yield from _adjusted_pvalues(fit, labels, f"Adjusted p-values{f': {name}' if name else ''}")


def _forest(fits: dict[str, Any], labels: Words, opening: str) -> Part:
    forest = Forest(fits, labels)
    if len(forest.rows) > _MOST_FOREST_ROWS:
        return Text(f"The {len(forest.rows):,} estimates are too many to draw.")
    caption = f"{opening} estimates, with their confidence intervals."
    has_units = bool(differing(forest.rows, "outcome")) and forest.control_deviations() is not None
    if has_units:
        caption += " The printed figures are in each outcome's own units."
    plot = partial(plot_estimates, fits, standardize=has_units, labels=labels)
    return _picture(plot, forest.height, caption, forest.width)


def _adjusted_pvalues(fit: Any, labels: Words, title: str) -> Iterator[Grid]:
    """Lay out each estimate's p-value beside its adjustments, if there are several."""
    rows = name_effects({"": fit}, labels)
    rows = [row for row in rows if row.is_main and not math.isnan(row.pvalue())]
    if len(rows) > 1:
        parts = [part for part in PVALUES if not math.isnan(rows[0].pvalue(part))]
        cells = (tuple(pvalue_text(row.pvalue(part)) for part in parts) for row in rows)
        lines, notes = list(map(Line, effect_names(rows), cells)), [adjustments_note(parts[1:])]
        yield Grid([(PVALUES[part],) for part in parts], lines, notes, title=title)


def tests(named: dict[str, RandomizationResult], alpha: float, labels: Words) -> Iterator[Part]:
    for name, test in named.items():
        test._warn_if_rare()
        grid, rows = test._grid(labels, alpha), name_effects({"": test}, labels)
        yield replace(grid, title=f"{name}. {grid.title}" if name else grid.title)
        rows = [row for row in rows if not math.isnan(row.effect.estimate)]
        for row in rows[:_MOST_PICTURES]:
            caption = f"The randomization distribution for {row.outcome}, {row.contrast}."
            which = {"outcome": row.effect.outcome, "contrast": row.effect.contrast}
            yield _picture(partial(plot_randomization, test, **which), 3.0, caption)
        if len(rows) > _MOST_PICTURES:
            yield Text(f"Only the first {_MOST_PICTURES} of {len(rows):,} tests are drawn.")
