"""Tells a lasting change in a reported rate from noise: a test for a shift in the mean over windows
of several lengths.

A rate's noise is estimated from its successive differences, which a step hardly moves. Until it has
shown enough, the scatter among the steps of other rates stands in: a real change moves one rate, or
all alike. Where there is neither, a change counts at once. When the window first fills after a
change, the level in use is set to its mean: one that lay near the tolerance would cross it later.
"""

import math
from array import array
from collections.abc import Hashable, Mapping
from typing import NamedTuple

WINDOW = 32
LONGEST_GAP_SECONDS = 30.0  # older samples say nothing of today's noise
_FEWEST_STEPS = 3  # of the last four of one rate, or in one report
_SURE_STEPS = 8  # with fewer, a rate may just have changed a few times
_MEMORY = 100  # steps
_JUMP = 0.99 * math.log(2)  # halving or doubling is never taken for noise to learn from
_DEVIATIONS = 4.0
_MEAN_DIFFERENCE = 2 / math.sqrt(math.pi)  # of normal noise, in standard deviations


class Reading(NamedTuple):
    reported: float
    in_use: float  # 0 if there is none
    is_first: bool = False  # then `in_use` is the declared rate


class _Series:
    __slots__ = ("is_centred", "last", "mean_step", "moves", "samples", "steps")

    def __init__(self, in_use: float) -> None:
        self.samples, self.last = array("f"), in_use  # the first: since the last change
        self.is_centred = False
        self.steps, self.mean_step = 0, 0.0  # of those that are not 0
        self.moves = 0  # a bit for each of the last eight reports in which it moved

    @property
    def noise(self) -> float:
        is_noisy = (self.moves & 0b1111).bit_count() >= _FEWEST_STEPS or self.moves.bit_count() > 4
        return is_noisy * self.mean_step / _MEAN_DIFFERENCE

    def step_to(self, rate: float) -> float:
        step = math.log(rate) - math.log(self.last)
        return step if abs(step) < _JUMP else 0.0

    def add(self, rate: float) -> None:
        step, self.last = abs(self.step_to(rate)), rate
        self.samples.append(min(max(rate, 1e-30), 1e30))
        del self.samples[:-WINDOW]
        self.moves = (self.moves << 1 | (step > 0)) & 0xFF
        if step:
            self.steps = min(self.steps + 1, _MEMORY)
            self.mean_step += (step - self.mean_step) / self.steps


class NoiseFilter:
    """For the links, or the demands, of one node."""

    def __init__(self, tolerance: float) -> None:
        self.tolerance, self.at, self.gap_seconds = tolerance, -math.inf, math.inf
        self.steps: list[float] = []  # in the last report, as logarithms
        self.is_in_doubt = False  # that report was overruled on little evidence
        self._series: dict[Hashable, _Series] = {}

    def levels(
        self, readings: Mapping[Hashable, Reading], now: float, scatter: float
    ) -> dict[Hashable, float]:
        """The rates to plan with. One that is lost, new or not a number stands as reported."""
        self.at, self.gap_seconds, self.is_in_doubt = now, now - self.at, False
        known = self._series if self.gap_seconds <= LONGEST_GAP_SECONDS else {}
        self._series = {
            key: known.get(key) or _Series(in_use)
            for key, (reported, in_use, _) in readings.items()
            if self.tolerance and 0 < reported < math.inf and 0 < in_use < math.inf
        }
        steps = [series.step_to(readings[key].reported) for key, series in self._series.items()]
        self.steps = steps
        scatter = max(scatter, scatter_of(steps, self.tolerance))
        levels = {key: reading.reported for key, reading in readings.items()}
        for (key, series), step in zip(self._series.items(), steps, strict=True):
            stand_in = scatter if step and series.steps < WINDOW else 0.0
            noise, (reported, in_use, is_first) = max(series.noise, stand_in), readings[key]
            series.add(reported)
            if noise or not is_first:
                levels[key] = self._level(series, noise, reported, in_use)
            is_overruled = abs(levels[key] - reported) > self.tolerance * levels[key]
            self.is_in_doubt |= is_overruled and series.steps < _SURE_STEPS
        return levels

    def _level(self, series: _Series, noise: float, reported: float, in_use: float) -> float:
        samples, margin = series.samples, self.tolerance * in_use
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


def scatter_of(steps: list[float], tolerance: float) -> float:
    """0 unless they look like noise: most rates have moved, and some by very little."""
    moved = [step for step in steps if step]
    if len(moved) < max(_FEWEST_STEPS, 0.75 * len(steps)) or min(map(abs, moved)) > tolerance:
        return 0.0
    mean = sum(moved) / len(moved)
    scatter = math.sqrt(sum((step - mean) ** 2 for step in moved) / (len(moved) - 1))
    return scatter if scatter > 1e-9 else 0.0
