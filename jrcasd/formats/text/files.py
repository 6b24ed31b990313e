"""Files in and out: bounded reads, and writes that leave the old file or the whole new one."""

import gzip
import io
import os
import secrets
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jrcas._readers.records import FormatError
from jrcasd.formats.limits import MAX_FILE_BYTES, MIB
from jrcasd.model.errors import InputError, Violation, refusal

_GZIP_MAGIC = b"\x1f\x8b"


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Adds the file's name to the faults found within."""
    try:
        yield
    except (InputError, FormatError) as error:
        found = (
            error.violations if isinstance(error, InputError) else [(error.field, error.problem)]
        )
        named = (
            Violation(field, f"{problem}, in {path}" if field else f"{path}: {problem}")
            for field, problem in found
        )
        raise InputError(*named) from None


def read_bytes(path: Path) -> bytes:
    """The file's content, unpacked if it is gzip."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise refusal("", f"cannot read {path}: {error.strerror}") from None
    if data.startswith(_GZIP_MAGIC) and len(data) <= MAX_FILE_BYTES:
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_FILE_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise refusal("", f"{path}: damaged gzip file: {error}") from None
    if len(data) > MAX_FILE_BYTES:
        raise refusal("", f"{path}: over the file size limit of {MAX_FILE_BYTES // MIB} MiB")
    return data


def write_atomically(path: Path | str, data: bytes | str) -> None:
    """Raises InputError if it cannot; what was at `path` is then untouched."""
    content, path = data.encode() if isinstance(data, str) else data, Path(path)
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(content)  # a pipe or a device must not be replaced
        else:
            _replace(Path(os.path.realpath(path)), content)
    except OSError as error:
        raise refusal("", f"cannot write {path}: {error.strerror}") from None


def _replace(path: Path, content: bytes) -> None:
    draft = path.with_name(f".jrcasd-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            if path.exists():
                shutil.copymode(path, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
