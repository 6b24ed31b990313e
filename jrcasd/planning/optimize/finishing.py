"""Turn a draft into a plan."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from jrcasd.model.plan import Path, Plan, Route, Schedule
from jrcasd.planning.assemble import assemble
from jrcasd.planning.optimize.board import as_cells
from jrcasd.planning.optimize.budget import Budget
from jrcasd.planning.optimize.draft import Draft
from jrcasd.planning.optimize.leftovers import hand_out, serve_starved
from jrcasd.planning.optimize.mesh import Mesh
from jrcasd.planning.optimize.workbench import Workbench

_DUST = 1e-12  # of a demand's rate: a path this thin is left over from rounding


def filled(mesh: Mesh, draft: Draft, budget: Budget) -> Draft:
    """With the rest of the frame handed out, and no cell that carries nothing."""
    if not len(mesh.demands):
        return draft
    bench = Workbench(mesh, draft, mesh.footprint, np.random.default_rng(0))
    everyone = np.ones(len(mesh.demands), dtype=bool)
    # Under a fairness ratio, a late sliver would cap all who are served already.
    if not len(draft.flows.mbps) if mesh.ratio else mesh.fair:
        serve_starved(bench, everyone)
    hand_out(bench, mesh.asked_mbps, budget)
    return bench.draft(lean=True)


def plan_of(
    mesh: Mesh,
    draft: Draft,
    bound: float,
    before: Schedule | None = None,
    kept: Mapping[int, Route] | None = None,
) -> Plan:
    """`before` and `kept` are for `assemble`."""
    flows, paths = draft.flows, defaultdict(list)
    flows = flows.only(flows.mbps > _DUST * flows.rates(len(mesh.demands))[flows.commodity])
    if kept:
        flows = flows.only(~np.isin(mesh.demands[flows.commodity], list(kept)))
    heads, start = mesh.graph.head[flows.arcs].tolist(), flows.start.tolist()
    sources = mesh.graph.tail[flows.arcs[flows.start[:-1]]].tolist()
    rows = zip(mesh.demands[flows.commodity].tolist(), sources, flows.mbps.tolist(), strict=True)
    for path, (demand, source, rate_mbps) in enumerate(rows):
        paths[demand].append(Path((source, *heads[start[path] : start[path + 1]]), rate_mbps))
    return assemble(mesh.problem, as_cells(mesh, draft.held), paths, bound, before, kept)
