"""The route driver against the real kernel, in a namespace that ends with each test."""

import socket
from pathlib import Path

import pytest

from jrcas import RouteDriver
from jrcas._routing import routing_of
from jrcas.v1.mesh_service_pb2 import Forwarding, NextHop
from tests.support.namespaces import in_a_namespace, ip, lone_agent
from tests.support.scripted import eventually, table

NUMBERS = {"a": 1, "b": 2, "c": 3, "d": 4, "e": 5}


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


def forwarding(*entries, backups=()):
    return table(1, forwarding=entries, backups=backups)


def with_cable(*addresses, **rates_mbps):
    wired = entry("a", "d", **rates_mbps)
    wired.next_hops.add(node="w", rate_mbps=1, addresses=addresses)
    return wired


def hops_in_use(version=4):
    routes = ip(f"-{version} route show table all protocol 174")
    hops = (hop for route in routes for hop in route.get("nexthops", [route]))
    return sorted((hop.get("gateway"), hop["dev"]) for hop in hops)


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


@pytest.mark.parametrize(
    "fault",
    ["link set lan0 down", "link set far1 down", "address flush dev lan0", "link delete lan0"],
)
@in_a_namespace
async def test_a_hop_whose_cable_is_lost_is_left_out_and_not_moved_to_the_radio(fault):
    ip("address add fd09::1/64 dev lan0 nodad")
    driver = RouteDriver("mesh0")
    await driver(forwarding(with_cable("10.9.0.2", "fd09::2", b=1)))
    assert hops_in_use(6) == [("fd00::2", "mesh0"), ("fd09::2", "lan0")]
    ip(fault)
    await driver.refresh()
    assert hops_in_use(4) + hops_in_use(6) == [("10.0.0.2", "mesh0"), ("fd00::2", "mesh0")]
    await driver(forwarding(with_cable("10.9.0.2", "fd09::2", c=1)))
    assert hops_in_use(4) + hops_in_use(6) == [("10.0.0.3", "mesh0"), ("fd00::3", "mesh0")]


@in_a_namespace
async def test_a_new_agent_takes_the_backup_until_the_cable_is_up():
    ip("link set lan0 down")
    driver = RouteDriver("mesh0")
    await driver(forwarding(with_cable("10.9.0.2"), backups=[entry("a", "d", c=0, b=0)]))
    assert hops_in_use() == [("10.0.0.3", "mesh0")]
    ip("link set lan0 up")
    await driver.refresh()
    assert hops_in_use() == [("10.9.0.2", "lan0")]


@in_a_namespace
async def test_a_renumbered_port_gives_up_its_old_subnet():
    driver = RouteDriver("mesh0")
    await driver(forwarding(with_cable("10.9.0.2")))
    ip("address flush dev lan0")
    ip("address add 10.8.0.1/24 dev lan0")
    await driver.refresh()
    assert hops_in_use() == [("10.9.0.2", "mesh0")]


@pytest.mark.parametrize("fault", ["link set mesh0 down", "link delete mesh0"])
@in_a_namespace
async def test_without_the_radio_the_cable_still_gets_its_routes(fault):
    ip(fault)
    driver = RouteDriver("mesh0")
    await driver(forwarding(with_cable("10.9.0.2", b=1), entry("e", "d", c=1)))
    assert hops_in_use() == [("10.9.0.2", "lan0")]
    assert "no routes via 10.0.0.2, 10.0.0.3, fd00::3" in driver.faults[0]


@in_a_namespace
async def test_an_interface_without_ipv6_still_gets_ipv4():
    Path("/proc/sys/net/ipv6/conf/mesh0/disable_ipv6").write_text("1")
    await RouteDriver("mesh0")(forwarding(entry("a", "d", b=1)))
    assert (hops_in_use(4), hops_in_use(6)) == ([("10.0.0.2", "mesh0")], [])


@pytest.mark.parametrize("onlink", [4, 0], ids=["onlink", "as on kernels that refuse it"])
@pytest.mark.parametrize(
    "elsewhere", ["fd00::/64 via fe80::9 dev lan0", "unreachable fd00::/48", "blackhole fd00::/8"]
)
@in_a_namespace
async def test_an_ipv6_hop_that_is_routed_elsewhere_is_on_the_radio(elsewhere, onlink, monkeypatch):
    monkeypatch.setattr("jrcas._routes._ONLINK", onlink)
    ip(f"-6 route add {elsewhere}")
    driver, only_ipv6 = RouteDriver("mesh0"), entry("a", "d", b=1, c=1)
    del only_ipv6.target_prefixes[0]
    await driver(forwarding(only_ipv6))
    await driver.refresh()
    assert hops_in_use(6) == [("fd00::2", "mesh0"), ("fd00::3", "mesh0")]


@in_a_namespace
async def test_the_program_follows_an_interface_without_waiting_for_its_timer(tmp_path):
    ip("link set mesh0 down")
    with lone_agent(tmp_path, forwarding(entry("a", "d", b=1)), "--routes=mesh0") as log:
        await eventually(lambda: "no routes via" in log())
        ip("link set mesh0 up")
        assert await eventually(hops_in_use) == [("10.0.0.2", "mesh0")]


@in_a_namespace
async def test_a_tiny_rate_gets_no_flows_unless_it_is_all_there_is():
    driver = RouteDriver("mesh0")
    await driver(forwarding(entry("a", "d", b=5, c=1e-9)))
    assert hops_in_use() == [("10.0.0.2", "mesh0")]
    await driver(forwarding(entry("a", "d", c=5e-324)))
    assert hops_in_use() == [("10.0.0.3", "mesh0")]


@in_a_namespace
async def test_a_node_with_only_a_backup_relays():
    await RouteDriver("mesh0")(forwarding(backups=[entry("e", "d", c=0, b=0)]))
    assert next_hop("10.0.0.4 from 10.0.0.5 iif mesh0") == "10.0.0.3"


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
