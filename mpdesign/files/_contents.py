"""What every reader takes and returns, and the limits that all of them keep."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from .._utils._messages import Either, Message, Option, first_few, notify, suggest
from ._text import as_text, blank, tidy

LIMITS = {"rows": 5_000_000, "columns": 20_000, "cells": 100_000_000, "bytes": 4_000_000_000}
SAVE_LESS = "Save a copy with only the rows and columns that the study needs."
CHOICES = {"decimal": (".", ","), "date_order": ("dmy", "mdy")}
# The months that began after a leap second, counted from January 1972.
_LEAPS = np.datetime64("1972-01") + np.r_[
    6, 12:97:12, 114:139:12, 162, 192, 216, 228, 246:271:12, 288, 306, 324, 408, 444, 486, 522, 540
]  # fmt: skip


class ReadError(ValueError):
    """A refusal to read a file, whose cause can be told without its remedy.

    The remedy is a template for `Message.fill`, or a Message if it quotes the user. Where one of
    `CHOICES` would settle the doubt, the kind is the name of that option.
    """

    def __init__(self, cause: str, remedy: str = "", kind: str = "unreadable", **options: object):
        self.cause, self.kind = Message(cause), kind
        self.remedy = remedy if isinstance(remedy, Message) else Message.fill(remedy, **options)
        super().__init__(Message(cause, " " if remedy else "", self.remedy, kind=kind))


@dataclass(frozen=True)
class ReadRequest:
    """The columns that are wanted, and the user's answers to what a file leaves open.

    The fields from ``text`` on are arguments of ``read_table``. ``keys`` are read as ids are,
    without the checks. ``labels`` name groups, clusters, strata or arms, where ``12`` beside
    ``12b`` is no mistake. ``hints`` has a notice for each column that the file may have. With
    ``may_lack_columns`` the names only guide the search for the table. ``as_version_0_1`` and
    ``as_version_0_2`` read what those read, even wrongly, as their records hold its checksums.
    """

    columns: Collection[str] | None = None
    id: str | None = None
    ids_may_repeat: bool = False
    keys: Collection[str] = ()
    labels: Collection[str] = ()
    hints: Mapping[str, str] = field(default_factory=dict)
    may_lack_columns: bool = False
    as_version_0_1: bool = False
    as_version_0_2: bool = False
    text: Collection[str] = ()
    numeric: Collection[str] = ()
    # Codes by column; those under the empty name hold for every column.
    missing: Mapping[str, Collection[object]] = field(default_factory=dict)
    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    header_row: int | None = None
    skip_rows: Collection[int] = ()
    value_labels: bool = True

    @property
    def options(self) -> dict[str, Any]:
        """The user's answers, as a record keeps them."""
        plain = vars(ReadRequest())
        answers = list(vars(self).items())[list(plain).index("text") :]
        given = {name: value for name, value in answers if value or value is False}
        return {name: value for name, value in given.items() if value != plain[name]}

    @property
    def is_current(self) -> bool:
        """Whether to apply the rules that both of those versions lacked."""
        return not (self.as_version_0_1 or self.as_version_0_2)

    @property
    def names(self) -> list[str]:
        """The columns that the file must have, each once."""
        return list(dict.fromkeys([*([] if self.id is None else [self.id]), *(self.columns or ())]))

    def choose_sheet(self, titles: Sequence[str], noun: str = "sheet") -> int:
        """Return the position of the table asked for by name or place, or of the only one."""
        listed = first_few(map(repr, titles), 20)
        if self.sheet is None and len(titles) > 1:
            cause = f"The data could be in any of these {noun}s: {listed}."
            raise ReadError(cause, "Choose with {sheet}.", kind="sheet")
        wanted = 1 if self.sheet is None else self.sheet
        names = [tidy(title).casefold() for title in titles]
        for keys in names, [str(at + 1) for at in range(len(titles))]:
            if (key := tidy(str(wanted)).casefold()) in keys:
                return keys.index(key)
        hint = Message(suggest(wanted, titles))
        raise ReadError(f"There is no {noun} {wanted!r}.", hint, kind="sheet")


