"""What a file says of one link."""

from dataclasses import dataclass

from jrcas._readers.spelling import address_key
from jrcas.v1 import scenario_pb2 as pb

# What a link that loses nothing is taken to carry, where no file says.
RADIO_MBPS, WIRED_MBPS = 54.0, 100.0


@dataclass(slots=True)
class Reading:
    """One record of a link. It stands for both directions, unless the reverse has its own."""

    source: str
    target: str
    quality: float = 1.0  # the part of the nominal rate that gets through
    back_quality: float | None = None
    capacity_mbps: float | None = None  # the nominal rate, if stated
    wired: bool = False
    up: bool = True
    one_way: bool = False
    flavor: str = ""
    identity: str = ""  # where the file has one: the same in every record of one physical link
    details: pb.Link | None = None  # further fields, passed on as they are


def identity_of(*ends: tuple[str, str]) -> str:
    """From each end's (node, interface); empty unless both interfaces are known."""
    keys = sorted((address_key(node), address_key(interface)) for node, interface in ends)
    return repr(keys) if all(interface for _, interface in keys) else ""
