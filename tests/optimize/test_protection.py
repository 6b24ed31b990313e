"""Backups: in plans from scratch, after repairs, and as `explain` tells of them."""

import random
import sys
from dataclasses import replace

import numpy as np
import pytest
from google.protobuf.json_format import MessageToDict
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.synthetic import random_scenario
from jrcas.v1 import analysis_service_pb2 as pb
from jrcasd.control.publishing.forwarding import node_tables
from jrcasd.engine.trim import trim
from jrcasd.formats.codec.plan import plan_message, plan_of
from jrcasd.insight.explain.unprotected import unprotected
from jrcasd.model.delta import NetworkDelta, PlanDelta
from jrcasd.model.errors import InputError
from jrcasd.model.policy import Algorithm
from jrcasd.planning import planners
from jrcasd.planning.options import Options
from jrcasd.planning.replanner import Replanner
from jrcasd.verify import InvalidPlanError, Verifier, require_valid
from tests.support import needs, scenarios
from tests.support.changes import changed_rows, versions, with_rows, without_links
from tests.support.failover import Failover
from tests.support.judge import judge
from tests.support.scenarios import demand, link, node, small_scenarios

QUICK = Options(rounds=2)


def protecting(fields, **policy):
    fields = fields if isinstance(fields, dict) else MessageToDict(fields)
    return fields | {"policy": {**fields.get("policy", {}), "protect": True, **policy}}


def planned(fields, replanner=None):
    mesh = scenarios.network(fields)
    plan = (replanner or Replanner()).replan(mesh, QUICK)
    require_valid(mesh, plan)
    return mesh, plan


def played(fields, mesh, plan):
    """Also checks that `explain` lists just what is silenced."""
    failover = Failover(mesh, node_tables(scenarios.scenario(fields), plan_message(mesh, plan)))
    failover.assert_sound()
    listed = {
        (name, frozenset(each.nodes)): each.reason
        for each in unprotected(mesh, plan)
        for name in each.demands
    }
    if not (mesh.nodes.gateway.sum() > 1):  # a path may pass a node that has become a gateway
        assert listed.keys() == failover.silenced() | failover.silenced(relays=True)
    for loss, reason in listed.items():
        assert failover.has_path(*loss) == (reason != pb.UNPROTECTED_REASON_NO_OTHER_PATH)
    return failover


def mesh_of(pairs, *demands, gateways="", slots=20, **policy):
    """One letter to a node."""
    names = sorted(set(pairs) - {" "})
    fields = {
        "frame": {"slots": slots},
        "channels": scenarios.channels(3),
        "nodes": [node(name, radios=2, gateway=name in gateways) for name in names],
        "links": [link(*pair) for pair in pairs.split()],
        "demands": list(demands),
    }
    return protecting(fields, **policy)


@settings(max_examples=30)
@given(small_scenarios(max_nodes=7, max_slots=20), st.randoms(use_true_random=True))
def test_backups_stay_sound_through_any_change(fields, rng):
    fields, replanner = protecting(fields), Replanner()
    first, plan = planned(fields, replanner)
    mesh, verifier = first, Verifier(first, plan)
    for _ in range(8):
        played(fields, mesh, verifier.plan)
        old, mesh = mesh, changed_rows(mesh, first, rng)
        require_valid(mesh, trim(old, verifier.plan, mesh))
        if replanner.can_repair:
            verifier.apply(delta := NetworkDelta.between(old, mesh), replanner.repair(mesh, delta))
            require_valid(mesh, verifier.plan)
        else:
            verifier = Verifier(mesh, replanner.replan(mesh, QUICK))


@settings(max_examples=15)
@given(
    small_scenarios(max_nodes=8, without=("maxCells", "singlePath", "staticChannels")),
    st.randoms(use_true_random=True),
)
def test_with_a_long_frame_nothing_that_has_another_path_is_silenced(fields, rng):
    replanner = Replanner()
    for version in versions(protecting(fields) | {"frame": {"slots": 100}}, rng):
        mesh, plan = planned(version, replanner)
        assert not played(version, mesh, plan).needlessly_silenced()
        assert plan_of(mesh, plan_message(mesh, plan)).routes == plan.routes


@pytest.mark.parametrize(
    ("layout", "model", "objective"),
    [("uniform", "secondary", "throughput"), ("access", "sinr", "fair")],
)
def test_fifty_nodes_pay_little_and_pass_the_reference(layout, model, objective, monkeypatch):
    fields = random_scenario(
        50, layout=layout, model=model, objective=objective, channels=6, radios=2
    )
    mesh, plan = planned(protected := protecting(fields))
    assert plan.summary.value >= 0.9 * planned(fields)[1].summary.value
    failover = played(protected, mesh, plan)
    assert not failover.needlessly_silenced()

    monkeypatch.syspath_prepend(needs.shared("carried.py").parent)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    reference, judged = __import__("carried"), __import__("check_plan").Mesh(protected)
    assert not judge(protected, mesh, plan)[0]
    tables = {name: MessageToDict(table) for name, table in failover.tables.items()}
    for lost in random.Random(0).sample(sorted({(*sorted(x),) for _, x in failover.losses()}), 25):
        arrived = reference.carried(judged, reference.without(tables, lost))
        for name in {name for name, _ in failover.losses()}:
            assert arrived[name] > 1e-6 or not failover.has_path(name, set(lost))


def test_a_backup_gets_idle_cells_for_the_whole_rate():
    _, plan = planned(mesh_of("ab ac cb", demand("a", "b", 2), singlePath=True))
    assert plan.routes[0].backups == ((0, 2), (2, 1))
    cells = np.bincount(plan.schedule.link)
    assert cells[cells > 0].tolist() == [4, 4, 4]


