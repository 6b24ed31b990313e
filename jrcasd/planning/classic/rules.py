"""What keeps some radio links out of each other's cells."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import accumulate, islice

import numpy as np
import scipy.sparse as sp

from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.planning.classic.cell_sets import members
from jrcasd.planning.problem import Problem

_MOST_LINKS_TABULATED = 1500  # above this, loads are worked out when they are needed
_NOBODY = (np.zeros(0, dtype=np.int64), np.zeros(0))


class SharingRules:
    """Interference among the links that a timetable may hold. Wired ones are left out."""

    def __init__(self, problem: Problem, links: Iterable[int]) -> None:
        every = problem.network.links
        named = np.unique(np.fromiter(links, np.int64))
        self.problem, self.links = problem, named[~every.wired[named]]
        self.position = {link: at for at, link in enumerate(self.links.tolist())}
        ends = zip(
            every.source[self.links].tolist(), every.target[self.links].tolist(), strict=True
        )
        self.ends = dict(zip(self.position, ends, strict=True))

    @cached_property
    def _table(self) -> Floats:
        return self.problem.interference.load(self.links[:, None], self.links[None, :])

    @cached_property
    def conflicts(self) -> sp.csr_array:
        return self.problem.interference.conflicts(self.links)

    def rivals(self, link: int) -> Ints:
        """The positions of the links that can never share a cell with this one, itself included."""
        start, end = self.conflicts.indptr[self.position[link] : self.position[link] + 2]
        return np.asarray(self.conflicts.indices[start:end])

    def load(self, senders: Ints, victims: Ints) -> Floats:
        """`Interference.load`, by position."""
        if len(self.links) <= _MOST_LINKS_TABULATED:
            return self._table[senders, victims]
        return self.problem.interference.load(self.links[senders], self.links[victims])

    def new_sums(self) -> "Sums | None":
        return Sums(self.load) if self.problem.interference.additive else None


class Sums:
    """The interference that each receiver suffers in each cell. Links are named by position."""

    def __init__(self, load: Callable[[Ints, Ints], Floats]) -> None:
        self._load = load
        self._cells: dict[int, tuple[Ints, Floats]] = {}  # occupants, and what each suffers
        self._sound: set[int] = set()  # cells that `first_failing` has passed since they last grew
        # A cell that refused a link is not asked again until a link has left some cell.
        self._refused: defaultdict[int, int] = defaultdict(int)
        # The sums for the cell that `fitting` offered last, so that `add` need not redo them.
        self._offer: tuple[tuple[int, int], tuple[Floats, Floats]] | None = None

    def fitting(self, link: int, cells: int, wanted: int) -> Iterator[int]:
        """Those of the cells that admit the link, earliest first. `wanted` is only a hint."""
        waiting, batch_size = members(cells & ~self._refused[link]), 3 + wanted
        this = np.array([link])
        while batch := list(islice(waiting, batch_size)):
            occupants, suffered = zip(*[self._cells.get(c, _NOBODY) for c in batch], strict=True)
            counts, others = [len(each) for each in occupants], np.concatenate(occupants)
            cell_of, caused = np.repeat(np.arange(len(batch)), counts), self._load(this, others)
            received = np.bincount(cell_of, self._load(others, this), len(batch)).astype(float)
            suffered_then = np.concatenate(suffered) + caused
            fits = self._admits(received, cell_of, caused, suffered_then)
            self._refused[link] |= sum([1 << batch[at] for at in np.flatnonzero(~fits).tolist()])
            ends = list(accumulate(counts))
            for at in np.flatnonzero(fits).tolist():
                theirs = suffered_then[ends[at] - counts[at] : ends[at]]
                self._offer = (link, batch[at]), (theirs, received[at : at + 1])
                yield batch[at]
            batch_size *= 2

    def _admits(self, received: Floats, cell_of: Ints, caused: Floats, suffered: Floats) -> Bools:
        """Whether the newcomer and all the occupants get through.

        `received` is by cell. The others are by occupant; `suffered` includes `caused`.
        """
        fits = received <= 1
        fits[cell_of[suffered > 1]] = False
        return fits

    def first_failing(self) -> tuple[int, int] | None:
        """A link that suffers more than it tolerates, and its cell."""
        for cell, (links, suffered) in self._cells.items():
            if cell not in self._sound:
                if len(failing := links[suffered > 1]):
                    return int(failing[0]), cell
                self._sound.add(cell)
        return None

    def add(self, link: int, cell: int) -> None:
        (others, suffered), this = self._cells.get(cell, _NOBODY), np.array([link])
        offer, self._offer = self._offer, None
        if offer and offer[0] == (link, cell):
            sums = offer[1]
        else:
            sums = suffered + self._load(this, others), self._load(others, this).sum(keepdims=True)
        self._cells[cell] = np.concatenate((others, this)), np.concatenate(sums)
        self._sound.discard(cell)

    def remove(self, link: int, cell: int) -> None:
        occupants, suffered = self._cells[cell]
        stays = occupants != link
        others = occupants[stays]
        self._cells[cell] = others, suffered[stays] - self._load(np.array([link]), others)
        self._refused.clear()
        self._offer = None
