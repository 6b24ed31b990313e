"""Flows together with the whole cells that they need."""

from typing import NamedTuple

from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.planning.optimize.dijkstra import Tariff, Tree, arc_cost, cells_for, cheapest_path
from jrcasd.planning.optimize.jit import Dice, inner, kernel, roll, wide
from jrcasd.planning.optimize.mesh import Graph
from jrcasd.planning.optimize.paths import Pool, intern

_CRUMB = 1e-9  # of an amount: what subtracting it may leave behind


class Ledger(NamedTuple):
    graph: Graph
    pool: Pool
    tree: Tree
    tariff: Tariff  # holds each arc's load
    needed: Floats  # whole cells, by arc
    rate_mbps: Floats  # by commodity
    single_path: bool
    path_fee: float  # for one more path, where a commodity's own would do
    # All arcs that hold fewer cells than they need, and some that no longer do.
    short: Ints
    listed: Bools
    short_count: Ints


@kernel
def is_cramped(ledger: Ledger) -> bool:
    """Whether the pool could overflow in the next few searches."""
    pool, size = ledger.pool, ledger.pool.size[0]
    arcs_left = len(pool.arcs) - pool.start[size]
    return bool(size + 32 > len(pool.mbps) or arcs_left < 2 * len(ledger.tree.path))


@inner
def note_if_short(ledger: Ledger, arc: int) -> None:
    if ledger.tariff.held[arc] < ledger.needed[arc] and not ledger.listed[arc]:
        ledger.listed[arc], ledger.short[ledger.short_count[0]] = True, arc
        ledger.short_count[0] += 1


@inner
def pick_short(ledger: Ledger, dice: Dice) -> int:
    """A random arc that is short of cells, or -1."""
    while ledger.short_count[0]:
        at = int(roll(dice) * ledger.short_count[0])
        arc: int = ledger.short[at]
        if ledger.tariff.held[arc] < ledger.needed[arc]:
            return arc
        ledger.short_count[0] -= 1
        ledger.listed[arc], ledger.short[at] = False, ledger.short[ledger.short_count[0]]
    return -1


@inner
def _plus(amount: float, change: float) -> float:
    return amount + change if amount + change > _CRUMB * abs(change) else 0.0


@inner
def carry(ledger: Ledger, path: int, change_mbps: float) -> None:
    pool, tariff, commodity = ledger.pool, ledger.tariff, ledger.pool.commodity[path]
    pool.mbps[path] = _plus(pool.mbps[path], change_mbps)
    ledger.rate_mbps[commodity] = _plus(ledger.rate_mbps[commodity], change_mbps)
    for arc in pool.arcs[pool.start[path] : pool.start[path + 1]]:
        tariff.load_mbps[arc] = _plus(tariff.load_mbps[arc], change_mbps)
        ledger.needed[arc] = cells_for(tariff.load_mbps[arc], tariff.cell_mbps[arc])
        note_if_short(ledger, wide(arc))


@inner
def path_cost(pool: Pool, tariff: Tariff, path: int, amount_mbps: float) -> float:
    """Per Mb/s, of sending that much more."""
    cost = 0.0
    for arc in pool.arcs[pool.start[path] : pool.start[path + 1]]:
        cost += arc_cost(tariff, wide(arc), amount_mbps)
    return cost


@inner
def best_path(ledger: Ledger, commodity: int, amount_mbps: float, cutoff: float) -> int:
    """The cheapest path that the commodity may take for less than `cutoff` per Mb/s, or -1."""
    pool, tariff, tree = ledger.pool, ledger.tariff, ledger.tree
    best, path = -1, pool.first[commodity]
    while path >= 0:
        if pool.mbps[path] > 0:
            cost = path_cost(pool, tariff, path, amount_mbps)
            if cost < cutoff:
                best, cutoff = path, cost
            if ledger.single_path:
                return best
        path = pool.following[path]
    if best >= 0:
        cutoff -= ledger.path_fee / amount_mbps
    length = cheapest_path(ledger.graph, tariff, tree, commodity, amount_mbps, cutoff * (1 - 1e-9))
    found = intern(pool, commodity, tree.path, length) if length else -1
    return found if found >= 0 else best
