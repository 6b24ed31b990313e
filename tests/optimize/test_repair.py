import random

import numpy as np
import pytest
from google.protobuf.json_format import MessageToDict
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.synthetic import random_scenario
from jrcasd.model.delta import NetworkDelta
from jrcasd.planning import planners
from jrcasd.planning.optimize.repair.resident_schedule import ResidentSchedule
from jrcasd.planning.options import Options
from jrcasd.planning.problem import Problem
from jrcasd.planning.replanner import Replanner
from jrcasd.verify import require_valid
from tests.support import brute_force
from tests.support.changes import changed_rows, versions, without_links
from tests.support.scenarios import chain, demand, grid, link, network, node, small_scenarios

QUICK = Options(rounds=2)


def repaired(replanner, fields):
    mesh = network(fields)
    plan = replanner.replan(mesh, QUICK)
    require_valid(mesh, plan)
    return mesh, plan


def mended(replanner, old, plan, new):
    plan = replanner.repair(new, NetworkDelta.between(old, new)).applied_to(plan, new)
    require_valid(new, plan)
    return plan


def plans_by_delta(fields, rng):
    replanner = Replanner()
    mesh, plan = repaired(replanner, fields)
    first = mesh
    for _ in range(8):
        old, mesh = mesh, changed_rows(mesh, first, rng)
        is_reparable = replanner.can_repair
        plan = mended(replanner, old, plan, mesh) if is_reparable else replanner.replan(mesh, QUICK)
        yield mesh, plan


def cells(mesh, plan):
    keys = [mesh.link_keys[each] for each in plan.schedule.link]
    return set(zip(keys, plan.schedule.slot, plan.schedule.channel, strict=True))


@settings(max_examples=40)
@given(small_scenarios(max_nodes=7, max_slots=20), st.randoms(use_true_random=True))
def test_every_repair_is_valid(fields, rng):
    replanner = Replanner()
    for version in versions(fields, rng):
        repaired(replanner, version)


@settings(max_examples=80)
@given(small_scenarios(max_nodes=7, max_slots=20), st.randoms(use_true_random=True))
def test_every_repair_of_a_delta_is_valid(fields, rng):
    assert len(list(plans_by_delta(fields, rng))) == 8


@settings(max_examples=15)
@given(small_scenarios(max_nodes=4, max_channels=2), st.randoms(use_true_random=True))
def test_the_bound_still_holds_after_deltas(fields, rng):
    for mesh, plan in plans_by_delta(fields, rng):
        assert brute_force.optimum(mesh, False) <= plan.summary.upper_bound + 1e-4


@pytest.mark.parametrize("model", ["primary", "secondary", "protocol", "transmitter", "sinr"])
def test_resident_conflicts_equal_fresh_ones(model):
    first = mesh = network(random_scenario(20, model=model))
    resident, rng = ResidentSchedule(mesh), random.Random(0)
    for _ in range(60):
        old, mesh = mesh, changed_rows(mesh, first, rng)
        resident.follow(NetworkDelta.between(old, mesh))
        fresh, (start, stop, rivals, *_) = Problem(mesh), resident.data.conflicts
        links = fresh.radio_links
        for each, row in zip(links, fresh.interference.conflicts(links).toarray(), strict=True):
            listed = np.sort(rivals[start[each] : stop[each]])
            assert listed[np.isin(listed, links)].tolist() == links[row].tolist()


