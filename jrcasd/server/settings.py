"""All that a daemon is told at its start."""

from dataclasses import dataclass
from pathlib import Path

from jrcasd.control.rules import Rules
from jrcasd.formats.text.wording import shown
from jrcasd.model.errors import refusal
from jrcasd.server.security.settings import SecuritySettings
from jrcasd.server.store import EtcdSettings
from jrcasd.server.workers.planner_protocol import PlannerSettings


@dataclass(frozen=True)
class Address:
    host: str  # an IPv6 address keeps its brackets
    port: int

    @staticmethod
    def parse(flag: str, text: str) -> "Address":
        host, _, port = text.rpartition(":")
        is_bracketed = host.startswith("[") and host.endswith("]")
        is_port = port.isascii() and port.isdecimal() and len(port) <= 5 and int(port) < 1 << 16
        if not (host and is_port and (is_bracketed or ":" not in host)):
            raise refusal(flag, f"{shown(text)} is not HOST:PORT, such as 127.0.0.1:7450")
        return Address(host, int(port))

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"


@dataclass(frozen=True)
class Settings:
    listen: Address
    http: Address
    state_dir: Path
    scenario: Path | None
    name: str
    keepalive_seconds: float
    rules: Rules
    planner: PlannerSettings
    security: SecuritySettings
    etcd: EtcdSettings | None
    agent_listen: Address | None = None
