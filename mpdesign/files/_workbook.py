"""Reading workbooks: .xlsx, .xls and .ods.

Each format only opens its sheets as rows of cells. Choosing the sheet and gathering its cells into
columns is the same for all.
"""

import datetime
import io
import re
import struct
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from itertools import islice, repeat
from pathlib import Path
from typing import IO, Any
from xml.etree.ElementTree import Element, fromstring, iterparse

import numpy as np
import pyarrow as pa

from .._utils._extras import import_extra
from .._utils._messages import notify
from ._contents import Clock, Column, Contents, ReadRequest, as_damage, check_limit, unreadable
from ._header import TOP_ROWS, find_header, first_rows, names_held, table_body
from ._text import tidy

XLSX, XLS = "an Excel workbook", "an old (.xls) Excel workbook"
ODS = "an OpenDocument spreadsheet"
MAX_WORKBOOK_BYTES = 1_000_000_000
_ZERO_PADDED = re.compile("00+")
# A sign in quotes is only shown, and does not scale the number.
_PER_CENT = re.compile(r'(?:"[^"]*"|\\.|[^"\\%])*%')
_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")
_UNSAVED = "#UNSAVED!"
_LAST_DAY = 2_957_004
_REPLACEMENTS = {
    # Strict Open XML differs, for our purpose, only in its namespaces.
    b"purl.oclc.org/ooxml/spreadsheetml/": b"schemas.openxmlformats.org/spreadsheetml/2006/",
    b"purl.oclc.org/ooxml/officeDocument/": b"schemas.openxmlformats.org/officeDocument/2006/",
    # openpyxl undoes this one escape in some cells. In lower case it is left for us, with the rest.
    b"_x005F_": b"_x005f_",
}
_FORMULA_CELL = re.compile(
    rb"<c( [^<>]*|)>\s*<f\b[^<>]*(?:/>|>[^<]*</f>)\s*(?:<v\s*/>|<v>([^<]*)</v>)?\s*</c>"
)
# openpyxl would fill each row up to such a cell.
_FAR_BLANK = re.compile(rb'<c r="[A-Z]{3}\d+"[^<>]*(?:/>|></c>)')
# Excel's own formats for dates in East Asia and Thailand, which a file names only by number.
_ASIAN_DATES = {*range(27, 37), *range(50, 59), *range(71, 82)}
_ODF = "{urn:oasis:names:tc:opendocument:xmlns:%s:1.0}"
_OFFICE, _STYLE, _TABLE, _TEXT = (_ODF % part for part in ("office", "style", "table", "text"))
_MOST_SPACES = 1_000
_XLS_FORMULA = 6
_ODS_KIND = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
_ODS_ERROR = re.compile(r"#[^a-z\d\s#][^a-z\s]*|Err:\d+")
_SECONDS = {"D": 86_400, "H": 3600, "M": 60, "S": 1}


class Stored(IntEnum):
    """What a cell holds, beyond its text."""

    TEXT = 0
    NUMBER = 1
    PER_CENT = 2
    UNSAVED_FORMULA = 3
    ERROR = 4


Cell = tuple[str, Stored] | None
# A column's filled cells: their places among the filled rows, their texts and their kinds.
_Filled = tuple[list[int], list[str], list[Stored]]


@dataclass(frozen=True)
class Sheet:
    """A sheet whose rows can be read from the top, as often as needed."""

    title: str
    is_visible: bool
    rows: Callable[[], Iterator[Sequence[Cell]]]

    def top(self, depth: int) -> list[list[str]]:
        texts = ([tidy(cell[0]) if cell else "" for cell in row] for row in self.rows())
        return list(first_rows(texts, depth))


def _to_cell(value: object, number_format: str = "", whole_below: float = 2.0**63) -> Cell:
    """Write a value as a text file would hold it, at full precision."""
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00"), Stored.TEXT
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value), Stored.TEXT
    if isinstance(value, float) and value.is_integer() and abs(value) < whole_below:
        value = int(value)
    # Excel shows the id 7 as 007 under such a format, and exports it so.
    if isinstance(value, int) and _ZERO_PADDED.fullmatch(number_format):
        return str(value).zfill(len(number_format)), Stored.NUMBER
    in_per_cent = "%" in number_format and _PER_CENT.match(number_format)
    return str(value), Stored.PER_CENT if in_per_cent else Stored.NUMBER


