"""The formats that can be read: telling which of them a file is in, and unpacking it."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import IO, Any, NamedTuple

from .._utils._messages import Message, Option
from ._code_pages import marked_encoding
from ._contents import Contents, ReadError, ReadRequest, as_damage, check_limit, unreadable
from ._delimited import read_delimited
from ._typed import read_parquet, read_r, read_sas, read_spss, read_stata, read_transport
from ._workbook import ODS, XLS, XLSX, read_old_workbook, read_open_document, read_workbook


class _Format(NamedTuple):
    name: str
    suffixes: str
    signature: bytes
    read: Callable[[Path, ReadRequest], Contents]
    options: str = "encoding"


_ZIP, _OFFICE_97 = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_R = rb"RD[XAB][23]\r?\n|[XB]\n[\0\2\3]{4}|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n"
_EXCEL = _Format(XLSX, ".xlsx .xlsm", _ZIP, read_workbook, "sheet header_row")
_OPEN = _Format(ODS, ".ods", _ZIP, read_open_document, "sheet header_row")
_TEXT = _Format(
    "delimited text", ".csv .tsv .txt", b"", read_delimited, "encoding delimiter header_row"
)
_FORMATS = [
    _EXCEL,
    _OPEN,
    _Format(XLS, ".xls", _OFFICE_97, read_old_workbook, "sheet header_row encoding"),
    _Format("a Stata file", ".dta", rb"<stata_d|[\x68-\x73][\x01\x02]\x01", read_stata),
    _Format("an SPSS file", ".sav .zsav", rb"\$FL[23]", read_spss),
    _Format("a Parquet file", ".parquet .pq", b"PAR1\x15", read_parquet, ""),
    _Format("a SAS file", ".sas7bdat", rb"\0{12}\xc2\xea\x81\x60", read_sas),
    _Format("a SAS transport file", ".xpt", rb"HEADER RECORD\*{7}LIB", read_transport),
    _Format("an R file", ".rds .rdata .rda", _R, read_r, "sheet encoding"),
    _TEXT,
]
_BY_SUFFIX = {suffix: form for form in _FORMATS for suffix in form.suffixes.split()}
# A name of these formats is a promise. Many programs call text or a newer workbook .xls.
_HELD_TO_THEIR_NAMES = [_BY_SUFFIX[end] for end in (".csv", ".xlsx", ".dta", ".sav", ".parquet")]
_COMPRESSED: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh[1-9]1AY&SY": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_UNREAD = {
    b"%PDF": "a PDF",
    rb"(\xef\xbb\xbf)?\s*<(?i:!doctype|html|table|\?xml)": "a web page or XML",
    rb'\s*(\[\s*)?\{\s*"': "JSON",
    rb"ARROW1\0|FEA1": "an Arrow or Feather file",
    rb"SQLite format 3|\0\x01\0\0Standard (Jet|ACE) DB": "a database",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb".{40}ASCII SPSS PORT FILE": "an SPSS portable file",
    rb".{8}ENCRYPTEDSAV": "protected by a password",
    rb"\*\*COMPRESSED\*\*|\0{12}\xc2\xea\x81\x63": "a SAS catalog or CPORT file",
}
_OTHER_ARCHIVES = rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar[ \0]"
_NO_FILE = re.compile(r"/\Z|(^|/)(\.[^./]|__MACOSX)")
# Such as a compressed .rds file in a .zip.
_MOST_WRAPPINGS = 2
# From this many unpacked bytes on, the share of the archive that they took foretells the rest.
_FAIR_SAMPLE = 1 << 27


def read_cells(path: Path, request: ReadRequest, wrappings: int = 0) -> Contents:
    with path.open("rb") as file:
        start = file.read(400)
    form = _recognise(path, start)
    if form is None:
        if wrappings == _MOST_WRAPPINGS:
            raise unreadable("an archive of archives", "Unpack it first.")
        with TemporaryDirectory() as folder:
            inner, request = _unpack(path, start, Path(folder), request)
            return read_cells(inner, request, wrappings + 1)
    _check_name(path, form, was_packed=wrappings > 0)
    for option in ("sheet", "encoding", "delimiter", "header_row"):
        if getattr(request, option) is not None and option not in form.options.split():
            cause = Message(Option(option), f" does not apply to {form.name}.")
            raise ReadError(cause, "Leave it out.", kind="needless_option")
    table = form.read(path, request)
    if not table.columns or not len(table.columns[0].rows):
        raise ReadError("The table has column names but no rows.", "Export it again.", kind="empty")
    return table


def _recognise(path: Path, start: bytes) -> _Format | None:
    """Tell a file's format from its first bytes. An archive has none."""
    if not start:
        raise ReadError("The file is empty.", "Export or copy it again.", kind="empty")
    if any(re.match(signature, start) for signature in _COMPRESSED):
        return None
    for signature, name in _UNREAD.items():
        if re.match(signature, start, re.S):
            raise unreadable(name)
    if re.match(_OTHER_ARCHIVES, start, re.S):
        raise unreadable("a tar, 7z, rar or zstd archive", "Unpack it first.")
    if start.startswith((_ZIP, b"PK\x05\x06")):
        return _zipped_format(path)
    if start.startswith(_OFFICE_97):
        check_limit(path.stat().st_size, "bytes")
        if "EncryptedPackage".encode("utf-16-le") in path.read_bytes():
            raise unreadable("protected by a password", "Save a copy without one.")
        if path.suffix.lower() in (".doc", ".ppt", ".msg"):
            raise unreadable("a document and no workbook")
    found = next(form for form in _FORMATS if re.match(form.signature, start))
    is_binary = len(re.findall(rb"[\x01-\x08\x0e-\x19]", start)) > 2 or not start.strip(b"\0")
    if found is _TEXT and is_binary and not marked_encoding(start):
        raise unreadable("in an unknown format")
    return found


