"""Reports that no plan has been made with yet, and those with which planning fails.

In place of one that is set aside stands the last that worked, less what the new one has lost.
Reports go by their keys in the journal.
"""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from jrcas.v1.mesh_service_pb2 import ReportDemandsRequest, ReportTopologyRequest
from jrcas.v1.scenario_pb2 import Node
from jrcasd.control import journal as keys
from jrcasd.control.journal import Journal
from jrcasd.control.state.declared import Declared
from jrcasd.control.state.reports import Report, Topology

FIRST_WAIT_SECONDS, LONGEST_WAIT_SECONDS = 10.0, 600.0
_MOST_REASON_CHARACTERS = 200


@dataclass
class SetAside:
    report: Report
    reason: str
    not_before: float  # a node that keeps breaking the planner waits ever longer
    has_changed: bool = False


class Suspects:
    def __init__(
        self, journal: Journal, records: Mapping[str, bytes], declared: Callable[[], Declared]
    ) -> None:
        self._journal, self._declared = journal, declared
        self.set_aside: dict[str, SetAside] = {}
        for key, record in keys.under(records, keys.SET_ASIDE).items():
            reason, wire, changed = keys.split(record)
            kind = ReportTopologyRequest if key.startswith(keys.TOPOLOGY) else ReportDemandsRequest
            self.set_aside[key] = SetAside(kind.FromString(wire), reason.decode(), 0, bool(changed))
        self._proven: dict[str, Report | None] = {}  # the last that worked; oldest change first
        self._revisions: dict[str, int] = {}  # the first that holds the change
        self._offences: Counter[str] = Counter()  # in a row

    @property
    def due_at(self) -> float:
        waits = (each.not_before for each in self.set_aside.values() if each.has_changed)
        return min(waits, default=math.inf)

    def screen(self, key: str, report: Report, in_use: Report | None, now: float) -> Report:
        """What to use of a changed report."""
        if (aside := self.set_aside.get(key)) and now < aside.not_before:
            aside.report, aside.has_changed = report, True
            self._save(key)
            return self._fallback(in_use, report)
        if self.set_aside.pop(key, None):
            self._save(key)
        self._proven[key] = self._proven.pop(key, in_use)
        self._revisions.pop(key, None)
        return report

    def due(self, now: float) -> list[Report]:
        return [x.report for x in self.set_aside.values() if x.has_changed and x.not_before <= now]

    def try_again(self) -> None:
        """The operator has changed something, which may have been the cure."""
        for key, aside in self.set_aside.items():
            aside.not_before, aside.has_changed = -math.inf, True
            self._save(key)

    def note_revision(self, revision: int) -> None:
        self._revisions |= dict.fromkeys(self._proven.keys() - self._revisions.keys(), revision)

    def note_planned(self, revision: int) -> None:
        for key in [key for key, first in self._revisions.items() if first <= revision]:
            del self._proven[key], self._revisions[key], self._offences[key]

    def fallbacks(self, in_use: Mapping[str, Report]) -> list[list[tuple[str, Report]]]:
        """Two groups, the likeliest first: changes from the newest, and all from the largest."""
        changed = [(key, self._proven[key]) for key in reversed(self._proven)]
        whole = [(key, None) for key in sorted(in_use, key=lambda key: -in_use[key].ByteSize())]
        return [
            [(key, self._fallback(old, in_use[key])) for key, old in group]
            for group in (changed, whole)
        ]

    def convict(
        self, key: str, tried: Report, in_use: Report, fallback: Report, reason: str, now: float
    ) -> Report:
        """Returns what to use instead. The report may have changed since it was `tried`."""
        offences = self._offences[key] = self._offences[key] + 1
        wait = min(FIRST_WAIT_SECONDS * 2 ** min(offences - 2, 10), LONGEST_WAIT_SECONDS)
        newest = self.set_aside[key].report if key in self.set_aside else in_use
        reason = " ".join(reason.split())[:_MOST_REASON_CHARACTERS]
        self.set_aside[key] = SetAside(newest, reason, now + wait * (offences > 1), in_use != tried)
        self._save(key)
        self._proven.pop(key, None)
        self._revisions.pop(key, None)
        return self._fallback(fallback, in_use)

    def forget(self, key: str) -> None:
        for each in self.set_aside, self._proven, self._revisions, self._offences:
            each.pop(key, None)
        self._save(key)

    def _save(self, key: str) -> None:
        record = None
        if aside := self.set_aside.get(key):
            wire = aside.report.SerializeToString()
            record = keys.joined(aside.reason.encode(), wire, b"1" * aside.has_changed)
        self._journal.put(keys.SET_ASIDE + key, record)

    def _fallback(self, old: Report | None, new: Report) -> Report:
        if isinstance(new, ReportDemandsRequest):
            asking = {demand.id for demand in new.demands}
            demands = old.demands if isinstance(old, ReportDemandsRequest) else ()
            return ReportDemandsRequest(
                node=new.node, demands=[each for each in demands if each.id in asking]
            )
        report = ReportTopologyRequest(node=Node(id=new.node.id), no_uplink=new.no_uplink)
        links = self._declared().share(new.node.id).links
        if isinstance(old, ReportTopologyRequest):
            report.node.CopyFrom(old.node)
            report.path_losses.extend(old.path_losses)
            links = {ends: x for ends, x in links.items() if x.wired} | Topology(old).links
        if new.HasField("heard"):
            report.heard.CopyFrom(new.heard)
        for ends, link in Topology(new).links.items():
            if ends in links:
                report.links.append(links[ends])
                report.links[-1].capacity_mbps *= link.capacity_mbps > 0
        return report