def _read_sheets(sheets: list[Sheet], request: ReadRequest, from_1904: bool = False) -> Contents:
    """Read the sheet that was asked for, or else the only one that can be meant."""
    if not sheets:
        raise unreadable("a workbook with no sheet of cells")
    if request.sheet is None and len(sheets) > 1:
        sheets = _likeliest(sheets, request)
    sheet = sheets[request.choose_sheet([sheet.title for sheet in sheets])]
    top = sheet.top(TOP_ROWS + (request.header_row or 0))
    header = find_header(top, request)
    clock = Clock("1904-01-01" if from_1904 else "1899-12-30")
    width = max(at + 1 for at, name in enumerate(top[header]) if name)
    rows, found = _gather(sheet, width, header + 1)
    columns = []
    for at, (places, texts, kinds) in sorted(found.items()):
        cells, stored = np.full(len(rows), None), np.zeros(len(rows), np.int8)
        cells[places], stored[places] = np.array(texts, object), kinds
        name = top[header][at] if at < len(top[header]) else ""
        _notify_unsaved(name, rows[stored == Stored.UNSAVED_FORMULA], request)
        per_cent, failed = stored == Stored.PER_CENT, stored == Stored.ERROR
        is_number = per_cent | (stored == Stored.NUMBER)
        cells = pa.array(cells, pa.string())
        columns.append(Column(name, cells, rows, is_number, per_cent, failed, clock=clock))
    return Contents(table_body(columns, request))


def _likeliest(sheets: list[Sheet], request: ReadRequest) -> list[Sheet]:
    def promise(sheet: Sheet) -> tuple[int, bool, bool]:
        top = sheet.top(TOP_ROWS)
        held = max((names_held(row, request.names) for row in top), default=0)
        return held, sum(sum(map(bool, row)) > 1 for row in top) > 1, any(map(any, top))

    visible = {sheet: promise(sheet) for sheet in sheets if sheet.is_visible}
    return [sheet for sheet in visible if visible[sheet] == max(visible.values())] or sheets


def _gather(sheet: Sheet, width: int, header_row: int) -> tuple[np.ndarray, dict[int, _Filled]]:
    """Return the numbers of the filled rows under the header, and each column's filled cells."""
    found: dict[int, _Filled] = {at: ([], [], []) for at in range(width)}
    rows: list[int] = []
    visited = 0
    for number, row in islice(enumerate(sheet.rows(), start=1), header_row, None):
        check_limit(number - header_row, "rows")
        if not any(row):
            continue
        filled = [(at, cell) for at, cell in enumerate(row) if cell]
        for at, (text, kind) in filled:
            places, texts, kinds = found.get(at) or found.setdefault(at, ([], [], []))
            places.append(len(rows))
            texts.append(text)
            kinds.append(kind)
        rows.append(number)
        visited += filled[-1][0]
        check_limit(max(visited, len(rows) * len(found)), "cells on the sheet")
    return np.array(rows, int), found


def _notify_unsaved(name: str, rows: np.ndarray, request: ReadRequest) -> None:
    if len(rows) and (request.columns is None or names_held([name], request.names)):
        more = f" (and {len(rows) - 1:,} more)" if len(rows) > 1 else ""
        cause = f"Column {name!r} has a formula with no saved result in row {rows[0]}{more}"
        remedy = "Open the workbook in Excel or LibreOffice, recalculate, and save it."
        notify(f"{cause}, which was read as missing. {remedy}", kind="unsaved_formula")


