"""The cells of a transition: old ones that are retained, and new ones that wait for their place.

An old cell is *retained*, then *condemned* to make way, then released. A new cell is *missing*,
then *requested* once all that blocks it is condemned. This only chooses an order: `Clearance` alone
decides whether a cell is safe to grant.
"""

import operator
from collections import Counter, defaultdict
from collections.abc import Callable, Container, Iterable, Iterator
from functools import cache, reduce
from typing import NamedTuple, TypeAlias

import numpy as np

from jrcasd.control.rollout.cells_in_force import CellsInForce
from jrcasd.control.rollout.clearance import Clearance, PairConflicts
from jrcasd.control.rollout.ghosts import radio_link
from jrcasd.control.rollout.node_table import Airtime, Lane, LinkKey, Table, slots_in, timing_of
from jrcasd.control.rollout.transition.tables import NodeTables
from jrcasd.model.network import Network


class LinkCell(NamedTuple):
    link: LinkKey
    channel: int
    slot: int


_MOST_BORROWED = 100  # at a time
_Masks: TypeAlias = defaultdict[LinkKey, defaultdict[int, int]]  # slots, by link and channel


def _masks() -> _Masks:
    return defaultdict(lambda: defaultdict(int))


class Handover:
    def __init__(
        self,
        nodes: Iterable[str],
        tables: NodeTables,
        network: Network,
        cells_in_force: CellsInForce,
        is_usable: Callable[[LinkKey], bool],
    ) -> None:
        """For the links of these nodes."""
        self._tables, self._network, self._timing = tables, network, timing_of(network.frame)
        self._held = cells_in_force.held
        self._retained, self._condemned, self._withheld = _masks(), _masks(), _masks()
        self.retained: set[LinkCell] = set()  # and not condemned
        self.condemned: set[LinkCell] = set()
        self.missing: dict[LinkKey, list[LinkCell]] = {}
        self.requested: set[LinkCell] = set()
        self.news: set[str] = set()  # nodes whose cells have changed
        self._borrowed: dict[LinkCell, Lane] = {}  # and not yet in force
        self._replaced: set[LinkCell] = set()  # those that a cell was once borrowed for
        self._left_in_slot: Counter[int] = Counter()
        self._in_slot: dict[int, list[LinkCell]] = defaultdict(list)  # once retained
        self._blockers: dict[LinkCell, list[LinkCell]] = {}
        own = (table.airtime for n in nodes for table in (tables.latest(n), tables.target(n)))
        self.links = {link for airtime in own for link in airtime if self._differs(link)}
        for link in sorted(self.links):
            self._sort_cells(link, is_usable(link))
        self._air = PairConflicts(network, self.links)
        self._rivals = cache(lambda link: set(self._air.rivals(link)))
        self._senders = self._senders_beside_retained()
        self._release_spoiled()

    def cells_of(self, link: LinkKey) -> int:
        """How many both ends have in force, and keep for now."""
        airtimes = self._airtimes(link)
        wanted, count = self._tables.target(link[0]).airtime.get(link, {}), 0
        for key, slots in airtimes[0].items():
            if key[0] == self._timing:
                for other in airtimes[1:]:
                    slots &= other.get(key, 0)
                if link in self.links:
                    kept = self._retained[link][key[1]] & ~self._condemned[link][key[1]]
                    slots &= wanted.get(key, 0) | kept
                count += slots.bit_count()
        return count

    def blockers(self, cell: LinkCell) -> list[LinkCell]:
        """The retained cells that conflict with it in pairs, or have its radios."""
        if cell not in self._blockers:
            rivals = self._rivals(cell.link)
            near = self._in_slot[cell.slot]
            found = {old for old in near if old.channel == cell.channel and old.link in rivals}
            for node in cell.link[:2]:
                found.update(self._on_radio(node, cell))
            self._blockers[cell] = sorted(found)
        return [old for old in self._blockers[cell] if old in self.retained]

    def all_blockers(self, cell: LinkCell, price: Callable[[LinkCell], float]) -> list[LinkCell]:
        """With cheap ones that must go too where interference sums."""
        blockers, interference = self.blockers(cell), self._air.interference
        if not interference.additive:
            return blockers
        present = self._senders[cell.channel, cell.slot]
        beside = [cell, *(each for each in present if each != cell and each not in blockers)]
        prices = np.array([price(each) if each in self.retained else np.inf for each in beside])
        links = np.array([self._network.link_index[each.link] for each in beside])
        load = np.minimum(interference.load(links[:, None], links[None, :]), 1e30)
        np.fill_diagonal(load, 0.0)
        while (excess := load.sum(axis=0).max() - 1) > 0:
            worst = load.sum(axis=0).argmax()
            relief = np.minimum(load[:, worst], excess)
            relief[worst] = excess
            if not (worth := relief / (prices + 1e-9)).any():
                break
            blockers.append(beside[gone := worth.argmax()])
            load[gone], load[:, gone] = 0.0, 0.0
        return blockers

    def part_left(self, slot: int) -> float:
        """Of the slot's old cells."""
        return self._left_in_slot[slot] / max(len(self._in_slot[slot]), 1)

    def at_ends(self, cell: LinkCell) -> list[LinkCell]:
        """The retained cells of its two nodes: those in its slot, if there are any."""
        near = sorted(old for old in self.retained if {*old.link[:2]} & {*cell.link[:2]})
        return [old for old in near if old.slot == cell.slot] or near

    def request(self, cell: LinkCell, blockers: list[LinkCell]) -> None:
        for old in blockers:
            self.condemn(old)
        if cell not in self.requested:
            self.missing[cell.link].remove(cell)
            if not self.missing[cell.link]:
                del self.missing[cell.link]
            self._withheld[cell.link][cell.channel] &= ~(1 << cell.slot)
            self._senders[cell.channel, cell.slot][cell] = None
            self.requested.add(cell)
            self.news.update(cell.link[:2])

    def borrow(self, cells: list[LinkCell], clearance: Clearance) -> None:
        """An idle cell for each of these, which can then go at no loss."""
        self.news.update(*(cell.link[:2] for cell in self._borrowed))  # they did not get through
        self._borrowed, taken = {}, 0
        for old in cells:
            if old not in self._replaced and len(self._borrowed) < _MOST_BORROWED:
                self._replaced.add(old)
                lanes = {lane: slots & ~taken for lane, slots in self._idle_lanes(old).items()}
                free = clearance.clear({lane[:2]: slots for lane, slots in lanes.items()}, tuple)
                for lane in lanes:
                    slots = free[lane[:2]] & lanes[lane]
                    for end in old.link[:2]:
                        slots &= ~self._slots(self._tables.latest(end), *lane[:2])
                    for rival in self._rivals(old.link):
                        slots &= ~self._withheld[rival][lane.channel]
                    if slots:
                        self._borrowed[LinkCell(*lane[:2], slot := slots.bit_length() - 1)] = lane
                        self.news.update(old.link[:2])
                        taken |= 1 << slot
                        break

    def condemn(self, cell: LinkCell) -> None:
        self.retained.remove(cell)
        self.condemned.add(cell)
        self._left_in_slot[cell.slot] -= 1
        self._condemned[cell.link][cell.channel] |= 1 << cell.slot
        self._senders[cell.channel, cell.slot].pop(cell, None)

    def release(self, cell: LinkCell) -> None:
        self.condemned.remove(cell)
        for masks in self._retained, self._condemned:
            masks[cell.link][cell.channel] &= ~(1 << cell.slot)
        self.news.update(cell.link[:2])

    def note_arrivals(self, nodes: Container[str]) -> None:
        def has_arrived(cell: LinkCell) -> bool:
            (source, target, _), key = cell.link, (self._timing, cell.channel)
            return (source in nodes or target in nodes) and all(
                airtime.get(key, 0) >> cell.slot & 1 for airtime in self._airtimes(cell.link)
            )

        self.requested -= {cell for cell in self.requested if has_arrived(cell)}
        for cell in list(filter(has_arrived, self._borrowed)):
            del self._borrowed[cell]
            self._retain(cell)
            self._replaced.add(cell)
            self._senders[cell.channel, cell.slot][cell] = None
            self._blockers.clear()

    def slots(self, node: str) -> dict[Lane, int]:
        """What the node is to have now. A cell changes radios once no old one is in the way."""
        latest, target, slots = self._tables.latest(node), self._tables.target(node), {}
        for lane, mask in latest.slots.items():
            if lane.link in self.links and (kept := mask & self._retained[lane.link][lane.channel]):
                slots[lane] = kept
        crowded = 0
        for mask in slots.values():
            crowded |= -1 if self._network.policy.static_channels else mask
        for lane, mask in latest.slots.items() if crowded else ():
            if kept := mask & crowded & self._slots(target, lane.link, lane.channel):
                slots[lane] = slots.get(lane, 0) | kept
        for lane, mask in target.slots.items():
            mask &= ~(crowded & self._slots(latest, lane.link, lane.channel))
            if lane.link in self.links:
                mask &= ~self._withheld[lane.link][lane.channel]
            if mask:
                slots[lane] = slots.get(lane, 0) | mask
        for cell, lane in self._borrowed.items():
            if node in cell.link[:2]:
                slots[lane] = slots.get(lane, 0) | 1 << cell.slot
        return slots

    def _slots(self, table: Table, link: LinkKey, channel: int) -> int:
        return table.airtime.get(link, {}).get((self._timing, channel), 0)

    def _differs(self, link: LinkKey) -> bool:
        wanted = self._tables.target(link[0]).airtime.get(link)
        return any(airtime != (wanted or {}) for airtime in self._airtimes(link))

    def _airtimes(self, link: LinkKey) -> list[Airtime]:
        return [t.airtime.get(link, {}) for end in link[:2] for t in self._tables.possible(end)]

    def _retain(self, cell: LinkCell) -> None:
        self._retained[cell.link][cell.channel] |= 1 << cell.slot
        self.retained.add(cell)
        self._in_slot[cell.slot].append(cell)
        self._left_in_slot[cell.slot] += 1

    def _idle_lanes(self, old: LinkCell) -> dict[Lane, int]:
        """For the cell's link: pairs of radios, and the slots in which both are idle."""
        network, ends = self._network, old.link[:2]
        at = [network.nodes.index[end] for end in ends]
        usable = (1 << network.frame.slots) - (1 << network.frame.reserved_slots)
        idle = [[usable] * int(network.nodes.radios[node]) for node in at]
        for end, radios in zip(ends, idle, strict=True):
            for lane, slots in (*self.slots(end).items(), *self._tables.target(end).slots.items()):
                if lane.radio_at(end) < len(radios):
                    radios[lane.radio_at(end)] &= ~slots
        lanes = [lane for lane in self._tables.latest(ends[0]).slots if lane.link == old.link]
        if not network.policy.static_channels:
            channels = np.compress(network.nodes.allowed[at].all(axis=0), network.channel_ids)
            freest = [max(range(len(each)), key=lambda r: each[r].bit_count()) for each in idle]
            lanes = [Lane(old.link, channel, *freest) for channel in channels.tolist()]
        return {
            lane: idle[0][lane.source_radio] & idle[1][lane.target_radio]
            for lane in lanes
            if lane.source_radio < len(idle[0]) and lane.target_radio < len(idle[1])
        }

    def _sort_cells(self, link: LinkKey, is_usable: bool) -> None:
        network, tables = self._network, self._tables
        is_usable = is_usable and radio_link(network, link) is not None
        ends = [network.nodes.index[end] for end in link[:2]] if is_usable else []
        for at, channel in enumerate(network.channel_ids) if is_usable else ():
            sending, listening = (self._slots(tables.latest(e), link, channel) for e in link[:2])
            wanted = self._slots(tables.target(link[0]), link, channel)
            if (old := sending & listening & ~wanted) and network.nodes.allowed[ends, at].all():
                for cell in _cells(link, channel, old):
                    self._retain(cell)
            begun = 0
            for end, has in zip(link[:2], (sending, listening), strict=True):
                begun |= has if tables.takes_part(end) else 0
            arrived = [each.get((self._timing, channel), 0) for each in self._airtimes(link)]
            late = wanted & begun & ~reduce(operator.and_, arrived)
            self.requested.update(_cells(link, channel, late))
            if new := wanted & ~begun:
                self._withheld[link][channel] = new
                self.missing.setdefault(link, []).extend(_cells(link, channel, new))

    def _on_radio(self, node: str, cell: LinkCell) -> Iterator[LinkCell]:
        """If a cell that stays has the radio, it moves only when all old ones have left."""
        latest, bit = self._tables.latest(node), 1 << cell.slot
        is_static = self._network.policy.static_channels
        radio = next(
            lane.radio_at(node)
            for lane, slots in self._tables.target(node).slots.items()
            if slots & bit and (lane.link, lane.channel) == cell[:2]
        )
        for lane, slots in latest.slots.items():
            slots &= -1 if is_static and lane.channel != cell.channel else bit
            if slots and lane.radio_at(node) == radio:
                for old in _cells(lane.link, lane.channel, slots):
                    if old in self.retained:
                        yield old
                    elif self._slots(self._tables.target(node), *old[:2]) >> old.slot & 1:
                        yield from (x for x in self._in_slot[old.slot] if node in x.link[:2])

    def _senders_beside_retained(self) -> dict[tuple[int, int], dict[LinkCell, None]]:
        """By channel and slot."""
        shared: dict[tuple[tuple[int, int], int], int] = defaultdict(int)
        for own in self._retained.values():
            for channel, slots in own.items():
                shared[self._timing, channel] |= slots
        senders: dict[tuple[int, int], dict[LinkCell, None]] = defaultdict(dict)
        for link in self._held if self.retained else ():
            for key, slots in self._tables.latest(link[0]).airtime.get(link, {}).items():
                if slots := slots & shared[key]:
                    wanted = self._slots(self._tables.target(link[0]), link, key[1])
                    for cell in _cells(link, key[1], slots):
                        if cell in self.retained or wanted >> cell.slot & 1:
                            senders[key[1], cell.slot][cell] = None
        return senders

    def _release_spoiled(self) -> None:
        """The network may have changed so that an old cell collides."""
        interference, index = self._air.interference, self._network.link_index
        for cells in map(list, self._senders.values()):
            links = np.array([index[cell.link] for cell in cells], np.int64)
            old = [at for at, cell in enumerate(cells) if cell in self.retained]
            if interference.additive:
                spoiled = np.full(len(old), interference.failing(links).any())
            else:
                spoiled = interference.conflicts_of(links[old], links).sum(axis=1) > 1
            for at in np.compress(spoiled, old).tolist():
                self.condemn(cells[at])
                self.release(cells[at])


def _cells(link: LinkKey, channel: int, slots: int) -> list[LinkCell]:
    return [LinkCell(link, channel, slot) for slot in slots_in(slots)]
