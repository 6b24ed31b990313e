"""Kempe chains between two slots: a cell moves, and pushes what is in its way to the other.

An arc takes a cell only once `ejection` has cleared it, so the frame stays valid. A chain is short,
and undone unless it helps. Each of its steps prices all cells once.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Ints
from jrcasd.model.network import Network
from jrcasd.model.plan import Schedule
from jrcasd.planning.core.ejection import CellValues, chosen_radios, price_cells, victims_of
from jrcasd.planning.core.jit import inner, kernel, wide
from jrcasd.planning.core.moves import Scheduler, lay_out, new_scheduler
from jrcasd.planning.core.occupancy import (
    Holdings,
    assign,
    radios_in,
    release,
    tuning_of,
    with_fixed,
)
from jrcasd.planning.core.problem_data import ProblemData
from jrcasd.planning.delay.waiting import Waiting, shift
from jrcasd.planning.problem import Problem

_LONGEST_CHAIN = 12
_LEVEL = 1e-9  # a move that only shifts a wait to the next hop is taken: it may open a better one
_ARC, _OLD, _NEW, _TAIL_RADIO, _HEAD_RADIO = range(5)


class KempeChains(NamedTuple):
    scheduler: Scheduler
    values: CellValues  # 1 for every cell, so that a cost is a count of victims
    hop: Ints  # by arc
    reserved_slots: int
    moves: Ints  # room for one chain: rows of (arc, old cell, new cell, both old radios)


def chains_of(
    network: Network,
    schedule: Schedule,
    hop_of_link: Ints,
    random: np.random.Generator,
    fixed: Schedule,
) -> tuple[ProblemData, KempeChains]:
    """Only the links in use are arcs, which spares finding the conflicts of the others.

    Those of the schedule's cells that are also in `fixed` stay where they are.
    """
    links, reserved = network.links, network.frame.reserved_slots
    used = np.bincount(schedule.link, minlength=len(links)) > 0
    in_use = replace(links, capacity_mbps=links.capacity_mbps * used)
    data = ProblemData(Problem(replace(network, links=in_use)))
    # Without the other links, a channel that is in use may be dominated.
    data.channels[arc := data.arc_of_link[schedule.link], schedule.channel] = True
    cell = schedule.channel.astype(np.int64) * data.slots + schedule.slot - reserved
    held = Holdings(arc, cell, np.c_[schedule.source_radio, schedule.target_radio].astype(np.int64))
    scheduler = new_scheduler(data, tuning_of(data, held), random)
    lay_out(scheduler, held, doubted=arc[:0])
    if fixed:
        shape = len(links), network.frame.slots, len(network.channel_ids)
        now, then = (np.ravel_multi_index(each.columns[:3], shape) for each in (schedule, fixed))
        occupancy = with_fixed(scheduler.occupancy, held.only(np.isin(now, then)))
        scheduler = scheduler._replace(occupancy=occupancy)
    values = CellValues(np.zeros(data.arcs), np.zeros(data.arcs), 0.0, 1.0)
    moves = np.empty((_LONGEST_CHAIN, 5), np.int64)
    return data, KempeChains(scheduler, values, hop_of_link[data.links], reserved, moves)


@kernel
def exchange_cells(
    waiting: Waiting, chains: KempeChains, arcs: Ints, nths: Ints, slots: Ints
) -> float:
    """Try each arc's nth cell in a usable slot, and keep the chains that help. Returns the gain."""
    occupancy, gain = chains.scheduler.occupancy, 0.0
    for at, arc in enumerate(arcs):
        cell = wide(occupancy.cells[occupancy.start[arc] + nths[at]])
        if len(occupancy.fixed) and occupancy.fixed[occupancy.tail[arc], cell]:
            continue
        here, there = cell % occupancy.idle_radios.shape[1], slots[at]
        alone = _shift(waiting, chains, arc, here, there)
        _shift(waiting, chains, arc, there, here)
        if alone < _LEVEL and here != there:
            gain += _try_chain(waiting, chains, arc, cell, here + there)
    return gain


@inner
def _try_chain(waiting: Waiting, chains: KempeChains, arc: int, cell: int, both: int) -> float:
    """`both` is the sum of the two slots. Returns the gain, or puts all back and returns 0."""
    occupancy, conflicts, ejection = chains.scheduler[:3]
    moves, slots = chains.moves, occupancy.idle_radios.shape[1]
    _lift(chains, wide(0), arc, cell)
    lifted, placed, change = 1, 0, 0.0
    while placed < lifted:
        arc, old = moves[placed, _ARC], moves[placed, _OLD]
        price_cells(occupancy, conflicts, chains.values, ejection, arc)
        slot = both - old % slots
        new = old - old % slots + slot
        for cell in range(slot, len(ejection.cost), slots):
            if ejection.cost[cell] < ejection.cost[new]:
                new = cell
        room = _LONGEST_CHAIN - lifted + 0.5
        if victims_of(occupancy, conflicts, chains.values, ejection, arc, new, room) >= room:
            break
        victims = ejection.victims[: ejection.counts[1]]
        if not _can_move(victims, moves[:placed], slot, slots):
            break
        for at in range(len(victims)):
            _lift(chains, wide(lifted), victims[at, 0], victims[at, 1])
            lifted += 1
        assign(occupancy, conflicts, arc, new, chosen_radios(ejection))
        change += _shift(waiting, chains, arc, old, new)
        moves[placed, _NEW] = new
        placed += 1
    if placed == lifted and change < _LEVEL:
        return -change
    for at in range(placed):
        release(occupancy, conflicts, moves[at, _ARC], moves[at, _NEW])
        _shift(waiting, chains, moves[at, _ARC], moves[at, _NEW], moves[at, _OLD])
    for at in range(lifted):
        radios = moves[at, _TAIL_RADIO], moves[at, _HEAD_RADIO]
        assign(occupancy, conflicts, moves[at, _ARC], moves[at, _OLD], radios)
    return 0.0


@inner
def _lift(chains: KempeChains, nth: int, arc: int, cell: int) -> None:
    occupancy, move = chains.scheduler.occupancy, chains.moves[nth]
    move[_ARC], move[_OLD] = arc, cell
    move[_TAIL_RADIO], move[_HEAD_RADIO] = radios_in(occupancy, arc, cell)
    release(occupancy, chains.scheduler.conflicts, arc, cell)


@inner
def _can_move(victims: Ints, placed: Ints, slot: int, slots: int) -> bool:
    """Not what the chain has placed, nor what a radio has in another slot and must retune from."""
    can = True
    for victim in victims:
        can &= victim[1] % slots == slot
        for move in placed:
            can &= victim[0] != move[_ARC] or victim[1] != move[_NEW]
    return can


@inner
def _shift(waiting: Waiting, chains: KempeChains, arc: int, old: int, new: int) -> float:
    """`shift`, from the slot of one cell to that of another."""
    slots, first = chains.scheduler.occupancy.idle_radios.shape[1], chains.reserved_slots
    return shift(waiting, chains.hop[arc], first + old % slots, first + new % slots)
