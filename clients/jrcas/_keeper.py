"""The table that a node holds: put in force through its drivers, and kept across restarts."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence
from pathlib import Path
from typing import TypeAlias

from google.protobuf import json_format

from jrcas._files import decode, replace_file, table_json
from jrcas._trial import Trial
from jrcas.v1.mesh_service_pb2 import NodeTable

# Returns once the table is in force. If it raises, the previous table must still be; only after
# a TimeoutError, when nobody knows, is it given the previous table again.
Driver: TypeAlias = Callable[[NodeTable], Awaitable[None]]

_MAX_REASON_CHARACTERS = 500

log = logging.getLogger("jrcas")


class StaleTableError(Exception):
    """The table is older than the one held: its sender is no longer in charge."""


class StrandingTableError(Exception):
    """The table has tunings with which this node has just lost the controller."""


class TableKeeper:
    def __init__(
        self,
        node: str,
        drivers: Sequence[Driver],
        state_file: Path | None,
        in_force: NodeTable | None,
        on_switch: Callable[[NodeTable], None],
        trial: Trial | None = None,
    ) -> None:
        self._node, self._drivers, self._state_file = node, drivers, state_file
        self._changing = asyncio.Lock()
        self._applied = in_force is not None
        self.table = in_force or self._load()
        self._on_switch, self._trial = on_switch, trial
        if in_force:
            on_switch(in_force)

    async def take(self, table: NodeTable) -> str:
        """Puts a table in force. Returns why it could not, or nothing."""
        if table.node != self._node:
            return f"the table is for {table.node!r}, and this is {self._node!r}"
        async with self._changing:
            held = self.table
            if held and (table.epoch, table.version) < (held.epoch, held.version):
                raise StaleTableError(
                    f"epoch {table.epoch} version {table.version} is older than "
                    f"epoch {held.epoch} version {held.version}, which this node holds"
                )
            if self._applied and table == held:
                return ""
            if self._trial and self._trial.refuses(table):
                raise StrandingTableError(self._trial.complaint)
            return await self._switch(table, is_new=True)

    async def restore(self) -> None:
        """Puts the saved table back in force, unless a controller has sent one meanwhile."""
        async with self._changing:
            if self.table and not self._applied and (reason := await self._switch(self.table)):
                log.error("cannot restore the saved table: %r", reason)

    async def judge_trial(self, seconds: float, is_connected: bool) -> bool:
        """Counts that time toward a trial of new channels. Returns whether it has gone back."""
        trial = self._trial
        async with self._changing:
            if not (trial and self.table and (fallback := trial.fallback)):
                return False
            if not trial.is_over(seconds, is_connected):
                return False
            if is_connected:
                trial.fallback = None
                try:
                    await self._save(self.table)
                    await trial.radios.keep()
                except OSError as error:
                    log.error("the new channels may not outlast a reboot: %r", str(error))
            elif reason := await self._switch(fallback):
                log.error("cannot go back to the last good channels: %r", reason)
            else:
                trial.abandon()
                log.warning("%s", trial.complaint)
                return True
            return False

    async def _switch(self, table: NodeTable, is_new: bool = False) -> str:
        done, previous, trial = 0, self.table or NodeTable(node=self._node), self._trial
        try:
            if trial:
                previous = await trial.as_tuned(previous)
            for driver in self._drivers:
                await driver(table)
                done += 1
            if trial and is_new:
                await trial.begin_if_moved(previous)
            # A restart during a trial must not bring back channels that may cut the node off.
            await self._save((trial and trial.fallback) or table)
        except Exception as error:
            await _roll_back(self._drivers[: done + isinstance(error, TimeoutError)], previous)
            return (str(error) or type(error).__name__)[:_MAX_REASON_CHARACTERS]
        self.table, self._applied = table, True
        self._on_switch(table)
        return ""

    async def _save(self, table: NodeTable) -> None:
        if self._state_file:
            await asyncio.to_thread(_save, self._state_file, table)

    def _load(self) -> NodeTable | None:
        if not self._state_file:
            return None
        try:
            text = decode(self._state_file.read_bytes())
            table = json_format.Parse(text, NodeTable(), ignore_unknown_fields=True)
        except FileNotFoundError:
            return None
        except (ValueError, json_format.ParseError) as error:
            log.error("ignoring the damaged table in %s: %r", self._state_file, str(error))
            return None
        if table.node != self._node:
            log.error("ignoring the table in %s: it is for %r", self._state_file, table.node)
            return None
        return table


async def _roll_back(drivers: Sequence[Driver], previous: NodeTable) -> None:
    """A rejection promises that the previous table is still in force, in every driver."""
    for driver in reversed(drivers):
        try:
            await driver(previous)
        except Exception as error:
            log.error("cannot go back to the previous table: %r", str(error))


def _save(path: Path, table: NodeTable) -> None:
    try:
        replace_file(path, table_json(table))
    except OSError as error:
        # A full disk must not stop tables, but a restart must not bring back a retracted one.
        if path.is_file():
            path.unlink()
        log.error("this table will not outlive the agent: %s", error)
