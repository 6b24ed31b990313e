"""The driver for Linux's routes."""

import asyncio
import contextlib
import errno
import logging
import os
import zlib
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

from jrcas._failover import rerouted
from jrcas._interfaces import (
    FAMILIES,
    MAIN_TABLE,
    Interface,
    Interfaces,
    dump,
    import_pyroute2,
    prefix_of,
)
from jrcas._routing import ANY, BEFORE_DEFAULTS, Address, Match, Prefix, Routing, routing_of
from jrcas.v1.mesh_service_pb2 import NodeTable

PROTOCOL = 174  # marks every route and rule that is ours
_FIRST_TABLE, _TABLES = 1_740_000_000, 10_000_000
_VERSIONS = {family: version for version, family in FAMILIES.items()}
_ONLINK = 4
_FIND_SOURCE = 0x10000  # lets an IPv6 rule match a socket that has yet to get its source

log = logging.getLogger("jrcas")


class _Rule(NamedTuple):
    priority: int
    match: Match
    table: int


class _Hop(NamedTuple):
    address: Address
    interface: int
    weight: int


_Routes: TypeAlias = dict[tuple[str, int], list[_Hop]]  # by demand and IP version


class RouteDriver:
    """Gives each demand a routing table with weighted next hops, and rules that lead to it.

    A next hop is reached on the interface whose subnet holds it, or else on `interface`. While
    that is down or gone, the hop is left out. Needs pyroute2 and CAP_NET_ADMIN. Where radios have
    interfaces of their own, `radios` lists them: a hop then takes the one that the table gives it.
    """

    def __init__(self, interface: str, *, radios: Sequence[str] = ()) -> None:
        self.interface, self.radios = interface, dict(enumerate(radios))
        self._pyroute2, self._interfaces = import_pyroute2(), Interfaces(interface)
        self._routing: Routing | None = None
        self._routes: _Routes = {}
        self._tables: dict[str, int] = {}
        self.faults: list[str] = []
        self._changing = asyncio.Lock()

    async def __call__(self, table: NodeTable) -> None:
        routing = routing_of(rerouted(table, set()), by_radio=bool(self.radios))
        async with self._changing:
            if routing == self._routing:  # most tables of a rollout move only slots
                return
            try:
                await self._install(routing)
            except OSError:
                if self._routing:
                    await self._install(self._routing)
                raise
            self._routing = routing

    async def refresh(self) -> None:
        """Fits the routes to the interfaces as they are now, and puts back any that are missing."""
        async with self._changing:
            if self._routing:
                await self._install(self._routing)

    async def _install(self, routing: Routing) -> None:
        try:
            async with self._pyroute2.AsyncIPRoute() as netlink:
                kernel = _Kernel(netlink)
                if self._routing and routing.addresses <= self._routing.addresses:
                    await self._hurry(kernel, routing)
                routes = await dump(netlink.route)
                kernel.note(await dump(netlink.rule), routes)
                await self._interfaces.read(netlink, routes)
                self._routes = self._routes_of(routing)
                self._tables = kernel.number(demand for demand, _ in routing.next_hops)
                await kernel.change_to(routing, self._routes, self._tables)
        except self._pyroute2.NetlinkError as error:
            raise OSError(f"the kernel refused a route: {os.strerror(error.code)}") from None
        self._note_left_out(routing)

    async def _hurry(self, kernel: "_Kernel", routing: Routing) -> None:
        """A failover cannot wait until the kernel's tables are read: it goes by the last look."""
        for (demand, version), hops in self._routes_of(routing).items():
            if self._routes.get((demand, version), hops) != hops:
                with contextlib.suppress(self._pyroute2.NetlinkError):
                    await kernel.set_hops(self._tables[demand], version, hops)

    def _ways(self, routing: Routing) -> dict[Address, Interface]:
        named = {hop: self.radios[n] for hop, n in routing.radios.items() if n in self.radios}
        return self._interfaces.toward(routing.addresses, named)

    def _routes_of(self, routing: Routing) -> _Routes:
        ways = self._ways(routing)
        return {
            key: [_Hop(address, ways[address].index, weight) for address, weight in weights.items()]
            for key, choices in routing.next_hops.items()
            if (weights := choices.weights(ways))
        }

    def _note_left_out(self, routing: Routing) -> None:
        left_out = routing.addresses - self._ways(routing).keys()
        listed = ", ".join(sorted(map(str, left_out)))
        faults = [f"an interface is down or missing, so no routes via {listed}"] * bool(left_out)
        if faults and faults != self.faults:
            log.warning("%s", *faults)
        self.faults = faults


