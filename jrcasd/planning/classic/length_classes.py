"""SINR by length classes (Al-Ayyoub and Gupta, Thm 3, 4 and 10).

Each class has a grid of squares in four colours. Links share a cell only if they have the same
class and colour, and their receivers lie in different squares. The rows have one entry per link.
"""

from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from jrcasd.interference.geometry import distance_m
from jrcasd.interference.sinr import SinrInterference
from jrcasd.model.arrays import Floats, Ints
from jrcasd.planning.classic.method import Method
from jrcasd.planning.classic.plane import points_m
from jrcasd.planning.classic.rules import SharingRules
from jrcasd.planning.classic.turns import Stop
from jrcasd.planning.problem import Problem

_NO_MARGIN = 1e-6  # of the noise: a link that tolerates less is as long as a link can be
_AT_FULL_RANGE = -1  # the class of such links. It has one square.


class LengthClasses(Method):
    def __init__(self, problem: Problem, links: Ints, stop: Stop) -> None:
        super().__init__(problem, links)
        assert isinstance(problem.interference, SinrInterference)
        sinr = self._sinr = problem.interference
        nodes, (source, target) = problem.network.nodes, self.spectrum.ends
        points = points_m(nodes)
        self._length_m = distance_m(nodes, source, target).clip(1)  # loss is flat within 1 m
        self._threshold = 10 ** (problem.network.links.min_sinr_db[links] / 10)  # beta
        unit_m = _least_separation_m(points[np.union1d(source, target)])
        length_class = np.log2(self._length_m / unit_m).clip(0).astype(np.int64)
        length_class[sinr.tolerance_mw[links] <= _NO_MARGIN * sinr.noise_mw] = _AT_FULL_RANGE

        classes = np.unique(length_class).tolist()
        square, self.widest = np.zeros((len(links), 2)), 4.0  # mu
        for number in set(classes) - {_AT_FULL_RANGE}:
            mine, shortest_m = np.flatnonzero(length_class == number), unit_m * 2**number
            side_m = self._side_m(mine, 2 * shortest_m)
            square[mine] = (points[target[mine]] - points[target].min(axis=0)) // side_m
            self.widest = max(self.widest, side_m / shortest_m)
        self._square = _numbered(np.c_[length_class, square])
        self._subframe = _numbered(np.c_[length_class, square % 2])
        self.order = np.argsort(self._subframe, kind="stable")
        self.subframes = 4 * max(1, len(classes))
        self.constant = self._most_in_a_square()
        entries = np.ones(len(links)), (self._square, np.arange(len(links)))
        self._matrix = sp.csr_array(entries, shape=(len(set(self._square)), len(links)))  # Eq 27
        self.limit = np.full(self._matrix.shape[0], self.constant)
        self.limit[self._square[length_class == _AT_FULL_RANGE]] = np.inf

    def frames_needed(self, airtime: Floats) -> float:
        """Eq 28 in each sub-frame. They follow one another, each as long as its load."""
        in_square = self.row_sums(airtime)[self._square]
        used = np.unique(self._subframe[airtime > 0])
        return sum(self._longest_wait(airtime * (self._subframe == s), in_square) for s in used)

    def rules(self, links: Iterable[int]) -> SharingRules:
        return _GridRules(self, links, self._subframe, self._square)

    def _side_m(self, mine: Ints, top_m: float) -> float:
        """Eq 24: wide enough that one sender in every square of a colour breaks no receiver."""
        sinr, exponent = self._sinr, self._sinr.model.path_loss_exponent
        at_one_metre_mw = sinr.power_mw[self.links[0]] * 10 ** (-sinr.model.reference_loss_db / 10)
        signal_mw = at_one_metre_mw * top_m**-exponent
        tolerance_mw = signal_mw / self._threshold[mine].max() - sinr.noise_mw
        # The paper allows for the class's longest possible link, unless that is out of range.
        if not self.literal or tolerance_mw <= _NO_MARGIN * sinr.noise_mw:
            top_m = self._length_m[mine].max()
            tolerance_mw = sinr.tolerance_mw[self.links[mine]].min()
        rings = 8 * (exponent - 1) / (exponent - 2)
        return float(2 * max(top_m, (rings * at_one_metre_mw / tolerance_mw) ** (1 / exponent)))

    def _most_in_a_square(self) -> float:
        """Eq 26: q. Beams that miss let more links send at once than the paper allows for."""
        model, links = self._sinr.model, self.problem.network.links
        beams = (links.beamwidth_degrees[self.links] < 360).any()
        with np.errstate(over="ignore"):
            most = (2 * np.sqrt(2) * self.widest + 2) ** model.path_loss_exponent
            most *= np.power(10.0, 2 * beams * model.sidelobe_loss_db / 10)
        return float(np.clip(most / self._threshold.min(initial=np.inf), 1, 1e100))


class _GridRules(SharingRules):
    def __init__(self, method: Method, links: Iterable[int], subframe: Ints, square: Ints) -> None:
        super().__init__(method.problem, links)
        at = np.searchsorted(method.links, self.links)
        self._subframe, self._square = subframe[at], square[at]

    def rivals(self, link: int) -> Ints:
        at = self.position[link]
        same_square = self._square == self._square[at]
        return np.flatnonzero(same_square | (self._subframe != self._subframe[at]))

    def new_sums(self) -> None:
        """The grid alone keeps every receiver above its threshold."""


def _least_separation_m(points: Floats) -> float:
    if len(points) < 2:
        return 1.0
    return max(1.0, float(KDTree(points).query(points, k=2)[0][:, 1].min()))


def _numbered(keys: Floats) -> Ints:
    """A number for each row, the same for equal rows."""
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()
