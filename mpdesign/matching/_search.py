"""Edmonds' primal-dual search on a sparse graph, with all trees growing at once.

Invariant: every edge that is losing slack has an end whose key in the event heap is no later
than the time at which the edge becomes tight. Only a rise in rate can bring that time forward,
so only then are a node's edges scanned. A key that has come too early is renewed when it is due.
"""

from ._blossoms import contract, expand
from ._forest import (
    EVEN,
    IDLE,
    ODD,
    Forest,
    dual,
    event_key,
    join_tree,
    match,
    new_forest,
    rate,
    schedule_expansion,
    set_rate,
    top,
)
from ._fractional import Start
from ._graph import NEVER, Graph
from ._heap import pop, push
from ._jit import kernel, step

_SCANS_PER_CALL = 1_000_000  # Python regains control, and so sees Ctrl-C, between calls.


def search(graph: Graph, start: Start) -> Forest:
    """Complete a start to the least-cost perfect matching of a graph that has one."""
    forest = new_forest(start)
    while forest.status["trees"][0]:
        _advance(graph, forest)
    return forest


@kernel
def _advance(graph: Graph, forest: Forest) -> None:
    """Handle events in order of time, until no tree is left or this call has done its share."""
    status, scans = forest.status[0], 0
    while status.trees and scans < _SCANS_PER_CALL:
        scans += 1 + _scan_risen(graph, forest)
        if forest.events.size[0] == 0:
            raise RuntimeError("The candidate graph has no perfect matching.")
        node, key = pop(forest.events)
        status.now = key >> 1
        if node < len(forest.vertices):
            _visit_vertex(graph, forest, node, key)
        elif top(forest, forest.nodes[node].anchor) == node and rate(forest, node) == ODD:
            if dual(forest, node) == 0:
                expand(forest, node)
            else:
                schedule_expansion(forest, node)


@step
def _next_event(graph: Graph, forest: Forest, v: int) -> tuple[int, int]:
    """Find the first edge of a vertex to become tight at today's rates: its key and far end."""
    vertices, now = forest.vertices, forest.status[0].now
    anchor = vertices[v].anchor
    own_rate = vertices[anchor].rate
    first, partner = NEVER, -1
    if own_rate == ODD:
        return first, partner
    potential = vertices[v].potential + vertices[anchor].gain
    for e in range(graph.start[v], graph.start[v + 1]):
        other = vertices[graph.partner[e]]
        held = vertices[other.anchor]
        speed = own_rate + held.rate
        # Even vertices all have potentials of one parity, so halving their slack is exact.
        slack = graph.cost[e] - potential - other.potential - held.gain - speed * now
        key = event_key(now + (slack >> (speed == 2)), speed == 2)
        if (speed > 0) & (other.anchor != anchor) & (key < first):
            first, partner = key, graph.partner[e]
    return first, partner


@step
def _scan_risen(graph: Graph, forest: Forest) -> int:
    """Schedule the members of the nodes whose rate has risen, and count them."""
    status, scans = forest.status[0], 0
    for node in forest.risen[: status.risen]:
        v = forest.nodes[node].first_member
        for _ in range(forest.nodes[node].size):
            key, partner = _next_event(graph, forest, v)
            if partner >= 0:
                push(forest.events, v, key)
            v = forest.vertices[v].next_member
        scans += forest.nodes[node].size
    status.risen = 0
    return scans


@step
def _visit_vertex(graph: Graph, forest: Forest, v: int, due: int) -> None:
    """Use the tight edges of a vertex that is due, and schedule its next."""
    key, partner = _next_event(graph, forest, v)
    if key <= due:
        _use_edge(forest, v, partner)
        key, partner = _next_event(graph, forest, v)
    if partner >= 0:
        push(forest.events, v, key)


@step
def _use_edge(forest: Forest, u: int, v: int) -> None:
    if rate(forest, top(forest, u)) != EVEN:
        u, v = v, u
    if rate(forest, top(forest, v)) == IDLE:
        _grow(forest, u, v)
    elif forest.nodes[top(forest, u)].tree == forest.nodes[top(forest, v)].tree:
        contract(forest, u, v)
    else:
        _augment(forest, u, v)
        _augment(forest, v, u)


@step
def _grow(forest: Forest, u: int, v: int) -> None:
    """Add v's idle node, and the node matched to it, to u's tree."""
    odd = top(forest, v)
    even = top(forest, forest.nodes[odd].mate)
    forest.nodes[odd].entry, forest.nodes[odd].via = v, u
    join_tree(forest, odd, top(forest, u))
    join_tree(forest, even, odd)
    set_rate(forest, odd, ODD)
    set_rate(forest, even, EVEN)
    schedule_expansion(forest, odd)


@step
def _augment(forest: Forest, u: int, v: int) -> None:
    """Match u to v, flip the path from u to its root, and dissolve that tree."""
    nodes = forest.nodes
    while True:
        even = top(forest, u)
        above = nodes[even].mate
        match(forest, even, u, v)
        if above < 0:
            break
        odd = top(forest, above)
        u, v = nodes[odd].via, nodes[odd].entry
        match(forest, odd, v, u)
    node = even
    while rate(forest, node) != IDLE:
        set_rate(forest, node, IDLE)
        node = nodes[node].after
    forest.status[0].trees -= 1
