"""Turning a table into the bytes of a CSV, Excel or Stata file, in which text stays text."""

import codecs
import io
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow.compute as pc

from .._utils._atomic import build_workbook
from ._ids import spell
from ._text import matches

_EXCEL_ROWS = 1_048_575
# A spreadsheet runs such text. Guards are guarded too, so that reading removes only our own.
_FORMULA = r"'*[=+\-@].*"
# Excel reads _x0041_ as the letter A.
_LIKE_AN_ESCAPE = re.compile(r"_(?=x[0-9A-Fa-f]{4}_)")


def column_name(name: str, path: Path) -> str:
    """Return the nearest name that the file's format allows."""
    if path.suffix.lower() != ".dta":
        return name
    # pandas knows Stata's rules and reserved words, and applies them as it writes.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.InvalidColumnName)
        trial = _to_stata(pd.DataFrame({re.sub(r"\W", "_", name): [0]}))
    return pd.read_stata(io.BytesIO(trial)).columns[0]


def to_bytes(
    frame: pd.DataFrame, path: Path, labelled: Mapping[str, Sequence[object]] | None = None
) -> bytes:
    """Lay out a table's columns in the format that the path's ending names.

    `labelled` lists the values of each column that Stata is to hold as labelled integers, which
    count from 0 in that order. A column of whole numbers stays as it is.
    """
    cells = pd.DataFrame({name: _cells(column) for name, column in frame.items()})
    for name, values in (labelled or {}).items():
        if cells[name].dtype.kind != "i":
            cells[name] = pd.Categorical(cells[name], spell(list(values)).to_pylist())
    return WRITERS[path.suffix.lower()](cells)


def _cells(column: pd.Series) -> Any:
    """Keep as numbers only what every format holds exactly; a label such as 2.5 is text."""
    is_short = column.dtype.kind in "iuf" and column.astype(float).abs().max() < 1e15
    if is_short and (column % 1 == 0).all():
        return column.to_numpy("int64")
    return column.to_numpy() if column.name == "probability" else spell(column).to_pandas()


def guarded(text: pd.Series) -> pd.Series:
    """Put an apostrophe before text that a spreadsheet would run."""
    cells = spell(text)
    runs = matches(cells, _FORMULA) & ~matches(cells, r"-\d+")
    return pc.if_else(runs, pc.utf8_replace_slice(cells, 0, 0, "'"), cells).to_pandas()


def _to_delimited(frame: pd.DataFrame, delimiter: str) -> bytes:
    frame = frame.apply(lambda column: column if column.dtype.kind in "iuf" else guarded(column))
    frame.columns = pd.Index(guarded(frame.columns.to_series()))
    # With both line-end characters named, the csv module quotes a value that holds either.
    data = frame.to_csv(index=False, sep=delimiter, lineterminator="\r\n").encode()
    # Without the mark, Excel reads accents in the local code page.
    return data if data.isascii() else codecs.BOM_UTF8 + data


def _to_workbook(frame: pd.DataFrame) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    if len(frame) > _EXCEL_ROWS:
        raise ValueError(f"An Excel sheet holds {_EXCEL_ROWS:,} rows. Write a .csv or .dta file.")
    for name in frame.select_dtypes(exclude="number"):
        if matches(spell(frame[name]), r".*[\x00-\x08\x0b-\x1f].*").any():
            cause = f"Column {name!r} has control characters, which Excel cannot hold."
            raise ValueError(f"{cause} Remove them, or write a .csv or .dta file.")
    book = Workbook(write_only=True)
    sheet = book.create_sheet("assignment")
    for at, (name, column) in enumerate(frame.items(), start=1):
        # A number that is wider than its column shows as ####.
        longest = max(len(str(name)), pc.max(pc.utf8_length(spell(column))).as_py() or 0)
        sheet.column_dimensions[get_column_letter(at)].width = min(longest + 3, 40)

    def cell(value: object) -> object:
        if isinstance(value, int) and abs(value) >= 10**8:
            # Excel's general format shows a long id as 2.547E+11, and exports it so.
            number = WriteOnlyCell(sheet, value)
            number.number_format = "0"
            return number
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, _LIKE_AN_ESCAPE.sub("_x005F_", value))
        # The type stops a formula now, and the text format stops it once the cell is edited.
        text.data_type, text.number_format = "s", "@"
        return text

    for row in [frame.columns, *frame.itertuples(index=False)]:
        sheet.append([cell(value) for value in row])
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _to_stata(frame: pd.DataFrame) -> bytes:
    buffer = io.BytesIO()
    # A gap in Stata's text is empty text. pandas refuses a column that has only gaps.
    frame = frame.fillna(dict.fromkeys(frame.select_dtypes([object, "string"]), ""))
    frame.to_stata(buffer, write_index=False, version=118)
    return buffer.getvalue()


WRITERS: dict[str, Callable[[pd.DataFrame], bytes]] = {
    ".csv": partial(_to_delimited, delimiter=","),
    ".tsv": partial(_to_delimited, delimiter="\t"),
    ".xlsx": partial(build_workbook, _to_workbook),
    ".dta": _to_stata,
}
