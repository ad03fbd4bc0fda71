"""Settling what a column holds: numbers, dates, flags or text."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .._utils._messages import Message, count, first_few, held_notices, notify
from . import _codes
from ._codes import NO, READ_AS_MISSING, YES
from ._contents import Column, Contents, ReadError, ReadRequest
from ._dates import looks_like_date, read_dates
from ._ids import as_label, check_digits, check_ids
from ._numerals import PLAIN, DecimalMarks, Readings
from ._text import all_match, as_text, blank, matches, normalize, present, tidy, to_floats, to_mask

MISSING = r"n\.?/?a\.?|#n/a|<na>|nan|nat|null|#null!|\.[a-z]?"
# Among words these can be answers; among numbers or dates they cannot.
_MISSING_AMONG_NUMBERS = r"[-\x{2013}\x{2014}?.]+|none|missing|\\n"
_YES_OR_NO, _NUMERAL = f"{YES}|{NO}", f"{PLAIN}|true|false"
_FAILED_FORMULA = r"#(div/0!|value!|ref!|name\?|num!|spill!|calc!)"
_NEWER_FAILURES = r"#(error|field|blocked|connect|busy|unknown|python)!|#getting_data|err:[5-7]\d\d"


class ColumnReader:
    """Reads the columns of one table, whose names are already those of the request."""

    def __init__(self, table: Contents, request: ReadRequest) -> None:
        self.table, self.request = table, request
        self.marks = DecimalMarks(table, request)
        # Whether to apply the rules that version 0.1 lacked, where they change a value or refuse.
        self.corrects = not request.as_version_0_1
        self.doubts: dict[str, Message] = {}

    def read_ids(self, column: Column) -> pd.Index:
        """Read ids as text in which nothing but an empty cell is missing."""
        if (labelled := self._labelled_key(column)) and column.name not in self.request.text:
            why = ": the ids are its value labels."
            remedy = "Pass {numeric} for the codes behind them, or {text} to confirm."
            labelled.notify(present(labelled.cells), why, remedy, kind="labelled_ids")
        column = labelled or self._dated(self._without_failures(column))
        column = self._as_label(column, are_ids=True)
        check_ids(column, self.request.ids_may_repeat)
        return pd.Index(column.cells.to_pandas(), name=column.name)

    def read(self, column: Column) -> pd.Series:
        """Read a column as the request says, or else as its cells suggest."""
        name, request = column.name, self.request
        if name in request.keys:
            key = self._labelled_key(column) or self._dated(column)
            return self._as_label(key).cells.to_pandas()
        if codes := self._user_codes(column):
            column = _codes.without_user_codes(column, codes)
        if self.corrects and name not in request.text:
            column = _codes.without_tool_codes(column)
        column = self._dated(self._without_failures(column))
        if name in request.text:
            return as_text((self._labelled(column) or column).cells).to_pandas()
        if name in request.labels:
            return self._read_labels(self._labelled(column) or column)
        return self._read_labelled(column) if column.value_labels else self._read_stored(column)

    def _read_stored(self, column: Column) -> pd.Series:
        kind = column.cells.type
        if pa.types.is_string(kind):
            return self._read_text_or_keep(column)
        if pa.types.is_timestamp(kind):
            return self._dates(column, column.cells.to_numpy(zero_copy_only=False))
        if pa.types.is_boolean(kind):
            return self._read_text(replace(column, cells=as_text(column.cells)))
        values, is_amount = to_floats(column.cells), column.name in self.request.numeric
        is_too_long = pa.types.is_integer(kind) and np.any(abs(values) > 2**53)
        if is_too_long and not (is_amount and self.corrects):
            return as_text(column.cells).to_pandas()
        return self._numbers(column, values)

    def _user_codes(self, column: Column) -> list[str]:
        missing = self.request.missing
        return [tidy(str(code)) for key in ("", column.name) for code in missing.get(key, ())]

    def _numeric_codes(self, column: Column) -> np.ndarray:
        codes = pd.to_numeric(pd.Series(self._user_codes(column), dtype=object), errors="coerce")
        return codes.dropna().to_numpy(float)

    def _without_failures(self, column: Column) -> Column:
        """Empty the cells that a workbook stores as errors, and text that spells one."""
        if not self.request.is_current or not pa.types.is_string(column.cells.type):
            return column
        failed = present(column.cells) & column.stored_as_error
        if column.name not in self.request.text:
            failed |= matches(column.cells, f"{_FAILED_FORMULA}|{_NEWER_FAILURES}")
        column.notify(failed, "a formula that failed.", READ_AS_MISSING, kind="failed_formula")
        return column.without(failed)

    def _dated(self, column: Column) -> Column:
        """Turn a count of days or seconds into dates, once its codes are out of the way."""
        if column.clock is None or pa.types.is_string(column.cells.type):
            return column
        clock, said = column.clock, _codes.no_answers(column)
        column = _codes.without_no_answers(column, said)
        moments = clock.read(to_floats(column.cells))
        beyond = present(column.cells) & np.isnat(moments)
        _codes.read_as_missing(column, beyond, "which is no date")
        return replace(column, cells=pa.array(moments, from_pandas=True), value_labels={})

    def _labelled(self, column: Column) -> Column | None:
        return _codes.with_value_labels(column) if self.request.value_labels else None

    def _labelled_key(self, column: Column) -> Column | None:
        wants_codes = self.corrects and column.name in self.request.numeric
        return None if wants_codes else self._labelled(column)

    def _read_labelled(self, column: Column) -> pd.Series:
        """Read a column with value labels, in the way that its answers alone would be read."""
        numeric, uses_labels = column.name in self.request.numeric, self.request.value_labels
        said = _codes.no_answers(column) & self.corrects
        answers = self._labelled(column.without(said))
        if answers and all_match(answers.cells, _YES_OR_NO if numeric else _NUMERAL):
            _codes.without_no_answers(column, said)
            return self._read_text_or_keep(answers, words_are_stray=False)
        if not numeric and uses_labels:
            labelled = self._labelled(column)
            if not labelled and self.corrects:
                labelled = _codes.with_labels_but_for_strays(column)
            if labelled:
                return self._read_text_or_keep(labelled, words_are_stray=False)
        if self.corrects:
            if numeric and uses_labels:
                _codes.refuse_third_answer(column.without(said))
            column = _codes.as_amounts(column, may_empty=uses_labels)
        if answers:
            _codes.notify_codes_used(column.without(said), answers)
        return self._read_stored(column)

    def _as_label(self, column: Column, are_ids: bool = False) -> Column:
        """Write ids or labels as text, and say so if that takes more from them than ``.0``."""
        if self.corrects:
            check_digits(column, are_ids)
        cells = as_label(column.cells)
        if not pa.types.is_string(column.cells.type):
            return replace(column, cells=cells)
        dotted = matches(cells, r"\d+(\.\d{3})+")
        if self.corrects and column.stored_as_number is not None:
            dotted &= not (dotted & column.stored_as_number).any()
        if dotted.any() and self.marks.is_comma:
            cells = as_label(cells, decimal_comma=True)
        if are_ids and not cells.equals(column.cells):
            changed = to_mask(pc.not_equal(cells, as_text(column.cells)))
            changed &= ~matches(column.cells, r"-?\d+[.,]00?")
            first = cells[int(np.argmax(changed))]
            why = f"which was read as the id {first}, without its thousands separator."
            remedy = "If that is part of the id, write another character in its place, "
            remedy += "such as a hyphen."
            column.notify(changed, why, remedy, kind="respelt_ids")
        return replace(column, cells=cells)

    def _read_labels(self, column: Column) -> pd.Series:
        column = self._as_label(column)
        cells = blank(column.cells, matches(column.cells, MISSING))
        if all_match(cells, r"0|-?[1-9]\d{0,14}"):
            return cells.cast(pa.int64()).to_pandas()
        if matches(cells, "true|false").all():
            return pd.Series(matches(cells, "true"))
        _notify_lost_name(column)
        return self._categories(replace(column, cells=cells))

    def _categories(self, column: Column) -> pd.Series:
        """Point out categories that differ only in letter case, width, spaces or a closing stop."""
        if self.request.columns is None:
            return column.cells.to_pandas()
        counts = pc.value_counts(column.cells.drop_null())
        levels = counts.field(0).take(pc.array_sort_indices(counts.field(1), "descending"))
        keys = pc.replace_substring_regex(pc.utf8_lower(normalize(levels, "NFKC")), r"\s|\.$", "")
        first = pc.index_in(keys, keys).to_numpy()
        if len(rarer := np.flatnonzero(first != np.arange(len(keys)))):
            odd = to_mask(pc.equal(column.cells, levels[rarer[0]]))
            why = f" beside {levels[first[rarer[0]]].as_py()!r}. They count as two values."
            remedy = "Correct the spelling, or pass {text} to confirm that they differ."
            column.notify(odd, why, remedy, kind="like_spellings")
        return column.cells.to_pandas()

    def _read_text_or_keep(self, column: Column, words_are_stray: bool = True) -> pd.Series:
        """Let a column that nobody asked for stay text, so that it does not stop the file."""
        try:
            with held_notices() as notices:
                values = self._read_text(column, words_are_stray)
        except ReadError as error:
            if self.request.columns is not None or column.name in self.request.numeric:
                raise
            self.doubts[column.name] = Message.of(error)
            # Where the file declares text, NA is as it was stored.
            gaps = matches(column.cells, MISSING) & (not self.table.declares_types)
            return as_text(blank(column.cells, gaps)).to_pandas()
        for notice in notices:
            notify(*notice.parts, kind=notice.kind)
        return values

    def notify_doubts(self) -> None:
        """Name the columns that were kept as text, and give the causes for the first few."""
        if self.doubts:
            were = count(len(self.doubts), "column was", "columns were")
            names = first_few(map(repr, self.doubts), 100)
            causes = [Message(" ", doubt) for doubt in self.doubts.values()][:3]
            notice = f"{were} kept as text, and not as amounts: {names}."
            notify(notice, *causes, kind="kept_as_text")

    def _read_text(self, written: Column, words_are_stray: bool = True) -> pd.Series:
        numeric = written.name in self.request.numeric
        words = written.without(matches(written.cells, f"{_FAILED_FORMULA}|{MISSING}"))
        column = words.without(matches(words.cells, _MISSING_AMONG_NUMBERS))
        filled = present(column.cells)
        if numeric and (two := matches(column.cells, _YES_OR_NO)).sum() * 2 >= filled.sum():
            _refuse_strays(column, filled & ~two, "yes or no is", numeric)
            return self._numbers(column, np.where(filled, matches(column.cells, YES), np.nan))
        if filled.any() and all_match(column.cells, "true|false"):
            flags = pd.Series(matches(column.cells, "true"))
            return flags if filled.all() else flags.astype("boolean").where(filled)

        enough = filled.sum() / 2 if words_are_stray else filled.sum()
        readings = Readings(column)
        n_numbers = readings.is_number.sum()
        if n_numbers < enough and words_are_stray and self.corrects and self.request.columns:
            # However many did not answer, the column is still one of numbers or of dates.
            n_answers = (filled & ~matches(column.cells, _codes.NO_ANSWER)).sum()
            enough = min(enough, max(n_answers, 1))
        if numeric or (n_numbers >= enough and not self._holds_codes(column)):
            _refuse_strays(column, filled & ~readings.is_number, "numbers are", numeric)
            return self._numbers(column, self.marks.read(column, readings))
        if looks_like_date(column.cells).sum() >= enough:
            moments = read_dates(column, self.request)
            _refuse_strays(column, filled & np.isnat(moments), "dates are", numeric)
            return self._dates(column, moments)
        has_gaps = words.cells.null_count > written.cells.null_count
        if has_gaps and np.array_equal(matches(words.cells, "(?-i:[A-Z]{2,5})"), filled):
            _notify_lost_name(written)
        return self._categories(replace(column, cells=as_text(words.cells)))

    def _holds_codes(self, column: Column) -> bool:
        """Tell whether numbers would lose something: leading zeros, or digits past the 15th."""
        codes = matches(column.cells, r"0\d+|\d{16,}")
        if self.corrects and column.stored_as_number is not None:
            codes &= ~column.stored_as_number | matches(column.cells, r"0\d+")
        if not codes.any() or matches(column.cells, r"-\d+|-?\d*[.,]\d+(e.*)?").any():
            return False
        if self.request.columns is not None:
            why = "so it was read as codes and not as amounts."
            remedy = "Pass {numeric} for amounts, or {text} to confirm."
            column.notify(codes, why, remedy, kind="read_as_codes")
        return True

    def _numbers(self, column: Column, values: np.ndarray) -> pd.Series:
        values = np.where(np.isin(values, self._numeric_codes(column)), np.nan, values)
        _codes.notify_missing_codes(column, values)
        whole = np.all((values == np.floor(values)) & (np.abs(values) <= 2**53))
        return pd.Series(values.astype(np.int64) if whole else values)

    def _dates(self, column: Column, moments: np.ndarray) -> pd.Series:
        if self.corrects and (codes := self._user_codes(column)):
            days = [code for code in codes if re.fullmatch(r"\d{4}-\d\d-\d\d", code)]
            coded = np.isin(moments.astype("M8[D]").astype(str), days) if days else False
            if column.clock:
                coded |= np.isin(moments, column.clock.read(self._numeric_codes(column)))
            moments = np.where(coded, np.datetime64("NaT", "us"), moments)
        _codes.notify_placeholder_dates(column, moments)
        return pd.Series(moments)


def _notify_lost_name(column: Column) -> None:
    """Point out a word for no value that may be a name, as NA is of Namibia or North America."""
    lost = matches(column.cells, "na|nan|nat|null")
    remedy = "If it is a name, pass {text}; otherwise {missing} confirms this."
    column.notify(lost, "which was read as missing.", remedy, kind="name_read_as_missing")


def _refuse_strays(column: Column, stray: np.ndarray, expected: str, numeric: bool) -> None:
    if not stray.any():
        return
    remedy = "Correct it, or pass {missing} if it means that there is no value"
    remedy += "." if numeric else ", or {text} if the column holds categories."
    if stray[0] and stray.sum() == 1:
        remedy += " If the row holds headings and is no unit, pass {skip_rows}."
    if numeric and np.array_equal(stray, present(column.cells)):
        remedy = "Recode the column as numbers, such as 1 and 0, or as yes and no."
    first = column.cells[int(np.argmax(stray))].as_py()[:200]
    column.refuse(stray, f"where {expected} expected.", remedy, kind="stray_value", missing=[first])
