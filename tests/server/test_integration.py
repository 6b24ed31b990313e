"""A real daemon, and a real agent for each node of an emulated mesh."""

import asyncio
import shutil

import pytest

from benchmarks.rig.faulty_mesh import FaultyMesh
from benchmarks.synthetic import random_scenario
from tests.support import scenarios
from tests.support.cli import jrcasd
from tests.support.daemon import Daemon, until

pytestmark = pytest.mark.slow


def busiest_link(plan):
    grant = max(plan.grants, key=lambda each: len(each.slots))
    return grant.source, grant.target


async def delivers(mesh):
    plan = await mesh.settle(200, until_idle=True)
    playback = mesh.play(plan)
    assert playback.planned_mbps > 0 and playback.worst_shortfall < 0.02
    assert not (playback.collisions or mesh.collisions or mesh.loops)
    return plan


def test_from_nothing_but_reports_through_a_lost_link_and_restarts(tmp_path):
    demands = [scenarios.demand("n0", "n11"), scenarios.demand("n8", "n3")]
    scenario = scenarios.scenario(scenarios.grid(3, 4, frame={}, channels=[], demands=demands))

    async def story(daemon):
        async with FaultyMesh(scenario, daemon.address, report_seconds=0.5) as mesh:
            plan, quiet = await delivers(mesh), daemon.metrics()
            repeats = 'jrcas_reports_total{outcome="unchanged"}'
            await asyncio.to_thread(until, lambda: daemon.metrics()[repeats] > quiet[repeats] + 48)
            for name in (
                "jrcas_tables_sent_total",
                'jrcas_solve_duration_seconds_count{kind="repair"}',
            ):
                assert daemon.metrics()[name] == quiet[name]

            mesh.cut_link(*(lost := busiest_link(plan)))
            plan = await delivers(mesh)
            assert lost not in {(grant.source, grant.target) for grant in plan.grants}
            rollouts = "jrcas_rollout_duration_seconds_count"
            assert daemon.metrics()[rollouts] > quiet[rollouts]

            for keeps_state in True, False:
                tables = dict(mesh.tables)
                assert await asyncio.to_thread(daemon.stop) == 0
                if not keeps_state:
                    shutil.rmtree(daemon.state_dir)
                await asyncio.to_thread(daemon.start)
                await delivers(mesh)
                if keeps_state:
                    assert mesh.tables == tables
                else:
                    assert all(mesh.tables[n].epoch > table.epoch for n, table in tables.items())

    with Daemon(tmp_path) as daemon:
        asyncio.run(story(daemon))


@pytest.mark.parametrize("model", ["secondary", "sinr"])
def test_a_new_frame_amid_slow_stalled_and_rejecting_nodes_never_collides(tmp_path, model):
    scenario = random_scenario(20, model=model, channels=2, radios=2, slots=40, seed=1)

    async def story(daemon):
        async with FaultyMesh(scenario, daemon.address) as mesh:
            stalled, rejecting = busiest_link(await delivers(mesh))
            for at, node in enumerate(mesh.views):
                mesh.slow(node, at % 5 / 50)
            mesh.stall(stalled)
            mesh.reject(rejecting, "no")
            scenario.frame.slots = 30
            await asyncio.to_thread(daemon.operator.apply, scenario)
            await asyncio.to_thread(until, lambda: daemon.operator.status().counts.rejecting)
            await asyncio.to_thread(until, lambda: daemon.operator.status().counts.in_sync == 18)
            assert daemon.operator.status().rollout.cells_waiting
            mesh.heal(stalled)
            mesh.heal(rejecting)
            await mesh.restart_agent(rejecting)
            assert (await delivers(mesh)).frame.slots == 30

    engine = {"secondary": "scipy", "sinr": "highspy"}[model]
    with Daemon(
        tmp_path, "--lp-engine", engine, "--node-timeout", 600, scenario=scenario
    ) as daemon:
        asyncio.run(story(daemon))


def test_a_deaf_node_can_be_drained_and_is_planned_as_usual_once_it_answers(tmp_path):
    demands = [scenarios.demand("n0", "n5"), scenarios.demand("n1", "n4")]
    scenario = scenarios.scenario(scenarios.grid(2, 3, demands=demands))

    async def story(daemon):
        async with FaultyMesh(scenario, daemon.address) as mesh:
            await delivers(mesh)
            mesh.stall("n1")
            where = "--controller", daemon.address
            drain = await asyncio.to_thread(jrcasd, "drain", "n1", "--wait", 200, *where)
            assert "is in force" in drain.stdout
            assert "n1 is pinned: it still runs its old table" in drain.stderr
            assert mesh.tables["n1"].slots
            assert "n1" not in {row.peer for table in mesh.tables.values() for row in table.slots}
            assert daemon.metrics()["jrcas_pinned_nodes"] == 1
            status = await asyncio.to_thread(jrcasd, "status", *where)
            assert "pinned: it does not answer" in " ".join(status.stdout.split())
            mesh.heal("n1")
            await asyncio.to_thread(until, lambda: not mesh.tables["n1"].slots)
            await delivers(mesh)
            assert not daemon.operator.status().counts.pinned

    with Daemon(tmp_path, "--node-timeout", 2, scenario=scenario) as daemon:
        asyncio.run(story(daemon))
