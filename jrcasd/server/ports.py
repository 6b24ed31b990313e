"""The daemon's servers, bound to their addresses."""

import errno
import os
import socket
import ssl
from collections.abc import Callable, Iterable
from dataclasses import replace

import grpc
from aiohttp import web
from prometheus_client.exposition import choose_encoder

from jrcas._connection import SLOW_PATH_SECONDS
from jrcasd.formats.limits import MAX_MESSAGE_BYTES
from jrcasd.server.metrics import Metrics
from jrcasd.server.polling.routes import MAX_BODY_BYTES
from jrcasd.server.security.guard import Guard
from jrcasd.server.settings import Address

MOST_WAITING_CALLS = 100_000  # by default a few thousand agents that call at once are turned away


def grpc_server(
    address: Address, guard: Guard, keepalive_seconds: float
) -> tuple[grpc.aio.Server, Address]:
    """Bound and not yet started. Raises OSError."""
    keepalive_ms = max(round(keepalive_seconds * 1000), 1)
    options = {
        "grpc.so_reuseport": 0,  # or a second daemon binds the port without a word
        "grpc.max_receive_message_length": MAX_MESSAGE_BYTES,
        "grpc.max_send_message_length": -1,
        "grpc.keepalive_time_ms": keepalive_ms,
        # Despite its name, this is how long TCP may wait for an acknowledgement.
        "grpc.keepalive_timeout_ms": max(keepalive_ms, round(SLOW_PATH_SECONDS * 1000)),
        "grpc.http2.ping_timeout_ms": keepalive_ms,  # the one that ends a frozen peer's stream
        "grpc.keepalive_permit_without_calls": 1,
        "grpc.http2.max_pings_without_data": 0,
        "grpc.http2.min_ping_interval_without_data_ms": 100,
        "grpc.http2.bdp_probe": 0,  # or each report sets off a ping that measures the bandwidth
        "grpc.server.max_pending_requests": MOST_WAITING_CALLS,
        "grpc.server.max_pending_requests_hard_limit": MOST_WAITING_CALLS,
    }
    _check_free("--listen", address)
    server = grpc.aio.server(interceptors=[guard.interceptor], options=list(options.items()))
    try:
        return server, replace(address, port=guard.add_port(server))
    except RuntimeError:
        raise OSError(f"--listen: cannot listen on {address}") from None


def http_routes(metrics: Metrics, is_ready: Callable[[], bool]) -> list[web.RouteDef]:
    async def scrape(request: web.Request) -> web.Response:
        encode, kind = choose_encoder(request.headers.get("Accept", ""))
        return web.Response(body=encode(metrics.registry), headers={"Content-Type": kind})

    async def alive(_: web.Request) -> web.Response:
        return web.Response(text="alive\n")

    async def ready(_: web.Request) -> web.Response:
        if is_ready():
            return web.Response(text="ready\n")
        return web.Response(status=503, text="a standby, or still starting\n")

    return [web.get("/metrics", scrape), web.get("/healthz", alive), web.get("/readyz", ready)]


async def http_server(
    address: Address, guard: Guard, routes: Iterable[web.RouteDef]
) -> tuple[web.AppRunner, Address]:
    """Started. Raises OSError."""
    application = web.Application(middlewares=[guard.http_middleware()], client_max_size=1024)
    application.add_routes(routes)
    return await _started("--http", address, application, guard.https_context())


async def agents_server(
    address: Address, guard: Guard, routes: Iterable[web.RouteDef]
) -> tuple[web.AppRunner, Address]:
    """Started. Raises OSError."""
    application = web.Application(client_max_size=MAX_BODY_BYTES)
    application.add_routes(routes)
    return await _started("--agent-listen", address, application, guard.agents_context())


async def _started(
    flag: str, address: Address, application: web.Application, tls: ssl.SSLContext | None
) -> tuple[web.AppRunner, Address]:
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=1)
    await runner.setup()
    host = address.host.strip("[]")
    try:
        await web.TCPSite(runner, host, address.port, ssl_context=tls).start()
    except OSError as error:
        await runner.cleanup()
        raise _unusable(flag, address, error) from None
    return runner, replace(address, port=runner.addresses[0][1])


def _check_free(flag: str, address: Address) -> None:
    """gRPC gives no cause, and is content with binding only some of a name's addresses."""
    try:
        found = socket.getaddrinfo(address.host.strip("[]"), address.port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        raise OSError(f"{flag}: cannot listen on {address}: {error}") from None
    failures = []
    for family, _, _, _, place in found:
        try:
            socket.create_server(place, family=family).close()
        except OSError as error:
            failures.append(error)
    in_use = [error for error in failures if error.errno == errno.EADDRINUSE]
    if in_use or len(failures) == len(found):
        raise _unusable(flag, address, (in_use or failures)[0])


def _unusable(flag: str, address: Address, error: OSError) -> OSError:
    cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error
    return OSError(f"{flag}: cannot listen on {address}: {cause}")
