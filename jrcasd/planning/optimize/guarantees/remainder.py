"""What is left to plan once guarantees have their cells: a stand-in with the same arcs.

Its demands ask for the rest of their rates. The claimed cells are fixed in it, and the claimed
rates are a load that is always there. So any of its plans, with those rates added, is valid and
keeps the guarantees.
"""

from dataclasses import replace

import numpy as np

from jrcasd.model.arrays import Floats
from jrcasd.model.network import Network
from jrcasd.model.plan import Plan
from jrcasd.model.policy import Policy
from jrcasd.planning.assemble import Cells, assemble
from jrcasd.planning.core.occupancy import Holdings, as_cells, holdings, tuned_to
from jrcasd.planning.core.problem_data import ProblemData
from jrcasd.planning.core.shortest_paths import whole_cells
from jrcasd.planning.optimize.finishing import paths_of
from jrcasd.planning.optimize.guarantees.admission import Admission
from jrcasd.planning.optimize.local_search.rate_lp import cut_to_fit
from jrcasd.planning.problem import Problem


def without_guarantees(network: Network, rate_mbps: Floats, policy: Policy) -> Network:
    demands = replace(
        network.demands,
        rate_mbps=rate_mbps,
        guaranteed_mbps=np.zeros(len(rate_mbps)),
        max_delay_ms=np.full(len(rate_mbps), np.inf),
    )
    return replace(network, demands=demands, policy=replace(policy, protect=False))


class Reservation:
    """What an admission has claimed."""

    def __init__(self, admission: Admission) -> None:
        data = self.data = admission.ledger.data
        flows, firm_mbps, self.prescribed = admission.result()
        self.flows = flows._replace(mbps=firm_mbps).used()
        self.rate_mbps = np.zeros(len(data.network.demands))
        self.rate_mbps[data.demands] = self.flows.rates(len(data.demands))
        self.load_mbps, occupancy = self.flows.loads(data.arcs), admission.ledger.occupancy
        held = holdings(data, occupancy)
        is_timed = occupancy.fixed[occupancy.tail[held.arc], held.cell]
        order = np.lexsort((~is_timed, held.arc))
        nth = np.arange(len(order)) - np.searchsorted(held.arc, held.arc)
        needed = whole_cells(self.load_mbps, data.cell_mbps)[held.arc]
        self.cells: Holdings = held.only(order[is_timed[order] | (nth < needed)])
        self._all_cells = held
        room_mbps = np.maximum(occupancy.held * data.cell_mbps - self.load_mbps, 0.0)
        room_mbps[room_mbps < 1e-9 * self.load_mbps] = 0.0
        self._others = cut_to_fit(flows._replace(mbps=flows.mbps - firm_mbps).used(), room_mbps)

    def others_in(self, remainder: "Remainder") -> Plan:
        """The rest of the admission's traffic, as far as it still fits."""
        cells, routed = as_cells(self.data, self._all_cells), set(remainder.routed.tolist())
        paths = {at: each for at, each in paths_of(self.data, self._others).items() if at in routed}
        return assemble(remainder, cells, paths, None)

    def added_to(self, rest: Plan | None, bound: float) -> Plan:
        """`rest` is a plan for a remainder."""
        cells, paths = as_cells(self.data, self.cells), paths_of(self.data, self.flows)
        if rest and any(len(path.nodes) > 1 for route in rest.routes for path in route.paths):
            cells = Cells(*rest.schedule.columns[:3], np.stack(rest.schedule.columns[3:], axis=1))
            for demand in self.data.demands.tolist():
                paths.setdefault(demand, []).extend(rest.routes[demand].paths)
        return assemble(self.data.problem, cells, paths, bound)


class Remainder(Problem):
    def __init__(self, reservation: Reservation, rate_mbps: Floats, policy: Policy) -> None:
        super().__init__(without_guarantees(reservation.data.network, rate_mbps, policy))
        self._reservation = reservation

    def data(self) -> ProblemData:
        data, reservation = ProblemData(self), self._reservation
        whole, radios = reservation.data, data.distinct
        data.conflict_graph, data.conflicts = whole.conflict_graph, whole.conflicts
        data.reserved_mbps, data.fixed_cells = reservation.load_mbps, reservation.cells
        data.distinct = radios._replace(allowed=tuned_to(data, radios.allowed, reservation.cells))
        paths = {int(whole.demands[each]): arcs for each, arcs in reservation.prescribed.items()}
        data.prescribe({at: paths[d] for at, d in enumerate(self.routed.tolist()) if d in paths})
        return data


def data_of(problem: Problem) -> ProblemData:
    return problem.data() if isinstance(problem, Remainder) else ProblemData(problem)
