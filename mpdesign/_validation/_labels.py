"""Ids, labels and arms, read in one way whether they are numbers or their text.

They have two orders. Every stored draw rests on the *canonical* one. Strata find their neighbours
in the *natural* one, which puts "S10" after "S9" and keeps an order that the user declared.
"""

import re
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from .._utils._messages import Either, Message, Option, first_few, notify, refusal, suggest
from ._parameters import about, bad_argument

_NUMERAL = re.compile(r"\s*[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?\s*", re.ASCII)
_WHOLE_DECIMAL = re.compile(r"-?\d+\.0", re.ASCII)
_TRUTHS = {"false": 0, "true": 1}

Coded = tuple[np.ndarray, np.ndarray]  # each row's code, and the labels that the codes point to


def label_text(label: object) -> str:
    """Spell a label so that 1001, 1001.0, "1001" and "1001.0" agree. "007" keeps its zeros."""
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    text = str(label)
    return text[:-2] if text.endswith(".0") and _WHOLE_DECIMAL.fullmatch(text) else text


def label_number(label: object) -> float | None:
    """Return the number that a label is or spells, if any. False is 0 and true is 1."""
    if isinstance(label, int | float | np.number | np.bool_):
        return float(label)
    text = str(label).strip().casefold()
    return float(text) if _NUMERAL.fullmatch(text) else _TRUTHS.get(text)


def find_label(label: object, labels: Any) -> int | None:
    """Find a label, which may have been read as text on one side and a number on the other."""
    number = label_number(label)
    found = [i for i, other in enumerate(labels) if str(other) == str(label)]
    if not found and number is not None:
        found = [i for i, other in enumerate(labels) if label_number(other) == number]
    return found[0] if len(found) == 1 else None


def is_blank(value: object) -> bool:
    """Tell whether this is text with nothing in it, which is how Stata and Excel leave a gap."""
    return isinstance(value, str | bytes) and not value.strip()


def is_missing(values: pd.Series | pd.Index) -> np.ndarray:
    """Mark the values that are missing or blank."""
    missing = np.asarray(values.isna())
    if values.dtype.kind not in "OUS":
        return missing
    if isinstance(values.dtype, pd.StringDtype):
        return missing | np.asarray(values.fillna("").str.strip() == "", dtype=bool)
    try:
        cells = values.unique().tolist()
    except TypeError:  # a list or the like in a cell, which the caller will refuse
        cells = values.tolist()
    blanks = [cell for cell in cells if is_blank(cell)]
    return missing | np.asarray(values.isin(blanks)) if blanks else missing


def canonical_order(labels: pd.Index) -> np.ndarray:
    """Return the positions that sort distinct labels: numerals by value, then text by code point.

    Every recorded draw rests on this order, so it can never change.
    """
    if isinstance(labels, pd.MultiIndex):
        levels = [label_codes(labels.get_level_values(k))[0] for k in range(labels.nlevels)]
        return np.lexsort(levels[::-1])
    if labels.dtype.kind in "iuf":
        return np.argsort(labels.to_numpy(), kind="stable")
    if len(labels) and labels.inferred_type == "string" and labels.min() >= ":":
        return labels.argsort()  # every numeral starts with a character before the colon
    numerals, words = {}, {}
    for position, text in enumerate(map(label_text, labels.tolist())):
        if _NUMERAL.fullmatch(text):
            numerals[position] = (Decimal(text), text)
        else:
            words[position] = text
    order = sorted(numerals, key=numerals.__getitem__) + sorted(words, key=words.__getitem__)
    return np.array(order, dtype=np.intp)


def label_codes(values: Any) -> tuple[np.ndarray, pd.Index]:
    """Return each value's position among the distinct labels in canonical order, and those labels.

    Missing values get -1.
    """
    codes, distinct = pd.factorize(pd.Series(values, copy=False))
    if distinct.dtype.kind in "OU":
        texts = np.array([label_text(label) for label in distinct.tolist()], dtype=object)
        merged, _ = pd.factorize(texts)
        distinct = distinct[np.unique(merged, return_index=True)[1]]
        codes = np.append(merged, -1)[codes]
    order = canonical_order(distinct)
    return np.append(inverse_permutation(order), -1)[codes], distinct[order]


