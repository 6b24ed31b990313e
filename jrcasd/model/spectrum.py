"""Where the channels lie, and which of them overlap."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jrcasd.model.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Spectrum:
    # By channel index: its centre and its width. None for one that overlaps no other.
    bands_mhz: tuple[tuple[float, float] | None, ...]

    @cached_property
    def overlaps(self) -> Bools:
        """Channel x channel, with a full diagonal. Bands that only touch do not overlap."""
        centre, width = self._columns
        reach = (width[:, None] + width) / 2
        return np.asarray((abs(centre[:, None] - centre) < reach) | np.eye(len(width), dtype=bool))

    @cached_property
    def is_orthogonal(self) -> bool:
        return int(self.overlaps.sum()) == len(self.bands_mhz)

    @cached_property
    def top_mhz(self) -> Floats:
        """The upper edge of each channel; 0 without a band."""
        centre, width = self._columns
        return np.asarray(np.nan_to_num(centre + width / 2))

    def most_orthogonal(self, channels: Bools) -> Ints:
        """For each row, how many of its channels can be in use at once in one place.

        Taking the lowest upper edge first is optimal, as in interval scheduling.
        """
        if self.is_orthogonal:
            return np.asarray(channels.sum(axis=1))
        left, count = channels.copy(), np.zeros(len(channels), np.int64)
        for channel in np.argsort(self.top_mhz):
            count += (taken := left[:, channel].copy())
            left[taken] &= ~self.overlaps[channel]
        return count

    @property
    def _columns(self) -> Floats:
        return np.array([band or (np.nan, np.nan) for band in self.bands_mhz], float).T
