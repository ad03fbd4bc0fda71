"""The two public ways to an optimal pairing, with the checks of their input."""

import sys
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ._prepare import NOTHING_FORBIDDEN, Edges, NoPartnerError, check_size, rescale, stable_order

if TYPE_CHECKING:
    import networkx

_LARGEST = 1e150  # Sums of squares stay finite.


@dataclass(frozen=True, eq=False)
class Pairing:
    """An optimal split into pairs, with the bound that proves it.

    Attributes
    ----------
    pairs : ndarray of shape (n / 2, 2)
        Row positions, or a graph's nodes. The earlier of each pair comes first.
    cost : float
        The total distance within pairs.
    lower_bound : float
        The value of a dual solution: no pairing costs less. It equals `cost` up to rounding.

    Examples
    --------
    >>> from mpdesign.matching import optimal_pairs
    >>> pairing = optimal_pairs([0, 2, 3, 5])
    >>> pairing.cost, pairing.lower_bound
    (8.0, 8.0)
    """

    pairs: np.ndarray
    cost: float
    lower_bound: float


def optimal_pairs(points: ArrayLike) -> Pairing:
    """Split points into the pairs of least total squared Euclidean distance.

    One column is sorted. More go to a sparse blossom algorithm that checks its result against
    all pairs but never stores them, so memory grows in proportion to the number of points.

    Parameters
    ----------
    points : array-like of shape (n, p) or (n,)
        An even number of points; at most 2,000,000 if they vary in more than one column.

    Returns
    -------
    Pairing
        The `pairs` as row positions, their `cost`, and the `lower_bound` that proves it least.

    See Also
    --------
    pairs_from_distances : Pair on any distances, and forbid pairs.

    Examples
    --------
    >>> from mpdesign.matching import optimal_pairs
    >>> pairing = optimal_pairs([[0, 0], [5, 5], [0, 1], [5, 7]])
    >>> pairing.pairs.tolist(), pairing.cost
    ([[0, 2], [1, 3]], 5.0)
    """
    points = _check_points(points)
    _check_even(len(points), "points")
    scaled, exponent = rescale(points)
    pairs, bound = pair_points(scaled)
    pairs = _in_order(pairs)
    first, second = points.take(pairs.T, axis=0)
    cost = float(((first - second) ** 2).sum())
    return Pairing(pairs, cost, min(cost, float(np.ldexp(bound, 2 * exponent))))


def pairs_from_distances(matrix_or_graph: "ArrayLike | networkx.Graph") -> Pairing:
    """Split units into the pairs of least total distance, for any distances at all.

    The values are added as they are given. They need not be a metric, and may be negative.

    Parameters
    ----------
    matrix_or_graph : array-like of shape (n, n), or networkx.Graph
        A symmetric matrix, in which ``inf`` forbids a pair and the diagonal is not read. Or a
        graph of the allowed pairs, each with its distance as ``weight`` (1 if no edge has one).

    Returns
    -------
    Pairing
        The `pairs` as row positions or nodes, their `cost`, and the `lower_bound`.

    Examples
    --------
    >>> import networkx as nx
    >>> from mpdesign.matching import pairs_from_distances
    >>> graph = nx.Graph()
    >>> graph.add_weighted_edges_from([("a", "b", 2), ("b", "c", 1), ("c", "d", 2)])
    >>> pairing = pairs_from_distances(graph)
    >>> pairing.pairs.tolist(), pairing.cost
    ([['a', 'b'], ['c', 'd']], 4.0)
    """
    units, edges = _list_allowed(matrix_or_graph)
    _check_even(len(units), "matrix_or_graph")
    from ._solver import Listed, solve

    n, rows, distances = len(units), np.arange(len(units)), edges.distances
    # Every pairing has n / 2 pairs, so a shift of all distances changes no choice.
    shift = float(distances.min(initial=0))
    exponent = int(np.frexp(np.abs(distances).max(initial=0))[1])
    scaled = np.ldexp(distances, -exponent) - np.ldexp(shift, -exponent)
    try:
        pairs, bound = solve(partial(Listed, n, edges._replace(distances=scaled)), rows)
    except NoPartnerError as error:
        raise NoPartnerError(units[error.units].tolist()) from None
    cost = float(Listed(n, edges, rows).distances(pairs).sum())
    bound = float(np.ldexp(bound, exponent)) + shift * len(pairs)
    return Pairing(units[_in_order(pairs)], cost, min(cost, bound))


def pair_points(
    points: np.ndarray, forbidden: np.ndarray = NOTHING_FORBIDDEN
) -> tuple[np.ndarray, float]:
    """Give the best pairs of rescaled points, less one if they are odd, and a lower bound."""
    n, p = points.shape
    if p == 1 and n % 2 == 0 and not len(forbidden):
        pairs = stable_order(points[:, 0]).reshape(-1, 2)
        return pairs, float((np.diff(points[pairs, 0]) ** 2).sum())
    check_size(points)
    from ._solver import Points, set_copies_aside, solve

    # If two copies of x have the partners a and b, then (x, x) and (a, b) cost no more unless the
    # angle at x is obtuse. At most p + 1 directions are all obtuse to each other. That exchange
    # could form a forbidden pair, so each unit in one may need a copy too.
    keep = p + 1 + len(set(forbidden.ravel().tolist()))
    copies, rows = set_copies_aside(points, 2, keep, forbidden)
    pairs, bound = solve(partial(Points, points, forbidden), rows)
    return np.concatenate([copies, pairs]), bound


