"""`jrcasd demo`: a daemon, an emulated mesh and a link failure, in one command."""

import contextlib
import signal
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from jrcasd.cli.support.options import TimeLimit, note, say
from jrcasd.formats.codec.scenario import read_scenario, write_scenario

ANY_PORT = "127.0.0.1:0"


def command(
    scenario: Annotated[
        Path | None,
        typer.Argument(metavar="[SCENARIO]", help="A scenario file.", show_default="a small town"),
    ] = None,
    stay: Annotated[
        bool, typer.Option("--stay", help="Keep the mesh and its page up until Ctrl-C.")
    ] = False,
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="The gRPC address. Port 0 takes a free one.")
    ] = ANY_PORT,
    http: Annotated[str, typer.Option(metavar="HOST:PORT", help="The page's address.")] = ANY_PORT,
    time_limit: TimeLimit = 2.0,
) -> None:
    """Run a daemon and an emulated mesh, and cut a link. Exits 1 if traffic is lost or collides."""
    import asyncio

    from jrcasd.emulation.daemon_process import DaemonProcess
    from jrcasd.emulation.demo import EXAMPLE, Demo
    from jrcasd.server.security.settings import require_loopback

    require_loopback("--listen", listen)
    require_loopback("--http", http)
    message = read_scenario(scenario or EXAMPLE)

    async def run(directory: Path) -> list[str]:
        task = asyncio.current_task()
        assert task
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        write_scenario(directory / "scenario.json", message)  # the original may be a pipe
        flags = "--scenario", directory / "scenario.json", "--time-limit", time_limit
        async with DaemonProcess(directory, *flags, listen=listen, http=http) as daemon:
            demo = Demo(message, daemon, lambda heading, text: say(f"{heading:8} {text}"))
            await demo.run(stay)
            return demo.faults

    with tempfile.TemporaryDirectory(prefix="jrcasd-demo-") as directory:
        faults = None
        with contextlib.suppress(asyncio.CancelledError):
            faults = asyncio.run(run(Path(directory)))
    if faults is None:  # stopped by a signal, which is how --stay is meant to end
        raise typer.Exit(0 if stay else 130)
    for fault in faults:
        note(f"error: {fault}")
    raise typer.Exit(1 if faults else 0)
