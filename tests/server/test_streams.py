"""Subscribers that are many, slow, or gone."""

import asyncio

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from jrcas import ControllerError
from jrcas.v1 import mesh_service_pb2 as pb
from jrcas.v1.mesh_service_pb2_grpc import MeshServiceStub
from jrcas.v1.scenario_pb2 import Node
from tests.support import scenarios
from tests.support.daemon import until

MIB = 1 << 20


@pytest.fixture
def daemon(shared_daemon):
    until(lambda: shared_daemon.metrics()["jrcas_streams"] == 0)
    shared_daemon.operator.apply(scenarios.scenario(scenarios.chain(3)))
    shared_daemon.settled()
    return shared_daemon


@pytest.mark.slow
def test_with_a_thousand_streams_open_health_answers_and_dropping_them_leaks_nothing(daemon):
    async def open_and_drop():
        async with grpc.aio.insecure_channel(daemon.address) as channel:
            stub = MeshServiceStub(channel)
            streams = [stub.Subscribe(pb.SubscribeRequest(node=f"s{n}")) for n in range(1000)]
            await asyncio.gather(*(stream.read() for stream in streams))
            check = health_pb2_grpc.HealthStub(channel).Check
            answer = await check(health_pb2.HealthCheckRequest(), timeout=30)
            assert answer.status == answer.SERVING
            assert daemon.metrics()["jrcas_streams"] == 1000
            for stream in streams[::2]:
                stream.cancel()
        until(lambda: daemon.metrics()["jrcas_streams"] == 0)
        return daemon.metrics()["process_resident_memory_bytes"]

    memory = [asyncio.run(open_and_drop()) for _ in range(10)]
    # Collections make it swing by 20 MiB. Calls that stayed would add 10 KiB each: 70 MiB here.
    assert min(memory[-3:]) - min(memory[:3]) < 35 * MIB
    assert daemon.operator.status(counts_only=True).counts.disconnected == 1000


def test_a_reader_that_stops_for_a_hundred_plans_delays_nobody_and_then_gets_the_newest(daemon):
    small_window = [("grpc.http2.bdp_probe", 0), ("grpc.http2.lookahead_bytes", 1024)]
    with grpc.insecure_channel(daemon.address, small_window) as channel:
        stuck = MeshServiceStub(channel).Subscribe(pb.SubscribeRequest(node="n1"))
        next(stuck)
        lively = daemon.mesh.Subscribe(pb.SubscribeRequest(node="n0"), timeout=250)
        for turn in range(100):
            prefixes = [f"10.{turn}.{each}.0/24" for each in range(200)]
            daemon.operator.update_node(Node(id="n2", prefixes=prefixes))
            next(t for t in lively if t.forwarding[0].target_prefixes == prefixes)
        lively.cancel()
        newest = (n for n, t in enumerate(stuck) if t.forwarding[0].target_prefixes == prefixes)
        assert next(newest) < 50


def test_a_rejection_shows_in_status_and_metrics(daemon):
    before = daemon.metrics()
    stream = daemon.mesh.Subscribe(pb.SubscribeRequest(node="n2"))
    table, reason = next(stream), 'no "radio"\n0'
    daemon.mesh.Acknowledge(pb.AcknowledgeRequest(node="n2", version=table.version, error=reason))
    (node,) = (each for each in daemon.operator.status().nodes if each.id == "n2")
    assert (node.rejected_version, node.rejection) == (table.version, reason)
    assert daemon.wait_log("table rejected")["reason"] == reason
    after = daemon.metrics()
    assert after['jrcas_agents{state="rejecting"}'] == 1
    assert after["jrcas_tables_rejected_total"] == before["jrcas_tables_rejected_total"] + 1
    assert daemon.operator.table("n2").sent == table
    with pytest.raises(ControllerError, match="FAILED_PRECONDITION"):
        daemon.operator.delete_node("n2")
    stream.cancel()


def test_a_node_that_holds_a_higher_epoch_gets_one_higher_still(daemon):
    epoch = daemon.operator.status(counts_only=True).epoch + 10**9
    request = pb.SubscribeRequest(node="n0", in_force={"epoch": epoch, "version": 7})
    stream = daemon.mesh.Subscribe(request)
    assert next(stream).epoch > epoch
    stream.cancel()
