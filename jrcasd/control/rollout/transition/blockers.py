"""Which retained cells stand in the way of a new one."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import compress, product

import numpy as np

from jrcasd.control.rollout.cells_in_force import CellsInForce
from jrcasd.control.rollout.ghosts import radio_link
from jrcasd.control.rollout.node_table import LinkKey
from jrcasd.control.rollout.transition.handover import Handover, LinkCell, cells_of
from jrcasd.interference import interference_of
from jrcasd.interference.across_channels import SlotInterference, overlaps_by_id
from jrcasd.model.arrays import Ints


class Blockers:
    def __init__(self, handover: Handover, cells_in_force: CellsInForce) -> None:
        self._handover, self._cells = handover, cells_in_force
        self.rivals: dict[LinkKey, set[LinkKey]] = defaultdict(set)  # among those that change
        self._in_pairs: dict[int, dict[LinkCell, list[LinkCell]]] = defaultdict(dict)  # by slot
        self._planned: dict[tuple[int, int], list[LinkCell]] = {}  # by group of channels, and slot

    @cached_property
    def air(self) -> SlotInterference:
        return SlotInterference(interference_of(self._handover.network))

    def forget_network(self) -> None:
        vars(self).pop("air", None)
        self._planned.clear()

    def learn(self, links: list[LinkKey]) -> None:
        """These have been taken up anew, and so have all others that are going to be."""
        handover, network = self._handover, self._handover.network
        known = {link: at for link in handover.old if (at := radio_link(network, link)) is not None}
        if not (links := [link for link in links if link in known]):
            return
        few, names = np.array([known[link] for link in links]), list(known)
        rows = self.air.model.conflicts_of(few, np.array(list(known.values())))
        for link, row in zip(links, rows, strict=True):
            self.rivals[link] = {names[at] for at in np.flatnonzero(row).tolist()}
            for rival in self.rivals[link]:
                self.rivals[rival].add(link)
            for cell in *handover.old[link], *handover.missing.get(link, ()):
                self._in_pairs.pop(cell.slot, None)
        if network.retune_slots.any():
            self._in_pairs.clear()

    def in_pairs(self, cell: LinkCell) -> list[LinkCell]:
        """Those that conflict with it one by one, or have its radios."""
        known, retained = self._in_pairs[cell.slot], self._handover.retained
        if cell not in known:
            rivals, near = self.rivals[cell.link], retained[cell.slot]
            overlaps = overlaps_by_id(self._handover.network)[cell.channel]
            found = {old for old in near if overlaps[old.channel] and old.link in rivals}
            known[cell] = sorted(found.union(*(self._on_radio(n, cell) for n in cell.link[:2])))
        return [old for old in known[cell] if old in retained[old.slot]]

    def in_all(self, cell: LinkCell, price: Callable[[LinkCell], float]) -> list[LinkCell]:
        """With cheap ones that must go too where interference sums."""
        blockers = self.in_pairs(cell)
        if not self.air.model.additive:
            return blockers
        beside = [cell, *(each for each in self._senders(cell) if each not in blockers)]
        prices = np.array([price(c) if self._handover.is_retained(c) else np.inf for c in beside])
        load = self.air.load_among(self._numbers(beside))
        while (excess := (total := load.sum(axis=1)).max() - 1) > 0:
            end, worst = divmod(int(total.argmax()), len(beside))
            relief = np.minimum(load[end, :, worst], excess)
            relief[worst] = excess
            if not (worth := relief / (prices + 1e-9)).any():
                break
            blockers.append(beside[gone := worth.argmax()])
            load[:, gone], load[:, :, gone] = 0.0, 0.0
        return blockers

    def at_ends(self, cell: LinkCell) -> list[LinkCell]:
        """The retained cells of its two nodes: those in its slot, if there are any."""
        handover, ends = self._handover, set(cell.link[:2])
        own = (old for link, cells in handover.old.items() if ends & {*link[:2]} for old in cells)
        near = sorted(filter(handover.is_retained, own))
        return [old for old in near if old.slot == cell.slot] or near

    def collides(self, old: LinkCell) -> bool:
        """As it may after the network has changed."""
        air, senders = self.air, self._numbers([old, *self._senders(old)])
        if air.model.additive:
            return bool(air.failing(senders).any())
        links, channels = np.divmod(senders, air.width)
        links = links[air.overlaps[channels[0], channels]]
        return bool(air.model.conflicts_of(links[:1], links).sum() > 1)

    def _numbers(self, cells: list[LinkCell]) -> Ints:
        index, sender = self._handover.network.link_index, self.air.sender
        return np.array([sender(index[cell.link], cell.channel) for cell in cells], np.int64)

    def _senders(self, cell: LinkCell) -> list[LinkCell]:
        """The others that are to be on the air with it, in its group of channels."""
        handover, air, slot = self._handover, self.air, cell.slot
        group, timing = int(air.group[air.index[cell.channel]]), handover.timing
        channels = list(compress(air.index, (air.group == group).tolist()))
        if (group, slot) not in self._planned:
            self._planned[group, slot] = sorted(
                LinkCell(link, channel, slot)
                for channel in channels
                for link, own in self._cells.wanted.items()
                if own.get((timing, channel), 0) >> slot & 1
            )
        staying = [
            each
            for each in self._planned[group, slot]
            if each in handover.requested
            or self._cells.held.get(each.link, {}).get((timing, each.channel), 0) >> slot & 1
        ]
        old = sorted(each for each in handover.retained[slot] if each.channel in channels)
        cells = (each for each in (*staying, *old) if each != cell)
        return [each for each in cells if radio_link(handover.network, each.link) is not None]

    def _on_radio(self, node: str, cell: LinkCell) -> Iterator[LinkCell]:
        """If a cell that stays has the radio, it moves only when old ones have left."""
        handover, bit = self._handover, 1 << cell.slot
        latest, target = handover.tables.latest(node), handover.tables.target(node)
        own = [x for x, slots in target.slots.items() if slots & bit and x[:2] == cell[:2]]
        for new, (lane, slots) in product(own, latest.slots.items()):
            slots &= handover.radios[node].taken_by(new, bit, lane.radio_at(node), lane.channel)
            for old in cells_of(lane.link, lane.channel, slots) if slots else ():
                if handover.is_retained(old):
                    yield old
                elif old != cell and handover.slots_of(target, *old[:2]) >> old.slot & 1:
                    if handover.is_slow(node):
                        yield from handover.against_moves(node)
                    else:
                        yield from (x for x in handover.retained[old.slot] if node in x.link[:2])
