"""Cells and load that guarantees have claimed, with an undo log.

A claim ejects whatever is not claimed itself, so the occupancy stays valid, and other traffic may
be left without cells. A rate claims a number of an arc's cells, and a delay limit fixes chosen
ones. Each call prices one arc's cells once.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.planning.core.ejection import CellValues, chosen_radios, price_cells, victims_of
from jrcasd.planning.core.jit import inner, kernel, wide
from jrcasd.planning.core.moves import Scheduler
from jrcasd.planning.core.occupancy import assign, radios_in, release
from jrcasd.planning.core.problem_data import ProblemData
from jrcasd.planning.core.shortest_paths import whole_cells

_TAKEN = 4  # the last column of a log, after the arc, the cell and both radios
_LOG_ROWS = 256  # beyond those of one step


class Limits(NamedTuple):
    pinned: Bools  # arcs that neither gain nor lose cells
    barred: Bools  # arc x cell that it must not take


class CellLedger:
    def __init__(
        self, data: ProblemData, scheduler: Scheduler, limits: Limits | None = None
    ) -> None:
        pinned, barred = limits or (np.zeros(data.arcs, bool), np.zeros((0, 0), bool))
        occupancy = scheduler.occupancy._replace(fixed=np.zeros(scheduler.occupancy.at.shape, bool))
        self.data, self.occupancy, self.pinned, self._barred = data, occupancy, pinned, barred
        self.scheduler = scheduler._replace(occupancy=occupancy)
        self.load_mbps = np.zeros(data.arcs)
        self.fixed_count = np.zeros(data.arcs, np.int64)
        self.changes = np.zeros(data.arcs, np.int64)  # cells that each arc has gained or lost
        claimed = np.where(pinned, np.inf, 0.0)
        self._values = CellValues(claimed, np.full(data.arcs, np.inf), 1.0, 1.0)
        self._undo: list[Callable[[], object]] = []

    def mark(self) -> int:
        return len(self._undo)

    def undo(self, mark: int) -> None:
        while len(self._undo) > mark:
            self._undo.pop()()

    def on_undo(self, step: Callable[[], object]) -> None:
        self._undo.append(step)

    def slack_mbps(self, arcs: Ints) -> float:
        """What a path can still claim of the cells that it has."""
        room_mbps = self.occupancy.held[arcs] * self.data.cell_mbps[arcs]
        return float((room_mbps - self.load_mbps[arcs]).min())

    def carry(self, arcs: Ints, mbps: float) -> int | None:
        """Claims a rate along a path. Returns an arc that cannot get its cells: then `undo`."""
        claimed = self._values.wanted
        self._write(self.load_mbps, arcs, self.load_mbps[arcs] + mbps)
        needed = whole_cells(self.load_mbps[arcs], self.data.cell_mbps[arcs])
        self._write(claimed, arcs, np.maximum(claimed[arcs], needed))
        for arc, count in zip(arcs.tolist(), needed.astype(int).tolist(), strict=True):
            if self.occupancy.held[arc] < count and not self.take(arc, self._cheapest(arc), count):
                return int(arc)
        return None

    def fix(self, arcs: Ints, cells: Ints) -> None:
        """Which these arcs hold."""
        occupancy = self.occupancy
        is_new = ~occupancy.fixed[occupancy.tail[arcs], cells]
        arcs, cells = arcs[is_new], cells[is_new]
        ends = np.r_[occupancy.tail[arcs], occupancy.head[arcs]]
        self._write(occupancy.fixed, (ends, np.r_[cells, cells]), True)
        self._write(self.fixed_count, arcs, self.fixed_count[arcs] + 1)  # only a preference

    def victims_in(self, arc: int, slots: Ints) -> tuple[Floats, Ints]:
        """For each of these usable slots: the fewest to eject, or infinity, and for which cell."""
        victims, cells = np.full(len(slots), np.inf), np.zeros(len(slots), np.int64)
        if not self.pinned[arc]:
            _price_slots(self.scheduler, self._values, arc, self._barred, slots, victims, cells)
        return victims, cells

    def take(self, arc: int, cells: Ints, count: int) -> bool:
        """These cells in turn, until the arc holds `count`."""
        while len(cells) and self.occupancy.held[arc] < count:
            log = np.empty((_LOG_ROWS + len(self.scheduler.ejection.victims), 5), np.int64)
            tried, size = _take(self.scheduler, self._values, arc, self._barred, cells, count, log)
            cells, log = cells[tried:], log[:size].copy()
            np.add.at(self.changes, log[:, 0], 1)
            self.on_undo(partial(np.subtract.at, self.changes, log[:, 0], 1))
            self.on_undo(partial(_take_back, self.scheduler, log))
        return bool(self.occupancy.held[arc] >= count)

    def _cheapest(self, arc: int) -> Ints:
        """Of cells that cost the same the earliest comes first, as in first fit."""
        _price(self.scheduler, self._values, arc, self._barred)
        cost = self.scheduler.ejection.cost
        cells = np.flatnonzero(np.isfinite(cost) & ~self.pinned[arc])
        return cells[np.lexsort((cells % self.data.slots, cost[cells]))]

    def _write(
        self, array: Floats | Ints | Bools, at: Ints | tuple[Ints, Ints], new: Floats | Ints | bool
    ) -> None:
        self.on_undo(partial(array.__setitem__, at, array[at]))
        array[at] = new


@kernel
def _price(scheduler: Scheduler, values: CellValues, arc: int, barred: Bools) -> None:
    price_cells(scheduler.occupancy, scheduler.conflicts, values, scheduler.ejection, arc)
    for cell in range(barred.shape[1] if len(barred) else 0):
        if barred[arc, cell]:
            scheduler.ejection.cost[cell] = np.inf


@kernel
def _price_slots(
    scheduler: Scheduler,
    values: CellValues,
    arc: int,
    barred: Bools,
    slots: Ints,
    victims: Floats,
    cells: Ints,
) -> None:
    occupancy, conflicts, ejection = scheduler[:3]
    _price(scheduler, values, arc, barred)
    for at, slot in enumerate(slots):
        for cell in range(slot, len(ejection.cost), len(ejection.slot_cost)):
            if ejection.cost[cell] < victims[at]:
                cost = victims_of(occupancy, conflicts, values, ejection, arc, cell, victims[at])
                if cost < victims[at]:
                    victims[at], cells[at] = cost, cell


@inner
def _note(scheduler: Scheduler, row: Ints, arc: int, cell: int, taken: int) -> None:
    row[0], row[1], row[_TAKEN] = arc, cell, taken
    row[2], row[3] = radios_in(scheduler.occupancy, arc, cell)


@kernel
def _take(
    scheduler: Scheduler,
    values: CellValues,
    arc: int,
    barred: Bools,
    cells: Ints,
    count: int,
    log: Ints,
) -> tuple[int, int]:
    """Returns how many cells it has tried, and the rows of the log that it has written."""
    occupancy, conflicts, ejection = scheduler[:3]
    _price(scheduler, values, arc, barred)
    size = wide(0)
    for at, cell in enumerate(cells):
        if occupancy.held[arc] >= count or size >= _LOG_ROWS:
            return at, size
        if victims_of(occupancy, conflicts, values, ejection, arc, cell, np.inf) < np.inf:
            for victim in ejection.victims[: ejection.counts[1]]:
                _note(scheduler, log[size], victim[0], victim[1], wide(0))
                release(occupancy, conflicts, victim[0], victim[1])
                size += 1
            assign(occupancy, conflicts, arc, cell, chosen_radios(ejection))
            _note(scheduler, log[size], arc, cell, wide(1))
            size += 1
    return len(cells), size


@kernel
def _take_back(scheduler: Scheduler, log: Ints) -> None:
    for at in range(len(log) - 1, -1, -1):
        row = log[at]
        if row[_TAKEN]:
            release(scheduler.occupancy, scheduler.conflicts, row[0], row[1])
        else:
            assign(scheduler.occupancy, scheduler.conflicts, row[0], row[1], (row[2], row[3]))
