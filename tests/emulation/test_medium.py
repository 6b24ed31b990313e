import pytest
from hypothesis import given

from jrcas.v1.mesh_service_pb2 import NodeTable
from jrcas.v1.plan_pb2 import Grant, Plan
from jrcas.v1.scenario_pb2 import Frame
from jrcasd.control.publishing.forwarding import node_tables
from jrcasd.emulation.air import EmulatedAir, Spot
from jrcasd.emulation.forwarding import ForwardingGraph
from jrcasd.emulation.medium import play
from jrcasd.emulation.radio import check_runnable
from jrcasd.formats.codec.plan import plan_message
from jrcasd.formats.codec.scenario import network_of
from jrcasd.planning import planners
from jrcasd.planning.options import Options
from tests.support.scenarios import (
    RADIO_FEATURES,
    chain,
    channels,
    demand,
    link,
    node,
    scenario,
    small_scenarios,
)


def play_tables(network, tables, plan):
    return play(EmulatedAir(network, tables.values()), plan)


def by_hand(*slots_of_hops, rate_mbps=2.5, hop_channels=(1, 1, 1), **fields):
    """A chain of 10 Mb/s links and four slots of 1 ms, and a plan with these slots on its hops."""
    count = len(slots_of_hops) + 1
    mesh = scenario(chain(count, radios=2, frame={"slots": 4}, channels=channels(2)) | fields)
    plan = Plan(frame=Frame(slots=4, slot_microseconds=1000))
    for hop, slots in enumerate(slots_of_hops):
        ends = {"source": f"n{hop}", "target": f"n{hop + 1}"}
        plan.grants.add(**ends, channel=hop_channels[hop], slots=slots, target_radio=1)
    route = plan.routes.add(demand=mesh.demands[0].id, rate_mbps=rate_mbps)
    route.paths.add(nodes=[f"n{i}" for i in range(count)], rate_mbps=rate_mbps)
    return network_of(mesh), node_tables(mesh, plan), plan


def test_a_clean_schedule_delivers_what_was_planned():
    result = play_tables(*by_hand([0], [1], [2]))
    assert (result.delivered_mbps, result.collisions) == (pytest.approx(2.5), ())


def test_no_more_arrives_than_the_slots_carry():
    result = play_tables(*by_hand([0, 3], [1], rate_mbps=5))
    assert (result.delivered_mbps, result.worst_shortfall) == pytest.approx((2.5, 0.5))


def test_slots_in_the_wrong_order_cost_delay():
    (forward,), (backward,) = (
        play_tables(*by_hand(*slots)).demands for slots in (([0], [1], [2]), ([2], [1], [0]))
    )
    # Up to a frame of waiting for the first hop and its slot; then one slot a hop, or three.
    assert (forward.peak_delay_ms, backward.peak_delay_ms) == pytest.approx((7, 11))
    assert backward.mean_delay_ms - forward.mean_delay_ms == pytest.approx(4)


def test_a_collision_is_named_and_loses_its_traffic_but_not_across_channels():
    result = play_tables(*by_hand([0], [1], [0]))
    assert result.delivered_mbps == 0
    assert str(result.collisions[0]) == "slot 0, channel 1: n0->n1 is disturbed by n2->n3"
    apart = play_tables(*by_hand([0], [1], [0], hop_channels=(1, 1, 2)))
    assert apart.delivered_mbps == pytest.approx(2.5)


@pytest.mark.parametrize(("centre_mhz", "collides"), [(2417, True), (2432, False)])
@pytest.mark.parametrize("model", ["secondary", "sinr"])
def test_channels_collide_where_they_overlap(model, centre_mhz, collides):
    bands = [{"id": n, "centerMhz": at, "widthMhz": 20} for n, at in ((1, 2412), (2, centre_mhz))]
    fields = {"channels": bands, "interference": {model: {}}}
    network, tables, plan = by_hand([0], [1], [0], hop_channels=(1, 1, 2), **fields)
    air = EmulatedAir(network)
    found = [each for table in tables.values() for each in air.put(table)]
    assert bool(found) == collides
    assert play(air, plan).delivered_mbps == pytest.approx(0 if collides else 2.5)


