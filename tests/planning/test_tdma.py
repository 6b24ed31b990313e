"""Minimum-length TDMA (Thm 6, 7 and the pairwise case), for every scheduler."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jrcasd.model.errors import InputError
from jrcasd.planning.options import Options
from jrcasd.planning.problem import Problem
from jrcasd.planning.tdma.shortest_frame import shortest_frame
from jrcasd.verify import require_valid
from tests.support import brute_force, scenarios
from tests.support.paper import literal, mesh, sinr
from tests.support.planners import EVERY, LENGTH_CLASSES, NAIVE, OPTIMIZE, PAIRWISE_LP, WEIGHTS

PRIMARY = {"primary": {}}


def scheduled(planner, fields, needed, most_slots=10_000):
    network = scenarios.network(planner.chosen(fields))
    found = shortest_frame(network, np.array(needed, int), Options(rounds=3), most_slots)
    require_valid(found.network, found.plan)
    assert np.bincount(found.plan.schedule.link, minlength=len(needed)).tolist() == needed
    return found


@pytest.mark.parametrize("planner", EVERY, ids=str)
@settings(max_examples=20)
@given(st.data(), st.randoms(use_true_random=True))
def test_the_shortest_frame_lies_between_the_bound_and_the_answer(planner, data, rng):
    fields = data.draw(planner.scenarios({"maxCells"}, max_nodes=5, max_channels=2))
    network = scenarios.network(fields)
    needed = np.zeros(len(network.links), int)
    for link in Problem(network).radio_links:
        needed[link] = rng.choice([0, 1, 1, 4])
    best = brute_force.shortest_frame(network, needed) if needed.any() else 0
    if best is None:
        with pytest.raises(InputError, match="staticChannels"):
            scheduled(planner, fields, needed.tolist())
    else:
        found = scheduled(planner, fields, needed.tolist())
        assert found.lower_bound_slots <= best <= found.slots <= found.proven_ratio * best + 1e-9
        assert found.plan.frame.usable_slots == max(1, found.slots)


@pytest.mark.parametrize(
    ("planner", "model", "ratio"),
    [
        (PAIRWISE_LP, PRIMARY, 1 + 2),
        (WEIGHTS, sinr(10), 1 + 3),
        (LENGTH_CLASSES, sinr(10), 102_042),
    ],
)
def test_one_transmission_is_not_split_over_two_channels(planner, model, ratio):
    found = scheduled(literal(planner), mesh([((0, 0), (1, 0))], model, channels=2, radios=4), [1])
    assert (found.slots, found.lower_bound_slots) == (1, 1)
    assert found.proven_ratio == pytest.approx(ratio, rel=1e-4)


def test_eq_32_weighs_a_link_by_its_interference_not_by_its_need():
    far_apart = mesh([((0, 0), (1, 0)), ((0, 900), (1, 900))], sinr(2))
    found = scheduled(literal(WEIGHTS), far_apart, [30, 30])
    assert (found.slots, found.lower_bound_slots) == (30, 30)


def test_static_channels_cost_the_factor_of_thm_1():
    fields = mesh([((0, 0), (1, 0))], sinr(2), channels=6, radios=2)
    fields["policy"]["staticChannels"] = True
    found = scheduled(literal(WEIGHTS), fields, [8])
    assert (found.slots, found.proven_ratio) == (4, (1 + 1) * 6 / 2)


@pytest.mark.parametrize("planner", [OPTIMIZE, literal(WEIGHTS)], ids=str)
def test_no_needs_give_an_empty_frame(planner):
    found = scheduled(planner, mesh([((0, 0), (1, 0))], sinr(2)), [0])
    assert (found.slots, found.lower_bound_slots, len(found.plan.schedule)) == (0, 0, 0)


def test_the_search_beats_first_fit():
    """A ring of five needs 5 slots for two cells each; taken link by link it needs 6."""
    ring = mesh(["ab", "bc", "cd", "de", "ea"], PRIMARY)
    assert [scheduled(planner, ring, [2] * 5).slots for planner in (NAIVE, OPTIMIZE)] == [6, 5]


@pytest.mark.parametrize(
    ("link", "node", "cause"),
    [
        ({"wired": True}, {}, "is wired"),
        ({"capacityMbps": 0}, {}, "no capacity"),
        ({"minSinrDb": 200}, {}, "misses its SINR"),
        ({}, {"allowedChannels": [9]}, "no channel"),
        ({}, {"maxCells": 32}, "needs 50 cells; its maxCells is 32"),
        ({}, {}, "at least 50 slots; the limit is 40"),
    ],
)
def test_needs_that_no_frame_can_meet_are_refused(link, node, cause):
    fields = mesh([((0, 0), (1, 0))], sinr(2, noise=1e-3))
    fields["links"][0] |= link
    fields["nodes"][0] |= node
    with pytest.raises(InputError, match=cause):
        scheduled(NAIVE, fields, [50], most_slots=40)
