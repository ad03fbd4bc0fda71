"""Edmonds' primal-dual search on a sparse graph: one tree at a time, each on an allowance.

A tree that uses up its allowance of events is given up, keeping its duals and blossoms, and is
tried again with twice as much once all others have had their turn. Easy augmentations thus come
first, and no tree floods a region that a small one would have settled.

A *node* is a vertex (0..n-1) or a blossom (n and up); a *top* node lies in no blossom. All duals
move with one clock, at the *rate* of their top node, so a dual step touches nothing. The members
of a top node share one *anchor* vertex, which holds the rate and what their duals have gained.

Invariant: every edge that is losing slack has an end that waits for a scan, or whose key in the
event heap is no later than the time at which the edge becomes tight. Only a rise in rate can
bring that time forward, so only then are a node's edges scanned again.
"""

from typing import NamedTuple

import numpy as np

from ._graph import NEVER, Graph
from ._jit import kernel, step
from ._queues import Heap, Queue, clear, dequeue, enqueue, new_heap, new_queue, pop, push

_FIRST_ALLOWANCE = 32
_EVENTS_PER_CALL = 1_000_000  # Python regains control, and so sees Ctrl-C, between calls.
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


class State(NamedTuple):
    """Everything that the search changes."""

    vertices: np.ndarray
    nodes: np.ndarray
    events: Heap  # for a node, a time no later than its next event
    unscanned: Queue  # vertices whose edges must be scanned before the clock moves on
    labelled: Queue  # anchors that have had a rate in this tree
    status: np.ndarray  # one record: the clock, the first unused blossom, and a counter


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


