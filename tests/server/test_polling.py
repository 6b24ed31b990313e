"""MeshService as JSON over HTTPS."""

import asyncio
import contextlib
import json
import urllib.error
import urllib.request
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jrcas import Operator
from jrcas.v1.mesh_service_pb2 import NodeTable
from jrcas.v1.polling_pb2 import Readings
from jrcas.v1.status_pb2 import NODE_STATE_IN_SYNC
from jrcasd.control.errors import NotFoundError
from jrcasd.model.errors import InputError
from jrcasd.server.polling.readings import ReadingsReader
from jrcasd.server.polling.rules import with_rules
from jrcasd.server.polling.sessions import Sessions
from jrcasd.server.rpc.mailboxes import Mailbox
from jrcasd.server.security.guard import Guard
from jrcasd.server.security.settings import SecuritySettings
from tests.support import iw, scenarios
from tests.support.certs import Certs
from tests.support.daemon import Daemon, until
from tests.support.scripted import asynchronous, eventually


class Port:
    def __init__(self, daemon, certs):
        self.certs, self.address = certs, daemon.wait_log("listening")["agents"]
        self.operator = Operator(daemon.address, tls=certs.tls(certs.issue("operator", "o")))

    def post(self, cert, call, body, kind="application/json"):
        data = body if isinstance(body, bytes) else json.dumps(body).encode()
        request = urllib.request.Request(f"https://{self.address}/v1/{call}", data)
        request.add_header("Content-Type", kind)
        tls = urllib.request.HTTPSHandler(context=self.certs.ssl_context(cert))
        try:
            answer = urllib.request.build_opener(urllib.request.ProxyHandler({}), tls).open(request)
        except urllib.error.HTTPError as error:
            answer = error
        with answer:
            return answer.status, json.loads(answer.read() or "{}")

    def node(self, name):
        return next(each for each in self.operator.status().nodes if each.id == name)


@pytest.fixture(scope="module")
def port(tmp_path_factory):
    directory = tmp_path_factory.mktemp("polling")
    certs = Certs(directory / "certs")
    flags = *certs.serve_flags(), "--agent-listen", "127.0.0.1:0", "--max-report-rate", 1
    with Daemon(directory, *flags, scenario=scenarios.chain(3)) as daemon:
        made = Port(daemon, certs)
        with made.operator:
            yield made


def test_a_node_polls_acknowledges_and_is_put_out_when_revoked(port):
    cert, poll = port.certs.issue("node", "n0"), {"node": "n0", "waitSeconds": 1}

    def is_in_sync():
        status, answer = port.post(cert, "poll", poll)
        if table := answer.get("table"):
            numbers = {name: table[name] for name in ("node", "epoch", "version")}
            assert port.post(cert, "acknowledge", numbers)[0] == 204
        return status == 204 and port.node("n0").state == NODE_STATE_IN_SYNC

    assert port.post(cert, "poll", poll)[0] == 404
    assert port.post(cert, "subscribe", {"node": "n0"})[0] == 204
    until(is_in_sync)
    faults = {"faults": {"node": "n0", "faults": ["wet"]}}
    assert port.post(cert, "reports", faults)[0] == 200
    assert port.node("n0").faults == ["wet"]
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(
            until, lambda: port.post(cert, "poll", poll | {"waitSeconds": 60})[0] == 401
        )
        port.certs.revoke(cert)
        until(lambda: not port.node("n0").connected)
        assert waiting.result()


@pytest.mark.parametrize("call", ["subscribe", "poll", "acknowledge", "reports", "readings"])
def test_only_a_node_calls_and_only_for_itself(port, call):
    body = {"demands": {"node": "n1"}} if call == "reports" else {"node": "n1"}
    for role, name in ("node", "n2"), ("operator", "n1"), ("reader", "n1"):
        assert port.post(port.certs.issue(role, name), call, body)[0] == 403
    with pytest.raises(OSError):
        port.post(None, call, body)


