"""How much of each demand arrives at given rates, by simulating a routing's lanes."""

import numpy as np
import scipy.sparse as sp

from jrcasd.model.arrays import Floats
from jrcasd.model.plan import Schedule
from jrcasd.planning.contention.dcf import Airspace, lost_parts
from jrcasd.planning.contention.hearing import Hearing
from jrcasd.planning.contention.model import ends_of
from jrcasd.planning.contention.routing import LanePaths
from jrcasd.planning.contention.timing import OVERHEAD_US, exchange_us
from jrcasd.planning.contention.tunings import radio_rows

_ENOUGH = 0.96  # of each path's frames
_FAINTEST = 0.1  # of a tolerance: weaker signals are left out of the sum
_EXCHANGES = 3000  # the simulated time, in those of a typical lane
_MOST_FRAMES = 400_000


class Delivery:
    """Its methods take rates by demand."""

    def __init__(self, hearing: Hearing, routing: LanePaths) -> None:
        links, (used, crossings) = hearing.network.links, routing.crossings
        on_air = np.flatnonzero(~links.wired[used.link])
        self._routing, self._crossings, self.lanes = routing, crossings[on_air], used.only(on_air)
        self._capacity_mbps = links.capacity_mbps[self.lanes.link]
        self._air = _airspace(hearing, self.lanes) if len(on_air) else None

    def passes(self, rates_mbps: Floats) -> bool:
        return self.is_enough(self.lost(rates_mbps), rates_mbps)

    def lost(self, rates_mbps: Floats) -> Floats:
        """By lane, the part of its frames."""
        mbps = rates_mbps[self._routing.demand] * self._routing.part
        airtime = self._crossings @ mbps / self._capacity_mbps
        if self._air is None or not airtime.any():
            return np.zeros(len(airtime))
        frame_us = exchange_us(self._capacity_mbps)
        period_us = frame_us / np.maximum(airtime, 1e-12)
        typical_us = airtime.sum() / (airtime / frame_us).sum()
        duration_us = min(_EXCHANGES * typical_us, _MOST_FRAMES / (1 / period_us).sum())
        return lost_parts(self._air, period_us, float(duration_us))

    def is_enough(self, lost: Floats, rates_mbps: Floats) -> bool:
        through = np.exp(self._crossings.T @ np.log(np.maximum(1 - lost, 1e-9)))
        return bool((through[rates_mbps[self._routing.demand] > 0] >= _ENOUGH).all())


def _airspace(hearing: Hearing, lanes: Schedule) -> Airspace:
    network = hearing.network
    way = np.c_[lanes.link, lanes.link + len(network.links)].ravel()
    radios, radio = np.unique(np.c_[radio_rows(network, lanes)].ravel(), return_inverse=True)
    ends = ends_of(network, lanes.link)
    one, other = (ends @ hearing.near(lanes.link, _FAINTEST) @ ends.T).nonzero()
    shared = network.spectrum.overlaps[lanes.channel[one], lanes.channel[other]]
    sending = (2 * one[shared, None].astype(np.int64) + [0, 0, 1, 1]).ravel()
    listening = (2 * other[shared, None].astype(np.int64) + [0, 1, 0, 1]).ravel()
    loudness, listener = hearing.loudness(way[sending], way[listening]), radio[listening ^ 1]
    # A link that works is heard at its other end, even below the threshold.
    loudness = np.where(sending == listening, np.maximum(loudness, 1.0), loudness)
    # A radio with several beams hears what the best placed of them does.
    order = np.argsort(-loudness, kind="stable")
    order = order[(loudness[order] > 0) & (listener != radio[sending])[order]]
    kept = order[np.unique((sending * len(radios) + listener)[order], return_index=True)[1]]
    heard = sp.csr_array((loudness[kept], (sending[kept], listener[kept])), (len(way), len(radios)))
    data_us = exchange_us(network.links.capacity_mbps[lanes.link]) - OVERHEAD_US
    starts, listeners = heard.indptr.astype(np.int64), heard.indices.astype(np.int64)
    return Airspace(radio, hearing.tolerance[way], data_us, starts, listeners, heard.data)
