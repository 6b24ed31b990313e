"""The weights and the simulation, on cases whose outcome 802.11's rules decide."""

import numpy as np
import pytest

from jrcasd.model.plan import Path
from jrcasd.planning.contention import model as weighing
from jrcasd.planning.contention.delivery import Delivery
from jrcasd.planning.contention.finishing import plan_from
from jrcasd.planning.contention.model import contention_of
from jrcasd.planning.contention.planner import rated
from jrcasd.planning.contention.routing import routing_over
from jrcasd.planning.contention.tunings import lanes_up
from jrcasd.verify import require_valid
from tests.contention.meshes import contended, planned
from tests.support import scenarios
from tests.support.scenarios import demand, link, node

# With the default radio model, radios defer up to 117 m. At 60 m a link bears others from 140 m.
APART, SENSING = (0, 60, 1000, 1060), (0, -60, 50, 110)
HIDDEN, MUTUALLY_HIDDEN = (0, 60, 150, 210), (0, 60, 150, 90)
PATHS = {0: [Path((0, 1), 1.0)], 1: [Path((2, 3), 1.0)]}


def two_links(places, sinr=(), **fields):
    """a sends to b, and c to d."""
    fields = {
        "interference": {"sinr": dict(sinr)},
        "nodes": [node(name, x) for name, x in zip("abcd", places, strict=True)],
        "links": [link("a", "b", twoWay=False), link("c", "d", twoWay=False)],
        "demands": [demand("a", "b"), demand("c", "d")],
        **fields,
    }
    return contention_of(scenarios.network(contended(fields)))


def share(model, tunings=(0, 0, 0, 0)):
    problem, tunings = model.problem, np.array(tunings)
    routing = routing_over(problem, lanes_up(model.network, problem.usable, tunings), PATHS)
    plan = plan_from(problem, tunings, *rated(model, routing), None)
    require_valid(model.network, plan)
    return plan.summary.min_share


@pytest.mark.parametrize(
    ("places", "weights"),
    [(APART, [0, 0]), (SENSING, [1, 1]), (HIDDEN, [4, 1]), (MUTUALLY_HIDDEN, [5, 5])],
)
def test_a_rival_weighs_by_who_hears_whom(places, weights):
    assert two_links(places).weights.toarray().tolist() == [[1, weights[0]], [weights[1], 1]]


def test_a_lower_threshold_uncovers_a_hidden_node():
    assert two_links(HIDDEN, {"carrierSenseDbm": -90}).weights.toarray().max() == 1


def lost(places, mbps):
    model = two_links(places)
    lanes = lanes_up(model.network, model.problem.usable, np.zeros(4, int))
    return Delivery(model.hearing, routing_over(model.problem, lanes, PATHS)).lost(np.array(mbps))


def test_a_link_alone_carries_its_capacity():
    assert lost(APART, [9.5, 20.0]) == pytest.approx([0, 0.5], abs=0.02)


def test_contenders_share_the_air_and_a_hidden_one_starves_its_victim():
    assert lost(SENSING, [10.0, 10.0]) == pytest.approx([0.5, 0.5], abs=0.05)
    assert lost(HIDDEN, [9.0, 9.0]) == pytest.approx([1, 0], abs=0.05)


def test_the_promise_follows_from_who_hears_whom():
    assert 0.85 < share(two_links(APART)) < 0.95
    assert 0.4 < share(two_links(SENSING)) < 0.5
    assert 0 < share(two_links(MUTUALLY_HIDDEN)) < share(two_links(HIDDEN)) < 0.35


@pytest.mark.parametrize(("second_mhz", "is_shared"), [(5200, True), (5220, False)])
def test_channels_that_overlap_share_the_air(second_mhz, is_shared):
    wide = {"id": 1, "centerMhz": 5190, "widthMhz": 40}
    channels = [wide, {"id": 2, "centerMhz": second_mhz, "widthMhz": 20}]
    assert (share(two_links(SENSING, channels=channels), (0, 0, 1, 1)) < 0.6) == is_shared


def test_a_crowded_mesh_is_served_over_fewer_links(monkeypatch):
    monkeypatch.setattr(weighing, "_MOST_PAIRS", 2000)
    names = [f"n{at}" for at in range(10)]
    fields = {
        "nodes": [node(name) for name in names],
        "links": [link(a, b, 5 + at) for at, a in enumerate(names) for b in names[:at]],
        "demands": [demand(name, "n0") for name in names[1:]],
    }
    network, plan = planned(fields)
    assert contention_of(network).candidates.sum() < 45 and plan.summary.min_share > 0
