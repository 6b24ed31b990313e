"""What an arc must displace to get a cell, and what that costs."""

from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.planning.optimize.board import NOBODY, Board, strain_from
from jrcasd.planning.optimize.jit import inner, wide
from jrcasd.planning.optimize.mesh import Air

FULL_STRAIN = 1 - 1e-10  # leaves room for the drift of running sums


class Wishes(NamedTuple):
    """What cells are worth to each arc."""

    wanted: Floats
    base: Floats  # for each wanted cell
    slope: float  # on top, for each cell that the arc would be short without it
    spare: float  # for a cell beyond those wanted


class Bid(NamedTuple):
    """Scratch space about one arc's attempt."""

    cost: Floats  # by cell, from `survey`
    slot_cost: Floats
    loss: Floats  # by arc, for the rivals that hold cells
    active: Ints  # those rivals
    rival_of: Ints  # by arc: the last one whose survey found it active
    counts: Ints  # of `active`, and of `victims`
    victims: Ints  # rows of (arc, cell), from `victims_of`
    evicted: Bools  # by arc
    strain: Floats


def new_bid(board: Board) -> Bid:
    (nodes, cells), arcs = board.at.shape, len(board.held)
    return Bid(
        cost=np.zeros(cells),
        slot_cost=np.zeros(board.idle_radios.shape[1]),
        loss=np.zeros(arcs),
        active=np.zeros(arcs, np.int64),
        rival_of=np.full(arcs, NOBODY, np.int32),
        counts=np.zeros(2, np.int64),
        victims=np.zeros((nodes + 4, 2), np.int64),
        evicted=np.zeros(arcs, dtype=bool),
        strain=np.zeros(nodes + 1),
    )


@inner
def worth(wishes: Wishes, arc: int, nth: int) -> float:
    """Of an arc's nth cell, counted from 1."""
    short = wishes.wanted[arc] - nth + 1
    return float(wishes.base[arc] + wishes.slope * short if short > 0 else wishes.spare)


@inner
def survey(board: Board, air: Air, wishes: Wishes, bid: Bid, arc: int) -> None:
    """Price every cell at once, by pairwise conflicts and radios alone."""
    slots, channels, active = len(bid.slot_cost), board.allowed.shape[1], 0
    for channel in range(channels):
        barred = 0.0 if board.allowed[arc, channel] else np.inf
        for cell in range(channel * slots, (channel + 1) * slots):
            bid.cost[np.uint32(cell)] = barred
    for rival in air.rivals[air.start[arc] : air.start[arc + 1]]:
        held = board.held[rival]
        if held:
            loss = np.inf if rival == arc else worth(wishes, wide(rival), wide(held))
            bid.loss[rival], bid.active[active], bid.rival_of[rival] = loss, rival, arc
            active += 1
            for cell in board.cells[board.start[rival] : board.start[rival] + held]:
                bid.cost[np.uint32(cell)] += loss
    bid.counts[0] = active
    for node in (board.tail[arc], board.head[arc]):
        for slot in range(slots):
            if board.idle_radios[node, slot] == 0:
                cheapest = np.inf
                for cell in range(slot, slots * channels, slots):
                    if board.at[node, cell] != NOBODY:
                        cheapest = min(cheapest, bid.loss[board.at[node, cell]])
                for cell in range(slot, slots * channels, slots):
                    if board.at[node, cell] == NOBODY:
                        bid.cost[cell] += cheapest


@inner
def _evict(board: Board, wishes: Wishes, bid: Bid, arc: int, cell: int) -> float:
    nth = wide(board.held[arc])
    if bid.evicted[arc]:  # the same arc may lose a second cell, for a radio
        for at in range(bid.counts[1]):
            nth -= bid.victims[at, 0] == arc
    bid.victims[bid.counts[1], 0], bid.victims[bid.counts[1], 1] = arc, cell
    bid.counts[1] += 1
    bid.evicted[arc] = True
    return worth(wishes, arc, nth)


