"""Which arc holds which cell. Cell number = channel * slots + slot, over the usable slots.

Callers assign only what fits, so it is always a valid schedule. A change takes time linear in the
arc's cells, and under SINR in the members of the cell and of those that overlap it.
"""

from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Bools, Floats, Ints, any_in_row
from jrcasd.model.radios import ANY_RADIO
from jrcasd.planning.core.jit import inlined, inner, kernel, wide
from jrcasd.planning.core.problem_data import Conflicts, ProblemData
from jrcasd.planning.core.tunings import channels_under, common_tuning
from jrcasd.planning.radios import Cells

NOBODY = -1
STATIC = -1  # as a time to retune: tuned to one channel, a radio is never in its own way
_NO_LIMIT = 2**30


class Holdings(NamedTuple):
    """An occupancy as a value: one entry for each cell that an arc holds."""

    arc: Ints
    cell: Ints
    radios: Ints  # entry x end. ANY_RADIO where it makes no difference, or is yet to be chosen.

    def only(self, entries: Bools | Ints) -> "Holdings":
        return Holdings(self.arc[entries], self.cell[entries], self.radios[entries])


NO_HOLDINGS = Holdings(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros((0, 2), np.int64))


class Occupancy(NamedTuple):
    tail: Ints
    head: Ints
    allowed: Bools  # arc x channel
    idle_radios: Ints  # node x slot
    room: Ints  # how many more cells each node's table takes
    at: Ints  # node x cell: the arc that has an end there
    fixed: Bools  # node x cell: nothing may eject that arc. It has no rows if none is fixed.
    # Arc a holds cells[start[a]:start[a] + held[a]]. A wired arc counts as holding every slot.
    held: Ints
    start: Ints
    cells: Ints
    # Under SINR, each cell's arcs, and the total affectance on each.
    member_count: Ints
    members: Ints
    affectance: Floats
    overlapping: Ints  # by channel: itself, the others that it overlaps, and then NOBODY
    # The radios that are not merely counted, as in `DistinctRadios`.
    tied: Ints
    first_radio: Ints
    tuning: Bools
    retune_slots: Ints  # or STATIC
    cell_of: Ints  # row x slot
    frame_slots: int  # the reserved ones follow the last usable one


def new_occupancy(data: ProblemData, tuning: Bools) -> Occupancy:
    """An empty one."""
    graph, slots, wired = data.graph, data.slots, data.arcs - data.radio_arcs
    allowed, distinct = channels_under(data, tuning), data.distinct
    cells, max_cells = slots * allowed.shape[1], data.network.nodes.max_cells
    allowed = np.r_[allowed, np.zeros((wired, allowed.shape[1]), dtype=bool)]
    at_once = np.minimum(data.radios[graph.tail], data.radios[graph.head]).astype(np.int64)
    at_once[any_in_row(data.tied != ANY_RADIO)] = 1
    counted = np.where(np.diff(distinct.first), _NO_LIMIT, data.radios).astype(np.int32)
    start = np.r_[0, (np.minimum(at_once, allowed.sum(axis=1)) * slots).cumsum()]
    widest = data.nodes // 2 if data.conflicts.additive else 0
    return Occupancy(
        tail=graph.tail,
        head=graph.head,
        allowed=allowed,
        idle_radios=np.repeat(counted[:, None], slots, axis=1),
        room=np.where(max_cells > 0, np.minimum(max_cells, _NO_LIMIT), _NO_LIMIT).astype(np.int32),
        at=np.full((data.nodes, cells), NOBODY, np.int32),
        fixed=np.zeros((0, cells), bool),
        held=np.repeat([0, data.network.frame.slots], [data.radio_arcs, wired]).astype(np.int32),
        start=start,
        cells=np.zeros(start[-1], np.int32),
        member_count=np.zeros(cells, np.int32),
        members=np.zeros((cells, widest), np.int32),
        affectance=np.zeros((cells, widest)),
        overlapping=_listed(data.network.spectrum.overlaps),
        tied=data.tied,
        first_radio=distinct.first,
        tuning=tuning,
        retune_slots=np.where(distinct.is_static, STATIC, distinct.retune_slots),
        cell_of=np.full((len(tuning), slots), NOBODY, np.int32),
        frame_slots=data.network.frame.slots,
    )


def _listed(overlaps: Bools) -> Ints:
    order = np.argsort(-1 * overlaps - np.eye(len(overlaps)), axis=1, kind="stable")
    listed = np.where(np.take_along_axis(overlaps, order, axis=1), order, NOBODY)
    return listed[:, : overlaps.sum(axis=1).max()].copy()


