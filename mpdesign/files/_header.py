"""Finding a table in a grid of cells: its header, its names and its rows."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import reduce
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._utils._messages import Message, Option, count, first_few, notify, suggest
from ._codes import NO_ANSWER
from ._contents import Column, ReadError, ReadRequest, check_limit
from ._text import all_match, matches, present, tidy, to_mask, trim

# The header is sought, and the delimiter judged, in this many rows that are not empty.
TOP_ROWS = 200
_SHEET_ROWS = 1 << 20
_NUMBER_OR_DATE = re.compile(r"[-+(]?[\d.,][\d\s.,:/eET+-]*[%)]?")
_TOTAL = r"(grand |sub)?totals?:?|totale|totaal|sum|summe|gesamt|average|mean"
# Cells that only Qualtrics' and SurveyMonkey's further header rows hold.
_TOOL_HEADER = re.compile(r"\{\s*.ImportId.\s*:.*\}|Open-Ended Response")
# A word, but none of those that stand for no value.
_HEADING = re.compile(r"^(?!#|(?i:nan|nat|null|none|missing)$).*[^\W\d_]{3}")
_NO_NAME = rf"[^\pL]*(e[+-]?\d+)?|#.*|n\.?/?a\.?|nan|null|none|\.[a-z]|{NO_ANSWER}"
# Several words, or a tag of the Humanitarian Exchange Language such as #age+years.
_TITLE = re.compile(r".*[^\W\d_] +[^\W\d_].*|#[a-z]\w+( ?\+\w+)*")


def _key(name: str) -> str:
    return re.sub(r"[\s_]+", "", tidy(name).casefold())


def find_column(name: str, names: Sequence[str]) -> int:
    """Return the position of a column, whatever the spaces and letter case of its name."""
    found = [at for at, known in enumerate(names) if known == tidy(name)]
    found = found or [at for at, known in enumerate(names) if _key(known) == _key(name)]
    if not found:
        raise ReadError(f"There is no column {name!r}.", Message(suggest(name, names)), "no_column")
    if len(found) > 1:
        cause = f"Columns {found[0] + 1} and {found[1] + 1} are both named {name!r}."
        raise ReadError(cause, "Rename one of them in the file.", kind="repeated_columns")
    return found[0]


def names_held(row: Collection[str], names: Collection[str]) -> int:
    """Count the names that appear in a row."""
    return len({_key(name) for name in names} & {_key(cell) for cell in row})


def first_rows(rows: Iterable[list[str]], depth: int) -> Iterator[list[str]]:
    """Yield rows until so many have held something: a table may begin far down a sheet."""
    for row in islice(rows, _SHEET_ROWS + depth):
        yield row
        if (depth := depth - any(map(str.strip, row))) == 0:
            return


def find_header(top: Sequence[Sequence[str]], request: ReadRequest) -> int:
    """Return the position of the row of column names among a file's first, tidied rows."""
    if request.header_row is not None:
        if request.header_row > len(top) or not any(top[request.header_row - 1]):
            given = Option("header_row", request.header_row)
            raise ReadError(Message(given, " points at an empty row."), kind="no_header")
        return request.header_row - 1
    top = [[] if at + 1 in request.skip_rows else row for at, row in enumerate(top)]
    if not any(map(any, top)):
        raise ReadError("The file holds no table: it is empty.", "Export it again.", kind="empty")
    held = [names_held(row, request.names) if any(row) else 0 for row in top]
    header = int(np.argmax(held)) if max(held) > 1 else _likeliest_header(top)
    if all(_NUMBER_OR_DATE.fullmatch(cell) for cell in top[header] if cell):
        cause = f"Row {header + 1} holds numbers where column names are expected."
        remedy = "Add a row of names, or pass {header_row} if these are the names."
        raise ReadError(cause, remedy, kind="no_header", header_row=header + 1)
    if above := [row for row in top[:header] if any(row)]:
        if request.is_current and not held[header] and _is_unit(top[header:], above[-1]):
            cause = f"Row {header + 1} looks like a unit, but no row above it names most columns."
            raise ReadError(cause, "Name the row of column names in {header_row}.", "no_header")
        skipped = f"{count(len(above), 'row')} above it ({next(filter(None, above[0]))[:40]!r})"
        cause = f"Took row {header + 1} for the column names and skipped {skipped}. "
        notify(cause, Option("header_row"), " sets another.", kind="rows_above_header")
    return header


