"""The cells of the plan in force, laid out for the kernels and kept from one change to the next.

Here an arc is a link and a commodity is a demand, usable or not, so that indexes outlive a change.
Invariant: the cells held are free of conflicts, and on usable radio links. A change of capacity or
of a link's presence is made in place. One of nodes or physics lays the cells out again, unchecked
but for those that it concerns. In a dense mesh only the candidates, and the links that have had
cells, are open.
"""

from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Bools, Floats, Ints, marked
from jrcasd.model.delta import NetworkDelta
from jrcasd.model.network import Network
from jrcasd.model.plan import Schedule
from jrcasd.planning.core.jit import kernel, wide
from jrcasd.planning.core.moves import lay_out, new_scheduler
from jrcasd.planning.core.occupancy import NOBODY, Holdings, Occupancy, release, tuning_of
from jrcasd.planning.core.problem_data import Conflicts, ProblemData, conflicts_from
from jrcasd.planning.core.tunings import channels_under
from jrcasd.planning.optimize.reduction.candidates import candidate_links
from jrcasd.planning.optimize.repair.conflict_graph import ConflictChange, DynamicConflictGraph
from jrcasd.planning.optimize.warm_start import holdings_of
from jrcasd.planning.problem import Problem

_MOST_TOUCHED = 400  # links; beyond that, finding all conflicts again is as quick


class ResidentData(ProblemData):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        is_routed = problem.routable & ~problem.local
        self.asked_mbps = self.asked_mbps * is_routed
        self.claimed_mbps = self.claimed_mbps * is_routed

    def _selection(self) -> tuple[Ints, int, Ints]:
        links = len(self.network.links)
        return np.arange(links), links, np.arange(len(self.network.demands))


class LayoutChange(NamedTuple):
    dropped: Bools  # links that may have lost cells
    altered: Bools  # links that disturb others differently, whatever their conflicts
    parted: list[tuple[int, Ints]]  # as in `ConflictChange`


