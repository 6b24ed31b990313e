"""Emulated nodes with stock Wi-Fi."""

import asyncio
import json

import pytest

from jrcas.v1.plan_pb2 import Plan
from jrcasd.control.publishing.forwarding import node_tables
from jrcasd.emulation.air import EmulatedAir
from jrcasd.emulation.contention import lanes_by_hop
from jrcasd.emulation.medium import play
from jrcasd.emulation.mesh import EmulatedMesh
from jrcasd.formats.codec.scenario import network_of
from tests.contention.meshes import contended, mesh
from tests.support.cli import jrcasd
from tests.support.daemon import Daemon
from tests.support.scenarios import demand, scenario


def delivered_mbps(first, second, mbps, detuned=False):
    """From a over b to c, on those two channels."""
    chain = scenario(contended(mesh("ab bc", [demand("a", "c", mbps)], radios=2, channels=3)))
    plan, radio = Plan(frame=chain.frame), int(first != second)
    plan.grants.add(source="a", target="b", channel=first, airtime=mbps / 10)
    plan.grants.add(source="b", target="c", channel=second, source_radio=radio, airtime=mbps / 10)
    plan.routes.add(demand="a-c", rate_mbps=mbps).paths.add(nodes=[*"abc"], rate_mbps=mbps)
    tables = node_tables(chain, plan)
    if detuned:
        tables["c"].tunings[0].channel = 3
    return play(EmulatedAir(network_of(chain), tables.values()), plan).delivered_mbps


def test_links_on_one_channel_share_it_and_ends_on_two_hear_nothing():
    assert delivered_mbps(1, 1, 4) == pytest.approx(4)
    assert delivered_mbps(1, 1, 8) == pytest.approx(5)
    assert delivered_mbps(1, 2, 8) == pytest.approx(8)
    assert delivered_mbps(1, 2, 8, detuned=True) == 0


class InBandMesh(EmulatedMesh):
    """Once it is up, a node that its own retuning cuts off answers only when it is back."""

    is_up = False

    def reaches(self, node):
        reached, hops = {"a"}, lanes_by_hop(self._air)
        for _ in self.views:
            reached |= {target for source, target in hops if source in reached}
        return node in reached

    async def _drive_radios(self, table):
        if self.is_up and table.tunings != self.tables[table.node].tunings:
            self.retuned.append((table.node, self.reaches(table.node)))
        await super()._drive_radios(table)
        while self.is_up and not self.reaches(table.node):
            await asyncio.sleep(0.02)


@pytest.mark.slow
def test_a_real_daemon_moves_a_chain_far_end_first_and_then_to_slots_and_back(tmp_path):
    fields = contended(mesh("ab bc", [demand("c", "@gateway")], gateways="a"))

    async def run(daemon):
        async def settled_after(changed):
            await asyncio.to_thread(daemon.operator.apply, scenario(changed))
            return await nodes.settle(180, until_idle=True)

        async with InBandMesh(scenario(fields | two), daemon.address) as nodes:
            await settled_after(fields)
            nodes.is_up, nodes.retuned = True, []
            plan = await settled_after(fields | {"channels": [{"id": 2}]})
            assert nodes.retuned == [("c", True), ("b", True), ("a", True)]
            assert {each.channel for each in plan.tunings} == {2}
            assert nodes.play(plan).delivered_mbps == pytest.approx(plan.summary.throughput_mbps)
            nodes.is_up = False
            for access, has_slots in ("slotted", True), ("contention", False):
                command = "set", "policy", f"access={access}", "--controller", daemon.address
                await asyncio.to_thread(jrcasd, *command)
                await nodes.settle(180, until_idle=True)
                assert {bool(table.slots) for table in nodes.tables.values()} == {has_slots}
            assert not nodes.loops

    two = {"channels": [{"id": 1}, {"id": 2}]}
    with Daemon(tmp_path) as daemon:
        asyncio.run(run(daemon))


@pytest.mark.slow
def test_the_nodes_follow_the_controllers_access(tmp_path):
    fields = mesh("ab bc", [demand("c", "@gateway")], gateways="a")
    (file := tmp_path / "mesh.json").write_text(json.dumps(fields))
    with Daemon(tmp_path, scenario=contended(fields)) as daemon:
        done = jrcasd("emulate", file, "--controller", daemon.address)  # 1 if traffic is lost
    assert "the nodes follow it" in done.stderr and "warning" not in done.stderr


def test_real_packets_are_refused_by_name(tmp_path):
    (tmp_path / "mesh.json").write_text(json.dumps(contended(mesh("ab", []))))
    refused = jrcasd("emulate", tmp_path / "mesh.json", "--netns", expect=2)
    assert "--netns needs slots" in refused.stderr
