"""How the units of one contrast sit in their strata."""

import numpy as np


class Layout:
    """The strata of one contrast between a treated arm and the control.

    Values run along the last axis of an array: the treated units by stratum, then the controls
    by stratum. Leading axes are a batch of outcomes or assignments. Where clusters were
    assigned, each cluster is one unit. A *cell* is one arm of one stratum.

    Parameters
    ----------
    counts : ndarray of shape (2, n_strata)
        The units in each cell, treated first. None is empty.
    sizes : ndarray of shape (n_strata,)
        The units in each stratum, those of other arms included.
    groups : ndarray of shape (n_strata,)
        Each stratum's group. A stratum that spans groups may have one to itself.
    """

    def __init__(self, counts: np.ndarray, sizes: np.ndarray, groups: np.ndarray) -> None:
        self.counts, self.sizes, self.groups = counts, sizes, groups
        self.n_strata = len(sizes)
        self.weights = sizes / sizes.sum()
        self.arm_sizes = counts.sum(axis=1)
        self.n_units = int(self.arm_sizes.sum())
        self._cells = counts.ravel()
        self._starts = np.cumsum(self._cells) - self._cells
        self.treated = np.arange(self.n_units) < self.arm_sizes[0]

    def cell_means(self, values: np.ndarray) -> np.ndarray:
        """Return the mean of each cell, with shape (..., 2, n_strata)."""
        if self.n_units > len(self._cells):
            values = np.add.reduceat(values, self._starts, axis=-1) / self._cells
        return values.reshape(*values.shape[:-1], 2, self.n_strata)

    def arm_means(self, values: np.ndarray) -> np.ndarray:
        """Return each arm's mean, with strata weighted by size, with shape (..., 2)."""
        return self.cell_means(values) @ self.weights

    def effect(self, values: np.ndarray) -> np.ndarray:
        """Return the treated arm's mean less the control's."""
        means = self.arm_means(values)
        return means[..., 0] - means[..., 1]

    def from_cells(self, values: np.ndarray) -> np.ndarray:
        """Give each unit the value of its cell."""
        return np.repeat(values.reshape(*values.shape[:-2], -1), self._cells, axis=-1)

    def from_strata(self, values: np.ndarray) -> np.ndarray:
        """Give each unit the value of its stratum."""
        return self.from_cells(np.stack([values, values], axis=-2))

    def from_arms(self, values: np.ndarray) -> np.ndarray:
        """Give each unit the value of its arm."""
        return np.repeat(values, self.arm_sizes, axis=-1)
