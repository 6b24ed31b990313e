"""What an emulated node's radios can make of a table, as hardware would."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from jrcas.v1.mesh_service_pb2 import DIRECTION_TRANSMIT, NodeTable, RadioSlots
from jrcasd.emulation.air import frame_of
from jrcasd.model.network import Network
from jrcasd.model.radios import ANY_RADIO, POLICY_RETUNE


class LateRetune(NamedTuple):
    """A cell that a radio loses, for it is not yet on the channel."""

    node: str
    radio: int
    slot: int
    channel: int

    def __str__(self) -> str:
        radio = f"radio {self.radio} of {self.node}"
        return f"slot {self.slot}, channel {self.channel}: {radio} has no time to retune"


def check_runnable(network: Network, table: NodeTable) -> None:
    """Raises ValueError for a table that this node's hardware could not run."""
    node, slots = network.nodes.index[table.node], frame_of(table).slots
    for each in table.tunings if network.is_contended else ():
        _check_radio(network, node, each.radio, each.channel)
    radios_busy, channels_busy = [], []
    for entry in table.slots:
        _check_entry(network, table.node, entry)
        if max(entry.slots, default=0) >= slots:
            raise ValueError(f"a frame of {slots} slots has no slot {max(entry.slots)}")
        radios_busy += [(entry.radio, slot) for slot in entry.slots]
        channels_busy += [(entry.channel, slot) for slot in entry.slots]
    if len(set(radios_busy)) < len(radios_busy):
        raise ValueError("a radio is used twice in one slot")
    if len(set(channels_busy)) < len(channels_busy):
        raise ValueError("a channel is used twice in one slot")
    if 0 < (room := network.nodes.max_cells[node]) < len(radios_busy):
        raise ValueError(f"{len(radios_busy)} cells do not fit in a table for {room}")
    for radio, spec in enumerate(network.nodes.specs[node]):
        if spec.is_static and len({x.channel for x in table.slots if x.radio == radio}) > 1:
            raise ValueError(f"radio {radio} stays on one channel")


def late_retunes(network: Network, table: NodeTable) -> Iterator[LateRetune]:
    """A radio has the idle slots since its last cell, and half a guard."""
    frame, radios = frame_of(table), network.nodes.each_radio
    first = int(radios.first[network.nodes.index[table.node]])
    own = radios.retune_microseconds[first:][: network.nodes.radios[radios.node[first]]].tolist()
    needed = [network.policy.retune_microseconds if x == POLICY_RETUNE else x for x in own]
    cells: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for entry in table.slots:
        if any(needed[entry.radio : entry.radio + 1]):
            cells[entry.radio] += [(slot, entry.channel) for slot in entry.slots]
    for radio, used in cells.items():
        used.sort()
        for at, (slot, channel) in enumerate(used):
            last, tuned = used[at - 1]
            idle = (slot - last - 1) % frame.slots * frame.slot_microseconds
            if tuned != channel and idle + table.frame.guard_microseconds / 2 < needed[radio]:
                yield LateRetune(table.node, radio, slot, channel)


def _check_entry(network: Network, name: str, entry: RadioSlots) -> None:
    nodes, links, sends = network.nodes, network.links, entry.direction == DIRECTION_TRANSMIT
    node, (source, target) = nodes.index[name], (name, entry.peer)[:: 1 if sends else -1]
    if (link := network.link_index.get((source, target, entry.flavor))) is None:
        raise ValueError(f"there is no link {source}->{target} of flavor {entry.flavor!r}")
    _check_radio(network, node, entry.radio, entry.channel)
    if (tied := (links.source_radio if sends else links.target_radio)[link]) not in (
        ANY_RADIO,
        entry.radio,
    ):
        raise ValueError(f"only radio {tied} reaches {entry.peer}")
    ids = network.channel_ids
    if entry.channel in ids and not links.channels[link, ids.index(entry.channel)]:
        raise ValueError(f"there is no link {source}->{target} on channel {entry.channel}")


def _check_radio(network: Network, node: int, radio: int, channel: int) -> None:
    radios, ids = network.nodes.each_radio, network.channel_ids
    if radio >= network.nodes.radios[node]:
        raise ValueError(f"there is no radio {radio}")
    if channel in ids and not radios.allowed[radios.first[node] + radio, ids.index(channel)]:
        raise ValueError(f"channel {channel} is outside the band of radio {radio}")