@pytest.mark.parametrize("acknowledged", [False, True])
def test_acknowledgements_collide_between_senders_that_stand_back_to_back(acknowledged):
    mesh = scenario(
        chain(4, interference={"protocol": {"guard": 0.5}, "acknowledged": acknowledged})
    )
    grants = [
        Grant(source=u, target=v, channel=1, slots=[0]) for u, v in (("n1", "n0"), ("n2", "n3"))
    ]
    air = EmulatedAir(network_of(mesh), node_tables(mesh, Plan(grants=grants)).values())
    assert bool(air.collisions()) == acknowledged


def test_the_guard_of_the_senders_table_is_taken_off_once():
    network, tables, plan = by_hand([0], rate_mbps=5, frame={"slots": 4, "guardMicroseconds": 100})
    for guard, mbps in (100, 2.25), (200, 2.0):
        tables["n0"].frame.guard_microseconds = guard
        assert play_tables(network, tables, plan).delivered_mbps == pytest.approx(mbps)


@pytest.mark.parametrize(
    ("slot", "guard", "late"), [(2, 0, []), (1, 0, [1]), (3, 0, [0]), (1, 200, [])]
)
def test_a_radio_without_time_to_retune_loses_the_cell(slot, guard, late):
    policy = {"retuneMicroseconds": 100}
    network, tables, plan = by_hand([0], [slot], rate_mbps=1, hop_channels=(1, 2), policy=policy)
    tables["n1"].slots[0].radio, tables["n1"].frame.guard_microseconds = 0, guard
    result = play_tables(network, tables, plan)
    assert [(each.node, each.slot) for each in result.late_retunes] == [("n1", x) for x in late]
    assert result.delivered_mbps == pytest.approx(0 if late else 1)


@pytest.mark.parametrize(
    ("spec", "tie", "complaint"),
    [
        ({"allowedChannels": [1]}, {}, "outside the band"),
        ({"staticChannel": True}, {}, "stays on one"),
        ({}, {"sourceRadio": 1}, "only radio 1"),
        ({}, {"channels": [1]}, "on channel 2"),
    ],
)
def test_an_emulated_radio_keeps_to_its_limits(spec, tie, complaint):
    nodes = [node(f"n{at}", radios=2, radioSpecs=[spec]) for at in range(3)]
    links = [link("n0", "n1"), link("n1", "n2", **tie)]
    network, tables, _ = by_hand([0], [1], hop_channels=(1, 2), nodes=nodes, links=links)
    tables["n1"].slots[0].radio = 0
    with pytest.raises(ValueError, match=complaint):
        check_runnable(network, tables["n1"])


@pytest.mark.parametrize("lost", ["slots", "forwarding"])
def test_the_tables_steer_the_traffic_and_not_the_plan(lost):
    network, tables, plan = by_hand([0], [1])
    tables["n2"].ClearField(lost)
    assert play_tables(network, tables, plan).delivered_mbps == 0


def test_a_cut_link_carries_nothing():
    network, tables, plan = by_hand([0], [1])
    air = EmulatedAir(network)
    for table in tables.values():
        air.put(table)
    air.cut.add(network.link_index["n1", "n2", ""])
    assert play(air, plan).delivered_mbps == 0


def test_a_grant_before_its_retraction_collides_at_once():
    network, old, _ = by_hand([0], [1], [2])
    _, new, _ = by_hand([3], [1], [0])
    for order, collides in (("n0", "n2"), False), (("n2", "n0"), True):
        air = EmulatedAir(network)
        assert not any(air.put(table) for table in old.values())
        first, second = (air.put(new[name]) for name in order)
        assert (bool(first), second) == (collides, [])
        assert air.collisions() == []


