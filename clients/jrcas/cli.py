"""The `jrcas-agent` program."""

import asyncio
import contextlib
import json
import logging
import os
import shutil
import signal
import ssl
import sys
from collections.abc import Awaitable, Callable, Sequence

from google.protobuf.json_format import MessageToDict

from jrcas._agent import Agent
from jrcas._connection import DEFAULT_CONTROLLER, Tls, read_pem
from jrcas._drivers import CommandDriver, FileDriver
from jrcas._files import table_json
from jrcas._keeper import Driver
from jrcas._routes import RouteDriver
from jrcas._settings import AgentSettings, read_settings
from jrcas._sources import ReportSources, SourceError
from jrcas.v1.mesh_service_pb2 import NodeTable

_REFRESH_SECONDS = 15.0

log = logging.getLogger("jrcas")


def main(arguments: Sequence[str] | None = None) -> None:
    timed = "JOURNAL_STREAM" not in os.environ  # the journal adds its own times
    logging.basicConfig(format="%(asctime)s " * timed + "%(levelname)s %(message)s")
    log.setLevel(logging.INFO)
    try:
        settings, check_only = read_settings(arguments)
        _check_places(settings)
        drivers, sources = _drivers(settings), ReportSources(settings)
        agent = Agent(
            settings.node,
            ",".join(settings.controller) or DEFAULT_CONTROLLER,
            drivers,
            tls=_tls(settings),
            state_file=settings.state_file,
        )
        if check_only:
            print(json.dumps(asyncio.run(_reports(sources)), indent=2))
            return
        if not (settings.netjson or settings.iw or settings.report_file):
            asyncio.run(sources.topology())  # with nothing to wait for, a fault here is final
    except (ValueError, OSError, ImportError, SourceError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    if drivers != [_print_table] and not settings.state_file:
        log.warning("with no --state-file, a restart forgets what the radios run")
    asyncio.run(_run(agent, sources, drivers, settings.poll))


def _check_places(settings: AgentSettings) -> None:
    for path in filter(None, (settings.state_file, settings.table_file)):
        if not path.parent.is_dir():
            raise ValueError(f"cannot write {path}: there is no directory {path.parent}")
        if path.exists() and not path.is_file():
            raise ValueError(f"cannot write {path}: it is not a regular file")
    for program in [*(settings.command or [])[:1], *["iw"] * bool(settings.iw)]:
        if not shutil.which(program):
            raise ValueError(f"there is no program {program!r}")


def _tls(settings: AgentSettings) -> Tls | None:
    ca, cert, key = settings.tls_ca, settings.tls_cert, settings.tls_key
    if not (ca and cert and key):
        return None
    tls = Tls(ca, cert, key, settings.tls_server_name)
    try:  # gRPC would only say that it cannot connect
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.load_verify_locations(cadata=read_pem(tls)[0].decode("ascii", errors="ignore"))
        context.load_cert_chain(cert, key, password="")
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot use {ca}, {cert} and {key} for TLS: {error}") from None
    return tls


def _drivers(settings: AgentSettings) -> list[Driver]:
    """The radios first, so that no route leads over a link that has no slots yet."""
    drivers: list[Driver] = []
    if settings.command is not None:
        drivers.append(CommandDriver(settings.command, settings.command_timeout))
    if settings.table_file:
        drivers.append(FileDriver(settings.table_file))
    if settings.routes:
        drivers.append(RouteDriver(settings.routes))
    return drivers or [_print_table]


async def _print_table(table: NodeTable) -> None:
    print(table_json(table).decode(), end="", flush=True)


async def _reports(sources: ReportSources) -> dict[str, object]:
    topology, demands = await sources.topology(), sources.demands()
    reports = {} if topology is None else MessageToDict(topology)
    return reports if demands is None else {**reports, "demands": list(map(MessageToDict, demands))}


async def _run(
    agent: Agent, sources: ReportSources, drivers: list[Driver], poll_seconds: float
) -> None:
    async def report_topology() -> None:
        if (report := await sources.topology()) is not None:
            agent.report_topology(report.node, report.links, report.path_losses)

    async def report_demands() -> None:
        if (demands := sources.demands()) is not None:
            agent.report_demands(demands)

    jobs = [
        agent.run(),
        _repeat(report_topology, poll_seconds),
        _repeat(report_demands, poll_seconds),
    ]
    jobs += [_repeat(d.refresh, _REFRESH_SECONDS) for d in drivers if isinstance(d, RouteDriver)]
    everything = asyncio.gather(*jobs)
    for number in signal.SIGTERM, signal.SIGINT:
        asyncio.get_running_loop().add_signal_handler(number, everything.cancel)
    with contextlib.suppress(asyncio.CancelledError):
        await everything
    log.info("stopped; the table stays in force")


async def _repeat(job: Callable[[], Awaitable[None]], seconds: float) -> None:
    complaint = ""
    while True:
        try:
            await job()
            complaint = ""
        except (SourceError, OSError) as error:
            if complaint != str(error):
                log.error("%r; trying again", str(error))
            complaint = str(error)
        await asyncio.sleep(seconds)
