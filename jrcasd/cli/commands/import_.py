"""`jrcasd import`: another tool's topology file becomes a scenario."""

import math
import re
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

import typer

from jrcasd.cli.support.options import check_writable, note, say
from jrcasd.formats import limits
from jrcasd.formats.codec.scenario import write_scenario
from jrcasd.formats.importers.assumptions import (
    Assumptions,
    DecimalMark,
    ImportFormat,
    Islands,
    Model,
)
from jrcasd.formats.importers.summary import contents
from jrcasd.model.errors import refusal
from jrcasd.model.policy import Objective

_FILE, _MESH, _TRAFFIC = "Reading the file", "Nodes and links", "Traffic and frame"
_AIR = "Interference"


def _flag(panel: str, text: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel)


def _number(panel: str, text: str, metavar: str, low: float, high: float) -> Any:
    def in_range(value: float | None) -> float | None:
        if value is not None and not (math.isfinite(value) and low <= value <= high):
            raise typer.BadParameter(f"{value} is not between {low:,} and {high:,.0f}")
        return value

    return typer.Option(help=text, metavar=metavar, rich_help_panel=panel, callback=in_range)


def _rate(panel: str, text: str) -> Any:
    return _number(panel, text, "MBPS", 0, limits.MAX_RATE_MBPS)


def _decibels(text: str, metavar: str, low: float = -limits.MAX_DECIBELS) -> Any:
    return _number(_AIR, text, metavar, low, limits.MAX_DECIBELS)


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The topology, plain or gzip.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="SCENARIO", help="The scenario to write.")
    ],
    kind: Annotated[
        ImportFormat | None, _flag(_FILE, "In place of detection.", None, "--format")
    ] = None,
    nodes: Annotated[Path | None, _flag(_FILE, "A table of nodes.", "CSV")] = None,
    demands: Annotated[Path | None, _flag(_FILE, "A table of demands.", "CSV")] = None,
    encoding: Annotated[str | None, _flag(_FILE, "A code page, such as cp1251.", "NAME")] = None,
    decimal: Annotated[DecimalMark | None, _flag(_FILE, "The decimal mark in tables.")] = None,
    gateway: Annotated[
        list[str] | None, _flag(_MESH, "In place of the file's gateways. Repeatable.", "NODE")
    ] = None,
    islands: Annotated[
        Islands | None, _flag(_MESH, "Give a part with no gateway one, keep it as is, or drop it.")
    ] = None,
    keep_offline: Annotated[
        bool, _flag(_MESH, "Keep nodes and links that are down.", None, "--keep-offline")
    ] = False,
    keep_unlinked: Annotated[
        bool, _flag(_MESH, "Keep nodes without a working link.", None, "--keep-unlinked")
    ] = False,
    radios: Annotated[
        int | None, _number(_MESH, "At each node.", "N", 1, limits.MAX_RADIOS)
    ] = None,
    max_cells: Annotated[
        int | None, _number(_MESH, "Cells that a node has room for.", "N", 1, 2**32 - 1)
    ] = None,
    channels: Annotated[
        str | None, _flag(_MESH, "Channel numbers, as in 36,40,44.", "LIST")
    ] = None,
    capacity: Annotated[float | None, _rate(_MESH, "Of a perfect radio link.")] = None,
    wired_capacity: Annotated[float | None, _rate(_MESH, "Of a perfect cable or tunnel.")] = None,
    min_quality: Annotated[
        float | None, _number(_MESH, "A link below this carries nothing.", "0..1", 0, 1)
    ] = None,
    download: Annotated[float | None, _rate(_TRAFFIC, "Each node's, from a gateway.")] = None,
    upload: Annotated[float | None, _rate(_TRAFFIC, "Each node's, to a gateway.")] = None,
    objective: Annotated[Objective | None, _flag(_TRAFFIC, "What plans maximise.")] = None,
    slots: Annotated[int | None, _number(_TRAFFIC, "In a frame.", "N", 1, limits.MAX_SLOTS)] = None,
    slot_microseconds: Annotated[
        int | None, _number(_TRAFFIC, "The length of a slot.", "N", 1, 2**32 - 1)
    ] = None,
    reserved_slots: Annotated[
        int | None, _number(_TRAFFIC, "Never granted.", "N", 0, limits.MAX_SLOTS)
    ] = None,
    interference: Annotated[Model | None, _flag(_AIR, "The model.")] = None,
    guard: Annotated[
        float | None, _number(_AIR, "For protocol and transmitter.", "X", 0, limits.MAX_GUARD)
    ] = None,
    beamwidth: Annotated[
        float | None, _number(_AIR, "Of radio links.", "DEGREES", 0.1, 360)
    ] = None,
    tx_power: Annotated[float | None, _decibels("For sinr: the power sent.", "DBM")] = None,
    noise: Annotated[float | None, _decibels("For sinr: the noise floor.", "DBM")] = None,
    min_sinr: Annotated[float | None, _decibels("For sinr: what a link needs.", "DB")] = None,
    path_loss_exponent: Annotated[
        float | None, _number(_AIR, "For sinr.", "X", 0, limits.MAX_PATH_LOSS_EXPONENT)
    ] = None,
    reference_loss: Annotated[float | None, _decibels("For sinr: at 1 m.", "DB", 0)] = None,
    sidelobe_loss: Annotated[float | None, _decibels("For sinr: off the beam.", "DB", 0)] = None,
) -> None:
    """Make a scenario from a mesh's map, a routing daemon's topology, a trace or a CSV table.

    It detects the format, and says what it assumed, mended and dropped.
    """
    given = locals() | {"gateway": tuple(gateway or ()) or None, "channels": _channels(channels)}
    check_writable(output, *filter(None, (file, nodes, demands)))

    from jrcasd.formats.importers.importing import import_file

    named = {field.name: given.get(field.name) for field in fields(Assumptions)}
    flags = {
        name: value for name, value in named.items() if value is not None and value is not False
    }
    imported = import_file(
        file, kind=kind, nodes=nodes, demands=demands, encoding=encoding, decimal=decimal, **flags
    )
    write_scenario(output, imported.scenario)
    # The scenario may be going to standard output.
    tell = say if output.is_file() and not str(output).startswith("/dev/") else note
    tell(f"Read {file} as {imported.format}.")
    for title, lines in (
        ("Assumed", imported.assumed),
        ("Mended", imported.mended),
        ("Dropped", imported.dropped),
    ):
        for line in [f"{title}:"] * bool(lines) + [f"  {line}" for line in lines]:
            tell(line)
    tell(f"Wrote {output}: {contents(imported.scenario)}.")
    if not imported.scenario.links:
        note(f"warning: {file} has no working link, so there is nothing to plan")


def _channels(text: str | None) -> tuple[int, ...] | None:
    if text is None:
        return None
    numbers = text.replace(",", " ").split()
    if not numbers or not all(re.fullmatch("[0-9]{1,9}", number) for number in numbers):
        raise refusal("--channels", f"{text!r} is not a list of channel numbers, such as 36,40,44")
    return tuple(map(int, numbers))
