"""Turning bytes into text, where a file may not say what its encoding is."""

import codecs
import re
from contextlib import suppress

from .._utils._messages import Message, notify
from ._contents import ReadError

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
}
# Western European text has its accents among plain letters. Whole words of high bytes mean
# another script, a UTF-8 sequence means a mixture, and five bytes are not in the code page.
_NOT_WESTERN = re.compile(
    rb"[\x80-\xff]{4}|(?<![A-Za-z\x80-\xff])[\xa1-\xff]{2,3}(?![A-Za-z\x80-\xff])"
    rb"|[\xc2\xc3][\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]"
)


def marked_encoding(start: bytes) -> str | None:
    """Return the encoding that a file's first bytes give away, if they do."""
    for encoding, marks in _MARKS.items():
        if start.startswith(marks):
            return encoding
    # Without a mark, UTF-16 shows as a NUL beside each plain character.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) <= len(start) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def to_utf8(data: bytes, encoding: str | None) -> bytes:
    """Recode a file, trusting its own mark first and the user's word second."""
    encoding = marked_encoding(data[:400]) or encoding
    if encoding is None and data.isascii():
        return data
    try:
        return data.decode(encoding or "utf-8").encode()
    except UnicodeDecodeError as error:
        at = error.start
    line = data.count(b"\n", 0, at) + 1
    if encoding:
        remedy = "The file needs another {encoding}, or was cut short."
        raise ReadError(f"Line {line} is not valid {encoding} text.", remedy, kind="encoding")
    if _NOT_WESTERN.search(data):
        raise ReadError(
            f"Line {line} is not UTF-8, and the file does not say what its encoding is.",
            "Save it as 'CSV UTF-8', or name its code page, such as {encoding:cp1251} (Cyrillic), "
            "cp1250 (Central European), cp1252 (Western European) or gbk (Chinese).",
            kind="encoding",
        )
    sample = " ".join(data[max(at - 10, 0) : at + 10].decode("cp1252").split())
    _notify_western(f"line {line} has {sample!r}")
    return data.decode("cp1252").encode()


def decode(value: bytes, encoding: str | None) -> str:
    """Decode one value of a file that may mix UTF-8 with Western European text, as Stata's do."""
    if encoding:
        return value.decode(encoding)
    with suppress(UnicodeDecodeError):
        # A field of fixed width can end inside a character.
        text, used = codecs.utf_8_decode(value, "strict", False)
        if used == len(value) or not text.isascii():
            return text
    return value.decode("cp1252", "replace")


def decode_all(values: list[bytes], encoding: str | None, name: str) -> list[str]:
    """Decode the values of a column, with a notice if they seem to need another code page."""
    texts = [decode(value, encoding) for value in values]
    for value, text in zip(values, texts, strict=True):
        if not encoding and not value.startswith(text.encode()) and _NOT_WESTERN.search(value):
            _notify_western(f"column {name!r} has {text[:60]!r}")
            break
    return texts


def _notify_western(sample: str) -> None:
    cause = f"The file is not UTF-8 and was read as Western European Windows text: {sample}. "
    remedy = "If that looks wrong, name the code page, such as {encoding:cp1250}."
    notify(cause, Message.fill(remedy), kind="assumed_encoding")
