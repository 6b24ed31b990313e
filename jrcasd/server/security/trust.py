"""The daemon's certificate, the authorities it trusts and what they revoked, read as one set."""

import os
import re
import ssl
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from cryptography import x509

from jrcasd.formats.text.files import write_atomically
from jrcasd.model.errors import refusal
from jrcasd.server.security.identity import Identity
from jrcasd.server.security.pem import check_key, first_certificate, parsed, read_pem
from jrcasd.server.security.settings import SecuritySettings

Revoked = frozenset[tuple[bytes, int]]  # issuer and serial number

CRL_FILE = "crl.pem"
MEMORY = "/dev/shm"


@dataclass(frozen=True)
class ServerKeys:
    ca_pem: bytes
    cert_pem: bytes
    key_pem: bytes
    expires_at: float
    https: ssl.SSLContext


class Trust:
    """A file that is broken or half replaced leaves what was last read from it in force.

    `crl_copy` makes that hold across a restart, for a revocation list that has gone missing.
    """

    def __init__(self, settings: SecuritySettings, crl_copy: Path | None = None) -> None:
        assert settings.tls_ca and settings.tls_cert and settings.tls_key
        self._paths = settings.tls_ca, settings.tls_cert, settings.tls_key
        self.crl = settings.tls_crl or settings.tls_ca.with_name(CRL_FILE)
        self.expects_crl = settings.tls_crl is not None
        self._crl_copy = crl_copy
        self._crl_pem: bytes | None = None
        self._copied_pem: bytes | None = None
        self.revoked: Revoked = frozenset()
        self.keys = self._parse_keys(*self._read_keys())
        if not self.reload_revoked() and crl_copy and crl_copy.exists():
            self._load_revoked(crl_copy)

    def objection(self, identity: Identity) -> str | None:
        """Why a certificate that passed the handshake no longer counts."""
        if (identity.issuer, identity.serial) in self.revoked:
            return f"the certificate of {identity} is revoked"
        if identity.expires_at < time.time():
            return f"the certificate of {identity} has expired"
        return None

    def reload_keys(self) -> bool:
        pems = self._read_keys()
        if pems == (self.keys.ca_pem, self.keys.cert_pem, self.keys.key_pem):
            return False
        self.keys = self._parse_keys(*pems)
        return True

    def reload_revoked(self) -> bool:
        return (self.expects_crl or self.crl.exists()) and self._load_revoked(self.crl)

    def copy_revoked(self) -> None:
        if self._crl_copy and self._crl_pem and self._crl_pem != self._copied_pem:
            write_atomically(self._crl_copy, self._crl_pem)
            self._copied_pem = self._crl_pem

    def _load_revoked(self, path: Path) -> bool:
        pem = read_pem("--tls-crl", path)
        if pem == self._crl_pem:
            return False
        self.revoked = parsed("--tls-crl", path, "revocation list", lambda: _revoked(pem))
        self._crl_pem, self.expects_crl = pem, True
        return True

    def _read_keys(self) -> tuple[bytes, bytes, bytes]:
        ca, cert, key = self._paths
        return read_pem("--tls-ca", ca), read_pem("--tls-cert", cert), read_pem("--tls-key", key)

    def _parse_keys(self, ca_pem: bytes, cert_pem: bytes, key_pem: bytes) -> ServerKeys:
        ca, cert, key = self._paths
        first_certificate("--tls-ca", ca, ca_pem)
        own = first_certificate("--tls-cert", cert, cert_pem)
        check_key("--tls-key", key, key_pem, own, cert)
        expiry = own.not_valid_after_utc
        if expiry.timestamp() < time.time():
            raise refusal("--tls-cert", f"{cert} expired on {expiry:%Y-%m-%d}")
        https = parsed(
            "--tls-cert",
            cert,
            "certificate that TLS accepts",
            lambda: _https_context(ca_pem, cert_pem + key_pem),
        )
        return ServerKeys(ca_pem, cert_pem, key_pem, expiry.timestamp(), https)


def _https_context(ca_pem: bytes, chain_and_key: bytes) -> ssl.SSLContext:
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cadata=ca_pem.decode())
    context.verify_mode = ssl.CERT_REQUIRED
    # ssl takes a key only from a file, so it gets a private one, in memory where there is such.
    with tempfile.NamedTemporaryFile(dir=MEMORY if os.access(MEMORY, os.W_OK) else None) as file:
        file.write(chain_and_key)
        file.flush()
        context.load_cert_chain(file.name)
    return context


def _revoked(pem: bytes) -> Revoked:
    blocks = re.findall(rb"-----BEGIN X509 CRL-----.*?-----END X509 CRL-----", pem, re.DOTALL)
    lists = [x509.load_pem_x509_crl(block) for block in blocks or [pem]]
    return frozenset(
        (crl.issuer.public_bytes(), entry.serial_number) for crl in lists for entry in crl
    )
