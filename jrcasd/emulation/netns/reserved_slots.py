"""What the frame's reserved slots carry between neighbours."""

from collections import Counter

from jrcasd.emulation.air import EmulatedAir
from jrcasd.emulation.passages import Hop, Passages


def reserved_passages(air: EmulatedAir) -> Passages:
    """Each radio link gets an equal part with the other links at its two ends. Nothing collides."""
    network, frame = air.network, air.common_frame()
    if not (reserved := min(network.frame.reserved_slots, frame.slots)):
        return Passages(frame, [{}], [{}], {}, ())
    keys = {link: key[:2] for link, key in enumerate(network.link_keys)}
    hops = {link: hop for link, hop in keys.items() if not network.links.wired[link]}
    degrees = Counter(end for hop in set(hops.values()) for end in hop)
    granted: dict[Hop, float] = {}
    for link, (source, target) in hops.items():
        share_mbps = float(network.links.capacity_mbps[link]) / (degrees[source] + degrees[target])
        granted[source, target] = max(share_mbps, granted.get((source, target), 0.0))
    clear = {hop: granted[hop] for link, hop in hops.items() if link not in air.cut}
    idle: list[dict[Hop, float]] = [{}] * (frame.slots - reserved)
    return Passages(frame, [granted] * reserved + idle, [clear] * reserved + idle, {}, ())
