"""The controller's scenario, kept as a `Network` that changed parts turn into deltas."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import count
from typing import TypeVar

import numpy as np

from jrcas.v1 import scenario_pb2 as pb
from jrcasd.control.state.snapshot import Snapshot
from jrcasd.formats.codec.scenario import demands_of, links_of, network_of, nodes_of
from jrcasd.formats.validation import size, whole
from jrcasd.model.arrays import Ints, marked
from jrcasd.model.delta import Columns, NetworkDelta, Patch, rows_of
from jrcasd.model.network import Demands, Links, Nodes
from jrcasd.model.radios import ANY_RADIO

_Name = TypeVar("_Name", bound=Hashable)
_FEW_ABSENT, _ABSENT_PART = 64, 0.25  # rows: with more than both, the network is built anew


class ResidentScenario:
    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot, scenario = snapshot, snapshot.scenario()
        self.network = network_of(scenario)
        self._header = pb.Scenario.FromString(snapshot.header)
        self.parts = {node: pb.Scenario.FromString(part) for node, part in snapshot.parts.items()}
        self.nodes = {node: part.nodes[0] for node, part in self.parts.items()}
        self.demand_index = {name: at for at, name in enumerate(self.network.demands.ids)}
        self._present = _row_count([scenario])

    def is_of(self, snapshot: Snapshot) -> bool:
        return (snapshot.header, snapshot.parts) == (self._snapshot.header, self._snapshot.parts)

    def with_parts(self, parts: dict[str, bytes]) -> "ResidentScenario":
        """Built anew, without the rows of what is absent."""
        return ResidentScenario(replace(self._snapshot, parts=self._snapshot.parts | parts))

    def update(self, parts: dict[str, bytes]) -> NetworkDelta | None:
        """None, and nothing changes, where that takes `with_parts`."""
        old, joined = self.network, pb.Scenario.FromString(b"".join(parts.values()))
        rows = nodes_of(joined.nodes, old.channel_ids)
        is_placed = not np.isnan(rows.places).all()
        if (is_placed and rows.geographic != old.nodes.geographic) or self._needs_rebuild(joined):
            return None
        before = [self.parts[node] for node in parts if node in self.parts]
        node_patch = Patch.of(old.nodes, _positions(rows.ids, old.nodes.index, old.nodes), rows)
        nodes = node_patch.applied_to(old.nodes)
        links, demands = self._links(joined, nodes), self._demands(joined, nodes, before)
        had, has = _losses(before, nodes), _losses([joined], nodes)
        losses = {pair: has.get(pair) for pair, _ in had.items() ^ has.items()}
        delta = NetworkDelta(node_patch, links, demands, losses)
        new = delta.applied_to(old)
        if len(node_patch.at) or len(new.links) > len(old.links):
            whole.check_places(new)
            size.check_planning_size(new)
        self.network = new
        self._present += _row_count([joined]) - _row_count(before)
        self._snapshot = replace(self._snapshot, parts=self._snapshot.parts | parts)
        self.demand_index.update(zip(demands.rows.ids, demands.at.tolist(), strict=True))
        for node, part in parts.items():
            self.parts[node] = pb.Scenario.FromString(part)
            self.nodes[node] = self.parts[node].nodes[0]
        return delta

    def _needs_rebuild(self, joined: pb.Scenario) -> bool:
        """Addresses are in no delta, and in the tables of many nodes."""
        rows = len(self.network.links) + len(self.network.demands)
        return rows - self._present > max(_FEW_ABSENT, _ABSENT_PART * rows) or any(
            (node.addresses, node.prefixes) != (old.addresses, old.prefixes)
            for node in joined.nodes
            if (old := self.nodes.get(node.id))
        )

    def _links(self, joined: pb.Scenario, nodes: Nodes) -> Patch[Links]:
        old, rows = self.network.links, links_of(joined.links, nodes, self._header)
        keys = [(link.source, link.target, link.flavor) for link in joined.links]
        at = _positions(keys, self.network.link_index, old)
        senders = marked([nodes.index[node.id] for node in joined.nodes], len(nodes))
        gone = np.setdiff1d(np.flatnonzero(senders[old.source]), at)
        untied = np.full(len(gone), ANY_RADIO)  # the radio may go too
        absent = replace(rows_of(old, gone), source_radio=untied, target_radio=untied)
        absent = replace(absent, capacity_mbps=np.zeros(len(gone)), wired=np.ones(len(gone), bool))
        return Patch.of(old, np.r_[at, gone], _joined(rows, absent))

    def _demands(
        self, joined: pb.Scenario, nodes: Nodes, before: list[pb.Scenario]
    ) -> Patch[Demands]:
        old, rows = self.network.demands, demands_of(joined.demands, nodes, self.network.policy)
        at = _positions(rows.ids, self.demand_index, old)
        had = [demand.id for part in before for demand in part.demands]
        gone = np.setdiff1d(_positions(had, self.demand_index, old), at)
        nothing, no_limit = np.zeros(len(gone)), np.full(len(gone), np.inf)
        absent = replace(
            rows_of(old, gone), rate_mbps=nothing, guaranteed_mbps=nothing, max_delay_ms=no_limit
        )
        return Patch.of(old, np.r_[at, gone], _joined(rows, absent))


def _positions(names: Sequence[_Name], index: Mapping[_Name, int], table: Columns) -> Ints:
    """Those that are new come after the table's end."""
    free = count(len(table))
    return np.array([index[name] if name in index else next(free) for name in names], np.int64)


def _joined(rows: Columns, more: Columns) -> Columns:
    return Patch(np.arange(len(more)) + len(rows), more).applied_to(rows)


def _row_count(parts: list[pb.Scenario]) -> int:
    return sum(len(part.links) + len(part.demands) for part in parts)


def _losses(parts: list[pb.Scenario], nodes: Nodes) -> dict[tuple[int, int], float]:
    losses = (loss for part in parts for loss in part.interference.sinr.path_losses)
    return {(nodes.index[x.source], nodes.index[x.target]): x.loss_db for x in losses}
