"""Reading the formats that declare their columns' types: Parquet, Stata, SPSS, SAS and R."""

import json
import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .._utils._extras import import_extra
from .._utils._messages import notify
from ._code_pages import decode, decode_all
from ._contents import (
    LIMITS,
    Clock,
    Column,
    Contents,
    ReadError,
    ReadRequest,
    as_damage,
    check_limit,
    in_zone,
    unreadable,
)
from ._header import find_column, names_held, without_further_headers
from ._text import blank, holds_numbers, tidy, to_arrow, to_floats, trim

_EXACT_IN_SINGLE = 2.0**24
# This code page hands over each byte as it is, to be decoded here.
_BYTES = "ISO-8859-1"
_DAYS = Clock("1960-01-01", whole_days=True)
# By display format, how a number is a date. A year, as in Stata's %ty, stays a number.
_STATA_CLOCKS = {
    r"%-?t?d.*": _DAYS,
    r"%-?tc.*": Clock("1960-01-01", seconds=0.001),
    r"%-?tC.*": Clock("1960-01-01", seconds=0.001, counts_leap_seconds=True),
    r"%-?tw.*": Clock("1960-01-01", per_year=52),
    r"%-?tm.*": Clock("1960-01-01", per_year=12),
    r"%-?tq.*": Clock("1960-01-01", per_year=4),
    r"%-?th.*": Clock("1960-01-01", per_year=2),
}
_SPSS_CLOCKS = {
    r"(DATETIME|YMDHMS)[\d.]*": Clock("1582-10-14", seconds=1),
    r"([AEJS]?DATE|QYR|MOYR|WKYR)[\d.]*": Clock("1582-10-14", seconds=1, whole_days=True),
}
_SAS_SECONDS = Clock("1960-01-01", seconds=1)
# Whole names, since a user's own format may begin as one of these does, as MONEY and YEARSF do.
_SAS_CLOCKS = {
    r"(DATETIME|(DATE|MDY|TIME)AMPM|TOD|DT(DATE|MONYY|WKDATX|WEEKV|YEAR|YYQC)|[A-Z]{3}DFDT"
    r"|NLDATM(AP|DT|MN|T[MZ]|W[NZ]?|Y[RW]|Z|(MD|Y[MQ])?[LMS]?)|(E|B|IS|ND)8601(D[TNXZ]|LX))"
    r"[\d.]*": _SAS_SECONDS,
    r"(DATE|DAY|DOWNAME|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|YYMON|YYQZ|YEAR|QTRR?"
    r"|MON(NAME|TH|YY)|WEEKDAY|(WEEK|WORD)DAT[EX]|(YY)?WEEK[UVW]|JUL(DAY|IAN)|PDJUL[GI]|MINGUO"
    r"|J?NENGOW?|H(EB)?DATE|JDATE(MDW?|MNW|MON|QRW|QTR|SEM|SMW|WK|YDW|YM[DW]?)|(E|B|IS|ND)8601DA"
    r"|NLDATE(MN|WN?|Y[RW]|(MD|Y[MQ])?[LMS]?)|[A-Z]{3}DF(D[DEN]|DWN|M[NY]|W[DK]X))[\d.]*": _DAYS,
}
_SAS_CLOCKS_OF_VERSION_0_2 = {
    r"(DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]+|NLDATM|EURDFDT|(E|B|IS)8601D[TNXZ]).*": _SAS_SECONDS,
    r"(DATE|DAY|DOWNAME|DDMMYY|MMDDYY|MMYY|MON|YY|YEAR|QTR|WEEK|WORDDAT|JUL|NLDATE|EURDF"
    r"|(E|B|IS)8601DA).*": _DAYS,
}
_TIME_OF_DAY = r"%tcHH:MM(:SS)?|(D?TIME|TIMEAMPM|HHMM|TOD|(E|B|IS)8601TM)[\d.]*"
_R_FILE = "an R file"
_R_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}


