"""A real etcd cluster."""

import contextlib
import subprocess
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from benchmarks.rig.ports import free_address
from jrcas import Tls
from jrcasd.server.store import EtcdSettings
from jrcasd.server.store.etcd_cluster import Cluster, EtcdError


class Etcd:
    """With `tls` it speaks TLS and asks for client certificates."""

    def __init__(
        self, directory: Path, members: int = 1, tls: Tls | None = None, flags: Sequence[str] = ()
    ) -> None:
        self.endpoints = tuple(free_address() for _ in range(members))
        self._peers = [f"http://{free_address()}" for _ in range(members)]
        self._directory, self.flags, self._tls = directory, list(flags), tls
        self._processes: dict[int, subprocess.Popen[bytes]] = {}
        if tls:
            self.flags += [f"--cert-file={tls.cert}", f"--key-file={tls.key}"]
            self.flags += [f"--trusted-ca-file={tls.ca}", "--client-cert-auth"]

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def settings(self, prefix: str = "jrcasd", **more: Any) -> EtcdSettings:
        files = (self._tls.ca, self._tls.cert, self._tls.key) if self._tls else ()
        return replace(EtcdSettings(self.endpoints, prefix, *files), **more)

    def start(self) -> None:
        """Starts the members that are not running, and waits until the cluster answers."""
        self._directory.mkdir(parents=True, exist_ok=True)
        for member in set(range(len(self.endpoints))) - set(self._processes):
            with (self._directory / f"{member}.log").open("ab") as log:
                command = self._command(member)
                self._processes[member] = subprocess.Popen(command, stdout=log, stderr=log)
        deadline = time.monotonic() + 60
        with contextlib.closing(Cluster(self.settings())) as cluster:
            while True:
                try:
                    cluster.get(b"ready")
                    return
                except EtcdError:
                    if time.monotonic() > deadline:
                        raise
                    time.sleep(0.05)

    def stop(self, member: int | None = None) -> None:
        for stopped in list(self._processes) if member is None else [member]:
            process = self._processes.pop(stopped)
            process.kill()
            process.wait()

    def _command(self, member: int) -> list[str]:
        client = f"{'https' if self._tls else 'http'}://{self.endpoints[member]}"
        cluster = ",".join(f"m{index}={peer}" for index, peer in enumerate(self._peers))
        return [
            "etcd",
            f"--name=m{member}",
            f"--data-dir={self._directory / str(member)}",
            f"--listen-client-urls={client}",
            f"--advertise-client-urls={client}",
            f"--listen-peer-urls={self._peers[member]}",
            f"--initial-advertise-peer-urls={self._peers[member]}",
            f"--initial-cluster={cluster}",
            *self.flags,
        ]
