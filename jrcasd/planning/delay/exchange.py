"""Kempe chains between two slots: a cell moves, and pushes what is in its way to the other.

Every cell is put down only where it fits with all that is there, so the frame stays valid. A chain
is short, and undone unless it helps. A cell costs a pass over its rivals, and under SINR the square
of its channel's cells in that slot.
"""

from typing import NamedTuple

import numpy as np

from jrcasd.interference import Interference
from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.model.plan import Schedule
from jrcasd.planning.core.jit import kernel
from jrcasd.planning.delay.waiting import Waiting, shift

_LONGEST_CHAIN = 12
_LEVEL = 1e-9  # a move that only shifts a wait to the next hop is taken: it may open a better one
_FREE = -1
_SLOT, _CHANNEL, _SENDER, _RECEIVER = range(4)


class CellGrid(NamedTuple):
    """Links are numbered among those in use, and radios across all nodes."""

    link: Ints  # by cell
    place: Ints  # cell x (slot, channel, sending radio, receiving radio)
    holder: Ints  # slot x radio: a cell, or _FREE
    active: Ints  # slot x link: its cells there
    radios: Ints  # link x end x (its node's first radio, one past its last)
    channels: Bools  # link x channel
    rival_start: Ints  # where each link's entries begin in `rival`
    rival: Ints  # links that can never share a slot and a channel with it
    load: Floats  # sender x victim where interference adds up, else empty
    static: bool
    # Room to work in, since kernels do not allocate.
    chain: Ints  # the cells lifted so far
    before: Ints  # their places
    nearby: Ints  # cells of one slot
    taken: Ints  # by channel


def grid_of(interference: Interference, schedule: Schedule) -> CellGrid:
    network = interference.network
    used, link = np.unique(schedule.link, return_inverse=True)
    ends = np.c_[network.links.source[used], network.links.target[used]]
    past = np.cumsum(network.nodes.radios, dtype=np.int64)
    radios = np.stack([(past - network.nodes.radios)[ends], past[ends]], axis=2)
    radio = radios[link, :, 0] + np.c_[schedule.source_radio, schedule.target_radio]
    holder = np.full((network.frame.slots, past[-1]), _FREE, np.int32)
    holder[schedule.slot[:, None], radio] = np.arange(len(link))[:, None]
    active = np.zeros((network.frame.slots, len(used)), np.int16)
    np.add.at(active, (schedule.slot, link), 1)
    conflicts = interference.conflicts(used)
    load = interference.load(used[:, None], used) if interference.additive else np.zeros((0, 0))
    return CellGrid(
        link=link.astype(np.int64),
        place=np.ascontiguousarray(np.c_[schedule.slot, schedule.channel, radio], np.int64),
        holder=holder,
        active=active,
        radios=np.ascontiguousarray(radios),
        channels=np.ascontiguousarray(network.nodes.allowed[ends].all(axis=1)),
        rival_start=conflicts.indptr.astype(np.int64),
        rival=conflicts.indices.astype(np.int32, copy=False),
        load=np.ascontiguousarray(load),
        static=network.policy.static_channels,
        chain=np.empty(_LONGEST_CHAIN, np.int64),
        before=np.empty((_LONGEST_CHAIN, 4), np.int64),
        nearby=np.empty(past[-1] + 1, np.int64),
        taken=np.empty(len(network.channel_ids), np.int64),
    )


def schedule_of(grid: CellGrid, link: Ints) -> Schedule:
    slot, channel = grid.place[:, _SLOT].copy(), grid.place[:, _CHANNEL].copy()
    source_radio, target_radio = (grid.place[:, _SENDER:] - grid.radios[grid.link, :, 0]).T
    return Schedule(link, slot, channel, source_radio, target_radio)


@kernel
def exchange_cells(waiting: Waiting, grid: CellGrid, hop: Ints, cells: Ints, slots: Ints) -> float:
    """Try each cell in the slot beside it, and keep the chains that help. Returns the gain."""
    gain = 0.0
    for attempt in range(len(cells)):
        cell, there = cells[attempt], slots[attempt]
        here = grid.place[cell, _SLOT]
        alone = shift(waiting, hop[cell], here, there)
        shift(waiting, hop[cell], there, here)
        if alone < _LEVEL and here != there:
            gain += _try_chain(waiting, grid, hop, cell, here + there)
    return gain


