"""PEM files, however they were saved. gRPC takes only plain ASCII lines."""

import codecs
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from cryptography import x509
from cryptography.hazmat.primitives.serialization import load_pem_private_key

from jrcasd.model.errors import refusal

T = TypeVar("T")


def parsed(flag: str, path: Path, kind: str, parse: Callable[[], T]) -> T:
    try:
        return parse()
    except (ValueError, TypeError, OSError):
        raise refusal(flag, f"{path} holds no PEM {kind}") from None


def first_certificate(flag: str, path: Path, pem: bytes) -> x509.Certificate:
    return parsed(flag, path, "certificate", lambda: x509.load_pem_x509_certificates(pem))[0]


def check_key(flag: str, path: Path, pem: bytes, own: x509.Certificate, own_path: Path) -> None:
    key = parsed(flag, path, "key without a password", lambda: load_pem_private_key(pem, None))
    if key.public_key() != own.public_key():
        raise refusal(flag, f"{path} is not the key of {own_path}")


def read_pem(flag: str, path: Path) -> bytes:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise refusal(flag, f"cannot read {path}: {error.strerror}") from None
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Whatever is not ASCII is a byte-order mark or a comment.
    text = data.decode("utf-16" if is_utf16 else "ascii", "ignore").encode("ascii", "ignore")
    return b"".join(line.strip() + b"\n" for line in text.splitlines())
