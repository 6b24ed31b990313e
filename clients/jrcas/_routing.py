"""Which policy rules and next hops carry out a table's forwarding. No I/O."""

import ipaddress
import itertools
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from jrcas.v1.mesh_service_pb2 import DIRECTION_TRANSMIT, Forwarding, NextHop, NodeTable

Address: TypeAlias = ipaddress.IPv4Address | ipaddress.IPv6Address
Prefix: TypeAlias = ipaddress.IPv4Network | ipaddress.IPv6Network

ANY = {4: ipaddress.ip_network("0.0.0.0/0"), 6: ipaddress.ip_network("::/0")}
_GATEWAY = "@gateway"
_UNBOUND = ipaddress.ip_network("0.0.0.0/32")  # the source of a socket that has yet to get one
_HEAVIEST = 256  # the kernel's largest weight
_FIRST_PRIORITY, _LENGTHS = 15_000, 129
# After the rules that name a target, and before those that stand for a default route.
BEFORE_DEFAULTS = _FIRST_PRIORITY + (_LENGTHS - 1) * _LENGTHS


class Match(NamedTuple):
    source: Prefix
    target: Prefix

    @property
    def priority(self) -> int:
        """The longest target goes first, then the longest source."""
        coarseness = (128 - self.target.prefixlen) * _LENGTHS + 128 - self.source.prefixlen
        return _FIRST_PRIORITY + coarseness + (not self.target.prefixlen)


class Choices(NamedTuple):
    rates_mbps: dict[Address, float]
    spares: list[Address]

    def weights(self, reachable: Container[Address]) -> dict[Address, int]:
        """A hop too slight for the least weight is left out: whole flows would drown in it."""
        rates = {hop: mbps for hop, mbps in self.rates_mbps.items() if hop in reachable}
        rates = rates or dict.fromkeys([hop for hop in self.spares if hop in reachable][:1], 0.0)
        most = max(rates.values(), default=0)
        shares = {hop: mbps / most if most else 1 for hop, mbps in rates.items()}
        return {hop: weight for hop, each in shares.items() if (weight := round(_HEAVIEST * each))}


@dataclass(frozen=True)
class Routing:
    # The demand that such packets belong to. None: they end here, and take the main table.
    demands: dict[Match, str | None] = field(default_factory=dict)
    # By demand and IP version.
    next_hops: dict[tuple[str, int], Choices] = field(default_factory=dict)
    # The radio that sends to a next hop. Of several, the first.
    radios: dict[Address, int] = field(default_factory=dict)

    @property
    def addresses(self) -> set[Address]:
        return {hop for rates, spares in self.next_hops.values() for hop in (*rates, *spares)}


def routing_of(table: NodeTable, by_radio: bool = False) -> Routing:
    """Raises ValueError for a next hop that has no address to send to.

    Of demands whose packets look alike, every node follows the same one: a mix could loop.
    """
    routing, spares = Routing(), {entry.demand: entry.next_hops for entry in table.backups}
    for entry in sorted(table.forwarding, key=lambda entry: entry.demand):
        matches = list(_matches(table.node, entry))
        spare = spares.get(entry.demand, ())
        hops = {version: _choices(entry, spare, version) for version in _versions(entry, matches)}
        for match in matches:
            version = match.target.version
            if version in hops and match not in routing.demands:
                routing.demands[match] = entry.demand if entry.next_hops else None
                if entry.next_hops:
                    routing.next_hops[entry.demand, version] = hops[version]
    sending = {x.peer: x.radio for x in reversed(table.slots) if x.direction == DIRECTION_TRANSMIT}
    sending.update(table.next_hop_radios)
    for entry in (*table.forwarding, *table.backups) if by_radio else ():
        for hop, family in itertools.product(entry.next_hops, ANY):
            if hop.node in sending and (address := _address(hop, family)):
                routing.radios[address] = sending[hop.node]
    return routing


def _matches(node: str, entry: Forwarding) -> Iterator[Match]:
    sources, targets = (
        list(ANY.values()) if end == _GATEWAY else [ipaddress.ip_network(p, False) for p in listed]
        for end, listed in [
            (entry.source, entry.source_prefixes),
            (entry.target, entry.target_prefixes),
        ]
    )
    if entry.source == node and any(source.version == 4 for source in sources):
        sources.append(_UNBOUND)
    for source, target in itertools.product(sources, targets):
        if source.version == target.version:
            yield Match(source, target)


def _versions(entry: Forwarding, matches: list[Match]) -> set[int]:
    """The IP versions that the demand's ends and all of its next hops have."""
    versions: set[int] = {match.target.version for match in matches}
    for hop in entry.next_hops if versions else ():
        shared = versions & {ipaddress.ip_interface(each).version for each in hop.addresses}
        if not shared:
            kinds = " or ".join(f"IPv{version}" for version in sorted(versions))
            raise ValueError(f"next hop {hop.node!r} of {entry.demand!r} has no {kinds} address")
        versions = shared
    return versions


def _choices(entry: Forwarding, spares: Iterable[NextHop], version: int) -> Choices:
    rates_mbps = {a: hop.rate_mbps for hop in entry.next_hops if (a := _address(hop, version))}
    return Choices(rates_mbps, [a for hop in spares if (a := _address(hop, version))])


def _address(hop: NextHop, version: int) -> Address | None:
    addresses = (ipaddress.ip_interface(each).ip for each in hop.addresses)
    return next((address for address in addresses if address.version == version), None)
