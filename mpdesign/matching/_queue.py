"""A first-in, first-out queue of items 0..n-1, each present at most once."""

from typing import NamedTuple

import numpy as np

from ._jit import step


class Queue(NamedTuple):
    """A ring of items, whether each is present, and the ring's first slot and length."""

    items: np.ndarray
    present: np.ndarray
    first: np.ndarray
    size: np.ndarray


def new_queue(capacity: int) -> Queue:
    """Make an empty queue."""
    items, present = np.empty(capacity, np.int32), np.zeros(capacity, bool)
    return Queue(items, present, np.zeros(1, np.int64), np.zeros(1, np.int64))


@step
def enqueue(queue: Queue, item: int) -> None:
    """Add an item at the end, unless it is already waiting."""
    if not queue.present[item]:
        # A negative index counts from the end, which closes the ring.
        queue.items[queue.first[0] + queue.size[0] - len(queue.items)] = item
        queue.present[item] = True
        queue.size[0] += 1


@step
def dequeue(queue: Queue) -> int:
    """Take the item that has waited longest."""
    item = queue.items[queue.first[0]]
    queue.first[0] = queue.first[0] + 1 if queue.first[0] + 1 < len(queue.items) else 0
    queue.size[0] -= 1
    queue.present[item] = False
    return item