def test_senders_on_different_frames_drift_into_each_other():
    network, tables, _ = by_hand([0], [1], [2])
    air = EmulatedAir(network)
    air.put(tables["n0"])
    tables["n2"].frame.slots = 5
    assert air.put(tables["n2"])
    assert not Spot(4, 1000, 0, 1).overlaps(Spot(8, 1000, 2, 1))
    assert Spot(4, 1000, 0, 1).overlaps(Spot(8, 500, 1, 1))


def test_under_sinr_two_senders_break_what_neither_breaks_alone():
    losses = [(f"s{i}", f"r{i}", 60) for i in range(3)] + [("s1", "r0", 72), ("s2", "r0", 72)]
    fields = [{"source": u, "target": v, "lossDb": loss} for u, v, loss in losses]
    mesh = scenario(
        {
            "nodes": [node(f"{end}{i}") for end in "sr" for i in range(3)],
            "links": [link(f"s{i}", f"r{i}", twoWay=False) for i in range(3)],
            "demands": [demand("s0", "r0")],
            "interference": {"sinr": {"pathLosses": fields}},
        }
    )
    grants = [Grant(source=f"s{i}", target=f"r{i}", channel=1, slots=[0]) for i in range(3)]
    tables, air = node_tables(mesh, Plan(grants=grants)), EmulatedAir(network_of(mesh))
    victims = [[each.victim for each in air.put(tables[f"s{i}"])] for i in range(3)]
    assert victims == [[], [], ["s0->r0"]]


def test_a_forwarding_loop_is_seen_as_it_closes():
    def pointing(name, hop):
        table = NodeTable(node=name)
        table.forwarding.add(demand="d").next_hops.add(node=hop)
        return table

    graph = ForwardingGraph()
    found = [graph.put(pointing(*pair)) for pair in ("ab", "bc", "ca")]
    assert found == [[], [], ["packets of d come back to c"]]


def test_an_emulated_radio_refuses_what_hardware_could_not_run():
    network, tables, _ = by_hand([0], [0], hop_channels=(1, 2))
    check_runnable(network, tables["n1"])
    tables["n1"].slots[0].radio = 0
    with pytest.raises(ValueError, match="a radio is used twice"):
        check_runnable(network, tables["n1"])


@given(small_scenarios(radios=RADIO_FEATURES))
def test_whatever_is_planned_arrives(fields):
    mesh = scenario(fields)
    network = network_of(mesh)
    plan = plan_message(network, planners.plan(network, Options(rounds=1)))
    tables = node_tables(mesh, plan)
    for table in tables.values():
        check_runnable(network, table)
    result = play_tables(network, tables, plan)
    assert result.collisions == result.late_retunes == ()
    assert result.delivered_mbps == pytest.approx(plan.summary.throughput_mbps, rel=0.02)
    for each in result.demands:
        assert each.delivered_mbps == pytest.approx(each.planned_mbps, rel=0.02)


@pytest.mark.parametrize(
    "policy", [{"singlePath": True}, {"singlePath": True, "protect": True}, {"protect": True}]
)
@pytest.mark.parametrize("wired", [False, True])
def test_nodes_fail_over_alone(policy, wired):
    pairs = [("n0", "n1"), ("n1", "n2"), ("n0", "n3"), ("n3", "n1"), ("n1", "n4"), ("n4", "n2")]
    mesh = scenario(
        chain(5, radios=2, channels=channels(3), policy=policy)
        | {
            "links": [link(*each, wired=wired) for each in pairs],
            "demands": [demand("n0", "n2", 1)],
        }
    )
    network = network_of(mesh)
    plan = plan_message(network, planners.plan(network, Options(rounds=1)))
    for ends in pairs[:2]:
        air = EmulatedAir(network, node_tables(mesh, plan).values())
        air.cut |= {network.link_index[*each, ""] for each in (ends, ends[::-1])}
        assert play(air, plan).delivered_mbps == pytest.approx(policy.get("protect", 0) * 1.0)
