"""Whether each guarantee is kept, or its route says why not. For routes that fit their cells."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from jrcasd.model.arrays import Bools, Ints, marked
from jrcasd.model.network import Network
from jrcasd.model.plan import Plan
from jrcasd.verify.faults import Fault, FaultKind
from jrcasd.verify.routes import above


def faults(network: Network, plan: Plan, among: Bools | bool = True) -> Iterator[Fault]:
    demands = network.demands
    owed = np.flatnonzero(demands.has_guarantee & among).tolist()
    routes = {at: plan.routes[at] for at in owed if not plan.routes[at].guarantee_missed}
    limited = {at: each for at, each in routes.items() if np.isfinite(demands.max_delay_ms[at])}
    paths = [path.nodes for route in limited.values() for path in route.paths]
    departures = _departures(network, plan, {hop for path in paths for hop in pairwise(path)})
    for demand, route in routes.items():
        mbps, limit_ms, what = demands.guaranteed_mbps[demand], demands.max_delay_ms[demand], ""
        if above(mbps, route.rate_mbps):
            what = f"gets {route.rate_mbps:.7g} of its guaranteed {mbps:.7g} Mb/s"
        for path in route.paths if demand in limited else ():
            hops = [departures[hop] for hop in pairwise(path.nodes) if hop in departures]
            ms = _worst_slots(hops, network.frame.slots) * network.frame.slot_microseconds / 1000
            if above(ms, limit_ms):
                what = f"can take {ms:g} ms, over its limit of {limit_ms:g}"
        if what:
            message = f"demand {demands.ids[demand]} {what}, with no reason given"
            yield Fault(FaultKind.GUARANTEE, message)


def _departures(
    network: Network, plan: Plan, hops: set[tuple[int, int]]
) -> dict[tuple[int, int], Ints]:
    """The slots of those that have no wire, which would take no time."""
    if not hops:
        return {}
    links, found = network.links, {}
    is_near = marked([sender for sender, _ in hops], len(network.nodes))[links.source]
    wires = np.flatnonzero(is_near & links.wired & (links.capacity_mbps > 0))
    wired = set(zip(links.source[wires].tolist(), links.target[wires].tolist(), strict=True))
    cells = plan.schedule.only(is_near[plan.schedule.link])
    source, target = links.source[cells.link], links.target[cells.link]
    for sender, receiver in hops - wired:
        found[sender, receiver] = np.unique(cells.slot[(source == sender) & (target == receiver)])
    return found


def _worst_slots(hops: list[Ints], frame: int) -> int:
    """Of the packets that each come just too late for a slot of the first hop."""
    if not hops:
        return 0
    now = hops[0].astype(np.int64) + 1
    for slots in hops:
        onward = np.r_[slots, slots[0] + frame]
        now += onward[np.searchsorted(slots, now % frame)] - now % frame + 1
    return int((now - hops[0]).max())
