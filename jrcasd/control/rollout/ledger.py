"""What one node was sent, what it answered, and so what it may have in force."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field

from jrcasd.control.journal import joined, split
from jrcasd.control.rollout.node_table import Airtime, Entry, Issued, LinkKey, Table

MOST_UNANSWERED = 4  # older ones are merged, so that a silent node costs no more over time


@dataclass(frozen=True)
class Footprint:
    """The union of all the tables that may be in force."""

    links: dict[LinkKey, Airtime] = field(default_factory=dict)
    hops: dict[str, tuple[str, ...]] = field(default_factory=dict)  # by demand
    backups: dict[str, tuple[str, ...]] = field(default_factory=dict)


class Ledger:
    def __init__(self, node: str) -> None:
        self.node = node
        self.version = 0  # the highest that it has seen
        self.sent: Issued | None = None
        self.in_force: Issued | None = None
        self.is_confirmed = False  # it has said so since it last started
        self.is_down = False
        self.rejected_version, self.rejection = 0, ""
        self._unanswered: list[Issued] = []
        self._doubtful: list[Table] = []  # no answer settles these, only a later table in force
        self._resent_version = 0

    @property
    def is_rejecting(self) -> bool:
        return self.sent is not None and self.sent.version == self.rejected_version

    @property
    def is_in_sync(self) -> bool:
        return self.is_confirmed and self.sent is not None and self.sent is self.in_force

    @property
    def latest(self) -> Table | None:
        """What it runs, or will run once it has caught up."""
        issued = self.in_force if self.is_rejecting else self.sent or self.in_force
        return issued.table if issued else None

    def issue(self, table: Table, epoch: int, plan_version: int) -> Issued:
        self.version += 1
        self.sent = Issued(self.node, table, epoch, self.version, plan_version)
        self._unanswered.append(self.sent)
        if len(self._unanswered) > MOST_UNANSWERED:
            self._doubt(self._unanswered.pop(0).table)
        return self.sent

    def resend(self) -> Issued:
        assert self.sent
        self._resent_version = self.sent.version
        return self.sent

    def note_copies(self) -> None:
        """Several agents have had its tables, so one's rejection does not rule a table out."""
        self._resent_version = self.version

    def find(self, epoch: int, version: int) -> Issued | None:
        """None for a table that an answer can no longer tell anything about. Epoch 0: any."""
        known = [*self._unanswered, *filter(None, [self.in_force])]
        return next((t for t in known if t.version == version and epoch in (0, t.epoch)), None)

    def accept(self, issued: Issued) -> None:
        if issued is not self.in_force:
            self._unanswered = [each for each in self._unanswered if each.rank > issued.rank]
            self.in_force = issued
            if issued.version >= self.rejected_version:
                self._doubtful = []
        if issued.version >= self.rejected_version:
            self.rejected_version, self.rejection = 0, ""
        self.is_confirmed = True

    def reject(self, issued: Issued, reason: str) -> None:
        if issued is self.in_force:
            self.is_confirmed = False
        else:
            self._unanswered.remove(issued)
            if issued.version <= self._resent_version:  # it may yet accept the second copy
                self._doubt(issued.table)
        if issued.version >= self.rejected_version:
            self.rejected_version, self.rejection = issued.version, reason

    def claim(self, claimed: Issued) -> None:
        """The node says, as it subscribes, that it runs this."""
        known = self.find(claimed.epoch, claimed.version)
        if known and known.table == claimed.table:
            self.accept(known)
            return
        if self.in_force:
            self._doubt(self.in_force.table)
        self.in_force, self.is_confirmed = claimed, True
        self.version = max(self.version, claimed.version)
        for each in self._unanswered:
            self._doubt(each.table)
        self.sent, self._unanswered = None, []

    def suspect(self, claimed: Issued) -> None:
        """As `claim`, but nothing in the table counts as granted."""
        self.version = max(self.version, claimed.version)
        self._doubt(claimed.table)

    def write_off(self) -> None:
        """The node is down, and counts as running nothing."""
        self.sent = self.in_force = None
        self._unanswered, self._doubtful, self.is_down = [], [], True

    def footprint(self) -> Footprint:
        first, *others = {id(table): table for table in self._possible()}.values() or [Table()]
        links = dict(first.airtime)
        for table in others:
            for link, airtime in table.airtime.items():
                links[link] = merged(links.get(link, {}), airtime)
        hops = _all_hops(first.routes, *(table.routes for table in others))
        return Footprint(links, hops, _all_hops(first.backups, *(t.backups for t in others)))

    def encode(self) -> bytes:
        """A JSON header, then the NodeTables that it counts."""
        tables = [*filter(None, [self.in_force]), *self._unanswered]
        if self.sent and all(each is not self.sent for each in tables):
            tables.append(self.sent)
        header = {
            "version": self.version,
            "down": self.is_down,
            "in_force": self.in_force is not None,
            "unanswered": len(self._unanswered),
            "doubtful": len(self._doubtful),
            "sent": next((at for at, each in enumerate(tables) if each is self.sent), None),
            "resent_version": self._resent_version,
            "rejected_version": self.rejected_version,
            "rejection": self.rejection,
        }
        doubtful = [table.wire(self.node) for table in self._doubtful]
        return joined(json.dumps(header).encode(), *doubtful, *(each.wire for each in tables))

    @staticmethod
    def decode(node: str, record: bytes) -> "Ledger":
        text, *wires = split(record)
        header, ledger = json.loads(text), Ledger(node)
        tables = [Issued.saved(node, wire) for wire in wires]
        ledger._doubtful = [tables.pop(0).table for _ in range(header["doubtful"])]
        ledger.sent = None if header["sent"] is None else tables[header["sent"]]
        ledger.in_force = tables.pop(0) if header["in_force"] else None
        ledger._unanswered = tables[: header["unanswered"]]
        ledger.version, ledger.is_down = header["version"], header["down"]
        ledger._resent_version = header["resent_version"]
        ledger.rejected_version, ledger.rejection = header["rejected_version"], header["rejection"]
        return ledger

    def _possible(self) -> Iterator[Table]:
        yield from self._doubtful
        yield from (each.table for each in [self.in_force, *self._unanswered] if each)

    def _doubt(self, table: Table) -> None:
        """Merges it into the doubtful table of its frame."""
        old = next((each for each in self._doubtful if each.frame == table.frame), Table())
        self._doubtful = [each for each in self._doubtful if each is not old]
        slots = dict(old.slots)
        for lane, mask in table.slots.items():
            slots[lane] = slots.get(lane, 0) | mask
        routes, backups = (
            {demand: Entry.towards(demand, hops) for demand, hops in _all_hops(*both).items()}
            for both in ((old.routes, table.routes), (old.backups, table.backups))
        )
        self._doubtful.append(Table(table.frame, slots, routes, backups))


def _all_hops(first: dict[str, Entry], *others: dict[str, Entry]) -> dict[str, tuple[str, ...]]:
    hops = {demand: entry.hops for demand, entry in first.items()}
    for entries in others:
        for demand, entry in entries.items():
            if hops.setdefault(demand, entry.hops) != entry.hops:
                hops[demand] = tuple(sorted({*hops[demand], *entry.hops}))
    return hops


def merged(one: Airtime, other: Airtime) -> Airtime:
    if not (one and other) or one == other:
        return one or other
    return {key: one.get(key, 0) | other.get(key, 0) for key in one.keys() | other.keys()}
