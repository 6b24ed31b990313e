"""What a scenario needs and topology files do not record, for each kind of radio."""

from dataclasses import dataclass
from enum import StrEnum

from jrcas._readers.readings import RADIO_MBPS, WIRED_MBPS
from jrcasd.model.policy import Objective


class ImportFormat(StrEnum):
    MESHVIEWER = "meshviewer"
    NETJSON = "netjson"
    K7 = "k7"
    TERRAGRAPH = "terragraph"
    OLSR = "olsr"
    BATMAN = "batman-adv"
    BMX6 = "bmx6"
    CNML = "cnml"
    LIBREMESH = "libremesh"
    DOT = "dot"
    GRAPHML = "graphml"
    CSV = "csv"
    SCENARIO = "scenario"


class DecimalMark(StrEnum):
    POINT = "point"
    COMMA = "comma"


class Model(StrEnum):
    PRIMARY = "primary"
    SECONDARY = "secondary"
    PROTOCOL = "protocol"
    TRANSMITTER = "transmitter"
    SINR = "sinr"


class Islands(StrEnum):
    """What becomes of a part of the mesh that reaches no gateway."""

    GATEWAY = "gateway"
    KEEP = "keep"
    DROP = "drop"


@dataclass(frozen=True)
class Assumptions:
    """Each is a flag of `jrcasd import`, by the same name. None: worked out from the file."""

    gateway: tuple[str, ...] = ()
    islands: Islands | None = None
    keep_offline: bool = False
    keep_unlinked: bool = False
    download: float = 10.0  # all rates are in Mb/s
    upload: float = 0.0
    objective: Objective = Objective.FAIR
    capacity: float = RADIO_MBPS
    wired_capacity: float = WIRED_MBPS
    min_quality: float = 0.0
    radios: int | None = None
    max_cells: int = 0
    channels: tuple[int, ...] = (1, 6, 11)
    slots: int | None = None
    slot_microseconds: int = 1000
    reserved_slots: int = 0
    interference: Model = Model.SECONDARY
    guard: float = 0.5
    beamwidth: float = 360.0
    tx_power: float = 20.0
    noise: float = -95.0
    min_sinr: float = 10.0
    path_loss_exponent: float = 3.0
    reference_loss: float = 40.0
    sidelobe_loss: float = 20.0
    # Not flags, but facts of the kind of radio.
    hopping: bool = False
    centres_mhz: tuple[tuple[int, float], ...] = ()


WIFI = Assumptions()

# IEEE 802.15.4 at 2.4 GHz under TSCH: sensors report upward, and slot 0 is the shared cell.
# A slot of 10 ms carries one frame of at most 127 bytes, so 0.1 Mb/s of the radio's 0.25.
SENSORS = Assumptions(
    download=0.0,
    upload=0.001,
    capacity=0.1,
    channels=(15, 20, 25, 26),
    slot_microseconds=10_000,
    reserved_slots=1,
    interference=Model.SINR,
    tx_power=0.0,
    noise=-100.0,
    min_sinr=4.0,
    hopping=True,
    centres_mhz=tuple((number, 2350.0 + 5 * number) for number in range(11, 27)),
)

# IEEE 802.11ad at 60 GHz. The power includes the gain of both antennas, and the loss at one metre
# is that of free space.
SECTORS = Assumptions(
    download=100.0,
    capacity=1000.0,
    wired_capacity=10_000.0,
    channels=(2,),
    slot_microseconds=200,
    interference=Model.SINR,
    beamwidth=15.0,
    tx_power=66.0,
    noise=-72.0,
    min_sinr=12.0,
    path_loss_exponent=2.2,
    reference_loss=68.0,
    centres_mhz=tuple((number, 56_160.0 + 2160 * number) for number in range(1, 7)),
)
