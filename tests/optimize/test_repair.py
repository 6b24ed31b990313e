import copy
import random

import numpy as np
import pytest
from google.protobuf.json_format import MessageToDict
from hypothesis import given, settings
from hypothesis import strategies as st

from jrcasd.formats.synthetic import random_scenario
from jrcasd.planning import planners
from jrcasd.planning.core.problem_data import ProblemData
from jrcasd.planning.optimize import repair
from jrcasd.planning.optimize.incumbent import Incumbent
from jrcasd.planning.optimize.inheritance import Inheritance
from jrcasd.planning.optimize.planner import empty_solution
from jrcasd.planning.options import Options
from jrcasd.planning.problem import Problem
from jrcasd.planning.replanner import Replanner
from jrcasd.verify import require_valid
from tests.support import brute_force
from tests.support.scenarios import chain, demand, grid, link, network, node, small_scenarios

QUICK = Options(rounds=2)


def repaired(replanner, fields):
    mesh = network(fields)
    plan = replanner.repair(mesh, QUICK)
    require_valid(mesh, plan)
    return mesh, plan


def changed(fields, rng):
    fields = copy.deepcopy(fields)
    some_node, links = rng.choice(fields["nodes"]), fields["links"]
    match rng.randrange(8):
        case 0 | 1 if links:
            gone = links.pop(rng.randrange(len(links)))
            ends = {gone["source"], gone["target"]}
            listed = fields["interference"].get("conflictGraph", {}).get("conflicts", [])
            listed[:] = [
                pair
                for pair in listed
                if all({key["source"], key["target"]} != ends for key in pair.values())
            ]
        case 2 if links:
            rng.choice(links)["capacityMbps"] = rng.choice([0, 1, 54])
        case 3:
            rng.choice(fields["demands"])["rateMbps"] = rng.choice([0, 1, 30])
        case 4:
            some_node["radios"] = rng.randint(1, 3)
        case 5 if "position" in some_node:
            some_node["position"]["x"] += 17
        case 6:
            some_node["gateway"] = not some_node.get("gateway")
        case _:
            for part in ("nodes", "links", "demands", "channels"):
                rng.shuffle(fields[part])
    return fields


def versions(fields, rng):
    """A few changes, and then back again, so that what was lost returns."""
    forward = [fields]
    for _ in range(3):
        forward.append(changed(forward[-1], rng))
    return forward + forward[-2::-1]


def cells(mesh, plan):
    keys = [mesh.link_keys[each] for each in plan.schedule.link]
    return set(zip(keys, plan.schedule.slot, plan.schedule.channel, strict=True))


@settings(max_examples=40)
@given(small_scenarios(max_nodes=7, max_slots=20), st.randoms(use_true_random=True))
def test_every_repair_is_valid(fields, rng):
    replanner = Replanner()
    for version in versions(fields, rng):
        repaired(replanner, version)


@settings(max_examples=15)
@given(small_scenarios(max_nodes=4, max_channels=2), st.randoms(use_true_random=True))
def test_an_inherited_bound_still_holds(fields, rng):
    replanner = Replanner()
    for version in versions(fields, rng):
        mesh, plan = repaired(replanner, version)
        assert brute_force.optimum(mesh, False) <= plan.summary.upper_bound + 1e-4


@settings(max_examples=80)
@given(small_scenarios(max_nodes=8), st.randoms(use_true_random=True))
def test_inherited_conflicts_equal_fresh_ones(fields, rng):
    old = ProblemData(Problem(network(fields)))
    for version in versions(fields, rng):
        new, fresh = (ProblemData(Problem(network(version))) for _ in range(2))
        Inheritance(Incumbent(old, empty_solution(old)), new).pass_conflicts()
        assert np.array_equal(new.conflict_graph.toarray(), fresh.conflict_graph.toarray())
        assert new.conflict_graph.nnz == fresh.conflict_graph.nnz
        old = new


@pytest.mark.parametrize("model", ["primary", "secondary", "protocol", "transmitter", "sinr"])
def test_conflicts_follow_a_change_beyond_the_links_that_it_names(model):
    fields, rng = MessageToDict(random_scenario(30, model=model)), random.Random(0)
    old = ProblemData(Problem(network(fields)))
    for version in [each for _ in range(8) for each in versions(fields, rng)]:
        new, fresh = (ProblemData(Problem(network(version))) for _ in range(2))
        Inheritance(Incumbent(old, empty_solution(old)), new).pass_conflicts()
        assert np.array_equal(new.conflict_graph.toarray(), fresh.conflict_graph.toarray())
        old = new


@pytest.mark.parametrize("objective", ["fair", "throughput"])
def test_a_lost_link_moves_few_cells_and_starves_nobody(objective):
    fields = MessageToDict(random_scenario(60, channels=6, radios=3, objective=objective))
    before, plan = repaired(Replanner(), fields)
    moved, kept = [], []
    for lost in np.unique(plan.schedule.link)[::15]:
        ends = set(before.link_keys[lost][:2])
        links = [each for each in fields["links"] if {each["source"], each["target"]} != ends]
        replanner = Replanner()
        replanner.adopt(before, plan)
        after, mended = repaired(replanner, fields | {"links": links})
        moved.append(len(cells(after, mended) - cells(before, plan)) / len(plan.schedule))
        kept.append(mended.summary.value / plan.summary.value)
        had, has = (np.array([r.rate_mbps > 0 for r in each.routes]) for each in (plan, mended))
        assert has[had & Problem(after).routable].all()
    assert np.median(moved) <= 0.05
    assert np.median(kept) >= 0.9


def test_losing_an_idle_link_changes_nothing():
    fields, replanner = grid(3, 3, radios=2), Replanner()
    fields["nodes"].append(node("spur", -10, -10))
    before, plan = repaired(replanner, fields | {"links": [*fields["links"], link("n0", "spur")]})
    after, mended = repaired(replanner, fields)
    assert cells(after, mended) == cells(before, plan)
    assert [route.paths for route in mended.routes] == [route.paths for route in plan.routes]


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
    better = replanner.improve(Options(rounds=3))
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


def test_a_demand_that_asks_for_more_gets_it_where_few_others_are_tried(monkeypatch):
    monkeypatch.setattr(repair, "_MOST_HOPEFULS_TIMES_NODES", 0)
    fields, replanner = chain(4) | {"policy": {"objective": "OBJECTIVE_THROUGHPUT"}}, Replanner()
    fields["nodes"] += [node("c", 500), node("d", 510)]
    fields["links"].append(link("c", "d", 16, wired=True))
    fields["demands"].append(demand("c", "d") | {"rateMbps": 4})
    assert repaired(replanner, fields)[1].routes[1].rate_mbps == pytest.approx(4)
    fields["demands"][-1]["rateMbps"] = 12
    assert repaired(replanner, fields)[1].routes[1].rate_mbps == pytest.approx(12)
