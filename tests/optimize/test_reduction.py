"""Dense meshes and long frames are planned on smaller stand-ins."""

import itertools
from contextlib import contextmanager
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.synthetic import random_scenario
from jrcasd.emulation.air import EmulatedAir
from jrcasd.interference import Interference, interference_of
from jrcasd.model.errors import InputError
from jrcasd.planning import planners, problem
from jrcasd.planning.core.ejection import CellValues
from jrcasd.planning.core.moves import new_scheduler, sweep
from jrcasd.planning.core.occupancy import holdings
from jrcasd.planning.core.problem_data import ProblemData
from jrcasd.planning.missed_guarantees import missed_priorities
from jrcasd.planning.optimize.reduction import candidates, tiling
from jrcasd.planning.options import Options
from jrcasd.planning.problem import Problem
from jrcasd.planning.replanner import Replanner
from jrcasd.verify import require_valid
from tests.optimize.test_repair import mended, plans_by_delta, repaired
from tests.support import brute_force
from tests.support.changes import with_rows, without_links
from tests.support.scenarios import (
    RADIO_FEATURES,
    chain,
    channels,
    demand,
    link,
    network,
    small_scenarios,
    with_guarantees,
)

ONCE = Options(rounds=1)


@contextmanager
def always_dense():
    with patch.object(problem, "_DENSE_RIVALS", 0), patch.object(candidates, "_AIMED_RIVALS", 2):
        yield


def always_tiled():
    return patch.multiple(tiling, _SHORT_CELLS=0, _LEAST_SLOTS=3, _SLOTS_PER_DEMAND=(0, 0))


def hall(model):
    return random_scenario(140, layout="hall", model=model, channels=3, radios=2)


def wide_chain(count, radios, channel_count, slots, rate=1e6):
    demands = [demand("n0", f"n{count - 1}", rate)]
    return chain(
        count, radios, channels=channels(channel_count), frame={"slots": slots}, demands=demands
    )


@pytest.fixture
def listed(monkeypatch):
    """How many conflicts each listing has made."""
    counts, conflicts = [], Interference.conflicts

    def counted(self, links):
        assert len(links) < 6000
        graph = conflicts(self, links)
        counts.append(graph.nnz)
        return graph

    monkeypatch.setattr(Interference, "conflicts", counted)
    return counts


@pytest.mark.parametrize("model", ["primary", "secondary", "protocol", "transmitter", "sinr"])
def test_a_hall_is_planned_and_repaired_on_few_conflicts(model, listed):
    mesh, replanner = network(hall(model)), Replanner()
    plan = replanner.replan(mesh, ONCE)
    require_valid(mesh, plan)
    assert len(mesh.links) == 140 * 139
    assert not plan.unserved
    assert plan.summary.upper_bound < 1
    assert not mended(replanner, mesh, plan, without_links(mesh, plan.schedule.link[0])).unserved
    assert 0 < max(listed) < 8_000_000


def test_a_hall_is_emulated_with_no_list_of_conflicts(listed):
    assert EmulatedAir(network(hall("secondary"))).collisions() == listed == []


def test_the_bound_of_a_hall_knows_that_all_links_conflict():
    mesh = network(hall("secondary"))
    source, target, links = mesh.demands.source, mesh.demands.target, mesh.links
    own = np.maximum(source, target)
    best = [links.capacity_mbps[links.source == node].max() for node in own]
    # Three channels, and no demand gets by with less than one hop at its node's best rate.
    simple_bound = 3 / (mesh.demands.rate_mbps / best).sum()
    assert planners.plan(mesh, ONCE).summary.upper_bound <= simple_bound * 1.001


