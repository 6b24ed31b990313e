"""A proxy that can cut one client off from its server, or slow its path."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from typing import Self


class Proxy:
    """Forwards a loopback port. While cut it holds the bytes back, as a broken network would.
    With `bytes_per_second`, each direction of each connection passes no more."""

    def __init__(self, target: str, bytes_per_second: float = 0) -> None:
        self._bytes_per_second = bytes_per_second
        host, port = target.split(":")
        self._target = host, int(port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self._requests_flow, self._answers_flow = threading.Event(), threading.Event()
        self._closed = threading.Event()
        self._sockets = [self._listener]
        self.heal()

    def __enter__(self) -> Self:
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        for connection in self._sockets:
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
            connection.close()
        self.heal()

    def cut(self) -> None:
        self._requests_flow.clear()
        self._answers_flow.clear()

    def cut_answers(self) -> None:
        self._answers_flow.clear()

    def heal(self) -> None:
        self._requests_flow.set()
        self._answers_flow.set()

    def _accept(self) -> None:
        while not self._closed.is_set():
            with contextlib.suppress(OSError):
                near, _ = self._listener.accept()
                with contextlib.ExitStack() as on_failure:
                    on_failure.callback(near.close)
                    far = socket.create_connection(self._target)
                    on_failure.pop_all()
                self._sockets += near, far
                for way in (near, far, self._requests_flow), (far, near, self._answers_flow):
                    arguments = *way, self._bytes_per_second
                    threading.Thread(target=_pump, args=arguments, daemon=True).start()


class ProxyProcess:
    """A proxy that keeps forwarding however busy this process is with its agents."""

    def __init__(self, target: str) -> None:
        command = [sys.executable, "-I", __file__, target]
        pipe = subprocess.PIPE
        self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True)
        assert self._process.stdout
        self.address = self._process.stdout.readline().strip()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.communicate()

    def cut(self) -> None:
        freeze(self._process.pid)

    def heal(self) -> None:
        self._process.send_signal(signal.SIGCONT)


def freeze(child: int) -> None:
    """Its other threads run on until one of them has taken the signal, so this waits for that."""
    os.kill(child, signal.SIGSTOP)
    os.waitid(os.P_PID, child, os.WSTOPPED | os.WEXITED | os.WNOWAIT)


def _pump(
    source: socket.socket, sink: socket.socket, flowing: threading.Event, rate: float
) -> None:
    with contextlib.suppress(OSError):
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while data := source.recv(256 if rate else 1 << 16):
            if rate:
                time.sleep(len(data) / rate)
            flowing.wait()
            sink.sendall(data)
    flowing.wait()
    with contextlib.suppress(OSError):
        sink.shutdown(socket.SHUT_RDWR)


if __name__ == "__main__":
    with Proxy(sys.argv[1]) as proxy:
        print(proxy.address, flush=True)
        sys.stdin.read()  # until the parent is gone
