"""What guarantees cost: a mesh with them, beside the same mesh without, in the same time."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from benchmarks import yardstick
from benchmarks.planner import trial
from benchmarks.planner.quality import SMALL_BUDGET_Y
from benchmarks.record import Figures
from benchmarks.synthetic import random_scenario
from jrcas.v1.scenario_pb2 import Scenario
from jrcasd.model.network import GATEWAY_ID
from jrcasd.planning.warm_up import warm_up_guarantees

_CALLS, _CALL_MBPS, _CALL_MS = 10, 0.064, 40
_TIGHT = 0.95  # of the smallest share that the fair objective reaches


class GuaranteeCase(NamedTuple):
    objective: str
    add: Callable[[Scenario], None]
    most_cost: float = 1.0


def _calls(scenario: Scenario) -> None:
    for node in scenario.nodes[-_CALLS:]:
        scenario.demands.add(
            id=f"call-{node.id}",
            source=node.id,
            target=GATEWAY_ID,
            rate_mbps=_CALL_MBPS,
            guaranteed_mbps=_CALL_MBPS,
            max_delay_ms=_CALL_MS,
            single_path=True,
        )


def _tight(scenario: Scenario) -> None:
    share = _TIGHT * _planned("fair")["value"]
    for demand in scenario.demands:
        demand.guaranteed_mbps = share * demand.rate_mbps


CASES = {
    "calls-fair": GuaranteeCase("fair", _calls, 0.2),
    "calls-throughput": GuaranteeCase("throughput", _calls, 0.2),
    "tight": GuaranteeCase("throughput", _tight),
}


def measure(name: str) -> Figures:
    warm_up_guarantees()
    case = CASES[name]
    ours, reference = _planned(case.objective, case.add), _planned(case.objective)
    return {"optimize": ours, "cost": 1 - ours["value"] / reference["value"]}


@cache
def _planned(objective: str, add: Callable[[Scenario], None] = lambda _: None) -> Figures:
    add(scenario := random_scenario(60, layout="access", channels=8, radios=2, objective=objective))
    return trial.optimize(scenario, SMALL_BUDGET_Y * yardstick.seconds())
