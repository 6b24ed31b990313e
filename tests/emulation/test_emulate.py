"""Emulated nodes against a real daemon."""

import asyncio
import json
import signal
import subprocess
import sys

import pytest

from benchmarks.rig.faulty_mesh import FaultyMesh
from jrcas.v1.status_pb2 import NODE_STATE_REJECTING
from tests.support import needs
from tests.support.certs import Certs, key
from tests.support.cli import JRCASD, jrcasd
from tests.support.daemon import Daemon, until
from tests.support.scenarios import channels, grid, scenario
from tests.support.scripted import PATIENCE_SECONDS, asynchronous, eventually

pytestmark = pytest.mark.slow

MESH = grid(2, 3, radios=2, channels=channels(2))


@pytest.fixture
def mesh_file(tmp_path):
    path = tmp_path / "mesh.json"
    path.write_text(json.dumps(MESH))
    return path


def test_on_an_empty_daemon_it_delivers_before_and_after_a_cut(tmp_path, mesh_file):
    with Daemon(tmp_path) as daemon:
        flags = "emulate", mesh_file, "--controller", daemon.address
        result = json.loads(jrcasd(*flags, "--cut", "n0", "n1", "--json").stdout)
        assert len(daemon.operator.scenario().links) == 14  # the cut is mended
        again = jrcasd(*flags).stdout
    whole, cut = result["measurements"]
    assert int(cut["planVersion"]) > int(whole["planVersion"])
    for measured in whole, cut:
        assert measured["deliveredMbps"] == pytest.approx(measured["plannedMbps"], rel=0.02)
        assert measured["demands"][0]["meanDelayMs"] > 0
    assert result["collisions"] == result["loops"] == []
    assert "n0-n5" in again
    assert "0 collisions" in again


def test_a_controller_with_the_wrong_model_is_caught(tmp_path, mesh_file):
    mesh_file.write_text(json.dumps(grid(1, 5)))
    with Daemon(tmp_path, scenario=grid(1, 5, interference={"primary": {}})) as daemon:
        done = jrcasd("emulate", mesh_file, "--controller", daemon.address, expect=1)
    assert "warning: the controller has another" in done.stderr
    assert "is disturbed by" in done.stdout


def test_it_brings_its_own_daemon_and_stays_until_told(mesh_file):
    command = [*JRCASD, "emulate", mesh_file, "--stay"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as emulator:
        try:
            address = next(line for line in emulator.stderr if "Ctrl-C" in line).split()[-1]
            assert "6 in sync" in jrcasd("status", "--controller", address).stdout
        finally:
            emulator.send_signal(signal.SIGTERM)
        assert emulator.wait() == 0


def test_over_tls(tmp_path, mesh_file):
    certs = Certs(tmp_path / "certs")
    folder = [certs.issue("node", node["id"]) for node in MESH["nodes"]][-1].parent
    own = certs.issue("operator", "tester")
    flags = "--tls-ca", certs.ca, "--tls-cert", own, "--tls-key", key(own), "--node-certs", folder
    with Daemon(tmp_path, *certs.serve_flags(), scenario=MESH) as daemon:
        done = jrcasd("emulate", mesh_file, "--controller", daemon.address, *flags)
    assert "0.0% short" in done.stdout


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [(["--cut", "n0", "n5"], "no link between"), (["--seconds", "3"], "only for --netns")],
)
def test_bad_options_are_refused_before_anything_starts(mesh_file, flags, complaint):
    assert complaint in jrcasd("emulate", mesh_file, *flags, expect=2).stderr


async def keeps_waiting_for_tables(mesh):
    """A short wait may run out for any reason, so it is repeated until it names a table."""
    async with asyncio.timeout(PATIENCE_SECONDS):
        while True:
            with pytest.raises(TimeoutError, match="still waiting") as waiting:
                await mesh.settle(0.5)
            if "to run its table" in str(waiting.value):
                return


@asynchronous
async def test_faults_of_nodes_never_collide_and_the_mesh_recovers(tmp_path):
    with Daemon(tmp_path, "--node-timeout", 1, scenario=MESH) as daemon:
        async with FaultyMesh(scenario(MESH), daemon.address) as mesh:
            await mesh.settle()
            await mesh.restart_agent("n4")
            await mesh.stop_node("n1")
            plan = await mesh.settle()
            assert {"n1" in path.nodes for path in plan.routes[0].paths} == {False}
            mesh.reject("n1", "out of memory")
            mesh.start_node("n1")
            await eventually(
                lambda: daemon.operator.status().nodes[1].state == NODE_STATE_REJECTING
            )
            await keeps_waiting_for_tables(mesh)
            mesh.heal("n1")
            await mesh.restart_agent("n1")
            mesh.set_demand("n0-n5", 0.5)
            result = mesh.play(await mesh.settle())
    assert result.delivered_mbps == pytest.approx(0.5, rel=0.02)
    assert mesh.collisions == mesh.loops == []


@asynchronous
async def test_real_radios_are_known_from_reports_alone_and_run_every_table(tmp_path):
    bands = [(1, 2412), (3, 2422), (6, 2437), (36, 5180)]
    settings = {
        "frame": {"slots": 24, "guardMicroseconds": 100},
        "channels": [{"id": number, "centerMhz": mhz, "widthMhz": 20} for number, mhz in bands],
        "interference": {"sinr": {"minSinrDb": 5}, "acknowledged": True},
    }
    fields = grid(2, 3) | settings
    for node in fields["nodes"]:
        del node["radios"]
        node["radioSpecs"] = [
            {"name": "mesh0", "allowedChannels": [1, 3, 6], "retuneMicroseconds": 900},
            {"name": "mesh1", "allowedChannels": [36], "staticChannel": True},
        ]
    fields["links"][0] |= {"sourceRadio": 1, "channels": [36]}
    with Daemon(tmp_path, "--time-limit", 1, scenario=settings) as daemon:
        async with FaultyMesh(scenario(fields), daemon.address) as mesh:
            for cut in None, ("n1", "n2"):
                if cut:
                    mesh.cut_link(*cut)
                plan = await mesh.settle(PATIENCE_SECONDS, until_idle=True)
                result, tables = mesh.play(plan), dict(sorted(mesh.tables.items()))
                assert result.delivered_mbps == pytest.approx(result.planned_mbps, rel=0.02)
                assert [x for table in tables.values() for x in table.tunings] == plan.tunings
                assert {(1, 36)} <= {(each.radio, each.channel) for each in plan.tunings}
                assert {table.frame.guard_microseconds for table in tables.values()} == {100}
    assert mesh.collisions == mesh.late_retunes == mesh.loops == []


def test_the_two_examples_work_together(tmp_path):
    def example(name):
        return [sys.executable, needs.ROOT / "examples" / name, daemon.address]

    def granted():
        return "camera 8.0 Mb/s" in subprocess.check_output(example("operate.py"), text=True)

    with Daemon(tmp_path) as daemon:
        agent = subprocess.Popen(example("agent.py"), stdout=subprocess.PIPE, text=True)
        with agent:
            try:
                until(granted)
                assert any('peer: "hall"' in line for line in agent.stdout)
            finally:
                agent.kill()
