"""A table in LaTeX that stays inside the margins, with text that pdflatex prints as it stands."""

import math
import re
import unicodedata
from collections.abc import Iterator
from itertools import accumulate, pairwise, takewhile
from typing import Any

from ._grid import GAP, INDENT, NARROWEST, PAGE_WIDTHS, Grid, Line, text_width

# A page holds this many lines for each em of its width.
_LINES_PER_EM = 1.1
# What pdflatex sets as it stands. A test compiles every one of these.
_KNOWN = re.compile(
    "[\x00-\x7f\xa1-\u0125\u0128-\u0137\u0139-\u013e\u0141-\u0148\u014a-\u0165\u0168-\u017e"
    "\u0218-\u021b\u2013\u2014\u2018\u2019\u201c\u201d†‡•…‰€₡₤₦₩₫₱฿№™←↑→↓]"
)
_SPELLINGS = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # At the start of a row, these two would be arguments of the line break before it.
    "[": "{[}",
    "*": "{*}",
    "\N{NO-BREAK SPACE}": "~",
    "\N{NARROW NO-BREAK SPACE}": r"\,",
    "\N{MINUS SIGN}": "$-$",
    "\N{FRACTION SLASH}": "/",
    "\N{PRIME}": "$'$",
}
_SPELLINGS |= dict.fromkeys("\u2010\u2011\u2012", "-") | {"\u02bb": "`", "\u02bc": "'"}
_SIGNS = {"±": "pm", "≤": "leq", "≥": "geq", "≠": "neq", "≈": "approx", "∞": "infty"}
for _letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ":
    _name = unicodedata.name(_letter).split()[-1].replace("LAMDA", "LAMBDA")
    _SIGNS[_letter] = _name.lower() if _letter.islower() else _name.capitalize()
_SIGNS |= {"ɛ": "varepsilon", "Ɛ": "mathcal{E}", "\u0263": "gamma", "ħ": "hbar"}
_SPELLINGS |= {sign: f"$\\{name}$" for sign, name in _SIGNS.items()}
# LaTeX always loads the encoding T1, though it does not use it unless it is asked.
_IN_T1 = {"«": "guillemotleft", "»": "guillemotright", "„": "quotedblbase", "ð": "dh", "Ð": "DH"}
_IN_T1 |= {"þ": "th", "Þ": "TH", "đ": "dj", "Đ": "DJ", "ŋ": "ng", "Ŋ": "NG"}
_IN_T1 |= {"\u2039": "guilsinglleft", "\u203a": "guilsinglright", "\u201a": "quotesinglbase"}
_T1 = "{{\\fontencoding{{T1}}\\selectfont\\{}}}"
_SPELLINGS |= {letter: _T1.format(name) for letter, name in _IN_T1.items()}
# No standard font has these. A hook is drawn as an apostrophe, and a currency gets its code.
_HOOK = r"\kern-.1em{'}\kern-.05em{}"
_SPELLINGS |= {new: old + _HOOK for new, old in zip("ɗƙƘƴƳ", "dkKyY", strict=True)}
_SPELLINGS |= {new: _HOOK + old for new, old in zip("ɓƁƊ", "bBD", strict=True)}
_SPELLINGS |= {"Ħ": r"\makebox[0pt][l]{\raisebox{.55ex}{\kern.1em--}}H", "₵": r"\textcent{}"}
_CODES = "INR RUB TRY UAH ILS KZT BDT PYG LAK MNT GEL AZN KHR AFN BTC"
_SPELLINGS |= dict(zip("₹₽₺₴₪₸৳₲₭₮₾₼៛؋₿", _CODES.split(), strict=True))
_TURNED = dict(zip("əǝƎɔƆ", "eeEcC", strict=True))
_SPELLINGS |= {new: f"\\rotatebox[origin=c]{{180}}{{{old}}}" for new, old in _TURNED.items()}
_ACCENTS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c"
_ABOVE = dict(zip(_ACCENTS, "`'^~=u.\"rHv", strict=True))
_BELOW = {"\u0323": "d", "\u0326": "c", "\u0327": "c", "\u0331": "b"}
_HOOK_ABOVE, _HORN, _OGONEK = "\u0309", "\u031b", "\u0328"
_LETTER = re.compile(".[\u0300-\u036f]*", re.DOTALL)  # with its accents