def test_a_node_that_loses_all_its_candidates_gets_others(listed):
    mesh, replanner = network(hall("secondary")), Replanner()
    plan = replanner.replan(mesh, ONCE)
    touching = (mesh.links.source == 139) | (mesh.links.target == 139)
    slowest = np.flatnonzero(touching)[mesh.links.capacity_mbps[touching].argmin()]
    lost = touching & (np.arange(len(mesh.links)) // 2 != slowest // 2)
    assert not mended(
        replanner, mesh, plan, with_rows(mesh, "links", lost, capacity_mbps=0)
    ).unserved


def test_a_demand_between_all_pairs_does_not_make_every_link_a_candidate():
    fields = hall("secondary")
    del fields.demands[:]
    for u, v in itertools.permutations(range(140), 2):
        fields.demands.add(id=f"{u}-{v}", source=f"n{u}", target=f"n{v}", rate_mbps=0.1)
    assert candidates.candidate_links(Problem(network(fields)), 8).sum() < 3000


@settings(max_examples=30)
@given(small_scenarios(max_nodes=8, models=("secondary", "transmitter")))
def test_the_links_of_a_known_clique_all_conflict(fields):
    mesh = network(fields)
    model, links = interference_of(mesh), np.flatnonzero(~mesh.links.wired)
    conflicts = model.conflicts(links).toarray()
    for row in model.cliques(links).toarray():
        assert conflicts[row][:, row].all()


@pytest.mark.parametrize("forced", [always_dense, always_tiled])
@settings(max_examples=12)
@given(small_scenarios(max_nodes=4, max_channels=2, max_slots=20), st.randoms(use_true_random=True))
def test_bounds_hold_for_the_whole_problem(forced, fields, rng):
    with forced():
        plans = [repaired(Replanner(), fields), *plans_by_delta(fields, rng)]
    for mesh, plan in plans:
        assert brute_force.optimum(mesh, False) <= plan.summary.upper_bound + 1e-4


@settings(max_examples=40)
@given(small_scenarios(max_nodes=8, max_slots=40), st.booleans())
def test_searches_on_stand_ins_are_valid_and_lose_nothing(fields, protect):
    fields["policy"]["protect"] = protect
    with always_dense(), always_tiled():
        mesh, plan = repaired(replanner := Replanner(), fields)
        found = replanner.search(ONCE).plan
    require_valid(mesh, found)
    assert protect or found.summary.merit >= plan.summary.merit * (1 - 1e-6)


@settings(max_examples=20)
@given(small_scenarios(max_slots=40, radios=RADIO_FEATURES), st.randoms(use_true_random=True))
def test_plans_on_stand_ins_name_the_guarantees_that_they_miss(fields, rng):
    fields["policy"]["protect"] = rng.random() < 0.25
    with always_dense(), always_tiled():
        mesh, plan = repaired(replanner := Replanner(), with_guarantees(rng, fields))
        found = replanner.search(Options(rounds=2)).plan
    require_valid(mesh, found)
    assert missed_priorities(mesh, found) <= missed_priorities(mesh, plan)


def test_a_delay_limit_gets_a_slow_direct_link_of_a_dense_mesh():
    fields = chain(6, demands=[demand("n0", "n5", 0.05, guaranteedMbps=0.05, maxDelayMs=4)])
    fields["links"].append(link("n0", "n5", 0.5))
    with always_dense():
        _, plan = repaired(Replanner(), fields)
    assert not plan.routes[0].guarantee_missed


@pytest.mark.parametrize(
    ("shape", "most_mbps"), [((4, 8, 256, 10_000), 40), ((3, 1, 3, 100_000), 5)]
)
def test_a_long_frame_is_searched_as_a_short_one(shape, most_mbps):
    mesh = network(wide_chain(*shape))
    short = tiling.tiling_of(Problem(mesh)).short
    assert short.frame.slots * len(short.channel_ids) <= 1 << 16
    plan = planners.plan(mesh, ONCE)
    require_valid(mesh, plan)
    assert 0.9 * most_mbps <= plan.summary.throughput_mbps <= most_mbps * (1 + 1e-9)


@pytest.mark.parametrize("algorithm", ["ALGORITHM_NAIVE", "ALGORITHM_PAIRWISE_LP"])
def test_the_other_algorithms_fill_a_long_frame_too(algorithm):
    mesh = network(wide_chain(3, 2, 16, 50_000) | {"policy": {"algorithm": algorithm}})
    require_valid(mesh, plan := planners.plan(mesh, ONCE))
    assert plan.summary.throughput_mbps > 9


def test_the_pairwise_lp_refuses_a_hall(listed):
    fields = hall("secondary")
    fields.policy.algorithm = "ALGORITHM_PAIRWISE_LP"
    with pytest.raises(InputError, match="at most 25,000,000 conflicts"):
        planners.plan(network(fields), ONCE)
    assert not listed


def test_a_link_with_a_full_table_does_not_evict_itself():
    fields = wide_chain(2, 1, 1, 1000)
    fields["nodes"][0]["maxCells"] = 1
    data, held = ProblemData(Problem(network(fields))), []
    for stale_loss in 0.0, np.inf:
        scheduler = new_scheduler(data, data.distinct.allowed, np.random.default_rng(0))
        scheduler.ejection.loss[:] = stale_loss
        sweep(scheduler, CellValues(np.full(2, 500.0), np.ones(2), 1.0, 0.0), np.arange(1), 0.0)
        held.append(holdings(data, scheduler.occupancy).cell.tolist())
    assert held[0] == held[1] != []


def test_a_small_demand_in_a_long_frame_takes_only_its_cells():
    plan = planners.plan(network(wide_chain(2, 64, 64, 100_000, rate=0.0123)), ONCE)
    assert len(plan.schedule) == 123
    assert plan.routes[0].worst_delay_ms < 2 * 100_000 / 123


def test_small_tables_leave_most_of_a_long_frame_unsearched():
    fields = wide_chain(4, 2, 4, 100_000)
    for node in fields["nodes"]:
        node["maxCells"] = 20
    assert tiling.tiling_of(Problem(mesh := network(fields))).short.frame.usable_slots == 40
    assert len(planners.plan(mesh, Options(rounds=2)).schedule) == 30


def test_one_hop_over_the_limit_of_cells_is_refused():
    with pytest.raises(InputError, match="6,400,000 cells, over the limit of 3,000,000"):
        planners.plan(network(wide_chain(2, 64, 64, 100_000)), ONCE)


def test_a_plan_over_the_limit_of_cells_is_slowed_and_says_so(monkeypatch):
    monkeypatch.setattr(tiling, "MOST_CELLS", 5000)
    plan = planners.plan(mesh := network(wide_chain(4, 1, 2, 50_000)), ONCE)
    require_valid(mesh, plan)
    assert 4990 < len(plan.schedule) <= 5000
    assert "at most 5,000 cells" in plan.routes[0].limited_reason
