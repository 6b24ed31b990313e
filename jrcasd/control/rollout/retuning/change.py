"""The radios that change channel next, and in which order their nodes are told."""

import json
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, replace

import numpy as np

from jrcasd.control.rollout.node_table import Tunings
from jrcasd.model.arrays import Bools, Ints
from jrcasd.model.network import Network
from jrcasd.planning.contention.retuning_order import Ways, each_retuning_step
from jrcasd.planning.contention.tunings import UNTUNED, filled, lanes_up, untuned

Hop = tuple[str, str]
MeshTunings = Mapping[str, Tunings]  # by node

WIRE = -1  # in place of a radio
_MOST_MERGED = 32  # radios


@dataclass
class ChannelChange:
    waves: list[list[str]]  # the nodes furthest from a gateway first
    before: dict[str, Tunings]  # only the radios that change
    after: dict[str, Tunings]
    exposed: list[str]  # the nodes that have no way to a gateway without those radios
    is_urgent: bool = False
    released: int = 0  # how many waves have their new tunings as their goal

    @property
    def nodes(self) -> set[str]:
        return {*self.after, *self.exposed}

    @property
    def told(self) -> set[str]:
        return {node for wave in self.waves[: self.released] for node in wave}

    def encode(self) -> bytes:
        return json.dumps(asdict(self)).encode()

    @staticmethod
    def decode(record: bytes) -> "ChannelChange":
        change = ChannelChange(**json.loads(record))
        for tunings in change.before, change.after:
            for node, own in tunings.items():
                tunings[node] = {int(radio): channel for radio, channel in own.items()}
        return change


class Connectivity:
    """Which hops work while the radios are on the channels `now`."""

    def __init__(self, network: Network, now: MeshTunings) -> None:
        self._network = _with_channels(network, {c for own in now.values() for c in own.values()})
        self._usable = network.links.capacity_mbps > 0
        self._now = self._rows(now)

    def hops(self, off: MeshTunings) -> dict[Hop, set[int]]:
        """Each with the radios that can send on it, or `WIRE`. Without those that `off` names."""
        network, tunings = self._network, self._now.copy()
        tunings[self._named(off)] = UNTUNED
        wires = np.flatnonzero(self._usable & network.links.wired)
        lanes, hops = lanes_up(network, self._usable, tunings), dict[Hop, set[int]]()
        up, radios = np.r_[lanes.link, wires], np.r_[lanes.source_radio, np.full(len(wires), WIRE)]
        for link, radio in zip(up.tolist(), radios.tolist(), strict=True):
            hops.setdefault(network.link_keys[link][:2], set()).add(radio)
        return hops

    def next_change(
        self, wanted: MeshTunings, urgent: MeshTunings, absent: Collection[str]
    ) -> ChannelChange | None:
        """It has all the `urgent` radios. An absent node that is cut off is not waited for."""
        network, now, nodes = self._network, self._now, self._network.nodes
        owner, ways = nodes.each_radio.node, Ways(network, self._usable, now, now)
        depth = ways.depths(now)
        is_lost = np.isinf(depth) & np.array([name in absent for name in nodes.ids], bool)
        after = np.where(is_lost[owner], now, filled(self._rows(wanted), now))
        pressing = set(np.flatnonzero(self._named(urgent) & (after != now)).tolist())

        def exposed(radios: list[int]) -> Bools:
            without = now.copy()
            without[radios] = UNTUNED
            return np.asarray(ways.kept & np.isinf(ways.depths(without)))

        radios: list[int] = []
        for step in each_retuning_step(network, self._usable, now, after):
            more = [*radios, *step.radios]
            is_enough = radios and pressing.issubset(radios)
            if is_enough and (len(more) > _MOST_MERGED or exposed(more).any()):
                break
            radios = more
        if not radios:
            return None
        names = [nodes.ids[node] for node in np.flatnonzero(exposed(radios))]
        change = ChannelChange([], {}, {}, names, is_urgent=bool(pressing))
        for row in radios:
            name, radio = nodes.ids[owner[row]], int(row - nodes.each_radio.first[owner[row]])
            change.before.setdefault(name, {})[radio] = network.channel_ids[now[row]]
            change.after.setdefault(name, {})[radio] = network.channel_ids[after[row]]
        members = np.unique(owner[radios])
        for level in np.unique(depth[members])[::-1]:
            change.waves.append([nodes.ids[node] for node in members[depth[members] == level]])
        return change

    def _rows(self, tunings: MeshTunings) -> Ints:
        rows, ids = untuned(self._network), self._network.channel_ids
        for row, channel in self._by_row(tunings).items():
            rows[row] = ids.index(channel)
        return rows

    def _named(self, tunings: MeshTunings) -> Bools:
        return np.isin(np.arange(len(self._now)), list(self._by_row(tunings)))

    def _by_row(self, tunings: MeshTunings) -> dict[int, int]:
        nodes = self._network.nodes
        first, radios = nodes.each_radio.first.tolist(), nodes.radios.tolist()
        return {
            first[node] + radio: channel
            for name, own in tunings.items()
            if (node := nodes.index.get(name)) is not None
            for radio, channel in own.items()
            if radio < radios[node]
        }


def _with_channels(network: Network, channels: set[int]) -> Network:
    """Radios meet on a channel that no plan may use, too. Only the links learn of it."""
    if not (more := sorted(channels.difference(network.channel_ids))):
        return network
    anywhere = np.ones((len(network.links), len(more)), bool)
    links = replace(network.links, channels=np.c_[network.links.channels, anywhere])
    return replace(network, channel_ids=(*network.channel_ids, *more), links=links)