def natural_codes(labels: pd.Series, *, declared: bool = True) -> Coded:
    """Code labels, none of them missing, in natural order or the order `declared` in their type."""
    values = labels.to_numpy() if isinstance(labels.dtype, np.dtype) else labels.array
    if isinstance(values, pd.Categorical) and not (declared and values.ordered):
        values = np.asarray(values)
    if isinstance(values, pd.Categorical) or values.dtype.kind in "biufmM":
        codes, distinct = pd.factorize(values, sort=True)
        return codes, np.asarray(distinct)
    codes, distinct = label_codes(pd.Series(values, dtype=object))
    keys = [_natural_key(label) for label in distinct.tolist()]
    order = np.array(sorted(range(len(keys)), key=keys.__getitem__))
    return inverse_permutation(order)[codes], np.asarray(distinct)[order]


def _natural_key(label: object) -> tuple:
    if (number := label_number(label)) is not None:
        return 0, number, str(label)
    pieces = re.split(r"(\d+)", str(label))
    return 1, [int(piece) if i % 2 else piece for i, piece in enumerate(pieces)], str(label)


def inverse_permutation(order: np.ndarray) -> np.ndarray:
    """Return where each item stands once the items are put in this order."""
    rank = np.empty(len(order), dtype=np.intp)
    rank[order] = np.arange(len(order))
    return rank


def unpack_treatment(treatment: Any, control: Any = None) -> tuple[Any, Any]:
    """Return the column of arms and the control's label. An Assignment brings its own control."""
    # Asked of the type, since a table's columns are attributes too.
    if not hasattr(type(treatment), "control"):
        return treatment, control
    return treatment.treatment, treatment.control if control is None else control


def names_control(label: object) -> bool:
    """Tell whether a label says by itself that its arm is the control."""
    return label_number(label) == 0 or str(label).strip().casefold() == "control"


def find_control(control: Any, arms: Any, name: str = "treatment") -> int:
    """Find the control arm: the one named, or else the one labelled 0, False or "control"."""
    if control is None:
        found = [i for i, arm in enumerate(arms) if names_control(arm)]
        if len(found) == 1:
            return found[0]
        fault = f"has the arms {first_few(map(label_text, arms))}, and nothing says which is the "
        remedy = Message("control. Name it with ", Option("control"), ".")
        raise bad_argument(name, fault, remedy, kind="no_control")
    if (position := find_label(control, arms)) is None:
        order = " If those are strata, the order of the arguments is (Y, D, strata)."
        raise refusal(
            Option("control", control),
            Either(f" is not an arm in {name}", " is not an arm"),
            f": no unit has it. {suggest(control, map(label_text, arms))}",
            Either(order if name == "D" else ""),
        )
    return position


def control_first(coded: Coded, control: Any, name: str = "treatment") -> Coded:
    """Renumber two or more arms so that the control is 0, and the others keep their order."""
    arms, labels = coded
    if len(labels) < 2:
        fault = f"has one arm only ({label_text(labels[0])}): there is nothing to compare."
        raise bad_argument(name, fault)
    position = find_control(control, labels, name)
    order = np.argsort(np.arange(len(labels)) != position, kind="stable")
    return np.argsort(order)[arms], labels[order]


def notify_not_binary(values: np.ndarray, name: str, consequence: str) -> None:
    """Say so if a column that stands for no and yes holds anything but 0, 1 and gaps."""
    if ((values != 0) & (values != 1) & ~np.isnan(values)).any():
        found = first_few(f"{value:g}" for value in np.unique(values[~np.isnan(values)]))
        remedy = "If they are codes, recode yes as 1, no as 0 and anything else as missing."
        fault = f"holds {found}, not only 0 and 1. {consequence} {remedy}"
        notify(about(name, fault), kind="not_binary")
