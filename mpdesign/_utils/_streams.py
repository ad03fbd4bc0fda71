"""Random numbers that no release of NumPy can change.

NumPy fixes the raw stream of a bit generator but not the methods of ``Generator``, so everything
here is built on raw 64-bit words. Recorded draws rest on this file: its results can never change.
"""

import numbers
import secrets
from enum import IntEnum
from typing import Any

import numpy as np


class Purpose(IntEnum):
    """What a stream is for. Streams of one seed and different purposes are independent."""

    TREATMENT = 0
    TIES = 1
    THRESHOLD = 2
    PILOT = 3
    REDRAWS = 4


def resolve_seed(random_state: Any) -> int:
    """Return a whole number that can be recorded, drawing one where none was given."""
    if random_state is None:
        return secrets.randbits(32)
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return int.from_bytes(random_state.bytes(4), "little")
    if isinstance(random_state, bool) or not isinstance(random_state, numbers.Integral):
        raise TypeError(
            "random_state must be a whole number such as 2026, a NumPy generator or None; "
            f"got {random_state!r}."
        )
    if random_state < 0:
        raise ValueError(f"random_state must be zero or more; got {random_state}.")
    return int(random_state)


def open_stream(seed: int, purpose: Purpose) -> np.random.PCG64:
    return np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(int(purpose),)))


def below(bound: int, stream: np.random.BitGenerator) -> int:
    """Draw uniformly from 0 to bound - 1, for a bound of any size."""
    n_bits = bound.bit_length()
    while True:
        value = 0
        for _ in range(0, n_bits, 64):
            value = value << 64 | int(stream.random_raw())
        value >>= -n_bits % 64
        if value < bound:
            return value


def uniforms(shape: tuple[int, ...], stream: np.random.BitGenerator) -> np.ndarray:
    """Draw multiples of 2**-53 from 0 up to 1."""
    return (stream.random_raw(shape) >> np.uint64(11)).view(np.int64) * 2.0**-53


def permutation(size: int, stream: np.random.BitGenerator) -> np.ndarray:
    """Draw an order of 0 to size - 1."""
    keys = stream.random_raw(size)
    order = np.argsort(keys)
    # The quick sort is right unless two keys tie, when its result could depend on the machine.
    return order if np.diff(keys[order]).all() else np.argsort(keys, kind="stable")


def shuffle_within(codes: np.ndarray, stream: np.random.BitGenerator) -> np.ndarray:
    """Draw an order that sorts the codes, and is random among equal codes."""
    order = permutation(len(codes), stream)
    return order[stable_order(codes[order])]


def stable_order(codes: np.ndarray) -> np.ndarray:
    """Return the stable argsort of codes from 0 to n, by a quicker sort of distinct keys."""
    size = len(codes)
    if (codes[:-1] <= codes[1:]).all():
        return np.arange(size)
    return np.sort(codes.astype(np.int64) * size + np.arange(size)) % size
