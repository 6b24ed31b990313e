"""What really gets across, slot by slot, under the tables in force."""

from collections import defaultdict
from collections.abc import Set
from dataclasses import dataclass
from typing import TypeAlias

from jrcas.v1.mesh_service_pb2 import DIRECTION_RECEIVE, DIRECTION_TRANSMIT
from jrcasd.emulation.air import Collision, EmulatedAir, Spot, frame_of
from jrcasd.emulation.radio import LateRetune, late_retunes
from jrcasd.model.frame import Frame

Hop: TypeAlias = tuple[str, str]


@dataclass(frozen=True)
class Passages:
    """Capacities are in Mb/s for as long as the slot lasts."""

    frame: Frame
    granted: list[dict[Hop, float]]  # for each slot: what the senders may send
    clear: list[dict[Hop, float]]  # and how much of that arrives
    wired: dict[Hop, float]
    collisions: tuple[Collision, ...]
    silent: Set[Hop] = frozenset()  # every link is cut, so the sender uses its other hops
    late_retunes: tuple[LateRetune, ...] = ()


def passages_of(air: EmulatedAir) -> Passages:
    """A cell delivers if its link is up, both radios are on its channel, and nothing disturbs it.

    Nodes that are on another frame than most neither reach nor hear anyone.
    """
    frame, network, collisions = air.common_frame(), air.network, air.collisions()
    gross_mbps = network.stated_mbps.tolist()
    spots = [Spot(frame.slots, frame.slot_microseconds, *each[:2]) for each in collisions]
    lost = {
        (spot[2:], link) for spot in set(spots) & air.senders.keys() for link in air.failing(spot)
    }
    tables = [table for table in air.tables.values() if frame_of(table) == frame]
    late = tuple(each for table in tables for each in late_retunes(network, table))
    detuned = set[tuple[str, int, int, int]](late)
    listening = {
        (entry.peer, table.node, entry.flavor, entry.channel, slot)
        for table in tables
        for entry in table.slots
        if entry.direction == DIRECTION_RECEIVE
        for slot in entry.slots
        if (table.node, entry.radio, slot, entry.channel) not in detuned
    }
    granted: list[dict[Hop, float]] = [defaultdict(float) for _ in range(frame.slots)]
    clear: list[dict[Hop, float]] = [defaultdict(float) for _ in range(frame.slots)]
    for table in tables:
        sending_part = 1 - table.frame.guard_microseconds / frame.slot_microseconds
        for entry in table.slots:
            if entry.direction != DIRECTION_TRANSMIT:
                continue
            key = table.node, entry.peer, entry.flavor
            link = network.link_index[key]
            capacity_mbps = gross_mbps[link] * sending_part
            for slot in entry.slots:
                granted[slot][key[:2]] += capacity_mbps
                heard = link not in air.cut and (*key, entry.channel, slot) in listening
                heard &= (table.node, entry.radio, slot, entry.channel) not in detuned
                if heard and ((slot, entry.channel), link) not in lost:
                    clear[slot][key[:2]] += capacity_mbps
    return Passages(frame, granted, clear, wires_of(air), tuple(collisions), silent_hops(air), late)


def silent_hops(air: EmulatedAir) -> set[Hop]:
    keys = air.network.link_keys
    alive = {key[:2] for link, key in enumerate(keys) if link not in air.cut}
    return {keys[link][:2] for link in air.cut} - alive


def wires_of(air: EmulatedAir) -> dict[Hop, float]:
    links, wires = air.network.links, defaultdict[Hop, float](float)
    for link in links.wired.nonzero()[0].tolist():
        if link not in air.cut:
            wires[air.network.link_keys[link][:2]] += float(links.capacity_mbps[link])
    return wires
