"""Make before break: what the tables in force carry, at every instant of a change."""

import random
from graphlib import TopologicalSorter

import numpy as np
import pytest

from benchmarks.synthetic import random_scenario
from jrcas.v1.scenario_pb2 import ALGORITHM_NAIVE, OBJECTIVE_THROUGHPUT
from jrcasd.control.rollout.transition import transition
from jrcasd.control.state.declared import copy_of
from jrcasd.emulation.views import views_of
from jrcasd.formats.codec.scenario import network_of
from jrcasd.model.plan import Path
from jrcasd.planning import planners
from jrcasd.planning.assemble import Cells, assemble
from jrcasd.planning.options import Options
from jrcasd.planning.problem import Problem
from jrcasd.planning.replanner import Replanner
from tests.control.planners import Afresh, Scripted, Shuffler
from tests.control.timed import Timed
from tests.control.world import World, cells
from tests.support import scenarios
from tests.support.failover import Failover


class Reseeded(Afresh):
    """Good plans that have next to no cell in common."""

    seed = 0

    def make(self, network):
        self.seed += 1
        return planners.plan(network, Options(rounds=1, seed=self.seed))


def running(scenario, planner, seed=0):
    scenario = scenarios.scenario(scenario)
    return Timed(World(scenario, planner).start_all(), network_of(scenario), seed=seed)


def apply_again(timed, scenario):
    scenario = copy_of(scenarios.scenario(scenario))
    scenario.name += "!"
    timed.world.apply(scenario)


def hops(world, node):
    return {hop.node for entry in world.agents[node].table.forwarding for hop in entry.next_hops}


def assert_traffic_kept(timed):
    timed.run()
    timed.world.assert_plan_in_force()
    assert len(timed.samples) > 2
    assert timed.lowest >= 0.9
    assert timed.silenced == set()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "layout", "objective"),
    [
        ("secondary", "access", "fair"),
        ("sinr", "uniform", "fair"),
        ("protocol", "uniform", "throughput"),
    ],
)
def test_a_wholly_new_plan_comes_in_with_the_traffic_kept(model, layout, objective):
    fields = {"model": model, "layout": layout, "objective": objective}
    scenario = random_scenario(15, channels=3, radios=2, slots=60, **fields)
    timed = running(scenario, Reseeded())
    apply_again(timed, scenario)
    assert_traffic_kept(timed)
    record = timed.world.controller.publisher.published.record
    assert record.cells_added > record.cells / 2


def test_without_the_floor_the_traffic_stalls(monkeypatch):
    monkeypatch.setattr(transition, "FLOOR", 0.0)
    scenario = random_scenario(15, layout="access", channels=3, radios=2, slots=60)
    timed = running(scenario, Reseeded())
    apply_again(timed, scenario)
    timed.run()
    assert timed.lowest < 0.8


@pytest.mark.parametrize("seed", range(6))
def test_with_idle_cells_to_borrow_no_demand_is_silenced_however_thin(seed):
    model = ["secondary", "sinr", "primary"][seed % 3]
    scenario = random_scenario(12, model=model, channels=3, radios=2, slots=24, pairs=4, seed=seed)
    for node in scenario.nodes:
        node.max_cells = 12
    for demand in scenario.demands:
        demand.rate_mbps = 0.01
    timed = running(scenario, Shuffler(seed), seed)
    apply_again(timed, scenario)
    assert_traffic_kept(timed)


def test_two_links_with_one_cell_each_swap_them_by_way_of_a_third():
    demands = [scenarios.demand("n0", "n1", id="a"), scenarios.demand("n2", "n1", id="b")]
    scenario = scenarios.chain(3, frame={"slots": 3}, demands=demands)
    timed = running(scenario, Scripted("n0>n1@0 n2>n1@1", a="n0 n1", b="n2 n1"))
    timed.world.planner.cells = "n0>n1@1 n2>n1@0"
    apply_again(timed, scenario)
    assert_traffic_kept(timed)


def test_an_old_cell_that_has_become_idle_does_not_wait_for_the_slowest_node():
    demands = [scenarios.demand("n0", "n1", id="a"), scenarios.demand("n2", "n1", id="b")]
    scenario = scenarios.chain(3, frame={"slots": 4}, demands=demands)
    timed = running(scenario, Scripted("n0>n1@0 n2>n1@1", a="n0 n1", b="n2 n1"))
    timed.world.planner.cells, timed.world.stalled = "n0>n1@2 n2>n1@3", {"n2"}
    apply_again(timed, scenario)
    timed.run(5)
    assert {slot for _, slot, _ in cells(timed.world.agents["n0"].table)} == {2}
    timed.world.stalled = set()
    assert_traffic_kept(timed)


