"""What each column holds, and columns of any kind turned into a matrix of finite numbers."""

import numbers
from collections.abc import Collection, Hashable
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from .._utils._algebra import column_order
from .._utils._messages import Either, Message, count, first_few, notify, tally
from ._labels import is_blank, is_missing, label_codes, label_text
from ._parameters import about, about_columns, bad_column
from ._tables import as_frame

# Each level takes a column, so text with more levels than this cannot be a covariate.
_MOST_LEVELS = 1000
_MAX_INDICATOR_CELLS = 100_000_000
# Among fewer rows than this, an ordinary factor can easily differ in every row.
_FEWEST_IDS = 4
# Codes such as "01" to "12" are common, but this many numerals are more likely a measurement.
_MOST_CODES = 20
_MOST_BANDS = 5  # as in 0, 1, 2, 3 and "4+"
_NUMBER_KINDS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}


def as_numbers(column: pd.Series, name: str = "X") -> np.ndarray | None:
    """Return a column as floats with NaN for gaps and dates in days, or None if it is text."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return None
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind in ("mixed", "mixed-integer"):
        column = column.mask(is_missing(column))
        kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind == "complex":
        raise ValueError(f"Complex data not supported: column {column.name!r} of {name}.")
    if kind == "period":
        column, kind = pd.Series(pd.PeriodIndex(column).to_timestamp()), "datetime"
    if kind in ("datetime64", "datetime", "date"):
        column, kind = pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC"), "timedelta"
    if kind in ("timedelta64", "timedelta"):
        return (pd.to_timedelta(column) / pd.Timedelta(days=1)).to_numpy(float, na_value=np.nan)
    if kind not in _NUMBER_KINDS and column.notna().any() and not _holds_numbers(column, name):
        return None
    values = np.full(len(column), np.nan)
    present = column.notna().to_numpy()
    values[present] = column[present].to_numpy(dtype=float)
    if (infinite := np.isinf(values)).any():  # which no distance or mean survives
        units = tally(column.index[infinite], "unit")
        fault = f"holds infinity for {units}. Correct the values, or make them missing."
        raise bad_column(column.name, fault, name=name)
    return values


def _holds_numbers(column: pd.Series, name: str) -> bool:
    """Tell numbers of mixed types from text, and refuse a mixture of the two."""
    present = column.dropna()
    if column.dtype != object or pd.api.types.infer_dtype(present) == "string":
        return False
    for unit, value in present.items():
        if not isinstance(value, Hashable):
            raise TypeError(
                f"Column {column.name!r} of {name} holds a {type(value).__name__} for unit {unit}. "
                "Each value in this argument must be a string, a date or a number."
            )
    is_number = np.array([isinstance(value, numbers.Number | np.bool_) for value in present])
    if is_number.any() and not is_number.all():
        words = present[~is_number]
        found = f"{first_few(map(repr, words.unique()), 3)}; unit {first_few(words.index)}"
        fault = f"mixes numbers with text ({found}). Correct the text or make it missing"
        if_codes = Either("; if the column holds categories, use astype('category')")
        raise bad_column(column.name, fault, if_codes, ".", name=name)
    return bool(is_number.all())


def why_no_covariate(codes: np.ndarray) -> str | None:
    """Say why a text column with these level codes cannot be a covariate, if it cannot."""
    n_levels, n_present = int(codes.max()) + 1, int((codes >= 0).sum())
    if n_levels == n_present >= max(_FEWEST_IDS, len(codes) / 2):
        return "has a different text in every row, so it looks like an id"
    if n_levels > _MOST_LEVELS or n_levels * len(codes) > _MAX_INDICATOR_CELLS:
        return f"has {n_levels:,} different texts, too many for a covariate: it looks like an id"
    return None


def _spells_numbers(column: pd.Series, levels: list[str]) -> bool:
    """Tell whether a text column is probably numbers, which a stray word made into text."""
    if len(levels) <= _MOST_BANDS or isinstance(column.dtype, pd.CategoricalDtype):
        return False
    share = pd.to_numeric(pd.Series(levels), errors="coerce").notna().mean()
    # A few numerals alone are codes. Beside a word they are numbers that it made into text.
    return bool(share > 0.5 and (len(levels) > _MOST_CODES or share < 1))


def encode(table: Any) -> np.ndarray:
    """Return any table as finite floats, with one notice of whatever was imputed.

    Every level of a text column gets an indicator, so the columns can be collinear.
    """
    return np.ascontiguousarray(encode_rows(as_frame(table), "X")[0].T)


def encode_rows(frame: pd.DataFrame, name: str) -> tuple[np.ndarray, list]:
    """Return the columns of `encode` as rows, and their `TableEncoder.encoded`."""
    encoder = TableEncoder()
    rows = encoder._learn(frame, name).T[encoder._order]
    encoder.check_covariates(name=name)
    encoder.notify_gaps(name)
    return rows, encoder.encoded


class TableEncoder:
    """Learn from one table how to turn it, and others with its columns, into numbers.

    Numbers, booleans and dates keep one column, with the median in each gap and an indicator of
    the gaps. Text gets an indicator for each level, and one for gaps. The result's columns are
    ordered by their values, so neither the table's column order nor its names can matter.
    """

    # What each column of the result holds. The level is "" for the column's own numbers, None
    # for the indicator of its gaps, and otherwise "=" + text.
    encoded: list[tuple[Hashable, str | None]]
    # Text columns that cannot be covariates, with the reason. They are left out, so that the
    # caller can still accept them as labels of groups or clusters.
    refused: dict[Hashable, str]

    def fit_transform(self, frame: pd.DataFrame, name: str = "X", once: bool = False) -> np.ndarray:
        """Learn the levels and medians, and encode the table: if `once`, it alone."""
        matrix = self._learn(frame, name)
        if self._imputer is None and not once:  # a later table may have gaps
            self._medians = np.median(matrix[:, : len(self._numeric)], axis=0, keepdims=True)
        return matrix.take(self._order, axis=1)

    def _learn(self, frame: pd.DataFrame, name: str) -> np.ndarray:
        """Learn what this table needs, and return its encoded columns before they are ordered."""
        matrix, n_gaps = _read(frame, name)
        self._numeric, self.refused = list(n_gaps), {}
        self._imputer = _fit_imputer(matrix) if any(n_gaps.values()) else None
        self.encoded = [(label, "") for label in n_gaps]
        self.encoded += [(label, None) for label, total in n_gaps.items() if total]
        self._levels: dict[Hashable, list[str]] = {}
        self._numerals: list[Hashable] = []
        if len(self._numeric) < frame.shape[1]:
            for label, column in frame.drop(columns=self._numeric).items():
                self._learn_levels(label, column)
        matrix, self._gaps, _ = self._expand(frame, matrix, n_gaps)
        encoded = self.encoded or [(None, "")]
        by_name = sorted(range(len(encoded)), key=lambda k: str(encoded[k]))
        self._order = column_order(matrix, by_name)
        self.encoded = [encoded[k] for k in self._order]
        return matrix

    def _learn_levels(self, label: Hashable, column: pd.Series) -> None:
        codes, levels = _spell(column)
        if reason := why_no_covariate(codes):
            self.refused[label] = reason
            return
        self._levels[label] = levels
        if _spells_numbers(column, levels):
            self._numerals.append(label)
        self.encoded += [(label, f"={level}") for level in levels]
        if (codes < 0).any():
            self.encoded.append((label, None))

    def transform(
        self, frame: pd.DataFrame, labels: Collection[Hashable] = (), *, quiet: bool = False
    ) -> np.ndarray:
        """Encode X, with a notice of gaps, and of new levels outside these label columns."""
        numeric = frame if frame.columns.tolist() == self._numeric else frame[self._numeric]
        matrix, n_gaps = _read(numeric, "X")
        if text := [label for label in self._numeric if label not in n_gaps]:
            fault = "holds text, but held numbers when the design was fitted."
            raise ValueError(about_columns(text, fault, " Give it the same type in both tables."))
        matrix, gaps, unseen = self._expand(frame, matrix, n_gaps)
        if not quiet:
            self.notify_gaps("X", gaps)
            if new := [levels for column, levels in unseen.items() if column not in labels]:
                fault = f"has levels that the design was not fitted on: {'; '.join(new)}."
                result = " These units are kept, and count as being in none of the known levels."
                notify(about("X", fault, result), kind="unseen_levels")
        return matrix.take(self._order, axis=1)

    def _expand(
        self, frame: pd.DataFrame, matrix: np.ndarray, n_gaps: dict[Hashable, int]
    ) -> tuple[np.ndarray, list[str], dict[Hashable, str]]:
        """Fill gaps and add indicators. Also describe the gaps, and each column's new levels."""
        unseen, blocks = {}, []
        if self._imputer is not None or any(n_gaps.values()):
            matrix = (self._imputer or _fit_imputer(self._medians)).transform(matrix)
        for label, known in self._levels.items():
            # An encoder that version 0.1 pickled can have learned a blank as a level.
            codes, levels = _spell(frame[label], keeps_blanks=any(map(is_blank, known)))
            n_gaps[label] = (codes < 0).sum()
            position = pd.Index(known, dtype=object).get_indexer(levels)
            place = np.append(position, len(known))[codes]  # gaps come last; a new level is -1
            if new := [repr(level) for level in compress(levels, position < 0)]:
                units = count(int((place < 0).sum()), "unit")
                unseen[label] = f"{first_few(new)} in {label!r} ({units})"
            blocks.append(place[:, None] == np.arange(len(known) + ((label, None) in self.encoded)))
        if blocks:
            matrix = np.hstack([matrix, *blocks])
        gaps = [f"{label!r} ({total:,})" for label, total in n_gaps.items() if total]
        # Adding zero turns -0.0 into 0.0, whose bits differ.
        return matrix + 0.0 if matrix.shape[1] else np.zeros((len(frame), 1)), gaps, unseen

    def notify_gaps(self, name: str, gaps: list[str] | None = None) -> None:
        """Give the notice of any gaps: by default, those of the table that was learned from."""
        gaps = self._gaps if gaps is None else gaps
        if gaps:
            marked = "" if set(gaps) == set(self._gaps) else " in the columns that had some in fit"
            notify(
                about(name, f"has missing values in {count(len(gaps), 'column')}: "),
                f"{first_few(gaps, 20)}. No unit is dropped: missing numbers are imputed by the "
                f"median, and an indicator marks the gaps{marked}.",
                kind="imputed_covariates",
            )

    def check_covariates(self, labels: Collection[Hashable] = (), name: str = "X") -> None:
        """Refuse the columns that look like ids, unless they are among these label columns."""
        for column, reason in self.refused.items():
            if column not in labels:
                as_id = f"set_index({column!r}) (for polars, after to_pandas())"
                drop = Either(f"Make it the index with {as_id}, drop it", "Leave it out")
                advice = Message.fill("{drop}, or name it in {groups} or {clusters}. ", drop=drop)
                convert = "If it holds numbers or dates as text, convert it."
                raise bad_column(column, f"{reason}. ", advice, convert, name=name)
        if numerals := [column for column in self._numerals if column not in labels]:
            fault = "holds numbers as text, so each counts as a category of its own. "
            remedy = Either(
                "Convert it with pd.to_numeric, which shows any text that is no number, or with "
                "astype('category') if they are codes.",
                "If they are amounts, name it in --numeric.",
            )
            notify(about_columns(numerals, fault, remedy, name=name), kind="numbers_as_text")


