"""What the engine keeps up by deltas equals what is made afresh."""

import gc
import random
import weakref
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jrcasd.control.publishing.forwarding import node_tables
from jrcasd.control.rollout.node_table import Issued
from jrcasd.formats.codec.plan import plan_message, plan_of
from jrcasd.formats.codec.scenario import network_of
from jrcasd.model.delta import NetworkDelta
from jrcasd.planning.replanner import Replanner
from jrcasd.verify import require_valid
from tests.control.planners import Scripted, Shuffler
from tests.control.world import World
from tests.support import scenarios
from tests.support.changes import versions


def assert_as_afresh(world):
    scenario, message = world.scenario, world.published
    network = network_of(scenario)
    require_valid(network, plan := plan_of(network, message))
    fresh = plan_message(network, plan)
    assert (message.routes, message.summary) == (fresh.routes, fresh.summary)
    assert message.tunings == fresh.tunings
    assert [(g.source, g.target) for g in message.grants] == [
        (g.source, g.target) for g in fresh.grants
    ]
    for name, table in node_tables(scenario, message).items():
        assert world.controller.rollout.goals.target(name) == Issued.of(name, table).table


@pytest.mark.slow
@settings(max_examples=60)
@given(
    scenarios.small_scenarios(radios=scenarios.RADIO_FEATURES),
    st.randoms(use_true_random=True),
    st.booleans(),
)
def test_plans_and_tables(fields, rng, is_real):
    world = World(planner=Replanner() if is_real else Shuffler())
    for turn, version in enumerate(versions(fields, rng)):
        demands = [each for each in version["demands"] if rng.random() < 0.8]
        version["nodes"][0]["addresses"] = [f"10.0.0.{turn // 5}"]
        newcomers = [scenarios.node("late", 5, 5)] * (turn in (2, 3))
        is_placed = "position" in version["nodes"][0]
        world.apply(
            version | {"demands": demands, "nodes": version["nodes"] + newcomers * is_placed}
        )
        assert_as_afresh(world.settle())


class Excusing(Scripted):
    reason = ""

    def make(self, network):
        plan = super().make(network)
        return replace(plan, routes=(replace(plan.routes[0], guarantee_missed=self.reason),))


def test_a_missed_guarantee_is_published_and_stored_even_if_nothing_else_changes():
    fields = scenarios.chain(2, demands=[scenarios.demand("n0", "n1", id="a", guaranteedMbps=0.1)])
    world = World(fields, Excusing("n0>n1@0", a="n0 n1")).settle()
    version, world.planner.reason = world.published.version, "no room"
    fields["demands"][0]["guaranteedMbps"] = 5
    world.apply(fields)
    world.settle().restart()
    assert world.published.routes[0].guarantee_missed == "no room"
    assert world.controller.publisher.history.plan(version).routes[0].guarantee_missed == ""


def test_links_and_demands_that_come_and_go_do_not_pile_up():
    world, rng, kinds = World(scenarios.grid()).settle(), random.Random(0), []
    for turn in range(200):
        world.ask("n0", {"id": f"d{turn}", "source": "n0", "target": "n8", "rate_mbps": 1})
        world.report("n4", *rng.sample(["n1", "n3", "n5", "n7"], 2))
        world.now += 5
        world.settle()
        kinds.append(isinstance(world.outcome.network, NetworkDelta))
        assert len(world.planner.network.demands) < 100
    assert sum(kinds) > 190
    assert_as_afresh(world)


def test_a_past_network_is_freed_without_a_garbage_collection():
    """The daemon's full collections are so rare that what waits for one is a leak."""
    world, networks = World(scenarios.grid(), Replanner()).start_all(), []
    gc.disable()
    try:
        for turn in range(6):
            networks.append(weakref.ref(world.controller.rollout.network))
            world.report("n0", ("n1", "n3")[turn % 2])
            world.settle()
        assert [each() for each in networks[:-1]] == [None] * 5
    finally:
        gc.enable()
