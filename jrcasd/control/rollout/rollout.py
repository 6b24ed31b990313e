"""Brings the nodes from the tables that they run to those of the plan: retract, then grant."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping

from jrcas.v1 import status_pb2 as pb
from jrcasd.control import journal as keys
from jrcasd.control.journal import Journal
from jrcasd.control.rollout.cells_in_force import CellsInForce
from jrcasd.control.rollout.clearance import Clearance, SlotSets
from jrcasd.control.rollout.gathering import Gathering
from jrcasd.control.rollout.ghosts import radio_link
from jrcasd.control.rollout.goals import Goals
from jrcasd.control.rollout.ledger import Footprint, Ledger
from jrcasd.control.rollout.node_radios import MeshRadios
from jrcasd.control.rollout.node_table import Amendment, Issued, LinkKey, Table
from jrcasd.control.rollout.pins import Pinned, Pins
from jrcasd.control.rollout.presence import Presence
from jrcasd.control.rollout.stepping import Shortfall, Step
from jrcasd.control.state.declared import ListedConflicts
from jrcasd.model.network import Network

ENTRIES_AT_ONCE = 4_000  # of tables: bounds how long one call of `advance` takes
ENTRIES_FOR_A_NODE = 10  # what even an empty table costs
FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS = 10.0, 600.0
_BEHIND = pb.NODE_STATE_UPDATING, pb.NODE_STATE_REJECTING


class Rollout:
    _radios: MeshRadios  # from the first plan on

    def __init__(
        self,
        timeout_seconds: float,
        journal: Journal,
        records: Mapping[str, bytes],
        epoch: int,
        now: float,
    ) -> None:
        self.epoch = epoch
        self._timeout_seconds, self._journal = timeout_seconds, journal
        saved = keys.under(records, keys.LEDGER)
        self.ledgers = {node: Ledger.decode(node, record) for node, record in saved.items()}
        up = [node for node, ledger in self.ledgers.items() if not ledger.is_down]
        self.presence = Presence(timeout_seconds, up, now)
        self.pins = Pins(timeout_seconds, journal, records, self.ledgers, self.presence.streams)
        self.changes = 0  # rises with each change of the plan or of what a node runs
        self.states: dict[str, pb.NodeState.ValueType] = {}
        self.counts: Counter[pb.NodeState.ValueType] = Counter()
        self.waiting: dict[str, Shortfall] = {}  # connected nodes short of their target
        self._cells = CellsInForce()
        nodes = self.ledgers, self.presence.streams
        self.goals = Goals(*nodes, self._cells, timeout_seconds, journal, records, now)
        self._given_up_mbps = self.goals.slotted.given_up_mbps  # as it is saved
        self._clearance: Clearance | None = None
        self._plan_version = 0
        self._to_look_at: dict[str, None] = {}  # a queue without repeats
        self._blocked: set[str] = set()  # short of their goal
        self._may_move = False  # something that a blocked node waits for may have happened
        self._retargeted: set[str] = set()  # they get a table even while one is unanswered
        self._newcomers: set[str] = set()  # they get a table even if nothing has changed
        self._retry_at: dict[str, float] = {}
        self._rejections: Counter[str] = Counter()  # in a row
        self._pinnings: Counter[str] = Counter()  # with no new table accepted in between
        self._unsaved: set[str] = set()
        for node in self.ledgers:
            self._refresh(node)
        self._unsaved.clear()
        self._cells.untraced = set(self._cells.held)
        self._has_granted = bool(self._cells.held)
        self._gathering: Gathering | None = None
        if keys.GATHERING in records:
            self._gathering = Gathering(timeout_seconds, now)
            for node in up:
                self._gathering.hear(node, self.ledgers[node].latest, now)

    @property
    def network(self) -> Network | None:
        return self.goals.network

    @property
    def is_settled(self) -> bool:
        behind = sum(self.counts[state] for state in _BEHIND)
        behind -= sum(self.states[node] in _BEHIND for node in self.goals.pinned)
        is_moving = self._to_look_at or self._gathering or self.goals.ordering.is_moving
        return not (behind or self.waiting or is_moving)

    @property
    def due_at(self) -> float:
        if self._to_look_at or self._may_move:
            return -math.inf
        moving = self._gathering or self.goals.ordering
        pins_at = math.inf if self._gathering else self.pins.due_at
        return min(self.presence.due_at, moving.due_at, pins_at, *self._retry_at.values())

    @property
    def waiting_for(self) -> str:
        """Why no table changes at all, if that is so."""
        return self._gathering.waiting_for if self._gathering else ""

    @property
    def in_force(self) -> dict[str, Table]:
        return {node: each.in_force.table for node, each in self.ledgers.items() if each.in_force}

    def may_carry(self, node: str) -> bool:
        return self._cells.footprint(node) != Footprint()

    def pinned(self) -> Pinned:
        origins, network = {}, self.network
        for _, footprint in self.pins.nodes.values():
            for link in footprint.links:
                is_there = network and radio_link(network, link) is not None
                if origin := network if is_there else self._cells.origins.get(link):
                    origins[link] = origin
        return Pinned(dict(self.pins.nodes), origins)

    def excuse_retuning_nodes(self, now: float) -> None:
        """Their time to be pinned or to go down starts anew."""
        for node in self.goals.retuning.excused(now):
            self.presence.excuse(node, now)
            self.pins.excuse(node, now)

    def pin_stuck_nodes(self, now: float) -> list[str]:
        """Returns the causes for a new plan."""
        for node in () if self._gathering else self.pins.expire(now):
            # One that takes only the table that it runs is pinned again, and tried more rarely.
            self._retry_at.pop(node, None)
            self._rejections[node] = self._pinnings[node]
            self._pinnings[node] += 1
            if self.ledgers[node].is_rejecting:
                self._retry_later(node, now)
            self._look_at([node])
        for node in self.goals.pinned - self.pins.nodes.keys():
            self.goals.set_pinned(node, False)
            self._retry_at.pop(node, None)
            self._look_at([node])
        return self.pins.take_causes()

    def go_around_pins(self) -> None:
        """The plan knows of them all, so nothing waits for them any more."""
        self.goals.retuning.resume()
        for node in self.pins.nodes.keys() - self.goals.pinned:
            self.goals.set_pinned(node, True)
            self.waiting.pop(node, None)

    def go_ahead(self) -> None:
        """With the plan as it is, even if the tables that nodes were found with do better."""
        if self._gathering:
            self._gathering.is_overruled = self._may_move = True

    def aim(
        self,
        network: Network,
        listed: ListedConflicts,
        record: pb.PlanRecord,
        is_last_plan: bool,
        news: Mapping[str, Amendment],
        draining: Iterable[LinkKey],
    ) -> None:
        """Takes a new plan, with what it changes in the tables of the last."""
        is_reframed = self.network is None or self.network.frame != network.frame
        changed = self.goals.aim(
            network, record.summary.throughput_mbps, is_last_plan, news, draining
        )
        self._plan_version = record.version
        self._clearance, self._radios = Clearance(network, listed, self._cells), MeshRadios(network)
        for node in list(self.presence.streams) if is_reframed else changed:
            if node not in self.pins.nodes:
                self._retry_at.pop(node, None)
                self._retargeted.add(node)
                self._look_at([node])
        self._may_move, self.changes = True, self.changes + 1
        if self._gathering:
            self._gathering.is_compared = False

    def connect(self, node: str, claimed: Issued | None, now: float) -> None:
        is_stranger = node not in self.ledgers
        ledger = self.ledgers.setdefault(node, Ledger(node))
        # Its cells may have gone to others while it was down, or before it was known.
        is_late = ledger.is_down or (is_stranger and self._has_granted and not self._gathering)
        ledger.is_down, latest = False, ledger.latest
        if claimed and is_late:
            ledger.suspect(claimed)
        elif claimed:
            ledger.claim(claimed)
        elif node not in self.presence.streams:
            ledger.is_confirmed = False
        if ledger.latest != latest:
            self.goals.ordering.reconsider(node)
        self.presence.connect(node)
        self._retry_at.pop(node, None)
        self._newcomers.add(node)
        self._look_at([node])
        self._refresh(node)
        self._may_move = True
        if is_stranger and claimed and not (self._has_granted or self._gathering):
            self._gathering = Gathering(self._timeout_seconds, now)
            self._journal.flag(keys.GATHERING, True)
        if self._gathering:
            self._gathering.hear(node, claimed.table if claimed and is_stranger else None, now)
            self._cells.untraced |= self._cells.footprint(node).links.keys()

    def hasten_retry(self, node: str, now: float) -> bool:
        """Whether a rejected table was waiting to be sent again."""
        if is_waiting := node in self._retry_at:
            self._retry_at[node] = now
        return is_waiting

    def disconnect(self, node: str, now: float) -> None:
        self.presence.disconnect(node, now)
        if node not in self.presence.streams:
            for listed in self.waiting, self._to_look_at, self._retry_at:
                listed.pop(node, None)
            self._newcomers.discard(node)
            self._blocked.discard(node)
            self._set_state(node)

    def answer(self, node: str, epoch: int, version: int, rejection: str, now: float) -> bool:
        """Whether the answer is about a table that still matters."""
        ledger = self.ledgers[node]
        if (issued := ledger.find(epoch, version)) is None:
            return False
        was_pinned = node in self.pins.nodes
        if rejection:
            ledger.reject(issued, rejection)
        else:
            if issued is not ledger.in_force:
                self.pins.release(node)
            ledger.accept(issued)
        if ledger.is_rejecting:
            self._retry_later(node, now)
        elif not was_pinned:
            self._retry_at.pop(node, None)
            if not rejection:
                del self._rejections[node], self._pinnings[node]
        self._refresh(node)
        self._may_move = True
        return True

    def write_off(self, node: str) -> None:
        self.ledgers[node].write_off()
        self.pins.release(node)
        self.goals.ordering.reconsider(node)
        self._refresh(node)
        self._may_move = True

    def forget(self, node: str) -> None:
        if self.ledgers.pop(node, None):
            self.presence.forget(node)
            self.pins.release(node)
            self.goals.set_pinned(node, False)
            self._cells.set_footprint(node, Footprint())
            self.counts[self.states.pop(node)] -= 1
            del self._rejections[node], self._pinnings[node]
            self._unsaved.add(node)
            self._may_move, self.changes = True, self.changes + 1

    def advance(
        self, now: float, has_current_plan: bool, has_ended: Callable[[str], bool]
    ) -> list[Issued]:
        """The tables to send, once `save` has been called and the journal is in the store."""
        planned = self.goals.targets if has_current_plan and self.network else None
        if self._gathering and self._gathering.is_over(now, planned, has_ended):
            self._gathering, self._has_granted = None, True
            self._journal.flag(keys.GATHERING, False)
            self._look_at(self.presence.streams)
        for node in [node for node, at in self._retry_at.items() if at <= now]:
            del self._retry_at[node]
            self._look_at([node])
        is_all_sent = not self._to_look_at
        if self._may_move:
            self._may_move = False
            self._look_at(self._blocked)
        self._move_goals(now, is_all_sent)
        ready = list(filter(self._is_ready, self._take_some()))
        tables = itertools.chain(
            [self._probe(node, now) for node in ready if node in self.pins.nodes],
            self._next([node for node in ready if node not in self.pins.nodes]),
        )
        issued = [each for node, table in tables if (each := self._send(node, table))]
        self.pins.look(now)
        if not (issued or self._to_look_at):
            self._move_goals(now, is_all_sent=True, may_force=True)
        return issued

    def save(self) -> None:
        for node in self._unsaved:
            ledger = self.ledgers.get(node)
            self._journal.put(keys.LEDGER + node, ledger.encode() if ledger else None)
        self._unsaved.clear()
        if (mbps := self.goals.slotted.given_up_mbps) != self._given_up_mbps:
            self._journal.put(keys.GIVEN_UP, repr(mbps).encode() if mbps else None)
            self._given_up_mbps = mbps

    def _retry_later(self, node: str, now: float) -> None:
        if node in self.presence.streams and node not in self._retry_at:
            wait = FIRST_RETRY_SECONDS * 2 ** min(self._rejections[node], 10)
            self._retry_at[node] = now + min(wait, LONGEST_RETRY_SECONDS)
            self._rejections[node] += 1

    def _probe(self, node: str, now: float) -> tuple[str, Table]:
        """The table that it is taken to run. If only its answers are lost, it then does."""
        self._newcomers.add(node)
        self._blocked.discard(node)
        self._retry_later(node, now)
        return node, self.pins.nodes[node].table

    def _move_goals(self, now: float, is_all_sent: bool, may_force: bool = False) -> None:
        if self._clearance and not self._gathering:
            self._look_at(self.goals.ordering.advance(now, is_all_sent, self._clearance, may_force))

    def _is_ready(self, node: str) -> bool:
        """On the way to a plan, a node answers one table before it gets the next."""
        is_urgent = node in self._retargeted or node in self._newcomers
        is_urgent |= node in self.pins.nodes
        self._retargeted.discard(node)
        is_busy = self.goals.ordering.is_moving and self.states[node] == pb.NODE_STATE_UPDATING
        return node not in self._retry_at and (is_urgent or not is_busy)

    def _take_some(self) -> list[str]:
        nodes, entries = [], 0
        for node in self._to_look_at:
            if entries > ENTRIES_AT_ONCE:
                break
            nodes.append(node)
            target = self.goals.target(node)
            entries += ENTRIES_FOR_A_NODE + len(target.slots) + len(target.routes)
        for node in nodes:
            del self._to_look_at[node]
        return nodes

    def _next(self, nodes: list[str]) -> Iterator[tuple[str, Table]]:
        """Each table must be sent before the next is asked for, which may depend on it."""
        if self._gathering or not (self.network and self._clearance):
            for node in nodes:
                yield node, self.ledgers[node].latest or Table(self.goals.target(node).frame)
            return
        goals = self.goals
        steps = [
            Step(n, goals.ordering.goal(n), self.ledgers, self._cells, goals.pinned) for n in nodes
        ]
        asked: SlotSets = {}
        for step in steps:
            for key, slots in step.needs.items():
                if slots:
                    asked[key] = asked.get(key, 0) | slots
        cleared = self._clearance.clear(asked, self._links_to_come)
        for step in steps:
            table = step.table(cleared, self._radios)
            self._has_granted |= bool(table.slots)
            (self._blocked.discard if table is step.goal else self._blocked.add)(step.node)
            if table == (target := self.goals.target(step.node)):
                self.waiting.pop(step.node, None)
            else:
                self.waiting[step.node] = Shortfall.of(step.node, table, target)
            yield step.node, table

    def _links_to_come(self) -> Iterator[LinkKey]:
        for node in itertools.chain(self._to_look_at, self.waiting):
            yield from (lane.link for lane in self.goals.target(node).slots)

    def _send(self, node: str, table: Table) -> Issued | None:
        ledger, is_newcomer = self.ledgers[node], node in self._newcomers
        self._newcomers.discard(node)
        is_due = ledger.is_rejecting or self.goals.retuning.is_called(node)
        if ledger.sent and ledger.sent.table == table and not is_due:
            if not is_newcomer:
                return None
            if ledger.sent.epoch == self.epoch:
                self._unsaved.add(node)
                return ledger.resend()
            table = ledger.sent.table  # equal, and has its serialized form at hand
        issued = ledger.issue(table, self.epoch, self._plan_version)
        self._refresh(node)
        return issued

    def _look_at(self, nodes: Iterable[str]) -> None:
        self._to_look_at |= {node: None for node in nodes if node in self.presence.streams}

    def _refresh(self, node: str) -> None:
        self.changes += 1
        self._cells.set_footprint(node, self.ledgers[node].footprint())
        self._unsaved.add(node)
        self._set_state(node)

    def _set_state(self, node: str) -> None:
        ledger = self.ledgers[node]
        if node not in self.presence.streams:
            state = pb.NODE_STATE_DOWN if ledger.is_down else pb.NODE_STATE_DISCONNECTED
        elif ledger.is_rejecting:
            state = pb.NODE_STATE_REJECTING
        else:
            state = pb.NODE_STATE_IN_SYNC if ledger.is_in_sync else pb.NODE_STATE_UPDATING
        self.goals.ordering.note(node)
        self.pins.note(node)
        if node in self.states:
            self.counts[self.states[node]] -= 1
        self.states[node] = state
        self.counts[state] += 1
