"""When to probe one neighbour, and when to call it silent. No I/O, and time is passed in.

As in BFD (RFC 5880), a few probes in a row must go unanswered. As in accrual failure detectors,
the limit grows with the gaps that the link has shown, so loss and queues cost time, not alarms.
"""

import math

_LEAST_PROBES, _LEAST_FRAMES = 3.5, 2.25  # that the limit spans
_GAP_MARGIN = 2.0
_GAP_HALF_LIFE_SECONDS = 30.0
_OUTAGE_LIMITS = 6  # a gap of more than this many least limits says nothing of a working link
_MOVE_SECONDS = 2.0  # for both ends to take up a link's new cells
_LONGEST_PAUSE_SECONDS = 1.0
_SHORTEST_HOLD_SECONDS, _LONGEST_HOLD_SECONDS = 1.0, 32.0
_STABLE_SECONDS = 60.0


class Liveness:
    """A neighbour that has never answered is not silent: it may have no way to answer."""

    def __init__(self, now: float, probe_seconds: float) -> None:
        self.silent = False
        self.frame_seconds = 0.0  # answers may come only once a frame
        self._probe_seconds = probe_seconds
        self._has_answered = False
        self._heard_at = now
        self._probed_at = self._returned_at = self._moved_at = -math.inf
        self._steady_since = now
        self._gap_seconds = 0.0  # the longest of late
        self._hold_seconds = _SHORTEST_HOLD_SECONDS

    def is_answering(self, now: float) -> bool:
        return self._has_answered and now - self._heard_at < self._limit_seconds

    def note_move(self, now: float) -> None:
        """The link's cells have changed. The gaps that this makes say nothing of its quality."""
        self._moved_at = now

    def hear(self, now: float) -> None:
        gap = now - self._heard_at
        if not self.is_answering(now):
            self._steady_since = now
        self._gap_seconds *= 0.5 ** (gap / _GAP_HALF_LIFE_SECONDS)
        is_settled = self._has_answered and self._heard_at > self._moved_at + _MOVE_SECONDS
        if is_settled and gap < _OUTAGE_LIMITS * self._least_limit_seconds:
            self._gap_seconds = max(self._gap_seconds, gap)
        self._has_answered, self._heard_at = True, now
        if self.silent and now - self._steady_since >= self._hold_seconds:
            self.silent, self._returned_at = False, now

    def judge(self, now: float) -> None:
        if self._has_answered and not self.silent and not self.is_answering(now):
            self.silent = True
            flapping = now - self._returned_at < _STABLE_SECONDS
            longer = min(2 * self._hold_seconds, _LONGEST_HOLD_SECONDS)
            self._hold_seconds = longer if flapping else _SHORTEST_HOLD_SECONDS

    def take_probe(self, now: float) -> bool:
        """Whether one is due: sooner while an answer is late, and rarely once none is expected."""
        pause, quiet = max(self._probe_seconds, self.frame_seconds / 2), now - self._heard_at
        if not self.is_answering(now):
            pause = max(pause, min(quiet / 4, _LONGEST_PAUSE_SECONDS))
        elif quiet > 1.25 * max(pause, self.frame_seconds):
            pause /= 2
        if due := now - self._probed_at > 0.9 * pause:  # the caller's ticks are not exact
            self._probed_at = now
        return due

    @property
    def _least_limit_seconds(self) -> float:
        return max(_LEAST_PROBES * self._probe_seconds, _LEAST_FRAMES * self.frame_seconds)

    @property
    def _limit_seconds(self) -> float:
        return max(self._least_limit_seconds, _GAP_MARGIN * self._gap_seconds)
