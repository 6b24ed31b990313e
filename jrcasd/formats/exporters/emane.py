"""A full TDMA schedule for EMANE, in which each radio is a NEM.

The XML holds only numbers: ids are in the map of NEMs. Numbers are whole and written out, since
EMANE's loader refuses exponents and fractions that its schema lets pass.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from jrcasd.formats import wifi_bands
from jrcasd.formats.exporters.base import Export, Planned, json_text
from jrcasd.formats.exporters.emane_events import Transmission, spans_that_fit
from jrcasd.interference.geometry import distance_m
from jrcasd.model.arrays import Bools
from jrcasd.model.errors import refusal

_MOST_NEMS, _MOST_SLOTS = 65534, 65535
_FIRST_MADE_UP_MHZ = 2412.0
_METRES_PER_MICROSECOND = 299.792458
_UNPLACED_LINK_M = 10_000.0
_FIRST_QUEUE = 3  # a slot is filled from the queue of its class, and then from the others


def export_emane(
    planned: Planned, slot_overhead: int | None = None, bandwidth_mhz: float | None = None
) -> Export:
    network, frame = planned.network, planned.plan.frame
    first_nem = list(itertools.accumulate(network.nodes.radios.tolist(), initial=1))
    _check_fit(planned, first_nem[-1] - 1)
    notes: list[str] = []
    slot_overhead = _overhead(planned, slot_overhead, notes)
    centres_mhz, bandwidth_mhz = _spectrum(planned, bandwidth_mhz, notes)
    hertz = [max(1, round(centre * 1e6)) for centre in centres_mhz]
    structure = (
        f'  <structure frames="1" slots="{frame.slots}" slotduration="{frame.slot_microseconds}" '
        f'slotoverhead="{slot_overhead}" bandwidth="{max(1, round(bandwidth_mhz * 1e6))}"/>'
    )
    transmissions = list(_transmissions(planned, first_nem, hertz, slot_overhead))
    files: dict[str, str] = {}
    queue = _FIRST_QUEUE if planned.guaranteed else 0
    for span in spans_that_fit(transmissions, frame.slots):
        within = [each for each in transmissions if each.slot in span]
        lines = [
            '<?xml version="1.0" encoding="UTF-8"?>',
            "<emane-tdma-schedule>",
            *[structure] * (not files),  # without it, a file updates the schedule in force
            f'  <multiframe frequency="{hertz[0]}" class="0">',
            '    <frame index="0">',
            *(
                f'      <slot index="{_ranges(slots)}" nodes="{nem}">{action}</slot>'
                for nem, action, slots in _actions(within, first_nem[-1] - 1, span, queue)
            ),
            "    </frame>",
            "  </multiframe>",
            "</emane-tdma-schedule>\n",
        ]
        files[f"schedule-{len(files) + 1}.xml" if files else "schedule.xml"] = "\n".join(lines)
    if len(files) > 1:
        notes.append(f"one event cannot hold the schedule: send {', '.join(files)} in that order")
    nems = [
        {"nem": first + radio["radio"], "node": node, "radio": radio["radio"]}
        | ({"name": radio["name"]} if radio["name"] else {})
        for node, first, radios in zip(
            network.nodes.ids, first_nem, planned.radio_figures, strict=False
        )
        for radio in radios
    ]
    channels = [
        {"channel": channel, "frequency_hz": frequency}
        for channel, frequency in zip(network.channel_ids, hertz, strict=True)
    ]
    if network.links.wired.any():
        notes.append("wired links are not in the schedule; join those nodes outside EMANE")
    if planned.scenario.interference.acknowledged:
        notes.append("interference.acknowledged: the schedule has room, but EMANE sends no acks")
    if planned.guaranteed:
        notes.append("guaranteedMbps, maxDelayMs: mark such traffic for queue 3, which goes first")
    notes.append("no slot carries broadcasts: give the nodes static neighbours and routes")
    mapping = json_text({"schedules": list(files), "nems": nems, "channels": channels})
    return Export({**files, "nems.json": mapping}, notes)


def _check_fit(planned: Planned, nems: int) -> None:
    frame = planned.plan.frame
    if not 1 <= nems <= _MOST_NEMS:
        raise refusal("nodes", f"{nems:,} radios; an EMANE schedule has 1 to {_MOST_NEMS:,}")
    if frame.slots > _MOST_SLOTS:
        raise refusal("frame.slots", f"{frame.slots:,} are over EMANE's limit of {_MOST_SLOTS:,}")


def _overhead(planned: Planned, chosen: int | None, notes: list[str]) -> int:
    """EMANE drops a frame whose end arrives in the next slot, or on its first microsecond."""
    network, slot = planned.network, planned.plan.frame.slot_microseconds
    used = np.unique(planned.plan.schedule.link)
    lengths_m = distance_m(network.nodes, network.links.source[used], network.links.target[used])
    longest_m = float(lengths_m[np.isfinite(lengths_m)].max(initial=0))
    delay = math.ceil(longest_m / _METRES_PER_MICROSECOND)
    guard = planned.plan.frame.guard_microseconds
    if chosen is not None and chosen < guard:
        raise refusal("--slot-overhead", f"{chosen} is less than frame.guardMicroseconds, {guard}")
    overhead = max(delay + 1, guard) if chosen is None else chosen
    if chosen is None and not np.isfinite(lengths_m).all():
        guess = min(math.ceil(_UNPLACED_LINK_M / _METRES_PER_MICROSECOND) + 1, slot // 10)
        overhead = max(overhead, guess)
        reach_m = (overhead - 1) * _METRES_PER_MICROSECOND
        notes.append(
            f"some nodes have no place; --slot-overhead {overhead} covers {reach_m:,.0f} m"
        )
    if overhead >= slot:
        field = "frame.slotMicroseconds" if chosen is None else "--slot-overhead"
        problem = f"an overhead of {overhead} leaves nothing of a slot of {slot} microseconds"
        raise refusal(field, f"{problem}; the longest link in use is {longest_m:,.0f} m")
    if 0 < delay >= overhead:
        loss = f"EMANE may drop full slots on a link of {longest_m:,.0f} m"
        notes.append(f"{loss}: that needs --slot-overhead {delay + 1}")
    return overhead


def _spectrum(
    planned: Planned, bandwidth_mhz: float | None, notes: list[str]
) -> tuple[list[float], float]:
    """Each channel's centre, and a width at which no more overlap than the plan allows for."""
    ids, overlaps = planned.network.channel_ids, planned.network.spectrum.overlaps
    stated = {channel.id: channel.center_mhz for channel in planned.scenario.channels}
    centres = [stated.get(channel) or wifi_bands.centre_mhz(channel) for channel in ids]
    chosen = _stated_width_mhz(planned, bandwidth_mhz) or bandwidth_mhz
    width = chosen or wifi_bands.WIDTH_MHZ
    if not any(stated.values()) and (not all(centres) or _spacing(centres, overlaps) < width):
        notes.append(f"channels have no centerMhz; they are placed {width:g} MHz apart")
        return [_FIRST_MADE_UP_MHZ + width * index for index in range(len(ids))], width
    if not all(centres):
        index = centres.index(0)
        problem = f"is missing, while other channels have one (channel {ids[index]})"
        raise refusal(f"channels[{index}].centerMhz", problem)
    if not all(stated.get(channel) for channel in ids):
        notes.append("channels without centerMhz have the frequency of that Wi-Fi channel")
    spacing = _spacing(centres, overlaps)
    if spacing < (chosen or 1e-6):
        problem = f"channels {spacing:g} MHz apart would overlap, and the plan needs them not to"
        raise refusal("--bandwidth" if bandwidth_mhz else "channels", problem)
    return centres, min(width, spacing)


