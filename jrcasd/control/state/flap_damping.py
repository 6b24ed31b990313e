"""Keeps traffic off a link that comes and goes, until it has stayed up for a while."""

import json
import math
from collections.abc import Collection, Mapping
from typing import TypeAlias

from jrcasd.control import journal as keys
from jrcasd.control.journal import Journal
from jrcasd.model.network import GATEWAY_ID

Ends: TypeAlias = tuple[str, str]  # a link's target and flavor
UPLINK: Ends = GATEWAY_ID, ""  # a gateway's is damped as one of its links

FREE_RETURNS = 2
LONGEST_HOLD = 8  # times the first
MEMORY = 12  # a link's losses are forgotten once it has had none for this many first holds


def hold_seconds(first_seconds: float, losses: int) -> float:
    excess = losses - FREE_RETURNS
    return first_seconds * min(1 << (excess - 1), LONGEST_HOLD) if excess > 0 else 0.0


class FlapDamping:
    def __init__(
        self, hold_seconds: float, journal: Journal, records: Mapping[str, bytes], now: float
    ) -> None:
        self._hold_seconds, self._journal = hold_seconds, journal
        self._losses: dict[tuple[str, Ends], tuple[int, float]] = {}  # count, and the last's time
        self.held: dict[str, dict[Ends, float]] = {  # by source: until when
            node: dict.fromkeys(map(tuple, json.loads(record)), now + hold_seconds)
            for node, record in keys.under(records, keys.HELD).items()
        }

    def note(self, node: str, lost: Collection[Ends], found: Collection[Ends], now: float) -> None:
        if not self._hold_seconds:
            return
        self._forget(now - MEMORY * self._hold_seconds)
        held = dict(self.held.get(node, {}))
        for ends in lost:
            count, _ = self._losses.pop((node, ends), (0, now))
            self._losses[node, ends] = count + 1, now
            held.pop(ends, None)
        for ends in found:
            losses, _ = self._losses.get((node, ends), (0, now))
            if seconds := hold_seconds(self._hold_seconds, losses):
                held[ends] = now + seconds
        self.set_held(node, held)

    def release(self, now: float) -> list[str]:
        """The nodes with a link whose hold has just ended."""
        ended = [node for node, held in self.held.items() if min(held.values()) <= now]
        for node in ended:
            self.set_held(node, {ends: end for ends, end in self.held[node].items() if end > now})
        return ended

    @property
    def held_uplinks(self) -> set[str]:
        return {node for node, held in self.held.items() if UPLINK in held}

    @property
    def due_at(self) -> float:
        return min((min(held.values()) for held in self.held.values()), default=math.inf)

    def set_held(self, node: str, held: dict[Ends, float]) -> None:
        if held.keys() != self.held.pop(node, {}).keys():
            self._journal.put(keys.HELD + node, json.dumps(list(held)).encode() if held else None)
        if held:
            self.held[node] = held

    def _forget(self, before: float) -> None:
        while self._losses and self._losses[oldest := next(iter(self._losses))][1] < before:
            del self._losses[oldest]
