"""Real packets. How fast they go is for benchmarks/packets.py to say."""

import asyncio
import json
import os
import signal
import subprocess
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from benchmarks.packets import across_change, delivered_over_time
from jrcas.v1.mesh_service_pb2 import DIRECTION_RECEIVE, DIRECTION_TRANSMIT, NodeTable
from jrcas.v1.scenario_pb2 import ALGORITHM_OPTIMIZE, Policy
from jrcasd.emulation.netns.addressing import entry_shares, ready_for_packets
from jrcasd.emulation.netns.measuring import try_demands
from jrcasd.emulation.netns.mesh import PacketMesh
from jrcasd.emulation.netns.probes import UdpFlow, ping
from jrcasd.formats.codec.scenario import read_scenario
from tests.support import needs
from tests.support.cli import JRCASD
from tests.support.daemon import Daemon, until
from tests.support.scenarios import chain, scenario
from tests.support.scripted import ScriptedController, asynchronous, eventually

pytestmark = pytest.mark.slow


@pytest.fixture
def machine():
    needs.root()
    for name in "ip", "ping", "iperf3", "nsenter", "setpriv":
        needs.program(name)


def users_of(namespaces):
    """The processes that are in any of these namespaces, or hold one open."""
    found = []
    for link in [*Path("/proc").glob("[0-9]*/ns/net"), *Path("/proc/self/fd").iterdir()]:
        try:
            found += [link] * (os.readlink(link) in namespaces)  # noqa: PTH115
        except OSError:
            continue
    return found


def namespace_of(entry):
    return str(Path(entry[1].removeprefix("--net=")).readlink())


@asynchronous
async def test_a_dozen_nodes_carry_ping_and_iperf3_around_a_cut_link(machine, tmp_path):
    dozen = read_scenario(needs.ROOT / "examples/dozen.json")
    dozen.policy.single_path = True
    dozen = ready_for_packets(dozen)
    with Daemon(tmp_path, scenario=dozen) as daemon:
        async with PacketMesh(dozen, daemon.address) as mesh:
            namespaces = {namespace_of(host.entry) for host in mesh.hosts.values()}
            plan = await mesh.settle(120, until_idle=True)
            trials = await try_demands(mesh, plan, seconds=1)
            assert len(trials) == len(plan.routes) == 6
            assert all(
                each.hops >= 3 and each.round_trip_ms and each.delivered_mbps for each in trials
            )
            assert len({grant.channel for grant in plan.grants}) > 1

            cut = plan.routes[0].paths[0].nodes[1:3]
            mesh.cut_link(*cut)
            plan = await mesh.settle(120, until_idle=True)
            hops = [set(hop) for route in plan.routes for hop in pairwise(route.paths[0].nodes)]
            assert set(cut) not in hops
            trials = await try_demands(mesh, plan, seconds=0)
            assert [bool(each.round_trip_ms) for each in trials] == [True] * 6
            assert len(users_of(namespaces)) >= 13
        assert mesh.collisions == mesh.loops == []
        assert users_of(namespaces) == []


def diamond():
    """From a to d over b, or else over c, and back over c. Only a and c have cells both ways."""
    pairs = "ab", "bd", "ac", "cd"
    fields = {
        "frame": {"slots": 10, "slotMicroseconds": 2000},
        "nodes": [{"id": node} for node in "abcd"],
        "links": [{"source": s, "target": t, "capacityMbps": 10, "twoWay": True} for s, t in pairs],
        "policy": {"protect": True},
    }
    mesh = ready_for_packets(scenario(fields))
    at = {node.id: node.addresses for node in mesh.nodes}
    tables = {node: NodeTable(node=node, epoch=1, version=1, frame=mesh.frame) for node in at}
    for slot, (s, t) in enumerate([*pairs, "dc", "ca"], 1):
        tables[s].slots.add(direction=DIRECTION_TRANSMIT, peer=t, slots=[slot])
        tables[t].slots.add(direction=DIRECTION_RECEIVE, peer=s, slots=[slot])
    for kind, path in ("forwarding", "abd"), ("forwarding", "dca"), ("backups", "acd"):
        s, t = path[0], path[-1]
        for node, peer in pairwise(path):
            entry = getattr(tables[node], kind).add(demand=s + t, source=s, target=t)
            entry.source_prefixes[:], entry.target_prefixes[:] = at[s], at[t]
            entry.next_hops.add(node=peer, rate_mbps=1, addresses=at[peer])
    return mesh, tables


class FixedTables(ScriptedController):
    def __init__(self, tables):
        super().__init__()
        self._fixed = tables

    async def Subscribe(self, request, context):  # noqa: N802
        yield self._fixed[request.node]
        await asyncio.Event().wait()


