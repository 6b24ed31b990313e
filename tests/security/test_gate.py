"""Who gets into a real daemon that runs with mutual TLS."""

import asyncio
import json
import queue
import socket
import ssl

import grpc
import pytest
from google.protobuf.descriptor_pool import DescriptorPool
from grpc import StatusCode
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

from jrcas import ControllerError, Operator
from jrcas.v1 import mesh_service_pb2 as mesh_pb
from jrcas.v1.mesh_service_pb2_grpc import MeshServiceStub
from jrcas.v1.scenario_pb2 import Demand, Link, Node
from jrcasd.emulation.demo import EXAMPLE
from jrcasd.emulation.mesh import EmulatedMesh
from jrcasd.formats.codec.scenario import read_scenario
from tests.support.certs import Certs, key
from tests.support.cli import jrcasd
from tests.support.daemon import Daemon, until

# A new call that changes nothing must be added here by hand, as a second look at its role.
READING = {"GetScenario", "GetPlan", "WatchPlans", "GetStatus", "GetTable", "GetHistory"}
READING |= {"Explain", "Preview", "RankFailures", "FindShortestFrame"}


@pytest.fixture(scope="module")
def certs(tmp_path_factory):
    return Certs(tmp_path_factory.mktemp("certs"))


@pytest.fixture(scope="module")
def daemon(tmp_path_factory, certs):
    flags = *certs.serve_flags(), "--max-reported-mbps", 50
    with Daemon(tmp_path_factory.mktemp("tls"), *flags, scenario=EXAMPLE, wait=False) as daemon:
        daemon.wait_log("leading")
        daemon.wait_log("ready")
        yield daemon


@pytest.fixture(scope="module")
def operator(daemon, certs):
    with Operator(daemon.address, tls=certs.tls(certs.issue("operator", "day-shift"))) as client:
        until(lambda: client.status().plan_version)  # till then, questions get UNAVAILABLE
        yield client


@pytest.fixture
def as_node(daemon, certs):
    return lambda name: MeshServiceStub(certs.channel(daemon.address, certs.issue("node", name)))


def outcome(channel, method, request=b""):
    """The status of a call, or of the first message of a stream."""
    call = channel.unary_stream(method)(request, timeout=60)
    try:
        next(call, None)
    except grpc.RpcError as error:
        return error.code()
    call.cancel()
    return StatusCode.OK


def served_methods(channel):
    database = ProtoReflectionDescriptorDatabase(channel)
    services = (name for name in database.get_services() if name.startswith("jrcas."))
    pool = DescriptorPool(database)
    return [f"/{s}/{method.name}" for s in services for method in pool.FindServiceByName(s).methods]


def test_a_mesh_with_certificates_settles_and_delivers(daemon, certs):
    async def story():
        async with EmulatedMesh(
            read_scenario(EXAMPLE),
            daemon.address,
            tls=certs.tls(certs.issue("reader", "wall")),
            node_tls=lambda node: certs.tls(certs.issue("node", node)),
        ) as mesh:
            played = mesh.play(await mesh.settle(120))
            assert played.delivered_mbps > 0 and played.worst_shortfall < 0.02

    asyncio.run(story())


@pytest.mark.slow
@pytest.mark.parametrize("role", ["node", "reader", "operator", "controller"])
def test_each_role_may_make_its_own_calls_and_no_others(daemon, certs, operator, role):
    with certs.channel(daemon.address, certs.issue("reader", "r")) as channel:
        methods = served_methods(channel)
    of_nodes = {method for method in methods if "MeshService" in method}
    reading = {method for method in methods if method.rpartition("/")[2] in READING}
    expected = {"node": of_nodes, "reader": reading, "operator": set(methods) - of_nodes}
    cert = certs.controller if role == "controller" else certs.issue(role, "mill")

    def request(method):
        if method.endswith("ReportTopology"):
            return mesh_pb.ReportTopologyRequest(node=Node(id="mill", radios=10**6))
        if method.endswith("StreamReports"):
            return mesh_pb.StreamReportsRequest(topology=request("ReportTopology"))
        return mesh_pb.SubscribeRequest(node="mill") if method in of_nodes else Node()

    with certs.channel(daemon.address, cert) as channel:
        codes = {m: outcome(channel, m, request(m).SerializeToString()) for m in methods}
    operator.resume()
    admitted = {method for method, code in codes.items() if code != StatusCode.PERMISSION_DENIED}
    assert admitted == expected.get(role, set())
    assert not {StatusCode.UNAVAILABLE, StatusCode.UNAUTHENTICATED} & set(codes.values())
    assert len(of_nodes) >= 4 and reading


