"""Which arc holds which cell. Cell number = channel * slots + slot, over the usable slots."""

from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.planning.optimize.jit import inner, wide
from jrcasd.planning.optimize.mesh import Air, Mesh
from jrcasd.planning.radios import Cells

NOBODY = -1
_NO_LIMIT = 2**30


class Holdings(NamedTuple):
    """A board as a value: one entry for each cell that an arc holds."""

    arc: Ints
    cell: Ints
    # The arcs whose cells may conflict with others, if not all: checking takes most of the time.
    doubted: Ints | None = None


class Board(NamedTuple):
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
    # Under SINR, each cell's arcs, and the part of its tolerance that each has used up.
    crowd: Ints
    members: Ints
    strain: Floats


def new_board(mesh: Mesh, allowed: Bools) -> Board:
    """An empty one. `allowed` is radio arcs by channels."""
    graph, slots, wired = mesh.graph, mesh.slots, mesh.arcs - mesh.radio_arcs
    cells, max_cells = slots * allowed.shape[1], mesh.network.nodes.max_cells
    allowed = np.r_[allowed, np.zeros((wired, allowed.shape[1]), dtype=bool)]
    at_once = np.minimum(mesh.radios[graph.tail], mesh.radios[graph.head]).astype(np.int64)
    start = np.r_[0, (np.minimum(at_once, allowed.sum(axis=1)) * slots).cumsum()]
    widest = mesh.nodes // 2 if mesh.air.additive else 0
    return Board(
        tail=graph.tail,
        head=graph.head,
        allowed=allowed,
        idle_radios=np.repeat(mesh.radios[:, None], slots, axis=1).astype(np.int32),
        room=np.where(max_cells > 0, np.minimum(max_cells, _NO_LIMIT), _NO_LIMIT).astype(np.int32),
        at=np.full((mesh.nodes, cells), NOBODY, np.int32),
        held=np.repeat([0, mesh.network.frame.slots], [mesh.radio_arcs, wired]).astype(np.int32),
        start=start,
        cells=np.zeros(start[-1], np.int32),
        crowd=np.zeros(cells, np.int32),
        members=np.zeros((cells, widest), np.int32),
        strain=np.zeros((cells, widest)),
    )


def holdings(mesh: Mesh, board: Board, most: Ints | None = None) -> Holdings:
    """With `most`, each arc gives only that many of its cells."""
    held = (board.held if most is None else np.minimum(board.held, most))[: mesh.radio_arcs]
    arc = np.repeat(np.arange(mesh.radio_arcs), held)
    nth = np.arange(len(arc)) - (held.cumsum() - held)[arc]
    return Holdings(arc, board.cells[board.start[arc] + nth].astype(np.int64), arc[:0])


def as_cells(mesh: Mesh, held: Holdings) -> Cells:
    channel, slot = np.divmod(held.cell, mesh.slots)
    return Cells(mesh.links[held.arc], slot + mesh.network.frame.reserved_slots, channel)


@inner
def strain_from(air: Air, sender: int, victim: int) -> float:
    coupling = air.coupling[air.emitter[sender], air.listener[victim]]
    return float(air.power[sender] * coupling * air.frailty[victim])


@inner
def _mark_ends(board: Board, arc: int, cell: int, owner: int, change: int) -> None:
    slot = cell % board.idle_radios.shape[1]
    for node in (board.tail[arc], board.head[arc]):
        board.at[node, cell] = owner
        board.idle_radios[node, slot] += change
        board.room[node] += change


@inner
def has_place(board: Board, arc: int, cell: int) -> bool:
    """Whether the arc's own nodes could take the cell, interference aside."""
    channel, slot = divmod(cell, board.idle_radios.shape[1])
    fits = board.allowed[arc, channel]
    for node in (board.tail[arc], board.head[arc]):
        fits &= board.at[node, cell] == NOBODY
        fits &= board.idle_radios[node, slot] > 0 and board.room[node] > 0
    return bool(fits)


@inner
def give(board: Board, air: Air, arc: int, cell: int) -> None:
    """The caller has made sure that it fits."""
    _mark_ends(board, arc, cell, arc, wide(-1))
    board.cells[board.start[arc] + board.held[arc]] = cell
    board.held[arc] += 1
    if air.additive:
        count, suffered = board.crowd[cell], 0.0
        for at in range(count):
            suffered += strain_from(air, wide(board.members[cell, at]), arc)
            board.strain[cell, at] += strain_from(air, arc, wide(board.members[cell, at]))
        board.members[cell, count], board.strain[cell, count] = arc, suffered
        board.crowd[cell] += 1


@inner
def take(board: Board, air: Air, arc: int, cell: int) -> None:
    _mark_ends(board, arc, cell, wide(NOBODY), wide(1))
    board.held[arc] -= 1
    at = board.start[arc]
    while board.cells[at] != cell:
        at += 1
    board.cells[at] = board.cells[board.start[arc] + board.held[arc]]
    if air.additive:
        kept = 0
        for at in range(board.crowd[cell]):
            member = wide(board.members[cell, at])
            if member != arc:
                board.strain[cell, kept] = board.strain[cell, at] - strain_from(air, arc, member)
                board.members[cell, kept] = member
                kept += 1
        board.crowd[cell] = kept
