"""Ejection: what an arc must displace to get a cell, and what that costs.

One step of an ejection chain (Glover, 1996); the greedy choice of victims is our own. Nothing here
changes the occupancy, and the arc fits once the victims are gone. Pricing all cells costs one pass
over them and the rivals' cells. Under SINR each victim costs a pass over its cell.
"""

from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.planning.core.jit import inlined, inner, wide
from jrcasd.planning.core.occupancy import (
    NOBODY,
    STATIC,
    Occupancy,
    affectance_of,
    end_of,
    in_the_way,
    may_carry,
)
from jrcasd.planning.core.problem_data import Conflicts

MAX_AFFECTANCE = 1 - 1e-10  # leaves room for the drift of running sums
_TIE_BREAK = 1e-9  # far under any cell's worth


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
    radios: Ints  # from `victims_of`, for both ends
    evicted: Bools  # by arc
    hearers: Ints  # rows of (arc, cell)
    affectance: Floats  # on each of them


def new_ejection(occupancy: Occupancy) -> Ejection:
    (nodes, cells), arcs = occupancy.at.shape, len(occupancy.held)
    on_air = (nodes // 2 + 1) * occupancy.overlapping.shape[1] + 1
    for_radios = 4 * int(occupancy.retune_slots.max(initial=0)) + 6
    return Ejection(
        cost=np.zeros(cells),
        slot_cost=np.zeros(occupancy.idle_radios.shape[1]),
        loss=np.zeros(arcs),
        active=np.zeros(arcs, np.int64),
        rival_of=np.full(arcs, NOBODY, np.int32),
        counts=np.zeros(2, np.int64),
        victims=np.zeros((on_air + for_radios, 2), np.int64),
        radios=np.zeros(2, np.int64),
        evicted=np.zeros(arcs, dtype=bool),
        hearers=np.zeros((on_air, 2), np.int64),
        affectance=np.zeros(on_air),
    )


@inner
def worth(values: CellValues, arc: int, nth: int) -> float:
    """Of an arc's nth cell, counted from 1."""
    short = values.wanted[arc] - nth + 1
    return float(values.base[arc] + values.slope * short if short > 0 else values.spare)


@inlined
def _price_radio(
    occupancy: Occupancy, ejection: Ejection, node: int, row: int, channel: int
) -> None:
    """Lowers `slot_cost` to what this radio has on other channels, in a window that slides."""
    reach, slots = occupancy.retune_slots[row], len(ejection.slot_cost)
    total, cells, untouchable = 0.0, 0, 0
    for slot in range(-2 * reach, slots):
        for step, sign in ((reach, 1), (-reach - 1, -1)):
            held = in_the_way(occupancy, row, channel, slot, step) if slot + step >= -reach else -1
            if held != NOBODY and held != channel * slots + slot:
                loss = ejection.loss[occupancy.at[node, held]]
                total += sign * loss if loss < np.inf else 0.0
                cells, untouchable = cells + sign, untouchable + sign * (loss == np.inf)
        total = total if cells else 0.0  # sums drift
        if slot >= 0 and not untouchable:
            ejection.slot_cost[slot] = min(ejection.slot_cost[slot], total)


@inner
def _price_radios(occupancy: Occupancy, ejection: Ejection, arc: int, end: int) -> None:
    """For a node with distinct radios. What is on the cell's own channel is priced already."""
    node, slots, least = end_of(occupancy, arc, end), len(ejection.slot_cost), ejection.slot_cost
    rows = range(occupancy.first_radio[node], occupancy.first_radio[node + 1])
    for channel in range(occupancy.allowed.shape[1]):
        is_priced = not occupancy.allowed[arc, channel]
        for row in rows:
            is_static = occupancy.retune_slots[row] == STATIC
            is_priced = is_priced or (is_static and may_carry(occupancy, arc, end, row, channel))
        if is_priced:
            continue
        for slot in range(slots):
            least[slot] = np.inf
        for row in rows:
            if may_carry(occupancy, arc, end, row, channel):
                _price_radio(occupancy, ejection, node, row, channel)
        for slot in range(slots):
            ejection.cost[channel * slots + slot] += least[slot]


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
            for nth in range(1, occupancy.overlapping.shape[1]):
                for cell in occupancy.cells[occupancy.start[rival] : occupancy.start[rival] + held]:
                    channel = occupancy.overlapping[cell // slots, nth]
                    if channel != NOBODY:
                        ejection.cost[channel * slots + cell % slots] += loss
    for rival in ejection.active[: active if len(occupancy.fixed) else 0]:
        first, sender = occupancy.start[rival], occupancy.tail[rival]
        for cell in occupancy.cells[first : first + occupancy.held[rival]]:
            if occupancy.fixed[sender, cell]:
                ejection.cost[cell] = np.inf
    ejection.counts[0] = active
    ejection.loss[arc] = np.inf  # also while it holds none, or it would go on evicting itself
    for end, node in enumerate((occupancy.tail[arc], occupancy.head[arc])):
        if occupancy.first_radio[node] < occupancy.first_radio[node + 1]:
            _price_radios(occupancy, ejection, arc, end)
            continue
        for slot in range(slots):
            if occupancy.idle_radios[node, slot] == 0:
                cheapest = np.inf
                for cell in range(slot, slots * channels, slots):
                    if occupancy.at[node, cell] != NOBODY:
                        cheapest = min(cheapest, ejection.loss[occupancy.at[node, cell]])
                for cell in range(slot, slots * channels, slots):
                    if occupancy.at[node, cell] == NOBODY:
                        ejection.cost[cell] += cheapest


@inlined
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
    if len(occupancy.fixed) and occupancy.fixed[occupancy.tail[arc], cell]:
        return np.inf
    return worth(values, arc, nth)


@inlined
def _is_victim(ejection: Ejection, arc: int, cell: int) -> bool:
    found = False
    for at in range(ejection.counts[1] if ejection.evicted[arc] else 0):
        found |= ejection.victims[at, 0] == arc and ejection.victims[at, 1] == cell
    return found


@inlined
def _overlap(occupancy: Occupancy, cell: int, other: int) -> bool:
    """Of two cells in one slot."""
    found, slots = cell == other, occupancy.idle_radios.shape[1]
    if not found and occupancy.overlapping.shape[1] > 1:
        for channel in occupancy.overlapping[cell // slots]:
            found |= channel == other // slots
    return found


@inlined
def _list_hearers(
    occupancy: Occupancy, conflicts: Conflicts, ejection: Ejection, arc: int, cell: int
) -> int:
    """All that hear the cell and are no victims yet, and last the newcomer. Returns its place."""
    slots, count, own, victims = len(ejection.slot_cost), 0, 0.0, ejection.victims
    for channel in occupancy.overlapping[cell // slots]:
        if channel == NOBODY:
            break
        other = channel * slots + cell % slots
        for at in range(occupancy.member_count[other]):
            member = wide(occupancy.members[other, at])
            if ejection.evicted[member]:
                continue
            own += affectance_of(conflicts, member, arc)
            total = occupancy.affectance[other, at] + affectance_of(conflicts, arc, member)
            for gone in range(ejection.counts[1]):
                if _overlap(occupancy, other, victims[gone, 1]):
                    total -= affectance_of(conflicts, victims[gone, 0], member)
            ejection.hearers[count, 0], ejection.hearers[count, 1] = member, other
            ejection.affectance[count] = total
            count += 1
    ejection.hearers[count, 0], ejection.hearers[count, 1] = arc, cell
    ejection.affectance[count] = own
    return count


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
    """Evict until none that hears the cell, the newcomer included, suffers too much in sum."""
    count, cost = _list_hearers(occupancy, conflicts, ejection, arc, cell), 0.0
    hearers, affectance = ejection.hearers, ejection.affectance
    while cost < limit:
        worst = count
        for at in range(count):
            if affectance[at] > affectance[worst]:
                worst = at
        excess = affectance[worst] - MAX_AFFECTANCE
        if excess <= 0:
            return cost
        best, best_price = -1, np.inf
        for at in range(count):
            if affectance[at] > -np.inf and _overlap(occupancy, hearers[at, 1], hearers[worst, 1]):
                member, relief = hearers[at, 0], excess
                if at != worst:
                    relief = min(affectance_of(conflicts, member, hearers[worst, 0]), excess)
                price = (worth(values, member, wide(occupancy.held[member])) + 1e-9) / relief
                if price < best_price:
                    best, best_price = at, price
        if best < 0:
            break
        gone, its_cell = hearers[best, 0], hearers[best, 1]
        cost += _evict(occupancy, values, ejection, gone, its_cell)
        affectance[best] = -np.inf
        for at in range(count + 1):
            if affectance[at] > -np.inf and _overlap(occupancy, hearers[at, 1], its_cell):
                affectance[at] -= affectance_of(conflicts, gone, hearers[at, 0])
    return np.inf


@inner
def _free_radio(
    occupancy: Occupancy, values: CellValues, ejection: Ejection, arc: int, end: int, cell: int
) -> float:
    """Choose among an end's distinct radios, and evict what is in that one's way."""
    (channel, slot), node = divmod(cell, len(ejection.slot_cost)), end_of(occupancy, arc, end)
    best, best_loss = wide(NOBODY), np.inf
    for row in range(occupancy.first_radio[node], occupancy.first_radio[node + 1]):
        if may_carry(occupancy, arc, end, row, channel):
            loss = _TIE_BREAK * _reluctance(occupancy, row, channel, slot)
            for step in range(-occupancy.retune_slots[row], occupancy.retune_slots[row] + 1):
                held = in_the_way(occupancy, row, channel, slot, step)
                if held != NOBODY and not _is_victim(
                    ejection, wide(occupancy.at[node, held]), held
                ):
                    if len(occupancy.fixed) and occupancy.fixed[node, held]:
                        loss = np.inf
                    loss += ejection.loss[occupancy.at[node, held]] + _TIE_BREAK
                    if loss >= best_loss:
                        break
            if loss < best_loss:
                best, best_loss = row, loss
    if best == NOBODY:
        return np.inf
    ejection.radios[end], cost = best - occupancy.first_radio[node], 0.0
    for step in range(-occupancy.retune_slots[best], occupancy.retune_slots[best] + 1):
        held = in_the_way(occupancy, best, channel, slot, step)
        if held != NOBODY and not _is_victim(ejection, wide(occupancy.at[node, held]), held):
            cost += _evict(occupancy, values, ejection, wide(occupancy.at[node, held]), held)
    return cost


@inner
def _reluctance(occupancy: Occupancy, row: int, channel: int, slot: int) -> float:
    """Under 1. Of radios that cost the same, the best is on this channel just before and after,
    or else is the one that could do the least otherwise."""
    if occupancy.retune_slots[row] == STATIC:
        return 0.0
    slots, choices, beside = occupancy.cell_of.shape[1], 0, 0
    for is_allowed in occupancy.tuning[row]:
        choices += is_allowed
    for step in (-occupancy.retune_slots[row] - 1, -1, 1, occupancy.retune_slots[row] + 1):
        there = (slot + step) % slots
        beside += occupancy.cell_of[row, there] == channel * slots + there
    return float((1 + choices / (occupancy.tuning.shape[1] + 1)) / (2 + 2 * beside))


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
            is_fixed = len(occupancy.fixed) > 0 and occupancy.fixed[node, other]
            if holder != NOBODY and not is_fixed and ejection.loss[holder] < best_loss:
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
    ejection.counts[1], cost, slots = 0, 0.0, len(ejection.slot_cost)
    for channel in occupancy.overlapping[cell // slots]:
        if channel == NOBODY:
            break
        other = channel * slots + cell % slots
        # The shorter of two lists.
        if conflicts.additive and occupancy.member_count[other] < ejection.counts[0]:
            for member in occupancy.members[other, : occupancy.member_count[other]]:
                if member == arc:
                    cost = np.inf
                elif ejection.rival_of[member] == arc:
                    cost += _evict(occupancy, values, ejection, wide(member), other)
        else:
            cost = np.inf if occupancy.at[occupancy.tail[arc], other] == arc else cost
            for rival in ejection.active[: ejection.counts[0]]:
                if occupancy.at[occupancy.tail[rival], other] == rival and rival != arc:
                    cost += _evict(occupancy, values, ejection, rival, other)
    if conflicts.additive and cost < limit:
        cost += _relieve(occupancy, conflicts, values, ejection, arc, cell, limit - cost)
    for end, node in enumerate((occupancy.tail[arc], occupancy.head[arc])):
        if cost < limit and occupancy.first_radio[node] < occupancy.first_radio[node + 1]:
            cost += _free_radio(occupancy, values, ejection, arc, end, cell)
        if cost < limit:
            cost += _free_node(occupancy, values, ejection, wide(node), cell)
    for at in range(ejection.counts[1]):
        ejection.evicted[ejection.victims[at, 0]] = False
    return cost


@inner
def chosen_radios(ejection: Ejection) -> tuple[int, int]:
    """By the last `victims_of`."""
    return ejection.radios[0], ejection.radios[1]
