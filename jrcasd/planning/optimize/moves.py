"""Ways for an arc to get cells, each at the expense of whatever is cheapest to displace."""

from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.planning.optimize.board import Board, Holdings, give, has_place, new_board, take
from jrcasd.planning.optimize.eviction import Bid, Wishes, new_bid, survey, victims_of, worth
from jrcasd.planning.optimize.jit import Dice, inner, kernel, new_dice, roll
from jrcasd.planning.optimize.mesh import Air, Mesh

_PATIENCE = 24  # cells looked at closely for one move, after the most promising


class Table(NamedTuple):
    """A board with all that moves on it need."""

    board: Board
    air: Air
    bid: Bid
    dice: Dice
    luck: Floats  # exponential variates, read from a random offset


def new_table(
    mesh: Mesh, allowed: Bools, random: np.random.Generator, held: Holdings | None = None
) -> Table:
    """Of `held`, which may come from another network, it keeps the entries that fit."""
    board = new_board(mesh, allowed)
    luck = random.exponential(size=board.at.shape[1] + 8192)
    table = Table(board, mesh.air, new_bid(board), new_dice(random), luck)
    if held is not None:
        doubted = np.full(mesh.arcs, held.doubted is None)
        if held.doubted is not None:
            doubted[held.doubted] = True
        sound, order = ~doubted[held.arc], np.flatnonzero(doubted[held.arc])
        _lay_out_sound(board, mesh.air, held.arc[sound], held.cell[sound])
        order = order[np.argsort(held.arc[order], kind="stable")]
        keep_all = Wishes(np.zeros(mesh.arcs), np.zeros(mesh.arcs), 0.0, np.inf)
        _lay_out(table, keep_all, held.arc[order], held.cell[order])
    return table


@kernel
def _lay_out_sound(board: Board, air: Air, arcs: Ints, cells: Ints) -> None:
    for at, arc in enumerate(arcs):
        if has_place(board, arc, cells[at]):
            give(board, air, arc, cells[at])


@kernel
def _lay_out(table: Table, keep_all: Wishes, arcs: Ints, cells: Ints) -> None:
    board, air, bid = table.board, table.air, table.bid
    for at, arc in enumerate(arcs):
        if at == 0 or arc != arcs[at - 1]:
            survey(board, air, keep_all, bid, arc)
        cell = cells[at]
        if bid.cost[cell] == 0 and victims_of(board, air, keep_all, bid, arc, cell, 1.0) == 0:
            give(board, air, arc, cell)


@inner
def _seize(table: Table, arc: int, cell: int) -> None:
    for at in range(table.bid.counts[1]):
        take(table.board, table.air, table.bid.victims[at, 0], table.bid.victims[at, 1])
    give(table.board, table.air, arc, cell)


@inner
def take_unwanted(table: Table, wishes: Wishes, arc: int, count: int) -> None:
    """First fit until the arc holds `count`: free cells, then those that others have to spare."""
    board, air, bid = table.board, table.air, table.bid
    slots = len(bid.slot_cost)
    survey(board, air, wishes, bid, arc)
    for limit in (0.5 * wishes.spare, 1.5 * wishes.spare, 1e3 * wishes.spare):
        for slot in range(slots):
            for cell in range(slot, len(bid.cost), slots):
                if board.held[arc] >= count:
                    return
                if bid.cost[cell] >= limit:
                    continue
                if victims_of(board, air, wishes, bid, arc, cell, limit) < limit:
                    _seize(table, arc, cell)
                    bid.cost[cell] = np.inf


@inner
def _luck_offset(table: Table) -> int:
    return int(roll(table.dice) * (len(table.luck) - len(table.bid.cost)))


@kernel
def sweep(table: Table, wishes: Wishes, arcs: Ints, heat: float) -> None:
    """Each of `arcs` in turn tries every cell, by the Metropolis rule."""
    board, air, bid = table.board, table.air, table.bid
    cells = len(bid.cost)
    for arc in arcs:
        if board.held[arc] >= wishes.wanted[arc]:
            continue
        survey(board, air, wishes, bid, arc)
        gain, luck = worth(wishes, arc, board.held[arc] + 1), table.luck[_luck_offset(table) :]
        first, patience = int(roll(table.dice) * cells), _PATIENCE
        for step in range(cells):
            cell = first + step - cells * (first + step >= cells)
            limit = gain + heat * luck[step]
            if bid.cost[cell] >= limit:
                continue
            if victims_of(board, air, wishes, bid, arc, cell, limit) < limit:
                _seize(table, arc, cell)
                gain, patience = worth(wishes, arc, board.held[arc] + 1), _PATIENCE
            patience -= 1
            if not patience or board.held[arc] >= wishes.wanted[arc]:
                break


@inner
def take_cheapest(table: Table, wishes: Wishes, arc: int, heat: float) -> bool:
    """Take the cell that costs least, give or take `heat`, if it is worth that much."""
    board, air, bid = table.board, table.air, table.bid
    survey(board, air, wishes, bid, arc)
    cells, luck, first, least = len(bid.cost), table.luck[_luck_offset(table) :], 0, np.inf
    for cell in range(cells):
        bid.cost[cell] -= heat * luck[cell]
        if bid.cost[cell] < least:
            first, least = cell, bid.cost[cell]
    best, best_cost, patience = -1, worth(wishes, arc, board.held[arc] + 1), _PATIENCE
    for step in range(cells):
        if best_cost <= least + 1e-9 * abs(least) or not patience:
            break
        cell = first + step - cells * (first + step >= cells)
        if bid.cost[cell] < best_cost:
            patience -= 1
            bonus = heat * luck[cell]
            cost = victims_of(board, air, wishes, bid, arc, cell, best_cost + bonus) - bonus
            if cost < best_cost - 1e-12:
                best, best_cost = cell, cost
    if best < 0 or victims_of(board, air, wishes, bid, arc, best, np.inf) == np.inf:
        return False
    _seize(table, arc, best)
    return True
