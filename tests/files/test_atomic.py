import errno
import io
import itertools
import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from mpdesign._utils import _atomic
from mpdesign.cli._own_words import in_own_words


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such permissions")
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o440])
def test_a_replaced_file_keeps_its_permissions(tmp_path, mode):
    (path := tmp_path / "a.csv").write_bytes(b"old")
    path.chmod(mode)
    _atomic.write_together({path: b"new"}, overwrite=True)
    assert (path.read_bytes(), stat.S_IMODE(path.stat().st_mode)) == (b"new", mode)


@pytest.mark.parametrize("has_links", [True, False])
def test_of_two_writers_only_one_succeeds(tmp_path, monkeypatch, has_links):
    paths, check = [tmp_path / "a.csv.json", tmp_path / "a.csv"], _atomic.check_targets

    def be_overtaken(*arguments):
        check(*arguments)
        monkeypatch.setattr(_atomic, "check_targets", check)
        _atomic.write_together(dict.fromkeys(paths, b"first"), overwrite=False)

    monkeypatch.setattr(_atomic, "check_targets", be_overtaken)
    if not has_links:
        monkeypatch.setattr(os, "link", no_link)
    with pytest.raises(FileExistsError, match="Nothing was changed"):
        _atomic.write_together(dict.fromkeys(paths, b"second"), overwrite=False)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == dict.fromkeys(
        paths, b"first"
    )


def contents_of(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def watch(patch, after_each_step):
    """Call a function after each change that is made to a folder."""

    def watched(function):
        def call(*arguments, **options):
            function(*arguments, **options)
            after_each_step()

        return call

    for name in ("rename", "replace", "unlink", "touch"):
        patch.setattr(Path, name, watched(getattr(Path, name)))
    for name in ("link", "fsync", "replace"):
        patch.setattr(os, name, watched(getattr(os, name)))


def no_link(*arguments):
    raise PermissionError


@pytest.mark.parametrize("has_links", [True, False])
@pytest.mark.parametrize("before", [{}, {"a.json": b"old", "a": b"old"}])
@pytest.mark.parametrize("again", [0, 1, 2, 3])
def test_an_interrupt_at_any_step_leaves_all_or_none(tmp_path, has_links, before, again):
    new, outcomes = {"a.json": b"new", "a": b"new"}, []
    for step in range(16):
        (folder := tmp_path / str(step)).mkdir()
        for name, content in before.items():
            (folder / name).write_bytes(content)

        def interrupt(steps=itertools.count(-step)):  # noqa: B008
            if next(steps) in (0, again):
                raise KeyboardInterrupt

        with pytest.MonkeyPatch.context() as patch:
            if not has_links:
                patch.setattr(os, "link", no_link)
            watch(patch, interrupt)
            try:
                _atomic.write_together({folder / name: new[name] for name in new}, overwrite=True)
            except KeyboardInterrupt:
                outcomes.append(contents_of(folder))
        assert contents_of(folder) in (before, new)
    assert before in outcomes
    assert 3 < len(outcomes) < 16


def test_a_kill_at_any_step_leaves_no_table_with_another_record(tmp_path, monkeypatch):
    paths, seen = [tmp_path / "a.json", tmp_path / "a"], set()
    _atomic.write_together(dict.fromkeys(paths, b"old"), overwrite=False)
    watch(monkeypatch, lambda: seen.add(tuple(map(contents_of(tmp_path).get, ["a.json", "a"]))))
    _atomic.write_together(dict.fromkeys(paths, b"new"), overwrite=True)
    assert {pair for pair in seen if pair[1]} == {(b"old", b"old"), (b"new", b"new")}


def test_a_single_file_is_never_absent(tmp_path, monkeypatch):
    path, seen = tmp_path / "a.json", set()
    _atomic.replace_file(path, b"old")
    watch(monkeypatch, lambda: seen.add(path.read_bytes()))
    _atomic.replace_file(path, b"new")
    assert (seen, contents_of(tmp_path)) == ({b"old", b"new"}, {"a.json": b"new"})


@pytest.mark.parametrize("is_full", [False, True])
def test_read_only_files_as_windows_treats_them(tmp_path, monkeypatch, is_full):
    paths, unlink, link = [tmp_path / "a.json", tmp_path / "a"], Path.unlink, os.link
    for path in paths:
        path.write_bytes(b"old")
        path.chmod(0o444)

    def remove_if_writable(path, **options):
        if path.exists() and not path.stat().st_mode & stat.S_IWUSR:
            raise PermissionError(errno.EACCES, "Access is denied")
        unlink(path, **options)

    def fail(*arguments, **options):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "unlink", remove_if_writable)
    if is_full:
        monkeypatch.setattr(os, "link", lambda a, b: (fail if b == paths[1] else link)(a, b))
        monkeypatch.setattr(Path, "touch", fail)
        with pytest.raises(OSError, match=r"No space left on device\. Nothing was changed"):
            _atomic.write_together(dict.fromkeys(paths, b"new"), overwrite=True)
    else:
        _atomic.write_together(dict.fromkeys(paths, b"new"), overwrite=True)
    assert contents_of(tmp_path) == dict.fromkeys(["a.json", "a"], b"old" if is_full else b"new")
    assert not any(path.stat().st_mode & stat.S_IWUSR for path in paths)


FULL_DISK = """
import io, pathlib, resource, pandas as pd
from mpdesign.files._write import to_bytes
for n_rows, room in [(3, 0), (3, 300), (20, 1000), (300, 1000), (300, 9000)]:
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, -1))
    try:
        to_bytes(pd.DataFrame({"id": range(n_rows)}), pathlib.Path("a.xlsx"))
    except OSError as error:
        print(error)
"""


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot limit a file's size")
@pytest.mark.parametrize("has_lxml", ["True", "False"])
def test_a_workbook_on_a_full_disk(has_lxml):
    command, settings = [sys.executable, "-Bc", FULL_DISK], {"OPENPYXL_LXML": has_lxml}
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | settings)
    assert (done.stdout.count("Nothing was changed"), done.stderr) == (5, ""), done.stdout


def test_redirected_output_on_windows_escapes_what_it_lacks(monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252", "surrogateescape", write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    with in_own_words():
        stream.write("vârstă")
    assert stream.buffer.getvalue() == b"v\xe2rst\\u0103"
