import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import mpdesign as mp


@pytest.fixture
def ax():
    return Figure(layout="constrained").subplots()


@pytest.fixture
def survey():
    rng = np.random.default_rng(0)
    columns = {"score": rng.normal(50, 10, 48), "age": rng.normal(30, 5, 48)}
    return pd.DataFrame(columns, index=[f"S{number}" for number in range(48)])


@pytest.fixture
def pairs(survey):
    return mp.BaselineDesign(on="score").fit_assign(survey, random_state=2026)


@pytest.fixture
def outcome(survey, pairs):
    noise = np.random.default_rng(1).normal(size=len(survey))
    return (survey.score / 10 + 0.5 * pairs.treatment + noise).rename("grade")


@pytest.fixture(
    params=["$x^$ and $y", "_first & <b>50%</b>", r"a\$b \frac{", "\"'><script>x=1</script>{{ 7 }}"]
)
def label(request):
    """Names that mathtext, legends, LaTeX, HTML or a template would read as markup."""
    return request.param


@pytest.fixture
def typeset(tmp_path):
    """Compile LaTeX between one-inch margins, refuse what overflows, and count the pages."""
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex and booktabs (Debian's texlive-latex-recommended)")

    def count_pages(body, options="12pt,a4paper", packages="booktabs"):
        (tmp_path / "paper.tex").write_text(
            rf"\documentclass[{options}]{{article}}\usepackage[margin=1in]{{geometry}}"
            rf"\usepackage{{{packages}}}\begin{{document}}{body}\end{{document}}",
            encoding="utf-8",
        )
        command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=120, check=False)
        log = done.stdout.decode(errors="replace")
        assert done.returncode == 0, log
        assert re.findall("Overfull.*|Float too large.*", log) == []
        return int(re.search(r"\((\d+) pages?", log)[1])

    return count_pages
