"""The table that a node holds: put in force through its drivers, and kept across restarts."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence
from pathlib import Path
from typing import TypeAlias

from google.protobuf import json_format

from jrcas._files import decode, replace_file, table_json
from jrcas.v1.mesh_service_pb2 import NodeTable

# Returns once the table is in force. If it raises, the previous table must still be; only after
# a TimeoutError, when nobody knows, is it given the previous table again.
Driver: TypeAlias = Callable[[NodeTable], Awaitable[None]]

_MAX_REASON_CHARACTERS = 500

log = logging.getLogger("jrcas")


class StaleTableError(Exception):
    """The table is older than the one held: its sender is no longer in charge."""


class TableKeeper:
    def __init__(
        self,
        node: str,
        drivers: Sequence[Driver],
        state_file: Path | None,
        in_force: NodeTable | None,
        on_switch: Callable[[NodeTable], None],
    ) -> None:
        self._node, self._drivers, self._state_file = node, drivers, state_file
        self._changing = asyncio.Lock()
        self._applied = in_force is not None
        self.table = in_force or self._load()
        self._on_switch = on_switch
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
            return await self._switch(table)

    async def restore(self) -> None:
        """Puts the saved table back in force, unless a controller has sent one meanwhile."""
        async with self._changing:
            if self.table and not self._applied and (reason := await self._switch(self.table)):
                log.error("cannot restore the saved table: %r", reason)

    async def _switch(self, table: NodeTable) -> str:
        done = 0
        try:
            for driver in self._drivers:
                await driver(table)
                done += 1
            if self._state_file:
                await asyncio.to_thread(_save, self._state_file, table)
        except Exception as error:
            await self._roll_back(self._drivers[: done + isinstance(error, TimeoutError)])
            return (str(error) or type(error).__name__)[:_MAX_REASON_CHARACTERS]
        self.table, self._applied = table, True
        self._on_switch(table)
        return ""

    async def _roll_back(self, drivers: Sequence[Driver]) -> None:
        """A rejection promises that the previous table is still in force, in every driver."""
        for driver in reversed(drivers):
            try:
                await driver(self.table or NodeTable(node=self._node))
            except Exception as error:
                log.error("cannot go back to the previous table: %r", str(error))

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


def _save(path: Path, table: NodeTable) -> None:
    try:
        replace_file(path, table_json(table))
    except OSError as error:
        # A full disk must not stop tables, but a restart must not bring back a retracted one.
        if path.is_file():
            path.unlink()
        log.error("this table will not outlive the agent: %s", error)
