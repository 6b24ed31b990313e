"""A surrogate for delay, of our own, whose change is cheap to tell when one cell moves.

Packets reach a hop at the end of each slot of the hops before it, and some reach it evenly. The
cost is the weighted number of slots that they wait there. The first kind puts a path's slots in
order; the second spreads each hop's slots over the frame. Every hop keeps a cell, and a shift scans
to the nearest cells of the hop and of those that follow it.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from jrcasd.model.arrays import Floats, Ints
from jrcasd.planning.core.jit import kernel
from jrcasd.planning.delay.measure import Journeys

# Under load a queue hides when packets came, so part of what is relayed counts as even too.
_EVEN_PART_OF_RELAYED = 0.5


class Waiting(NamedTuple):
    sends: Ints  # hop x slot: its cells there
    arrivals: Floats  # hop x slot: the weight that is ready to leave from that slot on
    onward_start: Ints  # where each hop's entries begin in the next two
    onward_hop: Ints
    onward_weight: Floats  # what one cell hands to that hop


def waiting_of(journeys: Journeys, hop: Ints, slot: Ints, slots: int) -> Waiting:
    """`hop` and `slot` have an entry for each cell."""
    hops, length = int(journeys.hop.max()) + 1, np.diff(journeys.start)
    weight = np.repeat(_path_weights(journeys), length)
    relayed = np.ones(len(weight), bool)
    relayed[journeys.start[:-1][length > 0]] = False
    even = np.bincount(journeys.hop, weight * np.where(relayed, _EVEN_PART_OF_RELAYED, 1.0))

    sends = np.zeros((hops, slots), np.int32)
    np.add.at(sends, (hop[hop >= 0], slot[hop >= 0]), 1)
    before, after = journeys.hop[np.flatnonzero(relayed) - 1], journeys.hop[relayed]
    handed = (1 - _EVEN_PART_OF_RELAYED) * weight[relayed] / sends.sum(axis=1)[before]
    onward = sp.csr_array((handed, (before, after)), shape=(hops, hops))
    arrivals = np.roll(onward.T @ sends, 1, axis=1) + even[:, None] / slots
    start, onward_hop = onward.indptr.astype(np.int64), onward.indices.astype(np.int64)
    return Waiting(sends, np.ascontiguousarray(arrivals), start, onward_hop, onward.data)


def _path_weights(journeys: Journeys) -> Floats:
    """Each demand weighs 1. Its mean delay follows its paths' rates; its worst, any path."""
    demand, rate_mbps = journeys.demand, journeys.rate_mbps
    by_rate = rate_mbps / np.bincount(demand, rate_mbps)[demand]
    return np.asarray((by_rate + 1 / np.bincount(demand)[demand]) / 2)


@kernel
def shift(waiting: Waiting, hop: int, old: int, new: int) -> float:
    """Move one cell of a hop (-1: of no path) to another slot. Returns the change in cost."""
    if hop < 0:
        return 0.0
    sends, arrivals = waiting.sends, waiting.arrivals
    slots, change = sends.shape[1], 0.0
    for slot, step in ((new, 1), (old, -1)):  # in this order the hop is never without a cell
        sends[hop, slot] += step
        after = slot + 1 if slot + 1 < slots else 0
        if sends[hop, slot] == max(step, 0):  # the slot's first cell, or its last
            caught, earlier = arrivals[hop, slot], slot - 1
            while sends[hop, earlier] == 0:  # a negative index wraps round the frame
                caught += arrivals[hop, earlier]
                earlier -= 1
            wait = 0
            while sends[hop, after - slots + wait] == 0:
                wait += 1
            change -= step * caught * (wait + 1)
        for entry in range(waiting.onward_start[hop], waiting.onward_start[hop + 1]):
            ahead, weight = waiting.onward_hop[entry], step * waiting.onward_weight[entry]
            arrivals[ahead, after] += weight
            wait = 0
            while sends[ahead, after - slots + wait] == 0:
                wait += 1
            change += weight * wait
    return change
