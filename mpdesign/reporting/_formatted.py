"""Tables for a paper, in LaTeX, HTML, Word and Excel."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from html import escape
from pathlib import Path
from typing import Any, Literal, get_args

import pandas as pd

from .._tables._grid import Grid, Line
from .._tables._latex import to_latex
from .._tables._names import Words
from .._tables._numbers import figure
from .._tables._office import to_word, to_workbook
from .._tables._result_table import GridTable, ResultTable
from .._utils._atomic import build_workbook, write_together
from .._utils._messages import count
from .._validation._parameters import FilePath, Label, check_choice, check_count
from ..inference._bounds import Bounds
from ._balance import BalanceTable
from ._results_grid import Beneath, Results
from ._subjects import Fits, Tests, in_panels, match_tests


class FormattedTable:
    """What :func:`format_table` returns. It prints as text, and a notebook shows it as a table.

    Each writer replaces a file of the same name, as pandas does, whole or not at all.

    Examples
    --------
    >>> import mpdesign as mp
    >>> fit = mp.ATEEstimator().fit([5, 2, 6, 5, 8, 3], [1, 0, 1, 0, 1, 0])
    >>> "<td" in mp.format_table(fit).to_html()
    True
    """

    def __init__(self, grid: Grid, figures: pd.DataFrame) -> None:
        self._grid, self._figures = grid, figures

    def to_latex(self, path: FilePath | None = None, *, label: str | None = None) -> str | None:
        """Write LaTeX for a document to input. Its first line says what it needs.

        Parameters
        ----------
        path : str or path-like, default=None
            The file. By default the text is returned.
        label : str, default=None
            The key by which the document refers to a table that has a title.

        Returns
        -------
        str or None
        """
        if label is not None and not self._grid.title:
            raise ValueError("A label refers to a caption. Give format_table a title too.")
        text = to_latex(self._grid, label)
        if path is None:
            return text
        _write(path, text.encode())
        return None

    def to_html(self, path: FilePath | None = None) -> str | None:
        """Write HTML that holds its own style.

        Parameters
        ----------
        path : str or path-like, default=None
            The file, which gets a whole page. By default the table alone is returned.

        Returns
        -------
        str or None
        """
        if path is None:
            return self._grid.as_html()
        _write(path, self.to_bytes("table.html"))
        return None

    def to_docx(self, path: FilePath) -> None:
        """Write a Word document. This needs the extra ``mpdesign[word]``.

        Parameters
        ----------
        path : str or path-like
            The file.
        """
        _write(path, self.to_bytes("table.docx"))

    def to_excel(self, path: FilePath) -> None:
        """Write a workbook, with the table on one sheet and its unrounded figures on another.

        Parameters
        ----------
        path : str or path-like
            The file.
        """
        _write(path, self.to_bytes("table.xlsx"))

    def to_bytes(self, name: FilePath) -> bytes:
        """Return what a file of this name would hold, and write nothing.

        Parameters
        ----------
        name : str or path-like
            It ends in .tex, .html, .docx, .xlsx or .csv. CSV holds the unrounded figures.

        Returns
        -------
        bytes
        """
        grid, figures = self._grid, self._figures
        match check_format(name):
            case ".tex":
                return to_latex(grid).encode()
            case ".html":
                head = f'<meta charset="utf-8"><title>{escape(grid.title or "Table")}</title>'
                head += "<style>body { font: 14px 'Times New Roman', Times, serif }</style>"
                page = f'<!DOCTYPE html>\n<html lang="en">{head}\n{grid.as_html()}\n</html>\n'
                return page.encode()
            case ".docx":
                return to_word(grid)
            case ".xlsx":
                return build_workbook(to_workbook, grid, figures)
        text = ResultTable(figures).to_csv(index=False, lineterminator="\r\n")
        # Without the mark, Excel reads accents in the local code page.
        return text.encode("ascii" if text.isascii() else "utf-8-sig")

    def __repr__(self) -> str:
        return self._grid.as_text()

    def _repr_html_(self) -> str:
        return self._grid.as_html()


def format_table(
    results: Fits | pd.DataFrame | None = None,
    *,
    layout: Literal["columns", "rows"] = "columns",
    digits: int | None = None,
    rows: Mapping[str, object] | None = None,
    panels: Mapping[Any, Fits | Sequence[Label]] | None = None,
    tests: Tests | None = None,
    beneath: Beneath | Sequence[Beneath] | None = None,
    stars: bool = False,
    labels: Mapping[Label, str] | None = None,
    title: str | None = None,
    notes: str | Sequence[str] = (),
) -> FormattedTable:
    """Lay results out as a table for a paper, in LaTeX, HTML, Word or Excel.

    Parameters
    ----------
    results : fitted ATEEstimator, result of pool, mapping of them by name, or DataFrame
        A DataFrame is what :func:`balance_table`, :func:`attrition_bounds` or
        :func:`compare_designs` returned, or some of its rows.
    layout : {"columns", "rows"}, default="columns"
        "columns" gives each outcome and analysis a numbered column, with the control mean and N.
        "rows" is the medical journals': a row for each outcome and subgroup, with each arm's mean
        (SD) or events/N (%), the effect with its interval, and p. A baseline table then has the
        arms alone, without differences and p-values.
    digits : int, default=None
        Decimal places. By default, those of the third digit of an outcome's smallest standard
        error. P-values always have three, and percentages one.
    rows : mapping, default=None
        Your own lines at the foot, as in ``{"Strata effects": "Yes", "Controls": ["No", "Yes"]}``.
    panels : mapping, default=None
        Fits to stand above one another, by name, in place of `results`. Beside `results`, the
        outcomes of each panel. Outcomes with the same words in `labels` share a column.
    tests : result of randomization_test, or a list or mapping of them, default=None
        Their p-values join the estimates that they test. A mapping names the analysis or panel.
    beneath : str or list of str, default=None
        What stands under each estimate: "se", "interval", "pvalue", "pvalue_holm",
        "pvalue_stepdown" or "qvalue". By default the standard error of a difference, and the
        interval on any other scale. With ``layout="rows"`` they are further columns.
    stars : bool, default=False
        Whether to mark estimates whose p-value is under 0.1, 0.05 and 0.01.
    labels : mapping, default=None
        Words for the names of outcomes, covariates, arms, contrasts or subgroups. They add to the
        variable labels of a Stata or SPSS file that :func:`read_table` read. Words for an arm's
        label name only the arm. Name a level with its column, as in ``{"male: 1": "Boys"}``, and
        a column that has an arm's label as in ``{"column: 1": "Income"}``.
    title : str, default=None
        The caption. In LaTeX it makes the table a numbered float.
    notes : str or list of str, default=()
        Your own sentences, to follow the note on the method.

    Returns
    -------
    FormattedTable
        With `to_latex`, `to_html`, `to_docx` and `to_excel`.

    Examples
    --------
    >>> import mpdesign as mp
    >>> maize = mp.datasets.load_darwin_maize()
    >>> fit = mp.ATEEstimator("paired").fit(maize.height, maize.crossed, maize.pair)
    >>> mp.format_table(fit, labels={"height": "Height (inches)"})
                       Height (inches)
    ----------------------------------
    treated - control       20.93
                            (9.75)
    ...
    """
    if labels is not None and not isinstance(labels, Mapping):
        raise TypeError(f"labels must map names to their words; got {type(labels).__name__}.")
    check_choice("layout", layout, ("columns", "rows"))
    digits = digits if digits is None else check_count(digits, "digits", 0)
    if isinstance(results, pd.DataFrame):
        if stars or any(each is not None for each in (beneath, panels, tests)):
            raise ValueError(
                "beneath, stars, panels and tests apply to the estimates of a fit. Leave them out."
            )
        grid = _frame_grid(results, labels, digits, layout)
        figures = results if results.index.name is None else results.reset_index()
    else:
        parts: Any = beneath if isinstance(beneath, list | tuple | None) else [beneath]
        for part in parts or ():
            check_choice("beneath", part, get_args(Beneath))
        named, fits = in_panels(results, panels, labels)
        named = [row._replace(digits=digits) for row in named]
        found = Results(named, fits, labels, parts, stars, *match_tests(named, tests))
        grid, figures = found.in_rows() if layout == "rows" else found.in_columns(), _figures(found)
    if rows is not None:
        is_one_model = layout == "rows" or isinstance(results, BalanceTable)
        grid = replace(grid, lines=[*grid.lines, *_own_lines(rows, grid, is_one_model)])
    own = [notes] if isinstance(notes, str) else map(str, notes)
    grid = replace(grid, notes=[*grid.notes, *own], title="" if title is None else str(title))
    return FormattedTable(grid, pd.DataFrame(figures))


def _figures(results: Results) -> pd.DataFrame:
    """Return the fits' summaries, with the p-values of any randomization tests."""
    tested = {(id(row.fit), row.position): row.identity for row in results.rows}
    summaries = {name: fit.summary() for name, fit in results.fits.items()}
    for name, summary in summaries.items() if results.tested else ():
        rows = (tested[id(results.fits[name]), k] for k in range(len(summary)))
        summary["pvalue_randomization"] = [results.tested.get(row, math.nan) for row in rows]
    return pd.concat(summaries, names=["analysis"]).reset_index(0, drop=list(summaries) == [""])


