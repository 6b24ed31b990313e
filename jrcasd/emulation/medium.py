"""Plays the tables in force with the planned traffic, and measures what arrives."""

from dataclasses import dataclass

import numpy as np

from jrcas.v1.plan_pb2 import Plan
from jrcasd.emulation.air import Collision, EmulatedAir
from jrcasd.emulation.contention import contended_passages
from jrcasd.emulation.passages import passages_of
from jrcasd.emulation.queues import Queues
from jrcasd.emulation.radio import LateRetune
from jrcasd.model.arrays import Floats

_STEADY = 1e-4  # of a frame's traffic: how much a backlog may still move in a frame
_WARM_UP_FRAMES, _WARM_UP_FRAMES_A_HOP = 30, 6  # at most


@dataclass(frozen=True)
class DemandResult:
    demand: str
    planned_mbps: float
    delivered_mbps: float
    planned_delay_ms: float  # the worst for a packet that meets no queue
    mean_delay_ms: float
    peak_delay_ms: float  # at the worst moment of the frame, if packets leave in order


@dataclass(frozen=True)
class Playback:
    demands: tuple[DemandResult, ...]
    collisions: tuple[Collision, ...]
    late_retunes: tuple[LateRetune, ...]
    load: float  # the part of each planned rate that was offered

    @property
    def planned_mbps(self) -> float:
        return sum(each.planned_mbps for each in self.demands)

    @property
    def delivered_mbps(self) -> float:
        return sum(each.delivered_mbps for each in self.demands)

    @property
    def worst_shortfall(self) -> float:
        """The largest part of any demand's offered traffic that did not arrive."""
        served = (each for each in self.demands if each.planned_mbps > 0)
        return max([0.0, *(1 - d.delivered_mbps / (self.load * d.planned_mbps) for d in served)])


def play(air: EmulatedAir, plan: Plan, frames: int = 10, load: float = 1.0) -> Playback:
    """Offers each demand `load` times its planned rate, evenly. Once the queues have filled,
    measures over `frames` frames."""
    nodes, is_contended = air.network.nodes, air.network.is_contended
    passages = contended_passages(air, plan, load) if is_contended else passages_of(air)
    gateways = {nodes.ids[node] for node in np.flatnonzero(nodes.gateway)}
    queues = Queues(air.tables, gateways, plan.routes, passages, load)
    slots = passages.frame.slots
    _warm_up(queues, plan, slots, load)
    rates_mbps, mean_slots, peak_slots = _measure(queues, slots, frames)
    slot_ms = 0.0 if is_contended else passages.frame.slot_microseconds / 1000
    figures = np.c_[rates_mbps, mean_slots * slot_ms, peak_slots * slot_ms].tolist()
    results = (
        DemandResult(route.demand, route.rate_mbps, rate_mbps, route.worst_delay_ms, mean, peak)
        for route, (rate_mbps, mean, peak) in zip(plan.routes, figures, strict=True)
    )
    return Playback(tuple(results), passages.collisions, passages.late_retunes, load)


def _warm_up(queues: Queues, plan: Plan, slots: int, load: float) -> None:
    hops = max((len(path.nodes) for route in plan.routes for path in route.paths), default=0)
    tolerance = _STEADY * load * slots * np.array([route.rate_mbps for route in plan.routes])
    for _ in range(_WARM_UP_FRAMES + _WARM_UP_FRAMES_A_HOP * hops):
        before = queues.backlog()
        for slot in range(slots):
            queues.play_slot(slot)
        if (np.abs(queues.backlog() - before) <= tolerance).all():
            return


def _measure(queues: Queues, slots: int, frames: int) -> tuple[Floats, Floats, Floats]:
    """Each demand's rate, and its mean and peak delay in slots: backlog over rate (Little)."""
    delivered, waited, peak = (np.zeros_like(queues.backlog()) for _ in range(3))
    for slot in range(frames * slots):
        delivered += queues.play_slot(slot % slots)
        backlog = queues.backlog()
        waited += backlog
        np.maximum(peak, backlog, out=peak)
    rates_mbps = delivered / (frames * slots)
    divisor = np.where(rates_mbps > 0, rates_mbps, np.inf)
    # Backlog is sampled as slots end. Traffic is half a slot older than that on average, and
    # the oldest a whole slot, by the time that it has been sent.
    queued = (peak > 0) & (rates_mbps > 0)
    return rates_mbps, waited / (frames * slots) / divisor + queued / 2, peak / divisor + queued
