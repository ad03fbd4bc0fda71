"""Dates as people write them: in any order, with numbers or month names, with or without a time."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ._contents import Column, ReadRequest
from ._text import blank, matches, replace, to_floats

_MONTHS = [
    *("jan(uary)?", "feb(ruary)?", "mar(ch)?", "apr(il)?", "may", "june?", "july?", "aug(ust)?"),
    *("sep(t|tember)?", "oct(ober)?", "nov(ember)?", "dec(ember)?"),
]
_MONTH = "(?:" + "|".join(_MONTHS).replace("(", "(?:") + r")\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_TIME = (
    r"(?:(?:t|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))? ?"
    r"(?P<half>[ap]m)? ?(?:z|utc|(?P<sign>[+-])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d)?)?)?"
)
# In this layout alone the day and the month may stand either way round.
_EITHER_ORDER = rf"(?P<day>\d\d?)[-/](?P<month>\d\d?)[-/]{_YEAR}"
_LAYOUTS = [
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    r"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?(?P<year>\d{4})",
    r"(?P<day>\d\d)\.(?P<month>\d\d)\.(?P<year>\d\d)",
    rf"{_DAY}[-/. ]*(?P<month>{_MONTH})[-/, ]*{_YEAR}",
    rf"(?P<month>{_MONTH}) ?{_DAY},? {_YEAR}",
    _EITHER_ORDER,
]
_FIELDS = ["year", "month", "day", "hour", "minute", "second", "zone_hour", "zone_minute"]
# Two-digit years below this are in the 2000s, as they are for Excel.
_PIVOT = 30


def looks_like_date(cells: pa.Array) -> np.ndarray:
    return matches(cells, re.sub(r"\?P<\w+>", "", f"({'|'.join(_LAYOUTS)}){_TIME}"))


def read_dates(column: Column, request: ReadRequest) -> np.ndarray:
    """Read a column of text as the times that it shows, with NaT where a cell is no real date."""
    moments = np.full(len(column.cells), np.datetime64("NaT", "us"))
    offsets, order = np.zeros(len(moments)), request.date_order
    # Dates repeat, so each distinct one is read once.
    coded = column.cells.dictionary_encode(null_encoding="encode")
    distinct, codes = coded.dictionary, coded.indices.to_numpy()
    for layout in _LAYOUTS:
        laid_out = matches(distinct, layout + _TIME)
        if not laid_out.any():
            continue
        parts = _parts(distinct.filter(pa.array(laid_out)), layout)
        # For each row, the place of its date in the parts, or -1 in another layout.
        places = np.where(laid_out, np.cumsum(laid_out) - 1, -1)[codes]
        if layout == _EITHER_ORDER and (order or _order_of(column, places, parts)) == "mdy":
            parts["day"], parts["month"] = parts["month"], parts["day"]
        short = parts["year"] < 100
        parts["year"] += short * np.where(parts["year"] < _PIVOT, 2000, 1900)
        why = f". Two-digit years were read as 19{_PIVOT} to 20{_PIVOT - 1};"
        remedy = "write four digits for any other."
        column.notify(_rows_with(short, places), why, remedy, kind="two_digit_years")
        np.copyto(moments, _assemble(parts)[places], where=places >= 0)
        np.copyto(offsets, parts["offset"][places], where=places >= 0)
    real = ~np.isnat(moments)
    if request.is_current:
        # Summer time moves one clock by an hour. Times further apart have no clock in common.
        if not real.any() or np.ptp(offsets[real]) <= 60:
            return moments
        why, done = "among times of other zones.", "All were moved to UTC."
        column.notify(real & (offsets != 0), why, done, kind="times_in_utc")
    return moments - offsets.astype("m8[m]")


def _rows_with(marked: np.ndarray, places: np.ndarray) -> np.ndarray:
    return marked[places] & (places >= 0)


def _parts(cells: pa.Array, layout: str) -> dict[str, np.ndarray]:
    found = pc.extract_regex(cells, f"(?i)^{layout}{_TIME}$")
    parts = {}
    for name in _FIELDS:
        digits = found.field(name)
        if name == "month" and _MONTH in layout:
            for number, month in enumerate(_MONTHS, start=1):
                digits = replace(digits, rf"(?i)^{month}\.?$", str(number))
        parts[name] = np.nan_to_num(to_floats(blank(digits, matches(digits, ""))))
    morning, afternoon = (matches(found.field("half"), half) for half in ("am", "pm"))
    parts["hour"][morning | afternoon] %= 12
    parts["hour"][afternoon] += 12
    sign = np.where(matches(found.field("sign"), "-"), -1, 1)
    parts["offset"] = sign * (parts["zone_hour"] * 60 + parts["zone_minute"])
    return parts


def _order_of(column: Column, places: np.ndarray, parts: dict[str, np.ndarray]) -> str:
    """Tell from the parts that are past 12 whether the day or the month comes first."""
    first, second = parts["day"], parts["month"]
    day_first, month_first = (_rows_with(part > 12, places).sum() for part in (first, second))
    if not day_first and not month_first:
        why = "and no date in the column shows whether the day or the month comes first."
        remedy = "Pass {date_order:dmy} or {date_order:mdy}."
        column.refuse(_rows_with(first != second, places), why, remedy, kind="date_order")
    return "mdy" if month_first > day_first else "dmy"


def _assemble(parts: dict[str, np.ndarray]) -> np.ndarray:
    year, month, day = (parts[name].astype(np.int64) for name in ("year", "month", "day"))
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    real = (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
    real &= (parts["hour"] < 24) & (parts["minute"] < 60) & (parts["second"] < 61)
    minutes = parts["hour"] * 60 + parts["minute"]
    time = np.rint((minutes * 60 + parts["second"]) * 1e6).astype("timedelta64[us]")
    return np.where(real, days + time, np.datetime64("NaT", "us"))
