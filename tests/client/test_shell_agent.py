"""The shell agent under BusyBox, with curl and a real daemon, on stand-ins for the radios.

`jsonfilter` and `uci` are OpenWrt's own where they are on PATH, and stand-ins otherwise.
"""

import contextlib
import http.server
import json
import os
import queue
import shlex
import signal
import subprocess
import threading

import pytest

from jrcas import Operator
from jrcas.v1.status_pb2 import NODE_STATE_IN_SYNC
from tests.support import iw, needs
from tests.support.certs import Certs, key
from tests.support.daemon import Daemon, until

AGENT = needs.ROOT / "clients/openwrt/jrcas-agent.sh"
EPOCH = 1_800_000_000_000
NAME = """a "b" $(touch hacked) `touch hacked` \\ * é %s"""


@contextlib.contextmanager
def agent(router, *flags):
    needs.program("curl")
    command = [needs.program("busybox"), "ash", AGENT, "--node", NAME, "--run-dir", "run", *flags]
    place = {"cwd": router.directory, "env": os.environ | {"PATH": router.path}}
    process = subprocess.Popen([*command, "--poll", "1"], start_new_session=True, **place)
    try:
        yield
        assert process.poll() is None
        assert not (router.directory / "hacked").exists()
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


class Scripted(http.server.BaseHTTPRequestHandler):
    """Hands out exactly the tables that a test gives it."""

    def do_POST(self):
        server, call = self.server, self.path.removeprefix("/v1/")
        body, status, answer = self.rfile.read(int(self.headers["Content-Length"])), 204, b""
        if server.is_away():
            status = 503
        elif call == "poll":
            with contextlib.suppress(queue.Empty):
                status, answer = 200, json.dumps(server.tables.get(timeout=0.3)).encode()
        else:
            server.heard[call].append(json.loads(body))
        self.send_response(status)
        self.send_header("Content-Length", str(len(answer)))
        self.end_headers()
        self.wfile.write(answer)

    def log_message(self, *_):
        pass


@pytest.fixture
def controller():
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Scripted) as server:
        server.tables, server.is_away = queue.Queue(), lambda: False
        server.heard = {"subscribe": [], "acknowledge": [], "readings": []}
        server.flags = "--controller", f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        yield server
        server.shutdown()


def table_of(version, *channels, epoch=EPOCH):
    tunings = [{"radio": n, "channel": c} for n, c in enumerate(channels) if c]
    return {"node": NAME, "epoch": str(epoch), "version": str(version), "tunings": tunings}


def send(controller, version, *channels, epoch=EPOCH, **more):
    count = len(answers := controller.heard["acknowledge"])
    controller.tables.put({"table": table_of(version, *channels, epoch=epoch), **more})
    return until(lambda: answers[count:])[0]


@pytest.fixture
def router(tmp_path):
    return iw.Router(tmp_path / "bin", mesh0=36, mesh1=6)


RADIOS = "--iw", "mesh0", "--iw", "mesh1", "--mesh-join", "mesh mesh_fwding=0"


def test_it_tunes_and_routes_or_says_why_not(controller, router):
    router.write("ip", '#!/bin/sh\necho "ip $*" >>log\n', 0o755)
    router.write("mesh0.info", iw.info(36, width="40 MHz"))
    router.write("refuses-2412", "")
    rule = "4 16000 10.1.0.0/24 0.0.0.0/0 10.0.0.2 1"
    with agent(router, *controller.flags, *RADIOS, "--routes", "mesh0", "--go-back", "20"):
        assert send(controller, 2, 48, 6, rules=[rule])["error"] == ""
        assert router.commands()[:5] == [
            "iw dev mesh0 mesh leave",
            "iw dev mesh0 mesh join mesh freq 5240 HT40- mesh_fwding=0",
            "ip neigh flush dev mesh0",
            "ip -4 route replace default via 10.0.0.2 table 701 dev mesh1 onlink",
            "ip -4 rule add priority 16000 from 10.1.0.0/24 table 701",
        ]
        for channels, more, complaint in [
            ((52,), {}, "mesh0 may not use channel 52"),
            ((48, 6, 1), {}, "a radio that this node lacks"),
            ((44, 1), {}, "cannot tune mesh1"),
            ((48,), {"rulesError": NAME}, NAME),
            ((48,), {"rules": [f"4 1 ::/0 ::/0 {NAME} -"]}, "not understood"),
        ]:
            assert complaint in send(controller, 3, *channels, **more)["error"]
            assert (router.channel(), router.channel("mesh1")) == (48, 6)
        assert not any("rule del" in each for each in router.commands())
        assert send(controller, 4)["error"] == ""
        assert "ip -4 rule del priority 16000 from 10.1.0.0/24 table 701" in router.commands()
        assert "older" in send(controller, 9, epoch=EPOCH - 1)["error"]


