"""`iw dev INTERFACE station dump`: the stations heard, and the capacity toward each."""

import re
from typing import NamedTuple

from jrcas._readers.costs import speed_mbps

_STATION = re.compile(r"^[ \t]*Station ((?:[0-9a-f]{2}:){5}[0-9a-f]{2})", re.MULTILINE | re.I)
_RATES = ("expected throughput", "tx bitrate", "rx bitrate")
# From 2^31 on, an idle time is one just below zero that has wrapped.
_SILENT_MILLISECONDS = range(10_001, 2**31)
# Failures count over the last few hundred frames. They also fade, because a link that is not used
# sends no frames that could clear its name.
_FEWEST_FRAMES, _MOST_FRAMES, _HALF_LIFE_SECONDS = 20, 200, 60.0
_USUAL_FAILURES = 0.1


class _Frames(NamedTuple):
    at: float
    counters: tuple[int, int]  # sent and failed, as the driver counts them
    sent: float  # of late
    failed: float


class StationReader:
    """Reads one interface's dumps, one after another."""

    def __init__(self, nominal_mbps: float) -> None:
        self._nominal_mbps = nominal_mbps
        self._frames: dict[str, _Frames] = {}

    def capacities_mbps(self, text: str, now: float) -> dict[str, float]:
        """By MAC address."""
        stations, earlier, self._frames, capacities = _stations(text), self._frames, {}, {}
        for address, facts in stations.items():
            self._frames[address] = frames = _recent_frames(earlier.get(address), facts, now)
            if _count(facts, "inactive time") not in _SILENT_MILLISECONDS:
                capacities[address] = self._capacity_mbps(facts, frames)
        return capacities

    def _capacity_mbps(self, facts: dict[str, str], frames: _Frames) -> float:
        if facts.get("mesh plink", "ESTAB") != "ESTAB" or facts.get("authorized") == "no":
            return 0.0  # it carries nothing, and still interferes
        expected, *bitrates = (speed_mbps(facts.get(name, "")) for name in _RATES)
        failures = frames.failed / frames.sent if frames.sent >= _FEWEST_FRAMES else 0.0
        delivered = 1 - failures if failures > _USUAL_FAILURES else 1.0
        return expected or next(filter(None, bitrates), self._nominal_mbps) * delivered


def signals_dbm(text: str) -> dict[str, int]:
    """By MAC address. A driver that does not know says 0."""
    return {
        address: int(found[0])
        for address, facts in _stations(text).items()
        for name in ("signal", "signal avg")
        if (found := re.match(r"-[0-9]{1,3}\b", facts.get(name, "")))
    }


def _stations(text: str) -> dict[str, dict[str, str]]:
    before, *rest = _STATION.split(text)
    if before.strip() and not rest:
        raise ValueError(f"not a station dump: {before.strip()[:60]!r}")
    stations = {}
    for address, block in zip(map(str.lower, rest[::2]), rest[1::2], strict=True):
        lines = (line.partition(":") for line in reversed(block.splitlines()))
        stations[address] = {name.strip().lower(): value.strip() for name, _, value in lines}
    return stations


def _recent_frames(last: _Frames | None, facts: dict[str, str], now: float) -> _Frames:
    counters = _count(facts, "tx packets"), _count(facts, "tx failed")
    if last is None or counters[0] < last.counters[0] or counters[1] < last.counters[1]:
        last = _Frames(now, (0, 0), 0.0, 0.0)  # a new station, or counters that began again
    failed = (counters[1] - last.counters[1]) * ("tx packets" in facts)
    sent = max(counters[0] - last.counters[0], failed)  # some drivers count only what arrives
    kept = 0.5 ** ((now - last.at) / _HALF_LIFE_SECONDS)
    total = last.sent * kept + sent
    scale = _MOST_FRAMES / max(total, _MOST_FRAMES)
    return _Frames(now, counters, total * scale, (last.failed * kept + failed) * scale)


def _count(facts: dict[str, str], name: str) -> int:
    found = re.match(r"[0-9]{1,20}", facts.get(name, ""))
    return int(found[0]) if found else 0
