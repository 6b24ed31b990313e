"""`jrcasd restore`: put a backup in the place of the store."""

from pathlib import Path
from typing import Annotated

import typer

from jrcasd.cli.support.options import say
from jrcasd.cli.support.store_options import StoreOptions
from jrcasd.server.store.backup import restore


def command(
    where: StoreOptions,
    backup: Annotated[Path, typer.Argument(help="A file from `jrcasd backup`.")],
) -> None:
    """Take a controller's state back to a backup, and hold its plan. It may be running."""
    term = restore(backup, where.chosen())
    say(f"Restored {len(term.records)} records from {backup}.")
    say("Its plan is held: only repairs touch it until `jrcasd release`.")
