"""Two real daemons on a real etcd, with real agents, while the leader fails."""

import asyncio
import math

import grpc
import pytest

from benchmarks.rig.faulty_mesh import FaultyMesh
from benchmarks.rig.meshes import access_mesh
from benchmarks.rig.replicas import Replicas, channel_to, epoch_of
from benchmarks.rig.usage import counted
from benchmarks.rig.witnesses import Witnesses
from jrcas.v1.mesh_service_pb2 import NodeTable, ReportTopologyRequest
from jrcas.v1.mesh_service_pb2_grpc import MeshServiceStub
from jrcas.v1.operator_service_pb2 import HoldRequest, ReleaseRequest
from jrcas.v1.operator_service_pb2_grpc import OperatorServiceStub
from jrcas.v1.plan_pb2 import Plan, Route
from jrcas.v1.scenario_pb2 import Node
from jrcasd.emulation.demo import link_to_cut
from tests.support import needs

pytestmark = pytest.mark.slow

PATIENCE = 200
# A longer lease than the default, so that a loaded machine deposes nobody.
FLAGS = "--rounds", 1, "--flap-hold", 0, "--node-timeout", 600, "--etcd-lease", 4
FLAGS += "--planner-timeout", PATIENCE, "--keepalive", 30


async def until(condition):
    async with asyncio.timeout(PATIENCE):
        while not condition():
            await asyncio.sleep(0.05)


def contents(tables):
    return {node: NodeTable(slots=t.slots, forwarding=t.forwarding) for node, t in tables.items()}


def epochs(mesh):
    return {table.epoch for table in mesh.tables.values()}


async def a_standby_goes_on_with_the_same_plan(replicas, mesh):
    plan = await mesh.settle(PATIENCE, until_idle=True)
    tables, leader = contents(mesh.tables), await replicas.leader()
    (standby,) = set(replicas.daemons) - {leader}
    assert await epoch_of(standby) is None
    assert [await counted(each, "jrcas_leader") for each in (leader, standby)] == [1, 0]
    epoch = max(epochs(mesh))
    async with channel_to(leader) as channel:
        await OperatorServiceStub(channel).Hold(HoldRequest())
    async with replicas.failing(leader, "partition"), channel_to(leader) as channel:
        with pytest.raises(grpc.RpcError, match="UNAVAILABLE"):
            report = ReportTopologyRequest(node=Node(id="late"))
            await MeshServiceStub(channel).ReportTopology(report, timeout=PATIENCE)
        await until(lambda: min(epochs(mesh)) > epoch)
        assert await mesh.settle(PATIENCE, until_idle=True) == plan
        assert contents(mesh.tables) == tables
        assert [await counted(each, "jrcas_leader") for each in (leader, standby)] == [0, 1]
        assert await counted(standby, "jrcas_plan_held") == 1
    async with channel_to(standby) as channel:
        await OperatorServiceStub(channel).Release(ReleaseRequest())


async def start_a_change_that_cannot_finish(mesh, scenario, plan):
    """Cuts a busy link while one end stalls, so that its old cells stay on the air."""
    heard = [p for route in plan.routes for p in route.paths if mesh.agents.keys() >= set(p.nodes)]
    stalled, other = link_to_cut(scenario, Plan(routes=[Route(paths=heard)]))
    table = mesh.tables[other]
    mesh.stall(stalled)
    mesh.cut_link(stalled, other)
    await until(lambda: mesh.tables[other] != table)
    return stalled


async def fail_in_the_middle_of_a_change(replicas, mesh, scenario, fault):
    before, witnesses = await mesh.settle(PATIENCE), Witnesses()
    stalled = await start_a_change_that_cannot_finish(mesh, scenario, before)
    leader, epoch = await replicas.leader(), max(epochs(mesh))

    def others_follow_a_new_leader():
        return all(table.epoch > epoch for node, table in mesh.tables.items() if node != stalled)

    async with witnesses.reporting(leader), replicas.failing(leader, fault):
        if fault == "etcd":
            while await epoch_of(leader, PATIENCE):  # a slow answer is no end of its term
                await asyncio.sleep(0.1)
        else:
            await until(others_follow_a_new_leader)
    await until(others_follow_a_new_leader)
    assert await witnesses.lost(replicas) == [] and witnesses.acknowledged
    mesh.heal(stalled)
    after = await mesh.settle(PATIENCE)
    assert after.version > before.version and after.revision > before.revision
    assert len(epochs(mesh)) == 1
    assert (mesh.collisions, mesh.loops) == ([], [])


@pytest.mark.timeout(600)
def test_nothing_collides_or_is_lost_when_the_leader_or_etcd_fails(tmp_path):
    needs.program("etcd")
    scenario = access_mesh(30, model="sinr")

    async def story():
        async with (
            Replicas(tmp_path, scenario, *FLAGS, standbys=1) as replicas,
            FaultyMesh(scenario, replicas.addresses) as mesh,
        ):
            await a_standby_goes_on_with_the_same_plan(replicas, mesh)
            for fault in "freeze", "partition", "etcd", "kill":
                await fail_in_the_middle_of_a_change(replicas, mesh, scenario, fault)
            played = mesh.play(await mesh.settle(PATIENCE), frames=2)
            assert played.delivered_mbps > 0 and played.worst_shortfall < 0.02

    asyncio.run(story())


@pytest.mark.timeout(600)
def test_the_state_of_a_thousand_nodes_passes_from_leader_to_leader(tmp_path):
    """One neighbourhood has agents. The takeover benchmark gives every node one."""
    needs.program("etcd")
    scenario = access_mesh(1000)
    places = {node.id: (node.position.x, node.position.y) for node in scenario.nodes}
    nearby = sorted(places, key=lambda node: math.dist(places[node], places["n0"]))

    async def story():
        async with Replicas(tmp_path, scenario, *FLAGS, "--time-limit", 0, standbys=1) as replicas:
            mesh = FaultyMesh(scenario, replicas.addresses)
            mesh.views = {node: mesh.views[node] for node in nearby[:50]}
            async with mesh:
                await fail_in_the_middle_of_a_change(replicas, mesh, scenario, "partition")

    asyncio.run(story())
