"""Bands, ties, retuning and guards, from reports to tables."""

import pytest

from benchmarks.synthetic import random_scenario
from jrcas.v1.scenario_pb2 import Link, RadioSpec
from jrcasd.control.rollout.node_radios import widened
from jrcasd.control.rollout.node_table import mask_of
from jrcasd.emulation.radio import check_runnable, late_retunes
from jrcasd.formats.codec.scenario import network_of
from jrcasd.planning.replanner import Replanner
from tests.control.planners import Scripted, Shuffler
from tests.control.test_transition import Reseeded, apply_again, assert_traffic_kept, running
from tests.control.world import World, cells
from tests.support import scenarios


def mesh(**fields):
    return scenarios.chain(3, radios=2, channels=scenarios.channels(3)) | fields


def notes(world, name):
    return "\n".join(world.node(name).waiting)


def assert_runnable(world):
    network = network_of(world.scenario)
    for agent in world.agents.values():
        check_runnable(network, agent.table)
        assert not any(late_retunes(network, agent.table))


def test_widening_reaches_across_the_end_of_the_frame():
    for frame, reach, slots in (
        (f, r, s) for f in (1, 7, 12) for r in range(8) for s in (0, f - 1)
    ):
        near = {(slots + step) % frame for step in range(-reach, reach + 1)}
        assert widened(1 << slots, reach, frame) == mask_of(near)


def test_each_radio_does_the_least_of_what_is_declared_and_reported():
    fields = mesh()
    fields["nodes"][1] |= {
        "radios": 3,
        "radioSpecs": [{"name": "a", "allowedChannels": [1, 2], "retuneMicroseconds": 50}, {}, {}],
    }
    world = World(fields)
    specs = [
        {"name": "b", "allowed_channels": [2, 3], "retune_microseconds": 10},
        {"name": "a", "allowed_channels": [3], "static_channel": True},
    ]
    world.report("n1", "n0", "n2", radio_specs=specs)
    node = world.scenario.nodes[1]
    assert (node.radios, list(node.radio_specs)) == (
        2,
        [
            RadioSpec(name="a", allowed_channels=[2], retune_microseconds=50),
            RadioSpec(allowed_channels=[3], static_channel=True),
        ],
    )
    for said in "2 radios and 3 are declared", "radio 0 uses 2", "50 count", 'overrule "b"':
        assert said in notes(world, "n1").replace("'", '"')


def test_a_report_keeps_the_channels_and_radios_that_are_declared_for_its_link():
    fields = mesh()
    fields["links"][0] |= {"channels": [1, 2], "sourceRadio": 1}
    world = World(fields)
    world.report("n0", links=[Link(source="n0", target="n1", channels=[2, 3], source_radio=0)])
    world.report("n1", "n0")
    there, back = world.scenario.links[:2]
    assert there == Link(source="n0", target="n1", channels=[2], source_radio=1)
    assert back == Link(source="n1", target="n0", capacity_mbps=10, channels=[1, 2], target_radio=1)
    assert "declared source radio 1, not 0" in notes(world, "n0")


def test_a_link_waits_while_its_peer_lacks_the_radio_that_it_is_tied_to():
    fields = mesh()
    fields["links"][0]["targetRadio"] = 1
    world = World(fields, Replanner()).start_all()
    for radios, is_served in (1, False), (2, True):
        world.report("n1", "n0", "n2", radios=radios)
        world.settle().assert_plan_in_force()
        assert (("n0", "n1") in world.links) == bool(world.published.routes[0].paths) == is_served
        assert ("tied to radio 1" in notes(world, "n0")) != is_served


def test_a_named_algorithm_plans_for_the_first_radio_of_a_dual_band_router():
    world = World(mesh(policy={"algorithm": "ALGORITHM_NAIVE"}), Replanner()).start_all()
    world.report("n1", "n0", "n2", radio_specs=[{"allowed_channels": [c]} for c in (2, 3)])
    world.settle().assert_plan_in_force()
    assert {(x.radio, x.channel) for x in world.agents["n1"].table.slots} == {(0, 2)}
    assert "only its first radio" in notes(world, "n1")


