"""Every example in the README and the manual runs, each page in an empty folder."""

import doctest
import re
import shlex
import sys
import warnings
from pathlib import Path

import pytest

from mpdesign import MPDesignWarning
from mpdesign.cli import main

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(python|pycon|console)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
PAGES = {
    path.name: blocks
    for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if (blocks := BLOCK.findall(path.read_text(encoding="utf-8")))
}


def run_session(text, namespace):
    test = doctest.DocTestParser().get_doctest(text, namespace, "page", None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert runner.run(test, clear_globs=False).failed == 0
    namespace.update(test.globs)


def run_commands(text, monkeypatch):
    for line in re.findall(r"^\$ (.*)", text.replace("\\\n", " "), re.MULTILINE):
        words = shlex.split(line, comments=True)
        assert words[0] == "mpdesign", f"only mpdesign's commands belong in a console block: {line}"
        monkeypatch.setattr(sys, "argv", words)
        with pytest.raises(SystemExit) as stopped:
            sys.exit(main())
        assert not stopped.value.code, line


@pytest.mark.parametrize("page", PAGES)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    # The real data have gaps, and examples may show the notices that they bring.
    warnings.simplefilter("ignore", MPDesignWarning)
    for language, text in PAGES[page]:
        if language == "python":
            exec(compile(text, page, "exec"), namespace)
        elif language == "pycon":
            run_session(text, namespace)
        else:
            run_commands(text, monkeypatch)