def test_a_node_speaks_only_for_itself(daemon, operator, as_node):
    stub, before = as_node("mill"), operator.scenario()
    denied = daemon.metrics()['jrcas_errors_total{kind="denied"}']
    own = {"node": {"id": "mill", "radios": 10**6}}  # let in, and then refused

    def stream(*requests):
        return list(stub.StreamReports(mesh_pb.StreamReportsRequest(**each) for each in requests))

    calls = [
        lambda: stub.ReportTopology(mesh_pb.ReportTopologyRequest(node=Node(id="farm"))),
        lambda: stub.ReportDemands(mesh_pb.ReportDemandsRequest(node="farm")),
        lambda: next(stub.Subscribe(mesh_pb.SubscribeRequest(node="farm"))),
        lambda: stub.Acknowledge(mesh_pb.AcknowledgeRequest(node="farm", version=1)),
        lambda: stub.AwaitLeadership(mesh_pb.AwaitLeadershipRequest(node="farm")),
        lambda: stream({"topology": own}, {"topology": {"node": {"id": "farm"}}}),
        lambda: stream({"topology": own, "demands": {"node": "farm"}}),
    ]
    for call in calls:
        with pytest.raises(grpc.RpcError, match="only for itself"):
            call()
    assert daemon.metrics()['jrcas_errors_total{kind="denied"}'] == denied + len(calls)

    link = Link(source="farm", target="mill", capacity_mbps=1)
    demand = Demand(id="x", source="farm", target="bakery", rate_mbps=1)
    for call in [
        lambda: stub.ReportTopology(
            mesh_pb.ReportTopologyRequest(node=Node(id="mill"), links=[link])
        ),
        lambda: stub.ReportDemands(mesh_pb.ReportDemandsRequest(node="mill", demands=[demand])),
    ]:
        with pytest.raises(grpc.RpcError, match="INVALID_ARGUMENT"):
            call()
    after = operator.scenario()
    assert (after.links, after.demands) == (before.links, before.demands)


def test_without_a_certificate_of_this_ca_there_is_no_connection(daemon, certs, tmp_path):
    stranger = Certs(tmp_path).issue("operator", "day-shift")
    for channel, code in (
        (grpc.insecure_channel(daemon.address), StatusCode.UNAVAILABLE),
        (certs.channel(daemon.address), StatusCode.UNAVAILABLE),
        (certs.channel(daemon.address, stranger), StatusCode.UNAVAILABLE),
        (certs.channel(daemon.address, certs.issue("reader", "known")), StatusCode.OK),
    ):
        with channel:
            assert outcome(channel, "/jrcas.v1.OperatorService/GetStatus") == code


def test_a_node_is_not_believed_about_links_gateways_and_traffic(operator, as_node):
    def claim(node, peer, **link):
        links = [Link(source=node, target=peer, capacity_mbps=10, **link)]
        request = mesh_pb.ReportTopologyRequest(node=Node(id=node, gateway=True), links=links)
        as_node(node).ReportTopology(request)

    def links():
        return {(k.source, k.target) for k in operator.scenario().links if "new" in k.source}

    claim("new-1", "library")
    claim("new-2", "new-1")
    assert links() == set()
    with pytest.raises(grpc.RpcError, match="twoWay: is not allowed in a report"):
        claim("new-2", "new-1", two_way=True)
    assert links() == set()
    claim("new-2", "new-1")
    claim("new-1", "new-2")
    assert until(links) == {("new-1", "new-2"), ("new-2", "new-1")}

    asked = [
        Demand(id=f"d{n}", source="new-1", target=to, rate_mbps=1e5)
        for n, to in enumerate(["new-2", "@gateway"])
    ]
    as_node("new-1").ReportDemands(mesh_pb.ReportDemandsRequest(node="new-1", demands=asked))
    scenario = operator.scenario()
    assert {node.id for node in scenario.nodes if node.gateway} == {"library", "school"}
    assert 0 < sum(d.rate_mbps for d in scenario.demands if d.source == "new-1") <= 50.001


