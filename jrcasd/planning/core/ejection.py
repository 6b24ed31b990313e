"""Ejection: what an arc must displace to get a cell, and what that costs.

One step of an ejection chain (Glover, 1996); the greedy choice of victims is our own. Nothing here
changes the occupancy, and the arc fits once the victims are gone. Pricing all cells costs one pass
over them and the rivals' cells. Under SINR each victim costs a pass over its cell.
"""

from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.planning.core.jit import inner, wide
from jrcasd.planning.core.occupancy import NOBODY, Occupancy, affectance_of
from jrcasd.planning.core.problem_data import Conflicts

MAX_AFFECTANCE = 1 - 1e-10  # leaves room for the drift of running sums


class CellValues(NamedTuple):
    """What cells are worth to each arc."""

    wanted: Floats
    base: Floats  # for each wanted cell
    slope: float  # on top, for each cell that the arc would be short without it
    spare: float  # for a cell beyond those wanted


class Ejection(NamedTuple):
    """Scratch space about one arc's attempt."""

    cost: Floats  # by cell, from `price_cells`
    slot_cost: Floats
    loss: Floats  # by arc, for the rivals that hold cells
    active: Ints  # those rivals
    rival_of: Ints  # by arc: the last one whose survey found it active
    counts: Ints  # of `active`, and of `victims`
    victims: Ints  # rows of (arc, cell), from `victims_of`
    evicted: Bools  # by arc
    affectance: Floats


def new_ejection(occupancy: Occupancy) -> Ejection:
    (nodes, cells), arcs = occupancy.at.shape, len(occupancy.held)
    return Ejection(
        cost=np.zeros(cells),
        slot_cost=np.zeros(occupancy.idle_radios.shape[1]),
        loss=np.zeros(arcs),
        active=np.zeros(arcs, np.int64),
        rival_of=np.full(arcs, NOBODY, np.int32),
        counts=np.zeros(2, np.int64),
        victims=np.zeros((nodes + 4, 2), np.int64),
        evicted=np.zeros(arcs, dtype=bool),
        affectance=np.zeros(nodes + 1),
    )


@inner
def worth(values: CellValues, arc: int, nth: int) -> float:
    """Of an arc's nth cell, counted from 1."""
    short = values.wanted[arc] - nth + 1
    return float(values.base[arc] + values.slope * short if short > 0 else values.spare)


@inner
def price_cells(
    occupancy: Occupancy, conflicts: Conflicts, values: CellValues, ejection: Ejection, arc: int
) -> None:
    """Price every cell at once, by pairwise conflicts and radios alone."""
    slots, channels, active = len(ejection.slot_cost), occupancy.allowed.shape[1], 0
    for channel in range(channels):
        barred = 0.0 if occupancy.allowed[arc, channel] else np.inf
        for cell in range(channel * slots, (channel + 1) * slots):
            ejection.cost[np.uint32(cell)] = barred
    for rival in conflicts.rivals[conflicts.start[arc] : conflicts.stop[arc]]:
        held = occupancy.held[rival]
        if held:
            loss = np.inf if rival == arc else worth(values, wide(rival), wide(held))
            ejection.loss[rival] = loss
            ejection.active[active] = rival
            ejection.rival_of[rival] = arc
            active += 1
            for cell in occupancy.cells[occupancy.start[rival] : occupancy.start[rival] + held]:
                ejection.cost[np.uint32(cell)] += loss
    ejection.counts[0] = active
    ejection.loss[arc] = np.inf  # also while it holds none, or it would go on evicting itself
    for node in (occupancy.tail[arc], occupancy.head[arc]):
        for slot in range(slots):
            if occupancy.idle_radios[node, slot] == 0:
                cheapest = np.inf
                for cell in range(slot, slots * channels, slots):
                    if occupancy.at[node, cell] != NOBODY:
                        cheapest = min(cheapest, ejection.loss[occupancy.at[node, cell]])
                for cell in range(slot, slots * channels, slots):
                    if occupancy.at[node, cell] == NOBODY:
                        ejection.cost[cell] += cheapest


@inner
def _evict(
    occupancy: Occupancy, values: CellValues, ejection: Ejection, arc: int, cell: int
) -> float:
    nth = wide(occupancy.held[arc])
    if ejection.evicted[arc]:  # the same arc may lose a second cell, for a radio
        for at in range(ejection.counts[1]):
            nth -= ejection.victims[at, 0] == arc
    ejection.victims[ejection.counts[1], 0], ejection.victims[ejection.counts[1], 1] = arc, cell
    ejection.counts[1] += 1
    ejection.evicted[arc] = True
    return worth(values, arc, nth)


