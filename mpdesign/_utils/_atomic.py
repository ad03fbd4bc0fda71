"""Writing files so that a failure loses nothing and leaves nothing half done."""

import gc
import io
import os
import secrets
import stat
import sys
import zipfile
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

from ._messages import Message

_ACCESS_LIST = "system.posix_acl_access"


def check_targets(targets: Iterable[Path], overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse to write over an input, a folder or, without leave, any file."""
    inputs, seen = [path for path in inputs if path.exists()], set()
    for target in targets:
        if target.resolve() in seen:
            raise ValueError(f"Two outputs are both named '{target}'. Choose another name.")
        seen.add(target.resolve())
        if not target.parent.is_dir():
            cause = f"The folder '{target.parent}' does not exist."
            raise FileNotFoundError(f"{cause} Create it first.")
        if target.exists() and any(target.samefile(path) for path in inputs):
            raise ValueError(f"'{target}' is an input, and is never replaced. Choose another name.")
        if target.exists() and not target.is_file():
            raise ValueError(f"'{target}' is a folder or a device. Give the name of a file.")
        if os.path.lexists(target) and not overwrite:
            cause = f"'{target}' already exists. Choose another name, "
            remedy = Message.fill("or pass {overwrite} to replace it.", overwrite=True)
            raise FileExistsError(Message(cause, remedy, kind="output_exists"))


def write_together(contents: Mapping[Path, bytes], overwrite: bool) -> None:
    """Write all the files, or else leave things as they were.

    No system renames two files at once, so they appear in the order given, and the files that they
    replace go in the reverse order. Even after a kill, a file never stands without its own version
    of those before it.
    """
    check_targets(contents, overwrite)
    drafts = {target: _beside(target, "part") for target in contents}
    # Without leave, a file that has appeared since the check is another run's, and must stay.
    replaced = filter(os.path.lexists, contents) if overwrite else ()
    old = {target: _beside(target, "old") for target in replaced}
    begun: list[Path] = []

    def undo() -> None:
        # An interrupt can fall between a step and any note of it, so the disk is asked instead.
        while begun:
            if not drafts[begun[-1]].exists() or _is_same_file(drafts[begun[-1]], begun[-1]):
                _remove(begun[-1], drafts[begun[-1]])
            begun.pop()
        for target, former in old.items():
            if os.path.lexists(former):
                former.replace(target)

    try:
        for target, content in contents.items():
            _write_to_disk(drafts[target], content, target)
        for target in reversed(old):
            target.rename(old[target])
        for target in contents:
            begun.append(target)
            _publish(drafts[target], target)
    except BaseException as error:
        _finish(undo, partial(_clear, drafts))
        if isinstance(error, OSError):
            raise _write_error(target, error) from error
        raise
    _finish(partial(_clear, drafts), partial(_clear, old))


def replace_file(target: Path, content: bytes) -> None:
    """Write or replace one file in a single step, and return only once it is on the disk.

    After a kill or a power cut the file is the old one or the new one, and never absent.
    """
    # A symbolic link must go on pointing at the one file.
    target = target.resolve()
    draft = _beside(target, "part")
    try:
        _write_to_disk(draft, content, target)
        draft.replace(target)
    except OSError as error:
        raise _write_error(target, error) from error
    finally:
        _finish(partial(_clear, {target: draft}))
    # Windows cannot open a folder.
    with suppress(OSError), ExitStack() as closing:
        closing.callback(os.close, folder := os.open(target.parent, os.O_RDONLY))
        os.fsync(folder)


def _write_error(target: Path, error: OSError) -> OSError:
    cause = error.strerror or error
    return type(error)(f"Could not write '{target}': {cause}. Nothing was changed.")


def build_workbook(build: Callable[..., bytes], *arguments: object) -> bytes:
    """Call a function that uses openpyxl, whose temporary files can meet a full disk."""
    hook = sys.unraisablehook
    try:
        with zipfile.ZipFile(io.BytesIO(content := build(*arguments))) as book:
            # lxml says nothing if the last piece of a sheet cannot be written.
            sheets = (name for name in book.namelist() if name.startswith("xl/worksheets/sheet"))
            if not all(book.read(name).endswith(b"</worksheet>") for name in sheets):
                raise OSError("a sheet was cut short")
        return content
    except Exception as error:
        if not isinstance(error, OSError) and not type(error).__module__.startswith("lxml"):
            raise
        # Its open streams fail again as they are collected, and each would print a traceback.
        cause, sys.unraisablehook = str(error), lambda failure: None
    gc.collect()
    sys.unraisablehook = hook
    raise OSError(
        f"Could not write the workbook in the temporary folder ({cause}). Nothing was changed. "
        "Make room on that disk, or write a .csv file."
    )


def _finish(*steps: Callable[[], None]) -> None:
    """Take steps that are safe to repeat, to their end even if Ctrl-C is pressed."""
    try:
        for step in steps:
            step()
    except KeyboardInterrupt:
        _finish(*steps)
        raise


def _clear(spares: Mapping[Path, Path]) -> None:
    """Remove the hidden files beside some targets. One that stays does no harm."""
    for target, spare in spares.items():
        with suppress(OSError):
            _remove(spare, target)


def _is_same_file(path: Path, other: Path) -> bool:
    try:
        return os.path.samestat(path.lstat(), other.lstat())
    except OSError:
        return False


def _remove(path: Path, other: Path) -> None:
    """Remove a name of a file, which may also have this other name."""
    try:
        path.unlink(missing_ok=True)
    except PermissionError:
        # Windows removes no read-only file, and a file's names share that mark.
        mode, is_shared = path.stat().st_mode, _is_same_file(path, other)
        path.chmod(mode | stat.S_IWUSR)
        path.unlink()
        if is_shared:
            other.chmod(mode)


def _beside(target: Path, suffix: str) -> Path:
    return target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.{suffix}")


def _write_to_disk(path: Path, content: bytes, like: Path) -> None:
    """Write a new file that is at no time more open than the one that it will replace."""
    replaces = like.exists()
    with open(path, "xb", opener=partial(os.open, mode=0o600 if replaces else 0o666)) as file:
        if replaces:
            _copy_permissions(like, path)
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _copy_permissions(source: Path, path: Path) -> None:
    before = source.stat()
    mode = stat.S_IMODE(before.st_mode)
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(path, -1, before.st_gid)
            os.chown(path, before.st_uid, -1)
        if path.stat().st_gid != before.st_gid:
            # What one group was allowed must not pass to another.
            mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
    # Memory sticks have no permissions, and few files have an access control list.
    with suppress(OSError, AttributeError):
        path.chmod(mode)
        os.setxattr(path, _ACCESS_LIST, os.getxattr(source, _ACCESS_LIST))


def _publish(draft: Path, target: Path) -> None:
    """Give a draft its name, unless another run has just taken that name."""
    with suppress(OSError):
        return os.link(draft, target)
    try:
        # Memory sticks and some network drives have no links. Only one run can create the name.
        target.touch(exist_ok=False)
        draft.replace(target)
    except FileExistsError:
        raise
    except BaseException:
        target.unlink(missing_ok=True)
        raise
