"""What `explain` and `preview` share: one question, put to a controller or worked out on files."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jrcas.v1.scenario_pb2 import Scenario
from jrcasd.cli.support.connect import Connection, connect
from jrcasd.cli.support.kernels import load_kernels
from jrcasd.cli.support.options import note, positive
from jrcasd.cli.support.plan_files import read_as_planned
from jrcasd.insight.requests import Request, time_limit_seconds

if TYPE_CHECKING:
    from jrcasd.insight.situation import Situation

AnswerTime = Annotated[
    float | None,
    typer.Option(
        "--time-limit",
        metavar="SECONDS",
        callback=positive,
        help="For the whole answer. By default 20, and 10 for a preview of one change.",
    ),
]


@dataclass(frozen=True)
class Subject:
    """The mesh that a question is about: a scenario file, or else a controller's."""

    scenario: Path | None
    plan: Path | None
    connection: Connection

    def ask(self, request: Request) -> Any:
        from jrcas.v1.analysis_service_pb2_grpc import AnalysisServiceStub

        seconds = time_limit_seconds(request)
        if self.scenario:
            situation = read_situation(self.scenario, self.plan, seconds / 2)
            from jrcasd.insight.answers import answer

            note(f"Working it out, for up to {seconds:g} s.")
            return answer(request, situation)
        method = request.DESCRIPTOR.name.removesuffix("Request")
        with connect(self.connection) as operator:
            note(f"Asking the controller, which may work on it for {seconds:g} s.")
            return operator.call(AnalysisServiceStub, lambda stub: getattr(stub, method)(request))


def read_situation(scenario_file: Path, plan_file: Path | None, seconds: float) -> "Situation":
    """Without a plan file, the scenario is planned for `seconds`. Leaves the kernels loaded."""
    from jrcasd.formats.codec.scenario import read_scenario
    from jrcasd.insight.situation import situation_of

    if plan_file is None:
        return _planned(read_scenario(scenario_file), seconds)
    situation = situation_of(*read_as_planned(scenario_file, plan_file))
    load_kernels(with_repair=True)
    return situation


def _planned(scenario: Scenario, seconds: float) -> "Situation":
    from jrcasd.formats.codec.scenario import network_of
    from jrcasd.insight.situation import Situation
    from jrcasd.planning import planners
    from jrcasd.planning.classic.fit import check_supported
    from jrcasd.planning.options import Options
    from jrcasd.verify import require_valid

    network = network_of(scenario)
    check_supported(network)
    load_kernels(with_repair=True)
    note(f"No plan was given: planning for up to {seconds:g} s first.")
    plan = planners.plan(network, Options(seconds))
    require_valid(network, plan)
    return Situation(scenario, network, plan)
