"""StreamReports means what the unary calls mean."""

import asyncio

import grpc
import pytest

from jrcas import Agent, ControllerError
from jrcas.v1 import mesh_service_pb2 as pb
from jrcas.v1.mesh_service_pb2_grpc import MeshServiceStub
from jrcas.v1.scenario_pb2 import Demand, Link, Node
from jrcasd.control import rules
from tests.support import scenarios
from tests.support.daemon import Daemon, until
from tests.support.scripted import asynchronous, running

REFUSED = 'jrcas_reports_total{outcome="refused"}'


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    directory, flags = tmp_path_factory.mktemp("reports"), ("--max-report-rate", 1)
    with Daemon(directory, *flags, scenario=scenarios.chain(3), wait=False) as daemon:
        daemon.wait_log("leading")
        yield daemon


def stream(daemon, *requests):
    messages = (pb.StreamReportsRequest(**each) for each in requests)
    return list(daemon.mesh.StreamReports(messages, timeout=60))


def reports(node, rate_mbps=1):
    demand = Demand(id="d", source=node, target="n0", rate_mbps=rate_mbps)
    return {"topology": {"node": {"id": node}}, "demands": {"node": node, "demands": [demand]}}


def test_what_is_answered_outlives_a_crash(daemon):
    first, same, more = stream(daemon, reports("a"), reports("a"), reports("a", 2))
    assert 0 < first.revision == same.revision < more.revision
    daemon.kill()
    daemon.start().wait_log("leading")
    scenario = daemon.operator.scenario()
    assert scenario.revision >= more.revision
    assert [each.rate_mbps for each in scenario.demands if each.id == "a/d"] == [2]


@pytest.mark.parametrize(
    "links",
    [
        [Link(source="n1", target="n0")],
        [Link(source="b", target=f"t{n}") for n in range(rules.MAX_REPORT_LINKS + 1)],
        [Link(source="b", target="n0", flavor="x" * rules.MAX_REPORT_BYTES)],
    ],
)
def test_a_refusal_is_that_of_the_unary_call_and_stops_nothing_else(daemon, links):
    bad = pb.ReportTopologyRequest(node=Node(id="b"), links=links)
    with pytest.raises(grpc.RpcError) as unary:
        daemon.mesh.ReportTopology(bad)
    before = daemon.metrics()
    refused, taken = stream(daemon, reports("b") | {"topology": bad}, reports("b"))
    assert refused.topology_refusal == pb.Refusal(code=3, message=unary.value.details())
    assert not refused.HasField("demands_refusal")
    assert taken == pb.StreamReportsResponse(revision=taken.revision)
    after = daemon.metrics()
    for series in REFUSED, 'jrcas_errors_total{kind="bad_input"}':
        assert after[series] == before[series] + 1


def test_the_rate_limit_counts_each_report(daemon):
    answers = stream(daemon, *[reports("c")] * 50)
    codes = [each.code for a in answers for each in (a.topology_refusal, a.demands_refusal)]
    assert set(codes[: rules.REPORT_BURST_SECONDS]) == {0}
    assert codes.count(8) == daemon.metrics()['jrcas_errors_total{kind="rate_limit"}'] > 0


@pytest.mark.parametrize("wire", [b"", b"\x12\x03\x0a\x01e\x7a\x00"])
def test_a_request_that_is_empty_or_holds_something_unknown_ends_the_stream(daemon, wire):
    with pytest.raises(grpc.RpcError, match="and nothing else"):
        list(daemon.mesh.StreamReports(iter([pb.StreamReportsRequest.FromString(wire)])))


def test_a_node_has_a_limit_of_streams_and_gets_back_those_that_it_drops(daemon):
    async def fill():
        async with grpc.aio.insecure_channel(daemon.address) as channel:
            calls = []
            for _ in range(rules.MAX_STREAMS_PER_NODE):
                calls.append(call := MeshServiceStub(channel).StreamReports())
                await call.write(pb.StreamReportsRequest(demands={"node": "f"}))
                await call.read()
            assert not gets_in()

    def gets_in():
        try:
            return stream(daemon, reports("f"))
        except grpc.RpcError as error:
            assert error.code() == grpc.StatusCode.RESOURCE_EXHAUSTED

    asyncio.run(fill())
    until(gets_in)


@asynchronous
async def test_the_agent_needs_no_unary_report_and_hears_of_refusals(daemon, monkeypatch):
    monkeypatch.delattr("jrcas._reporter._Sender._call")
    async with running(Agent("g", daemon.address, [])) as agent, asyncio.timeout(120):
        agent.report_topology(Node(id="g"), [Link(source="n1", target="n0")])
        agent.report_demands([Demand(id="d", source="g", target="n0", rate_mbps=1)])
        with pytest.raises(ControllerError, match="only the links that leave"):
            await agent.reported()
        refused = daemon.metrics()[REFUSED]
        for radios in range(1, 1000):
            agent.report_topology(Node(id="g", radios=1 + radios % 2), [])
            revision = await agent.reported()
            if daemon.metrics()[REFUSED] > refused:  # by the rate limit, and then sent again
                break
    scenario = daemon.operator.scenario()
    assert scenario.revision == revision and "g/d" in {each.id for each in scenario.demands}
    assert [node.radios for node in scenario.nodes if node.id == "g"] == [1 + radios % 2]
