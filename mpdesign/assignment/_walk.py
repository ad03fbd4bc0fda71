"""The kernels of the balanced draw: the cube method's flight and landing, over blocks.

A block of k units has k *options*, the cyclic shifts of its seats, each with a chance of 1/k. One
option of each block is its *key*, and a *move* passes chance from the key to another option. The
move's vector is what that does to the expected imbalance, one entry for each constraint.

As in the simplex method, the walk keeps a basis of as many vectors as there are constraints, and
its inverse. One more vector then has a combination with them that changes no imbalance. The walk
goes along it, forwards or back with a mean of zero, until an option has no chance left. Rounding
can thus spoil a little balance, but never a probability.

Only + - * and / are used, in a fixed order. Recorded draws rest on this file: its results can
never change.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._utils._streams import uniforms
from ..matching._jit import kernel, step

# What a slot of the basis holds if not an option: a constraint that no move has touched yet, or
# the slack of a constraint that the landing has dropped.
_UNTOUCHED, _DROPPED = -1, -2
# In the units of the scores, a move's new direction is their rounding if it is shorter than this.
_ROUNDING = 16.0
_SLACK = 4096.0
_TINY = 1e-9
_NO_CHANCE = 1e-30
_WORK_IN_CALL = 10**8


class Seating(NamedTuple):
    """What all draws share. Seats are listed block by block, and blocks stratum by stratum."""

    scores: np.ndarray  # (n_units, n_directions)
    units: np.ndarray  # the units, stratum by stratum
    stratum_starts: np.ndarray  # each stratum's first seat, and then the number of seats
    block_starts: np.ndarray  # the same for blocks
    seats: np.ndarray  # each seat's arm
    weights: np.ndarray  # (n_blocks, n_arms): the weight of a unit in that arm's mean


class Flight(NamedTuple):
    """The state of one walk. Option j of a block is numbered as its j-th seat.

    The basis has a slot for each constraint, and one more for the vector that is entering.
    """

    chance: np.ndarray  # of each option
    key: np.ndarray  # of each block
    key_rate: np.ndarray  # of each block: how fast its key gains chance along the step
    option: np.ndarray  # of each slot
    block: np.ndarray  # of each slot
    rate: np.ndarray  # of each slot: how fast its option loses chance along the step
    inverse: np.ndarray  # of the basis, as (constraint, slot)
    vector: np.ndarray  # that of the entering move


def draw_arms(seating: Seating, n_draws: int, stream: np.random.BitGenerator) -> np.ndarray:
    """Make balanced draws, of shape (n_draws, n_units)."""
    (n_units, n_directions), (n_blocks, n_arms) = seating.scores.shape, seating.weights.shape
    n_constraints = n_directions * (n_arms - 1)
    flight = Flight(
        chance=np.empty(n_units),
        key=np.empty(n_blocks, dtype=np.int64),
        key_rate=np.empty(n_blocks),
        option=np.empty(n_constraints + 1, dtype=np.int64),
        block=np.empty(n_constraints + 1, dtype=np.int64),
        rate=np.empty(n_constraints + 1),
        inverse=np.empty((n_constraints, n_constraints)),
        vector=np.empty(n_constraints),
    )
    seated, arms = np.zeros((2, n_draws, n_units), dtype=np.int64)
    lengths = np.empty((n_draws, n_blocks))
    _shuffle(seating, uniforms((n_draws, n_units), stream), seated, lengths)
    # The longest come first, so that what the landing leaves unbalanced is short.
    queues = np.argsort(-lengths, axis=1, kind="stable")
    by_draw = seated, queues, uniforms((n_draws, n_units - n_blocks + n_constraints), stream), arms
    # A kernel cannot be interrupted, so no call to it may take long.
    size = max(_WORK_IN_CALL // (n_units * n_constraints**2 + 1), 1)
    for start in range(0, n_draws, size):
        _walk(seating, flight, tuple(each[start : start + size] for each in by_draw))
    return arms


@kernel
def _shuffle(seating: Seating, random: np.ndarray, seated: np.ndarray, lengths: np.ndarray) -> None:
    """Seat each stratum's units at random, and find the squared length of each block's options."""
    for draw in range(len(seated)):
        units = seated[draw]
        for stratum in range(len(seating.stratum_starts) - 1):
            first = seating.stratum_starts[stratum]
            for seat in range(first, seating.stratum_starts[stratum + 1]):
                other = first + int(random[draw, seat] * (seat - first + 1))
                units[seat] = units[other]
                units[other] = seating.units[seat]
        for block in range(len(seating.weights)):
            lengths[draw, block] = _squared_length(seating, units, block)


@step
def _squared_length(seating: Seating, units: np.ndarray, block: int) -> float:
    first, end = seating.block_starts[block], seating.block_starts[block + 1]
    spread, weight = 0.0, 0.0
    for direction in range(seating.scores.shape[1]):
        total, squares = 0.0, 0.0
        for seat in range(first + 1, end):
            gap = seating.scores[units[seat], direction] - seating.scores[units[first], direction]
            total += gap
            squares += gap * gap
        spread += (end - first) * squares - total * total
    for arm in range(seating.weights.shape[1]):
        weight += seating.weights[block, arm]
    return spread * weight / (end - first)


@partial(kernel, small=20_000)
def _walk(seating: Seating, flight: Flight, by_draw: tuple[np.ndarray, ...]) -> None:
    """Choose an option for each block, taking the blocks in each draw's queue, and fill `arms`."""
    n_constraints, (seated, queues, random, arms) = len(flight.vector), by_draw
    for draw in range(len(arms)):
        _take_off(seating, flight)
        units, n_moves = seated[draw], 0
        for block in queues[draw]:
            for option in range(seating.block_starts[block] + 1, seating.block_starts[block + 1]):
                _set_move(seating, flight, units, block, option)
                _enter(flight, option, block, random[draw, n_moves])
                n_moves += 1
        for dropped in range(n_constraints):
            flight.vector[:] = 0.0
            flight.vector[n_constraints - 1 - dropped] = _SLACK
            _enter(flight, _DROPPED, 0, random[draw, n_moves + dropped])
        for block in range(len(flight.key)):
            first, end = seating.block_starts[block], seating.block_starts[block + 1]
            for seat in range(first, end):
                unit = units[_shifted(seat, flight.key[block], first, end)]
                arms[draw, unit] = seating.seats[seat]


