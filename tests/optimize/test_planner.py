import gc
import subprocess
import sys
from collections import Counter
from functools import cache
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numba.core.dispatcher import Dispatcher

from benchmarks.synthetic import random_scenario
from jrcasd.model.plan import Path
from jrcasd.planning import lp, planners
from jrcasd.planning.loops import without_loops
from jrcasd.planning.optimize.relaxation.duals import find_prices
from jrcasd.planning.options import LpEngine, Options
from jrcasd.planning.warm_up import warm_up_search
from jrcasd.verify import require_valid
from tests.support import brute_force
from tests.support.scenarios import chain, channels, demand, link, network, node, small_scenarios


def planned(fields, **options):
    mesh = network(fields)
    plan = planners.plan(mesh, Options(**options))
    require_valid(mesh, plan)
    return plan


def odd_cycle(count, slots):
    """Separate links, each of which conflicts with the next."""
    keys = [{"source": f"s{i}", "target": f"t{i}"} for i in range(count)]
    conflicts = [{"first": key, "second": keys[i - 1]} for i, key in enumerate(keys)]
    return {
        "frame": {"slots": slots},
        "interference": {"conflictGraph": {"conflicts": conflicts}},
        "nodes": [node(end) for key in keys for end in key.values()],
        "links": [link(**key, twoWay=False) for key in keys],
        "demands": [demand(**key) for key in keys],
    }


@pytest.mark.parametrize("count", [5, 7])
def test_an_odd_cycle_gets_its_optimum_and_a_bound_that_cliques_cannot_prove(count):
    summary = planned(odd_cycle(count, slots=3 * count), rounds=8).summary
    assert summary.value == pytest.approx((count // 2) / count)
    assert summary.value <= summary.upper_bound <= 1.02 * summary.value


@settings(max_examples=12)
@given(small_scenarios(max_nodes=5, max_channels=2, models=("sinr", "conflictGraph", "protocol")))
def test_a_tightened_bound_still_holds(fields):
    bound = planned(fields, rounds=5).summary.upper_bound
    assert brute_force.optimum(network(fields), False) <= bound + 1e-4


def test_summed_interference_tightens_the_bound():
    mesh = random_scenario(40, model="sinr", channels=2, radios=2, slots=40)
    cliques, sets = (planned(mesh, rounds=rounds).summary for rounds in (3, 6))
    assert sets.value <= sets.upper_bound < 0.97 * cliques.upper_bound


def test_a_seed_repeats_its_plan():
    mesh = random_scenario(25, channels=3, radios=2)
    first, again, other = (planned(mesh, rounds=2, seed=seed).routes for seed in (4, 4, 5))
    assert first == again != other


def test_two_threads_tell_of_valid_plans_that_only_get_better():
    fields, told = random_scenario(30, model="sinr", channels=3, radios=2), []
    stop = {"should_stop": lambda: len(told) >= 2, "time_limit_seconds": 200}
    last = planned(fields, on_plan=told.append, **stop)
    assert len(told) >= 2  # the second thread starts after the first of them
    for plan in told:
        require_valid(network(fields), plan)
    values = [plan.summary.value for plan in (*told, last)]
    assert all(0 < earlier <= later + 1e-9 for earlier, later in pairwise(values))


def test_with_no_time_at_all_everyone_is_still_served():
    assert (
        planned(random_scenario(30, channels=3, radios=2), time_limit_seconds=0).summary.value > 0
    )


def test_the_scipy_engine_needs_no_highspy(monkeypatch):
    mesh = random_scenario(25, channels=3, radios=2)
    usual = planned(mesh, rounds=3).summary.value
    monkeypatch.delattr(lp, "highspy")
    assert planned(mesh, rounds=3, lp_engine=LpEngine.SCIPY).summary.value >= 0.9 * usual


def test_a_frame_too_short_for_all_serves_those_it_can():
    fields = chain(5, frame={"slots": 2})
    fields["demands"].append(demand("n0", "n1"))
    far, near = planned(fields, rounds=2).routes
    assert far.unserved_reason == "no room in the frame"
    assert near.rate_mbps == pytest.approx(10)


def test_a_tiny_demand_beside_a_huge_one_gets_its_share():
    links = [link("n0", "n1", 1e5), link("n1", "n2", 1e-6)]
    demands = [demand("n0", "n1", 1e5), demand("n0", "n2", 1e-6)]
    assert planned(chain(3, links=links, demands=demands), rounds=2).summary.value >= 5 / 12


def test_static_channels_beat_one_common_channel():
    fields = chain(6, radios=2, channels=channels(5), policy={"staticChannels": True})
    assert planned(fields, rounds=4).summary.value == pytest.approx(1)


def test_prices_name_the_relay_that_lacks_a_radio():
    prices = find_prices(network(chain(3, channels=channels(2))), Options(rounds=1))
    assert prices.value == pytest.approx(0.5, rel=1e-3)
    assert prices.radio == pytest.approx([0, 0.5, 0], abs=0.01)


@cache
def kernels():
    warm_up_search()
    return [each for each in gc.get_objects() if issubclass(type(each), Dispatcher)]


@settings(max_examples=25)
@given(small_scenarios())
def test_warming_up_leaves_nothing_to_compile(fields):
    def signatures():
        return {each.py_func: len(each.signatures) for each in kernels()}

    before = signatures()
    assert any(before.values())
    planned(fields, rounds=2)
    assert signatures() == before


def test_warming_up_reaches_every_kernel():
    script = """
import gc, numba
from jrcasd.planning.warm_up import warm_up
warm_up()
for each in gc.get_objects():
    if issubclass(type(each), numba.core.dispatcher.Dispatcher):
        if each.py_func.__module__.startswith(("jrcasd.planning.optimize", "jrcasd.planning.core")):
            is_inner = "no_cpython_wrapper" in each.targetoptions
            print(each.__name__, bool(each.signatures or is_inner))
"""
    lines = subprocess.check_output([sys.executable, "-c", script], text=True).splitlines()
    assert "sweep True" in lines
    assert [line for line in lines if line.endswith("False")] == []


walks = st.lists(st.integers(1, 5), max_size=5, unique=True).map(lambda middle: (0, *middle, 6))


@given(st.lists(st.builds(Path, walks, st.floats(0.1, 9)), min_size=1, max_size=6))
def test_loops_are_removed_at_no_cost(paths):
    def loads(some):
        total = Counter()
        for nodes, rate_mbps in some:
            total.update(dict.fromkeys(pairwise(nodes), rate_mbps))
        return total

    [straight] = without_loops([paths])
    assert nx.is_directed_acyclic_graph(nx.DiGraph(list(loads(straight))))
    assert np.isclose(*(sum(path.rate_mbps for path in each) for each in (paths, straight)))
    assert all(load <= loads(paths)[hop] + 1e-9 for hop, load in loads(straight).items())
