"""What the tables in force carry, and a controller that has lost its state."""

import random
import sys

import pytest
from google.protobuf.json_format import MessageToDict

from benchmarks.synthetic import random_scenario
from jrcasd.control.state.declared import copy_of
from jrcasd.planning.replanner import Replanner
from tests.control.planners import Scripted, Shuffler
from tests.control.world import World, content
from tests.support import needs, scenarios


def carried(world):
    world.wait(1)
    rollout = world.status.rollout
    return rollout.carried_mbps, dict(rollout.demands_carried_mbps)


def two_flows(**fields):
    demands = [scenarios.demand("n0", "n2", id="far"), scenarios.demand("n4", "n5", id="near")]
    return scenarios.chain(6, **{"frame": {"slots": 4}, "demands": demands, **fields})


def serving(cells="n0>n1@0 n1>n2@1 n4>n5@2"):
    return Scripted(cells, far="n0 n1 n2", near="n4 n5")


def test_nodes_that_never_subscribed_carry_nothing():
    world = World(two_flows(), serving()).settle()
    assert carried(world) == (0, {"far": 0, "near": 0})
    world.connect("n4", "n5")
    assert carried(world.settle()) == (pytest.approx(0.1), {"far": 0})
    assert carried(world.start_all()) == (pytest.approx(0.2), {})


def test_a_demand_whose_cells_wait_for_a_stalled_node_carries_nothing():
    world = World(two_flows(), Scripted("n4>n5@2", near="n4 n5")).start_all()
    world.stalled = {"n2"}
    world.planner.script("n0>n1@0 n1>n2@3 n4>n5@2", far="n0 n1 n2", near="n4 n5")
    world.apply(two_flows(name="moved"))
    assert carried(world.settle()) == (pytest.approx(0.1), {"far": 0})
    world.stalled = set()
    assert carried(world.settle()) == (pytest.approx(0.2), {})


def test_a_drained_relay_carries_until_the_traffic_has_left_it():
    world = World(two_flows(), serving()).start_all()
    world.stalled = {"n0", "n1", "n2"}
    world.planner.script("n4>n5@2", near="n4 n5")
    world.controller.set_drained("n1", True, world.now)
    assert carried(world.settle()) == (pytest.approx(0.2), {"far": pytest.approx(0.1)})
    world.stalled = set()
    assert carried(world.settle()) == (pytest.approx(0.1), {})


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["uniform", "access"])
def test_every_state_of_a_rollout_agrees_with_the_reference(layout, monkeypatch):
    monkeypatch.syspath_prepend(needs.shared("carried.py").parent)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    reference, mesh_of = __import__("carried").carried, __import__("check_plan").Mesh
    scenario, rng, totals = random_scenario(25, layout=layout, slots=20), random.Random(0), set()
    world = World(scenario, Shuffler()).start_all()
    scenario = copy_of(scenario)
    scenario.name += "!"
    world.apply(scenario)
    world.stalled, mesh = set(world.agents), mesh_of(MessageToDict(scenario))
    for name in rng.sample(sorted(world.agents), len(world.agents)):
        world.stalled.remove(name)
        total, unlike = carried(world.settle())
        tables = {node: MessageToDict(agent.table) for node, agent in world.agents.items()}
        expected = reference(mesh, tables)
        for route in world.published.routes:
            found = unlike.get(route.demand, route.rate_mbps)
            assert found == pytest.approx(expected[route.demand], rel=0.02, abs=1e-6)
        totals.add(round(total, 6))
    assert len(totals) > 5


def without_its_state(world):
    before = {name: content(agent.table) for name, agent in world.agents.items()}
    world.records = {}
    world.restart(new_epoch=True)
    for at in range(6):
        world.report(f"n{at}", *(f"n{n}" for n in (at - 1, at + 1) if 0 <= n < 6))
    world.connect(*world.agents)
    world.settle().wait(100)

    def is_untouched():
        return before == {
            name: content(agent.table) for name, agent in world.settle().agents.items()
        }

    return is_untouched


@pytest.mark.parametrize("restart", [False, True])
def test_it_leaves_a_working_mesh_alone_until_the_scenario_is_back(restart):
    world = World(two_flows(), Replanner()).start_all()
    planned = world.published.summary.throughput_mbps
    is_untouched = without_its_state(world)
    if restart:
        world.restart()
        world.connect(*world.agents)
        world.settle().wait(100)
    assert is_untouched()
    assert "serves 'far', 'near'" in world.status.rollout.waiting_for
    assert carried(world)[0] == pytest.approx(planned)
    world.apply(two_flows())
    world.settle().assert_plan_in_force()
    assert not world.status.rollout.waiting_for


def test_a_plan_for_all_demands_that_carries_much_less_waits_for_the_operator():
    world = World(two_flows(radios=2, channels=scenarios.channels(3)), Replanner()).start_all()
    is_untouched = without_its_state(world)
    world.apply(two_flows())
    assert is_untouched()
    assert "Mb/s of the tables in force" in world.status.rollout.waiting_for
    world.controller.set_paused(False, world.now)
    assert not is_untouched()
    world.assert_plan_in_force()


def test_a_reported_demand_that_has_ended_holds_nothing_up():
    world = World(two_flows(demands=[]), Replanner())
    world.ask("n0", {"id": "up", "source": "n0", "target": "n2", "rate_mbps": 1})
    assert not without_its_state(world.start_all())()
    world.assert_plan_in_force()


def test_the_operator_cannot_cut_short_the_learning_of_the_tables():
    world = World(two_flows(), Replanner()).start_all()
    world.records = {}
    world.restart(new_epoch=True)
    world.connect("n0")
    world.controller.set_paused(False, world.now)
    world.settle().wait(10)
    assert world.settle().agents["n0"].table.slots
    assert "show the tables" in world.status.rollout.waiting_for
