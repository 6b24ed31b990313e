"""All that the daemon needs to let only the right parties in, on each of its ports."""

import asyncio
import logging
import ssl
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import grpc
from aiohttp import web
from aiohttp.typedefs import Handler, Middleware
from google.protobuf.message import Message

from jrcasd.model.errors import InputError
from jrcasd.server.security import roles
from jrcasd.server.security.audit import AuditLog
from jrcasd.server.security.identity import Identity, Role, identity_of_pem
from jrcasd.server.security.interceptor import Gate
from jrcasd.server.security.settings import SecuritySettings, is_loopback
from jrcasd.server.security.trust import Trust

log = logging.getLogger(__name__)

CRL_COPY = "crl.last.pem"  # beside the audit log
RELOAD_SECONDS = 1.0
DENIAL_LOG_SECONDS = 1.0
# A web site that points its own name at loopback could otherwise use the port.
_ONLY_LOOPBACK = "this port answers only to localhost and loopback addresses"


class DeniedError(Exception):
    def __init__(self, code: grpc.StatusCode, reason: str) -> None:
        super().__init__(reason)
        self.code = code


class Guard:
    """Raises InputError for unusable files, or an address that would be open to anyone."""

    def __init__(
        self,
        settings: SecuritySettings,
        listen: str,
        http: str,
        audit_log: Path,
        on_error: Callable[[str], None] = lambda kind: None,
        agents: str | None = None,
    ) -> None:
        settings.check_exposure("--listen", listen)
        settings.check_exposure("--http", http)
        if agents:
            settings.check_exposure("--agent-listen", agents)
        self._listen, self._agents_are_local = listen, bool(agents and is_loopback(agents))
        self._trust = Trust(settings, audit_log.with_name(CRL_COPY)) if settings.tls else None
        self._http_is_local = is_loopback(http)
        self._https_trust = None if self._http_is_local or settings.insecure else self._trust
        self._on_error = on_error
        self._denial_logged_at = -DENIAL_LOG_SECONDS
        self.interceptor = Gate(self._trust, AuditLog(audit_log), self._denied)

    @property
    def certificate_expires_at(self) -> float | None:
        return self._trust.keys.expires_at if self._trust else None

    def add_port(self, server: grpc.aio.Server) -> int:
        """Binds the gRPC address and returns the port. Raises RuntimeError if it is taken."""
        if (trust := self._trust) is None:
            return server.add_insecure_port(self._listen)
        offered = trust.keys

        def configuration() -> grpc.ServerCertificateConfiguration:
            pair = offered.key_pem, offered.cert_pem
            return grpc.ssl_server_certificate_configuration([pair], offered.ca_pem)

        def changed_configuration() -> Any:  # None if unchanged, which the stubs do not allow
            nonlocal offered
            if offered is trust.keys:
                return None
            offered = trust.keys
            return configuration()

        credentials = grpc.dynamic_ssl_server_credentials(
            configuration(), changed_configuration, require_client_authentication=True
        )
        return server.add_secure_port(self._listen, credentials)

    def https_context(self) -> ssl.SSLContext | None:
        """None where the HTTP port is plain: on loopback, or with --insecure."""
        return _following(self._https_trust) if self._https_trust else None

    def agents_context(self) -> ssl.SSLContext | None:
        """The agents' port has TLS whenever gRPC's has."""
        return _following(self._trust) if self._trust else None

    def agent_identity(self, request: web.Request) -> Identity | None:
        """None without TLS. Raises DeniedError."""
        if self._trust is None:
            if self._agents_are_local and not is_loopback(request.host):
                raise self._denial(request, grpc.StatusCode.PERMISSION_DENIED, _ONLY_LOOPBACK)
            return None
        if (identity := _identity_of(request)) is None:
            raise self._denial(request, grpc.StatusCode.UNAUTHENTICATED, "the connection is closed")
        return identity

    def admit_agent(
        self, request: web.Request, identity: Identity | None, method: str, message: Message | None
    ) -> None:
        """As the gate does for that gRPC call. Raises DeniedError."""
        if reason := self.objection(identity):
            raise self._denial(request, grpc.StatusCode.UNAUTHENTICATED, reason)
        if identity and (reason := roles.objection(identity, method, message)):
            raise self._denial(request, grpc.StatusCode.PERMISSION_DENIED, reason)

    def objection(self, identity: Identity | None) -> str | None:
        """Why a certificate no longer counts."""
        return self._trust.objection(identity) if self._trust and identity else None

    def http_middleware(self) -> Middleware:
        @web.middleware
        async def admit(request: web.Request, handler: Handler) -> web.StreamResponse:
            if reason := self._http_objection(request):
                self._denied(f"{request.remote}: {reason}")
                raise web.HTTPForbidden(text=f"{reason}\n")
            return await handler(request)

        return admit

    async def watch(self) -> None:
        """Follows the files until cancelled."""
        if (trust := self._trust) is None:
            return
        if not trust.expects_crl:
            log.warning("there is no %s, so no certificate counts as revoked", trust.crl)

        def reload_revoked() -> bool:
            changed = trust.reload_revoked()
            trust.copy_revoked()
            return changed

        reloads = {"certificates": trust.reload_keys, "revocations": reload_revoked}
        complaints: dict[str, str] = {}
        while True:
            for subject, reload in reloads.items():
                try:
                    if reload():
                        log.info("reloaded the %s", subject)
                    complaints.pop(subject, None)
                except InputError as error:
                    if complaints.get(subject) != str(error):
                        log.error("keeping the %s read before: %s", subject, error)
                        self._on_error("tls_reload")
                    complaints[subject] = str(error)
            self.interceptor.end_revoked_calls()
            await asyncio.sleep(RELOAD_SECONDS)

    def _http_objection(self, request: web.Request) -> str | None:
        if self._http_is_local and not is_loopback(request.host):
            return _ONLY_LOOPBACK
        if self._https_trust is None:
            return None
        if (identity := _identity_of(request)) is None:
            return "the connection is closed"
        if identity.role not in (Role.OPERATOR, Role.READER):
            return f"{identity} may not read this port"
        return self._https_trust.objection(identity)

    def _denial(self, request: web.Request, code: grpc.StatusCode, reason: str) -> DeniedError:
        self._denied(f"{request.remote}: {reason}")
        return DeniedError(code, reason)

    def _denied(self, reason: str) -> None:
        self._on_error("denied")
        if time.monotonic() - self._denial_logged_at >= DENIAL_LOG_SECONDS:
            self._denial_logged_at = time.monotonic()
            log.warning("denied %s", reason)


def _following(trust: Trust) -> ssl.SSLContext:
    """A context that gives each new connection the newest certificates."""

    def use_newest(connection: ssl.SSLObject | ssl.SSLSocket, *_: object) -> None:
        connection.context = trust.keys.https

    trust.keys.https.sni_callback = use_newest
    return trust.keys.https


def _identity_of(request: web.Request) -> Identity | None:
    if (connection := request.get_extra_info("ssl_object")) is None:
        return None
    pem = ssl.DER_cert_to_PEM_cert(connection.getpeercert(binary_form=True))
    return identity_of_pem(pem.encode())
