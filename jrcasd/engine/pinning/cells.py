"""The cells of pinned nodes, in one network's indexes.

A *fixed* cell is in the table that its node runs, and every plan has it. Any other that the node
may have in force is *blocked*: no plan has it, or anything that conflicts with it.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from jrcasd.control.rollout.ghosts import radio_link, with_ghosts
from jrcasd.control.rollout.node_table import LinkKey, slots_in, timing_of
from jrcasd.control.rollout.pins import Pinned
from jrcasd.engine.trim import on_free_radios, valid_cells
from jrcasd.interference import Interference, interference_of
from jrcasd.model.arrays import Bools, Ints, marked
from jrcasd.model.plan import Schedule
from jrcasd.planning.problem import Problem

_Spots: TypeAlias = dict[tuple[int, int], list[int]]  # links, by channel and slot

_UNKNOWN = -1  # a link of which nobody knows any more whom it disturbs
_MOST_LOAD = 1 - 1e-9
# A repair does not sum blocked cells up, so it stays this far under a receiver's tolerance.
_NEAR_LOAD = 0.1


class PinnedCells:
    def __init__(self, pinned: Pinned, problem: Problem) -> None:
        self._pins, self._problem = pinned.nodes, problem
        network = self._network = problem.network
        self._air = interference_of(with_ghosts(network, pinned.origins))
        index = network.nodes.index
        self.nodes = marked([index[n] for n in self._pins if n in index], len(network.nodes))
        self.links = self.nodes[network.links.source] | self.nodes[network.links.target]
        rows = np.array(sorted(set(self._running())), np.int64).reshape(-1, 5)
        self.fixed = valid_cells(problem, on_free_radios(network, Schedule(*rows.T.copy())))
        while True:  # a cell that cannot be fixed is blocked
            self._blocked = self._others_possible()
            if (fits := _fitting(self._air, self._blocked, self.fixed, self.links)).all():
                break
            self.fixed = self.fixed.only(fits)

    def imposed_on(self, cells: Schedule) -> Schedule:
        """The fixed cells, and those of these that fit. Nodes may be left with too many."""
        rest = cells.only(~self.links[cells.link])
        rest = rest.only(_fitting(self._problem.interference, _spots(self.fixed), rest, self.links))
        both = on_free_radios(self._network, self.fixed.joined(rest))
        return both.only(_fitting(self._air, self._blocked, both, self.links))

    def barred(self) -> Bools:
        """Link x channel x slot: where a repair must add no cell."""
        network, air = self._network, self._air
        barred = np.zeros((len(network.links), len(network.channel_ids), network.frame.slots), bool)
        barred[self.links] = True
        every, near = np.arange(len(network.links)), {_UNKNOWN: np.ones(len(network.links), bool)}
        for (channel, slot), links in self._blocked.items():
            for link in links:
                if link not in near:
                    one = np.array([link])
                    suffered = np.where(air.workable[link], air.load(every, one), 0.0)
                    near[link] = np.maximum(air.load(one, every), suffered) > _NEAR_LOAD
                barred[:, channel, slot] |= near[link]
        return barred

    def _running(self) -> Iterator[tuple[int, ...]]:
        """Between two pinned nodes, only what both run."""
        network, pins = self._network, self._pins
        for table, _ in pins.values():
            for lane, slots in table.slots.items():
                link = radio_link(network, lane.link)
                for end in pins.keys() & lane.link[:2]:
                    own = pins[end].table
                    slots &= own.slots.get(lane, 0) if own.frame == network.frame else 0
                if link is not None and lane.channel in network.channel_ids:
                    channel = network.channel_ids.index(lane.channel)
                    yield from ((link, slot, channel, *lane[2:]) for slot in slots_in(slots))

    def _others_possible(self) -> _Spots:
        fixed, blocked = _spots(self.fixed), defaultdict(list)
        for key, channel, slot, is_our_frame in sorted(set(self._possible())):
            link = radio_link(self._air.network, key)
            if not (is_our_frame and link in fixed.get((channel, slot), ())):
                blocked[channel, slot].append(_UNKNOWN if link is None else link)
        return blocked

    def _possible(self) -> Iterator[tuple[LinkKey, int, int, bool]]:
        """The slots of another frame drift past all of ours."""
        frame, channels = self._network.frame, self._network.channel_ids
        for _, footprint in self._pins.values():
            for key, airtime in footprint.links.items():
                for (timing, channel), slots in airtime.items():
                    is_ours = timing == timing_of(frame)
                    for slot in slots_in(slots) if is_ours else range(frame.slots):
                        if channel in channels:
                            yield key, channels.index(channel), slot, is_ours


def _spots(cells: Schedule) -> _Spots:
    spots = defaultdict(list)
    for link, slot, channel in np.c_[cells.link, cells.slot, cells.channel].tolist():
        spots[channel, slot].append(link)
    return spots


def _fitting(air: Interference, given: _Spots, cells: Schedule, goes_last: Bools) -> Bools:
    """Which of the cells can stay beside the given ones. `goes_last` is by link."""
    fits = np.ones(len(cells), bool)
    for (channel, slot), links in given.items():
        here = np.flatnonzero((cells.channel == channel) & (cells.slot == slot))
        if _UNKNOWN in links:
            fits[here] = False
        elif len(here):
            own = cells.link[here]
            fits[here] = _staying(air, np.array(links), own, goes_last[own])
    return fits


def _staying(air: Interference, given: Ints, links: Ints, goes_last: Bools) -> Bools:
    every, count = np.r_[links, given], len(links)
    load = air.load_among(every)
    load[:, ~air.workable[every]] = 0.0
    if not air.additive:
        load[:count, :count] = load[count:, count:] = 0.0
    stays = np.ones(count, bool)
    while True:
        # A given cell that fails among the given ones tolerates nothing more.
        is_ours = np.r_[stays, load[:count, count:].any(axis=0)]
        if not (failing := np.flatnonzero(is_ours & (load.sum(axis=0) > _MOST_LOAD))).size:
            return stays
        blame = load[:count, victim := failing[0]].copy()
        blame[victim : victim + 1] = np.inf
        gone = np.lexsort((blame, ~goes_last, blame > 0))[-1]
        stays[gone], load[gone], load[:, gone] = False, 0.0, 0.0
