"""A plan's grants: what the radios can do, and what may be on the air together."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from itertools import product
from typing import TypeAlias

from benchmarks.checker.mesh import SLACK, Json, Link, Mesh

# Of the links on one channel, those that they or the links on overlapping channels disturb.
_Model: TypeAlias = Callable[[frozenset[Link], frozenset[Link]], Iterator[Link]]
# By node and radio: the slot and channel of each of its cells.
_Uses: TypeAlias = dict[tuple[str, int], list[tuple[int, int]]]


def air_faults(mesh: Mesh, plan: Json) -> Iterator[str]:
    frame = plan.get("frame", {})
    timing = frame.get("slots") or 100, frame.get("guardMicroseconds", 0)
    if timing != (mesh.slots, mesh.guard_microseconds):
        yield "the frame is not the scenario's"
    cells: dict[int, dict[int, list[Link]]] = defaultdict(lambda: defaultdict(list))
    uses: _Uses = defaultdict(list)
    for grant in plan.get("grants", []):
        link, channel, slots = Link.of(grant), grant.get("channel", 0), grant.get("slots", [])
        if link not in mesh.radio_links:
            yield f"{link} is not a radio link"
            continue
        if not all(mesh.reserved_slots <= slot < mesh.slots for slot in slots):
            yield f"{link} has a slot that cannot be granted"
        for end in "source", "target":
            node, radio = grant[end], grant.get(f"{end}Radio", 0)
            if radio not in mesh.radios(link, node):
                yield f"{node} has no radio {radio} for {link}"
            if channel not in mesh.channels(link, node, radio):
                yield f"{link} may not use channel {channel} at radio {radio} of {node}"
            uses[node, radio] += ((slot, channel) for slot in slots)
        for slot in slots:
            cells[slot][channel].append(link)
    yield from _radio_faults(mesh, uses)
    yield from _tuning_faults(plan.get("tunings", []), uses)
    yield from _interference_faults(mesh, cells)


def _radio_faults(mesh: Mesh, uses: _Uses) -> Iterator[str]:
    counts: Counter[str] = Counter()
    for (node, radio), cells in uses.items():
        counts[node] += len(cells)
        name, spec = f"radio {radio} of {node}", mesh.radio_spec(node, radio)
        if len(dict(cells)) < len(cells):
            yield f"{name} is used twice in a slot"
        is_static = mesh.policy.get("staticChannels") or spec.get("staticChannel")
        needed = (mesh.policy | spec).get("retuneMicroseconds", 0) - mesh.guard_microseconds / 2
        cells.sort()
        for at, (slot, channel) in enumerate(cells):
            idle_slots = (slot - cells[at - 1][0] - 1) % mesh.slots
            if channel != cells[at - 1][1]:
                if is_static:
                    yield f"{name} changes its channel"
                elif idle_slots * mesh.slot_microseconds < needed:
                    yield f"{name} cannot retune in time for slot {slot}"
    for node, count in counts.items():
        if count > (mesh.nodes[node].get("maxCells") or count):
            yield f"{node} has no room for {count} cells"


def _tuning_faults(tunings: list[Json], uses: _Uses) -> Iterator[str]:
    for tuning in tunings:
        node, radio = tuning["node"], tuning.get("radio", 0)
        if any(channel != tuning.get("channel", 0) for _, channel in uses.get((node, radio), ())):
            yield f"radio {radio} of {node} leaves the channel of its tuning"


def _interference_faults(mesh: Mesh, cells: dict[int, dict[int, list[Link]]]) -> Iterator[str]:
    model, judged = _model(mesh), set()
    for slot, by_channel in cells.items():
        for channel, own in by_channel.items():
            near = [other for other in by_channel if mesh.overlap(channel, other)]
            heard = [link for other in near for link in by_channel[other]]
            where, group = f"slot {slot} of channel {channel}", (frozenset(own), frozenset(heard))
            ends = Counter(end for link in heard for end in link[:2])
            if any(ends[end] > 1 for link in own for end in link[:2]):
                yield f"links share a node in {where}"
            elif group not in judged:
                judged.add(group)
                yield from (f"{link} is disturbed in {where}" for link in model(*group))


def _model(mesh: Mesh) -> _Model:
    if mesh.model == "sinr":
        return lambda own, heard: (link for link in own if not mesh.is_heard(link, heard - {link}))
    if mesh.model == "primary":
        return lambda *_: iter(())
    if mesh.model == "secondary":
        return _secondary(mesh)
    disturbs = {"protocol": _protocol, "transmitter": _transmitter, "conflictGraph": _listed}
    return _in_pairs(disturbs[mesh.model](mesh))


def _in_pairs(disturbs: Callable[[Link, Link], bool]) -> _Model:
    return lambda own, heard: (
        link for link, other in product(own, heard) if other != link and disturbs(other, link)
    )


def _secondary(mesh: Mesh) -> _Model:
    neighbours, range_m = defaultdict(set), mesh.settings.get("rangeM", -1)
    for link in mesh.radio_links:
        neighbours[link.source].add(link.target)
        neighbours[link.target].add(link.source)

    def in_range(other: Link, link: Link) -> bool:
        metres = min(mesh.distance_m(one, end) for one in other[:2] for end in link[:2])
        return bool(metres <= range_m * (1 - SLACK))

    def disturbed(own: frozenset[Link], heard: frozenset[Link]) -> Iterator[Link]:
        active = {end for link in heard for end in link[:2]}
        for link in own:
            if active & (neighbours[link.source] | neighbours[link.target]) - set(link[:2]):
                yield link
        if range_m >= 0:
            yield from _in_pairs(in_range)(own, heard)

    return disturbed


def _protocol(mesh: Mesh) -> Callable[[Link, Link], bool]:
    factor = (1 + mesh.settings.get("guard", 0)) * (1 - SLACK)
    return lambda other, link: any(
        mesh.distance_m(sent.sender, awaited.receiver) < factor * mesh.distance_m(*link[:2])
        and mesh.in_beam(other, sent.sender, awaited.receiver)
        and mesh.in_beam(link, awaited.receiver, sent.sender)
        for sent, awaited in product(mesh.bursts(other), mesh.bursts(link))
    )


def _transmitter(mesh: Mesh) -> Callable[[Link, Link], bool]:
    factor = (1 + mesh.settings.get("guard", 0)) * (1 - SLACK)
    reach_m: dict[str, float] = defaultdict(float)
    for link in mesh.radio_links:
        reach_m[link.source] = max(reach_m[link.source], mesh.distance_m(*link[:2]))
    return lambda other, link: (
        mesh.distance_m(other.source, link.source)
        < factor * (reach_m[other.source] + reach_m[link.source])
    )


def _listed(mesh: Mesh) -> Callable[[Link, Link], bool]:
    conflicts = mesh.settings.get("conflicts", [])
    pairs = {(Link.of(each["first"]), Link.of(each["second"])) for each in conflicts}
    return lambda other, link: (other, link) in pairs
