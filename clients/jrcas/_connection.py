"""What the agent and the operator client share: addresses, credentials, options and errors."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import grpc

DEFAULT_CONTROLLER = "127.0.0.1:7450"
SLOW_PATH_SECONDS = 30.0  # the longest that a table may take to cross
ACCEPTS_GZIP = ("jrcas-accept-encoding", "gzip")  # a server cannot read gRPC's own such header
INSTANCE_KEY = "jrcas-instance"  # tells an agent that reconnects from another with its id
WORTH_GZIP_BYTES = 2048
_MAX_MESSAGE_BYTES = 256 * 2**20


@dataclass(frozen=True)
class Tls:
    """PEM files for mutual TLS. They are read again for every connection."""

    ca: Path
    cert: Path
    key: Path
    server_name: str = ""  # the name in the controller's certificate, if not the one dialled


class ControllerError(Exception):
    """A call that the controller refused, or that did not reach it."""

    def __init__(self, code: grpc.StatusCode, message: str) -> None:
        super().__init__(code, message)
        self.code, self.message = code, message

    def __str__(self) -> str:
        return f"{self.code.name}: {self.message}"


def controller_error(error: grpc.RpcError) -> ControllerError:
    call = cast(grpc.Call, error)
    return ControllerError(call.code(), call.details() or "")


def addresses_of(controllers: str | Sequence[str]) -> list[str]:
    listed = controllers.split(",") if isinstance(controllers, str) else controllers
    addresses = list(dict.fromkeys(address.strip() for address in listed))
    if not addresses:
        raise ValueError("no controller is given")
    for address in addresses:
        host, _, port = address.rpartition(":")
        if not (host and port.isdecimal() and 0 < int(port) < 2**16):
            raise ValueError(f"{address!r} is not HOST:PORT")
    return addresses


def read_pem(tls: Tls) -> tuple[bytes, bytes, bytes]:
    """The arguments of `grpc.ssl_channel_credentials`."""
    return _pem(tls.ca), _pem(tls.key), _pem(tls.cert)


def _pem(path: Path) -> bytes:
    """gRPC fails, without saying why, on a byte-order mark."""
    data = Path(path).read_bytes()
    return data.decode(json.detect_encoding(data), errors="replace").encode()


def channel_options(
    tls: Tls | None, keepalive_seconds: float, answer_seconds: float, connect_seconds: float
) -> list[tuple[str, int | str]]:
    keepalive_ms = round(keepalive_seconds * 1000)
    options: list[tuple[str, int | str]] = [
        ("grpc.max_receive_message_length", _MAX_MESSAGE_BYTES),
        ("grpc.max_send_message_length", _MAX_MESSAGE_BYTES),
        ("grpc.keepalive_time_ms", keepalive_ms),
        # Despite its name, this is how long TCP may wait for an acknowledgement.
        ("grpc.keepalive_timeout_ms", round(max(answer_seconds, SLOW_PATH_SECONDS) * 1000)),
        # Without this one a frozen peer goes unnoticed for a minute.
        ("grpc.http2.ping_timeout_ms", round(answer_seconds * 1000)),
        ("grpc.http2.max_pings_without_data", 0),
        ("grpc.http2.bdp_probe", 0),  # or each answer sets off a ping that measures the bandwidth
        # Despite its name, this is how long one attempt to connect may take.
        ("grpc.min_reconnect_backoff_ms", round(connect_seconds * 1000)),
        ("grpc.max_reconnect_backoff_ms", round(connect_seconds * 1000)),
        # Otherwise a new channel inherits the connection and the back-off of others.
        ("grpc.use_local_subchannel_pool", 1),
        ("grpc.enable_http_proxy", 0),
    ]
    if tls and tls.server_name:
        options.append(("grpc.ssl_target_name_override", tls.server_name))
    return options
