"""Reading delimited text into columns of cells."""

import csv
import io
import re
from collections import Counter
from pathlib import Path
from statistics import mode

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from .._utils._messages import count
from ._code_pages import to_utf8
from ._contents import LIMITS, Column, Contents, ReadError, ReadRequest, check_limit
from ._header import TOP_ROWS, find_header, first_rows, table_body
from ._text import matches, present, replace, tidy, to_mask, trim

# On a tie the comma loses, since it also appears in numbers and in sentences.
_DELIMITERS = "\t;|,"
# The apostrophe that keeps a spreadsheet from running text as a formula.
_GUARD = r"^'('*[=+\-@])"
# A last row of our own, which a quote that is never closed would swallow.
_END = "\x03"
_LONGEST_ROW = 1 << 24


def read_delimited(path: Path, request: ReadRequest) -> Contents:
    """Read a text file whose fields are separated by one character."""
    check_limit(path.stat().st_size, "bytes")
    with path.open("rb") as file:
        while piece := file.read(_LONGEST_ROW + 1):
            if b"\n" not in piece and b"\r" not in piece:
                check_limit(len(piece), "bytes in one line", _LONGEST_ROW)
    data = to_utf8(path.read_bytes(), request.encoding)
    delimiter = request.delimiter
    # Excel obeys this line and does not show it, so it does not count as a row.
    if declared := re.match(rb'"?sep=([ -~\t])"?[ ,;\t]*(\r\n?|\n)', data):
        delimiter, data = delimiter or declared[1].decode(), data[declared.end() :]
    depth = TOP_ROWS + (request.header_row or 0)
    delimiter = delimiter or _find_delimiter(data, depth)
    if f'{delimiter} "'.encode() in data:
        # A quote opens a field only where it comes first.
        spaced = rb'("[^"]*")|(?<=%s) +(?=")' % re.escape(delimiter.encode())
        data = re.sub(spaced, rb"\1", data)

    top = _top_rows(data, delimiter, depth)
    check_limit(max(map(len, top), default=0), "columns")
    top = [[tidy(cell) for cell in row] for row in top]
    header = find_header(top, request)
    names = [re.sub(_GUARD, r"\1", name) for name in top[header]]
    width = _width(names, top[header + 1 :])
    cells, rows = _parse(data, delimiter, width, header + 1, request)
    if b"'" in data:
        cells = [replace(column, _GUARD, r"\1") for column in cells]
    names += [""] * (width - len(names))
    columns = [Column(name, column, rows) for name, column in zip(names, cells, strict=False)]
    if b'"' in data:
        _notify_swallowed_rows(columns, delimiter)
    return Contents(table_body(columns, request), delimiter=delimiter)


def _top_rows(data: bytes, delimiter: str, depth: int) -> list[list[str]]:
    lines = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
    reader = csv.reader((line.replace("\0", "") for line in lines), delimiter=delimiter)
    rows: list[list[str]] = []
    try:
        for row in first_rows(reader, depth):
            rows.append(row)
            if len(row) > LIMITS["columns"]:
                break
    except csv.Error:
        # A field too long for this look ahead ends it; the full parse judges the field.
        return rows or [["text"]]
    return rows


def _find_delimiter(data: bytes, depth: int) -> str:
    """Take the character that splits the most rows into one same number of fields."""

    def agreement(delimiter: str) -> float:
        widths = [len(row) for row in _top_rows(data, delimiter, depth) if "".join(row).strip()]
        split = Counter(width for width in widths if width > 1)
        return max(split.values(), default=0) / max(len(widths), 1)

    shares = {delimiter: agreement(delimiter) for delimiter in _DELIMITERS}
    best = max(shares, key=shares.__getitem__)
    if shares[best] > 0.25:
        return best
    return " " if agreement(" ") == 1 else ","


def _width(names: list[str], body: list[list[str]]) -> int:
    """Count a row's fields; header or body may end in delimiters that the other lacks."""
    body = [row for row in body if any(row)]
    usual = mode(map(len, body)) if body else len(names)
    beyond_names = any(any(row[len(names) :]) for row in body if len(row) == usual)
    return len(names) if beyond_names or any(names[usual:]) else usual


def _parse(
    data: bytes, delimiter: str, width: int, header_row: int, request: ReadRequest
) -> tuple[list[pa.Array], np.ndarray]:
    """Return the columns under the header as text, and each row's number."""
    skipped: list[int] = []
    ragged: list[arrow_csv.InvalidRow] = []

    def judge(row: arrow_csv.InvalidRow) -> str:
        unwanted = row.number <= header_row or row.number in request.skip_rows
        if unwanted or not tidy(row.text.replace(delimiter, "")):
            skipped.append(row.number)
            return "skip"
        ragged.append(row)
        return "error"

    names = [str(at) for at in range(width)]
    schema = pa.schema(dict.fromkeys(names, pa.string()))
    read = arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=_LONGEST_ROW)
    parse = arrow_csv.ParseOptions(delimiter=delimiter, invalid_row_handler=judge)
    parse.newlines_in_values, parse.ignore_empty_lines = True, False
    convert = arrow_csv.ConvertOptions(column_types=schema)
    source = pa.BufferReader(data + f"\n{_END}{delimiter * (width - 1)}\n".encode())
    batches, filled = [], 0
    try:
        for batch in arrow_csv.open_csv(source, read, parse, convert):
            batches.append(batch)
            filled += int(present(trim(batch[0])).sum())
            check_limit(filled - header_row - 1, "rows")
    except pa.ArrowInvalid:
        if not ragged and b'"' not in data:
            check_limit(max(map(len, data.splitlines())), "bytes in one line", _LONGEST_ROW)
        if ragged and _END not in ragged[0].text:
            raise _ragged_error(ragged[0], delimiter) from None
        row = ragged[0].number if ragged else sum(map(len, batches)) + 1
        raise _open_quote_error(row) from None
    table = pa.Table.from_batches(batches, schema)
    rows = np.delete(np.arange(1, len(table) + len(skipped) + 1), np.array(skipped, int) - 1)
    if not len(table) or table[0][-1].as_py() != _END:
        raise _open_quote_error(len(table) + len(skipped))
    body = slice(int(np.searchsorted(rows, header_row, side="right")), len(table) - 1)
    return [column[body].combine_chunks() for column in table.columns], rows[body]


def _ragged_error(row: arrow_csv.InvalidRow, delimiter: str) -> ReadError:
    return ReadError(
        f"Row {row.number} has {count(row.actual_columns, 'field')} where the header has "
        f"{row.expected_columns}: {row.text[:60]!r}. The file may be cut short, or a value with "
        f"{delimiter!r} in it may lack quotes.",
        "Correct the row, or pass {skip_rows} if it is no unit. {header_row} and {delimiter} "
        "settle the layout.",
        kind="ragged_row",
        skip_rows=[row.number],
    )


def _open_quote_error(row: int) -> ReadError:
    cause = f'A quote (") that opens in row {row} or soon after is never closed.'
    return ReadError(cause, "The file may be cut short; otherwise remove the quote.", "open_quote")


def _notify_swallowed_rows(columns: list[Column], delimiter: str) -> None:
    """Two stray quotes make one valid cell of all the rows between them."""
    why = "a cell of several lines that look like rows."
    remedy = 'If they are, remove the stray quotes (") around them.'
    for column in columns:
        if (broken := matches(column.cells, r".*[\r\n].*")).any():
            wide = pc.greater_equal(pc.count_substring(column.cells, delimiter), len(columns) - 1)
            column.notify(broken & to_mask(wide), why, remedy, kind="swallowed_rows")
