"""One term as leader: a key on a lease, renewed by a thread that a busy event loop cannot delay."""

import contextlib
import os
import socket
import threading
import time
from collections.abc import Callable

from jrcasd.server.store.base import EtcdSettings
from jrcasd.server.store.etcd_cluster import Cluster, EtcdError, put

RENEWALS_PER_LEASE = 5
# While etcd elects its own leader no lease can be renewed, but none runs out either: the new
# leader starts them all afresh. A round takes up to 2 s by default, and votes can split.
ELECTION_SECONDS = 6.0


def key_of(settings: EtcdSettings, name: str) -> bytes:
    return f"/{settings.prefix.strip('/')}/{name}".encode()


class Leadership:
    """Safety rests on `fence` alone. The clock only decides when to stop serving."""

    def __init__(
        self,
        cluster: Cluster,
        settings: EtcdSettings,
        is_responsive: Callable[[], bool] = lambda: True,
    ) -> None:
        self._cluster = cluster
        self._settings = settings
        self._is_responsive = is_responsive
        self._key = key_of(settings, "leader")
        self._lease = 0
        self._lease_seconds = settings.lease_seconds
        self._renewed_at = 0.0
        self._ended = threading.Event()
        self._renewer = threading.Thread(target=self._keep_renewing, name="lease", daemon=True)
        self.fence: dict[bytes, int] = {}  # true in a transaction only while this term lasts
        self.end_reason: str | None = None

    def claim(self, by_force: bool = False) -> bool:
        if not by_force and self._cluster.get(self._key)[0] is not None:
            return False
        self._renewed_at = time.monotonic()
        self._lease, self._lease_seconds = self._cluster.grant(self._settings.lease_seconds)
        holder = f"{socket.gethostname()} pid {os.getpid()}".encode()
        vacant = {} if by_force else {self._key: 0}
        revision = self._cluster.transact(vacant, [put(self._key, holder, self._lease)])
        if revision is None:
            return False
        self.fence = {self._key: revision}
        self._renewer.start()
        return True

    def is_held(self, seconds: float) -> bool:
        entry, _ = self._cluster.get(self._key, seconds)
        return entry is not None and entry.mod_revision == self.fence[self._key]

    def end(self, reason: str) -> None:
        self.end_reason = self.end_reason or reason
        self._ended.set()

    def resign(self) -> None:
        self.end("stepped down")
        if self._renewer.is_alive():
            self._renewer.join()
        with contextlib.suppress(EtcdError):  # the lease then runs out by itself
            lease, self._lease = self._lease, 0
            if lease:
                self._cluster.revoke(lease, self._lease_seconds / RENEWALS_PER_LEASE)

    def _keep_renewing(self) -> None:
        interval = pause = self._lease_seconds / RENEWALS_PER_LEASE
        while not self._ended.wait(pause):
            try:
                self._renew(seconds=1.5 * interval)
                pause = interval
            except EtcdError as error:
                pause = interval / 4
                overdue = time.monotonic() - self._renewed_at - self._lease_seconds
                if overdue > ELECTION_SECONDS or (
                    overdue > 0 and not self._cluster.is_in_reach(interval)
                ):
                    self.end(f"the lease could not be renewed ({error})")

    def _renew(self, seconds: float) -> None:
        started = time.monotonic()
        if not self._is_responsive():
            self.end("the controller stopped responding")
        elif not self._cluster.renew(self._lease, seconds):
            self.end("the lease ran out")
        elif not self.is_held(seconds):
            self.end("another controller or a restore took over")
        self._renewed_at = started
