"""What each release really pickled opens, and gives the figures that the release gave."""

import json
import pickle
import pickletools
import re
import runpy
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sklearn

import mpdesign as mp

HERE = Path(__file__).parent
figures = runpy.run_path(str(HERE / "write_pickles.py"))["figures"]


def stored(*kinds):
    own = sorted(HERE.glob(f"pickles_*_pandas{pd.__version__[0]}.zip"))
    for path in own or sorted(HERE.glob("pickles_*.zip")):
        with zipfile.ZipFile(path) as archive:
            known = json.loads(archive.read("figures.json"))
            for name, expected in known["figures"].items():
                if name.startswith(kinds or ""):
                    case = name, archive.read(f"{name}.pickle"), known["versions"], expected
                    yield pytest.param(*case, id=f"{path.stem[8:]}-{name}")


def opened(data, versions):
    """Skip only where another library does not promise to read its own part."""
    if b"sklearn." in data and sklearn.__version__ != versions["sklearn"]:
        pytest.skip(f"holds an estimator of scikit-learn {versions['sklearn']}")
    if b"pandas" in data and pd.__version__.split(".")[0] != versions["pandas"].split(".")[0]:
        pytest.skip(f"holds objects of pandas {versions['pandas']}, another major version")
    return pickle.loads(data)


@pytest.mark.parametrize(("name", "data", "versions", "expected"), list(stored()))
def test_it_gives_the_same_figures_also_when_pickled_again(name, data, versions, expected):
    thing = opened(data, versions)
    for each in thing, pickle.loads(pickle.dumps(thing)):
        found = figures(name, each)
        for key, values in expected.items():
            if key == "words":  # a table keeps its figures, in whatever layout
                assert {word for word in values if re.search(r"\d", word)} <= set(found[key])
            elif np.asarray(values).dtype.kind == "U":
                assert found[key] == values, key
            else:
                np.testing.assert_allclose(found[key], values, rtol=1e-9, atol=1e-12, err_msg=key)
        assert repr(each)


@pytest.mark.parametrize(("name", "data", "versions", "expected"), list(stored("fit")))
def test_an_old_fit_prints_and_makes_a_table(name, data, versions, expected):
    fit = opened(data, versions)
    for text in fit.to_text(), mp.format_table(fit).to_latex():
        shown = [float(number) for number in re.findall(r"\d+\.\d+", text)]
        assert pytest.approx(abs(expected["estimate"][0]), abs=0.006) in shown


def test_no_pickle_names_a_folder():
    cases = [case.values[1] for case in stored()]
    texts = {text for data in cases for _, text, _ in pickletools.genops(data)}
    assert len(cases) > 70
    assert [t for t in texts if isinstance(t, str) and re.search(r"/\w+/|:\\", t)] == []
