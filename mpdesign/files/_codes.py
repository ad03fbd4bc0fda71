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

from .._utils._messages import Either, Option, first_few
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


def read_as_missing(
    column: Column, marked: np.ndarray, why: str, kind: str = "no_answer_read_as_missing"
) -> Column:
    """Empty the cells that surely hold no answer, and say so."""
    column.notify(marked, f"{why}.", "It was read as missing; {missing} confirms this.", kind=kind)
    return column.without(marked)


def _notify_kept(column: Column, marked: np.ndarray, why: str, values: np.ndarray) -> None:
    """Point out cells that may hold no answer, but were read as these values."""
    remedy = "If it means that there is no value, pass {missing}."
    codes = np.unique(values).tolist()
    column.notify(marked, f"{why}.", remedy, kind="possible_missing_code", missing=codes)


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


def _says_no_answer(label: str) -> bool:
    """Tell whether a value label reads like "Refused" or "Don't know"."""
    return bool(re.fullmatch(NO_ANSWER, label.replace("_", " "), re.I))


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
        _notify_kept(column, suspect, why, days[suspect].astype(str))


def _labels_of(column: Column) -> Column:
    """Replace codes by their labels, and empty the cells that have none."""
    coded = column.cells.dictionary_encode()
    labels = [tidy(column.value_labels.get(code, "")) for code in coded.dictionary.to_pylist()]
    # Codes that share a label are still different values.
    uses, spelt = Counter(labels), as_text(coded.dictionary).to_pylist()
    distinct = [
        f"{label} ({code})" if label and uses[label] > 1 else label or None
        for label, code in zip(labels, spelt, strict=True)
    ]
    return replace(column, cells=pa.array(distinct, pa.string()).take(coded.indices))


def with_value_labels(column: Column) -> Column | None:
    """Replace codes by their labels, if all have one: an age with a labelled -99 is a number."""
    if not column.value_labels or column.cells.null_count == len(column.cells):
        return None
    labelled = _labels_of(column)
    return labelled if labelled.cells.null_count == column.cells.null_count else None


def with_labels_but_for_strays(column: Column) -> Column | None:
    """Replace codes by their labels where only one rare code, off their scale, has none."""
    answers = [code for code, label in _numbered(column).items() if not _says_no_answer(label)]
    if len(answers) < 2:
        return None
    labels, values = _labels_of(column).cells, to_floats(column.cells)
    stray = present(column.cells) & ~present(labels)
    # A scale may label only its ends, and a count only its lowest values.
    off_scale = np.all((values[stray] < min(answers)) | (values[stray] > max(answers)))
    rare = stray.sum() <= max(present(column.cells).sum() / 10, 1)
    if not (off_scale and rare and len(np.unique(values[stray])) == 1):
        return None
    why = "which has no label, unlike the other values. It counts as a category of its own."
    remedy = "Pass {missing} if it means that there is no value, or {numeric} for the codes."
    column.notify(stray, why, remedy, kind="unlabelled_code", missing=[values[stray][0].item()])
    return replace(column, cells=pc.coalesce(labels, as_text(column.cells)))


def no_answers(column: Column) -> np.ndarray:
    """Mark the cells whose label says that they are no answer."""
    codes = [code for code, label in _numbered(column).items() if _says_no_answer(label)]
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
    scale = [code for code, label in labels.items() if not _says_no_answer(label)]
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
    labels, values = _labels_of(column).cells, to_floats(column.cells)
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
        replace(column, cells=pc.coalesce(labels, as_text(column.cells))).refuse(
            third,
            "where yes or no is expected.",
            "Pass {missing} if it means that there is no value, or {value_labels} for the codes as "
            "they are.",
            kind="stray_value",
            missing=np.unique(values[third]).tolist(),
            value_labels=Either(str(Option("value_labels", False)), "--no-value-labels"),
        )


def notify_codes_used(column: Column, labelled: Column) -> None:
    """Say which number each label became."""
    codes = sorted(column.cells.drop_null().unique().to_pylist())
    coding = first_few(f"{as_text(pa.array([c]))[0]} for {column.value_labels[c]!r}" for c in codes)
    why = f". The codes of its labels were used: {coding}."
    labelled.notify(present(labelled.cells), why, kind="codes_of_labels")


def labelled_as(column: Column, words: set[str]) -> np.ndarray:
    """Mark the cells whose label is one of these casefolded words."""
    codes = [code for code, label in column.value_labels.items() if tidy(label).casefold() in words]
    if not codes:
        return np.zeros(len(column.cells), bool)
    spelt = [as_text(pa.array([code]))[0].as_py() for code in codes]
    return to_mask(pc.is_in(as_text(column.cells), pa.array(spelt)))


def _numbered(column: Column) -> dict[float, str]:
    """Return the labels of a column of numbers, without those of Stata's .a to .z."""
    if not holds_numbers(column.cells):
        return {}
    labels = column.value_labels.items()
    return {float(code): label for code, label in labels if isinstance(code, Real)}


def _listed(column: Column, marked: np.ndarray) -> str:
    codes = column.cells.filter(marked).unique().to_pylist()
    return first_few(repr(tidy(column.value_labels[code])) for code in codes)
