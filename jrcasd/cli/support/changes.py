"""What the commands that change a mesh share: waiting for the plan that follows, and telling."""

import time
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import typer

from jrcas.v1.status_pb2 import PLANNER_STATE_IMPROVING, PlanRecord, Status
from jrcasd.cli.support.options import AsJson, note, say
from jrcasd.cli.support.render import as_dict, counted, print_json, summary_words

if TYPE_CHECKING:
    from jrcas import Operator

_POLL_SECONDS = 0.1

Wait = Annotated[
    int,
    typer.Option(metavar="SECONDS", min=0, help="How long to wait for its effect. 0: not at all."),
]
NodeId = Annotated[str, typer.Argument(metavar="NODE", help="A node's id.")]

ProposalId = Annotated[
    int, typer.Argument(metavar="ID", min=1, max=2**64 - 1, help="As `jrcasd status` shows it.")
]


@dataclass(frozen=True)
class Telling:
    wait: Wait = 60
    as_json: AsJson = False


def tell_outcome(
    operator: "Operator", done: str, revision: int, how: Telling, *, in_force: bool = False
) -> None:
    """Waits for a plan for `revision`; with `in_force`, until the nodes run it too.

    Exits 1 if that takes too long. The change stands all the same.
    """
    if not how.as_json:
        say(f"{done} (revision {revision}).")
    deadline = time.monotonic() + how.wait
    status = operator.status(counts_only=True)
    while (missing := _missing(status, revision, in_force)) and time.monotonic() < deadline:
        time.sleep(_POLL_SECONDS)
        status = operator.status(counts_only=True)
    if how.as_json:
        print_json({"revision": str(revision), "status": as_dict(status)})
    elif not missing:
        say(_plan_words(status, in_force))
    if missing and how.wait:
        note(f"error: the change is saved, but after {how.wait:g} s {missing}")
        raise typer.Exit(1)


def tell_published(record: PlanRecord, as_json: bool, is_held: bool = False) -> None:
    if as_json:
        print_json(as_dict(record))
        return
    moved = f"{counted(record.cells_added, 'cell')} added, {record.cells_removed} removed"
    say(f"Plan {record.version} ({record.cause}): {summary_words(record.summary)}; {moved}.")
    if record.unserved_demands:
        say(f"{counted(record.unserved_demands, 'demand')} unserved: see `jrcasd routes`.")
    for missed in record.first_missed_guarantees:
        say(f"The guarantee of {missed.demand} is missed: {missed.reason}.")
    if is_held:
        say("It is held: only repairs touch it until `jrcasd release`.")


def _missing(status: Status, revision: int, in_force: bool) -> str:
    if status.plan_revision < revision:
        return "it has no plan yet" + f": {status.planner_error}" * bool(status.planner_error)
    if in_force and status.rollout.waiting_for:
        return f"no table changes: the controller waits for {status.rollout.waiting_for}"
    if in_force and not status.rollout.settled:
        return "some nodes do not run its plan yet: see `jrcasd status`"
    return ""


def _plan_words(status: Status, in_force: bool) -> str:
    words = (
        f"Plan {status.plan_version}{' is in force' * in_force}: {summary_words(status.summary)}"
    )
    if unserved := status.counts.unserved_demands:
        words += f"; {counted(unserved, 'demand')} unserved (see `jrcasd routes --unserved`)"
    if missed := status.counts.missed_guarantees:
        words += f"; {counted(missed, 'guarantee')} missed (see `jrcasd status`)"
    if status.hold_cause and not status.paused:
        return f"{words}. The plan is held: only repairs touch it."
    if status.planner == PLANNER_STATE_IMPROVING:
        return f"{words}. The search for a better plan goes on."
    return f"{words}.{' Replanning is paused.' * status.paused}"
