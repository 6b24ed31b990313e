"""Min-conflicts with fixed charges: on each hop, on each further path, and on a long detour.

The charges are our own. A move sends flow where cells and charges together cost least, so paths
merge wherever that is cheap, and split again only where an arc stays short for long. The cells stay
valid and the rates stay as given. A move costs an ejection, or a few path searches.
"""

from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Floats, Ints
from jrcasd.planning.core.ejection import CellValues
from jrcasd.planning.core.jit import inner, kernel, uniform
from jrcasd.planning.core.link_loads import (
    LinkLoads,
    best_path,
    carry,
    is_pool_full,
    path_cost,
    pick_short,
)
from jrcasd.planning.core.moves import Scheduler
from jrcasd.planning.optimize.local_search.min_conflicts import path_through, sheds

_STEEPER_TOLLS = 4.0, 16.0, 64.0  # tried in turn, until the cheapest path is short enough
_WHOLE = 0.5  # the part of the reroutings that move a whole path


class Charges(NamedTuple):
    """In units of a typical cell's price. That on a further path is `LinkLoads.path_penalty`."""

    per_hop: float
    per_detour: float
    most_hops: Floats  # by commodity, for a path that is no detour
    per_mbps: Floats  # by arc, without the charge


@inner
def _set_toll(link_loads: LinkLoads, charges: Charges, per_mbps: float) -> None:
    for arc in range(len(charges.per_mbps)):
        link_loads.costs.per_mbps[arc] = charges.per_mbps[arc] + per_mbps


@inner
def _is_detour(link_loads: LinkLoads, charges: Charges, path: int) -> bool:
    pool = link_loads.pool
    return bool(pool.start[path + 1] - pool.start[path] > charges.most_hops[pool.commodity[path]])


@inner
def _cost(link_loads: LinkLoads, charges: Charges, path: int, amount_mbps: float) -> float:
    cost = amount_mbps * path_cost(link_loads.pool, link_loads.costs, path, amount_mbps)
    cost += link_loads.path_penalty * (link_loads.pool.mbps[path] == 0)
    return float(cost + charges.per_detour * _is_detour(link_loads, charges, path))


@inner
def _reroute(link_loads: LinkLoads, charges: Charges, path: int, amount_mbps: float) -> None:
    commodity, toll = link_loads.pool.commodity[path], charges.per_hop / amount_mbps
    carry(link_loads, path, -amount_mbps)
    _set_toll(link_loads, charges, toll)
    cheapest = shorter = best_path(link_loads, commodity, amount_mbps, np.inf)
    if cheapest < 0:
        cheapest = path
    elif _is_detour(link_loads, charges, cheapest):
        for factor in _STEEPER_TOLLS:
            if shorter >= 0 and _is_detour(link_loads, charges, shorter):
                _set_toll(link_loads, charges, factor * toll)
                shorter = best_path(link_loads, commodity, amount_mbps, np.inf)
        _set_toll(link_loads, charges, toll)
        for other in (shorter, path):
            cost = _cost(link_loads, charges, cheapest, amount_mbps)
            if other >= 0 and _cost(link_loads, charges, other, amount_mbps) < cost:
                cheapest = other
    carry(link_loads, cheapest, amount_mbps)


@kernel
def reroute_paths(link_loads: LinkLoads, charges: Charges, paths: Ints) -> None:
    """Each as a whole, with or without cells, until the pool is full."""
    for path in paths:
        if link_loads.pool.mbps[path] > 0 and not is_pool_full(link_loads):
            _reroute(link_loads, charges, path, link_loads.pool.mbps[path])


@kernel
def make_feasible(
    scheduler: Scheduler, link_loads: LinkLoads, values: CellValues, charges: Charges, moves: int
) -> int:
    """As `min_conflicts.make_feasible`."""
    costs, rng = link_loads.costs, scheduler.rng
    for move in range(moves):
        arc = pick_short(link_loads, rng)
        if arc < 0 or is_pool_full(link_loads):
            return move
        if not sheds(scheduler, link_loads, values, arc):
            continue
        path = path_through(link_loads, arc, rng)
        if path >= 0:
            amount = link_loads.pool.mbps[path]
            last_mbps = costs.load_mbps[arc] - (link_loads.needed[arc] - 1) * costs.cell_mbps[arc]
            if last_mbps < amount * (1 - 1e-6) and uniform(rng) > _WHOLE:
                amount = last_mbps
            _reroute(link_loads, charges, path, amount)
    return moves
