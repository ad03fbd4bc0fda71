"""A table as cells of text: what every format writes, and how it fits on a page."""

import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from html import escape
from itertools import chain, groupby
from typing import Literal, NamedTuple, TypeAlias

# Lengths are in ems of a table's type. This many fit between one-inch margins on A4 in a document
# of 12 points, in three sizes of type. A smaller one is used only if it saves a cut.
PAGE_WIDTHS = (40.0, 45.0, 52.0)
GAP, INDENT = 0.9, 1.0
NARROWEST = 0.6  # as a share of the page, so that the notes beneath have room
# Text wraps at these widths, or sooner where the page is full.
_WIDEST_LABEL, _WIDEST_HEADING, _WIDEST_WORD = 18.0, 9.0, 7.0
TIE = "\N{NO-BREAK SPACE}"
_PVALUE = re.compile(r"(\* )?\bp [<=] 0")
_RULE = "1px solid currentColor"


class Line(NamedTuple):
    """A row. Without cells it heads the rows below, and without a label it goes on from above.

    Cells of text may wrap, and figures never do.
    """

    label: str
    cells: tuple[str, ...] = ()
    is_indented: bool = False
    has_rule_above: bool = False
    is_text: bool = False


@dataclass(frozen=True)
class Grid:
    """Rows of figures under headings, with notes."""

    # Each column's headings, from the top down. Neighbours share the upper ones that they repeat.
    columns: Sequence[tuple[str, ...]]
    lines: list[Line]
    notes: list[str]
    stub: str = ""  # the heading of the rows' labels
    title: str = ""
    # A paper centres its figures, and runs its notes together. A listing for the screen sets
    # figures to the right, and facts to the left, and gives each note a line.
    align: Literal["center", "right", "left"] = "center"
    numbers: tuple[str, ...] = ()  # of the columns, beneath their headings

    @classmethod
    def of_facts(cls, facts: Mapping[str, str], title: str = "") -> "Grid":
        """List names, each with its value in words, under no headings."""
        lines = [Line(name, (value,), bool(title)) for name, value in facts.items()]
        return cls([("",)], lines, [], title=title, align="left")

    def __post_init__(self) -> None:
        lines = [
            line._replace(label=one_line(line.label), cells=tuple(map(one_line, line.cells)))
            for line in self.lines
        ]
        columns = [tuple(map(one_line, headings)) for headings in self.columns]
        notes, title = list(map(one_line, self.notes)), one_line(self.title)
        vars(self).update(lines=lines, columns=columns, notes=notes, title=title)

    def header(self) -> list[list[tuple[str, int, int, bool]]]:
        """Return each row's headings: the text, first column, span, and if it is ruled beneath."""
        rows = []
        for level in range(1, len(self.columns[0])):
            row = [("", 0, 1, False)]
            for (*_, text), run in groupby(column[:level] for column in self.columns):
                row.append((text, sum(span for _, _, span, _ in row), len(list(run)), bool(text)))
            rows.append(row)
        for texts in filter(None, [[column[-1] for column in self.columns], self.numbers]):
            rows.append([(text, k, 1, False) for k, text in enumerate(["", *texts])])
        rows[-1][0] = self.stub, 0, 1, False
        return rows

    def panels(self, page: float) -> Iterator[tuple["Grid", list[float]]]:
        """Cut the table into parts that fit the page, each with the widths of all its columns."""
        rows = [line for line in self.lines if line.cells]
        labels = [(self.stub, 0.0), *((row.label, INDENT * row.is_indented) for row in rows)]
        wanted = [max(min(text_width(text) + indent, _WIDEST_LABEL) for text, indent in labels)]
        needed = [max(_word_width(text) + indent for text, indent in labels)]
        for k, headings in enumerate(self.columns):
            figures = max((text_width(row.cells[k]) for row in rows if not row.is_text), default=0)
            texts = [headings[-1], *(row.cells[k] for row in rows if row.is_text)]
            span = sum(other[:-1] == headings[:-1] for other in self.columns)
            above = max(map(_word_width, headings[:-1]), default=0) / span
            needed.append(max(figures, above, *map(_word_width, texts)))
            wanted.append(max(needed[-1], *map(_heading_width, texts)))
        # Labels that wrap at every word are harder to read than a second panel.
        needed[0] = max(needed[0], min(wanted[0], _WIDEST_LABEL / 2))
        for kept in self._cut(needed[1:], page - needed[0]):
            least, most = ([each[0], *(each[k + 1] for k in kept)] for each in (needed, wanted))
            spare = max(page - sum(least) - GAP * len(kept), 0)
            share = min(spare / (sum(most) - sum(least) or 1), 1)
            yield self._take(kept), [a + share * (b - a) for a, b in zip(least, most, strict=True)]

    def _cut(self, widths: list[float], room: float) -> list[list[int]]:
        """Deal the columns into the fewest runs that fit: even ones of whole groups, if it can."""

        def fits(run: list[int]) -> bool:
            return sum(widths[k] + GAP for k in run) <= room

        groups = groupby(range(len(widths)), lambda k: self.columns[k][0])
        blocks = [list(group) for _, group in groups]
        if not all(map(fits, blocks)):
            blocks = [[k] for k in range(len(widths))]
        runs = blocks[:1]
        for block in blocks[1:]:
            runs[-1:] = [runs[-1] + block] if fits(runs[-1] + block) else [runs[-1], block]
        size = -(-len(blocks) // len(runs))
        even = [list(chain(*blocks[k : k + size])) for k in range(0, len(blocks), size)]
        return even if all(map(fits, even)) else runs

    def _take(self, kept: list[int]) -> "Grid":
        """Keep these columns, without the rows in which only the others have figures."""
        lines: list[Line] = []
        has_rule = False
        for line in self.lines:
            cells = tuple(line.cells[k] for k in kept if line.cells)
            has_rule |= line.has_rule_above
            if any(cells) or not any(line.cells):
                lines.append(line._replace(cells=cells, has_rule_above=has_rule))
                has_rule = False
        numbers = tuple(self.numbers[k] for k in kept if self.numbers)
        return replace(self, columns=[self.columns[k] for k in kept], lines=lines, numbers=numbers)

    def as_text(self) -> str:
        """Lay the table out for a console."""
        body = [["  " * line.is_indented + line.label, *line.cells] for line in self.lines]
        header, n_upper = self.header(), len(self.columns[0]) - 1
        rows = [[text for text, *_ in row] for row in header[n_upper:]] + body
        widths = [max(map(len, column)) for column in zip(*(r for r in rows if r[1:]), strict=True)]
        tops = [""] * n_upper
        for level, headings in enumerate(header[:n_upper]):
            for text, start, span, _ in headings:
                room = sum(widths[start : start + span]) + 2 * (span - 1)
                widths[start] += max(len(text) - room, 0)
                tops[level] += f"{text.center(room)}  "
        justify = {"center": str.center, "right": str.rjust, "left": str.ljust}[self.align]
        texts = [
            "  ".join([label.ljust(widths[0]), *map(justify, cells, widths[1:])])
            for label, *cells in rows
        ]
        heads, texts = texts[: len(header) - n_upper], texts[len(header) - n_upper :]
        out = [self.title] if self.title else []
        if self.align == "left":
            return "\n".join(text.rstrip() for text in out + texts)
        rule = "-" * (sum(widths) + 2 * len(self.columns))
        out += [*tops, *heads, rule]
        for line, text in zip(self.lines, texts, strict=True):
            out += [rule, text] if line.has_rule_above else [text]
        notes = self.notes
        if self.align == "center":
            notes = textwrap.wrap(self.tied_notes(), max(len(rule), 80), break_on_hyphens=False)
        return "\n".join(text.rstrip().replace(TIE, " ") for text in [*out, rule, *notes])

    def tied_notes(self) -> str:
        """Return the notes as a paragraph, in which no line can break inside a p-value."""
        return _PVALUE.sub(lambda found: found[0].replace(" ", TIE), " ".join(self.notes))

    def as_html(self, page: float | None = None) -> str:
        """Return a table that carries its own style, in panels if it must fit a page's width."""
        panels = [self] if page is None else [panel for panel, _ in self.panels(page)]
        title = f"<p><strong>{escape(self.title)}</strong></p>" if self.title else ""
        parts = [title, "<br>".join(panel._html_table() for panel in panels)]
        if notes := (" " if self.align == "center" else "<br>").join(map(escape, self.notes)):
            parts.append(f'<p style="font-size:0.85em;max-width:48em;margin-top:0.5em">{notes}</p>')
        return without_mathematics("\n".join(parts))

    def _html_table(self) -> str:
        if self.align == "left":
            fact = '<tr><td style="text-align:left">{}</td><td style="text-align:left">{}</td></tr>'
            facts = (fact.format(escape(line.label), escape(line.cells[0])) for line in self.lines)
            return f'<table class="facts">{"".join(facts)}</table>'
        rows = [
            '<table style="border-collapse:collapse;font-variant-numeric:tabular-nums;'
            'border-top:2px solid;border-bottom:2px solid">',
            f'<thead style="border-bottom:{_RULE}">',
        ]
        for headings in self.header():
            cells = ""
            for text, start, span, is_ruled in headings:
                rule = f";border-bottom:{_RULE}" if is_ruled else ""
                cells += _cell("th", text, self.align if start else "left", rule, span)
            rows.append(f'<tr style="vertical-align:bottom">{cells}</tr>')
        rows.append("</thead><tbody>")
        for line in self.lines:
            style = ";padding-left:1.6em" if line.is_indented else ""
            if not line.cells:
                style += ";font-style:italic"
            elif text_width(line.label) <= _WIDEST_LABEL:
                style += ";white-space:nowrap"
            else:
                style += f";min-width:{_WIDEST_LABEL / 1.5:g}em"
            span = 1 if line.cells else 1 + len(self.columns)
            cells = _cell("td", line.label, "left", style, span)
            style = "" if line.is_text else ";white-space:nowrap"
            cells += "".join(_cell("td", text, self.align, style) for text in line.cells)
            rule = f";border-top:{_RULE}" if line.has_rule_above else ""
            rows.append(f'<tr style="background:none;vertical-align:top{rule}">{cells}</tr>')
        return "\n".join([*rows, "</tbody></table>"])


class Place(NamedTuple):
    """Where a figure stands. Columns that have figures for the same place share a line."""

    section: str
    label: str
    part: str = ""


Figures: TypeAlias = Iterator[tuple[Place, str]]


def join_columns(columns: list[dict[Place, str]]) -> Iterator[Line]:
    """Join the columns' figures into lines, in the order in which their places first come."""
    tree: dict[str, dict[str, dict[str, None]]] = {}
    for place in chain(*columns):
        tree.setdefault(place.section, {}).setdefault(place.label, {})[place.part] = None
    for section, labelled in tree.items():
        if section:
            yield Line(section)
        for label, parts in labelled.items():
            for part in parts:
                cells = tuple(column.get(Place(section, label, part), "") for column in columns)
                yield Line("" if part else label, cells, is_indented=bool(section and not part))


def without_mathematics(html: str) -> str:
    """Keep a notebook from reading dollar signs in names as mathematics."""
    return f'<div class="tex2jax_ignore mathjax_ignore" style="overflow-x:auto">{html}</div>'


def _cell(tag: str, text: str, align: str, style: str, span: int = 1) -> str:
    opening = f'{tag} colspan="{span}"' if span > 1 else tag
    style = f"padding:0.12em 0.6em;text-align:{align}{style}"
    return f'<{opening} style="{style}">{escape(text)}</{tag}>'


def text_width(text: str) -> float:
    """Return a width in ems that text in an ordinary roman type does not exceed."""
    return sum(map(_char_width, text))


def _char_width(char: str) -> float:
    if char in "ijlft.,:;'![]":
        return 0.34
    if char in " -()rs":
        return 0.4
    if char in "0123456789aceogz*$_/":
        return 0.52
    if char in "mw%&+<=>#@" or char.isupper():
        return 1.05 if char in "MW" else 0.85
    return 0.58 if char < "\u0370" and char != "±" else 1.0


def _word_width(text: str) -> float:
    """Return the width of the longest word, beyond which words are broken."""
    return min(max(map(text_width, text.replace("_", "_ ").split()), default=0), _WIDEST_WORD)


def _heading_width(text: str) -> float:
    """Return the width that a heading would like. Word breaks a long name at any letter."""
    longest = max(map(text_width, text.split()), default=0)
    return min(text_width(text), max(_WIDEST_HEADING, min(longest, _WIDEST_LABEL)))


def one_line(text: str) -> str:
    """Put spaces for line ends and control characters, which no format holds alike."""
    return re.sub("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]", " ", text)
