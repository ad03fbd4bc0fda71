"""A table in LaTeX that needs only booktabs, and stays inside the margins."""

import re
from collections.abc import Iterator

from ._grid import GAP, INDENT, NARROWEST, PAGE_WIDTH, TIE, Grid, Line, text_width
from ._result_table import escape_latex

# A tabular cannot break across pages, so a longer table becomes several.
_MOST_LINES = 36
# Greek, Cyrillic and the scripts after them in Unicode, without accented Latin and punctuation.
_OTHER_SCRIPT = re.compile("[\u0370-\u1dff\u1f00-\u1fff\u2200-\U0010ffff]")


def to_latex(grid: Grid, label: str | None = None) -> str:
    """Return the table and its notes, in a float if there is a title."""
    panels = list(grid.panels())
    total = max(sum(widths) + GAP * (len(widths) - 1) for _, widths in panels)
    width = _length(min(max(1.1 * total, NARROWEST * PAGE_WIDTH), PAGE_WIDTH))
    blocks = [
        _tabular(panel, lines, widths, width)
        for panel, widths in panels
        for lines in _pages(panel.lines, widths[0])
    ]
    notes = escape_latex(grid.tied_notes()).replace(TIE, "~")
    body = "\\par\\medskip\n".join(blocks) + (
        "\\par\\nopagebreak\\smallskip\n"
        f"\\parbox{{{width}}}{{\\footnotesize\\raggedright {notes}}}\\par\n"
    )
    style = "\\centering\\small\\setlength{\\tabcolsep}{0.4em}\n"
    needs = "% Needs \\usepackage{booktabs}\n"
    if _OTHER_SCRIPT.search(body + escape_latex(grid.title)):
        needs += (
            "% pdflatex lacks some of these characters: use xelatex, and a font that has them\n"
        )
    if not grid.title:
        return f"{needs}\\begingroup{style}{body}\\endgroup\n"
    caption = f"\\caption{{{escape_latex(grid.title)}}}" + (f"\\label{{{label}}}" if label else "")
    if (
        sum(_height(line, widths[0]) for panel, widths in panels for line in panel.lines)
        > _MOST_LINES
    ):
        # A float cannot break either, so it is set in the text, under a caption of its kind.
        opening = "\\begingroup\\expandafter\\def\\csname @captype\\endcsname{table}"
        return f"{needs}{opening}{style}{caption}\\nopagebreak\\smallskip\n{body}\\endgroup\n"
    return f"{needs}\\begin{{table}}[htbp]{style}{caption}\\smallskip\n{body}\\end{{table}}\n"


def _pages(lines: list[Line], width: float) -> list[list[Line]]:
    pages: list[list[Line]] = [[]]
    height = 0
    for line in lines:
        if height >= _MOST_LINES and line.label and pages[-1][-1].cells:
            pages.append([])
            height = 0
        pages[-1].append(line)
        height += _height(line, width)
    return pages


def _height(line: Line, width: float) -> int:
    return 1 + int(text_width(line.label) / (width + 0.01)) if line.cells else 1


def _tabular(grid: Grid, lines: list[Line], widths: list[float], width: str) -> str:
    spec = "@{\\extracolsep{\\fill}}l" + "c" * len(grid.columns)
    rows = [f"\\begin{{tabular*}}{{{width}}}{{{spec}}}", "\\toprule", *_header(grid, widths)]
    for k, line in enumerate(lines):
        if k == 0 or line.has_rule_above:
            rows.append("\\midrule")
        elif not line.cells:
            rows.append("\\addlinespace")
        if line.cells:
            indent = "\\quad " if line.is_indented else ""
            text = _wrapped(line.label, widths[0] - INDENT * line.is_indented, "t", "raggedright")
            rows.append(" & ".join([indent + text, *map(_figure, line.cells)]) + " \\\\")
        else:
            text = _wrapped(line.label, sum(widths), "t", "raggedright")
            rows.append(f"\\multicolumn{{{len(widths)}}}{{@{{}}l}}{{\\itshape {text}}} \\\\")
    return "\n".join([*rows, "\\bottomrule", "\\end{tabular*}"])


def _header(grid: Grid, widths: list[float]) -> Iterator[str]:
    header = grid.header()
    for row in header:
        stub = grid.stub if row is header[-1] else ""
        cells, rules, start = [_wrapped(stub, widths[0], "b", "raggedright")], "", 1
        for text, span in row:
            room = sum(widths[start : start + span]) + 0.8 * (span - 1)
            cell = _wrapped(text, room, "b", "centering")
            cells.append(f"\\multicolumn{{{span}}}{{c}}{{{cell}}}" if span > 1 else cell)
            if text and row is not header[-1]:
                rules += f"\\cmidrule{{{start + 1}-{start + span}}}"
            start += span
        yield " & ".join(cells) + " \\\\" + rules


def _wrapped(text: str, width: float, baseline: str, alignment: str) -> str:
    """Return text as it is if it fits, and otherwise in a box in which it can break."""
    if text_width(text) <= width + 1e-9:
        return escape_latex(text)
    words = " ".join(_breakable(word, width) for word in text.split())
    return f"\\parbox[{baseline}]{{{_length(width)}}}{{\\{alignment}\\strut {words}\\strut}}"


def _breakable(word: str, width: float) -> str:
    """Let a word that is too long break after its underscores or, failing that, anywhere."""
    if text_width(word) <= width + 1e-9:
        return escape_latex(word)
    pieces = re.findall(r"[^_]+_?|_", word)
    pieces = [
        bit for each in pieces for bit in ([each] if text_width(each) <= width + 1e-9 else each)
    ]
    return "\\allowbreak{}".join(map(escape_latex, pieces))


def _figure(text: str) -> str:
    signed = re.sub(r"(?<!\w)-(?=\d|inf)", "$-$", escape_latex(text).replace("{[}", "["))
    # Stars hang to the right, so that an estimate stays centred above its error.
    starred = re.sub(r"(\{\*\})+$", lambda found: f"\\rlap{{$^{{{found[0]}}}$}}", signed)
    return re.sub(r"\binf\b", r"$\\infty$", starred)


def _length(ems: float) -> str:
    return f"{ems / PAGE_WIDTH:.3f}\\linewidth"
