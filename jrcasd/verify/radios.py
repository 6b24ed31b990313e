"""Whether each node can do what the schedule asks of it."""

from collections.abc import Iterator

import numpy as np

from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.model.network import Network
from jrcasd.model.plan import Schedule
from jrcasd.model.radios import ANY_RADIO
from jrcasd.verify.faults import Fault, FaultKind, cell_name
from jrcasd.verify.keys import distinct, pair_keys, repeated
from jrcasd.verify.routes import above


def unknown_resources(network: Network, schedule: Schedule) -> Iterator[Fault]:
    """Links, slots, channels and radios that do not exist. Every other check indexes by them."""
    link = schedule.link
    if len(link) and network.is_contended == (schedule.airtime is None):
        kind = "slots" if schedule.airtime is None else "airtime"
        yield Fault(
            FaultKind.SLOT, f"the plan grants {kind}, but access is {network.policy.access}"
        )
        return
    strangers = distinct(link[_outside(link, 0, len(network.links))])
    for stranger in strangers:
        yield Fault(FaultKind.LINK, f"a grant is for link number {stranger}, which does not exist")
    if len(strangers):
        return
    for wire in distinct(link[network.links.wired[link]]):
        yield Fault(FaultKind.LINK, f"{network.link_name(wire)} is wired, but has a grant")
    yield from (_impossible_airtime if network.is_contended else _unknown_slots)(network, schedule)
    for cell in np.flatnonzero(_outside(schedule.channel, 0, len(network.channel_ids))):
        yield Fault(
            FaultKind.CHANNEL, f"{_entry_name(network, schedule, cell)} is on no known channel"
        )
    node, radio = _ends(network, schedule)
    for end in np.flatnonzero(_outside(radio, 0, network.nodes.radios[node])):
        cell = end % len(link)
        yield Fault(
            FaultKind.RADIO,
            f"{_entry_name(network, schedule, cell)} needs radio {radio[end]} "
            f"of node {network.nodes.ids[node[end]]}, which has no such radio",
        )


def faults(network: Network, schedule: Schedule) -> Iterator[Fault]:
    node, radio = _ends(network, schedule)
    unit = network.nodes.each_radio.first[node] + radio
    yield from _forbidden_channels(network, schedule, unit)
    yield from _untied_radios(network, schedule, unit, radio)
    if schedule.airtime is not None:
        yield from _retuned_radios(network, schedule, unit)
        yield from _overbooked_radios(network, schedule.airtime, unit)
        return
    yield from _busy_radios(network, schedule, unit)
    if network.retune_slots.any():
        yield from _retuned_radios(network, schedule, unit)
        yield from _hurried_radios(network, schedule, unit)
    cells, room = np.bincount(node, minlength=len(network.nodes)), network.nodes.max_cells
    for full in np.flatnonzero((room > 0) & (cells > room)):
        message = (
            f"node {network.nodes.ids[full]} has {cells[full]} cells, but room for {room[full]}"
        )
        yield Fault(FaultKind.TABLE_FULL, message)


def _unknown_slots(network: Network, schedule: Schedule) -> Iterator[Fault]:
    frame = network.frame
    for cell in np.flatnonzero(_outside(schedule.slot, frame.reserved_slots, frame.slots)):
        slot, name = schedule.slot[cell], network.link_name(schedule.link[cell])
        why = "reserved" if 0 <= slot < frame.slots else f"outside the frame of {frame.slots} slots"
        yield Fault(FaultKind.SLOT, f"slot {slot} of {name} is {why}")


def _impossible_airtime(network: Network, schedule: Schedule) -> Iterator[Fault]:
    if (airtime := schedule.airtime) is not None:
        for grant in np.flatnonzero(~(airtime >= 0)):
            name = network.link_name(schedule.link[grant])
            yield Fault(FaultKind.SLOT, f"{name} has an airtime of {airtime[grant]:g}")


def _overbooked_radios(network: Network, airtime: Floats, unit: Ints) -> Iterator[Fault]:
    busy = np.bincount(unit, np.tile(airtime, 2)).astype(float)
    for full in np.flatnonzero(above(busy, 1.0)).tolist():
        message = f"{_radio_name(network, full)} is granted {busy[full]:.7g} times all of its time"
        yield Fault(FaultKind.RADIO_BUSY, message)


def _entry_name(network: Network, schedule: Schedule, entry: int | np.integer) -> str:
    when = "" if network.is_contended else f"slot {schedule.slot[entry]}: "
    return when + network.link_name(schedule.link[entry])


def _outside(values: Ints, low: int, high: int | Ints) -> Bools:
    return (values < low) | (values >= high)


