"""Any reports that are accepted, extremes included, lead to a verified plan at the first try."""

import contextlib
import math
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jrcas.v1 import mesh_service_pb2 as pb
from jrcas.v1.plan_pb2 import Plan
from jrcas.v1.status_pb2 import PlanRecord
from jrcasd.formats import limits
from jrcasd.formats.codec.plan import plan_of
from jrcasd.formats.codec.scenario import network_of
from jrcasd.model.errors import InputError
from jrcasd.planning.classic.fit import check_supported
from jrcasd.planning.options import Options
from jrcasd.planning.replanner import Replanner
from jrcasd.verify import find_faults
from tests.control.world import World
from tests.support import scenarios

NAMES = [f"n{at}" for at in range(5)]
TINY = [0.0, -0.0, 5e-324, sys.float_info.min, 1e-300, 1e-30, 1e-12, 1e-9, 1e-6, 1e-3]


def numbers(most, usual, is_signed=False):
    extremes = [*TINY, most, most / 3]
    extremes += [-each for each in extremes] * is_signed
    return st.sampled_from(extremes) | st.sampled_from(usual) | st.floats(0, most)


def fields(required, **optional):
    return st.fixed_dictionaries(required, optional=optional)


RATES = numbers(limits.MAX_RATE_MBPS, [1, 6, 54])
DECIBELS = numbers(limits.MAX_DECIBELS, [5, 20], is_signed=True)
METRES = numbers(limits.MAX_METRES, [10, 30], is_signed=True)
COUNTS = st.sampled_from([0, 1, 2, 64, 2**32 - 1])
CHANNELS = st.lists(st.sampled_from([0, 1, 6, 36, 2**32 - 1]), max_size=3)
TIES = st.sampled_from([0, 0, 1, 2, limits.MAX_RADIOS - 1])
RADIOS = scenarios.RADIO_FEATURES


@st.composite
def reports(draw):
    name = draw(st.sampled_from(NAMES))
    own, others = st.just(name), st.sampled_from([each for each in NAMES if each != name])
    if draw(st.booleans()):
        demands, weights = [], numbers(limits.MAX_WEIGHT, [1, 2])
        for at in range(draw(st.integers(0, 3))):
            ends = draw(st.sampled_from([(name, "@gateway"), ("@gateway", name), None]))
            source, target = ends or (name, draw(others))
            demand = draw(fields({"rate_mbps": RATES}, weight=weights))
            demands.append({"id": str(at), "source": source, "target": target, **demand})
        return pb.ReportDemandsRequest(node=name, demands=demands)
    link = fields(
        {"source": own, "target": others, "capacity_mbps": RATES},
        flavor=st.just("fast"),
        wired=st.booleans(),
        tx_power_dbm=DECIBELS,
        min_sinr_db=DECIBELS,
        beamwidth_degrees=numbers(360, [30]).filter(bool),
        channels=CHANNELS,
        source_radio=TIES,
        target_radio=TIES,
    )
    spec = fields(
        {},
        name=st.sampled_from(["mesh0", "mesh1", "mesh2"]),
        allowed_channels=CHANNELS,
        retune_microseconds=st.sampled_from([0, 1, 1000, 2**32 - 1]),
        static_channel=st.booleans(),
    )
    loss = fields({"source": others, "target": own, "loss_db": numbers(limits.MAX_LOSS_DB, [70])})
    node = fields(
        {"id": own},
        position=fields({"x": METRES, "y": METRES}),
        radios=st.sampled_from([1, 2, limits.MAX_RADIOS]),
        max_cells=COUNTS,
        gateway=st.booleans(),
        allowed_channels=CHANNELS,
        radio_specs=st.lists(spec, max_size=3),
        addresses=st.lists(st.sampled_from(["10.0.0.1", "10.0.1.1", "::"]), max_size=2),
        prefixes=st.lists(st.sampled_from(["10.0.0.0/24", "0.0.0.0/0"]), max_size=1),
    )
    report = fields(
        {
            "node": node,
            "links": st.lists(link, max_size=5, unique_by=lambda x: (x["target"], "flavor" in x)),
        },
        path_losses=st.lists(loss, max_size=3, unique_by=lambda each: each["source"]),
        heard=fields({"nodes": st.lists(others)}),
    )
    return pb.ReportTopologyRequest(**draw(report))


