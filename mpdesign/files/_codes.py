"""Codes in survey data: their value labels, and which of them stand for no answer.

A code for no answer is one that a survey tool writes, a file labels so, or its size betrays.
"""

import re
from collections import Counter
from dataclasses import replace
from numbers import Real

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._utils._messages import Either, Message, Option, first_few
from ._contents import Clock, Column
from ._text import as_text, holds_numbers, matches, present, tidy, to_floats, to_mask

YES, NO = r"true|yes|y", r"false|no|n"
# What a label says of a value that is no answer, in the commonest languages of surveys.
NO_ANSWER = (
    r".*\b(do(es)? ?n.?t (know|remember|recall|apply)|not (know|known|remember|apply|applicable)"
    r"|not (answered|asked|stated|reported|recorded|ascertained|available|sure|in universe)"
    r"|no (answer|response|reply)|non.?response|unanswered|inapplicable|unknown|unsure|missing"
    r"|refus\w*|declined? to|prefer not|rather not|can.?t say|skip(ped)?|dk|dnk|n/?a|niu|iap"
    r"|ne sait pas|nsp|sans r.ponse|manquante?|no (sabe|responde|contesta|aplica)|ns/n[cr]"
    r"|n.o (sabe|respondeu|se aplica)|recus\w+|wei(.|ss) nicht|keine angabe|verweigert)\b.*"
)
READ_AS_MISSING = "It was read as missing; {missing} confirms this."
_IF_MISSING = "Pass {missing} if it means that there is no value"
_ONES = 10 ** np.arange(1, 13) // 9  # 1, 11, 111, ...
_REPEATED = np.append(np.outer([6, 7, 8, 9], _ONES), [555, 5555, 55555])
_UNDER_NINES = [97, 98, *(nines - less for nines in 9 * _ONES[2:] for less in range(1, 6))]
_LARGEST = [99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99, 2**15 - 1, 2**15, 2**31 - 1, 2**31]
_EITHER_SIGN = np.r_[_REPEATED, _UNDER_NINES, _LARGEST]
_ONLY_NEGATIVE = np.append(np.outer([1, 2, 3, 4, 5], _ONES[1:4]), [95, 96])
_CODES = np.unique(np.r_[_EITHER_SIGN, -_EITHER_SIGN, -_ONLY_NEGATIVE])  # sorted, for a search
# Days that stand for no date, and those that a code becomes in Excel's, Stata's and R's counts.
_NO_DAYS = ["1800", "1900", "1901", "1904", "2099", "2100"]
_NO_DAYS += ["1909-09-09", "1911-11-11", "1999-09-09", "2099-12-31"]
_CLOCKS = [Clock("1899-12-30"), Clock("1960-01-01"), Clock("1970-01-01")]
_CODED_DAYS = np.array([clock.read(np.r_[-1, 0, 1, _CODES]) for clock in _CLOCKS], "M8[D]")
_PLACEHOLDERS = np.append(np.array(_NO_DAYS, "M8[D]"), _CODED_DAYS[~np.isnat(_CODED_DAYS)])


def read_as_missing(column: Column, marked: np.ndarray, why: str) -> Column:
    """Empty the cells that surely hold no answer, and say so."""
    column.notify(marked, f"{why}.", READ_AS_MISSING, kind="no_answer_read_as_missing")
    return column.without(marked)


def _notify_kept(column: Column, marked: np.ndarray, why: str, values: np.ndarray) -> None:
    """Point out cells that may hold no answer, but were read as these values."""
    remedy = "If it means that there is no value, pass {missing}."
    codes = np.unique(values).tolist()
    column.notify(marked, f"{why}.", remedy, kind="possible_missing_code", missing=codes)


def without_user_codes(column: Column, codes: list[str]) -> Column:
    """Empty the cells whose text or value label is one of these, in any letter case."""
    words, text = {code.casefold() for code in codes}, as_text(column.cells)
    said = [code for code, label in column.value_labels.items() if tidy(label).casefold() in words]
    spelt = pa.array([as_text(pa.array([code]))[0].as_py() for code in said], pa.string())
    coded = pc.or_(pc.is_in(pc.utf8_lower(text), pa.array(words)), pc.is_in(text, spelt))
    return column.without(to_mask(coded))


def without_tool_codes(column: Column) -> Column:
    """Empty the cells in which Survey Solutions records a question that was not answered."""
    coded = np.zeros(len(column.cells), bool)
    if pa.types.is_string(column.cells.type):
        coded = to_mask(pc.is_in(column.cells, pa.array(["-999999999", "##N/A##"])))
    elif holds_numbers(column.cells):
        coded = to_floats(column.cells) == -999_999_999
    return read_as_missing(column, coded, "Survey Solutions' code for no answer")


