"""When the controller plans, and what it publishes."""

import math
import random
from pathlib import Path

import pytest
from google.protobuf.json_format import MessageToDict
from hypothesis import given
from hypothesis import strategies as st

from jrcasd.control.controller import RESTLESS_CHANGES, Controller
from jrcasd.control.publishing import history
from jrcasd.engine.trim import trim
from jrcasd.formats.codec.scenario import network_of, read_scenario
from jrcasd.planning.replanner import Replanner
from jrcasd.verify import find_faults
from tests.control.planners import Scripted, Shuffler
from tests.control.world import World
from tests.support import scenarios


def pairs(count):
    """Separate links, each with its own demand."""
    ends = [(f"a{i}", f"b{i}") for i in range(count)]
    return {
        "policy": {"objective": "OBJECTIVE_THROUGHPUT"},
        "nodes": [{"id": name} for each in ends for name in each],
        "links": [scenarios.link(*each) for each in ends],
        "demands": [scenarios.demand(a, b, id=a) for a, b in ends],
    }


def serve(planner, count):
    cells = " ".join(f"a{i}>b{i}@0" for i in range(count))
    planner.script(cells, **{f"a{i}": f"a{i} b{i}" for i in range(count)})
    return planner


def test_a_quiet_mesh_goes_quiet():
    world = World(scenarios.grid(), search_seconds=10).start_all()
    assert world.jobs == ["repair", "improve", "improve", "improve"]
    assert world.controller.due_at == world.controller.publisher.due_at == math.inf
    batch = world.step()
    assert not (batch.puts or batch.deletes or batch.tables)


def test_a_better_plan_is_published_only_past_the_threshold():
    world = World(pairs(102), serve(Scripted(), 100), search_seconds=10)
    world.plan()
    serve(world.planner, 101)
    world.plan()
    assert world.published.version == 1
    world.engine._improver._min_gain = 0.015
    serve(world.planner, 102)
    world.plan()
    assert world.published.version == 2
    assert world.controller.publisher.published.record.cause == "a better plan was found"
    assert world.controller.publisher.published.record.cells_added == 2


def test_a_change_is_repaired_while_the_search_goes_on():
    world = World(pairs(3), serve(Scripted(), 1), search_seconds=10)
    publisher = world.controller.publisher
    world.plan()
    serve(world.planner, 3)
    world.background.is_slow = True
    search = publisher.next_job(world.now)
    assert publisher.stop_waiting_at == math.inf
    world.report("a2")
    world.report("b2")
    assert publisher.stop_waiting_at <= world.now
    world.finish(search)
    serve(world.planner, 1)
    assert world.plan().kind == "repair"
    assert publisher.published.record.cause == "link a2->b2 lost; link b2->a2 lost"
    serve(world.planner, 2)
    world.background.is_slow = False
    assert world.plan().kind == "improve"
    assert world.background.starts == 1
    assert [grant.source for grant in world.published.grants] == ["a0", "a1"]


def test_changes_that_never_stop_leave_room_for_the_long_searches():
    world, seconds = World(pairs(2), serve(Scripted(), 1), search_seconds=10), []
    for turn in range(6):
        world.report("b1", "a1", capacity=1 + turn % 2)
        world.plan()
        seconds.append(world.plan().seconds)
    assert seconds == [1, 3, 6] * 2


def test_a_search_that_ends_just_after_a_pause_publishes_nothing():
    world = World(pairs(2), serve(Scripted(), 1), search_seconds=10)
    world.plan()
    search = world.controller.publisher.next_job(world.now)
    world.controller.set_paused(True, world.now)
    serve(world.planner, 2)
    world.finish(search)
    assert len(world.settle().published.grants) == 1


def test_a_pause_alone_leaves_the_plan_and_its_bound():
    world = World(scenarios.grid(), Replanner()).settle()
    before = world.published
    world.controller.set_paused(True, world.now)
    after = world.settle().published
    assert (after.version, after.summary) == (before.version, before.summary)


