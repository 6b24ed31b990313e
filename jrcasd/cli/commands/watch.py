"""`jrcasd watch`: a line for each plan, as it is published."""

import contextlib
import itertools
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from jrcas.v1.status_pb2 import PlanRecord
from jrcasd.cli.support.connect import Connection, connect
from jrcasd.cli.support.options import AsJson, note, say
from jrcasd.cli.support.render import as_dict, local_time, print_json, summary_words

if TYPE_CHECKING:
    from jrcas import Operator

_RETRY_SECONDS = 0.5


def command(
    connection: Connection,
    count: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Stop after this many plans.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Print the current plan and then each new one, through restarts and takeovers."""
    with connect(connection) as operator, contextlib.suppress(KeyboardInterrupt):
        for record in itertools.islice(_records(operator), count):
            if as_json:
                print_json(as_dict(record), one_line=True)
            else:
                say(_line(record))


def _records(operator: "Operator") -> Iterator[PlanRecord]:
    from jrcas import ControllerError

    operator.status(counts_only=True)  # a wrong address is an error; a later outage is not
    last, following = None, True
    while True:
        try:
            for news in operator.watch(records_only=True):
                following = True
                if (this := (news.record.version, news.record.time)) != last:
                    last = this
                    yield news.record
        except ControllerError as error:
            if error.code.name not in ("UNAVAILABLE", "CANCELLED"):
                raise
        if following:
            note("The controller is gone; waiting for it.")
        following = False
        time.sleep(_RETRY_SECONDS)


def _line(record: PlanRecord) -> str:
    unserved = f", {record.unserved_demands} unserved" if record.unserved_demands else ""
    unserved += f", guarantees missed: {record.missed_guarantees}" * bool(record.missed_guarantees)
    return (
        f"{local_time(record)}  plan {record.version}: {summary_words(record.summary)}{unserved}; "
        f"cells +{record.cells_added} -{record.cells_removed}; {record.cause}"
    )
