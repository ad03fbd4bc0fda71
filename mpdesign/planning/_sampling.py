"""Drawing a study, and its pilot, from a population."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ._population import Population


@dataclass(frozen=True, eq=False)
class Study:
    """Units drawn from a population.

    Attributes
    ----------
    X : DataFrame
    y0, y1 : ndarray
    units : ndarray of int
        Each row's unit, numbered in the order drawn.
    labels : dict
        The `groups` and `clusters` to assign with: one label for each row.
    """

    X: pd.DataFrame
    y0: np.ndarray
    y1: np.ndarray
    units: np.ndarray
    labels: dict[str, Any]

    @classmethod
    def of(cls, population: Population, drawn: np.ndarray, replace: bool) -> "Study":
        """Gather the rows of the units drawn."""
        sizes = population._sizes[drawn]
        units = np.repeat(np.arange(len(drawn)), sizes)
        offsets = population._starts[drawn] - (np.cumsum(sizes) - sizes)
        rows = population._rows[np.arange(len(units)) + offsets[units]]
        X, sample = population.X.take(rows), population._sample
        if replace:  # each copy needs an id of its own
            X.index = pd.RangeIndex(len(X))
        column_of = {role: name for name, role in population._label_columns.items()}
        labels: dict[str, Any] = {}
        if sample.groups is not None:
            labels["groups"] = sample.groups.take(rows).set_axis(X.index)
        if sample.clusters is not None:
            labels["clusters"] = units if replace else sample.clusters.take(rows).set_axis(X.index)
            if replace and "clusters" in column_of:
                X[column_of["clusters"]] = units
        labels |= {role: X[name] for role, name in column_of.items()}
        return cls(X, population.y0[rows], population.y1[rows], units, labels)

    def outcomes(self, treated: np.ndarray) -> np.ndarray:
        """Return what the study observes."""
        return np.where(treated, self.y1, self.y0)


def draw_units(
    n_available: int, n_units: int, pilot_size: int, replace: bool, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draw a study's units, in the order of their ids, and its pilot's, in a random order.

    Without `replace` the two share no unit.
    """
    # The study comes first, so that it is the same whether or not there is a pilot.
    study = np.sort(rng.choice(n_available, n_units, replace=replace))
    if replace:
        return study, rng.choice(n_available, pilot_size)
    ranks = rng.choice(n_available - n_units, pilot_size, replace=False)
    free_below = study - np.arange(n_units)
    return study, ranks + np.searchsorted(free_below, ranks, side="right")
