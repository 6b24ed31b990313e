"""A full TDMA schedule for EMANE, in which each radio is a NEM.

The XML holds only numbers: ids are in the map of NEMs. Numbers are whole and written out, since
EMANE's loader refuses exponents and fractions that its schema lets pass.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from jrcasd.formats.exporters.base import Export, Planned, json_text
from jrcasd.formats.exporters.emane_events import Transmission, spans_that_fit
from jrcasd.interference.geometry import distance_m
from jrcasd.model.errors import refusal

_MOST_NEMS, _MOST_SLOTS = 65534, 65535
_USUAL_BANDWIDTH_MHZ = 20.0
_FIRST_MADE_UP_MHZ = 2412.0
_METRES_PER_MICROSECOND = 299.792458
_UNPLACED_LINK_M = 10_000.0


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
                for nem, action, slots in _actions(within, first_nem[-1] - 1, span)
            ),
            "    </frame>",
            "  </multiframe>",
            "</emane-tdma-schedule>\n",
        ]
        files[f"schedule-{len(files) + 1}.xml" if files else "schedule.xml"] = "\n".join(lines)
    if len(files) > 1:
        notes.append(f"one event cannot hold the schedule: send {', '.join(files)} in that order")
    nems = [
        {"nem": nem, "node": node, "radio": nem - first}
        for node, (first, end) in zip(network.nodes.ids, itertools.pairwise(first_nem), strict=True)
        for nem in range(first, end)
    ]
    channels = [
        {"channel": channel, "frequency_hz": frequency}
        for channel, frequency in zip(network.channel_ids, hertz, strict=True)
    ]
    if network.links.wired.any():
        notes.append("wired links are not in the schedule; join those nodes outside EMANE")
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
    overhead = delay + 1 if chosen is None else chosen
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
    """Each channel's centre, and a width at which none overlap, as the plan takes for granted."""
    ids = planned.network.channel_ids
    stated = {channel.id: channel.center_mhz for channel in planned.scenario.channels}
    centres = [stated.get(channel) or _wifi_centre_mhz(channel) for channel in ids]
    width = bandwidth_mhz or _USUAL_BANDWIDTH_MHZ
    if not any(stated.values()) and (not all(centres) or _spacing(centres) < width):
        notes.append(f"channels have no centerMhz; they are placed {width:g} MHz apart")
        return [_FIRST_MADE_UP_MHZ + width * index for index in range(len(ids))], width
    if not all(centres):
        index = centres.index(0)
        problem = f"is missing, while other channels have one (channel {ids[index]})"
        raise refusal(f"channels[{index}].centerMhz", problem)
    if not all(stated.get(channel) for channel in ids):
        notes.append("channels without centerMhz have the frequency of that Wi-Fi channel")
    spacing = _spacing(centres)
    if spacing < (bandwidth_mhz or 1e-6):
        problem = f"channels {spacing:g} MHz apart would overlap, and the plan needs them not to"
        raise refusal("--bandwidth" if bandwidth_mhz else "channels", problem)
    return centres, min(width, spacing)


def _wifi_centre_mhz(channel: int) -> float:
    if 1 <= channel <= 14:
        return 2484 if channel == 14 else 2407 + 5 * channel
    return 5000 + 5 * channel if 32 <= channel <= 177 else 0


def _spacing(centres: list[float]) -> float:
    return min((high - low for low, high in itertools.pairwise(sorted(centres))), default=math.inf)


def _transmissions(
    planned: Planned, first_nem: list[int], hertz: list[int], slot_overhead: int
) -> Iterator[Transmission]:
    links, frame = planned.network.links, planned.plan.frame
    # Sent faster by the overhead's part, a slot holds the bytes that the plan counts on.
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
    transmissions: list[Transmission], nems: int, span: range
) -> Iterator[tuple[int, str, list[tuple[int, int]]]]:
    """Idle slots are stated too: EMANE takes any that are not for `rx`."""
    slots: dict[int, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for slot, sender, receiver, hertz, rate, power_dbm in transmissions:
        tuned = f'frequency="{hertz}"'
        sending = f'datarate="{rate}" power="{power_dbm:.2f}" class="0"'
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
