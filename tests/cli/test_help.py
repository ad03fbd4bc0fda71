"""The commands' help."""

import re
import subprocess
import sys


def test_options_stand_under_their_headings(run):
    _, *parts = re.split(r"^(\S.*):$", run("verify --help").stdout, flags=re.M)
    flags = [re.findall(r"^  (?:-h, )?(--[\w-]+)", part, re.M) for part in parts[1::2]]
    assert flags[0] == ["--pilot", "--id", "--record", "--json"]
    assert (flags[1][0], flags[1][-1], flags[2:]) == ("--sheet", "--skip-rows", [["--help"]])


def test_a_choice_lists_its_words(run):
    words = " ".join(run("analyze --help").stdout.split())
    assert "--scale NAME difference (the default), ratio, odds_ratio or lift." in words


def test_help_waits_for_no_heavy_library():
    script = """
import sys
from mpdesign.cli import main
for command in [[], *([name] for name in main.commands)]:
    main([*command, "--help"], standalone_mode=False)
assert not {"numpy", "pandas", "sklearn"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)
