"""Run the default planner on a toy mesh, so that numba compiles or loads every kernel."""

from dataclasses import replace
from functools import cache

import numpy as np

from jrcasd.model.delta import NetworkDelta, rows_of
from jrcasd.model.frame import Frame
from jrcasd.model.network import Demands, Links, Network, Nodes
from jrcasd.model.policy import Access, Objective, Policy
from jrcasd.model.radio_model import Sinr
from jrcasd.model.radios import ANY_RADIO
from jrcasd.model.spectrum import Spectrum
from jrcasd.planning.contention import planner as contention_planner
from jrcasd.planning.core.budget import Budget
from jrcasd.planning.core.problem_data import ProblemData
from jrcasd.planning.delay.spare_cells import take_spare_cells
from jrcasd.planning.optimize import planner
from jrcasd.planning.optimize.bounds.column_generation import ColumnGeneration
from jrcasd.planning.optimize.consolidation import MergingState
from jrcasd.planning.optimize.local_search.search_state import SearchState
from jrcasd.planning.optimize.local_search.target_search import raise_throughput
from jrcasd.planning.optimize.relaxation.cutting_planes import Relaxation
from jrcasd.planning.optimize.repair.repairer import Repairer
from jrcasd.planning.optimize.solution import Solution
from jrcasd.planning.options import Options
from jrcasd.planning.problem import Problem
from jrcasd.planning.replanner import Replanner

_NODES = 7
_POLICIES = Policy(), Policy(Objective.THROUGHPUT, static_channels=True)


@cache
def warm_up() -> None:
    warm_up_search()
    warm_up_protection()
    warm_up_guarantees()
    warm_up_contention()
    for policy in _POLICIES:
        replanner, ring = Replanner(), replace(_ring(), policy=policy)
        replanner.replan(ring, Options(rounds=1))
        # Two links go and one returns, which needs the bound's trees and the conflicts' lists.
        for capacity_mbps in [0, 0], [2, 0]:
            links = replace(ring.links, capacity_mbps=ring.links.capacity_mbps.copy())
            links.capacity_mbps[[0, _NODES]] = capacity_mbps
            power_dbm = links.tx_power_dbm + 9 * capacity_mbps[0] * (np.arange(len(links)) == 0)
            changed = replace(ring, links=replace(links, tx_power_dbm=power_dbm))
            delta, ring = NetworkDelta.between(ring, changed), changed
            assert delta
            replanner.repair(ring, delta)


@cache
def warm_up_search() -> None:
    """Enough for plans from scratch."""
    for policy in _POLICIES:
        planner.plan(Problem(replace(_ring(), policy=policy)), Options(rounds=1))
    # A first round need not reach the rest.
    data, random = ProblemData(Problem(_ring())), np.random.default_rng(0)
    relaxation = Relaxation(data, random)
    relaxation.advance(1, Budget())
    generation = ColumnGeneration(data, relaxation.lagrangian, np.arange(data.radio_arcs))
    generation.advance(2, Budget())
    generation.prove(0.0, 1, Budget())
    empty = data, Solution(data.distinct.allowed), data.footprint, random
    state, merging = SearchState(*empty), MergingState(*empty)
    list(raise_throughput(state, 1, Budget()))
    merging.charge(1.0, np.ones(len(data.demands)))
    for each in state, merging:
        each.admit(data.asked_mbps)
        each.make_feasible(1, Budget())
    merging.reroute_all(Budget())
    take_spare_cells(state.scheduler, data.network.frame, np.arange(1))


@cache
def warm_up_protection() -> None:
    """On a ring, a relay's only other way out leads back, so a demand has to be split."""
    ring = replace(_ring(), policy=Policy(single_path=True))
    ring = replace(ring, demands=rows_of(ring.demands, np.arange(1)))
    one_path = planner.plan(Problem(ring), Options(rounds=1))
    repairer = Repairer(ring := replace(ring, policy=Policy(protect=True)))
    repairer.adopt(ring, one_path)
    repairer.protect()


@cache
def warm_up_guarantees() -> None:
    """The first of these fit, and the last do not."""
    ring = _ring()
    demands = replace(
        ring.demands,
        guaranteed_mbps=ring.demands.rate_mbps * np.linspace(0.01, 1, _NODES),
        max_delay_ms=np.where(np.arange(_NODES) % 2, np.inf, ring.frame.slots),
    )
    planner.plan(Problem(replace(ring, demands=demands)), Options(rounds=1))


@cache
def warm_up_contention() -> None:
    ring = replace(_ring(), policy=Policy(access=Access.CONTENTION))
    contention_planner.plan(Problem(ring), Options(rounds=1))


def _ring() -> Network:
    node = np.arange(_NODES)
    angle, each = 2 * np.pi * node / _NODES, np.ones(2 * _NODES)
    nodes = Nodes(
        ids=tuple(map(str, node)),
        radios=np.full(_NODES, 2),
        gateway=node == 0,
        allowed=np.ones((_NODES, 3), dtype=bool),
        specs=np.fromiter([()] * _NODES, object),
        max_cells=np.zeros(_NODES, np.int64),
        places=30 * np.c_[np.cos(angle), np.sin(angle)],
        geographic=False,
    )
    links = Links(
        source=np.r_[node, (node + 1) % _NODES],
        target=np.r_[(node + 1) % _NODES, node],
        flavor=("",) * len(each),
        capacity_mbps=each,
        wired=each == 0,
        tx_power_dbm=20 * each,
        min_sinr_db=10 * each,
        ack_min_sinr_db=10 * each,
        beamwidth_degrees=360 * each,
        channels=np.ones((len(each), 3), bool),
        source_radio=np.full(len(each), ANY_RADIO),
        target_radio=np.full(len(each), ANY_RADIO),
    )
    demands = Demands(
        ids=nodes.ids,
        source=node,
        target=(node + 3) % _NODES,
        rate_mbps=1.0 + node,
        weight=np.ones(_NODES),
        guaranteed_mbps=np.zeros(_NODES),
        priority=0 * node,
        max_delay_ms=np.full(_NODES, np.inf),
        single_path=node < 0,
    )
    settings = Frame(slots=11), (1, 2, 3), Spectrum((None,) * 3), Sinr(), Policy()
    return Network("ring", *settings, nodes, links, demands)