def test_a_channel_that_never_came_into_force_does_not_stay_in_uci(controller, router):
    router.write("wifi", "#!/bin/sh\necho no bus; exit 1\n", 0o755)
    with agent(
        router, *controller.flags, "--iw", "mesh0", "--uci", "mesh0=radio0", "--go-back", "9"
    ):
        assert send(controller, 1, 44)["error"] == "wifi reload: no bus"
    staged = subprocess.check_output([router.directory / "uci", "get", "wireless.radio0.channel"])
    assert staged == b"36\n"


@pytest.mark.slow
def test_it_keeps_a_good_change_undoes_a_bad_one_and_leaves_radar(controller, router):
    with agent(router, *controller.flags, *RADIOS, "--uci", "mesh0=radio0", "--go-back", "3"):
        assert send(controller, 1, 52)["error"] == ""
        until(lambda: router.committed_channel() == 52)
        controller.is_away = lambda: router.channel("mesh1") != 6
        controller.tables.put({"table": table_of(2, 52, 11)})
        (again,) = until(lambda: controller.heard["subscribe"][1:])
        assert (again["inForce"]["version"], again["tunedChannels"]) == ("1", [52, 6])
        answer = send(controller, 3, 52, 11)
        assert answer["stranded"] and "radio 1 on channel 11, and went back" in answer["error"]
        router.write("channels", iw.channels(iw.FIVE_GHZ | {52: "unavailable"}))
        until(lambda: router.channel() == 36)
        assert send(controller, 4, 52, 6)["error"] == ""


@pytest.mark.slow
def test_a_daemon_reads_its_raw_readings_under_tls(router, tmp_path):
    def own():
        return next((each for each in operator.status().nodes if each.id == NAME), None)

    certs = Certs(tmp_path / "certs")
    cert = certs.issue("node", NAME)
    router.write("mesh0.stations", iw.stations(b=90))
    router.write(
        "more.json", '{\r\n"demands": [{"id": "\\"", "source": "@gateway",\n"target": 7}]}'
    )
    daemon = Daemon(tmp_path, *certs.serve_flags(), "--agent-listen", "127.0.0.1:0")
    with daemon, Operator(daemon.address, tls=certs.tls(certs.issue("operator", "o"))) as operator:
        flags = "--controller", f"https://{daemon.wait_log('listening')['agents']}", *RADIOS
        flags += "--tls-ca", certs.ca, "--tls-cert", cert, "--tls-key", key(cert), "--iw", "gone"
        flags += "--peer", "02:00:00:00:00:0B=b", "--traffic", "lo", "--report-file", "more.json"
        with agent(router, *flags):
            until(lambda: own() and own().state == NODE_STATE_IN_SYNC and own().radios)
            five = own().radios[0]
            assert (five.channel, five.busy, five.signals_dbm) == (36, 0.25, {"b": -60})
            assert [fault.split(":")[0] for fault in own().faults] == [
                "the report file",
                "--iw gone",
            ]
            scenario = operator.scenario()
            assert scenario.nodes[0].radio_specs[0].allowed_channels == [36, 40, 44, 48]
            assert [demand.id for demand in scenario.demands] == [f"{NAME}/down", f"{NAME}/up"]
            assert "5GHz" in str(own().waiting)  # its link, which waits for b


def test_the_init_script_turns_the_example_into_flags_that_the_agent_takes(tmp_path):
    """OpenWrt's functions are stand-ins here."""
    example = (AGENT.parent / "jrcas.config").read_text()
    settings = [
        shlex.split(line)[1:] for line in example.splitlines() if line[:2] in ("\to", "\tl")
    ]
    (tmp_path / "values").write_text("".join(f"{name} {value}\n" for name, value in settings))
    script = """
        values() { sed -n "s/^$1 //p" values; }
        config_load() { :; }; procd_open_instance() { :; }; procd_close_instance() { :; }
        config_get() { value=$(values "$3"); }
        config_get_bool() { value=$4; }
        config_list_foreach() { for each in $(values "$2"); do "$3" "$each" "$4"; done; }
        procd_set_param() { :; }
        procd_append_param() { shift; printf '%s\\n' "$@"; }
        . "$0" && start_service
    """
    shell = needs.program("busybox"), "ash"
    command = [*shell, "-c", script, AGENT.parent / "jrcas-agent.init"]
    flags = subprocess.check_output(command, cwd=tmp_path, text=True).split()
    wanted = sorted((f"--{name.replace('_', '-')}", value) for name, value in settings)
    assert sorted(zip(flags[::2], flags[1::2], strict=True)) == wanted
    done = subprocess.run([*shell, AGENT, *flags], capture_output=True, text=True, timeout=60)
    assert (done.returncode, "must be readable" in done.stderr) == (2, True)
