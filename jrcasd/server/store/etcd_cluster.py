"""Blocking calls to whichever member of an etcd cluster answers.

aetcd's own client knows one endpoint and no TLS, so this uses its stubs on channels of our own.
"""

import logging
import re
import time
from collections.abc import Callable, Iterator
from typing import Any

import grpc
from aetcd import rpc

from jrcasd.model.errors import InputError, refusal
from jrcasd.server.security.pem import check_key, first_certificate, read_pem
from jrcasd.server.store.base import EtcdSettings, StoreError

log = logging.getLogger(__name__)

Pems = tuple[bytes, bytes | None, bytes | None]  # CA, key and certificate

CALL_SECONDS = 2.0
RELOAD_SECONDS = 1.0
WHEN_FULL = (
    "etcd is full, and takes no write until its alarm is cleared: make room with `etcdctl compact` "
    "and `etcdctl defrag`, or raise --quota-backend-bytes, and then run `etcdctl alarm disarm`"
)
PAGE_KEYS = 64
CHANNEL_OPTIONS = [
    ("grpc.max_receive_message_length", -1),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 500),
    ("grpc.enable_http_proxy", 0),
]
# A member that is cut off from the rest then refuses at once, where it would hang.
METADATA = (("hasleader", "true"),)
PASSING = {
    grpc.StatusCode.UNAVAILABLE,
    grpc.StatusCode.DEADLINE_EXCEEDED,
    grpc.StatusCode.CANCELLED,
    grpc.StatusCode.UNKNOWN,
}


class EtcdError(StoreError):
    """A write that raised this may still have been applied."""

    def __init__(self, message: str, passing: bool) -> None:
        super().__init__(message)
        self.passing = passing  # the same call may work in a moment


class Cluster:
    def __init__(
        self, settings: EtcdSettings, on_error: Callable[[str], None] = lambda kind: None
    ) -> None:
        self._settings, self._on_error = settings, on_error
        self._endpoints = [_address(endpoint, settings) for endpoint in settings.endpoints]
        if not self._endpoints:
            raise refusal("--etcd", "names no endpoint")
        self._connect(_read_pems(settings))
        self._preferred = 0
        self._reloaded_at, self._complaint = time.monotonic(), ""

    def is_in_reach(self, seconds: float) -> bool:
        """Whether any member answers, be it without a quorum."""
        request = rpc.RangeRequest(key=b"\0", serializable=True)
        calls = [rpc.KVStub(each).Range.future(request, timeout=seconds) for each in self._channels]
        return any(call.exception() is None for call in calls)

    def get(self, key: bytes, seconds: float = CALL_SECONDS) -> tuple[Any, int]:
        """The key's entry or None, and the cluster's revision."""
        answer = self._call(lambda c: rpc.KVStub(c).Range, rpc.RangeRequest(key=key), seconds)
        return (answer.kvs[0] if answer.kvs else None), answer.header.revision

    def scan(self, start: bytes, end: bytes, revision: int) -> Iterator[Any]:
        while True:
            page = rpc.RangeRequest(key=start, range_end=end, limit=PAGE_KEYS, revision=revision)
            answer = self._call(lambda c: rpc.KVStub(c).Range, page, 5 * CALL_SECONDS)
            yield from answer.kvs
            if not answer.more:
                return
            start = answer.kvs[-1].key + b"\0"

    def transact(self, unchanged: dict[bytes, int], operations: list[Any]) -> int | None:
        """Runs the operations if each key was last written at the revision given (0: absent).

        Returns the new revision, or None if a key had changed.
        """
        tests = [
            rpc.Compare(key=key, target=rpc.Compare.MOD, mod_revision=revision)
            for key, revision in unchanged.items()
        ]
        request = rpc.TxnRequest(compare=tests, success=operations)
        answer = self._call(lambda c: rpc.KVStub(c).Txn, request)
        return answer.header.revision if answer.succeeded else None

    def compact(self, revision: int) -> None:
        self._call(lambda c: rpc.KVStub(c).Compact, rpc.CompactionRequest(revision=revision))

    def grant(self, seconds: int) -> tuple[int, int]:
        """A lease and its length, which etcd may have raised to its own minimum."""
        lease = self._call(
            lambda c: rpc.LeaseStub(c).LeaseGrant, rpc.LeaseGrantRequest(TTL=seconds)
        )
        return lease.ID, lease.TTL

    def renew(self, lease: int, seconds: float) -> bool:
        def method(channel: grpc.Channel) -> Callable[..., Any]:
            stream = rpc.LeaseStub(channel).LeaseKeepAlive
            return lambda request, **options: list(stream(iter([request]), **options))

        answers = self._call(method, rpc.LeaseKeepAliveRequest(ID=lease), seconds)
        return any(answer.TTL > 0 for answer in answers)

    def revoke(self, lease: int, seconds: float) -> None:
        request = rpc.LeaseRevokeRequest(ID=lease)
        self._call(lambda c: rpc.LeaseStub(c).LeaseRevoke, request, seconds)

    def close(self) -> None:
        for channel in self._channels:
            channel.close()

    def _call(
        self, method: Callable[[grpc.Channel], Any], request: object, seconds: float = CALL_SECONDS
    ) -> Any:
        self._follow_renewals()
        first, failures = self._preferred, []
        for turn in range(len(self._channels)):
            member = (first + turn) % len(self._channels)
            try:
                answer = method(self._channels[member])(request, timeout=seconds, metadata=METADATA)
            except grpc.RpcError as error:
                failures.append(f"etcd at {self._endpoints[member]}: {error.details()}")
                if "database space exceeded" in failures[-1]:
                    raise EtcdError(f"{failures[-1]}. {WHEN_FULL}", passing=False) from None
                if error.code() not in PASSING:
                    raise EtcdError(failures[-1], passing=False) from None
            else:
                self._preferred = member
                return answer
        raise EtcdError("; ".join(failures), passing=True)

    def _connect(self, pems: Pems | None) -> None:
        """Channels that this replaces close once the calls of other threads have left them."""
        credentials = _credentials(self._settings, pems) if pems else None
        self._pems = pems
        self._channels = [
            grpc.secure_channel(endpoint, credentials, CHANNEL_OPTIONS)
            if credentials
            else grpc.insecure_channel(endpoint, CHANNEL_OPTIONS)
            for endpoint in self._endpoints
        ]

    def _follow_renewals(self) -> None:
        """A file that is broken or half replaced leaves the last good ones in force."""
        if self._pems is None or time.monotonic() - self._reloaded_at < RELOAD_SECONDS:
            return
        self._reloaded_at = time.monotonic()
        try:
            if (pems := _read_pems(self._settings)) != self._pems:
                self._connect(pems)
                log.info("reloaded the certificates for etcd")
            self._complaint = ""
        except InputError as error:
            if str(error) != self._complaint:
                log.error("keeping the certificates for etcd read before: %s", error)
                self._on_error("tls_reload")
            self._complaint = str(error)


