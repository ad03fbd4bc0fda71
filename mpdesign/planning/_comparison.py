"""The table that compares designs: a DataFrame that can also speak in a researcher's words."""

import re
from html import escape
from typing import Any

import pandas as pd

from .._messages import count, first_few

_FIGURES = {
    "mse_ratio": ("Squared error", "{:.2f} ± {:.2f}"),
    "se_ratio": ("Standard error", "{:.2f} ± {:.2f}"),
    "size": ("False positives", "{:.1%} ± {:.1%}"),
    "units_saved": ("{Unit}s saved", "{:,.0f} ± {:,.0f}"),
}
_COLUMNS = {*_FIGURES, "mse", *(f"{name}_error" for name in [*_FIGURES, "mse"]), "n_failed"}
# A spreadsheet runs such text unless an apostrophe comes first.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # at the start of a row it would be an argument of the line break before it
    "±": r"$\pm$",
}


class Comparison(pd.DataFrame):
    """A DataFrame of figures by design, whose names stay text in a page, CSV or LaTeX."""

    @property
    def _constructor(self) -> type:
        return Comparison

    def summary(self) -> "Comparison":
        """Return the main figures as text, each with its Monte Carlo error, under plain headings.

        Returns
        -------
        DataFrame
            One row for each design.
        """
        unit = self.attrs.get("unit", "unit").capitalize()
        cells = {
            heading.format(Unit=unit): list(map(form.format, self[name], self[f"{name}_error"]))
            for name, (heading, form) in _FIGURES.items()
        }
        if self["n_failed"].any():
            cells["Failed repeats"] = [f"{number:,}" for number in self["n_failed"]]
        return Comparison(cells, index=self.index)

    def to_csv(self, *args: Any, **kwargs: Any) -> Any:
        """Write CSV as pandas does, with an apostrophe before a name that looks like a formula."""
        return _respelt(self, _guard).to_csv(*args, **kwargs)

    def to_latex(self, *args: Any, **kwargs: Any) -> Any:
        """Write LaTeX as pandas does, but to three digits, and escaped unless `escape` is given."""
        kwargs.setdefault("float_format", _three_digits)
        if "escape" in kwargs:
            return pd.DataFrame(self).to_latex(*args, **kwargs)
        for key in ("columns", "formatters"):  # these name columns, which are about to be escaped
            if isinstance(given := kwargs.get(key), dict):
                kwargs[key] = {_escape(name): value for name, value in given.items()}
            elif given is not None:
                kwargs[key] = list(map(_escape, given))
        return _respelt(self, _escape).to_latex(*args, **kwargs, escape=False)

    def _notes(self) -> list[str]:
        unit, shares = self.attrs["unit"], self.attrs["shares"]
        split = "" if shares == ["1/2", "1/2"] else f" in shares of {first_few(shares)}"
        levels = " or ".join(f"{100 * alpha:g}%" for alpha in self.attrs["alpha"])
        notes = [
            f"Errors are relative to complete randomization{split}: below 1 is better.",
            f"False positives: how often the test rejects the true effect; it aims at {levels}.",
            f"{unit.capitalize()}s saved: how many more complete randomization would need to be "
            "as precise.",
            "± is one Monte Carlo standard error, which more repeats reduce.",
        ]
        copies = "Units were drawn with replacement, which overstates the gain from pairing."
        return notes + [copies] * self.attrs["replace"]

    def _repr_html_(self) -> str | None:
        # A table cut down or added to by its user is shown as it is.
        if set(self.columns) != _COLUMNS or "n_repeats" not in self.attrs:
            return super()._repr_html_()
        studies = count(self.attrs["n_repeats"], "simulated study", "simulated studies")
        title = f"{studies} of {count(self.attrs['n_units'], self.attrs['unit'])}"
        if self.attrs["pilot_size"]:
            title += f", with a pilot of {self.attrs['pilot_size']:,}"
        body = self.summary().to_html(border=0, escape=True, index_names=False)
        # The classes keep a notebook from reading dollar signs in names as mathematics.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><strong>{escape(title)}</strong></p>'
            f"{body}<p><small>{'<br>'.join(map(escape, self._notes()))}</small></p></div>"
        )


def _respelt(table: pd.DataFrame, spell: Any) -> pd.DataFrame:
    """Return a plain DataFrame with all its text, in cells and labels, passed through `spell`."""
    plain = pd.DataFrame(table).apply(
        lambda column: column if pd.api.types.is_numeric_dtype(column) else column.map(spell)
    )
    plain = plain.rename(index=spell, columns=spell)
    return plain.rename_axis(index=spell, columns=spell)


def _guard(value: Any) -> Any:
    # A figure with its error, such as "-3 ± 9", is ours and is no formula.
    is_formula = isinstance(value, str) and _FORMULA.match(value)
    return f"'{value}" if is_formula and not re.fullmatch(r"-[\d,]+ ± [\d,]+", value) else value


def _escape(value: Any) -> Any:
    return value.translate(str.maketrans(_LATEX)) if isinstance(value, str) else value


def _three_digits(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
