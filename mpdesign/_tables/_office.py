"""A table as a Word document or an Excel workbook."""

import io
import math
import re
import textwrap
from numbers import Real
from typing import Any, NamedTuple

import pandas as pd

from .._utils._extras import import_extra
from ._grid import GAP, NARROWEST, PAGE_WIDTHS, Grid, one_line

_TYPEFACE, _POINTS, _TEXT_POINTS = "Times New Roman", 10, 6.5 * 72
# A figure that a spreadsheet can hold as a number, such as -1,204.5 or (0.37).
_NUMBER = re.compile(r"(\(?)(-?\d[\d,]{0,18}(?:\.(\d+))?)(\)?)")


def to_word(grid: Grid) -> bytes:
    """Return a document with the title, the table and its notes."""
    docx = import_extra("docx", "word", "A Word file")
    from docx.shared import Inches, Pt

    page = min(PAGE_WIDTHS, key=lambda page: len(list(grid.panels(page))))
    points = min(_POINTS, int(_TEXT_POINTS / (1.12 * page)))
    document = docx.Document()
    section, normal = document.sections[0], document.styles["Normal"]
    section.left_margin = section.right_margin = Inches(1)
    normal.font.name, normal.font.size = _TYPEFACE, Pt(points)
    normal.paragraph_format.space_before = normal.paragraph_format.space_after = Pt(1)
    normal.paragraph_format.line_spacing = 1
    document.core_properties.author = document.core_properties.comments = ""
    if grid.title:
        title = document.add_paragraph()
        title.add_run(grid.title).bold = title.paragraph_format.keep_with_next = True
    panels = [(panel, [width + GAP for width in widths]) for panel, widths in grid.panels(page)]
    # Room to spare, for a reader whose type is wider.
    total = 1.3 * points * max(sum(widths) for _, widths in panels)
    total = min(max(total, NARROWEST * _TEXT_POINTS), _TEXT_POINTS)
    for number, (panel, widths) in enumerate(panels):
        if number:
            document.add_paragraph()
        table = document.add_table(0, 0)
        table.autofit = False
        margins = _element("tblCellMar")  # Word's own are too wide for a small type
        margins.extend(_element(side, w="15", type="dxa") for side in ("left", "right"))
        table._tbl.tblPr.insert_element_before(margins, "w:tblLook")
        for width in widths:
            table.add_column(Pt(total * width / sum(widths)))
        _fill_word_table(table, panel)
    notes = document.add_paragraph()
    notes.add_run(grid.tied_notes()).font.size = Pt(points - 1)
    notes.paragraph_format.right_indent = Pt(_TEXT_POINTS - total)
    return _saved(document)


def _fill_word_table(table: Any, grid: Grid) -> None:
    from docx.enum.table import WD_CELL_VERTICAL_ALIGNMENT
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Pt

    rows, n_headings = _rows(grid), len(grid.header())
    for number, row in enumerate(rows):
        # No page starts inside an entry, or holds only the first row, the last, or the notes.
        is_at_end = number <= n_headings or number >= len(rows) - 3
        is_continued = is_at_end or not rows[number + 1][0].text
        added = table.add_row()
        added._tr.get_or_add_trPr().append(_element("cantSplit"))
        cells = added.cells
        if number < n_headings:  # repeated on each page
            added._tr.get_or_add_trPr().append(_element("tblHeader"))
        for entry in row:
            cell = cells[entry.column]
            if entry.span > 1:
                cell = cell.merge(cells[entry.column + entry.span - 1])
            elif not entry.column and number >= n_headings:
                # A label that wraps runs on beside the figures beneath its own.
                goes_on = not entry.text and rows[number - 1][0].span == 1
                cell._tc.vMerge = "continue" if goes_on and number > n_headings else "restart"
            borders = _element("tcBorders")
            borders.extend(_element(side, val="single", sz="6") for side in entry.rules)
            cell._tc.get_or_add_tcPr().append(borders)
            if number < n_headings:
                cell.vertical_alignment = WD_CELL_VERTICAL_ALIGNMENT.BOTTOM
            paragraph = cell.paragraphs[0]
            paragraph.add_run(entry.text).italic = entry.is_italic
            paragraph.paragraph_format.left_indent = Pt(_POINTS * entry.is_indented)
            paragraph.paragraph_format.keep_with_next = entry.is_italic or is_continued
            paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER if entry.column else None


def _element(name: str, **attributes: str) -> Any:
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    return OxmlElement(f"w:{name}", {qn(f"w:{key}"): value for key, value in attributes.items()})


