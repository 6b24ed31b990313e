"""A daemon that starts with an empty state directory beside a working mesh."""

import asyncio
import json
import shutil

import pytest

from jrcasd.emulation.mesh import EmulatedMesh
from tests.control.world import content
from tests.support import scenarios
from tests.support.cli import jrcasd
from tests.support.daemon import Daemon, until

pytestmark = pytest.mark.slow


def test_it_says_what_it_waits_for_and_goes_on_when_told(tmp_path):
    def lose_state(daemon, mesh):
        def tables():
            return {node: content(table) for node, table in mesh.tables.items()}

        before, at = tables(), ("--controller", daemon.address)
        planned = daemon.operator.plan().summary.throughput_mbps
        assert daemon.metrics()["jrcas_carried_bytes_per_second"] == planned * 125_000
        (route,) = json.loads(jrcasd("routes", "--json", *at).stdout)["routes"]
        assert route["carriedMbps"] == route["rateMbps"]
        daemon.kill()
        shutil.rmtree(daemon.state_dir)
        daemon.start()
        until(lambda: "serves" in daemon.operator.status().rollout.waiting_for)
        assert "waiting for a plan that serves 'n0-n2'" in jrcasd("status", *at).stdout
        assert daemon.metrics()["jrcas_tables_held"] == 1
        assert tables() == before
        jrcasd("resume", *at)
        daemon.settled()
        assert not any(table.forwarding for table in mesh.tables.values())

    async def story(daemon):
        # The agents know their links, and only the operator knows the demand.
        links_only = scenarios.scenario(scenarios.chain(3, demands=[]))
        async with EmulatedMesh(links_only, [daemon.address]) as mesh:
            await asyncio.to_thread(until, lambda: daemon.operator.status().counts.in_sync == 3)
            await asyncio.to_thread(daemon.settled)
            await asyncio.to_thread(lose_state, daemon, mesh)

    with Daemon(tmp_path, "--node-timeout", 5) as daemon:
        daemon.operator.apply(scenarios.scenario(scenarios.chain(3)))
        asyncio.run(story(daemon))
