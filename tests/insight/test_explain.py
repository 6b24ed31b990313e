"""Meshes whose limit, and the worth of lifting it, can be worked out on paper."""

from copy import deepcopy
from dataclasses import replace

import pytest
from hypothesis import example, given, settings

from jrcas.v1 import analysis_service_pb2 as pb
from jrcasd.insight.explain.explain import explain
from jrcasd.model.errors import InputError
from tests.support.scenarios import chain, channels, demand, link, node, small_scenarios
from tests.support.situations import EFFORT, planned, relay


def explained(fields, demand=""):
    return explain(pb.ExplainRequest(demand=demand), planned(fields), EFFORT)


def gains(response):
    return {upgrade.description: pytest.approx(upgrade.gain) for upgrade in response.upgrades}


def two_radios(*names):
    return [node(name, radios=2) for name in names]


def test_a_relay_with_one_radio():
    response = explained(relay())
    [found] = response.bottlenecks
    assert (found.kind, found.nodes, found.weight) == (pb.BOTTLENECK_KIND_RADIOS, ["hub"], 1)
    assert (response.value, response.fractional_value) == pytest.approx((0.25, 0.25))
    assert gains(response)["a second radio at hub"] == 1.0
    assert gains(response)["twice the rate between a and hub"] == 1 / 3
    assert "a third channel" in [upgrade.description for upgrade in response.unconfirmed_upgrades]
    assert "the only radio of hub is always busy" in response.verdict


def test_relays_in_a_row_gain_only_together():
    fields = chain(5, channels=channels(4), demands=[demand("n0", "n4", 20)])
    radios = [up for up in explained(fields).upgrades if up.kind == pb.UPGRADE_KIND_RADIO]
    assert [(sorted(up.nodes), up.gain) for up in radios] == [
        (["n1", "n2", "n3"], pytest.approx(1))
    ]


def test_links_that_share_the_only_channel():
    response = explained(chain(4, radios=2, demands=[demand("n0", "n3", 20)]))
    [found] = response.bottlenecks
    assert found.kind == pb.BOTTLENECK_KIND_AREA
    assert [(each.source, each.target) for each in found.links] == [
        ("n0", "n1"),
        ("n1", "n2"),
        ("n2", "n3"),
    ]
    assert gains(response)["a second channel"] == 1.0


def test_a_gateway_that_serves_everyone():
    fields = relay(
        nodes=[node("hub", gateway=True), *two_radios("a", "b")],
        demands=[demand("@gateway", "a"), demand("b", "@gateway")],
    )
    response = explained(fields)
    assert response.bottlenecks[0].kind == pb.BOTTLENECK_KIND_GATEWAY
    assert gains(response)["a gateway at a"] == gains(response)["a gateway at b"] == 1.0


def test_a_full_cable():
    response = explained(relay(links=[link("a", "hub", 2, wired=True), link("hub", "b")]))
    assert [found.description for found in response.bottlenecks] == [
        "the cable a->hub is full at 2 Mb/s"
    ]
    assert gains(response)["twice the rate between a and hub"] == 1.0


def test_a_slow_link():
    response = explained(relay(links=[link("a", "hub", 50), link("hub", "b", 10)]))
    slow = response.bottlenecks[1]
    assert (slow.kind, slow.nodes) == (pb.BOTTLENECK_KIND_LINK, ["hub", "b"])
    assert slow.weight == pytest.approx(5 / 6)


def test_a_full_table():
    response = explained(relay(nodes=[node("hub", maxCells=4), *two_radios("a", "b")]))
    assert response.bottlenecks[0].kind == pb.BOTTLENECK_KIND_TABLE
    assert gains(response)["room for twice the cells at hub"] == 1.0


def test_a_frame_too_short_to_halve():
    response = explained(relay(frame={"slots": 3}))
    assert pb.BOTTLENECK_KIND_FRAME in [found.kind for found in response.bottlenecks]
    assert gains(response)["a frame of 6 slots"] == 0.5


def test_a_gain_from_nothing_has_no_percentage():
    response = explained(relay(frame={"slots": 1}))
    [longer] = [up for up in response.upgrades if up.kind == pb.UPGRADE_KIND_FRAME]
    assert (longer.value, longer.HasField("gain")) == (pytest.approx(0.25), False)


def test_no_upgrade_is_credited_with_what_search_alone_gains():
    modest = planned(relay(demands=[demand("a", "b", 1)]))
    situation = replace(planned(relay()), plan=modest.plan)
    summary = replace(modest.plan.summary, value=0.05, min_share=0.05, upper_bound=None)
    situation = replace(situation, plan=replace(modest.plan, summary=summary))
    response = explain(pb.ExplainRequest(), situation, EFFORT)
    assert (response.value, response.baseline_value) == pytest.approx((0.05, 0.25))
    assert gains(response)["a second radio at hub"] == 1.0
    assert "A longer search alone" in response.verdict


def test_one_demand_is_told_its_own_limit_and_not_that_of_the_mesh():
    fields = relay()
    fields["nodes"] += two_radios("c", "d")
    fields["links"].append(link("c", "d", 8, wired=True))
    fields["demands"].append(demand("c", "d"))
    assert explained(fields).bottlenecks[0].nodes == ["hub"]
    response = explained(fields, "c-d")
    assert [found.nodes for found in response.bottlenecks] == [["c", "d"]]
    assert (response.value, response.upgrades[0].value) == pytest.approx((8, 10))


def test_one_demand_that_shares_a_relay():
    fields = relay(demands=[demand("a", "b", 20), demand("b", "a", 20)])
    response = explained(fields, "a-b")
    assert (response.value, response.fractional_value) == pytest.approx((2.5, 5))
    assert "With the mesh to itself it could get up to 5 Mb/s" in response.verdict
    assert gains(response)["a second radio at hub"] == 1.0


@pytest.mark.parametrize(
    ("fields", "name", "verdict"),
    [
        ({}, "", "There is no traffic to carry."),
        (relay(links=[]), "", "No path exists for a-b."),
        (relay(links=[]), "a-b", "a-b gets nothing: no path"),
        (relay(demands=[demand("a", "b", 1)]), "", "gets all that it asks."),
        (relay(demands=[demand("a", "b", 1)]), "a-b", "a-b gets all that it asks: 1 Mb/s."),
    ],
)
def test_where_capacity_is_not_the_matter(fields, name, verdict):
    response = explained(fields, name)
    assert verdict in response.verdict
    assert not response.bottlenecks and not response.upgrades


def test_an_unknown_demand():
    with pytest.raises(InputError, match="unknown demand 'a-bb'; did you mean 'a-b'"):
        explained(relay(), "a-bb")


@settings(max_examples=6)
@given(small_scenarios(max_nodes=5))
@example(relay(demands=[demand("a", "b", 20, id="d0")]))  # it has bottlenecks and upgrades
def test_any_scenario_is_explained_and_left_as_it_was(fields):
    situation = planned(fields)
    before = deepcopy(situation.scenario)
    for name in "", "d0":
        response = explain(pb.ExplainRequest(demand=name), situation, EFFORT)
        assert response.value <= response.fractional_value * (1 + 1e-6) + 1e-9
        assert all(0 < found.weight <= 1 + 1e-9 for found in response.bottlenecks)
        floor = response.baseline_value + response.noise
        assert all(upgrade.value > floor for upgrade in response.upgrades)
    assert situation.scenario == before