def test_revoking_ends_the_open_stream_and_a_new_certificate_gets_in(daemon, certs, as_node):
    cert, request = certs.issue("node", "ferry"), mesh_pb.SubscribeRequest(node="ferry")
    with certs.channel(daemon.address, cert) as channel:
        stub = MeshServiceStub(channel)
        stream = stub.Subscribe(request, timeout=60)
        next(stream)
        requests = queue.SimpleQueue()
        reports = stub.StreamReports(iter(requests.get, None), timeout=60)
        requests.put(mesh_pb.StreamReportsRequest(demands={"node": "ferry"}))
        assert next(reports).revision
        jrcasd("certs", "revoke", "node/ferry", "--dir", certs.directory)
        for refused in (
            lambda: stream,
            lambda: reports,
            lambda: stub.Subscribe(request, timeout=60),
        ):
            with pytest.raises(grpc.RpcError, match="is revoked") as error:
                list(refused())
            assert error.value.code() == StatusCode.UNAUTHENTICATED
        requests.put(None)
    assert next(as_node("ferry").Subscribe(request, timeout=60)).node == "ferry"


def test_a_renewed_certificate_is_served_and_a_broken_one_is_not(daemon, certs, operator):
    context = certs.ssl_context(certs.issue("reader", "probe"))
    context.set_alpn_protocols(["h2"])

    def served():
        host, port = daemon.address.split(":")
        with context.wrap_socket(socket.create_connection((host, port)), server_hostname=host) as s:
            return ssl.DER_cert_to_PEM_cert(s.getpeercert(binary_form=True))

    first = served()
    assert first == certs.controller.read_text()
    key(certs.controller).write_text("half a key")
    until(lambda: daemon.metrics().get('jrcas_errors_total{kind="tls_reload"}'))
    assert served() == first
    renewed = certs.issue_controller().read_text()
    until(lambda: served() == renewed)
    assert operator.status().name == "harbour-town"


def test_changes_are_audited_with_their_author_and_outcome(daemon, operator):
    log = daemon.state_dir / "audit.log"
    log.unlink(missing_ok=True)  # as rotating it does
    revision = operator.drain("farm")
    operator.status()
    with pytest.raises(ControllerError, match="NOT_FOUND") as refused:
        operator.drain("no\nsuch node")
    until(lambda: log.read_text().count("\n") == 4)  # a refusal is sent before it is logged
    asked, done, asked_again, failed = map(json.loads, log.read_text().splitlines())
    assert (asked["operator"], asked["request"]) == ("day-shift", {"node": "farm"})
    assert asked["method"].endswith("/Drain") and asked["call"] == done["call"]
    assert (done["outcome"], done["response"]) == ("OK", {"revision": str(revision)})
    assert asked_again["request"] == {"node": "no\nsuch node"}
    assert failed["outcome"] == refused.value.code.name


def test_a_change_that_cannot_be_audited_is_not_made(daemon, operator):
    log = daemon.state_dir / "audit.log"
    log.unlink(missing_ok=True)
    log.mkdir()
    with pytest.raises(ControllerError, match="audit log"):
        operator.pause()
    log.rmdir()
    assert not operator.status().paused


def test_serve_refuses_a_public_address_without_tls(tmp_path):
    check = "serve", "--check", "--listen", "192.0.2.1:7450", "--state-dir", tmp_path
    assert "--insecure" in jrcasd(*check, expect=2).stderr
    jrcasd(*check, "--insecure")
