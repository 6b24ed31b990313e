"""What the planner for contention chooses."""

import networkx as nx
import numpy as np
import pytest

from benchmarks.wifi_meshes import wifi_mesh
from jrcasd.formats.codec.plan import plan_message
from jrcasd.planning import planners
from jrcasd.planning.contention.model import contention_of
from jrcasd.planning.contention.planner import best_plan, plan_for_tunings
from jrcasd.planning.contention.tunings import tunings_in
from jrcasd.planning.options import Options
from jrcasd.planning.replanner import Replanner
from jrcasd.verify import require_valid
from tests.contention.meshes import contended, mesh, planned
from tests.support import scenarios
from tests.support.scenarios import demand

QUICK = Options(rounds=2, threads=1)
CHAIN = mesh("ab bc", [demand("a", "c")], radios=2, channels=2)


def graph_up(network, plan):
    graph = nx.Graph((grant.source, grant.target) for grant in plan_message(network, plan).grants)
    graph.add_nodes_from(network.nodes.ids)
    return graph


def channels(network, plan):
    return {(each.node, each.radio): each.channel for each in plan_message(network, plan).tunings}


def test_a_relay_receives_and_sends_on_two_channels():
    _, plan = planned(CHAIN)
    assert plan.summary.min_share > 0.85 and plan.summary.upper_bound == pytest.approx(1)


def test_the_bound_counts_a_relays_one_radio_twice():
    for objective, most in ("OBJECTIVE_FAIR", 0.5), ("OBJECTIVE_THROUGHPUT", 5):
        _, plan = planned(mesh("ab bc", [demand("a", "c")]), objective=objective)
        assert most <= plan.summary.upper_bound < 1.05 * most


def test_a_seed_repeats_its_plan_on_any_number_of_threads():
    network = scenarios.network(wifi_mesh(10, channels=3, seed=1))
    one, two = (planners.plan(network, Options(rounds=2, threads=count)) for count in (1, 2))
    assert one.routes == two.routes and channels(network, one) == channels(network, two)


def test_planned_channels_carry_more_than_common_ones():
    model = contention_of(network := scenarios.network(wifi_mesh(14, channels=6, seed=2)))
    common = np.tile([0, 1], len(network.nodes))
    fixed, free = plan_for_tunings(model, common, QUICK), best_plan(model, QUICK, common)
    assert (tunings_in(network, fixed.schedule) == common).all()
    assert free.summary.min_share > 1.3 * fixed.summary.min_share > 0
    assert nx.is_connected(graph_up(network, free))


@pytest.mark.parametrize("radios", [1, 2])
def test_the_mesh_stays_connected_where_no_traffic_goes(radios):
    demands = [demand("@gateway", "b"), demand("@gateway", "d")]
    network, plan = planned(mesh("ab bc cd de ef", demands, radios, 3, gateways="ae"), rounds=2)
    assert nx.is_connected(graph_up(network, plan))
    assert {node for node, _ in channels(network, plan)} == set("abcdef")
    assert (plan.summary.min_share > 0.85) == (radios == 2)


def test_free_radios_give_a_spare_way():
    demands = [demand("a", "b"), demand("c", "d")]
    network, plan = planned(mesh("ab bc cd da", demands, radios=2, channels=2))
    assert plan.summary.min_share > 0.85 and not nx.has_bridges(graph_up(network, plan))


def test_a_demand_is_split_only_if_it_may_be_and_gains():
    def paths(rate, **policy):
        fields = mesh("ab bd ac cd", [demand("a", "d", rate)], radios=2, channels=4)
        (route,) = planned(fields, rounds=4, **policy)[1].routes
        return len(route.paths), route.rate_mbps > 15

    assert [paths(30), paths(30, singlePath=True), paths(1)] == [(2, True), (1, False), (1, False)]


@pytest.mark.parametrize(
    ("objective", "winner"), [("OBJECTIVE_THROUGHPUT", 0), ("OBJECTIVE_WEIGHTED", 1)]
)
def test_airtime_goes_where_it_is_worth_most(objective, winner):
    weight = {"weight": 5} if winner else {}
    fields = mesh("ab bc", [demand("a", "b"), demand("a", "c", **weight)])
    _, plan = planned(fields, objective=objective)
    assert plan.routes[winner].rate_mbps > 4
    assert "carries more for other demands" in plan.routes[1 - winner].unserved_reason


def test_guarantees_are_kept_by_priority_and_a_miss_is_named():
    asked = [demand("a", "b", guaranteedMbps=5), demand("c", "b", guaranteedMbps=6, priority=1)]
    low, high = planned(mesh("ab bc ac", asked))[1].routes
    assert high.rate_mbps >= 6 and not high.guarantee_missed
    assert 0 < low.rate_mbps < 5 and "too little airtime" in low.guarantee_missed