def test_a_plan_for_a_new_frame_ends_the_waiting_after_failures():
    world = World(pairs(2), serve(Scripted(), 1), search_seconds=10).settle()
    publisher = world.controller.publisher
    world.report("b1")
    for _ in range(8):
        while (job := publisher.next_job(world.now + 0.01)).kind != "repair":
            world.finish(job)
        publisher.fail("boom", world.now)
        world.now += 60
    world.now -= 60
    world.apply(pairs(2) | {"frame": {"slots": 7}})
    world.settle().report("b1", "a1")
    assert world.plan().kind == "repair"


@pytest.mark.parametrize("mishap", [None, "takeover", "failure"])
def test_what_a_pause_lost_is_regained_even_with_no_time_to_search(mishap):
    mesh = MessageToDict(read_scenario(Path(__file__).parents[2] / "examples/dozen.json"))
    world = World(mesh, Replanner()).settle()
    before, hall = (
        world.published.summary.value,
        next(n for n in mesh["nodes"] if n["id"] == "hall"),
    )
    world.controller.set_paused(True, world.now)
    for channels in [44], []:
        hall["allowedChannels"] = channels
        world.apply(mesh)
        assert world.settle().published.summary.value < 0.5 * before
    world.controller.set_paused(False, world.now)
    assert world.plan().kind == "repair"
    world.step()
    if mishap == "takeover":
        world.restart(new_epoch=True)
    elif mishap == "failure":
        assert world.controller.publisher.next_job(world.now).kind == "improve"
        world.controller.publisher.fail("boom", world.now)
        world.now += 60
    assert world.settle().published.summary.value > 0.95 * before


def test_a_newly_reported_gateway_is_used_even_with_no_time_to_search():
    world = World(planner=Replanner())
    for at in range(6):
        peers = [f"n{other}" for other in (at - 1, at + 1) if 0 <= other < 6]
        world.report(f"n{at}", *peers, gateway=at == 0)
    world.ask("n4", {"id": "up", "source": "n4", "target": "@gateway", "rate_mbps": 10})
    assert world.settle().published.routes[0].rate_mbps < 4
    world.report("n5", "n4", gateway=True)
    assert world.settle().published.routes[0].rate_mbps == pytest.approx(10)


def test_one_end_of_a_link_waits_a_moment_for_the_other():
    world = World(scenarios.grid()).settle()
    world.report("n0", "n1")
    assert world.now < world.controller.publisher.due_at < world.now + 0.01
    world.report("n3", "n4", "n6")
    assert world.controller.publisher.due_at == world.now


def test_a_burst_is_one_repair():
    world = World(scenarios.grid()).settle()
    for rate in range(20):
        world.ask("n0", {"id": "d", "source": "n0", "target": "n8", "rate_mbps": 2**rate})
    assert world.settle().jobs == ["repair", "repair"]
    assert world.controller.publisher.published.record.cause.endswith("and 17 more changes")


def test_a_change_that_leaves_the_plan_as_it_is_raises_only_its_revision():
    world = World(pairs(2), serve(Scripted(), 1)).settle()
    before = world.published
    world.report("b1")
    assert (world.settle().published.version, before.version) == (1, 1)
    assert world.published.revision == before.revision + 1


def test_a_restless_node_cannot_keep_the_search_from_running():
    world = World(pairs(2), serve(Scripted(), 1), search_seconds=10)
    for turn in range(RESTLESS_CHANGES + 20):
        world.report("b1", "a1", capacity=1 + turn % 2)
        world.plan()
    assert world.jobs.count("repair") == RESTLESS_CHANGES
    assert "improve" in world.jobs
    world.report("b1")
    assert world.plan().kind == "repair"


