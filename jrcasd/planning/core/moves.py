"""Local-search moves: an arc gets cells, and ejects whatever is cheapest to displace.

First fit, a Metropolis sweep (Metropolis et al., 1953) and a noisy greedy choice. The occupancy is
valid after every move. A move prices all cells once, and lists victims only for the promising.
"""

from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.planning.core.ejection import (
    CellValues,
    Ejection,
    chosen_radios,
    new_ejection,
    price_cells,
    victims_of,
    worth,
)
from jrcasd.planning.core.jit import RngState, inner, kernel, new_rng, uniform
from jrcasd.planning.core.occupancy import (
    Holdings,
    Occupancy,
    assign,
    has_place,
    new_occupancy,
    release,
)
from jrcasd.planning.core.problem_data import Conflicts, ProblemData

_PATIENCE = 24  # cells looked at closely for one move, after the most promising


class Scheduler(NamedTuple):
    """An occupancy with all that moves on it need."""

    occupancy: Occupancy
    conflicts: Conflicts
    ejection: Ejection
    rng: RngState
    noise: Floats  # exponential variates, read from a random offset
    # Node x cell: the arc that sends there in the plan in force. Displacing it costs `pull` more.
    anchors: Ints
    pull: float


def new_scheduler(data: ProblemData, tuning: Bools, random: np.random.Generator) -> Scheduler:
    occupancy = new_occupancy(data, tuning)
    noise = random.exponential(size=occupancy.at.shape[1] + 8192)
    ejection, rng = new_ejection(occupancy), new_rng(random)
    return Scheduler(occupancy, data.conflicts, ejection, rng, noise, occupancy.at[:0], 0.0)


def lay_out(scheduler: Scheduler, held: Holdings, doubted: Ints | None) -> None:
    """Assigns those that fit. Only the cells of `doubted` arcs (None: all) are checked for
    conflicts, which takes most of the time, and move to another radio if they must."""
    arcs = len(scheduler.occupancy.held)
    is_doubted = np.ones(len(held.arc), bool) if doubted is None else np.isin(held.arc, doubted)
    _lay_out_sound(scheduler.occupancy, scheduler.conflicts, *held.only(~is_doubted))
    order = np.flatnonzero(is_doubted)[np.argsort(held.arc[is_doubted], kind="stable")]
    _lay_out(scheduler, CellValues(np.zeros(arcs), np.zeros(arcs), 0.0, np.inf), *held.only(order))


@kernel
def _lay_out_sound(
    occupancy: Occupancy, conflicts: Conflicts, arcs: Ints, cells: Ints, radios: Ints
) -> None:
    for at, arc in enumerate(arcs):
        own = radios[at, 0], radios[at, 1]
        if has_place(occupancy, arc, cells[at], own):
            assign(occupancy, conflicts, arc, cells[at], own)


@kernel
def _lay_out(
    scheduler: Scheduler, keep_all: CellValues, arcs: Ints, cells: Ints, radios: Ints
) -> None:
    occupancy, conflicts, ejection = scheduler.occupancy, scheduler.conflicts, scheduler.ejection
    for at, arc in enumerate(arcs):
        if at == 0 or arc != arcs[at - 1]:
            price_cells(occupancy, conflicts, keep_all, ejection, arc)
        cell = cells[at]
        if (
            ejection.cost[cell] == 0
            and victims_of(occupancy, conflicts, keep_all, ejection, arc, cell, 1.0) == 0
        ):
            own = radios[at, 0], radios[at, 1]
            own = own if has_place(occupancy, arc, cell, own) else chosen_radios(ejection)
            assign(occupancy, conflicts, arc, cell, own)


@inner
def _eject_and_assign(scheduler: Scheduler, arc: int, cell: int) -> None:
    victims = scheduler.ejection.victims
    for at in range(scheduler.ejection.counts[1]):
        release(scheduler.occupancy, scheduler.conflicts, victims[at, 0], victims[at, 1])
    assign(scheduler.occupancy, scheduler.conflicts, arc, cell, chosen_radios(scheduler.ejection))


