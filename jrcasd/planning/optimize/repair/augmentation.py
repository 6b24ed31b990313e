"""More flow for one demand, along augmenting paths that eject others' cells (Glover, 1996).

An arc that is short takes a free cell, or an idle one, or one that a *donor* can spare: a demand
above its floor, which then slows down. The price of a donor is the number of nodes on its path
whose tables would not change otherwise, spread over the cells that it can give; that pricing is our
own. An undo log takes back each step that fails. Invariant: between calls every load fits its
cells, a reserved arc has one, and no donor is under its floor. Cost: `_TRIES` shortest paths, and
one pricing of an arc's cells for each donation. It stops early when `effort`, a count of elementary
steps, is used up.
"""

from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.planning.core.ejection import CellValues, chosen_radios, price_cells, victims_of
from jrcasd.planning.core.jit import inner, kernel, wide
from jrcasd.planning.core.link_loads import LinkLoads, best_path, carry, is_pool_full
from jrcasd.planning.core.moves import Scheduler
from jrcasd.planning.core.occupancy import assign, radios_in, release
from jrcasd.planning.core.paths import intern
from jrcasd.planning.core.shortest_paths import cells_for, cheapest_path
from jrcasd.planning.delay.slot_order import golden_order

_TRIES = 16  # paths for one call; each failure closes an arc
_TABLE = 3.0  # on a path, in missing cells
_HOP_TOLLS = 0.0, 1.0, 6.0  # likewise, tried in turn while a new path is a long detour
_IDLE_CELL = 0.01  # in tables changed
_KEPT_PART = 0.1  # of what was diverted
_MOST_STEPS = 1 << 20  # in the log; a long frame uses up the effort before that
_FLOW = -1  # in the log, in place of a cell


class Augmentation(NamedTuple):
    scheduler: Scheduler
    link_loads: LinkLoads
    floor_mbps: Floats  # by demand
    path_floor_mbps: Floats  # by path
    is_reserved: Bools  # arcs that need a cell even with no load: backups
    is_pinned: Bools  # arcs whose cells are never victims
    is_barred: Bools  # arc x cell that it must not take; no rows while nothing is pinned
    values: CellValues  # `base` is the price of a donation that frees one of the arc's cells
    surplus_mbps: Floats  # scratch, by arc
    is_former: Bools  # arcs that carried what is being rerouted: tables stay if it goes there again
    toll: Floats  # by arc, for each Mb/s
    typical_cell_mbps: float
    shuns_detours: bool
    refuses_detours: bool  # even where no other path is left
    cell_order: Ints  # in which cells of one price are taken
    missing_cells: Floats  # on the path being pushed
    effort: Floats  # what is left
    # How many steps that stand have changed each node, arc and demand.
    node_changes: Ints
    arc_changes: Ints
    demand_changes: Ints
    log: Ints  # rows of (arc, cell, both radios) or (path, _FLOW)
    log_change: Floats  # in cells, or in Mb/s
    log_size: Ints


def new_augmentation(
    scheduler: Scheduler, link_loads: LinkLoads, reserved: Bools, is_restricted: bool
) -> Augmentation:
    np.maximum(link_loads.needed, reserved, out=link_loads.needed)
    (nodes, cells), arcs = scheduler.occupancy.at.shape, len(link_loads.needed)
    demands, steps = len(link_loads.rate_mbps), min(32 * cells, _MOST_STEPS) + 4 * nodes + 1024
    in_use = link_loads.costs.cell_mbps[scheduler.occupancy.held > 0]
    # A hop's cells should be spread over the frame, or packets wait for most of it.
    slots = len(scheduler.ejection.slot_cost)
    slot_order = golden_order(slots) if is_restricted else np.arange(slots)
    return Augmentation(
        scheduler,
        link_loads,
        floor_mbps=np.full(demands, np.inf),
        path_floor_mbps=np.zeros(len(link_loads.pool.mbps)),
        is_reserved=reserved.copy(),
        is_pinned=np.zeros(arcs, bool),
        is_barred=np.zeros((0, cells), bool),
        values=CellValues(link_loads.needed, np.zeros(arcs), 0.0, _IDLE_CELL),
        surplus_mbps=np.zeros(arcs),
        is_former=np.zeros(arcs, bool),
        toll=link_loads.costs.per_mbps.copy(),
        typical_cell_mbps=float(np.median(in_use)) if len(in_use) else 1.0,
        shuns_detours=is_restricted,
        refuses_detours=False,
        cell_order=(np.arange(0, cells, slots)[:, None] + slot_order).ravel(),
        missing_cells=np.zeros(1),
        effort=np.zeros(1),
        node_changes=np.zeros(nodes, np.int64),
        arc_changes=np.zeros(arcs, np.int64),
        demand_changes=np.zeros(demands, np.int64),
        log=np.empty((steps, 4), np.int64),
        log_change=np.empty(steps),
        log_size=np.zeros(1, np.int64),
    )