def test_bad_requests_are_named_and_readings_have_the_rate_limit(port):
    cert = port.certs.issue("node", "n1")
    for call, body, complaint in [
        ("poll", b"{", "JSON"),
        ("poll", [], "object"),
        ("poll", {"node": "n1", "wait": 1}, "wait"),
        ("poll", {"node": "\ud800"}, "node"),
        ("poll", {"node": "n1", "waitSeconds": 61}, "limit"),
        ("subscribe", {"node": "n1", "inForce": {"node": "n0"}}, "another node"),
        ("readings", {"node": "n1", "radios": [{}] * 65}, "limit"),
        ("readings", {"node": "n1", "linkMbps": 10**400}, "too large"),
        ("readings", b" " * (2**20 + 1), "limit"),
    ]:
        status, answer = port.post(cert, call, body)
        assert (status, complaint in answer["message"]) == (400, True), answer
    assert port.post(cert, "readings", {"node": "n1"}, "text/plain")[0] == 400
    until(lambda: any(port.post(cert, "readings", {"node": "n1"})[0] == 429 for _ in range(30)))


def test_beyond_loopback_the_port_takes_tls_or_insecure(tmp_path):
    with pytest.raises(InputError, match=r"--agent-listen.*--insecure"):
        Guard(SecuritySettings(), "127.0.0.1:0", "127.0.0.1:0", tmp_path, agents="192.0.2.1:0")


@asynchronous
async def test_a_node_that_stops_polling_is_gone_and_one_that_subscribes_anew_is_not():
    @contextlib.asynccontextmanager
    async def subscription():
        streams.append(streams[-1] + 1)
        yield Mailbox()
        streams.append(streams[-1] - 1)

    streams, sessions, key = [0], Sessions(0, lambda _: False), ("a", "1")
    for _ in range(2):
        await sessions.open(key, None, subscription())
    sweeping = asyncio.create_task(sessions.keep_sweeping())
    assert await sessions.poll(key, None, 0.7) is None
    assert streams[:4] == [0, 1, 2, 1]
    await eventually(lambda: streams[-1] == 0)
    with pytest.raises(NotFoundError):
        await sessions.poll(key, None, 0)
    sweeping.cancel()


def test_each_demand_takes_its_heaviest_hop_on_its_radio():
    hops = [
        {"node": name, "addresses": [f"10.0.0.{n}"], "rate_mbps": n} for n, name in enumerate("bc")
    ]
    up = {"demand": "up", "source_prefixes": ["10.1.0.0/24"], "target": "@gateway"}
    slots = [{"peer": "c", "radio": 1, "direction": 1}]
    table = NodeTable(node="a", slots=slots, forwarding=[up | {"next_hops": hops}])
    assert with_rules(table).rules == [
        "4 31512 0.0.0.0/0 0.0.0.0/0 specific -",
        "4 31617 10.1.0.0/24 0.0.0.0/0 10.0.0.1 1",
    ]
    contended = NodeTable(node="a", forwarding=table.forwarding, next_hop_radios={"c": 1})
    assert with_rules(contended).rules == with_rules(table).rules
    del table.forwarding[0].next_hops[0].addresses[:]
    assert "has no IPv4 address" in with_rules(table).rules_error


@pytest.mark.parametrize("written", [{"links": [{"capacityMbps": 10**400}]}, {"\ud800": 1}])
def test_a_broken_report_file_is_a_fault_of_its_node(written):
    reports = ReadingsReader("a").reports(Readings(report_file=json.dumps(written)), 0)
    assert reports.faults.faults[0].startswith("the report file: ")


_LINES = (iw.info(36) + iw.channels() + iw.survey(36, 9, 5) + iw.stations(b=9)).splitlines()
_TEXTS = st.lists(st.sampled_from([*_LINES, "lo: 1", "{}", "[", '{"node": 1}']) | st.text()).map(
    "\n".join
)


@given(st.lists(st.tuples(*[_TEXTS] * 7), min_size=1, max_size=2))
def test_any_readings_give_reports_of_that_node(rounds):
    reader, names = ReadingsReader("a"), ("info", "channels", "survey", "stations", "complaint")
    for now, (*outputs, counters, written) in enumerate(rounds):
        radio = dict(zip(names, outputs, strict=True))
        readings = Readings(radios=[radio], traffic=["lo"], counters=counters, report_file=written)
        reports = reader.reports(readings, now)
        assert reports.faults.node == "a"
        assert {link.source for link in reports.topology.links} <= {"a"}
