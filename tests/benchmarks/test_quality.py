"""The benchmark's quick subset: quality after a fixed amount of search, whatever the clock says."""

import json
import math

import pytest

from benchmarks import exact, scenarios
from benchmarks.planner import trial
from jrcasd.formats.codec.scenario import read_scenario
from tests.support import needs

ROUNDS = 3


@pytest.mark.parametrize("name", ["exact-chain", "exact-petersen", "exact-mycielski-11"])
def test_a_few_rounds_find_a_known_optimum(name):
    scenario, optimum = exact.MESHES[name]()
    found = trial.optimize(scenario, math.inf, ROUNDS)
    assert found["value"] == pytest.approx(optimum)
    assert found["bound"] >= optimum * (1 - 1e-6)


@pytest.mark.parametrize(
    ("name", "part"),
    [
        ("study-secondary-k3i2-throughput", 0.9),
        ("study-sinr-k3i2-throughput", 0.7),
        ("single-path-secondary", 0.85),
        ("static-secondary", 0.75),
    ],
)
def test_a_few_rounds_come_close_to_the_bound_and_beat_naive(name, part):
    found = trial.optimize(scenario := scenarios.scenario(name), math.inf, ROUNDS)
    assert found["value"] >= part * found["bound"]
    assert found["value"] > 1.1 * trial.naive(scenario)["value"]


@pytest.mark.parametrize("name", ["real-leipzig", "real-san-jose"])
def test_a_few_rounds_come_close_to_a_known_plan_for_a_real_network(name):
    known = json.loads(needs.shared("scenarios/targets.json").read_text())[name]["reached"]
    found = trial.optimize(read_scenario(needs.shared(f"scenarios/{name}.json")), math.inf, ROUNDS)
    assert found["value"] >= 0.95 * known
    assert found["bound"] >= known * (1 - 1e-5)


def test_without_the_real_networks_the_other_meshes_remain(tmp_path, monkeypatch):
    monkeypatch.setenv("BENCH_NETWORKS", str(tmp_path / "absent"))
    assert scenarios.real() == []
    assert all(scenarios.scenario(name).demands for name in scenarios.small())
