"""Questions about a mesh with stock Wi-Fi."""

import json

import pytest

from jrcas.v1 import analysis_service_pb2 as pb
from jrcasd.cli.commands.diff import compare
from jrcasd.formats.codec.plan import plan_message
from jrcasd.insight.explain.explain import explain
from jrcasd.insight.page.jobs import report
from jrcasd.insight.preview.failures import rank_failures
from jrcasd.insight.preview.preview import preview
from jrcasd.planning.options import Options
from tests.contention.meshes import contended, mesh
from tests.support.scenarios import demand, link
from tests.support.situations import planned, relay

EFFORT = Options(time_limit_seconds=600, rounds=1, threads=1)


@pytest.mark.parametrize("asked", ["", "a-b"])
def test_a_relay_with_one_radio_is_the_limit_and_a_second_helps(asked):
    answer = explain(pb.ExplainRequest(demand=asked), planned(contended(relay()), EFFORT), EFFORT)
    first = answer.bottlenecks[0]
    assert (first.kind, first.nodes[0], first.weight) == (pb.BOTTLENECK_KIND_RADIOS, "hub", 1)
    assert "slot" not in answer.verdict
    gains = {each.description: each.gain for each in answer.upgrades}
    assert gains["a second radio at hub"] > 0.5


def test_a_full_cable_is_named_on_the_page():
    links = [link("a", "hub", 1, wired=True), link("hub", "b")]
    page = report(planned(contended(relay(links=links)), EFFORT), 1)
    assert (
        "is full at 1 Mb/s" in page
        and json.dumps({"contended": True}, separators=",:")[1:-1] in page
    )
    assert "contend for channel" not in page


def test_a_diff_names_the_radios_that_are_retuned():
    situation = planned(contended(relay()), EFFORT)
    old, new = (plan_message(situation.network, situation.plan) for _ in range(2))
    moved, was = new.tunings[0], new.tunings[0].channel
    moved.channel = 9
    assert compare(old, old)["retuned"] == []
    [found] = compare(old, new)["retuned"]
    assert [*found.values()] == [moved.node, moved.radio, was, 9]


def test_a_preview_reroutes_and_retunes_nothing():
    ring = mesh("ab bc ca", [demand("b", "@gateway", 20)], gateways="a")
    situation = planned(contended(ring), EFFORT)
    request = pb.PreviewRequest(without_links=[{"source": "a", "target": "b"}])
    answer = preview(request, situation, EFFORT)
    assert (answer.cells_are_tunings, answer.cells, answer.cells_moved_by_repair) == (True, 3, 0)
    assert 0 < answer.repaired.throughput_mbps < answer.in_force.throughput_mbps
    worst = rank_failures(pb.RankFailuresRequest(), situation, EFFORT).failures[0]
    assert (worst.node, list(worst.demands_cut_off)) == ("a", ["b-@gateway"])
