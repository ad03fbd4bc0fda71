"""The state of the blossom search: vertices, nested blossoms and alternating trees.

A *node* is a vertex (0..n-1) or a blossom (n and up); a *top* node lies in no blossom. All duals
move with one clock, at the *rate* of their top node, so a dual step touches nothing. The members
of a top node share one *anchor* vertex, which holds the rate and what their duals have gained.
"""

from typing import NamedTuple

import numpy as np

from ._fractional import Start
from ._heap import Heap, new_heap, push
from ._jit import step

EVEN, IDLE, ODD = 1, 0, -1  # The label of a top node in its tree is also its rate.

_VERTEX = np.dtype(
    [
        ("potential", np.int64),  # own dual and those of all blossoms around, less the gain
        ("gain", np.int64),  # on an anchor: the gain is gain + rate * now
        ("rate", np.int32),  # on an anchor
        ("top", np.int32),  # on an anchor
        ("anchor", np.int32),
        ("next_member", np.int32),  # every node's members are a run of this list
    ],
    align=True,
)
_NODE = np.dtype(
    [
        ("gain_at_birth", np.int64),  # a top blossom's dual is what it has gained since
        ("dual", np.int64),  # frozen while inside another blossom
        ("visit", np.int64),
        ("anchor", np.int32),
        ("size", np.int32),
        ("first_member", np.int32),
        ("last_member", np.int32),
        ("first_child", np.int32),
        ("sibling", np.int32),  # next around the parent's cycle, or the next unused blossom
        ("link_from", np.int32),  # the edge from a member of this node...
        ("link_to", np.int32),  # ...to a member of its sibling
        ("base", np.int32),  # the matched edge from a member...
        ("mate", np.int32),  # ...to a vertex outside, or -1 at a root
        ("entry", np.int32),  # if odd, the tree edge from a member...
        ("via", np.int32),  # ...to the even node above
        ("tree", np.int32),
        ("before", np.int32),  # the top nodes of a tree form a ring
        ("after", np.int32),
    ],
    align=True,
)
_STATUS = np.dtype([(name, np.int64) for name in ["now", "trees", "unused", "risen", "visits"]])


class Forest(NamedTuple):
    """Everything that the search changes."""

    vertices: np.ndarray
    nodes: np.ndarray
    events: Heap  # for each node, a time no later than its next event (see `event_key`)
    risen: np.ndarray  # nodes whose rate has risen, and whose edges must be looked at again
    status: np.ndarray  # one record: the clock, and the counters


def new_forest(start: Start) -> Forest:
    """Make each vertex a top node, and each unmatched one the root of a tree."""
    n = len(start.mate)
    own, roots = np.arange(n), np.flatnonzero(start.mate < 0)
    vertices, nodes = np.zeros(n, _VERTEX), np.zeros(n + n // 2, _NODE)
    vertices["potential"] = start.potential
    vertices["top"] = vertices["anchor"] = own
    vertices["rate"][roots] = EVEN
    for field in ["anchor", "first_member", "last_member", "base", "tree", "before", "after"]:
        nodes[field][:n] = own
    nodes["size"][:n], nodes["mate"][:n] = 1, start.mate
    nodes["sibling"] = np.arange(1, len(nodes) + 1)
    status = np.array([(0, len(roots), n, len(roots), 0)], _STATUS)
    return Forest(vertices, nodes, new_heap(len(nodes)), np.resize(roots, len(nodes)), status)


@step
def top(forest: Forest, vertex: int) -> int:
    """Find the top node that holds a vertex."""
    return forest.vertices[forest.vertices[vertex].anchor].top


@step
def rate(forest: Forest, node: int) -> int:
    """Give a top node's label."""
    return forest.vertices[forest.nodes[node].anchor].rate


@step
def gain(forest: Forest, node: int) -> int:
    """Give what a top node's members have gained on their stored potentials."""
    anchor = forest.vertices[forest.nodes[node].anchor]
    return anchor.gain + anchor.rate * forest.status[0].now


@step
def dual(forest: Forest, node: int) -> int:
    """Give a top blossom's dual, which is never negative."""
    return gain(forest, node) - forest.nodes[node].gain_at_birth


@step
def event_key(time: int, joins_even_nodes: bool) -> int:
    """Order events by time, and at one time augment before growing: it keeps trees small."""
    return 2 * time + (not joins_even_nodes)


@step
def set_rate(forest: Forest, node: int, new_rate: int) -> None:
    """Relabel a top node, leaving its duals where they are now."""
    anchor, status = forest.vertices[forest.nodes[node].anchor], forest.status[0]
    if new_rate > anchor.rate:
        forest.risen[status.risen] = node
        status.risen += 1
    anchor.gain += (anchor.rate - new_rate) * status.now
    anchor.rate = new_rate


@step
def schedule_expansion(forest: Forest, node: int) -> None:
    """Note when an odd blossom's dual will reach zero."""
    if node >= len(forest.vertices):
        push(forest.events, node, event_key(forest.status[0].now + dual(forest, node), False))


@step
def join_tree(forest: Forest, node: int, member: int) -> None:
    """Put a node in the ring of another's tree."""
    new, old = forest.nodes[node], forest.nodes[member]
    new.tree, new.before, new.after = old.tree, member, old.after
    forest.nodes[old.after].before = node
    old.after = node


@step
def leave_tree(forest: Forest, node: int) -> None:
    """Take a node out of its tree's ring."""
    old = forest.nodes[node]
    forest.nodes[old.before].after, forest.nodes[old.after].before = old.after, old.before


@step
def match(forest: Forest, node: int, base: int, mate: int) -> None:
    """Record a node's matched edge. Its inside is matched only when it is opened."""
    forest.nodes[node].base, forest.nodes[node].mate = base, mate