def _is_unit(rows: Sequence[Sequence[str]], above: Sequence[str]) -> bool:
    """Tell whether a first row has numbers where the next has, unless as years under a title."""
    first, *below = (
        [bool(_NUMBER_OR_DATE.fullmatch(cell)) for cell in row] for row in filter(any, rows[:9])
    )
    return any(first) and first in below and (first[0] or any(above[1:]))


def _likeliest_header(top: Sequence[Sequence[str]]) -> int:
    """Take the wordiest row down to the first full one: titles are short, data have numbers."""
    filled = np.array([sum(map(bool, row)) for row in top])
    candidates = np.flatnonzero(2 * filled[: filled.argmax() + 1] > filled.max())

    def words(at: int) -> int:
        # pandas and R leave the name of their row labels empty.
        unnamed_index = not top[at][0] and filled[at] == filled.max() - 1
        return unnamed_index + sum(not _NUMBER_OR_DATE.fullmatch(cell) for cell in top[at] if cell)

    return int(max(candidates.tolist(), key=words, default=0))


def table_body(columns: list[Column], request: ReadRequest) -> list[Column]:
    """Trim the cells under a header, and leave out empty rows and empty unnamed columns."""
    columns = [replace(column, cells=trim(column.cells)) for column in columns]
    keep = reduce(np.logical_or, (present(column.cells) for column in columns))
    keep &= ~np.isin(columns[0].rows, list(request.skip_rows))
    check_limit(int(keep.sum()), "rows")
    columns = [column.take(keep) for column in columns]
    columns = [
        replace(column, name=column.name or f"column_{at + 1}")
        for at, column in enumerate(columns)
        if column.name or column.cells.null_count < len(column.cells)
    ]
    _refuse_totals(columns, request)
    if not request.as_version_0_1:
        columns = without_further_headers(columns)
        _refuse_row_of_questions(columns, request)
    if request.is_current:
        _refuse_second_table(columns, request)
        _notify_row_of_dashes(columns)
    return columns


def without_further_headers(columns: list[Column]) -> list[Column]:
    """Leave out the rows that survey tools write under the names, and repeats of the names."""
    texts = [column for column in columns if pa.types.is_string(column.cells.type)]
    if not texts or len(texts[0].cells) < 2:
        return columns
    extra = _repeats_of_names(texts)
    top = [[column.cells[at].as_py() or "" for column in texts] for at in range(2)]
    for at, row in enumerate(top):
        if any(map(_TOOL_HEADER.fullmatch, row)):
            # Qualtrics puts the questions between the names and its own row.
            extra[: at + 1] = True
    echoes = [_key(column.name) for column in texts if _stands_alone(column, column.name)]
    extra[0] |= len(echoes) > 1 or "responseid" in echoes
    # SurveyMonkey writes this under each question of one choice, and nothing under its ids.
    extra[0] |= not top[0][0] and any(_stands_alone(column, "Response") for column in texts)
    if not extra.any():
        return columns
    skipped = texts[0].rows[extra].tolist()
    cause = f"Skipped {count(len(skipped), 'row')} of further headings ({first_few(skipped)}), "
    remedy = Message(Option("skip_rows", skipped), " confirms this.")
    notify(cause, "as survey tools write them. ", remedy, kind="further_header_rows")
    if extra[0] and not any(map(_TOOL_HEADER.fullmatch, top[0])):
        questions = {column.name: cell for column, cell in zip(texts, top[0], strict=True)}
        columns = [
            replace(column, variable_label=column.variable_label or questions.get(column.name))
            for column in columns
        ]
    return [column.take(~extra) for column in columns]


def _repeats_of_names(columns: list[Column]) -> np.ndarray:
    """Mark the rows that hold the names again, as where two exports were joined."""
    # Two columns such as treatment and female can hold their own names in many rows.
    repeats = np.full(len(columns[0].rows), len(columns) > 2)
    for column in columns:
        if repeats.any():
            repeats &= to_mask(pc.equal(column.cells, column.name))
    return repeats & (repeats.mean() < 0.2)


def _stands_alone(column: Column, word: str) -> bool:
    """Tell whether the first cell, and no other, is this word, as Response ID is ResponseId."""
    first = column.cells[0].as_py() or ""
    return _key(first) == _key(word) and to_mask(pc.equal(column.cells, first)).sum() == 1


