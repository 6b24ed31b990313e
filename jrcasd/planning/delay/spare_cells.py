"""Idle airtime for the hops on which packets wait longest: a long gap between cells is split.

A greedy rule of our own. It takes only cells that are in nobody's way, so the frame stays valid.
An arc with a long gap costs one pricing of its cells, and a search outward from each ideal slot.
"""

import numpy as np

from jrcasd.model.arrays import Bools, Ints
from jrcasd.model.frame import Frame
from jrcasd.model.policy import Policy
from jrcasd.planning.core.ejection import CellValues, chosen_radios, price_cells, victims_of
from jrcasd.planning.core.jit import inner, kernel, wide
from jrcasd.planning.core.moves import Scheduler
from jrcasd.planning.core.occupancy import assign

_MOST_GAPS = 6  # more would leave repairs few idle cells
_SHORT_MICROSECONDS = 15_000  # a wait that is not worth a cell


def uses_spare_cells(policy: Policy) -> bool:
    """Protection has a better use for them."""
    return not (policy.unrestricted_routes or policy.protect)


def cells_worth_having(frame: Frame) -> int:
    """For an arc with any load at all."""
    return -(-frame.slots // _longest_gap(frame))


def take_spare_cells(scheduler: Scheduler, frame: Frame, arcs: Ints) -> None:
    """For these radio arcs. The longest gaps come first, in case there are too few cells."""
    nothing = np.zeros(len(scheduler.occupancy.held))
    keep_all, sends = CellValues(nothing, nothing, 0.0, np.inf), np.zeros(frame.slots, bool)
    for factor in (2, 1):
        _split_gaps(scheduler, keep_all, arcs, factor * _longest_gap(frame), sends)


def _longest_gap(frame: Frame) -> int:
    """In slots, from one cell of an arc to its next."""
    return max(-(-frame.slots // _MOST_GAPS), _SHORT_MICROSECONDS // frame.slot_microseconds, 4)


@kernel
def _split_gaps(
    scheduler: Scheduler, keep_all: CellValues, arcs: Ints, longest: int, sends: Bools
) -> None:
    occupancy, period = scheduler.occupancy, len(sends)
    for arc in arcs:
        first, is_priced = -1, False
        sends[:] = False
        for cell in occupancy.cells[occupancy.start[arc] :][: occupancy.held[arc]]:
            first = cell % occupancy.idle_radios.shape[1]
            sends[first] = True
        last = first
        for slot in range(first + 1, first + 1 + period * (first >= 0)):
            if not sends[slot - period * (slot >= period)]:
                continue
            while last >= 0 and slot - last > longest:
                if not is_priced:
                    price_cells(occupancy, scheduler.conflicts, keep_all, scheduler.ejection, arc)
                    is_priced = True
                last = _take_between(scheduler, keep_all, arc, wide(last), slot, longest)
            last = slot


@inner
def _take_between(
    scheduler: Scheduler, keep_all: CellValues, arc: int, last: int, following: int, longest: int
) -> int:
    """The slot that it took, counted on past the frame's end, or -1."""
    occupancy, conflicts, ejection = scheduler[:3]
    slots, gap, margin = occupancy.idle_radios.shape[1], following - last, longest // 4
    ideal = last - (-gap // -(-gap // longest))
    for step in range(2 * gap):
        there = ideal + (-1 - step // 2 if step % 2 else step // 2)
        slot = there % occupancy.frame_slots
        if slot >= slots or not last + margin < there < following - margin:
            continue
        for cell in range(slot, len(ejection.cost), slots):
            if (
                ejection.cost[cell] == 0
                and victims_of(occupancy, conflicts, keep_all, ejection, arc, cell, 1.0) == 0
            ):
                assign(occupancy, conflicts, arc, cell, chosen_radios(ejection))
                return there
    return -1
