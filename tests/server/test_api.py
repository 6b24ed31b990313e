"""The calls, as grpcurl and a plain stub make them."""

import json
import math
import re
import subprocess

import grpc
import pytest
from google.protobuf import json_format
from google.rpc import error_details_pb2
from grpc_status import rpc_status

from jrcas import ControllerError
from jrcas.v1 import mesh_service_pb2 as mesh
from jrcas.v1.operator_service_pb2_grpc import OperatorServiceStub
from jrcas.v1.scenario_pb2 import Demand, Node, Policy, Scenario
from jrcasd.formats import limits
from jrcasd.insight.situation import situation_of
from tests.support import needs, scenarios

Code = grpc.StatusCode


@pytest.fixture
def daemon(shared_daemon):
    operator = shared_daemon.operator
    operator.apply(Scenario(name="empty"))
    for node in operator.status().nodes:
        operator.delete_node(node.id)
    operator.apply(scenarios.scenario(scenarios.grid()))
    return shared_daemon


def grpcurl(daemon, *words, data=None):
    options = ["-plaintext", *(["-d", "@"] if data is not None else [])]
    command = [needs.program("grpcurl"), *options, daemon.address, *words]
    return subprocess.run(
        command, input=json.dumps(data), capture_output=True, text=True, timeout=120
    )


def call(daemon, method, data=None):
    done = grpcurl(daemon, f"jrcas.v1.{method}", data=data)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_grpcurl_finds_the_services_and_their_health(daemon):
    assert {"jrcas.v1.MeshService", "jrcas.v1.OperatorService"} <= set(
        grpcurl(daemon, "list").stdout.split()
    )
    assert "capacity_mbps" in grpcurl(daemon, "describe", "jrcas.v1.Link").stdout
    for service in "", "jrcas.v1.MeshService":
        answer = grpcurl(daemon, "grpc.health.v1.Health/Check", data={"service": service})
        assert json.loads(answer.stdout) == {"status": "SERVING"}
    assert daemon.get("/readyz") and daemon.get("/healthz")


def test_grpcurl_applies_reports_and_gets_a_plan_for_both(daemon):
    call(daemon, "OperatorService/ApplyScenario", scenarios.chain(2))
    links = [{"source": "n1", "target": "new", "capacityMbps": 20}]
    call(daemon, "MeshService/ReportTopology", {"node": {"id": "n1"}, "links": links})
    call(daemon, "MeshService/ReportTopology", {"node": {"id": "new"}})
    demands = [{"id": "d", "source": "n0", "target": "new", "rateMbps": 1}]
    answer = call(daemon, "MeshService/ReportDemands", {"node": "n0", "demands": demands})
    plan = call(daemon, "OperatorService/GetPlan", {"minRevision": answer["revision"]})
    assert plan["routes"][1]["demand"] == "n0/d"
    assert plan["routes"][1]["paths"][0]["nodes"] == ["n0", "n1", "new"]
    assert call(daemon, "OperatorService/GetStatus")["counts"]["nodes"] == 3


def test_grpcurl_streams_reports(daemon):
    request = {"topology": {"node": {"id": "new"}}, "demands": {"node": ""}}
    answer = call(daemon, "MeshService/StreamReports", request)
    assert json_format.ParseDict(answer, mesh.StreamReportsResponse()) == (
        mesh.StreamReportsResponse(
            revision=daemon.operator.scenario().revision,
            demands_refusal=mesh.Refusal(code=3, message="node: is missing or empty"),
        )
    )


def test_grpcurl_shows_the_field_at_fault(daemon):
    broken = scenarios.chain(2, links=[scenarios.link("n0", "nowhere")])
    done = grpcurl(daemon, "jrcas.v1.OperatorService/ApplyScenario", data=broken)
    assert "InvalidArgument" in done.stderr
    assert "links[0].target: unknown node 'nowhere'" in done.stderr
    assert '"field":"links[0].target"' in done.stderr


def with_unknown_field():
    return Scenario.FromString(Scenario(name="x").SerializeToString() + b"\xf8\x07\x01")


@pytest.mark.parametrize(
    ("scenario", "field"),
    [
        (Scenario(), ""),
        (with_unknown_field(), ""),
        (Scenario(nodes=[{"id": "a"}] * 2), "nodes[1].id"),
        (Scenario(nodes=[{"id": "é" * 60}] * 500), "nodes[1].id"),
        (Scenario(nodes=[{}] * (limits.MAX_NODES + 1)), "nodes"),
        (Scenario(frame={"slots": 2**32 - 1}), "frame.slots"),
        (Scenario(policy={"fairness_ratio": math.nan}), "policy.fairnessRatio"),
        (Scenario(policy={"algorithm": "ALGORITHM_WEIGHTS"}), "policy.algorithm"),
    ],
    ids=range(8),
)
def test_a_bad_scenario_has_field_details_and_changes_nothing(daemon, scenario, field):
    before = daemon.operator.scenario()
    with pytest.raises(grpc.RpcError) as refused:
        OperatorServiceStub(daemon.channel).ApplyScenario(scenario)
    assert refused.value.code() == Code.INVALID_ARGUMENT
    details = error_details_pb2.BadRequest()
    assert rpc_status.from_call(refused.value).details[0].Unpack(details)
    assert details.field_violations[0].field == field
    assert daemon.operator.scenario() == before


def subscribing(**in_force):
    request = mesh.SubscribeRequest(node="n0", in_force=in_force)
    return lambda d: next(d.mesh.Subscribe(request))


