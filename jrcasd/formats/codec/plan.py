"""Plan files, and the way between a plan message and a `Plan` in one network's indexes."""

import itertools
import math
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np

from jrcas.v1 import plan_pb2 as pb
from jrcas.v1 import scenario_pb2
from jrcas.v1.status_pb2 import MissedGuarantee
from jrcasd.formats import limits
from jrcasd.formats.codec.enums import ALGORITHM_NUMBERS, ALGORITHMS
from jrcasd.formats.codec.messages import message_text, read_message
from jrcasd.formats.text.files import write_atomically
from jrcasd.formats.text.wording import link_label, shown
from jrcasd.formats.validation.faults import Faults, Rows, check_count, collecting, out_of_range
from jrcasd.formats.validation.settings import frame_of
from jrcasd.model import plan as model
from jrcasd.model.arrays import Ints
from jrcasd.model.frame import Frame
from jrcasd.model.network import Network

Lane: TypeAlias = tuple[int, int, int]  # a channel's id, and the radios at both ends
Lanes: TypeAlias = dict[Lane, tuple[int, ...]]  # one link's slots

_FINITE = sys.float_info.max


def read_plan(path: Path | str) -> pb.Plan:
    return read_message(Path(path), pb.Plan)


def write_plan(path: Path | str, message: pb.Plan) -> None:
    write_atomically(path, message_text(message))


def plan_message(network: Network, plan: model.Plan) -> pb.Plan:
    """Grants come in the order of the network's links, so equal plans give equal messages."""
    message = pb.Plan(frame=frame_message(plan.frame), summary=summary_message(plan.summary))
    airtimes = airtimes_of(network, plan.schedule)
    for link, lanes in grants_of(network, plan.schedule):
        for lane, slots in lanes.items():
            add_grant(message, network.link_keys[link], lane, slots, airtimes.get((link, lane), 0))
    message.tunings.extend(tunings_of(message.grants))
    for demand, route in zip(network.demands.ids, plan.routes, strict=True):
        message.routes.append(route_message(network, demand, route))
    return message


def missed_guarantees(network: Network, plan: model.Plan) -> list[MissedGuarantee]:
    """The highest priority first."""
    missed = [at for at, route in enumerate(plan.routes) if route.guarantee_missed]
    return [
        MissedGuarantee(demand=network.demands.ids[at], reason=plan.routes[at].guarantee_missed)
        for at in sorted(missed, key=lambda at: -network.demands.priority[at])
    ]


def tunings_of(grants: Iterable[pb.Grant]) -> list[pb.Tuning]:
    channels: dict[tuple[str, int], set[int]] = defaultdict(set)
    for grant in grants:
        channels[grant.source, grant.source_radio].add(grant.channel)
        channels[grant.target, grant.target_radio].add(grant.channel)
    return [
        pb.Tuning(node=node, radio=radio, channel=min(used))
        for (node, radio), used in sorted(channels.items())
        if len(used) == 1
    ]


def frame_message(frame: Frame) -> scenario_pb2.Frame:
    return scenario_pb2.Frame(
        slots=frame.slots,
        slot_microseconds=frame.slot_microseconds,
        reserved_slots=frame.reserved_slots,
        guard_microseconds=frame.guard_microseconds,
    )


def route_message(network: Network, demand: str, route: model.Route) -> pb.Route:
    message, ids = pb.Route(demand=demand, rate_mbps=route.rate_mbps), network.nodes.ids
    message.unserved_reason, message.worst_delay_ms = route.unserved_reason, route.worst_delay_ms
    message.limited_reason, message.guarantee_missed = route.limited_reason, route.guarantee_missed
    for path in route.paths:
        message.paths.add(nodes=[ids[node] for node in path.nodes], rate_mbps=path.rate_mbps)
    for node, hop in route.backups:
        message.backups.add(node=ids[node], next_hop=ids[hop])
    return message


def summary_message(summary: model.Summary) -> pb.Summary:
    def finite(value: float | None) -> float | None:
        return value if value is not None and math.isfinite(value) else None

    return pb.Summary(
        throughput_mbps=summary.throughput_mbps,
        min_share=summary.min_share,
        upper_bound=finite(summary.upper_bound),
        solve_seconds=summary.solve_seconds,
        value=summary.value,
        algorithm=ALGORITHM_NUMBERS[summary.algorithm],
        proven_ratio=finite(summary.proven_ratio),
    )


