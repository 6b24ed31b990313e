"""Alternating optimisation of static channels and routes, as in Raniwala et al. (2004).

Our own hill climb over tunings. Each trial costs an annealing run and a short ADMM run, which
judges it and holds only cells that the tuning allows.
"""

import numpy as np

from jrcasd.model.arrays import Bools, Floats
from jrcasd.planning.core.budget import Budget
from jrcasd.planning.core.paths import Paths, distances
from jrcasd.planning.core.problem_data import ProblemData
from jrcasd.planning.core.tunings import channels_under, common_tuning
from jrcasd.planning.optimize.anchors import Anchors
from jrcasd.planning.optimize.relaxation.augmented_lagrangian import AugmentedLagrangian
from jrcasd.planning.optimize.scheduling.admm import Admm
from jrcasd.planning.optimize.scheduling.channel_assignment import retune
from jrcasd.planning.optimize.solution import Solution, score_of

_STEPS_PER_TUNING = 16
_SWEEPS = 600
_MOST_BLEND = 0.2  # of the free flows into the loads, so that a tuning can open new routes
_MOST_REHEAT = 0.3


def static_channels(data: ProblemData, anchors: Anchors, fixed: Bools) -> "StaticChannels | None":
    """None if the common tuning of the `fixed` radios closes no channel to any arc."""
    is_whole = not fixed.any() or (
        (channels_under(data, common_tuning(data, fixed)) == data.channels).all()
    )
    return None if is_whole else StaticChannels(data, anchors, fixed)


class StaticChannels:
    def __init__(self, data: ProblemData, anchors: Anchors, fixed: Bools) -> None:
        self.data, self._anchors, self._fixed = data, anchors, fixed
        self._tuned = common_tuning(data, fixed)
        self._leader: Admm | None = None

    def run(self, free: AugmentedLagrangian, start: Solution, steps: int, budget: Budget) -> Admm:
        """`free` has the flows that radios would carry if they could hop."""
        data, random = self.data, free.random
        best, best_merit, trials = self._leader, (0, 0.0), budget.part(0.7)
        for trial in range(max(steps // _STEPS_PER_TUNING, 1)):
            if best and trials.spent():
                break
            tuned, lagrangian = self._tuned, best.lagrangian if best else free
            if not best or trial:
                blend = _MOST_BLEND * random.random()
                cells = (1 - blend) * lagrangian.cells() + blend * free.cells()
                tuned = self._retune(cells, _MOST_REHEAT * random.random() if best else 1.0, random)
            admm = Admm(
                data, lagrangian, Solution(tuned, (best.solution() if best else start).held)
            )
            admm.run(_STEPS_PER_TUNING, budget.part(0.5), self._anchors)
            served, value = score_of(data, admm.solution().flows)
            if not best or (served, value) > best_merit:
                best, best_merit, self._tuned = admm, (served, value), tuned
        assert best
        best.run(max(steps // 4, 1), budget, self._anchors)
        self._leader = best
        return best

    def _retune(self, cells: Floats, reheat: float, random: np.random.Generator) -> Bools:
        """Where all are owed something, again with vital arcs until each has a path."""
        data, vital = self.data, np.zeros(self.data.arcs, dtype=bool)
        for _ in range(4):
            tuned = retune(
                data, self._tuned, self._fixed, cells, vital, _SWEEPS, reheat + 0.01, random
            )
            cost = np.ones(data.arcs)
            cost[: data.radio_arcs][~channels_under(data, tuned).any(axis=1)] = 1e9
            if not (data.fair or data.ratio) or not (cut_off := distances(data, cost) >= 1e9).any():
                break
            paths = Paths(data)
            paths.extend(cost, among=None if vital.any() else cut_off)
            vital[paths.flows.arcs] = True
        return tuned
