import inspect
import shlex

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from mpdesign.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a command line in an empty folder, and check its exit code."""
    monkeypatch.chdir(tmp_path)
    # Before 8.2, click mixes the two streams unless it is told not to.
    apart = {"mix_stderr": False} if "mix_stderr" in inspect.signature(CliRunner).parameters else {}

    def invoke(line, code=0):
        result = CliRunner(**apart).invoke(main, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == code, result.stdout + result.stderr
        return result

    return invoke


@pytest.fixture
def survey(run):
    """A baseline survey with a later score, saved as baseline.csv."""
    rng = np.random.default_rng(0)
    n = 96
    table = pd.DataFrame(
        {
            "pretest": rng.normal(50, 10, n).round(2),
            "age": rng.integers(8, 14, n),
            "income": rng.lognormal(8, 1, n).round(1),
            "town": rng.choice(["Bogotá", "Cali", "Medellín"], n),
            "region": np.repeat(["north", "south"], n // 2),
            "school": np.repeat(np.arange(1, 25), 4),
            "visit": pd.Timestamp("2024-03-01") + pd.to_timedelta(rng.integers(0, 60, n), "D"),
            "treated": np.arange(n) % 2,
        },
        pd.Index([str(1001 + k) for k in range(n)], name="student"),
    )
    table["score"] = (table.pretest + table.age + rng.normal(0, 5, n)).round(1)
    table.to_csv("baseline.csv")
    return table
