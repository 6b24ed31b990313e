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
from jrcasd.interference import interference_of
from jrcasd.interference.across_channels import SlotInterference
from jrcasd.model.arrays import Bools, Ints, marked
from jrcasd.model.plan import Schedule
from jrcasd.planning.problem import Problem

_Spots: TypeAlias = dict[tuple[int, int], list[int]]  # senders, by group of channels and slot

_UNKNOWN = -1  # a link of which nobody knows any more whom it disturbs
_MOST_LOAD = 1 - 1e-9
# A repair does not sum blocked cells up, so it stays this far under a receiver's tolerance.
_NEAR_LOAD = 0.1


class PinnedCells:
    def __init__(self, pinned: Pinned, problem: Problem) -> None:
        self._pins, self._problem = pinned.nodes, problem
        network = self._network = problem.network
        held = (own for _, footprint in self._pins.values() for own in footprint.links.values())
        model = interference_of(with_ghosts(network, pinned.origins))
        self._air = SlotInterference(model, {channel for own in held for _, channel in own})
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
        air = SlotInterference(self._problem.interference)
        rest = rest.only(_fitting(air, _spots(air, self.fixed), rest, self.links))
        both = on_free_radios(self._network, self.fixed.joined(rest))
        return both.only(_fitting(self._air, self._blocked, both, self.links))

    def barred(self) -> Bools:
        """Link x channel x slot: where a repair must add no cell."""
        network, air = self._network, self._air.model
        barred = np.zeros((len(network.links), len(network.channel_ids), network.frame.slots), bool)
        barred[self.links] = True
        every, near = np.arange(len(network.links)), {_UNKNOWN: np.ones(len(network.links), bool)}
        overlaps = self._air.overlaps[:, : len(network.channel_ids)]
        for (_, slot), senders in self._blocked.items():
            for link, channel in (divmod(sender, self._air.width) for sender in senders):
                if link not in near:
                    one = np.array([link])
                    suffered = np.where(air.workable[link], air.load(every, one), 0.0)
                    near[link] = np.maximum(air.load(one, every), suffered) > _NEAR_LOAD
                barred[:, overlaps[channel], slot] |= near[link][:, None]
        return barred

    def _running(self) -> Iterator[tuple[int, ...]]:
        """Between two pinned nodes, only what both run."""
        network, pins = self._network, self._pins
        for table, _ in pins.values():
            for lane, slots in table.slots.items():
                link = radio_link(network, lane.link)
                for end in pins.keys() & lane.link[:2]:
                    own = pins[end].table
                    slots &= own.slots.get(lane, 0) if own.frame.has_slots_of(network.frame) else 0
                if link is not None and lane.channel in network.channel_ids:
                    channel = network.channel_ids.index(lane.channel)
                    yield from ((link, slot, channel, *lane[2:]) for slot in slots_in(slots))

    def _others_possible(self) -> _Spots:
        air, blocked = self._air, defaultdict(list)
        fixed = _spots(air, self.fixed)
        for key, channel, slot, is_our_frame in sorted(set(self._possible())):
            link = radio_link(air.model.network, key)
            sender = air.sender(_UNKNOWN if link is None else link, channel)
            spot = int(air.group[air.index[channel]]), slot
            if not (is_our_frame and sender in fixed.get(spot, ())):
                blocked[spot].append(sender)
        return blocked

    def _possible(self) -> Iterator[tuple[LinkKey, int, int, bool]]:
        """The slots of another frame drift past all of ours."""
        frame = self._network.frame
        for _, footprint in self._pins.values():
            for key, airtime in footprint.links.items():
                for (timing, channel), slots in airtime.items():
                    is_ours = timing == timing_of(frame)
                    for slot in slots_in(slots) if is_ours else range(frame.slots):
                        yield key, channel, slot, is_ours


def _spots(air: SlotInterference, cells: Schedule) -> _Spots:
    spots = defaultdict(list)
    for link, slot, channel in np.c_[cells.link, cells.slot, cells.channel].tolist():
        spots[int(air.group[channel]), slot].append(link * air.width + channel)
    return spots


def _fitting(air: SlotInterference, given: _Spots, cells: Schedule, goes_last: Bools) -> Bools:
    """Which of the cells can stay beside the given ones. `goes_last` is by link."""
    fits, groups = np.ones(len(cells), bool), air.group[cells.channel]
    for (group, slot), listed in given.items():
        here, senders = np.flatnonzero((groups == group) & (cells.slot == slot)), np.array(listed)
        is_unknown = senders // air.width == _UNKNOWN
        fits[here] = ~air.overlaps[senders[is_unknown] % air.width].any(axis=0)[cells.channel[here]]
        if len(here := here[fits[here]]) and not is_unknown.all():
            links = cells.link[here].astype(np.int64)
            own = links * air.width + cells.channel[here]
            fits[here] = _staying(air, senders[~is_unknown], own, goes_last[links])
    return fits


def _staying(air: SlotInterference, given: Ints, own: Ints, goes_last: Bools) -> Bools:
    every, count = np.r_[own, given], len(own)
    load = air.load_among(every)
    load[:, :, ~air.workable(every)] = 0.0
    if not air.model.additive:
        load[:, :count, :count] = load[:, count:, count:] = 0.0
    stays = np.ones(count, bool)
    while True:
        # A given cell that fails among the given ones tolerates nothing more.
        is_ours = np.r_[stays, load[:, :count, count:].any(axis=(0, 1))]
        total = load.sum(axis=1)
        if not (failing := np.flatnonzero(is_ours & (total.max(axis=0) > _MOST_LOAD))).size:
            return stays
        victim = failing[0]
        blame = load[total[:, victim].argmax(), :count, victim].copy()
        if not (blame.any() or victim < count):
            blame = load[:, :count, victim].max(axis=0)
        blame[victim : victim + 1] = np.inf
        gone = np.lexsort((blame, ~goes_last, blame > 0))[-1]
        stays[gone], load[:, gone], load[:, :, gone] = False, 0.0, 0.0
