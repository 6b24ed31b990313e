"""The parameters of each interference model. scenario.proto says what they mean."""

from dataclasses import dataclass, field
from typing import TypeAlias


@dataclass(frozen=True)
class Primary:
    pass


@dataclass(frozen=True)
class Secondary:
    range_m: float | None = None


@dataclass(frozen=True)
class Protocol:
    guard: float = 0.0
    acknowledged: bool = False


@dataclass(frozen=True)
class Transmitter:
    guard: float = 0.0


@dataclass(frozen=True)
class ConflictGraph:
    pairs: tuple[tuple[int, int], ...] = ()  # link indexes


@dataclass(frozen=True)
class Sinr:
    """Transmit power and required SINR are in `Links`, with defaults and margin filled in."""

    noise_dbm: float = -95.0
    path_loss_exponent: float = 3.0
    reference_loss_db: float = 40.0
    sidelobe_loss_db: float = 20.0
    # By (source, target) node index, only in the directions that were measured.
    measured_loss_db: dict[tuple[int, int], float] = field(default_factory=dict)
    acknowledged: bool = False
    carrier_sense_dbm: float = -82.0


RadioModel: TypeAlias = Primary | Secondary | Protocol | Transmitter | ConflictGraph | Sinr