@pytest.mark.parametrize("checks", [False, True])
def test_a_reported_guarantee_counts_only_where_reports_are_believed(checks):
    world = World(mesh(demands=[]), check_reports=checks)
    call = {"id": "call", "source": "n0", "target": "n2", "rate_mbps": 1, "guaranteed_mbps": 1}
    world.ask("n0", call)
    assert world.scenario.demands[0].guaranteed_mbps == (0 if checks else 1)
    assert ("--max-reported-guaranteed-mbps" in notes(world, "n0")) == checks


@pytest.mark.parametrize(
    "spec", [{"allowed_channels": [2]}, {"static_channel": True}, {"retune_microseconds": 1000}]
)
@pytest.mark.parametrize("way", ["repair", "trim", "withdrawal"])
def test_a_radio_that_can_do_less_loses_only_the_cells_that_it_cannot_run(way, spec):
    world = World(mesh(), Shuffler(1)).start_all()
    with pytest.raises((AssertionError, ValueError)):
        if way == "withdrawal":
            world.plan = lambda: None
        world.controller.set_paused(way == "trim", world.now)
        world.report("n1", "n0", "n2", radio_specs=[spec, spec])
        assert_runnable(world)
    world.wait(3)
    assert_runnable(world.settle())
    sent = {(slot, on) for _, slot, on in cells(world.agents["n0"].table)}
    assert sent == {(slot, on) for _, slot, on in cells(world.agents["n1"].table, direction=2)}
    assert world.agents["n1"].table.slots


def test_tunings_come_with_old_plans_and_after_a_restart():
    world = World(mesh(), Scripted("n0>n1@0")).start_all()
    first = world.published
    assert [(x.node, x.radio, x.channel) for x in first.tunings] == [("n0", 0, 1), ("n1", 0, 1)]
    world.planner.script("n1>n2@0")
    world.apply(mesh(name="next"))
    world.settle().restart()
    assert world.controller.publisher.history.plan(first.version).tunings == first.tunings
    assert [x.node for x in world.published.tunings] == ["n1", "n2"]
    assert [len(world.agents[name].table.tunings) for name in ("n0", "n1", "n2")] == [0, 1, 1]


def test_a_cell_on_a_channel_that_has_left_the_scenario_still_blocks_the_overlapping_one():
    old, new = ({"id": number, "centerMhz": 2407 + 5 * number, "widthMhz": 20} for number in (1, 2))
    world = World(scenarios.chain(4, channels=[old]), Scripted("n0>n1@0")).start_all()
    world.stalled = {"n0"}
    world.planner.script("n2>n3@0 n2>n3@1")
    world.apply(scenarios.chain(4, channels=[new]))
    assert cells(world.settle().agents["n2"].table) == {("n3", 1, 2)}
    world.stalled = set()
    world.settle().assert_plan_in_force()


def with_real(feature, scenario):
    if feature == "overlap":
        for channel in scenario.channels:
            channel.center_mhz, channel.width_mhz = 2400 + 15 * channel.id, 20
    scenario.interference.acknowledged = feature == "acks"
    scenario.policy.retune_microseconds = 1000 * (feature == "retuning")
    return scenario


@pytest.mark.parametrize(
    ("feature", "model"), [("overlap", "secondary"), ("acks", "sinr"), ("retuning", "secondary")]
)
def test_a_wholly_new_plan_comes_in_with_the_traffic_kept(feature, model):
    scenario = with_real(feature, random_scenario(12, model=model, channels=3, radios=2, slots=60))
    timed = running(scenario, Reseeded())
    apply_again(timed, scenario)
    assert_traffic_kept(timed)


def test_a_new_guard_stops_no_traffic_even_with_a_wholly_new_plan():
    scenario = random_scenario(12, channels=3, radios=2, slots=60)
    timed = running(scenario, Reseeded())
    scenario.frame.guard_microseconds = 10
    apply_again(timed, scenario)
    assert_traffic_kept(timed)
    timed.world.restart()
    sent = [ledger.in_force.table for ledger in timed.world.controller.rollout.ledgers.values()]
    assert {table.frame.guard_microseconds for table in sent} == {10}
