"""The `jrcasd` program.

Each command is the function `command` (or the Typer `app`) of its module. So that `--help` starts
at once, modules import scipy, numba, networkx and grpc inside that function. Those of commands that
ask a controller do the same with numpy.
"""

import importlib
import keyword
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from jrcas._locale import tolerate_any_locale
from jrcasd.cli.support.option_groups import with_groups
from jrcasd.cli.support.options import note
from jrcasd.model.errors import InputError

COMMANDS = {
    "Try it": ("demo", "emulate"),
    "Work with files": ("import", "channels", "plan", "verify", "report", "export", "tdma"),
    "Run a controller": ("serve", "certs", "backup", "restore"),
    "Look at a mesh": ("status", "table", "routes", "watch", "history", "diff"),
    "Ask why and what if": ("explain", "preview"),
    "Change a mesh": ("apply", "set", "drain", "undrain", "pause", "resume"),
    "Choose the plan": ("apply-plan", "hold", "release", "approval", "approve", "reject"),
}


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"jrcasd {version('jrcasd')}")
        raise typer.Exit


def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Plan routes, channels and TDMA slots for a multi-radio mesh, and keep them up to date."""


def build_app(wanted: str | None = None) -> typer.Typer:
    """The command line, with only `wanted` loaded if that is a command."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    panels = {name: panel for panel, names in COMMANDS.items() for name in names}
    for name in [wanted] if wanted and wanted in panels else panels:
        module = importlib.import_module(
            f"jrcasd.cli.commands.{name.replace('-', '_')}{'_' * keyword.iskeyword(name)}"
        )
        if hasattr(module, "app"):
            app.add_typer(module.app, name=name, rich_help_panel=panels[name])
        else:
            app.command(name, rich_help_panel=panels[name])(with_groups(module.command))
    return app


def main() -> None:
    tolerate_any_locale()
    try:
        build_app(sys.argv[1] if len(sys.argv) > 1 else None)(prog_name="jrcasd")
    except InputError as error:
        for violation in error.violations:
            note(f"error: {violation}")
        sys.exit(2)
    except Exception as error:
        if not _is_expected(error):
            raise
        note(f"error: {'out of memory' if isinstance(error, MemoryError) else error}")
        sys.exit(1)


def _is_expected(error: Exception) -> bool:
    """Whether its message says all that there is to say, so that a traceback would be noise."""
    from jrcasd.server.store import StoreError
    from jrcasd.verify import InvalidPlanError

    return isinstance(error, InvalidPlanError | StoreError | OSError | MemoryError)
