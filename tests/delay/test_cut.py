from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.synthetic import random_scenario
from jrcasd.planning.delay import cut_delay, with_delays
from jrcasd.planning.delay.measure import journeys_of
from jrcasd.planning.delay.waiting import shift, waiting_of
from jrcasd.planning.options import Options
from jrcasd.verify import find_faults
from tests.support import drafts, scenarios

FIXED_WORK = Options(rounds=4)


def total_delay_ms(plan):
    return sum(route.worst_delay_ms for route in plan.routes)


def assert_only_slots_differ(network, plan, cut):
    assert find_faults(network, cut) == []
    assert [(r.rate_mbps, r.paths) for r in cut.routes] == [
        (r.rate_mbps, r.paths) for r in plan.routes
    ]
    assert Counter(cut.schedule.link.tolist()) == Counter(plan.schedule.link.tolist())
    assert cut.summary == plan.summary
    assert cut.routes == with_delays(network, cut).routes


@pytest.mark.parametrize("model", scenarios.MODELS)
@given(data=st.data())
def test_it_costs_no_rate_and_never_adds_delay(model, data):
    fields = data.draw(scenarios.small_scenarios(max_nodes=8, max_slots=16, models=[model]))
    network = scenarios.network(fields)
    plan = drafts.naive(network)
    cut = cut_delay(network, plan, FIXED_WORK)
    assert_only_slots_differ(network, plan, cut)
    assert total_delay_ms(cut) <= total_delay_ms(plan)


@pytest.mark.parametrize("static", [False, True])
@pytest.mark.parametrize("model", ["secondary", "protocol", "sinr"])
def test_it_shortens_delays_in_a_crowded_mesh(model, static):
    shape = {"layout": "access", "channels": 3, "radios": 2, "static_channels": static}
    network = scenarios.network(random_scenario(75, model=model, **shape))
    plan = drafts.naive(network)
    rows = drafts.rows_of(plan.schedule)
    cut = cut_delay(network, plan, FIXED_WORK)
    assert_only_slots_differ(network, plan, cut)
    assert total_delay_ms(cut) < 0.9 * total_delay_ms(plan)
    assert drafts.rows_of(plan.schedule) == rows
    assert drafts.rows_of(cut_delay(network, plan, FIXED_WORK).schedule) == drafts.rows_of(
        cut.schedule
    )


def backwards_chain():
    network = scenarios.network(scenarios.chain(5, frame={"slots": 8}))
    cells = [(f"n{hop}>n{hop + 1}", 3 - hop) for hop in range(4)]
    plan = drafts.written(network, cells, {"n0-n4": {"n0>n1>n2>n3>n4": 1.0}})
    return network, with_delays(network, plan)


def test_a_path_that_runs_against_the_frame_is_put_in_order():
    network, plan = backwards_chain()
    assert total_delay_ms(plan) == 30
    assert total_delay_ms(cut_delay(network, plan, FIXED_WORK)) == 12  # a frame, and 4 hops


def test_bunched_slots_are_spread():
    network = scenarios.network(scenarios.chain(2, frame={"slots": 12}))
    plan = drafts.written(network, [("n0>n1", s) for s in range(4)], {"n0-n1": {"n0>n1": 1.0}})
    assert total_delay_ms(with_delays(network, plan)) == 10
    assert total_delay_ms(cut_delay(network, plan, FIXED_WORK)) <= 5


@pytest.mark.parametrize(
    "options", [replace(FIXED_WORK, should_stop=lambda: True), Options(time_limit_seconds=-1)]
)
def test_it_does_nothing_once_told_to_stop(options):
    network, plan = backwards_chain()
    assert drafts.rows_of(cut_delay(network, plan, options).schedule) == drafts.rows_of(
        plan.schedule
    )


def test_the_change_in_cost_of_a_move_is_exact():
    network = scenarios.network(random_scenario(30, channels=2, radios=2, slots=20))
    plan = drafts.naive(network)
    journeys, rng = journeys_of(network, plan.schedule, plan.routes), np.random.default_rng(0)
    hop, slot = journeys.hop_of_link[plan.schedule.link], plan.schedule.slot.astype(np.int64)

    def cost():
        fresh = waiting_of(journeys, hop, slot, 20)
        waits = [[np.roll(row, -s).nonzero()[0][0] for s in range(20)] for row in fresh.sends]
        return (fresh.arrivals * waits).sum()

    waiting, running = waiting_of(journeys, hop, slot, 20), cost()
    for cell, new in zip(rng.integers(len(hop), size=200), rng.integers(20, size=200), strict=True):
        running += shift(waiting, hop[cell], slot[cell], new)
        slot[cell] = new
    assert running == pytest.approx(cost())