def grants_of(network: Network, cells: model.Schedule) -> Iterator[tuple[int, Lanes]]:
    """Each link that has cells, in order. Under contention its lanes have no slots."""
    keys = np.stack([cells.link, cells.channel, cells.source_radio, cells.target_radio])
    order = np.lexsort((cells.slot, *keys[::-1]))
    keys, slots = keys[:, order].astype(np.int64), tuple(cells.slot[order].tolist())
    slots = slots if cells.airtime is None else ()
    starts = np.flatnonzero(np.diff(keys, prepend=-1).any(axis=0))
    link, channel, source_radio, target_radio = keys[:, starts]
    columns = np.array(network.channel_ids)[channel], source_radio, target_radio
    spans = map(slice, starts.tolist(), [*starts[1:].tolist(), len(slots)])
    lanes = zip(
        zip(*(each.tolist() for each in columns), strict=True),
        map(slots.__getitem__, spans),
        strict=True,
    )
    for each, count in zip(*np.unique(link, return_counts=True), strict=True):
        yield int(each), dict(itertools.islice(lanes, count))


def airtimes_of(network: Network, grants: model.Schedule) -> dict[tuple[int, Lane], float]:
    """By link and lane. Empty for a schedule of slots."""
    found: dict[tuple[int, Lane], float] = defaultdict(float)
    if grants.airtime is not None:
        rows = zip(*(each.tolist() for each in (*grants.columns, grants.airtime)), strict=True)
        for link, _, channel, source_radio, target_radio, airtime in rows:
            found[link, (network.channel_ids[channel], source_radio, target_radio)] += airtime
    return found


def add_grant(
    message: pb.Plan,
    link: tuple[str, str, str],
    lane: Lane,
    slots: Sequence[int],
    airtime: float = 0.0,
) -> None:
    (source, target, flavor), (channel, source_radio, target_radio) = link, lane
    message.grants.add(
        source=source,
        target=target,
        flavor=flavor,
        channel=channel,
        source_radio=source_radio,
        target_radio=target_radio,
        slots=slots,
        airtime=airtime,
    )


def plan_of(network: Network, message: pb.Plan) -> model.Plan:
    """Raises InputError where the message does not speak of this network.

    Whether the plan is valid is for the verifier to say.
    """
    frame = frame_of(message.frame)
    with collecting() as faults:
        schedule = _schedule_of(faults, network, message.grants)
        if network.is_contended:
            _check_tunings(faults, message)
        routes = _routes_of(faults, network, message.routes)
        return model.Plan(frame, schedule, routes, _summary_of(faults, message.summary))


def _schedule_of(faults: Faults, network: Network, messages: Sequence[pb.Grant]) -> model.Schedule:
    check_count("grants", len(messages), limits.MAX_PLAN_CELLS, "grants")
    grants = list(messages)
    keys = [(grant.source, grant.target, grant.flavor) for grant in grants]
    slots: list[Sequence[int]] = [grant.slots for grant in grants]
    counts = np.array([len(each) for each in slots], np.int64)
    check_count("grants", int(counts.sum()), limits.MAX_PLAN_CELLS, "cells")
    rows = Rows(faults, "grants[{}]", lambda row: f"grant {link_label(*keys[row])}")
    channel_index = {channel: at for at, channel in enumerate(network.channel_ids)}
    link = np.array([network.link_index.get(key, -1) for key in keys], np.int64)
    channel = np.array([channel_index.get(grant.channel, -1) for grant in grants], np.int64)
    rows.where(link < 0, "", lambda _: "the scenario has no such link")
    rows.where(channel < 0, "channel", lambda row: f"unknown channel {grants[row].channel}")
    airtime = np.array([grant.airtime for grant in grants], float)
    if network.is_contended:
        rows.where(counts > 0, "slots", lambda _: "ACCESS_CONTENTION grants airtime, not slots")
        rows.numbers("airtime", airtime, 0, _FINITE)
        slots, counts = [[0]] * len(grants), np.ones_like(counts)
    else:
        rows.where(airtime != 0, "airtime", lambda _: "only ACCESS_CONTENTION grants airtime")

    def per_cell(values: Ints | list[int]) -> Ints:
        return np.repeat(np.asarray(values, np.int64), counts)

    return model.Schedule(
        link=per_cell(link),
        slot=np.fromiter(itertools.chain.from_iterable(each[:] for each in slots), np.int64),
        channel=per_cell(channel),
        source_radio=per_cell([grant.source_radio for grant in grants]),
        target_radio=per_cell([grant.target_radio for grant in grants]),
        airtime=airtime if network.is_contended else None,
    )


