"""Why a demand has no path, where links would make one but their radios cannot."""

import networkx as nx

from jrcasd.model.network import Network
from jrcasd.planning.problem import Problem

_START, _END = "start", "end"


def obstacle(network: Network, demand: int) -> str:
    """The first link that fails, on the way with the fewest such links. Empty without a way."""
    problem, links, graph = Problem(network), network.links, nx.MultiDiGraph()
    graph.add_nodes_from((_START, _END))
    for link in (links.capacity_mbps > 0).nonzero()[0].tolist():
        ends = int(links.source[link]), int(links.target[link])
        graph.add_edge(*ends, link, weight=int(not problem.usable[link]))
    sources = problem.ends(network.demands.source[demand]).tolist()
    targets = problem.ends(network.demands.target[demand]).tolist()
    graph.add_edges_from([*((_START, s) for s in sources), *((t, _END) for t in targets)], weight=0)
    try:
        nodes = nx.shortest_path(graph, _START, _END, "weight")[1:-1]
    except nx.NetworkXNoPath:
        return ""
    for here, there in nx.utils.pairwise(nodes):
        if not problem.usable[parallel := list(graph[here][there])].any():
            return f"the link {network.link_name(parallel[0])} {_fault(network, parallel[0])}"
    return ""


def _fault(network: Network, link: int) -> str:
    links = network.links
    common = network.nodes.allowed[links.source[link]] & network.nodes.allowed[links.target[link]]
    if network.link_channels[link].any():
        what = "its data or its acknowledgements" if network.is_acknowledged else "its data"
        return f"is too weak for {what}"
    if not common.any():
        return "has no common band at its ends"
    if not (common & links.channels[link]).any():
        return "exists on no channel that both its ends may use"
    return "is tied to a radio that has no band in common with the other end"
