"""The records in etcd: a snapshot, then an entry for each commit, and a head that names them.

etcd limits the bytes and operations of a request. So an entry is one compressed blob, written in
chunks, and it counts only from the transaction that moves the head past it.
"""

import contextlib
import json
import struct
import time
import zlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from itertools import groupby
from typing import Any

from jrcasd.server.store.base import DamagedError, EtcdSettings, LeadershipLostError, Term
from jrcasd.server.store.etcd_cluster import CALL_SECONDS, Cluster, EtcdError, delete, put
from jrcasd.server.store.etcd_leadership import Leadership, key_of
from jrcasd.server.store.migration import check_format, current_format, migrated

CHUNK_BYTES = 512 << 10
# A new snapshot replaces the journal at either size, which bounds the work of a takeover.
MAX_ENTRIES = 1000
MIN_JOURNAL_BYTES = 2 << 20
RETRY_SECONDS = 0.05
LENGTHS = struct.Struct("<Ii")  # of a key and of its value, with -1 for a delete


@dataclass(frozen=True)
class Head:
    format: int
    epoch: int
    restored: bool
    first: int  # the snapshot
    last: int


class EtcdJournal:
    def __init__(self, cluster: Cluster, settings: EtcdSettings) -> None:
        self._cluster = cluster
        self._head_key = key_of(settings, "head")
        self._entries_key = key_of(settings, "journal/")
        self._where = f"the etcd prefix {settings.prefix!r}"
        self._records: dict[str, bytes] = {}
        self._spare_bytes = 0

    def load(self) -> Term | None:
        """One moment of the records, or None if there never were any."""
        entry, revision = self._cluster.get(self._head_key)
        self._head_revision = entry.mod_revision if entry else 0
        self._snapshot_revision = revision
        # Each entry raises the revision, so numbering from it passes whatever is there.
        self._head = Head(current_format(), 0, False, revision, revision)
        if entry is None:
            return None
        try:
            fields = json.loads(entry.value)
            check_format(fields["format"], self._where)
            head = Head(**fields)
            self._replay(head, revision)
        except (ValueError, TypeError, KeyError, struct.error, zlib.error) as error:
            raise DamagedError(self._where, error) from None
        self._head = head
        self._records = migrated(self._records, head.format)
        return Term(head.epoch, dict(self._records), head.restored)

    def set_epoch(self, leadership: Leadership, epoch: int) -> None:
        if self._head.format < current_format() or not self._head_revision:
            self.rewrite(leadership, Term(epoch, self._records, self._head.restored))
        else:
            self._move_head(leadership, replace(self._head, epoch=epoch), [])

    def commit(
        self, leadership: Leadership, puts: Mapping[str, bytes], deletes: Collection[str]
    ) -> None:
        changes = dict.fromkeys(deletes) | dict(puts)
        _apply(self._records, changes.items())
        if self._spare_bytes < 0 or self._head.last - self._head.first >= MAX_ENTRIES:
            self.rewrite(leadership, Term(self._head.epoch, self._records))
            return
        blob = _encode(changes)
        self._append(
            leadership, replace(self._head, last=self._head.last + 1, restored=False), blob
        )
        self._spare_bytes -= len(blob)

    def rewrite(self, leadership: Leadership, term: Term) -> None:
        blob, number = _encode(term.records), self._head.last + 1
        self._append(
            leadership, Head(current_format(), term.epoch, term.restored, number, number), blob
        )
        self._records, self._spare_bytes = dict(term.records), max(len(blob), MIN_JOURNAL_BYTES)
        # etcd keeps every old value until it is told not to. A backup under way needs the last few.
        with contextlib.suppress(EtcdError):
            self._cluster.compact(self._snapshot_revision)
        self._snapshot_revision = self._head_revision

    def _replay(self, head: Head, revision: int) -> None:
        chunks = self._cluster.scan(self._key(head.first), self._key(head.last + 1), revision)
        blobs = [
            b"".join(chunk.value for chunk in entry)
            for _, entry in groupby(chunks, lambda chunk: chunk.key.rpartition(b"/")[0])
        ]
        if len(blobs) != head.last - head.first + 1:
            raise ValueError("journal entries are missing")
        self._records = {}
        for blob in blobs:
            _apply(self._records, _decode(blob))
        self._spare_bytes = max(len(blobs[0]), MIN_JOURNAL_BYTES) - sum(map(len, blobs[1:]))

    def _append(self, leadership: Leadership, head: Head, blob: bytes) -> None:
        *early, final = chunks = [
            put(self._key(head.last, part), blob[start : start + CHUNK_BYTES])
            for part, start in enumerate(range(0, len(blob), CHUNK_BYTES))
        ]
        for chunk in early:
            if self._transact(leadership, [chunk]) is None:
                raise LeadershipLostError("another controller leads")
        # A leader that died in the middle of a longer entry left chunks beyond ours.
        operations = [final, delete(self._key(head.last, len(chunks)), self._entries_key + b"~")]
        if head.first == head.last:
            operations.append(delete(self._entries_key, self._key(head.first)))
        self._move_head(leadership, head, operations)

    def _move_head(self, leadership: Leadership, head: Head, operations: list[Any]) -> None:
        value = json.dumps(asdict(head)).encode()
        revision = self._transact(leadership, [*operations, put(self._head_key, value)])
        if revision is None:
            # An attempt whose answer was lost may be what moved the head.
            entry, _ = self._cluster.get(self._head_key)
            if entry is None or entry.value != value or not leadership.is_held(CALL_SECONDS):
                raise LeadershipLostError("another controller leads")
            revision = entry.mod_revision
        self._head, self._head_revision = head, revision

    def _transact(self, leadership: Leadership, operations: list[Any]) -> int | None:
        """Testing the head as well as the fence makes a repeated or delayed attempt harmless."""
        unchanged = {**leadership.fence, self._head_key: self._head_revision}
        while leadership.end_reason is None:
            try:
                return self._cluster.transact(unchanged, operations)
            except EtcdError as error:
                if not error.passing:
                    raise
                time.sleep(RETRY_SECONDS)
        raise LeadershipLostError(leadership.end_reason)

    def _key(self, entry: int, part: int = 0) -> bytes:
        return b"%s%020d/%06d" % (self._entries_key, entry, part)


def _encode(changes: Mapping[str, bytes | None]) -> bytes:
    parts: list[bytes] = []
    for key, value in changes.items():
        name = key.encode()
        parts += LENGTHS.pack(len(name), -1 if value is None else len(value)), name, value or b""
    return zlib.compress(b"".join(parts), level=1)


def _decode(blob: bytes) -> Iterator[tuple[str, bytes | None]]:
    data, at = zlib.decompress(blob), 0
    while at < len(data):
        key_bytes, value_bytes = LENGTHS.unpack_from(data, at)
        key_at = at + LENGTHS.size
        value_at = key_at + key_bytes
        at = value_at + max(value_bytes, 0)
        yield data[key_at:value_at].decode(), None if value_bytes < 0 else data[value_at:at]


def _apply(records: dict[str, bytes], changes: Iterable[tuple[str, bytes | None]]) -> None:
    for key, value in changes:
        if value is None:
            records.pop(key, None)
        else:
            records[key] = value
