"""`jrcasd serve`."""

import math
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from jrcasd.cli.support.config_file import read_config
from jrcasd.cli.support.options import note, positive, say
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
Config = Annotated[Path | None, _option(
    _D, "config", "FILE", "A TOML file of settings.", is_eager=True, callback=read_config)]
Check = Annotated[bool, typer.Option(
    "--check", help="Check the settings and their files, and exit.", rich_help_panel=_D)]
Listen = Annotated[str, _option(_D, "listen", "HOST:PORT", "The gRPC address.")]
Http = Annotated[str, _option(_D, "http", "HOST:PORT", "The address of the metrics and the page.")]
StateDir = Annotated[Path, _option(_D, "state-dir", "DIR", "Where the state is kept.")]
ScenarioPath = Annotated[Path | None, _option(
    _D, "scenario", "FILE", "Apply this scenario, if the file has changed since it last was.")]
Name = Annotated[str, _option(_D, "name", "TEXT", "Shown in status. Default: the gRPC address.")]
Level = Annotated[LogLevel, _option(
    _D, "log-level", "debug|info|warning|error", "The least to log.")]
Format = Annotated[LogFormat, _option(_D, "log-format", "json|text", "The form of log lines.")]
TimeLimit = Annotated[float, _option(
    _P, "time-limit", "SECONDS", "How long to search for a better plan after a change.", **_FROM_0)]
Rounds = Annotated[int | None, _option(
    _P, "rounds", "N", "A fixed amount of search in place of the time limit.", min=1)]
MinGain = Annotated[float, _option(
    _P, "min-gain", "FRACTION", "Publish a better plan only if it gains this much.", **_FROM_0)]
Seed = Annotated[int, _option(_P, "seed", "N", "Seeds random choices.", min=0, max=2**32 - 1)]
Engine = Annotated[LpEngine, _option(_P, "lp-engine", "highspy|scipy", "How HiGHS is called.")]
Threads = Annotated[int, _option(_P, "threads", "N", "For the search.", min=1, max=256)]
PlannerTimeout = Annotated[float, _option(
    _P, "planner-timeout", "SECONDS", "Replace a planner that is this late, per 1,000 nodes.",
    **_ABOVE_0)]
PlannerMemory = Annotated[int, _option(
    _P, "planner-memory-mib", "MIB", "A cap on the planner's memory. 0: none.", min=0, max=2**30)]
NodeTimeout = Annotated[float, _option(
    _R, "node-timeout", "SECONDS", "A node whose stream is gone this long is down.", **_ABOVE_0)]
Keepalive = Annotated[float, _option(
    _R, "keepalive", "SECONDS", "Ping this often, and wait as long for the answer.", max=3600,
    **_ABOVE_0)]
RateTolerance = Annotated[float, _option(
    _R, "rate-tolerance", "FRACTION", "Ignore smaller changes in reported rates.",
    callback=_fraction)]
FlapHold = Annotated[float, _option(
    _R, "flap-hold", "SECONDS", "Keep traffic off a flapping link this long. 0: never.", **_FROM_0)]
MaxReportRate = Annotated[float, _option(
    _R, "max-report-rate", "N", "Reports a second that one node may send.", **_ABOVE_0)]
TlsCa = Annotated[Path | None, _option(_S, "tls-ca", "FILE", "The CA of all callers.")]
TlsCert = Annotated[Path | None, _option(_S, "tls-cert", "FILE", "This controller's certificate.")]
TlsKey = Annotated[Path | None, _option(_S, "tls-key", "FILE", "Its key.")]
TlsCrl = Annotated[Path | None, _option(
    _S, "tls-crl", "FILE", "Revoked certificates. Default: crl.pem beside the CA.")]
Insecure = Annotated[bool, _option(_S, "insecure", None, "Listen beyond loopback without TLS.")]
CheckReports = Annotated[bool | None, _option(
    _S, "check-reports", None, "Do not take a node's word alone. Default: on with TLS.")]
AllowGateways = Annotated[bool, _option(
    _S, "allow-reported-gateways", None, "Believe a node about being a gateway, and its prefixes.")]
MaxReportedMbps = Annotated[float, _option(
    _S, "max-reported-mbps", "MBPS", "Under the checks, what a node may add to declared rates.",
    **_FROM_0)]
