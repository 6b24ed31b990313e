"""No node's reports stop planning or harm the others."""

import math

import pytest

from jrcas.v1.status_pb2 import NODE_STATE_DOWN
from jrcasd.control.publishing.withdrawal import PATIENCE_SECONDS
from jrcasd.control.rules import MAX_PARALLEL_LINKS
from jrcasd.formats import limits
from jrcasd.model.errors import InputError
from jrcasd.planning.replanner import Replanner
from tests.control.planners import Scripted, Shuffler
from tests.control.world import World, cells
from tests.support import scenarios

POISON = 13.0


class Allergic(Shuffler):
    """Fails on one capacity or rate."""

    def make(self, network):
        if POISON in (*network.links.capacity_mbps, *network.demands.rate_mbps):
            raise InputError()
        return super().make(network)


class Fragile(World):
    """Jobs fail as they do in the daemon. Those of the `broken` kinds always do."""

    broken = ()

    def finish(self, job):
        try:
            if job.kind in self.broken:
                raise InputError()
            super().finish(job)
        except InputError as error:
            self.controller.publisher.fail(str(error) or "boom", self.now)

    def run_for(self, seconds):
        for _ in range(seconds):
            self.settle().wait(1)
        return self.settle()

    def set_aside(self):
        notes = {node.id: " ".join(node.waiting) for node in self.status.nodes}
        return {name for name, text in notes.items() if "set aside" in text}


def up(name, rate):
    return {"id": "up", "source": name, "target": "n0", "rate_mbps": rate}


def uses(table, peer):
    hops = {hop.node for entry in (*table.forwarding, *table.backups) for hop in entry.next_hops}
    return peer in hops or any(each.peer == peer for each in table.slots)


def test_the_report_that_breaks_the_planner_is_named_and_the_others_count():
    world = Fragile(scenarios.grid(), Allergic()).start_all()
    world.ask("n1", up("n1", 1))
    world.report("n4", "n1", "n3", capacity=POISON)
    for name in "n2", "n3", "n5":
        world.ask(name, up(name, 2))
    world.run_for(3).assert_plan_in_force()
    assert world.set_aside() == {"n4"} and world.status.counts.reports_set_aside == 1
    assert "boom" in world.node("n4").waiting[0] and not world.status.planner_error
    assert len(world.scenario.demands) == 5
    assert {v: mbps for (u, v), mbps in world.links.items() if u == "n4"} == {"n1": 10, "n3": 10}

    world.restart()
    assert not world.report("n4", "n1", "n3", capacity=POISON)
    assert world.set_aside() == {"n4"}
    world.report("n4", "n1", "n3", "n5", capacity=20)
    assert world.run_for(1).links["n4", "n5"] == 20 and not world.set_aside()


def test_several_such_reports_are_found_even_after_a_restart_with_no_plan():
    world = Fragile(scenarios.grid(), Allergic())
    for name in "n1", "n2", "n3", "n5":
        world.ask(name, up(name, POISON if name in ("n2", "n5") else 1))
    world.step()
    world.restart()
    assert world.run_for(3).set_aside() == {"n2", "n5"}
    assert [route.demand for route in world.published.routes] == ["n0-n8", "n1/up", "n3/up"]


def test_a_node_that_keeps_breaking_the_planner_waits_and_its_losses_do_not():
    world = Fragile(scenarios.grid(), Allergic()).start_all()
    for targets in ("n1", "n3", "n5", "n7"), ("n1", "n3", "n5"):
        world.report("n4", *targets, capacity=POISON)
        assert world.run_for(3).set_aside() == {"n4"}
    world.report("n4", "n1", capacity=20)
    assert world.run_for(1).links["n4", "n1"] == 10 and ("n4", "n3") not in world.links
    assert world.run_for(10).links["n4", "n1"] == 20 and not world.set_aside()


@pytest.mark.parametrize("failures", range(1, 6))
def test_a_fault_that_passes_by_itself_convicts_nobody(failures):
    world = Fragile(scenarios.grid()).start_all()
    world.report("n4", "n1")
    world.ask("n1", up("n1", 1))
    world.broken = "repair", "trial"
    while failures:
        world.now += 1
        failures -= bool((job := world.plan()) and job.kind in world.broken)
    world.broken = ()
    world.run_for(5).assert_plan_in_force()
    assert not world.set_aside()


