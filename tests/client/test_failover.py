"""What drivers get while neighbours are silent, and how the agent finds that out."""

import asyncio
import json
import random

import pytest

from jrcas import Agent, FileDriver
from jrcas._failover import replaceable_hops, rerouted
from jrcas._watch import NeighbourWatch
from jrcas.v1.mesh_service_pb2 import DIRECTION_RECEIVE, RadioSlots, StreamReportsResponse
from tests.client.test_routes import entry, hops_in_use
from tests.support.namespaces import far_end, in_a_namespace, lone_agent
from tests.support.scripted import ScriptedController, asynchronous, eventually, running, table

PROTECTED = table(
    1,
    forwarding=[entry("a", "d", "split", b=1, c=3), entry("a", "e", "one", b=2), entry("e", "a")],
    backups=[entry("a", "e", "one", c=0, d=0), entry("b", "e", "relayed", c=0, d=0)],
)


def rates(given):
    return {e.demand: {hop.node: hop.rate_mbps for hop in e.next_hops} for e in given.forwarding}


def first_hop(path, row):
    return json.loads(path.read_text())["forwarding"][row]["nextHops"][0]["node"]


@pytest.mark.parametrize(
    ("silent", "split", "one", "relay"),
    [
        ("", {"b": 1, "c": 3}, {"b": 2}, "c"),
        ("b", {"c": 4}, {"c": 2}, "c"),
        ("c", {"b": 4}, {"b": 2}, "d"),
        ("bc", {"b": 1, "c": 3}, {"d": 2}, "d"),
        ("bcd", {"b": 1, "c": 3}, {"b": 2}, "c"),
    ],
)
def test_a_lost_hops_part_goes_to_the_others_or_to_the_first_backup(silent, split, one, relay):
    wanted = {"split": split, "one": one, "e-a": {}, "relayed": {relay: 1e-12}}
    assert rates(rerouted(PROTECTED, set(silent))) == wanted


def test_any_rates_keep_their_sum_and_a_silent_hop_is_used_only_for_want_of_another():
    rng = random.Random(1)

    def hops():
        nodes = rng.sample("bcde", rng.randint(1, 3))
        return {node: rng.choice([0, 5e-324, 1e-12, 1, 1e6]) for node in nodes}

    for _ in range(500):
        planned, spare, silent = hops(), hops(), set(rng.sample("bcde", rng.randint(0, 4)))
        entries = {
            "forwarding": [entry("a", "d", **planned)],
            "backups": [entry("a", "d", **spare)],
        }
        result = rerouted(table(1, **entries), silent)
        (used,) = rates(result).values()
        assert sum(used.values()) == pytest.approx(sum(planned.values()))
        assert bool(used.keys() & silent) == ({*planned, *spare} <= silent)
        assert rerouted(result, silent) == result


def test_only_hops_that_could_be_replaced_are_worth_probing():
    assert replaceable_hops(PROTECTED) == {"b", "c", "d"}
    alone = table(1, forwarding=[entry("a", "d", b=1)], backups=[entry("e", "d", c=0)])
    assert replaceable_hops(alone) == set()


@asynchronous
async def test_every_driver_fails_over_by_itself_and_the_controller_sees_its_own_table(tmp_path):
    given, failures, stuck, path = [], [], asyncio.Event(), tmp_path / "table.json"

    async def slow(_):
        if given:
            await stuck.wait()

    async def flaky(each):
        if failures:
            raise failures.pop()
        given.append(rates(each)["one"])

    async with ScriptedController() as controller:
        agent = Agent("a", controller.address, [slow, flaky, FileDriver(path)], probe_seconds=0)
        async with running(agent):
            assert (await controller.send(PROTECTED)).error == ""
            failures.append(OSError("busy"))
            agent.set_silent(["b"])
            await eventually(lambda: first_hop(path, 1) == "c" and given == [{"b": 2}, {"c": 2}])
            stuck.set()
            controller.tables.put_nowait(None)
            await eventually(lambda: controller.subscriptions[1:])
            assert controller.subscriptions[1].in_force == agent.table == PROTECTED
            newer = table(2, forwarding=PROTECTED.forwarding, backups=PROTECTED.backups)
            assert (await controller.send(newer)).error == ""
            agent.set_silent([])
            await eventually(
                lambda: first_hop(path, 1) == "b" and given[2:] == [{"c": 2}, {"b": 2}]
            )


