"""Tries a plan's demands with real packets."""

import asyncio
from dataclasses import dataclass

from jrcas.v1.plan_pb2 import Plan, Route
from jrcasd.emulation.netns.addressing import REPLIES
from jrcasd.emulation.netns.mesh import PacketMesh
from jrcasd.emulation.netns.probes import UdpFlow, iperf, ping

_PING_SECONDS = 20


@dataclass(frozen=True)
class PacketTrial:
    demand: str
    hops: int  # of its longest path
    paths: int
    planned_mbps: float
    round_trip_ms: float | None  # None: ping got no answer
    delivered_mbps: float | None  # None: not measured


def routes_to_try(mesh: PacketMesh, plan: Plan) -> list[Route]:
    """Those that cross the mesh, and have a way back."""
    served = [route for route in plan.routes if route.paths]
    ends = {mesh.ends(route.demand) for route in served}
    return [
        route
        for route in served
        if REPLIES not in route.demand
        and any(len(path.nodes) > 1 for path in route.paths)
        and mesh.ends(route.demand)[::-1] in ends
    ]


async def try_demands(mesh: PacketMesh, plan: Plan, seconds: int) -> list[PacketTrial]:
    """Pings along each demand, then offers all their planned rates at once for `seconds`."""
    routes = routes_to_try(mesh, plan)
    flows = {route.demand: flow_along(mesh, route) for route in routes}
    pings = (ping(flow.source, flow.target, _PING_SECONDS) for flow in flows.values())
    round_trips = dict(zip(flows, await asyncio.gather(*pings), strict=True))
    reachable = [demand for demand in flows if seconds and round_trips[demand] is not None]
    rates = await iperf([flows[demand] for demand in reachable], seconds)
    delivered = {demand: rate / mesh.speed for demand, rate in zip(reachable, rates, strict=True)}
    return [
        PacketTrial(
            route.demand,
            max(len(path.nodes) for path in route.paths) - 1,
            len(route.paths),
            route.rate_mbps,
            round_trips[route.demand],
            delivered.get(route.demand),
        )
        for route in routes
    ]


def flow_along(mesh: PacketMesh, route: Route) -> UdpFlow:
    source, target = (mesh.hosts[end] for end in mesh.ends(route.demand))
    return UdpFlow(source, target, route.rate_mbps * mesh.speed, split=len(route.paths) > 1)
