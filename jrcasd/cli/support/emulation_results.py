"""What `jrcasd emulate` measured, beside what was planned."""

import dataclasses
from typing import Any

from jrcas.v1.plan_pb2 import Plan
from jrcasd.cli.support.options import note, print_table, say
from jrcasd.cli.support.render import counted, figure, print_json
from jrcasd.emulation.medium import Playback
from jrcasd.emulation.netns.measuring import PacketTrial
from jrcasd.emulation.netns.mesh import PacketMesh
from jrcasd.emulation.overload import OVERLOAD, GuaranteeResult
from jrcasd.emulation.world import World

_TOLERANCE = 0.02
_MOST_ROWS, _MOST_FAULTS = 30, 10


class Results:
    def __init__(self, as_json: bool, is_contended: bool = False) -> None:
        self._as_json, self._is_contended = as_json, is_contended
        self._measurements: list[dict[str, Any]] = []
        self.as_planned = True

    def add_playback(self, title: str, plan: Plan, playback: Playback) -> None:
        self.as_planned &= playback.worst_shortfall <= _TOLERANCE and not playback.collisions
        self._record(plan, playback.planned_mbps, playback.delivered_mbps, playback.demands)
        if self._as_json:
            return
        served = [each for each in playback.demands if each.planned_mbps]
        if len(served) > _MOST_ROWS:
            served.sort(
                key=lambda d: (round(d.delivered_mbps / d.planned_mbps, 3), -d.peak_delay_ms)
            )
        headers = "planned Mb/s", "delivered", "delay ms: planned", "mean", "peak"
        rows = ((each.demand, *map(figure, dataclasses.astuple(each)[1:])) for each in served)
        shown = slice(3 if self._is_contended else None)  # no delay is modelled then
        table = [row[shown] for row in rows][:_MOST_ROWS]
        print_table(("demand", *headers)[shown], table, _heading(title, plan))
        if len(served) > _MOST_ROWS:
            say(f"and {len(served) - _MOST_ROWS} more, which fare no worse: see --json")
        _say_total(playback.delivered_mbps, playback.planned_mbps, playback.worst_shortfall)

    def add_guarantees(self, plan: Plan, results: list[GuaranteeResult]) -> None:
        """They belong to the playback before."""
        self.as_planned &= all(each.is_kept for each in results)
        if results:
            self._measurements[-1]["guarantees"] = list(map(_camel_fields, results))
        if self._as_json:
            return
        if results:
            headers = "demand", "guaranteed Mb/s", "delivered", "delay ms: limit", "peak", ""
            rows = map(_guarantee_row, sorted(results, key=lambda each: each.is_kept)[:_MOST_ROWS])
            print_table(headers, rows, f"While all else sends {OVERLOAD} times its planned rate")
            kept = sum(each.is_kept for each in results)
            say(f"Kept {kept} of {counted(len(results), 'guarantee')}.")
            say()
        for route in plan.routes:
            if route.guarantee_missed:
                say(f"The plan misses the guarantee of {route.demand}: {route.guarantee_missed}.")

    def add_trials(self, title: str, plan: Plan, trials: list[PacketTrial], speed: float) -> None:
        """Rates of real packets depend on the machine's load, so only silence is a failure."""
        self.as_planned &= all(
            t.round_trip_ms is not None and t.delivered_mbps != 0 for t in trials
        )
        rates = [(t.delivered_mbps, t.planned_mbps) for t in trials if t.delivered_mbps is not None]
        delivered_mbps, planned_mbps = (sum(each[side] for each in rates) for side in (0, 1))
        self._record(plan, planned_mbps, delivered_mbps, trials, speed=speed)
        if self._as_json:
            return
        headers = "demand", "hops", "paths", "ping ms", "planned Mb/s", "iperf3"
        print_table(headers, map(_trial_row, trials), _heading(title, plan))
        if speed < 1:
            say(f"Links and traffic ran at {speed:.3g} of their rates, and are scaled back here.")
        if rates:
            _say_total(delivered_mbps, planned_mbps, max(1 - got / due for got, due in rates))

    def finish(self, mesh: World) -> None:
        faults = {"collisions": list(map(str, mesh.collisions)), "loops": mesh.loops}
        faults["lateRetunes"] = list(map(str, mesh.late_retunes))
        self.as_planned &= not any(faults.values())
        packets = dataclasses.asdict(mesh.taps.ether.counts) if isinstance(mesh, PacketMesh) else {}
        if isinstance(mesh, PacketMesh) and (missed := mesh.taps.missed_seconds):
            note(f"warning: this machine was too busy to play {missed:.1f} s of the medium's slots")
        if self._as_json:
            extra = {"packets": packets} if packets else {}
            print_json({"measurements": self._measurements, **faults, **extra})
            return
        for fault in (each for kind in faults.values() for each in kind[:_MOST_FAULTS]):
            say(fault)
        if mesh.late_retunes:
            say(f"{counted(len(mesh.late_retunes), 'cell')} lost to retuning.")
        if self._is_contended:
            say("Only shared airtime is modelled: no hidden nodes, retries or delay.")
        collisions = f"{counted(len(mesh.collisions), 'collision')} and " * (not self._is_contended)
        say(
            f"{collisions}"
            f"{counted(len(mesh.loops), 'forwarding loop')} "
            f"in {counted(mesh.table_changes, 'table change')}."
        )
        if packets:
            say(f"Packets on the air: {', '.join(f'{n} {what}' for what, n in packets.items())}.")

    def _record(
        self, plan: Plan, planned_mbps: float, delivered_mbps: float, demands: Any, **more: float
    ) -> None:
        self._measurements.append(
            {
                "planVersion": str(plan.version),
                "plannedMbps": planned_mbps,
                "deliveredMbps": delivered_mbps,
                **more,
                "demands": list(map(_camel_fields, demands)),
            }
        )


def _camel_fields(result: Any) -> dict[str, Any]:
    return {_camel(name): value for name, value in dataclasses.asdict(result).items()}


def _guarantee_row(each: GuaranteeResult) -> tuple[str, ...]:
    figures = each.guaranteed_mbps, each.delivered_mbps, each.max_delay_ms, each.peak_delay_ms
    cells = ("-" if value is None else figure(value) for value in figures)
    return each.demand, *cells, "kept" if each.is_kept else "NOT KEPT"


def _camel(name: str) -> str:
    return name[0] + name.title().replace("_", "")[1:]


def _heading(title: str, plan: Plan) -> str:
    unserved = sum(bool(route.unserved_reason) for route in plan.routes)
    return f"{title}: plan {plan.version}" + f", {unserved} unserved" * bool(unserved)


def _trial_row(trial: PacketTrial) -> tuple[object, ...]:
    round_trip = "no answer" if trial.round_trip_ms is None else figure(trial.round_trip_ms)
    delivered = "-" if trial.delivered_mbps is None else figure(trial.delivered_mbps)
    return trial.demand, trial.hops, trial.paths, round_trip, figure(trial.planned_mbps), delivered


def _say_total(delivered_mbps: float, planned_mbps: float, shortfall: float) -> None:
    say(
        f"Delivered {figure(delivered_mbps)} of {figure(planned_mbps)} Mb/s planned; "
        f"the worst demand is {max(shortfall, 0):.1%} short."
    )
    say()
