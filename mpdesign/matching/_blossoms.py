"""Contracting an odd cycle into a blossom, and expanding it again.

A blossom takes over the anchor of its largest child. Only the other children's members are
touched, so a blossom nested thousands deep costs no more than the small layers added to it.
"""

from ._jit import step
from ._state import (
    EVEN,
    IDLE,
    ODD,
    State,
    dual,
    gain,
    make_odd,
    match,
    rate,
    set_rate,
    top,
)


@step
def contract(state: State, u: int, v: int) -> None:
    """Make a blossom of the cycle that a tight edge closes between two even nodes."""
    nodes, status = state.nodes, state.status[0]
    stem = _common_ancestor(state, top(state, u), top(state, v))
    _link_cycle(state, stem, u, v)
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
def _link_cycle(state: State, stem: int, u: int, v: int) -> None:
    """Link siblings from the stem down to u, across to v, and up to the stem."""
    _link(state, u, v)
    while top(state, u) != stem:
        below, u = _edge_up(state, top(state, u))
        _link(state, u, below)
    while top(state, v) != stem:
        below, v = _edge_up(state, top(state, v))
        _link(state, below, v)


@step
def _largest_child(state: State, first: int) -> int:
    nodes = state.nodes
    largest, child = first, nodes[first].sibling
    while child != first:
        if nodes[child].size > nodes[largest].size:
            largest = child
        child = nodes[child].sibling
    return largest


@step
def _move_members(state: State, node: int, anchor: int, change: int) -> None:
    v = state.nodes[node].first_member
    for _ in range(state.nodes[node].size):
        member = state.vertices[v]
        member.anchor, v = anchor, member.next_member
        member.potential += change


@step
def _absorb_cycle(state: State, blossom: int, stem: int) -> None:
    """Freeze the children's duals, and join their members under one even anchor."""
    nodes, new = state.nodes, state.nodes[blossom]
    largest = _largest_child(state, stem)
    new.anchor, new.gain_at_birth = nodes[largest].anchor, gain(state, largest)
    new.first_child, new.first_member, new.size = stem, nodes[stem].first_member, 0
    child = stem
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
    _release_children(state, blossom)
    entered, based = top(state, old.entry), top(state, old.base)
    match(state, based, old.base, old.mate)
    match_cycle(state, based)
    nodes[entered].entry, nodes[entered].via = old.entry, old.via
    _label_cycle(state, entered, based)
    old.sibling, status.unused = status.unused, blossom


@step
def _release_children(state: State, blossom: int) -> None:
    """Make each child an odd top node, with the dual that it had when it was absorbed."""
    old, now = state.nodes[blossom], state.status[0].now
    child, released = old.first_child, 0
    while released < old.size:
        node = state.nodes[child]
        anchor, own_gain = state.vertices[node.anchor], node.gain_at_birth + node.dual
        if node.anchor != old.anchor:
            _move_members(state, child, node.anchor, old.gain_at_birth - own_gain)
        anchor.top, anchor.rate, anchor.gain = child, ODD, own_gain - ODD * now
        child = node.sibling
        released += node.size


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
