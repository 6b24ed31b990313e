"""Retract, then grant: who waits for whom, and who does not."""

import pytest

from jrcas.v1 import status_pb2 as pb
from jrcas.v1.mesh_service_pb2 import DIRECTION_RECEIVE, FaultReport
from jrcasd.control import journal
from jrcasd.control.rollout.ledger import Ledger
from jrcasd.control.state.declared import copy_of
from tests.control.planners import Scripted, Shuffler
from tests.control.world import World, cells, content
from tests.support import scenarios


def line(count=12, **fields):
    return scenarios.chain(count, **{"frame": {"slots": 4}, "demands": [], **fields})


def running(scenario, script, rules=None, **paths):
    return World(scenario, Scripted(script, **paths), **(rules or {})).start_all()


def replan(world, script, **paths):
    world.planner.script(script, **paths)
    scenario = copy_of(world.controller.mesh.sources.declared.scenario)
    scenario.name += "!"
    world.apply(scenario)
    return world.settle()


def sends(world, name):
    return {(peer, slot) for peer, slot, _ in cells(world.agents[name].table)}


def sends_once_none_stalls(world, name):
    """Shows that the stalled nodes were what it waited for."""
    world.stalled = set()
    return sends(world.settle(), name)


def test_a_stalled_node_delays_only_the_cells_that_it_blocks():
    world = running(line(), "n0>n1@0")
    world.stalled = {"n0"}
    replan(world, "n2>n3@0 n2>n3@1 n8>n9@0")
    assert sends(world, "n2") == {("n3", 1)}
    assert sends(world, "n8") == {("n9", 0)}
    assert world.status.rollout.cells_waiting == 1
    assert not world.status.rollout.settled
    world.stalled = set()
    world.settle().assert_plan_in_force()


@pytest.mark.parametrize("restart", [False, True])
def test_the_cells_of_a_lost_link_block_until_they_are_acknowledged_away(restart):
    world = running(line(), "n1>n2@0")
    world.stalled = {"n1"}
    world.report("n1", "n0")
    world.report("n2", "n3")
    world.planner.script("n3>n4@0 n3>n4@1 n8>n9@0")
    world.settle()
    assert sends(world, "n8") == {("n9", 0)}
    if restart:
        world.restart()
        world.connect(*world.agents)
        world.settle()
    assert sends(world, "n3") == {("n4", 1)}
    world.stalled = set()
    world.settle().assert_plan_in_force()


def test_a_listed_conflict_holds_between_a_link_that_left_and_one_that_came_later():
    first, second = {"source": "n0", "target": "n1"}, {"source": "n5", "target": "n6"}
    model = {"conflictGraph": {"conflicts": [{"first": first, "second": second}]}}
    world = running(line(interference=model), "n0>n1@0")
    world.report("n5", "n4")
    world.settle().stalled = {"n0"}
    world.report("n0")
    world.report("n5", "n4", "n6")
    world.planner.script("n5>n6@0")
    assert not sends(world.settle(), "n5")
    assert sends_once_none_stalls(world, "n5") == {("n6", 0)}


def test_under_sinr_a_cell_waits_for_stale_ones_that_break_it_only_together():
    world = running(line(interference={"sinr": {"minSinrDb": 12.5}}), "n2>n1@0 n8>n9@0")
    world.stalled = {"n2", "n8"}
    assert not sends(replan(world, "n4>n5@0"), "n4")
    world.stalled = {"n8"}
    assert sends(world.settle(), "n4") == {("n5", 0)}


@pytest.mark.parametrize("model", [{"secondary": {}}, {"sinr": {}}])
def test_a_node_stalled_on_the_old_frame_blocks_all_slots_near_it_and_none_far_away(model):
    world = running(line(interference=model), "n0>n1@0")
    world.stalled = {"n0"}
    world.planner.script("n2>n3@3 n9>n10@0")
    world.apply(line(interference=model, frame={"slots": 5}))
    assert not sends(world.settle(), "n2")
    assert sends(world, "n9") == {("n10", 0)}
    assert sends_once_none_stalls(world, "n2") == {("n3", 3)}


def test_a_table_without_an_answer_counts_as_in_force():
    world = running(line(), "")
    world.stalled = {"n0"}
    replan(world, "n0>n1@0")
    assert not sends(replan(world, "n2>n3@0"), "n2")
    assert sends_once_none_stalls(world, "n2") == {("n3", 0)}