def holdings(data: ProblemData, occupancy: Occupancy, most: Ints | None = None) -> Holdings:
    """With `most`, each arc gives only that many of its cells."""
    held = (occupancy.held if most is None else np.minimum(occupancy.held, most))[: data.radio_arcs]
    arc = np.repeat(np.arange(data.radio_arcs), held)
    nth = np.arange(len(arc)) - (held.cumsum() - held)[arc]
    cell = occupancy.cells[occupancy.start[arc] + nth].astype(np.int64)
    radios = np.full((len(arc), 2), ANY_RADIO)
    if len(occupancy.tuning):
        _find_radios(occupancy, arc, cell, radios)
    return Holdings(arc, cell, radios)


def with_fixed(occupancy: Occupancy, held: Holdings) -> Occupancy:
    """With these of its cells fixed, and no others."""
    nodes, cells = occupancy.at.shape
    fixed = np.zeros((nodes * bool(len(held.arc)), cells), bool)
    fixed[occupancy.tail[held.arc], held.cell] = fixed[occupancy.head[held.arc], held.cell] = True
    return occupancy._replace(fixed=fixed)


def untuned_arcs(data: ProblemData, occupancy: Occupancy) -> Ints:
    """The radio arcs that the tuning leaves no channel."""
    return np.flatnonzero(~any_in_row(occupancy.allowed[: data.radio_arcs]))


def as_cells(data: ProblemData, held: Holdings) -> Cells:
    channel, slot = np.divmod(held.cell, data.slots)
    return Cells(
        data.links[held.arc], slot + data.network.frame.reserved_slots, channel, held.radios
    )


def tuning_of(data: ProblemData, held: Holdings) -> Bools:
    """A tuning that keeps these cells, as far as the radios go."""
    if not data.distinct.is_static.any():
        return data.distinct.allowed
    return common_tuning(data, cells=_cells_of_radios(data, held))


def tuned_to(data: ProblemData, tuning: Bools, held: Holdings) -> Bools:
    """The same, but for the radios that have these cells."""
    used = _cells_of_radios(data, held) > 0
    return used | (tuning & ~(data.distinct.is_static & used.any(axis=1))[:, None])