def _wanted_columns(names: list[str], n_rows: int, request: ReadRequest) -> list[int]:
    """Check the size that a file declares, and list the positions of the columns worth loading."""
    check_limit(n_rows, "rows")
    check_limit(len(names), "columns")
    if request.columns is None:
        return list(range(len(names)))
    named = [*request.names, *request.text, *request.numeric, *filter(None, request.missing)]
    tidied = [tidy(name) for name in names]
    if request.may_lack_columns:
        return [at for at, name in enumerate(tidied) if at == 0 or names_held(named, [name])]
    named += [name for name in request.hints if names_held(tidied, [name])]
    return sorted({find_column(name, tidied) for name in named})


def _column(name: str, cells: pa.Array, **traits: Any) -> Column:
    """Make a column whose rows count from 1."""
    if pa.types.is_float32(cells.type):
        traits["exact_below"] = _EXACT_IN_SINGLE
    return Column(tidy(name), cells, np.arange(1, len(cells) + 1, dtype=np.int32), **traits)


def _plain_contents(columns: list[Column], request: ReadRequest) -> Contents:
    """Bring columns to the few types that are read, without the rows that are no units."""
    if columns:
        check_limit(len(columns[0].rows), "rows")
        keep = ~np.isin(columns[0].rows, list(request.skip_rows))
        columns = [column.take(keep) for column in columns]
    columns = [replace(each, cells=_plain(each.name, each.cells, request)) for each in columns]
    if not request.as_version_0_1:
        columns = without_further_headers(columns)
    return Contents(columns, declares_types=True)


def _type_error(name: str, kind: object) -> ReadError:
    """Refuse a column of lists or other objects."""
    cause = f"Column {name!r} holds values of type {kind}, not numbers, dates or text."
    return ReadError(cause, "Name the other columns in {columns}.", kind="column_type")


def _plain(name: str, cells: pa.Array, request: ReadRequest) -> pa.Array:
    """Reduce Arrow's many types to integers, doubles, flags, timestamps and text."""
    kind, types = cells.type, pa.types
    if types.is_dictionary(kind):
        return _plain(name, cells.dictionary_decode(), request)
    if types.is_integer(kind) or types.is_float64(kind) or types.is_boolean(kind):
        return cells
    if types.is_floating(kind):
        # Through the shortest decimal, so that a single-precision 0.1 is the 0.1 of its CSV. That
        # would end a large whole number in zeros.
        shortest, exact = to_floats(cells.cast(pa.string())), to_floats(cells)
        large = (np.abs(exact) >= _EXACT_IN_SINGLE) & (not request.as_version_0_1)
        return pa.array(np.where(large, exact, shortest), from_pandas=True)
    if types.is_decimal(kind) and not request.as_version_0_1:
        return _from_decimals(cells)
    if types.is_timestamp(kind) or types.is_date(kind):
        moments = cells.cast(pa.timestamp("us"), safe=False).to_numpy(zero_copy_only=False)
        if request.is_current and getattr(kind, "tz", None):
            moments = in_zone(moments, _known_zone(name, kind.tz))
        return pa.array(moments, from_pandas=True)
    if types.is_duration(kind):
        return pa.array(cells.to_pandas().dt.total_seconds(), from_pandas=True)
    try:
        return trim(cells.cast(pa.string()))
    except pa.ArrowException:
        if request.columns is not None:
            raise _type_error(name, kind) from None
    notify(_type_error(name, kind).cause, " It was kept as text.", kind="kept_as_text")
    return pa.array([None if cell is None else str(cell) for cell in cells.to_pylist()], "string")


def _known_zone(name: str, zone: str) -> str | None:
    """Return a column's time zone, or say that its times stay in UTC, as they are stored."""
    with suppress(LookupError, ValueError):
        if zone and pd.Timestamp(0, tz=zone).tz:
            return zone
    cause = f"Column {name!r} names no known time zone, so its times were read in UTC."
    notify(cause, " To keep another clock, save them with their zone.", kind="times_in_utc")
    return None


def _from_decimals(cells: pa.Array) -> pa.Array:
    """Keep every digit of whole numbers, which may be ids, and give others their nearest double."""
    with suppress(pa.ArrowInvalid):
        return cells.cast(pa.int64())
    with suppress(pa.ArrowInvalid):
        return cells.cast(pa.decimal256(76, 0)).cast(pa.string())
    return cells.cast(pa.string()).cast(pa.float64())


