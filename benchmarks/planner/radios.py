"""What real radios cost: each case beside ideal ones, on the same mesh and in the same time."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from benchmarks import yardstick
from benchmarks.planner import trial
from benchmarks.planner.quality import SMALL_BUDGET_Y
from benchmarks.record import Figures
from benchmarks.synthetic import random_scenario
from jrcas.v1.scenario_pb2 import Scenario


class Mesh(NamedTuple):
    channels: int
    radios: int = 2
    model: str = "secondary"
    static_channels: bool = False

    def scenario(self) -> Scenario:
        return random_scenario(60, slots=200, objective="throughput", **self._asdict())


class RadioCase(NamedTuple):
    mesh: Mesh
    change: Callable[[Scenario], None]
    against: str
    reference: Mesh
    factor: float  # of the reference's value
    target: float


def _two_bands(scenario: Scenario) -> None:
    for node in scenario.nodes:
        for band in (1, 2, 3), (4, 5, 6):
            node.radio_specs.add(allowed_channels=band)


def _wifi_widths(scenario: Scenario) -> None:
    for channel in scenario.channels:
        channel.center_mhz, channel.width_mhz = 2407 + 5 * channel.id, 22


def _guard(scenario: Scenario) -> None:
    scenario.frame.guard_microseconds = 100


def _retuning(scenario: Scenario) -> None:
    scenario.policy.retune_microseconds = 1000


def _acknowledged(scenario: Scenario) -> None:
    scenario.interference.acknowledged = True


_SINR, _STATIC = Mesh(3, model="sinr"), Mesh(8, static_channels=True)
CASES = {
    "two-bands": RadioCase(Mesh(6), _two_bands, "twice one radio", Mesh(3, 1), 2, 0.97),
    "overlap": RadioCase(Mesh(11), _wifi_widths, "three separate channels", Mesh(3), 1, 0.97),
    "guard": RadioCase(Mesh(3), _guard, "nine tenths of none", Mesh(3), 0.9, 0.97),
    "retuning": RadioCase(Mesh(8), _retuning, "free retuning", Mesh(8), 1, 0.85),
    "retuning-or-static": RadioCase(Mesh(8), _retuning, "static channels", _STATIC, 1, 1.0),
    "acknowledgements": RadioCase(_SINR, _acknowledged, "none", _SINR, 1, 0.55),
}


def measure(name: str) -> Figures:
    case = CASES[name]
    ours, reference = _planned(case.mesh, case.change), _planned(case.reference)
    return {"optimize": ours, "part": ours["value"] / (case.factor * reference["value"])}


@cache
def _planned(mesh: Mesh, change: Callable[[Scenario], None] = lambda _: None) -> Figures:
    change(scenario := mesh.scenario())
    return trial.optimize(scenario, SMALL_BUDGET_Y * yardstick.seconds())
