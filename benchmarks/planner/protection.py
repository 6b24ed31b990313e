"""What protection costs, and what the emulator delivers after each lost link with no controller."""

from collections import defaultdict
from dataclasses import replace
from itertools import pairwise, product

import networkx as nx
import numpy as np

from benchmarks.record import Figures
from benchmarks.synthetic import random_scenario
from jrcas.v1.scenario_pb2 import Scenario
from jrcasd.control.publishing.forwarding import node_tables
from jrcasd.emulation.air import EmulatedAir
from jrcasd.emulation.medium import play
from jrcasd.formats.codec.plan import plan_message
from jrcasd.formats.codec.scenario import network_of
from jrcasd.model.network import GATEWAY_ID, Network
from jrcasd.model.plan import Plan
from jrcasd.planning import planners
from jrcasd.planning.options import Options
from jrcasd.verify import require_valid

NAMES = [
    "uniform-secondary-fair",
    "clusters-sinr-throughput",
    "access-secondary-throughput",
    "access-sinr-fair",
]
ROUNDS = 4


def measure(name: str) -> Figures:
    layout, model, objective = name.split("-")
    return run(
        random_scenario(50, layout=layout, model=model, objective=objective, channels=6, radios=2)
    )


def run(scenario: Scenario) -> Figures:
    network, figures = network_of(scenario), {}
    for when, protect in ("before", False), ("after", True):
        network = replace(network, policy=replace(network.policy, protect=protect))
        require_valid(network, plan := planners.plan(network, Options(rounds=ROUNDS)))
        kept = _kept(scenario, network, plan)
        figures[when] = {
            "value": plan.summary.value,
            "losses": len(kept),
            "silenced": sum(part < 1e-6 for part in kept),
            "tenth_percentile": float(np.percentile(kept, 10)),
            "median": float(np.median(kept)),
        }
    return figures


def _kept(scenario: Scenario, network: Network, plan: Plan) -> list[float]:
    """For each link, and each demand on it that has a path without it: the part that arrives."""
    message = plan_message(network, plan)
    air = EmulatedAir(network, node_tables(scenario, message).values())
    users, kept = defaultdict(set), []
    for at, route in enumerate(message.routes):
        for hop in (hop for path in route.paths for hop in pairwise(path.nodes)):
            users[frozenset(hop)].add(at)
    gateways = [node.id for node in scenario.nodes if node.gateway]
    mesh = nx.Graph(key[:2] for key in network.link_keys)
    mesh.add_nodes_from(gateways)
    for lost, demands in users.items():
        air.cut = {link for link, key in enumerate(network.link_keys) if lost == {*key[:2]}}
        played, left = play(air, message, 2), nx.restricted_view(mesh, [], [tuple(lost)])
        for at in demands:
            ends = scenario.demands[at].source, scenario.demands[at].target
            pairs = product(*(gateways if end == GATEWAY_ID else [end] for end in ends))
            if any(nx.has_path(left, *pair) for pair in pairs):
                kept.append(played.demands[at].delivered_mbps / played.demands[at].planned_mbps)
    return kept
