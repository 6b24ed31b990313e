"""Tells a lasting change in a reported rate from noise: a test for a shift in the mean over windows
of several lengths.

The noise is estimated from successive differences, which a step hardly moves. A rate that has been
steady has none, so its change counts at once. When the window first fills after a change, the level
in use is set to its mean: one that lay near the tolerance would cross it at some later time.
"""

import math
from array import array
from collections.abc import Hashable

WINDOW, FEWEST_DIFFERENCES = 32, 3
LONGEST_GAP_SECONDS = 30.0  # older samples say nothing of today's noise
_MEMORY = 100  # differences
_JUMP = 0.99 * math.log(2)  # halving or doubling is never taken for noise to learn from
_DEVIATIONS = 4.0
_MEAN_DIFFERENCE = 2 / math.sqrt(math.pi)  # of normal noise, in standard deviations


class _Series:
    __slots__ = ("differences", "is_centred", "mean_difference", "moving", "samples")

    def __init__(self) -> None:
        self.samples = array("f")  # since the last change
        self.is_centred = False
        self.differences, self.mean_difference = 0, 0.0
        self.moving = 0.0  # the part of the differences that are not 0

    @property
    def noise(self) -> float:
        is_noisy = self.differences >= FEWEST_DIFFERENCES and self.moving > 0.5
        return is_noisy * self.mean_difference / _MEAN_DIFFERENCE

    def add(self, rate: float) -> None:
        self.samples.append(min(max(rate, 1e-30), 1e30))
        del self.samples[:-WINDOW]
        if (
            len(self.samples) > 1
            and (step := abs(math.log(self.samples[-1] / self.samples[-2]))) < _JUMP
        ):
            self.differences = min(self.differences + 1, _MEMORY)
            self.mean_difference += (step - self.mean_difference) / self.differences
            self.moving += ((step > 0) - self.moving) / self.differences


class NoiseFilter:
    """For the links, or the demands, of one node."""

    def __init__(self, tolerance: float) -> None:
        self.tolerance, self._at = tolerance, -math.inf
        self._last: dict[Hashable, _Series] = {}
        self._series: dict[Hashable, _Series] = {}

    def start_report(self, now: float) -> None:
        """What the last report left out is forgotten."""
        self._last = self._series if now - self._at <= LONGEST_GAP_SECONDS else {}
        self._series, self._at = {}, now

    def level(self, key: Hashable, reported: float, in_use: float) -> float:
        """The rate to plan with. One that is lost, new or not a number stands as reported."""
        if not (self.tolerance and 0 < reported < math.inf and in_use > 0):
            return reported
        series = self._series[key] = self._last.get(key) or _Series()
        noise, samples, margin = series.noise, series.samples, self.tolerance * in_use
        series.add(reported)
        if abs(reported - in_use) > margin:
            for count in 1, 2, 4, 8, 16, WINDOW:
                recent = samples[-count:]
                mean = reported if count == 1 else sum(recent) / len(recent)
                chance = _DEVIATIONS * noise * max(in_use, mean) / math.sqrt(len(recent))
                if abs(mean - in_use) > max(margin, margin / 2 + chance):
                    del samples[:-count]
                    series.is_centred = False
                    return mean
        if len(samples) == WINDOW and not series.is_centred:
            series.is_centred, mean = True, sum(samples) / WINDOW
            if noise > self.tolerance / 3 and abs(mean - in_use) > margin / 2:
                return mean
        return in_use