@inner
def _count(work: Augmentation, arc: int, count: int) -> None:
    work.arc_changes[arc] += count
    if not work.is_former[arc]:
        work.node_changes[work.link_loads.graph.tail[arc]] += count
        work.node_changes[work.link_loads.graph.head[arc]] += count


@inner
def _set_reserved(work: Augmentation, arc: int, is_reserved: bool) -> None:
    costs = work.link_loads.costs
    needed = cells_for(costs.load_mbps[arc], costs.cell_mbps[arc])
    work.is_reserved[arc], work.link_loads.needed[arc] = is_reserved, max(needed, int(is_reserved))


@inner
def _step(work: Augmentation, what: int, cell: int, change: float, count: int) -> None:
    """Makes a step (`count` 1), or takes the last one back (-1)."""
    pool, scheduler = work.link_loads.pool, work.scheduler
    at = work.log_size[0] - (count < 0)
    if count > 0:
        work.log[at, 0], work.log[at, 1], work.log_change[at] = what, cell, change
    work.log_size[0] += count
    if cell == _FLOW:
        carry(work.link_loads, what, change * count)
        work.demand_changes[pool.commodity[what]] += count
        for arc in pool.arcs[pool.start[what] : pool.start[what + 1]]:
            _count(work, wide(arc), count)
            if work.is_reserved[arc]:
                work.link_loads.needed[arc] = max(work.link_loads.needed[arc], 1.0)
        return
    if change * count > 0:
        radios = chosen_radios(scheduler.ejection)
        radios = radios if count > 0 else (work.log[at, 2], work.log[at, 3])
        assign(scheduler.occupancy, scheduler.conflicts, what, cell, radios)
    else:
        work.log[at, 2], work.log[at, 3] = radios_in(scheduler.occupancy, what, cell)
        release(scheduler.occupancy, scheduler.conflicts, what, cell)
    _count(work, what, count)


@inner
def _undo(work: Augmentation, size: int) -> None:
    while work.log_size[0] > size:
        at = work.log_size[0] - 1
        _step(work, work.log[at, 0], work.log[at, 1], work.log_change[at], wide(-1))


@inner
def _must_stop(work: Augmentation) -> bool:
    room = len(work.log) - work.log_size[0] - len(work.scheduler.ejection.victims)
    return bool(room < 2 or work.effort[0] <= 0)


@inner
def _spare_mbps(work: Augmentation, path: int) -> float:
    pool = work.link_loads.pool
    rate_mbps = work.link_loads.rate_mbps[pool.commodity[path]]
    own_mbps = pool.mbps[path] - work.path_floor_mbps[path]
    spare = min(own_mbps, rate_mbps - work.floor_mbps[pool.commodity[path]])
    return float(spare) if spare > 1e-9 * rate_mbps else 0.0


@inner
def _new_tables(work: Augmentation, path: int) -> float:
    pool, graph = work.link_loads.pool, work.link_loads.graph
    tables = 0.5 if work.node_changes[graph.tail[pool.arcs[pool.start[path]]]] else 1.5
    for arc in pool.arcs[pool.start[path] : pool.start[path + 1]]:
        tables += 0.0 if work.node_changes[graph.head[arc]] else 1.0
    return tables


@inner
def _price_donations(work: Augmentation) -> None:
    pool, costs, price = work.link_loads.pool, work.link_loads.costs, work.values.base
    work.effort[0] -= len(price) / 4 + 2 * pool.size[0]
    for arc in range(len(price)):
        price[arc], work.surplus_mbps[arc] = np.inf, 0.0
    for is_summed in (False, True):
        for path in range(pool.size[0]):
            spare = _spare_mbps(work, path)
            if spare > 0:
                tables = _new_tables(work, path) if is_summed else 0.0
                work.effort[0] -= 2 * (pool.start[path + 1] - pool.start[path])
                for arc in pool.arcs[pool.start[path] : pool.start[path + 1]]:
                    cell_mbps, needed = costs.cell_mbps[arc], work.link_loads.needed[arc]
                    last_mbps = (costs.load_mbps[arc] - (needed - 1) * cell_mbps) * (1 - 1e-9)
                    if not is_summed:
                        work.surplus_mbps[arc] += spare
                    elif work.surplus_mbps[arc] >= last_mbps and needed > work.is_reserved[arc]:
                        freed = min(spare / last_mbps, 1 + (spare - last_mbps) / cell_mbps)
                        price[arc] = min(price[arc], tables / min(freed, work.missing_cells[0]))


