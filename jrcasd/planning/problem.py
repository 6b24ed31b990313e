"""What every planner wants to know of a network before it starts."""

from functools import cached_property

import numpy as np

from jrcasd.interference import interference_of
from jrcasd.model.arrays import Bools, Floats, Ints, any_in_row
from jrcasd.model.network import GATEWAY, Network
from jrcasd.planning.claims import FairClaims, claims_of
from jrcasd.planning.reach import Reach

_SAMPLE = 4096
# A mesh is dense if its average link has this many rivals, or its average node this many links.
_DENSE_RIVALS, _DENSE_LINKS = 3000, 100


class Problem:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.interference = interference_of(network)
        links = network.links
        self.link_channels = network.link_channels
        on_air = any_in_row(self.link_channels) & self.interference.workable
        self.usable: Bools = (links.capacity_mbps > 0) & (links.wired | on_air)
        self.radio_links: Ints = np.flatnonzero(self.usable & ~links.wired)
        # What one cell adds to a radio link.
        self.cell_mbps: Floats = links.capacity_mbps / network.frame.slots
        self.gateways: Ints = np.flatnonzero(network.nodes.gateway)

    def ends(self, node: int) -> Ints:
        """The nodes that one end of a demand stands for."""
        return self.gateways if node == GATEWAY else np.array([node])

    @cached_property
    def local(self) -> Bools:
        """Demands that are served on a path of one node, such as a gateway's own."""
        source, target = self.network.demands.source, self.network.demands.target
        own = self.network.gateways_own
        return np.asarray((own | ((source == target) & (source != GATEWAY))) & self.routable)

    @cached_property
    def routable(self) -> Bools:
        """Demands that ask for something and have a path of usable links."""
        demands = self.network.demands
        found = Reach(self.network, self.usable).joins(demands.source, demands.target)
        return np.asarray(found & (demands.rate_mbps > 0))

    @cached_property
    def routed(self) -> Ints:
        """The demands that a planner must find paths for: routable and not local."""
        return np.flatnonzero(self.routable & ~self.local)

    @cached_property
    def claims(self) -> FairClaims:
        return claims_of(self.network, self.usable, self.routed)

    @cached_property
    def rivals_per_link(self) -> float:
        """How many radio links the average one conflicts with, estimated from a sample."""
        if not len(self.radio_links):
            return 0.0
        one, other = np.random.default_rng(0).choice(self.radio_links, (2, _SAMPLE))
        load = self.interference.load
        conflicting = (load(one, other) > 1) | (load(other, one) > 1)
        return float(conflicting.mean()) * len(self.radio_links)

    @property
    def is_dense(self) -> bool:
        """Whether its conflicts are too many to list."""
        count, nodes = len(self.radio_links), len(self.network.nodes)
        return count > _DENSE_RIVALS and (
            count > _DENSE_LINKS * nodes or self.rivals_per_link > _DENSE_RIVALS
        )

    def path_nodes(self, links: list[int]) -> tuple[int, ...]:
        source, target = self._link_ends
        return (source[links[0]], *(target[link] for link in links))

    @cached_property
    def _link_ends(self) -> tuple[list[int], list[int]]:
        return self.network.links.source.tolist(), self.network.links.target.tolist()
