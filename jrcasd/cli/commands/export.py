"""`jrcasd export`: a verified plan in another tool's format."""

from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from jrcasd.cli.support.options import PlanFile, ScenarioFile, positive
from jrcasd.cli.support.out_folder import OutFolder, check_folder, write_files
from jrcasd.cli.support.plan_files import read_as_planned
from jrcasd.formats.codec.plan import plan_of, tunings_of
from jrcasd.formats.codec.scenario import network_of
from jrcasd.formats.exporters import netjson, openwisp, sheets, tsch, uci
from jrcasd.formats.exporters.base import Export, Planned
from jrcasd.formats.exporters.turns import RouterTurn, turns_of_plan
from jrcasd.insight.loads import link_loads_mbps
from jrcasd.model.errors import InputError, Violation, refusal


class ExportFormat(StrEnum):
    EMANE = "emane"
    TSCH = "tsch"
    NETJSON = "netjson"
    CSV = "csv"
    UCI = "uci"
    OPENWISP = "openwisp"


def command(
    scenario: ScenarioFile,
    plan: PlanFile,
    kind: Annotated[ExportFormat, typer.Option("--format", help="What to write.")],
    output: OutFolder,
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
    """Write a plan for EMANE or Contiki-NG's TSCH, as NetJSON or CSV, or for OpenWrt."""
    for flag, value in ("--slot-overhead", slot_overhead), ("--bandwidth", bandwidth):
        if value is not None and kind is not ExportFormat.EMANE:
            raise refusal(flag, "would be ignored: it is for --format emane")
    check_folder(output)

    from jrcasd.formats.exporters import emane

    exporters: dict[ExportFormat, Callable[[Planned], Export]] = {
        ExportFormat.EMANE: lambda planned: emane.export_emane(planned, slot_overhead, bandwidth),
        ExportFormat.TSCH: tsch.export_tsch,
        ExportFormat.NETJSON: netjson.export_netjson,
        ExportFormat.CSV: sheets.export_csv,
        ExportFormat.UCI: lambda planned: _for_routers(planned, uci.export_uci),
        ExportFormat.OPENWISP: lambda planned: _for_routers(planned, openwisp.export_openwisp),
    }
    planned = _verified(scenario, plan)
    if kind in (ExportFormat.EMANE, ExportFormat.TSCH):
        planned.network.require_slots(f"--format {kind}")
    export = exporters[kind](planned)
    write_files(output, export, scenario, plan)


def _for_routers(planned: Planned, exporter: Callable[[list[RouterTurn]], Export]) -> Export:
    if not planned.network.is_contended:
        raise refusal("--format", "stock Wi-Fi keeps no slots: plan with --access contention")
    export = exporter(turns_of_plan(planned.network, planned.tunings))
    unordered = "these turns are in no safe order: `jrcasd channels` works one out from today's"
    return Export(export.files, [*export.notes, unordered])


def _verified(scenario: Path, plan: Path) -> Planned:
    from jrcasd.verify import find_faults
    from jrcasd.verify.faults import FaultKind

    message, written = read_as_planned(scenario, plan)
    network = network_of(message)
    judged = plan_of(network, written)
    # The summary is not exported, and may be for another objective than the scenario's.
    if faults := [f for f in find_faults(network, judged) if f.kind is not FaultKind.SUMMARY]:
        verdict = Violation("", f"{plan} is not a valid plan for {scenario}")
        raise InputError(*(Violation("", str(fault)) for fault in faults), verdict)
    tunings = [*tunings_of(written.grants), *written.tunings]
    return Planned(message, network, judged, link_loads_mbps(network, judged), tunings)
