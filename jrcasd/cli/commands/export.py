"""`jrcasd export`: a verified plan in another tool's format."""

from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from jrcasd.cli.support.options import PlanFile, ScenarioFile, check_writable, note, positive, say
from jrcasd.formats.codec.plan import plan_of, read_plan
from jrcasd.formats.codec.scenario import network_of, read_scenario
from jrcasd.formats.exporters import netjson, sheets, tsch
from jrcasd.formats.exporters.base import Export, Planned
from jrcasd.formats.text.files import write_atomically
from jrcasd.insight.loads import link_loads_mbps
from jrcasd.model.errors import InputError, Violation, refusal


class ExportFormat(StrEnum):
    EMANE = "emane"
    TSCH = "tsch"
    NETJSON = "netjson"
    CSV = "csv"


def command(
    scenario: ScenarioFile,
    plan: PlanFile,
    kind: Annotated[ExportFormat, typer.Option("--format", help="What to write.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="Made if it does not exist.")
    ],
    slot_overhead: Annotated[
        int | None,
        typer.Option(
            metavar="MICROSECONDS",
            min=0,
            help="For emane: the guard time in each slot. Default: for the longest link.",
        ),
    ] = None,
    bandwidth: Annotated[
        float | None,
        typer.Option(metavar="MHZ", max=1e9, callback=positive, help="For emane: of a channel."),
    ] = None,
) -> None:
    """Write a plan for EMANE or Contiki-NG's TSCH, or as NetJSON or CSV."""
    for flag, value in ("--slot-overhead", slot_overhead), ("--bandwidth", bandwidth):
        if value is not None and kind is not ExportFormat.EMANE:
            raise refusal(flag, "would be ignored: it is for --format emane")
    if output.exists() and not output.is_dir():
        raise refusal("--output", f"{output} is not a directory")

    from jrcasd.formats.exporters import emane

    exporters: dict[ExportFormat, Callable[[Planned], Export]] = {
        ExportFormat.EMANE: lambda planned: emane.export_emane(planned, slot_overhead, bandwidth),
        ExportFormat.TSCH: tsch.export_tsch,
        ExportFormat.NETJSON: netjson.export_netjson,
        ExportFormat.CSV: sheets.export_csv,
    }
    planned = _verified(scenario, plan)
    if kind in (ExportFormat.EMANE, ExportFormat.TSCH):
        planned.network.require_slots(f"--format {kind}")
    export = exporters[kind](planned)
    try:
        output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise refusal("--output", f"cannot make {output}: {error.strerror}") from None
    for name in export.files:
        check_writable(output / name, scenario, plan)
    for name, text in export.files.items():
        write_atomically(output / name, text)
        say(f"Wrote {output / name}")
    for line in export.notes:
        note(f"note: {line}")


def _verified(scenario: Path, plan: Path) -> Planned:
    from jrcasd.verify import find_faults
    from jrcasd.verify.faults import FaultKind

    message = read_scenario(scenario)
    network = network_of(message)
    judged = plan_of(network, read_plan(plan))
    # The summary is not exported, and may be for another objective than the scenario's.
    if faults := [f for f in find_faults(network, judged) if f.kind is not FaultKind.SUMMARY]:
        verdict = Violation("", f"{plan} is not a valid plan for {scenario}")
        raise InputError(*(Violation("", str(fault)) for fault in faults), verdict)
    return Planned(message, network, judged, link_loads_mbps(network, judged))
