"""Local search on delay, from the coarsest neighbourhood to the finest, each while it pays.

Our own scheme. A step is kept only if the routes' exact worst delays fall in sum. The passes, and
the tries in each, are capped.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from jrcasd.interference import interference_of
from jrcasd.model.arrays import Ints
from jrcasd.model.network import Network
from jrcasd.model.plan import Plan, Schedule
from jrcasd.planning.core.budget import Budget
from jrcasd.planning.core.occupancy import as_cells, holdings
from jrcasd.planning.delay.exchange import chains_of, exchange_cells
from jrcasd.planning.delay.measure import Journeys, journeys_of, with_delays
from jrcasd.planning.delay.slot_order import scattered, swap_slots
from jrcasd.planning.delay.spare_cells import take_spare_cells, uses_spare_cells
from jrcasd.planning.delay.waiting import waiting_of
from jrcasd.planning.options import Options
from jrcasd.planning.radios import assign_radios

_MOST_PASSES = 8
_WORTHWHILE = 0.02  # what a pass must add to the gain so far for another to follow
_SHIFTS_IN_A_PASS = 20_000  # of whole slots' cells
_SCANNED_IN_A_PASS = 10_000_000  # slots: a shift scans to its hop's nearest cell
_TRIES_FOR_A_HOP, _MOST_TRIES = 20, 40_000  # in a pass
_TRIES_BETWEEN_POLLS = 4096
# Beyond these the tables would take more memory than the planner itself.
_MOST_TABLE_ENTRIES = 20_000_000
_MOST_SINR_LINKS = 2000


def shortened(
    network: Network, plan: Plan, options: Options, in_force: Schedule | None, may_add_cells: bool
) -> Plan:
    search = _DelaySearch(network, journeys_of(network, plan.schedule, plan.routes), options)
    best = with_delays(network, plan)
    if not len(search.journeys.hop) or network.frame.usable_slots < 2:
        return best
    steps: list[Callable[[Plan], Plan]] = []
    must_retune = (network.retune_slots * ~network.static_radios).any()
    if not (must_retune or in_force):  # else slots keep their order
        steps += search.scatter, search.reorder
    may_add_cells &= uses_spare_cells(network.policy)
    steps.append(partial(search.exchange, in_force=in_force, may_add_cells=may_add_cells))
    for step in steps:
        if search.stop():
            break
        best = min(best, with_delays(network, step(best)), key=partial(_standing, network))
    return best


def _standing(network: Network, plan: Plan) -> tuple[int, float]:
    """How many routes are slower than their demands allow, and then the sum of all delays."""
    delay_ms = np.array([route.worst_delay_ms for route in plan.routes])
    return int((delay_ms > network.demands.max_delay_ms).sum()), sum(delay_ms.tolist())


def _in_slots(plan: Plan, slot: Ints) -> Plan:
    return replace(plan, schedule=replace(plan.schedule, slot=slot))


class _DelaySearch:
    def __init__(self, network: Network, journeys: Journeys, options: Options) -> None:
        self.journeys, self.stop = journeys, Budget.of(options).spent
        self._network, self._frame = network, network.frame
        self._rng = np.random.default_rng(options.seed % 2**64)
        self._passes = min(options.rounds or _MOST_PASSES, _MOST_PASSES)
        self._hops = int(journeys.hop.max(initial=0)) + 1

    def scatter(self, plan: Plan) -> Plan:
        return _in_slots(plan, scattered(self._frame)[plan.schedule.slot])

    def reorder(self, plan: Plan) -> Plan:
        slots, slot = self._frame.slots, plan.schedule.slot
        if self._hops * slots > _MOST_TABLE_ENTRIES:
            return plan
        hop, order = self.journeys.hop_of_link[plan.schedule.link], np.argsort(slot, kind="stable")
        waiting = waiting_of(self.journeys, hop, slot, slots)
        start, place = np.searchsorted(slot[order], np.arange(slots + 1)), np.arange(slots)
        shifts = min(_SHIFTS_IN_A_PASS, _SCANNED_IN_A_PASS * len(slot) // (self._hops * slots))
        swaps = min(shifts * self._frame.usable_slots // (4 * len(slot)) + 1, 4 * slots)
        hop = hop[order]
        self._repeat(lambda: swap_slots(waiting, start, hop, place, self._any_slots(swaps, 2)))
        return _in_slots(plan, place[slot])

    def exchange(self, plan: Plan, in_force: Schedule | None, may_add_cells: bool) -> Plan:
        schedule, slots = plan.schedule, self._frame.slots
        interference, links = interference_of(self._network), len(np.unique(schedule.link))
        rows = max(links, int(self._network.nodes.radios.sum()))
        too_many_sums = interference.additive and links > _MOST_SINR_LINKS
        if too_many_sums or rows * slots > _MOST_TABLE_ENTRIES:
            return plan
        hop_of_link, fixed = self.journeys.hop_of_link, self._on_bounded_routes(schedule)
        fixed = fixed.joined(in_force) if in_force else fixed
        data, chains = chains_of(self._network, schedule, hop_of_link, self._rng, fixed)
        if may_add_cells:
            on_paths = np.flatnonzero(chains.hop[: data.radio_arcs] >= 0)
            take_spare_cells(chains.scheduler, self._frame, on_paths)
        cells = as_cells(data, holdings(data, chains.scheduler.occupancy))
        hop = hop_of_link[cells.link]
        waiting = waiting_of(self.journeys, hop, cells.slot, slots)
        arc, held = data.arc_of_link[cells.link], chains.scheduler.occupancy.held
        # The fewer cells a hop has, the more the place of each one matters.
        odds = (hop >= 0) / np.sqrt(np.bincount(hop + 1)[hop + 1])
        tries = min(_TRIES_FOR_A_HOP * self._hops, _MOST_TRIES)
        at_once = min(_TRIES_BETWEEN_POLLS, data.moves_at_once)

        def one_pass() -> float:
            arcs = self._rng.choice(arc, tries, p=odds / odds.sum())
            nths, to = self._rng.integers(held[arcs]), self._rng.integers(data.slots, size=tries)
            return sum(
                exchange_cells(waiting, chains, arcs[some], nths[some], to[some])
                for some in np.array_split(np.arange(tries), tries // at_once + 1)
                if not self.stop()
            )

        self._repeat(one_pass)
        cells = as_cells(data, holdings(data, chains.scheduler.occupancy))
        return replace(plan, schedule=assign_radios(self._network, cells, in_force))

    def _on_bounded_routes(self, schedule: Schedule) -> Schedule:
        """The cells that a demand's limit on its delay rests on."""
        journeys = self.journeys
        is_bounded = np.isfinite(self._network.demands.max_delay_ms[journeys.demand])
        hops = journeys.hop[np.repeat(is_bounded, np.diff(journeys.start))]
        return schedule.only(np.isin(journeys.hop_of_link[schedule.link], hops))

    def _any_slots(self, *shape: int) -> Ints:
        return self._rng.integers(self._frame.reserved_slots, self._frame.slots, shape)

    def _repeat(self, one_pass: Callable[[], float]) -> None:
        total = 0.0
        for _ in range(self._passes):
            gain = one_pass()
            total += gain
            if gain <= _WORTHWHILE * total or self.stop():
                return
