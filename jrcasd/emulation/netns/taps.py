"""Joins the hosts' interfaces to the medium, and keeps its time."""

import asyncio
import os
import select
import time
from collections.abc import Callable, Mapping

from jrcasd.emulation.netns.ether import Ether
from jrcasd.emulation.netns.host import Host
from jrcasd.model.network import GATEWAY_ID

_TICK_SECONDS = 0.003
_LONGEST_CATCH_UP_SECONDS = 1.0
_LARGEST_FRAME_BYTES = 1 << 14
_ARP = b"\x08\x06"
_MOST_READS = 256  # of one host before a slot, so that a flood cannot stop the clock


class Taps:
    """The host beyond the gateways is wired to them, with no limit. ARP for a neighbour that has no
    cells takes the reserved slots."""

    def __init__(self, hosts: Mapping[str, Host]) -> None:
        self._hosts = hosts
        self.ether, self.reserved = Ether(self._deliver), Ether(self._deliver)
        self.missed_seconds = 0.0  # of slots that were too late to play

    async def run(self, tune: Callable[[], float]) -> None:
        """Runs until cancelled. `tune` is called at each tick, and returns a slot's seconds.

        Slots that pass while this process waits for a processor are played late, in order.
        """
        by_tap = {host.tap: name for name, host in self._hosts.items()}
        by_mac = {host.mac: name for name, host in self._hosts.items()}
        clock_offset, played_to = time.time() - time.monotonic(), time.time()
        with select.epoll() as taps:
            for tap in by_tap:
                taps.register(tap, select.EPOLLIN)
            while True:
                slot_seconds, now = tune(), clock_offset + time.monotonic()
                since = max(played_to, now - _LONGEST_CATCH_UP_SECONDS)
                self.missed_seconds += since - played_to
                for slot in range(int(since / slot_seconds), int(now / slot_seconds)):
                    for _ in range(_MOST_READS):
                        if not (ready := taps.poll(0)):
                            break
                        for tap, _ in ready:
                            self._collect(tap, by_tap[tap], by_mac)
                    self.ether.play_slot(slot)
                    self.reserved.play_slot(slot)
                played_to = now
                await asyncio.sleep(_TICK_SECONDS)

    def _collect(self, tap: int, sender: str, by_mac: dict[bytes, str]) -> None:
        packet = os.read(tap, _LARGEST_FRAME_BYTES)
        if (receiver := by_mac.get(packet[:6])) is None:
            return
        if GATEWAY_ID in (hop := (sender, receiver)):
            self._deliver(receiver, packet)
        elif packet[12:14] == _ARP and not self.ether.serves(hop):
            self.reserved.offer(hop, packet)
        else:
            self.ether.offer(hop, packet)

    def _deliver(self, name: str, packet: bytes) -> None:
        try:
            os.write(self._hosts[name].tap, packet)
        except OSError:  # someone took the interface down
            self.ether.counts.dropped += 1
