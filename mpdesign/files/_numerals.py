"""Numbers as people write them: either decimal mark, thousands, signs, currency, per cent."""

from collections import Counter
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ._codes import looks_like_code
from ._contents import Column, Contents, ReadRequest
from ._dates import looks_like_date
from ._text import all_match, blank, matches, normalize, present, replace, to_floats, to_mask

PLAIN = r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?"
_CURRENCY = "$€£¥₹₦₱₩₪₺₽"
_DECORATIONS = {
    rf"\s*[{_CURRENCY}%]\s*": "",
    "[\u2212\u2013]": "-",
    r"^\((.+)\)$": r"-\1",
    r"^([^-]+)-$": r"-\1",
}
_HAS_FIGURES = r"[^\pL]*\p{Nd}[^\pL]*(e[+-]?\d+)?"
_EVIDENCE_CELLS = 200_000


class Readings:
    """Each cell's value under a decimal point and under a decimal comma; NaN where it has none."""

    def __init__(self, column: Column) -> None:
        cells = column.cells
        plain = matches(cells, PLAIN + "|[+-]?inf(inity)?")
        point = to_floats(blank(cells, ~plain))
        comma = np.where(to_mask(pc.match_substring(cells, ".")), np.nan, point)
        # Only 1.234 is plain and yet has a second reading, so most files end here.
        styled = matches(cells, r"[+-]?[1-9]\d{0,2}\.\d{3}") | (present(cells) & ~plain)
        # Words and dates are spared the slow reading of decorated numbers.
        others = cells.filter(styled)
        styled[styled] = matches(others, _HAS_FIGURES) & ~looks_like_date(others)
        if styled.any():
            point[styled], comma[styled] = _read_styled(cells.filter(styled))
        if column.stored_as_number is not None:
            comma = np.where(column.stored_as_number, point, comma)
        is_number = ~(np.isnan(point) & np.isnan(comma))
        self.point, self.comma, self.is_number = point, comma, is_number
        # For each mark, the cells that are numbers under it alone, and so prove it.
        self.needing = {".": is_number & np.isnan(comma), ",": is_number & np.isnan(point)}
        self.marks = {mark for mark, proof in self.needing.items() if proof.any()}


def _read_styled(cells: pa.Array) -> list[np.ndarray]:
    per_cent = np.zeros(len(cells), bool)
    if not matches(cells, r"-?[\d.,]+").all():
        cells = normalize(cells, "NFKC")
        per_cent = matches(cells, ".*%.*")
        # Amounts in different currencies are not on one scale.
        priced = [matches(cells, f".*[{symbol}].*") for symbol in _CURRENCY]
        cells = blank(cells, np.any(priced, axis=0) & ~max(priced, key=np.sum))
        for pattern, replacement in _DECORATIONS.items():
            cells = replace(cells, pattern, replacement)
    readings = []
    for mark, other in (".", ","), (",", "."):
        # India groups by twos.
        group = f"[{other} '\u2019]"
        whole = rf"(\d+|[1-9]\d{{0,2}}({group}\d{{3}})+|[1-9]\d?({group}\d\d)+{group}\d{{3}})"
        valid = matches(cells, rf"[+-]?({whole}([{mark}]\d*)?|[{mark}]\d+)(e[+-]?\d+)?")
        digits = replace(blank(cells, ~valid), rf"[^\d{mark}eE+-]")
        values = to_floats(pc.replace_substring(digits, ",", "."))
        readings.append(np.where(per_cent, values / 100, values))
    return readings


