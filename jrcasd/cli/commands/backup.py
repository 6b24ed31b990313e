"""`jrcasd backup`: a copy of the store at one moment."""

from pathlib import Path
from typing import Annotated

import typer

from jrcasd.cli.support.options import say
from jrcasd.cli.support.store_options import StoreOptions
from jrcasd.server.store.backup import back_up


def command(
    where: StoreOptions,
    output: Annotated[Path, typer.Option("--output", "-o", help="The backup file to write.")],
) -> None:
    """Save a controller's state to one file. The controller may be running."""
    term = back_up(where.chosen(), output)
    say(f"Saved {len(term.records)} records to {output}.")