def _refuse_row_of_questions(columns: list[Column], request: ReadRequest) -> None:
    """Stop at a first row that has words above every column of numbers, questions, or titles."""
    if request.header_row is not None or len(columns[0].rows) < 4:
        return
    codes = {str(code).casefold() for codes in request.missing.values() for code in codes}
    headings: dict[str, Column] = {}
    titles: dict[str, Column] = {}
    all_are_titles = True
    for column in columns:
        first, *below = (cell or "" for cell in column.cells[:20].to_pylist())
        below = [*filter(None, below)]
        if first and len(below) > 2 and all(map(_NUMBER_OR_DATE.fullmatch, below)):
            if _NUMBER_OR_DATE.fullmatch(first):
                return
            if _HEADING.search(first) and first.casefold() not in codes:
                headings[first] = column
        elif first.endswith("?") and " " in first and not any("?" in cell for cell in below):
            headings[first] = column
        if first and _TITLE.fullmatch(first) and not any(map(_TITLE.fullmatch, below)):
            titles[first] = column
        elif first and first not in headings:
            all_are_titles = False
    # A unit may well have the only name of two words, but not in every column.
    if all_are_titles:
        headings |= titles
    if len(headings) > 1:
        column = next(iter(headings.values()))
        why = "which looks like a second row of headings and not a unit."
        remedy = "Pass {skip_rows} to leave it out, or name the row of column names in "
        remedy += "{header_row} to keep it."
        column.refuse(column.rows == column.rows[0], why, remedy, kind="further_header_rows")


def _notify_row_of_dashes(columns: list[Column]) -> None:
    """Point out a first row that has only dashes, as stand for units of measurement."""
    first = pa.concat_arrays([column.cells[:1] for column in columns])
    if len(columns) > 1 and present(first).any() and all_match(first, r"\p{Pd}+"):
        column = columns[int(np.argmax(present(first)))]
        why, remedy = "where the row holds no value.", "If it is no unit, pass {skip_rows}."
        column.notify(column.rows == column.rows[0], why, remedy, kind="row_without_values")


def _refuse_second_table(columns: list[Column], request: ReadRequest) -> None:
    """Stop at a row with no number where numbers began, but names, as a further table has."""
    rows, numeric = columns[0].rows, []
    for column in columns:
        first = [cell or "" for cell in column.cells[:2].to_pylist()]
        if all(map(_NUMBER_OR_DATE.fullmatch, first)):
            numeric.append(column)
    codes = {str(code).casefold() for codes in request.missing.values() for code in codes}
    places, names = np.arange(len(rows)), np.zeros(len(rows), int)
    for column in numeric:
        if len(cells := column.cells.take(places)):
            keep = ~matches(cells, _NO_NAME)
            names[places] += keep & present(cells)
            places = places[keep]
    for at in places[names[places] > 0][:TOP_ROWS].tolist():
        words = [column.cells[at].as_py() for column in numeric if column.cells[at].is_valid]
        is_new = len({word.casefold() for word in words} - codes) == len(words)
        # An empty row, or one and a title, parts two tables. Without it, more words must show it.
        is_apart = rows[at] - rows[max(at - 2, 0)] > 2 and at + 1 < len(rows)
        is_full = sum(column.cells[at].is_valid for column in columns) > 1
        if at > 1 and is_new and is_full and (is_apart or len(words) == len(numeric) > 1):
            column = next(column for column in numeric if column.cells[at].is_valid)
            raise ReadError(
                f"{column.quote(rows == rows[at])}, which looks like the head of a second table.",
                "Save each table as a file or a sheet of its own. If the row is a unit, pass its "
                "words in {missing}; if the table goes on below it, pass {skip_rows}.",
                kind="second_table",
                skip_rows=[int(rows[at])],
            )


def _refuse_totals(columns: list[Column], request: ReadRequest) -> None:
    """Stop at a last row that begins with a word such as Total: it would pass for a unit."""
    first = next((column for column in columns if present(column.cells[-1:]).any()), None)
    if first is None or not matches(first.cells[-1:], _TOTAL).any():
        return
    totals = matches(first.cells, _TOTAL)
    if totals.sum() == 1 and not names_held([first.name], request.text):
        why = "which looks like a row of totals and not a unit."
        remedy = "Pass {skip_rows} to leave it out, or {text} to keep it."
        first.refuse(totals, why, remedy, kind="row_of_totals")
