"""A planner that fails is replaced, a valid plan stays in force, and a metric says so."""

import os
import signal
from pathlib import Path

import pytest

from jrcas.v1 import status_pb2
from jrcas.v1.mesh_service_pb2 import ReportTopologyRequest
from jrcasd.insight.situation import situation_of
from tests.support import scenarios
from tests.support.cli import jrcasd
from tests.support.daemon import Daemon, until

pytestmark = pytest.mark.slow


def faulty(directory, *flags):
    switch = directory / "fault"
    switch.write_text("")
    env = {"PYTHONPATH": str(Path(__file__).with_name("faulty")), "PLANNER_FAULT": str(switch)}
    daemon = Daemon(directory, *flags, scenario=scenarios.grid(), env=env)
    daemon.fault = switch.write_text
    return daemon


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with faulty(tmp_path_factory.mktemp("faults"), "--planner-memory-mib", 4096) as daemon:
        yield daemon


def keep_only(daemon, target, mbps=10):
    links = [{"source": "n0", "target": target, "capacity_mbps": mbps}]
    report = ReportTopologyRequest(node={"id": "n0"}, links=links)
    return daemon.mesh.ReportTopology(report).revision


def errors(daemon, kind):
    return daemon.metrics()[f'jrcas_errors_total{{kind="{kind}"}}']


def assert_survives(daemon, fault, kind):
    hop = daemon.settled().routes[0].paths[0].nodes[1]
    pid, before = daemon.planner_pid, errors(daemon, kind)
    daemon.fault(fault)
    plan = daemon.operator.plan(keep_only(daemon, {"n1": "n3", "n3": "n1"}[hop]))
    daemon.fault("")
    situation_of(daemon.operator.scenario(), plan)
    assert not any((grant.source, grant.target) == ("n0", hop) for grant in plan.grants)
    assert errors(daemon, kind) > before
    assert daemon.planner_pid != pid
    assert daemon.settled().routes[0].rate_mbps > 0
    assert not daemon.operator.status().planner_error


@pytest.mark.parametrize(
    ("fault", "kind"),
    [("crash", "planner_crash"), ("lie", "invalid_plan"), ("memory", "planner_memory")],
)
def test_a_lost_link_leaves_the_plan_even_so(daemon, fault, kind):
    assert_survives(daemon, fault, kind)


def test_a_report_that_crashes_it_is_set_aside_until_it_changes(daemon):
    daemon.operator.plan(keep_only(daemon, "n1"))
    daemon.settled()
    daemon.fault("poison")
    keep_only(daemon, "n1", 13)
    until(lambda: daemon.metrics()["jrcas_reports_set_aside"])
    assert daemon.settled().routes[0].rate_mbps > 0
    assert "exited with status 3" in daemon.operator.status().nodes[0].waiting[0]
    daemon.operator.plan(keep_only(daemon, "n1", 20))
    daemon.fault("")
    assert not daemon.metrics()["jrcas_reports_set_aside"]


def test_a_lost_link_leaves_the_tables_while_the_planner_is_frozen(daemon):
    def peers():
        return {each.peer for each in daemon.operator.table("n0").planned.slots}

    daemon.operator.plan(keep_only(daemon, "n1"))
    daemon.settled()
    assert peers() == {"n1"}
    os.kill(daemon.planner_pid, signal.SIGSTOP)
    revision = keep_only(daemon, "n3")
    until(lambda: not peers())
    assert daemon.operator.status().plan_revision < revision
    os.kill(daemon.planner_pid, signal.SIGCONT)
    daemon.settled()
    assert peers() == {"n3"}


def test_one_that_hangs_is_killed_and_none_outlives_the_daemon(tmp_path):
    with faulty(tmp_path, "--planner-timeout", 5) as daemon:
        assert_survives(daemon, "hang", "planner_timeout")
        process = Path(f"/proc/{daemon.planner_pid}/cmdline")
        os.kill(daemon.planner_pid, signal.SIGSTOP)
        daemon.kill()
        until(lambda: not (process.exists() and process.read_bytes()))


def test_a_search_that_dies_leaves_the_planner_running(daemon):
    daemon.settled()
    pid, before = daemon.planner_pid, errors(daemon, "planner_crash")
    daemon.fault("search crashes")
    daemon.operator.drain("n4")
    until(lambda: errors(daemon, "planner_crash") > before)
    daemon.fault("")
    daemon.operator.plan(daemon.operator.undrain("n4"))
    assert daemon.settled().routes[0].rate_mbps > 0
    assert daemon.planner_pid == pid


def test_a_search_ends_with_its_planner(daemon):
    daemon.settled()
    pid = daemon.planner_pid
    daemon.fault("search on")
    daemon.operator.drain("n4")
    search = until(Path(f"/proc/{pid}/task/{pid}/children").read_text).strip()
    os.kill(pid, signal.SIGKILL)
    process = Path(f"/proc/{search}/cmdline")
    until(lambda: not (process.exists() and process.read_bytes()))
    daemon.fault("")
    assert daemon.operator.plan(daemon.operator.undrain("n4")).routes[0].rate_mbps > 0


def test_a_repair_does_not_wait_for_the_search(daemon):
    daemon.settled()
    pid = daemon.planner_pid
    daemon.fault("search on")
    daemon.operator.plan(daemon.operator.drain("n4"))
    until(lambda: daemon.operator.status().planner == status_pb2.PLANNER_STATE_IMPROVING)
    assert daemon.operator.plan(daemon.operator.undrain("n4")).routes[0].rate_mbps > 0
    daemon.fault("")
    assert daemon.planner_pid == pid


def test_the_planner_outlasts_a_term_that_ends_during_a_search(daemon, tmp_path):
    daemon.settled()
    pid = daemon.planner_pid
    jrcasd("backup", "--state-dir", daemon.state_dir, "-o", tmp_path / "backup.db")
    daemon.fault("search on")
    daemon.operator.drain("n4")
    until(Path(f"/proc/{pid}/task/{pid}/children").read_text)
    jrcasd("restore", tmp_path / "backup.db", "--state-dir", daemon.state_dir)
    daemon.wait_log("leading", count=2)
    daemon.fault("")
    daemon.operator.release()
    plan = daemon.settled()
    situation_of(daemon.operator.scenario(), plan)
    assert plan.routes[0].rate_mbps > 0
    assert daemon.planner_pid == pid


def test_fifty_restarts_and_a_thousand_nodes_add_no_series(daemon):
    plan, before = daemon.settled(), daemon.metrics()
    daemon.fault("vanish")
    os.kill(daemon.planner_pid, signal.SIGKILL)
    restarts = "jrcas_planner_restarts_total"
    until(lambda: daemon.metrics()[restarts] >= before[restarts] + 50)
    assert daemon.operator.plan() == plan
    daemon.fault("")
    mesh = scenarios.grid()
    strangers = [{"id": f'odd "{number}"\n'} for number in range(1000)]
    daemon.operator.apply(scenarios.scenario(mesh | {"nodes": mesh["nodes"] + strangers}))
    assert daemon.metrics()["jrcas_nodes"] == 1009
    daemon.operator.plan(daemon.operator.apply(scenarios.scenario(mesh)))
    assert daemon.metrics().keys() == before.keys()
    assert daemon.metrics()["process_open_fds"] <= before["process_open_fds"] + 3
