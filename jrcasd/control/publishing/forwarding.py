"""Each node's part of a plan."""

import ipaddress
import itertools
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import lru_cache

from jrcas.v1.mesh_service_pb2 import (
    DIRECTION_RECEIVE,
    DIRECTION_TRANSMIT,
    Forwarding,
    NodeTable,
    RadioSlots,
)
from jrcas.v1.plan_pb2 import Grant, Plan, Route
from jrcas.v1.scenario_pb2 import Demand, Node, Scenario
from jrcasd.control.rollout.node_table import Entry, Lane
from jrcasd.formats.codec.plan import tunings_of


def node_tables(scenario: Scenario, plan: Plan) -> dict[str, NodeTable]:
    """A table for every node, with no version or epoch.

    A demand's last node has an entry for it with no next hops: it delivers the packets.
    """
    tables = {
        node.id: NodeTable(node=node.id, plan_version=plan.version, frame=plan.frame)
        for node in scenario.nodes
    }
    for grant in (each for each in plan.grants if each.slots):
        sends, receives = radio_slots(grant)
        tables[grant.source].slots.append(sends)
        tables[grant.target].slots.append(receives)
    for tuning in tunings_of(plan.grants):
        tables[tuning.node].tunings.append(tuning)
    airtimes = {
        Lane((x.source, x.target, x.flavor), x.channel, x.source_radio, x.target_radio): x.airtime
        for x in plan.grants
        if x.airtime
    }
    for node, radios in next_hop_radios(airtimes).items():
        tables[node].next_hop_radios.update(radios)
    nodes = {node.id: node for node in scenario.nodes}
    demands = {demand.id: demand for demand in scenario.demands}
    for route in plan.routes:
        for node, entry in forwarding(demands[route.demand], route, nodes).items():
            tables[node].forwarding.add().MergeFromString(entry.wire)
        for node, entry in backups(demands[route.demand], route, nodes).items():
            tables[node].backups.add().MergeFromString(entry.wire)
    return tables


def forwarding(demand: Demand, route: Route, nodes: Mapping[str, Node]) -> dict[str, Entry]:
    """The entry of each node on the route."""
    return _entries(demand, route, next_hops(route), nodes)


def backups(demand: Demand, route: Route, nodes: Mapping[str, Node]) -> dict[str, Entry]:
    """With no rates. A gateway that only a backup leads to has an entry with no next hops."""
    if not route.backups:
        return {}
    ends = {each.next_hop for each in route.backups} - next_hops(route).keys()
    hops = {each.node: {each.next_hop: 0.0} for each in route.backups}
    return _entries(demand, route, {end: {} for end in sorted(ends)} | hops, nodes)


def guaranteed_mbps(demand: Demand, route: Route) -> float:
    """What queues must serve first. A delay limit holds only for packets that they do."""
    if route.guarantee_missed or not (demand.guaranteed_mbps or demand.HasField("max_delay_ms")):
        return 0.0
    return min(demand.guaranteed_mbps or route.rate_mbps, route.rate_mbps)


def _entries(
    demand: Demand, route: Route, hops: Mapping[str, Mapping[str, float]], nodes: Mapping[str, Node]
) -> dict[str, Entry]:
    """One message serves them all: making one takes longer than filling and serializing it."""
    message = Forwarding(
        demand=demand.id,
        source=demand.source,
        target=demand.target,
        source_prefixes=prefixes_of(nodes.get(demand.source)),
        target_prefixes=prefixes_of(nodes.get(demand.target)),
    )
    if mbps := guaranteed_mbps(demand, route):
        message.guaranteed_mbps, message.priority = mbps, demand.priority
    entries, listed = {}, message.next_hops
    for node, rates_mbps in hops.items():
        del listed[:]
        for hop in (names := tuple(sorted(rates_mbps))):
            added = listed.add()
            added.node, added.rate_mbps = hop, rates_mbps[hop]
            if addresses := nodes[hop].addresses:
                added.addresses.extend(addresses[:])
        entries[node] = Entry(names, message.SerializeToString())
    return entries


def radio_slots(grant: Grant) -> tuple[RadioSlots, RadioSlots]:
    """The sender's half and the receiver's."""
    sends = RadioSlots(direction=DIRECTION_TRANSMIT, peer=grant.target)
    sends.radio, sends.peer_radio = grant.source_radio, grant.target_radio
    receives = RadioSlots(direction=DIRECTION_RECEIVE, peer=grant.source)
    receives.radio, receives.peer_radio = grant.target_radio, grant.source_radio
    for half in sends, receives:
        half.channel, half.flavor = grant.channel, grant.flavor
        half.slots.extend(sorted(grant.slots))
    return sends, receives


def next_hop_radios(airtimes: Mapping[Lane, float]) -> dict[str, dict[str, int]]:
    """By node and next hop. Of several, the one that is granted the most."""
    radios: dict[str, dict[str, int]] = defaultdict(dict)
    for _, lane in sorted((airtime, lane) for lane, airtime in airtimes.items() if airtime):
        radios[lane.link[0]][lane.link[1]] = lane.source_radio
    return dict(radios)


def next_hops(route: Route) -> dict[str, dict[str, float]]:
    """For each node on the route, the rate that it sends to each next hop."""
    rates_mbps: dict[str, dict[str, float]] = defaultdict(dict)
    for path in route.paths:
        nodes, rate_mbps = path.nodes[:], path.rate_mbps
        for node, hop in itertools.pairwise(nodes):
            own = rates_mbps[node]
            own[hop] = own.get(hop, 0.0) + rate_mbps
        rates_mbps.setdefault(nodes[-1], {})
    return dict(rates_mbps)


def prefixes_of(node: Node | None) -> Iterable[str]:
    """`None` stands for "@gateway"."""
    return [*map(_host_prefix, node.addresses), *node.prefixes] if node else ()


@lru_cache(maxsize=1 << 16)
def _host_prefix(address: str) -> str:
    return str(ipaddress.ip_network(ipaddress.ip_interface(address).ip))