def put(key: bytes, value: bytes, lease: int = 0) -> Any:
    return rpc.RequestOp(request_put=rpc.PutRequest(key=key, value=value, lease=lease))


def delete(start: bytes, end: bytes) -> Any:
    return rpc.RequestOp(request_delete_range=rpc.DeleteRangeRequest(key=start, range_end=end))


def _address(endpoint: str, settings: EtcdSettings) -> str:
    if endpoint.startswith("https://") and settings.ca is None:
        raise refusal("--etcd", f"{endpoint} needs --etcd-ca")
    match = re.fullmatch(
        r"(?:https?://)?((?:[\w.-]+|\[[0-9a-fA-F:.]+\]):\d{1,5})/?", endpoint.strip()
    )
    if match is None:
        raise refusal("--etcd", f"{endpoint!r} is not HOST:PORT")
    return match[1]


def _credentials(settings: EtcdSettings, pems: Pems) -> grpc.ChannelCredentials:
    ca_pem, key_pem, cert_pem = pems
    if settings.ca:
        first_certificate("--etcd-ca", settings.ca, ca_pem)
    if settings.cert and settings.key:
        own = first_certificate("--etcd-cert", settings.cert, cert_pem or b"")
        check_key("--etcd-key", settings.key, key_pem or b"", own, settings.cert)
    return grpc.ssl_channel_credentials(*pems)


def _read_pems(settings: EtcdSettings) -> Pems | None:
    if (settings.cert is None) != (settings.key is None) or (settings.cert and not settings.ca):
        raise refusal("--etcd-cert", "goes together with --etcd-key and --etcd-ca")
    if settings.ca is None:
        return None
    return (
        read_pem("--etcd-ca", settings.ca),
        read_pem("--etcd-key", settings.key) if settings.key else None,
        read_pem("--etcd-cert", settings.cert) if settings.cert else None,
    )