def test_a_sum_of_reports_that_is_refused_loses_only_its_last_part(monkeypatch):
    monkeypatch.setattr(limits, "MAX_ADJACENT_LINK_PAIRS", 6)
    world = Fragile()
    world.report("hub")
    for name in "abcde":
        world.report(name, "hub")
        world.run_for(2)
    assert world.set_aside() == {"e"} and "over the limit of 6" in world.node("e").waiting[0]
    assert world.controller.has_current_plan and len(world.links) == 4


def test_a_thousand_flavors_from_each_of_eleven_nodes_are_planned():
    world = World(planner=Replanner())
    world.report("n0")
    for name in map(str, range(11)):
        link = {"source": name, "target": "n0"}
        world.report(
            name, links=[link | {"flavor": f"{n}", "capacity_mbps": n} for n in range(1000)]
        )
        world.ask(name, up(name, 1))
    assert world.settle().published.summary.min_share == pytest.approx(1)
    assert min(link.capacity_mbps for link in world.scenario.links) == 1000 - MAX_PARALLEL_LINKS
    assert "984 of its links are left out" in world.node("3").waiting[0]


def square(wired=False):
    """Two demands from n0, one through n1 and one through n2."""
    mesh = scenarios.grid(2, 2, channels=scenarios.channels(2))
    mesh["demands"] = [scenarios.demand("n0", "n3", id=name) for name in "xy"]
    mesh["links"][0]["wired"] = wired
    script = "n1>n3@1 n0>n2@2 n2>n3@3" + " n0>n1@0" * (not wired)
    return Fragile(mesh, Scripted(script, x="n0 n1 n3", y="n0 n2 n3")).start_all()


@pytest.mark.parametrize("wired", [False, True])
@pytest.mark.parametrize("fault", ["fails", "hangs", "never starts"])
def test_a_lost_link_leaves_the_tables_whatever_the_planner_does(fault, wired):
    world = square(wired)
    before = {name: agent.table for name, agent in world.agents.items()}
    world.report("n0", "n2", links=[{"source": "n0", "target": "n1", "wired": True}] * wired)
    world.step()
    if fault == "fails":
        world.broken = "adopt", "repair", "trim", "trial"
    else:
        world.plan = lambda: None
    if fault == "never starts":
        world.restart(new_epoch=True)
        world.connect(*world.agents)
    world.run_for(int(PATIENCE_SECONDS))
    assert not (uses(world.agents["n0"].table, "n1") or uses(world.agents["n1"].table, "n0"))
    assert [entry.demand for entry in world.agents["n0"].table.forwarding] == ["y"]
    assert cells(world.agents["n0"].table) == {("n2", 2, 1)}
    assert world.agents["n2"].table.slots == before["n2"].slots

    world.report("n0", "n2", *["n1"] * (not wired))
    world.broken, world.plan = (), lambda: World.plan(world)
    world.run_for(10).assert_plan_in_force()
    assert uses(world.agents["n0"].table, "n1")


def test_the_last_resort_leaves_a_barred_channel_and_keeps_a_drained_node():
    world = square()
    world.plan = lambda: None
    world.controller.set_drained("n2", True, world.now)
    world.report("n1", "n0", "n3", allowed_channels=[2])
    world.run_for(3)
    assert not world.agents["n1"].table.slots and not uses(world.agents["n0"].table, "n1")
    assert uses(world.agents["n0"].table, "n2")


def claims(world):
    return {node.id: [*node.addresses, *node.prefixes] for node in world.scenario.nodes}


@pytest.mark.parametrize(
    "claim",
    [
        {"addresses": ["10.0.0.2"]},
        {"addresses": ["10.2.0.77"]},
        {"addresses": ["FD00:0::2"]},
        {"prefixes": ["10.2.0.128/25"]},
        {"prefixes": ["10.2.0.0/15"]},
    ],
)
@pytest.mark.parametrize("is_declared", [True, False])
def test_a_node_cannot_claim_what_is_anothers(claim, is_declared):
    own = {"addresses": ["10.0.0.2", "fd00::2"], "prefixes": ["10.2.0.0/24"]}
    world = World(check_reports=True, allow_reported_gateways=True)
    world.apply({"nodes": [{"id": "z", **own}]}) if is_declared else world.report("z", **own)
    world.report("a", **(claim | {"addresses": [*claim.get("addresses", ()), "10.0.0.9"]}))
    for _ in range(2):
        assert claims(world) == {"z": [*own["addresses"], *own["prefixes"]], "a": ["10.0.0.9"]}
        assert "'z'" in world.node("a").waiting[0]
        world.restart()
    world.apply({"name": "bare"}) if is_declared else world.report("z")
    assert len(claims(world)["a"]) == 2 and not world.node("a").waiting


