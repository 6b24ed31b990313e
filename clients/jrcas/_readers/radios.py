"""What `iw` says of one radio: its channel, those that it may use, and how busy the air is."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from jrcas._readers.stations import StationReader, signals_dbm

_PHY = re.compile(r"^[ \t]*wiphy ([0-9]{1,9})\b", re.MULTILINE)
_TUNED = re.compile(
    r"^[ \t]*channel ([0-9]{1,3}) \(([0-9]{1,6})[.0-9]* MHz\)(?:, width: ([0-9]{1,3}) MHz(.*))?",
    re.MULTILINE,
)
_CHANNEL = re.compile(r"^[ \t]*\* ([0-9]{1,6})[.0-9]* MHz \[([0-9]{1,3})\]", re.MULTILINE)
_FORBIDDEN = re.compile(r"disabled|no IR|passive scan|no IBSS", re.IGNORECASE)
_CHECK_TIME = re.compile(r"DFS CAC time: ([0-9]{1,9}) ms")
_LONGEST_CHECK_MILLISECONDS = 60_000  # on the channels of weather radar it takes ten minutes
# Each band's upper end in MHz. Their channels' numbers repeat.
_BANDS = {1000: "900MHz", 2500: "2.4GHz", 5925: "5GHz", 7200: "6GHz", 10**6: "60GHz"}


class Interface(NamedTuple):
    """`iw dev INTERFACE info`."""

    phy: int | None = None
    channel: int = 0  # 0: it is on none
    mhz: int = 0
    width_mhz: int = 0  # 0: from before 802.11n


class Channel(NamedTuple):
    """One of `iw phy PHY channels`."""

    number: int
    mhz: int
    is_permitted: bool
    has_radar_duty: bool  # whoever sends on it must listen for radar
    is_barred: bool  # radar was heard, and the kernel keeps it barred for as long as is required


@dataclass(frozen=True)
class Radio:
    name: str
    interface: Interface = field(default_factory=Interface)
    band: str = ""  # the one that it was last seen in
    channels: tuple[Channel, ...] = ()  # of all its bands
    busy: float | None = None
    noise_dbm: float | None = None
    capacities_mbps: dict[str, float] = field(default_factory=dict)  # by MAC address
    signals_dbm: dict[str, int] = field(default_factory=dict)
    is_gone: bool = False

    @property
    def own_channels(self) -> list[Channel]:
        """A radio stays in its band: its antennas and its settings were chosen for that."""
        bands = [self.band] if self.band else ["2.4GHz", "5GHz"]
        return [each for each in self.channels if band_of(each.mhz) in bands]

    def gone(self) -> "Radio":
        return Radio(self.name, band=self.band, channels=self.channels, is_gone=True)

    def usable_channels(self, listens_for_radar: bool) -> list[Channel]:
        return [
            each
            for each in self.own_channels
            if not each.is_barred
            if each.number == self.interface.channel
            or (each.is_permitted and (listens_for_radar or not each.has_radar_duty))
        ]


def band_of(mhz: int) -> str:
    return next(name for end, name in _BANDS.items() if mhz < end)


def read_interface(text: str) -> Interface:
    phy, tuned = _PHY.search(text), _TUNED.search(text)
    interface = Interface(int(phy[1]) if phy else None)
    if not tuned:
        return interface
    width_mhz = int(tuned[3]) if tuned[3] and "no HT" not in tuned[4] else 0
    return Interface(interface.phy, int(tuned[1]), int(tuned[2]), width_mhz)


def read_channels(text: str) -> tuple[Channel, ...]:
    _, *rest = _CHANNEL.split(text)
    channels = []
    for mhz, number, facts in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
        check = _CHECK_TIME.search(facts)
        is_slow = check and int(check[1]) > _LONGEST_CHECK_MILLISECONDS
        is_permitted = not (_FORBIDDEN.search(facts) or is_slow)
        has_duty, is_barred = "radar detection" in facts.lower(), "state: unavailable" in facts
        channels.append(Channel(int(number), int(mhz), is_permitted, has_duty, is_barred))
    return tuple(channels)


class RadioReader:
    """Reads one interface's outputs, round after round. Any but the stations may be empty."""

    def __init__(self, name: str, nominal_mbps: float) -> None:
        self._last = Radio(name)
        self._stations = StationReader(nominal_mbps)
        self._surveyed = 0.0, 0.0, 0.0  # MHz, then active and busy milliseconds

    def read(self, info: str, channels: str, survey: str, stations: str, now: float) -> Radio:
        last, interface = self._last, read_interface(info)
        facts = next((each for each in survey.split("Survey data") if "[in use]" in each), "")
        self._last = Radio(
            last.name,
            interface,
            band_of(interface.mhz) if interface.mhz else last.band,
            read_channels(channels) or last.channels,
            self._busy(facts),
            _figure(facts, "noise"),
            self._stations.capacities_mbps(stations, now),
            signals_dbm(stations),
        )
        return self._last

    def _busy(self, facts: str) -> float | None:
        """Since the last round, or since the counters began."""
        names = "frequency", "channel active time", "channel busy time"
        mhz, active, busy = (_figure(facts, name) for name in names)
        if not (mhz and active) or busy is None:
            return None
        before, self._surveyed = self._surveyed, (mhz, active, busy)
        if mhz == before[0] and active > before[1] and busy >= before[2]:
            active, busy = active - before[1], busy - before[2]
        return round(min(max(busy / active, 0), 1), 2)


def _figure(facts: str, name: str) -> float | None:
    found = re.search(rf"^[ \t]*{name}:\s*(-?[0-9]{{1,20}})", facts, re.MULTILINE)
    return float(found[1]) if found else None
