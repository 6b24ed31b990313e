"""Which single node or link failure would hurt most."""

from collections import Counter, defaultdict
from itertools import pairwise
from typing import TypeAlias

import networkx as nx
import numpy as np

from jrcas.v1 import analysis_service_pb2 as pb
from jrcasd.formats.codec.enums import OBJECTIVE_NUMBERS
from jrcasd.formats.codec.plan import summary_message
from jrcasd.insight.loads import rates_mbps
from jrcasd.insight.preview.outages import links_between, without
from jrcasd.insight.situation import Situation
from jrcasd.insight.trials import Trials
from jrcasd.model.arrays import Floats
from jrcasd.model.network import GATEWAY, Network
from jrcasd.model.policy import Objective
from jrcasd.planning.options import Options
from jrcasd.planning.problem import Problem

DEFAULT_COUNT = 10
FEWEST_PLANNED = 20  # no repair may take more of the time than this leaves it
LOST_ON_DETOUR = 0.5  # a guess, which sets only the order of planning

# One node, or the two between which every link fails.
Part: TypeAlias = tuple[int, ...]


def rank_failures(
    request: pb.RankFailuresRequest, situation: Situation, options: Options
) -> pb.RankFailuresResponse:
    trials = Trials(situation, options)
    carried_mbps = _likeliest_first(situation)
    seconds = trials.seconds_each(min(FEWEST_PLANNED, len(carried_mbps) or 1))
    failures: list[pb.Failure] = []
    for part, mbps in carried_mbps.items():
        if failures and trials.seconds_left <= 0:
            break
        failures.append(_failure(situation, trials, part, seconds))
        failures[-1].carried_mbps = mbps
    failures.sort(key=lambda failure: (-round(failure.loss, 9), failure.repaired.throughput_mbps))
    return pb.RankFailuresResponse(
        objective=OBJECTIVE_NUMBERS[situation.network.policy.objective],
        in_force=summary_message(situation.plan.summary),
        failures=failures[: request.count or DEFAULT_COUNT],
        candidates=len(carried_mbps),
        planned=len(failures),
    )


def _likeliest_first(situation: Situation) -> dict[Part, float]:
    """The traffic through each part that has any, in the order in which to plan their failures."""
    network, demands = situation.network, situation.network.demands
    carried_mbps: dict[Part, float] = defaultdict(float)
    at_stake: dict[Part, float] = defaultdict(float)
    worth = _worth_per_mbps(situation)
    for demand, route in enumerate(situation.plan.routes):
        own = (int(demands.source[demand]),), (int(demands.target[demand]),)
        for nodes, mbps in route.paths:
            for part in [(node,) for node in nodes] + [_span(*hop) for hop in pairwise(nodes)]:
                carried_mbps[part] += mbps
                at_stake[part] += worth[demand] * mbps * (part not in own)
    cuts = _cuts(network)
    order = sorted(carried_mbps, key=lambda p: -at_stake[p] * (1 if p in cuts else LOST_ON_DETOUR))
    return {part: carried_mbps[part] for part in order}


def _worth_per_mbps(situation: Situation) -> Floats:
    """Under the fair objective every served demand counts alike, whatever its rate."""
    if situation.network.policy.objective is not Objective.FAIR:
        return situation.network.demands.weight
    rates = rates_mbps(situation.plan)
    return np.asarray(np.divide(1, rates, where=rates > 0, out=np.zeros(len(rates))))


def _span(first: int, second: int) -> Part:
    return min(first, second), max(first, second)


def _cuts(network: Network) -> set[Part]:
    """Parts whose loss splits the mesh, or splits some of it from every gateway."""
    links = network.links
    live = links.capacity_mbps > 0
    graph = nx.Graph(zip(links.source[live].tolist(), links.target[live].tolist(), strict=True))
    cuts: set[Part] = set()
    for gateways in [], np.flatnonzero(network.nodes.gateway).tolist():
        graph.add_edges_from((GATEWAY, node) for node in gateways)
        blocks = list(nx.biconnected_components(graph))
        memberships = Counter(node for block in blocks for node in block)
        cuts |= {(node,) for node, count in memberships.items() if count > 1}
        cuts |= {_span(*block) for block in blocks if len(block) == 2}
    return cuts


def _failure(situation: Situation, trials: Trials, part: Part, seconds: float) -> pb.Failure:
    network, failure = situation.network, pb.Failure()
    demands, names = network.demands, [network.nodes.ids[node] for node in part]
    others = np.ones(len(demands), bool)
    if len(part) == 1:
        failure.node = names[0]
        failed = without(network, nodes=part)
        others = (demands.source != part[0]) & (demands.target != part[0])
    else:
        failure.link.source, failure.link.target = names
        failed = without(network, links=links_between(network, *part))
    repaired = trials.repair(failed, seconds)
    failure.repaired.CopyFrom(summary_message(repaired.summary))
    before, after = rates_mbps(situation.plan) * others, rates_mbps(repaired) * others
    if network.policy.objective is Objective.FAIR:
        after = np.minimum(after, before)  # one demand's gain makes up for no other's loss
    worth = _worth_per_mbps(situation)
    if total := worth @ before:
        failure.loss = max(0.0, 1 - float(worth @ after / total))
    cut_off = np.flatnonzero((before > 0) & ~Problem(failed).routable)
    failure.demands_cut_off.extend(demands.ids[demand] for demand in cut_off)
    return failure