def test_the_operator_takes_an_address_back_and_a_gateways_aggregate_takes_none():
    gateway = {"id": "g", "gateway": True, "prefixes": ["10.0.0.0/8"]}
    world = World({"nodes": [gateway]})
    world.report("a", addresses=["10.0.0.2"])
    assert claims(world)["a"] == ["10.0.0.2"]
    world.apply({"nodes": [gateway, {"id": "b", "addresses": ["10.0.0.2"]}]})
    assert claims(world)["a"] == []


@pytest.mark.parametrize("do_report", [False, True])
def test_strays_that_leave_do_not_keep_a_dead_node_up(do_report):
    world, strays = World(scenarios.chain(3)).start_all(), list("vwxyz")
    for name in strays * do_report:
        world.report(name)
    world.connect(*strays)
    world.settle().disconnect(*strays, "n1")
    world.wait(31)
    assert world.node("n1").state == NODE_STATE_DOWN and not world.status.rollout.timeouts_suspended


def test_strays_that_stay_do_not_hide_that_most_agents_are_gone():
    world = World(scenarios.chain(3)).start_all()
    world.connect(*"vwxyz")
    world.settle().disconnect("n0", "n1")
    world.wait(31)
    assert world.status.rollout.timeouts_suspended and not world.status.counts.down


def test_the_kind_of_place_is_that_of_most_nodes_that_are_up():
    def placed():
        return {node.id for node in world.scenario.nodes if node.WhichOneof("place")}

    world = World()
    for name in "pq":
        world.report(name, position={"x": 1})
    world.report("a", location={"latitude": 1})
    assert placed() == {"p", "q"} and "the mesh uses position" in world.node("a").waiting[0]
    world.connect("p", "q")
    world.disconnect("p", "q")
    world.wait(31)
    assert placed() == {"a"}
    for name in "bc":
        world.report(name, location={"latitude": 1})
    world.connect("p", "q")
    assert placed() == {"a", "b", "c"}


def test_a_connected_node_that_leaves_the_scenario_gets_an_empty_table():
    world = World(scenarios.chain(3)).start_all()
    world.apply(scenarios.chain(2))
    world.settle().assert_plan_in_force()
    assert not (world.agents["n2"].table.slots or world.agents["n2"].table.forwarding)


def test_a_stray_follows_a_new_frame():
    world = World(scenarios.chain(3)).start_all()
    world.connect("stray")
    world.settle().apply(scenarios.chain(3, frame={"slots": 20}))
    world.settle().assert_plan_in_force()
    assert world.agents["stray"].table.frame.slots == 20


@pytest.mark.parametrize("entries", ["forwarding", "backups"])
@pytest.mark.parametrize("rate", [-0.1, math.nan, math.inf, 1e308])
def test_a_claimed_table_with_a_rate_that_no_plan_has_is_refused(rate, entries):
    world = square()
    world.disconnect("n0")
    hops = [{"node": "n1", "rate_mbps": 0.1}, {"node": "n2", "rate_mbps": rate}]
    getattr(world.agents["n0"].table, entries).add(demand="x", next_hops=hops)
    with pytest.raises(InputError, match=rf"inForce\.{entries}.*rateMbps"):
        world.connect("n0")


def test_a_late_plan_does_not_bring_in_a_link_that_was_lost_meanwhile():
    world = square()
    world.planner.script("n0>n2@2 n2>n3@3", x="n0 n2 n3", y="n0 n2 n3")
    world.ask("n3", up("n3", 1))
    world.settle().planner.script("n0>n1@0 n1>n3@1", x="n0 n1 n3", y="n0 n1 n3")
    world.ask("n3")
    slow_job = world.controller.publisher.next_job(world.now)
    world.plan = lambda: None
    world.report("n0", "n2")
    world.run_for(3).finish(slow_job)
    world.run_for(3)
    assert not (uses(world.agents["n0"].table, "n1") or uses(world.agents["n1"].table, "n0"))
