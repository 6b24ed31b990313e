"""Explanations of meshes with bands, ties, overlapping channels, guards and retuning."""

import pytest

from jrcas.v1 import analysis_service_pb2 as pb
from jrcasd.cli.commands.plan import print_figures
from jrcasd.insight.page.drawing import Drawing
from jrcasd.insight.page.view import view_of
from tests.insight.test_explain import explained, gains
from tests.support.scenarios import chain, channels, demand, link, node
from tests.support.situations import planned, relay


def test_only_the_radio_in_the_band_is_busy_and_the_upgrade_is_one_like_it():
    specs = [{"name": "lo", "allowedChannels": [1]}, {"name": "hi", "allowedChannels": [2, 3]}]
    ends = {"allowedChannels": [2, 3]}
    nodes = [
        node("a", radios=2, **ends),
        node("hub", radioSpecs=specs),
        node("b", radios=2, **ends),
    ]
    response = explained(relay(channels=channels(3), nodes=nodes))
    assert response.bottlenecks[0].description.startswith("radio 1 (hi) of hub is always busy")
    assert gains(response)["a third radio at hub, like radio 1 (hi)"] == 1.0


def test_a_new_radio_takes_over_some_of_the_tied_links():
    links = [link("a", "hub", targetRadio=0), link("hub", "b", sourceRadio=0)]
    assert gains(explained(relay(links=links)))["a second radio at hub"] == 1.0


def test_a_new_channel_is_in_the_crowded_band():
    fields = chain(4, radios=2, channels=channels(3), demands=[demand("n0", "n3", 20)])
    for each in fields["links"]:
        each["channels"] = [3]
    response = explained(fields)
    assert response.bottlenecks[0].description.endswith("fill their band (channel 3)")
    assert gains(response)["one more channel in the band of channel 3"] == 1.0


def test_channels_that_overlap_count_as_one():
    spectrum = [{"id": c, "centerMhz": 2407 + 5 * c, "widthMhz": 22} for c in (1, 2)]
    response = explained(chain(4, radios=2, channels=spectrum, demands=[demand("n0", "n3", 20)]))
    assert response.bottlenecks[0].description.endswith("which overlap and count as 1")
    assert not any(upgrade.kind == pb.UPGRADE_KIND_RADIO for upgrade in response.upgrades)


def test_longer_slots_win_back_half_of_the_guard_and_capacities_are_as_stated():
    fields = relay(frame={"slots": 12, "guardMicroseconds": 200})
    found = gains(explained(fields))["slots of 2000 microseconds, of which the guard takes less"]
    assert found == 0.9 / 0.8 - 1
    situation = planned(fields)
    first = view_of(situation, Drawing(None, situation.network.nodes.places, None, None)).links[0]
    assert (first.capacity_mbps, first.load_mbps) == pytest.approx((10, 4))


def test_faster_retuning_is_tried_where_a_radio_must_retune():
    nodes = [node("a", allowedChannels=[1]), node("hub"), node("b", allowedChannels=[2])]
    response = explained(relay(nodes=nodes, policy={"retuneMicroseconds": 2000}))
    assert gains(response)["radios that retune within half a guard"] == 0.5
    assert "retuning times" in response.verdict


@pytest.mark.parametrize(
    ("hub", "fields", "why"),
    [
        ({"allowedChannels": [1]}, {}, "has no common band"),
        ({}, {"channels": [1]}, "exists on no channel"),
        ({"radioSpecs": [{"allowedChannels": [1]}, {}]}, {"sourceRadio": 0}, "is tied to a radio"),
    ],
)
def test_a_demand_without_a_path_is_told_which_link_fails(hub, fields, why):
    nodes = [node("a"), node("hub", **hub), node("b", allowedChannels=[2])]
    mesh = relay(nodes=nodes, links=[link("a", "hub"), link("hub", "b", **fields)])
    for asked in "", "a-b":
        assert f"the link hub->b {why}" in explained(mesh, asked).verdict


def test_the_figures_of_a_plan_name_tunings_and_missed_guarantees(capsys):
    nodes = [node("a", allowedChannels=[1]), node("hub"), node("b", allowedChannels=[2])]
    demands = [demand("a", "b", 20), demand("b", "a", 20, guaranteedMbps=20)]
    situation = planned(relay(nodes=nodes, demands=demands, policy={"retuneMicroseconds": 1}))
    print_figures(situation.network, situation.plan)
    text = capsys.readouterr().out
    assert "1 radio on channel 1, 1 radio on channel 2, 1 radio changing channel" in text
    assert "0 of 1 kept\n  b-a is missed: " in text
