"""What one node's radios can do, in the terms of its table."""

from collections import defaultdict
from itertools import chain, compress

from jrcasd.control.rollout.node_table import Lane, LinkKey
from jrcasd.interference.across_channels import overlaps_by_id
from jrcasd.model.network import Network
from jrcasd.model.radios import ANY_RADIO


class NodeRadios:
    def __init__(self, network: Network, node: str) -> None:
        self.node, self._network = node, network
        at, each = network.nodes.index[node], network.nodes.each_radio
        own = slice(*each.first[at : at + 2].tolist())
        self._bands = [{*compress(network.channel_ids, row)} for row in each.allowed[own].tolist()]
        self.retune_slots: list[int] = network.retune_slots[own].tolist()
        self._room = int(network.nodes.max_cells[at]) or None
        self._carried: dict[Lane, bool] = {}
        self.last_fitted: dict[Lane, int] = {}

    def radios_for(self, link: LinkKey, channel: int) -> list[int]:
        """Those that can carry the link on that channel."""
        radios = [radio for radio, band in enumerate(self._bands) if channel in band]
        network, links = self._network, self._network.links
        if radios and (at := network.link_index.get(link)) is not None:
            tied = int((links.source_radio if link[0] == self.node else links.target_radio)[at])
            exists = links.channels[at, network.channel_ids.index(channel)]
            return [radio for radio in radios if exists and tied in (ANY_RADIO, radio)]
        return radios

    def taken_by(self, lane: Lane, slots: int, radio: int, channel: int) -> int:
        """The slots in which these cells keep that radio from that channel."""
        if lane.radio_at(self.node) != radio or radio >= len(self._bands):
            return 0
        retune = self.retune_slots[radio] * (lane.channel != channel)
        return widened(slots, retune, self._network.frame.slots)

    def fitted(self, *groups: dict[Lane, int]) -> dict[Lane, int]:
        """As many of these cells as the node can run together. Earlier ones come first."""
        room, overlaps, fitted = self._room, overlaps_by_id(self._network), dict[Lane, int]()
        busy: dict[int, int] = defaultdict(int)  # by radio
        on_air: dict[int, int] = defaultdict(int)  # by channel
        # By radio and channel: the slots too near its cells for any other channel.
        near: dict[int, dict[int, int]] = defaultdict(dict)
        for lane, slots in chain.from_iterable(cells.items() for cells in groups):
            if not (slots and self._may_carry(lane)):
                continue
            radio, channel = lane.radio_at(self.node), lane.channel
            slots &= ~busy[radio]
            for other, taken in on_air.items():
                if overlaps[channel][other]:
                    slots &= ~taken
            for other, taken in near[radio].items():
                if other != channel:
                    slots &= ~taken
            while room is not None and slots.bit_count() > room:
                slots &= slots - 1  # one cell fewer
            if slots:
                fitted[lane] = fitted.get(lane, 0) | slots
                busy[radio] |= slots
                on_air[channel] |= slots
                if retune := self.retune_slots[radio]:
                    wide = widened(slots, retune, self._network.frame.slots)
                    near[radio][channel] = near[radio].get(channel, 0) | wide
                room = None if room is None else room - slots.bit_count()
        self.last_fitted = fitted
        return fitted

    def _may_carry(self, lane: Lane) -> bool:
        if lane not in self._carried:
            radios = self.radios_for(lane.link, lane.channel)
            self._carried[lane] = lane.radio_at(self.node) in radios
        return self._carried[lane]


class MeshRadios(dict[str, NodeRadios]):
    """Of one network, each made when it is first asked for."""

    def __init__(self, network: Network) -> None:
        self._network = network

    def __missing__(self, node: str) -> NodeRadios:
        self[node] = NodeRadios(self._network, node)
        return self[node]


def widened(slots: int, reach: int, frame_slots: int) -> int:
    """With those up to `reach` before or after one of them, also across the end of the frame."""
    if not (slots and reach):
        return slots
    whole = (1 << frame_slots) - 1
    if 2 * reach + 1 >= frame_slots:
        return whole
    wide, covered = slots, 1
    while covered <= 2 * reach:
        step = min(covered, 2 * reach + 1 - covered)
        wide, covered = wide | wide << step, covered + step
    wide <<= frame_slots - reach
    return (wide | wide >> frame_slots | wide >> 2 * frame_slots) & whole
