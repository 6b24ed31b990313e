"""Tables that take longer to cross than a keepalive ping may."""

import asyncio
import contextlib
import ipaddress
import random
from unittest.mock import Mock

import grpc
import pytest

from benchmarks.rig.proxy import Proxy
from jrcas import Agent
from jrcas._patience import Patience
from jrcas.v1.scenario_pb2 import Node
from tests.support.daemon import Daemon
from tests.support.scenarios import chain
from tests.support.scripted import asynchronous, eventually, running


@pytest.mark.slow
@asynchronous
async def test_tables_arrive_that_outlast_both_ends_keepalives(tmp_path, caplog):
    """Even gzipped, each takes 3 s to cross."""

    async def change_address(agent, address):
        await asyncio.to_thread(daemon.operator.update_node, Node(id="n2", addresses=[address]))
        await eventually(lambda: address in str(agent.table))
        await asyncio.sleep(0.3)

    rng, mesh = random.Random(1), chain(3)
    for end in mesh["nodes"][::2]:
        end["prefixes"] = [str(ipaddress.ip_network(rng.getrandbits(128))) for _ in range(256)]
    with (
        Daemon(tmp_path, "--keepalive", 1, "--node-timeout", 2, scenario=mesh) as daemon,
        Proxy(daemon.address, bytes_per_second=4000) as proxy,
    ):
        daemon.settled()
        held = daemon.operator.table("n1").planned
        assert held.ByteSize() > 20_000
        agent = Agent("n1", proxy.address, [], in_force=held, keepalive_seconds=0.4)
        async with running(agent):
            await eventually(lambda: agent.connected)
            assert "seems slow" in caplog.text
            for host in range(1, 9):  # load may hold up a health check
                caplog.clear()
                await change_address(agent, f"10.0.0.{host}")
                if "UNAVAILABLE" not in caplog.text:
                    break
    assert "UNAVAILABLE" not in caplog.text


@pytest.mark.parametrize(
    ("streams", "answer_seconds"),
    [
        ([(0.1, 100)], 2),  # the controller died or froze
        ([(None, 0.1)], 2),  # it turned the stream away
        ([(5, 100)], 2),  # it was busy at first
        ([(None, 4)], 30),
        ([(12, 12.5)], 30),
        ([(None, 4), (12, 100)], 30),
        ([(None, 4), (0.1, 100)], 2),
    ],
)
@asynchronous
async def test_only_a_stream_that_breaks_at_its_first_table_makes_the_agent_slow_to_give_up(
    streams, answer_seconds, monkeypatch
):
    clock, patience = Mock(), Patience(2)
    monkeypatch.setattr("jrcas._patience.time", clock)
    channel = Mock(get_state=lambda: grpc.ChannelConnectivity.READY)
    for table_after, end_after in streams:
        clock.monotonic.return_value = 1000
        with contextlib.suppress(OSError), patience.stream(channel):
            if table_after:
                clock.monotonic.return_value = 1000 + table_after
                patience.note_table()
            clock.monotonic.return_value = 1000 + end_after
            raise OSError
    assert dict(patience.options(None))["grpc.http2.ping_timeout_ms"] == 1000 * answer_seconds
