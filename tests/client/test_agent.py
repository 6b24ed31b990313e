import asyncio
import json

import grpc
import pytest

from jrcas import Agent, ControllerError, Tls
from jrcas.v1.scenario_pb2 import Link, Node
from tests.support.certs import Certs, key
from tests.support.scripted import ScriptedController, asynchronous, eventually, running, table


class Recorder:
    """A driver that fails on the versions in `errors`."""

    def __init__(self, errors=None):
        self.versions, self.errors = [], errors or {}

    async def __call__(self, table):
        if table.version in self.errors:
            raise self.errors[table.version]
        self.versions.append(table.version)


@asynchronous
async def test_it_answers_only_once_the_table_is_in_force():
    entered, done = asyncio.Event(), asyncio.Event()

    async def slow(table):
        entered.set()
        await done.wait()

    async with ScriptedController() as one, running(Agent("a", one.address, [slow])) as agent:
        answer = asyncio.create_task(one.send(table(4, epoch=2)))
        await entered.wait()
        agent.report_topology(Node(id="a"), [])
        await agent.reported()  # a later call has arrived, so an early answer would have too
        assert (one.answers, agent.table) == ([], None)
        done.set()
        answer = await answer
        assert (answer.epoch, answer.version, answer.error) == (2, 4, "")


@asynchronous
async def test_a_rejection_names_its_reason_and_puts_earlier_drivers_back(tmp_path):
    radio, routes = Recorder(), Recorder({2: OSError("no such channel")})
    state = tmp_path / "table.json"
    async with ScriptedController() as one:
        async with running(Agent("a", one.address, [radio, routes], state_file=state)) as agent:
            await one.send(table(1))
            assert (await one.send(table(2))).error == "no such channel"
        assert (radio.versions, routes.versions, agent.table.version) == ([1, 2, 1], [1], 1)
        assert json.loads(state.read_text())["version"] == "1"


@asynchronous
async def test_a_driver_that_timed_out_gets_the_previous_table_again():
    radio = Recorder({2: TimeoutError()})
    async with ScriptedController() as one, running(Agent("a", one.address, [radio])):
        await one.send(table(1))
        assert (await one.send(table(2))).error == "TimeoutError"
    assert radio.versions == [1, 1]


@asynchronous
async def test_another_nodes_table_is_rejected():
    radio = Recorder()
    async with ScriptedController() as one, running(Agent("a", one.address, [radio])):
        assert "'b'" in (await one.send(table(1, node="b"))).error
    assert radio.versions == []


@asynchronous
async def test_after_a_lost_stream_it_says_what_it_runs_and_reports_again():
    radio = Recorder()
    async with ScriptedController() as one, running(Agent("a", one.address, [radio])) as agent:
        agent.report_topology(Node(id="a"), [Link(source="a", target="b")])
        await one.send(table(7))
        await agent.reported()
        one.tables.put_nowait(None)
        assert (await one.send(table(7))).error == ""
        await eventually(lambda: len(one.topologies) == 2)
        assert [each.in_force.version for each in one.subscriptions] == [0, 7]
    assert radio.versions == [7]


@asynchronous
async def test_a_deposed_leader_is_refused_and_left_for_the_new_one(tmp_path):
    radio, state = Recorder(), tmp_path / "table.json"
    async with ScriptedController() as old, ScriptedController() as new:
        async with running(Agent("a", new.address, [radio], state_file=state)):
            await new.send(table(1, epoch=2))
        new.standing_by = True
        restarted = Agent("a", [old.address, new.address], [radio], state_file=state)
        async with running(restarted):
            assert "older than epoch 2" in (await old.send(table(99, epoch=1))).error
            old.standing_by, new.standing_by = True, False
            old.tables.put_nowait(None)
            assert (await new.send(table(2, epoch=2))).error == ""
    assert 99 not in radio.versions
    assert radio.versions[-1] == 2


@asynchronous
async def test_it_leaves_a_leader_that_hangs_for_a_standby_that_says_it_leads(caplog):
    class Hanging(ScriptedController):
        async def Acknowledge(self, request, context):  # noqa: N802
            self.answers.append(request)
            await asyncio.Event().wait()

    caplog.set_level("DEBUG", "jrcas")
    async with Hanging() as old, ScriptedController() as new:
        old.elected, new.elected = asyncio.Future(), asyncio.Future()
        old.elected.set_result(1)
        async with running(Agent("a", [old.address, new.address], [], keepalive_seconds=600)):
            await old.send(table(1, epoch=1))
            assert new.subscriptions == []
            new.elected.set_result(2)
            assert (await new.send(table(2, epoch=2))).error == ""
            await eventually(lambda: "has replaced it" in caplog.text)
            assert [each.in_force.version for each in new.subscriptions] == [1]
            assert len(old.subscriptions) == 1
    assert "another controller leads" in caplog.text


@asynchronous
async def test_after_a_takeover_repeats_wait_and_changes_do_not(monkeypatch):
    monkeypatch.setattr("jrcas._agent._LONGEST_PAUSE_SECONDS", 6000)
    async with ScriptedController() as old, ScriptedController() as new:
        old.elected, new.elected = asyncio.Future(), asyncio.Future()
        old.elected.set_result(1)
        async with running(Agent("a", [old.address, new.address], [])) as agent:
            agent.report_topology(Node(id="a"), [])
            await old.send(table(1, epoch=1))
            await agent.reported()
            new.elected.set_result(2)
            for version in range(2, 10):
                await new.send(table(version, epoch=2))
            assert new.topologies == []
            agent.report_demands([])
            await agent.reported()
            assert (len(new.topologies), len(new.demands)) == (1, 1)