def to_latex(grid: Grid, label: str | None = None) -> str:
    """Return the table and its notes, in a float if there is a title. It needs only booktabs."""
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
        blocks: list[str] = []
        for panel, widths in self.panels:
            blocks += (self._tabular(panel, lines, widths) for lines in self._pages(panel, widths))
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
                below = len(list(takewhile(lambda row: not row.label, lines[k + 1 :])))
                if below and label.startswith("\\parbox"):
                    # It runs on beside the figures beneath its own.
                    depth = f"\\dimexpr\\depth-{below}\\normalbaselineskip\\relax"
                    label = f"\\raisebox{{0pt}}[\\height][{depth}]{{{label}}}"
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
    cut = ([each] if text_width(each) <= width + 1e-9 else _LETTER.findall(each) for each in pieces)
    return "\\allowbreak{}".join(escape_latex(bit) for bits in cut for bit in bits)


def _figure(text: str) -> str:
    signed = re.sub(r"(?<!\w)-(?=\d|inf)", "$-$", escape_latex(text).replace("{[}", "["))
    # Stars hang to the right, so that an estimate stays centred above its error.
    starred = re.sub(r"(\{\*\})+$", lambda found: f"\\rlap{{$^{{{found[0]}}}$}}", signed)
    return re.sub(r"\binf\b", r"$\\infty$", starred)


def escape_latex(value: Any) -> Any:
    """Spell text so that LaTeX prints it as it stands. Other values pass."""
    if not isinstance(value, str):
        return value
    letters = _LETTER.findall(unicodedata.normalize("NFC", value))
    # Two hyphens would become a dash.
    return re.sub("-(?=-)", "-{}", "".join(map(_spell, letters)))


def _spell(letter: str) -> str:
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if letter in _SPELLINGS or (_KNOWN.fullmatch(letter) and _OGONEK not in marks):
        return _SPELLINGS.get(letter, letter)
    if marks:
        is_drawn = set(marks) <= {*_ABOVE, *_BELOW, _HOOK_ABOVE, _HORN, _OGONEK}
        is_latin = unicodedata.name(base, "").startswith("LATIN")
        return _accented(_spell(base), marks) if is_drawn and is_latin else letter
    if unicodedata.category(letter) == "Cf" and letter not in "\u200c\u200d":  # Persian needs those
        return ""
    if (plain := unicodedata.normalize("NFKC", letter)) == letter:
        return letter
    kind = re.match("<(sub|super)>", unicodedata.decomposition(letter))
    return f"\\text{kind[1]}script{{{escape_latex(plain)}}}" if kind else escape_latex(plain)


def _accented(text: str, marks: list[str]) -> str:
    """Put marks on a letter. TeX sets one accent above a plain letter, and the rest are laid on."""
    above = [mark for mark in marks if mark in _ABOVE or mark == _HOOK_ABOVE]
    height, laid_on = 0.6 * text.isupper(), ""
    if above and text == "i":
        text = r"\i{}"
    for mark in above:
        if mark in _ABOVE and len(text) == 1 and not laid_on:
            text = f"\\{_ABOVE[mark]}{{{text}}}"
        else:
            accent = f"\\{_ABOVE[mark]}{{}}" if mark in _ABOVE else r"\kern.1em{'}"
            laid_on += f"\\makebox[0pt][l]{{\\raisebox{{{height:g}ex}}{{{accent}}}}}"
        height += 0.5
    for mark in marks:
        if mark in _BELOW:
            text = f"\\{_BELOW[mark]}{{{text}}}"
        elif mark == _OGONEK:
            text = _T1.format(f"k{{{text}}}")
    return laid_on + text + (r"\kern-.15em\raisebox{-.3ex}{'}" if _HORN in marks else "")


def needs(latex: str) -> str:
    """Return a file's first line, which says what it needs."""
    packages = "booktabs,graphicx" if "\\rotatebox" in latex else "booktabs"
    line = f"% Needs \\usepackage{{{packages}}}"
    if lacking := "".join(dict.fromkeys(_KNOWN.sub("", latex))):
        line += f", and xelatex or lualatex with a font that has {' '.join(lacking[:10])}"
    return f"{line}\n"
