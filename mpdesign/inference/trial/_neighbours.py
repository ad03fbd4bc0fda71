"""Which strata stand in for each other when one is too small to show its own noise."""

import numpy as np


def couple(keys: np.ndarray) -> np.ndarray:
    """Give consecutive items of equal key one number for each two, and the last three if odd.

    An item that is alone with its key gets -1.
    """
    order = np.argsort(keys, kind="stable")
    ordered = keys[order]
    is_first = np.concatenate([[True], ordered[1:] != ordered[:-1]])
    run = np.cumsum(is_first) - 1
    rank = np.arange(len(keys)) - np.flatnonzero(is_first)[run]
    n_sets = np.bincount(run) // 2
    number = (np.cumsum(n_sets) - n_sets)[run] + np.minimum(rank // 2, n_sets[run] - 1)
    sets = np.empty(len(keys), dtype=np.intp)
    sets[order] = np.where(n_sets[run] > 0, number, -1)
    return sets


def kinds(sizes: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return a key that is equal for strata of one group and size.

    Size, not the count in each arm: random rounding varies the counts between adjacent strata,
    and the nearest stratum with the same counts may be far away.
    """
    return groups * (sizes.max() + 1) + sizes


class Neighbours:
    """The sets of neighbouring strata, among two or more. The arguments are those of a `Layout`."""

    def __init__(self, counts: np.ndarray, sizes: np.ndarray, groups: np.ndarray) -> None:
        self.small = counts.min(axis=0) < 2  # these have an arm of one unit, and need neighbours
        self.sets = couple(kinds(sizes, groups))  # each stratum's, or -1
        self.n_in_group = int(self.sets.max()) + 1  # the later sets cross groups
        if (leftover := self.leftover).any():
            self._add_sets(leftover, couple(sizes[leftover]))
        leftover = self.leftover
        # Where unlike strata hold most of the units, they are each other's best neighbours.
        if leftover.sum() > 1 and sizes[leftover].sum() > sizes.sum() / 2:
            self._add_sets(leftover, couple(np.zeros(leftover.sum())))

    @property
    def leftover(self) -> np.ndarray:
        """The strata that need neighbours and have none, such as a triple among pairs."""
        return self.small & (self.sets < 0)

    def _add_sets(self, members: np.ndarray, sets: np.ndarray) -> None:
        self.sets[members] = np.where(sets < 0, -1, sets + self.sets.max() + 1)
