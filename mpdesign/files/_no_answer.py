"""Codes for no answer: those that a survey tool writes, a file labels or their size betrays."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._utils._messages import Either, Message, Option, notify
from ._contents import Clock, Column
from ._text import holds_numbers, to_floats, to_mask

# What a label says of a value that is no answer, in the commonest languages of surveys.
NO_ANSWER = (
    r".*\b(do(es)? ?n.?t (know|remember|recall|apply)|not (know|known|remember|apply|applicable)"
    r"|not (answered|asked|stated|reported|recorded|ascertained|available|sure|in universe)"
    r"|no (answer|response|reply)|non.?response|unanswered|inapplicable|unknown|unsure|missing"
    r"|refus\w*|declined? to|prefer not|rather not|can.?t say|skip(ped)?|dk|dnk|n/?a|niu|iap"
    r"|ne sait pas|nsp|sans r.ponse|manquante?|no (sabe|responde|contesta|aplica)|ns/n[cr]"
    r"|n.o (sabe|respondeu|se aplica)|recus\w+|wei(.|ss) nicht|keine angabe|verweigert)\b.*"
)
_SURVEY_SOLUTIONS = (-999_999_999, "##N/A##")
_NINES = 10 ** np.arange(1, 13) - 1
_POSITIVE_CODES = np.concatenate(
    [
        *(_NINES // 9 * digit for digit in (6, 7, 8)),
        *(_NINES - less for less in (0, 1, 2)),
        *(_NINES[2:] - less for less in (3, 4, 5)),
        _NINES[2:5] // 9 * 5,
        [99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99, 2**15 - 1, 2**15, 2**31 - 1, 2**31],
    ]
)
_NEGATIVE_CODES = -np.concatenate(
    [_POSITIVE_CODES, [96, 95], *(_NINES[1:4] // 9 * n for n in range(1, 6))]
)
_CODES = np.union1d(_NEGATIVE_CODES, _POSITIVE_CODES)  # sorted, for a binary search
# Days that stand for no date, and those that a code becomes in Excel's, Stata's and R's counts.
_PLACEHOLDERS = np.concatenate(
    [
        np.array(["1800-01-01", "1900-01-01", "1901-01-01", "1904-01-01", "2099-12-31"], "M8[D]"),
        np.array(["1909-09-09", "1911-11-11", "1999-09-09", "2099-01-01", "2100-01-01"], "M8[D]"),
        *(
            Clock(epoch).read(np.r_[-1, 0, 1, _CODES]).astype("M8[D]")
            for epoch in ("1899-12-30", "1960-01-01", "1970-01-01")
        ),
    ]
)


def missing_option(column: Column, codes: Sequence[object]) -> Either:
    """Spell the option that empties these codes in this column alone."""
    plain = [int(code) if isinstance(code, float) and code % 1 == 0 else code for code in codes]
    typed = [f"{column.name}={plain[0]}", *plain[1:]]
    return Either(str(Option("missing", {column.name: plain})), Message(Option("missing", typed)))


def read_as_missing(column: Column, marked: np.ndarray, why: str) -> Column:
    """Empty the cells that surely hold no answer, and say so."""
    if marked.any():
        notify(
            f"{column.quote(marked)}, {why}. It was read as missing; ",
            missing_option(column, column.cells.filter(marked).unique().to_pylist()),
            " confirms this.",
            kind="no_answer_read_as_missing",
        )
    return column.without(marked)


def notify_kept(column: Column, marked: np.ndarray, why: str, codes: Sequence[object]) -> None:
    """Point out cells that may hold no answer, but were read as they stand."""
    notify(
        f"{column.quote(marked)}, {why}. If it means that there is no value, pass ",
        missing_option(column, codes),
        ".",
        kind="possible_missing_code",
    )


def without_tool_codes(column: Column) -> Column:
    """Empty the cells in which Survey Solutions records a question that was not answered."""
    if pa.types.is_string(column.cells.type):
        codes = pa.array([str(code) for code in _SURVEY_SOLUTIONS])
        coded = to_mask(pc.is_in(column.cells, codes))
    elif holds_numbers(column.cells):
        coded = to_floats(column.cells) == _SURVEY_SOLUTIONS[0]
    else:
        return column
    return read_as_missing(column, coded, "Survey Solutions' code for no answer")


def says_no_answer(label: str) -> bool:
    """Tell whether a value label reads like "Refused" or "Don't know"."""
    return bool(re.fullmatch(NO_ANSWER, label.replace("_", " "), re.I))


def looks_like_code(values: np.ndarray) -> np.ndarray:
    """Mark values such as -99, 888 and 9998, wherever they lie."""
    # With this many codes, np.isin would sort the whole column.
    return _CODES.take(np.searchsorted(_CODES, values), mode="clip") == values


def notify_missing_codes(column: Column, values: np.ndarray) -> None:
    """Point out the values that seem to be codes, with any label that they have."""
    if (suspect := suspected_codes(values)).any():
        label = column.value_labels.get(values[np.argmax(suspect)])
        why = "which looks like a code for a missing value but was read as a number"
        why = f"labelled {label!r}, {why}" if label else why
        notify_kept(column, suspect, why, np.unique(values[suspect]).tolist())


def suspected_codes(values: np.ndarray) -> np.ndarray:
    """Mark values such as -99 or 999 that lie well outside the rest of their column."""
    coded = looks_like_code(values)
    small = np.isin(values, range(-5, 0)) | (coded & (values > 0) & (values < 10))
    coded &= ~small
    if not (coded | small).any():
        return coded
    suspect = coded & _far_from(values, values[~coded & np.isfinite(values)])
    rest = values[~coded & ~small & np.isfinite(values)]
    if small.any() and len(rest) >= 10 and rest.min() >= 0:
        # Small codes stand out only from a column that keeps well away from them.
        if np.mean(rest >= 10) >= 0.5 and len(np.unique(values[values < 0])) <= 3:
            suspect |= small & (values < 0)
        if rest.max() <= 2 and np.all(rest % 1 == 0):
            suspect |= small & (values > 0)
    return suspect


def _far_from(values: np.ndarray, rest: np.ndarray) -> np.ndarray:
    if not len(rest):
        return np.zeros(len(values), bool)
    low, high = float(rest.min()), float(rest.max())
    below = values < (0 if low >= 0 else min(2 * low, -10))
    # A hundred-point scale has its 88s and 99s, and a short column proves little.
    return below | (values > (2 if len(rest) >= 10 else 100) * max(abs(high), 1))


def notify_placeholder_dates(column: Column, moments: np.ndarray) -> None:
    """Point out dates such as 1900-01-01 that lie well outside the rest of their column."""
    days = moments.astype("M8[D]")
    coded = np.isin(days.view(np.int64), _PLACEHOLDERS[~np.isnat(_PLACEHOLDERS)].view(np.int64))
    coded |= (days < np.datetime64("1800")) | (days > np.datetime64("2200"))
    rest = days[~coded & ~np.isnat(days)]
    if not coded.any() or not len(rest):
        return
    margin = max(np.ptp(rest) // 4, np.timedelta64(2 * 366, "D"))
    if (suspect := coded & ((days < rest.min() - margin) | (days > rest.max() + margin))).any():
        why = "which looks like a code for a missing value but was read as a date"
        notify_kept(column, suspect, why, np.unique(days[suspect]).astype(str).tolist())