def test_a_link_that_carries_traffic_never_sends_to_a_receiver_that_does_not_listen():
    scenario = line(demands=[scenarios.demand("n0", "n1", id="d")])
    world = running(scenario, "n0>n1@0 n0>n1@1", d="n0 n1")
    seen = []

    def watch():
        listening = {slot for _, slot, _ in cells(world.agents["n1"].table, DIRECTION_RECEIVE)}
        seen.append({slot for _, slot in sends(world, "n0")})
        assert {0} <= seen[-1] <= listening

    world.watch = watch
    for stalled, script in ("n0", "n0>n1@0 n0>n1@2"), ("n1", "n0>n1@0 n0>n1@3"):
        world.stalled = {stalled}
        replan(world, script, d="n0 n1")
        world.stalled = set()
        world.settle().assert_plan_in_force()
    assert seen[-1] == {0, 3}


def test_a_next_hop_waits_while_it_may_send_the_packets_back():
    scenario = scenarios.grid(
        2, 3, frame={"slots": 8}, demands=[scenarios.demand("n0", "n5", id="d")]
    )
    world = running(scenario, "n0>n1@0 n1>n4@1 n4>n5@2", d="n0 n1 n4 n5")
    world.stalled = {"n1"}
    replan(world, "n0>n3@3 n3>n4@4 n4>n1@5 n1>n2@6 n2>n5@7", d="n0 n3 n4 n1 n2 n5")
    assert [hop.node for hop in world.agents["n4"].table.forwarding[0].next_hops] == ["n5"]
    assert world.agents["n3"].table.forwarding
    assert world.status.rollout.routes_waiting
    world.stalled = set()
    world.settle().assert_plan_in_force()


def test_only_nodes_whose_table_differs_hear_of_a_change():
    world = running(line(), "n0>n1@0 n8>n9@0")
    before = {name: len(agent.received) for name, agent in world.agents.items()}
    replan(world, "n0>n1@0 n8>n9@1")
    told = {name for name, agent in world.agents.items() if len(agent.received) > before[name]}
    assert told == {"n8", "n9"}


def test_a_node_that_never_connected_holds_up_nobody():
    world = World(line(), Scripted("n0>n1@0")).settle()
    world.connect("n0")
    assert sends(world.settle(), "n0") == {("n1", 0)}
    world.wait(1000)
    assert world.node("n1").state == pb.NODE_STATE_NEVER_CONNECTED
    assert ("n0", "n1") in world.links


def test_a_rejected_table_is_sent_again_ever_more_rarely():
    world = World(line(), Scripted("n0>n1@0")).settle()
    world.connect("n0")
    for _ in range(3600):
        world.now += 1
        world.settle(error="no such radio")
    assert 5 < len(world.agents["n0"].received) < 15
    assert world.node("n0").state == pb.NODE_STATE_REJECTING
    assert world.node("n0").rejection == "no such radio"
    world.now += 600
    world.settle().assert_plan_in_force()
    assert not world.node("n0").rejection


def test_a_rejected_table_is_sent_again_at_once_when_a_fault_has_gone():
    world = World(line(), Scripted("n0>n1@0")).settle()
    world.connect("n0")
    for faults in ["no program"], ["no program", "no radio"]:
        world.settle(error="no program")
        assert not world.controller.report_faults(FaultReport(node="n0", faults=faults), world.now)
    assert world.settle().node("n0").state == pb.NODE_STATE_REJECTING
    assert world.controller.report_faults(FaultReport(node="n0", faults=["no radio"]), world.now)
    assert world.settle().node("n0").state == pb.NODE_STATE_IN_SYNC
    assert world.node("n0").faults == ["no radio"]
    world.disconnect("n0")
    assert not world.node("n0").faults


def test_a_late_rejection_frees_nothing_that_was_sent_twice():
    world = running(line(), "")
    world.stalled = {"n0"}
    replan(world, "n0>n1@0")
    world.take("n0", "busy")
    world.disconnect("n0")
    world.connect("n0")
    world.step()
    world.take("n0")
    world.answer("n0")
    assert not sends(replan(world, "n2>n3@0"), "n2")
    assert sends_once_none_stalls(world, "n2") == {("n3", 0)}


