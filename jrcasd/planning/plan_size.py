"""The most cells that a planner hands out. Each takes time and memory to verify, store and send."""

import numpy as np

from jrcasd.model.errors import refusal
from jrcasd.model.network import GATEWAY, Network

MOST_CELLS = 3_000_000


def check_plan_size(network: Network) -> None:
    """Refuses a demand that would pass the limit on one hop, by the fastest link of its node."""
    nodes, links, demands, slots = (
        network.nodes,
        network.links,
        network.demands,
        network.frame.slots,
    )
    most = np.minimum(nodes.radios, nodes.allowed.sum(axis=1)) * network.frame.usable_slots
    most = np.where(nodes.max_cells > 0, np.minimum(most, nodes.max_cells), most)
    if most.max(initial=0) <= MOST_CELLS:
        return
    own = np.where(demands.source == GATEWAY, demands.target, demands.source)
    for node in np.intersect1d(own, np.flatnonzero(most > MOST_CELLS)).tolist():
        near = (links.source == node) | (links.target == node)
        if not (fastest_mbps := links.capacity_mbps[near].max(initial=0.0)):
            continue
        link = np.flatnonzero(near & (links.capacity_mbps == fastest_mbps))[0]
        wanted = float(demands.rate_mbps[own == node].sum()) / float(fastest_mbps) * slots
        cells = int(min(wanted, most[links.source[link]], most[links.target[link]]))
        if cells > MOST_CELLS and not links.wired[near].any():
            problem = f"node {nodes.ids[node]} alone would take {cells:,} cells"
            advice = f"over the limit of {MOST_CELLS:,} in a plan; use fewer slots"
            raise refusal("frame.slots", f"{problem}, {advice}")
