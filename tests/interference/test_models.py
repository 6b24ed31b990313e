"""What the planners are told of interference."""

import itertools
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.synthetic import random_scenario
from jrcasd.interference import interference_of
from jrcasd.interference.geometry import distance_m
from tests.support import scenarios
from tests.support.judge import reference
from tests.support.scenarios import link, node


def on_air(network):
    return np.flatnonzero(~network.links.wired)


def assert_conflicts_follow_load(network, links):
    model = interference_of(network)
    breaks = model.load(links[:, None], links[None, :]) > 1
    assert (model.conflicts(links).toarray() == (breaks | breaks.T)).all()
    assert (model.conflicts_of(links[::3], links) == (breaks | breaks.T)[::3]).all()
    return breaks


@pytest.mark.parametrize("model", scenarios.MODELS)
@given(data=st.data())
def test_the_sparse_conflicts_are_the_pairs_whose_load_is_too_high(model, data):
    network = scenarios.network(data.draw(scenarios.small_scenarios(max_nodes=8, models=[model])))
    links = np.random.default_rng(0).permutation(on_air(network))
    for chosen in links, links[::2], links[:0]:
        assert_conflicts_follow_load(network, chosen)


@pytest.mark.parametrize("model", ["primary", "secondary", "protocol", "transmitter", "sinr"])
def test_neighbour_queries_miss_nothing_in_a_wide_mesh(model):
    network = scenarios.network(random_scenario(250, model=model))
    breaks = assert_conflicts_follow_load(network, on_air(network)[:2200:2])
    assert 0 < breaks.mean() < 0.6


@pytest.mark.parametrize("model", scenarios.MODELS)
def test_groups_fail_exactly_where_the_reference_checker_says(model):
    mesh_of, verdicts = reference()["Mesh"], set()

    @given(scenarios.small_scenarios(max_nodes=8, models=[model]), st.integers())
    def agree(fields, seed):
        rng, network, mesh = random.Random(seed), scenarios.network(fields), mesh_of(fields)
        interference, links = interference_of(network), on_air(network).tolist()
        for size in [1, 2, 2, 2, 3] * 10:
            group = rng.sample(links, min(size, len(links)))
            fails = interference.failing(np.array(group, np.int64)).any()
            assert fails == bool(mesh.clash([network.link_keys[each] for each in group])), group
            verdicts.add((len(group), fails))

    agree()
    assert verdicts >= {(2, True), (2, False)}


def failing(interference, places, *links):
    """Which of the links fail when all send. A place is x, (x, y) or None."""
    nodes = [node(name, *np.atleast_1d(at).tolist()) for name, at in places.items()]
    network = scenarios.network({"interference": interference, "nodes": nodes, "links": links})
    sending = [network.link_index[each["source"], each["target"], ""] for each in links[:3]]
    return interference_of(network).failing(np.array(sending)).tolist()


AB, CD = link("a", "b"), link("c", "d")
ROW = {"a": 0, "b": 10, "c": 25, "d": 35}


@pytest.mark.parametrize(
    ("interference", "expected"),
    [
        ({"primary": {}}, [False, False]),
        ({"secondary": {}}, [False, False]),
        ({"secondary": {"rangeM": 15}}, [True, True]),  # at the range counts as in it
        ({"secondary": {"rangeM": 14.9}}, [False, False]),
        ({"protocol": {"guard": 0.5}}, [False, False]),  # at the guard's edge is clear
        ({"protocol": {"guard": 0.51}}, [True, False]),
        ({"transmitter": {"guard": 0.25}}, [False, False]),
        ({"transmitter": {"guard": 0.26}}, [True, True]),
        ({"sinr": {"minSinrDb": 5.2}}, [False, False]),  # 1.5 cubed is 5.28 dB
        ({"sinr": {"minSinrDb": 5.3}}, [True, False]),
    ],
)
def test_each_model_at_its_threshold(interference, expected):
    assert failing(interference, ROW, AB, CD) == expected


def test_a_beam_that_points_away_spares_the_receiver_behind_it():
    beamed = link("c", "d", beamwidthDegrees=60)
    for model in {"protocol": {"guard": 0.6}}, {"sinr": {}}:
        assert failing(model, ROW, AB, CD) == [True, False]
        assert failing(model, ROW, AB, beamed) == [False, False]


def test_a_measured_loss_replaces_distance_and_serves_both_ways():
    for source, target in itertools.permutations("cb"):
        wall = [{"source": source, "target": target, "lossDb": 120}]
        assert failing({"sinr": {"pathLosses": wall}}, ROW, AB, CD) == [False, False]


def test_interference_adds_up_only_under_sinr():
    places = {"a": 0, "b": 10, "c": 35, "d": 36, "e": -15, "f": -16}
    assert failing({"sinr": {}}, places, AB, CD) == [False, False]
    assert failing({"sinr": {}}, places, AB, CD, link("e", "f")) == [True, False, False]


def test_a_link_exactly_at_its_threshold_works():
    exact = {"txPowerDbm": -15, "noiseDbm": -95, "minSinrDb": 10}  # 70 dB are lost in 10 m
    assert failing({"sinr": exact}, ROW, AB) == [False]
    assert failing({"sinr": exact | {"minSinrDb": 10.001}}, ROW, AB) == [True]


def test_distance_crosses_the_date_line():
    nodes = [
        {"id": name, "location": {"latitude": 0, "longitude": longitude}}
        for name, longitude in (("west", 179.9995), ("east", -179.9995))
    ]
    apart_m = distance_m(scenarios.network({"nodes": nodes}).nodes, np.array(0), np.array(1))
    assert apart_m == pytest.approx(111.195, abs=0.001)
