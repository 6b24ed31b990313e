"""One demand that could never be served must not take the air from the others."""

from dataclasses import replace

import pytest

from benchmarks.synthetic import random_scenario
from jrcasd.engine.improver import is_gain
from jrcasd.formats.codec.plan import plan_message, plan_of
from jrcasd.model.errors import InputError
from jrcasd.model.policy import Objective
from jrcasd.planning.problem import Problem
from jrcasd.planning.replanner import Replanner
from tests.optimize.test_repair import QUICK, mended, repaired
from tests.support.changes import with_rows
from tests.support.scenarios import demand, link, network, node


def star(*leaves, upward=True, **policy):
    """Four leaves that ask for 20 Mb/s on links of 100, and these (capacity, rate)."""
    leaves = dict(enumerate([(100, 20)] * 4 + list(leaves)))
    return {
        "policy": policy,
        "nodes": [node("hub", gateway=True), *(node(f"n{i}") for i in leaves)],
        "links": [link("hub", f"n{i}", capacity) for i, (capacity, _) in leaves.items()],
        "demands": [
            demand(*(f"n{i}", "@gateway")[:: 1 if upward else -1], rate)
            for i, (_, rate) in leaves.items()
        ],
    }


def assert_only_the_last_are_limited(plan):
    assert [route.rate_mbps for route in plan.routes[:4]] == pytest.approx([20] * 4)
    assert not any(route.limited_reason for route in plan.routes[:4])
    for route in plan.routes[4:]:
        assert route.rate_mbps > 0
        assert "policy.hopelessAirtime" in route.limited_reason


@pytest.mark.parametrize("upward", [True, False])
@pytest.mark.parametrize(
    "leaves", [[(0.1, 20)], [(1e-12, 20)], [(0.1, 1)], [(100, 1e9)], [(0.1, 20)] * 6]
)
def test_the_others_keep_their_rates(leaves, upward):
    mesh, plan = repaired(Replanner(), star(*leaves, upward=upward))
    assert_only_the_last_are_limited(plan)
    assert plan_of(mesh, plan_message(mesh, plan)).routes == plan.routes


def test_fast_links_behind_a_slow_one_are_no_way_round():
    fields = star((0.1, 20))
    fields["nodes"].append(node("far"))
    fields["links"].append(link("far", "n4", 100))
    fields["demands"].append(demand("far", "@gateway", 20))
    assert_only_the_last_are_limited(repaired(Replanner(), fields)[1])


def test_many_small_demands_of_one_node_count_as_one():
    fields = star((0.1, 0.05))
    fields["demands"] += [demand("n4", "@gateway", 0.05, id=f"d{i}") for i in range(40)]
    assert_only_the_last_are_limited(repaired(Replanner(), fields)[1])


def test_spare_airtime_goes_to_the_hopeless():
    assert repaired(Replanner(), star((0.1, 20)))[1].routes[4].rate_mbps == pytest.approx(0.02)


@pytest.mark.parametrize(("airtime", "left_mbps"), [(0.05, 23), (0.25, 18)])
def test_the_policy_sets_the_part_of_a_full_frame(airtime, left_mbps):
    fields = star((0.1, 20), hopelessAirtime=airtime)
    for each in fields["demands"][:4]:
        each["rateMbps"] = 25
    routes = repaired(Replanner(), fields)[1].routes
    assert min(route.rate_mbps for route in routes[:4]) >= left_mbps
    assert 0.7 * airtime <= routes[4].rate_mbps / 0.1 <= 1.7 * airtime


def test_the_bound_also_covers_plans_without_the_limit():
    _, free = repaired(Replanner(), star((0.1, 20), hopelessAirtime=1))
    _, limited = repaired(Replanner(), star((0.1, 20)))
    assert free.routes[0].rate_mbps < 5
    assert not free.routes[4].limited_reason
    assert limited.summary.value < free.summary.value <= limited.summary.upper_bound < 0.0051


def test_a_search_frees_the_air_that_an_older_plan_gave_away():
    _, old = repaired(replanner := Replanner(), star((0.1, 20), hopelessAirtime=1))
    replanner.adopt(network(star((0.1, 20))), old)
    found = replanner.search(QUICK).plan
    assert_only_the_last_are_limited(found)
    assert is_gain(Objective.FAIR, old, found, 0.05)


@pytest.mark.parametrize("capacity_mbps", [0.1, 1e-12])
def test_repairs_follow_a_link_that_fades_and_recovers(capacity_mbps):
    mesh, plan = repaired(replanner := Replanner(), star((100, 20)))
    faded = with_rows(mesh, "links", [8, 9], capacity_mbps=capacity_mbps)
    plan = mended(replanner, mesh, plan, faded)
    assert_only_the_last_are_limited(plan)
    assert_only_the_last_are_limited(replanner.search(QUICK).plan)
    plan = mended(replanner, faded, plan, mesh)
    assert [(r.rate_mbps, r.limited_reason) for r in plan.routes] == [(pytest.approx(20), "")] * 5


@pytest.mark.parametrize("late", [0, 4])
def test_repairs_do_not_care_who_came_first(late):
    fields = star((0.1, 20))
    fields["demands"][late]["rateMbps"] = 0
    mesh, plan = repaired(replanner := Replanner(), fields)
    asking = with_rows(mesh, "demands", late, rate_mbps=20)
    assert_only_the_last_are_limited(mended(replanner, mesh, plan, asking))


@pytest.mark.parametrize("scale", [0.01, 1, 1e6])
@pytest.mark.parametrize("layout", ["uniform", "access"])
def test_ordinary_meshes_have_none_however_much_all_ask(layout, scale):
    mesh = network(random_scenario(100, layout=layout))
    asking = replace(mesh.demands, rate_mbps=mesh.demands.rate_mbps * scale)
    assert not Problem(replace(mesh, demands=asking)).claims.reasons


@pytest.mark.parametrize("airtime", [0, -1, 1.5, "NaN"])
def test_a_part_that_is_none_is_refused(airtime):
    with pytest.raises(InputError, match="hopelessAirtime"):
        network(star(hopelessAirtime=airtime))