@step
def _take_off(seating: Seating, flight: Flight) -> None:
    for block in range(len(flight.key)):
        first, end = seating.block_starts[block], seating.block_starts[block + 1]
        flight.key[block] = first
        for option in range(first, end):
            flight.chance[option] = 1.0 / (end - first)
    flight.inverse[:] = 0.0
    for slot in range(len(flight.vector)):
        flight.option[slot], flight.inverse[slot, slot] = _UNTOUCHED, 1.0


@step
def _shifted(seat: int, option: int, first: int, end: int) -> int:
    """Return the place of the unit that takes a seat under an option."""
    place = seat + option - first
    return place if place < end else place - (end - first)


@step
def _set_move(seating: Seating, flight: Flight, units: np.ndarray, block: int, option: int) -> None:
    """Work out the move's vector: for each direction in turn, an entry for each contrast."""
    first, end = seating.block_starts[block], seating.block_starts[block + 1]
    n_contrasts = seating.weights.shape[1] - 1
    for constraint in range(len(flight.vector)):
        flight.vector[constraint] = 0.0
    for seat in range(first, end):
        arm = seating.seats[seat]
        if arm == 0:  # what the other arms gain, the control loses
            continue
        comes = units[_shifted(seat, option, first, end)]
        goes = units[_shifted(seat, flight.key[block], first, end)]
        for contrast in range(n_contrasts):
            weight = seating.weights[block, 0]
            if arm == contrast + 1:
                weight += seating.weights[block, arm]
            for direction in range(seating.scores.shape[1]):
                gain = seating.scores[comes, direction] - seating.scores[goes, direction]
                flight.vector[direction * n_contrasts + contrast] += weight * gain


@step
def _enter(flight: Flight, option: int, block: int, uniform: float) -> None:
    """Add the vector to the basis if it has room, and otherwise take a step that makes room."""
    entering = len(flight.vector)
    flight.option[entering], flight.block[entering] = option, block
    slot = _find_rates(flight)
    if slot < 0:
        slot = _advance(flight, uniform)
    if slot < entering:
        _pivot(flight, slot)


