"""What one mesh's search leaves to the next: conflicts, prices and the bound's rows."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from jrcasd.interference.transmitter import TransmitterInterference
from jrcasd.model import radio_model
from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.planning.core.jit import kernel
from jrcasd.planning.core.problem_data import ProblemData
from jrcasd.planning.optimize.incumbent import Incumbent
from jrcasd.planning.optimize.index_map import GONE, IndexMap
from jrcasd.planning.optimize.relaxation.constraints import (
    Pricing,
    clique_constraints,
    proof_from,
    radio_constraints,
)

_MOST_TOUCHED = 400  # arcs; beyond that, starting afresh is as quick


class Inheritance:
    def __init__(self, old: Incumbent, data: ProblemData) -> None:
        self._old, self._data = old, data
        self.names = IndexMap(old.data.network, data.network)
        self._arc = data.arc_of_link[self.names.link[old.data.links]]  # by old arc
        was_wired = np.arange(old.data.arcs) >= old.data.radio_arcs
        self._arc[was_wired != (self._arc >= data.radio_arcs)] = GONE
        self._radio_arc = self._arc[: old.data.radio_arcs]

    def pass_conflicts(self) -> None:
        """Only the rows of arcs that the change touched are worked out again."""
        old, data, touched = self._old.data, self._data, self.touched
        if touched is None:
            return
        if not len(touched) and np.array_equal(self._radio_arc, np.arange(data.radio_arcs)):
            data.conflict_graph = old.conflict_graph
            return
        fresh = self._fresh_rows
        was = np.full(data.radio_arcs + 1, GONE)
        was[self._radio_arc] = np.arange(old.radio_arcs)
        now = np.where(np.isin(self._radio_arc, touched), GONE, self._radio_arc)
        start = np.zeros(data.radio_arcs + 1, np.int32)
        rivals = np.empty(len(old.conflicts.rivals) + 2 * int(fresh.sum()), np.int32)
        _merge(old.conflicts.start, old.conflicts.rivals, was, now, touched, fresh, start, rivals)
        entries = (np.ones(start[-1], dtype=bool), rivals[: start[-1]], start)
        data.conflict_graph = sp.csr_array(entries, shape=(data.radio_arcs,) * 2)

    def pass_prices(self, incumbent: Incumbent) -> None:
        old, data = self._old, self._data
        known = self._by_new_arc(old.prices, np.nan)
        # A new arc is about as dear as the others that leave its sender.
        tail, seen = data.graph.tail, ~np.isnan(known)
        total = np.bincount(tail[seen], known[seen], data.nodes)
        usual = total / np.maximum(np.bincount(tail[seen], minlength=data.nodes), 1)
        incumbent.prices = np.where(seen, known, usual[tail])
        if self.touched is None:
            return
        if old.pricing:
            pricing = self._pricing(old.pricing)
            incumbent.prove(pricing.proof(data), pricing)
        if self._only_shrinks():
            prices = self._by_new_arc(old.proof.cell_prices, 0.0)
            incumbent.prove(proof_from(data, prices, old.proof.budget))

    def _by_new_arc(self, of_old_arc: Floats, missing: float) -> Floats:
        values = np.full(self._data.arcs + 1, missing)
        values[self._arc] = of_old_arc
        return values[:-1]

    @cached_property
    def touched(self) -> Ints | None:
        """The radio arcs whose conflicts may differ. None if that could be any, or many."""
        old, new, names, data = self.names.old, self.names.new, self.names, self._data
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
        was, now = self._old.data.problem.interference, data.problem.interference
        if isinstance(was, TransmitterInterference) and isinstance(now, TransmitterInterference):
            # A node reaches as far as its longest link, on all of its links.
            unsettled[names.node[was.reach_m != now.reach_m[names.node]]] = True
        touched = ~same[data.links] | unsettled[data.graph.tail] | unsettled[data.graph.head]
        touched |= np.isnan(self._by_new_arc(np.zeros(len(self._arc)), np.nan))
        arcs = np.flatnonzero(touched[: data.radio_arcs])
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
        model, links = self._data.problem.interference, self._data.problem.radio_links
        return np.ascontiguousarray(model.conflicts_of(links[self.touched], links))

    def _pricing(self, old: Pricing) -> Pricing:
        """Touched arcs leave every clique, then join those that they fully conflict with."""
        data, touched, before = self._data, self.touched, self._old.data
        assert touched is not None
        fixed, first_area = radio_constraints(data), before.nodes + before.arcs - before.radio_arcs
        price = np.zeros(len(fixed.supply) + 1)
        wired = self._arc[before.radio_arcs :]
        rows = np.where(wired == GONE, GONE, wired - data.radio_arcs + data.nodes)
        price[np.r_[self.names.node, rows]] = old.price[:first_area]

        priced = first_area + np.flatnonzero(old.price[first_area:])
        row, arc = old.constraints.members[priced].tocoo().coords
        arc = self._arc[arc]
        kept = (arc != GONE) & ~np.isin(arc, touched)
        shape = (len(priced), data.arcs)
        members = sp.csr_array((np.ones(kept.sum()), (row[kept], arc[kept])), shape=shape)
        apart = ~self._fresh_rows
        joins = members[:, : data.radio_arcs] @ apart.T.astype(np.float32) == 0
        for nth in range(len(touched)):
            joins[:, nth] &= ~(joins[:, :nth] & apart[nth, touched[:nth]]).any(axis=1)
        row, column = np.nonzero(joins)
        members += sp.csr_array((np.ones(len(row)), (row, touched[column])), shape=shape)
        constraints = fixed.joined(clique_constraints(data, members))
        return Pricing(constraints, np.r_[price[:-1], old.price[priced]])

    def _only_shrinks(self) -> bool:
        """Whether every schedule of the new mesh was one of the old."""
        old, new = self.names.old, self.names.new
        return bool(
            self.touched is not None
            and not len(self.touched)
            and (self._arc != GONE).sum() == self._data.arcs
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
