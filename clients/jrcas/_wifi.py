"""The driver for stock Wi-Fi: it puts each radio on the channel of the table's `tunings`."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from jrcas._iw import look_at
from jrcas._programs import run_program
from jrcas._readers.radios import Channel, Radio
from jrcas.v1.mesh_service_pb2 import NodeTable

GO_BACK_SECONDS = 60.0
_COMMAND_SECONDS = 30.0
_RESTART_SECONDS, _LOOK_SECONDS = 90.0, 0.5  # a check for radar takes 60 of them

log = logging.getLogger("jrcas")


class _Move(NamedTuple):
    radio: Radio  # as it was before
    channel: Channel


class WifiDriver:
    """`interfaces` are radio 0, 1 and so on. `uci` has OpenWrt's `wifi-device` of those that it
    owns. Any other leaves its 802.11s mesh, and joins it again with `mesh_join`: the mesh's id,
    then options of `iw mesh join`.

    An agent that loses its controller for `go_back_seconds` after a change undoes it.
    """

    def __init__(
        self,
        interfaces: Sequence[str],
        *,
        uci: Mapping[str, str] | None = None,
        mesh_join: Sequence[str] = (),
        go_back_seconds: float = GO_BACK_SECONDS,
    ) -> None:
        if isinstance(interfaces, str) or isinstance(mesh_join, str):
            raise ValueError("expected lists: of interfaces, and of the mesh's id and options")
        self.interfaces, self._uci, self._mesh_join = interfaces, uci or {}, mesh_join
        if not interfaces:
            raise ValueError("there is no radio to tune: name each with --iw")
        if unowned := [name for name in interfaces if not (mesh_join or name in self._uci)]:
            raise ValueError(f"nothing can tune {unowned[0]!r}: it needs --uci or --mesh-join")
        self.go_back_seconds, self._pause_seconds = go_back_seconds, go_back_seconds / 20
        self._tuned: dict[int, int] = {}
        self._settled_at = -math.inf
        self._changing = asyncio.Lock()

    @property
    def is_settled(self) -> bool:
        """Until then, neighbours that are not heard may only be peering anew."""
        return time.monotonic() >= self._settled_at

    async def __call__(self, table: NodeTable) -> None:
        wanted, moves = {each.radio: each.channel for each in table.tunings}, []
        async with self._changing:
            for number, channel in wanted.items():
                try:
                    moves += await self._moves_to(number, channel)
                except ValueError:
                    # A radio that was lost, or driven off by radar, must not hold up new routes.
                    if self._tuned.get(number) != channel:
                        raise
            if moves:
                await asyncio.sleep(self._pause_seconds)  # the tables of others may pass here
                await self._make(moves)
            self._tuned = wanted

    async def channels(self) -> dict[int, int]:
        """By radio, for those that are on one."""
        found = [(await look_at(name)).interface.channel for name in self.interfaces]
        return {number: channel for number, channel in enumerate(found) if channel}

    async def keep(self) -> None:
        """Until now, a reboot would have undone the change."""
        if self._uci:
            await _run("uci", "commit", "wireless")

    async def leave_barred_channels(self) -> None:
        """For the lowest that has no radar, where neighbours that do the same are met."""
        async with self._changing:
            for name in self.interfaces:
                radio = await look_at(name)
                barred = {each.number for each in radio.own_channels if each.is_barred}
                if radio.interface.channel in barred:
                    log.warning("%s leaves channel %d for radar", name, radio.interface.channel)
                    if not (free := radio.usable_channels(False) or radio.usable_channels(True)):
                        raise OSError(f"radar has left {name} no channel")
                    await self._make([_Move(radio, free[0])])

    async def _moves_to(self, number: int, wanted: int) -> list[_Move]:
        if number >= len(self.interfaces):
            raise ValueError(f"there is no radio {number}")
        radio = await look_at(name := self.interfaces[number])
        if radio.interface.phy is None:
            raise ValueError(f"iw finds no interface {name!r}")
        for channel in radio.usable_channels(listens_for_radar=name in self._uci):
            if channel.number == wanted:
                return [_Move(radio, channel)] * (wanted != radio.interface.channel)
        is_barred = any(each.is_barred and each.number == wanted for each in radio.channels)
        raise ValueError(f"{name} may not use channel {wanted}" + " for radar" * is_barred)

    async def _make(self, moves: list[_Move]) -> None:
        """All of them, or none."""
        self._settled_at = math.inf
        try:
            await self._tune(moves)
        except OSError:
            for radio, _ in moves:
                for channel in radio.usable_channels(listens_for_radar=True):
                    if channel.number == radio.interface.channel:
                        await self._tune([_Move(radio, channel)])
            raise
        finally:
            self._settled_at = time.monotonic() + self._pause_seconds

    async def _tune(self, moves: list[_Move]) -> None:
        for radio, channel in moves:
            log.info("%s goes to channel %d", radio.name, channel.number)
            if device := self._uci.get(radio.name):
                await _run("uci", "set", f"wireless.{device}.channel={channel.number}")
                continue
            # Not `iw switch`: its announcement would take the whole mesh along.
            if (await look_at(radio.name)).interface.channel:
                await _run("iw", "dev", radio.name, "mesh", "leave")
            name, *options = self._mesh_join
            place = "freq", str(channel.mhz), _mode(radio.interface.width_mhz, channel)
            await _run("iw", "dev", radio.name, "mesh", "join", name, *place, *options)
        if any(move.radio.name in self._uci for move in moves):
            await _run("wifi", "reload")  # it returns before the radios have restarted
        deadline = time.monotonic() + _RESTART_SECONDS
        for radio, channel in moves:
            while (await look_at(radio.name)).interface.channel != channel.number:
                if time.monotonic() > deadline:
                    raise OSError(f"{radio.name} did not come up on channel {channel.number}")
                await asyncio.sleep(_LOOK_SECONDS)
            # A neighbour's address may belong to another of its radios on this channel.
            with contextlib.suppress(OSError):
                await _run("ip", "neigh", "flush", "dev", radio.name)


def _mode(width_mhz: int, channel: Channel) -> str:
    """A radio keeps its width."""
    if width_mhz == 40:
        is_lower = channel.number < 8 if channel.mhz < 2500 else channel.number // 4 % 2
        return "HT40+" if is_lower != (channel.mhz > 5925) else "HT40-"
    return {0: "NOHT", 20: "HT20"}.get(width_mhz, f"{width_mhz}MHz")


async def _run(*arguments: str) -> None:
    await run_program(arguments, _COMMAND_SECONDS)
