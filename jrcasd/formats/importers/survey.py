"""What a topology file says, before anything is assumed or cleaned up."""

from collections import Counter
from dataclasses import dataclass, field

from jrcas._readers.readings import Reading
from jrcas._readers.records import Record
from jrcas._readers.spelling import address_key, shown
from jrcas.v1 import scenario_pb2 as pb
from jrcasd.formats import limits
from jrcasd.formats.importers.assumptions import WIFI, Assumptions
from jrcasd.formats.validation.faults import check_count
from jrcasd.formats.wifi_bands import Band

_EXAMPLES = 2


@dataclass(frozen=True)
class Radio:
    band: Band | None = None
    name: str = ""
    is_static: bool = False
    retune_microseconds: int | None = None
    channel: int | None = None  # today's


@dataclass
class Site:
    id: str
    online: bool = True
    gateway: bool = False
    location: tuple[float, float] | None = None  # latitude, longitude
    position: tuple[float, float] | None = None
    radios: int = 0  # as stated
    interfaces: set[str] = field(default_factory=set)  # the radios that the file shows in use
    described: dict[str, Radio] = field(default_factory=dict)  # by interface, from radio 0 up
    interface_of: dict[str, str] = field(default_factory=dict)  # by a reading's identity
    tied: int = 0  # the radios that a table of links counts on
    download_mbps: float | None = None
    details: pb.Node | None = None  # further fields, passed on as they are

    @property
    def has_bands(self) -> bool:
        return any(radio.band for radio in self.described.values())


class Tally:
    """Counts what was dropped or mended, with a few examples of each."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._examples: dict[str, list[str]] = {}

    def add(self, what: str, example: str) -> None:
        self.counts[what] += 1
        if self.counts[what] <= _EXAMPLES:
            self._examples.setdefault(what, []).append(example)

    def lines(self) -> list[str]:
        return [
            f"{what}: {count:,} ({', '.join(self._examples[what])}{', ...' * (count > _EXAMPLES)})"
            for what, count in self.counts.items()
        ]


@dataclass
class Survey:
    name: str = ""
    usual: Assumptions = WIFI
    sites: dict[str, Site] = field(default_factory=dict)
    readings: list[Reading] = field(default_factory=list)
    channels: set[int] = field(default_factory=set)  # those that the file names
    losses_db: dict[tuple[str, str], float] = field(default_factory=dict)
    signals_dbm: dict[tuple[str, str], float] = field(default_factory=dict)
    demands: list[pb.Demand] | None = None
    named: set[str] = field(default_factory=set)  # nodes to keep even if they have no link
    aliases: dict[str, str] = field(default_factory=dict)  # the node of each `address_key`
    assumed: list[str] = field(default_factory=list)
    dropped: Tally = field(default_factory=Tally)
    mended: Tally = field(default_factory=Tally)

    def site(self, name: str) -> Site:
        """The site of that name, added if it is new."""
        if name not in self.sites:
            check_count("nodes", len(self.sites) + 1, limits.MAX_LISTED_NODES, "listed nodes")
            self.sites[name] = Site(name)
        return self.sites[name]

    def name_of(self, written: str) -> str:
        """The node that a flag or a second table means, by any of its addresses."""
        return written if written in self.sites else self.aliases.get(address_key(written), written)

    def add(self, reading: Reading) -> None:
        check_count("links", len(self.readings) + 1, limits.MAX_LINKS, "links")
        self.readings.append(reading)

    def add_with_ends(self, reading: Reading) -> None:
        """For formats that have no list of nodes."""
        for end in filter(None, (reading.source, reading.target)):
            self.site(end)
        self.add(reading)


def listed_site(survey: Survey, name: str, record: Record) -> Site | None:
    """The site for an entry in a list of nodes. A repeated entry adds to the first."""
    if not name:
        survey.dropped.add("nodes without an id", record.path)
        return None
    if name in survey.sites:
        survey.mended.add("nodes listed again, merged", shown(name))
    return survey.site(name)
