"""`jrcasd history`: the plans that a controller has published."""

from typing import Annotated

import typer

from jrcas.v1.status_pb2 import PlanRecord
from jrcasd.cli.support.connect import Connection, connect
from jrcasd.cli.support.options import AsJson, print_table, say
from jrcasd.cli.support.render import as_dict, figure, gap, local_time, print_json

_HEADERS = ("plan", "time", "Mb/s", "share", "gap", "unserved", "cells", "moved", "cause")


def command(
    connection: Connection,
    limit: Annotated[
        int, typer.Option(metavar="N", min=0, max=2**32 - 1, help="0: all that are kept.")
    ] = 20,
    as_json: AsJson = False,
) -> None:
    """List recent plans, newest first, each with its cause and the cells that it moved."""
    with connect(connection) as operator:
        records = operator.history(limit)
    if as_json:
        print_json({"records": [as_dict(record) for record in records]})
    elif records:
        print_table(_HEADERS, map(_row, records))
    else:
        say("No plan yet.")


def _row(record: PlanRecord) -> tuple[object, ...]:
    return (
        record.version,
        local_time(record),
        figure(record.summary.throughput_mbps),
        figure(record.summary.min_share),
        gap(record.summary) or "-",
        record.unserved_demands,
        record.cells,
        f"+{record.cells_added} -{record.cells_removed}",
        record.cause,
    )
