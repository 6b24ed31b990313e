"""Whether a plan keeps each guarantee that it does not call missed."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

from benchmarks.checker.mesh import SLACK, Json, Mesh


def guarantee_faults(mesh: Mesh, plan: Json) -> Iterator[str]:
    slots_of: dict[tuple[str, str], set[int]] = defaultdict(set)
    for grant in plan.get("grants", []):
        slots_of[grant["source"], grant["target"]].update(grant.get("slots", []))
    wires = {link[:2] for link in mesh.links.keys() - mesh.radio_links if mesh.capacity_mbps(link)}
    for route in plan.get("routes", []):
        if route.get("guaranteeMissed"):
            continue
        name, demand = route["demand"], mesh.demands[route["demand"]]
        due_mbps = min(demand.get("guaranteedMbps", 0), demand.get("rateMbps", 0))
        if route.get("rateMbps", 0) < due_mbps * (1 - SLACK) - 1e-9:
            yield f"demand {name} gets less than its guarantee, and the plan does not say so"
        for path in route.get("paths", []) if "maxDelayMs" in demand else ():
            hops = [slots_of[hop] for hop in pairwise(path["nodes"]) if hop not in wires]
            delay_ms = _worst_slots(mesh, hops) * mesh.slot_microseconds / 1000
            if delay_ms > demand["maxDelayMs"] * (1 + SLACK):
                yield f"demand {name} takes {delay_ms:g} ms, and the plan does not say so"


def _worst_slots(mesh: Mesh, hops: list[set[int]]) -> int:
    """Follows a packet that appears just after each slot of the frame has begun."""
    worst = 0
    for born in range(mesh.slots) if hops and all(hops) else ():
        slot = born
        for granted in hops:
            slot += 1
            while slot % mesh.slots not in granted:
                slot += 1
        worst = max(worst, slot + 1 - born)
    return worst
