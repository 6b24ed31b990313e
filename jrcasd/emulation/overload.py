"""What guarantees are worth while all other traffic overloads the mesh."""

from collections.abc import Callable, Iterable
from copy import deepcopy
from dataclasses import dataclass

from jrcas.v1.plan_pb2 import Plan
from jrcas.v1.scenario_pb2 import Demand
from jrcasd.control.publishing.forwarding import guaranteed_mbps
from jrcasd.emulation.medium import Playback

OVERLOAD = 3  # times the planned rates
_TOLERANCE = 0.02


@dataclass(frozen=True)
class GuaranteeResult:
    demand: str
    guaranteed_mbps: float
    delivered_mbps: float
    max_delay_ms: float | None
    peak_delay_ms: float
    is_kept: bool


def under_overload(
    demands: Iterable[Demand], plan: Plan, play: Callable[[Plan], Playback]
) -> list[GuaranteeResult]:
    """For the guarantees that the plan keeps. Each such demand sends just what it is guaranteed."""
    offered, by_id = deepcopy(plan), {demand.id: demand for demand in demands}
    due_mbps = {}
    for route in offered.routes:
        factor: float = OVERLOAD
        if route.demand in by_id and (mbps := guaranteed_mbps(by_id[route.demand], route)):
            due_mbps[route.demand], factor = mbps, mbps / route.rate_mbps
        route.rate_mbps *= factor
        for path in route.paths:
            path.rate_mbps *= factor
    results = []
    for each in play(offered).demands if due_mbps else ():
        if mbps := due_mbps.get(each.demand, 0.0):
            demand, delay_ms = by_id[each.demand], each.peak_delay_ms
            limit_ms = demand.max_delay_ms if demand.HasField("max_delay_ms") else None
            is_kept = each.delivered_mbps >= (1 - _TOLERANCE) * mbps
            is_kept &= limit_ms is None or delay_ms <= (1 + _TOLERANCE) * limit_ms
            figures = mbps, each.delivered_mbps, limit_ms, delay_ms
            results.append(GuaranteeResult(each.demand, *figures, is_kept))
    return results
