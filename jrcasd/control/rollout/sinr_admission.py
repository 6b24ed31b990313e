"""Adds senders to one slot under a model in which interference sums.

A sum is an array of receiving end x victim.
"""

import numpy as np

from jrcasd.interference.across_channels import SlotInterference
from jrcasd.model.arrays import Floats, Ints

# With more senders than this on other frames, the change of frame has hardly begun: just wait.
MOST_ON_OTHER_FRAMES = 200


class OtherFrames:
    """Senders on other frames. At any instant one slot of each frame is on the air."""

    def __init__(self, air: SlotInterference, frames: list[list[list[int]]]) -> None:
        self._air = air
        self.senders: Ints = np.array(sorted({n for f in frames for s in f for n in s}), np.int64)
        self.are_few = len(self.senders) <= MOST_ON_OTHER_FRAMES
        self._members = [  # for each frame: slot x sender
            np.array([np.isin(self.senders, slot) for slot in frame], float)
            for frame in (frames if self.are_few else ())
        ]
        self._own_load = self._worst(air.load_among(self.senders)) if self._members else None

    def load_on(self, ours: Ints) -> Floats | float:
        """On these, and then on their own senders."""
        if self._own_load is None:
            return 0.0
        load = self._air.load_table(self.senders, ours)
        total = sum((members @ load).max(axis=1) for members in self._members)
        return np.concatenate([total, self._own_load], axis=1)

    def _worst(self, among: Floats) -> Floats:
        """The most that each gets from the others: in its own slots, and from other frames."""
        sums = [members @ among for members in self._members]
        anywhere = [each.max(axis=1, keepdims=True) for each in sums]
        worst = np.zeros((len(among), len(self.senders)))
        for at, members in enumerate(self._members):
            rest = sum(each for other, each in enumerate(anywhere) if other != at)
            worst = np.maximum(worst, ((sums[at] + rest) * members).max(axis=1))
        return worst


def admit(
    air: SlotInterference, present: list[int], asking: list[int], others: OtherFrames
) -> set[int]:
    """Those of `asking` that break no receiver, their own included, when they join `present`."""
    if not others.are_few:
        return set()
    newcomers = [sender for sender in asking if sender not in present]
    senders = np.array([*present, *newcomers], np.int64)
    victims, own = np.r_[senders, others.senders], np.arange(len(senders))
    load = air.load_table(senders, victims)
    load[:, own, own] = 0.0
    total = load[:, : len(present)].sum(axis=1) + others.load_on(senders)
    protected = air.workable(victims)
    protected[len(present) : len(senders)] = False
    admitted = set()
    for sender in asking:
        at = present.index(sender) if sender in present else len(present) + newcomers.index(sender)
        after = total if at < len(present) else total + load[:, at]
        if after[:, at].max() <= 1 and not (protected & (after > 1) & (load[:, at] > 0)).any():
            admitted.add(sender)
            total, protected[at] = after, True
    return admitted
