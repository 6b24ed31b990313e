"""A scenario with its defaults filled in, two-way links expanded and names turned into indexes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.model.frame import Frame
from jrcasd.model.policy import Policy
from jrcasd.model.radio_model import RadioModel

GATEWAY_ID = "@gateway"
GATEWAY = -1  # stands for GATEWAY_ID among node indexes


@dataclass(frozen=True, eq=False)
class Nodes:
    ids: tuple[str, ...]
    radios: Ints
    gateway: Bools
    allowed: Bools  # node x channel index
    max_cells: Ints  # 0: no limit
    places: Floats  # node x 2: (x, y) or (latitude, longitude); NaN without a place
    geographic: bool

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: node for node, name in enumerate(self.ids)}


@dataclass(frozen=True, eq=False)
class Links:
    """Directed links. Parallel ones differ in flavor."""

    source: Ints
    target: Ints
    flavor: tuple[str, ...]
    capacity_mbps: Floats
    wired: Bools
    tx_power_dbm: Floats
    min_sinr_db: Floats
    beamwidth_degrees: Floats  # 360: omnidirectional

    def __len__(self) -> int:
        return len(self.flavor)


@dataclass(frozen=True, eq=False)
class Demands:
    ids: tuple[str, ...]
    source: Ints  # a node index or GATEWAY
    target: Ints
    rate_mbps: Floats
    weight: Floats  # 1 unless the objective is weighted

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: demand for demand, name in enumerate(self.ids)}


@dataclass(frozen=True, eq=False)
class Network:
    name: str
    frame: Frame
    channel_ids: tuple[int, ...]
    radio_model: RadioModel
    policy: Policy
    nodes: Nodes
    links: Links
    demands: Demands

    @cached_property
    def link_keys(self) -> list[tuple[str, str, str]]:
        """(source id, target id, flavor): what identifies a link from one network to the next."""
        return self._keys_from(0)

    @cached_property
    def link_index(self) -> dict[tuple[str, str, str], int]:
        return {key: link for link, key in enumerate(self.link_keys)}

    @cached_property
    def flavors(self) -> list[str]:
        return sorted(set(self.links.flavor))

    @property
    def gateways_own(self) -> Bools:
        """The demands between a gateway and "@gateway", which cross no link."""
        source, target = self.demands.source, self.demands.target
        gateway = np.r_[self.nodes.gateway, False]  # the last serves GATEWAY
        own = ((source == GATEWAY) & gateway[target]) | ((target == GATEWAY) & gateway[source])
        return np.asarray(own)

    def index_links(self) -> None:
        """Now, so that the next repair need not."""
        _ = self.link_index

    def take_over_link_names(self, old: "Network") -> None:
        """From a network whose links this one starts with: naming them all again takes long."""
        if "link_index" in vars(old):
            keys, index = old.link_keys, old.link_index
            if added := self._keys_from(len(keys)):
                keys, index = keys + added, index | {k: at for at, k in enumerate(added, len(keys))}
            vars(self).update(link_keys=keys, link_index=index)

    def link_name(self, link: int) -> str:
        source, target, flavor = self.link_keys[link]
        return f"{source}->{target}" + (f" ({flavor})" if flavor else "")

    def _keys_from(self, first: int) -> list[tuple[str, str, str]]:
        ids, links = self.nodes.ids, self.links
        source, target = links.source[first:].tolist(), links.target[first:].tolist()
        ends = zip(source, target, links.flavor[first:], strict=True)
        return [(ids[source], ids[target], flavor) for source, target, flavor in ends]
