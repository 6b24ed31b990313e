"""Planners to test the rollout with: one does as it is told, and one changes all it can."""

import random
import re
from collections import Counter, defaultdict
from dataclasses import replace

import networkx as nx
import numpy as np

from jrcasd.model.delta import PlanDelta
from jrcasd.model.plan import Path, Route
from jrcasd.planning.assemble import Cells, assemble
from jrcasd.planning.problem import Problem
from jrcasd.planning.replanner import SearchResult


class Afresh:
    """A Replanner that plans each change with `make`, and tells it as a delta where it can."""

    can_repair, is_search_owed = True, False

    def adopt(self, network, plan, certificates=None):
        self.network, self.plan = network, plan

    def replan(self, network, options):
        self.adopt(network, self.make(network))
        return self.plan

    def repair(self, network, delta):
        more = [Route(0.0, ())] * (len(network.demands) - len(self.plan.routes))
        old = replace(self.plan, routes=(*self.plan.routes, *more))
        return PlanDelta.between(old, self.replan(network, None), network)

    def search(self, options):
        return SearchResult(self.make(self.network), [])

    def rebased(self, found, old, network):
        return SearchResult(self.make(network), [])


class Foreground:
    """Runs a search at once. While `is_slow`, waiting for it is interrupted."""

    is_slow, starts = False, 0

    def start(self, search):
        self.found, self.starts = search(), self.starts + 1

    def wait(self):
        return not self.is_slow

    def result(self):
        return self.found

    def cancel(self):
        self.found = None


class Scripted(Afresh):
    """`cells`: "a>b@0" is link a->b in slot 0 on the first channel. `paths`: names, by demand."""

    def __init__(self, cells="", **paths):
        self.script(cells, **paths)

    def script(self, cells, **paths):
        self.cells, self.paths = cells, paths

    def make(self, network):
        rows = [
            (network.link_index[source, target, ""], int(slot), 0)
            for source, target, slot in re.findall(r"(\w+)>(\w+)@(\d+)", self.cells)
        ]
        paths = {
            network.demands.ids.index(demand): [
                Path(tuple(network.nodes.index[name] for name in names.split()), 0.1)
            ]
            for demand, names in self.paths.items()
        }
        cells = Cells(*np.array(rows, np.int64).reshape(-1, 3).T)
        return assemble(Problem(network), cells, paths, None)


class Shuffler(Afresh):
    def __init__(self, seed=0):
        self.rng = random.Random(seed)

    def make(self, network):
        problem = Problem(network)
        routes = {demand: self._path(problem, demand) for demand in problem.routed.tolist()}
        users = Counter(link for links in routes.values() for link in links)
        cells = self._cells(problem, [link for link in users if not network.links.wired[link]])
        granted = np.bincount(cells.link, minlength=len(network.links)) * problem.cell_mbps
        room = np.where(network.links.wired, network.links.capacity_mbps, granted)
        paths = {
            demand: [Path(problem.path_nodes(links), rate)]
            for demand, links in routes.items()
            if (rate := min(float(room[link]) / users[link] for link in links))
        }
        return assemble(problem, cells, paths, None)

    def _path(self, problem, demand):
        links, demands, graph = problem.network.links, problem.network.demands, nx.DiGraph()
        for link in np.flatnonzero(problem.usable).tolist():
            ends = int(links.source[link]), int(links.target[link])
            graph.add_edge(*ends, link=link, weight=self.rng.random() ** 6)
        graph.add_edges_from(("from", int(n)) for n in problem.ends(demands.source[demand]))
        graph.add_edges_from((int(n), "to") for n in problem.ends(demands.target[demand]))
        nodes = nx.shortest_path(graph, "from", "to", weight="weight")[1:-1]
        return [graph.edges[hop]["link"] for hop in nx.utils.pairwise(nodes)]

    def _cells(self, problem, wanted):
        network, nodes = problem.network, problem.network.nodes
        slots = range(network.frame.reserved_slots, network.frame.slots)
        spots = [(slot, channel) for slot in slots for channel in range(len(network.channel_ids))]
        tries = [[(x, *spot) for spot in self.rng.sample(spots, len(spots))] for x in wanted]
        options = [each for turn in zip(*tries, strict=True) for each in turn]
        chosen, senders, uses, load = [], defaultdict(list), defaultdict(list), Counter()
        served, links, overlaps = set(), network.links, network.spectrum.overlaps

        def free_radio(node, tied, slot, channel):
            for radio in range(nodes.radios[node]) if tied < 0 else [tied]:
                row = nodes.each_radio.first[node] + radio
                if nodes.each_radio.allowed[row, channel] and all(
                    min((slot - at) % network.frame.slots, (at - slot) % network.frame.slots)
                    > network.retune_slots[row] * (on != channel)
                    for at, on in uses[node, radio]
                ):
                    return radio
            return None

        def gets_through(together):
            for channel in {on for _, on in together if overlaps[on, together[-1][1]]}:
                heard = np.array([each for each in together if overlaps[channel, each[1]]])
                if problem.interference.failing(heard[:, 0])[heard[:, 1] == channel].any():
                    return False
            return True

        # The first pass gives each link one cell, so that most routes carry something.
        for at, (link, slot, channel) in enumerate(options * 2):
            if (at < len(options) and link in served) or not problem.link_channels[link, channel]:
                continue
            ends = int(links.source[link]), int(links.target[link])
            ties = links.source_radio[link], links.target_radio[link]
            radios = [free_radio(*each, slot, channel) for each in zip(ends, ties, strict=True)]
            if (
                None not in radios
                and not any(0 < nodes.max_cells[n] <= load[n] for n in ends)
                and gets_through([*senders[slot], (link, channel)])
            ):
                served.add(link)
                chosen.append((link, slot, channel, *radios))
                senders[slot].append((link, channel))
                load.update(ends)
                for each in zip(ends, radios, strict=True):
                    uses[each].append((slot, channel))
        rows = np.array(chosen, np.int64).reshape(-1, 5)
        return Cells(*rows.T[:3], rows[:, 3:])
