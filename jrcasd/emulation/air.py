"""Who is on the air under the tables in force, and who collides."""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np

from jrcas.v1.mesh_service_pb2 import DIRECTION_TRANSMIT, NodeTable
from jrcasd.interference import interference_of
from jrcasd.model.arrays import Ints
from jrcasd.model.frame import Frame
from jrcasd.model.network import Network
from jrcasd.planning.problem import Problem


class Spot(NamedTuple):
    """A time and a channel. During a change, nodes may be on different frames."""

    slots: int
    slot_microseconds: int
    slot: int
    channel: int

    def overlaps(self, other: "Spot") -> bool:
        """Whether the two ever coincide in time. All frames count from the same epoch."""
        mine, theirs = self.slot_microseconds, other.slot_microseconds
        beat = math.gcd(self.slots * mine, other.slots * theirs)
        lag = (other.slot * theirs - self.slot * mine) % beat
        return lag < mine or lag + theirs > beat


class Collision(NamedTuple):
    slot: int
    channel: int
    victim: str
    disturber: str  # the loudest; empty if the link is too weak even alone

    def __str__(self) -> str:
        cause = f"is disturbed by {self.disturber}" if self.disturber else "is too weak"
        return f"slot {self.slot}, channel {self.channel}: {self.victim} {cause}"


def frame_of(table: NodeTable) -> Frame:
    """Only what says when its slots are."""
    return Frame(
        table.frame.slots or Frame.slots, table.frame.slot_microseconds or Frame.slot_microseconds
    )


