"""The rates that a routing carries.

Occupancies are linear in the rates, and say which demands compete. How high they may rise depends
on retries and on how rivals overlap, so a simulation finds that level. Under it guarantees come
first, by priority, and then the objective: progressive filling (Bertsekas and Gallager, 1992) for
the fair one, and an LP for the others. A demand's split among its paths is given.

Invariant: the rates that are returned, raised by a reserve, have passed the simulation.
"""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from jrcasd.interference.base import pair_matrix
from jrcasd.model.arrays import Bools, Floats, marked
from jrcasd.model.policy import Objective
from jrcasd.planning.assemble import grant
from jrcasd.planning.contention.delivery import Delivery
from jrcasd.planning.contention.model import Contention, node_shares, weights_among
from jrcasd.planning.contention.routing import LanePaths
from jrcasd.planning.contention.tunings import radio_rows

RESERVE = 1.1  # for what the simulation leaves out
_LEVELS, _HALVINGS = (0.3, 2.7), 7  # where the level is looked for
_LEFTOVER_LEVELS = 0.9, 0.7, 0.0  # parts of the level, up to which what is left is handed out
_FILLINGS = 12


class RateLimits:
    """Rows over the demands' rates: the lanes' occupancies, then wires, radios and nodes."""

    def __init__(self, model: Contention, routing: LanePaths) -> None:
        problem, network, (used, crossings) = model.problem, model.network, routing.crossings
        self._problem, self.delivery = problem, Delivery(model.hearing, routing)
        shape, paths = (len(routing.demand), len(network.demands)), np.arange(len(routing.demand))
        split = sp.csr_array((routing.part, (paths, routing.demand)), shape)
        airtime = sp.diags_array(1 / network.links.capacity_mbps[used.link]) @ crossings @ split
        wired, lanes = network.links.wired[used.link], self.delivery.lanes
        on_air, wires = (sp.csr_array(airtime)[np.flatnonzero(each)] for each in (~wired, wired))
        weights = weights_among(model.hearing, lanes.link).tocoo()
        channels = lanes.channel[weights.row], lanes.channel[weights.col]
        weights.data *= network.spectrum.overlaps[channels]
        ends = np.concatenate(radio_rows(network, lanes)), np.tile(np.arange(len(lanes)), 2)
        radios = pair_matrix(*ends, (int(network.nodes.radios.sum()), len(lanes)))
        busy = sp.vstack([radios, node_shares(network, lanes.link).T])
        self._occupancy = weights.tocsr() @ on_air
        self._rows = sp.csr_array(sp.vstack([self._occupancy, RESERVE * busy @ on_air, wires]))
        self._is_served = marked(routing.demand, len(network.demands)) | problem.local
        self._asked_mbps = network.demands.rate_mbps * self._is_served
        self.estimate = self._allocated(1.0, 0.0)  # unsimulated, and without what is left over

    def best(self) -> Floats:
        """By demand."""
        level = self._highest_level(self.estimate) / RESERVE
        leftovers = iter(_LEFTOVER_LEVELS)
        while True:
            mbps = self._allocated(level, leftover := next(leftovers, 0.0))
            if self.carries(mbps):
                return mbps
            if not leftover or self._problem.network.policy.objective is not Objective.FAIR:
                level *= 0.95

    def carries(self, mbps: Floats) -> bool:
        fits = (self._rows @ mbps <= self._limits(np.inf) + 1e-9).all()
        return bool(fits) and self.delivery.passes(RESERVE**0.5 * mbps)

    def _highest_level(self, mbps: Floats) -> float:
        """At which rates in these proportions arrive."""
        (low, high), top = _LEVELS, (self._occupancy @ mbps).max(initial=0.0)
        for _ in range(_HALVINGS if top else 0):
            level = (low * high) ** 0.5
            passes = self.delivery.passes(mbps * level / top)
            low, high = (level, high) if passes else (low, level)
        return low if top else 1.0

    def _limits(self, level: float) -> Floats:
        return np.where(np.arange(self._rows.shape[0]) < self._occupancy.shape[0], level, 1.0)

    def _allocated(self, level: float, leftover: float) -> Floats:
        limits, problem = self._limits(level), self._problem
        mbps = np.maximum(self._guaranteed(limits), self._asked_mbps * problem.local)
        if problem.network.policy.objective is not Objective.FAIR:
            return grant(problem, self._most_worth(mbps, limits))
        claims = problem.claims.mbps * self._is_served
        mbps = self._filled(mbps, claims, claims > 0, limits)
        limits = self._limits(level * leftover)
        for wanted in (claims, self._asked_mbps):
            for _ in range(_FILLINGS):
                is_full = self._rows @ mbps >= 0.98 * limits
                rising = (mbps < wanted) & (self._rows.T @ is_full == 0)
                if not rising.any():
                    break
                mbps = self._filled(mbps, wanted, rising, limits)
        return grant(problem, mbps)

    def _guaranteed(self, limits: Floats) -> Floats:
        """Each whole or not at all. Within a priority the small ones go first."""
        demands, columns = self._problem.network.demands, self._rows.tocsc()
        mbps, room = np.zeros(len(demands)), limits.copy()
        wanted = demands.guaranteed_mbps * self._is_served
        order = np.lexsort((wanted * columns.sum(axis=0), -demands.priority))
        for demand in order[wanted[order] > 0].tolist():
            own = slice(columns.indptr[demand], columns.indptr[demand + 1])
            rows, needed = columns.indices[own], columns.data[own] * wanted[demand]
            if (needed <= room[rows] + 1e-12).all():
                room[rows] -= needed
                mbps[demand] = wanted[demand]
        return mbps

    def _filled(
        self, floor_mbps: Floats, wanted_mbps: Floats, rising: Bools, limits: Floats
    ) -> Floats:
        """The rising demands at the highest common share that fits, and none below its floor.

        Newton's method from above: the rows are convex and piecewise linear in the share.
        """
        share, slope_mbps = 1.0, wanted_mbps * rising
        limits = np.maximum(limits, self._rows @ floor_mbps)
        while True:
            is_above = share * slope_mbps > floor_mbps
            slope = self._rows @ (slope_mbps * is_above)
            room = limits - self._rows @ (floor_mbps * ~is_above)
            fitting = float((room[slope > 0] / slope[slope > 0]).min(initial=share))
            if fitting >= share:
                return np.asarray(np.maximum(floor_mbps, share * slope_mbps))
            share = max(fitting, 0.0)

    def _most_worth(self, floor_mbps: Floats, limits: Floats) -> Floats:
        """The variables are parts of what each demand could get alone, and the largest rate."""
        network, served = self._problem.network, np.flatnonzero(self._is_served)
        if not len(served):
            return floor_mbps
        rows, ratio = self._rows[:, served], network.policy.fairness_ratio
        heaviest = rows.max(axis=0).toarray().ravel()
        unit = self._asked_mbps[served] / np.maximum(heaviest * self._asked_mbps[served], 1.0)
        matrix = sp.hstack([rows @ sp.diags_array(unit), sp.csr_array((len(limits), 1))])
        if ratio:
            rate, one = sp.diags_array(unit / unit.min()), np.ones((len(served), 1))
            matrix = sp.vstack([matrix, sp.hstack([rate, -one]), sp.hstack([-rate, ratio * one])])
            limits = np.r_[limits, np.zeros(2 * len(served))]
        worth = network.demands.weight[served] * unit
        worth = worth / (worth.max() or 1.0) + 1e-6  # what is worth nothing still gets what is left
        bounds = np.r_[np.c_[floor_mbps, self._asked_mbps][served] / unit[:, None], [[0, np.inf]]]
        found = linprog(np.r_[-worth, 0], matrix, limits, bounds=bounds)
        limits, mbps = limits[: self._rows.shape[0]], np.zeros(len(floor_mbps))
        if found.status != 0:  # guarantees that the fairness ratio forbids
            return self._filled(floor_mbps, self._asked_mbps, self._is_served, limits)
        mbps[served] = np.where(found.x[:-1] > 1e-9, found.x[:-1], 0.0) * unit
        excess = max(float((self._rows @ mbps / limits).max()), 1.0)  # the solver's tolerance
        return np.clip(mbps / excess, floor_mbps, self._asked_mbps)


def limits_for(model: Contention, routing: LanePaths) -> tuple[LanePaths, RateLimits]:
    """Without the paths that get nothing, whose lanes would only hold the others back."""
    limits = RateLimits(model, routing)
    if not (is_used := limits.estimate[routing.demand] > 0).all():
        limits = RateLimits(model, routing := routing.only(is_used))
    return routing, limits
