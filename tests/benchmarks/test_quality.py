"""The benchmark's quick subset: quality after a fixed amount of search, whatever the clock says."""

import json
import math

import pytest

from benchmarks.planner import trial
from jrcasd.formats.codec.scenario import network_of, read_scenario
from jrcasd.formats.synthetic import random_scenario
from tests.support import needs

ROUNDS = 3


@pytest.mark.parametrize(
    ("name", "goal", "part"),
    [
        ("exact-chain", "optimum", 1),
        ("exact-myciel3", "optimum", 1),
        ("real-leipzig", "reached", 0.95),
        ("real-san-jose", "reached", 0.95),
        ("study-secondary-k3i2-throughput", "reached", 0.95),
        ("study-sinr-k3i2-throughput", "reached", 0.9),
        ("single-path-fair", "reached", 0.85),
        ("static-secondary", "bound", 0.6),
    ],
)
def test_a_few_rounds_come_close_to_the_suites_figure(name, goal, part):
    targets = json.loads(needs.shared("scenarios/targets.json").read_text())[name]
    network = network_of(read_scenario(needs.shared(f"scenarios/{name}.json")))
    found = trial.optimize(network, math.inf, ROUNDS)
    assert found["value"] >= part * targets[goal] * (1 - 1e-5)
    # A valid plan has reached that much, so no true bound is below it.
    assert found["bound"] >= targets["reached"] * (1 - 1e-5)


def test_the_default_planner_beats_naive_on_a_mesh_outside_the_suite():
    network = network_of(random_scenario(50, channels=3, radios=2, seed=11))
    assert trial.optimize(network, math.inf, ROUNDS)["value"] > 1.1 * trial.naive(network)["value"]
