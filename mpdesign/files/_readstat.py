"""Reading the files of Stata, SPSS and SAS, through ReadStat."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ._code_pages import decode, decode_all
from ._contents import MAX_ROWS, Clock, Column, Contents, ReadError, ReadRequest, as_damage
from ._text import holds_numbers, to_arrow, to_floats
from ._typed import typed_column, typed_contents, wanted_columns

# This code page hands over each byte as it is, to be decoded here.
_BYTES = "ISO-8859-1"
_DAYS = Clock("1960-01-01", whole_days=True)
# By display format, how a number is a date. A year, as in Stata's %ty, stays a number.
_STATA_CLOCKS = {
    r"%-?t?d.*": _DAYS,
    r"%-?t[cC].*": Clock("1960-01-01", seconds=0.001),
    r"%-?tw.*": Clock("1960-01-01", per_year=52),
    r"%-?tm.*": Clock("1960-01-01", per_year=12),
    r"%-?tq.*": Clock("1960-01-01", per_year=4),
    r"%-?th.*": Clock("1960-01-01", per_year=2),
}
_SPSS_CLOCKS = {
    r"(DATETIME|YMDHMS)[\d.]*": Clock("1582-10-14", seconds=1),
    r"([AEJS]?DATE|QYR|MOYR|WKYR)[\d.]*": Clock("1582-10-14", seconds=1, whole_days=True),
}
_SAS_CLOCKS = {
    r"(DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]+|NLDATM|EURDFDT|(E|B|IS)8601D[TNXZ]).*": Clock(
        "1960-01-01", seconds=1
    ),
    r"(DATE|DAY|DOWNAME|DDMMYY|MMDDYY|MMYY|MON|YY|YEAR|QTR|WEEK|WORDDAT|JUL|NLDATE|EURDF"
    r"|(E|B|IS)8601DA).*": _DAYS,
}
_TIME_OF_DAY = r"%tcHH:MM(:SS)?|(D?TIME|TIMEAMPM|HHMM|TOD|(E|B|IS)8601TM)[\d.]*"


@dataclass(frozen=True)
class _Package:
    """One of ReadStat's formats."""

    kind: str
    reader: str
    clocks: Mapping[str, Clock]
    names_its_encoding: bool = True

    def read(self, path: Path, request: ReadRequest) -> Contents:
        """Read a file; Stata's .a to .z, and the values that SPSS declares missing, are missing."""
        if request.as_version_0_1:
            return self._read(path, request, request.encoding)
        if self.names_its_encoding and not request.encoding:
            # Files that were converted from older ones often hold text in another encoding too.
            with suppress(ReadError):
                return self._read(path, request, None)
        return self._read(path, request, _BYTES)

    def _read(self, path: Path, request: ReadRequest, encoding: str | None) -> Contents:
        import pyreadstat

        read = getattr(pyreadstat, self.reader)
        options: dict[str, Any] = {"encoding": encoding} if encoding else {}
        options["disable_datetime_conversion"] = not request.as_version_0_1
        as_bytes = encoding == _BYTES and not request.as_version_0_1

        def text(raw: str | None) -> str:
            return decode(_bytes(raw), request.encoding) if raw and as_bytes else raw or ""

        with as_damage(self.kind):
            _, about = read(str(path), metadataonly=True, **options)
            names, n_rows = about.column_names, max(about.number_rows or 0, 0)
            wanted = [names[at] for at in wanted_columns([*map(text, names)], n_rows, request)]
            # An SPSS file need not declare its length, so reading stops just past the limit.
            stop = 0 if n_rows else MAX_ROWS + 1
            frame, about = read(str(path), usecols=wanted, row_limit=stop, **options)
            columns = []
            for name in wanted:
                cells = to_arrow(frame[name])
                single = about.readstat_variable_types[name] == "float"
                labels = about.variable_value_labels.get(name, {})
                column = typed_column(
                    text(name),
                    cells.cast(pa.float32()) if single and holds_numbers(cells) else cells,
                    value_labels=labels
                    if request.value_labels or not request.as_version_0_1
                    else {},
                    variable_label=text(about.column_names_to_labels.get(name)),
                )
                if not request.as_version_0_1:
                    column = self._with_clock(column, about.original_variable_types.get(name) or "")
                columns.append(_decoded(column, request.encoding) if as_bytes else column)
        return typed_contents(columns, request)

    def _with_clock(self, column: Column, shown_as: str) -> Column:
        if not holds_numbers(column.cells):
            return column
        clocks = [clock for form, clock in self.clocks.items() if re.fullmatch(form, shown_as)]
        if re.fullmatch(_TIME_OF_DAY, shown_as):
            seconds = to_floats(column.cells) * (clocks[0].seconds if clocks else 1)
            # Stata may show only the time of what is a whole date.
            if not clocks or not np.any(np.abs(seconds) >= 86_400):
                return replace(column, cells=_as_times(seconds), value_labels={})
        return replace(column, clock=clocks[0]) if clocks else column


