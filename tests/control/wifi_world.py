"""A `World` in which a node has the controller only over links whose ends share a channel."""

import random
from collections import defaultdict
from dataclasses import dataclass

import networkx as nx
import numpy as np

from jrcas.v1 import mesh_service_pb2 as pb
from jrcasd.control.rollout.gathering import QUIET_SECONDS
from jrcasd.emulation.forwarding import ForwardingGraph
from jrcasd.model.plan import Path
from jrcasd.planning.contention.connectivity import reconnected
from jrcasd.planning.contention.finishing import plan_from
from jrcasd.planning.contention.routing import routing_over
from jrcasd.planning.contention.tunings import lanes_up, permitted, tunings_in, untuned
from jrcasd.planning.index_map import IndexMap
from jrcasd.planning.problem import Problem
from tests.contention.meshes import contended
from tests.control.planners import Afresh
from tests.control.world import World
from tests.support import scenarios

PAUSE, KEEPALIVE, GO_BACK = 3.0, 6.0, 60.0  # seconds, as the agent's


class Retuner(Afresh):
    """Keeps its channels as a repair does, or takes `wish`: an index for each radio."""

    plan = wish = None

    def __init__(self, rng):
        self.rng = rng

    def make(self, network):
        problem, tunings = Problem(network), untuned(network)
        if self.wish is not None:
            tunings, self.wish = permitted(network, np.array(self.wish)), None
        elif self.plan:
            tunings = tunings_in(network, IndexMap(self.network, network).plan(self.plan).schedule)
        tunings = reconnected(problem, tunings, untuned(network))
        lanes, graph = lanes_up(network, problem.usable, tunings), nx.DiGraph()
        graph.add_nodes_from(range(len(network.nodes)))
        for hop in zip(
            network.links.source[lanes.link], network.links.target[lanes.link], strict=True
        ):
            graph.add_edge(*map(int, hop), weight=self.rng.random() ** 4)
        paths, rates = {}, np.zeros(len(network.demands))
        for demand in problem.routed.tolist():
            ends = [
                max(int(x[demand]), 0) for x in (network.demands.source, network.demands.target)
            ]
            if nx.has_path(graph, *ends):
                nodes = nx.shortest_path(graph, *ends, weight="weight")
                paths[demand], rates[demand] = [Path(tuple(nodes), 0.01)], 0.01
        return plan_from(problem, tunings, routing_over(problem, lanes, paths), rates, None)


@dataclass
class Router:
    channels: list
    busy_until: float = 0.0
    applying: pb.NodeTable | None = None
    fallback: pb.NodeTable | None = None
    alone_since: float | None = None
    reported: list | None = None
    rejects: bool = False


