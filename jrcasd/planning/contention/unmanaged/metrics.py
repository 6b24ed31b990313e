"""What routing protocols take a path to cost, with their default settings.

- B.A.T.M.A.N. IV (batman-adv's bat_iv_ogm.c) multiplies qualities. A weak way back costs the cube
  of its loss. Each hop takes 30/255 off, and twice if it leaves by the radio that it came in on.
- B.A.T.M.A.N. V (bat_v_ogm.c) takes the lowest throughput. A hop takes 30/255 off what lies beyond
  it, or half if it stays on one radio. A sum of eighth powers stands in for the minimum, and
  settles its ties as the nodes further on would.
- Babel (RFC 8966, appendix A.2) adds 256 times the ETX of each radio link, and 96 for a wire.

A scenario has no delivery ratios, so a link's quality is its capacity over the best of its kind.
That undoes what an import of qualities did.
"""

from enum import StrEnum
from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Floats
from jrcasd.model.network import Network

_HOP = 1 - 30 / 255
_POWER = 8
_LEAST_QUALITY = 1e-6


class MeshProtocol(StrEnum):
    BATMAN_IV = "batman-iv"
    BATMAN_V = "batman-v"
    BABEL = "babel"


class PathMetric(NamedTuple):
    """The pairs are for a node that forwards on another interface, and on the same radio."""

    link_cost: Floats  # infinite unless the link works both ways, as every protocol demands
    hop_cost: tuple[float, float] = (0.0, 0.0)
    hop_factor: tuple[float, float] = (1.0, 1.0)  # on the cost of the rest of the path
    noise: float = 0.02  # the part by which a link's cost wavers


def metric_of(network: Network, protocol: MeshProtocol) -> PathMetric:
    wired, mbps = network.links.wired, network.links.capacity_mbps
    back_mbps = _reverse_mbps(network)
    best_mbps = np.where(wired, mbps[wired].max(initial=1e-9), mbps[~wired].max(initial=1e-9))
    forth, back = (np.maximum(each / best_mbps, _LEAST_QUALITY) for each in (mbps, back_mbps))
    dead = np.where((mbps > 0) & (back_mbps > 0), 0.0, np.inf)
    if protocol is MeshProtocol.BABEL:
        return PathMetric(dead + np.where(wired, 96, 256 / (forth * back)))
    if protocol is MeshProtocol.BATMAN_IV:
        hop = -float(np.log(_HOP))
        return PathMetric(dead + hop - np.log(forth * (1 - (1 - back) ** 3)), (0.0, hop))
    speed = np.maximum(mbps / mbps.max(initial=1e-9), _LEAST_QUALITY)
    factors = _HOP**-_POWER, 2.0**_POWER
    return PathMetric(dead + speed**-_POWER, hop_factor=factors, noise=0.02 * _POWER)


def _reverse_mbps(network: Network) -> Floats:
    """Of the link back with the same flavor, or else of the best one of the same kind."""
    links, best = network.links, dict[tuple[str, str, bool], float]()
    rows = list(zip(network.link_keys, links.wired.tolist(), strict=True))
    for ((source, target, _), wired), mbps in zip(rows, links.capacity_mbps.tolist(), strict=True):
        best[source, target, wired] = max(best.get((source, target, wired), 0.0), mbps)
    twin = np.array([network.link_index.get((t, s, flavor), -1) for (s, t, flavor), _ in rows], int)
    other_mbps = [best.get((target, source, wired), 0.0) for (source, target, _), wired in rows]
    is_twin = (twin >= 0) & (links.wired[twin] == links.wired)
    return np.where(is_twin, links.capacity_mbps[twin], other_mbps)
