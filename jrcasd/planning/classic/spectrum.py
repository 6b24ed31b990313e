"""The channels that the paper's algorithms count on, and the load on the radios."""

from dataclasses import dataclass

import numpy as np

from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.model.network import Network


@dataclass(frozen=True, eq=False)
class ChannelChoice:
    network: Network
    links: Ints
    allowed: Bools  # node x channel
    # Whether each radio keeps one channel, so that no link ever waits for a radio.
    fixed: bool

    @classmethod
    def whole(cls, network: Network, links: Ints) -> "ChannelChoice":
        """Every channel, with radios that retune in every slot."""
        return cls(network, links, network.nodes.allowed, fixed=len(network.channel_ids) == 1)

    @classmethod
    def of(cls, network: Network, links: Ints) -> "ChannelChoice":
        """Thm 1: with static channels, radio j of every node stays on the jth common channel."""
        if not network.policy.static_channels:
            return cls.whole(network, links)
        nodes = network.nodes
        ends = np.r_[network.links.source[links], network.links.target[links]]
        common = np.asarray(nodes.allowed[ends].all(axis=0))
        common &= common.cumsum() <= nodes.radios[ends].min(initial=len(common))
        return cls(network, links, nodes.allowed & common, fixed=True)

    @property
    def channels(self) -> int:
        return max(1, int(self.allowed.any(axis=0).sum()))

    @property
    def tuned(self) -> Bools | None:
        """For `Timetable`."""
        return self.allowed if self.network.policy.static_channels else None

    @property
    def ends(self) -> tuple[Ints, Ints]:
        return self.network.links.source[self.links], self.network.links.target[self.links]

    @property
    def link_channels(self) -> Ints:
        source, target = self.ends
        return np.asarray((self.allowed[source] & self.allowed[target]).sum(axis=1))

    @property
    def node_limit(self) -> Ints:
        """Eq 19: a node sends or receives once for each radio, and once on each channel."""
        return np.asarray(np.minimum(self.network.nodes.radios, self.allowed.sum(axis=1)).clip(1))

    def at_nodes(self, airtime: Floats) -> Floats:
        count = len(self.network.nodes)
        return np.bincount(np.concatenate(self.ends), np.tile(airtime, 2), count).astype(float)

    def radio_wait(self, airtime: Floats) -> Floats:
        """Eq 22, eta: the most time in which an end of each link has no radio free."""
        source, target = self.ends
        busy = self.at_nodes(airtime) / self.network.nodes.radios * (not self.fixed)
        return np.asarray(busy[source] + busy[target])