@asynchronous
async def test_a_controller_that_failed_is_tried_again_once_the_leader_is_lost(monkeypatch, caplog):
    monkeypatch.setattr("jrcas._agent._STANDBY_PAUSE_SECONDS", 6000)
    async with ScriptedController() as one, ScriptedController() as other:
        other.elected = asyncio.Future()
        async with running(Agent("a", [one.address, other.address], [])):
            await one.send(table(1, epoch=1))
            other.elected.set_exception(RuntimeError("out of order"))
            await eventually(lambda: "UNKNOWN" in caplog.text)
            one.standing_by, other.elected = True, None
            one.tables.put_nowait(None)
            assert (await other.send(table(2, epoch=2))).error == ""


@asynchronous
async def test_a_controller_that_accepts_and_never_speaks_holds_up_no_other():
    held = []
    frozen = await asyncio.start_server(lambda _, writer: held.append(writer), "127.0.0.1", 0)
    address = f"127.0.0.1:{frozen.sockets[0].getsockname()[1]}"
    async with ScriptedController() as live:
        agent = Agent("a", [address, live.address], [], keepalive_seconds=600)
        async with running(agent):
            assert (await live.send(table(1))).error == ""
            await eventually(lambda: held)
    frozen.close()
    held[0].close()


@asynchronous
async def test_without_a_controller_the_saved_table_comes_back_into_force(tmp_path):
    state, radio = tmp_path / "table.json", Recorder()
    async with ScriptedController() as one:
        async with running(Agent("a", one.address, [], state_file=state)):
            await one.send(table(5))
        one.standing_by = True
        async with running(Agent("a", one.address, [radio], state_file=state)):
            assert await eventually(lambda: radio.versions) == [5]


def test_the_first_format_of_the_state_file_is_still_read(tmp_path):
    state = tmp_path / "table.json"
    state.write_text(
        '{"node": "a", "version": "3", "epoch": "2", "fromALaterRelease": 1, "slots": '
        '[{"channel": 36, "direction": "DIRECTION_TRANSMIT", "peer": "b", "slots": [4, 5]}]}'
    )
    held = Agent("a", "127.0.0.1:1", [], state_file=state).table
    assert (held.epoch, held.version, held.slots[0].slots) == (2, 3, [4, 5])


@pytest.mark.parametrize("content", [b"", b'{"node": "a", "ver', b"\xff\x00\x13", b'{"node": "b"}'])
def test_a_damaged_or_foreign_state_file_is_ignored_aloud(tmp_path, caplog, content):
    state = tmp_path / "table.json"
    state.write_bytes(content)
    assert Agent("a", "127.0.0.1:1", [], state_file=state).table is None
    assert "ignoring" in caplog.text


@asynchronous
async def test_a_table_that_cannot_be_saved_leaves_no_older_one_behind(tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError("No space left on device")

    state = tmp_path / "table.json"
    async with ScriptedController() as one, running(Agent("a", one.address, [], state_file=state)):
        await one.send(table(1))
        monkeypatch.setattr("os.fsync", full_disk)
        assert (await one.send(table(2))).error == ""
    assert list(tmp_path.iterdir()) == []


@asynchronous
async def test_a_busy_controller_gets_the_report_again_and_a_refusal_is_final():
    async with ScriptedController() as one, running(Agent("a", one.address, [])) as agent:
        one.report_errors = [grpc.StatusCode.RESOURCE_EXHAUSTED, grpc.StatusCode.INVALID_ARGUMENT]
        agent.report_topology(Node(id="a"), [])
        with pytest.raises(ControllerError, match="INVALID_ARGUMENT: not like this"):
            await agent.reported()
        agent.report_topology(Node(id="a", radios=2), [])
        assert await agent.reported() == 3


def server_credentials(certs):
    pair = key(certs.controller).read_bytes(), certs.controller.read_bytes()
    return grpc.ssl_server_credentials([pair], certs.ca.read_bytes(), True)


@asynchronous
async def test_tls_needs_the_right_ca_and_takes_up_a_new_file(tmp_path, caplog):
    ours, theirs = Certs(tmp_path / "ours"), Certs(tmp_path / "theirs")
    cert, ca = ours.issue("node", "a"), tmp_path / "ca.pem"
    ca.write_bytes(theirs.ca.read_bytes())
    async with ScriptedController(server_credentials(ours)) as one:
        agent = Agent("a", one.address, [], tls=Tls(ca, cert, key(cert)))
        async with running(agent):
            await eventually(lambda: "UNAVAILABLE" in caplog.text)
            assert one.subscriptions == []
            ca.write_text(ours.ca.read_text(), encoding="utf-8-sig")
            assert (await one.send(table(1))).error == ""


@asynchronous
async def test_a_renewed_certificate_is_used_without_a_restart(tmp_path, monkeypatch):
    monkeypatch.setattr("jrcas._agent._CERTIFICATE_CHECK_SECONDS", 0.05)
    certs = Certs(tmp_path)
    cert = certs.issue("node", "a")
    async with ScriptedController(server_credentials(certs)) as one:
        agent = Agent("a", one.address, [], tls=Tls(certs.ca, cert, key(cert)))
        async with running(agent):
            await one.send(table(1))
            assert certs.issue("node", "a") == cert
            await eventually(lambda: one.certificates[-1].strip() == cert.read_bytes().strip())
            assert one.subscriptions[-1].in_force.version == 1
    assert one.certificates[0] != one.certificates[-1]