class DecimalMarks:
    """What the user and the rest of a file say of its decimal mark."""

    def __init__(self, table: Contents, request: ReadRequest) -> None:
        self.table, self.request, self.decimal = table, request, request.decimal

    @cached_property
    def _proofs(self) -> Counter[str]:
        """Count, for each mark, the columns of numbers whose first rows prove it."""
        depth = max(_EVIDENCE_CELLS // len(self.table.columns), 1)
        is_top = np.arange(len(self.table.columns[0].rows)) < depth
        proofs: Counter[str] = Counter()
        for column in self.table.columns:
            if pa.types.is_string(column.cells.type):
                readings = Readings(top := column.take(is_top))
                if readings.is_number.sum() > 0.9 * present(top.cells).sum():
                    proofs.update(readings.marks)
        return proofs

    @property
    def is_comma(self) -> bool:
        """Whether the file is known to have decimal commas."""
        return self.decimal == "," if self.decimal else set(self._proofs) == {","}

    def read(self, column: Column, readings: Readings) -> np.ndarray:
        """Settle cells such as 1,234 by the user's word, else by their column, else by the file."""
        point, comma = readings.point, readings.comma
        open_cells = ~np.isnan(point) & ~np.isnan(comma) & (point != comma)
        marks = {self.decimal} if self.decimal else readings.marks
        if marks == {","} and not self.decimal:
            self._notify_if_lists(column, readings.needing[","])
        if open_cells.any() and not marks:
            marks = self._marks_for(column, open_cells)
        if open_cells.any() and len(marks) != 1:
            one, another = point[open_cells][0], comma[open_cells][0]
            why = f"which is {one:g} with a decimal point and {another:g} with a decimal comma."
            column.refuse(open_cells, why, "Pass {decimal:.} or {decimal:,}.", kind="decimal")
        if len(marks | readings.marks) > 1:
            others = sorted(readings.marks - {self.decimal})
            rarer = min(others, key=lambda mark: readings.needing[mark].sum())
            why = f"which was read with {rarer!r} as its decimal mark, unlike the rest."
            remedy = "Check that it is one number."
            column.notify(readings.needing[rarer], why, remedy, kind="mixed_decimal_marks")
        preferred, other = (comma, point) if marks == {","} else (point, comma)
        values = np.where(np.isnan(preferred), other, preferred)
        if self.request.is_current and not self.decimal:
            _doubt_thousands(column, values, is_amount=column.name in self.request.numeric)
        _notify_mixed_per_cent(column, values)
        return values

    def _marks_for(self, column: Column, open_cells: np.ndarray) -> set[str]:
        if self.table.delimiter != ",":
            return set(self._proofs)
        if not self._proofs:
            with_comma = open_cells & to_mask(pc.match_substring(column.cells, ","))
            why = ". Commas separate this file's fields, so this one was taken to mark thousands."
            remedy = "If it is a decimal comma, pass {decimal:,}."
            column.notify(with_comma, why, remedy, kind="comma_as_thousands")
        return {*self._proofs, "."}

    def _notify_if_lists(self, column: Column, commas: np.ndarray) -> None:
        """Point out decimal commas that may rather separate the answers to a multiple choice."""
        if not all_match(column.cells, r"\d\d?(,[1-9]\d?)?"):
            return
        pairs = [cell.split(",") for cell in column.cells.filter(commas).unique().to_pylist()]
        ascend = all(0 < int(first) < int(second) for first, second in pairs)
        # Semicolons go with decimal commas, and commas between fields with decimal points.
        delimiter = self.table.delimiter
        signs = [ascend, delimiter != ";", self._proofs["."] > 0]
        if delimiter == "," or sum(signs) > 1:
            why = "which was read with a decimal comma."
            remedy = "Pass {text} if these are lists of answers, or {decimal:,} to confirm."
            column.notify(commas, why, remedy, kind="doubtful_decimal_comma")


def _doubt_thousands(column: Column, values: np.ndarray, is_amount: bool) -> None:
    """Stop at ``1 999`` or ``101,102`` where it lists ticked choices, or say that it may."""
    if not (large := values >= 1000).any() or not all_match(column.cells, r"\d+([ ,][1-9]\d+)*"):
        return
    if not (grouped := large & matches(column.cells, r".*[ ,].*")).any():
        return
    cells = column.cells.filter(grouped).unique()
    parts = to_floats(pc.split_pattern_regex(cells, "[ ,]").flatten())
    # A choice is also ticked alone, or is a code such as 999. Amounts are often round.
    known = np.isin(parts, values) | (looks_like_code(parts) & (parts > 100))
    is_round = all_match(cells, r"\d+([ ,]\d+0)+")
    why = "which may list several answers"
    remedy = "Pass {text} if it does, or {decimal:.} if it is a number in thousands."
    if known.all() and not (is_round or is_amount):
        column.refuse(grouped, f"{why}.", remedy, kind="decimal")
    if known.all() or (not is_round and (matches(cells, ".* .*").any() or known.mean() > 0.5)):
        why += " but was read as one number."
        column.notify(grouped, why, remedy, kind="doubtful_thousands")


def _notify_mixed_per_cent(column: Column, values: np.ndarray) -> None:
    """Point out bare numbers among percentages: 90 beside 85% is on another scale."""
    has_sign = to_mask(pc.match_substring_regex(column.cells, "[%\uff05]"))
    marked = (has_sign | column.shown_in_per_cent) & present(column.cells)
    if marked.any() and (bare := ~marked & (np.abs(values) > 0)).any():
        share, row, other = values[marked][0], column.rows[marked][0], values[bare][0]
        why = f"beside {share * 100:g}% in row {row}. They were read as {other:g} and {share:g}."
        remedy = "If all are percentages, give every cell the sign, or none."
        column.notify(bare, why, remedy, kind="mixed_per_cent")