@kernel
def _try_chain(waiting: Waiting, grid: CellGrid, hop: Ints, first: int, both_slots: int) -> float:
    """`both_slots` is their sum. Returns the gain, or puts all back and returns 0."""
    place, chain, before = grid.place, grid.chain, grid.before
    lifted, placed, change = _lift(grid, first, 0), 0, 0.0
    while placed < lifted:
        cell, old = chain[placed], before[placed, _SLOT]
        place[cell, _SLOT] = both_slots - old
        blocker = _choose_place(grid, cell)
        if blocker == _FREE:
            _hold(grid, cell, True)
            change += shift(waiting, hop[cell], old, place[cell, _SLOT])
            placed += 1
        elif lifted == _LONGEST_CHAIN or _among(chain[:placed], blocker):
            break
        else:
            lifted = _lift(grid, blocker, lifted)
    if placed == lifted and change < _LEVEL:
        return -change
    for at in range(placed):
        _hold(grid, chain[at], False)
        shift(waiting, hop[chain[at]], place[chain[at], _SLOT], before[at, _SLOT])
    for at in range(lifted):
        for part in range(4):
            place[chain[at], part] = before[at, part]
        _hold(grid, chain[at], True)
    return 0.0


@kernel
def _lift(grid: CellGrid, cell: int, lifted: int) -> int:
    grid.chain[lifted] = cell
    for part in range(4):
        grid.before[lifted, part] = grid.place[cell, part]
    _hold(grid, cell, False)
    return lifted + 1


@kernel
def _among(cells: Ints, cell: int) -> bool:
    found = False
    for each in cells:
        found |= each == cell
    return found


@kernel
def _hold(grid: CellGrid, cell: int, held: bool) -> None:
    slot = grid.place[cell, _SLOT]
    grid.active[slot, grid.link[cell]] += 1 if held else -1
    for end in (_SENDER, _RECEIVER):
        grid.holder[slot, grid.place[cell, end]] = cell if held else _FREE


@kernel
def _choose_place(grid: CellGrid, cell: int) -> int:
    """Give a lifted cell radios and a channel in its slot. Returns a cell in its way, or _FREE."""
    place, link, rivals, taken = grid.place, grid.link[cell], grid.nearby, grid.taken
    holder, active = grid.holder[place[cell, _SLOT]], grid.active[place[cell, _SLOT]]
    for end in range(2):
        for radio in range(grid.radios[link, end, 0], grid.radios[link, end, 1]):
            if holder[radio] == _FREE and not grid.static:
                place[cell, _SENDER + end] = radio
        if holder[place[cell, _SENDER + end]] != _FREE:
            return int(holder[place[cell, _SENDER + end]])

    count, taken[:] = 0, 0
    for rival in grid.rival[grid.rival_start[link] : grid.rival_start[link + 1]]:
        if active[rival]:
            for radio in range(grid.radios[rival, 0, 0], grid.radios[rival, 0, 1]):
                other = holder[radio]
                if other != _FREE and grid.link[other] == rival:
                    rivals[count] = other
                    count += 1
                    taken[place[other, _CHANNEL]] += 1
    for channel in range(0 if grid.static else len(taken)):
        if grid.channels[link, channel] and taken[channel] < taken[place[cell, _CHANNEL]]:
            place[cell, _CHANNEL] = channel
    for other in rivals[:count]:
        if place[other, _CHANNEL] == place[cell, _CHANNEL]:
            return int(other)
    return _sinr_blocker(grid, cell) if len(grid.load) else _FREE


@kernel
def _sinr_blocker(grid: CellGrid, cell: int) -> int:
    """A cell to lift because of the summed interference, or _FREE."""
    place, link, load, group = grid.place, grid.link, grid.load, grid.nearby
    holder, count = grid.holder[place[cell, _SLOT]], 0
    for radio in range(len(holder)):
        other = holder[radio]
        sends = other != _FREE and place[other, _SENDER] == radio
        if sends and place[other, _CHANNEL] == place[cell, _CHANNEL]:
            group[count] = other
            count += 1
    group[count] = cell
    for victim in group[: count + 1]:
        total, loudest = 0.0, group[0]
        for sender in group[: count + 1]:
            if sender != victim:
                total += load[link[sender], link[victim]]
                if load[link[sender], link[cell]] > load[link[loudest], link[cell]]:
                    loudest = sender
        if total > 1:
            return int(loudest if victim == cell else victim)
    return _FREE
