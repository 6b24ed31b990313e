"""A plan in the making, and how such plans compare."""

from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Bools, Floats
from jrcasd.planning.assemble import grant
from jrcasd.planning.core.moves import Scheduler, lay_out, new_scheduler
from jrcasd.planning.core.occupancy import NO_HOLDINGS, Holdings, tuned_to, with_fixed
from jrcasd.planning.core.paths import NO_FLOWS, Flows
from jrcasd.planning.core.problem_data import ProblemData


class Solution(NamedTuple):
    tuning: Bools  # of the distinct radios
    held: Holdings = NO_HOLDINGS
    flows: Flows = NO_FLOWS
    may_conflict: bool = False  # then only the cells that fit count

    def scheduler(self, data: ProblemData, random: np.random.Generator) -> Scheduler:
        """The fixed cells come first, whether or not this solution was made with them."""
        fixed, held = Holdings(*data.fixed_cells), self.held
        scheduler = new_scheduler(data, tuned_to(data, self.tuning, fixed), random)
        scheduler = scheduler._replace(occupancy=with_fixed(scheduler.occupancy, fixed))
        is_sound = not self.may_conflict
        if len(fixed.arc):
            lay_out(scheduler, fixed, fixed.arc[:0])
            is_fixed = scheduler.occupancy.at[data.graph.tail[held.arc], held.cell] == held.arc
            is_sound, held = is_sound and is_fixed.sum() == len(fixed.arc), held.only(~is_fixed)
        lay_out(scheduler, held, held.arc[:0] if is_sound else None)
        return scheduler


class Score(NamedTuple):
    served: int  # counts only where everyone is owed something
    value: float  # the smallest share among the served, or the weighted throughput

    def beats(self, other: "Score") -> bool:
        return self > Score(other.served, other.value * (1 + 1e-7))


def granted_mbps(data: ProblemData, flows: Flows) -> Floats:
    """By demand, as the plan will state them."""
    offered = data.network.demands.rate_mbps * data.problem.local
    offered[data.demands] = flows.rates(len(data.demands))
    return grant(data.problem, offered)


def score_of(data: ProblemData, flows: Flows) -> Score:
    demands, rates = data.network.demands, granted_mbps(data, flows)
    served = rates > 0
    count = int(served.sum()) if data.fair or data.ratio else 0
    if not data.fair:
        return Score(count, float(demands.weight @ rates))
    shares = rates[served] / data.problem.claims.mbps[served]
    return Score(count, min(float(shares.min()), 1.0) if count else 0.0)


def room_mbps(data: ProblemData, held: Holdings) -> Floats:
    cells = np.bincount(held.arc, minlength=data.arcs)
    cells[data.radio_arcs :] = data.network.frame.slots
    return data.room_mbps(cells)
