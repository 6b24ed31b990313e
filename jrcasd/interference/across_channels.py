"""Interference among the transmissions of one slot, on channels that may overlap.

Tables may outlive a channel. One that the network no longer lists is taken to overlap every channel
that has a width.
"""

from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache, partial

import numpy as np
from scipy.sparse.csgraph import connected_components

from jrcasd.interference.base import HUGE, Interference
from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.model.network import Network
from jrcasd.model.spectrum import Spectrum


def overlaps_by_id(network: Network) -> dict[int, dict[int, bool]]:
    """For each of its channels, whether any given channel overlaps it. Shared, so read-only."""
    return _overlaps_by_id(network.channel_ids, network.spectrum)


@lru_cache(maxsize=4)
def _overlaps_by_id(ids: tuple[int, ...], spectrum: Spectrum) -> dict[int, dict[int, bool]]:
    rows = zip(ids, spectrum.bands_mhz, spectrum.overlaps.tolist(), strict=True)
    return {
        channel: defaultdict(partial(bool, band), zip(ids, row, strict=True))
        for channel, band, row in rows
    }


class SlotInterference:
    """A *sender* is a link on a channel, as the number `link * width + channel index`."""

    def __init__(self, model: Interference, ids_in_use: Iterable[int] = ()) -> None:
        network, self.model = model.network, model
        ids = [*network.channel_ids, *sorted(set(ids_in_use) - set(network.channel_ids))]
        self.index, self.width = {channel: at for at, channel in enumerate(ids)}, len(ids)
        listed = len(network.channel_ids)
        has_width = [*map(bool, network.spectrum.bands_mhz), *[True] * (len(ids) - listed)]
        self.overlaps: Bools = np.outer(has_width, has_width)
        self.overlaps[:listed, :listed] = network.spectrum.overlaps
        # By channel index. Channels of two groups never disturb each other.
        self.group: Ints = np.arange(len(ids))
        if self.overlaps.sum() > len(ids):
            self.group = connected_components(self.overlaps, directed=False)[1]

    def sender(self, link: int, channel_id: int) -> int:
        return link * self.width + self.index[channel_id]

    def workable(self, senders: Ints) -> Bools:
        return np.asarray(self.model.workable[senders // self.width])

    def load_table(self, senders: Ints, victims: Ints) -> Floats:
        """Receiving end x sender x victim, and finite. Each end has its own sum."""
        link, channel = np.divmod(senders[:, None], self.width)
        victim, heard_on = np.divmod(victims[None, :], self.width)
        load = np.minimum(self.model.loads_by_receiver(link, victim), HUGE)
        return np.asarray(load * self.overlaps[channel, heard_on])

    def load_among(self, senders: Ints) -> Floats:
        """With none on itself."""
        load, own = self.load_table(senders, senders), np.arange(len(senders))
        load[:, own, own] = 0.0
        return load

    def failing(self, senders: Ints) -> Bools:
        is_drowned = (self.load_among(senders).sum(axis=1) > 1).any(axis=0)
        return np.asarray(is_drowned | ~self.workable(senders))
