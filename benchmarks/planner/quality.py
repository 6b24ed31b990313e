"""Plans from scratch: the suite's small and large scenarios, and generated ones beyond them."""

import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

from benchmarks import suite
from benchmarks.planner import trial
from benchmarks.planner.trial import Figures
from jrcasd.formats.codec.scenario import network_of, read_scenario
from jrcasd.model.network import Network
from jrcasd.planning import planners

SMALL_NODES = 200
SMALL_BUDGET_Y, LARGE_BUDGET_Y = 2, 10
# Nodes, model and budget in Y. A budget of None asks only for the first plan.
GENERATED = {
    "access-1000-sinr": (1000, "sinr", 10),
    "access-10000": (10_000, "secondary", 25),
    "first-1000": (1000, "secondary", None),
    "first-3000": (3000, "secondary", None),
    "first-10000": (10_000, "secondary", None),
}
_FIRST_PLAN_PATIENCE_Y = 30


@cache
def network(name: str) -> Network:
    return network_of(read_scenario(suite.scenario_file(name)))


def small_names() -> list[str]:
    return [name for name in suite.targets() if len(network(name).nodes) <= SMALL_NODES]


def large_names() -> list[str]:
    return [name for name in suite.targets() if len(network(name).nodes) > SMALL_NODES]


def small(name: str) -> Figures:
    planners.warm_up()
    budget_seconds = SMALL_BUDGET_Y * suite.yardstick_seconds()
    return _with_baselines(name, trial.optimize(network(name), budget_seconds), budget_seconds)


def large(name: str) -> Figures:
    budget_seconds = LARGE_BUDGET_Y * suite.yardstick_seconds()
    ours = trial.optimize_apart(suite.scenario_file(name), budget_seconds)
    return _with_baselines(name, ours, budget_seconds)


def generated(name: str) -> Figures:
    nodes, model, budget_y = GENERATED[name]
    budget_seconds = (budget_y or _FIRST_PLAN_PATIENCE_Y) * suite.yardstick_seconds()
    flags = f"--layout access --channels 3 --radios 2 --slots 200 --nodes {nodes} --model {model}"
    command = [sys.executable, "-B", str(suite.file("make_scenario.py")), *flags.split()]
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "scenario.json")
        file.write_bytes(subprocess.check_output(command))
        ours = trial.optimize_apart(file, budget_seconds, None if budget_y else 1)
        naive = trial.naive(network_of(read_scenario(file))) if budget_y else None
    return {"nodes": nodes, "optimize": ours, "naive": naive}


def _with_baselines(name: str, ours: Figures, budget_seconds: float) -> Figures:
    return {
        "nodes": len(network(name).nodes),
        "targets": suite.targets()[name],
        "optimize": ours,
        "naive": trial.naive(network(name)),
        "paper": trial.paper(network(name), budget_seconds),
    }
