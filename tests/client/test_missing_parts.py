"""Any part of a router may be missing or late. The rest goes on, and status says so."""

import asyncio
import contextlib
import json
import os
import subprocess
import sys

import pytest

from jrcas._settings import AgentSettings
from jrcas._sources import ReportSources
from jrcas.cli import main
from jrcas.v1 import mesh_service_pb2 as pb
from jrcas.v1.status_pb2 import NODE_STATE_IN_SYNC, NODE_STATE_REJECTING
from tests.support import scenarios
from tests.support.cli import jrcasd
from tests.support.daemon import Daemon, until
from tests.support.scripted import asynchronous

GONE = "echo 'command failed: No such device (-19)' >&2; exit 237"
UNDECODED = "echo 'failed to parse nested attributes!' >&2"


def hears(number, mbps=54):
    return f"printf 'Station 02:00:00:00:00:0{number}\\n\\ttx bitrate:\\t{mbps} MBit/s\\n'"


def script(path, text):
    path.with_suffix(".new").write_text(f"#!/bin/sh\n{text}\n")
    path.with_suffix(".new").chmod(0o755)
    path.with_suffix(".new").replace(path)


@pytest.fixture
def radios(tmp_path, monkeypatch):
    """Sets what a stand-in for iw does for each interface."""
    script(tmp_path / "iw", f'. {tmp_path}/"$2"')
    monkeypatch.setattr("jrcas._iw.TIMEOUT_SECONDS", 60)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    return lambda **does: [script(tmp_path / name, text) for name, text in does.items()]


async def polled(sources, seconds=60):
    await sources.poll(seconds)
    report = sources.topology()
    return report and {link.target[-1]: link.capacity_mbps for link in report.links}


@asynchronous
async def test_a_gone_interface_loses_its_links_and_an_unreadable_one_keeps_them(radios):
    sources = ReportSources(AgentSettings(node="a", iw=["one", "two"]))
    radios(one=GONE, two=UNDECODED)
    assert await polled(sources) is None  # which leaves the declared links
    radios(one=hears(1), two=f"{hears(2)}; {hears(3)}")
    assert (await polled(sources), sources.faults) == ({"1": 54, "2": 54, "3": 54}, [])
    radios(one=hears(1, 6), two=UNDECODED)
    assert await polled(sources) == {"1": 6, "2": 54, "3": 54}
    radios(two=f"{hears(2, 9)}; {UNDECODED}")
    assert await polled(sources) == {"1": 6, "2": 9, "3": 54}
    assert sources.faults == ["--iw two: iw says: failed to parse nested attributes!"]
    radios(one=hears(1, 12), two=GONE)
    assert await polled(sources) == {"1": 12}


@asynchronous
async def test_a_source_that_hangs_holds_up_no_other(radios, tmp_path):
    os.mkfifo(graph := tmp_path / "graph")
    sources = ReportSources(AgentSettings(node="a", iw=["one"], netjson=str(graph)))
    for mbps in 6, 9:
        radios(one=hears(1, mbps))
        async with asyncio.timeout(60):
            while await polled(sources, 0.01) != {"1": mbps}:
                pass
    graph.write_text(json.dumps({"links": [{"source": "a", "target": "b"}]}))
    assert await polled(sources) == {"1": 9, "b": 54}


def test_a_check_warns_of_what_is_missing_and_fails_on_what_is_broken(radios, tmp_path, capsys):
    radios(one=hears(1), two=GONE, three=UNDECODED)
    flags = ["--check", "--iw=one", "--iw=two", f"--report-file={tmp_path}/late"]
    main([*flags, "--traffic=lo", "--traffic=no-such-0"])
    printed = capsys.readouterr()
    assert [len(json.loads(printed.out)[kind]) for kind in ("links", "demands")] == [1, 2]
    assert printed.err.count("warning: ") == 3
    for failing in [*flags, "--iw=three"], ["--check", "--iw=two"]:
        with pytest.raises(SystemExit, match="2"):
            main(failing)


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with Daemon(tmp_path_factory.mktemp("parts"), scenario=scenarios.chain(3)) as daemon:
        yield daemon


def node(daemon, name):
    return next(each for each in daemon.operator.status().nodes if each.id == name)


def test_status_names_what_is_missing_until_it_is_there(daemon, radios, tmp_path):
    def targets():
        return {link.target for link in daemon.operator.scenario().links if link.source == "n1"}

    radios(one=hears(0), two=GONE)
    flags = ["--node=n1", f"--controller={daemon.address}", "--poll=0.1", "--iw=one", "--iw=two"]
    flags += [f"--peer=02:00:00:00:00:0{n}=n{n}" for n in (0, 2)] + ["--command=load-slots"]
    with contextlib.ExitStack() as cleanup:
        agent = subprocess.Popen([sys.executable, "-m", "jrcas", *flags])
        cleanup.callback(agent.wait)
        cleanup.callback(agent.terminate)
        until(lambda: targets() == {"n0"} and node(daemon, "n1").state == NODE_STATE_REJECTING)
        until(lambda: "No such device" in str(node(daemon, "n1").faults))
        assert node(daemon, "n1").faults == [
            "there is no program 'load-slots'",
            "--iw two: iw exited with 237: command failed: No such device (-19)",
        ]
        assert "No such device" in jrcasd("status", "--controller", daemon.address).stdout
        radios(two=hears(2))
        script(tmp_path / "load-slots", "true")
        until(lambda: targets() == {"n0", "n2"} and node(daemon, "n1").state == NODE_STATE_IN_SYNC)
        until(lambda: not node(daemon, "n1").faults)


def test_status_names_a_missing_report_file_and_then_a_refused_report(daemon, tmp_path):
    def faults():
        return list(node(daemon, "n0").faults)

    def ask(mbps):
        demand = {"id": "up", "source": "n0", "target": "n1", "rateMbps": mbps}
        path.write_text(json.dumps({"demands": [demand]}))

    path = tmp_path / "n0.json"
    flags = ["--node=n0", f"--controller={daemon.address}", "--poll=0.1", f"--report-file={path}"]
    with contextlib.ExitStack() as cleanup:
        agent = subprocess.Popen([sys.executable, "-m", "jrcas", *flags])
        cleanup.callback(agent.wait)
        cleanup.callback(agent.terminate)
        assert until(faults) == [f"{path}: No such file or directory"]
        ask(-1)
        refusal = "its demands report is refused: demands[0].rateMbps: -1 is negative (demand 'up')"
        until(lambda: faults() == [refusal])
        ask(1)
        until(lambda: not faults())


def test_faults_are_cut_to_size_and_change_no_revision(daemon):
    before = daemon.operator.status().revision
    request = pb.StreamReportsRequest(faults={"node": "n2", "faults": ["é" * 999] * 100})
    (response,) = daemon.mesh.StreamReports(iter([request]), timeout=60)
    assert response == pb.StreamReportsResponse(revision=before)
    assert node(daemon, "n2").faults == ["é" * 200] * 15 + ["and 85 more"]
