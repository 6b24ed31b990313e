"""Guaranteed rates, delay limits, priorities and single paths, in plans and in repairs."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jrcasd.engine.improver import Improver
from jrcasd.engine.pinning.replanner import PinnedReplanner
from jrcasd.engine.trim import trim
from jrcasd.model.delta import NetworkDelta, PlanDelta
from jrcasd.planning import planners
from jrcasd.planning.missed_guarantees import gives_one_up
from jrcasd.planning.options import Options
from jrcasd.planning.replanner import Replanner
from jrcasd.verify import InvalidPlanError, require_valid
from jrcasd.verify.incremental import Verifier
from tests.support import brute_force
from tests.support.changes import changed_rows, with_rows, without_links
from tests.support.judge import judge
from tests.support.scenarios import (
    OBJECTIVES,
    RADIO_FEATURES,
    chain,
    channels,
    demand,
    grid,
    link,
    network,
    node,
    small_scenarios,
    with_guarantees,
)

QUICK = Options(rounds=2)
randoms = st.randoms(use_true_random=True)
sizes = {"max_nodes": 7, "max_slots": 16, "max_demands": 5}
meshes = small_scenarios(**sizes) | small_scenarios(**sizes, radios=RADIO_FEATURES)
NO_SPARE_CELLS = {"unrestrictedRoutes": True}


def planned(fields, options=QUICK):
    plan = planners.plan(mesh := network(fields), options)
    require_valid(mesh, plan)
    return plan


def missed(plan):
    return [at for at, route in enumerate(plan.routes) if route.guarantee_missed]


def rates(plan):
    return [route.rate_mbps for route in plan.routes]


def call(source, target, limit_ms=40, **fields):
    voice = {"guaranteedMbps": 0.064, "maxDelayMs": limit_ms, "singlePath": True}
    return demand(source, target, 0.064, id=f"call-{source}", **voice | fields)


class Running:
    """A plan in force, with every repair verified both ways."""

    def __init__(self, fields):
        self.replanner, mesh = Replanner(), network(fields)
        self.verifier = Verifier(mesh, self.replanner.replan(mesh, QUICK))

    @property
    def mesh(self):
        return self.verifier.network

    @property
    def plan(self):
        return self.verifier.plan

    def change(self, mesh):
        if self.replanner.can_repair:
            delta = NetworkDelta.between(self.mesh, mesh)
            self.verifier.apply(delta, self.replanner.repair(mesh, delta))
            require_valid(mesh, self.plan)
        else:
            self.verifier = Verifier(mesh, self.replanner.replan(mesh, QUICK))
        return self.plan

    def ask(self, at, **values):
        return self.change(with_rows(self.mesh, "demands", at, **values))


@pytest.mark.slow
@settings(max_examples=60)
@given(meshes, randoms)
def test_a_plan_names_just_the_guarantees_that_the_reference_checker_finds_missed(fields, rng):
    fields = with_guarantees(rng, fields)
    fields["policy"]["protect"] = rng.random() < 0.25
    plan = planned(fields)
    faults, figures = judge(fields, network(fields), plan)
    assert not faults
    assert figures["guaranteesMissed"] == [f"d{at}" for at in missed(plan)]


@settings(max_examples=25)
@given(meshes, randoms)
def test_only_a_higher_priority_takes_from_a_guarantee(fields, rng):
    fields["policy"]["protect"] = rng.random() < 0.25
    running = Running(with_guarantees(rng, fields))
    first = running.mesh
    for _ in range(4):
        old, mesh = running.mesh, changed_rows(running.mesh, first, rng)
        most = np.minimum(mesh.demands.guaranteed_mbps, mesh.demands.rate_mbps)
        mesh = replace(mesh, demands=replace(mesh.demands, guaranteed_mbps=most))
        require_valid(mesh, trim(old, running.plan, mesh))
        before, at = running.change(mesh), rng.randrange(len(mesh.demands))
        if running.replanner.can_repair:
            after = running.ask(at, rate_mbps=40, guaranteed_mbps=rng.choice([0, 1, 40]))
            served = {each for each, route in enumerate(before.routes) if route.paths}
            lost = list(set(missed(after)) & served - {at, *missed(before)})
            assert (mesh.demands.priority[lost] < mesh.demands.priority[at]).all()
            assert not (lost and at in missed(after))
    found = running.replanner.search(QUICK).plan
    require_valid(running.mesh, found)
    # A delay limit alone is kept by getting nothing, so a plan that serves it may miss it.
    if (running.mesh.demands.has_guarantee == (running.mesh.demands.guaranteed_mbps > 0)).all():
        assert not gives_one_up(running.mesh, running.plan, found)


@settings(max_examples=25)
@given(small_scenarios(max_nodes=4, max_channels=2, radios=RADIO_FEATURES), randoms)
def test_the_bound_holds_for_plans_that_ignore_the_guarantees(fields, rng):
    best = brute_force.optimum(network(fields), whole_slots=False)
    assert best <= planned(with_guarantees(rng, fields)).summary.upper_bound + 1e-4


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_a_call_keeps_its_rate_and_delay_beside_a_download(objective):
    demands = [call("n4", "n0", 12), demand("n1", "n0", 100)]
    plan = planned(chain(5, frame={"slots": 60}, demands=demands, policy={"objective": objective}))
    assert not missed(plan)
    assert plan.routes[0].worst_delay_ms <= 12
    assert plan.routes[1].rate_mbps > 6  # 8 chains take 2 more slots each near the download


@pytest.mark.parametrize("first", [0, 1])
def test_the_higher_priority_is_kept_whole_and_the_other_competes(first):
    demands = [demand(f"n{at}", "n2", 10, guaranteedMbps=6) for at in (0, 1)]
    demands[first]["priority"] = 1
    fields = chain(3, links=[link("n0", "n2"), link("n1", "n2")], demands=demands)
    plan = planned(fields | {"frame": {"slots": 10}})
    assert (rates(plan)[first], rates(plan)[1 - first]) == pytest.approx((6, 4))
    assert plan.routes[1 - first].guarantee_missed == (
        "it gets 4 of the 6 Mb/s guaranteed: no room was found"
    )
    assert missed(plan) == [1 - first]


def test_a_guaranteed_rate_counts_towards_the_fair_share():
    demands = [demand("n0", "n1", 10, guaranteedMbps=3), demand("n1", "n0", 10)]
    plan = planned(chain(2, frame={"slots": 20}, demands=demands))
    assert rates(plan) == pytest.approx([5, 5])


def test_a_reason_names_what_no_plan_could_change():
    fields = chain(4, demands=[call("n0", "n3", 3), call("n1", "far")])
    fields["nodes"].append(node("far", 500))
    late, cut_off = (route.guarantee_missed for route in planned(fields).routes)
    assert late.endswith("over its limit of 3: no path is within 3 ms, as the shortest takes 4 ms")
    assert cut_off == "it gets 0 of the 0.064 Mb/s guaranteed: no path of usable links"


def test_the_least_delay_that_a_path_allows_is_met():
    plan = planned(chain(4, 2, channels=channels(3), demands=[call("n0", "n3", 4)]))
    assert (missed(plan), plan.routes[0].worst_delay_ms) == ([], 4)


def test_a_wire_takes_no_time_even_beside_a_radio_link():
    fields = chain(3, demands=[call("n0", "n2", 0), demand("n0", "n2", 100)])
    fields["links"] += [link(f"n{at}", f"n{at + 1}", 1, wired=True, flavor="w") for at in (0, 1)]
    plan = planned(fields)
    assert not missed(plan)
    assert len(plan.schedule)


def test_calls_share_their_cells():
    calls = [call("n3", "n0") | {"id": f"c{at}"} for at in range(4)]
    plan = planned(chain(4, frame={"slots": 100}, demands=calls, policy=NO_SPARE_CELLS))
    assert not missed(plan)
    assert len(plan.schedule) == 9  # three chains of three hops


@pytest.mark.parametrize("policy", [{}, {"staticChannels": True}, {"retuneMicroseconds": 1000}])
def test_guarantees_that_take_nearly_all_that_the_mesh_has_are_kept(policy):
    pairs = ("n0", "n15"), ("n3", "n12"), ("n13", "n2")
    fields = grid(4, 4, 2, channels=channels(3), frame={"slots": 40}, policy=policy)
    fields["demands"] = [demand(*pair, 100) for pair in pairs]
    most = min(rates(planned(fields, Options(rounds=4))))
    for each in fields["demands"]:
        each["guaranteedMbps"] = 0.9 * most
    fields["demands"].append(demand("n5", "n6", 100))
    fields["policy"] = policy | {"objective": "OBJECTIVE_THROUGHPUT"}
    assert not missed(planned(fields, Options(rounds=3)))


def test_one_demand_keeps_to_a_single_path_and_the_others_do_not():
    fields = grid(2, 2, 2, channels=channels(4), demands=[demand("n0", "n3", 100)])
    running = Running(fields)
    assert len(running.plan.routes[0].paths) == 2
    assert len(running.ask(0, single_path=True).routes[0].paths) == 1
    fields["demands"][0]["singlePath"] = True
    fields["demands"].append(demand("n0", "n3", 300, id="free"))
    assert [len(route.paths) for route in planned(fields).routes] == [1, 2]


def test_under_a_fairness_ratio_a_guarantee_lifts_the_smaller_ones():
    demands = [demand("n0", "n1", guaranteedMbps=6), demand("n1", "n0", guaranteedMbps=1)]
    demands.append(demand("n1", "n0", 0.5, id="tiny", guaranteedMbps=0.5))
    demands[0]["priority"] = 1
    plan = planned(chain(2, frame={"slots": 20}, demands=demands, policy={"fairnessRatio": 0.5}))
    assert missed(plan) == [2]
    assert plan.routes[2].guarantee_missed.endswith("under the fairness ratio")


def test_under_a_fairness_ratio_a_new_small_guarantee_caps_no_kept_one():
    demands = [demand("n0", "n1", guaranteedMbps=7), demand("n1", "n0", 0)]
    policy = {"fairnessRatio": 1}
    running = Running(chain(2, frame={"slots": 10}, demands=demands, policy=policy))
    assert missed(running.ask(1, rate_mbps=10, guaranteed_mbps=0.1)) == [1]


def test_a_long_frame_keeps_a_delay_limit_in_every_repeat():
    fields = chain(4, channels=channels(64), frame={"slots": 1031, "reservedSlots": 7})
    fields["demands"] = [call("n0", "n3", 30), demand("n2", "n3", 100)]
    assert not missed(planned(fields))


@pytest.mark.parametrize(("mbps", "limit_ms"), [(1e-300, 9), (0.5, 1e9), (0, 9)])
def test_with_no_time_to_search_a_guarantee_is_still_kept(mbps, limit_ms):
    demands = [demand("n0", "n2", guaranteedMbps=mbps, maxDelayMs=limit_ms), demand("n1", "n2")]
    plan = planned(chain(3, demands=demands), Options(time_limit_seconds=0))
    assert not missed(plan)
    assert all(rates(plan))


def test_the_example_keeps_its_calls_beside_the_download():
    fields = json.loads((Path(__file__).parents[2] / "examples/voice.json").read_text())
    plan = planned(fields)
    assert not missed(plan)
    assert plan.routes[0].rate_mbps > 15


def test_trimming_spares_a_guarantee_that_still_fits():
    demands = [demand("n0", "n1", 4, guaranteedMbps=4), demand("n0", "n1", 6, id="other")]
    plan = planned(fields := chain(2, demands=demands))
    old = network(fields)
    for mbps, left in (5, [4, 1]), (2, [0.8, 1.2]):
        trimmed = trim(old, plan, with_rows(old, "links", 0, capacity_mbps=mbps))
        assert rates(trimmed) == pytest.approx(left)
        assert missed(trimmed) == [0] * (mbps < 4)


def test_a_plan_that_keeps_more_guarantees_wins_over_one_with_more_value():
    demands = [demand("n0", "n2", guaranteedMbps=4, priority=2), demand("n1", "n0", priority=1)]
    fields = chain(3, frame={"slots": 10}, demands=demands)
    running = Running(fields | {"policy": {"objective": "OBJECTIVE_WEIGHTED"}})
    running.change(with_rows(running.mesh, "demands", 0, weight=100))
    running.ask(1, guaranteed_mbps=6)
    old = running.ask(0, priority=0)
    improver = Improver(QUICK, 0.01, PinnedReplanner(running.replanner), Foreground())
    improver.wait(running.mesh, old, 1.0)
    new = improver.improved(running.mesh, old)
    assert (missed(old), missed(new)) == ([1], [0])
    assert new.summary.value < old.summary.value


class Foreground:
    def start(self, search):
        self.result = search

    def wait(self):
        return True

    def cancel(self):
        pass


def busy_grid(**fields):
    demands = [call("n8", "n0", 15), demand("n2", "n0", 100), demand("n6", "n0", 100)]
    return grid(3, 3, frame={"slots": 40}, demands=demands, **fields)


@pytest.mark.parametrize("objective", OBJECTIVES[:2])
@pytest.mark.parametrize("protect", [False, True])
def test_a_repair_restores_a_call_and_meets_a_new_guarantee(objective, protect):
    running = Running(busy_grid(policy={"objective": objective, "protect": protect}))
    hop = running.plan.routes[0].paths[0].nodes[-2:]
    lost = running.mesh.link_index[(*(f"n{at}" for at in hop), "")]
    assert not missed(running.change(without_links(running.mesh, lost)))
    assert not missed(running.ask(1, guaranteed_mbps=1.0))
    assert not missed(running.ask(0, max_delay_ms=12))


def test_a_missed_guarantee_is_met_when_room_returns():
    demands = [
        demand("n0", "n1", guaranteedMbps=7, priority=1),
        demand("n1", "n0", guaranteedMbps=6),
    ]
    running = Running(chain(2, frame={"slots": 10}, demands=demands))
    assert missed(running.plan) == [1]
    assert not missed(running.ask(0, guaranteed_mbps=4))


@pytest.mark.parametrize(("priority", "mbps", "loser"), [(2, 6, 0), (1, 6, 1), (2, 11, 1)])
def test_a_repair_displaces_only_a_lower_priority_and_only_if_that_helps(priority, mbps, loser):
    demands = [demand("n0", "n1", guaranteedMbps=7, priority=1), demand("n1", "n0", 20)]
    running = Running(chain(2, frame={"slots": 10}, demands=demands))
    assert missed(running.ask(1, guaranteed_mbps=mbps, priority=priority)) == [loser]
    assert running.replanner.is_search_owed


def test_a_call_that_loses_its_link_displaces_a_lower_priority_on_its_other_way():
    demands = [call("n0", "n1", 10, priority=1), demand("n2", "n3", 10, guaranteedMbps=9.5)]
    fields = grid(2, 2, channels=channels(2), frame={"slots": 20}, demands=demands)
    running = Running(fields)
    assert not missed(running.plan)
    lost = running.mesh.link_index["n0", "n1", ""]
    assert missed(running.change(without_links(running.mesh, lost))) == [1]


def test_the_cells_of_a_call_that_has_ended_are_given_up():
    running = Running(
        chain(4, frame={"slots": 60}, demands=[call("n3", "n0", 10)], policy=NO_SPARE_CELLS)
    )
    assert len(running.ask(0, max_delay_ms=np.inf).schedule) == 3


def test_the_incremental_verifier_sees_a_delay_grow_on_a_route_that_did_not_change():
    running = Running(chain(3, frame={"slots": 30}, demands=[call("n0", "n2", 12)]))
    plan, mesh = running.plan, running.mesh
    fewer = replace(plan, schedule=plan.schedule.only(np.arange(len(plan.schedule) - 1)))
    with pytest.raises(InvalidPlanError, match="over its limit of 12"):
        running.verifier.apply(NetworkDelta.none(mesh), PlanDelta.between(plan, fewer, mesh))
