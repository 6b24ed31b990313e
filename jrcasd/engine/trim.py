"""Makes an old plan valid for a changed network by only taking away.

For when replanning is paused or the planner fails, so it shares nothing with the search.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from jrcasd.control.rollout.node_radios import widened
from jrcasd.interference.across_channels import SlotInterference
from jrcasd.model.arrays import Bools, Ints
from jrcasd.model.network import Network
from jrcasd.model.plan import Path, Plan, Schedule
from jrcasd.model.radios import ANY_RADIO
from jrcasd.planning.assemble import Cells, assemble, grant, value_of
from jrcasd.planning.contention.finishing import plan_from
from jrcasd.planning.contention.routing import routing_over, with_airtime
from jrcasd.planning.contention.tunings import lanes_up, tunings_in
from jrcasd.planning.index_map import IndexMap
from jrcasd.planning.problem import Problem
from jrcasd.planning.route_graph import Hop, RouteGraph

_WHOLE = 1 - 1e-7


def can_trim(old: Network, network: Network) -> bool:
    if old.is_contended or network.is_contended:
        return old.is_contended == network.is_contended
    return old.frame.has_slots_of(network.frame)


def trim(old: Network, plan: Plan, network: Network) -> Plan:
    """For networks that `can_trim` takes."""
    problem, plan = Problem(network), IndexMap(old, network).plan(plan)
    all_asked = value_of(problem, network.demands.rate_mbps * problem.routable)
    if network.is_contended:
        return _within_airtime(problem, plan, all_asked)
    schedule = valid_cells(problem, plan.schedule)
    room = _room_mbps(problem, schedule)
    paths = _fitted(network, room, _surviving_paths(plan, problem))
    cells = Cells(*schedule.columns[:3], np.c_[schedule.source_radio, schedule.target_radio])
    trimmed = assemble(problem, cells, paths, all_asked)
    routes = list(trimmed.routes)
    for demand, route in enumerate(plan.routes):
        if route.backups:
            targets = set(problem.ends(int(network.demands.target[demand])).tolist())
            graph = RouteGraph(routes[demand].paths, targets)
            graph.keep(backup for backup in route.backups if backup in room)
            routes[demand] = replace(routes[demand], backups=graph.backups)
    return replace(trimmed, routes=tuple(routes))


def _within_airtime(problem: Problem, plan: Plan, bound: float) -> Plan:
    """No hop gets more airtime than it had, and no radio another channel."""
    network, had = problem.network, plan.schedule
    tunings = tunings_in(network, had)
    lanes = with_airtime(lanes_up(network, problem.usable, tunings), had)
    paths = _fitted(network, _room_mbps(problem, lanes), _surviving_paths(plan, problem))
    routing = routing_over(problem, lanes, paths)
    carried = np.bincount(routing.demand, routing.weight, len(network.demands))
    asked = network.demands.rate_mbps
    rates_mbps = grant(problem, np.where(problem.local, asked, np.minimum(carried, asked)))
    return plan_from(problem, tunings, routing, rates_mbps, bound)


def valid_cells(problem: Problem, cells: Schedule) -> Schedule:
    """Where not all can stay, the earlier ones do."""
    cells = _still_possible(problem, cells)
    cells = cells.only(_fitting_nodes(problem.network, cells))
    return cells.only(_getting_through(problem, cells))


def on_free_radios(network: Network, cells: Schedule) -> Schedule:
    """In slots that may be used, and each radio once in a slot: `trim` takes that for granted."""
    if network.is_contended:
        return cells
    frame, links = network.frame, network.links
    cells = cells.only((cells.slot >= frame.reserved_slots) & (cells.slot < frame.slots))
    senders = np.c_[links.source[cells.link], cells.source_radio, cells.slot]
    receivers = np.c_[links.target[cells.link], cells.target_radio, cells.slot]
    uses = np.stack([senders, receivers], axis=1).reshape(-1, 3)
    is_first = np.zeros(len(uses), bool)
    is_first[np.unique(uses, axis=0, return_index=True)[1]] = True
    return cells.only(is_first[0::2] & is_first[1::2])


def _still_possible(problem: Problem, cells: Schedule) -> Schedule:
    links, nodes = problem.network.links, problem.network.nodes
    kept = (problem.usable & ~links.wired)[cells.link] & links.channels[cells.link, cells.channel]
    for node, tied, radio in (
        (links.source[cells.link], links.source_radio[cells.link], cells.source_radio),
        (links.target[cells.link], links.target_radio[cells.link], cells.target_radio),
    ):
        kept &= nodes.channels_at(node, radio)[np.arange(len(cells)), cells.channel]
        kept &= (tied == ANY_RADIO) | (tied == radio)
    return cells.only(kept)


def _fitting_nodes(network: Network, cells: Schedule) -> Bools:
    """Within each node's room for cells, and with time for each radio to retune."""
    kept, room = np.ones(len(cells), bool), network.nodes.max_cells.tolist()
    retune, first = network.retune_slots.tolist(), network.nodes.each_radio.first
    if not (any(retune) or any(room)):
        return kept
    used: Counter[int] = Counter()
    # By radio and channel: the slots too near its cells for any other channel.
    near: dict[int, dict[int, int]] = defaultdict(lambda: defaultdict(int))
    u, v = network.links.source[cells.link], network.links.target[cells.link]
    radios = first[u] + cells.source_radio, first[v] + cells.target_radio
    for cell, (slot, channel, *ends) in enumerate(
        np.c_[cells.slot, cells.channel, u, v, *radios].tolist()
    ):
        slow = [radio for radio in ends[2:] if retune[radio]]
        if any(0 < room[node] <= used[node] for node in ends[:2]) or any(
            on != channel and slots >> slot & 1 for x in slow for on, slots in near[x].items()
        ):
            kept[cell] = False
        else:
            used.update(ends[:2])
            for radio in slow:
                near[radio][channel] |= widened(1 << slot, retune[radio], network.frame.slots)
    return kept


