"""How much of a plan's traffic each demand gets and each link carries."""

from collections import defaultdict
from itertools import pairwise

import numpy as np

from jrcasd.model.arrays import Floats
from jrcasd.model.network import Network
from jrcasd.model.plan import Plan


def rates_mbps(plan: Plan) -> Floats:
    return np.array([route.rate_mbps for route in plan.routes], float)


def link_loads_mbps(network: Network, plan: Plan) -> Floats:
    """Paths name only nodes, so parallel links share a hop's traffic by what each is granted."""
    links = network.links
    airtime = plan.schedule.link_airtime(plan.frame, len(links))
    granted_mbps = links.capacity_mbps * np.where(links.wired, 1, airtime)
    hop_mbps: dict[tuple[int, int], float] = defaultdict(float)
    for route in plan.routes:
        for path in route.paths:
            for hop in pairwise(path.nodes):
                hop_mbps[hop] += path.rate_mbps
    hops = list(zip(links.source.tolist(), links.target.tolist(), strict=True))
    pair_keys = links.source.astype(np.int64) * len(network.nodes) + links.target
    _, pair = np.unique(pair_keys, return_inverse=True)
    pair_mbps = np.bincount(pair, granted_mbps)[pair]
    part = np.divide(granted_mbps, pair_mbps, where=pair_mbps > 0, out=np.zeros(len(links)))
    return np.asarray(part * np.array([hop_mbps.get(hop, 0.0) for hop in hops]))