@inner
def _relieve(
    occupancy: Occupancy,
    conflicts: Conflicts,
    values: CellValues,
    ejection: Ejection,
    arc: int,
    cell: int,
    limit: float,
) -> float:
    """Evict until no receiver in the cell, the newcomer's included, suffers too much in sum."""
    count, members, cost = occupancy.member_count[cell], occupancy.members[cell], 0.0
    ejection.affectance[count] = 0.0
    for at in range(count):
        member = wide(members[at])
        ejection.affectance[at] = -np.inf
        if not ejection.evicted[member]:
            ejection.affectance[at] = occupancy.affectance[cell, at] + affectance_of(
                conflicts, arc, member
            )
            ejection.affectance[count] += affectance_of(conflicts, member, arc)
            for gone in range(ejection.counts[1]):
                ejection.affectance[at] -= affectance_of(
                    conflicts, ejection.victims[gone, 0], member
                )
    while cost < limit:
        worst = count
        for at in range(count):
            if ejection.affectance[at] > ejection.affectance[worst]:
                worst = at
        excess = ejection.affectance[worst] - MAX_AFFECTANCE
        if excess <= 0:
            return cost
        receiver = arc if worst == count else wide(members[worst])
        best, best_price = -1, np.inf
        for at in range(count):
            member = wide(members[at])
            if not ejection.evicted[member]:
                relief = (
                    excess
                    if at == worst
                    else min(affectance_of(conflicts, member, receiver), excess)
                )
                price = (worth(values, member, wide(occupancy.held[member])) + 1e-9) / relief
                if price < best_price:
                    best, best_price = at, price
        if best < 0:
            break
        gone = wide(members[best])
        cost += _evict(occupancy, values, ejection, gone, cell)
        ejection.affectance[best] = -np.inf
        ejection.affectance[count] -= affectance_of(conflicts, gone, arc)
        for at in range(count):
            if not ejection.evicted[members[at]]:
                ejection.affectance[at] -= affectance_of(conflicts, gone, wide(members[at]))
    return np.inf


@inner
def _free_node(
    occupancy: Occupancy, values: CellValues, ejection: Ejection, node: int, cell: int
) -> float:
    """Evict for a radio in the cell's slot, or else for room in the node's table."""
    slots = len(ejection.slot_cost)
    radios, room = occupancy.idle_radios[node, cell % slots], occupancy.room[node]
    if radios > 0 and room > 0:
        return 0.0
    for at in range(ejection.counts[1]):
        victim = ejection.victims[at, 0]
        if node in (occupancy.tail[victim], occupancy.head[victim]):
            radios += ejection.victims[at, 1] % slots == cell % slots
            room += 1
    if radios > 0 and room > 0:
        return 0.0
    best, best_loss = -1, np.inf
    if radios == 0:
        for step in range(slots, len(ejection.cost), slots):
            other = (cell + step) % len(ejection.cost)
            holder = occupancy.at[node, other]
            if holder != NOBODY and ejection.loss[holder] < best_loss:
                best, best_loss = other, ejection.loss[holder]
    else:  # any cell will do, and a long frame has far more of them than the node has arcs
        for rival in ejection.active[: ejection.counts[0]]:
            held, is_here = (
                occupancy.held[rival],
                node in (occupancy.tail[rival], occupancy.head[rival]),
            )
            if held and is_here and ejection.loss[rival] < best_loss:
                best = wide(occupancy.cells[occupancy.start[rival] + cell % held])
                best_loss = ejection.loss[rival]
    if best < 0:
        return np.inf
    return _evict(occupancy, values, ejection, wide(occupancy.at[node, best]), best)


@inner
def victims_of(
    occupancy: Occupancy,
    conflicts: Conflicts,
    values: CellValues,
    ejection: Ejection,
    arc: int,
    cell: int,
    limit: float,
) -> float:
    """List all that must go, after `price_cells` for this arc. Exact only below `limit`."""
    ejection.counts[1], cost = 0, 0.0
    if (
        conflicts.additive and occupancy.member_count[cell] < ejection.counts[0]
    ):  # the shorter of two lists
        for member in occupancy.members[cell, : occupancy.member_count[cell]]:
            if ejection.rival_of[member] == arc:
                cost += (
                    np.inf
                    if member == arc
                    else _evict(occupancy, values, ejection, wide(member), cell)
                )
    else:
        for rival in ejection.active[: ejection.counts[0]]:
            if occupancy.at[occupancy.tail[rival], cell] == rival:
                cost += np.inf if rival == arc else _evict(occupancy, values, ejection, rival, cell)
    if conflicts.additive and cost < limit:
        cost += _relieve(occupancy, conflicts, values, ejection, arc, cell, limit - cost)
    for node in (occupancy.tail[arc], occupancy.head[arc]):
        if cost < limit:
            cost += _free_node(occupancy, values, ejection, wide(node), cell)
    for at in range(ejection.counts[1]):
        ejection.evicted[ejection.victims[at, 0]] = False
    return cost
