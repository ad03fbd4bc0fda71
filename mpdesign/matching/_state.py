"""The state of the blossom search: vertices, nested blossoms, the one tree, and its queues.

A *node* is a vertex (0..n-1) or a blossom (n and up); a *top* node lies in no blossom. All duals
move with one clock, at the *rate* of their top node, so a dual step touches nothing. The members
of a top node share one *anchor* vertex, which holds the rate and what their duals have gained.
The heap and the queues each hold an item at most once.
"""

from typing import NamedTuple

import numpy as np

from ._jit import step

EVEN, IDLE, ODD = 1, 0, -1  # The label of a top node in the tree is also its rate.

# numba checks each signed index for a negative value, so the busiest indices are unsigned.
_VERTEX = np.dtype(
    [
        ("potential", np.int64),  # own dual and those of all blossoms around, less the gain
        ("gain", np.int64),  # on an anchor: the gain is gain + rate * now
        ("rate", np.int32),  # on an anchor
        ("top", np.uint32),  # on an anchor
        ("anchor", np.uint32),
        ("next_member", np.int32),  # every node's members are a run of this list
    ],
    align=True,
)
_NODE = np.dtype(
    [
        ("gain_at_birth", np.int64),  # a top blossom's dual is what it has gained since
        ("dual", np.int64),  # frozen while inside another blossom
        ("visit", np.int64),
        ("anchor", np.uint32),
        ("size", np.int32),
        ("first_member", np.int32),
        ("last_member", np.int32),
        ("first_child", np.int32),
        ("sibling", np.int32),  # next around the parent's cycle, or the next unused blossom
        ("link_from", np.int32),  # the edge from a member of this node...
        ("link_to", np.int32),  # ...to a member of its sibling
        ("base", np.int32),  # the matched edge from a member...
        ("mate", np.int32),  # ...to a vertex outside, or -1 if the node is free
        ("entry", np.int32),  # if odd, the tree edge from a member...
        ("via", np.int32),  # ...to the even node above
    ],
    align=True,
)
_STATUS = np.dtype([("now", np.int64), ("unused", np.int64), ("visits", np.int64)])


class Heap(NamedTuple):
    """A four-way min-heap: keys and items, each item's slot (-1 if absent), and their number."""

    keys: np.ndarray
    items: np.ndarray
    slots: np.ndarray
    size: np.ndarray


def new_heap(capacity: int) -> Heap:
    """Make an empty heap."""
    return Heap(
        np.empty(capacity, np.int64),
        np.empty(capacity, np.uint32),
        np.full(capacity, -1, np.int32),
        np.zeros(1, np.int64),
    )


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
    """Remove all items."""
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
    """Make an empty queue."""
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


class State(NamedTuple):
    """Everything that the search changes."""

    vertices: np.ndarray
    nodes: np.ndarray
    events: Heap  # for a node, a time no later than its next event
    unscanned: Queue  # vertices whose edges must be scanned before the clock moves on
    labelled: Queue  # anchors that have had a rate in this tree
    status: np.ndarray  # one record: the clock, the first unused blossom, and a counter


def new_state(potential: np.ndarray) -> State:
    """Make each vertex a free top node."""
    n = len(potential)
    vertices, nodes = np.zeros(n, _VERTEX), np.zeros(n + n // 2, _NODE)
    vertices["potential"] = potential
    vertices["top"] = vertices["anchor"] = np.arange(n)
    for field in ["anchor", "first_member", "last_member"]:
        nodes[field][:n] = np.arange(n)
    nodes["size"], nodes["mate"], nodes["sibling"] = 1, -1, np.arange(1, len(nodes) + 1)
    status = np.array([(0, n, 0)], _STATUS)
    return State(vertices, nodes, new_heap(len(nodes)), new_queue(n), new_queue(n), status)


@step
def top(state: State, vertex: int) -> int:
    """Find the top node that holds a vertex."""
    return state.vertices[state.vertices[vertex].anchor].top


@step
def rate(state: State, node: int) -> int:
    """Give a top node's label."""
    return state.vertices[state.nodes[node].anchor].rate


@step
def gain(state: State, node: int) -> int:
    """Give what a top node's members have gained on their stored potentials."""
    anchor = state.vertices[state.nodes[node].anchor]
    return anchor.gain + anchor.rate * state.status[0].now


@step
def dual(state: State, node: int) -> int:
    """Give a top blossom's dual, which is never negative."""
    return gain(state, node) - state.nodes[node].gain_at_birth


@step
def set_rate(state: State, node: int, new_rate: int) -> None:
    """Relabel a top node, leaving its duals where they are now."""
    record = state.nodes[node]
    anchor, v = state.vertices[record.anchor], record.first_member
    if new_rate > anchor.rate:
        for _ in range(record.size):
            enqueue(state.unscanned, v)
            v = state.vertices[v].next_member
    anchor.gain += (anchor.rate - new_rate) * state.status[0].now
    anchor.rate = new_rate
    enqueue(state.labelled, record.anchor)


@step
def make_odd(state: State, node: int) -> None:
    """Label a top node odd and, if it is a blossom, note when its dual will reach zero."""
    set_rate(state, node, ODD)
    if node >= len(state.vertices):
        push(state.events, node, state.status[0].now + dual(state, node))


@step
def match(state: State, node: int, base: int, mate: int) -> None:
    """Record a node's matched edge. Its inside is matched only when it is opened."""
    state.nodes[node].base, state.nodes[node].mate = base, mate
