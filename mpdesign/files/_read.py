"""One way in for every table: recognise the format, read it, settle its columns."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from .._utils._messages import Message, Option, first_few, held_notices, merge_notices, notify
from .._validation._parameters import FilePath
from ._column_reader import ColumnReader
from ._contents import CHOICES, SAVE_LESS, ReadError, ReadRequest
from ._formats import read_cells
from ._header import find_column, names_held
from ._text import tidy


def read_table(
    path: FilePath,
    *,
    columns: Iterable[str] | None = None,
    id: str | None = None,
    text: Iterable[str] = (),
    numeric: Iterable[str] = (),
    missing: Iterable[str | float] | Mapping[str, Iterable[str | float]] = (),
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    date_order: Literal["dmy", "mdy"] | None = None,
    header_row: int | None = None,
    skip_rows: Iterable[int] = (),
    value_labels: bool = True,
) -> pd.DataFrame:
    r"""Read a table from text, a workbook or a statistical package, as people save it.

    One table gives one frame in any of these forms. What the file shows is detected; what it
    leaves open is an error that names the column, the row and the argument that settles it. A
    column that was not asked for by name is then kept as text, with a notice.

    Parameters
    ----------
    path : str or path
        A .csv, .tsv, .txt, .xlsx, .xls, .ods, .dta, .sav, .sas7bdat, .xpt, .rds, .RData or
        .parquet file, also inside .zip, .gz, .bz2 or .xz. Those of R and .xls need the ``formats``
        extra.
    columns : list of str, optional
        The columns to read; by default all. Names match in any letter case and spacing, and
        the frame spells them as given here.
    id : str, optional
        The column of ids, which becomes the index. Ids are text: ``007`` keeps its zeros, and
        ``1001.0`` is ``1001``.
    text : list of str, optional
        Columns to keep as written, even where they look like numbers or say ``NA``.
    numeric : list of str, optional
        Columns that must be numbers. Yes and no become 1 and 0, other value labels their
        codes, and ``007`` becomes 7.
    missing : list, or dict of column to list, optional
        Further codes, words or value labels that mean "no value", such as ``[-99, "refused"]``.
    sheet : str or int, optional
        The name of a workbook's sheet, of a data frame in .RData or of a file in .zip, or its
        place, counted from 1.
    encoding : str, optional
        The code page of a file that is neither Unicode nor Western European.
    delimiter : str, optional
        The character between the fields of a text file.
    decimal : {".", ","}, optional
        The decimal mark, for a file in which ``1,234`` could be either number.
    date_order : {"dmy", "mdy"}, optional
        Whether ``01/02/2024`` begins with the day or the month.
    header_row : int, optional
        The row of column names, counted from 1 as a spreadsheet does.
    skip_rows : list of int, optional
        Rows that are no units, such as totals, numbered as the messages number them.
    value_labels : bool, default=True
        Whether a column whose values have labels is read as those labels, and a number labelled
        as no answer, such as "Refused", as missing.

    Returns
    -------
    DataFrame
        Columns of integers, floats, booleans, dates or text, in the file's row order. Where
        the file has variable labels, ``attrs["variable_labels"]`` holds them by column name.
        ``attrs["id_is_text"]`` says whether it stores the ids as text and not as numbers.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import mpdesign as mp
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "baseline.csv")
    ...     _ = path.write_text("Student;Income\n007;1.250,5\n008;-99\n")
    ...     mp.read_table(path, id="student", missing=[-99])
             Income
    student
    007      1250.5
    008         NaN
    """
    codes: dict[Any, Any] = dict(missing) if isinstance(missing, Mapping) else {"": missing}
    request = ReadRequest(
        columns=None if columns is None else as_list(columns),
        id=id,
        text=as_list(text),
        numeric=as_list(numeric),
        missing={name: as_list(values) for name, values in codes.items()},
        sheet=sheet,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        date_order=date_order,
        header_row=header_row,
        skip_rows=as_list(skip_rows),
        value_labels=value_labels,
    )
    return read_request(Path(path), request)


def as_list(values: Any) -> list[Any]:
    """Take one value, or several, as a list."""
    is_several = isinstance(values, Iterable) and not isinstance(values, str)
    return list(values) if is_several else [values]


def read_request(path: Path, request: ReadRequest) -> pd.DataFrame:
    """Read a table, naming the file in every error and notice."""
    with _reading(path, request) as notices:
        frame = _read(path, request)
    for notice in merge_notices(notices):
        notify(f"{path.name}: ", notice, kind=notice.kind)
    return frame


def columns_held(path: Path, request: ReadRequest) -> list[str]:
    """Return those of a request's columns that a file has. Reading them will give any notices."""
    with _reading(path, request):
        table = read_cells(path, replace(request, may_lack_columns=True))
    header = [column.name for column in table.columns]
    return [name for name in request.names if names_held(header, [name])]


