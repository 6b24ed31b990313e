"""Exact optima for tiny networks, by listing everything that one slot can hold.

It shares only `Interference.failing` with the planners. Keep to about 5 nodes and 2 channels.
"""

import itertools
from collections import Counter, defaultdict
from dataclasses import replace

import networkx as nx
import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

from jrcasd.interference import interference_of
from jrcasd.model.frame import Frame
from jrcasd.model.network import GATEWAY
from jrcasd.model.policy import Objective


def optimum(network, whole_slots=True):
    """The best value in the network's own frame, or else in a frame of any length.

    Under a fairness ratio it counts plans that leave demands out only with `whole_slots`.
    """
    program, links, demands, frame = _Program(), network.links, network.demands, network.frame
    cells, slots = _schedules(program, network, whole_slots)
    program.at_most(slots, frame.usable_slots if whole_slots else frame.slots)
    spare = defaultdict(Counter)  # by hop: load less room
    for link, hop in enumerate(zip(links.source.tolist(), links.target.tolist(), strict=True)):
        if links.capacity_mbps[link] > 0 and links.wired[link]:
            spare[hop][program.variable(1)] -= links.capacity_mbps[link]
        for variable, count in cells.get(link, {}).items():
            spare[hop][variable] -= count * links.capacity_mbps[link] / frame.slots
    graph, rates = nx.DiGraph(list(spare)), {}
    graph.add_nodes_from(range(len(network.nodes)))
    for demand in np.flatnonzero(demands.rate_mbps):
        asked, paths = demands.rate_mbps[demand], _paths(network, graph, demand)
        if not paths:
            continue
        flows = rates[demand] = {program.variable(): 1 for _ in paths}
        program.at_most(flows, asked)
        for flow, path in zip(flows, paths, strict=True):
            for hop in itertools.pairwise(path):
                spare[hop][flow] += 1
        if network.policy.single_path:
            chosen = {program.variable(1, whole=True): 1 for _ in paths}
            program.at_most(chosen, 1)
            for flow, choice in zip(flows, chosen, strict=True):
                program.at_most({flow: 1, choice: -asked}, 0)
    for terms in spare.values():
        program.at_most(terms, 0)
    if network.policy.fairness_ratio:
        _keep_ratio(program, network, rates, whole_slots)
    return program.maximum(_objective(program, network, rates)) if rates else 0.0


def shortest_frame(network, cells_needed):
    """The fewest slots that hold these cells, by link; None if no frame does."""
    program, longest = _Program(), Frame(int(sum(cells_needed)))
    network = replace(network, frame=longest)
    cells, slots = _schedules(program, network, True, np.flatnonzero(cells_needed))
    for link in np.flatnonzero(cells_needed):
        program.at_most(_negated(cells.get(link, {})), -cells_needed[link])
    fewest = program.maximum(_negated(slots))
    return None if fewest is None else round(-fewest)


def _schedules(program, network, whole_slots, among=None):
    """A variable for each way to fill a slot. Returns each link's cells, and the slots used."""
    nodes, links, channels = network.nodes, network.links, range(len(network.channel_ids))
    if among is None:
        among = np.flatnonzero(~links.wired & (links.capacity_mbps > 0))
    ends = {link: (links.source[link], links.target[link]) for link in among.tolist()}
    together, slots = _sets_that_coexist(network, list(ends)), {}
    allowed = links.channels & nodes.allowed[links.source] & nodes.allowed[links.target]
    on_channel = [[each for each in together if allowed[list(each), k].all()] for k in channels]
    cells, at_node, on_radio = (defaultdict(Counter) for _ in range(3))
    for sets in itertools.product(*on_channel):
        uses = [(u, k) for k in channels for link in sets[k] for u in ends[link]]
        has_radios = all(n <= nodes.radios[u] for u, n in Counter(u for u, _ in uses).items())
        if has_radios and _survive_overlap(network, sets):
            slots[variable := program.variable(whole=whole_slots)] = 1
            for link in itertools.chain(*sets):
                cells[link][variable] += 1
            for node, channel in uses:
                at_node[node][variable] += 1
                on_radio[node, channel][variable] = 1
    for node, terms in at_node.items():
        if nodes.max_cells[node] and whole_slots:
            program.at_most(terms, nodes.max_cells[node])
        if network.policy.static_channels:
            tuned = {program.variable(1, whole=True): 1 for _ in channels}
            program.at_most(tuned, nodes.radios[node])
            for channel, choice in zip(channels, tuned, strict=True):
                program.at_most({**on_radio[node, channel], choice: -network.frame.slots}, 0)
    return cells, slots


def _survive_overlap(network, sets):
    """One set for each channel."""
    for k, own in enumerate(sets):
        near = np.flatnonzero(network.spectrum.overlaps[k])
        heard = [*own, *(link for other in near if other != k for link in sets[other])]
        if own and len(heard) > len(own):
            is_twice = any(heard.count(link) > 1 for link in own)
            if is_twice or interference_of(network).failing(np.array(heard))[: len(own)].any():
                return False
    return True


def _sets_that_coexist(network, links):
    interference, found = interference_of(network), [()]
    for link in links:
        grown = [(*each, link) for each in found]
        found += [each for each in grown if not interference.failing(np.array(each)).any()]
    return found


def _paths(network, graph, demand):
    gateways = np.flatnonzero(network.nodes.gateway).tolist()
    source, target = (
        gateways if end[demand] == GATEWAY else [int(end[demand])]
        for end in (network.demands.source, network.demands.target)
    )
    return [path for u in source for v in target for path in nx.all_simple_paths(graph, u, v)]


def _keep_ratio(program, network, rates, may_leave_out):
    largest, most = program.variable(), network.demands.rate_mbps.max()
    for flows in rates.values():
        out = program.variable(int(may_leave_out), whole=True)
        program.at_most({**flows, largest: -1}, 0)
        program.at_most({**flows, out: most}, most)
        program.at_most({**_negated(flows), largest: network.policy.fairness_ratio, out: -most}, 0)


def _objective(program, network, rates):
    demands = network.demands
    if network.policy.objective is not Objective.FAIR:
        return {flow: demands.weight[demand] for demand in rates for flow in rates[demand]}
    share = program.variable()
    for demand, flows in rates.items():
        program.at_most({**_negated(flows), share: demands.rate_mbps[demand]}, 0)
    return {share: 1}


def _negated(terms):
    return {variable: -factor for variable, factor in terms.items()}


class _Program:
    """A mixed-integer program. Terms map variables to their factors."""

    def __init__(self):
        self._upper, self._whole, self._entries, self._limits = [], [], [], []

    def variable(self, upper=np.inf, whole=False):
        self._upper.append(upper)
        self._whole.append(whole)
        return len(self._upper) - 1

    def at_most(self, terms, limit):
        self._entries += [(len(self._limits), *term) for term in terms.items()]
        self._limits.append(limit)

    def maximum(self, terms):
        cost = np.zeros(len(self._upper))
        cost[list(terms)] = [-1000 * factor for factor in terms.values()]  # the gap is absolute
        row, column, factor = zip(*self._entries, (0, 0, 0), strict=True)
        matrix = sp.csr_array((factor, (row, column)), shape=(len(self._limits), len(cost)))
        found = milp(
            cost,
            constraints=LinearConstraint(matrix, ub=self._limits),
            integrality=self._whole,
            bounds=Bounds(0, self._upper),
            options={"mip_rel_gap": 0},
        )
        assert found.status in (0, 2), found.message
        return -found.fun / 1000 if found.success else None
