"""What the commands share: arguments, options, and printing that keeps users' text as text."""

import math
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from jrcasd.model.errors import refusal


def positive(value: float | None) -> float | None:
    """A typer callback. Typer's own `min` lets NaN and infinity through."""
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter(f"{value} is not a finite number above 0")
    return value


ScenarioFile = Annotated[Path, typer.Argument(metavar="SCENARIO", help="A scenario file.")]
PlanFile = Annotated[Path, typer.Argument(metavar="PLAN", help="A plan file for that scenario.")]
TimeLimit = Annotated[
    float,
    typer.Option(
        "--time-limit",
        metavar="SECONDS",
        callback=positive,
        help="How long to plan. Start-up does not count.",
    ),
]
Seed = Annotated[
    int, typer.Option("--seed", metavar="N", min=0, max=2**32 - 1, help="Seeds random choices.")
]
Rounds = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        min=1,
        help="A fixed amount of search in place of the time limit: a seed repeats its plan.",
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def printable(text: str) -> str:
    """The text with escapes in place of whatever a terminal would act on, line ends included."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def say(line: str = "") -> None:
    """One line of results, on standard output."""
    print(printable(line), flush=True)


def note(line: str) -> None:
    """One line of progress, a warning or an error, on standard error."""
    print(printable(line), file=sys.stderr, flush=True)


def print_table(headers: Iterable[str], rows: Iterable[Iterable[object]], title: str = "") -> None:
    """Cells are never read as markup, and in a pipe they are never wrapped."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, pad_edge=False)
    for header in headers:
        table.add_column(Text(printable(header)), overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(str(cell))) for cell in row))
    if title:
        say(title)
    Console(width=None if sys.stdout.isatty() else 10_000).print(table)


def check_writable(path: Path, *inputs: Path, option: str = "--output") -> None:
    """Refuse an output file now that could not be written after the work, or that is an input."""
    try:
        folder = path.resolve().parent
        if path.is_dir():
            raise refusal(option, f"{path} is a directory")
        if not folder.is_dir():
            raise refusal(option, f"the directory {path.parent} does not exist")
        if not os.access(path if path.exists() else folder, os.W_OK):
            raise refusal(option, f"no permission to write {path}")
        if path.is_file() and any(source.exists() and path.samefile(source) for source in inputs):
            raise refusal(option, f"{path} is an input, and would be lost")
    except (OSError, RuntimeError) as error:
        raise refusal(option, f"cannot write {path}: {error}") from error