@pytest.mark.parametrize("objective", ["fair", "throughput"])
@pytest.mark.parametrize(("unrestricted", "most_moved"), [(True, 0.02), (False, 0.04)])
def test_a_lost_link_moves_few_cells_and_starves_nobody(objective, unrestricted, most_moved):
    """With few paths, a third as many links are in use, and each carries more."""
    replanner, moved, kept = Replanner(), [], []
    scenario = random_scenario(60, channels=6, radios=3, objective=objective)
    scenario.policy.unrestricted_routes = unrestricted
    before, plan = repaired(replanner, scenario)
    for lost in np.unique(plan.schedule.link)[::15]:
        after = without_links(before, lost)
        replanner.adopt(before, plan)
        new = mended(replanner, before, plan, after)
        moved.append(len(cells(after, new) - cells(before, plan)) / len(plan.schedule))
        kept.append(new.summary.value / plan.summary.value)
        had, has = (np.array([r.rate_mbps > 0 for r in each.routes]) for each in (plan, new))
        assert has[had & Problem(after).routable].all()
    assert np.median(moved) <= most_moved
    assert np.median(kept) >= 0.95


def test_losing_an_idle_link_changes_nothing():
    fields, replanner = grid(3, 3, radios=2), Replanner()
    fields["nodes"].append(node("spur", -10, -10))
    before, plan = repaired(replanner, fields | {"links": [*fields["links"], link("n0", "spur")]})
    after, new = repaired(replanner, fields)
    assert cells(after, new) == cells(before, plan)
    assert [route.paths for route in new.routes] == [route.paths for route in plan.routes]


def test_new_capacity_away_from_the_bottleneck_is_handed_out():
    fields, replanner = chain(4), Replanner()
    fields["nodes"] += [node("c", 500), node("d", 510)]
    fields["links"].append(link("c", "d", 8, wired=True))
    fields["demands"].append(demand("c", "d"))
    assert repaired(replanner, fields)[1].routes[1].rate_mbps == pytest.approx(8)
    fields["links"][-1]["capacityMbps"] = 16
    assert repaired(replanner, fields)[1].routes[1].rate_mbps == pytest.approx(10)


@pytest.mark.parametrize("objective", ["OBJECTIVE_FAIR", "OBJECTIVE_THROUGHPUT"])
def test_a_demand_is_served_again_when_its_link_returns(objective):
    fields, replanner = chain(4, policy={"objective": objective}), Replanner()
    fields["demands"].append(demand("n0", "n1", 1))
    repaired(replanner, fields)
    assert repaired(replanner, fields | {"links": fields["links"][:2]})[1].routes[0].unserved_reason
    assert repaired(replanner, fields)[1].routes[0].rate_mbps > 0


def test_the_search_wins_back_what_repairs_lost():
    fields = MessageToDict(random_scenario(40, channels=3, radios=2))
    replanner, rng = Replanner(), np.random.default_rng(0)
    for _ in range(10):
        links = [each for each in fields["links"] if rng.random() > 0.05]
        mesh, _ = repaired(replanner, fields | {"links": links})
    better = replanner.search(Options(rounds=3)).plan
    require_valid(mesh, better)
    assert better.summary.value >= 0.95 * planners.plan(mesh, Options(rounds=3)).summary.value


def test_paths_do_not_pile_up_over_many_repairs():
    fields = MessageToDict(random_scenario(60, channels=3, radios=2, layout="access", slots=200))
    replanner, rng, paths = Replanner(), np.random.default_rng(0), []
    for _ in range(40):
        links = [each for each in fields["links"] if rng.random() > 0.01]
        _, plan = repaired(replanner, fields | {"links": links})
        paths.append(sum(len(route.paths) for route in plan.routes))
    assert paths[-1] < 2 * paths[0]


def test_a_demand_that_asks_for_more_gets_it():
    fields, replanner = chain(4) | {"policy": {"objective": "OBJECTIVE_THROUGHPUT"}}, Replanner()
    fields["nodes"] += [node("c", 500), node("d", 510)]
    fields["links"].append(link("c", "d", 16, wired=True))
    fields["demands"].append(demand("c", "d") | {"rateMbps": 4})
    assert repaired(replanner, fields)[1].routes[1].rate_mbps == pytest.approx(4)
    fields["demands"][-1]["rateMbps"] = 12
    assert repaired(replanner, fields)[1].routes[1].rate_mbps == pytest.approx(12)
