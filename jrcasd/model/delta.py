"""Changes to a network and to its plan, under which every index keeps its meaning.

Nothing is ever removed. A lost link becomes a wire of no capacity, which carries and disturbs
nothing, and a deleted demand asks for nothing. Applying a delta copies only the columns that it
changes. Columns are found by reflection, so that a new field of the model cannot be overlooked.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Generic, TypeVar

import numpy as np

from jrcasd.model.arrays import Bools, Ints, marked
from jrcasd.model.network import Demands, Links, Network, Nodes
from jrcasd.model.plan import Plan, Route, Schedule, Summary
from jrcasd.model.radio_model import Sinr

Columns = TypeVar("Columns", Nodes, Links, Demands)


def rows_of(table: Columns, at: Ints) -> Columns:
    picked: dict[str, Any] = {
        name: tuple(column[row] for row in at.tolist()) if type(column) is tuple else column[at]
        for name, column in _columns(table).items()
    }
    return replace(table, **picked)


@dataclass(frozen=True, eq=False)
class Patch(Generic[Columns]):
    """New values for some rows of a table. Those past its end, which come in order, are added."""

    at: Ints
    rows: Columns

    @staticmethod
    def of(table: Columns, at: Ints, rows: Columns) -> "Patch[Columns]":
        """Without the rows that the table has already."""
        differing = np.flatnonzero(Patch(at, rows).differs_from(table))
        return Patch(at[differing], rows_of(rows, differing))

    def differs_from(self, table: Columns, apart_from: Collection[str] = ()) -> Bools:
        differs, old = self.at >= len(table), _columns(table)
        known = np.flatnonzero(~differs)
        for name, column in _columns(self.rows).items():
            if name not in apart_from:
                differs[known] |= _unequal(old[name], self.at[known], column, known)
        return differs

    def applied_to(self, table: Columns) -> Columns:
        if not len(self.at):
            return table
        is_new, changed = self.at >= len(table), dict[str, Any]()
        known, added = np.flatnonzero(~is_new), rows_of(self.rows, np.flatnonzero(is_new))
        for name, old in _columns(table).items():
            column, more = getattr(self.rows, name), getattr(added, name)
            if type(old) is tuple:  # names, which a row keeps
                changed[name] = old + more
            elif len(more) or _unequal(old, self.at[known], column, known).any():
                changed[name] = np.concatenate([old, more])
                changed[name][self.at] = column
        return replace(table, **changed)


@dataclass(frozen=True, eq=False)
class NetworkDelta:
    nodes: Patch[Nodes]
    links: Patch[Links]
    demands: Patch[Demands]
    # As in `Sinr.measured_loss_db`. None: no longer measured.
    losses_db: Mapping[tuple[int, int], float | None] = field(default_factory=dict)

    @staticmethod
    def none(network: Network) -> "NetworkDelta":
        at = np.zeros(0, np.int64)
        nodes, links, demands = network.nodes, network.links, network.demands
        return NetworkDelta(
            Patch(at, rows_of(nodes, at)),
            Patch(at, rows_of(links, at)),
            Patch(at, rows_of(demands, at)),
        )

    @staticmethod
    def between(old: Network, new: Network) -> "NetworkDelta | None":
        """None unless `new` has all of `old` at the same indexes, and the same settings."""
        if _settings(old) != _settings(new) or not all(
            names == more[: len(names)]
            for names, more in (
                (old.nodes.ids, new.nodes.ids),
                (old.link_keys, new.link_keys),
                (old.demands.ids, new.demands.ids),
            )
        ):
            return None
        had, has = _losses(old), _losses(new)
        return NetworkDelta(
            Patch.of(old.nodes, np.arange(len(new.nodes)), new.nodes),
            Patch.of(old.links, np.arange(len(new.links)), new.links),
            Patch.of(old.demands, np.arange(len(new.demands)), new.demands),
            {pair: has.get(pair) for pair, _ in had.items() ^ has.items()},
        )

    def applied_to(self, old: Network) -> Network:
        model = old.radio_model
        if self.losses_db and isinstance(model, Sinr):
            losses = {**model.measured_loss_db, **self.losses_db}
            measured = {pair: loss for pair, loss in losses.items() if loss is not None}
            model = replace(model, measured_loss_db=measured)
        new = replace(
            old,
            radio_model=model,
            nodes=self.nodes.applied_to(old.nodes),
            links=self.links.applied_to(old.links),
            demands=self.demands.applied_to(old.demands),
        )
        new.take_over_link_names(old)
        return new


@dataclass(frozen=True, eq=False)
class PlanDelta:
    links: Ints  # whose cells are replaced
    schedule: Schedule  # all their cells
    routes: dict[int, Route]  # by demand
    summary: Summary

    @staticmethod
    def between(old: Plan, new: Plan, network: Network) -> "PlanDelta":
        """`new` is for this network, and `old` for it too or for one that a delta led from."""
        links = old.schedule.links_unlike(new.schedule)
        cells = new.schedule.only(marked(links, len(network.links))[new.schedule.link])
        had = dict(enumerate(old.routes))
        routes = {at: route for at, route in enumerate(new.routes) if route != had.get(at)}
        return PlanDelta(links, cells, routes, new.summary)

    def applied_to(self, plan: Plan, network: Network) -> Plan:
        """`network` is the changed one."""
        kept = plan.schedule.only(~marked(self.links, len(network.links))[plan.schedule.link])
        routes = self.routes_after(plan.routes, len(network.demands))
        return Plan(plan.frame, kept.joined(self.schedule), routes, self.summary)

    def routes_after(self, old: tuple[Route, ...], demands: int) -> tuple[Route, ...]:
        routes = [*old, *[Route(0.0, ())] * (demands - len(old))]
        for demand, route in self.routes.items():
            routes[demand] = route
        return tuple(routes)


def _columns(table: Columns) -> dict[str, Any]:
    values = {each.name: getattr(table, each.name) for each in fields(table)}
    return {name: value for name, value in values.items() if isinstance(value, tuple | np.ndarray)}


def _unequal(old: Any, old_rows: Ints, new: Any, new_rows: Ints) -> Bools:
    if type(old) is tuple:
        return np.zeros(len(old_rows), bool)
    had, has = old[old_rows], new[new_rows]
    differs = (had != has) & ((had == had) | (has == has))  # NaN stands for "not given"
    return np.asarray(differs.any(axis=1) if differs.ndim > 1 else differs)


def _losses(network: Network) -> dict[tuple[int, int], float]:
    return network.radio_model.measured_loss_db if isinstance(network.radio_model, Sinr) else {}


def _settings(network: Network) -> list[object]:
    """All that a delta cannot change."""
    model, patched = network.radio_model, ("nodes", "links", "demands", "radio_model")
    return [
        replace(model, measured_loss_db={}) if isinstance(model, Sinr) else model,
        network.nodes.geographic,
        *(getattr(network, each.name) for each in fields(network) if each.name not in patched),
    ]
