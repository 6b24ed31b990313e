"""Carries a plan over to a network with other indexes, by the names of things."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from jrcasd.model.arrays import Floats, Ints
from jrcasd.model.network import Network
from jrcasd.model.plan import Path, Plan, Route

GONE = -1


class IndexMap:
    """For each index of the old network, its index in the new one, or GONE."""

    def __init__(self, old: Network, new: Network) -> None:
        self._new = new
        self._node = _positions(old.nodes.ids, new.nodes.ids)
        self._link = _positions(old.link_keys, new.link_keys)
        self._channel = _positions(old.channel_ids, new.channel_ids)
        self._demand = _positions(old.demands.ids, new.demands.ids)

    def by_demand(self, of_old_demand: Floats) -> Floats:
        """Zero for a new demand."""
        values = np.zeros(len(self._new.demands) + 1)
        values[self._demand] = of_old_demand
        return values[:-1]

    def plan(self, old: Plan) -> Plan:
        """Without whatever names what is gone. The rest need not be valid."""
        had = old.schedule
        cells = replace(had, link=self._link[had.link], channel=self._channel[had.channel])
        node, routes = self._node.tolist(), [Route(0.0, ())] * (len(self._new.demands) + 1)
        for demand, route in zip(self._demand.tolist(), old.routes, strict=True):
            paths = (Path(tuple(node[n] for n in nodes), mbps) for nodes, mbps in route.paths)
            backups = ((node[here], node[hop]) for here, hop in route.backups)
            routes[demand] = Route(
                route.rate_mbps,
                tuple(path for path in paths if GONE not in path.nodes),
                backups=tuple(backup for backup in backups if GONE not in backup),
            )
        kept = cells.only((cells.link != GONE) & (cells.channel != GONE))
        return Plan(self._new.frame, kept, tuple(routes[:-1]), old.summary)


def _positions(old: Sequence[Hashable], new: Sequence[Hashable]) -> Ints:
    position = {name: at for at, name in enumerate(new)}
    return np.array([position.get(name, GONE) for name in old], np.int64)
