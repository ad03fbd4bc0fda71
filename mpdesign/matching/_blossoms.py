"""Contracting an odd cycle into a blossom, and expanding it again.

A blossom takes over the anchor of its largest child. Only the other children's members are
touched, so a blossom nested thousands deep costs no more than the small layers added to it.
"""

from ._forest import (
    EVEN,
    IDLE,
    ODD,
    Forest,
    dual,
    gain,
    join_tree,
    leave_tree,
    match,
    rate,
    schedule_expansion,
    set_rate,
    top,
)
from ._jit import step


@step
def contract(forest: Forest, u: int, v: int) -> None:
    """Make a blossom of the cycle that a tight edge closes between even nodes of one tree."""
    nodes, status = forest.nodes, forest.status[0]
    stem = _common_ancestor(forest, top(forest, u), top(forest, v))
    _link_cycle(forest, stem, u, v)
    blossom = status.unused
    status.unused = nodes[blossom].sibling
    match(forest, blossom, nodes[stem].base, nodes[stem].mate)
    join_tree(forest, blossom, stem)
    _absorb_cycle(forest, blossom, stem)


@step
def _edge_up(forest: Forest, node: int) -> tuple[int, int]:
    """Give the tree edge from a member of a node towards the root."""
    record = forest.nodes[node]
    return (record.base, record.mate) if rate(forest, node) == EVEN else (record.entry, record.via)


@step
def _common_ancestor(forest: Forest, one: int, other: int) -> int:
    """Climb from two even nodes in turn, so that the work is in proportion to the cycle."""
    nodes, status = forest.nodes, forest.status[0]
    status.visits += 1
    while one < 0 or nodes[one].visit != status.visits:
        if one >= 0:
            nodes[one].visit, mate = status.visits, nodes[one].mate
            one = top(forest, nodes[top(forest, mate)].via) if mate >= 0 else -1
        one, other = other, one
    return one


@step
def _link(forest: Forest, u: int, v: int) -> None:
    node = forest.nodes[top(forest, u)]
    node.sibling, node.link_from, node.link_to = top(forest, v), u, v


@step
def _link_cycle(forest: Forest, stem: int, u: int, v: int) -> None:
    """Link siblings from the stem down to u, across to v, and up to the stem."""
    _link(forest, u, v)
    while top(forest, u) != stem:
        below, u = _edge_up(forest, top(forest, u))
        _link(forest, u, below)
    while top(forest, v) != stem:
        below, v = _edge_up(forest, top(forest, v))
        _link(forest, below, v)


@step
def _largest_child(forest: Forest, first: int) -> int:
    nodes = forest.nodes
    largest, child = first, nodes[first].sibling
    while child != first:
        if nodes[child].size > nodes[largest].size:
            largest = child
        child = nodes[child].sibling
    return largest


@step
def _move_members(forest: Forest, node: int, anchor: int, change: int) -> None:
    v = forest.nodes[node].first_member
    for _ in range(forest.nodes[node].size):
        member = forest.vertices[v]
        member.anchor, v = anchor, member.next_member
        member.potential += change


@step
def _absorb_cycle(forest: Forest, blossom: int, stem: int) -> None:
    """Freeze the children's duals, and join their members under one even anchor."""
    nodes, new = forest.nodes, forest.nodes[blossom]
    largest = _largest_child(forest, stem)
    new.anchor, new.gain_at_birth = nodes[largest].anchor, gain(forest, largest)
    new.first_child, new.first_member, new.size = stem, nodes[stem].first_member, 0
    child = stem
    while new.size == 0 or child != stem:
        old = nodes[child]
        set_rate(forest, child, EVEN)
        leave_tree(forest, child)
        old.dual = dual(forest, child)
        if child != largest:
            _move_members(forest, child, new.anchor, gain(forest, child) - new.gain_at_birth)
        if child != stem:
            forest.vertices[new.last_member].next_member = old.first_member
        new.last_member, child = old.last_member, old.sibling
        new.size += old.size
    forest.vertices[new.anchor].top = blossom


@step
def expand(forest: Forest, blossom: int) -> None:
    """Open an odd blossom whose dual is zero, keeping the even way through it in the tree."""
    nodes, old, status = forest.nodes, forest.nodes[blossom], forest.status[0]
    _release_children(forest, blossom)
    entered, based = top(forest, old.entry), top(forest, old.base)
    match(forest, based, old.base, old.mate)
    match_cycle(forest, based)
    nodes[entered].entry, nodes[entered].via = old.entry, old.via
    _label_cycle(forest, blossom, entered, based)
    leave_tree(forest, blossom)
    old.sibling, status.unused = status.unused, blossom


@step
def _release_children(forest: Forest, blossom: int) -> None:
    """Make each child an odd top node, with the dual that it had when it was absorbed."""
    old, now = forest.nodes[blossom], forest.status[0].now
    child, released = old.first_child, 0
    while released < old.size:
        node = forest.nodes[child]
        anchor, own_gain = forest.vertices[node.anchor], node.gain_at_birth + node.dual
        if node.anchor != old.anchor:
            _move_members(forest, child, node.anchor, old.gain_at_birth - own_gain)
        anchor.top, anchor.rate, anchor.gain = child, ODD, own_gain - ODD * now
        child = node.sibling
        released += node.size


@step
def match_cycle(forest: Forest, based: int) -> None:
    """Match a blossom's children two by two, all but the one that is matched outside."""
    child = forest.nodes[based].sibling
    while child != based:
        node = forest.nodes[child]
        match(forest, child, node.link_from, node.link_to)
        match(forest, node.sibling, node.link_to, node.link_from)
        child = forest.nodes[node.sibling].sibling


@step
def _label_cycle(forest: Forest, blossom: int, entered: int, based: int) -> None:
    """Label the arc of even length between two children in turn, and make the rest idle."""
    nodes = forest.nodes
    # The way through leaves the entered child by its matched edge.
    forward = entered == based or top(forest, nodes[entered].mate) == nodes[entered].sibling
    first, last = (entered, based) if forward else (based, entered)
    child = first
    while True:
        join_tree(forest, child, blossom)
        schedule_expansion(forest, child)
        if child == last:
            break
        odd, even = nodes[child], nodes[nodes[child].sibling]
        join_tree(forest, odd.sibling, blossom)
        set_rate(forest, odd.sibling, EVEN)
        child = even.sibling
        if forward:
            nodes[child].entry, nodes[child].via = even.link_to, even.link_from
        else:
            odd.entry, odd.via = odd.link_from, odd.link_to
    while nodes[child].sibling != first:
        child = nodes[child].sibling
        set_rate(forest, child, IDLE)