class EmulatedAir:
    """A granted transmission counts whether or not it has a packet to carry."""

    def __init__(self, network: Network, tables: Iterable[NodeTable] = ()) -> None:
        self.network = network
        self.tables: dict[str, NodeTable] = {}
        self.tuned: dict[str, dict[int, int]] = {}  # by node and radio, under contention
        self.cut: set[int] = set()  # links that carry nothing
        self.senders: dict[Spot, set[int]] = defaultdict(set)
        self._sent: dict[str, set[tuple[Spot, int]]] = {}
        self._frames: dict[Frame, set[str]] = defaultdict(set)
        self._interference = interference_of(network)
        ids = network.channel_ids
        self._adjacent = {  # the other channels that overlap each
            channel: [other for other in compress(ids, row) if other != channel]
            for channel, row in zip(ids, network.spectrum.overlaps.tolist(), strict=True)
        }
        # Taking links away only ever takes conflicts away, so this stays a safe first sieve.
        self._suspects = (
            None
            if self._interference.additive or Problem(network).is_dense
            else self._interference.conflicts(np.arange(len(network.links)))
        )
        for table in tables:
            self.put(table)

    def silence(self, links: Iterable[int]) -> None:
        """The ends of these links, and of no others, have stopped hearing each other."""
        inaudible = self.network.links.wired.copy()
        inaudible[list(links)] = True
        changed = dataclasses.replace(self.network.links, wired=inaudible)
        self._interference = interference_of(dataclasses.replace(self.network, links=changed))

    def put(self, table: NodeTable) -> list[Collision]:
        """Puts a table in force, and returns the collisions that this causes."""
        sent = set(self._transmissions(table))
        added = sent - self._sent.get(table.node, set())
        self.remove(table.node)
        self.tables[table.node], self._sent[table.node] = table, sent
        for each in table.tunings if self.network.is_contended else ():
            self.tuned.setdefault(table.node, {})[each.radio] = each.channel
        for spot, link in sent:
            self.senders[spot].add(link)
        if sent:
            self._frames[frame_of(table)].add(table.node)
        found = [each for spot in self._doubtful(added) for each in self._collisions_at(spot)]
        return found + self._across_frames(added)

    def remove(self, node: str) -> None:
        if table := self.tables.pop(node, None):
            self._frames[frame_of(table)].discard(node)
        for spot, link in self._sent.pop(node, ()):
            self.senders[spot].discard(link)
            if not self.senders[spot]:
                del self.senders[spot]

    def collisions(self) -> list[Collision]:
        sent = {each for of_node in self._sent.values() for each in of_node}
        found = [each for spot in self._doubtful(sent) for each in self._collisions_at(spot)]
        return sorted({*found, *self._across_frames(sent)})

    def common_frame(self) -> Frame:
        """The frame that most senders are on."""
        in_use = [frame for frame, nodes in self._frames.items() if nodes]
        if not in_use:
            return frame_of(next(iter(self.tables.values()), NodeTable()))
        return max(in_use, key=lambda frame: len(self._frames[frame]))

    def failing(self, spot: Spot) -> list[int]:
        """The links that lose what they send at this spot."""
        links, own = self._heard_at(spot), len(self.senders[spot])
        failing: list[int] = links[:own][self._interference.failing(links)[:own]].tolist()
        return [link for link in failing if link not in self.cut]

    def _beside(self, spot: Spot) -> list[Spot]:
        """Those in use in its slot, on the other channels that overlap its own."""
        spots = (spot._replace(channel=each) for each in self._adjacent.get(spot.channel, ()))
        return [each for each in spots if each in self.senders]

    def _heard_at(self, spot: Spot) -> Ints:
        """Its own links come first."""
        spots = spot, *self._beside(spot)
        return np.array([link for each in spots for link in sorted(self.senders[each])])

    def _transmissions(self, table: NodeTable) -> Iterator[tuple[Spot, int]]:
        frame = frame_of(table)
        for entry in table.slots:
            if entry.direction == DIRECTION_TRANSMIT:
                link = self.network.link_index[table.node, entry.peer, entry.flavor]
                for slot in entry.slots:
                    yield Spot(frame.slots, frame.slot_microseconds, slot, entry.channel), link

    def _doubtful(self, sent: Iterable[tuple[Spot, int]]) -> list[Spot]:
        """The spots at which these transmissions may collide."""
        if self._suspects is None:
            return sorted({x for spot in {x for x, _ in sent} for x in (spot, *self._beside(spot))})
        starts, others = self._suspects.indptr, self._suspects.indices
        spots_of = defaultdict(list)
        for spot, link in sent:
            spots_of[link].append(spot)
        doubtful: set[Spot] = set()
        for link, spots in spots_of.items():
            suspects = set(others[starts[link] : starts[link + 1]].tolist()) - {link}
            for spot in spots:
                if not suspects.isdisjoint(self.senders[spot]):
                    doubtful.add(spot)
                for other in self._beside(spot):
                    if link in self.senders[other] or not suspects.isdisjoint(self.senders[other]):
                        doubtful |= {spot, other}
        return sorted(doubtful)

    def _collisions_at(self, spot: Spot) -> Iterator[Collision]:
        for victim in self.failing(spot):
            heard = self._heard_at(spot)
            others = np.delete(heard, np.argmax(heard == victim))
            loudest = None
            if len(others):
                loudest = int(others[self._interference.load(others, np.array(victim)).argmax()])
            yield self._collision(spot, victim, loudest)

    def _across_frames(self, sent: Iterable[tuple[Spot, int]]) -> list[Collision]:
        """Senders on different frames drift past each other, so they are judged in pairs."""
        if sum(map(bool, self._frames.values())) < 2:
            return []
        spots_of = defaultdict(list)
        for spot, links in self.senders.items():
            for link in links:
                spots_of[link].append(spot)
        active, load = np.array(list(spots_of)), self._interference.load
        found = []
        for spot, link in sent:
            one, channels = np.array(link), [spot.channel, *self._adjacent.get(spot.channel, ())]
            for other in active[(load(active, one) > 1) | (load(one, active) > 1)].tolist():
                near = (each for each in spots_of[other] if each.channel in channels)
                if any(each[:2] != spot[:2] and spot.overlaps(each) for each in near):
                    found.append(self._collision(spot, link, other))
        return found

    def _collision(self, spot: Spot, victim: int, disturber: int | None) -> Collision:
        name = self.network.link_name
        cause = "" if disturber is None else name(disturber)
        return Collision(spot.slot, spot.channel, name(victim), cause)