def two_ways(version, addresses, **fields):
    """Over b, or else over c, which never answers."""
    main, spare = entry("a", "d"), entry("a", "d", c=0)
    main.next_hops.add(node="b", rate_mbps=1, addresses=addresses)
    return table(version, forwarding=[main], backups=[spare], **fields)


@pytest.mark.parametrize(("address", "spare"), [("10.0.0.2", "10.0.0.3"), ("fd00::2", "fd00::3")])
@in_a_namespace
async def test_routes_leave_a_neighbour_that_stops_answering_and_return(address, spare, tmp_path):
    version = 6 if ":" in address else 4
    own = f"{address} dev far0" + " nodad" * (version == 6)
    agent = lone_agent(tmp_path, two_ways(1, [address]), "--routes=mesh0")
    with far_end("far0") as there, agent as log:
        await eventually(lambda: hops_in_use(version))
        await asyncio.sleep(0.4)
        assert hops_in_use(version) == [(address, "mesh0")]  # never heard is not silent
        there(f"address add {own}")
        await eventually(lambda: "'b' answers" in log())
        there(f"address del {own}")
        await eventually(lambda: hops_in_use(version) == [(spare, "mesh0")])
        there("link set far0 address 02:00:00:00:00:99")
        there(f"address add {own}")
        await eventually(lambda: hops_in_use(version) == [(address, "mesh0")])


@in_a_namespace
async def test_a_table_file_fails_over_too(tmp_path):
    path = tmp_path / "table.json"
    agent = lone_agent(tmp_path, two_ways(1, ["10.9.0.2"]), f"--table-file={path}")
    with far_end("far1") as there, agent as log:
        there("address add 10.9.0.2/24 dev far1")
        await eventually(lambda: "'b' answers" in log())
        await eventually(lambda: first_hop(path, 0) == "b")
        there("link set far1 down")
        await eventually(lambda: first_hop(path, 0) == "c")


@in_a_namespace
async def test_silence_outlasts_a_new_table_unless_that_withdraws_the_way_back(caplog):
    caplog.set_level("INFO", "jrcas")
    watch = NeighbourWatch("", 0.05, lambda: None)

    def follow(*slots):
        back = [RadioSlots(direction=DIRECTION_RECEIVE, peer="b", slots=[each]) for each in slots]
        watch.follow(two_ways(1, ["10.9.0.2"], slots=back))
        return watch.silent

    with far_end("far1") as there:
        there("address add 10.9.0.2/24 dev far1")
        async with running(watch):
            follow(1)
            await eventually(lambda: "'b' answers" in caplog.text)
            there("address flush dev far1")
            assert await eventually(lambda: watch.faults) == ["next hop 'b' is silent"]
            assert (follow(2), follow()) == ({"b"}, set())


@asynchronous
async def test_without_the_right_to_probe_it_says_so_and_takes_tables(monkeypatch):
    class Listening(ScriptedController):
        async def StreamReports(self, requests, context):  # noqa: N802
            async for request in requests:
                faults.extend(request.faults.faults)
                yield StreamReportsResponse()

    def refuse():
        raise PermissionError

    monkeypatch.setattr("jrcas._watch.ProbeSockets", refuse)
    faults = []
    async with Listening() as controller, running(Agent("a", controller.address, [])):
        await controller.send(two_ways(1, ["10.0.0.2"]))
        assert (await eventually(lambda: faults))[0].endswith("it needs CAP_NET_RAW")
        assert (await controller.send(table(2))).error == ""


@pytest.mark.parametrize("seconds", [-1, 1e-9, float("nan"), float("inf")])
def test_a_senseless_probe_interval_is_refused(seconds):
    with pytest.raises(ValueError, match="the probe interval must be"):
        Agent("a", "127.0.0.1:1", [], probe_seconds=seconds)
