"""A node's table in the form that the rollout works on: a set of slots is the bits of a number."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeAlias, TypeVar

from jrcas.v1 import mesh_service_pb2 as pb
from jrcasd.control.rules import MAX_TABLE_BYTES
from jrcasd.formats.codec.plan import frame_message
from jrcasd.formats.limits import MAX_RADIOS, MAX_RATE_MBPS
from jrcasd.formats.validation.faults import check_count, collecting
from jrcasd.formats.validation.settings import frame_of
from jrcasd.model.errors import refusal
from jrcasd.model.frame import Frame

LinkKey: TypeAlias = tuple[str, str, str]  # source, target, flavor
Timing: TypeAlias = tuple[int, int]  # a frame's slots, and their length in microseconds
# One link's slots, by timing and channel.
Airtime: TypeAlias = dict[tuple[Timing, int], int]
Tunings: TypeAlias = dict[int, int]  # one node's channel ids, by radio

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")

_MOST_CLAIMED_BITS = 1 << 28  # bounds the memory that a table from outside can take
_MOST_CLAIMED_MBPS = 2 * MAX_RATE_MBPS  # a sum of paths may be a rounding error over the limit
_LAST_VERSION = 1 << 62


class Lane(NamedTuple):
    """One radio pair carrying one link on one channel. Both ends' tables have it."""

    link: LinkKey
    channel: int
    source_radio: int
    target_radio: int

    def radio_at(self, node: str) -> int:
        return self.source_radio if self.link[0] == node else self.target_radio


class Entry(NamedTuple):
    hops: tuple[str, ...]
    wire: bytes  # the Forwarding message

    @staticmethod
    def of(message: pb.Forwarding) -> "Entry":
        return Entry(tuple([hop.node for hop in message.next_hops]), message.SerializeToString())

    @staticmethod
    def towards(demand: str, hops: Iterable[str]) -> "Entry":
        next_hops = [pb.NextHop(node=hop) for hop in hops]
        return Entry.of(pb.Forwarding(demand=demand, next_hops=next_hops))

    def only(self, hops: Iterable[str]) -> "Entry | None":
        """None if it loses all its hops, for an entry with none means "deliver here"."""
        if (kept := set(hops)).issuperset(self.hops):
            return self
        if kept.isdisjoint(self.hops):
            return None
        message = pb.Forwarding.FromString(self.wire)
        for at in reversed(range(len(self.hops))):
            if self.hops[at] not in kept:
                del message.next_hops[at]
        return Entry.of(message)


@dataclass(frozen=True)
class Table:
    frame: Frame = field(default_factory=Frame)
    slots: dict[Lane, int] = field(default_factory=dict)
    routes: dict[str, Entry] = field(default_factory=dict)  # by demand
    backups: dict[str, Entry] = field(default_factory=dict)  # by demand
    tunings: Tunings = field(default_factory=dict)  # of a table with no slots
    next_hop_radios: dict[str, int] = field(default_factory=dict)  # likewise
    _wire: dict[str, bytes] = field(default_factory=dict, init=False, compare=False, repr=False)

    @cached_property
    def airtime(self) -> dict[LinkKey, Airtime]:
        airtime: dict[LinkKey, Airtime] = {}
        timing = timing_of(self.frame)
        for lane, slots in self.slots.items():
            own, key = airtime.setdefault(lane.link, {}), (timing, lane.channel)
            own[key] = own.get(key, 0) | slots
        return airtime

    def wire(self, node: str) -> bytes:
        if node not in self._wire:
            self._wire[node] = self.message(node).SerializeToString()
        return self._wire[node]

    def message(self, node: str) -> pb.NodeTable:
        message = pb.NodeTable(node=node, frame=frame_message(self.frame))
        for ((source, target, flavor), channel, *radios), slots in sorted(self.slots.items()):
            sends = source == node
            message.slots.add(
                radio=radios[not sends],
                channel=channel,
                direction=pb.DIRECTION_TRANSMIT if sends else pb.DIRECTION_RECEIVE,
                peer=target if sends else source,
                peer_radio=radios[sends],
                flavor=flavor,
                slots=slots_in(slots),
            )
        channels = {radio: {channel} for radio, channel in self.tunings.items()}
        for lane in self.slots:
            channels.setdefault(lane.radio_at(node), set()).add(lane.channel)
        for radio, used in sorted(channels.items()):
            if len(used) == 1:
                message.tunings.add(node=node, radio=radio, channel=min(used))
        message.next_hop_radios.update(self.next_hop_radios)
        for demand in sorted(self.routes):
            message.forwarding.add().MergeFromString(self.routes[demand].wire)
        for demand in sorted(self.backups):
            message.backups.add().MergeFromString(self.backups[demand].wire)
        return message


