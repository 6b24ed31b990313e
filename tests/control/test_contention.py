"""The controller and its real engine, on a mesh with stock Wi-Fi."""

import pytest

from jrcas._routing import routing_of
from jrcas.v1 import mesh_service_pb2 as pb
from jrcasd.control.publishing.jobs import Choice, Job, Kind, Refusal
from jrcasd.formats.codec.plan import plan_of
from jrcasd.formats.codec.scenario import network_of
from jrcasd.model.errors import InputError
from jrcasd.planning.replanner import Replanner
from jrcasd.verify import require_valid
from tests.contention.meshes import contended, mesh
from tests.control.world import World

DEMANDS = [{"id": x, "source": x, "target": "@gateway", "rateMbps": 8} for x in "bcd"]
RING = mesh("ab bc cd da", DEMANDS, radios=2, channels=3, gateways="a")


def rested(world):
    for _ in range(30):
        if world.settle().controller.is_settled:
            break
        world.wait(1)
    world.assert_plan_in_force()
    network = network_of(world.scenario)
    require_valid(network, plan_of(network, world.published))
    return world


def tunings(plan):
    return {(each.node, each.radio): each.channel for each in plan.tunings}


def hops(world, node):
    return {hop.node for each in world.agents[node].table.forwarding for hop in each.next_hops}


@pytest.fixture
def world():
    return rested(World(contended(RING), Replanner()).start_all())


def test_tables_have_tunings_and_routes_and_outlast_a_restart(world):
    plan, tables = world.published, [each.table for each in world.agents.values()]
    assert any(each.airtime for each in plan.grants)
    assert all(each.tunings and each.forwarding and not each.slots for each in tables)
    for is_takeover in False, True:
        world.restart(new_epoch=is_takeover)
        world.connect(*"abcd")
        assert rested(world).published == plan
    assert world.status.rollout.carried_mbps == plan.summary.throughput_mbps > 0


def test_agents_reach_each_next_hop_on_a_radio_that_shares_its_channel():
    demands = [{"id": x, "source": "b", "target": x, "rateMbps": 8} for x in "ac"]
    fields = contended(mesh("ab bc", demands, radios=2, channels=2))
    for number, node in enumerate(fields["nodes"]):
        node["addresses"] = [f"10.0.0.{number}"]
    world = rested(World(fields, Replanner()).start_all())
    radios = routing_of(world.agents["b"].table, by_radio=True).radios
    granted = {x.target: x.source_radio for x in world.published.grants if x.airtime}
    assert {str(hop): radio for hop, radio in radios.items()} == {
        "10.0.0.0": granted["a"],
        "10.0.0.2": granted["c"],
    }
    assert granted["a"] != granted["c"]


@pytest.mark.parametrize("is_paused", [False, True])
def test_a_lost_link_retunes_nothing(world, is_paused):
    before = tunings(world.published)
    world.controller.set_paused(is_paused, world.now)
    world.report("b", "c", radios=2)
    after = tunings(rested(world).published)
    assert before | after == after | before
    assert "a" not in hops(world, "b")
    assert hops(world, "d") == {"a"}
    assert is_paused or hops(world, "b") == {"c"}


def test_a_lost_link_is_withdrawn_without_the_planner(world):
    before = world.agents["b"].table
    world.report("b", "c", radios=2)
    world.wait(3)
    while world.agents["b"].inbox:
        world.take("b")
    assert "a" not in hops(world, "b")
    assert world.agents["b"].table.tunings == before.tunings


def test_a_reported_delay_limit_is_left_out_and_its_rate_is_kept(world):
    call = {"id": "call", "source": "b", "target": "c", "rate_mbps": 1, "guaranteed_mbps": 1}
    world.ask("b", call | {"max_delay_ms": 40})
    (route,) = (each for each in rested(world).published.routes if each.demand == "b/call")
    assert (route.rate_mbps, route.guarantee_missed) == (1, "")
    assert "delay limit" in world.node("b").waiting[0]


def test_a_node_cannot_claim_more_channels_than_it_could_have_radios(world):
    report = pb.ReportTopologyRequest(node={"id": "b"}, tuned_channels=range(65))
    with pytest.raises(InputError, match="tunedChannels"):
        world.controller.report_topology(report, world.now)
    table = {"tunings": [{"radio": each, "channel": each} for each in range(65)]}
    with pytest.raises(InputError, match=r"inForce\.tunings"):
        world.controller.claim_of(pb.SubscribeRequest(node="b", in_force=table))


def test_access_changes_both_ways(world):
    world.apply(RING)
    assert all(each.table.slots for each in rested(world).agents.values())
    world.apply(contended(RING))
    assert not any(each.table.slots for each in rested(world).agents.values())


def test_an_old_plan_is_refused_or_repaired(world):
    old = world.published.SerializeToString()
    assert not isinstance(world.engine.run(Job(Kind.APPLY, {}, choice=Choice(old))), Refusal)
    world.report("b", "c", radios=2)
    rested(world)
    assert isinstance(world.engine.run(Job(Kind.APPLY, {}, choice=Choice(old))), Refusal)
    assert world.engine.run(Job(Kind.APPLY, {}, choice=Choice(old, True))).is_repaired


def test_a_search_runs_and_is_published():
    world = World(contended(RING), Replanner(), search_seconds=0.05).start_all()
    assert Kind.IMPROVE in rested(world).jobs