def search(graph: Graph, potential: np.ndarray) -> State:
    """Find the least-cost perfect matching of a graph that has one, from feasible potentials."""
    n = len(potential)
    # At first, each vertex is a free top node.
    vertices, nodes, roots = np.zeros(n, _VERTEX), np.zeros(n + n // 2, _NODE), np.arange(n)
    vertices["potential"], vertices["top"], vertices["anchor"] = potential, roots, roots
    nodes["anchor"][:n] = nodes["first_member"][:n] = nodes["last_member"][:n] = roots
    nodes["size"], nodes["mate"], nodes["sibling"] = 1, -1, np.arange(1, len(nodes) + 1)
    status, allowance = np.array([(0, n, 0)], _STATUS), _FIRST_ALLOWANCE
    state = State(vertices, nodes, new_heap(len(nodes)), new_queue(n), new_queue(n), status)
    while True:
        batch = max(1, _EVENTS_PER_CALL // allowance)
        for first in range(0, len(roots), batch):
            _try_roots(graph, state, roots[first : first + batch], allowance)
        anchors = vertices["anchor"][roots]
        if not len(free := anchors[nodes["mate"][vertices["top"][anchors]] < 0]):
            return state
        # Several roots may have come to lie in one free blossom.
        roots, allowance = np.unique(free).astype(np.intp), 2 * allowance


@kernel
def _try_roots(graph: Graph, state: State, roots: np.ndarray, allowance: int) -> None:
    """Grow a tree from each root that is still free, until it augments or must give up."""
    for root in roots:
        if state.nodes[top(state, root)].mate < 0:
            set_rate(state, top(state, root), EVEN)
            for _ in range(allowance):
                if _handle_event(graph, state):
                    break
            _dissolve_tree(state)


@step
def _handle_event(graph: Graph, state: State) -> bool:
    """Scan a vertex or expand a blossom, whichever is due first. Say if the tree augmented."""
    if state.unscanned.size[0]:
        node = dequeue(state.unscanned)
    elif state.events.size[0]:
        node, state.status[0].now = pop(state.events)
    else:
        raise RuntimeError("The candidate graph has no perfect matching.")
    if node < len(state.vertices):
        return _scan(graph, state, node)
    # The blossom for which this key was made may since have been absorbed, or its number reused.
    if top(state, state.nodes[node].anchor) == node and rate(state, node) == ODD:
        if dual(state, node) == 0:
            expand(state, node)
        else:
            make_odd(state, node)
    return False


@step
def _scan(graph: Graph, state: State, v: int) -> bool:
    """Use a vertex's edges that are tight, and note when the next one will be."""
    edge, wait = graph.start[v], NEVER
    while rate(state, top(state, v)) != ODD:
        edge, wait = _next_tight_edge(graph, state, v, edge, wait)
        if edge == graph.start[v + 1]:
            break
        if _use_edge(state, v, graph.partner[edge]):
            return True
        edge += 1
    if wait < NEVER:
        push(state.events, v, state.status[0].now + wait)
    return False


@step
def _next_tight_edge(graph: Graph, state: State, v: int, first: int, wait: int) -> tuple[int, int]:
    """Find v's next edge that is tight and losing slack, and the least wait of those before."""
    vertices, now, anchor = state.vertices, state.status[0].now, state.vertices[v].anchor
    own_rate, potential = vertices[anchor].rate, vertices[v].potential + vertices[anchor].gain
    for edge in range(first, graph.start[v + 1]):
        other = vertices[graph.partner[edge]]
        speed = own_rate + vertices[other.anchor].rate
        slack = graph.cost[edge] - potential - other.potential - vertices[other.anchor].gain
        # Costs are even, so the vertices of a tree have one parity and halving is exact.
        left = (slack - speed * now) >> (speed == 2)
        # Whether an edge is losing slack is unpredictable, so it is arithmetic and not a branch.
        left = max(left, NEVER * ((speed <= 0) | (other.anchor == anchor)))
        if left == 0:
            return edge, wait
        wait = min(wait, left)
    return graph.start[v + 1], wait


@step
def _use_edge(state: State, u: int, v: int) -> bool:
    """Contract, grow or augment along a tight edge. Say if it was the last of these."""
    if rate(state, top(state, u)) != EVEN:
        u, v = v, u
    reached = top(state, v)
    if rate(state, reached) == EVEN:
        contract(state, u, v)
        return False
    if state.nodes[reached].mate >= 0:
        state.nodes[reached].entry, state.nodes[reached].via = v, u
        make_odd(state, reached)
        set_rate(state, top(state, state.nodes[reached].mate), EVEN)
        return False
    match(state, reached, v, u)
    _augment(state, u, v)
    return True


@step
def _augment(state: State, u: int, v: int) -> None:
    """Match u to v, and flip the path from u to the root."""
    while True:
        above = state.nodes[top(state, u)].mate
        match(state, top(state, u), u, v)
        if above < 0:
            return
        odd = top(state, above)
        u, v = state.nodes[odd].via, state.nodes[odd].entry
        match(state, odd, v, u)


@step
def _dissolve_tree(state: State) -> None:
    """Make all nodes idle with the duals that they have reached, and reset the clock."""
    while state.labelled.size[0]:
        anchor = state.vertices[dequeue(state.labelled)]
        anchor.gain += anchor.rate * state.status[0].now
        anchor.rate = IDLE
    while state.unscanned.size[0]:
        dequeue(state.unscanned)
    clear(state.events)
    state.status[0].now = 0


@step
def contract(state: State, u: int, v: int) -> None:
    """Make a blossom of the cycle that a tight edge closes between two even nodes."""
    nodes, status = state.nodes, state.status[0]
    stem = _common_ancestor(state, top(state, u), top(state, v))
    # Link siblings from the stem down to u, across to v, and up to the stem.
    _link(state, u, v)
    while top(state, u) != stem:
        below, u = _edge_up(state, top(state, u))
        _link(state, u, below)
    while top(state, v) != stem:
        below, v = _edge_up(state, top(state, v))
        _link(state, below, v)
    blossom = status.unused
    status.unused = nodes[blossom].sibling
    match(state, blossom, nodes[stem].base, nodes[stem].mate)
    _absorb_cycle(state, blossom, stem)


@step
def _edge_up(state: State, node: int) -> tuple[int, int]:
    """Give the tree edge from a member of a node towards the root."""
    record = state.nodes[node]
    return (record.base, record.mate) if rate(state, node) == EVEN else (record.entry, record.via)


@step
def _common_ancestor(state: State, one: int, other: int) -> int:
    """Climb from two even nodes in turn, so that the work is in proportion to the cycle."""
    nodes, status = state.nodes, state.status[0]
    status.visits += 1
    while one < 0 or nodes[one].visit != status.visits:
        if one >= 0:
            nodes[one].visit, mate = status.visits, nodes[one].mate
            one = top(state, nodes[top(state, mate)].via) if mate >= 0 else -1
        one, other = other, one
    return one


@step
def _link(state: State, u: int, v: int) -> None:
    node = state.nodes[top(state, u)]
    node.sibling, node.link_from, node.link_to = top(state, v), u, v


@step
def _move_members(state: State, node: int, anchor: int, change: int) -> None:
    v = state.nodes[node].first_member
    for _ in range(state.nodes[node].size):
        member = state.vertices[v]
        member.anchor, v = anchor, member.next_member
        member.potential += change


@step
def _absorb_cycle(state: State, blossom: int, stem: int) -> None:
    """Freeze the children's duals, and join their members under one even anchor.

    The blossom takes over the anchor of its largest child. Only the other children's members are
    touched, so a blossom nested thousands deep costs no more than the small layers added to it.
    """
    nodes, new = state.nodes, state.nodes[blossom]
    largest, child = stem, nodes[stem].sibling
    while child != stem:
        if nodes[child].size > nodes[largest].size:
            largest = child
        child = nodes[child].sibling
    new.anchor, new.gain_at_birth = nodes[largest].anchor, gain(state, largest)
    new.first_child, new.first_member, new.size = stem, nodes[stem].first_member, 0
    while new.size == 0 or child != stem:
        old = nodes[child]
        set_rate(state, child, EVEN)
        old.dual = dual(state, child)
        if child != largest:
            _move_members(state, child, new.anchor, gain(state, child) - new.gain_at_birth)
        if child != stem:
            state.vertices[new.last_member].next_member = old.first_member
        new.last_member, child = old.last_member, old.sibling
        new.size += old.size
    state.vertices[new.anchor].top = blossom


@step
def expand(state: State, blossom: int) -> None:
    """Open an odd blossom whose dual is zero, keeping the even way through it in the tree."""
    nodes, old, status = state.nodes, state.nodes[blossom], state.status[0]
    # Each child becomes an odd top node, with the dual that it had when it was absorbed.
    child, released = old.first_child, 0
    while released < old.size:
        node = nodes[child]
        anchor, own_gain = state.vertices[node.anchor], node.gain_at_birth + node.dual
        if node.anchor != old.anchor:
            _move_members(state, child, node.anchor, old.gain_at_birth - own_gain)
        anchor.top, anchor.rate, anchor.gain = child, ODD, own_gain - ODD * status.now
        child = node.sibling
        released += node.size
    entered, based = top(state, old.entry), top(state, old.base)
    match(state, based, old.base, old.mate)
    match_cycle(state, based)
    nodes[entered].entry, nodes[entered].via = old.entry, old.via
    _label_cycle(state, entered, based)
    old.sibling, status.unused = status.unused, blossom


@step
def match_cycle(state: State, based: int) -> None:
    """Match a blossom's children two by two, all but the one that is matched outside."""
    child = state.nodes[based].sibling
    while child != based:
        node = state.nodes[child]
        match(state, child, node.link_from, node.link_to)
        match(state, node.sibling, node.link_to, node.link_from)
        child = state.nodes[node.sibling].sibling


@step
def _label_cycle(state: State, entered: int, based: int) -> None:
    """Label the arc of even length between two children in turn, and make the rest idle."""
    nodes = state.nodes
    # The way through leaves the entered child by its matched edge.
    forward = entered == based or top(state, nodes[entered].mate) == nodes[entered].sibling
    first, last = (entered, based) if forward else (based, entered)
    child = first
    while True:
        make_odd(state, child)
        if child == last:
            break
        odd, even = nodes[child], nodes[nodes[child].sibling]
        set_rate(state, odd.sibling, EVEN)
        child = even.sibling
        if forward:
            nodes[child].entry, nodes[child].via = even.link_to, even.link_from
        else:
            odd.entry, odd.via = odd.link_from, odd.link_to
    while nodes[child].sibling != first:
        child = nodes[child].sibling
        set_rate(state, child, IDLE)