def _ends(network: Network, schedule: Schedule) -> tuple[Ints, Ints]:
    """The node and the radio at every cell's sending end, then at every cell's receiving end."""
    node = np.concatenate(
        [network.links.source[schedule.link], network.links.target[schedule.link]]
    )
    return node, np.concatenate([schedule.source_radio, schedule.target_radio])


def _radio_name(network: Network, unit: int) -> str:
    first, node = network.nodes.each_radio.first, network.nodes.each_radio.node[unit]
    return f"radio {unit - first[node]} of node {network.nodes.ids[node]}"


def _about(network: Network, schedule: Schedule, end: int) -> str:
    link, slot, channel, *_ = (column[end % len(schedule)] for column in schedule.columns)
    return f"{cell_name(network, slot, channel)}: {network.link_name(link)}"


def _forbidden_channels(network: Network, schedule: Schedule, unit: Ints) -> Iterator[Fault]:
    nodes, channel = network.nodes, np.tile(schedule.channel, 2)
    for end in np.flatnonzero(~nodes.each_radio.allowed[unit, channel]).tolist():
        node = nodes.each_radio.node[unit[end]]
        is_own_band = nodes.allowed[node, channel[end]]
        who = _radio_name(network, unit[end]) if is_own_band else f"node {nodes.ids[node]}"
        message = f"{_about(network, schedule, end)} is on a channel that {who} may not use"
        yield Fault(FaultKind.CHANNEL, message)
    for cell in np.flatnonzero(~network.links.channels[schedule.link, schedule.channel]).tolist():
        message = f"{_about(network, schedule, cell)} does not exist on that channel"
        yield Fault(FaultKind.CHANNEL, message)


def _untied_radios(
    network: Network, schedule: Schedule, unit: Ints, radio: Ints
) -> Iterator[Fault]:
    links = network.links
    tied = np.r_[links.source_radio[schedule.link], links.target_radio[schedule.link]]
    for end in np.flatnonzero((tied != ANY_RADIO) & (tied != radio)).tolist():
        used = f"{_about(network, schedule, end)} uses {_radio_name(network, unit[end])}"
        yield Fault(FaultKind.RADIO, f"{used}, but is tied to its radio {tied[end]}")


def _busy_radios(network: Network, schedule: Schedule, unit: Ints) -> Iterator[Fault]:
    uses = pair_keys(unit, np.tile(schedule.slot, 2), network.frame.slots)
    for use in repeated(uses):
        busy, slot = divmod(int(use), network.frame.slots)
        users = " and ".join(
            f"{network.link_name(schedule.link[cell])} on channel "
            f"{network.channel_ids[schedule.channel[cell]]}"
            for cell in np.flatnonzero(uses == use)[:4] % len(schedule)
        )
        message = f"slot {slot}: {_radio_name(network, busy)} is needed by {users}"
        yield Fault(FaultKind.RADIO_BUSY, message)


def _retuned_radios(network: Network, schedule: Schedule, unit: Ints) -> Iterator[Fault]:
    ids = network.channel_ids
    keys = pair_keys(unit, np.tile(schedule.channel, 2), len(ids))
    tunings = distinct(keys[network.static_radios[unit]])
    tuned, channel = np.divmod(tunings, len(ids))
    for restless in repeated(tuned):
        channels = " and ".join(str(ids[index]) for index in channel[tuned == restless])
        name = _radio_name(network, int(restless))
        rule = "channels are static" if network.policy.static_channels else "must stay on one"
        yield Fault(FaultKind.RETUNED, f"{name} uses channels {channels}, but {rule}")


def _hurried_radios(network: Network, schedule: Schedule, unit: Ints) -> Iterator[Fault]:
    """Each cell against the radio's next one, which for its last is the first of the next frame."""
    ends = np.flatnonzero(((network.retune_slots > 0) & ~network.static_radios)[unit])
    ends = ends[np.lexsort((schedule.slot[ends % max(len(schedule), 1)], unit[ends]))]
    unit, cells = unit[ends], schedule.only(ends % max(len(schedule), 1))
    onward = np.where(
        np.diff(unit, append=-1), np.searchsorted(unit, unit), np.arange(len(unit)) + 1
    )
    idle = (cells.slot[onward] - cells.slot - 1) % network.frame.slots
    needed = network.retune_slots[unit]
    for at in np.flatnonzero((cells.channel != cells.channel[onward]) & (idle < needed)):
        old, new = (network.channel_ids[cells.channel[each]] for each in (at, onward[at]))
        yield Fault(
            FaultKind.RETUNED,
            f"slot {cells.slot[at]}: {_radio_name(network, unit[at])} has {idle[at]} idle slots to "
            f"go from channel {old} to {new}, and needs {needed[at]}",
        )
