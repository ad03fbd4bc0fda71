"""Draw the README's picture: python docs/images/pairs.py"""

from pathlib import Path

import matplotlib.pyplot as plt

import mpdesign as mp

pupils = mp.datasets.load_iron_supplements().query("school_year == 2")
X = pupils[["age_months", "baseline_grades"]].set_axis(["Age in months", "Baseline grade"], axis=1)
assignment = mp.MahalanobisDesign().fit_assign(X, random_state=2026)

figure, (left, right) = plt.subplots(1, 2, figsize=(10.5, 3.8), layout="constrained")
mp.plot_pairs(assignment, X, ax=left).set_title(f"{len(X)} pupils, paired", pad=24)
mp.plot_balance(X, assignment, ax=right).set_title("Imbalance left to chance", pad=24)
for ax in (left, right):
    ax.spines[["top", "right"]].set_visible(False)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=130)
