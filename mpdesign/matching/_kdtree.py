"""A k-d tree whose leaves hold their points column by column, for vectorised distances."""

from typing import NamedTuple

import numpy as np

from ._prepare import stable_order

LEAF = 64


class KDTree(NamedTuple):
    """Node 1 is the root, and node i has the children 2i and 2i + 1.

    The second half of the nodes are the leaves, which hold the points in order. Columns are
    padded with zeros to a multiple of four. An empty node's box is infinitely far from all.
    """

    points: np.ndarray  # (n, p)
    leaves: np.ndarray  # (leaves in use, padded p, LEAF)
    low: np.ndarray  # (nodes, p)
    high: np.ndarray


def spatial_order(points: np.ndarray) -> np.ndarray:
    """Order the rows so that each node of the tree holds a run of them."""
    n, p = points.shape
    order, span = np.arange(n), 1 << (n - 1).bit_length()
    columns = np.array(points.T, order="C")
    while span > LEAF:
        whole = n // span * span
        # The last run is cut only once it is too long for one child.
        for start, stop in [(0, whole), (whole, n)]:
            if (length := min(span, stop - start)) > span // 2:
                moved = _sort_runs(columns[:, start:stop].reshape(p, -1, length))
                order[start:stop] = order[start:stop].take(moved)
                columns[:, start:stop] = columns[:, start:stop].take(moved, axis=1)
        span //= 2
    return order


def _sort_runs(columns: np.ndarray) -> np.ndarray:
    """Order each run by its column of largest mean deviation; the range would follow an outlier."""
    deviations = np.abs(columns - columns.mean(axis=2, keepdims=True)).sum(axis=2)
    return stable_order(columns[deviations.argmax(axis=0), np.arange(columns.shape[1])])


def build_tree(points: np.ndarray) -> KDTree:
    """Build the tree over points that are in `spatial_order`."""
    n, p = points.shape
    padded = np.zeros((-(-n // LEAF) * LEAF, -(-p // 4) * 4))
    padded[:n, :p] = points
    leaves = np.ascontiguousarray(padded.reshape(-1, LEAF, padded.shape[1]).transpose(0, 2, 1))
    low, high = by_node(np.minimum, points, np.inf), by_node(np.maximum, points, -np.inf)
    return KDTree(points, leaves, low, high)


def by_node(extreme: np.ufunc, values: np.ndarray, empty: float) -> np.ndarray:
    """Take the minimum or maximum of the points' values in each node."""
    used = extreme.reduceat(values, np.arange(0, len(values), LEAF))
    width = 1 << (len(used) - 1).bit_length()
    nodes = np.full((2 * width, *values.shape[1:]), empty, values.dtype)
    nodes[width : width + len(used)] = used
    while width > 1:
        children = nodes[width : 2 * width]
        extreme(children[::2], children[1::2], out=nodes[width // 2 : width])
        width //= 2
    return nodes