class ResidentSchedule:
    _graph: DynamicConflictGraph

    def __init__(self, network: Network) -> None:
        self.data = ResidentData(Problem(network))
        self._candidates = _candidates(self.data.problem)
        self._list(self._candidates)

    @property
    def is_wire(self) -> Bools:
        return self.data.network.links.wired & self.data.problem.usable

    @property
    def room_mbps(self) -> Floats:
        return np.asarray(self.scheduler.occupancy.held * self.data.cell_mbps)

    def lay_out(self, schedule: Schedule, doubted: Ints | None) -> None:
        """Keeps the cells that fit. Only those of `doubted` links (None: all) can conflict."""
        data, held = self.data, holdings_of(self.data, schedule)
        in_use = marked(held.arc, data.arcs)
        if self._graph.missing(data.problem, in_use).any():
            self._list(in_use | self._candidates)
        self.scheduler = new_scheduler(data, data.distinct.allowed, np.random.default_rng(0))
        self._tune(schedule)
        held = held.only(self.scheduler.occupancy.allowed[held.arc, held.cell // data.slots])
        lay_out(self.scheduler, held, doubted)
        self.scheduler.occupancy.held[self.is_wire] = data.network.frame.slots

    def follow(self, delta: NetworkDelta) -> tuple[Bools, ConflictChange]:
        """Takes in the change, but not yet for the cells. Says which links' physics it altered."""
        old = self.data
        data = self.data = ResidentData(Problem(delta.applied_to(old.network)))
        links, at = data.network.links, delta.links.at

        def at_nodes(*nodes: Ints) -> Bools:
            mask = marked(np.concatenate(nodes), data.nodes)
            return np.asarray(mask[links.source] | mask[links.target])

        altered = at_nodes(delta.nodes.at, np.array(list(delta.losses_db), np.int64).ravel())
        altered[at] |= delta.links.differs_from(old.network.links, ("capacity_mbps", "wired"))
        switched = at[delta.links.differs_from(old.network.links, ("capacity_mbps",))]
        touched = altered | marked(switched, data.arcs)
        if data.problem.interference.depends_on_links:
            touched |= at_nodes(links.source[touched], links.target[touched])
        self._candidates = _candidates(data.problem)
        wanted = self._candidates | np.pad(self._graph.listed, (0, data.arcs - old.arcs))
        if ((touched & wanted) | self._graph.missing(data.problem, wanted)).sum() > _MOST_TOUCHED:
            self._graph, change = DynamicConflictGraph(data.problem, wanted), ConflictChange([], [])
            altered = touched
        else:
            change = self._graph.update(data.problem, touched, wanted)
            if not wanted.all():  # nobody knows whom the unlisted have parted from
                altered = touched
        if altered.any():
            data.conflicts = conflicts_from(data, *self._lists)
        else:
            start, stop, rivals = self._lists
            data.conflicts = old.conflicts._replace(start=start, stop=stop, rivals=rivals)
        if (data.nodes, data.arcs) == (old.nodes, old.arcs):
            data.graph = data.graph_around(old.graph[:4])
        return altered, change

    def apply(self, delta: NetworkDelta, schedule: Schedule) -> LayoutChange:
        """`schedule` is what is laid out."""
        altered, change = self.follow(delta)
        data, doubted = self.data, altered | marked(change.gained, self.data.arcs)
        dropped = doubted | ~data.problem.usable | data.network.links.wired
        if altered.any() or len(delta.nodes.at):
            self.lay_out(schedule, np.flatnonzero(doubted))
        else:
            lifted = holdings_of(data, schedule.only(dropped[schedule.link]))
            self._tune(schedule)
            self.release(lifted)
            self.scheduler.occupancy.held[dropped] = (
                self.is_wire[dropped] * data.network.frame.slots
            )
            lay_out(self.scheduler, lifted, None)
        return LayoutChange(dropped, altered, change.parted)

    def release(self, held: Holdings) -> None:
        held = held.only(np.argsort(held.arc, kind="stable"))
        _release_all(self.scheduler.occupancy, self.scheduler.conflicts, held.arc, held.cell)

    def _list(self, wanted: Bools) -> None:
        self._graph = DynamicConflictGraph(self.data.problem, wanted)
        self.data.conflicts = conflicts_from(self.data, *self._lists)

    @property
    def _lists(self) -> tuple[Ints, Ints, Ints]:
        return self._graph.lists.start, self._graph.lists.stop, self._graph.lists.rivals

    def _tune(self, schedule: Schedule) -> None:
        """Static radios stay where their cells are, and so may links on a dominated channel."""
        data, channels, tuning = self.data, self.data.channels, self.data.distinct.allowed
        if not data.network.spectrum.is_orthogonal:
            channels, used = channels.copy(), (schedule.link, schedule.channel)
            channels[used] = data.problem.link_channels[used]
        if data.distinct.is_static.any():
            tuning = tuning_of(data, holdings_of(data, schedule))
            channels = channels_under(data, tuning, channels)
        is_open = data.problem.usable & ~data.network.links.wired & self._graph.listed
        allowed = channels & is_open[:, None]
        occupancy = self.scheduler.occupancy._replace(allowed=allowed, tuning=tuning)
        self.scheduler = self.scheduler._replace(occupancy=occupancy, conflicts=data.conflicts)


def _candidates(problem: Problem) -> Bools:
    """Links of no capacity are listed too if they are few, so that their return is quick."""
    if problem.is_dense:
        return candidate_links(problem, 1)
    is_idle = ~problem.usable & ~problem.network.links.wired
    return np.asarray(~is_idle | (is_idle.sum() <= _MOST_TOUCHED))


@kernel
def _release_all(occupancy: Occupancy, conflicts: Conflicts, arcs: Ints, cells: Ints) -> None:
    """Each arc's cells lie together. Finding them one by one would be quadratic."""
    for at, arc in enumerate(arcs):
        occupancy.at[occupancy.tail[arc], cells[at]] = NOBODY
        if at + 1 == len(arcs) or arcs[at + 1] != arc:
            own = occupancy.cells[occupancy.start[arc] :]
            for nth in range(occupancy.held[arc] - 1, -1, -1):
                if occupancy.at[occupancy.tail[arc], own[nth]] == NOBODY:
                    cell, last = wide(own[nth]), occupancy.held[arc] - 1
                    own[nth], own[last] = own[last], cell
                    release(occupancy, conflicts, arc, cell)