@pytest.mark.slow
@given(
    scenarios.small_scenarios(max_nodes=5, without=["locations"], radios=RADIOS),
    st.lists(reports() | st.sampled_from(["pause", "resume"]), min_size=4, max_size=12),
    st.booleans(),
)
@settings(max_examples=40)
def test_whatever_is_accepted_is_planned(mesh, events, checks):
    world = World(mesh, Replanner(), check_reports=checks).start_all()
    controller = world.controller
    for event in events:
        with contextlib.suppress(InputError):
            if isinstance(event, str):
                controller.set_paused(event == "pause", world.now)
            elif isinstance(event, pb.ReportTopologyRequest):
                controller.report_topology(event, world.now)
            else:
                controller.report_demands(event, world.now)
        world.settle().assert_plan_in_force()
        network = network_of(world.scenario)
        assert not find_faults(network, plan_of(network, world.published))
        assert math.isfinite(world.status.rollout.carried_mbps)


@given(st.lists(reports(), min_size=4, max_size=8), st.booleans(), st.sampled_from([0, 500]))
@settings(max_examples=15)
def test_no_report_asks_more_of_a_named_algorithm_than_it_can_keep(events, is_static, retune):
    policy = {"algorithm": "ALGORITHM_NAIVE", "staticChannels": is_static}
    channels = [{"id": each} for each in (1, 6, 36)]
    world = World({"channels": channels, "policy": policy | {"retuneMicroseconds": retune}})
    for event in events:
        with contextlib.suppress(InputError):
            if isinstance(event, pb.ReportTopologyRequest):
                world.controller.report_topology(event, world.now)
        check_supported(network_of(world.scenario))


@pytest.mark.parametrize("tiny", [5e-324, 1e-300, 1e-12])
@pytest.mark.parametrize("field", ["capacityMbps", "rateMbps"])
def test_a_tiny_rate_is_planned_and_trimmed(field, tiny):
    mesh = scenarios.grid(2, 3)
    mesh["demands"].append(scenarios.demand("n3", "n2", 1))
    mesh["links" if field == "capacityMbps" else "demands"][0][field] = tiny
    world = World(mesh, Replanner()).start_all()
    assert all(route.rate_mbps > 0 for route in world.published.routes)
    assert world.published.routes[1].rate_mbps > 0.1
    world.controller.set_paused(True, world.now)
    world.report("n4", "n1")
    world.settle().assert_plan_in_force()


@given(scenarios.small_scenarios(), st.randoms(use_true_random=True))
def test_a_scenario_with_extreme_rates_is_planned_and_carried_over(mesh, rng):
    planner = Replanner()
    planner.replan(scenarios.network(mesh), Options(rounds=1))
    for rows, field in ("links", "capacityMbps"), ("demands", "rateMbps"), ("demands", "weight"):
        for row in mesh[rows]:
            if field in row and rng.random() < 0.35:
                row[field] = rng.choice([5e-324, 1e-6, 1e9])
    network = scenarios.network(mesh)
    for each in planner, Replanner():
        assert not find_faults(network, each.replan(network, Options(rounds=2)))


def spoil(message, rng, values):
    """Gives some of the numbers in it extreme values."""
    for field, value in message.ListFields():
        if field.type == field.TYPE_DOUBLE and rng.random() < 0.25:
            setattr(message, field.name, rng.choice(values))
        elif field.message_type:
            for each in value if field.is_repeated else [value]:
                spoil(each, rng, values)


@pytest.mark.slow
@given(scenarios.small_scenarios(radios=RADIOS), st.randoms(use_true_random=True), st.booleans())
def test_a_plan_with_extreme_numbers_is_refused_or_put_in_force(mesh, rng, may_repair):
    world, plan = World(mesh, Replanner()).start_all(), Plan()
    plan.CopyFrom(world.published)
    spoil(plan, rng, [*TINY, 1e9, 1e300, sys.float_info.max])
    if rng.random() < 0.5:
        for route in plan.routes:
            route.rate_mbps = sum(path.rate_mbps for path in route.paths)
    controller = world.controller
    order = controller.steering.apply(plan, "applied", controller.revision, may_repair, holds=False)
    world.settle().assert_plan_in_force()
    assert isinstance(order.answer, InputError | PlanRecord)
    world.report("n0")
    world.settle().assert_plan_in_force()


@pytest.mark.slow
@given(scenarios.small_scenarios(), st.randoms(use_true_random=True))
def test_a_scenario_with_any_extreme_numbers_is_planned(mesh, rng):
    world, mesh = World(mesh, Replanner()).start_all(), scenarios.scenario(mesh)
    spoil(mesh.interference, rng, [*TINY, 20])
    spoil(mesh.policy, rng, TINY)
    for each in (*mesh.nodes, *mesh.links, *mesh.demands):
        spoil(each, rng, [*TINY[2:], 90])
    world.apply(mesh)
    world.settle().assert_plan_in_force()
    network = network_of(mesh)
    assert not find_faults(network, Replanner().replan(network, Options(rounds=2)))
