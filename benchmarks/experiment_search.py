"""How near a search by Experiment.score comes to the best of six candidates.

Each search has 600 rows of history and five folds. Every candidate is then fitted to that history
and run, with no effect, on samples of 200 other rows. Width is as in widths.py.
"""

import argparse
import warnings

import numpy as np
from common import print_table, read_trial
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.model_selection import GridSearchCV
from widths import bent, table

import mpdesign as mp

HISTORY, TRIAL = 600, 200
BOOSTING = HistGradientBoostingRegressor(max_iter=50, learning_rate=0.15, max_depth=4)
CANDIDATES = {
    "regression": (mp.StratifiedDesign(), True),
    "matched": (mp.MahalanobisDesign(), False),
    "matched, balanced": (mp.MahalanobisDesign(draw="balanced"), False),
    "linear index, balanced": (mp.IndexDesign(draw="balanced"), False),
    "boosted index": (mp.IndexDesign(BOOSTING), False),
    "boosted index, balanced": (mp.IndexDesign(BOOSTING, draw="balanced"), False),
}


def load(name):
    if name == "concrete":
        X = read_trial(name)
        return X, X.pop("compressive_strength").to_numpy()
    if name == "bent":
        study = bent(5000, np.random.default_rng(0))
        return study.X, study.y
    return table(name)


def one_search(X, y, seed, n_draws):
    """Return the choice, the score of no design, and each candidate's intervals on new rows."""
    rng = np.random.default_rng(seed)
    old, new = np.split(rng.permutation(len(y)), [HISTORY])
    nothing = mp.Experiment(mp.StratifiedDesign())
    grid = [{"design": [design], "adjust": [adjust]} for design, adjust in CANDIDATES.values()]
    search = GridSearchCV(nothing, grid, refit=False, error_score="raise").fit(X.iloc[old], y[old])
    samples = [rng.choice(new, TRIAL, replace=False) for _ in range(n_draws)]
    intervals = []
    for parameters in search.cv_results_["params"]:
        experiment = clone(nothing).set_params(**parameters).fit(X.iloc[old], y[old])
        for draw, rows in enumerate(samples):
            assignment = experiment.assign(X.iloc[rows], random_state=n_draws * seed + draw)
            intervals.append(experiment.estimate(X.iloc[rows], y[rows], assignment).conf_int())
    intervals = np.reshape(intervals, (len(grid), n_draws, 2))
    plain = 1.96 * np.sqrt(4 * np.mean([y[rows].var(ddof=1) for rows in samples]) / TRIAL)
    return search.best_index_, nothing.score(X.iloc[new], y[new]), intervals / plain


def measure(name, n_searches, n_draws):
    X, y = load(name)
    found = [one_search(X, y, seed, n_draws) for seed in range(n_searches)]
    choices, zeros, intervals = map(np.array, zip(*found, strict=True))
    widths, chosen = np.diff(intervals).mean(axis=(2, 3)) / 2, (np.arange(n_searches), choices)
    excess = widths[chosen] / widths.min(axis=1) - 1
    return {
        "data": name,
        "candidates' widths": " ".join(f"{width:.2f}" for width in widths.mean(axis=0)),
        "chosen width": f"{widths[chosen].mean():.3f}",
        "its error": f"{1.96 * np.sqrt(np.mean(intervals[chosen].mean(axis=2) ** 2)):.2f}",
        "its coverage": f"{np.mean(intervals[chosen].prod(axis=2) <= 0):.0%}",
        "over the best": f"{excess.mean():.1%}",
        "at worst": f"{excess.max():.1%}",
        "largest score of no design": f"{np.abs(zeros).max():.3f}",
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--searches", type=int, default=6, help="for each data set")
    parser.add_argument("--draws", type=int, default=40, help="new samples for each search")
    args = parser.parse_args()
    warnings.simplefilter("ignore", mp.MPDesignWarning)
    print("Candidates:", "; ".join(CANDIDATES))
    names = ("concrete", "actg175", "bent")
    print_table([measure(name, args.searches, args.draws) for name in names])


if __name__ == "__main__":
    main()