def _check_tunings(faults: Faults, message: pb.Plan) -> None:
    """Only the grants are kept, so a tuning must not say anything else."""
    granted = {(each.node, each.radio): each.channel for each in tunings_of(message.grants)}
    for row, tuning in enumerate(message.tunings):
        if (channel := granted.get((tuning.node, tuning.radio), tuning.channel)) != tuning.channel:
            radio = f"radio {tuning.radio} of node {shown(tuning.node)}"
            faults.add(f"tunings[{row}].channel", f"the grants of {radio} are on channel {channel}")


def _routes_of(
    faults: Faults, network: Network, messages: Sequence[pb.Route]
) -> tuple[model.Route, ...]:
    check_count("routes", len(messages), limits.MAX_DEMANDS, "routes")
    listed, known = list(messages), set(network.demands.ids)
    names = [route.demand for route in listed]
    rows = Rows(faults, "routes[{}]", lambda row: f"demand {shown(names[row])}")
    rows.distinct("demand", names)
    unknown = np.array([name not in known for name in names], bool)
    rows.where(unknown, "demand", lambda _: "the scenario has no such demand")
    rows.numbers("rateMbps", np.array([route.rate_mbps for route in listed]), 0, _FINITE)
    rows.numbers("worstDelayMs", np.array([route.worst_delay_ms for route in listed]), 0, _FINITE)
    routes = {
        route.demand: _route_of(rows, row, route, network.nodes.index)
        for row, route in enumerate(listed)
    }
    for demand in network.demands.ids:
        if demand not in routes:
            faults.add("routes", f"there is no route for demand {shown(demand)}")
    return tuple(routes[demand] for demand in network.demands.ids if demand in routes)


def _route_of(rows: Rows, row: int, route: pb.Route, index: dict[str, int]) -> model.Route:
    paths = []
    for at, path in enumerate(route.paths):
        try:
            paths.append(model.Path(tuple([index[n] for n in path.nodes[:]]), path.rate_mbps))
        except KeyError as error:
            rows.add(row, f"paths[{at}].nodes", f"unknown node {shown(error.args[0])}")
        if not 0 <= path.rate_mbps <= _FINITE:
            rows.add(row, f"paths[{at}].rateMbps", out_of_range(path.rate_mbps, 0, _FINITE))
    backups = []
    for at, backup in enumerate(route.backups):
        try:
            backups.append((index[backup.node], index[backup.next_hop]))
        except KeyError as error:
            rows.add(row, f"backups[{at}]", f"unknown node {shown(error.args[0])}")
    return model.Route(
        route.rate_mbps,
        tuple(paths),
        route.unserved_reason,
        route.worst_delay_ms,
        tuple(backups),
        route.limited_reason,
        route.guarantee_missed,
    )


def _summary_of(faults: Faults, message: pb.Summary) -> model.Summary:
    for field, value in message.ListFields():
        if isinstance(value, float) and (field.name, value) != ("upper_bound", math.inf):
            faults.number(f"summary.{field.json_name}", value, 0, _FINITE)
    if message.algorithm not in ALGORITHMS:
        faults.add("summary.algorithm", f"unknown algorithm {message.algorithm}")
    faults.raise_any()
    return model.Summary(
        throughput_mbps=message.throughput_mbps,
        min_share=message.min_share,
        value=message.value,
        upper_bound=message.upper_bound if message.HasField("upper_bound") else None,
        solve_seconds=message.solve_seconds,
        algorithm=ALGORITHMS[message.algorithm],
        proven_ratio=message.proven_ratio if message.HasField("proven_ratio") else None,
    )
