"""All that the daemon needs to let only the right parties in, on both of its ports."""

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

from jrcasd.model.errors import InputError
from jrcasd.server.security.audit import AuditLog
from jrcasd.server.security.identity import Role, identity_of_pem
from jrcasd.server.security.interceptor import Gate
from jrcasd.server.security.settings import SecuritySettings, is_loopback
from jrcasd.server.security.trust import Trust

log = logging.getLogger(__name__)

CRL_COPY = "crl.last.pem"  # beside the audit log
RELOAD_SECONDS = 1.0
DENIAL_LOG_SECONDS = 1.0


class Guard:
    """Raises InputError for unusable files, or an address that would be open to anyone."""

    def __init__(
        self,
        settings: SecuritySettings,
        listen: str,
        http: str,
        audit_log: Path,
        on_error: Callable[[str], None] = lambda kind: None,
    ) -> None:
        settings.check_exposure("--listen", listen)
        settings.check_exposure("--http", http)
        self._listen = listen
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
        if (trust := self._https_trust) is None:
            return None

        def use_newest(connection: ssl.SSLObject | ssl.SSLSocket, *_: object) -> None:
            connection.context = trust.keys.https

        trust.keys.https.sni_callback = use_newest
        return trust.keys.https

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
        # A web site that points its own name at loopback could otherwise read the page.
        if self._http_is_local and not is_loopback(request.host):
            return "this port answers only to localhost and loopback addresses"
        if self._https_trust is None:
            return None
        connection = request.get_extra_info("ssl_object")
        if connection is None:
            return "the connection is closed"
        pem = ssl.DER_cert_to_PEM_cert(connection.getpeercert(binary_form=True))
        identity = identity_of_pem(pem.encode())
        if identity.role not in (Role.OPERATOR, Role.READER):
            return f"{identity} may not read this port"
        return self._https_trust.objection(identity)

    def _denied(self, reason: str) -> None:
        self._on_error("denied")
        if time.monotonic() - self._denial_logged_at >= DENIAL_LOG_SECONDS:
            self._denial_logged_at = time.monotonic()
            log.warning("denied %s", reason)