@inner
def _slow_donors(work: Augmentation, arc: int, cells: int, more: float) -> bool:
    """Until the arc's load fits that many cells. Who gives anyway frees `more` too, if it can."""
    pool, costs = work.link_loads.pool, work.link_loads.costs
    while work.link_loads.needed[arc] > cells:
        excess = costs.load_mbps[arc] - cells * costs.cell_mbps[arc]
        best, best_price = wide(-1), np.inf
        work.effort[0] -= pool.start[pool.size[0]] / 2
        wanted_mbps = excess + (work.missing_cells[0] - 1) * costs.cell_mbps[arc]
        for path in range(pool.size[0]):
            for at in range(pool.start[path], pool.start[path + 1]):
                given = min(_spare_mbps(work, path), wanted_mbps) if pool.arcs[at] == arc else 0.0
                if given > 0:
                    price = _new_tables(work, path) / given
                    if price < best_price:
                        best, best_price = path, price
        if best < 0 or _must_stop(work) or cells < work.is_reserved[arc]:
            work.values.base[arc] = np.inf
            return False
        is_enlisted = _new_tables(work, best) > 1
        given = min(_spare_mbps(work, best), excess + more * costs.cell_mbps[arc])
        _step(work, best, wide(_FLOW), -given, wide(1))
        if is_enlisted:  # its other arcs have become cheap
            _price_donations(work)
    return True


@inner
def _cheapest_cell(work: Augmentation, arc: int, limit: float) -> int:
    """Or -1. What it learns of a cell's price stays in `ejection.cost`."""
    occupancy, conflicts, ejection = work.scheduler[:3]
    best = -1
    work.effort[0] -= len(ejection.cost) / 4
    for cell in work.cell_order:
        if ejection.cost[cell] < limit:
            work.effort[0] -= 20 + ejection.counts[0]
            cost = victims_of(occupancy, conflicts, work.values, ejection, arc, cell, limit)
            for victim in ejection.victims[: ejection.counts[1], 0]:
                cost = np.inf if work.is_pinned[victim] else cost
            ejection.cost[cell] = cost
            if cost < limit:
                best, limit = cell, cost
                if cost == 0:
                    break
    return best


@inner
def _cover(work: Augmentation, arc: int) -> bool:
    """Gets the arc the cells that its load needs. If that fails, the caller undoes it."""
    occupancy, conflicts, ejection = work.scheduler[:3]
    needed, is_priced = work.link_loads.needed, False
    while occupancy.held[arc] < needed[arc]:
        if not is_priced:
            price_cells(occupancy, conflicts, work.values, ejection, arc)
            is_priced = True
            for each in range(len(ejection.cost) if len(work.is_barred) else 0):
                if work.is_barred[arc, each]:
                    ejection.cost[each] = np.inf
            work.effort[0] -= 4 * len(ejection.cost) + conflicts.stop[arc] - conflicts.start[arc]
        cell, size = _cheapest_cell(work, arc, work.values.base[arc]), work.log_size[0]
        if _must_stop(work) or (cell < 0 and work.values.base[arc] == np.inf):
            return False
        more = np.floor((needed[arc] - occupancy.held[arc] - 1) * 0.5)
        if cell < 0:  # others on the arc itself give way
            is_priced = fits = _slow_donors(work, arc, wide(needed[arc]) - 1, more)
        else:
            victims_of(occupancy, conflicts, work.values, ejection, arc, cell, np.inf)
            victims, fits = ejection.victims[: ejection.counts[1]], True
            for at in range(len(victims)):
                _step(work, victims[at, 0], victims[at, 1], -1.0, wide(1))
            _step(work, arc, cell, 1.0, wide(1))
            ejection.cost[cell], taken = np.inf, work.log_size[0]
            for victim in victims[:, 0]:
                fits = fits and _slow_donors(work, victim, wide(occupancy.held[victim]), more)
            is_priced = fits and work.log_size[0] == taken  # a donation frees cells elsewhere too
        if not fits:
            _undo(work, size)
    return True


@inner
def _push(work: Augmentation, path: int, amount_mbps: float) -> float:
    """As much of the amount as the path can get cells for.

    In ever smaller parts, since the first hop would otherwise take the cells that the next needs.
    """
    pool, costs = work.link_loads.pool, work.link_loads.costs
    left = part = amount_mbps
    while left > 1e-9 * amount_mbps and not _must_stop(work):
        size, blocked, part = work.log_size[0], -1, min(part, left)
        _step(work, path, wide(_FLOW), part, wide(1))
        missing = 0.0
        for arc in pool.arcs[pool.start[path] : pool.start[path + 1]]:
            missing += max(work.link_loads.needed[arc] - costs.held[arc], 0)
        work.missing_cells[0] = max(1.0, missing)
        _price_donations(work)
        for arc in pool.arcs[pool.start[path] : pool.start[path + 1]]:
            if blocked < 0 and not _cover(work, wide(arc)):
                blocked = arc
        if blocked < 0:
            left -= part
            continue
        _undo(work, size)
        cell_mbps = costs.cell_mbps[blocked]
        slack = costs.held[blocked] * cell_mbps - costs.load_mbps[blocked]
        if part > (slack + cell_mbps) * (1 + 1e-9):
            part = slack + cell_mbps * max(np.floor((part - slack) / cell_mbps / 3), 1.0)
        else:
            costs.per_missing_cell[blocked] = np.inf
            if not 1e-3 * part < slack < part * (1 - 1e-9):
                break
            part = slack
    return amount_mbps - left


