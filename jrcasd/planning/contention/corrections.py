"""Corrects the search's weights where a simulation shows that they were too kind.

As in guided local search (Voudouris and Tsang, 1999), what the last solution suffered from costs
more in the next: each lane that lost frames weighs its rivals on that channel more heavily.
"""

import numpy as np

from jrcasd.model.arrays import Floats
from jrcasd.model.plan import Schedule
from jrcasd.planning.contention.lane_loads import LinkGraph

_FACTOR = 1.25
_BLAMED = 0.25  # of the largest loss


def corrected(graph: LinkGraph, lanes: Schedule, lost: Floats) -> LinkGraph:
    """`lanes` are all that are in use, and `lost` has the part of each one's frames."""
    is_near = np.zeros(graph.channels.shape, bool)
    np.logical_or.at(is_near, lanes.link, graph.overlaps[lanes.channel])
    suffers, causes = graph.suffers.copy(), graph.causes.copy()
    blamed = lanes.only(lost > _BLAMED * lost.max(initial=0.0))
    for link, channel in zip(blamed.link.tolist(), blamed.channel.tolist(), strict=True):
        for at in range(*graph.rival_start[link : link + 2]):
            if (rival := graph.rival[at]) != link and is_near[rival, channel]:
                first, past = graph.rival_start[rival : rival + 2]
                suffers[at] *= _FACTOR
                causes[first + np.searchsorted(graph.rival[first:past], link)] = suffers[at]
    return graph._replace(suffers=suffers, causes=causes)
