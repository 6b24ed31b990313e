"""Traffic as a fluid in the nodes' queues. Amounts are in Mb/s times slots."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence, Set

import numpy as np

from jrcas.v1.mesh_service_pb2 import Forwarding, NodeTable
from jrcas.v1.plan_pb2 import Route
from jrcasd.emulation.passages import Hop, Passages
from jrcasd.model.arrays import Floats, Ints
from jrcasd.model.network import GATEWAY_ID

# A link that is fully used but not overloaded never holds more than one frame's worth.
_BUFFER_FRAMES = 2
_ANY_WEIGHT = 1e-12  # of a backup, which is then its node's only hop


def _ints(values: Sequence[int]) -> Ints:
    return np.array(values, dtype=np.int64)


def _sums(index: Ints, values: Floats, size: int) -> Floats:
    return np.bincount(index, values, size).astype(np.float64, copy=False)


def _fraction(part: Floats, whole: Floats) -> Floats:
    return np.asarray(np.minimum(part, whole) / np.maximum(whole, 1e-300))


def _within(limits: Floats, hops: Ints, amounts: Floats) -> Floats:
    """The amounts, cut in proportion to each hop's limit."""
    return amounts * _fraction(limits, _sums(hops, amounts, len(limits)))[hops]


def _in_use(table: NodeTable, silent: Set[Hop]) -> Iterator[tuple[Forwarding, dict[str, float]]]:
    """Each demand's entry, with the weights of the hops that the node sends it to by itself."""
    backups = {entry.demand: entry for entry in table.backups}
    for entry in (backups | {entry.demand: entry for entry in table.forwarding}).values():
        backup = backups.get(entry.demand, Forwarding())
        own, spare = (
            [hop for hop in each.next_hops if (table.node, hop.node) not in silent]
            for each in (entry, backup)
        )
        if own and entry is not backup:
            yield entry, {hop.node: hop.rate_mbps for hop in own}
        else:
            yield entry, {hop.node: _ANY_WEIGHT for hop in spare[:1]}


