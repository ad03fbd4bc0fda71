"""The pairing problem on distances that are listed, as in a matrix or a graph."""

import numpy as np

from ._duals import Duals, charge
from ._jit import kernel
from ._progress import Progress
from ._shortlist import Shortlist, offer


class Listed:
    """The allowed pairs (heads, tails, distances), each once, that lie among some rows of n."""

    def __init__(
        self, n: int, heads: np.ndarray, tails: np.ndarray, distances: np.ndarray, rows: np.ndarray
    ) -> None:
        self.rows = rows
        vertex = np.full(n, -1, np.int32)
        vertex[rows] = np.arange(len(rows))
        heads, tails = vertex[heads], vertex[tails]
        among = (heads >= 0) & (tails >= 0)
        self._heads, self._tails, self._distances = heads[among], tails[among], distances[among]
        self.longest = float(self._distances.max(initial=0))

    def distances(self, pairs: np.ndarray) -> np.ndarray:
        """Give the distance of each of some disjoint pairs, or infinity if it is not listed."""
        mate, distance = np.full(len(self.rows), -1, np.int32), np.full(len(self.rows), np.inf)
        mate[pairs] = pairs[:, ::-1]
        found = mate[self._heads] == self._tails
        distance[self._heads[found]] = distance[self._tails[found]] = self._distances[found]
        return distance[pairs[:, 0]]

    def price(self, duals: Duals, scale: float, shortlist: Shortlist, progress: Progress) -> None:
        """Fill the shortlist with each vertex's allowed partners of least slack."""
        progress.show(0, 1)
        _price_listed(self._heads, self._tails, self._distances, duals, scale, shortlist)


@kernel
def _price_listed(
    heads: np.ndarray,
    tails: np.ndarray,
    distances: np.ndarray,
    duals: Duals,
    scale: float,
    shortlist: Shortlist,
) -> None:
    for e in range(len(heads)):
        slack = distances[e] * scale - charge(duals, heads[e], tails[e])
        for u, v in ((heads[e], tails[e]), (tails[e], heads[e])):
            if slack < shortlist.slack[u, -1]:
                offer(shortlist, u, v, slack, distances[e])
