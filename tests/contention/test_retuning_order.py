"""The order of channel changes, judged by a walk of the mesh that shares no code with it."""

import itertools
import random

import networkx as nx
import numpy as np
import pytest

from jrcas.v1 import scenario_pb2 as pb
from jrcasd.formats.codec.scenario import network_of
from jrcasd.planning.contention.retuning_order import retuning_steps


def mesh(radios, pairs, wires=(), gateway=True):
    scenario = pb.Scenario(channels=[pb.Channel(id=each) for each in (1, 6, 11)])
    for node, count in enumerate(radios):
        scenario.nodes.add(id=str(node), radios=count, gateway=gateway and not node)
    for pair in pairs:
        source, target = map(str, pair)
        scenario.links.add(
            source=source, target=target, capacity_mbps=9, two_way=True, wired=pair in wires
        )
    return network_of(scenario)


def steps_of(network, before, after):
    usable = np.ones(len(network.links), bool)
    return retuning_steps(network, usable, np.array(before), np.array(after))


def reached(network, tunings):
    graph, links, node = nx.empty_graph(1), network.links, network.nodes.each_radio.node
    for one, other, wired in zip(links.source, links.target, links.wired, strict=True):
        if wired or set(tunings[node == one]) & set(tunings[node == other]):
            graph.add_edge(one, other)
    return nx.node_connected_component(graph, 0)


@pytest.mark.parametrize(
    ("gateway", "step"), [(True, ((2, 1, 0), (1, 2))), (False, ((0, 2, 1), (0, 2)))]
)
def test_a_chain_of_single_radios_changes_together_from_its_far_end(gateway, step):
    network = mesh([1, 1, 1], [(0, 1), (1, 2)], gateway=gateway)
    assert steps_of(network, [0, 0, 0], [1, 1, 1]) == [step]


def test_a_second_radio_makes_the_new_link_before_the_old_one_breaks():
    steps = steps_of(mesh([2, 1], [(0, 1)]), [0, 1, 0], [2, 1, 1])
    assert steps == [((2,), ()), ((0,), ())]


@pytest.mark.parametrize("seed", range(30))
def test_nobody_is_cut_off_between_steps_and_each_node_is_reached_in_its_turn(seed):
    rng = random.Random(seed)
    pairs = sorted({(rng.randrange(node), node) for node in range(1, 9) for _ in range(2)})
    network = mesh([rng.randint(1, 2) for _ in range(9)], pairs, rng.sample(pairs, 2))
    node = network.nodes.each_radio.node
    now, after = (np.array([rng.randrange(2 + seed % 2) for _ in node]) for _ in range(2))
    kept = reached(network, now) & reached(network, after)
    for step in steps_of(network, now, after):
        waiting = set()
        for each, own in itertools.groupby(step.radios, node.__getitem__):
            assert each in reached(network, now) or each not in kept
            for radio in own:
                assert now[radio] != after[radio]
                now[radio] = after[radio]
            waiting |= kept - reached(network, now)
        assert kept <= reached(network, now)
        assert waiting == set(step.waiting)
    assert (now == after).all()
