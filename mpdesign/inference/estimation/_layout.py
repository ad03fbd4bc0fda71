"""How the units of one contrast sit in their strata."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike


class Layout:
    """The strata of one contrast between arms.

    Values run along the last axis of an array: the first arm's units by stratum, then the next
    arm's. Leading axes are a batch of outcomes or assignments. Where clusters were assigned, each
    cluster is one unit. A *cell* is one arm of one stratum.
    """

    def __init__(
        self,
        counts: np.ndarray,  # (n_arms, n_strata): the units in each cell, which is never empty
        sizes: np.ndarray,  # the units in each stratum, those of other arms included
        groups: np.ndarray,  # each stratum's. One that spans groups may have a group to itself.
        contrast: ArrayLike = (1, -1),  # on each arm's mean: by default, treated less control
    ) -> None:
        self.counts, self.sizes, self.groups = counts, sizes, groups
        self.contrast = np.array(contrast, dtype=float)
        self.n_arms, self.n_strata = counts.shape
        self.weights = sizes / sizes.sum()
        self.arm_sizes = counts.sum(axis=1)
        self.n_units = int(self.arm_sizes.sum())
        self._cells = counts.ravel()
        self._starts = np.cumsum(self._cells) - self._cells
        self._arm_starts = self._starts[:: self.n_strata]
        self.arm_slices = list(map(slice, self._arm_starts, self._arm_starts + self.arm_sizes))

    @cached_property
    def treated(self) -> np.ndarray:
        """Whether each unit's arm is added in the contrast."""
        return self.from_arms(self.contrast > 0)

    @cached_property
    def shares(self) -> np.ndarray:
        """Each unit's weight in its arm's mean."""
        return self.from_cells(self.weights / self.counts)

    @cached_property
    def coefficients(self) -> np.ndarray:
        """Each unit's weight in the estimate."""
        return self.from_cells(self.contrast[:, None] * self.weights / self.counts)

    @cached_property
    def _in_stratum(self) -> np.ndarray:
        return self.counts / self.counts.sum(axis=0)

    @cached_property
    def overall_shares(self) -> np.ndarray:
        """Each unit's weight in the mean over all arms, with strata weighted by their size."""
        return self.from_strata(self.weights / self.counts.sum(axis=0))

    @cached_property
    def mean_shares(self) -> np.ndarray:
        """Each unit's weight in that mean, over its weight in the estimate."""
        return self.from_cells(self._in_stratum / self.contrast[:, None])

    def cell_means(self, values: np.ndarray) -> np.ndarray:
        """Return the mean of each cell, with shape (..., n_arms, n_strata)."""
        if self.n_units > len(self._cells):
            values = np.add.reduceat(values, self._starts, axis=-1) / self._cells
        return values.reshape(*values.shape[:-1], self.n_arms, self.n_strata)

    def stratum_means(self, values: np.ndarray) -> np.ndarray:
        """Return the mean of each stratum's units, whatever their arm."""
        return np.einsum("...as,as->...s", self.cell_means(values), self._in_stratum)

    def within_strata(self, values: np.ndarray) -> np.ndarray:
        """Return each unit's distance from its stratum's mean."""
        means = self.from_strata(self.stratum_means(values))
        return np.subtract(values, means, out=means)  # new memory costs more than the subtraction

    def arm_means(self, values: np.ndarray) -> np.ndarray:
        """Return each arm's mean, with strata weighted by size, with shape (..., n_arms)."""
        return self.cell_means(values) @ self.weights

    def arm_sums(self, values: np.ndarray) -> np.ndarray:
        """Return the plain sum over each arm's units."""
        return np.add.reduceat(values, self._arm_starts, axis=-1)

    def within_arms(self, values: np.ndarray) -> np.ndarray:
        """Return each unit's distance from its arm's mean."""
        return self.less_by_arm(values, self.arm_means(values))

    def less_by_arm(self, values: np.ndarray, centres: np.ndarray) -> np.ndarray:
        """Take one number for each arm from its units' values."""
        rest = np.empty(values.shape)
        for arm, own in enumerate(self.arm_slices):
            np.subtract(values[..., own], centres[..., arm, None], out=rest[..., own])
        return rest

    def relative_weights(self, weights: np.ndarray | None) -> np.ndarray | None:
        """Divide the units' weights by their arm's mean weight, where it has any."""
        if weights is None:
            return None
        means = self.arm_means(weights)
        return weights / self.from_arms(np.where(means > 0, means, 1))

    def linearise(self, values: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
        """Return the working outcome of a weighted mean m: m + w (Y - m), for relative weights w.

        Its plain mean is m, and its plain variance is that of m. Attrition, clusters' sizes,
        sampling weights and subgroups all enter here, as weights.
        """
        if weights is None:
            return values
        weights = weights[..., None, :]
        means = self.from_arms(self.arm_means(values * weights))
        return means + weights * (values - means)

    def effect(self, values: np.ndarray) -> np.ndarray:
        """Return the contrast of the arms' means."""
        return self.arm_means(values) @ self.contrast

    def from_cells(self, values: np.ndarray) -> np.ndarray:
        """Give each unit the value of its cell."""
        values = values.reshape(*values.shape[:-2], len(self._cells))
        return values.repeat(self._cells, axis=-1) if self.n_units > len(self._cells) else values

    def from_strata(self, values: np.ndarray) -> np.ndarray:
        """Give each unit the value of its stratum."""
        return self.from_cells(values[..., None, :].repeat(self.n_arms, axis=-2))

    def from_arms(self, values: np.ndarray) -> np.ndarray:
        """Give each unit the value of its arm."""
        return values.repeat(self.arm_sizes, axis=-1)
