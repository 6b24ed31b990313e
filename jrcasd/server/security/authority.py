"""A small certificate authority in a directory: enough for one mesh."""

import contextlib
import fcntl
import hashlib
import ipaddress
import os
import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.parse import quote

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from jrcasd.model.errors import refusal
from jrcasd.server.security.identity import Role, identity_uri
from jrcasd.server.security.trust import CRL_FILE

CONTROLLER = "controller"
CRL_COPY = "revoked.crl"
LEDGER = "issued"  # a copy of every certificate, so that one that was replaced can be revoked
# Routers without a battery clock start a little in the past.
CLOCK_SLACK = timedelta(days=1)
MAX_FILE_NAME = 200
MAX_COMMON_NAME = 64
PEM = serialization.Encoding.PEM


def file_stem(name: str) -> str:
    """A file name for any id. It has no slash, and two ids never share one."""
    stem = quote(name, safe="")
    if len(stem) <= MAX_FILE_NAME:
        return stem
    return f"{stem[: MAX_FILE_NAME // 2]}+{hashlib.sha256(name.encode()).hexdigest()}"


def create_authority(directory: Path, days: int) -> None:
    if any((directory / name).exists() for name in ("ca.key", "ca.pem")):
        raise refusal("--dir", f"{directory} already holds a CA, and it was left as it is")
    key = ec.generate_private_key(ec.SECP256R1())
    name = _name(f"jrcasd CA {os.urandom(4).hex()}")
    certificate = (
        _builder(name, name, key, days)
        .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
        .add_extension(_key_usage(signs_certificates=True), critical=True)
        .sign(key, hashes.SHA256())
    )
    _write_pair(directory, "ca", certificate, key)
    Authority(directory).revoke([])


class Authority:
    def __init__(self, directory: Path) -> None:
        self._directory = directory
        try:
            self._certificate = x509.load_pem_x509_certificate((directory / "ca.pem").read_bytes())
            key = serialization.load_pem_private_key((directory / "ca.key").read_bytes(), None)
        except (OSError, ValueError, TypeError) as error:
            cause = error.strerror if isinstance(error, OSError) else "not PEM"
            raise refusal(
                "--dir",
                f"cannot read ca.pem and ca.key in {directory} ({cause}). "
                "`jrcasd certs init` makes them",
            ) from None
        if not isinstance(key, ec.EllipticCurvePrivateKey):
            raise refusal("--dir", f"the CA in {directory} was not made by `jrcasd certs init`")
        self._key = key

    def issue_client(self, role: Role, name: str, days: int) -> Path:
        uri = x509.UniformResourceIdentifier(identity_uri(role, name))
        return self._issue(role, name, [uri], [ExtendedKeyUsageOID.CLIENT_AUTH], days)

    def issue_controller(self, hosts: Sequence[str], days: int) -> Path:
        # Also a client certificate, for etcd. It names no role, so no daemon lets it in.
        purposes = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
        return self._issue(CONTROLLER, hosts[0], list(map(_host_name, hosts)), purposes, days)

    def issued(self) -> list[x509.Certificate]:
        paths = (self._directory / LEDGER).glob("*.pem")
        certificates = (x509.load_pem_x509_certificate(path.read_bytes()) for path in paths)
        return sorted(certificates, key=lambda certificate: certificate.not_valid_before_utc)

    def revoked(self) -> dict[int, datetime]:
        """The ledger has a copy, so that a list that was moved away is not begun anew."""
        path = self._directory / CRL_FILE
        path = path if path.exists() else self._directory / LEDGER / CRL_COPY
        try:
            entries = x509.load_pem_x509_crl(path.read_bytes()) if path.exists() else ()
        except ValueError:
            raise refusal("--dir", f"{path} is damaged, and it was left as it is") from None
        return {entry.serial_number: entry.revocation_date_utc for entry in entries}

    def revoke(self, serials: Sequence[int]) -> Path:
        now = datetime.now(UTC)
        with _locked(self._directory / "ca.key"):
            entries = [
                x509.RevokedCertificateBuilder(serial, date).build()
                for serial, date in (dict.fromkeys(serials, now) | self.revoked()).items()
            ]
            builder = x509.CertificateRevocationListBuilder(
                self._certificate.subject, now, self._certificate.not_valid_after_utc, [], entries
            )
            crl = builder.sign(self._key, hashes.SHA256())
            for path in self._directory / LEDGER / CRL_COPY, self._directory / CRL_FILE:
                _write(path, crl.public_bytes(PEM), 0o644)
        return self._directory / CRL_FILE

    def _issue(
        self,
        kind: str,
        name: str,
        names: list[x509.GeneralName],
        purposes: list[x509.ObjectIdentifier],
        days: int,
    ) -> Path:
        if not name:
            raise refusal("NAME", "is empty")
        key = ec.generate_private_key(ec.SECP256R1())
        signer = x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key())
        # gRPC falls back to the common name as a host name, so that of a client is never one.
        subject = _name(f"{kind} {quote(name, safe='')}")
        certificate = (
            _builder(subject, self._certificate.subject, key, days)
            .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
            .add_extension(_key_usage(signs_certificates=False), critical=True)
            .add_extension(x509.ExtendedKeyUsage(purposes), critical=False)
            .add_extension(x509.SubjectAlternativeName(names), critical=False)
            .add_extension(signer, critical=False)
            .sign(self._key, hashes.SHA256())
        )
        copy = self._directory / LEDGER / f"{certificate.serial_number:x}.pem"
        _write(copy, certificate.public_bytes(PEM), 0o644)
        return _write_pair(self._directory / kind, file_stem(name), certificate, key)


def _builder(
    subject: x509.Name, issuer: x509.Name, key: ec.EllipticCurvePrivateKey, days: int
) -> x509.CertificateBuilder:
    now, public = datetime.now(UTC), key.public_key()
    start, end = now - CLOCK_SLACK, now + timedelta(days=days)
    builder = x509.CertificateBuilder(
        issuer, subject, public, x509.random_serial_number(), start, end
    )
    return builder.add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)


def _name(text: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, text[:MAX_COMMON_NAME])])


def _host_name(host: str) -> x509.GeneralName:
    with contextlib.suppress(ValueError):
        return x509.IPAddress(ipaddress.ip_address(host))
    if not re.fullmatch(r"(\*\.)?[A-Za-z0-9_-]+(\.[A-Za-z0-9_-]+)*", host):
        raise refusal("HOST", f"{host!r} is neither a host name nor an IP address (give no port)")
    return x509.DNSName(host)


def _key_usage(signs_certificates: bool) -> x509.KeyUsage:
    return x509.KeyUsage(
        digital_signature=True,
        key_cert_sign=signs_certificates,
        crl_sign=signs_certificates,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )


def _write_pair(
    directory: Path, stem: str, certificate: x509.Certificate, key: ec.EllipticCurvePrivateKey
) -> Path:
    secret = key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    _write(directory / f"{stem}.key", secret, 0o600)
    _write(directory / f"{stem}.pem", certificate.public_bytes(PEM), 0o644)
    return directory / f"{stem}.pem"


def _write(path: Path, data: bytes, mode: int) -> None:
    """Replaces the file at once. A key is private from its first byte."""
    draft = path.with_name(f".{os.urandom(8).hex()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise refusal("--dir", f"cannot write {path}: {error.strerror}") from None


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    with path.open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield
