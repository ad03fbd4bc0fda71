"""The options by which ``analyze`` lays out its table of results."""

from types import SimpleNamespace
from typing import Any

from click import Choice, option

import mpdesign as mp

from ._command import section
from ._option_values import listed, names, split
from ._options import choice, whole

_BENEATH = ("se", "interval", "pvalue", "pvalue_holm", "pvalue_stepdown", "qvalue")


def _beneath(values: tuple[str, ...]) -> list[str] | None:
    return [Choice(_BENEATH).convert(name, None, None) for name in names(values)] or None


def _named(values: tuple[str, ...]) -> dict[str, str] | None:
    """Read ``NAME=TEXT`` from each use of an option."""
    found: dict[str, str] = {}
    for value in values:
        name, sign, text = map(str.strip, value.partition("="))
        if not (name and sign) or name in found:
            raise ValueError(f"{value!r} needs a name of its own, and = after it.")
        found[name] = text
    return found or None


def _lists(values: tuple[str, ...]) -> dict[str, Any] | None:
    """Read ``NAME=A`` or ``NAME=A,B`` from each use of an option."""
    lists = {name: split((text,)) for name, text in (_named(values) or {}).items()}
    return {name: items if items[1:] else items[0] for name, items in lists.items()} or None


_OPTIONS = {
    "layout": choice(
        "--layout", "columns rows", "columns (the default), or rows as in medical journals."
    ),
    "beneath": listed(
        "--beneath", _beneath, "NAMES", help=f"With each estimate: {', '.join(_BENEATH)}."
    ),
    "stars": option("--stars", is_flag=True, help="Mark p-values under 0.1, 0.05 and 0.01."),
    "digits": whole("--digits", 0, "Decimal places."),
    "row": listed(
        "--row", _lists, "NAME=CELLS", help="A line at the foot: 'Strata effects=Yes'. Repeat it."
    ),
    "panel": listed(
        "--panel", _lists, "NAME=OUTCOMES", help="A panel: Midline=maths1,reading1. Repeat it."
    ),
    "label": listed("--label", _named, "NAME=WORDS", help="Words for a name. Repeat it."),
    "title": option("--title", metavar="TEXT", help="The caption."),
}
TABLE_OPTIONS = section("The table of results, which -o writes", *_OPTIONS.values())


def _chosen(args: SimpleNamespace) -> dict[str, Any]:
    given = {name: getattr(args, name) for name in _OPTIONS}
    return {
        f"{name}s" if name in ("row", "panel", "label") else name: value
        for name, value in given.items()
        if value is not None and value is not False
    }


def results_table(args: SimpleNamespace, fit: Any, test: Any) -> Any:
    """Lay a fit out as the options ask, with the p-values of any randomization test."""
    return mp.format_table(fit, tests=test, **_chosen(args))


def further_table(args: SimpleNamespace, result: Any, *more: str) -> Any:
    """Give bounds or sums of effects the main table's words and digits, and any `more` options."""
    shared = {k: v for k, v in _chosen(args).items() if k in ("labels", "digits", *more)}
    return None if result is None else mp.format_table(result, **shared)


def results_text(args: SimpleNamespace, fit: Any, test: Any) -> str:
    """Return the fit's own print or, if the user laid a table out, that table."""
    return str(results_table(args, fit, test)) if _chosen(args) else fit.to_text()