def _own_lines(rows: Any, grid: Grid, is_one_model: bool) -> Iterator[Line]:
    """Yield the user's lines. One value serves every column, or stands once if they are parts."""
    if not isinstance(rows, Mapping):
        raise TypeError("rows must map labels to values, as in {'Strata effects': 'Yes'}.")
    width = len(grid.columns)
    # They are set off from panels, and from a table that has no foot.
    is_ruled = not any(line.has_rule_above and line.cells for line in grid.lines)
    for number, (label, given) in enumerate(rows.items()):
        repeated = [given] + [None if is_one_model else given] * (width - 1)
        values = list(given) if pd.api.types.is_list_like(given) else repeated
        if len(values) != width or isinstance(given, Mapping | set):
            raise ValueError(
                f"The row {label!r} needs one value, or a list with one for each of the table's "
                f"{count(width, 'column')}; got {given!r}."
            )
        cells = tuple(map(_own_cell, values))
        yield Line(str(label), cells, has_rule_above=is_ruled and not number, is_text=True)


def _own_cell(value: Any) -> str:
    if pd.api.types.is_bool(value):
        return "Yes" if value else "No"
    if pd.api.types.is_float(value):
        return figure(value) if value != round(value, 4) else f"{value:.12g}"
    return "" if value is None else str(value)


