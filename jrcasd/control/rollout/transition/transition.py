"""Moves the mesh to a plan a part at a time, and keeps the traffic above a floor.

Traffic that is given up for the moment is the spare that lets the rest move (SWAN: Hong et al.,
2013), and each step starts when the answers that it waits for have come (Dionysus: Jin et al.,
2014):

    slow an old path and release its cells -> grant new cells -> raise a new path

Old cells stay until their place is needed, or until they are idle and no new cell is missing.
Invariant: the rates add up to `FLOOR` of the lesser of the traffic before and after. Only when
nothing else can move do they go lower, by as little as will do.
"""

import math
from collections import defaultdict
from collections.abc import Mapping

from jrcasd.control.rollout.clearance import Clearance
from jrcasd.control.rollout.node_table import Entry, LinkKey, Table, amended
from jrcasd.control.rollout.transition.borrowing import Borrowing
from jrcasd.control.rollout.transition.flow import FlowPath, Hop
from jrcasd.control.rollout.transition.handover import LinkCell
from jrcasd.control.rollout.transition.traffic_model import Cuts, TrafficModel
from jrcasd.model.network import Network

FLOOR = 0.93  # above the promise, because nodes switch at different moments
# Of the traffic: the most that a demand's paths rise at once if they fork. Until the fork has
# switched, that much takes the old way and may overload it.
_STEP = 0.02
_LATER_GAIN = 1.035  # a plan that carries less than the last may be made up for by the next
_OVERDRAFTS = (0.01, 0.02, 0.04, 0.08, 0.16, 0.32, 1.0)  # of the traffic
_CELLS_PRICED, _CELLS_PRICED_FOR_A_NODE = 2_000, 12  # in one part of a pass: bounds its time
_COMPARED, _TRIED = 40, 3  # of one link's missing cells
# A slot that is half old and half new has gaps that neither can use. So a request costs this many
# cells more in a slot that is untouched, and this many for each old cell that it displaces.
_NEW_SLOT, _DISPLACED = 4.0, 0.5


