"""Packets on the medium: they wait for their link's slots, and are lost in those that fail."""

from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass

from jrcasd.emulation.passages import Hop, Passages

_ETHERNET_BYTES = 14  # only the IP packet takes airtime
_SHORT_BYTES = 128
_BUFFER_FRAMES, _LEAST_BUFFER_BYTES = 4, 16_000
_BUFFER_MICROSECONDS = 1e6  # at least: senders that had to wait for a processor send in bursts


@dataclass
class PacketCounts:
    """Each hop of a packet counts."""

    passed: int = 0
    lost: int = 0  # sent in a slot that collided, on a cut link, or with nobody listening
    dropped: int = 0  # by a full queue, or for a neighbour that has no slot


class _Queue:
    """Short packets go first, as a radio's control traffic does. A packet may take several slots,
    and is lost if any of them fails."""

    def __init__(self) -> None:
        self.short: deque[bytes] = deque()
        self.long: deque[bytes] = deque()
        self.waiting_bytes = 0
        self.on_air: bytes | None = None
        self.bytes_to_go = 0.0
        self.intact = True

    def take_next(self) -> bool:
        if not (packets := self.short or self.long):
            return False
        self.on_air, self.intact = packets.popleft(), True
        self.waiting_bytes -= len(self.on_air)
        self.bytes_to_go = len(self.on_air) - _ETHERNET_BYTES
        return True


class Ether:
    """`speed` scales every capacity, for meshes that are faster than this process."""

    def __init__(self, deliver: Callable[[str, bytes], None]) -> None:
        self.counts = PacketCounts()
        self._deliver = deliver
        self._queues: dict[Hop, _Queue] = {}
        self._buffer_bytes: dict[Hop, float] = {}
        self._slots: list[list[tuple[Hop, float, bool]]] = [[]]  # hop, bytes, whether they arrive
        self._wires: list[tuple[Hop, float, bool]] = []

    def tune(self, passages: Passages, speed: float = 1.0) -> None:
        bytes_per_mbps = speed * passages.frame.slot_microseconds / 8
        self._wires = [(hop, mbps * bytes_per_mbps, True) for hop, mbps in passages.wired.items()]
        self._slots = [
            [
                (hop, part * bytes_per_mbps, arrives)
                for hop, mbps in granted.items()
                for part, arrives in [(clear.get(hop, 0), True), (mbps - clear.get(hop, 0), False)]
                if part > 0
            ]
            for granted, clear in zip(passages.granted, passages.clear, strict=True)
        ]
        frame_bytes: dict[Hop, float] = defaultdict(float)
        for turns in self._slots:
            for hop, byte_count, _ in turns + self._wires:
                frame_bytes[hop] += byte_count
        frame_microseconds = passages.frame.slots * passages.frame.slot_microseconds
        frames = max(_BUFFER_FRAMES, _BUFFER_MICROSECONDS / frame_microseconds)
        self._buffer_bytes = {
            hop: _LEAST_BUFFER_BYTES + frames * each for hop, each in frame_bytes.items()
        }
        self._queues = {hop: self._queues.get(hop) or _Queue() for hop in frame_bytes}

    def serves(self, hop: Hop) -> bool:
        return hop in self._queues

    def offer(self, hop: Hop, packet: bytes) -> None:
        short = len(packet) <= _SHORT_BYTES
        queue = self._queues.get(hop)
        if queue is None or queue.waiting_bytes > self._buffer_bytes[hop] * (1 + short):
            self.counts.dropped += 1
            return
        (queue.short if short else queue.long).append(packet)
        queue.waiting_bytes += len(packet)

    def play_slot(self, number: int) -> None:
        """Slots are numbered from the epoch."""
        for turns in self._slots[number % len(self._slots)], self._wires:
            for hop, byte_count, arrives in turns:
                self._send(hop, byte_count, arrives)

    def _send(self, hop: Hop, byte_count: float, arrives: bool) -> None:
        queue = self._queues[hop]
        while byte_count > 0 and (queue.on_air or queue.take_next()):
            queue.intact &= arrives
            sent = min(byte_count, queue.bytes_to_go)
            byte_count -= sent
            queue.bytes_to_go -= sent
            if queue.bytes_to_go <= 0 and queue.on_air:
                packet, queue.on_air = queue.on_air, None
                if queue.intact:
                    self.counts.passed += 1
                    self._deliver(hop[1], packet)
                else:
                    self.counts.lost += 1