def looks_like_code(values: np.ndarray) -> np.ndarray:
    """Mark values such as -99, 888 and 9998, wherever they lie."""
    # With this many codes, np.isin would sort the whole column.
    return _CODES.take(np.searchsorted(_CODES, values), mode="clip") == values


def notify_missing_codes(column: Column, values: np.ndarray) -> None:
    """Point out the values that seem to be codes, with any label that they have."""
    if (suspect := _suspected_codes(values)).any():
        label = column.value_labels.get(values[np.argmax(suspect)])
        why = "which looks like a code for a missing value but was read as a number"
        why = f"labelled {label!r}, {why}" if label else why
        _notify_kept(column, suspect, why, values[suspect])


def _suspected_codes(values: np.ndarray) -> np.ndarray:
    """Mark values such as -99 or 999 that lie well outside the rest of their column."""
    coded = looks_like_code(values)
    small = np.isin(values, range(-5, 0)) | (coded & (values > 0) & (values < 10))
    coded &= ~small
    if not (coded | small).any():
        return coded
    if not len(rest := values[~coded & np.isfinite(values)]):
        return np.zeros(len(values), bool)
    low, high = float(rest.min()), float(rest.max())
    # A hundred-point scale has its 88s and 99s, and a short column proves little.
    above = values > (2 if len(rest) >= 10 else 100) * max(abs(high), 1)
    suspect = coded & (above | (values < (0 if low >= 0 else min(2 * low, -10))))
    rest = values[~coded & ~small & np.isfinite(values)]
    if small.any() and len(rest) >= 10 and rest.min() >= 0:
        # Small codes stand out only from a column that keeps well away from them.
        if np.mean(rest >= 10) >= 0.5 and len(np.unique(values[values < 0])) <= 3:
            suspect |= small & (values < 0)
        if rest.max() <= 2 and np.all(rest % 1 == 0):
            suspect |= small & (values > 0)
    return suspect


