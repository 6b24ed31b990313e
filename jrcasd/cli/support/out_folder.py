"""A folder of exported files."""

from pathlib import Path
from typing import Annotated

import typer

from jrcasd.cli.support.options import check_writable, note, say
from jrcasd.formats.exporters.base import Export
from jrcasd.formats.text.files import write_atomically
from jrcasd.model.errors import refusal

OutFolder = Annotated[
    Path, typer.Option("--output", "-o", metavar="DIR", help="Made if it does not exist.")
]


def check_folder(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise refusal("--output", f"{folder} is not a directory")


def write_files(folder: Path, export: Export, *inputs: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise refusal("--output", f"cannot make {folder}: {error.strerror}") from None
    for name in export.files:
        check_writable(folder / name, *inputs)
    for name, text in export.files.items():
        write_atomically(folder / name, text)
        say(f"Wrote {folder / name}")
    for line in export.notes:
        note(f"note: {line}")
