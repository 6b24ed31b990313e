"""Plans from scratch: each mesh's budget, and the baselines beside the default planner."""

from benchmarks import exact, scenarios, yardstick
from benchmarks.planner import trial
from benchmarks.record import Figures
from jrcasd.planning.warm_up import warm_up_search

SMALL_BUDGET_Y, LARGE_BUDGET_Y = 2, 10
# The mesh and its budget in Y. A budget of None asks for one round of search.
SCALE = {
    "access-1000-sinr": ("access-1000-sinr", 30),
    "access-10000": ("access-10000", 25),
    "first-1000": ("access-1000", None),
    "first-3000": ("access-3000", None),
    "first-10000": ("access-10000", None),
}
_ONE_ROUND_PATIENCE_Y = 30


def small(name: str) -> Figures:
    warm_up_search()
    budget_seconds = SMALL_BUDGET_Y * yardstick.seconds()
    ours = trial.optimize(scenarios.scenario(name), budget_seconds)
    known = {"optimum": exact.MESHES[name]().optimum} if name in exact.MESHES else {}
    return known | _with_baselines(name, ours, budget_seconds)


def large(name: str) -> Figures:
    budget_seconds = LARGE_BUDGET_Y * yardstick.seconds()
    return _with_baselines(name, trial.optimize_apart(name, budget_seconds), budget_seconds)


def scale(name: str) -> Figures:
    mesh, budget_y = SCALE[name]
    budget_seconds = (budget_y or _ONE_ROUND_PATIENCE_Y) * yardstick.seconds()
    ours = trial.optimize_apart(mesh, budget_seconds, None if budget_y else 1)
    scenario = scenarios.scenario(mesh)
    naive = trial.naive(scenario) if budget_y else None
    return {"nodes": len(scenario.nodes), "optimize": ours, "naive": naive}


def _with_baselines(name: str, ours: Figures, budget_seconds: float) -> Figures:
    scenario = scenarios.scenario(name)
    return {
        "nodes": len(scenario.nodes),
        "optimize": ours,
        "naive": trial.naive(scenario),
        "paper": trial.paper(scenario, budget_seconds),
    }
