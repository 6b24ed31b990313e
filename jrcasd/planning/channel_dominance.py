"""The channels that are worth planning on, where some overlap.

A channel is *dominated* by one that overlaps nothing more, and that every radio and link which may
use it may use too. Moving all its cells there keeps any schedule valid, so leaving it out costs no
value and keeps every bound: of channels 1 to 11 at 2.4 GHz, 1, 6 and 11 remain. It is a dominance
rule, as in the presolve of integer programs. Cost: one pass over radios and links for each overlap.
"""

import numpy as np

from jrcasd.model.arrays import Bools
from jrcasd.model.network import Network


def undominated_channels(network: Network) -> Bools:
    spectrum, kept = network.spectrum, np.ones(len(network.channel_ids), bool)
    if spectrum.is_orthogonal:
        return kept
    on_air = network.link_channels[~network.links.wired]
    users = np.ascontiguousarray(np.r_[network.nodes.each_radio.allowed, on_air].T)
    kept &= on_air.any(axis=0)
    for better in np.argsort(spectrum.top_mhz, kind="stable").tolist():
        for other in np.flatnonzero(spectrum.overlaps[better] & kept & kept[better]).tolist():
            overlaps_more = (spectrum.overlaps[better] & ~spectrum.overlaps[other] & kept).any()
            if other != better and not (overlaps_more or (users[other] & ~users[better]).any()):
                kept[other] = False
    return kept
