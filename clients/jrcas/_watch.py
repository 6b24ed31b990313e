"""Probes the next hops that a table could do without, and says which have gone silent."""

import asyncio
import contextlib
import ipaddress
import logging
import math
import socket
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from jrcas._failover import replaceable_hops
from jrcas._interfaces import Interface, Interfaces, dump, import_pyroute2, mac_of
from jrcas._liveness import Liveness
from jrcas._probes import ProbeSockets
from jrcas._routing import Address
from jrcas.v1.mesh_service_pb2 import DIRECTION_RECEIVE, NextHop, NodeTable, RadioSlots

PROBE_SECONDS, _SHORTEST_PROBE_SECONDS = 0.05, 0.01
_SHORTEST_LOOK_SECONDS, _LONGEST_LOOK_SECONDS = 1.0, 15.0

log = logging.getLogger("jrcas")


@dataclass
class _Neighbour:
    addresses: list[Address]
    liveness: Liveness
    cells: list[RadioSlots] = field(default_factory=list)
    has_way_back: bool = False  # in the table: cells toward this node, or reserved slots
    place: tuple[Interface, Address] | None = None
    mac: bytes = b""
    has_been_heard: bool = False


def _addresses(hop: NextHop) -> list[Address]:
    try:
        return [ipaddress.ip_interface(each).ip for each in hop.addresses]
    except ValueError:  # whether the table can be used is for the drivers to say
        return []