def test_a_node_near_its_most_cells_takes_as_many_new_ones_as_fit():
    scenario = scenarios.chain(
        2, frame={"slots": 4}, demands=[scenarios.demand("n0", "n1", id="a")]
    )
    scenario = scenarios.scenario(scenario)
    scenario.nodes[0].max_cells = 2
    timed = running(scenario, Scripted("n0>n1@0", a="n0 n1"))
    timed.world.planner.cells = "n0>n1@1 n0>n1@2"
    apply_again(timed, scenario)
    assert_traffic_kept(timed)
    sent = [{slot for _, slot, _ in cells(table)} for table in timed.world.agents["n0"].received]
    assert {0, 1} in sent or {0, 2} in sent


def test_a_path_rises_in_one_step_beside_one_that_is_over_by_a_rounding_error():
    class Rated(Afresh):
        a_mbps, b_mbps = 0.05, 0.1 + 4e-7

        def make(self, network):
            n0, n1, n2 = (network.nodes.index[name] for name in ("n0", "n1", "n2"))
            a, b = [Path((n0, n1), self.a_mbps)], [Path((n0, n1), self.b_mbps)]
            paths = {0: a, 1: [*b, Path((n0, n2, n1), 5.0)]}
            return assemble(Problem(network), Cells(*np.empty((3, 0), np.int64)), paths, None)

    cables = ("n0", "n1", 0.2), ("n0", "n2", 10), ("n2", "n1", 10)
    scenario = scenarios.chain(
        3,
        links=[scenarios.link(*each, wired=True) for each in cables],
        demands=[scenarios.demand("n0", "n1", id=name, rateMbps=9) for name in "ab"],
    )
    timed = running(scenario, planner := Rated())
    planner.a_mbps = planner.b_mbps = 0.1
    timed.world.agents["n0"].received.clear()
    apply_again(timed, scenario)
    timed.run()
    timed.world.assert_plan_in_force()
    assert len(timed.world.agents["n0"].received) == 1


def test_with_no_cell_to_spare_it_still_arrives():
    demands = [scenarios.demand("n0", "n1", id="a"), scenarios.demand("n2", "n1", id="b")]
    scenario = scenarios.chain(3, frame={"slots": 2}, demands=demands)
    timed = running(scenario, Scripted("n0>n1@0 n2>n1@1", a="n0 n1", b="n2 n1"))
    timed.world.planner.cells = "n0>n1@1 n2>n1@0"
    apply_again(timed, scenario)
    timed.run()
    timed.world.assert_plan_in_force()


@pytest.mark.slow
@pytest.mark.parametrize("change", ["objective", "algorithm", "drain", "demand"])
def test_the_operators_changes_keep_the_traffic(change):
    scenario = random_scenario(20, layout="access", channels=3, radios=2, slots=60)
    first = copy_of(scenario)
    if change == "algorithm":
        first.policy.algorithm = ALGORITHM_NAIVE
    timed = running(first, Replanner())
    world = timed.world
    if change == "objective":
        scenario.policy.objective = OBJECTIVE_THROUGHPUT
    elif change == "demand":
        scenario.demands[3].rate_mbps *= 8
    elif change == "drain":
        relays = [n for r in world.published.routes for p in r.paths for n in p.nodes[1:-1]]
        world.controller.set_drained(max(sorted(relays), key=relays.count), True, world.now)
    world.apply(scenario)
    assert_traffic_kept(timed)


@pytest.mark.parametrize("new_epoch", [False, True])
def test_a_controller_that_takes_over_half_way_goes_on_from_there(new_epoch):
    scenario = random_scenario(15, layout="access", channels=3, radios=2, slots=60)
    timed = running(scenario, Reseeded())
    apply_again(timed, scenario)
    timed.run(4)
    assert not timed.world.controller.is_settled
    timed.restart(new_epoch)
    assert_traffic_kept(timed)


def test_a_lost_link_leaves_the_tables_at_once_in_the_middle_of_a_change():
    scenario = random_scenario(15, layout="access", channels=3, radios=2, slots=60)
    timed, views = running(scenario, Reseeded()), views_of(scenario)
    apply_again(timed, scenario)
    timed.run(2)
    world = timed.world
    node = random.Random(0).choice([n for n, a in sorted(world.agents.items()) if cells(a.table)])
    peer = min(cells(world.agents[node].table))[0]
    world.report(node, links=views[node].links_without({peer}))
    timed.run(0)
    sent = world.agents[node].received[-1]
    assert peer not in {hop.node for entry in sent.forwarding for hop in entry.next_hops}
    assert peer not in {each[0] for each in cells(sent)}


