"""Keeps others' traffic off a node that keeps restarting, until it has stayed up for a while."""

import json
import math
from collections import OrderedDict
from collections.abc import Callable, Collection, Iterable, Mapping

from jrcasd.control import journal as keys
from jrcasd.control.journal import Journal
from jrcasd.control.rules import Rules
from jrcasd.control.state.flap_damping import FREE_RETURNS, MEMORY, hold_seconds


class RestartDamping:
    def __init__(
        self, rules: Rules, journal: Journal, records: Mapping[str, bytes], now: float
    ) -> None:
        self._hold_seconds, self._journal = rules.flap_hold_seconds, journal
        self._memory_seconds = MEMORY * (rules.flap_hold_seconds + rules.node_timeout_seconds)
        self._returns: OrderedDict[str, tuple[int, float]] = OrderedDict()  # count, and the last
        # By held node: the neighbours with which its links still carry traffic.
        self.kept: dict[str, list[str]] = {
            node: json.loads(record) for node, record in keys.under(records, keys.HELD_NODE).items()
        }
        self._until = dict.fromkeys(self.kept, now + self._hold_seconds)

    @property
    def due_at(self) -> float:
        return min(self._until.values(), default=math.inf)

    def holds(self, source: str, target: str) -> bool:
        kept = self.kept
        is_needed = target in kept.get(source, ()) or source in kept.get(target, ())
        return (source in kept or target in kept) and not is_needed

    def note_return(self, node: str, needed: Callable[[], list[str]], now: float) -> None:
        """The hold outlasts two more rounds of the loop, so that none gets the traffic back."""
        returns = self._returns
        while returns and next(iter(returns.values()))[1] < now - self._memory_seconds:
            returns.popitem(last=False)
        count, last = returns.pop(node, (0, now))
        returns[node] = count + 1, now
        if self._hold_seconds and (count >= FREE_RETURNS or node in self.kept):
            as_a_link = hold_seconds(self._hold_seconds, count + 1)
            self._until[node] = now + max(as_a_link, min(2 * (now - last), self._memory_seconds))
            self.kept[node] = needed()
            self._journal.put(keys.HELD_NODE + node, json.dumps(self.kept[node]).encode())

    def release(self, now: float) -> list[str]:
        """The nodes whose hold has just ended."""
        ended = [node for node, until in self._until.items() if until <= now]
        for node in ended:
            self.end_hold(node)
        return ended

    def end_hold(self, node: str) -> None:
        if node in self.kept:
            del self.kept[node], self._until[node]
            self._journal.put(keys.HELD_NODE + node, None)


def needed_neighbours(
    node: str,
    best_first: Iterable[str],
    pairs: Iterable[tuple[str, str]],
    gateways: Collection[str],
) -> list[str]:
    """One in each part that the mesh falls into without the node, so that a hold cuts nobody off.

    All gateways are in one part, which a gateway does not need.
    """
    parent: dict[str, str] = {}

    def part(name: str) -> str:
        while (above := parent.get(name, name)) != name:
            parent[name], name = parent.get(above, above), above
        return name

    outside = ""  # no node's id
    for one, other in (*pairs, *((each, outside) for each in gateways)):
        if node not in (one, other):
            parent[part(one)] = part(other)
    needed: dict[str, str] = {}
    for neighbour in best_first:
        needed.setdefault(part(neighbour), neighbour)
    if node in gateways:
        needed.pop(part(outside), None)
    return sorted(needed.values())
