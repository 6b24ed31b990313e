"""The demands of an imported scenario, and a frame with room for them."""

import math
from collections import defaultdict

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from jrcas.v1 import scenario_pb2 as pb
from jrcasd.formats import limits
from jrcasd.formats.codec.scenario import network_of
from jrcasd.formats.importers.assumptions import Assumptions
from jrcasd.formats.importers.survey import Survey
from jrcasd.formats.text.wording import shown
from jrcasd.interference.base import pair_matrix
from jrcasd.model.arrays import Ints
from jrcasd.model.network import GATEWAY, GATEWAY_ID
from jrcasd.planning.problem import Problem

_SLOT_STEP = 100
# One cell for each link in use would serve everyone. More lets busy links have their share.
_CELLS_PER_LINK = 3


def add_demands(scenario: pb.Scenario, survey: Survey, assumed: Assumptions) -> None:
    if survey.demands is not None:
        names = {GATEWAY_ID, *(node.id for node in scenario.nodes)}
        for demand in survey.demands:
            if demand.source in names and demand.target in names:
                scenario.demands.append(demand)
            else:
                survey.dropped.add("demands of dropped nodes", shown(demand.id))
        return
    for name in [node.id for node in scenario.nodes if not node.gateway]:
        own = survey.sites[name].download_mbps
        if rate := assumed.download if own is None else own:
            scenario.demands.add(id=f"to-{name}", source=GATEWAY_ID, target=name, rate_mbps=rate)
        if rate := assumed.upload:
            scenario.demands.add(id=f"from-{name}", source=name, target=GATEWAY_ID, rate_mbps=rate)
    for index in np.flatnonzero(~Problem(network_of(scenario)).routable).tolist():
        what = "demands with no path from or to a gateway, which plans will leave unserved"
        survey.mended.add(what, shown(scenario.demands[index].id))


def slots_needed(scenario: pb.Scenario, assumed: Assumptions) -> int:
    """From the most crowded link on shortest paths, as if there were one channel."""
    problem = Problem(network_of(scenario))
    network = problem.network
    used = _links_in_use(problem)
    used = used[~network.links.wired[used]]
    crowd = np.diff(problem.interference.conflicts(used).indptr).max() if len(used) else 1
    slots = _SLOT_STEP * math.ceil((_CELLS_PER_LINK * crowd + assumed.reserved_slots) / _SLOT_STEP)
    width = max(len(network.channel_ids), int(network.nodes.radios.max(initial=1)))
    most = min(
        limits.MAX_SLOTS,
        limits.MAX_FRAME_CELLS // max(len(network.nodes) * width, 1),
        limits.MAX_FRAME_SECONDS * 10**6 // assumed.slot_microseconds,
    )
    # A hopping cell visits every channel only if the two lengths share no factor.
    while assumed.hopping and math.gcd(slots, len(network.channel_ids)) > 1:
        slots += 1
    return min(slots, most)


def _links_in_use(problem: Problem) -> Ints:
    """The links of one path with the fewest hops for each demand."""
    links, demands = problem.network.links, problem.network.demands
    usable, count = np.flatnonzero(problem.usable), len(problem.network.nodes)
    tails, heads = links.source[usable], links.target[usable]
    link_of = dict(
        zip(zip(tails.tolist(), heads.tolist(), strict=True), usable.tolist(), strict=True)
    )
    forth = sp.csr_array(pair_matrix(tails, heads, (count, count)), dtype=float)
    # One search serves all demands from one source, and one backwards all those to the gateways.
    leaves = defaultdict(list)
    for source, target in np.c_[demands.source, demands.target][problem.routed].tolist():
        upward = target == GATEWAY
        leaves[target if upward else source, upward].append(source if upward else target)
    used = set()
    for (root, upward), nodes in leaves.items():
        _, before, _ = csgraph.dijkstra(
            forth.T if upward else forth,
            indices=problem.ends(root),
            min_only=True,
            return_predecessors=True,
        )
        for node in nodes:
            while (parent := int(before[node])) >= 0:
                used.add(link_of[(node, parent) if upward else (parent, node)])
                before[node], node = -1, parent  # the rest of the way is walked once
    return np.array(sorted(used), np.int64)
