"""A scenario with its defaults filled in, two-way links expanded and names turned into indexes."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.model.errors import refusal
from jrcasd.model.frame import Frame
from jrcasd.model.policy import Access, Policy
from jrcasd.model.radio_model import Protocol, RadioModel, Sinr
from jrcasd.model.radios import ANY_RADIO, POLICY_RETUNE, RadioTable, radios_of
from jrcasd.model.spectrum import Spectrum

GATEWAY_ID = "@gateway"
GATEWAY = -1  # stands for GATEWAY_ID among node indexes


@dataclass(frozen=True, eq=False)
class Nodes:
    ids: tuple[str, ...]
    radios: Ints
    gateway: Bools
    allowed: Bools  # node x channel index: what at least one of its radios may use
    specs: NDArray[np.object_]  # for each node a tuple of `RadioSpec`, often empty
    max_cells: Ints  # 0: no limit
    places: Floats  # node x 2: (x, y) or (latitude, longitude); NaN without a place
    geographic: bool

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: node for node, name in enumerate(self.ids)}

    @cached_property
    def each_radio(self) -> RadioTable:
        return radios_of(self.radios, self.allowed, self.specs)

    def channels_at(self, node: Ints, radio: Ints) -> Bools:
        """For each pair, what that radio may use, or any of the node's. None, if it is missing."""
        allowed, tied = self.allowed.take(node, 0), np.flatnonzero(radio != ANY_RADIO)
        if len(tied):
            last, each = self.radios[node[tied]] - 1, self.each_radio
            row = each.first[node[tied]] + np.minimum(radio[tied], last)
            allowed[tied] = each.allowed[row] & (radio[tied] <= last)[:, None]
        return allowed


@dataclass(frozen=True, eq=False)
class Links:
    """Directed links. Parallel ones differ in flavor."""

    source: Ints
    target: Ints
    flavor: tuple[str, ...]
    capacity_mbps: Floats  # of a radio link: with the frame's guard already taken off
    wired: Bools
    tx_power_dbm: Floats
    min_sinr_db: Floats
    ack_min_sinr_db: Floats
    beamwidth_degrees: Floats  # 360: omnidirectional
    channels: Bools  # link x channel index: as the link itself says. See `Network.link_channels`.
    source_radio: Ints  # or ANY_RADIO
    target_radio: Ints

    def __len__(self) -> int:
        return len(self.flavor)


@dataclass(frozen=True, eq=False)
class Demands:
    ids: tuple[str, ...]
    source: Ints  # a node index or GATEWAY
    target: Ints
    rate_mbps: Floats
    weight: Floats  # 1 unless the objective is weighted
    guaranteed_mbps: Floats  # at most `rate_mbps`
    priority: Ints
    max_delay_ms: Floats  # infinite without a limit
    single_path: Bools  # as the demand itself says. See `Network.single_path`.

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: demand for demand, name in enumerate(self.ids)}

    @property
    def has_guarantee(self) -> Bools:
        return np.asarray((self.guaranteed_mbps > 0) | np.isfinite(self.max_delay_ms))


@dataclass(frozen=True, eq=False)
class Network:
    name: str
    frame: Frame
    channel_ids: tuple[int, ...]
    spectrum: Spectrum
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

    @cached_property
    def link_channels(self) -> Bools:
        """Link x channel: those on which a radio at each end can carry it."""
        links, at = self.links, self.nodes.channels_at
        ends = at(links.source, links.source_radio) & at(links.target, links.target_radio)
        return ends & links.channels

    @property
    def is_contended(self) -> bool:
        return self.policy.access is Access.CONTENTION

    def require_slots(self, what: str) -> None:
        """Refuses `what` under contention."""
        if self.is_contended:
            raise refusal("policy.access", f"{what} needs slots, and ACCESS_CONTENTION has none")

    @cached_property
    def retune_slots(self) -> Ints:
        """By radio, the idle slots that a change of channel takes. A static one takes the frame."""
        radios, frame, policy = self.nodes.each_radio, self.frame, self.policy
        own = radios.retune_microseconds
        needed = np.where(own == POLICY_RETUNE, policy.retune_microseconds, own)
        slots = -((frame.guard_microseconds - 2 * needed) // (2 * frame.slot_microseconds))
        no_way_back = (slots > 0) & (2 * slots + 2 > frame.slots)
        all_stay = policy.static_channels or self.is_contended
        return np.where(radios.is_static | all_stay | no_way_back, frame.slots, slots)

    @property
    def static_radios(self) -> Bools:
        return np.asarray(self.retune_slots >= self.frame.slots)

    @property
    def stated_mbps(self) -> Floats:
        """The links' capacities as the scenario gives them, for people and other programs."""
        links, part = self.links, self.frame.sending_part
        if part == 1 or self.is_contended:
            return links.capacity_mbps
        gross = np.array([float(f"{mbps / part:.13g}") for mbps in links.capacity_mbps.tolist()])
        return np.where(links.wired, links.capacity_mbps, gross)

    @property
    def single_path(self) -> Bools:
        return self.demands.single_path | self.policy.single_path

    @property
    def is_acknowledged(self) -> bool:
        """Whether acknowledgements matter under its model."""
        return isinstance(self.radio_model, Protocol | Sinr) and self.radio_model.acknowledged

    @cached_property
    def both_ways(self) -> "Network":
        """With link n's acknowledgement as a link of its own, at len(links) + n."""
        there, model = self.links, self.radio_model
        assert isinstance(model, Protocol | Sinr)
        back = replace(
            there, source=there.target, target=there.source, min_sinr_db=there.ack_min_sinr_db
        )
        columns = {
            each.name: np.concatenate([getattr(there, each.name), getattr(back, each.name)])
            for each in fields(Links)
            if each.name != "flavor"
        }
        links = Links(flavor=there.flavor * 2, **columns)
        return replace(self, links=links, radio_model=replace(model, acknowledged=False))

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
