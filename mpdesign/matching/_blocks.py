"""Blocks of any size, numbered so that each one's neighbour is next to it.

Blocks are held as a matrix with a row for each, and the leftover rows apart. Those end in the
last block, which is therefore the only one that may be larger than the rest.
"""

import numpy as np

from ._pairs import pair_points
from ._prepare import NOTHING_FORBIDDEN, NoPartnerError, check_size, rescale, stable_order


def form_blocks(points: np.ndarray, size: int, forbidden: np.ndarray | None = None) -> np.ndarray:
    """Label each row with its block; leftover rows all join one. Row order breaks ties.

    Pairs of an even number of rows are optimal, and so are blocks on one column.
    """
    forbidden = NOTHING_FORBIDDEN if forbidden is None else np.reshape(forbidden, (-1, 2))
    points, forbidden = rescale(points)[0], forbidden.astype(np.intp)
    members = _arrange(points, size, forbidden)
    n_blocks = max(1, len(points) // size)
    n_regular = n_blocks - (n_blocks * size != len(points))
    regular, larger = members[: n_regular * size].reshape(-1, size), members[n_regular * size :]
    then = points[larger].mean(axis=0) if len(larger) else None
    # Units that are kept apart may share their noise, which neighbours must not.
    apart = _labels(members, size)[forbidden] if len(forbidden) else forbidden
    order = neighbour_order(_centres(points, regular), then, apart[(apart < n_regular).all(axis=1)])
    return _labels(np.concatenate([regular[order].ravel(), larger]), size)


def block_cost(points: np.ndarray, labels: np.ndarray) -> float:
    """Sum the squared distances in each block over its size less one: for pairs, their total.

    At equal shares, this is in proportion to the variance that the blocks leave.
    """
    sizes = np.bincount(labels)
    weights, total = (sizes / np.maximum(sizes - 1, 1))[labels], 0.0
    for column in points.T:
        means = np.bincount(labels, column) / np.maximum(sizes, 1)
        total += (weights * (column - means[labels]) ** 2).sum()
    return float(total)


def neighbour_order(
    centres: np.ndarray, then: np.ndarray | None = None, apart: np.ndarray = NOTHING_FORBIDDEN
) -> np.ndarray:
    """Order rows in couples, with a leftover last, after its nearest couple.

    Without a leftover, the last couple is the one nearest to the point `then`. No pair of rows in
    `apart` is a couple, unless the rows are too few for that.
    """
    if len(centres) < 3:
        return np.arange(len(centres))
    scaled, _ = rescale(centres)
    if scaled.shape[1] == 1 and not len(apart):
        order = stable_order(scaled[:, 0])
        if len(order) % 2:
            return order
        couples = order.reshape(-1, 2)
    else:
        try:
            couples, _ = pair_points(scaled, apart)
        except NoPartnerError:
            couples, _ = pair_points(scaled)
        midpoints = _centres(scaled, couples)
        couples = couples[stable_order(midpoints[:, midpoints.var(axis=0).argmax()])]
    leftover = _others(couples, len(centres))
    then = centres[leftover[0]] if len(leftover) else then
    if then is not None:
        couples = _move_last(couples, ((_centres(centres, couples) - then) ** 2).sum(1).argmin())
    return np.concatenate([couples.ravel(), leftover])


def _arrange(points: np.ndarray, size: int, forbidden: np.ndarray) -> np.ndarray:
    """Order the rows block by block."""
    n, p = points.shape
    if n < 2 * size or p == 1:
        members = np.arange(n) if n < 2 * size else _consecutive(points[:, 0], size)
        if not len(_clashes(members, size, forbidden)):
            return members
    check_size(points)
    if n >= 2 * size and (p > 1 or size == 2):
        members = _join_leftovers(points, _build(points, size, forbidden), forbidden)
    # Pairs, and the paper's pairs of pairs, are left as they are.
    final = size == 2 or (size.bit_count() == 1 and n % size == 0)
    if n >= 2 * size and (not final or len(_clashes(members, size, forbidden))):
        from ._swaps import improve_by_swaps

        members = improve_by_swaps(points, members, size, forbidden)
    if len(clashes := _clashes(members, size, forbidden)):
        # Those with the most forbidden partners are the likeliest cause.
        partners = np.bincount(forbidden.ravel())[clashes]
        raise NoPartnerError(clashes[partners == partners.max()].tolist())
    return members


def _consecutive(values: np.ndarray, size: int) -> np.ndarray:
    """Cut sorted values into blocks, with the larger block where it costs least."""
    order, extra = stable_order(values), len(values) % size
    if not extra:
        return order
    values = values[order]

    def costs(start: int, length: int) -> np.ndarray:
        windows = np.lib.stride_tricks.sliding_window_view(values[start:], length)[::size]
        return np.ascontiguousarray(windows.T).var(axis=0, ddof=1) * length

    before = np.concatenate([[0], np.cumsum(costs(0, size)[:-1])])
    after = np.concatenate([np.cumsum(costs(extra, size)[:0:-1])[::-1], [0]])
    start = size * int((before + costs(0, size + extra) + after).argmin())
    stop = start + size + extra
    return np.concatenate([order[:start], order[stop:], order[start:stop]])


def _build(points: np.ndarray, size: int, forbidden: np.ndarray) -> np.ndarray:
    """Make as many blocks of this size as the points allow."""
    if size.bit_count() > 1:
        from ._swaps import gather_neighbours

        return gather_neighbours(points, size)
    blocks, _ = pair_points(points, forbidden if size == 2 else NOTHING_FORBIDDEN)
    while blocks.shape[1] < size:
        couples, _ = pair_points(_centres(points, blocks))
        blocks = blocks[couples].reshape(len(couples), -1)
    return blocks


def _join_leftovers(points: np.ndarray, blocks: np.ndarray, forbidden: np.ndarray) -> np.ndarray:
    """Put the rows that are in no block in the allowed one whose cost they raise least."""
    leftovers, size = _others(blocks, len(points)), blocks.shape[1]
    if len(leftovers):
        own = points[blocks].var(axis=1).sum(axis=1) * size
        gap = ((_centres(points, blocks) - points[leftovers].mean(axis=0)) ** 2).sum(axis=1)
        joint = size + len(leftovers)
        raised = (own * joint + gap * size * len(leftovers)) / (joint - 1) - own * size / (size - 1)
        barred = forbidden[np.isin(forbidden, leftovers).any(axis=1)]
        raised[np.isin(blocks, barred).any(axis=1)] = np.inf
        blocks = _move_last(blocks, raised.argmin())
    return np.concatenate([blocks.ravel(), leftovers])


def _labels(members: np.ndarray, size: int) -> np.ndarray:
    labels = np.empty(len(members), np.intp)
    labels[members] = np.minimum(np.arange(len(members)) // size, max(len(members) // size - 1, 0))
    return labels


def _clashes(members: np.ndarray, size: int, forbidden: np.ndarray) -> np.ndarray:
    """List the rows that share a block with one that they may not."""
    if not len(forbidden):
        return np.empty(0, np.intp)
    labels = _labels(members, size)[forbidden]
    return np.unique(forbidden[labels[:, 0] == labels[:, 1]])


def _centres(points: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    return points[blocks.T].sum(axis=0) / blocks.shape[1]


def _others(blocks: np.ndarray, n: int) -> np.ndarray:
    return np.flatnonzero(np.bincount(blocks.ravel(), minlength=n) == 0)


def _move_last(blocks: np.ndarray, row: np.intp) -> np.ndarray:
    return np.concatenate([blocks[:row], blocks[row + 1 :], blocks[row : row + 1]])
