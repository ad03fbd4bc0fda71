"""A whole trial, from pilot to standard error, on scikit-learn's diabetes patients."""

from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from click import echo
from sklearn.datasets import load_diabetes
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression, RidgeCV
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import mpdesign as mp

PILOT_SIZE = 60
EFFECT = -20


def run(args: SimpleNamespace) -> None:
    """Tell the story while it is computed."""
    seed = args.seed
    X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    echo(
        f"A trial on {len(X)} real diabetes patients (Efron and others 2004), with {X.shape[1]} "
        "baseline\nmeasures and an outcome: the progression of the disease a year later.\n"
        f"Nobody was really treated. We add a known effect of {EFFECT} to the real outcome\n"
        "of each patient who is assigned to treatment, and see how well it is found.\n"
    )
    pilot = X.sample(PILOT_SIZE, random_state=np.random.default_rng(seed))
    search = _learn_index(pilot, y, seed)
    main = X.drop(pilot.index)
    echo(f"\n2. Assign the other {len(main)} patients in three ways, and estimate the effect.")
    assignments = {
        "complete randomization": mp.StratifiedDesign().fit_assign(main, random_state=seed),
        "pairs on the pilot's prediction": mp.assign(search, main, random_state=seed),
        f"pairs on all {X.shape[1]} measures": mp.MahalanobisDesign().fit_assign(
            main, random_state=seed
        ),
    }
    echo(f"     {'':32}{'estimate':>9}{'standard error':>16}{'95% interval':>17}")
    errors = []
    for name, assignment in assignments.items():
        fitted = mp.ATEEstimator().fit(_observe(y, assignment), assignment)
        interval = "{:.1f} to {:.1f}".format(*fitted.conf_int())
        echo(f"     {name:32}{fitted.ate_:9.1f}{fitted.se_:16.2f}{interval:>17}")
        errors.append(fitted.se_)
    echo(
        f"\nPairs on the prediction have {errors[1] / errors[0]:.0%} of the standard error of "
        f"complete\nrandomization. Pairs on all measures, which need no pilot, have "
        f"{errors[2] / errors[0]:.0%}.\nFor your own data, start with: mpdesign assign --help"
    )


def _learn_index(pilot: pd.DataFrame, y: pd.Series, seed: int) -> GridSearchCV:
    regressors = {
        "least squares": LinearRegression(),
        "ridge regression": make_pipeline(StandardScaler(), RidgeCV(np.logspace(-1, 3, 9))),
        "random forest": RandomForestRegressor(30, min_samples_leaf=3),
    }
    assignment = mp.StratifiedDesign().fit_assign(pilot, random_state=seed)
    search = GridSearchCV(
        mp.IndexDesign(), {"regressor": list(regressors.values())}, cv=mp.PilotKFold(5)
    )
    search.fit(pilot, mp.pilot_outcomes(_observe(y, assignment), assignment.treatment))
    echo(f"1. Run a pilot on {len(pilot)} patients, and search for the best predictor of outcomes.")
    scores = search.cv_results_["mean_test_score"]
    for place, (name, score) in enumerate(zip(regressors, scores, strict=True)):
        chosen = "  <- chosen" if place == search.best_index_ else ""
        echo(f"     {name:18}cross-validated R-squared {score:5.2f}{chosen}")
    return search


def _observe(y: pd.Series, assignment: Any) -> pd.Series:
    return y[assignment.treatment.index] + EFFECT * assignment.treatment
