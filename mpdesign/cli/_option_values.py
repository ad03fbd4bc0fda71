"""The values of options: lists, shares and weights, as they are typed."""

import csv
import re
from fractions import Fraction
from pathlib import Path
from typing import Any

import click

from .._utils._messages import suggest

WITH_PILOT = ("index", "penalized", "bayesian")
COMPARED = ("none", "regression", "stratified", "baseline", "mahalanobis", "balanced", *WITH_PILOT)
BENEATH = ("se", "interval", "pvalue", "pvalue_holm", "pvalue_stepdown", "qvalue")


def split(values: tuple[str, ...]) -> list[str]:
    """Join the uses of an option into one list. Commas separate; double quotes protect them."""
    try:
        rows = list(csv.reader(values, skipinitialspace=True, strict=True))
    except csv.Error:
        raise ValueError('a double quote is out of place. Write "a, b" for a name.') from None
    items = [item.strip() for row in rows for item in row if item.strip()]
    if values and not items:
        raise ValueError("it is empty.")
    return items


def names(values: tuple[str, ...]) -> list[str]:
    """Read a list of names, each once."""
    return list(dict.fromkeys(split(values)))


def designs(values: tuple[str, ...]) -> list[str]:
    chosen = names(tuple(map(str.lower, values)))
    if unknown := [name for name in chosen if name not in COMPARED]:
        raise ValueError(f"there is no design {unknown[0]!r}. {suggest(unknown[0], COMPARED)}")
    return chosen


def number(text: str) -> Fraction:
    """Read 0.33, 1/3 or 33% exactly."""
    if not re.fullmatch(r"\s*[-+]?(\d+/0*[1-9]\d*|(\d+\.?\d*|\.\d+)([eE][-+]?\d\d?)?)%?\s*", text):
        raise ValueError(f"{text!r} is no number. Write it as 0.25, 1/4 or 25%.")
    return Fraction(text.strip().removesuffix("%")) / (100 if "%" in text else 1)


def numbers(values: tuple[str, ...]) -> list[float]:
    return [float(number(item)) for item in names(values)]


def rows(values: tuple[str, ...]) -> list[int]:
    if wrong := [item for item in split(values) if not re.fullmatch(r"0*[1-9][0-9]*", item)]:
        raise ValueError(f"{wrong[0]!r} is no row number. Rows count from 1.")
    return [int(item) for item in split(values)]


def weights(values: tuple[str, ...]) -> dict[str, Fraction] | None:
    """Read ``a=2,b``, in which a name alone has weight 1."""
    found: dict[str, Fraction] = {}
    for item in split(values):
        name, weight = item.rsplit("=", 1) if "=" in item else (item, "1")
        if not name.strip() or name.strip() in found:
            raise ValueError(f"{item!r} needs a name of its own.")
        found[name.strip()] = number(weight)
    return found or None


def combinations(values: tuple[str, ...]) -> dict[str, dict[str, float]] | None:
    """Read any number of ``NAME: a=1/2,b=1/2``. One without a name is called as it is typed."""
    found: dict[str, dict[str, float]] = {}
    for text in values:
        parts = re.fullmatch(r'([^="]+?):(.*)', text, re.S)
        name, typed = (parts[1].strip(), parts[2]) if parts else (text, text)
        if name in found:
            raise ValueError(f"{name!r} is given twice. Give each its own name.")
        # The quotes around a label with a comma end before its weight.
        typed = re.sub(r'"(\s*=[^,"]*)', r'\1"', typed)
        found[name] = {label: float(weight) for label, weight in (weights((typed,)) or {}).items()}
    return found or None


def arms(values: tuple[str, ...]) -> dict[Any, Fraction] | None:
    """Read arms and their weights. Labels that are all whole numbers stay numbers."""
    found = weights(values)
    if found and (len(found) < 2 or min(found.values()) < 0):
        raise ValueError("name two arms or more, with no negative weight, as in control=2,cash.")
    if found and all(re.fullmatch(r"0|[1-9][0-9]{0,8}", label) for label in found):
        return {int(label): weight for label, weight in found.items()}
    return found


def shares(values: tuple[str, ...]) -> Any:
    """Read one share, or ``group=share`` for each group."""
    items = split(values) or ["1/2"]
    if len(items) > 1 and not all("=" in item for item in items):
        raise ValueError("give one share, with a decimal point, or GROUP=SHARE for every group.")
    by_group = weights(values) if "=" in items[0] else None
    for share in by_group.values() if by_group else [number(items[0])]:
        if not 0 < share < 1:
            raise ValueError(f"{float(share):g} is not between 0 and 1, as 0.25 or 31/52 are.")
    return by_group or number(items[0])


def codes(values: tuple[str, ...]) -> dict[str, list[str]]:
    """Read ``-99,mood=8,9``: codes for every column under the empty name, then a column's own."""
    found: dict[str, list[str]] = {}
    for value in values:
        column = ""
        for item in split((value,)):
            # The sign in a code such as <=5 names no column.
            if parts := re.fullmatch(r"(.*[^<>=]|)=(.*)", item, re.S):
                column, item = parts[1].strip(), parts[2].strip()
            found.setdefault(column, []).append(item)
    return found


def named(values: tuple[str, ...]) -> dict[str, str] | None:
    """Read ``NAME=TEXT`` from each use of an option."""
    found: dict[str, str] = {}
    for value in values:
        name, sign, text = map(str.strip, value.partition("="))
        if not (name and sign) or name in found:
            raise ValueError(f"{value!r} needs a name of its own, and = after it.")
        found[name] = text
    return found or None


def lists(values: tuple[str, ...]) -> dict[str, Any] | None:
    """Read ``NAME=A`` or ``NAME=A,B`` from each use of an option."""
    found = {name: split((text,)) for name, text in (named(values) or {}).items()}
    return {name: items if items[1:] else items[0] for name, items in found.items()} or None


def beneath(values: tuple[str, ...]) -> list[str]:
    return [click.Choice(BENEATH).convert(name, None, None) for name in names(values)]


def tab(delimiter: str | None) -> str | None:
    """Read the names of a character that is hard to type."""
    return "\t" if delimiter in ("tab", r"\t") else delimiter


def table(path: Path | None) -> Path | None:
    """Refuse a name under which no table of results can be written."""
    if path is not None:
        from ..reporting._formatted import check_format

        check_format(path)
    return path