Etcd = Annotated[str, _option(
    _E, "etcd", "HOST:PORT,...", "Keep the state there, and elect a leader.")]
EtcdPrefix = Annotated[str, _option(
    _E, "etcd-prefix", "TEXT", "Shared by the replicas of one mesh.")]
EtcdCa = Annotated[Path | None, _option(_E, "etcd-ca", "FILE", "The CA of etcd. Turns on TLS.")]
EtcdCert = Annotated[Path | None, _option(
    _E, "etcd-cert", "FILE", "A client certificate for etcd.")]
EtcdKey = Annotated[Path | None, _option(_E, "etcd-key", "FILE", "Its key.")]
EtcdLease = Annotated[int, _option(
    _E, "etcd-lease", "SECONDS", "How long a silent leader stays leader.", min=1, max=3600)]
# fmt: on


def command(
    config: Config = None,
    check: Check = False,
    listen: Listen = "127.0.0.1:7450",
    http: Http = "127.0.0.1:7451",
    state_dir: StateDir = Path("jrcasd-state"),
    scenario: ScenarioPath = None,
    name: Name = "",
    log_level: Level = LogLevel.INFO,
    log_format: Format = LogFormat.JSON,
    time_limit: TimeLimit = Rules.search_seconds,
    rounds: Rounds = None,
    min_gain: MinGain = 0.02,
    seed: Seed = 0,
    lp_engine: Engine = LpEngine.HIGHSPY,
    threads: Threads = 2,
    planner_timeout: PlannerTimeout = 30.0,
    planner_memory_mib: PlannerMemory = 0,
    node_timeout: NodeTimeout = Rules.node_timeout_seconds,
    keepalive: Keepalive = 5.0,
    rate_tolerance: RateTolerance = Rules.rate_tolerance,
    flap_hold: FlapHold = Rules.flap_hold_seconds,
    max_report_rate: MaxReportRate = Rules.reports_per_second,
    tls_ca: TlsCa = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    tls_crl: TlsCrl = None,
    insecure: Insecure = False,
    check_reports: CheckReports = None,
    allow_reported_gateways: AllowGateways = False,
    max_reported_mbps: MaxReportedMbps = Rules.max_reported_mbps,
    etcd: Etcd = "",
    etcd_prefix: EtcdPrefix = "jrcasd",
    etcd_ca: EtcdCa = None,
    etcd_cert: EtcdCert = None,
    etcd_key: EtcdKey = None,
    etcd_lease: EtcdLease = 2,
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
    from jrcasd.server.store import EtcdSettings, StoreError
    from jrcasd.server.workers.planner_protocol import PlannerSettings

    security = SecuritySettings(tls_ca, tls_cert, tls_key, tls_crl, insecure)
    endpoints = tuple(each.strip() for each in etcd.split(",") if etcd)
    if not etcd and (etcd_ca or etcd_cert or etcd_key):
        raise refusal("--etcd", "is missing, and other settings are for etcd")
    settings = Settings(
        listen=Address.parse("--listen", listen),
        http=Address.parse("--http", http),
        state_dir=state_dir,
        scenario=scenario,
        name=name,
        keepalive_seconds=keepalive,
        rules=Rules(
            node_timeout_seconds=node_timeout,
            search_seconds=time_limit,
            rate_tolerance=rate_tolerance,
            flap_hold_seconds=flap_hold,
            reports_per_second=max_report_rate,
            check_reports=security.tls if check_reports is None else check_reports,
            allow_reported_gateways=allow_reported_gateways,
            max_reported_mbps=max_reported_mbps,
        ),
        planner=PlannerSettings(
            seed, lp_engine.value, threads, rounds, min_gain, planner_timeout, planner_memory_mib
        ),
        security=security,
        etcd=(
            EtcdSettings(endpoints, etcd_prefix, etcd_ca, etcd_cert, etcd_key, etcd_lease)
            if etcd
            else None
        ),
    )
    daemon = Daemon(settings)
    if check:
        say("The settings are valid.")
        return
    start_logging(log_level, as_json=log_format is LogFormat.JSON)
    try:
        uvloop.run(daemon.run())
    except StoreError as error:
        note(f"error: {error}")
        raise typer.Exit(1) from None
