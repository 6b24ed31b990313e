"""Hand out what is left of the frame, taking nothing that another arc needs."""

import numpy as np

from jrcasd.model.arrays import Floats, Ints
from jrcasd.planning.optimize.dijkstra import cells_for
from jrcasd.planning.optimize.eviction import Wishes
from jrcasd.planning.optimize.jit import inner, kernel, wide
from jrcasd.planning.optimize.ledger import Ledger, best_path, carry, is_cramped
from jrcasd.planning.optimize.moves import Table, take_unwanted

_TRIES = 12  # paths for one helping; each failure rules out an arc for everyone


@inner
def _make_way(table: Table, ledger: Ledger, wishes: Wishes, path: int, amount: float) -> float:
    """Get cells along the path; returns how much it can take, up to `amount`."""
    pool, tariff = ledger.pool, ledger.tariff
    arcs, cells = pool.arcs[pool.start[path] : pool.start[path + 1]], table.board.start
    for arc in arcs:
        # Marked as needed at once, or the next hop would take them back.
        count = cells_for(tariff.load_mbps[arc] + amount, tariff.cell_mbps[arc])
        ledger.needed[arc] = count
    for arc in arcs:
        count = cells_for(tariff.load_mbps[arc] + amount, tariff.cell_mbps[arc])
        if tariff.held[arc] < min(count, cells[arc + 1] - cells[arc]):
            take_unwanted(table, wishes, wide(arc), count)
        if tariff.held[arc] < count:
            tariff.per_missing_cell[arc] = np.inf
            slack = tariff.held[arc] * tariff.cell_mbps[arc] - tariff.load_mbps[arc]
            amount = slack if slack > 1e-6 * amount else 0.0
    for arc in arcs:
        ledger.needed[arc] = cells_for(tariff.load_mbps[arc], tariff.cell_mbps[arc])
    return amount


@kernel
def serve(
    table: Table,
    ledger: Ledger,
    wishes: Wishes,
    commodities: Ints,
    helping_mbps: Floats,
    cutoff: Floats,
    crumb: float,
) -> int:
    """Give each up to its helping, on paths under its cutoff. Returns how many it dealt with."""
    for at, commodity in enumerate(commodities):
        if is_cramped(ledger):
            return at
        left = helping_mbps[commodity]
        least = min(crumb * ledger.rate_mbps[commodity], left / 2)
        for _ in range(_TRIES):
            path = best_path(ledger, commodity, left, cutoff[commodity])
            if path < 0:
                break
            amount = _make_way(table, ledger, wishes, path, left)
            if amount > least:
                carry(ledger, path, amount)
                left -= amount
            if left <= max(least, 1e-9 * helping_mbps[commodity]):
                break
    return len(commodities)
