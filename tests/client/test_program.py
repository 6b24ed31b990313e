import asyncio
import functools
import http.server
import json
import os
import subprocess
import sys
import threading

import pytest

from jrcas._settings import read_settings
from jrcas.cli import main
from tests.support import needs
from tests.support.scripted import ScriptedController, asynchronous, eventually, table

GRAPH = {
    "type": "NetworkGraph",
    "router_id": "10.0.0.1",
    "metric": "etx",
    "nodes": [],
    "links": [{"source": "10.0.0.1", "target": "10.0.0.2", "cost": 2}],
}


def check(capsys, *flags):
    main(["--check", "--node", "a", *map(str, flags)])
    return json.loads(capsys.readouterr().out)


def test_with_no_source_nothing_is_reported(capsys):
    assert check(capsys) == {}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_settings_and_sources_as_people_save_them(tmp_path, capsys, encoding):
    graph, config = tmp_path / "graph.json", tmp_path / "agent.toml"
    graph.write_text(json.dumps(GRAPH, indent=1), encoding, newline="\r\n")
    settings = f'node = "x"\nradios = 2\nlink_mbps = 30\nnetjson = "{graph}"\n'
    config.write_text(settings + '[peer]\n"10.0.0.2" = "café"\n', encoding, newline="\r\n")
    assert check(capsys, "--config", config) == {
        "node": {"id": "a", "radios": 2},
        "links": [{"source": "a", "target": "café", "capacityMbps": 15}],
    }


def test_netjson_over_http_and_iw_and_a_report_file_together(tmp_path, capsys, monkeypatch):
    (tmp_path / "graph").write_text(json.dumps(GRAPH))
    (tmp_path / "more").write_text('{"links": [{"target": "c", "wired": true}]}')
    iw = tmp_path / "iw"
    iw.write_text("#!/bin/sh\nprintf 'Station 02:00:00:00:00:0b\\n\\ttx bitrate:\\t13 MBit/s\\n'\n")
    iw.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        flags = ["--netjson", f"http://127.0.0.1:{server.server_port}/graph", "--traffic", "lo"]
        flags += ["--iw", "mesh0", "--peer", "02:00:00:00:00:0B=b"]
        report = check(capsys, *flags, "--report-file", tmp_path / "more")
    capacities = {link["target"]: link.get("capacityMbps") for link in report["links"]}
    assert capacities == {"c": None, "10.0.0.2": 27, "b": 13}
    assert [demand["id"] for demand in report["demands"]] == ["up", "down"]


@pytest.mark.parametrize(
    ("setting", "complaint"),
    [
        ('controller = "nowhere"', "'nowhere' is not HOST:PORT"),
        ("radio = 2", "unknown setting 'radio'; did you mean 'radios'?"),
        ("radios = -1", "radios: cannot use -1"),
        ("poll = nan", "poll: cannot use nan"),
        ('gateway = "no"', "neither true nor false"),
        ('prefix = "10.0.0.1/8"', "host bits"),
        ("node = ", "line 1"),
        ('tls-ca = "ca.pem"', "go together"),
        ('tls-ca = "a"\ntls-cert = "b"\ntls-key = "c"', "cannot use a, b and c"),
        ('command = "no-such-program -x"', "no program 'no-such-program'"),
        ('table-file = "missing/table.json"', "no directory missing"),
        ("radios = 2", "need --netjson, --iw"),
        ('report-file = "agent.toml"', "agent.toml: line 1: broken JSON"),
        ('traffic = "no-such-0"', "no interface 'no-such-0'"),
    ],
)
def test_bad_settings_are_named(tmp_path, capsys, monkeypatch, setting, complaint):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "agent.toml").write_text(setting + "\n")
    with pytest.raises(SystemExit) as stop:
        main(["--check", "--config", "agent.toml"])
    assert stop.value.code == 2
    assert complaint in capsys.readouterr().err


def test_the_example_settings_are_read():
    settings, _ = read_settings(["--config", str(needs.ROOT / "examples/agent.toml")])
    assert settings.command == ["/usr/local/sbin/load-slots", "mesh0"]
    assert ("02:00:00:00:00:03", "hall") in settings.peer


@asynchronous
async def test_the_program_follows_its_source_outlasts_its_failure_and_stops_cleanly(tmp_path):
    graph, out, log = tmp_path / "graph.json", tmp_path / "table.json", tmp_path / "log"
    graph.write_text(json.dumps(GRAPH))
    async with ScriptedController() as one:
        flags = ["--node=a", f"--controller={one.address}", "--poll=0.05", f"--netjson={graph}"]
        with log.open("w") as errors:
            agent = await asyncio.create_subprocess_exec(
                sys.executable, "-m", "jrcas", *flags, f"--table-file={out}", stderr=errors
            )
        try:
            assert (await one.send(table(1))).error == ""
            await eventually(lambda: one.topologies)
            graph.write_text("{")
            await eventually(lambda: "broken JSON" in log.read_text())
            graph.write_text(json.dumps(GRAPH).replace("10.0.0.2", "10.0.0.3"))
            await eventually(lambda: "10.0.0.3" in str(one.topologies[-1]))
            assert all(report.links for report in one.topologies)  # those between have arrived
            graph.write_text(json.dumps(GRAPH | {"links": []}))
            await eventually(lambda: not one.topologies[-1].links)
        finally:
            agent.terminate()
        assert await agent.wait() == 0
    assert json.loads(out.read_text())["version"] == "1"
    assert "Traceback" not in log.read_text()


def test_the_unit_passes_systemds_check(tmp_path):
    unit = tmp_path / "jrcas-agent.service"
    text = (needs.ROOT / "deploy" / unit.name).read_text()
    unit.write_text(text.replace("/opt/jrcas/bin/jrcas-agent", str(needs.program("jrcas-agent"))))
    command = [needs.program("systemd-analyze"), "verify", unit]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0
    assert unit.name not in done.stderr
