"""Demand, estimated from the counters of the interfaces that face a node's users."""

import math
from collections.abc import Mapping

from jrcas.v1.scenario_pb2 import Demand

_RISE_SECONDS, _FALL_SECONDS = 10.0, 60.0
# The counters show only what the mesh let through, so a demand could never grow without this.
_HEADROOM = 1.25
_LEAST_MBPS = 0.1  # an idle node keeps a route
_WORTH_TELLING = 0.1


def counters_of(text: str) -> dict[str, tuple[int, int]]:
    """The bytes that each interface has received and sent, from /proc/net/dev."""
    rows = (line.rpartition(":") for line in text.splitlines())
    columns = {name.strip(): numbers.split() for name, _, numbers in rows if name}
    return {name: (int(numbers[0]), int(numbers[8])) for name, numbers in columns.items()}


class TrafficEstimate:
    """What users send goes to "@gateway", and what they receive comes from it."""

    def __init__(self, node: str) -> None:
        self._node = node
        self._last: tuple[float, Mapping[str, tuple[int, int]]] | None = None
        self._smoothed_mbps = [0.0, 0.0]
        self._asked_mbps = [_LEAST_MBPS, _LEAST_MBPS]

    def demands(self, now: float, counters: Mapping[str, tuple[int, int]]) -> list[Demand]:
        if self._last and now > self._last[0]:
            earlier = self._last[1]
            for way in 0, 1:
                steps = [new[way] - earlier.get(name, new)[way] for name, new in counters.items()]
                if min(steps, default=0) >= 0:  # otherwise a counter wrapped, or was reset
                    self._add(way, sum(steps), now - self._last[0])
        self._last = now, counters
        up_mbps, down_mbps = self._asked_mbps
        return [
            Demand(id="up", source=self._node, target="@gateway", rate_mbps=up_mbps),
            Demand(id="down", source="@gateway", target=self._node, rate_mbps=down_mbps),
        ]

    def _add(self, way: int, byte_count: int, seconds: float) -> None:
        surprise_mbps = byte_count * 8e-6 / seconds - self._smoothed_mbps[way]
        memory_seconds = _RISE_SECONDS if surprise_mbps > 0 else _FALL_SECONDS
        self._smoothed_mbps[way] += surprise_mbps * -math.expm1(-seconds / memory_seconds)
        wanted_mbps = max(_LEAST_MBPS, _HEADROOM * self._smoothed_mbps[way])
        if abs(wanted_mbps / self._asked_mbps[way] - 1) > _WORTH_TELLING:
            self._asked_mbps[way] = float(f"{wanted_mbps:.3g}")