def _frame_grid(table: pd.DataFrame, labels: Words, digits: int | None, layout: str) -> Grid:
    if len(table) == 0:
        raise ValueError("The table has no rows to format.")
    # Bounds need nothing but their columns, so those read back from a file serve too.
    typed = table if isinstance(table, GridTable) else Bounds(table).__finalize__(table)
    if not typed._is_whole():
        raise TypeError(
            "format_table takes a fit (not its summary), a mapping of fits, or the table that "
            "balance_table, attrition_bounds or compare_designs returned, with all its columns. "
            "If it was stored or joined to another table, make it again."
        )
    if isinstance(typed, BalanceTable):
        return typed._grid(labels, digits, has_differences=layout == "columns")
    if layout == "rows":
        raise ValueError("Only estimates and a baseline table have a second layout. Leave it out.")
    if isinstance(typed, Bounds):
        return typed._grid(labels, digits)
    if digits is not None:
        raise ValueError("A comparison is rounded by its simulation's error. Leave digits out.")
    return typed._grid(labels)


def check_format(path: FilePath) -> str:
    """Return a name's ending, or refuse one that is no format in which a table can be written."""
    if (ending := Path(path).suffix.lower()) in (".tex", ".html", ".docx", ".xlsx", ".csv"):
        return ending
    endings = ".tex, .html, .docx, .xlsx or .csv"
    raise ValueError(f"'{path}' must end in {endings}, which sets its format.")


def _write(path: FilePath, content: bytes) -> None:
    write_together({Path(path).expanduser(): content}, overwrite=True)
