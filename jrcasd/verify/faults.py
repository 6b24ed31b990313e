"""What can be wrong with a plan."""

from dataclasses import dataclass
from enum import Enum, auto

from jrcasd.model.network import Network


class FaultKind(Enum):
    FRAME = auto()
    LINK = auto()
    SLOT = auto()
    CHANNEL = auto()
    RADIO = auto()
    RADIO_BUSY = auto()
    RETUNED = auto()
    TABLE_FULL = auto()
    SHARED_NODE = auto()
    INTERFERENCE = auto()
    RATE = auto()
    PATH = auto()
    LOOP = auto()
    BACKUP = auto()
    OVERLOAD = auto()
    SUMMARY = auto()
    FAIRNESS = auto()
    GUARANTEE = auto()


@dataclass(frozen=True)
class Fault:
    kind: FaultKind
    message: str

    def __str__(self) -> str:
        return self.message


class InvalidPlanError(Exception):
    def __init__(self, faults: list[Fault]) -> None:
        super().__init__(faults)
        self.faults = faults

    def __str__(self) -> str:
        more = f" (and {len(self.faults) - 1} more)" if len(self.faults) > 1 else ""
        return f"the plan fails verification: {self.faults[0]}{more}"


def cell_name(network: Network, slot: int, channel: int) -> str:
    when = "" if network.is_contended else f"slot {slot}, "
    return f"{when}channel {network.channel_ids[channel]}"