@inner
def _relieve(
    board: Board, air: Air, wishes: Wishes, bid: Bid, arc: int, cell: int, limit: float
) -> float:
    """Evict until no receiver in the cell, the newcomer's included, suffers too much in sum."""
    count, members, cost = board.crowd[cell], board.members[cell], 0.0
    bid.strain[count] = 0.0
    for at in range(count):
        member = wide(members[at])
        bid.strain[at] = -np.inf
        if not bid.evicted[member]:
            bid.strain[at] = board.strain[cell, at] + strain_from(air, arc, member)
            bid.strain[count] += strain_from(air, member, arc)
            for gone in range(bid.counts[1]):
                bid.strain[at] -= strain_from(air, bid.victims[gone, 0], member)
    while cost < limit:
        worst = count
        for at in range(count):
            if bid.strain[at] > bid.strain[worst]:
                worst = at
        excess = bid.strain[worst] - FULL_STRAIN
        if excess <= 0:
            return cost
        sufferer = arc if worst == count else wide(members[worst])
        best, best_price = -1, np.inf
        for at in range(count):
            member = wide(members[at])
            if not bid.evicted[member]:
                relief = excess if at == worst else min(strain_from(air, member, sufferer), excess)
                price = (worth(wishes, member, wide(board.held[member])) + 1e-9) / relief
                if price < best_price:
                    best, best_price = at, price
        if best < 0:
            break
        gone = wide(members[best])
        cost += _evict(board, wishes, bid, gone, cell)
        bid.strain[best] = -np.inf
        bid.strain[count] -= strain_from(air, gone, arc)
        for at in range(count):
            if not bid.evicted[members[at]]:
                bid.strain[at] -= strain_from(air, gone, wide(members[at]))
    return np.inf


@inner
def _free_node(board: Board, wishes: Wishes, bid: Bid, node: int, cell: int) -> float:
    """Evict for a radio in the cell's slot, or else for room in the node's table."""
    slots = len(bid.slot_cost)
    radios, room = board.idle_radios[node, cell % slots], board.room[node]
    if radios > 0 and room > 0:
        return 0.0
    for at in range(bid.counts[1]):
        if node in (board.tail[bid.victims[at, 0]], board.head[bid.victims[at, 0]]):
            radios += bid.victims[at, 1] % slots == cell % slots
            room += 1
    if radios > 0 and room > 0:
        return 0.0
    best, best_loss = -1, np.inf
    for step in range(slots if radios == 0 else 1, len(bid.cost), slots if radios == 0 else 1):
        other = (cell + step) % len(bid.cost)
        if board.at[node, other] != NOBODY and bid.loss[board.at[node, other]] < best_loss:
            best, best_loss = other, bid.loss[board.at[node, other]]
    if best < 0:
        return np.inf
    return _evict(board, wishes, bid, wide(board.at[node, best]), best)


@inner
def victims_of(
    board: Board, air: Air, wishes: Wishes, bid: Bid, arc: int, cell: int, limit: float
) -> float:
    """List all that must go, after a `survey` of this arc. Costs from `limit` up are not exact."""
    bid.counts[1], cost = 0, 0.0
    if air.additive and board.crowd[cell] < bid.counts[0]:  # the shorter of two lists
        for member in board.members[cell, : board.crowd[cell]]:
            if bid.rival_of[member] == arc:
                cost += np.inf if member == arc else _evict(board, wishes, bid, wide(member), cell)
    else:
        for rival in bid.active[: bid.counts[0]]:
            if board.at[board.tail[rival], cell] == rival:
                cost += np.inf if rival == arc else _evict(board, wishes, bid, rival, cell)
    if air.additive and cost < limit:
        cost += _relieve(board, air, wishes, bid, arc, cell, limit - cost)
    for node in (board.tail[arc], board.head[arc]):
        if cost < limit:
            cost += _free_node(board, wishes, bid, wide(node), cell)
    for at in range(bid.counts[1]):
        bid.evicted[bid.victims[at, 0]] = False
    return cost