class Amendment(NamedTuple):
    """What changes in one node's table. No slots, or no entry, takes the old ones out."""

    slots: dict[Lane, int]
    routes: dict[str, Entry | None]
    backups: dict[str, Entry | None]
    tunings: Tunings | None = None  # all of them, if any changes
    next_hop_radios: dict[str, int] | None = None  # likewise

    def applied_to(self, table: Table, frame: Frame) -> Table:
        slots, routes = amended(table.slots, self.slots), amended(table.routes, self.routes)
        tunings = table.tunings if self.tunings is None else self.tunings
        radios = table.next_hop_radios if self.next_hop_radios is None else self.next_hop_radios
        return Table(frame, slots, routes, amended(table.backups, self.backups), tunings, radios)


def amended(old: Mapping[_Key, _Value], news: Mapping[_Key, _Value | None]) -> dict[_Key, _Value]:
    """An empty value takes its key out."""
    new = dict(old)
    for key, value in news.items():
        if value:
            new[key] = value
        else:
            new.pop(key, None)
    return new


@dataclass(frozen=True)
class Issued:
    """A table as a node gets it."""

    node: str
    table: Table
    epoch: int
    version: int
    plan_version: int

    @property
    def rank(self) -> tuple[int, int]:
        return self.epoch, self.version

    @property
    def wire(self) -> bytes:
        numbers = pb.NodeTable(
            epoch=self.epoch, version=self.version, plan_version=self.plan_version
        )
        return self.table.wire(self.node) + numbers.SerializeToString()

    def message(self) -> pb.NodeTable:
        return pb.NodeTable.FromString(self.wire)

    @staticmethod
    def of(node: str, message: pb.NodeTable) -> "Issued":
        slots: dict[Lane, int] = {}
        for each in message.slots:
            if each.direction == pb.DIRECTION_RECEIVE:
                ends, radios = (each.peer, node), (each.peer_radio, each.radio)
            else:
                ends, radios = (node, each.peer), (each.radio, each.peer_radio)
            if each.slots:
                lane = Lane((*ends, each.flavor), each.channel, *radios)
                slots[lane] = slots.get(lane, 0) | mask_of(each.slots)
        routes = {entry.demand: Entry.of(entry) for entry in message.forwarding}
        backups = {entry.demand: Entry.of(entry) for entry in message.backups}
        tunings = {} if slots else {each.radio: each.channel for each in message.tunings}
        hop_radios = dict(message.next_hop_radios)
        table = Table(frame_of(message.frame), slots, routes, backups, tunings, hop_radios)
        return Issued(node, table, message.epoch, message.version, message.plan_version)

    @staticmethod
    def saved(node: str, wire: bytes) -> "Issued":
        """From its own `wire`."""
        message = pb.NodeTable.FromString(wire)
        issued = Issued.of(node, message)
        message.epoch = message.version = message.plan_version = 0
        issued.table._wire[node] = message.SerializeToString()
        return issued


def checked_claim(request: pb.SubscribeRequest) -> Issued | None:
    if not request.HasField("in_force"):
        return None
    table = request.in_force
    check_count("inForce", table.ByteSize(), MAX_TABLE_BYTES, "bytes in one table")
    frame = frame_of(table.frame, "inForce.frame")
    bits = len(table.slots) * frame.slots
    check_count("inForce.slots", bits, _MOST_CLAIMED_BITS, "entries x slots")
    check_count("inForce.tunings", len(table.tunings), MAX_RADIOS, "radios")
    if table.node not in ("", request.node):
        raise refusal("inForce.node", "the table is that of another node")
    if table.version > _LAST_VERSION:
        raise refusal("inForce.version", f"{table.version} is higher than any that is issued")
    for at, each in enumerate(table.slots):
        if (last := max(each.slots, default=0)) >= frame.slots:
            problem = f"slot {last} is outside the frame of {frame.slots} slots"
            raise refusal(f"inForce.slots[{at}].slots", problem)
        if each.peer in ("", request.node):
            raise refusal(f"inForce.slots[{at}].peer", "must name another node")
    with collecting() as faults:
        for name, entries in ("forwarding", table.forwarding), ("backups", table.backups):
            for at, entry in enumerate(entries):
                for hop in entry.next_hops:
                    where = f"inForce.{name}[{at}].nextHops.rateMbps"
                    faults.number(where, hop.rate_mbps, 0, _MOST_CLAIMED_MBPS)
    return Issued.of(request.node, table)


def timing_of(frame: Frame) -> Timing:
    return frame.slots, frame.slot_microseconds


def mask_of(slots: Iterable[int]) -> int:
    mask = 0
    for slot in slots:
        mask |= 1 << slot
    return mask


def slots_in(mask: int) -> list[int]:
    slots = []
    while mask:
        slots.append(highest := mask.bit_length() - 1)
        mask ^= 1 << highest
    return slots[::-1]
