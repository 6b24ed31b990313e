"""Routers that share an id, lose abilities, hear in one direction only, or keep restarting."""

import pytest

from jrcas.v1 import mesh_service_pb2 as pb
from jrcasd.control.rollout.holders import ANSWER_SECONDS, Caller
from jrcasd.planning.replanner import Replanner
from tests.control.planners import Scripted
from tests.control.world import World, cells
from tests.support import scenarios

CALLERS = {
    "new agents": (Caller("a:1", "x"), Caller("a:2", "y")),
    "first release": (Caller("a:1"), Caller("a:2")),
    "one connection": (Caller("a:1"), Caller("a:1")),
}


class Twin:
    """A second stream for n0, whose cell in slot 0 the next plan gives to n1."""

    def __init__(self, first, second, claims=False):
        self.world = world = World(scenarios.chain(3), Scripted("n0>n1@0"))
        world.agents["n0"].caller, self.caller = first, second
        world.start_all()
        request = pb.SubscribeRequest(
            node="n0", in_force=world.agents["n0"].table if claims else None
        )
        claimed = world.controller.claim_of(request)
        self.holder = world.controller.connect("n0", claimed, world.now, second)

    def answer(self, error=""):
        world = self.world
        table = world.agents["n0"].received[-1]
        answer = pb.AcknowledgeRequest(node="n0", version=table.version, error=error)
        world.controller.acknowledge(answer, world.now, self.caller)
        return world.settle()

    def move_cell(self):
        self.world.planner.script("n1>n2@0")
        self.world.apply(scenarios.chain(3, name="next"))
        self.world.settle()

    @property
    def is_cell_freed(self):
        return bool(cells(self.world.agents["n1"].table))


def duplicate(callers, claims=False):
    twin = Twin(*callers, claims)
    twin.world.settle()
    twin.answer()
    assert twin.world.status.counts.duplicate_ids == 1
    twin.move_cell()
    return twin, twin.world


@pytest.mark.parametrize("claims", [False, True])
@pytest.mark.parametrize("callers", CALLERS)
def test_two_routers_with_one_id_must_both_give_a_cell_up(callers, claims):
    twin, world = duplicate(CALLERS[callers], claims)
    assert world.node("n0").duplicates == [each.address for each in CALLERS[callers]]
    world.wait(20)
    assert not twin.is_cell_freed and not world.settle().status.rollout.settled
    world.wait(100)
    assert world.settle().node("n0").pinned and not twin.is_cell_freed
    twin.answer()
    twin.answer().assert_plan_in_force()


def test_a_table_that_one_of_them_rejects_frees_nothing():
    twin, world = duplicate(CALLERS["new agents"])
    twin.answer("no")
    assert not twin.is_cell_freed and world.node("n0").rejection == "no"


@pytest.mark.parametrize("does_restart", [False, True])
def test_one_of_them_that_leaves_counts_until_the_node_timeout(does_restart):
    twin, world = duplicate(CALLERS["first release"])
    if does_restart:
        world.restart()
        world.connect(*world.agents)
    else:
        world.controller.disconnect("n0", twin.holder, world.now)
    world.settle().wait(29)
    assert world.settle().status.counts.duplicate_ids == 1 and not twin.is_cell_freed
    world.wait(2)
    world.settle().assert_plan_in_force()
    assert not world.status.counts.duplicate_ids and not world.node("n0").waiting


@pytest.mark.parametrize(
    ("callers", "claims", "seconds"),
    [
        ((Caller("a:1", "x"), Caller("a:2", "x")), True, 0),
        (CALLERS["first release"], True, ANSWER_SECONDS),
        (CALLERS["new agents"], False, None),
    ],
)
def test_an_agent_whose_old_stream_lingers_is_no_duplicate(callers, claims, seconds):
    twin = Twin(*callers, claims)
    world = twin.world
    old, world.agents["n0"].caller = world.agents["n0"].holder, twin.caller
    twin.move_cell()
    assert not world.status.counts.duplicate_ids and twin.is_cell_freed == (seconds == 0)
    if seconds is None:
        world.controller.disconnect("n0", old, world.now)
    world.wait(seconds or 0)
    world.settle().assert_plan_in_force()
    assert not world.status.counts.duplicate_ids and not world.node("n0").waiting


