"""Reports as a layer over the declared scenario."""

import math
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jrcasd.control import rules
from jrcasd.control.errors import TooOftenError
from jrcasd.control.state import mesh_state
from jrcasd.emulation.views import views_of
from jrcasd.formats.codec.scenario import network_of
from jrcasd.model.errors import InputError
from tests.control.world import World
from tests.support import scenarios


def want(name, source, target, rate=1, **fields):
    return {"id": name, "source": source, "target": target, "rate_mbps": rate, **fields}


def rates(world):
    return {demand.id: demand.rate_mbps for demand in world.scenario.demands}


def test_what_names_an_unknown_node_waits_for_it():
    world = World()
    world.ask("a", want("d", "a", "b"))
    world.report("a", "b")
    assert not world.links and not rates(world)
    assert world.status.counts.waiting_links == 1
    assert len(world.node("a").waiting) == 2
    world.report("b")
    assert world.links == {("a", "b"): 10}
    assert rates(world) == {"a/d": 1}
    assert not world.node("a").waiting


def test_a_report_replaces_radio_links_and_leaves_cables_it_does_not_list():
    scenario = scenarios.chain(3)
    scenario["links"].append(scenarios.link("n1", "n0", 100, flavor="cable", wired=True))
    world = World(scenario)
    world.report("n1", "n2", capacity=5)
    own = {(x.target, x.flavor, x.capacity_mbps) for x in world.scenario.links if x.source == "n1"}
    assert own == {("n2", "", 5), ("n0", "cable", 100)}
    assert len(world.saved.declared.scenario.links) == 3


def test_fields_that_the_operator_set_win():
    world = World({"nodes": [{"id": "a", "radios": 2, "position": {"x": 1}, "addresses": ["::1"]}]})
    world.report("a", radios=3, position={"x": 5, "y": 5}, addresses=["::2"], max_cells=7)
    (node,) = world.scenario.nodes
    assert (node.radios, node.position.x, node.position.y) == (2, 1, 0)
    assert (node.addresses, node.max_cells) == (["::1"], 7)


def test_a_demand_with_declared_ends_sets_that_rate():
    world = World(scenarios.chain(3))
    world.ask("n0", want("x", "n0", "n2", 3), want("y", "@gateway", "n0", 4))
    assert rates(world) == {"n0-n2": 3, "n0/y": 4}
    world.ask("n0")
    assert rates(world) == {"n0-n2": 10}


def test_ids_that_would_clash_leave_the_scenario_valid():
    world = World()
    world.report("a")
    world.ask("a", want("b/c", "a", "@gateway", 1))
    world.report("a/b")
    world.ask("a/b", want("c", "a/b", "@gateway", 2))
    assert rates(world) == {"a/b/c": 2}


def test_jitter_changes_nothing_and_drift_does():
    world, rng = World(scenarios.chain(3, interference={"sinr": {}})), random.Random(0)

    def report(factor):
        loss = {"source": "n1", "target": "n0", "loss_db": 70 + 10 * math.log10(factor)}
        changed = world.report("n0", "n1", capacity=10 * factor, losses=[loss])
        return world.ask("n0", want("d", "n0", "n2", 5 * factor)) or changed

    report(1)
    world.settle().jobs.clear()
    assert not any(report(rng.uniform(0.95, 1.05)) for _ in range(50))
    assert not world.controller.journal and not world.settle().jobs
    assert [report(factor) for factor in (1.04, 1.08, 1.12)] == [False, False, True]


def test_a_first_report_that_agrees_with_the_declaration_is_saved_and_plans_nothing():
    world = World(scenarios.chain(3)).settle()
    assert not world.report("n1", "n2", "n0")
    assert list(world.step().puts) == ["topology/n1"]
    assert not world.plan()


def test_a_flapping_link_carries_nothing_until_it_has_stayed_up():
    world, seen = World(scenarios.chain(2), flap_hold_seconds=5), []
    for _ in range(4):
        world.report("n0")
        assert ("n0", "n1") not in world.links
        world.report("n0", "n1")
        seen.append(world.links["n0", "n1"])
    assert seen == [10, 10, 0, 0]
    world.wait(9)
    assert world.links["n0", "n1"] == 0
    world.restart()
    assert world.links["n0", "n1"] == 0
    world.wait(5)
    assert world.links["n0", "n1"] == 10
    world.wait(100)
    world.report("n0")
    world.report("n0", "n1")
    assert world.links["n0", "n1"] == 10


def test_under_the_checks_a_link_needs_its_other_end_or_the_operator():
    world = World(scenarios.chain(3), check_reports=True)
    cable = {"source": "n0", "target": "n1", "flavor": "x", "wired": True, "capacity_mbps": 99}
    world.report("n0", "n1", "n2", links=[cable])
    assert [link.target for link in world.scenario.links if link.source == "n0"] == ["n1"]
    world.report("n2", "n0")
    assert {("n0", "n2"), ("n2", "n0")} <= world.links.keys()
    world.report("n2")
    assert ("n0", "n2") not in world.links


@pytest.mark.parametrize("allowed", [False, True])
def test_under_the_checks_a_gateway_needs_the_operator(allowed):
    world = World(check_reports=True, allow_reported_gateways=allowed)
    world.report("a", gateway=True, prefixes=["0.0.0.0/0"])
    assert world.scenario.nodes[0].gateway == bool(world.scenario.nodes[0].prefixes) == allowed
    assert bool(world.node("a").waiting) != allowed


