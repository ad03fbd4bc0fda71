"""Users' text, spelt so that pdflatex prints it without any package."""

import re
import unicodedata
from typing import Any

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
LETTER = re.compile(".[\u0300-\u036f]*", re.DOTALL)  # with its accents


def escape_latex(value: Any) -> Any:
    """Spell text so that LaTeX prints it as it stands. Other values pass."""
    if not isinstance(value, str):
        return value
    letters = LETTER.findall(unicodedata.normalize("NFC", value))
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
