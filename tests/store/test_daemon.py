"""What a real daemon acknowledged is kept, and trouble with its store is named."""

import asyncio
import random
import resource
import shutil

import grpc
import pytest

from benchmarks.rig.meshes import access_mesh
from benchmarks.rig.replicas import Replicas
from benchmarks.rig.witnesses import Witnesses
from jrcas import ControllerError
from jrcas.v1.mesh_service_pb2 import ReportTopologyRequest
from jrcas.v1.scenario_pb2 import Node
from jrcasd.emulation.demo import EXAMPLE, link_to_cut
from jrcasd.emulation.mesh import EmulatedMesh
from jrcasd.formats.codec.scenario import read_scenario
from tests.support.cli import jrcasd
from tests.support.daemon import Daemon, until

pytestmark = pytest.mark.slow

PATIENCE = 120


def everything(operator):
    return (
        operator.scenario(),
        operator.scenario(declared_only=True),
        operator.plan(),
        operator.history(),
    )


def test_kill_9_loses_nothing_at_rest_or_in_the_middle_of_a_change(tmp_path):
    scenario, rng = access_mesh(30), random.Random(1)

    async def story():
        async with (
            Replicas(tmp_path, scenario, "--rounds", 2, "--flap-hold", 0) as replicas,
            EmulatedMesh(scenario, replicas.addresses) as mesh,
        ):
            (daemon,), witnesses = replicas.daemons, Witnesses()
            plan = await mesh.settle(PATIENCE)
            for _ in range(2):
                await replicas.leader()
                async with witnesses.reporting(daemon):
                    mesh.cut_link(*link_to_cut(scenario, plan))
                    await asyncio.sleep(rng.uniform(0, 0.1))
                    daemon.kill()
                seen = max(table.plan_version for table in mesh.tables.values())
                await daemon.start()
                assert await witnesses.lost(replicas) == []
                assert (await replicas.ask(lambda operator: operator.plan())).version >= seen
                plan = await mesh.settle(PATIENCE)
            assert witnesses.acknowledged

            await mesh.settle(PATIENCE, until_idle=True)
            state, changes = await replicas.ask(everything), mesh.table_changes
            daemon.kill()
            await daemon.start()
            await replicas.ready()
            await mesh.settle(PATIENCE, until_idle=True)
            assert await replicas.ask(everything) == state
            assert mesh.table_changes == changes
            assert (mesh.collisions, mesh.loops) == ([], [])

            # The witnesses do notice a loss, though the agents report everything again.
            async with witnesses.reporting(daemon):
                daemon.kill()
            shutil.rmtree(daemon.state_dir)
            await daemon.start()
            assert any("witness" in loss for loss in await witnesses.lost(replicas))

    asyncio.run(story())


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with Daemon(tmp_path_factory.mktemp("daemon"), scenario=EXAMPLE) as daemon:
        daemon.settled()
        yield daemon


def report(daemon, node):
    return daemon.mesh.ReportTopology(ReportTopologyRequest(node=Node(id=node)), timeout=PATIENCE)


def node_ids(daemon):
    return {node.id for node in daemon.operator.scenario().nodes}


def succeeds(call):
    try:
        return call()
    except (grpc.RpcError, ControllerError):
        return None


def test_a_full_disk_refuses_changes_by_name_and_all_goes_on_once_there_is_room(daemon):
    plan, limits = daemon.settled(), resource.prlimit(daemon.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(daemon.pid, resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        with pytest.raises(grpc.RpcError, match=r"cannot write .*state\.db"):
            report(daemon, "while-full")
        assert "state.db" in daemon.operator.status().store_error
        assert daemon.operator.plan().grants == plan.grants
        assert daemon.metrics()['jrcas_errors_total{kind="store"}'] > 0
    finally:
        resource.prlimit(daemon.pid, resource.RLIMIT_FSIZE, limits)
    until(lambda: succeeds(lambda: report(daemon, "afterwards")))
    assert not daemon.operator.status().store_error
    daemon.kill()
    daemon.start()
    assert "afterwards" in node_ids(daemon)


def test_backup_and_restore_work_while_it_runs_and_no_version_goes_back(daemon, tmp_path):
    kept = node_ids(daemon)
    jrcasd("backup", "--state-dir", daemon.state_dir, "-o", tmp_path / "backup.db")
    daemon.operator.delete_node("farm")
    report(daemon, "a-mistake")
    later, epoch = daemon.settled(), daemon.operator.status().epoch
    jrcasd("restore", tmp_path / "backup.db", "--state-dir", daemon.state_dir)
    assert until(lambda: succeeds(daemon.operator.status)).epoch > epoch
    restored = daemon.settled()
    assert node_ids(daemon) == kept
    assert daemon.operator.status().hold_cause == "backup restored"
    assert restored.version > later.version and restored.revision > later.revision
    assert len(restored.routes) == len(read_scenario(EXAMPLE).demands) > len(later.routes)


def test_a_second_daemon_gets_neither_the_directory_nor_a_port(daemon, tmp_path):
    free = {"--listen": "127.0.0.1:0", "--http": "127.0.0.1:0", "--state-dir": tmp_path}
    for flag, taken in zip(free, [daemon.address, daemon.http, daemon.state_dir], strict=True):
        flags = [word for pair in (free | {flag: taken}).items() for word in pair]
        assert str(taken) in jrcasd("serve", *flags, expect=1).stderr
    assert "library" in node_ids(daemon)


def test_a_damaged_store_stops_the_daemon_and_is_left_as_it_is(tmp_path):
    (tmp_path / "state.db").write_bytes(damaged := random.Random(1).randbytes(8192))
    flags = "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0", "--state-dir", tmp_path
    assert "state.db is damaged" in jrcasd("serve", *flags, expect=1).stderr
    assert (tmp_path / "state.db").read_bytes() == damaged
