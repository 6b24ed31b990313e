"""Channels for a protocol's own routes: its metrics, today's channels, and the best few changes."""

import itertools
import random

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings

from jrcasd.planning.contention.connectivity import parts_of
from jrcasd.planning.contention.model import contention_of
from jrcasd.planning.contention.tunings import untuned
from jrcasd.planning.contention.unmanaged import retuning
from jrcasd.planning.contention.unmanaged.advice import advise
from jrcasd.planning.contention.unmanaged.districts import districts_of
from jrcasd.planning.contention.unmanaged.metrics import MeshProtocol, metric_of
from jrcasd.planning.contention.unmanaged.today import with_common_channels
from jrcasd.planning.core.budget import Budget
from jrcasd.planning.options import Options
from jrcasd.planning.problem import Problem
from jrcasd.verify import require_valid
from tests.contention.meshes import contended, mesh
from tests.support import scenarios

IV, V, BABEL = MeshProtocol


def network_of(links, targets, mbps=(), upward=False, gateways="a", **fields):
    ends = [("@gateway", each)[:: -1 if upward else 1] for each in targets]
    demands = [{"id": a + b, "source": a, "target": b, "rateMbps": 20} for a, b in ends]
    made = mesh(links, demands, gateways=gateways, **fields)
    for link, capacity in zip(made["links"], mbps, strict=False):
        link["capacityMbps"] = capacity
    return scenarios.network(contended(made))


def common(network):
    return with_common_channels(network, untuned(network))


def advised(network, protocol=IV, most=None, today=None):
    today = common(network) if today is None else np.array(today)
    allowed = network.nodes.each_radio.allowed
    advice = advise(network, protocol, today, allowed, most, Options(rounds=1))
    require_valid(network, advice.before)
    require_valid(network, advice.after)
    return advice


def way(network, plan):
    return "".join(network.nodes.ids[node] for node in plan.routes[0].paths[0].nodes)


@pytest.mark.parametrize("upward", [False, True])
@pytest.mark.parametrize(
    ("protocol", "direct_mbps", "expected"),
    [
        # Two perfect hops on one radio leave IV 0.78, cost Babel 256 / 0.71^2, and leave V half.
        (IV, 8.2, "ac"),
        (IV, 7.5, "abc"),
        (BABEL, 7.3, "ac"),
        (BABEL, 6.8, "abc"),
        (V, 5.3, "ac"),
        (V, 4.7, "abc"),
    ],
)
def test_each_protocol_leaves_a_weak_link_where_its_metric_says(
    protocol, direct_mbps, expected, upward
):
    network = network_of("ac ab bc", "c", [direct_mbps], upward)
    assert way(network, advised(network, protocol, 0).before) == expected[:: -1 if upward else 1]


@pytest.mark.parametrize("protocol", [IV, V])
def test_batman_changes_radio_at_a_relay_if_it_can(protocol):
    network = network_of("ab bc", "c", radios=2, channels=2)
    lanes = advised(network, protocol, 0).before.schedule
    assert sorted(lanes.channel[lanes.airtime > 0]) == [0, 1]


@pytest.mark.parametrize("seed", range(5))
def test_babel_takes_shortest_paths_by_etx(seed):
    rng, names = random.Random(seed), "abcdefghij"
    pairs = sorted({names[rng.randrange(n)] + names[n] for n in range(1, 10) for _ in range(3)})
    mbps = [rng.uniform(3, 10) for _ in pairs]
    network = network_of(" ".join(pairs), names[1:], mbps)
    graph = nx.Graph((*pair, {"weight": each**-2}) for pair, each in zip(pairs, mbps, strict=True))
    least = nx.single_source_dijkstra_path_length(graph, "a")
    for route in advised(network, BABEL, 0).before.routes:
        path = [names[node] for node in route.paths[0].nodes]
        assert nx.path_weight(graph, path, "weight") <= 1.05 * least[path[-1]]


def test_a_band_shares_a_channel_and_an_unknown_radio_follows_its_neighbour():
    made = mesh("ab bc de", [], channels=4)
    ids = [each["id"] for each in made["channels"]]
    made["nodes"][0] |= {"radios": 2}
    made["nodes"][2] |= {"allowedChannels": ids[2:]}
    network = scenarios.network(contended(made))
    assert common(network).tolist() == [2, 0, 2, 2, 0, 0]
    assert with_common_channels(network, np.array([-1, -1, -1, 3, -1, 1])).tolist() == [
        *(3, 0, 3, 3),
        *(1, 1),
    ]


def test_a_limit_goes_to_the_island_that_gains_most():
    network = network_of("ab bc xy yz", "cz", [10, 10, 3, 3], gateways="ax", radios=2, channels=3)
    today = [0, 2, 0, 1, 0, 2] * 2
    advice = advised(network, most=1, today=today)
    assert np.flatnonzero(advice.tunings != today).tolist() in [[each] for each in range(6, 12)]
    before, after = ([r.rate_mbps for r in plan.routes] for plan in (advice.before, advice.after))
    assert after[0] == before[0]
    assert after[1] > 1.6 * before[1]


def test_annealing_mostly_finds_the_best_three_changes(monkeypatch):
    network = network_of("ab bc cd ae ef bf", "bcdef", [10, 8, 6, 9, 7, 5], radios=2, channels=3)
    today, allowed = common(network), network.nodes.each_radio.allowed
    (district,) = districts_of(contention_of(network), metric_of(network, IV), today)
    best = []
    for seed, few in enumerate([10_000, 0, 0, 0, 0, 0]):
        monkeypatch.setattr(retuning, "_FEW", few)
        search = retuning.RetuningSearch(district, allowed, 3, seed)
        search.run(3000, Budget())
        assert search.is_complete == bool(few)
        best.append(min(each.crowding.cost for each in search.best.values()))
    assert min(best) == best[0]
    assert np.median(best[1:]) == best[0]
    assert best[0] < district.crowding(today).cost / 2


@settings(max_examples=30)
@given(scenarios.small_scenarios(max_nodes=7, radios=scenarios.RADIO_FEATURES))
def test_advice_is_valid_keeps_its_limit_and_parts_nobody(fields):
    network = scenarios.network(contended(fields))
    today, problem = common(network), Problem(network)
    seed = len(network.links)
    advice = advised(network, list(MeshProtocol)[seed % 3], most := seed % 4)
    assert (advice.tunings != today).sum() <= most
    problem.usable = advice.usable
    before, after = parts_of(problem, today), parts_of(problem, advice.tunings)
    for one, other in itertools.combinations(range(len(before)), 2):
        assert before[one] != before[other] or after[one] == after[other]
