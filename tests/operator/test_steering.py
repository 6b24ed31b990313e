"""Choosing the plan of a real daemon, through its commands."""

import json
from functools import partial

import grpc
import pytest

from jrcas import ControllerError
from jrcas.v1.operator_service_pb2 import ApplyPlanRequest
from jrcas.v1.operator_service_pb2_grpc import OperatorServiceStub
from jrcasd.formats.codec.plan import write_plan
from jrcasd.model.errors import InputError
from tests.control.test_steering import GRID, poor_plan, substance
from tests.operator.commands import run_against
from tests.support.daemon import Daemon, until
from tests.support.scenarios import scenario


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with Daemon(tmp_path_factory.mktemp("steering")) as daemon:
        yield daemon


@pytest.fixture
def daemon(running):
    operator = running.operator
    operator.set_approval(False)
    operator.release()
    operator.plan(operator.apply(scenario(GRID)))
    running.settled()
    return running


@pytest.fixture
def run(daemon):
    return partial(run_against, daemon)


@pytest.fixture
def poor_file(tmp_path):
    write_plan(tmp_path / "poor.json", poor_plan())
    return tmp_path / "poor.json"


def test_a_file_is_applied_and_held_and_an_earlier_plan_comes_back(daemon, run, poor_file):
    good = daemon.settled()
    assert "It is held" in run("apply-plan", poor_file)
    assert substance(daemon.settled()) == substance(poor_plan())
    assert "plan file applied; only repairs" in run("status")
    assert daemon.metrics()["jrcas_plan_held"] == 1
    record = run("apply-plan", good.version, "--json")
    assert record["cause"] == f"went back to plan {good.version}"
    assert substance(daemon.settled()) == substance(good)
    lines = (daemon.state_dir / "audit.log").read_text().splitlines()
    requested, finished = map(json.loads, lines[-2:])
    assert requested["request"] == {"version": str(good.version)}
    assert finished["response"]["version"] == record["version"]


def test_with_no_table_in_force_each_view_shows_nothing_carried_beside_the_plan(daemon, run):
    assert daemon.settled().summary.throughput_mbps > 0
    until(lambda: daemon.operator.status().rollout.demands_carried_mbps)
    assert "the tables carry 0 of the" in run("status")
    routes = run("routes", "--json")["routes"]
    assert {each["carriedMbps"] for each in routes} == {0} and all(x["rateMbps"] for x in routes)
    assert daemon.metrics()["jrcas_carried_bytes_per_second"] == 0
    assert json.loads(daemon.get("/page/status"))["carried_mbps"] == 0


def test_refusals_name_their_cause_and_change_nothing(daemon, run):
    old = daemon.settled()
    relay = next(path.nodes[1] for route in old.routes for path in route.paths if path.nodes[2:])
    daemon.operator.plan(daemon.operator.drain(relay))
    before = daemon.settled()
    for words, why in (
        (("apply-plan", old.version), f"(?s)does not fit today's mesh.*{relay}"),
        (("apply-plan", 9999), "there is no plan 9999: plans"),
        (("approve", 9999), "proposal 9999 does not wait"),
        (("reject", 9999), "proposal 9999 does not wait"),
        (("diff", "current", "proposal"), "no proposal waits"),
    ):
        with pytest.raises(InputError, match=why):
            run(*words)
    with pytest.raises(ControllerError, match="give a version or a plan") as refused:
        daemon.operator.call(OperatorServiceStub, lambda stub: stub.ApplyPlan(ApplyPlanRequest()))
    assert refused.value.code == grpc.StatusCode.INVALID_ARGUMENT
    assert daemon.settled() == before and not daemon.operator.status().hold_cause
    assert "repaired to fit" in run("apply-plan", old.version, "--repair")
    assert daemon.metrics()["jrcas_planner_restarts_total"] == 0
    daemon.operator.undrain(relay)


@pytest.mark.slow
def test_a_hold_and_approval_outlive_kill_9(daemon, run, poor_file):
    def proposal():
        daemon.settled()
        return until(lambda: daemon.operator.status().proposal.id)

    run("approval", "on")
    run("apply-plan", poor_file)
    daemon.kill()
    daemon.start()
    held = daemon.settled()
    assert substance(held) == substance(poor_plan())
    assert daemon.operator.status().hold_cause == "plan file applied"
    run("release")
    first = proposal()
    daemon.kill()
    daemon.start()
    second = proposal()
    assert second > first and daemon.operator.plan().version == held.version
    with pytest.raises(InputError, match=f"proposal {second} does"):
        run("approve", first)

    shown, changes = daemon.operator.status().proposal, run("diff", "current", "proposal", "--json")
    assert changes["cellsAdded"] == shown.cells_added
    assert f"{shown.cells_added} cells added" in run("status")
    assert f"Proposal {second} waits" in json.loads(daemon.get("/page/status"))["steering"]
    assert daemon.metrics()["jrcas_proposal_waiting"] == 1
    assert f"proposal {second} approved" in run("approve", second)
    assert daemon.operator.plan().summary.value == pytest.approx(shown.summary.value)

    run("apply-plan", poor_file, "--no-hold")
    run("reject", proposal())
    assert "no better plan waits" in run("status")
    assert "The plan is held" in run("hold")
