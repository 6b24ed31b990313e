"""Which demands a repair routes anew, for how much, and at whose expense.

1. Flow that no longer fits is withdrawn, and each piece goes over idle cells at its old rate.
   The rest of its old path costs nothing, so most take a local detour, as in the local repair of
   MPLS (RFC 4090), and nodes further along hear nothing.
2. Whoever is then under the smallest share takes from those above it. If that fails, the floor
   falls, down to a minimal rate. This is a descent on the level of max-min water-filling.
3. A few demands try for the cells that the change has left idle. Where paths have become
   many, a few merge.

Other rates stay as they are: fairness across the mesh is the search's job. Cost: `_EFFORT` steps,
times the cube root of the mesh's hundreds of nodes. Each floor under a half may take as much again,
and the last has no limit.
"""

from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Bools, Floats, any_in_row, marked
from jrcasd.planning.core.link_loads import new_link_loads
from jrcasd.planning.core.paths import Flows, Paths
from jrcasd.planning.core.shortest_paths import whole_cells
from jrcasd.planning.optimize.local_search.rate_lp import cut_to_fit
from jrcasd.planning.optimize.repair.augmentation import augment, divert, new_augmentation
from jrcasd.planning.optimize.repair.resident_schedule import ResidentSchedule
from jrcasd.planning.optimize.warm_start import joins_its_ends

_FLOORS = (1.0, 0.952, 0.9, 0.8, 0.65, 0.45, 0.2, 0.0)  # of the smallest share
_EFFORT, _EFFORT_OF_PASS = 6e6, 1 / 3  # in all, and the part of what is left that one pass may use
_MOST_HOPEFULS = 16
_TOLERABLE_LOSS = 0.97  # of the throughput: above this, nobody else moves into the cells set free
# Without these two, every repair would add thin paths.
_PATH_PENALTY = 0.5  # in typical cells
_MIN_GAIN = 0.1  # of a demand's rate, or of what it lacks
_USUAL_PATHS, _MOST_MERGES = 1.5, 24  # for a demand, beyond which paths merge; and in one repair
_TOLL, _HELD_CELL = 0.05, 0.3  # of a missing cell, for airtime and for a cell that the arc holds
_ROUNDING, _OVERLOAD = 1 + 1e-9, 1 + 1e-7


class Rates(NamedTuple):
    """By demand, at one moment. A demand that had no path claimed nothing."""

    claimed_mbps: Floats
    granted_mbps: Floats

    @property
    def share(self) -> float:
        """The smallest among the served."""
        served = self.granted_mbps > 0
        return float((self.granted_mbps[served] / self.claimed_mbps[served]).min(initial=1.0))


