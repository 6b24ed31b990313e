"""Adds senders to one slot and channel under a model in which interference sums."""

import numpy as np

from jrcasd.interference import Interference
from jrcasd.model.arrays import Floats, Ints

# With more links than this on other frames, the change of frame has hardly begun: just wait.
MOST_ON_OTHER_FRAMES = 200


class OtherFrames:
    """Senders on other frames. At any instant one slot of each frame is on the air."""

    def __init__(self, interference: Interference, frames: list[list[list[int]]]) -> None:
        self._interference = interference
        self.links: Ints = np.array(sorted({n for f in frames for s in f for n in s}), np.int64)
        self.are_few = len(self.links) <= MOST_ON_OTHER_FRAMES
        self._members = [  # for each frame: slot x link
            np.array([np.isin(self.links, slot) for slot in frame], float)
            for frame in (frames if self.are_few else ())
        ]
        self.own_load: Floats = np.zeros(len(self.links))
        if self._members:
            self.own_load = self._own_load(interference.load_among(self.links))

    def load_on(self, victims: Ints) -> Floats:
        total = np.zeros(len(victims))
        if self._members:
            load = self._interference.load_table(self.links, victims)
            total += sum((members @ load).max(axis=0) for members in self._members)
        return total

    def _own_load(self, among: Floats) -> Floats:
        """The most that each gets from the others: in its own slots, and from other frames."""
        sums = [members @ among for members in self._members]
        anywhere = [each.max(axis=0) for each in sums]
        worst = np.zeros(len(self.links))
        for at, members in enumerate(self._members):
            rest = sum(each for other, each in enumerate(anywhere) if other != at)
            worst = np.maximum(worst, ((sums[at] + rest) * members).max(axis=0))
        return worst


def admit(
    interference: Interference, present: list[int], asking: list[int], others: OtherFrames
) -> set[int]:
    """Those of `asking` that break no receiver, their own included, when they join `present`."""
    if not others.are_few:
        return set()
    newcomers = [link for link in asking if link not in present]
    senders = np.array([*present, *newcomers], np.int64)
    victims = np.r_[senders, others.links]
    load = interference.load_table(senders, victims)
    np.fill_diagonal(load[:, : len(senders)], 0.0)
    total = load[: len(present)].sum(axis=0) + np.r_[others.load_on(senders), others.own_load]
    protected = interference.workable[victims]
    protected[len(present) : len(senders)] = False
    admitted = set()
    for link in asking:
        at = present.index(link) if link in present else len(present) + newcomers.index(link)
        after = total if at < len(present) else total + load[at]
        if after[at] <= 1 and not (protected & (after > 1) & (load[at] > 0)).any():
            admitted.add(link)
            total, protected[at] = after, True
    return admitted