def test_while_paused_a_lost_link_leaves_the_plan_and_nothing_else_moves():
    world = World(pairs(3), serve(Scripted(), 2), search_seconds=10).settle()
    world.controller.set_paused(True, world.now)
    world.report("a1")
    world.jobs = []
    assert [grant.source for grant in world.settle().published.grants] == ["a0"]
    assert world.published.routes[1].unserved_reason
    assert world.jobs == ["trim"]
    world.restart()
    world.planner.script("a0>b0@0 a2>b2@0")
    assert len(world.settle().published.grants) == 1
    world.controller.set_paused(False, world.now)
    assert len(world.settle().published.grants) == 2


def test_a_failing_planner_still_drops_lost_links_and_is_tried_ever_more_rarely():
    world, tries = World(pairs(2), serve(Scripted(), 2)).settle(), 0
    world.report("a1")
    for _ in range(600):
        world.now += 1
        if job := world.controller.publisher.next_job(world.now):
            tries += job.kind == "repair"
            fail = world.controller.publisher.fail
            fail("boom", world.now) if job.kind in ("repair", "trial") else world.finish(job)
    assert 8 < tries < 20
    assert world.controller.has_current_plan and len(world.published.grants) == 1
    assert world.status.planner_error == "boom" and not world.status.counts.reports_set_aside
    serve(world.planner, 1)
    world.now += 60
    assert not world.settle().status.planner_error


def test_history_is_bounded_and_survives_a_restart(monkeypatch):
    monkeypatch.setattr(history, "RECORDS_KEPT", 5)
    monkeypatch.setattr(history, "PLANS_KEPT", 3)
    world, plans = World(), {}
    for turn in range(12):
        world.apply(scenarios.grid(2 + turn % 2, 3, name=str(turn // 4)))
        plans[turn + 1] = world.settle().published
    world.restart()
    kept = world.controller.publisher.history
    assert list(kept.records) == [8, 9, 10, 11, 12]
    assert {version: kept.plan(version) for version in kept.heads} == {
        version: plans[version] for version in (10, 11, 12)
    }


def test_a_repair_saves_only_the_parts_that_it_changes():
    world = World(pairs(50), serve(Scripted(), 50)).settle()
    world.report("a49")
    serve(world.planner, 49)
    world.plan()
    batch = world.step()
    assert [key for key in batch.puts if key.startswith("plan-part/")] == ["plan-part/a49"]
    assert sum(map(len, batch.puts.values())) < world.published.ByteSize() / 5


def test_a_plan_from_a_backup_is_published_anew_before_any_table_follows_it():
    world = World(scenarios.grid()).start_all()
    backup = dict(world.records)
    world.report("n0", "n1")
    version = world.settle().published.version
    present = {k: v for k, v in world.records.items() if k.startswith(("rollout/", "counter/"))}
    world.records = backup | present
    world.restart()
    world.controller = Controller(world.rules, world.records, 2, world.now, is_restored=True)
    world.connect(*world.agents)
    world.settle().assert_plan_in_force()
    assert world.published.version == version + 1
    assert ("n0", "n3") in world.links


@given(scenarios.small_scenarios(), scenarios.small_scenarios(), st.integers(0, 999))
def test_a_trimmed_plan_is_valid_whatever_changed(before, other, seed):
    rng, old = random.Random(seed), scenarios.network(before)
    plan = Shuffler(seed).make(old)
    changed, other = scenarios.scenario(before), scenarios.scenario(other)
    for link in changed.links:
        link.capacity_mbps *= rng.choice([0, 0.5, 1, 1, 1])
    for node in changed.nodes:
        node.radios, node.max_cells = rng.choice([1, node.radios]), rng.choice([0, 0, 2])
    for demand in changed.demands:
        demand.rate_mbps *= rng.choice([0, 0.1, 1, 2])
    changed.policy.static_channels |= rng.random() < 0.3
    if rng.random() < 0.5:
        changed.interference.secondary.SetInParent()
    other.frame.CopyFrom(changed.frame)
    for network in network_of(changed), network_of(other):
        assert not find_faults(network, trim(old, plan, network))
    assert trim(old, plan, old).summary.value == pytest.approx(plan.summary.value)