class NeighbourWatch:
    """Calls `tell` when `silent` or `faults` change. `interface`, which may be empty, and `radios`
    are as for routes."""

    def __init__(
        self,
        interface: str,
        probe_seconds: float,
        tell: Callable[[], None],
        radios: Mapping[int, str] | None = None,
    ) -> None:
        self._radios = radios or {}
        if not (probe_seconds == 0 or _SHORTEST_PROBE_SECONDS <= probe_seconds < math.inf):
            raise ValueError(
                f"the probe interval must be 0, or {_SHORTEST_PROBE_SECONDS} s or more"
            )
        self._interfaces, self._probe_seconds, self._tell = (
            Interfaces(interface),
            probe_seconds,
            tell,
        )
        self._neighbours: dict[str, _Neighbour] = {}
        self.silent: set[str] = set()
        self._inability: list[str] = []
        self._now = 0.0  # stands still while the agent does, since it then sends no probes
        self._newcomers = asyncio.Event()

    @property
    def faults(self) -> list[str]:
        return self._inability + [f"next hop {node!r} is silent" for node in sorted(self.silent)]

    def follow(self, table: NodeTable) -> None:
        if not self._probe_seconds:
            return
        wanted = replaceable_hops(table) | self.silent
        entries = *table.forwarding, *table.backups
        hops = {h.node: h for e in entries for h in e.next_hops if h.node in wanted}
        neighbours = {}
        for node, hop in hops.items():
            if not (addresses := _addresses(hop)):
                continue
            cells = [each for each in table.slots if each.peer == node]
            listens = any(each.direction == DIRECTION_RECEIVE for each in cells)
            has_way_back = listens or bool(table.frame.reserved_slots)
            known = self._neighbours.get(node)
            # One that has lost its way to answer starts afresh, as never heard.
            if not known or known.addresses != addresses or known.has_way_back > has_way_back:
                known = _Neighbour(addresses, Liveness(self._now, self._probe_seconds))
                self._newcomers.set()
            if known.cells != cells:
                known.liveness.note_move(self._now)
            known.has_way_back, known.cells = has_way_back, cells
            known.liveness.frame_seconds = table.frame.slots * table.frame.slot_microseconds / 1e6
            neighbours[node] = known
        self._neighbours = neighbours
        self._publish()

    async def run(self) -> None:
        """Runs until cancelled, or returns if this machine does not let it probe."""
        await self._newcomers.wait()
        try:
            import_pyroute2()
            if not hasattr(socket, "AF_PACKET"):
                raise OSError("this is not Linux")
            sockets = ProbeSockets()
        except (ImportError, OSError) as error:
            cause = "it needs CAP_NET_RAW" if isinstance(error, PermissionError) else error
            self._inability = [f"cannot probe next hops, so it will not fail over: {cause}"]
            log.warning("%s", *self._inability)
            self._tell()
            return
        with contextlib.closing(sockets):
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._keep_locating())
                await self._keep_probing(sockets)

    async def _keep_probing(self, sockets: ProbeSockets) -> None:
        tick_seconds = self._probe_seconds / 2
        while True:
            before = time.monotonic()
            await asyncio.sleep(tick_seconds if self._neighbours else 10 * tick_seconds)
            self._now += min(time.monotonic() - before, 1.5 * tick_seconds)
            answers = {(each.interface, each.address): each.mac for each in sockets.answers()}
            for node, neighbour in self._neighbours.items():
                if neighbour.place:
                    interface, address = neighbour.place
                    if (mac := answers.get((interface.name, address))) is not None:
                        self._hear(node, neighbour, mac)
                    if neighbour.liveness.take_probe(self._now):
                        sockets.send(interface, address, neighbour.mac)
                        if neighbour.mac and not neighbour.liveness.is_answering(self._now):
                            sockets.send(interface, address, b"")  # it may have a new radio
                neighbour.liveness.judge(self._now)
            self._publish()

    def _hear(self, node: str, neighbour: _Neighbour, mac: bytes) -> None:
        if not neighbour.has_been_heard:
            log.info("next hop %r answers probes", node)
        neighbour.mac, neighbour.has_been_heard = mac or neighbour.mac, True
        neighbour.liveness.hear(self._now)

    def _publish(self) -> None:
        silent = {node for node, each in self._neighbours.items() if each.liveness.silent}
        for node in sorted(silent - self.silent):
            log.warning("next hop %r is silent", node)
        for node in sorted((self.silent - silent) & self._neighbours.keys()):
            log.info("next hop %r is in use again", node)
        if silent != self.silent:
            self.silent = silent
            self._tell()

    async def _keep_locating(self) -> None:
        """Looks again, ever more rarely, for those that do not answer: they may have moved."""
        pause = _SHORTEST_LOOK_SECONDS
        while True:
            if self._newcomers.is_set() or not self._unanswering():
                pause = _SHORTEST_LOOK_SECONDS
            self._newcomers.clear()
            if self._unanswering():
                try:
                    await self._locate()
                except Exception as error:  # tables matter more than probes
                    log.warning("cannot read the interfaces: %r", error)
                pause = min(1.5 * pause, _LONGEST_LOOK_SECONDS)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(pause):
                    await self._newcomers.wait()

    def _unanswering(self) -> list[_Neighbour]:
        return [n for n in self._neighbours.values() if not n.liveness.is_answering(self._now)]

    async def _locate(self) -> None:
        async with import_pyroute2().AsyncIPRoute() as netlink:
            await self._interfaces.read(netlink, await dump(netlink.route))
            cache = {
                (each["ifindex"], ipaddress.ip_address(each.get_attr("NDA_DST"))): mac
                for each in await dump(netlink.neigh)
                if (mac := each.get_attr("NDA_LLADDR"))
            }
        owners = {address: n for n in self._neighbours.values() for address in n.addresses}
        named = {
            address: self._radios[cell.radio]
            for address, neighbour in owners.items()
            for cell in reversed(neighbour.cells)
            if cell.direction != DIRECTION_RECEIVE and cell.radio in self._radios
        }
        ways = self._interfaces.toward(owners, named)
        for neighbour in self._unanswering():
            places = [(ways[each], each) for each in neighbour.addresses if each in ways]
            if place := next((each for each in places if each[0].mac), None):
                neighbour.place = place
                neighbour.mac = mac_of(cache.get((place[0].index, place[1])))