def after_losing(ends, fields, tunings):
    """The channels before and after, and the repaired plan."""
    network, replanner = scenarios.network(contended(fields)), Replanner()
    plan = plan_for_tunings(contention_of(network), np.array(tunings), Options(rounds=1))
    replanner.adopt(network, plan)
    left = [each for each in fields["links"] if each["source"] + each["target"] != ends]
    changed = scenarios.network(contended(fields | {"links": left}))
    require_valid(changed, repaired := replanner.replan(changed, QUICK))
    return channels(network, plan), channels(changed, repaired), repaired


def on_channels(fields, **today):
    specs = {name: [{"channel": each} for each in own] for name, own in today.items()}
    nodes = [each | {"radioSpecs": specs.get(each["id"], [])} for each in fields["nodes"]]
    return scenarios.network(contended(fields | {"nodes": nodes}))


@pytest.mark.parametrize("today", [1, 2, 3])
def test_a_first_plan_keeps_todays_channels_until_a_search_gains(today):
    fields, replanner = mesh("ab bc", [demand("a", "c")], radios=2, channels=3), Replanner()
    network = on_channels(fields, **dict.fromkeys("abc", (today, today)))
    require_valid(network, first := replanner.replan(network, QUICK))
    assert set(channels(network, first).values()) == {today}
    assert replanner.search(QUICK).plan.summary.value > 1.15 * first.summary.value


@pytest.mark.parametrize("seed", range(4))
def test_a_search_moves_no_channel_between_a_nodes_radios(seed):
    fields = mesh("ab bc cd de", [demand("a", "e")], radios=2, channels=4)
    network, replanner = on_channels(fields, **dict.fromkeys("abcde", (2, 1))), Replanner()
    before = channels(network, replanner.replan(network, QUICK))
    require_valid(network, plan := replanner.search(Options(seed=seed, rounds=2, threads=1)).plan)
    changed = channels(network, plan).items() - before.items()
    assert changed and all(
        channel > 2 or channels(network, plan)[node, 1 - radio] == channel
        for (node, radio), channel in changed
    )


def test_a_first_plan_joins_nodes_that_share_no_channel_today():
    network = on_channels(mesh("ab bc", [demand("a", "c")], channels=3), a=[3], b=[3], c=[2])
    require_valid(network, first := Replanner().replan(network, QUICK))
    assert first.routes[0].rate_mbps > 0


def test_links_that_are_reported_later_stay_on_todays_channels():
    fields, replanner = mesh("ab cd", [demand("a", "b")], channels=3), Replanner()
    today = {"a": [2], "b": [2], "c": [3], "d": [3]}
    replanner.replan(on_channels(fields | {"links": fields["links"][:1]}, **today), QUICK)
    network = on_channels(fields, **today)
    plan = replanner.replan(network, QUICK)
    assert channels(network, plan) == {(name, 0): own[0] for name, own in today.items()}


def test_a_repair_reroutes_and_keeps_the_channels():
    fields = mesh("ab ac cb", [demand("a", "b")], radios=2, channels=3)
    before, after, plan = after_losing("ab", fields, [0, 1] * 3)
    assert after == before and plan.routes[0].paths[0].nodes == (0, 2, 1)


def test_a_repair_retunes_one_radio_when_nothing_else_reconnects():
    fields = mesh("ab bc cd de ea", [demand("a", "b")], radios=2, channels=4)
    fields["nodes"] += [scenarios.node(name) for name in "xy"]
    fields["links"] += [scenarios.link(*ends) for ends in ("ax", "ey")]
    # Only a-e is down, and the other links keep both radios of a and of e in use.
    before, after, plan = after_losing("ab", fields, [0, 1, 0, 2, 2, 0, 2, 0, 2, 3, 1, 3])
    assert plan.routes[0].rate_mbps > 0
    assert sum(before.get(radio) != channel for radio, channel in after.items()) == 1


@pytest.mark.parametrize(("rate", "is_retuned"), [(10, True), (5, False)])
def test_a_search_retunes_only_for_a_large_gain(rate, is_retuned):
    fields, replanner = CHAIN | {"demands": [demand("a", "c", rate)]}, Replanner()
    network = scenarios.network(contended(fields))
    plan = plan_for_tunings(contention_of(network), np.tile([0, -1], 3), QUICK)
    replanner.adopt(network, plan)
    found = replanner.search(QUICK).plan
    assert plan.summary.min_share < 1
    assert (channels(network, found) != channels(network, plan)) == is_retuned