def _getting_through(problem: Problem, cells: Schedule) -> Bools:
    kept, air = np.ones(len(cells), bool), SlotInterference(problem.interference)
    spot = cells.slot.astype(np.int64) * air.width + air.group[cells.channel]
    senders = cells.link.astype(np.int64) * air.width + cells.channel
    order = np.argsort(spot, kind="stable")
    together: Ints
    sound: set[bytes] = set()  # a long frame repeats a few sets of senders
    for together in np.split(order, np.flatnonzero(np.diff(spot[order])) + 1):
        while len(together) > 1 and (key := senders[together].tobytes()) not in sound:
            failing = np.flatnonzero(air.failing(senders[together]))
            if not len(failing):
                sound.add(key)
                break
            kept[together[failing[-1]]] = False
            together = np.delete(together, failing[-1])
    return kept


def _surviving_paths(plan: Plan, problem: Problem) -> dict[int, list[Path]]:
    network, paths, single_path = problem.network, {}, problem.network.single_path
    for demand in problem.routed.tolist():
        starts = problem.ends(int(network.demands.source[demand]))
        ends = problem.ends(int(network.demands.target[demand]))
        kept = [
            p for p in plan.routes[demand].paths if p.nodes[0] in starts and p.nodes[-1] in ends
        ]
        widest = sorted(kept, key=lambda path: -path.rate_mbps)[:1]
        paths[demand] = widest if single_path[demand] else kept
    return paths


def _room_mbps(problem: Problem, cells: Schedule) -> dict[Hop, float]:
    links = problem.network.links
    unit_mbps = problem.cell_mbps if cells.airtime is None else links.capacity_mbps
    granted = np.bincount(cells.link, cells.airtime, len(links)) * unit_mbps
    offered = np.where(links.wired, links.capacity_mbps, granted)
    room: dict[Hop, float] = defaultdict(float)
    for link in np.flatnonzero(offered).tolist():
        room[int(links.source[link]), int(links.target[link])] += float(offered[link])
    return room


def _fitted(
    network: Network, room: dict[Hop, float], paths: dict[int, list[Path]]
) -> dict[int, list[Path]]:
    """Drops the paths with a hop that carries nothing, and slows those with one that is full.

    Guaranteed rates are spared, by priority, where they still fit whole.
    """
    for each in paths.values():
        each[:] = [path for path in each if all(hop in room for hop in _hops(path))]
    load, spared_load = _loads(itertools.chain(*paths.values())), defaultdict[Hop, float](float)
    demands, spared = network.demands, dict.fromkeys(paths, 0.0)  # a part of each rate
    owed = [demand for demand in paths if demands.guaranteed_mbps[demand] and paths[demand]]
    for demand in sorted(owed, key=lambda each: -int(demands.priority[each])):
        part = demands.guaranteed_mbps[demand] / sum(path.rate_mbps for path in paths[demand])
        more = {hop: mbps * min(part, 1.0) for hop, mbps in _loads(paths[demand]).items()}
        if part * _WHOLE <= 1 and all(
            (spared_load[hop] + mbps) * _WHOLE <= room[hop] for hop, mbps in more.items()
        ):
            spared[demand] = min(float(part), 1.0)
            spared_load.update({hop: spared_load[hop] + mbps for hop, mbps in more.items()})
    shares = {
        hop: max(room[hop] - spared_load[hop], 0.0) / max(mbps - spared_load[hop], 1e-300)
        for hop, mbps in load.items()
        if mbps * _WHOLE > room[hop]
    }

    def slowed(path: Path, part: float) -> Path:
        share = min(1.0, *(shares.get(hop, 1.0) for hop in _hops(path)))
        return (
            path if share == 1 else Path(path.nodes, path.rate_mbps * (part + (1 - part) * share))
        )

    return {at: [slowed(path, spared[at]) for path in each] for at, each in paths.items()}


def _loads(paths: Iterable[Path]) -> dict[Hop, float]:
    load: dict[Hop, float] = defaultdict(float)
    for path in paths:
        for hop in _hops(path):
            load[hop] += path.rate_mbps
    return load


def _hops(path: Path) -> list[Hop]:
    return list(itertools.pairwise(path.nodes))