@contextmanager
def _reading(path: Path, request: ReadRequest) -> Iterator[list[Message]]:
    """Check a request, hold back the notices, and name the file in an error."""
    check_request(request)
    try:
        with held_notices() as notices:
            yield notices
    except ReadError as error:
        raise ReadError(Message(f"{path.name}: ", error.cause), error.remedy, error.kind) from None
    except MemoryError:
        cause = f"{path.name}: The table is too large for the memory that is free."
        raise ReadError(cause, SAVE_LESS, kind="too_large") from None
    except ValueError as error:
        raise ReadError(f"{path.name}: {error}") from None


def check_request(request: ReadRequest) -> None:
    def wrong(name: str, rule: str) -> ValueError:
        return ValueError(Message(Option(name, getattr(request, name)), f" {rule}."))

    for name, allowed in CHOICES.items():
        if getattr(request, name) not in (None, *allowed):
            raise wrong(name, f"must be {allowed[0]!r} or {allowed[1]!r}")
    if request.delimiter is not None and not re.fullmatch(r"[\t !#-~]", request.delimiter):
        raise wrong("delimiter", "must be one character, such as ';'")
    rows = {"skip_rows": request.skip_rows, "header_row": {request.header_row} - {None}}
    for name, numbers in rows.items():
        if not all(isinstance(row, Integral) and row >= 1 for row in numbers):
            raise wrong(name, "must count rows from 1")
    for name in [*request.names, *request.text, *request.numeric]:
        if not isinstance(name, str):
            raise TypeError(f"Columns are chosen by name, as text, but got {name!r}.")
    if both := set(request.text) & set(request.numeric):
        cause = f"Column {both.pop()!r} must hold numbers, so it cannot be in "
        raise ValueError(Message(cause, Option("text"), "."))
    try:
        b"ok".decode(request.encoding or "utf-8", "ignore")
    except LookupError:
        raise wrong("encoding", "is unknown. Use a name such as 'utf-8' or 'cp1252'") from None


def _told_apart(names: list[str], request: ReadRequest) -> list[str]:
    """Add its place to each name that repeats, if any such column is to be read."""
    uses = Counter(names)
    placed = [f"{name}_{at}" if uses[name] > 1 else name for at, name in enumerate(names, 1)]
    renamed = {new: old for new, old in zip(placed, names, strict=True) if new != old}
    is_wanted = request.columns is None or names_held({*placed} - {*names}, request.names)
    if not (renamed and is_wanted):
        return names
    cause = f"More than one column is named {next(iter(renamed.values()))!r}."
    # Tables that stand side by side each begin with their ids.
    if placed[0] in renamed or len(set(placed)) < len(placed):
        remedy = "Rename them in the file, or leave them out of {columns}."
        raise ReadError(cause, remedy, kind="repeated_columns")
    listed = first_few(map(repr, renamed), 20)
    notify(f"{cause} Such names were given their places: {listed}.", kind="repeated_columns")
    return placed


def _read(path: Path, request: ReadRequest) -> pd.DataFrame:
    table = read_cells(path, request)
    names = _told_apart([column.name for column in table.columns], request)
    asked = {name: find_column(name, names) for name in request.names}
    for name, hint in request.hints.items():
        if names_held(names, [name]) and not names_held(asked, [name]):
            notify(hint, kind="unused_column")
    if request.columns is None:
        asked |= {name: at for at, name in enumerate(names) if at not in asked.values()}

    def as_asked(given: Iterable[str]) -> list[str]:
        places = {find_column(name, names) for name in given}
        return [name for name, at in asked.items() if at in places]

    missing = {"": request.missing.get("", ())} | {
        name: codes for key, codes in request.missing.items() if key for name in as_asked([key])
    }
    text, numeric = as_asked(request.text), as_asked(request.numeric)
    reader = ColumnReader(table, replace(request, text=text, numeric=numeric, missing=missing))
    columns = {name: replace(table.columns[at], name=name) for name, at in asked.items()}
    ids = index = pd.RangeIndex(len(table.columns[0].rows))
    attrs: dict[str, object] = {}
    if request.id is not None:
        ids = reader.read_ids(key := columns[request.id])
        if table.holds_as_text(key) or key.name not in text:
            attrs["id_is_text"] = table.holds_as_text(key)
        if key.name not in (request.columns or ()):
            del columns[key.name]
    frame = pd.DataFrame({name: reader.read(column) for name, column in columns.items()}, index)
    reader.notify_doubts()
    labels = {name: tidy(column.variable_label or "") for name, column in columns.items()}
    if any(labels.values()):
        attrs["variable_labels"] = {name: label for name, label in labels.items() if label}
    frame.attrs = attrs
    return frame.set_axis(ids)