def _cells_of_radios(data: ProblemData, held: Holdings) -> Floats:
    """Row x channel."""
    first, cells = data.distinct.first, np.zeros(data.distinct.allowed.shape)
    for end, radio in zip((data.graph.tail, data.graph.head), held.radios.T, strict=True):
        row = first[end[held.arc]] + radio
        has_row = (radio != ANY_RADIO) & (row < first[end[held.arc] + 1])
        np.add.at(cells, (row[has_row], held.cell[has_row] // data.slots), 1.0)
    return cells


@kernel
def _find_radios(occupancy: Occupancy, arcs: Ints, cells: Ints, radios: Ints) -> None:
    for at, arc in enumerate(arcs):
        radios[at, 0], radios[at, 1] = radios_in(occupancy, arc, cells[at])


@inner
def _with_acknowledgements(conflicts: Conflicts, sender: int, victim: int) -> float:
    """From the sender's louder end, on the end that suffers more."""
    there, here = conflicts.emitter[sender], conflicts.emitter[sender + conflicts.back]
    worst = 0.0
    for way in (victim, victim + conflicts.back):
        listener = conflicts.listener[way]
        louder = max(conflicts.coupling[there, listener], conflicts.coupling[here, listener])
        worst = max(worst, louder * conflicts.susceptibility[way])
    return float(conflicts.power[sender] * worst)


@inlined
def affectance_of(conflicts: Conflicts, sender: int, victim: int) -> float:
    if conflicts.back:
        return _with_acknowledgements(conflicts, sender, victim)
    coupling = conflicts.coupling[conflicts.emitter[sender], conflicts.listener[victim]]
    return float(conflicts.power[sender] * coupling * conflicts.susceptibility[victim])


@inlined
def end_of(occupancy: Occupancy, arc: int, end: int) -> int:
    return wide(occupancy.head[arc] if end else occupancy.tail[arc])


@inlined
def radios_in(occupancy: Occupancy, arc: int, cell: int) -> tuple[int, int]:
    """At both ends of an arc that holds the cell."""
    slot, first = cell % occupancy.idle_radios.shape[1], occupancy.first_radio
    tail, head = occupancy.tail[arc], occupancy.head[arc]
    at_tail = at_head = wide(ANY_RADIO)
    for row in range(first[tail], first[tail + 1]):
        at_tail = row - first[tail] if occupancy.cell_of[row, slot] == cell else at_tail
    for row in range(first[head], first[head + 1]):
        at_head = row - first[head] if occupancy.cell_of[row, slot] == cell else at_head
    return at_tail, at_head


@inlined
def may_carry(occupancy: Occupancy, arc: int, end: int, row: int, channel: int) -> bool:
    radio = row - occupancy.first_radio[end_of(occupancy, arc, end)]
    return bool(occupancy.tuning[row, channel] and occupancy.tied[arc, end] in (ANY_RADIO, radio))


@inlined
def in_the_way(occupancy: Occupancy, row: int, channel: int, slot: int, step: int) -> int:
    """The radio's cell that many slots away, if it rules out this channel here. Else NOBODY."""
    slots, there = occupancy.cell_of.shape[1], slot + step
    there += occupancy.frame_slots * ((there < 0) - (there >= occupancy.frame_slots))
    if there >= slots or (step and occupancy.cell_of[row, there] == channel * slots + there):
        return wide(NOBODY)
    return wide(occupancy.cell_of[row, there])


@inlined
def _mark_ends(
    occupancy: Occupancy, arc: int, cell: int, radios: tuple[int, int], change: int
) -> None:
    slot, first = cell % occupancy.idle_radios.shape[1], occupancy.first_radio
    for end, node in enumerate((occupancy.tail[arc], occupancy.head[arc])):
        occupancy.at[node, cell] = arc if change < 0 else NOBODY
        occupancy.idle_radios[node, slot] += change
        occupancy.room[node] += change
        if first[node] < first[node + 1]:
            occupancy.cell_of[first[node] + radios[end], slot] = cell if change < 0 else NOBODY


@inner
def has_place(occupancy: Occupancy, arc: int, cell: int, radios: tuple[int, int]) -> bool:
    """Whether the arc's own nodes could take the cell on these radios, interference aside."""
    channel, slot = divmod(cell, occupancy.idle_radios.shape[1])
    fits = occupancy.allowed[arc, channel]
    for end, node in enumerate((occupancy.tail[arc], occupancy.head[arc])):
        fits &= occupancy.at[node, cell] == NOBODY
        fits &= occupancy.idle_radios[node, slot] > 0 and occupancy.room[node] > 0
        first, last = occupancy.first_radio[node], occupancy.first_radio[node + 1]
        if first < last:
            row = first + radios[end]
            if not (first <= row < last and may_carry(occupancy, arc, end, row, channel)):
                return False
            for step in range(-occupancy.retune_slots[row], occupancy.retune_slots[row] + 1):
                fits &= in_the_way(occupancy, row, channel, slot, step) == NOBODY
    return bool(fits)


@inlined
def _spread_affectance(
    occupancy: Occupancy, conflicts: Conflicts, arc: int, cell: int, sign: float
) -> float:
    """Onto all that hear the cell, of which the arc is none. Returns theirs on it, if it comes."""
    slots, incoming = occupancy.idle_radios.shape[1], 0.0
    for channel in occupancy.overlapping[cell // slots]:
        if channel == NOBODY:
            break
        other = channel * slots + cell % slots
        for at in range(occupancy.member_count[other]):
            member = wide(occupancy.members[other, at])
            occupancy.affectance[other, at] += sign * affectance_of(conflicts, arc, member)
            if sign > 0:
                incoming += affectance_of(conflicts, member, arc)
    return incoming


@inner
def assign(
    occupancy: Occupancy, conflicts: Conflicts, arc: int, cell: int, radios: tuple[int, int]
) -> None:
    """The caller has made sure that it fits."""
    _mark_ends(occupancy, arc, cell, radios, wide(-1))
    occupancy.cells[occupancy.start[arc] + occupancy.held[arc]] = cell
    occupancy.held[arc] += 1
    if conflicts.additive:
        incoming = _spread_affectance(occupancy, conflicts, arc, cell, 1.0)
        count = occupancy.member_count[cell]
        occupancy.members[cell, count], occupancy.affectance[cell, count] = arc, incoming
        occupancy.member_count[cell] += 1


@inner
def release(occupancy: Occupancy, conflicts: Conflicts, arc: int, cell: int) -> None:
    _mark_ends(occupancy, arc, cell, radios_in(occupancy, arc, cell), wide(1))
    occupancy.held[arc] -= 1
    at = occupancy.start[arc] + occupancy.held[arc]  # the newest cell goes at once
    while occupancy.cells[at] != cell:
        at -= 1
    occupancy.cells[at] = occupancy.cells[occupancy.start[arc] + occupancy.held[arc]]
    if conflicts.additive:
        occupancy.member_count[cell] -= 1
        at = last = occupancy.member_count[cell]
        while occupancy.members[cell, at] != arc:
            at -= 1
        occupancy.members[cell, at] = occupancy.members[cell, last]
        occupancy.affectance[cell, at] = occupancy.affectance[cell, last]
        _spread_affectance(occupancy, conflicts, arc, cell, -1.0)
