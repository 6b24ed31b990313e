"""The single losses that silence a demand while no controller repairs them, and why."""

from collections import defaultdict
from collections.abc import Collection

from jrcas.v1 import analysis_service_pb2 as pb
from jrcasd.model.network import Network
from jrcasd.model.plan import Plan
from jrcasd.planning.problem import Problem
from jrcasd.planning.route_graph import Hop, RouteGraph

_WORDS = {
    pb.UNPROTECTED_REASON_NO_OTHER_PATH: "there is no other path",
    pb.UNPROTECTED_REASON_SINGLE_PATH: "other paths branch off earlier, and singlePath allows one",
    pb.UNPROTECTED_REASON_NO_CELLS: "the plan has no cells for another path",
    pb.UNPROTECTED_REASON_RELAY: "no rate is given up to go around a relay",
}


def unprotected(network: Network, plan: Plan, only: int | None = None) -> list[pb.Unprotected]:
    """For one demand, or for all. Links first, and those that silence the most."""
    problem, ends, mesh = Problem(network), network.demands, _Mesh()
    for link in problem.usable.nonzero()[0].tolist():
        mesh.onward[int(network.links.source[link])].add(int(network.links.target[link]))
    found = defaultdict[tuple[tuple[int, ...], pb.UnprotectedReason.ValueType], list[str]](list)
    for demand in range(len(ends)) if only is None else [only]:
        sources, targets = (
            problem.ends(end[demand]).tolist() for end in (ends.source, ends.target)
        )
        route = RouteGraph(plan.routes[demand].paths, set(targets))
        route.keep(plan.routes[demand].backups)
        for hop in route.exposed:
            reason = pb.UNPROTECTED_REASON_NO_CELLS
            if not mesh.connects(sources, route.targets, without=hop):
                reason = pb.UNPROTECTED_REASON_NO_OTHER_PATH
            elif network.single_path[demand]:
                behind = route.upstream(hop[0]) - {hop[0]}
                if not mesh.connects([hop[0]], route.targets, behind, without=hop):
                    reason = pb.UNPROTECTED_REASON_SINGLE_PATH
            found[tuple(sorted(hop)), reason].append(ends.ids[demand])
        for relay in route.exposed_relays:
            has_path = mesh.connects(sources, route.targets, [relay])
            reason = (
                pb.UNPROTECTED_REASON_RELAY if has_path else pb.UNPROTECTED_REASON_NO_OTHER_PATH
            )
            found[(relay,), reason].append(ends.ids[demand])
    listed = [
        pb.Unprotected(
            nodes=[network.nodes.ids[node] for node in nodes],
            demands=demands,
            reason=reason,
            description=_WORDS[reason],
        )
        for (nodes, reason), demands in found.items()
    ]
    return sorted(listed, key=lambda each: (-len(each.nodes), -len(each.demands), each.nodes[:]))


class _Mesh:
    def __init__(self) -> None:
        self.onward: dict[int, set[int]] = defaultdict(set)

    def connects(
        self,
        starts: Collection[int],
        targets: Collection[int],
        avoided: Collection[int] = (),
        without: Hop = (-1, -1),
    ) -> bool:
        front, seen = set(starts).difference(avoided), {*starts, *avoided}
        while front and front.isdisjoint(targets):
            reached = (
                self.onward[n] - set(without) if n in without else self.onward[n] for n in front
            )
            front = set().union(*reached) - seen
            seen |= front
        return bool(front)
