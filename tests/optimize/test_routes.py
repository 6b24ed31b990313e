"""Few paths, no long detours and low delay, after fixed amounts of search."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.cases import Case
from benchmarks.planner import routes, tables
from jrcasd.model.frame import Frame
from jrcasd.planning import planners
from jrcasd.planning.delay import cut_delay
from jrcasd.planning.options import Options
from jrcasd.planning.route_quality import has_quicker_routes
from jrcasd.verify import find_faults
from tests.support import drafts, scenarios

TWO_ROUNDS = Options(rounds=2)


@pytest.mark.parametrize("objective", ["fair", "throughput"])
def test_routes_are_plain_for_nearly_no_value_and_stay_so(objective):
    found = routes.run(routes.mesh(f"access-secondary-{objective}-1"), TWO_ROUNDS, 60)
    assert found["scratch"]["value"] >= 0.97 * found["unrestricted"]["value"]
    assert found["scratch"]["delay_ms"] < 0.7 * found["unrestricted"]["delay_ms"]
    for stage in routes.STAGES:
        assert found[stage]["paths"] <= 2
        assert found[stage]["detours"] <= 0.1
        assert found[stage]["delay_ms"] < 70
    assert "→" in tables.of("routes", [Case("mesh", found, 1.0)])


def test_a_demand_keeps_all_the_paths_that_its_rate_needs():
    wires = [(a, b) for relay in "pqrs" for a, b in (("a", relay), (relay, "z"))]
    network = scenarios.network(
        {
            "nodes": [{"id": name} for name in "apqrsz"],
            "links": [
                {"source": a, "target": b, "capacityMbps": 1, "wired": True} for a, b in wires
            ],
            "demands": [{"id": "d", "source": "a", "target": "z", "rateMbps": 4}],
        }
    )
    assert planners.plan(network, TWO_ROUNDS).routes[0].rate_mbps == pytest.approx(4)


@pytest.fixture(scope="module")
def hurried():
    """As the daemon's first plan is."""
    network = routes.mesh("access-secondary-fair-2")
    return network, planners.plan(network, Options(rounds=1))


def test_idle_cells_cut_delay_and_move_no_cell_in_force(hurried):
    network, plan = hurried
    cut = cut_delay(network, plan, TWO_ROUNDS, plan.schedule, may_add_cells=True)
    assert find_faults(network, cut) == []
    assert set(map(tuple, drafts.rows_of(plan.schedule))) < set(
        map(tuple, drafts.rows_of(cut.schedule))
    )
    assert has_quicker_routes(plan, cut) and not has_quicker_routes(cut, plan)
    poorer = replace(cut, summary=replace(cut.summary, value=0.97 * cut.summary.value))
    assert not has_quicker_routes(plan, poorer)


def test_cutting_delay_takes_no_route_over_its_limit(hurried):
    network, plan = hurried
    had_ms = np.array([route.worst_delay_ms for route in plan.routes])
    most_ms = np.where(np.arange(len(had_ms)) % 8, np.inf, had_ms)
    network = replace(network, demands=replace(network.demands, max_delay_ms=most_ms))
    cut = cut_delay(network, plan, TWO_ROUNDS, may_add_cells=True)
    has_ms = np.array([route.worst_delay_ms for route in cut.routes])
    assert (has_ms <= most_ms).all() and has_ms.sum() < 0.8 * had_ms.sum()


@pytest.mark.parametrize("frame", [Frame(), Frame(slots=90, reserved_slots=7)])
def test_a_thin_flow_on_idle_air_waits_for_a_small_part_of_the_frame(frame):
    network = scenarios.network(
        {
            "nodes": [{"id": "a"}, {"id": "b"}],
            "links": [{"source": "a", "target": "b", "capacityMbps": 54}],
            "demands": [{"id": "call", "source": "a", "target": "b", "rateMbps": 0.064}],
        }
    )
    network = replace(network, frame=frame)
    assert planners.plan(network, TWO_ROUNDS).routes[0].worst_delay_ms <= frame.slots / 4
    assert len(planners.plan(routes.unrestricted(network), TWO_ROUNDS).schedule) == 1
