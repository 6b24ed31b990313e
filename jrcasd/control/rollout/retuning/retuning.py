"""Gives each node a goal on the way to the plan's channels, one `ChannelChange` at a time.

A change goes through these stages:

1. Routes leave the hops that need its radios.
2. Its waves are released, the furthest first. A node that is cut off by its own retuning cannot
   answer, so the next wave waits only for as long as a rejection takes.
3. Every node that depends on the change answers a table that was sent after it.

If a node rejects it or stays silent, the change is a *setback*: its radios are held on their old
channels. The next plan goes around them, and leads back whoever did move.

All else is worked out anew from the ledgers and the reports, so only the change is saved.
Cost of a pass: the whole mesh.
"""

import math
from collections.abc import Callable, Collection, Container, Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jrcasd.control import journal as keys
from jrcasd.control.journal import Journal
from jrcasd.control.rollout.cells_in_force import CellsInForce
from jrcasd.control.rollout.clearance import Clearance
from jrcasd.control.rollout.gathering import QUIET_SECONDS
from jrcasd.control.rollout.ledger import Ledger
from jrcasd.control.rollout.node_table import Table, Tunings
from jrcasd.control.rollout.ordering import seconds_between_passes
from jrcasd.control.rollout.retuning.change import WIRE, ChannelChange, Connectivity, Hop
from jrcasd.control.rollout.retuning.interim_routes import interim_routes
from jrcasd.model.network import Network

LEAD_SECONDS = 1.0  # of one wave before the next
# By default 150 s: an agent may take 90 s to restart a radio, and then 60 s to go back.
PATIENCE_TIMEOUTS = 5


class Reported(NamedTuple):
    """What the mesh's state knows of each node."""

    tunings: Callable[[str], Tunings | None] = lambda node: None  # none before its first report
    barred: Callable[[str], Container[int]] = lambda node: ()
    kept: Callable[[str], Tunings] = lambda node: {}  # after a setback
    addresses: Callable[[str], Iterable[str]] = lambda node: ()


class Setback(NamedTuple):
    node: str
    tunings: Tunings  # to keep
    reason: str


