"""What the paper's three algorithms differ in. All that they share works through this."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping

import numpy as np
import scipy.sparse as sp

from jrcasd.model.arrays import Floats, Ints
from jrcasd.planning.classic.rules import SharingRules
from jrcasd.planning.classic.spectrum import ChannelChoice
from jrcasd.planning.classic.timetable import Timetable
from jrcasd.planning.problem import Problem


class Method(ABC):
    """Interference as linear rows that every schedule obeys, and a placement that meets them.

    Airtime is the cells that a link has for each slot of the frame. Arrays follow `links`.
    """

    limit: Floats  # for each row, the most that it can sum to on one channel
    constant: float  # the paper's limit for all rows: c, q or C + 1
    order: Ints  # positions in `links`, in the order in which they are placed
    subframes = 1
    _matrix: sp.csr_array  # the rows, unless a method works them out as they are needed

    def __init__(self, problem: Problem, links: Ints) -> None:
        self.problem, self.links = problem, links
        self.literal = problem.network.policy.literal
        self.spectrum = ChannelChoice.of(problem.network, links)

    def rows(self, which: Ints) -> sp.csr_array:
        """These rows' coefficients."""
        return self._matrix[which]

    def row_sums(self, airtime: Floats) -> Floats:
        return np.asarray(self._matrix @ airtime)

    @abstractmethod
    def frames_needed(self, airtime: Floats) -> float:
        """The measured load: `place` is sure to fit this airtime into so many frames."""

    def paper_divisor(self) -> float:
        """The most frames that a solution of the LP needs in each sub-frame: c + 2, or c."""
        spectrum = self.spectrum
        crowding = spectrum.channels / spectrum.link_channels.min(initial=spectrum.channels)
        return float(self.constant * crowding + (0 if spectrum.fixed else 2))

    def path_overlap(self, paths: Iterable[Floats]) -> float:
        """D: the most that one path, given as airtime 1 on its links, adds to one row."""
        return max((float(self.row_sums(path).max(initial=0)) for path in paths), default=0.0)

    def rules(self, links: Iterable[int]) -> SharingRules:
        """What may share a cell in this algorithm's schedules."""
        return SharingRules(self.problem, links)

    def place(self, rules: SharingRules, needed: Mapping[int, int], slots: range) -> Timetable:
        """The placement that the guarantee rests on."""
        return self.place_greedily(rules, needed, slots)

    def place_greedily(
        self, rules: SharingRules, needed: Mapping[int, int], slots: range, give_up: bool = False
    ) -> Timetable:
        """Each link in turn takes its earliest cells. `needed` is by link of the network.

        With `give_up`, the first link that falls short ends it.
        """
        timetable = Timetable(rules, slots, self.spectrum.tuned)
        for link in self.links[self.order].tolist():
            if (count := needed.get(link)) and timetable.place(link, count) < count and give_up:
                break
        return timetable

    def _longest_wait(self, airtime: Floats, rivals_airtime: Floats) -> float:
        """Eq 23's largest left side. A rival's cell blocks one of the link's channels."""
        spectrum = self.spectrum
        wait = spectrum.radio_wait(airtime) + rivals_airtime / spectrum.link_channels
        return float(np.max(wait[airtime > 0], initial=0))
