"""The outcomes that a past trial did not see, by the models of Bai (2022, section 6)."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.neighbors import NearestNeighbors

from .._utils._algebra import project, whitening
from .._utils._messages import Message, Option, count, first_few, refusal
from .._validation._arms import find_control
from .._validation._covariates import encode
from .._validation._labels import label_text, natural_codes
from .._validation._tables import as_labels

_MOST_ARMS = 20

TWINS_NOTICE = Message(
    "In Models 2 and 3 neighbours lend each other their outcomes, so pairs of them look more "
    "alike than real people would. With so much of the population in use, the gain from matching "
    "is overstated and too few units may seem enough. Check the answer with ",
    Option("model", 1),
    ".",
    kind="imputed_twins",
)


def read_arms(treatment: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's arm and the arms' labels, refusing what cannot be a treatment."""
    arms, labels = natural_codes(as_labels(treatment.to_frame(), "treatment"), declared=False)
    if len(labels) > min(_MOST_ARMS, max(2, len(arms) / 2)):
        raise ValueError(
            f"treatment has {len(labels):,} different values, but must hold each unit's arm. "
            "Are the arguments swapped? The order is (X, y, treatment)."
        )
    return arms, labels


def impute(
    table: pd.DataFrame, y: np.ndarray, arms: np.ndarray, labels: np.ndarray, control: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Return Y(0) and Y(1), taking the one not seen from the nearest unit in the other arm."""
    if len(labels) != 2:
        raise refusal(
            f"Models 2 and 3 need a control and one treated arm, but treatment has "
            f"{count(len(labels), 'arm')} ({first_few(map(label_text, labels))}). Keep the "
            "rows of two arms, or use ",
            Option("model", 1),
            ".",
        )
    matrix = encode(table)
    points = project(matrix, *whitening(matrix))
    observed, first = ~np.isnan(y), find_control(control, labels)
    y0, y1 = y.copy(), y.copy()
    for outcomes, arm in [(y0, first), (y1, 1 - first)]:
        donors, others = observed & (arms == arm), observed & (arms != arm)
        if not donors.any() or not others.any():
            raise ValueError(
                "y is missing for everyone in one arm, so its outcomes cannot be imputed. "
                "Use Population.from_untreated with the other arm."
            )
        outcomes[others] = y[donors][_nearest(points[donors], points[others])]
    return y0, y1


def _nearest(donors: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return each point's nearest donor, drawn at random among donors that are identical."""
    # Were ties always to go to one donor, coarse covariates would seem to fix the outcome.
    distinct, place, sizes = np.unique(donors, axis=0, return_inverse=True, return_counts=True)
    search = NearestNeighbors(n_neighbors=1).fit(distinct)
    found = search.kneighbors(points, return_distance=False)[:, 0]
    chosen = (np.cumsum(sizes) - sizes)[found] + np.random.default_rng(0).integers(sizes[found])
    return np.argsort(place.ravel(), kind="stable")[chosen]