def test_under_the_checks_a_node_cannot_ask_for_unlimited_traffic():
    scenario = scenarios.chain(3, policy={"objective": "OBJECTIVE_WEIGHTED"})
    world = World(scenario, check_reports=True, max_reported_mbps=20)
    world.ask("n0", want("a", "n0", "n2", 510), want("b", "n0", "n1", 500, weight=1e6))
    assert rates(world) == pytest.approx({"n0-n2": 20, "n0/b": 10})
    assert not any(demand.HasField("weight") for demand in world.scenario.demands)


def link(source="n0", target="n1", **fields):
    return {"source": source, "target": target, **fields}


@pytest.mark.parametrize(
    ("report", "named"),
    [
        (lambda w: w.report(""), "node.id"),
        (lambda w: w.report("x" * 257), "257"),
        (lambda w: w.report("@gateway"), "reserved"),
        (lambda w: w.report("n0", "n1", capacity=math.nan), "NaN"),
        (lambda w: w.report("n0", "n1", capacity=-1), r"links\[0\].capacityMbps: -1"),
        (lambda w: w.report("n0", "n1", "n1"), "duplicate"),
        (lambda w: w.report("n0", "n0"), "also the source"),
        (lambda w: w.report("n0", links=[link("n1", "n2")]), "only the links that leave it"),
        (lambda w: w.report("n0", links=[link(two_way=True)]), "twoWay"),
        (lambda w: w.report("n0", losses=[link()]), "only the losses toward it"),
        (lambda w: w.report("n0", radios=65), "radios"),
        (lambda w: w.report("new", location={}), "one kind of place"),
        (lambda w: w.report("new", "n0"), "no position or location"),
        (lambda w: w.report("n0", *map(str, range(rules.MAX_REPORT_LINKS + 1))), "1,001 links"),
        (lambda w: w.ask("n0", want("d", "n1", "n2")), "must start at"),
        (lambda w: w.ask("n0", want("d", "n0", "n2", math.inf)), "Infinity"),
        (lambda w: w.ask("n0", want("d", "n0", "n1"), want("d", "n0", "n2")), "duplicate"),
        (lambda w: w.ask("n0", want("d" * 300, "n0", "n1")), "300 characters"),
    ],
)
def test_a_bad_report_is_refused_by_name_and_changes_nothing(report, named):
    world = World(scenarios.chain(3, interference={"protocol": {}}))
    world.report("n0", "n1")
    before = world.scenario
    with pytest.raises(InputError, match=named):
        report(world)
    assert not world.controller.journal
    assert world.scenario == before


def test_the_mesh_has_a_limit_too(monkeypatch):
    monkeypatch.setattr(mesh_state.limits, "MAX_LINKS", 3)
    world = World()
    world.report("a", "b", "c")
    with pytest.raises(InputError, match="4 links in the mesh are over the limit of 3"):
        world.report("b", "a", "c")


def test_one_node_that_reports_too_often_is_the_only_one_refused():
    world = World(reports_per_second=2)
    for _ in range(2 * rules.REPORT_BURST_SECONDS):
        world.report("a")
    with pytest.raises(TooOftenError, match="max-report-rate"):
        world.report("a")
    assert world.report("b")
    world.now += 0.5
    assert world.report("a", radios=2)


def test_a_report_touches_only_its_node_and_the_neighbours(monkeypatch):
    world, composed, compose = (
        World(scenarios.grid(20, 20), check_reports=True),
        [],
        mesh_state.compose,
    )
    world.step()
    monkeypatch.setattr(
        mesh_state, "compose", lambda s, name: composed.append(name) or compose(s, name)
    )
    world.report("n210", "n209")
    assert sorted(composed) == ["n190", "n209", "n210", "n211", "n230"]
    assert sorted(world.step().puts) == ["counter/revision", "topology/n210"]


@given(
    st.lists(scenarios.small_scenarios(), min_size=2, max_size=3),
    st.integers(0, 999),
    st.booleans(),
)
@settings(max_examples=25)
def test_any_mix_of_reports_and_scenarios_is_valid_and_as_if_made_afresh(mixed, seed, checks):
    world, rng = World(check_reports=checks, flap_hold_seconds=5), random.Random(seed)
    mixed = [scenarios.scenario(each) for each in mixed]
    views = [view for each in mixed for view in views_of(each).values()]
    checked = 0
    for _ in range(30):
        view, choice, controller = rng.choice(views), rng.random(), world.controller
        name = view.node.id
        try:
            if choice < 0.15:
                world.apply(rng.choice([*mixed, {"name": "bare"}]))
            elif choice < 0.25 and controller.mesh.sources.knows(name):
                controller.set_drained(name, rng.random() < 0.5, 0)
            elif choice < 0.45:
                world.ask(name, *view.demands)
            else:
                node = {field.name: value for field, value in view.node.ListFields()}
                links = [each for each in view.links if rng.random() < 0.8]
                losses = [each for each in view.path_losses if rng.random() < 0.8]
                world.report(name, links=links, losses=losses, **node)
        except InputError:
            continue
        scenario, counts = world.scenario, world.status.counts
        network_of(scenario)
        assert (counts.links, counts.demands) == (len(scenario.links), len(scenario.demands))
        afresh = mesh_state.MeshState(world.rules, mesh_state.Journal(), world.records, [], 0)
        assert afresh.snapshot(scenario.revision).scenario() == scenario
        checked += 1
    assert checked >= 10  # a controller that refused everything would never be wrong
