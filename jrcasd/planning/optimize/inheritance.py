"""What one mesh's search leaves to the next: conflicts, prices and the bound's rows."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from jrcasd.interference.transmitter import TransmitterInterference
from jrcasd.model import radio_model
from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.planning.optimize.jit import kernel
from jrcasd.planning.optimize.limits import Pricing, area_limits, fixed_limits, proof_from
from jrcasd.planning.optimize.mesh import Mesh
from jrcasd.planning.optimize.standings import Standings
from jrcasd.planning.optimize.translation import GONE, Translation

_MOST_TOUCHED = 400  # arcs; beyond that, starting afresh is as quick


class Inheritance:
    def __init__(self, old: Standings, mesh: Mesh) -> None:
        self._old, self._mesh = old, mesh
        self.names = Translation(old.mesh.network, mesh.network)
        self._arc = mesh.arc_of_link[self.names.link[old.mesh.links]]  # by old arc
        was_wired = np.arange(old.mesh.arcs) >= old.mesh.radio_arcs
        self._arc[was_wired != (self._arc >= mesh.radio_arcs)] = GONE
        self._radio_arc = self._arc[: old.mesh.radio_arcs]

    def pass_conflicts(self) -> None:
        """Only the rows of arcs that the change touched are worked out again."""
        old, mesh, touched = self._old.mesh, self._mesh, self.touched
        if touched is None:
            return
        if not len(touched) and np.array_equal(self._radio_arc, np.arange(mesh.radio_arcs)):
            mesh.conflicts = old.conflicts
            return
        fresh = self._fresh_rows
        was = np.full(mesh.radio_arcs + 1, GONE)
        was[self._radio_arc] = np.arange(old.radio_arcs)
        now = np.where(np.isin(self._radio_arc, touched), GONE, self._radio_arc)
        start = np.zeros(mesh.radio_arcs + 1, np.int32)
        rivals = np.empty(len(old.air.rivals) + 2 * int(fresh.sum()), np.int32)
        _merge(old.air.start, old.air.rivals, was, now, touched, fresh, start, rivals)
        entries = (np.ones(start[-1], dtype=bool), rivals[: start[-1]], start)
        mesh.conflicts = sp.csr_array(entries, shape=(mesh.radio_arcs,) * 2)

    def pass_prices(self, standings: Standings) -> None:
        old, mesh = self._old, self._mesh
        known = self._by_new_arc(old.prices, np.nan)
        # A new arc is about as dear as the others that leave its sender.
        tail, seen = mesh.graph.tail, ~np.isnan(known)
        total = np.bincount(tail[seen], known[seen], mesh.nodes)
        usual = total / np.maximum(np.bincount(tail[seen], minlength=mesh.nodes), 1)
        standings.prices = np.where(seen, known, usual[tail])
        if self.touched is None:
            return
        if old.pricing:
            pricing = self._pricing(old.pricing)
            standings.prove(pricing.proof(mesh), pricing)
        if self._only_shrinks():
            prices = self._by_new_arc(old.proof.cell_prices, 0.0)
            standings.prove(proof_from(mesh, prices, old.proof.budget))

    def _by_new_arc(self, of_old_arc: Floats, missing: float) -> Floats:
        values = np.full(self._mesh.arcs + 1, missing)
        values[self._arc] = of_old_arc
        return values[:-1]

    @cached_property
    def touched(self) -> Ints | None:
        """The radio arcs whose conflicts may differ. None if that could be any, or many."""
        old, new, names, mesh = self.names.old, self.names.new, self.names, self._mesh
        measured = (
            isinstance(old.radio_model, radio_model.Sinr) and old.radio_model.measured_loss_db
        )
        by_index = bool(measured) and old.nodes.ids != new.nodes.ids
        by_index |= isinstance(old.radio_model, radio_model.ConflictGraph) and (
            old.link_keys != new.link_keys
        )
        if by_index or old.radio_model != new.radio_model:
            return None
        if old.nodes.geographic != new.nodes.geographic:
            return None
        stayed, same = np.flatnonzero(names.link != GONE), np.zeros(len(new.links), dtype=bool)
        same[names.link[stayed]] = np.logical_and.reduce(
            [
                getattr(old.links, name)[stayed] == getattr(new.links, name)[names.link[stayed]]
                for name in ("wired", "tx_power_dbm", "min_sinr_db", "beamwidth_degrees")
            ]
        )
        unsettled = self._moved_nodes()
        if isinstance(new.radio_model, radio_model.Secondary):  # links make neighbours
            for ends in (old.links.source, old.links.target):
                unsettled[names.node[ends[names.link == GONE]]] = True
            unsettled[new.links.source[~same]] = unsettled[new.links.target[~same]] = True
        was, now = self._old.mesh.problem.interference, mesh.problem.interference
        if isinstance(was, TransmitterInterference) and isinstance(now, TransmitterInterference):
            # A node reaches as far as its longest link, on all of its links.
            unsettled[names.node[was.reach_m != now.reach_m[names.node]]] = True
        touched = ~same[mesh.links] | unsettled[mesh.graph.tail] | unsettled[mesh.graph.head]
        touched |= np.isnan(self._by_new_arc(np.zeros(len(self._arc)), np.nan))
        arcs = np.flatnonzero(touched[: mesh.radio_arcs])
        return arcs if len(arcs) <= _MOST_TOUCHED else None

    def _moved_nodes(self) -> Bools:
        """By new node, with one more entry for those that are gone."""
        names = self.names
        places = np.full((len(names.new.nodes) + 1, 2), np.inf)
        places[names.node] = names.old.nodes.places
        same = np.isclose(places[:-1], names.new.nodes.places, rtol=0, atol=0, equal_nan=True)
        return np.asarray(np.r_[~same.all(axis=1), False])

    @cached_property
    def _fresh_rows(self) -> Bools:
        """Touched arcs by radio arcs: whether they conflict."""
        model, links = self._mesh.problem.interference, self._mesh.problem.radio_links
        return np.ascontiguousarray(model.conflicts_of(links[self.touched], links))

    def _pricing(self, old: Pricing) -> Pricing:
        """Touched arcs leave every clique, then join those that they fully conflict with."""
        mesh, touched, before = self._mesh, self.touched, self._old.mesh
        assert touched is not None
        fixed, first_area = fixed_limits(mesh), before.nodes + before.arcs - before.radio_arcs
        price = np.zeros(len(fixed.supply) + 1)
        wired = self._arc[before.radio_arcs :]
        rows = np.where(wired == GONE, GONE, wired - mesh.radio_arcs + mesh.nodes)
        price[np.r_[self.names.node, rows]] = old.price[:first_area]

        priced = first_area + np.flatnonzero(old.price[first_area:])
        row, arc = old.limits.members[priced].tocoo().coords
        arc = self._arc[arc]
        kept = (arc != GONE) & ~np.isin(arc, touched)
        shape = (len(priced), mesh.arcs)
        members = sp.csr_array((np.ones(kept.sum()), (row[kept], arc[kept])), shape=shape)
        apart = ~self._fresh_rows
        joins = members[:, : mesh.radio_arcs] @ apart.T.astype(np.float32) == 0
        for nth in range(len(touched)):
            joins[:, nth] &= ~(joins[:, :nth] & apart[nth, touched[:nth]]).any(axis=1)
        row, column = np.nonzero(joins)
        members += sp.csr_array((np.ones(len(row)), (row, touched[column])), shape=shape)
        limits = fixed.joined(area_limits(mesh, members))
        return Pricing(limits, np.r_[price[:-1], old.price[priced]])

    def _only_shrinks(self) -> bool:
        """Whether every schedule of the new mesh was one of the old."""
        old, new = self.names.old, self.names.new
        return bool(
            self.touched is not None
            and not len(self.touched)
            and (self._arc != GONE).sum() == self._mesh.arcs
            and (old.nodes.ids, old.frame) == (new.nodes.ids, new.frame)
            and np.array_equal(old.nodes.allowed, new.nodes.allowed)
            and (new.nodes.radios <= old.nodes.radios).all()
        )


@kernel
def _merge(
    old_start: Ints,
    old_rivals: Ints,
    was: Ints,
    now: Ints,
    touched: Ints,
    fresh: Bools,
    start: Ints,
    rivals: Ints,
) -> None:
    """Write each arc's old rivals under their new numbers, and the fresh ones."""
    size, nth = 0, 0
    for arc in range(len(start) - 1):
        if nth < len(touched) and touched[nth] == arc:
            for rival in range(len(start) - 1):
                if fresh[nth, rival]:
                    rivals[size], size = rival, size + 1
            nth += 1
        else:
            for rival in old_rivals[old_start[was[arc]] : old_start[was[arc] + 1]]:
                if now[rival] != GONE:
                    rivals[size], size = now[rival], size + 1
            for other in range(len(touched)):
                if fresh[other, arc]:
                    rivals[size], size = touched[other], size + 1
        start[arc + 1] = size