@dataclass(frozen=True)
class Clock:
    """How a program counts time: from an epoch, in ticks of some seconds or in parts of a year."""

    epoch: str
    seconds: float = 86_400
    per_year: int = 0
    whole_days: bool = False
    zone: str | None = None
    counts_leap_seconds: bool = False

    def read(self, counts: np.ndarray) -> np.ndarray:
        """Return the moment of each count, or NaT where it falls outside the years 1 to 9999."""
        tick = 365.25 * 86_400 / self.per_year if self.per_year else self.seconds
        real = np.abs(counts) < 4e11 / tick
        part, whole = np.modf(np.where(real, counts, 0))
        ticks, start = whole.astype(np.int64), np.datetime64(self.epoch, "us")
        if self.per_year == 52:
            # Stata's weeks begin again on each first of January.
            moments = (start.astype("M8[Y]") + ticks // 52).astype("M8[D]") + ticks % 52 * 7
        elif self.per_year:
            moments = start.astype("M8[M]") + ticks * (12 // self.per_year)
        else:
            length = round(tick * 1e6)
            moments = start + ticks * length + np.rint(part * length).astype(np.int64)
        if self.counts_leap_seconds:
            moments -= np.searchsorted(_LEAPS, moments, "right") * np.timedelta64(1, "s")
        moments = (moments.astype("M8[D]") if self.whole_days else moments).astype("M8[us]")
        real &= (moments >= np.datetime64("0001")) & (moments < np.datetime64("10000"))
        return in_zone(np.where(real, moments, np.datetime64("NaT", "us")), self.zone)


def in_zone(moments: np.ndarray, zone: str | None) -> np.ndarray:
    """Turn times in UTC into those that a clock in this zone shows."""
    if zone is None:
        return moments
    return pd.DatetimeIndex(moments, tz="UTC").tz_convert(zone).tz_localize(None).to_numpy()


@dataclass(frozen=True)
class Column:
    """A column as its file holds it, before its type is settled."""

    name: str
    cells: pa.Array
    # The row of each cell, numbered as the program that made the file shows it.
    rows: np.ndarray
    # In a workbook, the cells that were stored as numbers, whose point is a decimal point.
    stored_as_number: np.ndarray | None = None
    shown_in_per_cent: np.ndarray | bool = False
    stored_as_error: np.ndarray | bool = False
    value_labels: Mapping[object, str] = field(default_factory=dict)
    variable_label: str | None = None
    # Numbers in the cells are dates by this clock. Beside text, it tells which date a code became.
    clock: Clock | None = None
    # From here on, the type that stores the numbers cannot hold every whole one.
    exact_below: float = 2.0**53

    def quote(self, marked: np.ndarray) -> str:
        """Point at the first marked cell, as in ``Column 'age' has 'ten' in row 7``."""
        first, others = int(np.argmax(marked)), int(np.sum(marked)) - 1
        value = as_text(self.cells[first : first + 1])[0].as_py()
        more = f" (and {others:,} more)" if others else ""
        return f"Column {self.name!r} has {str(value)[:60]!r} in row {self.rows[first]}{more}"

    def refuse(self, marked: np.ndarray, why: str, remedy: str, kind: str, **values: Any) -> None:
        """Stop at the marked cells, if there are any."""
        if marked.any():
            raise self._doubt(marked, why, remedy, kind=kind, **values)

    def notify(self, marked: np.ndarray, why: str, remedy: str, kind: str, **values: Any) -> None:
        """Point out the marked cells, if there are any."""
        if marked.any():
            notify(Message.of(self._doubt(marked, why, remedy, **values)), kind=kind)

    def _doubt(self, marked: np.ndarray, why: str, remedy: str, **values: Any) -> ReadError:
        """Quote the marked cells, and fill in a remedy whose options are by default about them."""
        row = int(self.rows[np.argmax(marked)])
        values = {"text": [self.name], "numeric": [self.name], "skip_rows": [row], **values}
        if "{missing}" in remedy:
            codes = values.get("missing") or self.cells.filter(marked).unique().to_pylist()
            codes = [int(c) if isinstance(c, float) and c % 1 == 0 else c for c in codes]
            typed = Message(Option("missing", [f"{self.name}={codes[0]}", *codes[1:]]))
            values["missing"] = Either(str(Option("missing", {self.name: codes})), typed)
        # `why` goes on from the quote, after a comma unless it brings its own stop or space.
        comma = ", " if why[0].isalpha() else ""
        return ReadError(self.quote(marked) + comma + why, remedy, **values)

    def without(self, marked: np.ndarray) -> "Column":
        return replace(self, cells=blank(self.cells, marked))

    def take(self, keep: np.ndarray) -> "Column":
        if keep.all():
            return self
        by_row = [name for name, value in vars(self).items() if isinstance(value, np.ndarray)]
        kept = {name: getattr(self, name)[keep] for name in by_row}
        return replace(self, cells=self.cells.filter(keep), **kept)


@dataclass(frozen=True)
class Contents:
    """A file's columns, and what its format tells of them."""

    columns: list[Column]
    # Statistical packages and Parquet say which columns are text; the other formats do not.
    declares_types: bool = False
    delimiter: str | None = None

    def holds_as_text(self, column: Column) -> bool:
        """Tell whether the file could store this column as numbers, but stores it as text."""
        if column.stored_as_number is not None:
            return not column.stored_as_number.any()
        return self.declares_types and pa.types.is_string(column.cells.type)


def check_limit(size: int, what: str, limit: int | None = None) -> None:
    """Refuse a file that is past a limit, by default the one for the first word of `what`."""
    if size > (limit := limit or LIMITS[what.split()[0]]):
        cause = f"The file has more than {limit:,} {what}, which is the limit."
        raise ReadError(cause, SAVE_LESS, kind="too_large")


def unreadable(what: str, remedy: str = "Save the table as .csv, .xlsx or .dta.") -> ReadError:
    """Refuse a file that may well be sound, but is not of a kind that is read."""
    return ReadError(f"The file is {what}, which cannot be read.", remedy, kind="unknown_format")


@contextmanager
def as_damage(kind: str) -> Iterator[None]:
    """Word a file library's failure for a researcher: a damaged file can raise anything."""
    try:
        yield
    except (MemoryError, PermissionError, ImportError, ReadError):
        raise
    except Exception as error:
        # The libraries have few classes of error, so only their words tell these causes apart.
        said = str(error).lower()
        if "encrypted" in said:
            raise unreadable("protected by a password", "Save a copy without one.") from None
        if isinstance(error, NotImplementedError) or "not supported" in said:
            raise unreadable(f"a variant of {kind} ({error})") from None
        if isinstance(error, UnicodeError) or "encoding" in said:
            cause = f"The text in this file, {kind}, is not in the expected code page ({error})."
            remedy = "Name it with {encoding}, or export the file again."
            raise ReadError(cause, remedy, kind="encoding") from None
        cause = f"The file cannot be read as {kind}: it is damaged or was cut short ({error})."
        raise ReadError(cause, "Copy or export it again.", kind="damaged") from None