@pytest.mark.parametrize("wired", [False, True])
def test_a_drained_link_stays_until_there_is_another_way_or_it_is_lost(wired):
    scenario = scenarios.grid(2, 2, demands=[scenarios.demand("n0", "n3", id="a")])
    scenario["links"][0]["wired"] = wired
    planner = Scripted("n0>n1@0 " * (not wired) + "n1>n3@1", a="n0 n1 n3")
    world = World(scenario, planner).start_all()
    world.planner.script("n0>n2@2 n2>n3@3", a="n0 n2 n3")
    world.stalled = {"n2"}
    world.controller.set_drained("n1", True, world.now)
    assert hops(world.settle(), "n0") == {"n1"}
    world.report("n0", "n2", links=[{"source": "n0", "target": "n1", "wired": True}] * wired)
    assert "n1" not in hops(world.settle(), "n0")
    world.stalled = set()
    world.settle().assert_plan_in_force()


def test_a_link_of_next_to_no_capacity_beside_a_good_one_holds_nothing_up():
    demands = [scenarios.demand("n0", "n1", id="a"), scenarios.demand("n2", "n1", id="b")]
    scenario = scenarios.chain(3, frame={"slots": 1}, demands=demands)
    scenario["links"].append(scenarios.link("n2", "n1", 1e-12, flavor="x"))
    world = World(scenario, Scripted("n0>n1@0", a="n0 n1")).start_all()
    world.planner.script("n2>n1@0", b="n2 n1")
    world.apply(scenario | {"name": "next"})
    world.settle().assert_plan_in_force()


def test_an_old_cell_that_has_come_to_collide_is_not_retained():
    demands = [scenarios.demand("n0", "n1", id="a"), scenarios.demand("n5", "n4", id="b")]
    scenario = scenarios.chain(6, frame={"slots": 3}, demands=demands)
    world = World(scenario, Scripted("n0>n1@0 n5>n4@0", a="n0 n1", b="n5 n4")).start_all()
    world.planner.cells, world.stalled = "n0>n1@0 n5>n4@1", {"n4"}
    world.report("n1", "n0", "n2", "n5")
    assert ("n4", 0, 1) not in cells(world.settle().agents["n5"].table)


@pytest.mark.parametrize("model", ["secondary", "sinr"])
def test_a_search_stays_near_the_plan_in_force_and_ends_near_a_plan_from_scratch(model):
    scenario = random_scenario(30, layout="access", model=model, channels=3, radios=2, seed=2)
    network, replanner = network_of(scenario), Replanner()
    first = replanner.replan(network, Options(rounds=1))
    found = replanner.search(Options(rounds=3)).plan
    afresh = planners.plan(network, Options(rounds=3))

    def kept(plan):
        had, has = (set(zip(*p.schedule.columns[:3], strict=True)) for p in (first, plan))
        return len(had & has) / len(has)

    assert found.summary.value > first.summary.value
    assert found.summary.value >= 0.95 * afresh.summary.value
    assert kept(found) > 0.6 > kept(afresh)


@pytest.mark.parametrize("seed", range(3))
def test_traffic_that_has_failed_over_flows_on_while_the_plan_is_repaired(seed):
    scenario = random_scenario(15, layout="access", channels=6, radios=2, slots=60, seed=seed)
    scenario.policy.protect = True
    timed, network, views = running(scenario, Replanner()), network_of(scenario), views_of(scenario)
    world, instants = timed.world, []

    def failover():
        return Failover(network, {name: agent.table for name, agent in world.agents.items()})

    first = failover()
    _, lost = random.Random(seed).choice([x for x in first.losses() if first.has_path(*x)])
    served = {demand for demand, _ in first.losses() if first.has_path(demand, lost)}

    def watch():
        instants.append(now := failover())
        for demand in served:
            onward = {
                n: {*now.hops[demand].get(n, ()), *now.backups[demand].get(n, ())} for n in views
            }
            TopologicalSorter(onward).prepare()
            assert now.arriving(demand, lost) > 0

    world.watch = watch
    for node in lost:
        world.report(node, links=views[node].links_without(lost))
    timed.run()
    world.assert_plan_in_force()
    assert len(instants) > 2