def read_workbook(path: Path, request: ReadRequest) -> Contents:
    """Read a sheet of an .xlsx file; a formula gives its saved result."""
    import openpyxl

    with path.open("rb") as file, warnings.catch_warnings():
        # These are about styles and extensions, never about values.
        warnings.filterwarnings("ignore", module="openpyxl")
        with as_damage(XLSX):
            _check_unpacked_size(archive := zipfile.ZipFile(file))
            source = file if request.as_version_0_1 else _mended(archive, request) or file
            book = openpyxl.load_workbook(source, read_only=True, data_only=True, keep_links=False)
        sheets = [
            Sheet(each.title, each.sheet_state == "visible", partial(_xlsx_rows, each, request))
            for each in book.worksheets
        ]
        return _read_sheets(sheets, request, book.epoch.year == 1904)


def _check_unpacked_size(archive: zipfile.ZipFile) -> None:
    """Refuse a huge workbook at once: zipfile never unpacks more than an entry declares."""
    unpacked = sum(entry.file_size for entry in archive.infolist())
    check_limit(unpacked, "bytes once unpacked", MAX_WORKBOOK_BYTES)


def _mended(archive: zipfile.ZipFile, request: ReadRequest) -> IO[bytes] | None:
    """Copy a workbook into the form that openpyxl reads rightly, if it is not in that form."""
    names, changed = archive.namelist(), {}
    is_stale = "xl/workbook.xml" in names and b"fullCalcOnLoad" in archive.read("xl/workbook.xml")
    for name in names:
        if name.endswith((".xml", ".rels")):
            part = mended = archive.read(name)
            for old, new in _REPLACEMENTS.items():
                mended = mended.replace(old, new)
            if name.endswith("styles.xml") and request.is_current:
                mended = _with_true_dates(mended)
            if (mended := _mark_unsaved(_FAR_BLANK.sub(b"", mended), is_stale)) != part:
                changed[name] = mended
    if not changed:
        return None
    with zipfile.ZipFile(copy := io.BytesIO(), "w") as other:
        for name in dict.fromkeys(names):
            other.writestr(name, changed.pop(name, b"") or archive.read(name))
    return copy


def _shows_number(number_format: str) -> bool:
    """Tell a format such as ``0 days`` from a date's, whose only digits are parts of a second."""
    codes = re.sub(r'"[^"]*"|[\\_*].|\[[^]]*]|(?i:s]?[.,]0+)', "", number_format.split(";")[0])
    return bool(re.search(r"[0#?]|(?i:general|standard)", codes))


def _with_true_dates(styles: bytes) -> bytes:
    """Give a plain format to each style whose dates openpyxl would miss, or make up."""
    from openpyxl.styles.numbers import is_date_format

    plain = dict.fromkeys(_ASIAN_DATES, 14)
    for own in fromstring(styles).iterfind("{*}numFmts/*"):
        key, code = int(own.attrib["numFmtId"]), own.get("formatCode", "")
        plain[key] = 0 if is_date_format(code) and _shows_number(code) else key
    style = re.compile(rb'(<(?:\w+:)?xf\b[^<>]*numFmtId=")(\d+)')
    return style.sub(lambda xf: b"%s%d" % (xf[1], plain.get(int(xf[2]), int(xf[2]))), styles)


def _mark_unsaved(sheet: bytes, is_stale: bool) -> bytes:
    """Turn each formula that was never calculated into an error of our own."""
    if b"</f>" not in sheet:
        return sheet
    # XlsxWriter gives every formula the result 0, and asks that they be calculated on opening.
    results = (cell[2] for cell in _FORMULA_CELL.finditer(sheet))
    all_zero = is_stale and all(result in (None, b"", b"0") for result in results)

    def mark(cell: re.Match[bytes]) -> bytes:
        if b't="str"' in cell[1] or (cell[2] and not all_zero):
            return cell[0]
        place = re.search(rb' r="\w+"', cell[1])
        return b'<c%s t="e"><v>%s</v></c>' % (place[0] if place else b"", _UNSAVED.encode())

    return _FORMULA_CELL.sub(mark, sheet)


