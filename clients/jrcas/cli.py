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
from collections.abc import Sequence
from pathlib import Path

from google.protobuf.json_format import MessageToDict

from jrcas._agent import Agent
from jrcas._connection import DEFAULT_CONTROLLER, Tls, read_pem
from jrcas._drivers import CommandDriver, FileDriver
from jrcas._files import table_json
from jrcas._interfaces import interface_changes
from jrcas._keeper import Driver
from jrcas._locale import tolerate_any_locale
from jrcas._routes import RouteDriver
from jrcas._settings import AgentSettings, read_settings
from jrcas._sources import ReportSources
from jrcas._wifi import WifiDriver
from jrcas.v1.mesh_service_pb2 import NodeTable

_REFRESH_SECONDS, _LEAST_REFRESH_SECONDS = 15.0, 0.5

log = logging.getLogger("jrcas")

# How long a slow source may hold up the others: longer at first, when there is no last reading.
_FIRST_PATIENCE_SECONDS, _PATIENCE_SECONDS, _CHECK_PATIENCE_SECONDS = 2.0, 0.5, 11.0


def main(arguments: Sequence[str] | None = None) -> None:
    if arguments is None:
        tolerate_any_locale()
    timed = "JOURNAL_STREAM" not in os.environ  # the journal adds its own times
    logging.basicConfig(format="%(asctime)s " * timed + "%(levelname)s %(message)s")
    log.setLevel(logging.INFO)
    try:
        settings, check_only = read_settings(arguments)
        # What may only be late stops a check, and not the agent.
        if final := _place_faults(settings.state_file) + _driver_faults(settings) * check_only:
            raise ValueError(final[0])
        drivers, sources = _drivers(settings), ReportSources(settings)
        agent = Agent(
            settings.node,
            ",".join(settings.controller) or DEFAULT_CONTROLLER,
            drivers,
            tls=_tls(settings),
            state_file=settings.state_file,
            probe_seconds=settings.probe_interval,
        )
        if check_only:
            _check(sources)
            return
        if sources.faults:  # nothing has been read, so it lies in the settings
            raise ValueError(sources.faults[0])
    except (ValueError, OSError, ImportError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    if drivers != [_print_table] and not settings.state_file:
        log.warning("with no --state-file, a restart forgets what the radios run")
    asyncio.run(_run(agent, sources, drivers, settings))


def _driver_faults(settings: AgentSettings) -> list[str]:
    programs = [*(settings.command or [])[:1], *["uci", "wifi"] * bool(settings.uci)]
    absent = [name for name in programs if not shutil.which(name)]
    return _place_faults(settings.table_file) + [f"there is no program {n!r}" for n in absent]


def _place_faults(path: Path | None) -> list[str]:
    try:
        if path and not path.parent.is_dir():
            return [f"cannot write {path}: there is no directory {path.parent}"]
        if path and path.exists() and not path.is_file():
            return [f"cannot write {path}: it is not a regular file"]
    except OSError as error:
        return [f"cannot write {path}: {error.strerror}"]
    return []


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
    if settings.uci or settings.mesh_join is not None:
        uci, join, seconds = dict(settings.uci), settings.mesh_join or (), settings.go_back
        drivers.append(WifiDriver(settings.iw, uci=uci, mesh_join=join, go_back_seconds=seconds))
    if settings.command is not None:
        drivers.append(CommandDriver(settings.command, settings.command_timeout))
    if settings.table_file:
        drivers.append(FileDriver(settings.table_file))
    if settings.routes:
        is_tuned = any(isinstance(each, WifiDriver) for each in drivers)
        drivers.append(RouteDriver(settings.routes, radios=settings.iw if is_tuned else ()))
    return drivers or [_print_table]


async def _print_table(table: NodeTable) -> None:
    print(table_json(table).decode(), end="", flush=True)


def _check(sources: ReportSources) -> None:
    """Prints the reports. A source that is missing is only a warning, while others speak."""
    asyncio.run(sources.poll(_CHECK_PATIENCE_SECONDS))
    topology, demands = sources.topology(), sources.demands()
    reports = {} if topology is None else MessageToDict(topology)
    if demands is not None:
        reports["demands"] = list(map(MessageToDict, demands))
    if reports or not sources.faults:
        print(json.dumps(reports, indent=2))
    missing = [part.fault for part in sources.parts if part.fault and part.is_missing and reports]
    for fault in missing:
        print(f"warning: {fault}", file=sys.stderr)
    if errors := [fault for fault in sources.faults if fault not in missing]:
        raise ValueError("; ".join(errors))


async def _keep_reporting(
    agent: Agent, sources: ReportSources, wifi: WifiDriver | None, settings: AgentSettings
) -> None:
    patience_seconds, logged = _FIRST_PATIENCE_SECONDS, list[str]()
    while True:
        was_settled = not wifi or wifi.is_settled
        await sources.poll(patience_seconds)
        if wifi and not (was_settled and wifi.is_settled):
            await asyncio.sleep(settings.poll)
            continue
        if (report := sources.topology()) is not None:
            heard = report.heard.nodes if report.HasField("heard") else None
            parts = report.node, report.links, report.path_losses
            agent.report_topology(
                *parts,
                heard=heard,
                no_uplink=report.no_uplink,
                tuned_channels=report.tuned_channels,
            )
        if states := sources.radios().states():
            agent.report_radios(states)
        if wifi and any(each.channel in each.barred_channels for each in states):
            try:
                await wifi.leave_barred_channels()
            except OSError as error:
                log.error("%r; trying again", str(error))
        if (demands := sources.demands()) is not None:
            agent.report_demands(demands)
        agent.report_faults(faults := _driver_faults(settings) + sources.faults)
        for fault in faults:
            if fault not in logged:
                log.error("%r; trying again", fault)
        if logged and not faults:
            log.info("all parts work again")
        patience_seconds, logged = _PATIENCE_SECONDS, faults
        await asyncio.sleep(settings.poll)


async def _run(
    agent: Agent, sources: ReportSources, drivers: list[Driver], settings: AgentSettings
) -> None:
    wifi = next((each for each in drivers if isinstance(each, WifiDriver)), None)
    jobs = [agent.run(), _keep_reporting(agent, sources, wifi, settings)]
    jobs += [_keep_routes(each) for each in drivers if isinstance(each, RouteDriver)]
    everything = asyncio.gather(*jobs)
    for number in signal.SIGTERM, signal.SIGINT:
        asyncio.get_running_loop().add_signal_handler(number, everything.cancel)
    with contextlib.suppress(asyncio.CancelledError):
        await everything
    log.info("stopped; the table stays in force")


async def _keep_routes(driver: RouteDriver) -> None:
    complaint = ""
    with interface_changes() as changed:
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_REFRESH_SECONDS):
                    await changed.wait()
            changed.clear()
            try:
                await driver.refresh()
                complaint = ""
            except OSError as error:
                if complaint != str(error):
                    log.error("%r; trying again", str(error))
                complaint = str(error)
            await asyncio.sleep(_LEAST_REFRESH_SECONDS)
