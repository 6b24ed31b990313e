"""ping and iperf3, between two hosts."""

import asyncio
import contextlib
import re
from collections.abc import Sequence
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


@dataclass
class UdpFlow:
    """UDP at a steady rate. Rates count whole IP packets, as the medium does."""

    source: Host
    target: Host
    mbps: float
    split: bool
    intervals: list[tuple[float, float]] = field(default_factory=list)  # seconds, megabits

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


async def iperf(flows: Sequence[UdpFlow], seconds: int) -> list[float]:
    """What each receiver counted, in Mb/s, over seconds in which all the flows ran."""
    limit = _START_SECONDS + _WARM_UP_SECONDS + 2 * seconds
    runs = [
        asyncio.create_task(_run(flow, port, limit)) for port, flow in enumerate(flows, _FIRST_PORT)
    ]

    async def until(counts: list[int], patience_seconds: float) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(patience_seconds):
                for flow, run, count in zip(flows, runs, counts, strict=True):
                    while len(flow.intervals) < count and not run.done():
                        await asyncio.sleep(0.05)

    try:
        await until([1] * len(flows), _START_SECONDS)
        firsts = [len(flow.intervals) + _WARM_UP_SECONDS for flow in flows]
        await until([first + seconds for first in firsts], limit - _START_SECONDS + 10)
    finally:
        for run in runs:
            run.cancel()
        await asyncio.gather(*runs, return_exceptions=True)
    windows = [f.intervals[first : first + seconds] for f, first in zip(flows, firsts, strict=True)]
    return [sum(bits for _, bits in each) / (sum(s for s, _ in each) or 1) for each in windows]


async def _run(flow: UdpFlow, port: int, limit_seconds: int) -> None:
    async with contextlib.AsyncExitStack() as programs:
        common = ("iperf3", "--port", port, "--forceflush", "--format", "k")
        server = await flow.target.start(
            *common, "--server", "--one-off", "-B", flow.target.address
        )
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


def _client_arguments(flow: UdpFlow, limit_seconds: int) -> list[object]:
    stream_bps = max(1, round(flow.mbps * 1e6 * flow.payload_share / flow.streams))
    return [
        *("--client", flow.target.address, "-B", flow.source.address, "--udp"),
        *("--parallel", flow.streams, "--bitrate", stream_bps),
        *("--length", flow.packet_bytes - _HEADER_BYTES),
        *("--time", limit_seconds, "--interval", 0, "--pacing-timer", 5000),
    ]
