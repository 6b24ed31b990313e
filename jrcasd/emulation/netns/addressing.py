"""What a scenario needs besides, before it can carry IP."""

import ipaddress
from collections import defaultdict
from collections.abc import Mapping, Sequence

from jrcas.v1.mesh_service_pb2 import NodeTable
from jrcas.v1.scenario_pb2 import Node, Scenario
from jrcasd.model.network import GATEWAY_ID

OUTSIDE_ADDRESS = "198.18.0.1"  # the host beyond the gateways, in the range kept for benchmarks
REPLIES = "replies to "
_NODE_ADDRESSES = ipaddress.ip_network("198.19.0.0/16")
_REPLY_SHARE = 0.01
_LEAST_SHARE = 1 / 512  # less rounds to no weight in a route


def ready_for_packets(scenario: Scenario) -> Scenario:
    """With an IPv4 address for each node, and a way back for each demand: ping needs one, and so
    does iperf3. Under `protect`, with a reserved slot for the answers to probes."""
    ready = Scenario()
    ready.CopyFrom(scenario)
    if ready.policy.protect and ready.frame.slots != 1:
        ready.frame.reserved_slots = ready.frame.reserved_slots or 1
    taken = {address for node in ready.nodes for address in node.addresses}
    free = (str(each) for each in _NODE_ADDRESSES.hosts() if str(each) not in taken)
    for node in ready.nodes:
        if not ipv4_address(node):
            node.addresses.append(next(free))
    ends = {(demand.source, demand.target) for demand in scenario.demands}
    # Under a fairness ratio, a small demand would hold all the others down.
    share = 1.0 if scenario.policy.fairness_ratio else _REPLY_SHARE
    for demand in scenario.demands:
        if (demand.target, demand.source) not in ends:
            ends.add((demand.target, demand.source))
            ready.demands.add(
                id=REPLIES + demand.id,
                source=demand.target,
                target=demand.source,
                rate_mbps=share * demand.rate_mbps,
            )
    return ready


def ipv4_address(node: Node) -> str:
    return next((address for address in node.addresses if ":" not in address), "")


def entry_shares(
    tables: Mapping[str, NodeTable], gateways: Sequence[str]
) -> dict[str, dict[str, float]]:
    """For each node, the part of its traffic from outside that enters at each gateway."""
    surplus_mbps: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for node, table in tables.items():
        for entry in table.forwarding:
            for hop in entry.next_hops if entry.source == GATEWAY_ID else ():
                surplus_mbps[entry.target][node] += hop.rate_mbps
                surplus_mbps[entry.target][hop.node] -= hop.rate_mbps
    shares = {gateway: {gateway: 1.0} for gateway in gateways}
    for target, surplus in surplus_mbps.items():
        least_mbps = max(0.0, *surplus.values()) * _LEAST_SHARE
        entering = {each: surplus[each] for each in gateways if surplus[each] > least_mbps}
        if total_mbps := sum(entering.values()):
            shares[target] = {gateway: mbps / total_mbps for gateway, mbps in entering.items()}
    return shares
