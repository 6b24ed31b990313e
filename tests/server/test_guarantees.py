"""Guarantees as an operator meets them, on a real daemon."""

import json

import pytest

from tests.support.cli import jrcasd
from tests.support.daemon import Daemon
from tests.support.scenarios import channels, demand, grid

pytestmark = pytest.mark.slow

CALL = {"rate": 0.064, "guaranteedMbps": 0.064, "maxDelayMs": 20, "singlePath": True}
MESH = grid(
    2,
    3,
    radios=2,
    frame={"slots": 24},
    channels=channels(2),
    demands=[
        demand("n0", "n5", 100, id="bulk"),
        demand("n0", "n5", id="call", **CALL),
        demand("n3", "n2", id="rush", **CALL | {"maxDelayMs": 1}),
    ],
)


def test_a_kept_one_holds_under_overload_and_a_missed_one_is_named(tmp_path):
    (path := tmp_path / "mesh.json").write_text(json.dumps(MESH))
    with Daemon(tmp_path, scenario=MESH) as daemon:

        def output(*arguments):
            return jrcasd(*arguments, "--controller", daemon.address).stdout

        daemon.settled()
        [missed] = daemon.operator.status().missed_guarantees
        assert missed.demand == "rush" and daemon.metrics()["jrcas_missed_guarantees"] == 1
        assert f"rush: {missed.reason}" in output("status")
        assert "guarantee missed: " in output("routes", "rush")
        assert "misses the guarantee of rush" in output("explain", "--demand", "rush")
        more = "more source=n1 target=n4 guaranteedMbps=1000"
        assert "does not fit" in output("preview", "--with-demand", more, "--time-limit", 1)
        [call] = json.loads(output("emulate", path, "--json"))["measurements"][0]["guarantees"]
        assert call["isKept"] and call["peakDelayMs"] <= 20.001
        assert call["deliveredMbps"] == pytest.approx(0.064, rel=0.02)
        output("set", "demand", "call", "priority=3")
        assert "0.064 guaranteed, priority 3" in output("table", "n0")
