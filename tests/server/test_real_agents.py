"""Agent programs on routers that share an id, lose their uplink, or stop hearing a neighbour."""

import contextlib
import json
import os
import subprocess
import sys

import pytest

from benchmarks.rig.proxy import freeze
from tests.client.test_missing_parts import hears, script
from tests.support import scenarios
from tests.support.daemon import Daemon, until

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    mesh = scenarios.chain(3)
    mesh["nodes"][0]["gateway"] = True
    with Daemon(tmp_path_factory.mktemp("agents"), "--node-timeout", 1, scenario=mesh) as daemon:
        yield daemon


@contextlib.contextmanager
def agent(daemon, node, *flags):
    command = [sys.executable, "-m", "jrcas", "--node", node, "--controller", daemon.address]
    command += ["--poll", "0.1", *map(str, flags)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def links(daemon):
    return {(link.source, link.target) for link in daemon.operator.scenario().links}


def test_two_agents_with_one_id_are_named_and_both_waited_for(daemon):
    with agent(daemon, "n1"):
        until(lambda: daemon.operator.status().counts.in_sync)
        with agent(daemon, "n1") as second:
            until(lambda: daemon.metrics()["jrcas_duplicate_ids"])
            until(lambda: len(set(daemon.operator.status().nodes[1].duplicates)) == 2)
            daemon.settled()
            until(lambda: not daemon.operator.status().nodes[1].pinned)
            freeze(second.pid)
            daemon.operator.plan(daemon.operator.drain("n1"))
            until(lambda: daemon.operator.status().nodes[1].pinned)  # though the first answers
        until(lambda: not daemon.metrics()["jrcas_duplicate_ids"])
        daemon.operator.undrain("n1")


def test_a_gateway_that_stops_hearing_a_router_and_loses_its_uplink(daemon, tmp_path, monkeypatch):
    def flags(interface, peer):
        return "--iw", interface, "--peer", f"02:00:00:00:00:0{peer}=n{peer}"

    script(tmp_path / "iw", f'. {tmp_path}/"$2"')
    script(tmp_path / "gateway", hears(1))
    script(tmp_path / "router", hears(0))
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    (file := tmp_path / "report.json").write_text("{}")
    with (
        agent(daemon, "n0", *flags("gateway", 1), "--report-file", file),
        agent(daemon, "n1", *flags("router", 0)),
    ):
        until(lambda: links(daemon) == {("n0", "n1"), ("n1", "n0")})
        script(tmp_path / "gateway", "true")
        until(lambda: links(daemon) == {("n0", "n1")})
        assert daemon.operator.scenario().nodes[0].gateway
        file.write_text(json.dumps({"node": {"gateway": False}}))
        until(lambda: not daemon.operator.scenario().nodes[0].gateway)
