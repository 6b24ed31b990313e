"""Greedy augmentation: send more along cheapest paths, taking cells by first fit.

A heuristic of our own. It takes no cell that another arc needs, so flows that fit still fit. Each
commodity costs a few shortest-path searches, and a first fit for each hop that lacks cells.
"""

from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Floats, Ints
from jrcasd.planning.core.ejection import CellValues
from jrcasd.planning.core.jit import inner, kernel, wide
from jrcasd.planning.core.link_loads import LinkLoads, best_path, carry, is_pool_full
from jrcasd.planning.core.moves import Scheduler, take_first_fit
from jrcasd.planning.core.shortest_paths import cells_for

_TRIES = 12  # paths for one commodity; each failure rules out an arc for everyone


class NewPaths(NamedTuple):
    """What it takes for a commodity that has a path to get another."""

    penalty: float  # as `LinkLoads.path_penalty`
    least_gain: float  # of its rate
    most_hops: Floats


@inner
def _reserve_cells(
    scheduler: Scheduler, link_loads: LinkLoads, values: CellValues, path: int, amount: float
) -> float:
    """Get cells along the path; returns how much it can take, up to `amount`."""
    pool, costs = link_loads.pool, link_loads.costs
    arcs, cells = pool.arcs[pool.start[path] : pool.start[path + 1]], scheduler.occupancy.start
    for arc in arcs:
        # Marked as needed at once, or the next hop would take them back.
        count = cells_for(costs.load_mbps[arc] + amount, costs.cell_mbps[arc])
        link_loads.needed[arc] = count
    for arc in arcs:
        count = cells_for(costs.load_mbps[arc] + amount, costs.cell_mbps[arc])
        if costs.held[arc] < min(count, cells[arc + 1] - cells[arc]):
            take_first_fit(scheduler, values, wide(arc), count)
        if costs.held[arc] < count:
            costs.per_missing_cell[arc] = np.inf
            slack = costs.held[arc] * costs.cell_mbps[arc] - costs.load_mbps[arc]
            amount = slack if slack > 1e-6 * amount else 0.0
    for arc in arcs:
        link_loads.needed[arc] = cells_for(costs.load_mbps[arc], costs.cell_mbps[arc])
    return amount


@kernel
def augment(
    scheduler: Scheduler,
    link_loads: LinkLoads,
    values: CellValues,
    commodities: Ints,
    extra_mbps: Floats,
    cutoff: Floats,
    new_paths: NewPaths,
) -> int:
    """Give each up to its extra, on paths under its cutoff. Returns how many it dealt with."""
    pool = link_loads.pool
    for at, commodity in enumerate(commodities):
        if is_pool_full(link_loads):
            return at
        left = extra_mbps[commodity]
        for _ in range(_TRIES):
            path = best_path(link_loads, commodity, left, cutoff[commodity])
            if path < 0:
                break
            rate_mbps = link_loads.rate_mbps[commodity] * (pool.mbps[path] == 0)
            least_mbps, hops = (
                new_paths.least_gain * rate_mbps,
                pool.start[path + 1] - pool.start[path],
            )
            if rate_mbps and (left <= least_mbps or hops > new_paths.most_hops[commodity]):
                break
            amount = _reserve_cells(scheduler, link_loads, values, path, left)
            if amount > least_mbps:
                carry(link_loads, path, amount)
                left -= amount
            if left <= 1e-9 * extra_mbps[commodity]:
                break
    return len(commodities)
