"""Which cells of the plan can go out while stale ones may still be in force.

The plan's cells fit together, so only a stale cell can stand in their way. A cell that is borrowed
for the time of a change must fit beside all others.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import TypeAlias

import numpy as np

from jrcasd.control.rollout.cells_in_force import CellsInForce
from jrcasd.control.rollout.ghosts import radio_link, with_ghosts
from jrcasd.control.rollout.node_table import Airtime, LinkKey, Timing, mask_of, slots_in, timing_of
from jrcasd.control.rollout.sinr_admission import OtherFrames, admit
from jrcasd.control.state.declared import ListedConflicts
from jrcasd.interference import interference_of
from jrcasd.interference.across_channels import SlotInterference, overlaps_by_id
from jrcasd.model.network import Network

SlotSets: TypeAlias = dict[
    tuple[LinkKey, int], int
]  # slots of the plan's frame, by link and channel

_ALL_SLOTS = -1


class Clearance:
    """For one plan's network. `listed` also names links that are not in it."""

    def __init__(
        self, network: Network, listed: ListedConflicts, cells_in_force: CellsInForce
    ) -> None:
        self._network, self._listed, self._cells = network, listed, cells_in_force
        self._timing, self._overlaps = timing_of(network.frame), overlaps_by_id(network)
        self._air: _PairConflicts | None = None

    def clear(self, asked: SlotSets, likely: Callable[[], Iterable[LinkKey]]) -> SlotSets:
        """Those of the cells that can be added together. `likely`: links to be asked for soon."""
        stale = self._cells.stale
        borrowed = {
            (link, channel): extra
            for (link, channel), slots in asked.items()
            if (extra := slots & ~self._cells.wanted.get(link, {}).get((self._timing, channel), 0))
        }
        if not ((stale or borrowed) and asked):
            return asked
        needed = {link for link, _ in asked} | (self._cells.held if borrowed else stale).keys()
        if self._air is None or not needed <= self._air.links:
            network = with_ghosts(self._network, self._cells.origins)
            self._air = _PairConflicts(network, needed | set(likely()))
        air = self._air
        unknown = self._cells.untraced & stale.keys() - air.position.keys()
        rivals = {
            link: [*air.rivals(link), *self._listed.get(link, ()), *unknown]
            for link in {link for link, _ in asked}
        }
        cleared = {
            (link, channel): slots & ~self._slots(stale, rivals[link], channel)
            for (link, channel), slots in asked.items()
        }
        for (link, channel), slots in borrowed.items():
            others = [rival for rival in rivals[link] if rival != link]
            taken = self._slots(self._cells.held, others, channel)
            for on in filter(self._overlaps[channel].__getitem__, self._network.channel_ids):
                for rival in others:
                    taken |= asked.get((rival, on), 0)
                if on != channel:
                    taken |= asked.get((link, on), 0)
                    taken |= self._cells.held.get(link, {}).get((self._timing, on), 0)
            cleared[link, channel] = cleared[link, channel] & ~slots | slots & ~taken
        if air.interference.additive:
            self._keep_sums_low(air, borrowed, cleared)
        return cleared

    def _slots(self, cells: dict[LinkKey, Airtime], links: Iterable[LinkKey], channel: int) -> int:
        """On channels that overlap it. The slots of another frame drift past all of ours."""
        slots, overlaps = 0, self._overlaps[channel]
        for link in links:
            if link in cells:
                for (timing, on), mask in cells[link].items():
                    if overlaps[on]:
                        slots |= mask if timing == self._timing else _ALL_SLOTS
        return slots

    def _keep_sums_low(
        self, pairs: "_PairConflicts", borrowed: SlotSets, cleared: SlotSets
    ) -> None:
        """A sum takes in the overlapping channels, so each group of those is judged as one."""
        unplanned: dict[int, int] = defaultdict(int)  # slots, by channel
        for airtime in self._cells.stale.values():
            for (timing, channel), slots in airtime.items():
                unplanned[channel] |= slots if timing == self._timing else _ALL_SLOTS
        for (_, channel), slots in borrowed.items():
            unplanned[channel] |= slots
        air = SlotInterference(pairs.interference, unplanned)
        group = dict(zip(air.index, air.group.tolist(), strict=True))
        doubtful: dict[int, int] = defaultdict(int)  # by group
        for channel, slots in unplanned.items():
            doubtful[group[channel]] |= slots
        asking: dict[int, dict[int, list[tuple[LinkKey, int]]]] = defaultdict(dict)
        for (link, channel), slots in cleared.items():
            for slot in slots_in(slots & doubtful[group[channel]]):
                asking[group[channel]].setdefault(slot, []).append((link, channel))
        for own, by_slot in asking.items():
            channels = {channel for channel in group if group[channel] == own}
            senders = self._senders(air, channels, mask_of(by_slot))
            present = senders.pop(self._timing, {})
            others = OtherFrames(air, [list(each.values()) for each in senders.values()])
            for slot, keys in by_slot.items():
                numbers = [air.sender(pairs.network.link_index[link], on) for link, on in keys]
                admitted = admit(air, present.get(slot, []), numbers, others)
                for key, number in zip(keys, numbers, strict=True):
                    if number not in admitted:
                        cleared[key] &= ~(1 << slot)

    def _senders(
        self, air: SlotInterference, channels: set[int], ours: int
    ) -> dict[Timing, dict[int, list[int]]]:
        """Those held in each slot of each frame. Of our own frame, only in `ours`."""
        senders: dict[Timing, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
        network = air.model.network
        for link, airtime in self._cells.held.items():
            for (timing, on), slots in airtime.items():
                slots &= ours if timing == self._timing else _ALL_SLOTS
                if on in channels and slots and (at := radio_link(network, link)) is not None:
                    for slot in slots_in(slots):
                        senders[timing][slot].append(air.sender(at, on))
        return senders


class _PairConflicts:
    """Which of some links cannot share a slot even in pairs."""

    def __init__(self, network: Network, links: set[LinkKey]) -> None:
        self.network, self.links = network, links
        self.interference = interference_of(network)
        numbers = {link: at for link in links if (at := radio_link(network, link)) is not None}
        self.position = {link: position for position, link in enumerate(numbers)}
        # Anything conflicts with a link that fails by itself, so only its sum is judged.
        workable = self.interference.workable
        self._sound = [link for link, at in numbers.items() if workable[at]]
        self._row = {link: row for row, link in enumerate(self._sound)}
        sound = np.array([numbers[link] for link in self._sound], np.int64)
        self._conflicts = self.interference.conflicts(sound)

    def rivals(self, link: LinkKey) -> list[LinkKey]:
        if (row := self._row.get(link)) is None:
            return []
        start, end = self._conflicts.indptr[row : row + 2]
        return [self._sound[other] for other in self._conflicts.indices[start:end].tolist()]
