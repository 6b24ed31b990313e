"""Reorder whole slots: golden-ratio spacing (Itai and Rosberg, 1984), then pairwise swaps.

What shares a slot stays together, so no rule can be broken. A swap shifts the two slots' cells.
"""

import math
from functools import lru_cache

import numpy as np

from jrcasd.model.arrays import Ints
from jrcasd.model.frame import Frame
from jrcasd.planning.core.jit import kernel
from jrcasd.planning.delay.waiting import Waiting, shift

_GOLDEN_SECTION = (math.sqrt(5) - 1) / 2


@lru_cache(maxsize=4)
def golden_order(slots: int) -> Ints:
    """All the slots, such that any run of them is spread over the frame. Do not write to it."""
    return np.argsort(np.argsort(np.arange(slots) * _GOLDEN_SECTION % 1))


def scattered(frame: Frame) -> Ints:
    """A new place for each slot, such that any run of slots ends up spread over the frame."""
    rank = golden_order(frame.usable_slots)
    return np.concatenate([np.arange(frame.reserved_slots), frame.reserved_slots + rank])


@kernel
def swap_slots(waiting: Waiting, start: Ints, hop: Ints, place: Ints, pairs: Ints) -> float:
    """Try swapping the places of each pair of slots, and keep what helps. Returns the gain.

    Slot s holds the cells start[s] to start[s + 1], and stands at place[s].
    """
    gain = 0.0
    for pair in range(len(pairs)):
        one, other = pairs[pair, 0], pairs[pair, 1]
        change = 0.0
        for _ in range(2):  # a second swap undoes the first
            for cell in range(start[one], start[one + 1]):
                change += shift(waiting, hop[cell], place[one], place[other])
            for cell in range(start[other], start[other + 1]):
                change += shift(waiting, hop[cell], place[other], place[one])
            place[one], place[other] = place[other], place[one]
            if change < 0:
                gain -= change
                break
    return gain
