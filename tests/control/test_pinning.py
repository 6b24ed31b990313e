"""A connected node that takes no table is pinned, and the tables then carry what is planned."""

import random

import pytest

from benchmarks.synthetic import random_scenario
from jrcas.v1.scenario_pb2 import ALGORITHM_NAIVE, ALGORITHM_OPTIMIZE
from jrcasd.control.publishing.jobs import Choice, Job, Kind, Refusal
from jrcasd.control.rollout.node_table import Issued
from jrcasd.control.rollout.traffic import carried_mbps
from jrcasd.control.state.declared import copy_of
from jrcasd.formats.codec.scenario import network_of
from jrcasd.planning.replanner import Replanner
from tests.control.planners import Scripted, Shuffler
from tests.control.world import World, cells, content
from tests.support import scenarios

TIMEOUT = 30


def rest(world, error="", seconds=0):
    """Stalled nodes are deaf, or with an error reject every table."""
    world.wait(seconds)
    for _ in range(500):
        is_busy = world.round()
        for name in world.stalled if error else ():
            while world.agents[name].inbox:
                world.take(name, error)
                world.answer(name)
                is_busy = True
        if not is_busy:
            if (due_at := world.controller.rollout.due_at) > world.now + 0.5:
                return world
            world.now = due_at
    raise AssertionError("it never comes to rest")


def assert_plan_is_carried(world):
    tables = {name: Issued.of(name, agent.table).table for name, agent in world.agents.items()}
    carried = carried_mbps(tables, network_of(world.scenario))
    granted = {route.demand: route.rate_mbps for route in world.published.routes}
    assert world.controller.is_settled
    assert sum(min(carried.get(n, 0), granted[n]) for n in granted) >= 0.97 * sum(granted.values())
    assert sum(granted.values()) > 0


def stuck_chain(error="", frame=None):
    """n0 keeps slot 0, which the second plan gives to n2."""
    demands = [scenarios.demand("n0", "n1"), scenarios.demand("n2", "n3")]
    ids = [each["id"] for each in demands]
    paths = dict(zip(ids, ("n0 n1", "n2 n3"), strict=True))
    mesh = scenarios.chain(4, demands=demands, interference={"secondary": {}})
    world = World(mesh, Scripted("n0>n1@0 n2>n3@1", **paths), node_timeout_seconds=TIMEOUT)
    world.start_all().stalled = {"n0"}
    world.planner.script("n0>n1@1 n2>n3@0", **paths)
    world.apply(mesh | {"name": "next"})
    return rest(world, error)


@pytest.mark.parametrize(("error", "why"), [("", "does not answer"), ("no", "rejects")])
def test_a_node_is_pinned_after_the_timeout_and_stays_so_across_a_restart(error, why):
    world = rest(stuck_chain(error), error, TIMEOUT - 1)
    assert not (world.node("n0").pinned or world.status.rollout.settled)
    assert_plan_is_carried(rest(world, error, 2))
    assert all(route.rate_mbps for route in world.published.routes)
    assert why in world.node("n0").waiting[0] and world.status.counts.pinned == 1
    assert 0 not in {slot for _, slot, _ in cells(world.agents["n2"].table)}
    plan = world.published
    world.restart()
    world.connect(*world.agents)
    assert_plan_is_carried(rest(world, error))
    assert world.node("n0").pinned and world.published.grants == plan.grants


def test_a_pinned_node_is_tried_ever_more_rarely_and_is_released_by_an_answer():
    world = rest(stuck_chain(), seconds=TIMEOUT)
    agent = world.agents["n0"]
    sent = len(agent.received)
    for _ in range(160):
        rest(world, seconds=1)
    assert len(agent.received) - sent == 4  # after 10, 30, 70 and 150 s
    assert content(agent.received[-1]) == content(agent.table)
    world.stalled = set()
    rest(world).assert_plan_in_force()
    assert not world.status.counts.pinned


def test_many_rejections_before_the_timeout_do_not_put_off_the_first_try():
    world = stuck_chain("no")
    for _ in range(8):
        world.controller.rollout.hasten_retry("n0", world.now)
        rest(world, "no")
    assert rest(world, "no", TIMEOUT).node("n0").pinned
    world.stalled = set()
    rest(world, seconds=10).assert_plan_in_force()


def test_a_slow_node_that_keeps_answering_is_not_pinned():
    world = World(scenarios.grid(2, 3, demands=[scenarios.demand("n0", "n5")]), Shuffler())
    world.start_all().stalled = {"n0"}
    agent = world.agents["n0"]
    for turn in range(6):
        world.apply(scenarios.grid(2, 3, demands=[scenarios.demand("n0", "n5")], name=str(turn)))
        rest(world, seconds=0.6 * TIMEOUT * bool(turn))
        assert not world.status.counts.pinned
        if turn and agent.inbox:
            world.take("n0")
            world.answer("n0")


def test_a_pinned_node_that_goes_down_frees_its_cells():
    world = rest(stuck_chain(), seconds=TIMEOUT)
    world.planner.script("n2>n3@0")
    world.disconnect("n0")
    rest(world, seconds=TIMEOUT + 1).assert_plan_in_force()
    assert not world.status.counts.pinned


def test_a_plan_file_that_does_not_fit_a_pinned_table_is_refused_or_repaired():
    world = stuck_chain()
    unfit = world.published.SerializeToString()
    fit = rest(world, seconds=TIMEOUT).published.SerializeToString()

    def applied(*choice):
        pinned = world.controller.rollout.pinned()
        return world.engine.run(Job(Kind.APPLY, {}, choice=Choice(*choice), pinned=pinned))

    assert isinstance(refusal := applied(unfit), Refusal) and "n0" in str(refusal.reasons)
    assert not applied(fit).is_repaired
    assert applied(unfit, True).is_repaired


@pytest.mark.parametrize(
    ("model", "count", "error", "settings"),
    [
        ("secondary", 1, "", ""),
        ("sinr", 3, "no", ""),
        ("secondary", 2, "no", "protected"),
        ("secondary", 1, "", "naive"),
        ("secondary", 2, "", "guaranteed"),
        ("sinr", 1, "", "paused"),
    ],
)
def test_the_plan_is_carried_beside_stuck_relays_through_changes(model, count, error, settings):
    rng, mesh = random.Random(0), random_scenario(20, model=model, channels=3, radios=2, slots=40)
    mesh.policy.protect = settings == "protected"
    mesh.policy.algorithm = ALGORITHM_NAIVE if settings == "naive" else ALGORITHM_OPTIMIZE
    for demand in mesh.demands[:3] if settings == "guaranteed" else ():
        demand.guaranteed_mbps, demand.max_delay_ms = 0.05, 30
    world = rest(World(mesh, Replanner(), node_timeout_seconds=TIMEOUT))
    world.connect(*(node.id for node in mesh.nodes))
    busiest = sorted(rest(world).agents, key=lambda n: -len(world.agents[n].table.forwarding))
    world.stalled = set(busiest[:count])
    for _ in range(3):
        for demand in mesh.demands:
            demand.rate_mbps *= rng.uniform(0.7, 1.3)
        used = {(grant.source, grant.target) for grant in world.published.grants}
        mesh.links.remove(rng.choice([x for x in mesh.links if (x.source, x.target) in used]))
        world.apply(copy_of(mesh))
        rest(world, error).controller.set_paused(settings == "paused", world.now)
        assert_plan_is_carried(rest(rest(world, error, TIMEOUT), error, TIMEOUT))
    assert world.status.counts.pinned