def notify_placeholder_dates(column: Column, moments: np.ndarray) -> None:
    """Point out dates such as 1900-01-01 that lie well outside the rest of their column."""
    days = moments.astype("M8[D]")
    coded = np.isin(days.view(np.int64), _PLACEHOLDERS.view(np.int64))
    coded |= (days < np.datetime64("1800")) | (days > np.datetime64("2200"))
    rest = days[~coded & ~np.isnat(days)]
    if not coded.any() or not len(rest):
        return
    margin = max(np.ptp(rest) // 4, np.timedelta64(2 * 366, "D"))
    if (suspect := coded & ((days < rest.min() - margin) | (days > rest.max() + margin))).any():
        why = "which looks like a code for a missing value but was read as a date"
        _notify_kept(column, suspect, why, days[suspect].astype(str))


def _labels_of(column: Column) -> pa.Array:
    """Return each cell's label, or null where it has none."""
    coded = column.cells.dictionary_encode()
    labels = [tidy(column.value_labels.get(code, "")) for code in coded.dictionary.to_pylist()]
    # Codes that share a label are still different values.
    uses, spelt = Counter(labels), as_text(coded.dictionary).to_pylist()
    pairs = zip(labels, spelt, strict=True)
    texts = [f"{label} ({code})" if label and uses[label] > 1 else label for label, code in pairs]
    return pa.array([text or None for text in texts], pa.string()).take(coded.indices)


def with_value_labels(column: Column) -> Column | None:
    """Replace codes by their labels, if all have one: an age with a labelled -99 is a number."""
    if not column.value_labels or column.cells.null_count == len(column.cells):
        return None
    labels = _labels_of(column)
    return replace(column, cells=labels) if labels.null_count == column.cells.null_count else None


def with_labels_but_for_strays(column: Column) -> Column | None:
    """Replace codes by their labels where only one rare code, off their scale, has none."""
    answers = [code for code, is_no_answer in _numbered(column).items() if not is_no_answer]
    if len(answers) < 2:
        return None
    labels, values = _labels_of(column), to_floats(column.cells)
    stray = present(column.cells) & ~present(labels)
    # A scale may label only its ends, and a count only its lowest values.
    off_scale = np.all((values[stray] < min(answers)) | (values[stray] > max(answers)))
    rare = stray.sum() <= max(present(column.cells).sum() / 10, 1)
    if not (off_scale and rare and len(np.unique(values[stray])) == 1):
        return None
    why = "which has no label, unlike the other values. It counts as a category of its own."
    remedy = _IF_MISSING + ", or {numeric} for the codes."
    column.notify(stray, why, remedy, kind="unlabelled_code", missing=[values[stray][0].item()])
    return replace(column, cells=pc.coalesce(labels, as_text(column.cells)))


def no_answers(column: Column) -> np.ndarray:
    """Mark the cells whose label says that they are no answer."""
    codes = [code for code, is_no_answer in _numbered(column).items() if is_no_answer]
    return np.isin(to_floats(column.cells), codes) if codes else np.zeros(len(column.cells), bool)


def without_no_answers(column: Column, marked: np.ndarray) -> Column:
    """Empty these cells, with a notice that names their labels."""
    return read_as_missing(column, marked, f"labelled {_listed(column, marked)}")


def as_amounts(column: Column, may_empty: bool) -> Column:
    """Keep labelled codes for no answer out of a column of numbers, or else point them out.

    A label alone does not settle it: in 0 "Refused", 1 "Accepted" both are answers. The code must
    also stand apart from the column's answers.
    """
    if not (labels := _numbered(column)):
        return column
    values, said = to_floats(column.cells), no_answers(column)
    scale = [code for code, is_no_answer in labels.items() if not is_no_answer]
    labelled = np.isin(values, list(labels))
    unlabelled = values[~labelled & np.isfinite(values)]
    sure = said & _apart(values, np.r_[unlabelled, values[labelled & ~said]]) & may_empty
    # In any language, a label on a lone -9 or 98 among plain numbers is a warning.
    odd = labelled & _apart(values, unlabelled) & (looks_like_code(values) | (values < 0))
    if len(unlabelled) == 0 or any(unlabelled.min() <= code < 0 for code in scale):
        odd[:] = False
    # Those that any column would have pointed out get their notice once the numbers are read.
    if (kept := (said | odd) & ~sure & ~_suspected_codes(np.where(sure, np.nan, values))).any():
        why = f"labelled {_listed(column, kept)}, which was read as a value like any other"
        _notify_kept(column, kept, why, values[kept])
    return without_no_answers(column, sure)


def _apart(values: np.ndarray, answers: np.ndarray) -> np.ndarray:
    if not len(answers):
        return np.isfinite(values)
    low, high = answers.min(), answers.max()
    beyond = (values < (0 if low >= 0 else low - 1)) | (values > high + 1)
    return beyond | (looks_like_code(values) & (np.abs(values) > 10))


def refuse_third_answer(column: Column) -> None:
    """Stop where one more answer would turn Yes and No from 1 and 0 into their codes."""
    if not _numbered(column):
        return
    labels, values = _labels_of(column), to_floats(column.cells)
    yes, no = (np.unique(values[matches(labels, word)]) for word in (YES, NO))
    if len(yes) + len(no) == 0 or len(yes) > 1 or len(no) > 1:
        return
    two = np.r_[no, yes]
    # An answer between the two, such as Sometimes, makes a scale.
    third = (values < two.min()) | (values > two.max())
    if two.tolist() in ([0], [0, 1]):
        # The codes are then what Yes and No become, so only a code with no label is in doubt.
        third &= ~present(labels) & (len(two) == 2)
    if 0 < third.sum() < present(column.cells).sum() / 2:
        named = replace(column, cells=pc.coalesce(labels, as_text(column.cells)))
        remedy = _IF_MISSING + ", or {raw} for the codes as they are."
        raw = Either(str(Option("value_labels", False)), "--no-value-labels")
        why, codes = "where yes or no is expected.", np.unique(values[third]).tolist()
        named.refuse(third, why, remedy, kind="stray_value", missing=codes, raw=raw)


def notify_codes_used(column: Column, labelled: Column) -> None:
    """Say which number each label became."""
    codes = sorted(column.cells.drop_null().unique().to_pylist())
    coding = first_few(f"{as_text(pa.array([c]))[0]} for {column.value_labels[c]!r}" for c in codes)
    used = Message(f"The codes of its labels were used: {coding}.")
    labelled.notify(present(labelled.cells), ".", used, kind="codes_of_labels")


def _numbered(column: Column) -> dict[float, bool]:
    """Tell of each labelled number, but not Stata's .a to .z, whether it reads like "Refused"."""
    labels = column.value_labels if holds_numbers(column.cells) else {}
    words = {code: label.replace("_", " ") for code, label in labels.items()}
    codes = [code for code in labels if isinstance(code, Real)]
    return {float(code): bool(re.fullmatch(NO_ANSWER, words[code], re.I)) for code in codes}


def _listed(column: Column, marked: np.ndarray) -> str:
    codes = column.cells.filter(marked).unique().to_pylist()
    return first_few(repr(tidy(column.value_labels[code])) for code in codes)
