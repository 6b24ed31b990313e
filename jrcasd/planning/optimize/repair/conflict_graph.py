"""The conflict graph as adjacency lists that change in place (a dynamic graph with doubling rows).

Invariant: the lists are symmetric, and right among the links that are wanted and work.
A lost link keeps its list, which is checked when it returns. Building costs what
`Interference.conflicts` does; a change costs one comparison of each link that it touches with all
the others.
"""

from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Bools, Ints
from jrcasd.planning.core.jit import kernel
from jrcasd.planning.problem import Problem


class Adjacency(NamedTuple):
    """The rivals of link a are rivals[start[a]:stop[a]], with room up to limit[a]."""

    start: Ints
    stop: Ints
    limit: Ints
    rivals: Ints
    used: Ints  # how much of `rivals` is taken


class ConflictChange(NamedTuple):
    gained: list[int]  # links with a new rival
    parted: list[tuple[int, Ints]]  # a link, and those that are its rivals no longer


class DynamicConflictGraph:
    def __init__(self, problem: Problem, wanted: Bools | bool = True) -> None:
        self.listed = _on_air(problem) & wanted
        links = np.flatnonzero(self.listed)
        graph, count = problem.interference.conflicts(links), np.zeros(len(self.listed), np.int64)
        count[links] = np.diff(graph.indptr)
        rivals = np.empty(2 * graph.nnz, np.int32)  # pages cost nothing until they are written
        np.take(links.astype(np.int32), graph.indices, out=rivals[: graph.nnz], mode="clip")
        stop = count.cumsum()
        self.lists = Adjacency(stop - count, stop, stop.copy(), rivals, np.array([graph.nnz]))

    def missing(self, problem: Problem, wanted: Bools | bool) -> Bools:
        listed = np.pad(self.listed, (0, len(problem.usable) - len(self.listed)))
        return np.asarray(_on_air(problem) & wanted & ~listed)

    def update(
        self, problem: Problem, touched: Bools, wanted: Bools | bool = True
    ) -> ConflictChange:
        """Every conflict that came or went must have one of its links in `touched`."""
        links, more = problem.network.links, len(touched) - len(self.listed)
        if more:
            start, stop, limit = (np.pad(each, (0, more)) for each in self.lists[:3])
            self.lists = self.lists._replace(start=start, stop=stop, limit=limit)
        was_listed, is_lost = np.pad(self.listed, (0, more)), links.wired & ~problem.usable
        self.listed = (_on_air(problem) & wanted) | (was_listed & is_lost)
        few = np.flatnonzero((touched & ~is_lost & self.listed) | (self.listed != was_listed))
        change = ConflictChange([], [])
        if not len(few):
            return change
        others, rows = np.flatnonzero(self.listed), np.zeros((len(few), len(touched)), bool)
        rows[:, others] = problem.interference.conflicts_of(few, others)
        # Each row is compared before any is written: writing one edits the others.
        edits = []
        for link, row in zip(few.tolist(), rows, strict=True):
            row &= self.listed[link]
            had = self.lists.rivals[self.lists.start[link] : self.lists.stop[link]]
            gone, row[had] = had[~row[had]], False
            if len(new := np.flatnonzero(row).astype(np.int32)):
                change.gained.append(link)
            if len(gone):
                change.parted.append((link, gone))
            edits += [(link, new, gone)] * bool(len(new) + len(gone))
        for link, new, gone in edits:
            while not _edit(self.lists, link, new, gone):
                rivals = self.lists.rivals
                self.lists = self.lists._replace(rivals=np.pad(rivals, (0, len(rivals) + 1024)))
        return change


def _on_air(problem: Problem) -> Bools:
    """A link that fails by itself would conflict with every other, and never holds a cell."""
    return np.asarray(~problem.network.links.wired & problem.interference.workable)


@kernel
def _edit(lists: Adjacency, link: int, new: Ints, gone: Ints) -> bool:
    """In both directions. False if `rivals` is too short; then it can be called again."""
    for nth in range(2 * (len(gone) + len(new))):
        other = gone[nth // 2] if nth < 2 * len(gone) else new[nth // 2 - len(gone)]
        row, rival = (link, other) if nth % 2 else (other, link)
        start, stop, at = lists.start[row], lists.stop[row], lists.start[row]
        while at < stop and lists.rivals[at] != rival:
            at += 1
        if nth < 2 * len(gone):
            if at < stop:
                lists.rivals[at], lists.stop[row] = lists.rivals[stop - 1], stop - 1
        elif at == stop:
            if stop == lists.limit[row]:
                moved, room = lists.used[0], (stop - start) * 5 // 4 + 8
                if moved + room > len(lists.rivals):
                    return False
                for each in range(stop - start):
                    lists.rivals[moved + each] = lists.rivals[start + each]
                lists.start[row], stop = moved, moved + stop - start
                lists.limit[row] = lists.used[0] = moved + room
            lists.rivals[stop], lists.stop[row] = rival, stop + 1
    return True
