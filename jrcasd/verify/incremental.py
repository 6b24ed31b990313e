"""Applies deltas to a plan that has passed, and checks only what they can have broken.

Invariant: `plan` is valid for `network`. Under every model, taking a transmission or a link away
harms no other. So a group needs a second look only if it has a new cell, or a cell at a node whose
physics or neighbours changed. A new field of a link or a node counts as physics.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from jrcasd.model.arrays import Bools, Ints, marked
from jrcasd.model.delta import NetworkDelta, PlanDelta, rows_of
from jrcasd.model.network import Network
from jrcasd.model.plan import Plan, Schedule
from jrcasd.verify import figures, guarantees, radios, routes
from jrcasd.verify.faults import Fault, InvalidPlanError
from jrcasd.verify.keys import pair_keys
from jrcasd.verify.verifier import air_faults, first, require_valid


class Verifier:
    """Its methods raise InvalidPlanError, and then change nothing."""

    def __init__(self, network: Network, plan: Plan) -> None:
        require_valid(network, plan)
        self.network, self.plan = network, plan
        self._hops = routes.FlatPaths(plan.routes).hop_loads()

    def apply(self, delta: NetworkDelta, change: PlanDelta) -> None:
        network = delta.applied_to(self.network)
        _refuse(radios.unknown_resources(network, change.schedule))
        plan, links = change.applied_to(self.plan, network), np.r_[delta.links.at, change.links]
        touched = _at_nodes(network, delta.nodes.at, np.r_[links, change.schedule.link])
        near = plan.schedule.only(touched[plan.schedule.link])
        _refuse(radios.unknown_resources(network, near))
        _refuse(radios.faults(network, near))
        _refuse(air_faults(network, self._doubted_cells(network, delta, change, plan.schedule)))

        is_changed = marked([*delta.demands.at, *change.routes], len(network.demands))
        is_changed |= bool(len(delta.nodes.at))  # any path may have ended at a former gateway
        demands = np.flatnonzero(is_changed)
        some = replace(network, demands=rows_of(network.demands, demands))
        paths = routes.FlatPaths([plan.routes[demand] for demand in demands.tolist()])
        _refuse(routes.path_faults(some, paths))
        new = paths.hop_loads()
        kept = self._hops.only(~is_changed[self._hops.demand])
        hops = kept.joined(new._replace(demand=demands[new.demand]))
        senders = marked(np.r_[new.source, network.links.source[links]], len(network.nodes))
        touched_hops = hops.only(senders[hops.source])
        _refuse(routes.overloads(network, plan.schedule, touched_hops))
        _refuse(
            guarantees.faults(
                network, plan, is_changed | marked(touched_hops.demand, len(is_changed))
            )
        )
        _refuse(figures.faults(network, plan))
        self.network, self.plan, self._hops = network, plan, hops

    def _doubted_cells(
        self, network: Network, delta: NetworkDelta, change: PlanDelta, cells: Schedule
    ) -> Schedule:
        """The whole groups that need a second look."""
        count, slots = len(network.links), network.frame.slots

        def groups(some: Schedule) -> Ints:
            return pair_keys(some.channel, some.slot, slots)

        is_replaced = marked(change.links, count)
        old, new = self.plan.schedule.only(is_replaced[self.plan.schedule.link]), change.schedule
        keys = np.sort(pair_keys(groups(new), new.link, count))
        is_new = ~np.isin(keys, pair_keys(groups(old), old.link, count))
        is_new[1:] |= keys[1:] == keys[:-1]
        altered = delta.links.differs_from(self.network.links, ("capacity_mbps",))
        nodes = np.r_[delta.nodes.at, np.array(list(delta.losses_db), np.int64).ravel()]
        links = delta.links.at[altered & ~delta.links.rows.wired]
        # A node that moves changes how far its neighbours reach.
        moved = np.flatnonzero(marked(delta.nodes.at, len(network.nodes))[network.links.target])
        disturbed = _at_nodes(network, nodes, np.r_[links, moved])
        doubted = np.r_[keys[is_new] // max(count, 1), groups(cells.only(disturbed[cells.link]))]
        if not network.spectrum.is_orthogonal:
            return cells.only(marked(doubted % slots, slots)[cells.slot])
        return cells.only(marked(doubted, slots * len(network.channel_ids))[groups(cells)])


def _at_nodes(network: Network, nodes: Ints, links: Ints) -> Bools:
    """The links that end at one of these nodes, or at an end of one of these links."""
    source, target = network.links.source, network.links.target
    mask = marked(np.r_[nodes, source[links], target[links]], len(network.nodes))
    return np.asarray(mask[source] | mask[target])


def _refuse(found: Iterable[Fault]) -> None:
    if faults := first(found):
        raise InvalidPlanError(faults)
