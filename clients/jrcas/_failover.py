"""A table's forwarding as a node uses it while some neighbours are silent."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Set

from jrcas._keeper import Driver
from jrcas.v1.mesh_service_pb2 import Forwarding, NextHop, NodeTable

# A node that only relays offers nothing. Not 0, because drivers divide by the sum of the rates.
_RELAY_MBPS = 1e-12
_RETRY_SECONDS = 1.0

log = logging.getLogger("jrcas")


def rerouted(table: NodeTable, silent: Set[str]) -> NodeTable:
    """With `backups` worked into `forwarding`, so that a driver need not know of them.

    A demand whose every hop is silent keeps them: the silence may be a false alarm.
    """
    if not (silent or table.backups):
        return table
    result = NodeTable()
    result.CopyFrom(table)
    forwarded = {entry.demand for entry in table.forwarding}
    spares = {}
    for backup in result.backups:
        if backup.demand not in forwarded:
            relay = result.forwarding.add()
            relay.CopyFrom(backup)
            _spread(relay, backup.next_hops[:1], _RELAY_MBPS)
        _replace_hops(backup, [hop for hop in backup.next_hops if hop.node not in silent])
        spares[backup.demand] = backup.next_hops[:1]
    for entry in result.forwarding:
        alive = [hop for hop in entry.next_hops if hop.node not in silent]
        if len(alive) < len(entry.next_hops) and (hops := alive or spares.get(entry.demand)):
            _spread(entry, hops, sum(hop.rate_mbps for hop in entry.next_hops))
    return result


def replaceable_hops(table: NodeTable) -> set[str]:
    """The neighbours whose silence would change some demand's way."""
    choices: dict[str, set[str]] = defaultdict(set)
    for entry in *table.forwarding, *table.backups:
        choices[entry.demand] |= {hop.node for hop in entry.next_hops}
    return {node for nodes in choices.values() if len(nodes) > 1 for node in nodes}


def _spread(entry: Forwarding, hops: list[NextHop], rate_mbps: float) -> None:
    left_mbps = sum(hop.rate_mbps for hop in hops)
    _replace_hops(entry, hops)
    for hop in entry.next_hops:
        hop.rate_mbps = rate_mbps * (hop.rate_mbps / left_mbps if left_mbps else 1 / len(hops))


def _replace_hops(entry: Forwarding, hops: list[NextHop]) -> None:
    copies = Forwarding(next_hops=hops).next_hops
    del entry.next_hops[:]
    entry.next_hops.extend(copies)


class FailoverDriver:
    """Gives one driver its tables rerouted, and again whenever the silent neighbours change.

    Each driver has one to itself, so that routes never wait for a slow radio.
    """

    def __init__(self, driver: Driver, in_force: NodeTable | None) -> None:
        self._driver, self._table = driver, in_force
        self._silent: Set[str] = frozenset()
        self._given = in_force and rerouted(in_force, self._silent)  # None: nobody knows
        self._busy, self._changed = asyncio.Lock(), asyncio.Event()

    async def __call__(self, table: NodeTable) -> None:
        async with self._busy:
            await self._give(rerouted(table, self._silent))
            self._table = table

    def avoid(self, silent: Set[str]) -> None:
        self._silent = silent
        self._changed.set()

    async def run(self) -> None:
        """Runs until cancelled."""
        complaint = ""
        while await self._changed.wait():
            self._changed.clear()
            try:
                await self._reroute()
                complaint = ""
            except Exception as error:
                if complaint != repr(error):
                    log.error("cannot change next hops: %r; trying again", str(error))
                complaint = repr(error)
                await asyncio.sleep(_RETRY_SECONDS)
                self._changed.set()

    async def _reroute(self) -> None:
        async with self._busy:
            if self._table:
                table = rerouted(self._table, self._silent)
                if table != self._given:
                    await self._give(table)

    async def _give(self, table: NodeTable) -> None:
        self._given = None
        await self._driver(table)
        self._given = table