class Queues:
    """One queue for each demand, node and next hop. A hop serves what is guaranteed first, by
    priority and as far as a token bucket allows, and then all its queues in proportion.

    A stop is one demand at one node. Routes say only where traffic enters and how much: from
    there on the tables steer it.
    """

    def __init__(
        self,
        tables: Mapping[str, NodeTable],
        gateways: set[str],
        routes: Sequence[Route],
        passages: Passages,
        load: float,
    ) -> None:
        self._demands = len(routes)
        self._stops: dict[tuple[int, str], int] = defaultdict(lambda: len(self._stops))
        self._hops: dict[Hop, int] = defaultdict(lambda: len(self._hops))
        demands = {route.demand: d for d, route in enumerate(routes)}
        self._read_tables(tables, gateways, demands, passages.silent)
        entries = [(d, path) for d, route in enumerate(routes) for path in route.paths]
        entry_stops = _ints([self._stops[d, path.nodes[0]] for d, path in entries])
        entry_mbps = load * np.array([path.rate_mbps for _, path in entries])
        self._offered = _sums(entry_stops, entry_mbps, len(self._stops))
        self._granted = [self._by_hop(each) for each in passages.granted]
        self._clear = [self._by_hop(each) for each in passages.clear]
        self._wired = self._dense(self._by_hop(passages.wired))
        self._longest_wire = min(
            max((len(p.nodes) for _, p in entries), default=0), len(passages.wired)
        )
        planned = _sums(self._hop, self._weight, len(self._hops))
        room = self._wired + sum(map(self._dense, self._granted)) / passages.frame.slots
        most_mbps = np.maximum(planned * max(load, 1.0), room)
        self._buffer = _BUFFER_FRAMES * passages.frame.slots * most_mbps
        self._waiting: Floats = np.zeros(len(self._hop))
        self._burst = _BUFFER_FRAMES * passages.frame.slots * self._guaranteed
        self._tokens = self._burst.copy()

    def _read_tables(
        self,
        tables: Mapping[str, NodeTable],
        gateways: set[str],
        demands: dict[str, int],
        silent: Set[Hop],
    ) -> None:
        sinks, queues, weights, guarantees = [], [], [], []
        for node, table in tables.items():
            for entry, hops in _in_use(table, silent):
                if (demand := demands.get(entry.demand)) is None:
                    continue
                stop = self._stops[demand, node]
                if node == entry.target or (entry.target == GATEWAY_ID and node in gateways):
                    sinks.append((stop, demand))
                    continue
                for hop, weight in hops.items():
                    queues.append((demand, stop, self._stops[demand, hop], self._hops[node, hop]))
                    weights.append(weight)
                    planned = sum(each.rate_mbps for each in entry.next_hops)
                    guarantees.append((entry.guaranteed_mbps, planned or np.inf, entry.priority))
        self._sink, self._sink_demand = np.array(sinks, dtype=np.int64).reshape(-1, 2).T
        columns = np.array(queues, dtype=np.int64).reshape(-1, 4).T.copy()
        self._demand, self._stop, self._ahead, self._hop = columns
        self._weight = np.array(weights, dtype=np.float64)
        at_stop = _sums(self._stop, self._weight, len(self._stops))
        self._split = _fraction(self._weight, at_stop[self._stop])
        guaranteed, planned_mbps, priority = np.array(guarantees).reshape(-1, 3).T
        most_mbps = planned_mbps * np.maximum(self._split, _ANY_WEIGHT)
        self._guaranteed = np.minimum(guaranteed, most_mbps)
        self._classes = [
            np.flatnonzero((priority == level) & (guaranteed > 0))
            for level in np.unique(priority[guaranteed > 0])[::-1]
        ]

    def _by_hop(self, capacities: Mapping[Hop, float]) -> tuple[Ints, Floats]:
        used = [hop for hop in capacities if hop in self._hops]
        return _ints([self._hops[hop] for hop in used]), np.array([capacities[h] for h in used])

    def _dense(self, sparse: tuple[Ints, Floats]) -> Floats:
        return _sums(*sparse, len(self._hops))

    def backlog(self) -> Floats:
        """What each demand has in the queues."""
        return _sums(self._demand, self._waiting, self._demands)

    def play_slot(self, slot: int) -> Floats:
        """Returns what each demand got delivered. What arrives in a slot leaves in a later one,
        except by wire."""
        self._tokens = np.minimum(self._tokens + self._guaranteed, self._burst)
        granted = self._dense(self._granted[slot])
        sent = self._serve(granted)
        heard = sent * _fraction(self._dense(self._clear[slot]), granted)[self._hop]
        delivered = self._arrive(_sums(self._ahead, heard, len(self._stops)) + self._offered)
        room = self._wired
        for _ in range(self._longest_wire):
            sent = self._serve(room)
            if not sent.any():
                break
            room = np.maximum(room - _sums(self._hop, sent, len(room)), 0.0)
            delivered += self._arrive(_sums(self._ahead, sent, len(self._stops)))
        protected = np.minimum(self._waiting, self._burst)
        self._waiting = protected + _within(self._buffer, self._hop, self._waiting - protected)
        return delivered

    def _serve(self, capacities: Floats) -> Floats:
        sent = np.zeros(len(self._hop))
        for queues in self._classes:
            hops = self._hop[queues]
            sent[queues] = _within(
                capacities, hops, np.minimum(self._waiting, self._tokens)[queues]
            )
            capacities = np.maximum(capacities - _sums(hops, sent[queues], len(capacities)), 0.0)
        self._tokens -= sent
        sent += _within(capacities, self._hop, self._waiting - sent)
        self._waiting = np.maximum(self._waiting - sent, 0.0)
        return sent

    def _arrive(self, at_stops: Floats) -> Floats:
        self._waiting += at_stops[self._stop] * self._split
        return _sums(self._sink_demand, at_stops[self._sink], self._demands)
