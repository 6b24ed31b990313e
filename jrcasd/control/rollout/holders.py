"""The agents that hold each id. Where there are several, a table is in force once all run it.

A second stream may also be the same agent's, whose first has yet to time out. That one never
answers again, so two agents count as such once both have answered.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from jrcasd.control import journal as keys
from jrcasd.control.journal import Journal

Rank: TypeAlias = tuple[int, int]  # a table's epoch and version

NO_TABLE: Rank = (0, 0)
ANSWER_SECONDS = 2.0  # for a stream to show that it is alive, once another seems to replace it


class Caller(NamedTuple):
    address: str = ""  # of its connection
    instance: str = ""  # differs with each start of an agent. Those of the first release send none.


@dataclass(eq=False)
class Holder:
    caller: Caller
    runs: Rank = NO_TABLE
    answered: Rank = NO_TABLE  # the last table, since the id's newest stream began
    is_open: bool = True
    is_duplicate: bool = False  # it was alive at the same time as another
    counts_until: float = math.inf
    counts: bool = True


class Holders:
    def __init__(
        self, timeout_seconds: float, journal: Journal, records: Mapping[str, bytes], now: float
    ) -> None:
        self._timeout_seconds, self._journal = timeout_seconds, journal
        self.duplicates = set(keys.under(records, keys.DUPLICATE))
        self._by_node = {  # oldest first
            node: [
                Holder(
                    Caller(), is_open=False, is_duplicate=True, counts_until=now + timeout_seconds
                )
                for _ in range(int(count))
            ]
            for node, count in keys.under(records, keys.DUPLICATE).items()
        }
        self._shared = set(self._by_node)  # those with more than one

    @property
    def due_at(self) -> float:
        holders = (each for node in self._shared for each in self.counted(node))
        return min((each.counts_until for each in holders), default=math.inf)

    def counted(self, node: str) -> list[Holder]:
        """Those whose answers are waited for."""
        return [each for each in self._by_node.get(node, ()) if each.counts]

    def common_rank(self, node: str) -> Rank:
        """Of the newest table that all have reached."""
        return min((each.runs for each in self.counted(node)), default=NO_TABLE)

    def is_new_instance(self, node: str, caller: Caller) -> bool:
        """Whether the id's agent has started again since it last subscribed."""
        known = {each.caller.instance for each in self._by_node.get(node, ())} - {""}
        return bool(known and caller.instance) and caller.instance not in known

    def connect(self, node: str, caller: Caller, runs: Rank, now: float) -> Holder:
        holders, new = self._by_node.setdefault(node, []), Holder(caller, runs)
        same = [x for x in holders if caller.instance and x.caller.instance == caller.instance]
        gone = [each for each in holders if not each.is_open]
        if same or gone:
            # In doubt the one that is further behind is kept, which frees less.
            old = max(same or gone, key=lambda each: (each.runs == runs, each.runs))
            new.is_duplicate = old.is_duplicate
            holders.remove(old)
        else:
            for each in holders:
                if NO_TABLE < each.runs <= runs and not each.is_duplicate:
                    each.counts_until = min(each.counts_until, now + ANSWER_SECONDS)
        for each in holders:
            each.answered = NO_TABLE
        holders.append(new)
        self._tally(node)
        return new

    def disconnect(self, node: str, holder: Holder, now: float) -> None:
        """A duplicate may go on sending, as any node may until it is down."""
        holders, holder.is_open = self._by_node.get(node, []), False
        if holder.is_duplicate:
            holder.counts_until = now + self._timeout_seconds
        elif holder in holders and len(holders) > 1:
            holders.remove(holder)
            self._tally(node)

    def answer(self, node: str, caller: Caller, rank: Rank, is_accepted: bool) -> None:
        if not (holders := self._by_node.get(node)):
            return
        # Where the caller cannot be told, each answer to one table stands for another holder.
        holder = max(
            reversed(holders),
            key=lambda each: (
                bool(caller.instance) and each.caller.instance == caller.instance,
                each.caller.address == caller.address,
                each.is_open,
                each.counts,
                each.answered < rank,
            ),
        )
        holder.answered = max(holder.answered, rank)
        holder.runs = max(holder.runs, rank) if is_accepted else holder.runs
        if holder.is_open:
            holder.counts, holder.counts_until = True, math.inf
        if len(alive := [x for x in holders if x.is_open and x.answered > NO_TABLE]) > 1:
            for each in alive:
                each.is_duplicate = True
            self._tally(node)

    def expire(self, now: float) -> list[str]:
        """The ids with a holder that has just ceased to count."""
        ended = [x for x in self._shared if any(h.counts_until <= now for h in self.counted(x))]
        for node in ended:
            for each in self._by_node[node]:
                each.counts = each.counts_until > now
            self._by_node[node] = [x for x in self._by_node[node] if x.counts or x.is_open]
            self._tally(node)
        return ended

    def forget(self, node: str) -> None:
        self._by_node[node] = []
        self._tally(node)
        del self._by_node[node]

    def _tally(self, node: str) -> None:
        holders = self._by_node[node]
        (self._shared.add if len(holders) > 1 else self._shared.discard)(node)
        if (count := sum(each.is_duplicate for each in holders)) > 1:
            self.duplicates.add(node)
            self._journal.count(keys.DUPLICATE + node, count)
        elif node in self.duplicates:
            self.duplicates.remove(node)
            self._journal.put(keys.DUPLICATE + node, None)
            for each in holders:
                each.is_duplicate = False