class Retuning:
    _network: Network  # from `aim` on

    def __init__(
        self,
        ledgers: Mapping[str, Ledger],
        target: Callable[[str], Table],
        present: Collection[str],
        pinned: Container[str],
        cells_in_force: CellsInForce,
        timeout_seconds: float,
        journal: Journal,
        records: Mapping[str, bytes],
        now: float,
    ) -> None:
        self.reported = Reported()
        self._ledgers, self._target, self._present, self._pinned = ledgers, target, present, pinned
        self._cells, self._journal = cells_in_force, journal
        self._patience_seconds = PATIENCE_TIMEOUTS * timeout_seconds
        record = records.get(keys.RETUNING)
        self.change = ChannelChange.decode(record) if record else None
        self._deadline = now + self._patience_seconds
        self._lead_ends_at = math.inf
        self._roll_call: dict[str, int] | None = None  # by node, the last version before it
        self._excused = dict.fromkeys(self.change.nodes if self.change else (), self._deadline)
        self._setbacks: list[Setback] = []
        self._awaits_plan = False
        self._goals: dict[str, Table] = {}  # none once all are at their targets
        self._heard: set[str] = set()
        self._taking_part: set[str] = set()  # at the last pass
        self._working: dict[Hop, set[int]] | None = None  # for which `_routes` were found
        self._routes: dict[str, Table] = {}
        self._changed: set[str] = set()
        self._is_outdated = False
        self._quiet_at = self._pass_at = -math.inf
        self._timer_at = math.inf

    @property
    def is_moving(self) -> bool:
        return bool(self._goals) or self._is_outdated

    @property
    def due_at(self) -> float:
        if self._is_outdated:
            return -math.inf
        if not self._changed:
            return self._timer_at
        is_busy = any(self._ledgers[x].sent is not self._ledgers[x].in_force for x in self._present)
        return min(self._pass_at, self._timer_at) if is_busy else -math.inf

    def goal(self, node: str) -> Table:
        return self._goals.get(node) or self._target(node)

    def excused(self, now: float) -> list[str]:
        """The nodes whose silence may be the controller's own doing."""
        nodes = list(self._excused)
        self._excused = {node: until for node, until in self._excused.items() if now < until}
        return nodes

    def is_called(self, node: str) -> bool:
        """It is to get a new table even if nothing in it changes."""
        return self._ledgers[node].version <= (self._roll_call or {}).get(node, -1)

    def aim(self, network: Network) -> None:
        self._network, self._working, self._is_outdated = network, None, True
        if self.change and not self.change.released:
            self.change = None

    def take_setbacks(self) -> list[Setback]:
        setbacks, self._setbacks = self._setbacks, []
        return setbacks

    def resume(self) -> None:
        """After `aim`, with a plan that knows of the setbacks that were taken."""
        self._awaits_plan = bool(self._setbacks)

    def stop(self) -> None:
        """The mesh has slots now."""
        self._goals, self._excused, self._is_outdated, self._timer_at = {}, {}, False, math.inf
        if self.change:
            self._end_change()

    def note(self, node: str) -> None:
        if not self._goals:
            is_new = node in self._present and node not in self._heard
            has = self._channels(node)
            self._is_outdated |= is_new or not self._target(node).tunings.items() <= has.items()
        else:
            self._changed.add(node)
            self._is_outdated |= self._takes_part(node) != (node in self._taking_part)

    def reconsider(self, node: str) -> None:
        self._is_outdated = True

    def advance(
        self, now: float, is_all_sent: bool, clearance: Clearance, may_force: bool
    ) -> set[str]:
        if not (self._is_outdated or (is_all_sent and self.due_at <= now)):
            return set()
        ids, old = self._network.nodes.ids, self._goals
        changed, self._changed, self._is_outdated = self._changed, set(), False
        self._pass_at = now + seconds_between_passes(len(ids))
        self._taking_part = set(filter(self._takes_part, self._ledgers))
        if not self._heard.issuperset(self._present):
            self._heard.update(self._present)
            self._quiet_at = now + QUIET_SECONDS
        if self.change and self.change.released:
            self._follow(self.change, now)
        # Nothing is lost by tuning a radio that is on no channel, or on none that anyone knows.
        channels = {node: self._target(node).tunings | self._channels(node) for node in ids}
        mesh = Connectivity(self._network, channels)
        if not (self.change and self.change.released):
            self._choose_change(mesh, channels, now)
        self._set_goals(mesh, channels, now)
        if self.change and not self.change.released and self._is_clear(self.change, now):
            self._deadline = now + self._patience_seconds
            self._excused |= dict.fromkeys(self.change.nodes, self._deadline)
            self._release_wave(self.change)
            self._set_goals(mesh, channels, now)
        timers = [self._quiet_at, *self._excused.values()]
        timers += [self._lead_ends_at, self._deadline] if self.change else []
        times = (at for at in timers if at > now)
        self._timer_at = min(times, default=math.inf)
        retargeted = {x for x in {*old, *self._goals} if old.get(x) != self._goals.get(x)}
        return changed | retargeted | set(filter(self.is_called, self._present))

    def _takes_part(self, node: str) -> bool:
        return node in self._ledgers and not self._ledgers[node].is_down

    def _channels(self, node: str) -> Tunings:
        """A report may be older than the table, but radar moves a radio with no table."""
        if not self._takes_part(node):
            return self._target(node).tunings
        reported, barred = self.reported.tunings(node) or {}, self.reported.barred(node)
        in_force = self._ledgers[node].in_force
        told = in_force.table.tunings if in_force else {}
        return told | reported | {radio: on for radio, on in told.items() if on not in barred}

    def _choose_change(self, mesh: Connectivity, channels: dict[str, Tunings], now: float) -> None:
        """One that has not begun is kept for as long as its radios are where they were."""
        change = self.change
        if (
            change
            and self._is_possible(change)
            and all(_has(channels[x], own) for x, own in change.before.items())
        ):
            return
        self.change, wanted = None, {x: self._wanted(x, channels[x]) for x in channels}
        urgent = {
            node: barred
            for node, own in channels.items()
            if (barred := {r: on for r, on in own.items() if on in self.reported.barred(node)})
        }
        for node in [x for x in urgent if x in self._excused or x in self._pinned]:
            # No hold keeps a radio there, so each new plan would ask it again at once.
            stuck = urgent.pop(node)
            wanted[node] = {radio: on for radio, on in wanted[node].items() if radio not in stuck}
        is_early = now < self._quiet_at and not urgent
        if is_early or self._awaits_plan or all(_has(channels[x], wanted[x]) for x in wanted):
            return
        change = mesh.next_change(wanted, urgent, self._taking_part.difference(self._present))
        for node in change.after if change else ():
            if node in self._pinned:
                self._set_back(node, channels[node], "it takes no table")
        if change and not self._awaits_plan and self._is_possible(change):
            self.change = change
            self._lead_ends_at = now + LEAD_SECONDS if change.is_urgent else math.inf

    def _wanted(self, node: str, channels: Tunings) -> Tunings:
        """A plan leaves out a radio whose neighbour is down, but that one may be waiting for it."""
        kept = {r: on for r, on in self.reported.kept(node).items() if r in channels}
        return kept | self._target(node).tunings

    def _is_possible(self, change: ChannelChange) -> bool:
        """A node that is away would be left behind, so it is waited for until it is down.

        Not so by a change that is urgent, or that only leads radios back.
        """
        if any(node not in self._present or node in self._pinned for node in change.after):
            return False
        leads_back = all(_has(self.reported.kept(x), own) for x, own in change.after.items())
        away = (change.nodes & self._taking_part).difference(self._present)
        return change.is_urgent or leads_back or not away

    def _is_clear(self, change: ChannelChange, now: float) -> bool:
        """No table can send over a hop that will break, and the other ways are up."""

        def is_ready(node: str) -> bool:
            hops = {(node, x) for each in self._cells.footprint(node).hops.values() for x in each}
            is_tuned = _has(self._channels(node), self.goal(node).tunings)
            return is_tuned and hops <= (self._working or {}).keys()

        waited_for = (node for node in self._present if node not in self._pinned)
        return now >= self._lead_ends_at or all(map(is_ready, waited_for))

    def _release_wave(self, change: ChannelChange) -> None:
        change.released, self._lead_ends_at = change.released + 1, math.inf
        self._journal.put(keys.RETUNING, change.encode())

    def _follow(self, change: ChannelChange, now: float) -> None:
        nodes = sorted(change.nodes & self._taking_part)
        told = {x: self._ledgers[x] for x in nodes if x in change.told}
        sent = {
            x for x, y in told.items() if y.sent and _has(y.sent.table.tunings, change.after[x])
        }
        moved = {node for node in told if _has(self._channels(node), change.after[node])}
        if rejecting := [node for node in sorted(sent) if told[node].is_rejecting]:
            self._give_up(change, dict.fromkeys(rejecting, "it rejected a change of channel"))
            return
        is_all_told = change.released == len(change.waves)
        if is_all_told and moved == told.keys() and self._roll_call is None:
            called = (x for x in nodes if x in change.exposed and x not in self._pinned)
            self._roll_call = {node: self._ledgers[node].version for node in called}
        silent = [x for x in nodes if (x in told and x not in moved) or self._owes_answer(x)]
        if is_all_told and not silent:
            self._excused = {x: until for x, until in self._excused.items() if x not in nodes}
            self._end_change()
        elif now >= self._deadline:
            silent += [node for node in nodes if node not in self._present]
            self._give_up(change, dict.fromkeys(silent, "a change of channel cut it off"))
        elif not is_all_told and sent | moved == told.keys():
            self._lead_ends_at = min(self._lead_ends_at, now + LEAD_SECONDS)
            if not silent or now >= self._lead_ends_at:
                self._release_wave(change)

    def _owes_answer(self, node: str) -> bool:
        in_force, last = self._ledgers[node].in_force, (self._roll_call or {}).get(node)
        return last is not None and not (in_force and in_force.version > last)

    def _give_up(self, change: ChannelChange, reasons: dict[str, str]) -> None:
        for node, reason in reasons.items():
            self._set_back(node, self._channels(node) | change.before.get(node, {}), reason)
        for node, before in change.before.items():
            if node not in reasons:
                self._set_back(node, before, "a change of channel that it was part of failed")
        self._end_change()

    def _set_back(self, node: str, tunings: Tunings, reason: str) -> None:
        self._setbacks.append(Setback(node, tunings, reason))
        self._awaits_plan = True

    def _end_change(self) -> None:
        self.change, self._roll_call, self._lead_ends_at = None, None, math.inf
        self._journal.put(keys.RETUNING, None)

    def _set_goals(self, mesh: Connectivity, channels: dict[str, Tunings], now: float) -> None:
        change, targets = self.change, {node: self._target(node) for node in channels}
        told, tunings = change.told if change else set(), {}
        for node, target in targets.items():
            has, barred = self._channels(node), self.reported.barred(node)
            if self.reported.tunings(node) is not None or now >= self._quiet_at:
                has = channels[node]  # until then, its report may yet say where its radios are
            own = {radio: has[radio] for radio in target.tunings if radio in has}
            own |= change.after[node] if change and node in told else {}
            # The agent leaves such a channel by itself, and would reject a table that names it.
            tunings[node] = {radio: on for radio, on in own.items() if on not in barred}
        if not change and all(tunings[node] == targets[node].tunings for node in targets):
            self._goals, self._working = {}, None
            return
        if (working := mesh.hops(off=change.after if change else {})) != self._working:
            self._working, self._routes = working, self._routes_over(working, targets)
        self._goals = {node: replace(self._routes[node], tunings=tunings[node]) for node in targets}

    def _routes_over(
        self, working: dict[Hop, set[int]], targets: dict[str, Table]
    ) -> dict[str, Table]:
        nodes, latest = self._network.nodes, {x: y.latest for x, y in self._ledgers.items()}
        before = self._goals or {node: latest.get(node) or targets[node] for node in targets}
        gateways = {nodes.ids[node] for node in np.flatnonzero(nodes.gateway)}
        routes = interim_routes(targets, before, working, gateways, self.reported.addresses)
        tables = {}
        for node, target in targets.items():
            own, planned, radios = routes.get(node, {}), target.next_hop_radios, {}
            for hop in {hop for entry in own.values() for hop in entry.hops}:
                up = working[node, hop]
                if (radio := planned[hop] if planned.get(hop) in up else min(up)) != WIRE:
                    radios[hop] = radio
            tables[node] = Table(self._network.frame, routes=own, next_hop_radios=radios)
        return tables


def _has(tunings: Tunings, some: Tunings) -> bool:
    return some.items() <= tunings.items()
