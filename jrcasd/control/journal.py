"""The records that hold a controller's state, and which of them have yet to be saved.

These keys and their values are the stored format: a change needs a step in the store's migration.
"""

import struct
from collections.abc import Iterator, Mapping

SCENARIO = "scenario"  # the declared Scenario
SCENARIO_FILE = "scenario-file"  # the etag of the last --scenario file that was applied
PAUSED = "paused"
PLAN_HOLD = "plan-hold"  # its cause
APPROVAL = "approval"  # better plans wait for it
PROPOSAL_WAITS = "proposal-waits"
DRAINED = "drained/"  # + node
TOPOLOGY = "topology/"  # + node: its ReportTopologyRequest, after damping
DEMANDS = "demands/"  # + node: its ReportDemandsRequest, after damping
HELD = "held/"  # + node: its flapping links, as JSON
HELD_NODE = "held-node/"  # + node that keeps restarting: the neighbours that it keeps, as JSON
HELD_CHANNELS = "held-channels/"  # + node: those that it keeps, why, and those barred, as JSON
FORMER_GATEWAY = "former-gateway/"  # + declared gateway that has stopped reporting that it is one
LATE_CLAIMS = "late-claim/"  # + node: its addresses and prefixes that another had first, as JSON
SET_ASIDE = "set-aside/"  # + the key of a report: why, and the report that is not used
DUPLICATE = "duplicate/"  # + node that several agents answer for
PLAN = "plan/"  # + version: the Plan, without what its parts hold
PLAN_PART = "plan-part/"  # + node: a Plan with the newest grants and routes that start there
PLAN_UNDO = "plan-undo/"  # + version: nodes, each with its part in the version before
HISTORY = "history/"  # + version: the PlanRecord
PLANNED_HEADER = "planned/header"  # with the parts, the Scenario that the newest plan is for
PLANNED_PART = "planned/part/"  # + node
REPAIR_OWED = "repair-owed"
SEARCH_OWED = "search-owed"
REVISION = "counter/revision"
PLAN_VERSION = "counter/plan"
PROPOSAL_ID = "counter/proposal"
LEDGER = "rollout/node/"  # + node
PINNED = "rollout/pinned/"  # + node: 1 if it is taken to run its table in force, 0 if none
GATHERING = "rollout/gathering"
RETUNING = "rollout/retuning"  # the change of channels under way, as JSON
GIVEN_UP = "rollout/given-up"  # the Mb/s by which an unfinished transition has slowed the mesh

_LENGTH = struct.Struct("<I")


class Journal:
    def __init__(self) -> None:
        self._changes: dict[str, bytes | None] = {}

    def __bool__(self) -> bool:
        return bool(self._changes)

    def put(self, key: str, value: bytes | None) -> None:
        """None deletes the record."""
        self._changes[key] = value

    def flag(self, key: str, raised: bool) -> None:
        self.put(key, b"1" if raised else None)

    def count(self, key: str, number: int) -> None:
        self.put(key, b"%d" % number)

    def take(self) -> tuple[dict[str, bytes], list[str]]:
        """The puts and the deletes since the last call."""
        changes, self._changes = self._changes, {}
        puts = {key: value for key, value in changes.items() if value is not None}
        return puts, [key for key in changes if key not in puts]


def under(records: Mapping[str, bytes], prefix: str) -> dict[str, bytes]:
    return {key[len(prefix) :]: value for key, value in records.items() if key.startswith(prefix)}


def joined(*pieces: bytes) -> bytes:
    return b"".join(_LENGTH.pack(len(piece)) + piece for piece in pieces)


def split(record: bytes) -> Iterator[bytes]:
    at = 0
    while at < len(record):
        start = at + _LENGTH.size
        at = start + _LENGTH.unpack_from(record, at)[0]
        yield record[start:at]
