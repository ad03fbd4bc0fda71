"""A table in LaTeX that needs only booktabs, and stays inside the margins."""

import math
import re
from collections.abc import Iterator
from itertools import accumulate, pairwise, takewhile

from ._grid import GAP, INDENT, NARROWEST, PAGE_WIDTHS, Grid, Line, text_width
from ._latex_text import LETTER, escape_latex, needs

# A page holds this many lines for each em of its width.
_LINES_PER_EM = 1.1


def to_latex(grid: Grid, label: str | None = None) -> str:
    """Return the table and its notes, in a float if there is a title."""
    layouts = [_Typesetter(grid, page) for page in PAGE_WIDTHS]
    best = min(layouts, key=lambda each: (len(each.panels), not each.fits_one_page))
    style = "\\centering\\linespread{1}\\small"
    if best.page > PAGE_WIDTHS[0]:
        # TeX knows the document's margins and type, so it takes the largest size that fits.
        sizes = ("footnotesize", "scriptsize")
        style += "".join(f"\\ifdim\\linewidth<{best.page:g}em\\{size}\\fi" for size in sizes)
    style += "\\setlength{\\tabcolsep}{0.4em}\n"
    opening, closing = "\\begingroup", "\\endgroup"
    if grid.title:
        style += f"\\caption{{{escape_latex(grid.title)}}}"
        style += (f"\\label{{{label}}}" if label else "") + "\\nopagebreak\\smallskip\n"
        # A float cannot break, so a long table is set in the text, under a caption of its kind.
        opening += "\\expandafter\\def\\csname @captype\\endcsname{table}"
        if best.fits_one_page:
            opening, closing = "\\begin{table}[htbp]", "\\end{table}"
    text = f"{opening}{style}{best.body()}{closing}\n"
    return needs(text) + text