def _stated_width_mhz(planned: Planned, bandwidth_mhz: float | None) -> float:
    """0 if no channel has one."""
    widths = [channel.width_mhz for channel in planned.scenario.channels]
    first = next(filter(None, widths), 0.0)
    for index, width in enumerate(widths):
        if width not in (0, first):
            problem = f"{width:g} is not {first:g}, and an EMANE schedule has one bandwidth"
            raise refusal(f"channels[{index}].widthMhz", problem)
    if first and bandwidth_mhz not in (None, first):
        raise refusal("--bandwidth", f"{bandwidth_mhz:g} is not the channels' widthMhz, {first:g}")
    return first


def _spacing(centres: list[float], overlaps: Bools) -> float:
    """The least between channels that the plan takes to be apart."""
    return float(np.where(overlaps, np.inf, abs(np.subtract.outer(centres, centres))).min())


def _transmissions(
    planned: Planned, first_nem: list[int], hertz: list[int], slot_overhead: int
) -> Iterator[Transmission]:
    links, frame = planned.network.links, planned.plan.frame
    # Sent faster by the overhead's part, a slot holds the bytes that the plan counts on. These
    # capacities are net of the guard, so an overhead of just the guard gives the stated rates.
    haste = frame.slot_microseconds / (frame.slot_microseconds - slot_overhead)
    for cell in planned.cells:
        yield Transmission(
            cell.slot,
            first_nem[cell.source] + cell.source_radio,
            first_nem[cell.target] + cell.target_radio,
            hertz[cell.channel],
            max(1, math.ceil(round(links.capacity_mbps[cell.link] * 1e6 * haste, 3))),
            float(links.tx_power_dbm[cell.link]),
        )


def _actions(
    transmissions: list[Transmission], nems: int, span: range, queue: int
) -> Iterator[tuple[int, str, list[tuple[int, int]]]]:
    """Idle slots are stated too: EMANE takes any that are not for `rx`."""
    slots: dict[int, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for slot, sender, receiver, hertz, rate, power_dbm in transmissions:
        tuned = f'frequency="{hertz}"'
        sending = f'datarate="{rate}" power="{power_dbm:.2f}" class="{queue}"'
        slots[sender][f'<tx {tuned} {sending} destination="{receiver}"/>'].append(slot)
        slots[receiver][f"<rx {tuned}/>"].append(slot)
    for nem in range(1, nems + 1):
        for action, own in slots[nem].items():
            yield nem, action, _runs(own)
        busy = [span.start - 1, *sorted(itertools.chain(*slots[nem].values())), span.stop]
        gaps = [(low + 1, high - 1) for low, high in itertools.pairwise(busy) if high - low > 1]
        if gaps:
            yield nem, "<idle/>", gaps


def _runs(slots: list[int]) -> list[tuple[int, int]]:
    runs: list[tuple[int, int]] = []
    for slot in slots:
        runs.append((runs.pop()[0] if runs and runs[-1][1] == slot - 1 else slot, slot))
    return runs


def _ranges(runs: list[tuple[int, int]]) -> str:
    return ",".join(str(first) if first == last else f"{first}:{last}" for first, last in runs)
