"""A table's forwarding in words that a shell can hand to `ip`. They hold no name."""

from jrcas._failover import rerouted
from jrcas._routing import BEFORE_DEFAULTS, routing_of
from jrcas.v1.mesh_service_pb2 import NodeTable
from jrcas.v1.polling_pb2 import PollResponse


def with_rules(table: NodeTable) -> PollResponse:
    """BusyBox's `ip` sets one next hop to a route, so each demand takes its heaviest."""
    try:
        routing = routing_of(rerouted(table, set()), by_radio=True)
    except ValueError as error:
        return PollResponse(table=table, rules_error=str(error))
    rules = set()
    for match, demand in routing.demands.items():
        version, way = match.target.version, "main -"
        if demand is not None:
            rates_mbps = routing.next_hops[demand, version].rates_mbps
            hop = max(rates_mbps, key=rates_mbps.__getitem__)
            way = f"{hop} {routing.radios.get(hop, '-')}"
        rules.add(f"{version} {match.priority} {match.source} {match.target} {way}")
        if not match.target.prefixlen:
            rules.add(f"{version} {BEFORE_DEFAULTS} {match.target} {match.target} specific -")
    return PollResponse(table=table, rules=sorted(rules))
