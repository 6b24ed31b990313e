"""How much more each hop would carry after the worst single loss, and idle cells for that.

Rescaling at the nodes is linear, as in FFC (Liu et al., 2014), so one matrix inverse gives a
demand's shift for the loss of each of its hops. Cost: cubic in the nodes of one route.
"""

from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Floats, Ints
from jrcasd.planning.core.ejection import CellValues
from jrcasd.planning.core.jit import kernel
from jrcasd.planning.core.moves import Scheduler, take_first_fit
from jrcasd.planning.route_graph import RouteGraph

_NEGLIGIBLE = 0.02  # of a demand's rate


class Shifts(NamedTuple):
    """Rows: after the loss of this link, this hop carries that much more. Both are `hop_keys`."""

    lost: Ints
    hop: Ints
    mbps: Floats


def hop_keys(tail: Ints, head: Ints) -> Ints:
    return np.asarray(tail.astype(np.int64) << 32 | head)


def shifts_of(route: RouteGraph) -> Shifts:
    rows = [(node, *hop) for node, hops in route.hops.items() for hop in hops.items()]
    table = np.array(rows + [(*backup, 0.0) for backup in route.backup.items()]).reshape(-1, 3)
    ends, mbps, used = table[:, :2].astype(np.int64), table[:, 2], len(rows)
    nodes, at = np.unique(ends, return_inverse=True)
    (tail, head), each = at.reshape(-1, 2).T, np.eye(len(nodes))
    sent = np.bincount(tail, mbps, len(nodes))[tail]
    split = np.divide(mbps, sent, out=np.ones(len(mbps)), where=sent > 0)
    # What a hop carries of a unit that enters at a node.
    onward = np.linalg.inv(each - each[tail].T @ (each[head] * split[:, None]))[:, tail] * split
    lost = np.eye(used, len(mbps))
    instead = ((tail[:used, None] == tail) - lost) * np.maximum(split, 1e-30)
    instead /= np.maximum(instead.sum(axis=1, keepdims=True), 1e-300)
    moved = (instead - lost) * mbps[:used, None]
    more = moved + moved @ onward[head]
    link, hop = np.nonzero(more > _NEGLIGIBLE * route.rate_mbps)
    return Shifts(hop_keys(*np.sort(ends[link]).T), hop_keys(*ends[hop].T), more[link, hop])


def worst_shift_mbps(shifts: list[Shifts], hops: Ints) -> Floats:
    """For each of these hops, over all demands."""
    if not (shifts and len(hops)):
        return np.zeros(len(hops))
    lost, hop, mbps = map(np.concatenate, zip(*shifts, strict=True))
    distinct, back = np.unique(hops, return_inverse=True)
    at = np.minimum(np.searchsorted(distinct, hop), len(distinct) - 1)
    among, worst = distinct[at] == hop, np.zeros(len(distinct))
    _, link = np.unique(lost[among], return_inverse=True)
    cases, case = np.unique(link * len(distinct) + at[among], return_inverse=True)
    np.maximum.at(worst, cases % len(distinct), np.bincount(case, mbps[among]))
    return worst[back]


def take_idle_cells(scheduler: Scheduler, arcs: Ints, wanted: Floats) -> None:
    """In rounds that double, since the first hop of a detour would take all that the next needs."""
    held, count = scheduler.occupancy.held, len(scheduler.occupancy.held)
    untouchable = CellValues(np.full(count, np.inf), np.full(count, np.inf), 1.0, 1.0)
    had, more = held[arcs], 1
    while (is_short := held[arcs] < wanted).any():
        arcs, wanted, had = arcs[is_short], wanted[is_short], had[is_short]
        counts = np.minimum(had + more, wanted).astype(np.int64)
        _take(scheduler, untouchable, arcs, counts)
        wanted, more = np.where(held[arcs] < counts, 0, wanted), 2 * more


@kernel
def _take(scheduler: Scheduler, values: CellValues, arcs: Ints, counts: Ints) -> None:
    for at, arc in enumerate(arcs):
        take_first_fit(scheduler, values, arc, counts[at])