def read_parquet(path: Path, request: ReadRequest) -> Contents:
    """Read a .parquet file; an index that pandas saved in it is a column like any other."""
    import pyarrow.parquet

    with path.open("rb") as file, as_damage("a Parquet file"):
        source = pyarrow.parquet.ParquetFile(file)
        names = [name for name in source.schema_arrow.names if name != "__index_level_0__"]
        wanted = [names[at] for at in _wanted_columns(names, source.metadata.num_rows, request)]
        table = source.read(wanted)
        table.validate(full=True)
        cells = {name: table[name].combine_chunks() for name in wanted}
    labels: dict[str, str] = {}
    with suppress(KeyError, TypeError, ValueError, AttributeError):
        saved = json.loads(source.schema_arrow.metadata[b"PANDAS_ATTRS"])["variable_labels"]
        labels = {name: str(label) for name, label in saved.items() if label}
    columns = [_column(name, cells[name], variable_label=labels.get(name)) for name in cells]
    return _plain_contents(columns, request)


@dataclass(frozen=True)
class _Package:
    """A format of Stata, SPSS or SAS, which ReadStat reads."""

    kind: str
    reader: str
    clocks: Mapping[str, Clock]
    names_its_encoding: bool = True
    ends_in_labels: bool = False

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
        keeps_labels = request.value_labels or not request.as_version_0_1

        def text(raw: str | None) -> str:
            return decode(_bytes(raw), request.encoding) if raw and as_bytes else raw or ""

        with as_damage(self.kind):
            _, about = read(str(path), metadataonly=True, **options)
            names, n_rows = about.column_names, max(about.number_rows or 0, 0)
            wanted = [names[at] for at in _wanted_columns([*map(text, names)], n_rows, request)]
            # An SPSS file need not declare its length, so reading stops just past the limit.
            stop = 0 if n_rows else LIMITS["rows"] + 1
            frame, about = read(str(path), usecols=wanted, row_limit=stop, **options)
            if lack := self._lack(about, n_rows):
                notify(f"{lack}. Make sure that it was not cut short.", kind="may_be_cut_short")
            columns = []
            for name in wanted:
                cells = to_arrow(frame[name])
                if about.readstat_variable_types[name] == "float" and holds_numbers(cells):
                    cells = cells.cast(pa.float32())
                labels = about.variable_value_labels.get(name, {}) if keeps_labels else {}
                title = text(about.column_names_to_labels.get(name))
                column = _column(text(name), cells, value_labels=labels, variable_label=title)
                column = self._with_clock(column, about.original_variable_types.get(name), request)
                columns.append(_decoded(column, request.encoding) if as_bytes else column)
        return _plain_contents(columns, request)

    def _lack(self, about: Any, n_declared: int) -> str | None:
        """Say what leaves open whether the file is whole, in the forms that mark no end."""
        if self.reader == "read_sav" and about.number_rows and not n_declared:
            return f"The file has {about.number_rows:,} rows, but does not say how many it should"
        for name, labels in about.variable_to_label.items():
            if self.ends_in_labels and labels not in about.value_labels:
                return f"The file lacks the value labels that it names for column {name!r}"
        return None

    def _with_clock(self, column: Column, shown_as: str | None, request: ReadRequest) -> Column:
        if request.as_version_0_1 or not shown_as or not holds_numbers(column.cells):
            return column
        known = self.clocks
        if known is _SAS_CLOCKS and request.as_version_0_2:
            known = _SAS_CLOCKS_OF_VERSION_0_2
        elif known is _SAS_CLOCKS:
            shown_as = shown_as.upper()
        clock = next((known[form] for form in known if re.fullmatch(form, shown_as)), None)
        if re.fullmatch(_TIME_OF_DAY, shown_as):
            seconds = to_floats(column.cells) * (clock.seconds if clock else 1)
            # Stata and SAS may show only the time of what is a whole date.
            if not clock or not np.any(np.abs(seconds) >= 86_400):
                return replace(column, cells=_as_times(seconds), value_labels={})
        if clock and request.as_version_0_2:
            clock = replace(clock, counts_leap_seconds=False)
        return replace(column, clock=clock)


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
    package = _Package("a Stata file", "read_dta", _STATA_CLOCKS, is_unicode, not tagged)
    return package.read(path, request)