class Rerouting:
    def __init__(
        self,
        schedule: ResidentSchedule,
        flows: Flows,
        firm_mbps: Floats,
        before: Rates,
        reserved: Bools,
    ) -> None:
        """`flows` are those from before the change. `reserved` arcs keep a cell.

        `firm_mbps`, by path, is guaranteed: it fits, and its demand never gets less.
        """
        data = self._data = schedule.data
        self._before, self._had_mbps = before, np.minimum(before.granted_mbps, data.claimed_mbps)
        self.owed = (data.asked_mbps > 0) & ((self._had_mbps > 0) | (before.claimed_mbps == 0))
        kept, self._withdrawn = self._withdraw(flows, schedule.room_mbps, firm_mbps)
        self.firm_mbps = flows._replace(mbps=firm_mbps).rates(len(data.demands))
        self._paths, occupancy = Paths(data, kept), schedule.scheduler.occupancy
        self._airtime = np.where(schedule.is_wire, 0.01, data.footprint)
        is_open = any_in_row(occupancy.allowed) | schedule.is_wire
        cell_mbps = np.where(is_open, data.cell_mbps, 1.0)
        per_mbps = np.where(is_open, _TOLL * self._airtime / cell_mbps, np.inf)
        terms = per_mbps, _HELD_CELL * self._airtime, self._airtime.copy()
        loads = new_link_loads(self._paths, terms, cell_mbps, occupancy.held, _PATH_PENALTY)
        self._is_restricted = not data.network.policy.unrestricted_routes
        self.work = new_augmentation(schedule.scheduler, loads, reserved, self._is_restricted)
        self._rates = loads.rate_mbps
        self._effort = self._whole_effort = _EFFORT * max(data.nodes / 100, 1) ** (1 / 3)
        lost = self._withdrawn
        self.work.demand_changes[lost.commodity] = self.work.arc_changes[lost.arcs] = 1
        smallest_cell = float(cell_mbps[is_open].min(initial=np.inf))
        self.minimal_mbps = np.minimum(data.claimed_mbps, smallest_cell) / 1000

    @property
    def flows(self) -> Flows:
        return self._paths.flows.used()

    def fitted_flows(self, room_mbps: Floats) -> Flows:
        """Trying a huge rate on an arc can round a small one out of the running sum of its load."""
        flows = self.flows
        if (flows.loads(len(room_mbps)) > room_mbps * _OVERLOAD).any():
            flows, cut = self._withdraw(flows, room_mbps, np.zeros(len(flows.mbps)))
            self.work.demand_changes[cut.commodity] = self.work.arc_changes[cut.arcs] = 1
        return flows

    @property
    def changed_demands(self) -> Bools:
        return self.work.demand_changes > 0

    @property
    def changed_arcs(self) -> Bools:
        return self.work.arc_changes > 0

    def run(self, best: Rates, may_gain: bool) -> None:
        """`best` is what the last search reached."""
        data, claimed = self._data, self._data.claimed_mbps
        self._reroute_withdrawn()
        self._raise_to_floors(best.share if may_gain else 0.0)
        if self.work.is_reserved.any() and (self.owed & (self._rates == 0)).any():
            self._give_up_reserved()
            self._raise_to_floors(0.0)
        wanted = np.where(claimed != self._before.claimed_mbps, claimed, self._had_mbps)
        self._fill(wanted, (self.changed_demands & (not data.fair)) | (wanted > self._had_mbps))
        # Protection and pinned tables rest on the paths as they are.
        is_free = not (data.network.policy.protect or self.work.is_pinned.any())
        if may_gain and self._is_restricted and is_free:
            self._merge_paths()
        kept = (data.weight @ self._rates) >= _TOLERABLE_LOSS * (data.weight @ self._had_mbps)
        if may_gain or not (data.fair or kept):
            self._fill(claimed, self._hopefuls(best), is_choosy=self._is_restricted)

    def _withdraw(self, flows: Flows, room_mbps: Floats, firm_mbps: Floats) -> tuple[Flows, Flows]:
        """What still fits, and the rest."""
        graph, asked = self._data.graph, self._data.asked_mbps
        rates = flows.rates(len(asked))
        part = np.divide(asked, rates, out=np.ones(len(asked)), where=rates > asked * _ROUNDING)
        mbps = flows.mbps * part[flows.commodity] * ~flows.crossing(room_mbps == 0)
        mbps *= joins_its_ends(graph, flows)
        is_full = flows._replace(mbps=mbps).loads(len(room_mbps)) > room_mbps * _ROUNDING
        if len(crossing := np.flatnonzero(flows.crossing(is_full))):
            numbered = flows._replace(commodity=np.arange(len(mbps)), mbps=mbps - firm_mbps)
            left_mbps = room_mbps - flows._replace(mbps=firm_mbps).loads(len(room_mbps))
            left_mbps[left_mbps < 1e-9 * room_mbps] = 0.0
            fitting = cut_to_fit(numbered.only(crossing), np.where(is_full, left_mbps, np.inf))
            mbps[crossing] = (firm_mbps + fitting.rates(len(mbps)))[crossing]
        withdrawn = flows._replace(mbps=flows.mbps - mbps)
        return flows._replace(mbps=mbps).used(), withdrawn.used()

    def _reroute_withdrawn(self) -> None:
        data, work, pieces = self._data, self.work, self._withdrawn
        demands, amounts, per_cell = pieces.commodity, pieces.mbps, work.link_loads.costs.per_cell
        kept = self._rates[demands] / np.maximum(data.asked_mbps[demands], 1e-300)
        self._start_pass(np.inf)
        for at in np.lexsort((-amounts, kept)).tolist():
            demand, amount = int(demands[at]), float(amounts[at])
            missing = float(self._had_mbps[demand] - self._rates[demand])
            arcs = pieces.arcs[pieces.start[at] : pieces.start[at + 1]]
            usual = per_cell[arcs]
            work.is_former[arcs], per_cell[arcs] = True, 0.0
            # The same float leaves tables as they are.
            is_whole = missing * 1e9 > self._had_mbps[demand] and self._add(
                demand, amount if amount < missing * _ROUNDING else missing
            )
            work.is_former[arcs], per_cell[arcs] = False, usual
            work.node_changes[data.graph.head[arcs]] += not is_whole
            work.node_changes[data.graph.tail[arcs[0]]] += not is_whole

    def _raise_to_floors(self, hoped_share: float) -> None:
        data, share, asked = self._data, self._before.share, self._data.claimed_mbps
        top_mbps = np.maximum(self._had_mbps, self.firm_mbps).max(initial=0.0)
        by_ratio = np.minimum(asked, data.ratio * top_mbps)
        whole = np.maximum(data.fair * share * asked, by_ratio)
        # After a loss, the last few percent would take the most tables.
        is_loss = len(self._withdrawn.mbps) > 0 and not hoped_share
        parts: tuple[float, ...] = _FLOORS[is_loss:] if whole.any() else _FLOORS[-1:]
        if data.fair and hoped_share > 1.01 * share:
            hoped = hoped_share / share, (hoped_share / share + 1) / 2
            few = [
                p for p in hoped if (self._rates * _ROUNDING < p * whole).sum() <= _MOST_HOPEFULS
            ]
            parts = (*few, *parts)
        for part in parts:
            floor = np.minimum(np.maximum(part * whole, self.minimal_mbps), asked)
            if not part:  # a demand that has anything at all gives none of that up for another
                floor = np.where(self._rates > 0, np.minimum(floor, self._rates), floor)
            self._start_pass(floor)
            if part < 0.5:
                self.work.effort[0] = self._whole_effort if part else np.inf
            short = np.flatnonzero(self.owed & (self._rates * _ROUNDING < floor))
            for demand in short[np.argsort(self._rates[short] / floor[short])].tolist():
                if not self._add(demand, floor[demand] - self._rates[demand]) and part:
                    break
            else:
                return

    def _give_up_reserved(self) -> None:
        """A demand that would have nothing comes before another's backup."""
        loads = self.work.link_loads
        self.work.is_reserved[:] = False
        loads.needed[:] = whole_cells(loads.costs.load_mbps, loads.costs.cell_mbps)

    def _hopefuls(self, best: Rates) -> Bools:
        """Those furthest under what they once had, and then the poorest."""
        asked = self._data.claimed_mbps
        short = np.flatnonzero(self._rates * _ROUNDING < asked)
        share, best_share = (r[short] / asked[short] for r in (self._rates, best.granted_mbps))
        order = np.lexsort((share, -(np.clip(best_share, share, 1.0) - share).round(6)))
        return marked(short[order[:_MOST_HOPEFULS]], len(asked))

    def _fill(self, most_mbps: Floats, among: Bools, is_choosy: bool = False) -> None:
        """From cells that nobody needs, the poorest first.

        If `is_choosy`, nobody takes a long detour, and who has several paths must gain more.
        """
        data, rates = self._data, self._rates
        if data.ratio:  # a newcomer's small rate would cap everyone's
            among = among & (rates > 0)
            most_mbps = np.minimum(most_mbps, rates[rates > 0].min(initial=np.inf) / data.ratio)
        self._start_pass(np.inf)
        short = np.flatnonzero(among & (rates * _ROUNDING < most_mbps))
        pool, self.work = self._paths.flows, self.work._replace(refuses_detours=is_choosy)
        paths = np.bincount(pool.commodity, (pool.mbps > 0) & is_choosy, len(rates))
        least_mbps = _MIN_GAIN * np.maximum(paths, 1) ** 2 * np.maximum(rates, self.minimal_mbps)
        for demand in short[np.argsort(rates[short] / data.claimed_mbps[short])].tolist():
            self._add(demand, most_mbps[demand] - rates[demand], least_mbps[demand])
        self.work = self.work._replace(refuses_detours=False)

    def _merge_paths(self) -> None:
        """Thin paths join their demand's widest, as far as idle cells allow.

        Demands whose tables change anyway come first.
        """
        flows, rates = self._paths.flows, self._rates
        used = np.flatnonzero(flows.mbps > 0)
        surplus = len(used) - int(_USUAL_PATHS * np.count_nonzero(rates))
        if surplus <= 0:
            return
        used = used[np.lexsort((-flows.mbps[used], flows.commodity[used]))]
        demand = flows.commodity[used]
        widest = used[np.searchsorted(demand, demand)]
        order = np.lexsort((flows.mbps[used] / rates[demand], ~self.changed_demands[demand]))
        self._start_pass(np.inf)
        left = min(surplus, _MOST_MERGES)
        may_move = (used != widest) & ~self._data.network.demands.has_guarantee[demand]
        for at in order[may_move[order]][: 3 * left].tolist():
            arcs = flows.arcs[flows.start[widest[at]] : flows.start[widest[at] + 1]]
            left -= divert(self.work, int(used[at]), arcs, float(flows.mbps[used[at]]))
            if not left:
                return

    def _start_pass(self, floor_mbps: Floats | float) -> None:
        left = self._effort + np.clip(self.work.effort[0], 0, self._whole_effort - self._effort)
        self.work.effort[0], self._effort = _EFFORT_OF_PASS * left, (1 - _EFFORT_OF_PASS) * left
        self.work.floor_mbps[:] = np.maximum(floor_mbps, self.firm_mbps)
        self.work.link_loads.costs.per_missing_cell[:] = self._airtime

    def _add(self, demand: int, amount_mbps: float, least_mbps: float | None = None) -> bool:
        """Whether all of it found room."""
        if least_mbps is None:  # a demand with one path must not settle on one that is too thin
            least_mbps = amount_mbps * (1.0 if self._data.single_path[demand] else _MIN_GAIN)
        return not augment(self.work, demand, float(amount_mbps), float(least_mbps))
