"""Have a release pickle one object of each kind, with the figures that it gives for them.

    mkdir old && git archive 7491022 mpdesign | tar -x -C old
    PYTHONPATH=old python tests/frozen/write_pickles.py tests/frozen

A release's archive is written once for each major version of pandas, and never again.
test_old_pickles.py opens them all.
"""

import json
import pickle
import sys
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import sklearn
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import mpdesign as mp

FIGURES = ["estimate", "se", "ci_low", "ci_high", "pvalue", "df"]


def sample():
    """Return 48 units' covariates and noise, from a stream that NumPy will never change."""
    values = np.random.RandomState(0).normal(size=(48, 5)).round(3)
    ids = pd.Index([f"S{k:02}" for k in range(48)], name="id")
    return pd.DataFrame(values[:, :3], ids, list("abc")), pd.DataFrame(values[:, 3:], ids)


def figures(name, thing):
    """Return what a user would read off an object, as plain data."""
    match name.partition("_")[0]:
        case "design":
            return figures("assignment", mp.assign(thing, sample()[0], random_state=7))
        case "assignment":
            drawn = {"strata": thing.strata, "arms": thing.treatment}
            drawn["redrawn"] = thing.redraw(3).treatment
            return {key: values.tolist() for key, values in drawn.items()} | {"cost": thing.cost}
        case "fit":
            rows = thing.summary()[["outcome", "contrast", *FIGURES]].to_dict("list")
            return rows | {"interval": np.ravel(thing.conf_int(0.1)).tolist()}
        case "test":
            return {"pvalue": thing.pvalue, "interval": np.ravel(thing.conf_int()).tolist()}
        case "table":
            return thing.select_dtypes("number").to_dict("list")
        case "formatted":
            return {"words": str(thing).split()}
        case "population":
            return {"ate": thing.ate, "variance": mp.limiting_variance(thing, "a")}


def objects(release):
    X, noise = sample()
    site, village = np.repeat(["north", "south"], 24), np.arange(48) // 2
    pilot = X, X.a - X.b + noise[1], np.arange(48) % 2
    designs = {
        "baseline": mp.BaselineDesign("a", treated_fraction=1 / 3).fit(X),
        "arms": mp.BaselineDesign("a", arms=["none", "cash", "class"]).fit(X),
        "mahalanobis": mp.MahalanobisDesign(weights={"a": 2}).fit(X),
        "rerandomized": mp.MahalanobisDesign(rerandomize=0.1).fit(X),
        "stratified": mp.StratifiedDesign().fit(X),
        "index": mp.IndexDesign(Ridge()).fit(*pilot),
        "penalized": mp.PenalizedDesign().fit(*pilot),
        "bayesian": mp.BayesianDesign().fit(*pilot),
        "pipeline": make_pipeline(StandardScaler(), mp.MahalanobisDesign()).fit(X),
    }
    if release >= (0, 2):
        designs["euclidean"] = mp.EuclideanDesign().fit(X)
        designs["balanced"] = mp.IndexDesign(draw="balanced").fit(*pilot)
    drawn = {name: mp.assign(each, X, random_state=7) for name, each in designs.items()}
    drawn["groups"] = mp.MahalanobisDesign().fit_assign(X, groups=site, random_state=7)
    drawn["clusters"] = mp.MahalanobisDesign().fit_assign(X, clusters=village, random_state=7)

    def outcome(name):
        treated = drawn[name].treatment != drawn[name].control
        return (10 + X.a + X.b + noise[0] + treated).rename("income")

    pairs, y, fit = drawn["mahalanobis"], outcome("mahalanobis"), mp.ATEEstimator
    stays, size = noise[1] > -1, 2 + (noise[1] > 0)
    fits = {
        "plain": fit().fit(y, pairs),
        "covariates": fit().fit(y, pairs, covariates=X),
        "attrition": fit().fit(y.where(stays), pairs),
        "take_up": fit().fit(y, pairs, take_up=pairs.treatment * stays),
        "outcomes": fit().fit(pd.DataFrame({"income": y, "health": noise[1]}), pairs),
        "arms": fit().fit(outcome("arms"), drawn["arms"]),
        "clusters": fit().fit(outcome("clusters"), drawn["clusters"]),
        "pooled": mp.pool([fit().fit(*pilot[1:]), fit().fit(y, pairs)]),
    }
    tables = {"summary": fits["arms"].summary(), "balance": mp.balance_table(X, assignment=pairs)}
    others = {
        "test": mp.randomization_test(y, pairs, n_draws=99, random_state=1),
        "population": mp.Population.from_untreated(X, X.a + noise[0], effect=0.5),
    }
    if release >= (0, 2):
        fits |= {
            "subgroups": fit().fit(y, pairs, by=pd.Series(site, X.index, name="site")),
            "ratio": fit(scale="ratio").fit(y, pairs),
            "denominator": fit().fit(y, pairs, denominator=size),
            "weights": fit().fit(y, pairs, sample_weight=size),
            "contrasts": fit(contrasts="all").fit(outcome("arms"), drawn["arms"]),
            "balanced": fit().fit(outcome("balanced"), drawn["balanced"]),
        }
        tables["bounds"] = mp.attrition_bounds(y.where(stays), pairs)
        others["formatted"] = mp.format_table(fits["outcomes"])
    kinds = {"design": designs, "assignment": drawn, "fit": fits, "table": tables}
    return {f"{kind}_{k}": v for kind, each in kinds.items() for k, v in each.items()} | others


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    made = objects(tuple(map(int, mp.__version__.split(".")[:2])))
    path = Path(sys.argv[1], f"pickles_{mp.__version__}_pandas{pd.__version__[0]}.zip")
    with zipfile.ZipFile(path, "x", zipfile.ZIP_DEFLATED) as archive:
        for name, thing in made.items():
            archive.writestr(f"{name}.pickle", pickle.dumps(thing, protocol=4))
        versions = {each.__name__: each.__version__ for each in (sklearn, pd)}
        found = {name: figures(name, thing) for name, thing in made.items()}
        archive.writestr("figures.json", json.dumps({"versions": versions, "figures": found}))