def read_transport(path: Path, request: ReadRequest) -> Contents:
    """Read a SAS .xpt file. ReadStat takes all after the headers for rows, as far as it goes."""
    import pyreadstat

    kind = "a SAS transport file"
    with as_damage(kind), path.open("rb") as file:
        _, about = pyreadstat.read_xport(str(path), metadataonly=True, encoding=_BYTES)
        records, size = iter(partial(file.read, 80), b""), path.stat().st_size
        header = next(each for each in records if each.startswith(b"HEADER RECORD*******OBS"))
        n_rows, rest = divmod(size - file.tell(), sum(about.variable_storage_width.values()))
        # Version 8 may declare its rows. Blanks fill the last record of 80 bytes.
        declared = int(re.sub(rb"\D", b"", header[48:63]) or 0)
        check_limit(max(declared, n_rows - 80), "rows")
        while piece := file.read(80 << 16):
            if b"HEADER RECORD*******MEMB" in piece:
                raise unreadable("a library of several data sets", "Export each to its own file.")
        file.seek(size - rest)
        if size % 80 or n_rows < declared or rest >= 80 or file.read().strip(b" \0"):
            raise EOFError("its last rows are incomplete")
    return _Package(kind, "read_xport", _SAS_CLOCKS, False).read(path, request)


read_spss = _Package("an SPSS file", "read_sav", _SPSS_CLOCKS).read
read_sas = _Package("a SAS file", "read_sas7bdat", _SAS_CLOCKS).read


def read_r(path: Path, request: ReadRequest) -> Contents:
    """Read the data frame that was asked for, or the only one. Row names become a first column.

    rdata parses the .rds or .RData file, and nothing in it is run.
    """
    parser = import_extra("rdata.parser", "formats", f"Reading {_R_FILE}")
    with as_damage(_R_FILE), warnings.catch_warnings():
        # These are about the file's name and R's own bookkeeping, never about values.
        warnings.simplefilter("ignore")
        frames = _r_frames(_r_parse(parser, path), path.stem)
    if not frames:
        raise ReadError("The file holds no data frame.", "Save one with saveRDS().", kind="empty")
    frame = list(frames.values())[request.choose_sheet(list(frames), "data frame")]
    with as_damage(_R_FILE):
        about = _r_pairs(frame.attributes)
        names, vectors = _r_texts(about.get("names"), request.encoding), list(frame.value)
        titles = _r_texts(about.get("var.labels") or about.get("variable.labels"), request.encoding)
        labels = dict(zip(names, titles, strict=False))
        if about["row.names"].info.type.name == "STR":
            names, vectors = ["row_names", *names], [about["row.names"], *vectors]
        columns = []
        for at in _wanted_columns(names, 0, request):
            try:
                columns.append(_r_column(names[at], vectors[at], labels.get(names[at]), request))
            except ReadError as error:
                if error.kind != "column_type" or request.columns is not None:
                    raise
                notify(error.cause, " It was left out.", kind="column_left_out")
    return _plain_contents(columns, request)


def _r_parse(parser: Any, path: Path) -> Any:
    """Parse a file, in which R may store ``1:1e9``, or its text, in a few bytes."""

    def expand(kind: bytes, state: Any) -> tuple[Any, Any]:
        construct = parser.DEFAULT_ALTREP_MAP[kind]
        if kind == b"deferred_string":
            check_limit(len(state.value[0].value), "rows")
        if kind.startswith(b"compact") and state.value[0] > LIMITS["rows"]:
            # Only its length is looked at, and only if it is a column.
            info, _ = construct(replace(state, value=np.ones(3)))
            return info, np.broadcast_to(0, int(state.value[0]))
        return construct(state)

    bounded = {kind: partial(expand, kind) for kind in parser.DEFAULT_ALTREP_MAP}
    try:
        return parser.parse_data(path.read_bytes(), altrep_constructor_dict=bounded).object
    except (ValueError, NotImplementedError, KeyError, RecursionError, AssertionError) as error:
        # From 240 on, the types are those of R's environments and compiled code.
        if isinstance(error, ValueError) and not re.match(r"2[45]\d is not a valid", str(error)):
            raise
    remedy = "In R, save the data frame alone with saveRDS(), or with write.csv()."
    raise unreadable("one that holds a model, a function or another object of R", remedy)