@pytest.mark.parametrize(
    ("attempt", "code", "words"),
    [
        (lambda d: next(d.mesh.Subscribe(mesh.SubscribeRequest())), "INVALID_ARGUMENT", "node"),
        (subscribing(epoch=2**64 - 1), "INVALID_ARGUMENT", "inForce.epoch"),
        (subscribing(version=2**64 - 1), "INVALID_ARGUMENT", "inForce.version"),
        (subscribing(slots=[{"peer": "a", "slots": [2**32 - 1]}]), "INVALID_ARGUMENT", "outside"),
        (
            lambda d: d.mesh.Acknowledge(mesh.AcknowledgeRequest(node="n0", version=9)),
            "INVALID_ARGUMENT",
            "not subscribed",
        ),
        (
            lambda d: d.operator.apply(Scenario(name="x" * limits.MAX_MESSAGE_BYTES)),
            "RESOURCE_EXHAUSTED",
            "larger than max",
        ),
        (lambda d: d.operator.apply(Scenario(name="x", etag="old")), "ABORTED", "has changed"),
        (lambda d: d.operator.drain("nobody"), "NOT_FOUND", "'nobody'"),
        (lambda d: d.operator.table("nobody"), "NOT_FOUND", "'nobody'"),
        (lambda d: d.operator.delete_demand("none"), "NOT_FOUND", "'none'"),
        (lambda d: d.operator.plan(version=10**6), "NOT_FOUND", "are kept"),
        (
            lambda d: d.operator.update_policy(Policy(), clear=["singelPath"]),
            "INVALID_ARGUMENT",
            "did you mean 'singlePath'",
        ),
        (
            lambda d: d.operator.update_demand(Demand(id="d", source="n0", target="x")),
            "INVALID_ARGUMENT",
            "unknown node 'x'",
        ),
    ],
)
def test_other_refusals_say_why_and_change_nothing(daemon, attempt, code, words):
    before = daemon.operator.scenario()
    with pytest.raises((grpc.RpcError, ControllerError)) as refused:
        attempt(daemon)
    assert code in str(refused.value) and words in str(refused.value)
    assert daemon.operator.scenario() == before


def test_partial_changes_keep_the_rest_and_each_plan_is_in_the_history(daemon):
    operator = daemon.operator
    first = daemon.settled()
    operator.update_policy(Policy(single_path=True, fairness_ratio=0.5))
    operator.update_policy(Policy(), clear=["fairness_ratio"])
    operator.update_node(Node(id="n4", addresses=["10.0.0.4"]))
    daemon.mesh.ReportTopology(mesh.ReportTopologyRequest(node={"id": "reported"}))
    operator.update_demand(Demand(id="more", source="reported", target="n4", rate_mbps=1))
    daemon.settled()
    plan = operator.plan(operator.delete_node("n8"))
    declared = operator.scenario(declared_only=True)
    assert declared.policy == Policy(single_path=True)
    assert (declared.nodes[4].position.x, declared.nodes[4].addresses) == (10, ["10.0.0.4"])
    assert [route.demand for route in plan.routes] == ["more"]
    assert operator.apply(declared) == declared.revision
    assert operator.history(1)[0].cause == "node n8 deleted"
    assert operator.plan(version=first.version).grants == first.grants


def test_the_stream_of_plans_starts_with_the_current_one(daemon):
    current, plans = daemon.settled(), daemon.operator.watch()
    assert next(plans).plan == current
    daemon.operator.drain("n0")
    update = next(plans)
    assert update.record.cause == "node n0 drained"
    assert update.record.cells_removed == sum(len(grant.slots) for grant in current.grants)
    assert update.plan.routes[0].unserved_reason
    assert daemon.metrics()["jrcas_unserved_demands"] == 1


def test_rates_from_one_bit_to_a_hundred_gigabits_a_second_get_a_valid_plan(daemon):
    links = [scenarios.link("n0", "n1", 1e5), scenarios.link("n1", "n2", 1e-6)]
    demands = [scenarios.demand("n0", "n1", 1e5), scenarios.demand("n0", "n2", 1e-6)]
    daemon.operator.apply(scenarios.scenario(scenarios.chain(3, links=links, demands=demands)))
    plan = daemon.settled()
    situation_of(daemon.operator.scenario(), plan)
    assert [route.rate_mbps > 0 for route in plan.routes] == [True, True]
    granted = daemon.metrics()["jrcas_throughput_bytes_per_second"]
    assert granted == pytest.approx(plan.summary.throughput_mbps * 1e6 / 8)


def test_the_manual_has_every_metric_and_its_grpcurl_examples_work(daemon, tmp_path):
    manual = (needs.ROOT / "docs/operations.md").read_text()
    names = {re.sub(r"(_bucket|_count|_sum)?(\{.*)?$", "", each) for each in daemon.metrics()}
    assert "jrcas_solve_duration_seconds" in names
    assert [name for name in names if name.startswith("jrcas") and f"`{name}`" not in manual] == []

    (tmp_path / "mesh.json").write_text(json.dumps(scenarios.chain()))
    section = (needs.ROOT / "docs/connecting.md").read_text().partition("## The gRPC API")[2]
    script = section.split("```sh\n")[1].split("```")[0]
    script = script.replace("127.0.0.1:7450", daemon.address).split("call MeshService/Subscribe")[0]
    script = script.replace("grpcurl", needs.program("grpcurl"))
    subprocess.run(["sh", "-ec", script], cwd=tmp_path, check=True, timeout=200)
    assert {route.demand: route.rate_mbps for route in daemon.settled().routes}["b/down"] == 5
