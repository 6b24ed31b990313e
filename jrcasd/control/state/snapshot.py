"""The scenario that plans are made from, at one revision."""

from dataclasses import dataclass
from functools import cached_property

from jrcas.v1.scenario_pb2 import Scenario


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Serialized scenarios merge when joined, so each node's part is serialized only once."""

    revision: int
    header: bytes
    parts: dict[str, bytes]  # by node

    @cached_property
    def wire(self) -> bytes:
        return b"".join([self.header, *self.parts.values()])

    def parts_since(self, old: "Snapshot") -> dict[str, bytes] | None:
        """The new and the changed. None if the header has changed, or a node has left."""
        if self.header != old.header or not old.parts.keys() <= self.parts.keys():
            return None
        return {node: part for node, part in self.parts.items() if old.parts.get(node) != part}

    def scenario(self) -> Scenario:
        scenario = Scenario.FromString(self.wire)
        scenario.revision = self.revision
        return scenario
