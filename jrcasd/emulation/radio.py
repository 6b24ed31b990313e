"""What an emulated node's radios check of a table, as hardware would."""

from jrcas.v1.mesh_service_pb2 import DIRECTION_TRANSMIT, NodeTable
from jrcasd.emulation.air import frame_of
from jrcasd.model.network import Network


def check_runnable(network: Network, table: NodeTable) -> None:
    """Raises ValueError for a table that this node's hardware could not run."""
    node, slots = network.nodes.index[table.node], frame_of(table).slots
    radios_busy, channels_busy = [], []
    for entry in table.slots:
        ends = (table.node, entry.peer)[:: 1 if entry.direction == DIRECTION_TRANSMIT else -1]
        if (ends[0], ends[1], entry.flavor) not in network.link_index:
            raise ValueError(f"there is no link {ends[0]}->{ends[1]} of flavor {entry.flavor!r}")
        if entry.radio >= network.nodes.radios[node]:
            raise ValueError(f"there is no radio {entry.radio}")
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
