"""Linux's interfaces, and on which of them a neighbour's address is reached."""

import asyncio
import contextlib
import ipaddress
import socket
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import Any

from jrcas._routing import ANY, Address, Prefix

FAMILIES = {4: socket.AF_INET, 6: socket.AF_INET6}
MAIN_TABLE = 254
_UP_WITH_CARRIER = 0x1 | 0x10000
_ETHERNET, _UNICAST = 1, 1
_LINK_LOCAL = ipaddress.ip_network("fe80::/64")  # every interface has it
_LINK_AND_ADDRESS_GROUPS = 0x1 | 0x10 | 0x100


def import_pyroute2() -> ModuleType:
    try:
        import pyroute2
    except ImportError:
        raise ImportError("Linux routes and probes need pyroute2: pip install pyroute2") from None
    module: ModuleType = pyroute2
    return module


@dataclass
class Interface:
    index: int
    name: str
    mac: bytes  # empty unless it frames as Ethernet does, which Wi-Fi does too
    versions: set[int]  # of IP that it can carry now: none while it is down or has no carrier
    addresses: list[Address] = field(default_factory=list)


class Interfaces:
    """An address that no subnet holds is reached on the interface named `default`."""

    def __init__(self, default: str) -> None:
        self._default = default
        self._by_name: dict[str, Interface] = {}
        self._subnets: dict[Prefix, Interface] = {}

    async def read(self, netlink: Any, routes: Iterable[Any]) -> None:
        """`routes` is the kernel's dump of them."""
        links = [_interface(link) async for link in await netlink.link("dump")]
        addresses = [each async for each in await netlink.addr("dump")]
        by_index, subnets = {each.index: each for each in links}, {}
        for each in addresses:
            if (interface := by_index.get(each["index"])) and each["family"] in FAMILIES.values():
                far = each.get_attr("IFA_ADDRESS")
                own = ipaddress.ip_address(each.get_attr("IFA_LOCAL") or far)
                interface.addresses.append(own)
                if not interface.versions:  # its addresses may outlast its routes
                    subnets[prefix_of(far, each["prefixlen"], own.version)] = interface
        for route in filter(_is_direct, routes):
            subnet = ipaddress.ip_network((route.get_attr("RTA_DST"), route["dst_len"]), False)
            rival, interface = subnets.get(subnet), by_index.get(route.get_attr("RTA_OIF"))
            if interface and not (rival and rival.versions):
                subnets[subnet] = interface
        subnets.pop(_LINK_LOCAL, None)
        self._by_name = {each.name: each for each in links}
        self._subnets = self._lost_subnets() | subnets

    def toward(
        self, addresses: Iterable[Address], named: Mapping[Address, str]
    ) -> dict[Address, Interface]:
        """Leaves out those whose interface is down or gone. Some have theirs `named`."""
        found = {}
        for address in addresses:
            interface = self._by_name.get(self._default)
            if address in named:
                interface = self._by_name.get(named[address])
            elif holders := [subnet for subnet in self._subnets if address in subnet]:
                interface = self._subnets[max(holders, key=lambda subnet: subnet.prefixlen)]
            if interface and address.version in interface.versions:
                found[address] = interface
        return found

    def _lost_subnets(self) -> dict[Prefix, Interface]:
        """A port keeps its subnet until it is renumbered, so that the neighbours on it are not
        looked for on the default interface."""
        lost = {}
        for subnet, was in self._subnets.items():
            now = self._by_name.get(was.name)
            own = [each for each in now.addresses if not each.is_link_local] if now else []
            renumbered = now and now.versions and any(a.version == subnet.version for a in own)
            if was.mac and was.name != self._default and not renumbered:
                lost[subnet] = replace(was, versions=set())
        return lost


def _is_direct(route: Any) -> bool:
    plain = route.get_attr("RTA_TABLE") == MAIN_TABLE and route["type"] == _UNICAST
    gateway = route.get_attr("RTA_GATEWAY") or route.get_attr("RTA_VIA")
    return bool(plain and route["dst_len"] and not gateway)


async def dump(request: Any) -> list[Any]:
    """All routes, rules or neighbours. A kernel without IPv6 answers for it with other families."""
    return [
        each
        for family in FAMILIES.values()
        async for each in await request("dump", family=family)
        if each["family"] == family
    ]


def prefix_of(address: str | None, length: int, version: int) -> Prefix:
    return ipaddress.ip_network(f"{address}/{length}", False) if address else ANY[version]


@contextlib.contextmanager
def interface_changes() -> Iterator[asyncio.Event]:
    """An event that is set whenever an interface or one of its addresses changes."""
    changed, loop = asyncio.Event(), asyncio.get_running_loop()
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW | socket.SOCK_NONBLOCK) as news:
        news.bind((0, _LINK_AND_ADDRESS_GROUPS))

        def note() -> None:
            with contextlib.suppress(OSError):  # an overflow is news too
                news.recv(1)
            changed.set()

        loop.add_reader(news, note)
        try:
            yield changed
        finally:
            loop.remove_reader(news)


def _interface(link: Any) -> Interface:
    versions = set()
    if link["flags"] & _UP_WITH_CARRIER == _UP_WITH_CARRIER:
        ipv6 = link.get(("IFLA_AF_SPEC", "AF_INET6", "IFLA_INET6_CONF"))
        versions = {4, 6} if ipv6 and not ipv6["disable_ipv6"] else {4}
    mac = link.get_attr("IFLA_ADDRESS") if link["ifi_type"] == _ETHERNET else ""
    return Interface(link["index"], link.get_attr("IFLA_IFNAME"), mac_of(mac), versions)


def mac_of(text: str | None) -> bytes:
    return bytes.fromhex((text or "").replace(":", ""))
