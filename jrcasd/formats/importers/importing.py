"""From a topology file to a scenario that is worth planning."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from jrcas._readers.captures import without_http_headers
from jrcas._readers.records import Record
from jrcas.v1 import scenario_pb2 as pb
from jrcasd.formats import limits
from jrcasd.formats.codec.enums import OBJECTIVE_NUMBERS
from jrcasd.formats.codec.messages import parse_message
from jrcasd.formats.codec.scenario import network_of
from jrcasd.formats.importers import air, namesakes, radios, sheets, summary, traffic
from jrcasd.formats.importers.assumptions import Assumptions, DecimalMark, ImportFormat, Model
from jrcasd.formats.importers.detection import Source
from jrcasd.formats.importers.links import links_of
from jrcasd.formats.importers.nodes import nodes_of
from jrcasd.formats.importers.survey import Survey
from jrcasd.formats.text.decoding import read_text
from jrcasd.formats.text.documents import parse_json
from jrcasd.formats.text.files import naming
from jrcasd.model.errors import refusal
from jrcasd.model.policy import Objective

_NEEDS_MODEL = {
    "guard": (Model.PROTOCOL, Model.TRANSMITTER),
    **dict.fromkeys(("tx_power", "noise", "min_sinr"), (Model.SINR,)),
    **dict.fromkeys(("path_loss_exponent", "reference_loss", "sidelobe_loss"), (Model.SINR,)),
}


@dataclass(frozen=True)
class Imported:
    scenario: pb.Scenario
    format: ImportFormat
    assumed: list[str] = field(default_factory=list)
    mended: list[str] = field(default_factory=list)
    dropped: list[str] = field(default_factory=list)


def import_file(
    path: Path,
    *,
    kind: ImportFormat | None = None,
    nodes: Path | None = None,
    demands: Path | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    **flags: Any,
) -> Imported:
    """`flags` are fields of `Assumptions`, and take the place of what is usual for the format."""
    text = read_text(path, encoding)
    with naming(path):
        text = without_http_headers(text)
        source = Source(text, path, decimal)
        kind = kind or source.detect()
    if kind is ImportFormat.SCENARIO:
        for flag in [*flags, *["nodes"] * bool(nodes), *["demands"] * bool(demands)]:
            raise refusal(_option(flag), f"would be ignored: {path} is a scenario already")
        scenario = parse_message(text, path, pb.Scenario)
        network_of(scenario)
        return Imported(scenario, kind)
    listing = None
    if nodes and source.takes_nodes_json:
        listing_text = read_text(nodes, encoding)
        with naming(nodes):
            listed = parse_json(without_http_headers(listing_text), unique_keys=False)
            listing, nodes = Record(listed), None
    with naming(path):
        survey = source.read(kind, listing)
    namesakes.merge_addresses(survey)
    for table, read in (nodes, sheets.read_nodes), (demands, sheets.read_demands):
        if table:
            table_text = read_text(table, encoding)
            with naming(table):
                read(survey, table_text, decimal)
    namesakes.note_likenesses(survey)
    survey.name = survey.name or path.name.partition(".")[0].encode(errors="replace").decode()
    scenario, assumed = _scenario_of(survey, flags)
    said = list(summary.assumptions(scenario, survey, assumed))
    return Imported(scenario, kind, said, survey.mended.lines(), survey.dropped.lines())


def _scenario_of(survey: Survey, flags: Mapping[str, Any]) -> tuple[pb.Scenario, Assumptions]:
    weighted = any(demand.HasField("weight") for demand in survey.demands or ())
    usual = replace(survey.usual, objective=Objective.WEIGHTED) if weighted else survey.usual
    assumed = replace(radios.with_known_channels(survey, usual), **flags)
    scenario = _mesh_of(survey, assumed)
    if "interference" not in flags:
        assumed = air.with_fitting_model(scenario, survey, assumed)
    _refuse_idle_flags(survey, assumed, flags)
    air.set_interference(scenario, survey, assumed)
    traffic.add_demands(scenario, survey, assumed)
    scenario.frame.slots = assumed.slots or traffic.slots_needed(scenario, assumed)
    radios.note_links_without_a_channel(survey, network_of(scenario))
    return scenario, assumed


def _mesh_of(survey: Survey, assumed: Assumptions) -> pb.Scenario:
    links = links_of(survey, assumed)
    nodes = nodes_of(survey, assumed, links)
    names = {node.id for node in nodes}
    return pb.Scenario(
        name=survey.name[: limits.MAX_NAME_LENGTH],
        frame=pb.Frame(
            slots=assumed.slots or assumed.reserved_slots + 1,
            slot_microseconds=assumed.slot_microseconds,
            reserved_slots=assumed.reserved_slots,
        ),
        channels=radios.channels_of(survey, assumed),
        policy=pb.Policy(objective=OBJECTIVE_NUMBERS[assumed.objective]),
        nodes=nodes,
        links=[link for link in links if link.source in names and link.target in names],
    )


def _refuse_idle_flags(survey: Survey, assumed: Assumptions, flags: Mapping[str, Any]) -> None:
    for flag in flags:
        if assumed.interference not in (models := _NEEDS_MODEL.get(flag, tuple(Model))):
            needed = f"--interference {' or '.join(models)}"
            raise refusal(_option(flag), f"would be ignored without {needed}")
        if flag in ("download", "upload") and survey.demands is not None:
            raise refusal(_option(flag), "would be ignored: --demands lists the demands")


def _option(flag: str) -> str:
    return "--" + flag.replace("_", "-")