def _as_times(seconds: np.ndarray) -> pa.Array:
    """Write times as Arrow does, but let the hours of a duration pass 24."""

    def spelt(value: float) -> str:
        minutes, rest = divmod(round(abs(value), 6), 60)
        sign = "-" if value < 0 else ""
        return f"{sign}{minutes // 60:02.0f}:{minutes % 60:02.0f}:{rest:09.6f}"

    coded = pa.array(seconds, from_pandas=True).dictionary_encode()
    return pa.array(map(spelt, coded.dictionary.to_pylist()), pa.string()).take(coded.indices)


def _bytes(raw: str) -> bytes:
    # ReadStat passes Stata's long strings on as UTF-8, whatever code page it is given.
    return raw.encode("latin-1") if max(raw, default="") <= "\xff" else raw.encode()


def _decoded(column: Column, encoding: str | None) -> Column:
    def texts(raw: Any) -> list[str]:
        return decode_all([*map(_bytes, raw)], encoding, column.name)

    cells, codes = column.cells, list(column.value_labels)
    if pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type):
        codes = [*texts(map(str, codes))]
        if not pc.all(pc.string_is_ascii(cells)).as_py():
            coded = cells.dictionary_encode()
            cells = pa.array(texts(coded.dictionary.to_pylist()), pa.string()).take(coded.indices)
    labels = dict(zip(codes, texts(column.value_labels.values()), strict=True))
    return replace(column, cells=cells, value_labels=labels)


def read_stata(path: Path, request: ReadRequest) -> Contents:
    """Read a .dta file. Before format 118 it does not say whether its text is UTF-8."""
    with path.open("rb") as file, as_damage("a Stata file"):
        tagged = re.match(rb"<stata_dta><header><release>(\d+)", start := file.read(40))
        # Value labels come last, and ReadStat does not miss them if they are cut off.
        file.seek(max(path.stat().st_size - 100, 0))
        if start.startswith(b"<") and b"</stata_dta>" not in file.read():
            raise EOFError("its end is missing")
    is_unicode = tagged is not None and int(tagged[1]) >= 118
    return _Package("a Stata file", "read_dta", _STATA_CLOCKS, is_unicode).read(path, request)


def read_transport(path: Path, request: ReadRequest) -> Contents:
    """Read a SAS .xpt file, which declares no length but comes in records of 80 bytes."""
    kind = "a SAS transport file"
    with as_damage(kind):
        if path.stat().st_size % 80:
            raise EOFError("its last record is incomplete")
    return _Package(kind, "read_xport", _SAS_CLOCKS, False).read(path, request)


read_spss = _Package("an SPSS file", "read_sav", _SPSS_CLOCKS).read
read_sas = _Package("a SAS file", "read_sas7bdat", _SAS_CLOCKS).read
