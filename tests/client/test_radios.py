"""From what iw prints to the radios and links of a report."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jrcas import Agent
from jrcas._radio_reports import Radios
from jrcas._readers.radios import RadioReader
from jrcas._sources import parse_reports
from jrcas.v1.mesh_service_pb2 import ReportTopologyRequest
from jrcas.v1.scenario_pb2 import Demand, Link, Node
from jrcasd.control.state.reports import check_topology
from tests.support import iw
from tests.support.scripted import ScriptedController, asynchronous, running

PEERS = {f"02:00:00:00:00:0{name}": name for name in "bcd"}


def radio(name, channel, phy, states=iw.FIVE_GHZ, **heard):
    texts = iw.info(channel, phy), iw.channels(states), "", iw.stations(**heard)
    return RadioReader(name, 54).read(*texts, 0)


def reported(*each, node=None, **options):
    report = ReportTopologyRequest(node=node or Node(id="a"))
    Radios(each, PEERS, **options).add_to(report, {})
    check_topology(report)
    return report


def links(report):
    return {
        (x.target, x.flavor): (x.channels[0], x.source_radio if x.HasField("source_radio") else -1)
        for x in report.links
    }


def bands(report):
    return {spec.name: spec.allowed_channels for spec in report.node.radio_specs}


def test_a_radio_may_use_the_open_channels_of_its_band():
    states = {36: "No IR", 40: "No IR", 44: "disabled", 48: "", 52: "usable", 56: "unavailable"}
    five = radio("five", 36, 0, states | {124: "weather"})
    assert bands(reported(five, radio("two", 6, 1))) == {"five": [36, 48, 52], "two": [1, 6, 11]}
    assert bands(reported(five, without_radar_detection=["five"])) == {"five": [36, 48]}
    assert bands(reported(radio("five", 56, 0, states))) == {"five": [48, 52]}
    assert bands(reported(five.gone())) == {"five": [0]}
    (state,) = Radios([five]).states()
    assert (state.channel, state.barred_channels, state.bands) == (36, [56], ["2.4GHz", "5GHz"])


def test_links_keep_their_band_and_the_radio_that_alone_can_carry_them():
    two, five = radio("two", 6, 0, b=20), radio("five", 36, 1, b=90, c=50)
    other = radio("other", 44, 2, c=70, d=9)
    report = reported(two, five)
    assert links(report) == {
        ("b", "2.4GHz"): (1, 0),
        ("b", "5GHz"): (36, 1),
        ("c", "5GHz"): (36, 1),
    }
    assert (report.tuned_channels, report.heard.nodes) == ([6, 36], ["b", "c"])
    report = reported(five, other)
    assert links(report) == {(name, ""): (36, -1) for name in "bcd"}
    assert [link.capacity_mbps for link in report.links] == [90, 70, 9]
    aimed = links(reported(five, other, directional=["other"]))
    assert (aimed["c", ""], aimed["c", "other"]) == ((36, -1), (36, 1))
    assert links(reported(two, five, node=Node(id="a", radios=3)))["c", "5GHz"] == (36, -1)


def test_two_interfaces_of_one_radio_are_not_two_radios():
    report = reported(radio("mesh", 36, 0, b=9), radio("ap", 36, 0, c=9), directional=["ap"])
    assert bands(report)["ap"] == [0]
    assert links(report) == {("b", ""): (36, -1), ("c", "ap"): (36, 0)}


def test_a_report_file_narrows_a_band_and_gives_guarantees():
    written = parse_reports(
        '{"node": {"radioSpecs": [{"allowedChannels": [40, 56, 100], "staticChannel": true}]},'
        '"demands": [{"id": "call", "guaranteedMbps": 0.064, "maxDelayMs": 40, "priority": 2}]}',
        "a",
    )
    report = reported(radio("five", 36, 0, {40: "", 56: "unavailable"}), node=written.topology.node)
    assert bands(report) == {"five": [40]}
    assert report.node.radio_specs[0].static_channel
    assert (written.demands[0].guaranteed_mbps, written.demands[0].max_delay_ms) == (0.064, 40)


def test_busy_time_is_that_since_the_last_reading_on_the_same_channel():
    reader = RadioReader("five", 54)

    def state(*survey):
        read = reader.read(iw.info(36), "", iw.survey(*survey), iw.stations(b=9), 0)
        return Radios([read], PEERS).states()[0]

    first = state(36, 1000, 100)
    assert (first.busy, first.noise_dbm, first.signals_dbm) == (0.1, -92, {"b": -60})
    assert state(36, 2000, 900).busy == 0.8
    assert state(36, 100, 30).busy == 0.3
    assert state(40, 4000, 1000).busy == 0.25


@given(st.data())
def test_output_that_is_cut_short_or_shuffled_gives_a_valid_report(data):
    def damaged(text):
        lines = data.draw(st.lists(st.sampled_from(text.splitlines()), max_size=12))
        return "\n".join(lines)[: data.draw(st.integers(0, 400))]

    texts = map(damaged, (iw.info(36), iw.channels(), iw.survey(36, 5, 9)))
    read = RadioReader("five", 54).read(*texts, iw.stations(b=9), 0)
    assert [link.target for link in reported(read).links] == ["b"]
    assert 0 <= Radios([read]).states()[0].busy <= 1


@pytest.mark.parametrize("wired", [[], [Link(source="a", target="c", wired=True, flavor="x")]])
@asynchronous
async def test_a_controller_of_the_first_release_gets_only_what_it_knows(wired):
    report = reported(radio("two", 6, 0, b=20), radio("five", 36, 1, b=90))
    plain = Demand(id="call", source="a", target="b", rate_mbps=1, weight=2)
    call = Demand(guaranteed_mbps=1, priority=1, max_delay_ms=9, single_path=True)
    call.MergeFrom(plain)
    async with ScriptedController() as old, running(Agent("a", old.address, [])) as agent:
        agent.report_topology(report.node, [*report.links, *wired], heard=[], tuned_channels=[6])
        agent.report_demands([call])
        agent.report_radios(Radios([radio("two", 6, 0)]).states())
        await agent.reported()
    best = Link(source="a", target="b", capacity_mbps=90)
    assert old.topologies[-1] == ReportTopologyRequest(node=Node(id="a"), links=[best, *wired])
    assert list(old.demands[-1].demands) == [plain]
