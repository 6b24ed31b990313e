"""The route driver against the real kernel, in a namespace that ends with each test."""

import asyncio
import ctypes
import functools
import json
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from jrcas import RouteDriver
from jrcas._routing import routing_of
from jrcas.v1.mesh_service_pb2 import Forwarding, NextHop
from tests.support import needs
from tests.support.scripted import table

NUMBERS = {"a": 1, "b": 2, "c": 3, "d": 4, "e": 5}
SETUP = """
link set lo up
link add mesh0 type veth peer name far0
link add lan0 type veth peer name far1
link set far0 up
link set far1 up
link set mesh0 up
link set lan0 up
address add 10.0.0.1/32 dev mesh0
address add fd00::1/128 dev mesh0 nodad
address add 10.9.0.1/24 dev lan0
route add default via 10.9.0.254
"""


def in_a_namespace(test):
    @functools.wraps(test)
    def run():
        needs.root()

        def inside():
            assert ctypes.CDLL(None).unshare(0x40000000) == 0
            subprocess.run([needs.program("ip"), "-batch", "-"], input=SETUP, text=True, check=True)
            with open("/proc/sys/net/ipv4/ip_forward", "w") as file:  # noqa: PTH123
                file.write("1")
            asyncio.run(test())

        with ThreadPoolExecutor(1) as thread:
            thread.submit(inside).result()

    return run


def ip(words):
    output = subprocess.run(["ip", "-j", *words.split()], capture_output=True, check=True).stdout
    return json.loads(output or "[]")


def everything():
    return [
        ip(f"-{version} {what}") for version in "46" for what in ("rule", "route show table all")
    ]


def ours():
    return [each for listed in everything() for each in listed if each.get("protocol") == "174"]


def addresses(node):
    return [f"10.0.0.{NUMBERS[node]}", f"fd00::{NUMBERS[node]}"] if node in NUMBERS else []


def entry(source, target, name=None, **rates_mbps):
    return Forwarding(
        demand=name or f"{source}-{target}",
        source=source,
        target=target,
        source_prefixes=addresses(source),
        target_prefixes=addresses(target),
        next_hops=[
            NextHop(node=node, rate_mbps=rate, addresses=addresses(node))
            for node, rate in rates_mbps.items()
        ],
    )


def forwarding(*entries):
    return table(1, forwarding=entries)


def next_hop(words):
    return ip(f"route get {words}")[0].get("gateway")


@in_a_namespace
async def test_each_demand_has_its_own_weighted_next_hops():
    await RouteDriver("mesh0")(forwarding(entry("a", "d", b=3, c=1), entry("e", "d", c=1)))
    for version, side in ("4", 0), ("6", 1):
        source, target = addresses("a")[side], addresses("d")[side]
        (route,) = ip(f"-{version} route get fibmatch {target} from {source}")
        weights = {hop["gateway"]: hop["weight"] for hop in route["nexthops"]}
        assert weights == {addresses("b")[side]: 256, addresses("c")[side]: 85}
    assert next_hop("10.0.0.4 from 10.0.0.5 iif mesh0") == "10.0.0.3"


@in_a_namespace
async def test_the_nodes_own_sockets_need_not_be_bound():
    await RouteDriver("mesh0")(forwarding(entry("a", "d", b=1)))
    for family, side in (socket.AF_INET, 0), (socket.AF_INET6, 1):
        with socket.socket(family, socket.SOCK_DGRAM) as own:
            own.connect((addresses("d")[side], 9))  # only chooses a route: nothing is sent
            assert own.getsockname()[0] == addresses("a")[side]