class _Kernel:
    """Starts from what the kernel holds, so that it takes over from an earlier agent."""

    def __init__(self, netlink: Any) -> None:
        self._netlink = netlink
        self._rules: set[_Rule] = set()
        self._routes: set[tuple[int, Prefix]] = set()  # table and destination
        self._foreign_tables: set[int] = set()

    def note(self, rules: Iterable[Any], routes: Iterable[Any]) -> None:
        for rule in rules:
            table, version = rule.get_attr("FRA_TABLE"), _VERSIONS[rule["family"]]
            if rule.get_attr("FRA_PROTOCOL") == PROTOCOL:
                source = prefix_of(rule.get_attr("FRA_SRC"), rule["src_len"], version)
                target = prefix_of(rule.get_attr("FRA_DST"), rule["dst_len"], version)
                self._rules.add(_Rule(rule.get_attr("FRA_PRIORITY"), Match(source, target), table))
            else:
                self._foreign_tables.add(table)
        for route in routes:
            table, version = route.get_attr("RTA_TABLE"), _VERSIONS[route["family"]]
            if route["proto"] == PROTOCOL and 0 <= table - _FIRST_TABLE < _TABLES:
                target = prefix_of(route.get_attr("RTA_DST"), route["dst_len"], version)
                self._routes.add((table, target))
            else:
                self._foreign_tables.add(table)

    def number(self, demands: Iterable[str]) -> dict[str, int]:
        """A table for each demand: the same from one time to the next, and nobody else's."""
        tables, taken = {}, set(self._foreign_tables)
        for demand in sorted(set(demands)):
            offset = zlib.crc32(demand.encode())
            while (table := _FIRST_TABLE + offset % _TABLES) in taken:
                offset += 1
            tables[demand] = table
            taken.add(table)
        return tables

    async def change_to(self, routing: Routing, routes: _Routes, tables: dict[str, int]) -> None:
        """Makes the new before it removes the old, so that no packet finds neither."""
        rules = {
            _Rule(match.priority, match, MAIN_TABLE if demand is None else tables[demand])
            for match, demand in routing.demands.items()
        }
        for anywhere in {match.target for match in routing.demands if not match.target.prefixlen}:
            rules.add(_Rule(BEFORE_DEFAULTS, Match(anywhere, anywhere), MAIN_TABLE))
        for (demand, version), hops in routes.items():
            await self.set_hops(tables[demand], version, hops)
        for rule in sorted(rules - self._rules, key=lambda rule: rule.priority):
            await self._rule("add", rule)
        for rule in sorted(self._rules - rules, key=lambda rule: -rule.priority):
            await self._rule("del", rule)
        wanted = {(tables[demand], ANY[version]) for demand, version in routes}
        for table, target in self._routes - wanted:
            await self._remove(table, target)

    async def set_hops(self, table: int, version: int, hops: list[_Hop]) -> None:
        try:
            await self._route("replace", table, ANY[version], multipath=_multipath(hops, _ONLINK))
        except import_pyroute2().NetlinkError:
            if version == 4:
                raise
            # Older kernels refuse `onlink` for an IPv6 hop that the main table routes elsewhere.
            # They take a hop to which the route's own table has a direct route at that moment.
            hosts = {prefix_of(str(hop.address), 128, 6): hop.interface for hop in hops}
            try:
                for host, interface in hosts.items():
                    await self._route("replace", table, host, oif=interface)
                await self._route("replace", table, ANY[6], multipath=_multipath(hops, 0))
            finally:
                for host in hosts:
                    await self._remove(table, host)

    async def _remove(self, table: int, target: Prefix) -> None:
        try:
            await self._route("del", table, target)
        except import_pyroute2().NetlinkError as error:
            if error.code != errno.ESRCH:  # it went with its interface
                raise

    async def _route(self, command: str, table: int, target: Prefix, **more: object) -> None:
        if target.prefixlen:
            more["dst"] = str(target)
        family = FAMILIES[target.version]
        await self._netlink.route(command, family=family, table=table, proto=PROTOCOL, **more)

    async def _rule(self, command: str, rule: _Rule) -> None:
        source, target = rule.match
        fields: dict[str, object] = {"priority": rule.priority, "table": rule.table}
        for name, prefix in ("src", source), ("dst", target):
            if prefix.prefixlen:
                fields |= {name: str(prefix.network_address), f"{name}_len": prefix.prefixlen}
        if rule.priority == BEFORE_DEFAULTS:
            fields["suppress_prefixlen"] = 0  # all of the main table but its default route
        if source.version == 6 and source.prefixlen:
            fields["flags"] = _FIND_SOURCE
        family = FAMILIES[source.version]
        await self._netlink.rule(command, family=family, protocol=PROTOCOL, **fields)


def _multipath(hops: list[_Hop], flags: int) -> list[dict[str, object]]:
    return [
        {"gateway": str(hop.address), "oif": hop.interface, "hops": hop.weight - 1, "flags": flags}
        for hop in hops
    ]
