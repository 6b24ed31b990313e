"""Channels change on a mesh that carries its own controller's traffic."""

import random

import networkx as nx
import pytest

from jrcasd.control.rollout.retuning.change import ChannelChange
from jrcasd.control.rollout.retuning.retuning import Retuning
from jrcasd.control.state.channel_holds import BARRED_SECONDS, KEPT_SECONDS
from tests.control.wifi_world import WifiWorld


def random_world(seed):
    rng = random.Random(seed)
    graph = nx.Graph((rng.randrange(node), node) for node in range(1, 7))
    graph.add_edges_from(rng.sample(range(7), 2) for _ in range(seed % 4))
    return WifiWorld(graph, [rng.choice([1, 2, 2]) for _ in graph], seed)


def shuffle(world):
    world.replan([world.rng.randrange(4) for x in world.routers.values() for _ in x.channels])


def chain(nodes=3):
    return WifiWorld(nx.path_graph(nodes), [1] * nodes)


def channels(world):
    return {channel for each in world.routers.values() for channel in each.channels}


def notes(world, node):
    return "; ".join(world.node(node).waiting)


def run_through_changes(seed):
    """Plans overtake each other, and the daemon restarts at any stage."""
    world = random_world(seed)
    world.slow_seconds = 6
    for _ in range(3):
        shuffle(world)
        for _ in range(world.rng.randrange(150)):
            world.tick()
            change = world.controller.rollout.goals.retuning.change
            assert set(world.routers) - world.reached <= set(change.exposed if change else ())
        if seed % 2:
            world.restart(new_epoch=seed % 4 == 1)
    world.until_settled()
    assert world.retunings
    assert not world.cut_routes
    assert seed % 2 or (not world.went_back and world.longest_outage < 20)


@pytest.mark.parametrize("seed", range(6))
def test_every_node_keeps_its_way_and_no_route_loops_or_is_cut(seed):
    run_through_changes(seed)


@pytest.mark.parametrize(
    ("safeguard", "without"),
    [("goal", lambda self, node: self._target(node)), ("_is_clear", lambda *_: True)],
)
def test_the_simulation_notices_a_missing_safeguard(monkeypatch, safeguard, without):
    monkeypatch.setattr(Retuning, safeguard, without)
    with pytest.raises(AssertionError):
        list(map(run_through_changes, range(0, 12, 2)))


def test_the_far_end_goes_first():
    world = chain(4)
    world.replan([1] * 4)
    world.run(1)
    assert "radio 0 goes to channel 2" in notes(world, "3")
    world.until_settled()
    assert world.retunings == ["3", "2", "1", "0"]


def test_traffic_takes_a_detour_while_its_link_is_retuned():
    world = WifiWorld(nx.cycle_graph(3), [2, 2, 2])
    world.replan([0, 1, 0, 2, 1, 2])
    world.until_settled()
    world.replan([3, 1, 3, 2, 1, 2])
    while not world.controller.is_settled:
        world.tick()
        if (change := world.controller.rollout.goals.retuning.change) and change.released:
            (entry,) = (x for x in world.agents["1"].table.forwarding if x.source == "1")
            assert [hop.node for hop in entry.next_hops] == ["2"]
            assert world.agents["1"].table.next_hop_radios == {"2": 1}
    assert world.routers["1"].channels == [3 + 1, 2 + 1]


@pytest.mark.parametrize("restarts", [False, True])
def test_nodes_that_go_back_are_led_back_and_planned_around(restarts):
    world = chain()
    world.jammed = {2}
    world.replan([1] * 3)
    world.run(20)
    if restarts:
        world.restart()
    world.until_settled()
    assert (sorted(world.went_back), channels(world)) == (["1", "2"], {1})
    world.restart()
    world.replan([2] * 3)
    world.until_settled()
    assert channels(world) == {1}
    assert "cut it off, so for 30 minutes radio 0 keeps channel 1" in notes(world, "2")
    world.wait(KEPT_SECONDS)
    world.replan([2] * 3)
    world.until_settled()
    assert (channels(world), notes(world, "2")) == ({3}, "")


@pytest.mark.parametrize("node", "012")
def test_a_rejection_stops_the_change_and_leaves_nobody_behind(node):
    world = chain()
    world.routers[node].rejects = True
    world.replan([1] * 3)
    world.until_settled()
    assert channels(world) == {1}
    assert "rejected a change of channel" in notes(world, node)
    assert "0" not in world.retunings


def test_a_node_that_did_not_move_is_missed_too():
    """Its neighbour hands it over to a channel that turns out not to work."""
    world = WifiWorld(nx.path_graph(2), [1, 2])
    world.routers["1"].channels[1], world.jammed = 2, {2}
    world.run(1)
    world.replan([1, 0, 1])
    world.until_settled()
    assert world.retunings == ["0", "0"]


def test_radios_are_led_back_even_while_planning_is_paused():
    world = chain()
    world.jammed = {2}
    world.replan([1] * 3)
    world.run(10)
    world.controller.set_paused(True, world.now)
    world.run(170)
    assert (channels(world), world.reached) == ({1}, set("012"))


def test_a_node_that_is_away_is_waited_for():
    world = chain()
    world.disconnect("2")
    router = world.routers.pop("2")
    world.graph.remove_node("2")
    world.replan([1] * 3)
    world.run(20)
    assert not world.retunings
    world.routers["2"] = router
    world.graph.add_edge("1", "2")
    world.until_settled()
    assert channels(world) == {2}


def test_radar_is_left_at_once_and_stays_barred_across_a_restart():
    world = chain()
    world.barred["1"] = [1]
    world.run(8)
    assert 1 not in channels(world)
    world.barred["1"] = []  # as after a reboot of the router
    world.restart()
    world.replan([0] * 3)
    world.until_settled()
    assert 1 not in channels(world)
    assert "radar bars channel 1" in notes(world, "1")
    world.wait(BARRED_SECONDS)
    world.replan([0] * 3)
    world.until_settled()
    assert channels(world) == {1}


def test_a_radio_that_cannot_leave_radar_is_not_asked_without_end():
    world = chain(2)
    world.routers["1"].rejects, world.barred["1"] = True, [1]
    world.run(60)
    assert len(world.agents["1"].received) < 15
    assert "radar bars channel 1" in notes(world, "1")


def test_a_change_is_saved_whole():
    change = ChannelChange([["b"], ["a"]], {"a": {0: 1}}, {"a": {0: 6}}, ["b"], released=1)
    assert ChannelChange.decode(change.encode()) == change
