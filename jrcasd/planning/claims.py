"""What each demand may claim under the fair objective: all that it asks, unless it is hopeless.

Equal shares let one slow station take nearly all the air (Heusse et al., 2003). So a hopeless
demand claims only what a small part of the frame carries, and beyond that gets what nobody else
wants. Demands with the same two ends count as one. The test is our own, and reads only the network,
so search and repair agree on it.
"""

from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.model.network import Network
from jrcasd.model.policy import Algorithm, Objective
from jrcasd.planning.reach import Reach

# A demand is hopeless if the slowest link of its widest path would need the whole frame for it and
# is this many times slower than a good link, or else would need this many frames. Where the
# typical demand needs several frames itself, those count as one.
_TIMES_SLOWER, _FRAMES = 20, 100
_LEAST_MBPS = 1e-200  # a claim is a divisor


class FairClaims(NamedTuple):
    mbps: Floats  # by demand
    reasons: dict[int, str]  # for those that claim less than they ask
    top_share: float = np.inf  # no plan gives all of those more of what they ask


def claims_of(network: Network, usable: Bools, routed: Ints) -> FairClaims:
    links, demands, policy = network.links, network.demands, network.policy
    whole, on_air = FairClaims(demands.rate_mbps, {}), usable & ~links.wired
    is_fair = policy.objective is Objective.FAIR and policy.algorithm is Algorithm.OPTIMIZE
    # Under a fairness ratio, a lower rate for one would lower everyone's.
    if not is_fair or policy.fairness_ratio or policy.hopeless_airtime == 1 or not on_air.any():
        return whole
    source, target = demands.source[routed], demands.target[routed]
    pair = (source.astype(np.int64) + 1) * (len(network.nodes) + 1) + target
    _, first, each = np.unique(pair, return_index=True, return_inverse=True)
    if len(first) < 2:
        return whole
    source, target = source[first], target[first]
    asked_mbps, good_mbps = np.bincount(each, demands.rate_mbps[routed]), _good(network, on_air)
    frames = max(float(np.sort(asked_mbps)[(len(first) - 1) // 2]) / good_mbps, 1.0)
    needed_mbps = asked_mbps / frames
    least_mbps = np.maximum(
        np.minimum(needed_mbps, good_mbps / _TIMES_SLOWER), needed_mbps / _FRAMES
    )
    speed_mbps = np.where(usable & links.wired, np.inf, links.capacity_mbps * usable)
    width_mbps = _widths_under(network, speed_mbps, source, target, least_mbps)
    is_hopeless = np.isfinite(width_mbps)
    if is_hopeless.all() or not is_hopeless.any():
        return whole

    airtime = policy.hopeless_airtime / is_hopeless.sum()
    part = np.minimum(airtime * width_mbps, needed_mbps) / needed_mbps
    mbps, limited = demands.rate_mbps.copy(), routed[is_hopeless[each]]
    mbps[routed] = np.clip(mbps[routed] * part[each], _LEAST_MBPS, mbps[routed])
    reasons = {
        demand: f"every path has a link of at most {width:.3g} Mb/s, so beyond spare airtime it "
        f"gets about {100 * airtime:.2g}% of the frame (policy.hopelessAirtime)"
        for demand, width in zip(
            limited.tolist(), width_mbps[each[is_hopeless[each]]].tolist(), strict=True
        )
    }
    worst = part.argmin()
    cut_mbps = _cut_mbps(network, usable, speed_mbps > width_mbps[worst], int(source[worst]))
    return FairClaims(mbps, reasons, cut_mbps / float(asked_mbps[worst]) * (1 + 1e-9))


def _good(network: Network, on_air: Bools) -> float:
    """The upper quartile of the nodes' fastest links, which one node cannot move far."""
    links, fastest = network.links, np.zeros(len(network.nodes))
    for end in (links.source, links.target):
        np.maximum.at(fastest, end[on_air], links.capacity_mbps[on_air])
    fastest = np.sort(fastest[fastest > 0])
    return float(fastest[3 * len(fastest) // 4])


def _widths_under(
    network: Network, speed_mbps: Floats, source: Ints, target: Ints, least_mbps: Floats
) -> Floats:
    """The width of each pair's widest path, or infinity if that is `least_mbps` or more.

    One binary search over the slow links' speeds for all pairs. Most meshes have no such link.
    """
    speeds = np.unique(speed_mbps[(speed_mbps > 0) & (speed_mbps < least_mbps.max())])
    speeds, width_mbps = np.r_[speeds, least_mbps.max()], np.full(len(source), np.inf)
    waiting = [(np.arange(len(source)), 0, len(speeds) - 1)]
    while waiting:
        pairs, low, high = waiting.pop()
        pairs = pairs[speeds[low] < least_mbps[pairs]]
        if low == high:
            width_mbps[pairs] = speeds[low]
        elif len(pairs):
            # The top comes first, since it usually clears everyone.
            middle = high if high == len(speeds) - 1 else (low + high + 1) // 2
            fast = Reach(network, speed_mbps >= speeds[middle]).joins(source[pairs], target[pairs])
            waiting += [(pairs[fast], middle, high), (pairs[~fast], low, middle - 1)]
    return width_mbps


def _cut_mbps(network: Network, usable: Bools, is_fast: Bools, source: int) -> float:
    """The most that can leave the nodes which the fast links reach."""
    links, radios = network.links, network.nodes.radios
    inside = Reach(network, is_fast).nodes_from(source)
    cut = usable & inside[links.source] & ~inside[links.target]
    at_once = np.minimum(radios[links.source[cut]], radios[links.target[cut]])
    return float(links.capacity_mbps[cut] @ at_once)