def _read(frame: pd.DataFrame, name: str) -> tuple[np.ndarray, dict[Hashable, int]]:
    """Return the columns that hold numbers, as a matrix, and the number of gaps in each."""
    if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in frame.dtypes.tolist()):
        matrix, labels = frame.to_numpy(dtype=float), frame.columns.tolist()
        if np.isfinite(matrix).all():
            return matrix, dict.fromkeys(labels, 0)
        if not np.isinf(matrix).any():  # which `as_numbers` refuses
            return matrix, dict(zip(labels, np.isnan(matrix).sum(axis=0), strict=True))
    read = {label: as_numbers(column, name) for label, column in frame.items()}
    found = {label: values for label, values in read.items() if values is not None}
    matrix = np.array(list(found.values())).reshape(len(found), len(frame)).T
    return matrix, {label: np.isnan(values).sum() for label, values in found.items()}


def _spell(column: pd.Series, keeps_blanks: bool = False) -> tuple[np.ndarray, list[str]]:
    codes, levels = label_codes(column)
    if not keeps_blanks and any(map(is_blank, levels.tolist())):
        codes, levels = label_codes(column.mask(is_missing(column)))
    return codes, [label_text(level) for level in levels]


def _fit_imputer(matrix: np.ndarray) -> Any:
    from sklearn.impute import SimpleImputer

    # Unlike a mean, a median does not depend on the order of the rows even in its last bit.
    imputer = SimpleImputer(strategy="median", add_indicator=True, keep_empty_features=True)
    return imputer.set_output(transform="default").fit(matrix)
