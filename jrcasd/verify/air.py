"""Who is on the air together."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from jrcasd.model.arrays import Bools, Ints
from jrcasd.model.network import Network
from jrcasd.model.plan import Schedule
from jrcasd.verify.faults import Fault, FaultKind, cell_name
from jrcasd.verify.keys import pair_keys, repeated


@dataclass(frozen=True, eq=False)
class Air:
    """Transmissions, ordered by group. A group is one slot on one channel, with some guests from
    the channels that overlap it."""

    network: Network
    group: Ints
    link: Ints
    is_guest: Bools

    @classmethod
    def at_one_frequency(cls, network: Network, schedule: Schedule) -> Self:
        """All in a group cover its channel's upper edge. Any two that overlap are in one group."""
        spectrum = network.spectrum
        reaches_edge = spectrum.overlaps & (spectrum.top_mhz >= spectrum.top_mhz[:, None])
        return cls._of(network, schedule, reaches_edge)

    @classmethod
    def as_heard(cls, network: Network, schedule: Schedule) -> Self:
        """A group has all that its channel's receivers hear. Guests need not hear each other."""
        return cls._of(network, schedule, network.spectrum.overlaps)

    @classmethod
    def _of(cls, network: Network, schedule: Schedule, guests: Bools) -> Self:
        slots, links = network.frame.slots, len(network.links)
        keys = 2 * pair_keys(
            pair_keys(schedule.channel, schedule.slot, slots), schedule.link, links
        )
        for host in () if network.spectrum.is_orthogonal else np.unique(schedule.channel):
            near = schedule.only(guests[host, schedule.channel] & (schedule.channel != host))
            keys = np.r_[keys, 2 * pair_keys(host * slots + near.slot, near.link, links) + 1]
        keys, is_guest = np.divmod(np.sort(keys), 2)
        group = keys // max(links, 1)
        return cls(network, group, keys - group * links, is_guest > 0)

    @cached_property
    def sender(self) -> Ints:
        return self.network.links.source[self.link]

    @cached_property
    def receiver(self) -> Ints:
        return self.network.links.target[self.link]

    def links_in(self, group: int) -> Ints:
        return self.link[slice(*np.searchsorted(self.group, [group, group + 1]))]

    def fault(self, kind: FaultKind, group: int, message: str) -> Fault:
        channel, slot = divmod(group, self.network.frame.slots)
        return Fault(kind, f"{cell_name(self.network, slot, channel)}: {message}")

    def shared_nodes(self) -> Iterator[Fault]:
        network, nodes = self.network, len(self.network.nodes)
        keys = [pair_keys(self.group, end, nodes) for end in (self.sender, self.receiver)]
        for key in repeated(np.concatenate(keys)):
            group, node = divmod(int(key), nodes)
            on = self.links_in(group)
            mine = on[(network.links.source[on] == node) | (network.links.target[on] == node)]
            names = " and ".join(map(network.link_name, mine[:4]))
            message = f"node {network.nodes.ids[node]} takes part in {names} at once"
            yield self.fault(FaultKind.SHARED_NODE, group, message)