@in_a_namespace
async def test_the_gateway_is_the_default_route_and_no_more():
    entries = entry("a", "@gateway", b=1), entry("@gateway", "d", c=1), entry("a", "e", e=1)
    await RouteDriver("mesh0")(forwarding(*entries))
    hops = [next_hop(f"{to} from 10.0.0.1") for to in ("198.18.0.1", "10.0.0.4", "10.0.0.5")]
    assert hops == ["10.0.0.2", "10.0.0.3", "10.0.0.5"]
    assert ip("route get 10.9.0.7 from 10.0.0.1")[0]["dev"] == "lan0"
    assert next_hop("198.18.0.1 from 10.9.0.1") == "10.9.0.254"


@in_a_namespace
async def test_a_next_hop_on_a_cable_takes_that_interface():
    wired = entry("a", "d")
    wired.next_hops.add(node="b", rate_mbps=1, addresses=["10.9.0.2"])
    await RouteDriver("mesh0")(forwarding(wired))
    assert ip("route get 10.0.0.4 from 10.0.0.1")[0]["dev"] == "lan0"


@in_a_namespace
async def test_a_new_agent_takes_over_and_leaves_all_else_alone():
    busy = forwarding(entry("a", "@gateway", b=1, c=1), entry("@gateway", "a"))
    await RouteDriver("mesh0")(busy)
    wanted_table = next(each["table"] for each in ours() if "nexthops" in each)
    await RouteDriver("mesh0")(forwarding())
    assert ours() == []
    ip(f"route add default via 10.9.0.9 table {wanted_table}")
    ip("rule add priority 31512 from 10.7.0.0/16 lookup main")

    def foreign():
        rules, routes = ip("-4 rule"), ip("-4 route show table all")
        return [each for each in rules + routes if each.get("protocol") != "174"]

    before = foreign()
    await RouteDriver("mesh0")(busy)
    first = ours()
    await RouteDriver("mesh0")(busy)
    assert ours() == first
    await RouteDriver("mesh0")(forwarding(entry("a", "@gateway", c=1)))
    assert next_hop("198.18.0.1 from 10.0.0.1") == "10.0.0.3"
    assert next_hop("2001:db8::1 from fd00::1") == "fd00::3"
    await RouteDriver("mesh0")(forwarding())
    assert (foreign(), ours()) == (before, [])


@in_a_namespace
async def test_a_table_that_the_kernel_refuses_leaves_the_previous_routes():
    driver = RouteDriver("mesh0")
    await driver(forwarding(entry("a", "d", b=1)))
    before = ours()
    assert before
    with pytest.raises(OSError, match="the kernel refused"):
        await driver(forwarding(entry("a", "d", c=1), entry("e", "d", a=1)))
    assert ours() == before


@in_a_namespace
async def test_routes_come_back_after_their_interface():
    driver = RouteDriver("mesh0")
    await driver(forwarding(entry("a", "d", b=1)))
    ip("link set mesh0 down")
    ip("link set mesh0 up")
    assert next_hop("10.0.0.4 from 10.0.0.1") == "10.9.0.254"
    await driver.refresh()
    assert next_hop("10.0.0.4 from 10.0.0.1") == "10.0.0.2"


@in_a_namespace
async def test_the_documented_commands_remove_it_all():
    before = everything()[0]
    await RouteDriver("mesh0")(forwarding(entry("a", "@gateway", b=1, c=1)))
    assert ours()
    for version in "46":
        ip(f"-{version} rule flush protocol 174")
        ip(f"-{version} route flush table all protocol 174")
    assert (ours(), everything()[0]) == ([], before)


def test_a_next_hop_without_an_address_is_named():
    with pytest.raises(ValueError, match="next hop 'x' of 'a-d' has no IPv4 or IPv6 address"):
        routing_of(forwarding(entry("a", "d", x=1)))


def test_an_end_without_addresses_matches_nothing():
    assert routing_of(forwarding(entry("x", "d", b=1), entry("a", "x", b=1))).demands == {}


def test_of_two_demands_with_the_same_ends_the_first_is_followed():
    routing = routing_of(forwarding(entry("a", "d", "two", c=1), entry("a", "d", "one", b=1)))
    assert set(routing.demands.values()) == {"one"}