def _xlsx_rows(sheet: Any, request: ReadRequest) -> Iterator[list[Cell]]:
    def read(cell: Any) -> Cell:
        value = cell.value
        if cell.data_type == "n":
            try:
                shown_as = cell.number_format or ""
            except IndexError:
                # Some programs name a style that they do not list.
                shown_as = ""
            return _to_cell(value, shown_as, 1e15 if request.as_version_0_1 else 2.0**63)
        if value == _UNSAVED:
            return "", Stored.UNSAVED_FORMULA
        if cell.data_type == "e":
            return value, Stored.ERROR
        if isinstance(value, str) and "_x" in value and not request.as_version_0_1:
            units = _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), value)
            value = units.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
        return _to_cell(value)

    with as_damage(XLSX):
        # Many programs declare a wrong extent, which would cut rows off.
        sheet.reset_dimensions()
        for row in sheet.iter_rows():
            yield [None if cell.value is None else read(cell) for cell in row]


def read_old_workbook(path: Path, request: ReadRequest) -> Contents:
    """Read a sheet of an .xls file."""
    xlrd = import_extra("xlrd", "formats", f"Reading {XLS}")
    check_limit(path.stat().st_size, "bytes", MAX_WORKBOOK_BYTES)
    options: dict[str, Any] = {"logfile": io.StringIO(), "encoding_override": request.encoding}
    options |= {"formatting_info": True, "ragged_rows": True, "on_demand": True}
    with as_damage(XLS):
        book = xlrd.open_workbook(file_contents=path.read_bytes(), **options)
        unsaved = ("", Stored.UNSAVED_FORMULA) if _was_never_calculated(book) else None
        pages = book.sheets()
    formats = [book.format_map.get(style.format_key) for style in book.xf_list]
    shown_as = {at: form.format_str for at, form in enumerate(formats) if form}

    def read(cell: Any) -> Cell:
        value, form = cell.value, shown_as.get(cell.xf_index, "")
        is_date = cell.ctype == xlrd.XL_CELL_DATE and 0 <= value < _LAST_DAY
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(value, "#ERROR!"), Stored.ERROR
        if value == "":
            return unsaved if cell.ctype == xlrd.XL_CELL_TEXT else None
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            value = bool(value)
        elif is_date and request.is_current and value >= 1 and re.search(r"(?i)\[[hms]+]", form):
            value = datetime.timedelta(milliseconds=round(value * 86_400_000))
        elif is_date and not (request.is_current and _shows_number(form)):
            moment = xlrd.xldate_as_datetime(value, book.datemode)
            value = moment.time() if value < 1 else moment
        return _to_cell(value, form)

    def rows(sheet: Any) -> Iterator[list[Cell]]:
        with as_damage(XLS):
            yield from ([read(cell) for cell in row] for row in sheet.get_rows())

    sheets = [Sheet(each.name, not each.visibility, partial(rows, each)) for each in pages]
    return _read_sheets(sheets, request, bool(book.datemode))


def _was_never_calculated(book: Any) -> bool:
    """Tell whether an .xls file has formulas, all with the empty result that libraries write."""
    at, has_formulas = book.base, False
    while at + 4 <= min(book.base + book.stream_len, len(book.mem or b"")):
        record, length = struct.unpack_from("<HH", book.mem, at)
        if record == _XLS_FORMULA and book.mem[at + 10 : at + 18] != b"\3\0\0\0\0\0\xff\xff":
            return False
        at, has_formulas = at + 4 + length, has_formulas or record == _XLS_FORMULA
    return has_formulas


def read_open_document(path: Path, request: ReadRequest) -> Contents:
    """Read a sheet of an .ods file; a formula gives its saved result."""
    hidden: set[str | None] = set()
    sheets: list[Sheet] = []
    with as_damage(ODS), zipfile.ZipFile(path) as archive:
        _check_unpacked_size(archive)
        if b"encryption-data" in archive.read("META-INF/manifest.xml"):
            raise unreadable("protected by a password", "Save a copy without one.")
        for element in _ods_elements(path):
            if element.tag == _STYLE + "style":
                if any(part.get(_TABLE + "display") == "false" for part in element):
                    hidden.add(element.get(_STYLE + "name"))
            elif element.tag == _TABLE + "table":
                is_visible = element.get(_TABLE + "style-name") not in hidden
                rows = partial(_ods_rows, path, len(sheets), request)
                sheets.append(Sheet(element.get(_TABLE + "name", ""), is_visible, rows))
    return _read_sheets(sheets, request)


