"""A whole trial, from baseline to standard error, on scikit-learn's diabetes patients."""

from click import echo
from sklearn.datasets import load_diabetes

import mpdesign as mp

from ._arguments import Arguments

EFFECT = -20


def run(args: Arguments) -> None:
    """Tell the story while it is computed."""
    X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    echo(
        f"A trial on {len(X)} real diabetes patients (Efron and others 2004), with {X.shape[1]} "
        "baseline\nmeasures and an outcome: the progression of the disease a year later.\n"
        f"Nobody was really treated. We add a known effect of {EFFECT} to the real outcome\n"
        "of each patient who is assigned to treatment, and see how well it is found.\n"
    )
    # Each design, and the covariates that its analysis is told to adjust for.
    ways = {
        "matched, then balanced": (mp.MahalanobisDesign(draw="balanced"), None),
        "matched pairs alone": (mp.MahalanobisDesign(), None),
        "no design, with regression": (mp.StratifiedDesign(), X),
        "no design": (mp.StratifiedDesign(), None),
    }
    echo(f"  {'':28}{'estimate':>9}{'standard error':>16}{'95% interval':>17}")
    errors = []
    for name, (design, covariates) in ways.items():
        assignment = design.fit_assign(X, random_state=args.seed)
        outcome = y + EFFECT * assignment.treatment
        fitted = mp.ATEEstimator().fit(outcome, assignment, covariates=covariates)
        interval = "{:.1f} to {:.1f}".format(*fitted.conf_int())
        echo(f"  {name:28}{fitted.ate_:9.1f}{fitted.se_:16.2f}{interval:>17}")
        errors.append(fitted.se_)
    echo(
        f"\nThe first has {errors[0] / errors[-1]:.0%} of the standard error of the last, and its "
        "analysis needs no\nchoices. One trial's figures carry its luck; mpdesign compare "
        "averages many.\n\n"
        '  assignment = mp.MahalanobisDesign(draw="balanced").fit_assign(X)\n'
        "  mp.ATEEstimator().fit(outcome, assignment)\n\n"
        "For your own files, start with: mpdesign assign --help"
    )
