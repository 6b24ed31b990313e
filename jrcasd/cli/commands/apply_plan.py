"""`jrcasd apply-plan`: go back to an earlier plan, or publish a plan file."""

from typing import Annotated

import typer

from jrcas.v1.plan_pb2 import Plan
from jrcasd.cli.support.changes import tell_published
from jrcasd.cli.support.connect import Connection, connect
from jrcasd.cli.support.options import AsJson
from jrcasd.cli.support.plan_files import version_named


def command(
    connection: Connection,
    plan: Annotated[
        str, typer.Argument(metavar="PLAN", help="A version from `jrcasd history`, or a plan file.")
    ],
    repair: Annotated[
        bool, typer.Option("--repair", help="Repair a plan that does not fit, not refuse it.")
    ] = False,
    no_hold: Annotated[
        bool, typer.Option("--no-hold", help="Let the search replace it at once.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Go back to an earlier plan, or publish a plan file, if it fits today's mesh; and hold it."""
    chosen: Plan | int
    if plan.isdecimal():
        chosen = version_named(plan)
    else:
        from jrcasd.formats.codec.plan import read_plan

        chosen = read_plan(plan)
    with connect(connection) as operator:
        record = operator.apply_plan(chosen, repair=repair, hold=not no_hold)
    tell_published(record, as_json, is_held=not no_hold)