@inner
def _is_new_detour(work: Augmentation, path: int) -> bool:
    """As `route_quality.most_hops` has it. This overwrites the arcs' costs."""
    loads, pool = work.link_loads, work.link_loads.pool
    fewer = (pool.start[path + 1] - pool.start[path] - 2) / 2
    if pool.mbps[path] > 0 or fewer <= 1:
        return False
    for arc in range(len(work.toll)):
        loads.costs.per_mbps[arc] = 1.0 if work.toll[arc] < np.inf else np.inf
    demand = pool.commodity[path]
    return cheapest_path(loads.graph, loads.costs, loads.tree, demand, 0.0, fewer) > 0


@inner
def _cheapest_path(work: Augmentation, demand: int, amount_mbps: float) -> int:
    """With a price on each node whose table it would be the first to change."""
    graph, costs = work.link_loads.graph, work.link_loads.costs
    per_mbps, path = 1 / min(amount_mbps, work.typical_cell_mbps), -1
    for hop_toll in _HOP_TOLLS:
        for arc in range(len(work.toll)):
            is_free = work.is_former[arc] or work.node_changes[graph.head[arc]]
            costs.per_mbps[arc] = work.toll[arc] + (hop_toll + _TABLE * (not is_free)) * per_mbps
        work.effort[0] -= 2 * len(work.toll)
        path = best_path(work.link_loads, demand, amount_mbps, np.inf)
        if path < 0 or not (work.shuns_detours and _is_new_detour(work, path)):
            return path
    return -1 if work.refuses_detours else path


@kernel
def augment(work: Augmentation, demand: int, amount_mbps: float, least_mbps: float) -> float:
    """Returns what it could not place. No path is changed for less than `least_mbps`."""
    left = part = amount_mbps
    for _ in range(_TRIES):
        if left <= 1e-9 * amount_mbps:
            return 0.0
        part, least_mbps = min(part, left), min(least_mbps, left)
        if is_pool_full(work.link_loads) or work.effort[0] <= 0:
            break
        path = _cheapest_path(work, demand, part)
        if path < 0:
            if part <= least_mbps:
                break
            part = max(part / 4, least_mbps)  # arcs that are closed may have a little slack
            continue
        work.log_size[0] = 0
        pushed = _push(work, path, left)
        if pushed >= least_mbps * (1 - 1e-9):
            left -= pushed
        else:
            _undo(work, wide(0))
    return left if left > 1e-9 * amount_mbps else 0.0


@kernel
def reserve(work: Augmentation, arcs: Ints) -> int:
    """Reserves all these arcs, or none: then it returns one that can get no cell, and else -1."""
    was_reserved, blocked, is_priced = work.link_loads.tree.path, -1, False  # as scratch space
    work.log_size[0], work.missing_cells[0] = 0, 1.0
    for at, arc in enumerate(arcs):
        was_reserved[at] = work.is_reserved[arc]
        _set_reserved(work, arc, True)
    for arc in arcs:
        if blocked < 0 and not work.link_loads.costs.held[arc]:
            if not is_priced:
                _price_donations(work)
            blocked, is_priced = -1 if _cover(work, arc) else arc, True
    if blocked >= 0:
        _undo(work, wide(0))
        for at, arc in enumerate(arcs):
            _set_reserved(work, arc, was_reserved[at] > 0)
    return blocked


@kernel
def divert(work: Augmentation, path: int, arcs: Ints, amount_mbps: float) -> bool:
    """Moves all of the amount from a path onto these arcs, or nothing.

    The new path keeps a part whoever asks, or two of them could take each other's place for ever.
    """
    pool = work.link_loads.pool
    onto = intern(pool, pool.commodity[path], arcs, len(arcs))
    if onto < 0:
        return False
    work.log_size[0], work.path_floor_mbps[onto] = 0, _KEPT_PART * amount_mbps
    _step(work, path, wide(_FLOW), -amount_mbps, wide(1))
    is_moved = _push(work, onto, amount_mbps) >= amount_mbps * (1 - 1e-9)
    if not is_moved:
        _undo(work, wide(0))
    return is_moved
