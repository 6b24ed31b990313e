"""Flows together with the whole cells that they need.

Loads, rates and `needed` follow the pool's flows, and every arc that is short of cells is listed.
`carry` keeps this true, in time linear in the path's length.
"""

from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.planning.core.jit import RngState, inner, kernel, uniform, wide
from jrcasd.planning.core.paths import PathPool, Paths, intern
from jrcasd.planning.core.problem_data import Graph
from jrcasd.planning.core.shortest_paths import (
    ArcCosts,
    Tree,
    arc_cost,
    cells_for,
    cheapest_path,
    whole_cells,
)

_RESIDUE = 1e-9  # of an amount: what subtracting it may leave behind


class LinkLoads(NamedTuple):
    graph: Graph
    pool: PathPool
    tree: Tree
    costs: ArcCosts  # holds each arc's load
    needed: Floats  # whole cells, by arc
    rate_mbps: Floats  # by commodity
    single_path: Bools
    path_penalty: float  # for one more path, where a commodity's own would do
    # All arcs that hold fewer cells than they need, and some that no longer do.
    short: Ints
    listed: Bools
    short_count: Ints


def new_link_loads(
    paths: Paths,
    terms: tuple[Floats, Floats, Floats],
    cell_mbps: Floats,
    held: Ints,
    path_penalty: float = 0.0,
) -> LinkLoads:
    """`terms` are the first three fields of `ArcCosts`."""
    data, loads = paths.data, paths.flows.loads(paths.data.arcs) + paths.data.reserved_mbps
    needed = whole_cells(loads, cell_mbps)
    listed = needed > held
    return LinkLoads(
        graph=data.graph,
        pool=paths.pool,
        tree=paths.tree,
        costs=ArcCosts(*terms, loads, cell_mbps, held),
        needed=needed,
        rate_mbps=paths.flows.rates(len(data.demands)),
        single_path=data.single_path,
        path_penalty=path_penalty,
        short=np.r_[np.flatnonzero(listed), np.flatnonzero(~listed)],
        listed=listed,
        short_count=np.array([listed.sum()], np.int64),
    )


@kernel
def is_pool_full(link_loads: LinkLoads) -> bool:
    """Whether the pool could overflow in the next few searches."""
    pool, size = link_loads.pool, link_loads.pool.size[0]
    arcs_left = len(pool.arcs) - pool.start[size]
    return bool(size + 32 > len(pool.mbps) or arcs_left < 2 * len(link_loads.tree.path))


@inner
def note_if_short(link_loads: LinkLoads, arc: int) -> None:
    if link_loads.costs.held[arc] < link_loads.needed[arc] and not link_loads.listed[arc]:
        link_loads.listed[arc], link_loads.short[link_loads.short_count[0]] = True, arc
        link_loads.short_count[0] += 1


@inner
def pick_short(link_loads: LinkLoads, rng: RngState) -> int:
    """A random arc that is short of cells, or -1."""
    while link_loads.short_count[0]:
        at = int(uniform(rng) * link_loads.short_count[0])
        arc: int = link_loads.short[at]
        if link_loads.costs.held[arc] < link_loads.needed[arc]:
            return arc
        link_loads.short_count[0] -= 1
        link_loads.listed[arc] = False
        link_loads.short[at] = link_loads.short[link_loads.short_count[0]]
    return -1


@inner
def _plus(amount: float, change: float) -> float:
    return amount + change if amount + change > _RESIDUE * abs(change) else 0.0


@inner
def carry(link_loads: LinkLoads, path: int, change_mbps: float) -> None:
    pool, costs, commodity = link_loads.pool, link_loads.costs, link_loads.pool.commodity[path]
    pool.mbps[path] = _plus(pool.mbps[path], change_mbps)
    link_loads.rate_mbps[commodity] = _plus(link_loads.rate_mbps[commodity], change_mbps)
    for arc in pool.arcs[pool.start[path] : pool.start[path + 1]]:
        costs.load_mbps[arc] = _plus(costs.load_mbps[arc], change_mbps)
        link_loads.needed[arc] = cells_for(costs.load_mbps[arc], costs.cell_mbps[arc])
        note_if_short(link_loads, wide(arc))


@inner
def path_cost(pool: PathPool, costs: ArcCosts, path: int, amount_mbps: float) -> float:
    """Per Mb/s, of sending that much more."""
    cost = 0.0
    for arc in pool.arcs[pool.start[path] : pool.start[path + 1]]:
        cost += arc_cost(costs, wide(arc), amount_mbps)
    return cost


@inner
def best_path(link_loads: LinkLoads, commodity: int, amount_mbps: float, cutoff: float) -> int:
    """The cheapest path that the commodity may take for less than `cutoff` per Mb/s, or -1."""
    pool, costs, tree = link_loads.pool, link_loads.costs, link_loads.tree
    best, path = -1, pool.first[commodity]
    while path >= 0:
        if pool.mbps[path] > 0:
            cost = path_cost(pool, costs, path, amount_mbps)
            if cost < cutoff:
                best, cutoff = path, cost
            if link_loads.single_path[commodity]:
                return best
        path = pool.following[path]
    if best >= 0:
        cutoff -= link_loads.path_penalty / amount_mbps
    length = cheapest_path(
        link_loads.graph, costs, tree, commodity, amount_mbps, cutoff * (1 - 1e-9)
    )
    found = intern(pool, commodity, tree.path, length) if length else -1
    return found if found >= 0 else best
