"""The SQLite file that a store and a backup share."""

import os
import shutil
import sqlite3
import tempfile
import zlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from jrcasd.server.store.base import DamagedError, StoreError, Term
from jrcasd.server.store.directory import sync_directory
from jrcasd.server.store.migration import check_format, current_format, migrated

APPLICATION_ID = int.from_bytes(b"JRCA")
SCHEMA = """
CREATE TABLE records (key TEXT PRIMARY KEY, value BLOB NOT NULL, checksum INTEGER NOT NULL);
CREATE TABLE term (epoch TEXT, checksum INTEGER, restored INTEGER, commits INTEGER);
INSERT INTO term VALUES (NULL, NULL, 0, 0);
"""


# Any other error of SQLite's is about the file's surroundings. Without a name, it is of decoding.
_DAMAGE = {"", "CORRUPT", "NOTADB", "ERROR", "MISMATCH", "TOOBIG"}


@dataclass(frozen=True)
class Contents:
    term: Term  # in the current format
    stored_format: int
    commits: int


def read(path: Path) -> Contents:
    """Checks and loads one moment of the file, without changing it. It may be in use."""
    try:
        if not path.is_file():
            raise StoreError(f"{path}: no such file")
        try:
            return _read_in_place(path, path)
        except sqlite3.Error as error:
            if _kind(error) not in ("READONLY", "CANTOPEN"):
                raise
        return _read_a_copy(path)
    except OSError as error:
        raise StoreError(f"cannot read {error.filename or path}: {error.strerror}") from None
    except sqlite3.Error as error:
        if _kind(error) in _DAMAGE:
            raise DamagedError(path, error) from None
        raise StoreError(f"cannot read {path}: {error}") from None
    except (TypeError, ValueError, AttributeError):
        raise DamagedError(path, "a field has the wrong type") from None


def _kind(error: sqlite3.Error) -> str:
    return str(getattr(error, "sqlite_errorname", "SQLITE_")).split("_")[1]


def _read_in_place(file: Path, path: Path) -> Contents:
    with closing(sqlite3.connect(f"{file.absolute().as_uri()}?mode=ro", uri=True)) as database:
        database.execute("BEGIN")
        return _load(database, path)


def _read_a_copy(path: Path) -> Contents:
    """Even to read, SQLite must make an index beside a file with a write-ahead log."""

    def versions() -> dict[Path, int]:
        files = path, path.with_name(f"{path.name}-wal")
        return {file: file.stat().st_mtime_ns for file in files if file.exists()}

    with tempfile.TemporaryDirectory() as scratch:
        for file in (before := versions()):
            shutil.copyfile(file, Path(scratch, file.name))
        if versions() != before:
            raise StoreError(f"{path} changed while it was read: try again, or as its owner")
        return _read_in_place(Path(scratch, path.name), path)


def _load(database: sqlite3.Connection, path: Path) -> Contents:
    if database.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise DamagedError(path, "it is not a jrcasd store")
    version = database.execute("PRAGMA user_version").fetchone()[0]
    check_format(version, str(path))
    finding = database.execute("PRAGMA integrity_check(1)").fetchone()[0]
    if finding != "ok":
        raise DamagedError(path, finding.splitlines()[-1])
    records = {}
    for key, value, checksum in database.execute("SELECT key, value, checksum FROM records"):
        if _checksum(key, value) != checksum:
            raise DamagedError(path, f"the record {key!r} fails its checksum")
        records[key] = value
    row = database.execute("SELECT epoch, checksum, restored, commits FROM term").fetchone()
    epoch, checksum, restored, commits = row
    if _checksum(epoch, b"") != checksum:
        raise DamagedError(path, "the epoch fails its checksum")
    return Contents(Term(int(epoch), migrated(records, version), bool(restored)), version, commits)


def create(path: Path, term: Term) -> None:
    """Puts a whole new file in place, so that a half-written one is never seen there."""
    with writing(path), tempfile.TemporaryDirectory(dir=path.parent, prefix=".new-") as scratch:
        draft = Path(scratch, "draft")
        draft.touch(mode=0o600)
        with closing(sqlite3.connect(draft)) as database:
            database.executescript(f"PRAGMA application_id = {APPLICATION_ID}; {SCHEMA}")
            replace(database, term)
        if os.geteuid() == 0:  # the daemon must be able to read what root restores for it
            owner = path.parent.stat()
            os.chown(draft, owner.st_uid, owner.st_gid)
        draft.replace(path)
        sync_directory(path.parent)


def replace(database: sqlite3.Connection, term: Term) -> None:
    with database:
        database.execute("DELETE FROM records")
        database.execute(f"PRAGMA user_version = {current_format()}")
        _put(database, term.records)
        database.execute("UPDATE term SET restored = ?", (term.restored,))
        _put_epoch(database, term.epoch)


def change(
    database: sqlite3.Connection, puts: Mapping[str, bytes], deletes: Collection[str]
) -> int:
    """Commits, and returns how many commits the file has seen."""
    with database:
        database.executemany("DELETE FROM records WHERE key = ?", ((key,) for key in deletes))
        _put(database, puts)
        database.execute("UPDATE term SET restored = 0, commits = commits + 1")
        return int(database.execute("SELECT commits FROM term").fetchone()[0])


def set_epoch(database: sqlite3.Connection, epoch: int) -> None:
    with database:
        _put_epoch(database, epoch)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        raise StoreError(f"cannot write {path}: {error}") from None
    except OSError as error:
        raise StoreError(f"cannot write {path}: {error.strerror}") from None


def _put(database: sqlite3.Connection, records: Mapping[str, bytes]) -> None:
    rows = ((key, value, _checksum(key, value)) for key, value in records.items())
    database.executemany("INSERT OR REPLACE INTO records VALUES (?, ?, ?)", rows)


def _put_epoch(database: sqlite3.Connection, epoch: int) -> None:
    text = str(epoch)  # SQLite's integers are too short for a uint64
    database.execute("UPDATE term SET epoch = ?, checksum = ?", (text, _checksum(text, b"")))


def _checksum(key: str, value: bytes) -> int:
    return zlib.crc32(value, zlib.crc32(key.encode()))