def to_workbook(grid: Grid, figures: pd.DataFrame) -> bytes:
    """Return a workbook with the table on one sheet, and its unrounded figures on another."""
    from openpyxl import Workbook

    book = Workbook()
    book.active.title = "Table"
    _fill_sheet(book.active, grid)
    sheet = book.create_sheet("Figures")
    for number, values in enumerate([figures.columns, *figures.itertuples(index=False)], 1):
        for column, value in enumerate(values, 1):
            write_cell(sheet.cell(number, column), value)
    for heading in sheet[1]:
        sheet.column_dimensions[heading.column_letter].width = max(len(str(heading.value)) + 2, 14)
    sheet.freeze_panes = "A2"
    return _saved(book)


def _fill_sheet(sheet: Any, grid: Grid) -> None:
    from openpyxl.styles import Alignment, Border, Font, Side
    from openpyxl.utils import get_column_letter

    rows, n_headings, top = _rows(grid), len(grid.header()), 2 if grid.title else 1
    if grid.title:
        write_cell(sheet.cell(1, 1), grid.title).font = Font(_TYPEFACE, 11, bold=True)
    for number, row in enumerate(rows, top):
        for entry in row:
            cell = write_cell(sheet.cell(number, entry.column + 1), entry.text)
            if entry.column and number >= top + n_headings:
                _make_number(cell)
            cell.font = Font(_TYPEFACE, 11, italic=entry.is_italic)
            cell.border = Border(**dict.fromkeys(entry.rules, Side("thin")))
            side = "center" if entry.column else "left"
            cell.alignment = Alignment(side, wrap_text=True, indent=int(entry.is_indented))
            if entry.span > 1:
                sheet.merge_cells(None, number, cell.column, number, entry.column + entry.span)
    n_columns, total = len(grid.columns) + 1, 0
    for k in range(n_columns):
        lengths = (len(e.text) for row in rows for e in row if (e.column, e.span) == (k, 1))
        width = min(max(max(lengths) + 3, 48 // n_columns), 40)  # in characters
        sheet.column_dimensions[get_column_letter(k + 1)].width = width
        total += width
    notes, last = " ".join(grid.notes), top + len(rows)
    cell = write_cell(sheet.cell(last, 1), notes)
    cell.font, cell.alignment = Font(_TYPEFACE, 9), Alignment("left", "top", wrap_text=True)
    sheet.merge_cells(None, last, 1, last, n_columns)
    # A merged row does not grow to hold its text.
    sheet.row_dimensions[last].height = 12 * (1 + len(textwrap.wrap(notes, total)))
    sheet.sheet_view.showGridLines = False
    sheet.sheet_properties.pageSetUpPr.fitToPage, sheet.page_setup.fitToHeight = True, 0


def write_cell(cell: Any, value: Any) -> Any:
    """Put a value in openpyxl's cell. Text stays text, and is neither a formula nor an error."""
    if isinstance(value, Real) and math.isfinite(value):
        cell.value = value
    elif value is not None and value is not pd.NA and value == value and value != "":
        cell.value = one_line(str(value))
        # The type stops a formula now, and the text format stops it once the cell is edited.
        cell.data_type, cell.number_format = "s", "@"
    return cell


def _make_number(cell: Any) -> None:
    """Store a figure as a number that shows as it did. Excel reads the text (0.37) as -0.37."""
    if found := _NUMBER.fullmatch(cell.value or ""):
        opening, number, decimals, closing = found.groups()
        digits = "#,##0" + (f".{'0' * len(decimals)}" if decimals else "")
        cell.value, cell.number_format = float(number.replace(",", "")), opening + digits + closing


class _Entry(NamedTuple):
    text: str
    column: int
    span: int
    rules: list[str]
    is_indented: bool = False
    is_italic: bool = False


def _rows(grid: Grid) -> list[list[_Entry]]:
    """List the cells, row by row, with the sides on which they are ruled."""
    header = grid.header()
    rows: list[list[_Entry]] = [[] for _ in header]
    for k, headings in enumerate(header):
        for text, start, span, is_ruled in headings:
            rules = _sides(k == 0, is_ruled or headings is header[-1])
            rows[k].append(_Entry(text, start, span, rules))
    for number, line in enumerate(grid.lines, 1):
        rules = _sides(line.has_rule_above, number == len(grid.lines))
        span = 1 if line.cells else 1 + len(grid.columns)
        label = _Entry(line.label, 0, span, rules, line.is_indented, is_italic=not line.cells)
        rows.append([label, *(_Entry(text, k, 1, rules) for k, text in enumerate(line.cells, 1))])
    return rows


def _sides(top: bool, bottom: bool) -> list[str]:
    return [side for side, is_ruled in (("top", top), ("bottom", bottom)) if is_ruled]


def _saved(document: Any) -> bytes:
    buffer = io.BytesIO()
    document.save(buffer)
    return buffer.getvalue()
