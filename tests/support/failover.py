"""Plays losses on node tables, as the nodes do with no controller."""

from graphlib import TopologicalSorter

import networkx as nx
import numpy as np

from jrcas.v1.mesh_service_pb2 import DIRECTION_RECEIVE, DIRECTION_TRANSMIT
from jrcasd.planning.problem import Problem


class Failover:
    """A loss is a set of names: the two ends of a link, or one node."""

    def __init__(self, network, tables):
        self.network, self.tables, problem = network, tables, Problem(network)
        usable = np.flatnonzero(problem.usable)
        self.mesh = nx.DiGraph(network.link_keys[link][:2] for link in usable)
        self.mesh.add_nodes_from(network.nodes.ids)
        self.open = {network.link_keys[link][:2] for link in usable if network.links.wired[link]}
        self.open |= {cell[:2] for cell in self._cells(True) & self._cells(False)}
        self.ends = {
            name: [{network.nodes.ids[node] for node in problem.ends(end)} for end in ends]
            for name, *ends in zip(
                network.demands.ids, network.demands.source, network.demands.target, strict=True
            )
        }
        self.hops, self.backups = self._entries("forwarding"), self._entries("backups")

    def assert_sound(self):
        """Every hop has cells and leads on, and there is no loop even if all are used at once."""
        for demand, (_, targets) in self.ends.items():
            onward = {}
            for entries in self.hops[demand], self.backups[demand]:
                for node, hops in entries.items():
                    assert {(node, hop) for hop in hops} <= self.open
                    assert hops or node in targets
                    onward[node] = {*onward.get(node, ()), *hops}
            assert set().union(*onward.values()) <= onward.keys()
            TopologicalSorter(onward).prepare()

    def arriving(self, demand, lost):
        """The part that finds a way."""
        (sources, targets), hops, known = self.ends[demand], self.hops[demand], {}

        def part(node):
            if node not in known:
                alive = {h: r for h, r in hops.get(node, {}).items() if not lost <= {node, h}}
                spare = [h for h in self.backups[demand].get(node, ()) if not lost <= {node, h}]
                used = alive or dict.fromkeys(spare[:1], 1)
                onward = sum(rate * part(hop) for hop, rate in used.items())
                known[node] = 1 if node in targets else onward / (sum(used.values()) or 1)
            return known[node]

        offered = {node: sum(hops.get(node, {}).values()) for node in sources}
        return sum(rate * part(node) for node, rate in offered.items()) / sum(offered.values())

    def losses(self, relays=False):
        """Each demand with each link, or relay, that it uses."""
        for demand, hops in self.hops.items():
            if relays:
                inner = hops.keys() - set().union(*self.ends[demand])
                yield from ((demand, frozenset([node])) for node in sorted(inner))
            else:
                yield from ((demand, frozenset([n, h])) for n in sorted(hops) for h in hops[n])

    def silenced(self, relays=False):
        return {each for each in self.losses(relays) if not self.arriving(*each)}

    def has_path(self, demand, lost):
        left = nx.subgraph_view(self.mesh, filter_edge=lambda *ends: not lost <= set(ends))
        sources, targets = self.ends[demand]
        return any(targets & {start, *nx.descendants(left, start)} for start in sources)

    def needlessly_silenced(self):
        return {each for each in self.silenced() if self.has_path(*each)}

    def _cells(self, sends):
        direction = DIRECTION_TRANSMIT if sends else DIRECTION_RECEIVE
        return {
            (*(node, row.peer)[:: 1 if sends else -1], row.flavor, row.channel, slot)
            for node, table in self.tables.items()
            for row in table.slots
            if row.direction == direction
            for slot in row.slots
        }

    def _entries(self, kind):
        entries = {demand: {} for demand in self.ends}
        for node, table in self.tables.items():
            for entry in getattr(table, kind):
                entries[entry.demand][node] = {hop.node: hop.rate_mbps for hop in entry.next_hops}
        return entries
