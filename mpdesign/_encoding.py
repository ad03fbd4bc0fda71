"""Columns of any kind, turned into a matrix of finite numbers."""

import numbers
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from ._labels import label_codes, label_text
from ._messages import count, first_few, notify
from ._numerics import column_order
from ._tables import as_frame

# Each level takes a column, so text with more levels than this cannot be a covariate.
MAX_LEVELS = 1000
_MAX_INDICATOR_CELLS = 100_000_000
# Among fewer rows than this, an ordinary factor can easily differ in every row.
_FEWEST_IDS = 4
_NUMBER_KINDS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}


def as_numbers(column: pd.Series, name: str = "X") -> np.ndarray | None:
    """Return a column as floats with NaN for gaps and dates in days, or None if it is text."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return None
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
    check_finite(values, column.index, column.name, name)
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
        raise ValueError(
            f"Column {column.name!r} of {name} mixes numbers with text "
            f"({first_few(map(repr, words.unique()), 3)}; unit {first_few(words.index)}). Correct "
            "the text or make it missing; if the column holds categories, use astype(str)."
        )
    return bool(is_number.all())


def check_finite(values: np.ndarray, ids: pd.Index, column: Hashable, name: str) -> None:
    """Refuse infinity, which no distance or mean survives."""
    infinite = np.isinf(values)
    if infinite.any():
        raise ValueError(
            f"Column {column!r} of {name} holds infinity for {count(int(infinite.sum()), 'unit')} "
            f"({first_few(ids[infinite])}). Correct the values, or make them missing."
        )


def _read(frame: pd.DataFrame, name: str) -> tuple[np.ndarray, list[Hashable]]:
    """Return the columns that hold numbers, as a matrix, and their names."""
    if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in frame.dtypes):
        matrix = frame.to_numpy(dtype=float)
        if np.isinf(matrix).any():
            for label, values in zip(frame.columns, matrix.T, strict=True):
                check_finite(values, frame.index, label, name)
        return matrix, frame.columns.tolist()
    read = {label: as_numbers(column, name) for label, column in frame.items()}
    found = {label: values for label, values in read.items() if values is not None}
    return np.array(list(found.values())).reshape(len(found), len(frame)).T, list(found)


def _spell(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    codes, levels = label_codes(column)
    return codes, [label_text(level) for level in levels]


def why_no_covariate(codes: np.ndarray) -> str | None:
    """Say why a text column with these level codes cannot be a covariate, if it cannot."""
    n_levels, n_present = int(codes.max()) + 1, int((codes >= 0).sum())
    if n_levels == n_present >= max(_FEWEST_IDS, len(codes) / 2):
        return "has a different text in every row, so it looks like an id"
    if n_levels > MAX_LEVELS or n_levels * len(codes) > _MAX_INDICATOR_CELLS:
        return f"has {n_levels:,} different texts, too many for a covariate: it looks like an id"
    return None


class TableEncoder:
    """Learn from one table how to turn it, and others with its columns, into numbers.

    Numbers, booleans and dates keep one column, with the median in each gap and an indicator of
    the gaps. Text gets an indicator for each level, and one for gaps. The result's columns are
    ordered by their values, so neither the table's column order nor its names can matter.

    Attributes
    ----------
    encoded : list of (column, level)
        What each column of the result holds. The level is "" for the column's own numbers, None
        for the indicator of its gaps, and otherwise ``"=" + text``.
    refused : dict
        Text columns that cannot be covariates, with the reason. They are left out, so that the
        caller can still accept them as labels of groups or clusters.
    """

    def fit_transform(self, frame: pd.DataFrame, name: str = "X") -> np.ndarray:
        """Learn the levels and medians, and encode the table."""
        matrix, self._numeric = _read(frame, name)
        self.encoded: list[tuple[Hashable, str | None]] = [(label, "") for label in self._numeric]
        self.refused: dict[Hashable, str] = {}
        self._levels: dict[Hashable, list[str]] = {}
        self._imputer: Any = None
        gaps = np.isnan(matrix).any(axis=0)
        if gaps.any():
            self._imputer = _fit_imputer(matrix)
            self.encoded += [(self._numeric[position], None) for position in np.flatnonzero(gaps)]
        else:
            self._medians = np.median(matrix, axis=0, keepdims=True)
        if len(self._numeric) < frame.shape[1]:
            self._learn_levels(frame.drop(columns=self._numeric))

        self._gaps: list[str] = []
        matrix = self._expand(frame, matrix, self._gaps, [])
        self.encoded = self.encoded or [(None, "")]
        by_name = sorted(range(len(self.encoded)), key=lambda k: str(self.encoded[k]))
        self._order = [by_name[k] for k in column_order(matrix[:, by_name])]
        self.encoded = [self.encoded[k] for k in self._order]
        return matrix.take(self._order, axis=1)

    def _learn_levels(self, text: pd.DataFrame) -> None:
        self._gap_level = set()
        for label, column in text.items():
            codes, levels = _spell(column)
            if reason := why_no_covariate(codes):
                self.refused[label] = reason
                continue
            self._levels[label] = levels
            self.encoded += [(label, f"={level}") for level in levels]
            if (codes < 0).any():
                self._gap_level.add(label)
                self.encoded.append((label, None))

    def transform(self, frame: pd.DataFrame, name: str = "X", *, quiet: bool = False) -> np.ndarray:
        """Encode a table that has the learned columns, with a notice of gaps and new levels."""
        numeric = frame if frame.columns.tolist() == self._numeric else frame[self._numeric]
        matrix, found = _read(numeric, name)
        if len(found) < len(self._numeric):
            text = [label for label in self._numeric if label not in found]
            raise ValueError(
                f"Column {first_few(map(repr, text))} of {name} holds text, but held numbers when "
                "the design was fitted. Give it the same type in both tables."
            )
        gaps: list[str] = []
        unseen: list[str] = []
        matrix = self._expand(frame, matrix, gaps, unseen)
        if gaps and not quiet:
            notify(_gap_notice(gaps, name))
        if unseen and not quiet:
            notify(
                f"{name} has levels that the design was not fitted on: {'; '.join(unseen)}. "
                "These units are kept, and count as being in none of the known levels."
            )
        return matrix.take(self._order, axis=1)

    def _expand(
        self, frame: pd.DataFrame, matrix: np.ndarray, gaps: list[str], unseen: list[str]
    ) -> np.ndarray:
        """Fill the gaps and add the indicators, noting both in the lists given."""
        missing = np.isnan(matrix)
        if missing.any():
            totals = zip(self._numeric, missing.sum(axis=0), strict=True)
            gaps += [f"{label!r} ({total:,})" for label, total in totals if total]
        if self._imputer is not None or gaps:
            matrix = (self._imputer or _fit_imputer(self._medians)).transform(matrix)
        blocks = [self._indicators(frame[label], gaps, unseen) for label in self._levels]
        if blocks:
            matrix = np.hstack([matrix, *blocks])
        # Adding zero turns -0.0 into 0.0, whose bits differ.
        return matrix + 0.0 if matrix.shape[1] else np.zeros((len(frame), 1))

    def _indicators(self, column: pd.Series, gaps: list[str], unseen: list[str]) -> np.ndarray:
        from sklearn.preprocessing import OneHotEncoder

        known = self._levels[column.name]
        codes, levels = _spell(column)
        position = pd.Index(known, dtype=object).get_indexer(levels)
        codes, n_gaps = np.append(position, len(known))[codes], int((codes < 0).sum())
        if n_gaps:
            gaps.append(f"{column.name!r} ({n_gaps:,})")
        if (position < 0).any():
            new = first_few(repr(levels[k]) for k in np.flatnonzero(position < 0))
            unseen.append(f"{new} in {column.name!r} ({count(int((codes < 0).sum()), 'unit')})")
        categories = np.arange(len(known) + (column.name in self._gap_level))
        encoder = OneHotEncoder(categories=[categories], handle_unknown="ignore", dtype=bool)
        encoder.set_output(transform="default")
        return encoder.fit_transform(codes[:, None]).toarray()

    def notify_gaps(self, name: str) -> None:
        """Give the notice of the gaps in the table that was learned from, if it had any."""
        if self._gaps:
            notify(_gap_notice(self._gaps, name))

    def check_covariates(self, labels: Iterable[Hashable] = (), name: str = "X") -> None:
        """Refuse the columns that look like ids, unless they are among these label columns."""
        for column, reason in self.refused.items():
            if column not in labels:
                raise ValueError(
                    f"Column {column!r} of {name} {reason}. Make it the index with "
                    f"set_index({column!r}), drop it, or name it in groups= or clusters=. "
                    "If it holds numbers or dates as text, convert it."
                )


def _fit_imputer(matrix: np.ndarray) -> Any:
    from sklearn.impute import SimpleImputer

    # Unlike a mean, a median does not depend on the order of the rows even in its last bit.
    imputer = SimpleImputer(strategy="median", add_indicator=True, keep_empty_features=True)
    return imputer.set_output(transform="default").fit(matrix)


def _gap_notice(gaps: list[str], name: str) -> str:
    return (
        f"{name} has missing values in {count(len(gaps), 'column')}: {first_few(gaps, 20)}. "
        "No unit is dropped: missing numbers are imputed by the median, and an indicator marks "
        "the gaps wherever the table that was fitted on had some."
    )


def encode(table: Any, name: str = "X") -> np.ndarray:
    """Return any table as finite floats, with one notice of whatever was imputed.

    Every level of a text column gets an indicator, so the columns can be collinear.
    """
    frame, encoder = as_frame(table, name), TableEncoder()
    matrix = encoder.fit_transform(frame, name)
    encoder.check_covariates(name=name)
    encoder.notify_gaps(name)
    return matrix