class _Typesetter:
    """A table on a page that is `page` ems wide."""

    def __init__(self, grid: Grid, page: float) -> None:
        self.grid, self.page, self.panels = grid, page, list(grid.panels(page))
        total = max(sum(widths) + GAP * (len(widths) - 1) for _, widths in self.panels)
        self.width = min(max(1.1 * total, NARROWEST * page), page)
        # The lines that the caption and the notes leave.
        words = text_width(grid.title + grid.tied_notes())
        self.room = max(_LINES_PER_EM * page - 2 - words / self.width, 20)
        heights = (sum(_heights(panel, widths)) for panel, widths in self.panels)
        self.fits_one_page = sum(heights) <= self.room

    def body(self) -> str:
        """Return the tabulars, and one note for them all."""
        blocks = [
            self._tabular(panel, lines, widths)
            for panel, widths in self.panels
            for lines in self._pages(panel, widths)
        ]
        size = "\\footnotesize" if self.page == PAGE_WIDTHS[0] else ""
        notes = f"{size}\\raggedright {escape_latex(self.grid.tied_notes())}"
        notes = f"\\parbox{{{self._length(self.width)}}}{{{notes}}}\\par\n"
        return "\\par\\medskip\n".join(blocks) + "\\par\\nopagebreak\\smallskip\n" + notes

    def _pages(self, grid: Grid, widths: list[float]) -> list[list[Line]]:
        """Cut the lines into even parts, since a tabular cannot break. Rows stay whole."""
        lines, (head, *heights) = grid.lines, _heights(grid, widths)
        tops, total = [0, *accumulate(heights)], sum(heights)
        starts = [k for k in range(1, len(lines)) if lines[k].label and lines[k - 1].cells]
        n_pages = math.ceil(total / max(self.room - head, 10)) if starts else 1
        shares = (total * part / n_pages for part in range(1, n_pages))
        cuts = {min((abs(tops[k] - share), k) for k in starts)[1] for share in shares}
        return [lines[start:end] for start, end in pairwise([0, *sorted(cuts), len(lines)])]

    def _tabular(self, grid: Grid, lines: list[Line], widths: list[float]) -> str:
        spec = "@{\\extracolsep{\\fill}}l" + "c" * len(grid.columns)
        rows = [f"\\begin{{tabular*}}{{{self._length(self.width)}}}{{{spec}}}", "\\toprule"]
        rows += self._header(grid, widths)
        for k, line in enumerate(lines):
            if k == 0 or line.has_rule_above:
                rows.append("\\midrule")
            elif not line.cells:
                rows.append("\\addlinespace")
            if line.cells:
                label = self._wrapped(line.label, widths[0] - INDENT * line.is_indented)
                if label.startswith("\\parbox"):
                    # It runs on beside the figures beneath its own.
                    below = sum(1 for _ in takewhile(lambda row: not row.label, lines[k + 1 :]))
                    depth = f"\\dimexpr\\depth-{below}\\normalbaselineskip\\relax"
                    label = f"\\raisebox{{0pt}}[\\height][{depth}]{{{label}}}" if below else label
                cells = [
                    self._wrapped(text, width, "t", "centering") if line.is_text else _figure(text)
                    for text, width in zip(line.cells, widths[1:], strict=True)
                ]
                indent = "\\quad " if line.is_indented else ""
                rows.append(" & ".join([indent + label, *cells]) + " \\\\")
            else:
                text = self._wrapped(line.label, sum(widths))
                rows.append(f"\\multicolumn{{{len(widths)}}}{{@{{}}l}}{{\\itshape {text}}} \\\\")
        return "\n".join([*rows, "\\bottomrule", "\\end{tabular*}"])

    def _header(self, grid: Grid, widths: list[float]) -> Iterator[str]:
        for headings in grid.header():
            cells, rules = [], ""
            for text, start, span, is_ruled in headings:
                room = sum(widths[start : start + span]) + 0.8 * (span - 1)
                cell = self._wrapped(text, room, "b", "centering" if start else "raggedright")
                cells.append(f"\\multicolumn{{{span}}}{{c}}{{{cell}}}" if span > 1 else cell)
                rules += f"\\cmidrule{{{start + 1}-{start + span}}}" if is_ruled else ""
            yield " & ".join(cells) + " \\\\" + rules

    def _wrapped(self, text: str, width: float, base: str = "t", align: str = "raggedright") -> str:
        """Return text as it is if it fits, and otherwise in a box in which it can break."""
        if text_width(text) <= width + 1e-9:
            return escape_latex(text)
        words = " ".join(_breakable(word, width) for word in text.split())
        return f"\\parbox[{base}]{{{self._length(width)}}}{{\\{align}\\strut {words}\\strut}}"

    def _length(self, ems: float) -> str:
        return f"{ems / self.page:.3f}\\linewidth"


def _heights(grid: Grid, widths: list[float]) -> list[float]:
    """Return the height in lines of the header with the rules, and then that of each row."""

    def height(texts: list[str]) -> int:
        return 1 + max(int(text_width(t) / (w + 0.01)) for t, w in zip(texts, widths, strict=True))

    head = len(grid.header()) + height([grid.stub, *(each[-1] for each in grid.columns)]) + 1
    return [head, *(height([row.label, *row.cells]) if row.cells else 1.4 for row in grid.lines)]


def _breakable(word: str, width: float) -> str:
    """Let a word that is too long break after its underscores or, failing that, anywhere."""
    if text_width(word) <= width + 1e-9:
        return escape_latex(word)
    pieces = re.findall(r"[^_]+_?|_", word)
    cut = ([each] if text_width(each) <= width + 1e-9 else LETTER.findall(each) for each in pieces)
    return "\\allowbreak{}".join(escape_latex(bit) for bits in cut for bit in bits)


def _figure(text: str) -> str:
    signed = re.sub(r"(?<!\w)-(?=\d|inf)", "$-$", escape_latex(text).replace("{[}", "["))
    # Stars hang to the right, so that an estimate stays centred above its error.
    starred = re.sub(r"(\{\*\})+$", lambda found: f"\\rlap{{$^{{{found[0]}}}$}}", signed)
    return re.sub(r"\binf\b", r"$\\infty$", starred)