def _in_order(pairs: np.ndarray) -> np.ndarray:
    pairs = np.sort(pairs, axis=1)
    return pairs.take(np.argsort(pairs[:, 0]), axis=0)


def _check_even(n: int, name: str) -> None:
    if n % 2 or n == 0:
        raise ValueError(
            f"{name} has {n} units, but pairs need an even number, and at least two. "
            "Add or leave out a unit, or use a design such as MahalanobisDesign, which puts "
            "the odd unit in a triple."
        )


def _check_points(points: Any) -> np.ndarray:
    """Give finite points as a float matrix."""
    values = _as_floats(points, "points")
    if values.ndim not in (1, 2) or values.shape[1:] == (0,):
        raise ValueError(
            f"points has shape {values.shape}. Give one row for each unit, with at least one "
            "column."
        )
    values = values[:, None] if values.ndim == 1 else values
    if not (usable := np.abs(values) < _LARGEST).all():
        row, column = np.argwhere(~usable)[0]
        raise ValueError(
            f"points has {values[row, column]} in row {row}, column {column}, but needs finite "
            f"numbers below {_LARGEST}. Impute or rescale, or use a design such as "
            "MahalanobisDesign, which does both."
        )
    return values


def _list_allowed(matrix_or_graph: Any) -> tuple[np.ndarray, Edges]:
    """Give the units, and the allowed pairs of their positions."""
    networkx = sys.modules.get("networkx")
    is_graph = networkx is not None and isinstance(matrix_or_graph, networkx.Graph)
    units, edges = (_list_graph if is_graph else _list_matrix)(matrix_or_graph)
    if not (usable := edges.distances > -np.inf).all():
        head, tail, distance = (column[usable.argmin()] for column in edges)
        raise ValueError(
            f"matrix_or_graph has {distance} between {units[head]} and {units[tail]}. "
            "Give a number, or inf to forbid the pair."
        )
    return units, edges.select(edges.distances < np.inf)


def _as_floats(values: Any, name: str) -> np.ndarray:
    if hasattr(values, "tocsr"):
        raise TypeError(f"{name} is a sparse matrix. Pass {name}.toarray() if its gaps are zeros.")
    try:
        if np.iscomplexobj(values):
            raise TypeError("some are complex")
        return np.ma.filled(np.asanyarray(values, dtype=float), np.nan).view(np.ndarray)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must hold real numbers in rows of equal length ({error}). Encode text first, "
            "or use a design such as MahalanobisDesign, which takes tables as they come."
        ) from None


def _list_matrix(matrix: Any) -> tuple[np.ndarray, Edges]:
    values = _as_floats(matrix, "matrix_or_graph")
    if values.ndim != 2 or values.shape[0] != values.shape[1]:
        raise ValueError(
            f"matrix_or_graph has shape {values.shape}, but distances form a square matrix. Use "
            "scipy's squareform for condensed distances, or optimal_pairs for coordinates."
        )
    heads, tails = (side.astype(np.int32) for side in np.triu_indices(len(values), 1))
    upper, lower = values[heads, tails], values[tails, heads]
    # Distances made by matrix products are symmetric only up to rounding.
    if not (same := np.isclose(upper, lower, rtol=1e-9, atol=0, equal_nan=True)).all():
        i, j = heads[same.argmin()], tails[same.argmin()]
        raise ValueError(
            f"matrix_or_graph is not symmetric: it has {values[i, j]} at [{i}, {j}] and "
            f"{values[j, i]} at [{j}, {i}]. Give each pair one distance, as with (M + M.T) / 2."
        )
    return np.arange(len(values)), Edges(heads, tails, upper)


def _list_graph(graph: Any) -> tuple[np.ndarray, Edges]:
    if graph.is_directed() or graph.is_multigraph():
        raise ValueError(
            f"matrix_or_graph is a {type(graph).__name__}, which can give a pair several "
            "distances. Pass a networkx.Graph."
        )
    position = {node: i for i, node in enumerate(graph)}
    edges = [edge for edge in graph.edges(data="weight") if edge[0] != edge[1]]
    bare = [(u, v) for u, v, weight in edges if weight is None]
    if 0 < len(bare) < len(edges):
        raise ValueError(
            f"The edge {bare[0]} of matrix_or_graph has no 'weight', though others do. Give "
            "every edge its distance, or remove the edge to forbid the pair."
        )
    distances = _as_floats([1 if bare else weight for _, _, weight in edges], "each 'weight'")
    ends = np.array([(position[u], position[v]) for u, v, _ in edges], np.int32).reshape(-1, 2)
    numbered = all(isinstance(node, int | np.integer) and abs(int(node)) < 2**63 for node in graph)
    units = np.fromiter(graph, np.int64 if numbered else object, len(graph))
    return units, Edges(ends[:, 0], ends[:, 1], distances)
