"""Which arc holds which cell. Cell number = channel * slots + slot, over the usable slots.

Callers assign only what fits, so it is always a valid schedule. A change takes time linear in the
arc's cells, and under SINR in the cell's members.
"""

from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.planning.core.jit import inner, wide
from jrcasd.planning.core.problem_data import Conflicts, ProblemData
from jrcasd.planning.radios import Cells

NOBODY = -1
_NO_LIMIT = 2**30


class Holdings(NamedTuple):
    """An occupancy as a value: one entry for each cell that an arc holds."""

    arc: Ints
    cell: Ints

    def only(self, entries: Bools | Ints) -> "Holdings":
        return Holdings(self.arc[entries], self.cell[entries])


class Occupancy(NamedTuple):
    tail: Ints
    head: Ints
    allowed: Bools  # arc x channel
    idle_radios: Ints  # node x slot
    room: Ints  # how many more cells each node's table takes
    at: Ints  # node x cell: the arc that has an end there
    # Arc a holds cells[start[a]:start[a] + held[a]]. A wired arc counts as holding every slot.
    held: Ints
    start: Ints
    cells: Ints
    # Under SINR, each cell's arcs, and the total affectance on each.
    member_count: Ints
    members: Ints
    affectance: Floats


def new_occupancy(data: ProblemData, allowed: Bools) -> Occupancy:
    """An empty one. `allowed` is radio arcs by channels."""
    graph, slots, wired = data.graph, data.slots, data.arcs - data.radio_arcs
    cells, max_cells = slots * allowed.shape[1], data.network.nodes.max_cells
    allowed = np.r_[allowed, np.zeros((wired, allowed.shape[1]), dtype=bool)]
    at_once = np.minimum(data.radios[graph.tail], data.radios[graph.head]).astype(np.int64)
    start = np.r_[0, (np.minimum(at_once, allowed.sum(axis=1)) * slots).cumsum()]
    widest = data.nodes // 2 if data.conflicts.additive else 0
    return Occupancy(
        tail=graph.tail,
        head=graph.head,
        allowed=allowed,
        idle_radios=np.repeat(data.radios[:, None].astype(np.int32), slots, axis=1),
        room=np.where(max_cells > 0, np.minimum(max_cells, _NO_LIMIT), _NO_LIMIT).astype(np.int32),
        at=np.full((data.nodes, cells), NOBODY, np.int32),
        held=np.repeat([0, data.network.frame.slots], [data.radio_arcs, wired]).astype(np.int32),
        start=start,
        cells=np.zeros(start[-1], np.int32),
        member_count=np.zeros(cells, np.int32),
        members=np.zeros((cells, widest), np.int32),
        affectance=np.zeros((cells, widest)),
    )


def holdings(data: ProblemData, occupancy: Occupancy, most: Ints | None = None) -> Holdings:
    """With `most`, each arc gives only that many of its cells."""
    held = (occupancy.held if most is None else np.minimum(occupancy.held, most))[: data.radio_arcs]
    arc = np.repeat(np.arange(data.radio_arcs), held)
    nth = np.arange(len(arc)) - (held.cumsum() - held)[arc]
    return Holdings(arc, occupancy.cells[occupancy.start[arc] + nth].astype(np.int64))


def as_cells(data: ProblemData, held: Holdings) -> Cells:
    channel, slot = np.divmod(held.cell, data.slots)
    return Cells(data.links[held.arc], slot + data.network.frame.reserved_slots, channel)


@inner
def affectance_of(conflicts: Conflicts, sender: int, victim: int) -> float:
    coupling = conflicts.coupling[conflicts.emitter[sender], conflicts.listener[victim]]
    return float(conflicts.power[sender] * coupling * conflicts.susceptibility[victim])


@inner
def _mark_ends(occupancy: Occupancy, arc: int, cell: int, owner: int, change: int) -> None:
    slot = cell % occupancy.idle_radios.shape[1]
    for node in (occupancy.tail[arc], occupancy.head[arc]):
        occupancy.at[node, cell] = owner
        occupancy.idle_radios[node, slot] += change
        occupancy.room[node] += change


@inner
def has_place(occupancy: Occupancy, arc: int, cell: int) -> bool:
    """Whether the arc's own nodes could take the cell, interference aside."""
    channel, slot = divmod(cell, occupancy.idle_radios.shape[1])
    fits = occupancy.allowed[arc, channel]
    for node in (occupancy.tail[arc], occupancy.head[arc]):
        fits &= occupancy.at[node, cell] == NOBODY
        fits &= occupancy.idle_radios[node, slot] > 0 and occupancy.room[node] > 0
    return bool(fits)


@inner
def assign(occupancy: Occupancy, conflicts: Conflicts, arc: int, cell: int) -> None:
    """The caller has made sure that it fits."""
    _mark_ends(occupancy, arc, cell, arc, wide(-1))
    occupancy.cells[occupancy.start[arc] + occupancy.held[arc]] = cell
    occupancy.held[arc] += 1
    if conflicts.additive:
        count, incoming = occupancy.member_count[cell], 0.0
        for at in range(count):
            incoming += affectance_of(conflicts, wide(occupancy.members[cell, at]), arc)
            occupancy.affectance[cell, at] += affectance_of(
                conflicts, arc, wide(occupancy.members[cell, at])
            )
        occupancy.members[cell, count], occupancy.affectance[cell, count] = arc, incoming
        occupancy.member_count[cell] += 1


@inner
def release(occupancy: Occupancy, conflicts: Conflicts, arc: int, cell: int) -> None:
    _mark_ends(occupancy, arc, cell, wide(NOBODY), wide(1))
    occupancy.held[arc] -= 1
    at = occupancy.start[arc] + occupancy.held[arc]  # the newest cell goes at once
    while occupancy.cells[at] != cell:
        at -= 1
    occupancy.cells[at] = occupancy.cells[occupancy.start[arc] + occupancy.held[arc]]
    if conflicts.additive:
        kept = 0
        for at in range(occupancy.member_count[cell]):
            member = wide(occupancy.members[cell, at])
            if member != arc:
                occupancy.affectance[cell, kept] = occupancy.affectance[cell, at] - affectance_of(
                    conflicts, arc, member
                )
                occupancy.members[cell, kept] = member
                kept += 1
        occupancy.member_count[cell] = kept