def test_on_a_ring_the_demand_goes_both_ways():
    fields = mesh_of("ab bc cd de ef fg ga", demand("a", "c", 2))
    failover = played(fields, *planned(fields))
    assert min(failover.arriving(*loss) for loss in failover.losses()) >= 0.5 - 1e-9


@pytest.mark.parametrize("objective", ["OBJECTIVE_FAIR", "OBJECTIVE_THROUGHPUT"])
def test_second_paths_that_need_the_same_full_hop_share_it(objective):
    demands = [demand(*ends, 100) for ends in ("ac", "bd", "ce", "fg")]
    fields = mesh_of("ab bc cd de ef fg gh hi ia", *demands, objective=objective)
    assert not played(fields, *planned(fields)).silenced()


def test_with_one_path_on_a_ring_the_rest_is_listed():
    fields = mesh_of("ab bc cd de ef fg ga", demand("a", "c", 2), singlePath=True)
    mesh, plan = planned(fields)
    assert played(fields, mesh, plan).silenced() == {("a-c", frozenset("bc"))}
    (listed,) = unprotected(mesh, plan)
    assert listed.reason == pb.UNPROTECTED_REASON_SINGLE_PATH


@pytest.mark.parametrize("ends", [("@gateway", "b"), ("b", "@gateway")])
def test_another_gateway_stands_in(ends):
    fields = mesh_of("ab bc cd de", demand(*ends, 2), gateways="ae")
    assert not played(fields, *planned(fields)).silenced()


def test_a_backup_goes_around_the_relay_if_that_costs_little():
    fields = mesh_of("ab bc ad db de ec", demand("a", "c", 1), singlePath=True)
    assert not played(fields, *planned(fields)).silenced(relays=True)


def test_traffic_that_grows_leaves_a_backup_its_last_cell():
    fields, replanner = mesh_of("ab ac cb", demand("a", "b", 1), demand("c", "a", 1)), Replanner()
    old, plan = planned(fields, replanner)
    mesh = with_rows(old, "demands", 1, rate_mbps=100)
    new = replanner.repair(mesh, NetworkDelta.between(old, mesh)).applied_to(plan, mesh)
    assert new.routes[1].rate_mbps > 5
    assert new.routes[0].backups == plan.routes[0].backups != ()
    assert not played(fields, mesh, new).silenced()


def test_a_demand_with_nothing_comes_before_a_backup():
    fields = mesh_of("ab ac cb cd", demand("a", "b", 1), singlePath=True)
    fields["nodes"][2]["maxCells"], replanner = 2, Replanner()
    assert planned(fields, replanner)[1].routes[0].backups
    fields["demands"].append(demand("c", "d", 0.1))
    mesh, plan = planned(fields, replanner)
    assert plan.routes[1].rate_mbps > 0
    assert unprotected(mesh, plan, 0)[0].reason == pb.UNPROTECTED_REASON_NO_CELLS


def test_a_repair_moves_few_backups():
    fields, replanner = protecting(random_scenario(60, channels=6, radios=3)), Replanner()
    (before, plan), moved = planned(fields, replanner), []
    had = {(at, *backup) for at, route in enumerate(plan.routes) for backup in route.backups}
    for lost in np.unique(plan.schedule.link)[::50]:
        replanner.adopt(before, plan)
        after = without_links(before, lost)
        new = replanner.repair(after, NetworkDelta.between(before, after)).applied_to(plan, after)
        assert not played(fields, after, new).needlessly_silenced()
        has = {(at, *backup) for at, route in enumerate(new.routes) for backup in route.backups}
        moved.append(len(had ^ has) / len(had))
    assert np.median(moved) < 0.1


def test_switching_protection_off_frees_its_cells():
    fields, replanner = mesh_of("ab ac cb", demand("a", "b", 2)), Replanner()
    bare = fields | {"policy": {}}
    plans = [planned(each, replanner)[1] for each in (bare, fields, bare)]
    assert [len(plan.schedule) for plan in plans] == [4, 12, 4]
    assert [len(plan.routes[0].backups) for plan in plans] == [0, 2, 0]


@pytest.mark.parametrize("algorithm", sorted(set(Algorithm) - {Algorithm.OPTIMIZE}))
def test_other_algorithms_refuse_by_name(algorithm):
    mesh = scenarios.network(protecting(scenarios.grid()))
    with pytest.raises(InputError, match=f"policy.protect.*{algorithm} plans no backups"):
        planners.plan(replace(mesh, policy=replace(mesh.policy, algorithm=algorithm)), QUICK)


def test_the_incremental_verifier_misses_no_backup_that_a_change_breaks():
    mesh, plan = planned(mesh_of("ab ac cb", demand("a", "b", 2), singlePath=True))
    spare, none = mesh.link_index["c", "b", ""], plan.schedule.only(np.zeros(0, int))
    emptied = PlanDelta(np.array([spare]), none, {}, plan.summary)
    with pytest.raises(InvalidPlanError, match="c->b is a backup, but has room for 0"):
        Verifier(mesh, plan).apply(NetworkDelta.none(mesh), emptied)
    looping = {0: replace(plan.routes[0], backups=((0, 2), (2, 0)))}
    with pytest.raises(InvalidPlanError, match="loop"):
        Verifier(mesh, plan).apply(
            NetworkDelta.none(mesh), PlanDelta(none.link, none, looping, plan.summary)
        )
