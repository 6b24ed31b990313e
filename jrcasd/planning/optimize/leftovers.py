"""Share out the airtime that the objective has no use for, the poorest demands first."""

import numpy as np

from jrcasd.model.arrays import Bools, Floats
from jrcasd.planning.optimize.budget import Budget
from jrcasd.planning.optimize.mesh import Mesh
from jrcasd.planning.optimize.paths import distances
from jrcasd.planning.optimize.workbench import Fees, Workbench

_GROWTH = 1.3  # of the water level in each pass
_AT_ONCE = 100  # commodities, between looks at the clock
_LONGEST_DETOUR = 2.0  # in airtime, against the shortest path


def grace_seconds(mesh: Mesh) -> float:
    """To hand out the frame when the time is up: a late plan is better than an empty one."""
    return 0.25 + 0.003 * mesh.nodes


def sliver_mbps(mesh: Mesh) -> Floats:
    """So little that all commodities together fit one cell of any arc."""
    share = min(float(mesh.cell_mbps.min() / mesh.fair_mbps.sum()), mesh.top_share)
    return mesh.fair_mbps * share


def serve_starved(bench: Workbench, owed: Bools) -> None:
    """Whoever is owed something and has nothing gets a sliver, by any detour."""
    starved = np.flatnonzero(owed & (bench.rates == 0))
    if len(starved):
        fees = bench.fees._replace(per_missing_cell=bench.floor.copy())
        bench.serve(starved, sliver_mbps(bench.mesh), fees, np.full(len(owed), np.inf))


def hand_out(bench: Workbench, most_mbps: Floats, budget: Budget, crumb: float = 0.0) -> None:
    """Raise a water level. A commodity drops out when it can no longer keep up with it."""
    mesh, rising = bench.mesh, bench.rates < most_mbps * (1 - 1e-6)
    airtime = bench.closed + mesh.footprint / mesh.cell_mbps
    fees = Fees(airtime, np.zeros(mesh.arcs), np.zeros(mesh.arcs))
    cutoff, most = _LONGEST_DETOUR * distances(mesh, airtime, rising), most_mbps
    if mesh.ratio:
        rising &= bench.rates > 0  # a newcomer's small rate would cap everyone's
    elif not mesh.fair:  # throughput gains most from whoever needs the least airtime
        thrifty = np.flatnonzero(rising)[np.argsort((cutoff / mesh.weight)[rising])]
        for some in np.array_split(thrifty, len(thrifty) // _AT_ONCE + 1):
            if not budget.spent():
                bench.serve(some, most - bench.rates, fees, cutoff, crumb)
    pace = np.full(len(most), _GROWTH)
    least_step = np.minimum(float(np.median(mesh.cell_mbps)) / 4, mesh.asked_mbps / 8)
    while (rising := rising & (bench.rates < most * (1 - 1e-9))).any() and not budget.spent():
        before = bench.rates.copy()
        share = np.maximum(before, least_step) / mesh.asked_mbps
        if mesh.ratio:
            most = np.minimum(most_mbps, _GROWTH * before[before > 0].min() / mesh.ratio)
        turn = np.flatnonzero(rising & (share <= share[rising].min() * _GROWTH))
        helping = np.minimum(np.maximum(before, least_step) * pace, most) - before
        turn = turn[np.argsort((before / mesh.asked_mbps / mesh.weight)[turn], kind="stable")]
        bench.serve(turn[helping[turn] > 0], helping, fees, cutoff, crumb)
        rising[turn] = bench.rates[turn] >= (before + helping)[turn] * (1 - 1e-9)
        pace[turn] = np.minimum(pace[turn] * 1.05, 2.0)
