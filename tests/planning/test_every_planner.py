"""The same checks for every planner. `Planner.run` has each plan verified."""

import json
from dataclasses import replace

import pytest
from google.protobuf.json_format import MessageToDict
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.synthetic import random_scenario
from jrcasd.formats.codec.plan import plan_message
from tests.support import brute_force, needs
from tests.support.judge import judge
from tests.support.paper import rates
from tests.support.planners import EVERY, LITERAL, NAIVE, OPTIMIZE
from tests.support.scenarios import OBJECTIVES, chain, channels, demand, grid, link, node

every_planner = pytest.mark.parametrize("planner", EVERY, ids=str)
# The literal forms leave most of a frame empty.
every_filler = pytest.mark.parametrize("planner", [p for p in EVERY if p not in LITERAL], ids=str)


def suited(planner, fields):
    model = "secondary" if "secondary" in planner.models else "sinr"
    return {"interference": {model: {}}, **fields}


def reference_faults(fields, network, plan):
    if network.policy.objective == "weighted":  # it would hold the bound against the smallest share
        plan = replace(plan, summary=replace(plan.summary, upper_bound=None))
    return judge(fields, network, plan)[0]


@every_planner
@settings(max_examples=20)
@given(st.data())
def test_the_best_plan_lies_between_the_plan_and_its_bound(planner, data):
    fields = data.draw(planner.scenarios(max_nodes=4, max_channels=2, max_demands=3))
    network, plan = planner.run(fields)
    best = max(brute_force.optimum(network), 0.0)
    assert plan.summary.value <= best * (1 + 1e-5) + 1e-6
    assert max(best, brute_force.optimum(network, False)) <= plan.summary.upper_bound + 1e-4
    assert (plan.summary.proven_ratio is not None) == planner.from_paper


@every_planner
@settings(max_examples=20)
@given(st.data(), st.sampled_from([1, 25]))
def test_the_reference_checker_agrees(planner, data, stretch):
    fields = data.draw(planner.scenarios(max_nodes=8, max_demands=6))
    fields["frame"]["slots"] *= stretch
    assert reference_faults(fields, *planner.run(fields)) == []


@pytest.mark.parametrize(
    ("planner", "name"),
    [
        (planner, name)
        for name in ("exact-grid", "real-leipzig", "static-secondary", "study-sinr-k3i2-fair")
        for planner in EVERY
        if ("sinr" if "sinr" in name else "secondary") in planner.models
    ],
    ids=str,
)
def test_the_reference_scenarios(planner, name):
    fields = json.loads(needs.shared(f"scenarios/{name}.json").read_text())
    known = json.loads(needs.shared("scenarios/targets.json").read_text())[name]
    network, plan = planner.run(fields, rounds=1)
    assert reference_faults(fields, network, plan) == []
    assert plan.summary.upper_bound >= known["reached"] * (1 - 1e-5)
    assert planner.literal or plan.summary.throughput_mbps > 0


@every_planner
@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("mesh", [{}, {"nodes": [node("a", 0)]}, chain(demands=[])], ids=len)
def test_nothing_to_do(planner, objective, mesh):
    _, plan = planner.run(suited(planner, {**mesh, "policy": {"objective": objective}}))
    assert (len(plan.schedule), plan.summary.value, plan.summary.upper_bound) == (0, 0, 0)


@every_filler
def test_a_lone_link_gets_all_of_the_usable_frame(planner):
    _, plan = planner.run(suited(planner, chain(2, frame={"slots": 10, "reservedSlots": 2})))
    assert rates(plan) == pytest.approx([8])


@every_filler
@pytest.mark.parametrize("static", [False, True])
def test_a_second_radio_and_channel_double_a_relay(planner, static):
    policy = {"staticChannels": static}
    one, two = (chain(3, count, channels=channels(2), policy=policy) for count in (1, 2))
    found = [rates(planner.run(suited(planner, fields))[1])[0] for fields in (one, two)]
    assert found == pytest.approx([5, 10])


@every_filler
@pytest.mark.parametrize("policy", [{}, {"fairnessRatio": 0.5}], ids=len)
def test_a_demand_without_a_path_harms_no_other(planner, policy):
    fields = chain(policy=policy)
    fields["nodes"].append(node("island", 900))
    fields["demands"] += [demand("n0", "island"), demand("n0", "@gateway")]
    _, plan = planner.run(suited(planner, fields))
    assert rates(plan) == pytest.approx([5, 0, 0])
    assert "no path" in plan.routes[1].unserved_reason
    assert "no gateway" in plan.routes[2].unserved_reason


