"""ping and iperf3, between two hosts."""

import asyncio
import contextlib
import math
import re
import time
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass, field

from jrcasd.emulation.netns.host import Host, stop

_FIRST_PORT = 5201
_HEADER_BYTES = 28  # IP and UDP
_SMALLEST_BYTES, _USUAL_BYTES, _LARGEST_BYTES = 200, 500, 1400
_PACKETS_A_SECOND = 2  # of each stream, at least
_MOST_STREAMS = 128  # iperf3's limit
_START_SECONDS, _WARM_UP_SECONDS = 120, 2
_INTERVAL = re.compile(
    r"\[ *(?P<stream>SUM|\d+)\] +(?P<start>[\d.]+)-(?P<end>[\d.]+) +sec "
    r".* (?P<kbps>[\d.]+) Kbits/sec(?!.*receiver)"
)


async def ping(source: Host, target: Host, patience_seconds: int) -> float | None:
    """The round trip of the first answer, in ms; None without one."""
    arguments = ("-n", "-c", 1, "-i", 0.2, "-w", patience_seconds, "-I", source.address)
    _, output = await source.run("ping", *arguments, target.address)
    found = re.search(r"bytes from .* time=([\d.]+) ms", output)
    return float(found[1]) if found else None


@contextlib.asynccontextmanager
async def pinging(source: Host, target: Host, seconds: float) -> AsyncIterator[list[float]]:
    """Pings at that interval. The list grows by the time of day of each answer."""
    times: list[float] = []
    program = await source.start("ping", "-nD", "-i", seconds, "-I", source.address, target.address)

    async def read() -> None:
        assert program.stdout
        async for line in program.stdout:
            times.extend(map(float, re.findall(rb"\[([\d.]+)\] \d+ bytes from", line)))

    reading = asyncio.create_task(read())
    try:
        yield times
    finally:
        await stop(program)
        await reading


@dataclass
class UdpFlow:
    """UDP at a steady rate. Rates count whole IP packets, as the medium does."""

    source: Host
    target: Host
    mbps: float
    split: bool
    interval_seconds: float = 1.0
    intervals: list[tuple[float, float]] = field(default_factory=list)  # seconds, megabits
    began_at: float = math.inf  # the first of them, on the monotonic clock
    has_ended: bool = False

    @property
    def streams(self) -> int:
        """The kernel splits a demand by flow, so its weights show only over many."""
        fitting = int(self.mbps * 1e6 / 8 / _USUAL_BYTES / _PACKETS_A_SECOND)
        return min(max(fitting, 1), _MOST_STREAMS) if self.split else 1

    @property
    def packet_bytes(self) -> int:
        fitting = round(self.mbps * 1e6 / 8 / self.streams / _PACKETS_A_SECOND)
        return min(max(fitting, _SMALLEST_BYTES), _LARGEST_BYTES)

    @property
    def payload_share(self) -> float:
        return 1 - _HEADER_BYTES / self.packet_bytes


@contextlib.asynccontextmanager
async def flowing(flows: Sequence[UdpFlow], limit_seconds: int) -> AsyncIterator[None]:
    """Enters once all have warmed up, or have failed to start."""
    limit = _START_SECONDS + _WARM_UP_SECONDS + limit_seconds
    runs = [
        asyncio.create_task(_run(flow, port, limit)) for port, flow in enumerate(flows, _FIRST_PORT)
    ]
    try:
        await _until_counted(flows, [1] * len(flows), _START_SECONDS)
        await count_for(flows, _WARM_UP_SECONDS)
        yield
    finally:
        for run in runs:
            run.cancel()
        await asyncio.gather(*runs, return_exceptions=True)


async def count_for(flows: Sequence[UdpFlow], seconds: float) -> None:
    """Waits until each receiver has counted for so much longer."""
    live = [flow for flow in flows if flow.intervals]
    counts = [len(flow.intervals) + math.ceil(seconds / flow.interval_seconds) for flow in live]
    await _until_counted(live, counts, 2 * seconds + 10)


async def _until_counted(flows: Sequence[UdpFlow], counts: list[int], seconds: float) -> None:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            for flow, count in zip(flows, counts, strict=True):
                while len(flow.intervals) < count and not flow.has_ended:
                    await asyncio.sleep(0.05)


async def iperf(flows: Sequence[UdpFlow], seconds: int) -> list[float]:
    """What each receiver counted, in Mb/s, over seconds in which all the flows ran."""
    async with flowing(flows, 2 * seconds):
        firsts = [len(flow.intervals) for flow in flows]
        await count_for(flows, seconds)
    windows = [f.intervals[first : first + seconds] for f, first in zip(flows, firsts, strict=True)]
    return [sum(bits for _, bits in each) / (sum(s for s, _ in each) or 1) for each in windows]


async def _run(flow: UdpFlow, port: int, limit_seconds: int) -> None:
    async with contextlib.AsyncExitStack() as programs:
        programs.callback(setattr, flow, "has_ended", True)
        common = ("iperf3", "--port", port, "--forceflush", "--format", "k")
        serving = ("--server", "--one-off", "--interval", flow.interval_seconds)
        server = await flow.target.start(*common, *serving, "-B", flow.target.address)
        programs.push_async_callback(stop, server)
        assert server.stdout
        async for line in server.stdout:
            text = line.decode(errors="replace")
            if text.startswith("Server listening"):
                client = await flow.source.start(*common, *_client_arguments(flow, limit_seconds))
                programs.push_async_callback(stop, client)
            found = _INTERVAL.match(text)
            if found and (found["stream"] == "SUM") == (flow.streams > 1):
                length = float(found["end"]) - float(found["start"])
                mbps = float(found["kbps"]) / 1000 / flow.payload_share
                flow.intervals.append((length, mbps * length))
                flow.began_at = min(flow.began_at, time.monotonic() - float(found["end"]))


def _client_arguments(flow: UdpFlow, limit_seconds: int) -> list[object]:
    stream_bps = max(1, round(flow.mbps * 1e6 * flow.payload_share / flow.streams))
    return [
        *("--client", flow.target.address, "-B", flow.source.address, "--udp"),
        *("--parallel", flow.streams, "--bitrate", stream_bps),
        *("--length", flow.packet_bytes - _HEADER_BYTES),
        *("--time", limit_seconds, "--interval", 0, "--pacing-timer", 5000),
    ]