def test_a_silent_node_costs_no_more_after_a_hundred_plans():
    world = World(scenarios.grid(), Shuffler()).start_all()
    world.stalled, sizes = {"n0"}, []
    for turn in range(100):
        world.apply(scenarios.grid(name=str(turn)))
        sizes.append(len(world.settle().records[journal.LEDGER + "n0"]))
    assert max(sizes[50:]) < 1.5 * max(sizes[:20])
    record = world.records[journal.LEDGER + "n0"]
    assert (
        Ledger.decode("n0", record).footprint()
        == world.controller.rollout.ledgers["n0"].footprint()
    )


def test_a_node_gone_for_the_timeout_is_down_and_its_cells_are_free():
    world = running(line(), "n0>n1@0", {"node_timeout_seconds": 30})
    world.disconnect("n0")
    replan(world, "n2>n3@0").wait(29)
    assert world.node("n0").state == pb.NODE_STATE_DISCONNECTED
    assert not sends(world.settle(), "n2")
    world.wait(1)
    assert world.node("n0").state == pb.NODE_STATE_DOWN
    assert not {("n0", "n1"), ("n1", "n0")} & world.links.keys()
    assert sends(world.settle(), "n2") == {("n3", 0)}
    world.restart(new_epoch=True)
    assert world.node("n0").state == pb.NODE_STATE_DOWN
    world.connect("n0")
    world.step()
    assert not cells(world.agents["n0"].inbox[0])
    assert ("n0", "n1") in world.links


@pytest.mark.parametrize("restart", [False, True])
def test_nobody_is_down_while_most_agents_are_gone(restart):
    world = running(line(), "n0>n1@0")
    links, names = world.links, sorted(world.agents)
    world.restart() if restart else world.disconnect(*names)
    world.connect(*names[:3])
    world.wait(1000)
    assert world.status.rollout.timeouts_suspended
    assert world.links == links
    world.connect(*names[3:-1])
    world.wait(29)
    assert world.status.counts.down == 0
    world.wait(1)
    assert world.status.counts.down == 1


def test_a_drained_node_goes_down_even_while_most_are_gone():
    world = running(line(), "n0>n1@0")
    world.disconnect(*world.agents)
    world.controller.set_drained("n0", True, world.now)
    world.wait(30)
    assert [node.id for node in world.status.nodes if node.state == pb.NODE_STATE_DOWN] == ["n0"]


@pytest.mark.parametrize("new_epoch", [False, True])
def test_a_restart_serves_the_same_tables_without_planning(new_epoch):
    world = World(scenarios.grid(), search_seconds=10).start_all()
    before, world.jobs = {name: agent.table for name, agent in world.agents.items()}, []
    world.restart(new_epoch)
    world.connect(*world.agents)
    assert world.settle().jobs == ["adopt"]
    for name, table in before.items():
        now = world.agents[name].table
        assert content(now) == content(table)
        assert now.epoch > table.epoch if new_epoch else now == table


def without_its_state(world, script):
    world.records = {}
    world.restart(new_epoch=True)
    world.planner.script(script)
    world.apply(line())
    return world.settle()


@pytest.mark.parametrize("restart", [False, True])
def test_a_controller_without_its_state_first_learns_what_the_nodes_run(restart):
    world = without_its_state(running(line(), "n0>n1@0 n1>n2@1"), "n2>n3@0")
    world.connect("n2", "n3")
    world.settle()
    if restart:
        world.restart()
        world.connect("n2", "n3")
    world.wait(20)
    assert cells(world.settle().agents["n2"].table, DIRECTION_RECEIVE) == {("n1", 1, 1)}
    assert not sends(world, "n2")
    world.stalled = {"n0"}
    world.connect("n0", "n1")
    world.wait(5)
    assert not sends(world.settle(), "n2")
    world.stalled = set()
    world.settle().assert_plan_in_force()


def test_it_waits_for_nodes_that_never_come_back_only_until_the_timeout():
    world = without_its_state(running(line(), "n1>n2@1"), "n2>n3@0")
    world.connect("n2", "n3")
    world.settle().wait(30)
    world.settle().assert_plan_in_force()


def test_a_state_directory_that_was_rolled_back_still_outranks_the_agents():
    world = running(line(), "n0>n1@0")
    old = dict(world.records)
    for slot in 1, 2, 3:
        replan(world, f"n0>n1@{slot}")
    world.records = old
    world.restart()
    world.connect(*world.agents)
    world.settle().assert_plan_in_force()
    assert sends(world, "n0") == {("n1", 0)}