def _check_name(path: Path, found: _Format, was_packed: bool) -> None:
    named = _BY_SUFFIX.get(path.suffix.lower(), found)
    if named is not found and named in _HELD_TO_THEIR_NAMES:
        ending = found.suffixes.split()[0]
        rename = f"rename it to {path.stem + ending!r}"
        if was_packed:
            rename = f"unpack it and end its name in {ending}"
        cause = f"The file is named as {named.name} but looks like {found.name}."
        remedy = Message(f"If it is that, {rename}; otherwise export it again.")
        raise ReadError(cause, remedy, kind="misnamed")


def _zipped_format(path: Path) -> _Format | None:
    """Tell a workbook from an archive of tables: both are zip files."""
    with as_damage("a workbook or a zip file"), zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    if "xl/workbook.bin" in names:
        raise unreadable("a binary (.xlsb) Excel workbook")
    if any(name.startswith("xl/") for name in names):
        return _EXCEL
    if "META-INF/manifest.xml" in names:
        return _OPEN
    if any(name.startswith(("word/", "ppt/", "Index/")) for name in names):
        raise unreadable("a Word, PowerPoint or Numbers document")
    return _EXCEL if "[Content_Types].xml" in names else None


def _unpack(path: Path, start: bytes, into: Path, request: ReadRequest) -> tuple[Path, ReadRequest]:
    """Unpack an archive's table into a folder; return it, and what is left of the request."""
    for signature, opener in _COMPRESSED.items():
        if re.match(signature, start):
            target = into / re.sub(r"(?i)(?<=.)\.(gz|bz2|xz)$", "", path.name)
            with _Metered(path) as packed, opener(packed) as source:
                return _copy(source, target, packed), request
    with zipfile.ZipFile(path) as archive:
        tables = _tables_in(archive)
        member = tables[0]
        if len(tables) > 1 or request.sheet == member.filename:
            member = tables[request.choose_sheet([each.filename for each in tables], "file")]
            request = replace(request, sheet=None)
        check_limit(member.file_size, "bytes once unpacked")
        with as_damage("a zip file"):
            source = archive.open(member)
        # The member's own name could point anywhere, so only its ending is used.
        suffix = re.sub(r"[^.\w]", "", PurePosixPath(member.filename).suffix)[:10]
        with source:
            return _copy(source, into / f"table{suffix}"), request


def _tables_in(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """List the files that may be tables, leaving out notes and what a system adds."""
    files = [entry for entry in archive.infolist() if not _NO_FILE.search(entry.filename)]
    if not files:
        raise ReadError("The archive is empty.", "Export or copy it again.", kind="empty")
    endings = (".tab", ".gz", *_BY_SUFFIX)
    tables = [entry for entry in files if entry.filename.lower().endswith(endings)]
    return [entry for entry in tables if "readme" not in entry.filename.lower()] or files


class _Metered(io.FileIO):
    """A file that is read a thousandth at a time, so that its position tells how much was used."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.size = path.stat().st_size

    def read(self, size: int | None = -1) -> bytes:
        return super().read(size and min(size, max(self.size // 1000, 16)))


def _copy(source: IO[bytes], target: Path, packed: _Metered | None = None) -> Path:
    """Unpack in pieces, since a compressed file need not say how large it is."""
    with target.open("wb") as file:
        while True:
            with as_damage("a compressed file"):
                piece = source.read(1 << 22)
            if not piece:
                return target
            check_limit(file.tell() + len(piece), "bytes once unpacked")
            if packed and file.tell() >= _FAIR_SAMPLE:
                foretold = file.tell() * packed.size // packed.tell()
                check_limit(foretold, "bytes once unpacked, to judge by its first part")
            file.write(piece)
