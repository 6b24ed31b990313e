"""The first step of a repair: guarantees that still hold claim their cells, then the others try.

A broken or new one ejects other traffic, which the rest of the repair then routes anew. Only if it
finds no room that way may it take from a kept one, of a lower priority. Invariant: what is claimed
fits, and the timed cells are fixed. Cost: Python for each guarantee, up to three times over.
"""

from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Bools, Floats, marked
from jrcasd.model.plan import Plan
from jrcasd.planning.core.paths import Flows
from jrcasd.planning.core.problem_data import ProblemData
from jrcasd.planning.missed_guarantees import outranks
from jrcasd.planning.optimize.guarantees.admission import Admission, in_turn
from jrcasd.planning.optimize.guarantees.ledger import CellLedger, Limits
from jrcasd.planning.optimize.guarantees.timing import Timetables
from jrcasd.planning.optimize.repair.resident_schedule import ResidentSchedule

_MOST_RETRIED = 32  # of those that were missed before. The search tries them all.


class Restored(NamedTuple):
    flows: Flows
    firm_mbps: Floats  # by path: the part that is guaranteed
    arcs: Bools  # whose cells or load have changed, or are fixed no longer
    demands: Bools  # whose flows have
    has_missed: bool  # one that was kept, or is new


class Upkeep:
    def __init__(self) -> None:
        self._timetables: Timetables = {}
        self._fixed_count = np.zeros(0, np.int64)

    def adopt(self, schedule: ResidentSchedule, flows: Flows) -> None:
        """Finds the cells that the delay limits of a valid plan rest on."""
        data = schedule.data
        if np.isfinite(data.network.demands.max_delay_ms).any():
            ledger = CellLedger(data, schedule.scheduler)
            admission = Admission(ledger, flows)
            for each in in_turn(data):
                admission.keep(each)
            self._timetables, self._fixed_count = admission.timing.timetables, ledger.fixed_count

    def restore(
        self,
        schedule: ResidentSchedule,
        limits: Limits | None,
        before: tuple[Plan, Flows],
        changed: Bools,
        may_gain: bool,
    ) -> Restored:
        """The `changed` demands are not what the plan was made for."""
        data, (plan, old) = schedule.data, before
        flows, firm_mbps = _on_one_path(data, old, changed), None
        had_count = np.pad(self._fixed_count, (0, data.arcs - len(self._fixed_count)))
        arcs, demands = np.zeros(data.arcs, bool), np.zeros(len(changed), bool)
        has_missed = False
        if data.network.demands.has_guarantee.any() or self._timetables:
            missed = [at for at, route in enumerate(plan.routes) if route.guarantee_missed]
            is_due = ~marked(missed, len(changed)) | changed
            ledger = CellLedger(data, schedule.scheduler, limits)
            order = in_turn(data, is_due & ~changed)
            retried = [each for each in order if not is_due[each]]
            retried = retried[: _MOST_RETRIED * (may_gain or bool(changed.any()))]
            admission, moved = self._readmitted(ledger, flows, order, is_due, retried)
            demands[moved] = True
            has_missed = bool(is_due[np.setdiff1d(order, admission.kept).astype(int)].any())
            flows, firm_mbps, prescribed = admission.result()
            data.prescribe(prescribed)
            schedule.scheduler, self._timetables = ledger.scheduler, admission.timing.timetables
            self._fixed_count = ledger.fixed_count
            arcs = (ledger.changes > 0) | (ledger.fixed_count < had_count)
        if flows is not old:
            arcs |= _differ(old.loads(data.arcs), flows.loads(data.arcs))
            demands |= _differ(old.rates(len(changed)), flows.rates(len(changed)))
        firm_mbps = np.zeros(len(flows.mbps)) if firm_mbps is None else firm_mbps
        return Restored(flows, firm_mbps, arcs, demands, has_missed)

    def _readmitted(
        self, ledger: CellLedger, flows: Flows, order: list[int], is_due: Bools, retried: list[int]
    ) -> tuple[Admission, list[int]]:
        """With the demands that it has found new room for."""

        def anew() -> Admission:
            ledger.undo(0)
            return Admission(ledger, flows, self._timetables)

        data, priority = ledger.data, ledger.data.network.demands.priority
        moved = _beside_the_kept(admission := anew(), order, is_due, retried)
        had = marked(admission.kept, len(is_due))
        missed = [each for each in order if is_due[each] and not had[each]]
        if not (missed and had.any() and priority[missed].max() > priority[had].min()):
            return admission, moved
        admission, among = anew(), [at for at in in_turn(data, had) if had[at] or is_due[at]]
        moved = [each for each in among if not admission.keep(each) and admission.admit(each)]
        has = marked(admission.kept, len(is_due))
        if not outranks(priority[has & ~had], priority[had & ~has]):
            moved = _beside_the_kept(admission := anew(), order, is_due, retried)
        return admission, moved


def _beside_the_kept(
    admission: Admission, order: list[int], is_due: Bools, retried: list[int]
) -> list[int]:
    """Takes from no guarantee that still holds. Returns those that it has found new room for."""
    # One that was missed and has the rate by chance must not hold up a kept one.
    broken, moved = {each for each in order if is_due[each] and not admission.keep(each)}, []
    for each in order:
        if each in broken or each in retried:
            moved += [each] * admission.admit(each)
        elif not is_due[each]:
            admission.keep(each)
    return moved


def _on_one_path(data: ProblemData, flows: Flows, changed: Bools) -> Flows:
    """A demand that now asks for a single path keeps its heaviest."""
    among = np.flatnonzero((changed & data.network.demands.single_path)[flows.commodity])
    graph, heaviest, is_kept = data.graph, dict[int, list[int]](), np.ones(len(flows.mbps), bool)
    for path in among[np.argsort(-flows.mbps[among])].tolist():
        arcs = flows.arcs[flows.start[path] : flows.start[path + 1]]
        nodes = [int(graph.tail[arcs[0]]), *graph.head[arcs].tolist()]
        is_kept[path] = heaviest.setdefault(int(flows.commodity[path]), nodes) == nodes
    return flows if is_kept.all() else flows.only(is_kept)


def _differ(old: Floats, new: Floats) -> Bools:
    return ~np.isclose(old, new, 1e-9, 0.0)
