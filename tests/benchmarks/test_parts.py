"""Each way of measuring runs, at a small size."""

import asyncio
import sys
import time

import pytest

from benchmarks import compare, exact, traffic
from benchmarks.planner import delay, milp, protection, trial
from benchmarks.repair import cases
from benchmarks.repair.events import KINDS
from benchmarks.repair.run import run
from benchmarks.synthetic import random_scenario
from jrcasd.planning import planners
from jrcasd.planning.options import Options
from tests.support import drafts, scenarios
from tests.support.scenarios import chain, channels, demand, link, node


def small_mesh():
    return random_scenario(25, layout="access", channels=2, radios=2, slots=40)


def three_pairs():
    """Any two of the links can send together, but not all three."""
    places = {"a": 0, "b": 10, "c": 35, "d": 36, "e": -15, "f": -16}
    return {
        "frame": {"slots": 3},
        "interference": {"sinr": {}},
        "nodes": [node(name, x) for name, x in places.items()],
        "links": [link(*ends, twoWay=False) for ends in ("ab", "cd", "ef")],
        "demands": [demand(*ends) for ends in ("ab", "cd", "ef")],
    }


def through_a_gateway():
    fields = chain(3, frame={"slots": 4}, channels=channels(2))
    fields["nodes"][1]["gateway"] = True
    ends = ("n0", "@gateway"), ("n2", "@gateway"), ("@gateway", "n0"), ("@gateway", "n2")
    return fields | {"demands": [demand(*each) for each in ends]}


@pytest.mark.parametrize(
    ("fields", "optimum"),
    [(chain(5, frame={"slots": 24}), 1 / 3), (three_pairs(), 2 / 3), (through_a_gateway(), 1 / 4)],
    ids=["conflicts", "summed interference", "one radio"],
)
def test_the_general_solver_finds_a_known_optimum(fields, optimum):
    *_, (_, value) = milp.solve(scenarios.network(fields), 200)
    assert value == pytest.approx(optimum)


def test_a_plan_that_comes_after_the_budget_does_not_count(monkeypatch):
    now = [0.0]

    def late_planner(network, options):
        for now[0], rate_mbps in (1.0, 0.2), (2.0, 0.4), (9.0, 0.8):
            cells = [("n0>n1", 0), ("n1>n2", 1)]
            options.on_plan(
                plan := drafts.written(network, cells, {"n0-n2": {"n0>n1>n2": rate_mbps}})
            )
        return plan

    monkeypatch.setattr(planners, "plan", late_planner)
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    found = trial.optimize(scenarios.scenario(chain()), 5.0)
    assert found["trace"] == [(1.0, pytest.approx(0.02)), (2.0, pytest.approx(0.04))]
    assert (found["first_value"], found["value"]) == pytest.approx((0.02, 0.04))


@pytest.mark.slow
def test_repairs_are_measured_on_a_real_daemon():
    series, changed = run(small_mesh(), 22, 0)
    found = cases.summarised(series)
    assert set(found["seconds_by_kind"]) == set(KINDS)
    assert 2 <= found["new_tables"][0] <= 25  # a lost link's own ends, at the least
    assert (found["starved"], found["checked"]) == (0, 23)
    assert len(changed.links) < 2 * len(small_mesh().links)


def test_the_emulator_sees_less_delay_and_the_same_rates():
    found = delay.run(small_mesh(), Options(rounds=2))
    before, after = found["before"], found["after"]
    assert after["worst_ms"] < before["worst_ms"]
    assert after["half_load_ms"] < before["half_load_ms"]
    assert after["delivered_mbps"] == pytest.approx(before["delivered_mbps"], rel=0.01)
    assert after["collisions"] == 0


def test_the_emulator_sees_protection_end_the_silence():
    found = protection.run(scenarios.scenario(scenarios.grid(2, 3, policy={"singlePath": True})))
    assert found["after"]["silenced"] < found["before"]["silenced"] == 3


def test_two_programs_are_compared_by_their_plan_command():
    scenario, optimum = exact.chain(5)
    runs = compare.compare([sys.executable, "-m", "jrcasd"], scenario, ["--rounds", "1"], 1)
    assert [each.value for each in runs] == pytest.approx([optimum, optimum])
    assert all(each.planning_ms > 0 and each.peak_mib > 50 for each in runs)
    assert "| geometric mean | 100.0% |" in compare.table({"chain": runs})


@pytest.mark.slow
def test_traffic_is_measured_across_a_change_on_a_real_daemon(tmp_path, monkeypatch):
    monkeypatch.setattr(traffic, "SLOW_SECONDS", 0.2)
    case = "new objective/access-secondary"
    figures = asyncio.run(traffic.measure(case, 12, tmp_path))
    assert figures["after_mbps"] > figures["before_mbps"] > 0
    assert 0.85 < figures["lowest"] <= 1 and not figures["collisions_and_loops"]
    assert "new objective" in traffic.summary({case: figures})