@asynchronous
async def test_with_no_controller_packets_flow_again_after_a_cut_and_then_return(machine):
    square, tables = diamond()
    async with FixedTables(tables) as controller, PacketMesh(square, controller.address) as mesh:
        await eventually(lambda: controller.answers[3:] and "'b' answers" in mesh.agent_log("a"))
        await controller.stop()

        def first_hop():
            return mesh.tables["a"].forwarding[0].next_hops[0].node

        await eventually(lambda: first_hop() == "b")
        mesh.cut_link("a", "b")
        await eventually(lambda: first_hop() == "c")
        assert await ping(mesh.hosts["a"], mesh.hosts["d"], 60)
        mesh.restore_link("a", "b")
        await eventually(lambda: first_hop() == "b")
        assert await ping(mesh.hosts["a"], mesh.hosts["d"], 60)
    assert mesh.collisions == mesh.loops == []


@asynchronous
async def test_iperf3_is_counted_across_a_change_of_plan_and_nothing_collides(machine, tmp_path):
    fields = chain(4) | {"policy": {"algorithm": "ALGORITHM_NAIVE", "singlePath": True}}
    fields["frame"] = {"slots": 20, "slotMicroseconds": 1000}
    naive = ready_for_packets(scenario(fields))
    with Daemon(tmp_path, scenario=naive) as daemon:
        async with PacketMesh(naive, daemon.address) as mesh:
            plan = await mesh.settle(120, until_idle=True)
            policy = Policy(algorithm=ALGORITHM_OPTIMIZE)
            figures = await across_change(mesh, plan, daemon.address, policy, margin_seconds=1)
    assert figures["tables"] > 0
    assert min(figures["before_mbps"], figures["after_mbps"]) > 0
    assert mesh.collisions == mesh.loops == []


def test_intervals_that_began_at_different_times_are_summed_on_one_clock():
    def flow(began_at, *megabits):
        return UdpFlow(None, None, 1, False, 1, [(1, each) for each in megabits], began_at)

    flows = [flow(10, 4, 0, 4), flow(9.5, 2, 2, 0, 2)]
    assert delivered_over_time(flows, np.array([10.0, 11, 12, 13])).tolist() == [6, 1, 5]


def test_the_command_stays_for_its_user_and_not_even_a_kill_leaves_anything(machine, tmp_path):
    path, output = tmp_path / "chain.json", tmp_path / "output"
    path.write_text(json.dumps(chain(3)))
    with Daemon(tmp_path) as daemon, output.open("w") as results:
        command = [*JRCASD, "emulate", path, "--netns", "--seconds=0", "--stay", "--json"]
        command += ["--controller", daemon.address]
        options = {"stdout": results, "stderr": subprocess.PIPE, "text": True}
        with subprocess.Popen(command, env={**os.environ, "TMPDIR": tmp_path}, **options) as run:
            try:
                lines = (line.split() for line in run.stderr if "nsenter" in line)
                first, _, last = (next(lines) for _ in range(3))
                ping = ["ping", "-n", "-c1", "-w60", last[2].rstrip(":")]
                assert "ttl=63" in subprocess.check_output([*first[3:5], *ping], text=True)
                namespaces = {namespace_of(words[3:5]) for words in (first, last)}
                assert users_of(namespaces)
            finally:
                run.send_signal(signal.SIGKILL)
    until(lambda: not users_of(namespaces))
    (trial,) = json.loads(output.read_text())["measurements"][0]["demands"]
    assert (trial["hops"], trial["roundTripMs"] > 0) == (2, True)


def test_every_node_gets_an_address_and_every_demand_a_way_back():
    fields = chain(3)
    fields["nodes"][2]["addresses"] = ["198.19.0.1"]
    ready = ready_for_packets(scenario(fields))
    assert [node.addresses[0][-1] for node in ready.nodes] == ["2", "3", "1"]
    assert [(d.source, d.target) for d in ready.demands] == [("n0", "n2"), ("n2", "n0")]
    assert ready_for_packets(ready) == ready


def test_traffic_from_outside_enters_where_the_tables_expect_it():
    def sending(node, hop, rate_mbps):
        table = NodeTable(node=node)
        entry = table.forwarding.add(source="@gateway", target="n")
        entry.next_hops.add(node=hop, rate_mbps=rate_mbps)
        return table

    tables = {"g1": sending("g1", "g2", 3), "g2": sending("g2", "n", 4)}
    tables["g3"] = sending("g3", "n", 1e-12)
    assert entry_shares(tables, list(tables))["n"] == {"g1": 0.75, "g2": 0.25}
