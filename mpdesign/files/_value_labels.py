"""Columns whose codes have labels, as in Stata and SPSS: which are answers, and what each is."""

from collections import Counter
from dataclasses import replace
from numbers import Real

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._utils._messages import Either, Message, Option, first_few, notify
from ._contents import Column, ReadError
from ._no_answer import (
    looks_like_code,
    missing_option,
    notify_kept,
    read_as_missing,
    says_no_answer,
    suspected_codes,
)
from ._text import as_text, holds_numbers, matches, present, tidy, to_floats, to_mask

YES, NO = r"true|yes|y", r"false|no|n"


def is_yes_or_no(cells: pa.Array) -> bool:
    """Tell whether every value is one of the two."""
    return np.array_equal(matches(cells, f"{YES}|{NO}"), present(cells))


def labels_of(column: Column) -> Column:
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
    labelled = labels_of(column)
    return labelled if labelled.cells.null_count == column.cells.null_count else None


def with_labels_but_for_strays(column: Column) -> Column | None:
    """Replace codes by their labels where only one rare code, off their scale, has none."""
    answers = [code for code, label in _numbered(column).items() if not says_no_answer(label)]
    if len(answers) < 2:
        return None
    labels, values = labels_of(column).cells, to_floats(column.cells)
    stray = present(column.cells) & ~present(labels)
    # A scale may label only its ends, and a count only its lowest values.
    off_scale = np.all((values[stray] < min(answers)) | (values[stray] > max(answers)))
    rare = stray.sum() <= max(present(column.cells).sum() / 10, 1)
    if not (off_scale and rare and len(np.unique(values[stray])) == 1):
        return None
    notify(
        f"{column.quote(stray)}, which has no label, unlike the other values. It counts as a "
        "category of its own. Pass ",
        missing_option(column, [values[stray][0].item()]),
        " if it means that there is no value, or ",
        Option("numeric", [column.name]),
        " for the codes.",
        kind="unlabelled_code",
    )
    return replace(column, cells=pc.coalesce(labels, as_text(column.cells)))


def no_answers(column: Column) -> np.ndarray:
    """Mark the cells whose label says that they are no answer."""
    codes = [code for code, label in _numbered(column).items() if says_no_answer(label)]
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
    scale = [code for code, label in labels.items() if not says_no_answer(label)]
    labelled = np.isin(values, list(labels))
    unlabelled = values[~labelled & np.isfinite(values)]
    sure = said & _apart(values, np.r_[unlabelled, values[labelled & ~said]]) & may_empty
    # In any language, a label on a lone -9 or 98 among plain numbers is a warning.
    odd = labelled & _apart(values, unlabelled) & (looks_like_code(values) | (values < 0))
    if len(unlabelled) == 0 or any(unlabelled.min() <= code < 0 for code in scale):
        odd[:] = False
    # Those that any column would have pointed out get their notice once the numbers are read.
    if (kept := (said | odd) & ~sure & ~suspected_codes(np.where(sure, np.nan, values))).any():
        why = f"labelled {_listed(column, kept)}, which was read as a value like any other"
        notify_kept(column, kept, why, np.unique(values[kept]).tolist())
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
    labels, values = labels_of(column).cells, to_floats(column.cells)
    yes, no = (np.unique(values[matches(labels, word)]) for word in (YES, NO))
    if len(yes) + len(no) == 0 or len(yes) > 1 or len(no) > 1:
        return
    two = np.r_[no, yes]
    # An answer between the two, such as Sometimes, makes a scale.
    third = (values < two.min()) | (values > two.max())
    if two.tolist() in ([0], [0, 1]):
        # The codes are then what Yes and No become, so only a code with no label is in doubt.
        third &= ~present(labels) & (len(two) == 2)
    if third.any() and third.sum() < present(column.cells).sum() / 2:
        named = replace(column, cells=pc.coalesce(labels, as_text(column.cells)))
        raise ReadError(
            f"{named.quote(third)}, where yes or no is expected.",
            Message("Pass ", missing_option(column, np.unique(values[third]).tolist())),
            " if it means that there is no value, or ",
            Either(str(Option("value_labels", False)), "--no-value-labels"),
            " for the codes as they are.",
            kind="stray_value",
        )


def notify_codes_used(column: Column, labelled: Column) -> None:
    """Say which number each label became."""
    codes = sorted(column.cells.drop_null().unique().to_pylist())
    coding = first_few(f"{as_text(pa.array([c]))[0]} for {column.value_labels[c]!r}" for c in codes)
    notify(
        f"{labelled.quote(present(labelled.cells))}. The codes of its labels were used: {coding}.",
        kind="codes_of_labels",
    )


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
