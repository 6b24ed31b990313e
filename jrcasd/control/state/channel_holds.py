"""Channels that a node's radios must keep, or keep off, for a time. Only under contention.

Both narrow the radios in the scenario, so the planner and the verifier need not know of them.
A restart begins each time anew: the clock that it was measured on is gone.
"""

import json
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import NamedTuple

from jrcas.v1.scenario_pb2 import Node
from jrcasd.control import journal as keys
from jrcasd.control.journal import Journal

BARRED_SECONDS = 1800.0  # the non-occupancy period of EN 301 893, and of the FCC
KEPT_SECONDS = 1800.0  # well over the five minutes in which an agent refuses the same change


class _Kept(NamedTuple):
    tunings: dict[int, int]
    reason: str
    until: float


class ChannelHolds:
    def __init__(self, journal: Journal, records: Mapping[str, bytes], now: float) -> None:
        self._journal = journal
        self._kept: dict[str, _Kept] = {}
        self._barred: dict[str, dict[int, float]] = {}  # by node and channel: until when
        for node, record in keys.under(records, keys.HELD_CHANNELS).items():
            tunings, reason, barred = json.loads(record)
            if tunings:
                self._kept[node] = _Kept(dict(tunings), reason, now + KEPT_SECONDS)
            if barred:
                self._barred[node] = dict.fromkeys(barred, now + BARRED_SECONDS)
        self._find_due_time()

    def barred(self, node: str) -> Collection[int]:
        return self._barred.get(node, ())

    def kept(self, node: str) -> dict[int, int]:
        """By radio. Radar comes first."""
        tunings = self._kept[node].tunings if node in self._kept else {}
        return {radio: on for radio, on in tunings.items() if on not in self.barred(node)}

    def bar(self, node: str, channels: Iterable[int], now: float) -> list[int]:
        """Returns those that were not barred yet."""
        if new := sorted(set(channels).difference(self.barred(node))):
            self._barred.setdefault(node, {}).update(dict.fromkeys(new, now + BARRED_SECONDS))
            self._save(node)
        return new

    def keep(self, node: str, tunings: Mapping[int, int], reason: str, now: float) -> None:
        earlier = self._kept[node].tunings if node in self._kept else {}
        self._kept[node] = _Kept({**earlier, **tunings}, reason, now + KEPT_SECONDS)
        self._save(node)

    def forget(self, node: str) -> None:
        if any([self._kept.pop(node, None), self._barred.pop(node, None)]):
            self._save(node)

    def release(self, now: float) -> list[str]:
        """The nodes with a hold that has just ended."""
        if now < self.due_at:
            return []
        ended = {node for node, kept in self._kept.items() if kept.until <= now}
        for node in ended:
            del self._kept[node]
        for node, barred in self._barred.items():
            self._barred[node] = {on: until for on, until in barred.items() if now < until}
            ended |= {node} if self._barred[node] != barred else set()
        for node in ended:
            self._save(node)
        return sorted(ended)

    def narrow(
        self, node: Node, radios: int, channels: set[int], none: int, note: Callable[[str], None]
    ) -> None:
        """`channels` are the mesh's, and `none` is not among them."""
        barred, kept = set(self.barred(node.id)), self.kept(node.id)
        for channel in sorted(barred):
            note(f"radar bars channel {channel} for {BARRED_SECONDS / 60:g} minutes")
        if kept:
            which = " and ".join(f"radio {r} keeps channel {on}" for r, on in sorted(kept.items()))
            note(f"{self._kept[node.id].reason}, so for {KEPT_SECONDS / 60:g} minutes {which}")
        for radio in range(radios) if barred or kept else ():
            specs = node.radio_specs
            allowed = (specs[radio] if radio < len(specs) else specs.add()).allowed_channels
            left = set(allowed or channels) - barred
            allowed[:] = sorted(left & {kept[radio]} if radio in kept else left) or [none]

    def _save(self, node: str) -> None:
        kept, barred = self._kept.get(node, _Kept({}, "", 0.0)), sorted(self.barred(node))
        record = json.dumps([sorted(kept.tunings.items()), kept.reason, barred]).encode()
        self._journal.put(keys.HELD_CHANNELS + node, record if kept.tunings or barred else None)
        self._find_due_time()

    def _find_due_time(self) -> None:
        times = [until for barred in self._barred.values() for until in barred.values()]
        self.due_at = min([*times, *(each.until for each in self._kept.values())], default=math.inf)
