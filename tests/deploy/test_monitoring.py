"""A real Prometheus scrapes a daemon with emulated nodes, and answers the dashboard's queries."""

import asyncio
import json
import math
import re
import socket
import subprocess
import time
from urllib.parse import urlencode
from urllib.request import urlopen

import pytest
import yaml

from jrcasd.emulation.mesh import EmulatedMesh
from tests.support import needs
from tests.support.daemon import Daemon, until
from tests.support.scenarios import channels, grid, scenario

DEPLOY = needs.ROOT / "deploy"
DASHBOARD = json.loads((DEPLOY / "grafana/dashboards/jrcasd.json").read_text())
MESH = grid(2, 3, radios=2, channels=channels(2))
ONLY_WITH_TLS = {"jrcas_certificate_expiry_timestamp_seconds"}


class Prometheus:
    """Runs the shipped configuration, faster and against the test's daemon."""

    def __init__(self, folder, target):
        config = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
        config["global"] = {"scrape_interval": "500ms", "evaluation_interval": "1s"}
        config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
        config["scrape_configs"][0]["static_configs"][0]["targets"] = [target]
        (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
        log = folder / "prometheus.log"
        flags = "--config.file=prometheus.yml", "--storage.tsdb.path=tsdb"
        with log.open("w") as output:
            self.process = subprocess.Popen(
                [needs.program("prometheus"), *flags, "--web.listen-address=127.0.0.1:0"],
                cwd=folder,
                stderr=output,
            )
        self._log = log

    def wait_ready(self):
        until(lambda: "ready to receive web requests" in self._log.read_text())
        listening = r'"Listening on".* address=(127\.0\.0\.1:\d+)'
        self._address = until(lambda: re.search(listening, self._log.read_text()))[1]

    def get(self, path, **parameters):
        with urlopen(f"http://{self._address}/api/v1/{path}?{urlencode(parameters)}") as answer:
            return json.load(answer)["data"]

    def values(self, query, at=None):
        """What Grafana would draw: NaN is a gap."""
        query = query.replace("$job", "jrcasd").replace("$__rate_interval", "10m")
        rows = self.get("query", query=query, time=at or time.time())["result"]
        return [value for row in rows if not math.isnan(value := float(row["value"][1]))]


@pytest.fixture(scope="module")
def watched(tmp_path_factory):
    """Prometheus, the daemon, and a moment at which a lost link had been repaired and scraped."""
    folder = tmp_path_factory.mktemp("monitoring")
    needs.program("prometheus")

    async def lose_a_link():
        async with EmulatedMesh(scenario(MESH), daemon.address) as mesh:
            plan = await mesh.settle(120)
            await asyncio.to_thread(until, lambda: prometheus.values("jrcas_plan_version"))
            mesh.cut_link(*plan.routes[0].paths[0].nodes[:2])
            plan = await mesh.settle(120, until_idle=True)
            scraped = (
                f"jrcas_plan_version >= {plan.version} and jrcas_plan_valid == 1 "
                'and ignoring (state) jrcas_agents{state="in_sync"} == 6'
            )
            await asyncio.to_thread(until, lambda: prometheus.values(scraped))
            return plan, time.time()

    with Daemon(folder, scenario=MESH) as daemon:
        prometheus = Prometheus(folder, daemon.http)
        try:
            prometheus.wait_ready()
            yield prometheus, daemon, *asyncio.run(lose_a_link())
        finally:
            prometheus.process.kill()
            prometheus.process.wait()


@pytest.mark.parametrize("panel", DASHBOARD["panels"], ids=lambda panel: panel["title"])
def test_every_query_of_the_panel_returns_data(watched, panel):
    prometheus, _, _, moment = watched
    assert panel["targets"]
    for target in panel["targets"]:
        assert prometheus.values(target["expr"], moment), target["expr"]


def test_the_panels_show_the_figures_of_the_plan(watched):
    prometheus, _, plan, moment = watched
    queries = {panel["title"]: panel["targets"][0]["expr"] for panel in DASHBOARD["panels"]}
    for title, value in {
        "Granted": plan.summary.throughput_mbps * 1e6,
        "Smallest share": plan.summary.min_share,
        "Leader": 1,
    }.items():
        assert prometheus.values(queries[title], moment) == [pytest.approx(value)]


def test_the_alerts_watch_metrics_that_exist_and_none_is_on_its_way_to_fire(watched):
    prometheus, _, _, moment = watched
    [group] = prometheus.get("rules")["groups"]
    assert {rule["health"] for rule in group["rules"]} == {"ok"}
    for rule in group["rules"]:
        selectors = set(re.findall(r"jrcas_\w+(?:\{.*?\})?", rule["query"]))
        assert selectors, rule["name"]
        for selector in selectors - ONLY_WITH_TLS:
            assert prometheus.values(selector, moment), selector
    # Most fire only after minutes, so their conditions are asked. A busy machine does solve slowly.
    met = {rule["name"] for rule in group["rules"] if prometheus.values(rule["query"], moment)}
    assert met <= {"JrcasSlowSolves"}


def test_promtool_finds_no_fault_in_a_live_scrape(watched):
    with urlopen(f"http://{watched[1].http}/metrics") as scrape:
        command = [needs.program("promtool"), "check", "metrics"]
        done = subprocess.run(command, input=scrape.read(), capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


@pytest.mark.slow
def test_the_daemon_tells_systemd_when_it_is_ready_and_that_it_lives(tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM, family=socket.AF_UNIX) as systemd:
        systemd.bind("")  # a fresh abstract address, as systemd's may be
        systemd.settimeout(240)
        address = "@" + systemd.getsockname()[1:].decode()
        env = {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "3000000"}
        with Daemon(tmp_path, env=env, wait=False) as daemon:
            heard = []
            while "READY=1" not in heard:
                heard += systemd.recv(4096).decode().splitlines()
            daemon.wait_log("leading")
            assert daemon.get("/readyz")
            assert "WATCHDOG=1" in systemd.recv(4096).decode().splitlines()
