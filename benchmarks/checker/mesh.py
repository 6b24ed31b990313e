"""A scenario with its defaults filled in: links, geometry, signal, and what can be reached."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple, TypeAlias

Json: TypeAlias = dict[str, Any]

GATEWAY = "@gateway"
SLACK = 1e-6  # relative, for rounding
_EARTH_RADIUS_M = 6_371_008.8
_SINR_DEFAULTS = {
    "minSinrDb": 10,
    "noiseDbm": -95,
    "txPowerDbm": 20,
    "pathLossExponent": 3,
    "referenceLossDb": 40,
    "sidelobeLossDb": 20,
}


class Link(NamedTuple):
    source: str
    target: str
    flavor: str

    @classmethod
    def of(cls, fields: Json) -> "Link":
        return cls(fields["source"], fields["target"], fields.get("flavor", ""))

    @property
    def back(self) -> "Link":
        return Link(self.target, self.source, self.flavor)

    def __str__(self) -> str:
        return f"{self.source}->{self.target} {self.flavor}".strip()


class Burst(NamedTuple):
    """What one end of a link sends in a slot: data, or its acknowledgement."""

    sender: str
    receiver: str
    link: Link


class Mesh:
    def __init__(self, scenario: Json) -> None:
        frame = scenario.get("frame", {})
        self.slots: int = frame.get("slots") or 100
        self.reserved_slots: int = frame.get("reservedSlots", 0)
        self.slot_microseconds: int = frame.get("slotMicroseconds") or 1000
        self.guard_microseconds: int = frame.get("guardMicroseconds", 0)
        self.policy: Json = scenario.get("policy", {})
        self.nodes = {node["id"]: node for node in scenario.get("nodes", [])}
        self.demands = {demand["id"]: demand for demand in scenario.get("demands", [])}
        self.gateways = {name for name, node in self.nodes.items() if node.get("gateway")}
        self._channels = {each.get("id", 0) for each in scenario.get("channels", [])} or {1}
        self._edges_mhz = {
            each.get("id", 0): [each["centerMhz"] + side * each["widthMhz"] for side in (-0.5, 0.5)]
            for each in scenario.get("channels", [])
            if "widthMhz" in each
        }
        interference: Json = scenario.get("interference", {})
        self._is_acknowledged = interference.get("acknowledged", False)
        (self.model,) = interference.keys() - {"acknowledged"} or {"secondary"}
        settings = interference.get(self.model, {})
        self.settings: Json = _SINR_DEFAULTS | settings
        self._losses_db = {
            (each["source"], each["target"]): each.get("lossDb", 0)
            for each in settings.get("pathLosses", [])
        }
        self.links: dict[Link, Json] = {}
        for fields in scenario.get("links", []):
            link = Link.of(fields)
            for way in (link, link.back) if fields.get("twoWay") else (link,):
                self.links[way] = fields
        self.radio_links = {link for link, fields in self.links.items() if not fields.get("wired")}

    def radios(self, link: Link, end: str) -> list[int]:
        """Those of one end that may carry the link."""
        node, fields = self.nodes[end], self.links[link]
        tied = fields.get("sourceRadio" if end == fields["source"] else "targetRadio")
        count = node.get("radios") or max(1, len(node.get("radioSpecs", [])))
        return [radio for radio in range(count) if tied in (None, radio)]

    def radio_spec(self, node: str, radio: int) -> Json:
        specs: list[Json] = self.nodes[node].get("radioSpecs", [])
        return specs[radio] if radio < len(specs) else {}

    def channels(self, link: Link, end: str, radio: int) -> set[int]:
        """On which that radio of one end can carry the link."""
        lists = (
            self.links[link].get("channels"),
            self.nodes[end].get("allowedChannels"),
            self.radio_spec(end, radio).get("allowedChannels"),
        )
        return {each for each in self._channels if all(not own or each in own for own in lists)}

    def overlap(self, one: int, other: int) -> bool:
        if one == other or not self._edges_mhz.keys() >= {one, other}:
            return one == other
        (low, high), (other_low, other_high) = self._edges_mhz[one], self._edges_mhz[other]
        return bool(low < other_high and other_low < high)

    def bursts(self, link: Link) -> list[Burst]:
        ways = (link, link.back) if self._is_acknowledged else (link,)
        return [Burst(way.source, way.target, link) for way in ways]

    def capacity_mbps(self, link: Link) -> float:
        return float(self.links[link].get("capacityMbps", 0))

    def ends(self, end: str) -> set[str]:
        return self.gateways if end == GATEWAY else {end}

    def distance_m(self, one: str, other: str) -> float:
        return self._offset(one, other)[0]

    def in_beam(self, link: Link, end: str, other: str) -> bool:
        """Whether `other` lies in the beam that this end of the link aims at its peer."""
        if (width := float(self.links[link].get("beamwidthDegrees", 360))) >= 360:
            return True
        aim, seen = self._offset(end, link[end == link.source]), self._offset(end, other)
        if not (0 < aim[0] < math.inf and 0 < seen[0] < math.inf):
            return True
        return abs(math.degrees(math.remainder(aim[1] - seen[1], math.tau))) <= width / 2

    def is_heard(self, link: Link, others: Iterable[Link] = ()) -> bool:
        """Whether the link's SINR is enough while the others send too, each by its louder end."""
        rivals, settings = list(map(self.bursts, others)), self.settings
        data_db = self.links[link].get("minSinrDb", settings["minSinrDb"])
        thresholds_db = data_db, settings.get("ackMinSinrDb", data_db)
        for burst, needed_db in zip(self.bursts(link), thresholds_db, strict=False):
            noise_mw = 10 ** (settings["noiseDbm"] / 10)
            noise_mw += sum(max(self._received_mw(e, burst) for e in rival) for rival in rivals)
            needed = 10 ** ((needed_db + settings.get("marginDb", 0)) / 10)
            if self._received_mw(burst, burst) < needed * noise_mw * (1 - SLACK):
                return False
        return True

    def routable(self) -> set[str]:
        """The demands that ask for something and have a path of usable links."""
        onward = defaultdict(list)
        for link in filter(self._is_usable, self.links):
            onward[link.source].append(link.target)

        def has_path(starts: set[str], goals: set[str]) -> bool:
            seen, queue = set(starts), list(starts)
            for node in queue:
                if node in goals:
                    return True
                queue += (fresh := set(onward[node]) - seen)
                seen |= fresh
            return False

        served_by_gateways, queue = set(self.gateways), list(self.gateways)
        for node in queue:  # once for all downloads, which a search each would make quadratic
            queue += (fresh := set(onward[node]) - served_by_gateways)
            served_by_gateways |= fresh
        return {
            name
            for name, demand in self.demands.items()
            if demand.get("rateMbps")
            if (
                demand["target"] in served_by_gateways
                if demand["source"] == GATEWAY
                else has_path({demand["source"]}, self.ends(demand["target"]))
            )
        }

    def _is_usable(self, link: Link) -> bool:
        if not self.capacity_mbps(link) or link not in self.radio_links:
            return self.capacity_mbps(link) > 0
        here, there = (
            {each for radio in self.radios(link, end) for each in self.channels(link, end, radio)}
            for end in link[:2]
        )
        return bool(here & there) and (self.model != "sinr" or self.is_heard(link))

    def _received_mw(self, sent: Burst, awaited: Burst) -> float:
        sender, receiver, settings = sent.sender, awaited.receiver, self.settings
        sending, listening = sent.link, awaited.link
        loss_db = self._losses_db.get((sender, receiver), self._losses_db.get((receiver, sender)))
        if loss_db is None:
            decades = math.log10(max(1, self.distance_m(sender, receiver)))
            loss_db = settings["referenceLossDb"] + 10 * settings["pathLossExponent"] * decades
        hits = self.in_beam(sending, sender, receiver) + self.in_beam(listening, receiver, sender)
        loss_db += (2 - hits) * settings["sidelobeLossDb"]
        power_dbm = self.links[sending].get("txPowerDbm", settings["txPowerDbm"])
        return float(10 ** ((power_dbm - loss_db) / 10))

    def _offset(self, start: str, end: str) -> tuple[float, float]:
        """Metres and bearing in radians. Without a place, infinitely far."""
        here, there = self.nodes[start], self.nodes[end]
        if "position" in here and "position" in there:
            dx, dy = (there["position"].get(k, 0) - here["position"].get(k, 0) for k in "xy")
            return math.hypot(dx, dy), math.atan2(dx, dy)
        if "location" not in here or "location" not in there:
            return math.inf, 0.0
        lat1, lon1, lat2, lon2 = (
            math.radians(node["location"].get(k, 0))
            for node in (here, there)
            for k in ("latitude", "longitude")
        )
        sin, cos, turn = math.sin, math.cos, lon2 - lon1
        east = cos(lat2) * sin(turn)
        north = cos(lat1) * sin(lat2) - sin(lat1) * cos(lat2) * cos(turn)
        up = sin(lat1) * sin(lat2) + cos(lat1) * cos(lat2) * cos(turn)
        return _EARTH_RADIUS_M * math.atan2(math.hypot(east, north), up), math.atan2(east, north)