def test_a_barred_channel_is_left():
    mesh = scenarios.chain(2, radios=2, channels=[{"id": 36}, {"id": 52}, {"id": 100}])
    mesh["nodes"][0]["allowedChannels"], mesh["demands"][0]["rateMbps"] = [36, 52], 100
    world = World(mesh, Replanner()).start_all()
    for reported, used in ([], {36, 52}), ([36], {36}), ([36, 100], {36}), ([100], set()):
        world.report("n0", "n1", allowed_channels=reported)
        assert {channel for *_, channel in cells(world.settle().agents["n0"].table)} == used
        assert bool(world.node("n0").waiting) == bool(reported)


@pytest.mark.parametrize("field", ["radios", "max_cells"])
def test_a_router_may_have_less_than_declared_and_never_more(field):
    world = World({"nodes": [{"id": "a", field: 4}]})
    for reported, counted in (2, 2), (6, 4), (0, 4):
        world.report("a", **{field: reported})
        assert getattr(world.scenario.nodes[0], field) == counted
        assert bool(world.node("a").waiting) == bool(reported)


def test_what_is_overruled_shows():
    mesh = scenarios.chain(3)
    mesh["nodes"][0]["addresses"] = ["10.0.0.1"]
    world = World(mesh)
    world.report("n0", position={"x": 7}, addresses=["10.0.0.5"])
    world.ask("n0", {"id": "d", "source": "n0", "target": "n2", "rate_mbps": 3})
    assert world.node("n0").waiting == [
        "the declared addresses overrule 10.0.0.5",
        "the declared place overrules its position",
        "its report leaves out the declared link 'n0'->'n1'",
        "demand 'n0-n2' asks for 3 Mb/s as reported, not 10 as declared",
    ]


def test_what_is_declared_for_two_nodes_shows():
    mesh = scenarios.chain(3)
    for node, address in zip(mesh["nodes"], ["fd00::1", "FD00:0::1", "fd00::2"], strict=True):
        node |= {"addresses": [address], "gateway": True, "prefixes": ["10.0.0.0/8"]}
    world = World(mesh)
    assert [list(world.node(f"n{at}").waiting) for at in range(3)] == [
        ["fd00::1 is declared for 'n1' too, so its traffic may reach either"],
        ["FD00:0::1 is declared for 'n0' too, so its traffic may reach either"],
        [],
    ]
    mesh["nodes"][1]["addresses"] = ["fd00::3"]
    world.apply(mesh)
    assert not world.node("n0").waiting


def say(world, name, *targets, **fields):
    links = [{"source": name, "target": each, "capacity_mbps": 10} for each in targets]
    report = pb.ReportTopologyRequest(node={"id": name}, links=links, **fields)
    return world.controller.report_topology(report, world.now)


@pytest.mark.parametrize("checks", [False, True])
def test_a_gateway_stays_one_until_it_says_otherwise(checks):
    def is_gateway():
        world.step()
        world.restart()
        assert bool(world.node("g").waiting) != world.scenario.nodes[0].gateway
        return world.scenario.nodes[0].gateway

    world = World({"nodes": [{"id": "g", "gateway": True}]}, check_reports=checks)
    for no_uplink in False, True, False:
        say(world, "g", no_uplink=no_uplink)
        assert is_gateway() != no_uplink
    for radios, says in enumerate([True, False, False, True, False]):
        world.report("g", gateway=says, radios=radios)
        assert is_gateway() == says
    for gateway in False, True:
        world.apply({"nodes": [{"id": "g", "gateway": gateway}]})
    assert is_gateway()


@pytest.mark.parametrize("checks", [False, True])
def test_the_direction_that_is_not_heard_is_the_one_that_is_lost(checks):
    world = World(check_reports=checks)
    say(world, "g", "r", heard={"nodes": ["r"]})
    say(world, "r", "g", heard={"nodes": ["g"]})
    world.settle()
    say(world, "g", heard={})
    assert world.settle().links == {("g", "r"): 10}
    assert world.controller.publisher.published.snapshot.revision == world.controller.revision
    assert "its target does not hear it" in world.node("r").waiting[0]
    assert not say(world, "g", heard={})
    say(world, "r", heard={})
    assert not world.links


def test_radios_on_different_channels_say_nothing_of_the_link_between_them():
    def tuned(name, channel, *heard):
        say(world, name, *heard, heard={"nodes": heard}, tuned_channels=[channel])

    world, both = World(scenarios.chain(2)), {("n0", "n1"), ("n1", "n0")}
    tuned("n0", 1)
    tuned("n1", 6)
    tuned("n0", 1)
    assert set(world.links) == both  # as declared
    tuned("n1", 1, "n0")
    tuned("n0", 1, "n1")
    tuned("n1", 6)
    tuned("n0", 1)
    assert set(world.links) == both  # as last reported
    tuned("n1", 1)
    tuned("n0", 1)
    assert not world.links