def _ods_elements(path: Path) -> Iterator[Element]:
    """Yield each element once it is whole. Rows are then forgotten, to keep memory small."""
    with zipfile.ZipFile(path) as archive, archive.open("content.xml") as content:
        for _, element in iterparse(content):
            yield element
            if element.tag == _TABLE + "table-row":
                element.clear()


def _ods_rows(path: Path, place: int, request: ReadRequest) -> Iterator[list[Cell]]:
    """Yield a sheet's rows, without the million empty ones that it may declare at its end."""
    n_rows = n_yielded = 0
    with as_damage(ODS):
        for element in _ods_elements(path):
            if element.tag == _TABLE + "table" and (place := place - 1) < 0:
                return
            if element.tag == _TABLE + "table-row" and place == 0:
                times = int(element.get(_TABLE + "number-rows-repeated", 1))
                if cells := _ods_cells(element, request):
                    # Rows down to the header do not count. The exact count follows.
                    check_limit(max(times, n_rows + times - TOP_ROWS), "rows")
                    check_limit(times * len(cells), "cells on the sheet")
                    yield from repeat([], n_rows - n_yielded)
                    yield from repeat(cells, times)
                    n_yielded = n_rows + times
                n_rows += times


def _ods_cells(row: Element, request: ReadRequest) -> list[Cell]:
    cells: list[Cell] = []
    width = 0
    for element in row:
        times = int(element.get(_TABLE + "number-columns-repeated", 1))
        if element.tag == _TABLE + "table-cell" and (cell := _ods_cell(element, request)):
            check_limit(width + times, "columns")
            cells += [None] * (width - len(cells)) + [cell] * times
        width += times
    return cells


def _ods_cell(element: Element, request: ReadRequest) -> Cell:
    kind = element.get(_OFFICE + "value-type")
    shown = "\n".join(_ods_text(line) for line in element.findall(_TEXT + "p"))
    # Each language has its own words for errors, and only LibreOffice marks them as such.
    is_formula = element.get(_TABLE + "formula") and element.get(_ODS_KIND) != "string"
    failed = element.get(_ODS_KIND) == "error" or (is_formula and _ODS_ERROR.fullmatch(shown))
    if failed and (request.is_current or shown.startswith("#")):
        return shown, Stored.ERROR
    if kind in ("float", "percentage", "currency"):
        value = element.attrib[_OFFICE + "value"]
        shown_as = "0" * len(shown) if re.fullmatch(r"0\d+", shown) else ""
        number = int(value) if value.isdecimal() else float(value)
        return _to_cell(number, "%" if kind == "percentage" else shown_as)
    if kind == "date":
        return element.attrib[_OFFICE + "date-value"].removesuffix("T00:00:00"), Stored.TEXT
    if kind == "time":
        sign, _, span = element.attrib[_OFFICE + "time-value"].partition("P")
        parts = re.findall(r"([\d.]+)([DHMS])", span)
        seconds = sum(float(sign + number) * _SECONDS[unit] for number, unit in parts)
        return _to_cell(str(datetime.timedelta(seconds=seconds)).zfill(8))
    if kind == "boolean":
        return _to_cell(element.get(_OFFICE + "boolean-value", "").lower() == "true")
    if kind is None and not len(element) and element.get(_TABLE + "formula"):
        return "", Stored.UNSAVED_FORMULA
    text = element.get(_OFFICE + "string-value") or shown
    return _to_cell(text) if text else None


def _ods_text(element: Element) -> str:
    if element.tag == _TEXT + "s":
        return " " * min(int(element.get(_TEXT + "c", 1)), _MOST_SPACES)
    own = {_TEXT + "tab": "\t", _TEXT + "line-break": "\n"}.get(element.tag, element.text or "")
    return own + "".join(_ods_text(part) + (part.tail or "") for part in element)
