"""A change of channel is on trial until the controller has been reached for long enough."""

import math
import time

from jrcas._wifi import WifiDriver
from jrcas.v1.mesh_service_pb2 import NodeTable
from jrcas.v1.plan_pb2 import Tuning

_REFUSAL_FACTOR = 5  # times as long as a trial


class Trial:
    """It ends with whichever first adds up to its length: time with the controller, or without."""

    def __init__(self, radios: WifiDriver) -> None:
        self.radios = radios
        self.fallback: NodeTable | None = None  # while one is under way
        self._moves: dict[int, int] = {}
        self._seconds = {True: 0.0, False: 0.0}
        self._abandoned: dict[int, int] = {}
        self._abandoned_at = -math.inf

    @property
    def complaint(self) -> str:
        if time.monotonic() >= self._abandoned_at + _REFUSAL_FACTOR * self.radios.go_back_seconds:
            return ""
        moves = " and ".join(f"radio {r} on channel {c}" for r, c in self._abandoned.items())
        return f"it lost the controller with {moves}, and went back"

    def refuses(self, table: NodeTable) -> bool:
        return bool(self.complaint) and self._abandoned.items() <= _channels(table).items()

    async def as_tuned(self, table: NodeTable) -> NodeTable:
        """With the channel of every radio, as it is now."""
        tuned = NodeTable.FromString(table.SerializeToString())
        del tuned.tunings[:]
        for radio, channel in (await self.radios.channels()).items():
            tuned.tunings.append(Tuning(node=table.node, radio=radio, channel=channel))
        return tuned

    async def begin_if_moved(self, before: NodeTable) -> None:
        """`before` is from `as_tuned`. A table has arrived under it, so its channels are good."""
        was, now = _channels(before), await self.radios.channels()
        if moves := {
            radio: now[radio] for radio in was if now.get(radio, was[radio]) != was[radio]
        }:
            self.fallback, self._moves, self._seconds = before, moves, {True: 0.0, False: 0.0}

    def is_over(self, seconds: float, is_connected: bool) -> bool:
        self._seconds[is_connected] += seconds
        if self._seconds[is_connected] < self.radios.go_back_seconds:
            return False
        self._seconds[is_connected] = 0.0  # if going back fails, it is tried again after as long
        return True

    def abandon(self) -> None:
        self.fallback, self._abandoned, self._abandoned_at = None, self._moves, time.monotonic()


def _channels(table: NodeTable) -> dict[int, int]:
    return {each.radio: each.channel for each in table.tunings}
