"""`jrcasd serve`."""

import math
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from jrcasd.cli.support.config_file import read_config
from jrcasd.cli.support.options import positive, say
from jrcasd.control.rules import Rules
from jrcasd.model.errors import refusal
from jrcasd.planning.options import LpEngine


class LogLevel(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


class LogFormat(StrEnum):
    JSON = "json"
    TEXT = "text"


def _not_negative(value: float) -> float:
    if not 0 <= value < math.inf:
        raise typer.BadParameter(f"{value} is not a finite number from 0 up")
    return value


def _fraction(value: float) -> float:
    if not 0 <= value < 1:
        raise typer.BadParameter(f"{value} is not from 0 to below 1")
    return value


def _option(panel: str, name: str, metavar: str | None, meaning: str, **more: Any) -> Any:
    flag = f"--{name}" if metavar else f"--{name}/--no-{name}"
    variable = "JRCASD_" + name.upper().replace("-", "_")
    return typer.Option(
        flag,
        metavar=metavar,
        help=meaning,
        envvar=variable,
        show_envvar=False,
        rich_help_panel=panel,
        **more,
    )


_D, _P, _R, _S, _E = "Daemon", "Planning", "Reports", "Security", "Standby"
_ABOVE_0: dict[str, Any] = {"callback": positive}
_FROM_0: dict[str, Any] = {"callback": _not_negative}


# fmt: off
@dataclass(frozen=True)
class _DaemonOptions:
    config: Annotated[Path | None, _option(_D, "config", "FILE",
        "A TOML file of settings.", is_eager=True, callback=read_config)] = None
    check: Annotated[bool, typer.Option("--check",
        help="Check the settings and their files, and exit.", rich_help_panel=_D)] = False
    listen: Annotated[str, _option(
        _D, "listen", "HOST:PORT", "The gRPC address.")] = "127.0.0.1:7450"
    http: Annotated[str, _option(
        _D, "http", "HOST:PORT", "The address of the metrics and the page.")] = "127.0.0.1:7451"
    agent_listen: Annotated[str, _option(
        _D, "agent-listen", "HOST:PORT", "Also serve agents there, with JSON over HTTPS.")] = ""
    state_dir: Annotated[Path, _option(
        _D, "state-dir", "DIR", "Where the state is kept.")] = Path("jrcasd-state")
    scenario: Annotated[Path | None, _option(_D, "scenario", "FILE",
        "Apply this scenario, if the file has changed since it last was.")] = None
    name: Annotated[str, _option(
        _D, "name", "TEXT", "Shown in status. Default: the gRPC address.")] = ""
    log_level: Annotated[LogLevel, _option(
        _D, "log-level", "debug|info|warning|error", "The least to log.")] = LogLevel.INFO
    log_format: Annotated[LogFormat, _option(
        _D, "log-format", "json|text", "The form of log lines.")] = LogFormat.JSON


@dataclass(frozen=True)
class _PlanningOptions:
    time_limit: Annotated[float, _option(_P, "time-limit", "SECONDS",
        "How long to search for a better plan after a change.", **_FROM_0)] = Rules.search_seconds
    rounds: Annotated[int | None, _option(
        _P, "rounds", "N", "A fixed amount of search in place of the time limit.", min=1)] = None
    min_gain: Annotated[float, _option(_P, "min-gain", "FRACTION",
        "Publish a better plan only if it gains this much.", **_FROM_0)] = 0.02
    seed: Annotated[int, _option(
        _P, "seed", "N", "Seeds random choices.", min=0, max=2**32 - 1)] = 0
    lp_engine: Annotated[LpEngine, _option(
        _P, "lp-engine", "highspy|scipy", "How HiGHS is called.")] = LpEngine.HIGHSPY
    threads: Annotated[int, _option(_P, "threads", "N", "For the search.", min=1, max=256)] = 2
    planner_timeout: Annotated[float, _option(_P, "planner-timeout", "SECONDS",
        "Replace a planner that is this late, per 1,000 nodes.", **_ABOVE_0)] = 30.0
    planner_memory_mib: Annotated[int, _option(_P, "planner-memory-mib", "MIB",
        "A cap on the planner's memory. 0: none.", min=0, max=2**30)] = 0


@dataclass(frozen=True)
class _ReportOptions:
    node_timeout: Annotated[float, _option(_R, "node-timeout", "SECONDS",
        "A node whose stream is gone this long is down.", **_ABOVE_0)] = Rules.node_timeout_seconds
    keepalive: Annotated[float, _option(_R, "keepalive", "SECONDS",
        "Ping this often, and wait as long for the answer.", max=3600, **_ABOVE_0)] = 5.0
    rate_tolerance: Annotated[float, _option(_R, "rate-tolerance", "FRACTION",
        "Ignore smaller changes in reported rates.", callback=_fraction)] = Rules.rate_tolerance
    flap_hold: Annotated[float, _option(_R, "flap-hold", "SECONDS",
        "Keep traffic off a flapping link this long. 0: never.",
        **_FROM_0)] = Rules.flap_hold_seconds
    max_report_rate: Annotated[float, _option(_R, "max-report-rate", "N",
        "Reports a second that one node may send.", **_ABOVE_0)] = Rules.reports_per_second


@dataclass(frozen=True)
class _SecurityOptions:
    tls_ca: Annotated[Path | None, _option(_S, "tls-ca", "FILE", "The CA of all callers.")] = None
    tls_cert: Annotated[Path | None, _option(
        _S, "tls-cert", "FILE", "This controller's certificate.")] = None
    tls_key: Annotated[Path | None, _option(_S, "tls-key", "FILE", "Its key.")] = None
    tls_crl: Annotated[Path | None, _option(
        _S, "tls-crl", "FILE", "Revoked certificates. Default: crl.pem beside the CA.")] = None
    insecure: Annotated[bool, _option(
        _S, "insecure", None, "Listen beyond loopback without TLS.")] = False
    check_reports: Annotated[bool | None, _option(
        _S, "check-reports", None, "Do not take a node's word alone. Default: on with TLS.")] = None
    allow_reported_gateways: Annotated[bool, _option(_S, "allow-reported-gateways", None,
        "Believe a node about being a gateway, and its prefixes.")] = False
    max_reported_mbps: Annotated[float, _option(_S, "max-reported-mbps", "MBPS",
        "Under the checks, what a node may add to declared rates.",
        **_FROM_0)] = Rules.max_reported_mbps
    max_reported_guaranteed_mbps: Annotated[float, _option(
        _S, "max-reported-guaranteed-mbps", "MBPS",
        "Under the checks, the guarantees that a node may ask for itself.",
        **_FROM_0)] = Rules.max_reported_guaranteed_mbps
    max_reported_priority: Annotated[int, _option(_S, "max-reported-priority", "N",
        "Under the checks, the highest priority of those.",
        min=0)] = Rules.max_reported_priority


@dataclass(frozen=True)
class _StandbyOptions:
    etcd: Annotated[str, _option(
        _E, "etcd", "HOST:PORT,...", "Keep the state there, and elect a leader.")] = ""
    etcd_prefix: Annotated[str, _option(
        _E, "etcd-prefix", "TEXT", "Shared by the replicas of one mesh.")] = "jrcasd"
    etcd_ca: Annotated[Path | None, _option(
        _E, "etcd-ca", "FILE", "The CA of etcd. Turns on TLS.")] = None
    etcd_cert: Annotated[Path | None, _option(
        _E, "etcd-cert", "FILE", "A client certificate for etcd.")] = None
    etcd_key: Annotated[Path | None, _option(_E, "etcd-key", "FILE", "Its key.")] = None
    etcd_lease: Annotated[int, _option(
        _E, "etcd-lease", "SECONDS", "How long a silent leader stays leader.", min=1, max=3600)] = 2
# fmt: on


def command(
    daemon: _DaemonOptions,
    planning: _PlanningOptions,
    reports: _ReportOptions,
    security: _SecurityOptions,
    standby: _StandbyOptions,
) -> None:
    """Run the controller.

    Each option is also a variable, such as JRCASD_NODE_TIMEOUT, and a key of the --config file,
    such as node_timeout. A flag wins over a variable, and a variable over the file.
    """
    import uvloop

    from jrcasd.server.daemon import Daemon
    from jrcasd.server.logs import start_logging
    from jrcasd.server.security.settings import SecuritySettings
    from jrcasd.server.settings import Address, Settings
    from jrcasd.server.store import EtcdSettings
    from jrcasd.server.workers.planner_protocol import PlannerSettings

    tls = security.tls_ca, security.tls_cert, security.tls_key, security.tls_crl
    secured = SecuritySettings(*tls, security.insecure)
    etcd, etcd_tls = None, (standby.etcd_ca, standby.etcd_cert, standby.etcd_key)
    if standby.etcd:
        endpoints = tuple(each.strip() for each in standby.etcd.split(","))
        etcd = EtcdSettings(endpoints, standby.etcd_prefix, *etcd_tls, standby.etcd_lease)
    elif any(etcd_tls):
        raise refusal("--etcd", "is missing, and other settings are for etcd")
    agents = daemon.agent_listen
    settings = Settings(
        listen=Address.parse("--listen", daemon.listen),
        http=Address.parse("--http", daemon.http),
        state_dir=daemon.state_dir,
        scenario=daemon.scenario,
        name=daemon.name,
        keepalive_seconds=reports.keepalive,
        rules=Rules(
            node_timeout_seconds=reports.node_timeout,
            search_seconds=planning.time_limit,
            rate_tolerance=reports.rate_tolerance,
            flap_hold_seconds=reports.flap_hold,
            reports_per_second=reports.max_report_rate,
            check_reports=secured.tls if security.check_reports is None else security.check_reports,
            allow_reported_gateways=security.allow_reported_gateways,
            max_reported_mbps=security.max_reported_mbps,
            max_reported_guaranteed_mbps=security.max_reported_guaranteed_mbps,
            max_reported_priority=security.max_reported_priority,
        ),
        planner=PlannerSettings(
            planning.seed,
            planning.lp_engine.value,
            planning.threads,
            planning.rounds,
            planning.min_gain,
            planning.planner_timeout,
            planning.planner_memory_mib,
        ),
        security=secured,
        etcd=etcd,
        agent_listen=Address.parse("--agent-listen", agents) if agents else None,
    )
    running = Daemon(settings)
    if daemon.check:
        say("The settings are valid.")
        return
    start_logging(daemon.log_level, as_json=daemon.log_format is LogFormat.JSON)
    uvloop.run(running.run())