@inner
def take_first_fit(scheduler: Scheduler, values: CellValues, arc: int, count: int) -> None:
    """First fit until the arc holds `count`: free cells, then those that others have to spare."""
    occupancy, conflicts, ejection = scheduler.occupancy, scheduler.conflicts, scheduler.ejection
    slots = len(ejection.slot_cost)
    price_cells(occupancy, conflicts, values, ejection, arc)
    for limit in (0.5 * values.spare, 1.5 * values.spare, 1e3 * values.spare):
        for slot in range(slots):
            for cell in range(slot, len(ejection.cost), slots):
                if occupancy.held[arc] >= count:
                    return
                if ejection.cost[cell] >= limit:
                    continue
                if victims_of(occupancy, conflicts, values, ejection, arc, cell, limit) < limit:
                    _eject_and_assign(scheduler, arc, cell)
                    ejection.cost[cell] = np.inf


@inner
def _noise_offset(scheduler: Scheduler) -> int:
    return int(uniform(scheduler.rng) * (len(scheduler.noise) - len(scheduler.ejection.cost)))


@inner
def _pull_of(scheduler: Scheduler, arc: int, cell: int) -> float:
    if scheduler.pull and scheduler.anchors[scheduler.occupancy.tail[arc], cell] == arc:
        return scheduler.pull
    return 0.0


@inner
def _cost_of(scheduler: Scheduler, values: CellValues, arc: int, cell: int, limit: float) -> float:
    """As `victims_of`, with the price of moving those that are anchored."""
    ejection = scheduler.ejection
    cost = victims_of(scheduler.occupancy, scheduler.conflicts, values, ejection, arc, cell, limit)
    for at in range(ejection.counts[1] if scheduler.pull else 0):
        cost += _pull_of(scheduler, ejection.victims[at, 0], ejection.victims[at, 1])
    return cost


@kernel
def sweep(scheduler: Scheduler, values: CellValues, arcs: Ints, temperature: float) -> None:
    """Each of `arcs` in turn tries every cell, by the Metropolis rule."""
    occupancy, conflicts, ejection = scheduler.occupancy, scheduler.conflicts, scheduler.ejection
    cells = len(ejection.cost)
    for arc in arcs:
        if occupancy.held[arc] >= values.wanted[arc]:
            continue
        price_cells(occupancy, conflicts, values, ejection, arc)
        gain = worth(values, arc, occupancy.held[arc] + 1)
        noise = scheduler.noise[_noise_offset(scheduler) :]
        first, patience = int(uniform(scheduler.rng) * cells), _PATIENCE
        for step in range(cells):
            cell = first + step - cells * (first + step >= cells)
            limit = gain + temperature * noise[step] + _pull_of(scheduler, arc, cell)
            if ejection.cost[cell] >= limit:
                continue
            if _cost_of(scheduler, values, arc, cell, limit) < limit:
                _eject_and_assign(scheduler, arc, cell)
                gain, patience = worth(values, arc, occupancy.held[arc] + 1), _PATIENCE
            patience -= 1
            if not patience or occupancy.held[arc] >= values.wanted[arc]:
                break


@inner
def take_cheapest(scheduler: Scheduler, values: CellValues, arc: int, temperature: float) -> bool:
    """Take the cell that costs least, give or take `temperature`, if it is worth that much."""
    occupancy, conflicts, ejection = scheduler.occupancy, scheduler.conflicts, scheduler.ejection
    price_cells(occupancy, conflicts, values, ejection, arc)
    cells = len(ejection.cost)
    noise = scheduler.noise[_noise_offset(scheduler) :]
    first = 0
    least = np.inf
    for cell in range(cells):
        ejection.cost[cell] -= temperature * noise[cell] + _pull_of(scheduler, arc, cell)
        if ejection.cost[cell] < least:
            first, least = cell, ejection.cost[cell]
    best, best_cost, patience = -1, worth(values, arc, occupancy.held[arc] + 1), _PATIENCE
    for step in range(cells):
        if best_cost <= least + 1e-9 * abs(least) or not patience:
            break
        cell = first + step - cells * (first + step >= cells)
        if ejection.cost[cell] < best_cost:
            patience -= 1
            bonus = temperature * noise[cell] + _pull_of(scheduler, arc, cell)
            limit = best_cost + bonus
            cost = _cost_of(scheduler, values, arc, cell, limit) - bonus
            if cost < best_cost - 1e-12:
                best, best_cost = cell, cost
    if best < 0 or victims_of(occupancy, conflicts, values, ejection, arc, best, np.inf) == np.inf:
        return False
    _eject_and_assign(scheduler, arc, best)
    return True
