"""The cells of a transition: old ones that are retained, and new ones that wait for their place.

An old cell is *retained*, then *condemned* to make way, then released. A new cell is *missing*,
then *requested* once all that blocks it is condemned. This only chooses an order: `Clearance` alone
decides whether a cell is safe to grant.
"""

import operator
from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Iterator
from functools import reduce
from typing import NamedTuple

from jrcasd.control.rollout.ghosts import radio_link
from jrcasd.control.rollout.node_radios import MeshRadios
from jrcasd.control.rollout.node_table import Lane, LinkKey, Table, slots_in, timing_of
from jrcasd.control.rollout.transition.tables import NodeTables
from jrcasd.model.network import Network


class LinkCell(NamedTuple):
    link: LinkKey
    channel: int
    slot: int


class Handover:
    def __init__(self, tables: NodeTables, network: Network) -> None:
        self.tables, self.network, self.timing = tables, network, timing_of(network.frame)
        self.radios = MeshRadios(network)
        self.old: dict[LinkKey, set[LinkCell]] = {}  # of each link that changes, until released
        self.retained: dict[int, set[LinkCell]] = defaultdict(set)  # by slot
        self.condemned: set[LinkCell] = set()
        self.missing: dict[LinkKey, list[LinkCell]] = {}
        self.requested: set[LinkCell] = set()
        self.borrowed: dict[LinkCell, Lane] = {}  # and not yet in force
        self.news: set[str] = set()  # nodes whose cells have changed
        self._most_retained: Counter[int] = Counter()

    def slots_of(self, table: Table, link: LinkKey, channel: int) -> int:
        return table.airtime.get(link, {}).get((self.timing, channel), 0)

    def is_retained(self, cell: LinkCell) -> bool:
        return cell in self.retained[cell.slot]

    def part_left(self, slot: int) -> float:
        """Of the slot's old cells."""
        return len(self.retained[slot]) / max(self._most_retained[slot], 1)

    def cells_kept(self, link: LinkKey) -> int:
        """How many both ends have in force, and keep for now."""
        target = self.tables.target(link[0])
        wanted = {channel: slots for (_, channel), slots in target.airtime.get(link, {}).items()}
        for channel, slots in _masks(filter(self.is_retained, self.old.get(link, ()))).items():
            wanted[channel] = wanted.get(channel, 0) | slots
        return sum((s & self._in_force(link, on)).bit_count() for on, s in wanted.items())

    def slots(self, node: str) -> dict[Lane, int]:
        """What the node is to have now. A cell changes radios once no old one is in the way."""
        latest, target, slots = self.tables.latest(node), self.tables.target(node), {}
        old = {link: _masks(self.old.get(link, ())) for link in latest.airtime}
        crowded = 0
        for lane, mask in latest.slots.items():
            if kept := mask & old[lane.link].get(lane.channel, 0):
                slots[lane] = kept
                crowded |= kept
        if crowded and self.is_slow(node):
            crowded = -1 if any(self.against_moves(node)) else 0
        for lane, mask in latest.slots.items() if crowded else ():
            if kept := mask & crowded & self.slots_of(target, lane.link, lane.channel):
                slots[lane] = slots.get(lane, 0) | kept
        withheld = {link: _masks(self.missing.get(link, ())) for link in target.airtime}
        for lane, mask in target.slots.items():
            mask &= ~withheld[lane.link].get(lane.channel, 0)
            if mask := mask & ~(crowded & self.slots_of(latest, lane.link, lane.channel)):
                slots[lane] = slots.get(lane, 0) | mask
        for cell, lane in self.borrowed.items():
            if node in cell.link[:2]:
                slots[lane] = slots.get(lane, 0) | 1 << cell.slot
        return slots

    def is_slow(self, node: str) -> bool:
        """A radio of it needs time to retune, so cells in different slots can hinder each other."""
        return node in self.network.nodes.index and any(self.radios[node].retune_slots)

    def against_moves(self, node: str) -> Iterator[LinkCell]:
        """The old cells that keep those which stay from their planned radios."""
        latest, radios = self.tables.latest(node), self.radios[node]
        for lane, mask in self.tables.target(node).slots.items():
            mask &= self.slots_of(latest, lane.link, lane.channel) & ~latest.slots.get(lane, 0)
            for old, slots in latest.slots.items() if mask else ():
                slots &= radios.taken_by(lane, mask, old.radio_at(node), old.channel)
                own = self.old.get(old.link, ())
                yield from (cell for cell in cells_of(*old[:2], slots) if cell in own)

    def take_up(self, link: LinkKey, is_usable: bool) -> None:
        """Sorts the link's cells anew, from the tables of its ends."""
        for cell in self.old.get(link, ()):
            self.retained[cell.slot].discard(cell)
            self.condemned.discard(cell)
        self.requested -= {cell for cell in self.requested if cell.link == link}
        self.borrowed = {cell: lane for cell, lane in self.borrowed.items() if cell.link != link}
        self.missing.pop(link, None)
        self.old[link], network, tables = set(), self.network, self.tables
        self.news.update(ends := link[:2])
        if not is_usable or (number := radio_link(network, link)) is None:
            return
        sender, receiver = (network.nodes.allowed[network.nodes.index[end]] for end in ends)
        is_allowed = sender & receiver & network.links.channels[number]
        for at, channel in enumerate(network.channel_ids):
            sending, listening = (self.slots_of(tables.latest(end), link, channel) for end in ends)
            wanted = self.slots_of(tables.target(link[0]), link, channel)
            for cell in cells_of(
                link, channel, sending & listening & ~wanted * bool(is_allowed[at])
            ):
                self._retain(cell)
            if wanted:
                begun = sending * tables.takes_part(ends[0]) | listening * tables.takes_part(
                    ends[1]
                )
                late = wanted & ~self._in_force(link, channel)
                self.requested.update(cells_of(link, channel, late & begun))
                if late & ~begun:
                    self.missing.setdefault(link, []).extend(cells_of(link, channel, late & ~begun))

    def request(self, cell: LinkCell) -> None:
        if cell not in self.requested:
            self.missing[cell.link].remove(cell)
            if not self.missing[cell.link]:
                del self.missing[cell.link]
            self.requested.add(cell)
            self.news.update(cell.link[:2])

    def condemn(self, cell: LinkCell) -> None:
        self.retained[cell.slot].remove(cell)
        self.condemned.add(cell)

    def release(self, cell: LinkCell) -> None:
        self.condemned.remove(cell)
        self.old[cell.link].remove(cell)
        self.news.update(cell.link[:2])

    def note_arrivals(self, nodes: Container[str]) -> None:
        for cell in [*self.requested, *self.borrowed]:
            is_near = cell.link[0] in nodes or cell.link[1] in nodes
            if is_near and self._in_force(cell.link, cell.channel) >> cell.slot & 1:
                self.requested.discard(cell)
                if self.borrowed.pop(cell, None):
                    self._retain(cell)

    def _in_force(self, link: LinkKey, channel: int) -> int:
        tables = (table for end in link[:2] for table in self.tables.possible(end))
        return reduce(operator.and_, (self.slots_of(table, link, channel) for table in tables))

    def _retain(self, cell: LinkCell) -> None:
        self.old[cell.link].add(cell)
        (in_slot := self.retained[cell.slot]).add(cell)
        self._most_retained[cell.slot] = max(self._most_retained[cell.slot], len(in_slot))


def cells_of(link: LinkKey, channel: int, slots: int) -> list[LinkCell]:
    return [LinkCell(link, channel, slot) for slot in slots_in(slots)]


def _masks(cells: Iterable[LinkCell]) -> dict[int, int]:
    """By channel."""
    masks: dict[int, int] = {}
    for _, channel, slot in cells:
        masks[channel] = masks.get(channel, 0) | 1 << slot
    return masks
