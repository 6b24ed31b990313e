"""The operator's commands and client, against a real daemon."""

import json
import socket
import subprocess
from functools import partial

import pytest

from jrcas import ControllerError, Operator
from jrcas.v1.scenario_pb2 import OBJECTIVE_THROUGHPUT, Policy
from jrcasd.model.errors import InputError
from tests.operator.commands import run_against
from tests.support.cli import JRCASD, jrcasd
from tests.support.daemon import Daemon, until
from tests.support.scenarios import demand, link, node, scenario

ODD = "[bold]\u00e9 $(x)"
# From a to d through b, or more slowly through ODD.
MESH = {
    "name": "diamond",
    "frame": {"slots": 10},
    "policy": {"singlePath": True},
    "nodes": [node(name) for name in ("a", "b", ODD, "d", "island")],
    "links": [link("a", "b", 40), link("b", "d", 40), link("a", ODD, 10), link(ODD, "d", 10)],
    "demands": [demand("a", "d", 8), demand("a", "island", 1)],
}


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with Daemon(tmp_path_factory.mktemp("daemon")) as daemon:
        yield daemon


@pytest.fixture
def run(daemon):
    daemon.operator.plan(daemon.operator.apply(scenario(MESH)))
    daemon.settled()

    return partial(run_against, daemon)


@pytest.fixture
def closed_port():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


def path_of(run):
    return run("routes", "a-d", "--json")["routes"][0]["paths"][0]["nodes"]


def test_status(run):
    text = run("status", "--nodes")
    for words in "diamond: 5 nodes, 8 links, 2 demands", "8 Mb/s", "1 demand unserved", ODD:
        assert words in text
    assert run("status", "--json")["counts"]["down"] == 0


def test_table_and_routes(run):
    rows = [line.split()[2:4] for line in run("table", "b").splitlines()]
    assert ["receive", "a"] in rows
    assert ["send", "d"] in rows
    assert run("table", "a", "--json")["planned"]["forwarding"][0]["nextHops"][0]["node"] == "b"
    assert "a > b > d" in run("routes", "--via", "b")
    assert run("routes", "--via", "island") == "No routes.\n"
    (unserved,) = run("routes", "--unserved", "--json")["routes"]
    assert (unserved["demand"], unserved["askedMbps"]) == ("a-island", 1)


def test_drain_shows_in_routes_history_and_diff(run, daemon):
    assert "is in force" in run("drain", "b")
    try:
        assert path_of(run) == ["a", ODD, "d"]
        assert "drained" in run("status")
        daemon.settled()  # the search may publish a gain after the repair
        records = run("history", "--json")["records"]
        assert run("history", "--limit", 1, "--json")["records"] == records[:1]
        latest = run("diff", "--json")
        assert [latest[end]["version"] for end in ("new", "old")] == [
            each["version"] for each in records[:2]
        ]
        record = next(each for each in records if each["cause"] == "node b drained")
        assert record["cause"] in run("history")
        changes = run("diff", int(record["version"]) - 1, record["version"], "--json")
        assert [changes[name] for name in ("cellsAdded", "cellsRemoved")] == [
            record["cellsAdded"],
            record["cellsRemoved"],
        ]
        assert changes["new"]["version"] == record["version"]
    finally:
        run("undrain", "b")
    assert "drained" not in run("status")


def test_pause_holds_a_gain_back_until_resume(run):
    assert "Replanning is paused" in run("pause")
    try:
        held = run("set", "demand", "a-d", "rateMbps=16", "--json")
        assert held["status"]["summary"]["throughputMbps"] == pytest.approx(8)
    finally:
        run("resume")
    until(lambda: run("status", "--json")["summary"]["throughputMbps"] > 8.1)  # by the search


def test_protection_is_switched_on_in_a_running_mesh(run, daemon):
    run("set", "policy", "protect=true")
    daemon.settled()
    assert f"backup: a > {ODD} > d" in run("routes")
    assert "backup next hop" in run("table", ODD)


def test_set_changes_only_what_it_names(run, daemon):
    run("set", "policy", "objective=throughput", "single-path=false")
    run("set", "node", "b", "radios=2", "addresses=10.0.0.2,fd00::2")
    run("set", "demand", "back", "source=d", "target=a", "rate_mbps=1")
    run("set", "demand", "a-island", "--delete")
    run("set", "node", "island", "--delete")
    declared = daemon.operator.scenario(declared_only=True)
    assert declared.policy == Policy(objective=OBJECTIVE_THROUGHPUT)
    assert [each.radios for each in declared.nodes] == [0, 2, 0, 0]
    assert [each.id for each in declared.demands] == ["a-d", "back"]
    assert len(declared.links) == 4


def test_a_refused_change_names_its_cause_and_changes_nothing(run, daemon, tmp_path):
    revision = daemon.operator.status().revision
    path = tmp_path / "mesh.json"
    path.write_text(json.dumps(MESH | {"links": [link("a", "nobody")]}))
    for words in ["table", "nobody"], ["drain", "nobody"], ["routes", "nobody"], ["apply", path]:
        with pytest.raises(InputError, match="nobody"):
            run(*words)
    done = jrcasd("set", "demand", "a-d", "rateMbps=-3", "--controller", daemon.address, expect=2)
    assert "-3" in done.stderr
    assert daemon.operator.status().revision == revision


def test_apply(run, tmp_path):
    path = tmp_path / "mesh.json"
    path.write_text(json.dumps(MESH | {"demands": [demand("d", "a", 3)]}))
    assert ": 3 Mb/s, smallest share 1" in run("apply", path)


def test_watch_goes_on_through_a_restart(run, daemon):
    command = [*JRCASD, "watch", "--json", "--controller", daemon.address]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as watcher:
        try:
            rates = (json.loads(line)["summary"]["throughputMbps"] for line in watcher.stdout)
            assert next(rates) == pytest.approx(8)
            daemon.kill()
            daemon.start()
            run("set", "demand", "a-d", "rateMbps=2")
            assert pytest.approx(2) in rates
        finally:
            watcher.kill()
    assert "2 Mb/s" in run("watch", "--count", 1)


def test_the_client_passes_over_a_dead_replica(run, daemon, closed_port):
    with Operator([closed_port, daemon.address]) as operator:
        assert operator.status().name == "diamond"
        with pytest.raises(ControllerError, match="NOT_FOUND"):
            operator.plan(version=10**9)


def test_no_controller_is_said_in_words_and_without_heavy_imports(closed_port):
    command = [JRCASD[0], "-X", "importtime", *JRCASD[1:], "status", "--controller", closed_port]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 1
    assert "no controller is available" in done.stderr
    imported = {line.split()[-1] for line in done.stderr.splitlines() if line.startswith("import")}
    assert "grpc" in imported
    assert not imported & {"numba", "numpy", "scipy", "highspy"}
