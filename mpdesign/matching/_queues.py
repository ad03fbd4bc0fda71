"""The heap and the queues of the blossom search. Each holds an item at most once."""

from typing import NamedTuple

import numpy as np

from ._jit import step


class Heap(NamedTuple):
    """A four-way min-heap: keys and items, each item's slot (-1 if absent), and their number."""

    keys: np.ndarray
    items: np.ndarray
    slots: np.ndarray
    size: np.ndarray


def new_heap(capacity: int) -> Heap:
    keys, items = np.empty(capacity, np.int64), np.empty(capacity, np.uint32)
    return Heap(keys, items, np.full(capacity, -1, np.int32), np.zeros(1, np.int64))


@step
def _place(heap: Heap, slot: int, item: int, key: int) -> None:
    heap.keys[slot], heap.items[slot], heap.slots[item] = key, item, slot


@step
def push(heap: Heap, item: int, key: int) -> None:
    """Insert an item or lower its key. A key is never raised."""
    slot = heap.slots[item]
    if slot < 0:
        slot = heap.size[0]
        heap.size[0] += 1
    elif heap.keys[slot] <= key:
        return
    while slot > 0 and heap.keys[(slot - 1) >> 2] > key:
        above = (slot - 1) >> 2
        _place(heap, slot, heap.items[above], heap.keys[above])
        slot = above
    _place(heap, slot, item, key)


@step
def pop(heap: Heap) -> tuple[int, int]:
    """Remove the item of least key, and return it with that key."""
    least = heap.items[0], heap.keys[0]
    heap.size[0] -= 1
    size = heap.size[0]
    item, key, slot = heap.items[size], heap.keys[size], 0
    while 4 * slot + 1 < size:
        below, lowest = 4 * slot + 1, heap.keys[4 * slot + 1]
        for other in range(below + 1, min(below + 4, size)):
            below = other if heap.keys[other] < lowest else below
            lowest = min(lowest, heap.keys[other])
        if lowest >= key:
            break
        _place(heap, slot, heap.items[below], heap.keys[below])
        slot = below
    _place(heap, slot, item, key)
    heap.slots[least[0]] = -1
    return least


@step
def clear(heap: Heap) -> None:
    for slot in range(heap.size[0]):
        heap.slots[heap.items[slot]] = -1
    heap.size[0] = 0


class Queue(NamedTuple):
    """A ring of items, whether each is present, and the ring's first slot and length."""

    items: np.ndarray
    present: np.ndarray
    first: np.ndarray
    size: np.ndarray


def new_queue(capacity: int) -> Queue:
    items, present = np.empty(capacity, np.uint32), np.zeros(capacity, bool)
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
