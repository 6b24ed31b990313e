"""What each routing daemon's cost says of a link."""

import math
import re
import statistics
from collections.abc import Callable, Iterable
from typing import NamedTuple

from jrcas._readers.spelling import folded, number_of

_BROKEN_ETX = 4096
_OLSRD_UNIT = 1024  # some versions of olsrd print costs in these parts
_BABEL_RADIO, _BABEL_LEAST, _BABEL_BROKEN = 256, 64, 65535
# olsrd2's airtime cost is the first over the speed. It takes the lowest for one that it lacks.
_DAT_MBPS, _DAT_LOWEST_MBPS, _DAT_BROKEN = 2**31 / 1e6, 1024e-6, 0xFFFF01
_SPEED = re.compile(r"(?:1/)?([0-9]{1,15}(?:\.[0-9]*)?) ?([kmg]?)(?:bit/s|bps|b/s)", re.IGNORECASE)
_MBPS = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}


class Worth(NamedTuple):
    quality: float = 1.0
    rate_mbps: float | None = None
    is_cable: bool = False


class Metric(NamedTuple):
    meaning: str
    of_cost: Callable[[float], Worth]
    has_etx_text: bool = False

    def worth(self, cost: float | None, text: str) -> Worth:
        """The text is meant for people, so it has no hidden scale and comes first."""
        if text.lower().startswith("inf"):
            return _DEAD
        if (mbps := speed_mbps(text)) is not None:
            return _of_speed(mbps)
        if self.has_etx_text and "." in text and (etx := number_of(text)) is not None:
            return of_etx(etx)
        if cost is None:
            return Worth()
        return self.of_cost(cost) if 0 <= cost < math.inf else _DEAD


_DEAD = Worth(0.0)


def speed_mbps(text: str) -> float | None:
    found = _SPEED.match(text)
    return float(found[1]) * _MBPS[found[2].lower()] if found else None


def of_etx(etx: float) -> Worth:
    """No radio needs under one transmission: olsrd's etx_ffeth gives Ethernet a tenth."""
    if not 0 <= etx < _BROKEN_ETX:
        return _DEAD
    return Worth(1 / max(etx, 1), is_cable=0.09 <= etx <= 0.11)


def olsrd_unit(costs: Iterable[float]) -> int:
    """What a link that loses nothing costs."""
    alive = [cost for cost in costs if 0 < cost < _OLSRD_UNIT * _BROKEN_ETX and cost != _BROKEN_ETX]
    ethernet = _OLSRD_UNIT // 10
    is_scaled = all(cost == ethernet or cost >= _OLSRD_UNIT for cost in alive)
    return _OLSRD_UNIT if alive and is_scaled else 1


def full_quality(qualities: Iterable[float]) -> int:
    """1, 100 or 255. Most values decide, so that a stray one does not rescale the rest."""
    values = sorted(quality for quality in qualities if 0 < quality < math.inf) or [1.0]
    fractions = sum(quality < 1 for quality in values)
    if statistics.median_high(values) < 2 or 4 * fractions >= len(values):
        return 1
    return 100 if values[-1] <= 100 else 255


def metric_of(name: str, protocol: str, costs: Iterable[float]) -> Metric:
    name, protocol = folded(name), folded(protocol)
    usual = [cost for cost in costs if 0 < cost < math.inf] or [1.0]
    if "datmetric" in name or name == "ffdat":
        meaning = "a link's cost gives its speed; at 1 kbit/s olsrd2 knows only its quality"
        return Metric(meaning, _of_airtime)
    if name == "mbittime":
        meaning = "a link carries 1 / its cost, in Mb/s"
        return Metric(meaning, lambda cost: _of_rate(1 / cost) if 1e-9 < cost < 1e5 else _DEAD)
    if name in ("rxrate", "txrate"):
        return Metric("a link's rate is in bit/s", lambda rate: _of_rate(rate / 1e6))
    if protocol.startswith("bmx6"):
        return Metric("a link's cost is its quality in percent", lambda cost: Worth(cost / 100))
    is_quality = name in ("lq", "pdr", "quality")
    if is_quality or (name == "tq" and (min(usual) < 1 or _are_counts(usual))):
        full = 255 if name == "tq" and _are_counts(usual) else full_quality(usual)
        return Metric(f"a link's cost is its quality, from 0 to {full}", lambda c: Worth(c / full))
    is_babel = protocol.startswith("babel") or name in ("rxcost", "txcost")
    if is_babel and min(usual) >= _BABEL_LEAST:
        return Metric("a link's quality is 256 / its cost; a cheaper one is wired", _of_babel)
    is_olsrd = protocol.startswith("olsr") and not protocol.endswith("2")
    if "etx" in name or name == "tq" or (is_olsrd and name in ("", "none", "null")):
        unit = olsrd_unit(usual)
        meaning = f"a link's quality is {unit} / its cost, and at most 1"
        return Metric(meaning, lambda cost: of_etx(cost / unit), has_etx_text=True)
    median = statistics.median_low(usual)
    return Metric(
        f"a link's quality is the median cost, {median:g}, over its own, and at most 1",
        lambda cost: Worth(median / max(cost, median)),
    )


def _are_counts(costs: list[float]) -> bool:
    """batman-adv's own TQ runs to 255, and batadv-vis prints its inverse."""
    return (min(costs) > 1 or max(costs) > 100) and all(cost.is_integer() for cost in costs)


def _of_airtime(cost: float) -> Worth:
    return _of_speed(_DAT_MBPS / max(cost, 1)) if cost < _DAT_BROKEN else _DEAD


def _of_speed(mbps: float) -> Worth:
    """Up to olsrd2's lowest speed, it is that speed times the delivery ratio."""
    is_known = mbps > 1.01 * _DAT_LOWEST_MBPS
    return _of_rate(mbps) if is_known else Worth(mbps / _DAT_LOWEST_MBPS)


def _of_rate(mbps: float) -> Worth:
    return Worth(rate_mbps=float(f"{mbps:.4g}"))


def _of_babel(cost: float) -> Worth:
    if cost >= _BABEL_BROKEN:
        return _DEAD
    return Worth(_BABEL_RADIO / max(cost, _BABEL_RADIO), is_cable=cost < _BABEL_RADIO)