class Transition:
    def __init__(self, model: TrafficModel, given_up_mbps: float) -> None:
        """`given_up_mbps` is by how much an earlier one has slowed the mesh, and not made good."""
        self._model, self._handover, self._blockers = model, model.handover, model.blockers
        self._borrowing = Borrowing(model.handover, model.blockers)
        self.nodes, self.given_up_mbps = model.nodes, given_up_mbps
        self._after_mbps = self._hoped_mbps = self._lesser_mbps = 0.0  # of the whole mesh
        self.is_over = self.has_work = False
        # Of the pass under way:
        self._spare_mbps, self._effort = 0.0, 0.0
        self._losses_mbps: dict[LinkKey, float] = {}
        self._too_dear: set[LinkKey] = set()

    def __del__(self) -> None:
        self._model.clear()

    def aim(
        self,
        nodes: set[str],
        network: Network,
        planned_mbps: float,
        is_last_plan: bool,
        draining_mbps: Mapping[LinkKey, float],
        may_collide: bool,
    ) -> None:
        """Takes a new plan with the same frame. These nodes may be short of their targets."""
        tableless_mbps = float(network.demands.rate_mbps[network.gateways_own].sum())
        self._after_mbps = max(0.0, planned_mbps - tableless_mbps)
        self._hoped_mbps = self._after_mbps * (1 if is_last_plan else _LATER_GAIN)
        self._model.aim(nodes, network, draining_mbps, may_collide)
        self.nodes |= nodes
        self.has_work = True

    def goal(self, node: str) -> Table:
        """A backup that changes is withdrawn until its demand has moved, or it might loop."""
        model = self._model
        target, latest = model.tables.target(node), model.tables.latest(node)
        if node not in self.nodes:
            return target
        if not model.is_up_to_date:
            return self._still_working(node, latest)
        routes: dict[str, Entry | None] = {}
        withdrawn: dict[str, Entry | None] = {}
        for name, flow in model.flows_at[node].items():
            routes[name] = flow.entry(node, model.cells)
            is_new = latest.backups.get(name) != target.backups.get(name)
            if is_new and not (flow.is_confirmed and flow.is_as_planned):
                withdrawn[name] = None
        slots, backups = self._handover.slots(node), amended(target.backups, withdrawn)
        return Table(target.frame, slots, amended(target.routes, routes), backups)

    def advance(self, changed: set[str]) -> set[str]:
        """After these nodes' tables have changed. Returns those whose goals may have."""
        model = self._model
        if not model.is_up_to_date:
            model.catch_up(changed, self._after_mbps)
            if not model.is_up_to_date:
                return set()
            before_mbps = self._after_mbps - self._lack_mbps() + self.given_up_mbps
            self._lesser_mbps = min(before_mbps, self._hoped_mbps)
        else:
            model.look(changed)
        self._pass(0.0)
        return self._news()

    def force(self, clearance: Clearance) -> set[str]:
        """For when all goals are in force. A node that is away is waited for."""
        handover = self._handover
        if self.has_work or any(map(self._model.tables.is_away, self.nodes)):
            return set()
        self._news()
        waiting = [*handover.requested, *(c for cells in handover.missing.values() for c in cells)]
        costly = {old for cell in waiting for old in self._obstacles(cell) if self._loss_mbps(old)}
        self._borrowing.replace(sorted(costly), clearance)
        for overdraft in _OVERDRAFTS:
            if (news := self._news()) or self.has_work:
                return news
            self._pass(overdraft * self._lesser_mbps, is_stuck=True)
        self.is_over |= not ((news := self._news()) or self.has_work)
        return news

    def _still_working(self, node: str, latest: Table) -> Table:
        """While a large change is being worked out, only what is lost leaves the tables."""
        links_of = self._model.links_of
        slots = {x: mask for x, mask in latest.slots.items() if x.link in links_of(x.link[:2])}
        left: dict[str, Entry | None] = {}
        for name, entry in latest.routes.items():
            alive = entry.only(hop for hop in entry.hops if links_of((node, hop)))
            if alive or name not in latest.backups:  # or the node fails over by itself
                left[name] = alive
        frame = self._model.network.frame
        slots = slots if latest.frame.has_slots_of(frame) else {}
        return Table(frame, slots, amended(latest.routes, left), latest.backups)

    def _lack_mbps(self) -> float:
        return sum(flow.planned_mbps - flow.mbps for flow in self._model.flows.values())

    def _news(self) -> set[str]:
        nodes, self._handover.news = self._handover.news, set()
        for flow in self._model.flows.values():
            if flow.has_news:
                nodes |= flow.nodes
                flow.has_news = False
        return nodes

    def _pass(self, overdraft_mbps: float, is_stuck: bool = False) -> None:
        flows, handover = self._model.flows.values(), self._handover
        sure_mbps = self._after_mbps - sum(flow.planned_mbps - flow.sure_mbps for flow in flows)
        self._spare_mbps = max(sure_mbps - FLOOR * self._lesser_mbps, 0.0) + overdraft_mbps
        for flow in [flow for flow in flows if flow.is_confirmed]:
            left_mbps = _STEP * self._lesser_mbps + self._spare_mbps if flow.forks else math.inf
            for path in flow.paths:
                if path.lack_mbps > 0 and flow.is_prepared(path):
                    left_mbps -= self._raise(path, left_mbps)
        paths = [path for flow in flows for path in flow.paths if path.lack_mbps]
        if not (short := [path for path in paths if path.lack_mbps > 0]):
            self._slow_down({path: -path.lack_mbps for path in paths})
        self._losses_mbps = {}
        for cell in sorted(handover.requested):
            if blockers := self._obstacles(cell) if is_stuck else self._blockers.in_pairs(cell):
                self._request(cell, blockers, self._spare_mbps)
        effort = _CELLS_PRICED + _CELLS_PRICED_FOR_A_NODE * len(self.nodes)
        self._effort, self._too_dear = math.inf if is_stuck else effort, set()
        self._fetch_for(short)
        # What no short path needs comes last, and is paid for with what those have left.
        is_spare_left = is_stuck or not short or (self._effort > 0 and not self._too_dear)
        for is_urgent in (False, True) if is_spare_left else (False,):
            self._effort, self._too_dear = max(self._effort, effort), set()
            while [link for link in list(handover.missing) if self._fetch(link, is_urgent)]:
                pass
        if not handover.missing:
            self._condemn_idle()
        self._release()
        self.given_up_mbps = max(0.0, self._lesser_mbps - self._after_mbps + self._lack_mbps())
        self.has_work = any(flow.is_unseen and not flow.nodes for flow in flows)
        self.is_over = not (handover.missing or handover.requested) and all(
            flow.is_confirmed and flow.is_as_planned for flow in flows
        )

    def _raise(self, path: FlowPath, most_mbps: float) -> float:
        """Into idle room, or in the place of unplanned traffic. Returns by how much."""
        flow = path.flow
        most = min(most_mbps, path.lack_mbps, *(hop.unclaimed_mbps for hop in path.hops))
        idle = min(hop.room_mbps - hop.load_mbps for hop in path.hops)
        for mbps in sorted({most, most / 2, most / 4, min(most, idle)}, reverse=True):
            if mbps <= max(flow.dust_mbps, 1e-3 * path.lack_mbps):
                continue
            if (cuts := self._model.cuts_for(dict.fromkeys(path.hops, mbps), flow)) is None:
                continue
            moved = sum(cuts.get(other, 0.0) for other in flow.paths)
            for other in flow.paths:
                too_much = flow.mbps + mbps - moved - flow.most_mbps
                if (cut := min(too_much, -other.lack_mbps - cuts.get(other, 0.0))) > 0:
                    cuts[other], moved = cuts.get(other, 0.0) + cut, moved + cut
            moved = min(moved, mbps)
            if sum(cuts.values()) - moved <= self._spare_mbps + flow.dust_mbps:
                path.add(mbps)
                self._spare_mbps += moved
                self._slow_down(cuts)
                return mbps
        return 0.0

    def _fetch_for(self, short: list[FlowPath]) -> None:
        """Cells for whole paths, and first for those that lack the fewest."""
        model, missing = self._model, self._handover.missing
        free_mbps = {hop: hop.unclaimed_mbps for hop in {h for path in short for h in path.hops}}
        cell_mbps = {
            hop: min(model.links_of(hop.ends).values(), default=math.inf) for hop in free_mbps
        }
        for cell in self._handover.requested:
            if (hop := model.hops[cell.link[:2]]) in free_mbps:
                free_mbps[hop] += model.cell_mbps(cell.link)

        def cells_per_mbps(path: FlowPath) -> float:
            lack = path.lack_mbps
            return (
                sum(math.ceil(max(0, lack - free_mbps[h]) / cell_mbps[h]) for h in path.hops) / lack
            )

        def has_room(hop: Hop, mbps: float) -> bool:
            link = next((each for each in model.links_of(hop.ends) if each in missing), None)
            if link and free_mbps[hop] < mbps:
                if not self._fetch(link, is_urgent=True):
                    return False
                free_mbps[hop] += model.cell_mbps(link)
            free_mbps[hop] -= mbps
            return True

        for path in sorted(short, key=cells_per_mbps):
            left = path.lack_mbps
            # A hop may have a link of next to no capacity beside the one that it uses.
            grain = max(min(cell_mbps[hop] for hop in path.hops), left / _CELLS_PRICED)
            while left > 0 and self._effort > 0:
                self._effort -= 1
                if not all(has_room(hop, min(left, grain)) for hop in path.hops):
                    break
                left -= grain

    def _fetch(self, link: LinkKey, is_urgent: bool) -> bool:
        """Requests the link's cheapest missing cell. Only an urgent one may cost traffic."""
        handover, priced = self._handover, []
        if self._effort <= 0 or link in self._too_dear:
            return False
        most_mbps = self._spare_mbps if is_urgent else 0.0
        for cell in handover.missing[link][:_COMPARED]:
            self._effort -= 1
            blockers, untouched = self._blockers.in_pairs(cell), handover.part_left(cell.slot)
            loss_mbps = sum(map(self._loss_mbps, blockers))
            if loss_mbps <= 2 * most_mbps and (is_urgent or len(blockers) < 2 or untouched <= 0.5):
                cells = _NEW_SLOT * untouched * bool(blockers) + _DISPLACED * len(blockers)
                priced.append((loss_mbps + cells * self._model.cell_mbps(link), cell))
            if not blockers:
                break
        for _, cell in sorted(priced)[:_TRIED]:
            if self._request(cell, self._blockers.in_all(cell, self._loss_mbps), most_mbps):
                return True
        self._too_dear.add(link)
        handover.missing[link] = handover.missing.pop(link)  # others come first in the next pass
        return False

    def _request(self, cell: LinkCell, blockers: list[LinkCell], most_mbps: float) -> bool:
        model, lost_mbps = self._model, defaultdict[Hop, float](float)
        ends = (end for each in (cell, *blockers) for end in each.link[:2])
        if blockers and any(map(model.tables.is_away, ends)):
            return False
        for old in blockers:
            lost_mbps[model.hops[old.link[:2]]] += model.cell_mbps(old.link)
        cuts = model.cuts_for(lost_mbps)
        if cuts is None or sum(cuts.values()) > max(most_mbps, 0.0):
            return False
        self._slow_down(cuts)
        for hop, mbps in lost_mbps.items():
            hop.room_mbps -= mbps
        for old in blockers:
            self._handover.condemn(old)
            self._losses_mbps = {}
        self._handover.request(cell)
        return True

    def _obstacles(self, cell: LinkCell) -> list[LinkCell]:
        """A requested cell that has not come lacks something else at its nodes, such as room."""
        if blockers := self._blockers.in_all(cell, self._loss_mbps):
            return blockers
        near = self._blockers.at_ends(cell) if cell in self._handover.requested else []
        return sorted(near, key=self._loss_mbps)[:1]

    def _loss_mbps(self, cell: LinkCell) -> float:
        if cell.link not in self._losses_mbps:
            self._losses_mbps[cell.link] = self._model.loss_with(cell.link)
        return self._losses_mbps[cell.link]

    def _slow_down(self, cuts: Cuts) -> None:
        for path, mbps in cuts.items():
            path.add(-mbps)
            self._spare_mbps -= mbps

    def _condemn_idle(self) -> None:
        """On links that have all their new cells, so that the end need not wait for these."""
        model, handover = self._model, self._handover
        waiting = {cell.link for cell in handover.requested}
        for link in sorted(handover.old.keys() - waiting):
            hop = model.hops[link[:2]]
            if all(path.peak_mbps <= path.planned_mbps + path.flow.dust_mbps for path in hop.paths):
                for cell in sorted(filter(handover.is_retained, handover.old[link])):
                    if not model.loss_with(link):
                        hop.room_mbps -= model.cell_mbps(link)
                        handover.condemn(cell)

    def _release(self) -> None:
        """Along with the slower rates, unless the old ones would then lose more than half."""
        for cell in list(self._handover.condemned):
            hop = self._model.hops[cell.link[:2]]
            excess_mbps = sum(max(p.mbps, p.peak_mbps / 2) for p in hop.paths) - hop.room_mbps
            if excess_mbps <= 1e-5 * self._model.cell_mbps(cell.link):
                self._handover.release(cell)