@step
def _find_rates(flight: Flight) -> int:
    """Write the vector in the basis. Return a slot that it can fill with no step, or else -1."""
    entering, rate = len(flight.vector), flight.rate
    for slot in range(entering):  # Compiled, a loop is quicker than a slice.
        rate[slot] = 0.0
    for constraint in range(entering):
        entry = flight.vector[constraint]
        for slot in range(entering):
            rate[slot] += flight.inverse[constraint, slot] * entry
    rate[entering] = -1.0
    free, largest = -1, 0.0
    for slot in range(entering):
        size, is_untouched = abs(rate[slot]), flight.option[slot] == _UNTOUCHED
        if size < (_ROUNDING if is_untouched else _TINY):
            rate[slot] = 0.0
        elif is_untouched and size > largest:
            free, largest = slot, size
    return free


@step
def _advance(flight: Flight, uniform: float) -> int:
    """Step until an option has no chance left, and return the slot that then holds it."""
    n_slots = len(flight.option)
    for slot in range(n_slots):
        if flight.option[slot] >= 0:
            flight.key_rate[flight.block[slot]] = 0.0
    for slot in range(n_slots):
        if flight.option[slot] >= 0:
            flight.key_rate[flight.block[slot]] += flight.rate[slot]
    # Whichever option loses the greatest share of its chance ends the step, in either direction.
    # It is a slot's own option, or, numbered after all the slots, the key of a slot's block.
    forward, backward, ends_forward, ends_backward = 0.0, 0.0, 0, 0
    for slot in range(n_slots):
        if flight.option[slot] < 0:
            continue
        block = flight.block[slot]
        own = _share_lost(flight.rate[slot], flight.chance[flight.option[slot]])
        key = _share_lost(-flight.key_rate[block], flight.chance[flight.key[block]])
        for lost, number in ((own, slot), (key, n_slots + slot)):
            ends_forward = number if lost > forward else ends_forward
            ends_backward = number if lost < backward else ends_backward
            forward, backward = max(lost, forward), min(lost, backward)
    # The shorter step is the likelier, which makes the mean step zero.
    goes_forward = uniform * (forward - backward) < forward
    length, ends = (1 / forward, ends_forward) if goes_forward else (1 / backward, ends_backward)
    for slot in range(n_slots):
        if flight.option[slot] >= 0:
            flight.chance[flight.option[slot]] -= length * flight.rate[slot]
            flight.chance[flight.key[flight.block[slot]]] += length * flight.rate[slot]
    if ends >= n_slots:
        ends -= n_slots
        _change_key(flight, ends)
    return ends


@step
def _share_lost(rate: float, chance: float) -> float:
    # Where two options ran out together, one is left with no chance, or with its rounding.
    return (rate if abs(rate) >= _TINY else 0.0) / (abs(chance) + _NO_CHANCE)


@step
def _change_key(flight: Flight, slot: int) -> None:
    """Exchange a slot's option with its block's key, from which the block's moves then start.

    The slot is the block's first, so it is the entering one only if the basis has no other.
    """
    block, entering = flight.block[slot], len(flight.vector)
    flight.key[block], flight.option[slot] = flight.option[slot], flight.key[block]
    flight.rate[slot] = -flight.key_rate[block]
    if slot == entering:
        return
    for constraint in range(entering):
        flight.inverse[constraint, slot] = -flight.inverse[constraint, slot]
    for other in range(slot + 1, entering):
        if flight.option[other] >= 0 and flight.block[other] == block:
            for constraint in range(entering):
                flight.inverse[constraint, slot] -= flight.inverse[constraint, other]


@step
def _pivot(flight: Flight, slot: int) -> None:
    """Put the entering vector in a slot. The rounding errors of the old one leave with it."""
    entering = len(flight.vector)
    flight.option[slot], flight.block[slot] = flight.option[entering], flight.block[entering]
    for constraint in range(entering):
        entry = flight.inverse[constraint, slot] / flight.rate[slot]
        for other in range(entering):
            flight.inverse[constraint, other] -= flight.rate[other] * entry
        flight.inverse[constraint, slot] = entry
