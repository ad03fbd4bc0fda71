"""Tables of results, in which users' names stay text in a notebook, a spreadsheet and LaTeX."""

import re
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import pandas as pd

from .._pickles import table_class
from ._grid import Grid, one_line, without_mathematics
from ._latex import escape_latex
from ._names import Words
from ._numbers import figure
from ._office import write_cell

# A spreadsheet runs such text unless an apostrophe comes first.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


class ResultTable(pd.DataFrame):
    """A DataFrame whose exports escape its text."""

    @property
    def _constructor(self) -> type:
        return type(self)

    def to_csv(self, *args: Any, **kwargs: Any) -> Any:
        """Write CSV as pandas does, with an apostrophe before a name that looks like a formula."""
        table, options = _respelt(self, kwargs, _guard)
        return table.to_csv(*args, **options)

    def to_excel(
        self, excel_writer: Any, sheet_name: str = "Sheet1", *args: Any, **kwargs: Any
    ) -> None:
        """Write a sheet as pandas does, with names as text and the same apostrophes as in CSV."""
        texts = set()

        def spell(value: Any) -> Any:
            if isinstance(value, str):
                texts.add(value := _guard(one_line(value)))
            return value

        table, options = _respelt(self, kwargs, spell)
        with ExitStack() as stack:
            if not isinstance(excel_writer, pd.ExcelWriter):
                keys = {"engine", "storage_options", "engine_kwargs"} & set(options)
                opened = pd.ExcelWriter(excel_writer, **{key: options.pop(key) for key in keys})
                excel_writer = stack.enter_context(opened)
            if args:  # as pandas 2 allows
                table.to_excel(excel_writer, sheet_name, *args, **options)
            else:
                table.to_excel(excel_writer, sheet_name=sheet_name, **options)
            if excel_writer.engine == "openpyxl":  # which takes the text #N/A for an error
                for row in excel_writer.sheets[sheet_name]:
                    for cell in row:
                        if cell.data_type == "e" and cell.value in texts:
                            write_cell(cell, cell.value)

    def to_latex(self, *args: Any, **kwargs: Any) -> Any:
        """Write LaTeX as pandas does, but rounded, and escaped unless `escape` is given."""
        kwargs.setdefault("float_format", figure)
        if "escape" in kwargs:
            return pd.DataFrame(self).to_latex(*args, **kwargs)
        table, options = _respelt(self, kwargs, escape_latex)
        return table.to_latex(*args, **options, escape=False)

    def _repr_html_(self) -> str | None:
        table = super()._repr_html_()
        return table and without_mathematics(table)

    def __setstate__(self, state: Any) -> None:
        super().__setstate__(state)
        if type(self) is ResultTable:
            self.__class__ = table_class(self)


class GridTable(ResultTable):
    """A result that is a DataFrame, and lays itself out. So does any choice of its rows.

    What the layout needs beside the figures is in `attrs`, which pandas hands on to such a choice.
    """

    def _is_whole(self) -> bool:
        """Tell whether the table still has all that `_grid` reads."""
        raise NotImplementedError

    def _grid(self, labels: Words = None) -> Grid:
        raise NotImplementedError


def _respelt(table: pd.DataFrame, options: dict, spell: Callable) -> tuple[pd.DataFrame, dict]:
    """Pass a table's cells and labels, and the columns that a writer's options name, to `spell`."""
    plain = pd.DataFrame(table).apply(
        lambda column: column if pd.api.types.is_numeric_dtype(column) else column.map(spell)
    )
    plain = plain.rename(index=spell, columns=spell).rename_axis(index=spell, columns=spell)
    options = dict(options)
    for key in ("columns", "formatters"):
        if isinstance(given := options.get(key), dict):
            options[key] = {spell(name): value for name, value in given.items()}
        elif given is not None:
            options[key] = list(map(spell, given))
    return plain, options


def _guard(value: Any) -> Any:
    # A figure with its error, such as "-3 ± 9", is ours and is no formula.
    is_formula = isinstance(value, str) and _FORMULA.match(value)
    return f"'{value}" if is_formula and not re.fullmatch(r"-[\d,]+ ± [\d,]+", value) else value
