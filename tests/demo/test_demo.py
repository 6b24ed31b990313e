import json
import re
import signal
import socket
import subprocess
import urllib.request

import pytest

from jrcas import Operator
from jrcas.v1.plan_pb2 import Path, Plan, Route
from jrcas.v1.scenario_pb2 import Link, Scenario
from jrcasd.emulation.demo import link_to_cut
from tests.support import needs
from tests.support.cli import JRCASD, jrcasd

pytestmark = pytest.mark.slow


def check_story(text):
    played = re.findall(r"delivers (\S+) of the (\S+) Mb/s planned.* (\d+) collisions", text)
    assert len(played) == 2, text
    for delivered, planned, collisions in played:
        assert float(delivered) == pytest.approx(float(planned), rel=0.02)
        assert float(planned) > 0 and collisions == "0"
    assert int(re.search(r"other tables on (\d+) of", text)[1]) >= 2


def test_the_example_survives_a_cut_and_stays_up_until_it_is_stopped(tmp_path, monkeypatch):
    monkeypatch.setenv("JRCASD_TLS_CA", "meant-for-a-real-controller.pem")
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    command = [*JRCASD, "demo", "--stay", "--time-limit", "0.3"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            text = ""
            while "Ctrl-C" not in text:
                line = demo.stdout.readline()
                assert line, text
                text += line
            check_story(text)
            with urllib.request.urlopen(re.search(r"http://\S+/", text)[0]) as page:
                assert page.headers.get_content_type() == "text/html"
            address = re.search(r"--controller (\S+)", text)[1]
            with Operator(address) as operator:
                assert sum(node.connected for node in operator.status().nodes) == 24
            (state,) = tmp_path.glob("jrcasd-demo-*")
        finally:
            demo.send_signal(signal.SIGINT)
    assert demo.returncode == 0
    assert not state.exists()


def test_an_imported_map_of_leipzig_delivers_what_was_planned(tmp_path):
    jrcasd("import", needs.shared("data/meshviewer-leipzig.json"), "-o", tmp_path / "leipzig.json")
    check_story(jrcasd("demo", tmp_path / "leipzig.json", "--time-limit", 0.3).stdout)


def test_a_mesh_without_traffic_has_nothing_to_cut(tmp_path):
    (tmp_path / "idle.json").write_text(json.dumps({"nodes": [{"id": "a"}]}))
    assert "no link carries traffic" in jrcasd("demo", tmp_path / "idle.json").stdout


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        assert address in jrcasd("demo", "--http", address, expect=1).stderr


def test_the_link_to_cut_has_a_way_around_it():
    ends = ["ab", "bc", "ca", "cd"]
    scenario = Scenario(links=[Link(source=a, target=b, capacity_mbps=1) for a, b in ends])
    paths = [Path(nodes="acd", rate_mbps=2), Path(nodes="abcd", rate_mbps=1)]
    assert link_to_cut(scenario, Plan(routes=[Route(paths=paths)])) == ("a", "c")
