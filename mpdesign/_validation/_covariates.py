"""Columns of any kind, turned into a matrix of finite numbers."""

from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import pandas as pd

from .._utils._algebra import column_order
from .._utils._messages import Either, Message, Option, count, first_few, notify
from ._column_types import as_numbers, check_finite, spells_numbers, why_no_covariate
from ._labels import is_blank, is_missing, label_codes, label_text
from ._parameters import about, about_column
from ._tables import as_frame


def _read(frame: pd.DataFrame, name: str) -> tuple[np.ndarray, list[Hashable]]:
    """Return the columns that hold numbers, as a matrix, and their names."""
    if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in frame.dtypes.tolist()):
        matrix = frame.to_numpy(dtype=float)
        if np.isinf(matrix).any():
            for label, values in zip(frame.columns, matrix.T, strict=True):
                check_finite(values, frame.index, label, name)
        return matrix, frame.columns.tolist()
    read = {label: as_numbers(column, name) for label, column in frame.items()}
    found = {label: values for label, values in read.items() if values is not None}
    return np.array(list(found.values())).reshape(len(found), len(frame)).T, list(found)


def _spell(column: pd.Series, keeps_blanks: bool = False) -> tuple[np.ndarray, list[str]]:
    codes, levels = label_codes(column)
    if not keeps_blanks and any(map(is_blank, levels.tolist())):
        codes, levels = label_codes(column.mask(is_missing(column)))
    return codes, [label_text(level) for level in levels]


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

    def fit_transform(self, frame: pd.DataFrame, name: str = "X", once: bool = False) -> np.ndarray:
        """Learn the levels and medians, and encode the table: if `once`, it alone."""
        matrix = self._learn(frame, name)
        if self._imputer is None and not once:  # a later table may have gaps
            self._medians = np.median(matrix[:, : len(self._numeric)], axis=0, keepdims=True)
        return matrix.take(self._order, axis=1)

    def _learn(self, frame: pd.DataFrame, name: str) -> np.ndarray:
        """Learn what this table needs, and return its encoded columns before they are ordered."""
        matrix, self._numeric = _read(frame, name)
        self.encoded: list[tuple[Hashable, str | None]] = [(label, "") for label in self._numeric]
        self.refused: dict[Hashable, str] = {}
        self._levels: dict[Hashable, list[str]] = {}
        self._numerals: list[Hashable] = []
        self._imputer: Any = None
        gaps = np.isnan(matrix).any(axis=0)
        if gaps.any():
            self._imputer = _fit_imputer(matrix)
            self.encoded += [(self._numeric[position], None) for position in np.flatnonzero(gaps)]
        if len(self._numeric) < frame.shape[1]:
            self._learn_levels(frame.drop(columns=self._numeric))

        self._gaps: list[str] = []
        matrix = self._expand(frame, matrix, self._gaps, {})
        self.encoded = self.encoded or [(None, "")]
        by_name = sorted(range(len(self.encoded)), key=lambda k: str(self.encoded[k]))
        self._order = column_order(matrix, by_name)
        self.encoded = [self.encoded[k] for k in self._order]
        return matrix

    def _learn_levels(self, text: pd.DataFrame) -> None:
        self._gap_level = set()
        for label, column in text.items():
            codes, levels = _spell(column)
            if reason := why_no_covariate(codes):
                self.refused[label] = reason
                continue
            self._levels[label] = levels
            if spells_numbers(column, levels):
                self._numerals.append(label)
            self.encoded += [(label, f"={level}") for level in levels]
            if (codes < 0).any():
                self._gap_level.add(label)
                self.encoded.append((label, None))

    def transform(
        self, frame: pd.DataFrame, labels: Collection[Hashable] = (), *, quiet: bool = False
    ) -> np.ndarray:
        """Encode X, with a notice of gaps, and of new levels outside these label columns."""
        numeric = frame if frame.columns.tolist() == self._numeric else frame[self._numeric]
        matrix, found = _read(numeric, "X")
        if len(found) < len(self._numeric):
            text = [label for label in self._numeric if label not in found]
            fault = "holds text, but held numbers when the design was fitted."
            remedy = " Give it the same type in both tables."
            raise ValueError(about_column(first_few(map(repr, text)), "X", fault, remedy))
        gaps: list[str] = []
        unseen: dict[Hashable, str] = {}
        matrix = self._expand(frame, matrix, gaps, unseen)
        if gaps and not quiet:
            self._notify(gaps, "X")
        new = [levels for column, levels in unseen.items() if column not in labels]
        if new and not quiet:
            fault = f"has levels that the design was not fitted on: {'; '.join(new)}."
            result = " These units are kept, and count as being in none of the known levels."
            notify(about("X", fault, result), kind="unseen_levels")
        return matrix.take(self._order, axis=1)

    def _expand(
        self, frame: pd.DataFrame, matrix: np.ndarray, gaps: list[str], unseen: dict
    ) -> np.ndarray:
        """Fill the gaps and add the indicators, noting the gaps and the new levels."""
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

    def _indicators(self, column: pd.Series, gaps: list[str], unseen: dict) -> np.ndarray:
        known = self._levels[column.name]
        # An encoder that version 0.1 pickled can have learned a blank as a level.
        codes, levels = _spell(column, keeps_blanks=any(map(is_blank, known)))
        position = pd.Index(known, dtype=object).get_indexer(levels)
        codes, n_gaps = np.append(position, len(known))[codes], int((codes < 0).sum())
        if n_gaps:
            gaps.append(f"{column.name!r} ({n_gaps:,})")
        if (position < 0).any():
            new = first_few(repr(levels[k]) for k in np.flatnonzero(position < 0))
            units = count(int((codes < 0).sum()), "unit")
            unseen[column.name] = f"{new} in {column.name!r} ({units})"
        return codes[:, None] == np.arange(len(known) + (column.name in self._gap_level))

    def notify_gaps(self, name: str) -> None:
        """Give the notice of the gaps in the table that was learned from, if it had any."""
        if self._gaps:
            self._notify(self._gaps, name)

    def _notify(self, gaps: list[str], name: str) -> None:
        marked = "" if set(gaps) == set(self._gaps) else " in the columns that had some in fit"
        fault = (
            f"has missing values in {count(len(gaps), 'column')}: {first_few(gaps, 20)}. "
            "No unit is dropped: missing numbers are imputed by the median, and an indicator "
            f"marks the gaps{marked}."
        )
        notify(about(name, fault), kind="imputed_covariates")

    def check_covariates(self, labels: Collection[Hashable] = (), name: str = "X") -> None:
        """Refuse the columns that look like ids, unless they are among these label columns."""
        for column, reason in self.refused.items():
            if column not in labels:
                remedy = Message(
                    Either(
                        f"Make it the index with set_index({column!r}) (for polars, after "
                        "to_pandas()), drop it",
                        "Leave it out",
                    ),
                    ", or name it in ",
                    Option("groups"),
                    " or ",
                    Option("clusters"),
                    ". If it holds numbers or dates as text, convert it.",
                )
                raise ValueError(about_column(repr(column), name, f"{reason}. ", remedy))
        if numerals := [column for column in self._numerals if column not in labels]:
            fault = "holds numbers as text, so each counts as a category of its own. "
            convert = Either(
                "Convert it with pd.to_numeric, which shows any text that is no number, or with "
                "astype('category') if they are codes.",
                "If they are amounts, name it in --numeric.",
            )
            columns = first_few(map(repr, numerals))
            notify(about_column(columns, name, fault, convert), kind="numbers_as_text")


def _fit_imputer(matrix: np.ndarray) -> Any:
    from sklearn.impute import SimpleImputer

    # Unlike a mean, a median does not depend on the order of the rows even in its last bit.
    imputer = SimpleImputer(strategy="median", add_indicator=True, keep_empty_features=True)
    return imputer.set_output(transform="default").fit(matrix)


def encode(table: Any, name: str = "X") -> np.ndarray:
    """Return any table as finite floats, with one notice of whatever was imputed.

    Every level of a text column gets an indicator, so the columns can be collinear.
    """
    return np.ascontiguousarray(encode_rows(as_frame(table, name), name)[0].T)


def encode_rows(frame: pd.DataFrame, name: str) -> tuple[np.ndarray, list]:
    """Return the columns of `encode` as rows, and their `TableEncoder.encoded`."""
    encoder = TableEncoder()
    rows = encoder._learn(frame, name).T[encoder._order]
    encoder.check_covariates(name=name)
    encoder.notify_gaps(name)
    return rows, encoder.encoded