def test_a_neighbour_that_was_sent_to_another_channel_is_not_lost():
    world = World(scenarios.chain(2, channels=[{"id": 1}]), Scripted("n0>n1@0"))
    for name, other in ("n0", "n1"), ("n1", "n0"):
        say(world, name, other, heard={"nodes": [other]}, tuned_channels=[6])
    world.start_all()
    say(world, "n0", heard={}, tuned_channels=[6])
    assert set(world.links) == {("n0", "n1"), ("n1", "n0")}


def test_a_report_that_does_not_say_whom_it_hears_loses_only_its_own_links():
    world = World(scenarios.chain(2))
    say(world, "n1", "n0", heard={"nodes": ["n0"]})
    say(world, "n0")
    assert world.links == {("n1", "n0"): 10}


def test_a_direction_that_comes_and_goes_is_damped():
    world, seen = World(scenarios.chain(2), flap_hold_seconds=5), []
    for _ in range(4):
        say(world, "n0", "n1", heard={})
        say(world, "n0", "n1", heard={"nodes": ["n1"]})
        seen.append(world.links["n1", "n0"])
    assert seen == [10, 10, 0, 0]


@pytest.mark.parametrize("by_no_uplink", [False, True])
def test_an_uplink_that_comes_and_goes_is_damped_while_another_serves(by_no_uplink):
    def gateways():
        return "".join(node.id for node in world.scenario.nodes if node.gateway)

    mesh = {"nodes": [{"id": name, "gateway": True} for name in "gh"]}
    world, seen = World(mesh, flap_hold_seconds=5), []
    for is_up in [True, *[False, True] * 3]:
        if by_no_uplink:
            say(world, "g", no_uplink=not is_up)
        else:
            world.report("g", gateway=is_up)
        seen.append(gateways())
    assert seen == ["gh", "h", "gh", "h", "gh", "h", "h"]
    world.step()
    world.restart()
    assert world.node("g").waiting == ["it is no gateway until its uplink stops flapping"]
    for no_uplink, serving in (True, "g"), (False, "h"):
        say(world, "h", no_uplink=no_uplink)
        assert gateways() == serving
    world.wait(6)
    assert gateways() == "gh"


def boot(world, name, away_seconds, **how):
    world.disconnect(name)
    world.wait(away_seconds)
    world.connect(name, **how)
    world.settle()


def relays(world, name):
    return any(name in path.nodes[1:-1] for x in world.published.routes for path in x.paths)


@pytest.mark.parametrize("how", ["goes down", "loses its table", "is a new instance"])
def test_a_relay_that_keeps_restarting_gets_no_traffic_until_it_stays_up(how):
    mesh = scenarios.grid(2, 2, radios=2, channels=scenarios.channels(4))
    mesh["demands"] = [scenarios.demand("n0", "n3", 100), scenarios.demand("n0", "n1", 1)]
    world, seen = World(mesh, Replanner(), flap_hold_seconds=5), []
    world.agents["n1"].caller = Caller(instance="first")
    world.start_all()
    for turn in range(5):
        if how == "is a new instance":
            world.agents["n1"].caller = Caller(instance=str(turn))
        boot(world, "n1", 40 if how == "goes down" else 10, claim=how != "loses its table")
        world.wait(60)
        seen.append(relays(world.settle(), "n1"))
    assert seen == [True, True, False, False, False]
    assert world.published.summary.min_share > 0
    assert "keeps restarting" in world.node("n1").waiting[0]
    world.wait(200)
    assert all(world.links.values()) and not world.node("n1").waiting


def test_a_site_that_keeps_losing_power_comes_back_whole():
    world = World(scenarios.chain(6), flap_hold_seconds=5).start_all()
    for _ in range(4):
        world.disconnect("n3", "n4", "n5")
        world.wait(40)
        world.connect("n3", "n4", "n5")
        assert len(world.settle().links) == 10 and all(world.links.values())


def test_a_hold_cuts_nobody_off_and_a_reconnect_is_no_restart():
    world = World(scenarios.chain(3), flap_hold_seconds=5).start_all()
    for _ in range(4):
        boot(world, "n1", 1)
    assert not world.node("n1").waiting
    for _ in range(4):
        boot(world, "n1", 40)
    world.restart()
    assert world.node("n1").waiting and all(world.links.values())
