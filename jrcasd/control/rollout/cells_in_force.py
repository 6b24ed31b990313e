"""Which cells may be in force, and which of those the plan no longer wants."""

from collections.abc import Iterable, Mapping

from jrcasd.control.rollout.ghosts import radio_link
from jrcasd.control.rollout.ledger import Footprint, merged
from jrcasd.control.rollout.node_table import Airtime, Lane, LinkKey, Timing
from jrcasd.model.network import Network

_NOTHING = Footprint()


class CellsInForce:
    """A cell is held while either of its ends may have it."""

    def __init__(self) -> None:
        self.held: dict[LinkKey, Airtime] = {}
        self.wanted: dict[LinkKey, Airtime] = {}
        self.stale: dict[LinkKey, Airtime] = {}  # held and not wanted
        self.origins: dict[LinkKey, Network] = {}  # for held links: the last network known to have
        self.untraced: set[LinkKey] = set()  # held links that a network now forgotten had
        self._footprints: dict[str, Footprint] = {}
        self._timing: Timing = (0, 0)  # of all that is wanted

    def footprint(self, node: str) -> Footprint:
        return self._footprints.get(node, _NOTHING)

    def set_footprint(self, node: str, footprint: Footprint) -> None:
        before = self.footprint(node).links
        if footprint != _NOTHING:
            self._footprints[node] = footprint
        else:
            self._footprints.pop(node, None)
        for link in before.keys() | footprint.links.keys() if before != footprint.links else ():
            if before.get(link) != footprint.links.get(link):
                sender, receiver = (self.footprint(end).links.get(link, {}) for end in link[:2])
                self.held[link] = merged(sender, receiver)
                self._refresh(link)

    def move_wanted(
        self, old: Mapping[Lane, int], new: Mapping[Lane, int], timing: Timing, left: Network | None
    ) -> None:
        """Lanes whose slots change: all, if the timing does. `left` is the old plan's network."""
        links = {lane.link for lane in old}
        airtimes = {link: self.wanted.pop(link, {}) for link in links}
        for lane, slots in old.items():
            own, key = airtimes[lane.link], (self._timing, lane.channel)
            if kept := own.pop(key, 0) & ~slots:
                own[key] = kept
        self._timing = timing
        for lane, slots in new.items():
            if slots:
                own, key = airtimes[lane.link], (timing, lane.channel)
                own[key] = own.get(key, 0) | slots
        for link, airtime in airtimes.items():
            if airtime:
                self.wanted[link] = airtime
            self._refresh(link)
        if left:
            self.origins |= {x: left for x in self.stale if radio_link(left, x) is not None}

    def leads_to(self, goal: str, demand: str, start: str) -> bool:
        """Whether tables that may be in force can take the demand there, by backups too."""
        return goal in self.reached_from([start], demand, by_backups=True)

    def reached_from(self, starts: Iterable[str], demand: str, by_backups: bool) -> set[str]:
        ahead = list(seen := set(starts))
        while ahead:
            own = self.footprint(ahead.pop())
            spare = own.backups.get(demand, ()) if by_backups else ()
            fresh = {*own.hops.get(demand, ()), *spare} - seen
            seen |= fresh
            ahead += fresh
        return seen

    def _refresh(self, link: LinkKey) -> None:
        held = self.held.get(link, {})
        if stale := without(held, self.wanted.get(link, {})):
            self.stale[link] = stale
        else:
            self.stale.pop(link, None)
            self.origins.pop(link, None)
        if not held:
            self.held.pop(link, None)
            self.untraced.discard(link)


def without(airtime: Mapping[tuple[tuple[int, int], int], int], other: Airtime) -> Airtime:
    return {key: rest for key, slots in airtime.items() if (rest := slots & ~other.get(key, 0))}