@every_filler
def test_a_poor_node_does_not_hold_the_others_at_its_share(planner):
    fields = {
        "nodes": [node("a", 0), node("b", 10), node("c", 5000), node("d", 5010)],
        "links": [link("a", "b", 1, wired=True), link("c", "d", 10)],
        "demands": [demand("a", "b"), demand("c", "d")],
    }
    assert rates(planner.run(suited(planner, fields))[1]) == pytest.approx([1, 10])


@every_filler
def test_weights_decide_who_gets_the_air(planner):
    demands = [demand("n0", "n1", weight=1), demand("n0", "n2", weight=5)]
    fields = chain(demands=demands, policy={"objective": "OBJECTIVE_WEIGHTED"})
    assert rates(planner.run(suited(planner, fields))[1]) == pytest.approx([0, 5])


@every_filler
def test_a_fairness_ratio_serves_the_costly_demand_too(planner):
    policy = {"objective": "OBJECTIVE_THROUGHPUT", "fairnessRatio": 1}
    fields = chain(demands=[demand("n0", "n1"), demand("n0", "n2")], policy=policy)
    assert rates(planner.run(suited(planner, fields))[1]) == pytest.approx([10 / 3, 10 / 3])


@every_filler
def test_the_faster_flavor_is_used(planner):
    fields = chain(2, demands=[demand("n0", "n1", 100)])
    fields["links"].append(link("n0", "n1", 54, flavor="fast"))
    assert rates(planner.run(suited(planner, fields))[1]) == pytest.approx([54])


@every_filler
def test_a_table_with_room_for_32_cells_gets_no_more(planner):
    fields = chain(frame={"slots": 100})
    fields["nodes"][1]["maxCells"] = 32
    _, plan = planner.run(suited(planner, fields))
    assert (len(plan.schedule), *rates(plan)) == pytest.approx((32, 1.6))


@every_planner
@pytest.mark.parametrize("objective", OBJECTIVES[:2])
def test_rates_from_one_bit_to_100_gigabits_a_second(planner, objective):
    fields = chain(4, frame={"slots": 100}, policy={"objective": objective})
    for each, capacity in zip(fields["links"], (1e5, 1e-6, 1e5), strict=True):
        each["capacityMbps"] = capacity
    fields["demands"] = [
        demand("n0", "n1", 1e5),
        demand("n1", "n2", 1e-6),
        demand("n2", "n3", 1e-6),
    ]
    _, plan = planner.run(suited(planner, fields))
    best = 0.5 if objective == "OBJECTIVE_FAIR" else 1e5
    assert best * (1 - 1e-6) <= plan.summary.upper_bound
    assert not planner.from_paper or plan.summary.upper_bound <= best * 1.01
    assert planner.literal or plan.summary.value >= 0.95 * best


@every_planner
def test_a_seed_repeats_its_plan(planner):
    fields = suited(planner, grid(3, 3, 2, channels=channels(3), policy={"singlePath": True}))
    fields |= {"frame": {"slots": 120}, "demands": [demand("n0", "n8"), demand("n2", "n6")]}
    first, second = (plan_message(*planner.run(fields, seed=7)) for _ in range(2))
    first.summary.solve_seconds = second.summary.solve_seconds
    assert first == second


@every_planner
@pytest.mark.parametrize("options", [{"time_limit_seconds": 1e-9}, {"should_stop": lambda: True}])
def test_stopped_at_once_it_still_has_a_plan_and_a_true_bound(planner, options):
    fields = suited(planner, grid())
    _, unhurried = NAIVE.run(fields)
    _, plan = planner.run(fields, rounds=None, **options)
    assert plan.summary.upper_bound >= unhurried.summary.value * (1 - 1e-6)
    assert planner.literal or plan.summary.value > 0


@pytest.mark.parametrize("model", ["secondary", "sinr"])
@pytest.mark.parametrize("objective", ["fair", "throughput"])
def test_the_default_planner_is_no_worse_than_the_baseline(model, objective):
    scenario = random_scenario(30, model=model, objective=objective, channels=3, radios=2)
    default, baseline = (p.run(MessageToDict(scenario))[1].summary for p in (OPTIMIZE, NAIVE))
    assert default.value >= baseline.value * (1 - 1e-6)