class WifiWorld(World):
    """Node "0" is the gateway. All radios start on channel 1."""

    def __init__(self, graph, radios, seed=0):
        self.rng, self.graph = random.Random(seed), nx.relabel_nodes(graph, str)
        self.routers = {name: Router([1] * n) for name, n in zip(self.graph, radios, strict=True)}
        self.slow_seconds = 0  # that some tables take, though they retune nothing
        self.jammed = set()  # channels that carry nothing
        self.forwarding, self.went_back, self.retunings = ForwardingGraph(), [], []
        self.longest_outage, self.cut_routes, self.barred = 0.0, [], defaultdict(list)
        self.fields = contended(
            {
                "channels": scenarios.channels(4),
                "nodes": [
                    scenarios.node(name, radios=len(each.channels), gateway=name == "0")
                    for name, each in self.routers.items()
                ],
                "links": [scenarios.link(*ends) for ends in self.graph.edges],
                "demands": [
                    scenarios.demand(*(name, "@gateway")[::way])
                    for name in list(self.graph)[1:]
                    for way in (1, -1)
                ],
            }
        )
        super().__init__(None, Retuner(self.rng))
        self.replan([0] * sum(radios))
        self.run(QUIET_SECONDS + 1)
        self.until_settled()

    def replan(self, wish):
        self.planner.wish = wish
        self.fields["demands"][0]["rateMbps"] = 1 + self.rng.random()
        self.apply(self.fields)
        self.plan()

    def up(self):
        up = nx.Graph()
        up.add_nodes_from(self.graph)
        for one, other in self.graph.edges:
            if {*self.routers[one].channels} & {*self.routers[other].channels} - self.jammed:
                up.add_edge(one, other)
        return up

    @property
    def reached(self):
        return nx.node_connected_component(self.up(), "0")

    def tick(self):
        self.now += self.rng.uniform(0.05, 0.5)
        self.plan()
        self.step()
        for name in self.rng.sample(sorted(self.routers), len(self.routers)):
            self._run(name, self.routers[name], self.agents[name])

    def run(self, seconds):
        end = self.now + seconds
        while self.now < end:
            self.tick()

    def until_settled(self, seconds=900):
        end = self.now + seconds
        self.tick()
        while not (self.controller.is_settled and self.status.counts.in_sync == len(self.routers)):
            assert self.now < end, self.status
            self.tick()
        self.assert_plan_in_force()
        assert self.reached == set(self.routers)

    def _run(self, name, router, agent):
        if router.applying and self.now >= router.busy_until:
            table, router.applying = router.applying, None
            self._switch(name, table)
            agent.answers.append(_answer(table))
        if name not in self.reached:
            self._run_alone(name, router, agent)
            return
        router.alone_since = None
        if not agent.is_connected:
            if router.applying:
                return
            self.connect(name)
            agent.answers = []
        if agent.received and router.reported != (router.channels, self.barred[name]):
            router.reported = [*router.channels], [*self.barred[name]]
            self._report(name, router)
        while agent.answers:
            self.answer(name)
        if agent.inbox and not router.applying:
            table = agent.inbox.pop(0)
            moves = {x.channel for x in table.tunings if router.channels[x.radio] != x.channel}
            if moves and (router.rejects or moves & {*self.barred[name]}):
                agent.answers.append(_answer(table, "no"))
            else:
                seconds = PAUSE if moves else self.slow_seconds * (self.rng.random() < 0.5)
                router.applying, router.busy_until = table, self.now + seconds

    def _run_alone(self, name, router, agent):
        router.alone_since = router.alone_since or self.now
        alone = self.now - router.alone_since
        self.longest_outage = max(self.longest_outage, alone)
        if agent.is_connected and alone > KEEPALIVE:
            self.disconnect(name)
        if router.fallback and alone > GO_BACK:
            self._switch(name, router.fallback)
            router.fallback = None
            self.went_back.append(name)

    def _report(self, name, router):
        links = [{"source": name, "target": x, "capacity_mbps": 10} for x in self.graph[name]]
        node = {"id": name, "radios": len(router.channels)}
        topology = pb.ReportTopologyRequest(node=node, links=links, tuned_channels=router.channels)
        self.controller.report_topology(topology, self.now)
        radios = pb.RadioReport(node=name, radios=[{"barred_channels": self.barred[name]}])
        self.controller.report_radios(radios, self.now)

    def _switch(self, name, table):
        router, agent, was_up = self.routers[name], self.agents[name], self.up()
        before, old = [*router.channels], agent.table or pb.NodeTable(node=name)
        for each in table.tunings:
            router.channels[each.radio] = each.channel
        if router.channels != before:
            router.fallback = pb.NodeTable.FromString(old.SerializeToString())
            del router.fallback.tunings[:]
            for radio, channel in enumerate(before):
                router.fallback.tunings.add(node=name, radio=radio, channel=channel)
            self.retunings.append(name)
        agent.table = table
        assert not self.forwarding.put(table)
        for peer in set(was_up[name]) - set(self.up()[name]):
            self.cut_routes += [x for x in ((name, peer), (peer, name)) if self._sends(*x)]

    def _sends(self, node, peer):
        table = self.agents[node].table or pb.NodeTable()
        return any(hop.node == peer for entry in table.forwarding for hop in entry.next_hops)


def _answer(table, error=""):
    return pb.AcknowledgeRequest(
        node=table.node, version=table.version, epoch=table.epoch, error=error
    )
