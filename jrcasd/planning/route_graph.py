"""One demand's next hops and backups, as the nodes use them when a neighbour falls silent.

A node spreads a dead hop's traffic over its other hops, and takes its backup only with none left.
Invariant: hops and backups together form no cycle. That is stricter than the loop-free condition of
RFC 5286, and holds whatever fails, and however many nodes have noticed.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from graphlib import TopologicalSorter
from itertools import pairwise
from typing import TypeAlias

from jrcasd.model.plan import Path

Hop: TypeAlias = tuple[int, int]


class RouteGraph:
    def __init__(self, paths: Sequence[Path], targets: Collection[int]) -> None:
        """With no backups yet. Raises CycleError if the paths form a loop."""
        self.paths, self.targets = paths, targets
        self.rate_mbps = sum(path.rate_mbps for path in paths)
        self.hops: dict[int, dict[int, float]] = {n: {} for path in paths for n in path.nodes}
        self.backup: dict[int, int] = {}
        self._senders: dict[int, set[int]] = defaultdict(set)
        for nodes, rate_mbps in paths:
            for node, hop in pairwise(nodes):
                self.hops[node][hop] = self.hops[node].get(hop, 0.0) + rate_mbps
                self._senders[hop].add(node)
        # The hops whose senders have no other, those nearest to the target first.
        self.sole_hops: list[Hop] = [
            (node, *self.hops[node])  # type: ignore[misc]
            for node in TopologicalSorter(self.hops).static_order()
            if len(self.hops[node]) == 1 and node not in targets
        ]

    @property
    def backups(self) -> tuple[Hop, ...]:
        return tuple(sorted(self.backup.items()))

    @property
    def exposed(self) -> list[Hop]:
        """The hops whose loss silences the demand: on every path, and with no backup."""
        bare = [(node, hop) for node, hop in self.sole_hops if self.backup.get(node, hop) == hop]
        for path in self.paths:
            if bare:
                own = set(pairwise(path.nodes))
                bare = [hop for hop in bare if hop in own]
        return bare

    @property
    def exposed_relays(self) -> list[int]:
        """The nodes between the demand's ends whose loss silences it."""
        inner = [set(path.nodes[1:-1]) for path in self.paths]
        return [n for n in sorted(set.intersection(*inner or [set()])) if not self._outlasts(n)]

    def part_on(self, hop: Hop) -> float:
        return self.hops[hop[0]][hop[1]] / self.rate_mbps

    def upstream(self, node: int) -> set[int]:
        """The node, and all from which packets may come to it."""
        found, stack = {node}, [node]
        while stack:
            new = self._senders[stack.pop()] - found
            found |= new
            stack += new
        return found

    def add(self, detour: Sequence[int]) -> None:
        """Nodes that lead off the graph and back to it, or to a target, and not `upstream`."""
        for node, hop in pairwise(detour):
            self.backup[node] = hop
            self._senders[hop].add(node)

    def keep(self, backups: Iterable[Hop]) -> None:
        """Adds those of an earlier route that still lead around a hop, and close no loop."""
        offered = dict(backups)
        for node, hop in self.sole_hops:
            if offered.get(node, hop) == hop:
                continue
            detour = [node, offered[node]]
            while not self._goes_on(last := detour[-1]) and offered.get(last, last) not in detour:
                detour.append(offered[last])
            if self._goes_on(last) and last not in self.upstream(node):
                self.add(detour)

    def _outlasts(self, lost: int) -> bool:
        stack, seen = [path.nodes[0] for path in self.paths], {lost}
        while stack:
            if (node := stack.pop()) not in seen:
                seen.add(node)
                stack += self.hops.get(node, {}).keys() - {lost} or [self.backup.get(node, lost)]
        return any(node in self.targets for node in seen - {lost})

    def _goes_on(self, node: int) -> bool:
        return node in self.hops or node in self.backup or node in self.targets
