"""Min-conflicts (Minton et al., 1992) with breakout weights (Morris, 1993), for whole cells.

An arc that is short takes a cell from others, or sheds flow onto another path. Its weight grows
each time, so that the search leaves every local minimum. The cells stay valid, and the rates stay
as given unless commodities may exchange value. A move costs an ejection or a few path searches.
"""

import numpy as np

from jrcasd.model.arrays import Floats, Ints
from jrcasd.planning.core.ejection import CellValues
from jrcasd.planning.core.jit import RngState, inner, kernel, uniform, wide
from jrcasd.planning.core.link_loads import (
    LinkLoads,
    best_path,
    carry,
    is_pool_full,
    note_if_short,
    path_cost,
    pick_short,
)
from jrcasd.planning.core.moves import Scheduler, take_cheapest
from jrcasd.planning.optimize.relaxation.path_equilibration import Utility

_WEIGHT_STEP = (
    0.01  # of an arc's weight each time it is found short, in units of a typical cell's price
)
_TEMPERATURE = 0.01
_SHEDDING = 0.2  # the part of the moves that reroute
_EXCHANGE_SAMPLES = 2  # other commodities that are offered flow that is shed
_ADMISSION_SAMPLES = 16  # commodities that are offered a new unit


@inner
def path_through(link_loads: LinkLoads, arc: int, rng: RngState) -> int:
    """A random one. If there is none, the arc's load is left over from rounding, and goes."""
    pool, size = link_loads.pool, link_loads.pool.size[0]
    first = int(uniform(rng) * size)
    for step in range(size):
        path = first + step - size * (first + step >= size)
        if pool.mbps[path] > 0:
            for at in range(pool.start[path], pool.start[path + 1]):
                if pool.arcs[at] == arc:
                    return int(path)
    link_loads.costs.load_mbps[arc] = link_loads.needed[arc] = 0.0
    return -1


@inner
def _best_commodity(
    link_loads: LinkLoads, utility: Utility, value: float, cost: float, tries: int, rng: RngState
) -> int:
    """Among random commodities, the path that adds `value` most cheaply, if under `cost`."""
    pool, best, count = link_loads.pool, -1, len(link_loads.rate_mbps)
    for _ in range(4 * tries):
        commodity = int(uniform(rng) * count)
        if pool.size[0] and uniform(rng) < 0.5:  # those with many paths are likelier to be cheap
            commodity = pool.commodity[int(uniform(rng) * pool.size[0])]
        amount = value / utility.worth[commodity]
        if link_loads.rate_mbps[commodity] + amount <= utility.most_mbps[commodity] * (1 + 1e-9):
            path = best_path(link_loads, commodity, amount, cost / amount * (1 - 1e-9))
            if path >= 0:
                best, cost = path, amount * path_cost(pool, link_loads.costs, path, amount)
            tries -= 1
            if not tries:
                break
    return best


@inner
def _shed(
    link_loads: LinkLoads, utility: Utility, arc: int, exchanging: bool, rng: RngState
) -> None:
    """Move the flow in the arc's last cell, or a whole path, to wherever it is cheapest."""
    pool, costs = link_loads.pool, link_loads.costs
    path = path_through(link_loads, arc, rng)
    if path < 0:
        return
    commodity, amount = pool.commodity[path], pool.mbps[path]
    last_cell_mbps = costs.load_mbps[arc] - (link_loads.needed[arc] - 1) * costs.cell_mbps[arc]
    whole = uniform(rng) < (0.3 if exchanging else 1.0) and link_loads.single_path[commodity]
    if not whole and last_cell_mbps < amount * (1 - 1e-6):
        amount = last_cell_mbps
    carry(link_loads, path, -amount)
    onto = best_path(link_loads, commodity, amount, path_cost(pool, costs, path, amount))
    onto = path if onto < 0 else onto
    if exchanging and link_loads.rate_mbps[commodity] >= utility.least_mbps[commodity]:
        value, cost = amount * utility.worth[commodity], path_cost(pool, costs, onto, amount)
        other = _best_commodity(
            link_loads, utility, value, amount * cost, wide(_EXCHANGE_SAMPLES), rng
        )
        if other >= 0:
            onto, amount = other, value / utility.worth[pool.commodity[other]]
    carry(link_loads, onto, amount)


@inner
def sheds(scheduler: Scheduler, link_loads: LinkLoads, values: CellValues, arc: int) -> bool:
    """An arc that is short gains weight, and tries for a cell unless it is to shed flow."""
    ejection, cells = scheduler.ejection, scheduler.occupancy.start
    values.base[arc] += _WEIGHT_STEP
    saturated = scheduler.occupancy.held[arc] >= cells[arc + 1] - cells[arc]
    if saturated or uniform(scheduler.rng) < _SHEDDING:
        return True
    if take_cheapest(scheduler, values, arc, _TEMPERATURE):
        for at in range(ejection.counts[1]):
            note_if_short(link_loads, ejection.victims[at, 0])
    return False


@kernel
def make_feasible(
    scheduler: Scheduler,
    link_loads: LinkLoads,
    values: CellValues,
    utility: Utility,
    exchanging: bool,
    moves: int,
) -> int:
    """Returns the moves made: fewer if no arc is short any more, or the pool needs tidying."""
    for move in range(moves):
        arc = pick_short(link_loads, scheduler.rng)
        if arc < 0 or (move % 4 == 0 and is_pool_full(link_loads)):
            return move
        if sheds(scheduler, link_loads, values, arc):
            _shed(link_loads, utility, arc, exchanging, scheduler.rng)
    return moves


@kernel
def admit(link_loads: LinkLoads, commodities: Ints, amount_mbps: Floats) -> int:
    """Route more for each, with or without cells. Returns how many it dealt with."""
    for at, commodity in enumerate(commodities):
        if is_pool_full(link_loads):
            return at
        path = best_path(link_loads, commodity, amount_mbps[commodity], np.inf)
        if path >= 0:
            carry(link_loads, path, amount_mbps[commodity])
    return len(commodities)


@kernel
def admit_value(
    link_loads: LinkLoads, utility: Utility, value: float, units: int, rng: RngState
) -> int:
    """Route `units` times `value` more, for whoever is cheapest. Returns the units dealt with."""
    for unit in range(units):
        if is_pool_full(link_loads):
            return unit
        path = _best_commodity(link_loads, utility, value, np.inf, wide(_ADMISSION_SAMPLES), rng)
        if path >= 0:
            carry(link_loads, path, value / utility.worth[link_loads.pool.commodity[path]])
    return units