def _r_pairs(node: Any) -> dict[str, Any]:
    """Read one of R's linked lists, which hold attributes and the objects of a workspace."""
    found = {}
    while node is not None and node.info.type.name == "LIST":
        symbol = node.tag.referenced_object or node.tag
        found[decode(symbol.value.value, None)], node = node.value
    return found


def _r_texts(vector: Any, encoding: str | None = None) -> list[str]:
    if vector is None or vector.info.type.name != "STR":
        return []
    return [decode(text.value or b"", encoding) for text in vector.value]


def _r_frames(root: Any, name: str) -> dict[str, Any]:
    """Find the data frames among a file's objects, and in its lists."""
    frames: dict[str, Any] = {}
    for title, thing in (_r_pairs(root) or {name: root}).items():
        about, found = _r_pairs(thing.attributes), []
        if "data.frame" in _r_texts(about.get("class")):
            found = [(title, thing)]
        elif thing.info.type.name == "VEC" and "class" not in about:
            members = zip_longest(_r_texts(about.get("names")), thing.value)
            found = [each for key, one in members for each in _r_frames(one, key or title).items()]
        for key, frame in found:
            frames[f"{key} ({len(frames) + 1})" if key in frames else key] = frame
    return frames


def _r_column(name: str, vector: Any, label: str | None, request: ReadRequest) -> Column:
    about = _r_pairs(vector.attributes)
    classes = _r_texts(about.get("class"))
    # scale() returns a matrix of one column.
    if "dim" in about and np.prod(about["dim"].value[1:]) != 1:
        raise _type_error(name, "matrix")
    cells, value_labels = _r_cells(name, vector, request.encoding), {}
    if "factor" in classes:
        # A factor's codes are only positions, so its levels are its values.
        levels = _r_cells(name, about["levels"], request.encoding)
        cells = pa.concat_arrays([pa.nulls(1, levels.type), levels]).take(cells)
    elif "integer64" in classes:
        whole = np.asarray(vector.value, np.float64).view(np.int64)
        cells = pa.array(whole, mask=whole == np.iinfo(np.int64).min)
    elif "difftime" in classes:
        seconds = cells.to_numpy(zero_copy_only=False) * _R_SECONDS[_r_texts(about["units"])[0]]
        cells = pa.array(seconds, from_pandas=True)
    elif "labels" in about:
        codes = _r_cells(name, about["labels"], request.encoding).to_pylist()
        words = _r_texts(_r_pairs(about["labels"].attributes).get("names"), request.encoding)
        pairs = zip(codes, words, strict=False)
        value_labels = {code: word for code, word in pairs if code is not None}
    if "na_values" in about:
        codes = _r_cells(name, about["na_values"], None).to_pylist()
        cells = blank(cells, np.isin(cells.to_numpy(zero_copy_only=False), codes))
    if "na_range" in about:
        (low, high), values = about["na_range"].value, cells.to_numpy(zero_copy_only=False)
        cells = blank(cells, (values >= low) & (values <= high))
    clock = Clock("1970-01-01", whole_days=True) if "Date" in classes else None
    if "POSIXct" in classes and not clock:
        # Without a zone, R shows the clock of whichever machine it runs on.
        zone = [*_r_texts(about.get("tzone")), ""][0]
        clock = Clock("1970-01-01", 1, zone=_known_zone(name, zone) if request.is_current else None)
    label = " ".join(_r_texts(about.get("label"), request.encoding)) or label
    return _column(name, cells, value_labels=value_labels, variable_label=label, clock=clock)


def _r_cells(name: str, vector: Any, encoding: str | None) -> pa.Array:
    kind = vector.info.type.name
    if kind == "STR":
        coded = pa.array([text.value for text in vector.value], pa.binary()).dictionary_encode()
        texts = decode_all(coded.dictionary.to_pylist(), encoding, name)
        return pa.array(texts, pa.string()).take(coded.indices)
    if kind not in ("LGL", "INT", "REAL"):
        raise _type_error(name, "list" if kind == "VEC" else kind.lower())
    check_limit(len(vector.value), "rows")
    values = np.ma.getdata(vector.value)
    values = values.astype(values.dtype.newbyteorder("="))
    return pa.array(values, mask=np.ma.getmaskarray(vector.value) | np.isnan(values))
