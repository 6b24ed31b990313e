"""Path equilibration (Dafermos and Sparrow, 1969): move flow to each commodity's cheapest path.

A *row* is anything scarce. Its price is its pressure, where that is positive: use less supply, plus
a multiplier. So each shift is a line search on an augmented Lagrangian, and keeps the pressures
current. A pass is linear in the row entries of the pool's paths.
"""

from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Floats, Ints
from jrcasd.planning.core.jit import inner, kernel, wide
from jrcasd.planning.core.paths import PathPool


class PricedRows(NamedTuple):
    # The rows that each arc draws on, and how much for each Mb/s.
    start: Ints
    row: Ints
    draw: Floats
    toll: Floats  # a small fixed cost per Mb/s on each arc, which keeps paths short
    pressure: Floats
    # Scratch: the change in each row per Mb/s moved, and the rows where there is one.
    change: Floats
    changed: Ints


class Utility(NamedTuple):
    """Each commodity takes more, within its limits, while a path costs less than its worth."""

    least_mbps: Floats
    most_mbps: Floats
    worth: Floats


@inner
def _path_cost(rows: PricedRows, pool: PathPool, path: int) -> float:
    cost = 0.0
    for arc in pool.arcs[pool.start[path] : pool.start[path + 1]]:
        cost += rows.toll[arc]
        for at in range(rows.start[arc], rows.start[arc + 1]):
            cost += rows.draw[at] * max(rows.pressure[rows.row[at]], 0.0)
    return cost


@inner
def _best_step(rows: PricedRows, count: int, fixed_cost: float, limit: float) -> float:
    """Where the slope, which is piecewise linear and rising, crosses zero."""
    low, high, step = 0.0, limit, 0.0
    for attempt in range(8):
        slope, curvature = fixed_cost, 0.0
        for row in rows.changed[:count]:
            pressure = rows.pressure[row] + step * rows.change[row]
            if pressure > 0:
                slope += pressure * rows.change[row]
                curvature += rows.change[row] ** 2
        if slope < 0:
            low = step
        else:
            high = step
        guess = step - slope / curvature if curvature > 0 else np.inf
        if low == high or abs(guess - step) <= 1e-3 * step:
            return step
        if guess >= high == limit and attempt < 2:
            step = limit
        else:
            step = guess if low < guess < high else (low + high) / 2
    return step


@inner
def _shift(
    rows: PricedRows, pool: PathPool, off: int, onto: int, worth: float, limit: float
) -> float:
    """Move the best amount up to `limit` from one path to another. Path -1 is not being served."""
    count, fixed_cost = 0, 0.0
    for path, sign in ((off, -1.0), (onto, 1.0)):
        if path < 0:
            fixed_cost += sign * worth
            continue
        for arc in pool.arcs[pool.start[path] : pool.start[path + 1]]:
            fixed_cost += sign * rows.toll[arc]
            for at in range(rows.start[arc], rows.start[arc + 1]):
                row = rows.row[at]
                if np.isnan(rows.change[row]):
                    rows.change[row], rows.changed[count] = 0.0, row
                    count += 1
                rows.change[row] += sign * rows.draw[at]
    step = _best_step(rows, count, fixed_cost, limit)
    for row in rows.changed[:count]:
        rows.pressure[row] += step * rows.change[row]
        rows.change[row] = np.nan
    if off >= 0:
        pool.mbps[off] -= step
    if onto >= 0:
        pool.mbps[onto] += step
    return step


@kernel
def equilibrate(rows: PricedRows, pool: PathPool, utility: Utility, order: Ints) -> None:
    """One pass over the commodities in `order`."""
    unserved = wide(-1)
    for commodity in order:
        best, best_cost, rate_mbps = unserved, np.inf, 0.0
        path = pool.first[commodity]
        while path >= 0:
            rate_mbps += pool.mbps[path]
            cost = _path_cost(rows, pool, path)
            if cost < best_cost:
                best, best_cost = path, cost
            path = pool.following[path]
        worth, path = utility.worth[commodity], pool.first[commodity]
        while path >= 0 and best >= 0:
            spare = min(pool.mbps[path], rate_mbps - utility.least_mbps[commodity])
            if best_cost > worth and spare > 0:
                rate_mbps -= _shift(rows, pool, path, unserved, worth, spare)
            if path != best and pool.mbps[path] > 0:
                _shift(rows, pool, path, best, worth, pool.mbps[path])
            path = pool.following[path]
        if best_cost < worth and rate_mbps < utility.most_mbps[commodity]:
            _shift(rows, pool, unserved, best, worth, utility.most_mbps[commodity] - rate_mbps)
