"""A plan's grants: what the radios can do, and what may be on the air together."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from itertools import permutations
from typing import TypeAlias

from benchmarks.checker.mesh import SLACK, Json, Link, Mesh

# The links of a cell that the others disturb.
_Model: TypeAlias = Callable[[frozenset[Link]], Iterator[Link]]


def air_faults(mesh: Mesh, plan: Json) -> Iterator[str]:
    if (plan.get("frame", {}).get("slots") or 100) != mesh.slots:
        yield "the frame is not the scenario's"
    cells: dict[tuple[int, int], list[Link]] = defaultdict(list)
    busy: dict[tuple[str, int], list[int]] = defaultdict(list)
    tuned: dict[tuple[str, int], set[int]] = defaultdict(set)
    for grant in plan.get("grants", []):
        link, channel, slots = Link.of(grant), grant.get("channel", 0), grant.get("slots", [])
        if link not in mesh.radio_links:
            yield f"{link} is not a radio link"
            continue
        if channel not in mesh.channels(link):
            yield f"{link} may not use channel {channel}"
        if not all(mesh.reserved_slots <= slot < mesh.slots for slot in slots):
            yield f"{link} has a slot that cannot be granted"
        for end in "source", "target":
            radio = grant[end], grant.get(f"{end}Radio", 0)
            busy[radio] += slots
            tuned[radio].add(channel)
        for slot in slots:
            cells[slot, channel].append(link)
    yield from _radio_faults(mesh, busy, tuned)
    model, judged = _model(mesh), set()
    for (slot, channel), links in cells.items():
        where, together = f"slot {slot} of channel {channel}", frozenset(links)
        if len({end for link in links for end in link[:2]}) < 2 * len(links):
            yield f"links share a node in {where}"
        elif together not in judged:
            judged.add(together)
            yield from (f"{link} is disturbed in {where}" for link in model(together))


def _radio_faults(
    mesh: Mesh, busy: dict[tuple[str, int], list[int]], tuned: dict[tuple[str, int], set[int]]
) -> Iterator[str]:
    cells: Counter[str] = Counter()
    for (node, radio), slots in busy.items():
        cells[node] += len(slots)
        if radio >= (mesh.nodes[node].get("radios") or 1):
            yield f"{node} has no radio {radio}"
        if len(set(slots)) < len(slots):
            yield f"radio {radio} of {node} is used twice in a slot"
        if mesh.policy.get("staticChannels") and len(tuned[node, radio]) > 1:
            yield f"radio {radio} of {node} changes its channel"
    for node, count in cells.items():
        if count > (mesh.nodes[node].get("maxCells") or count):
            yield f"{node} has no room for {count} cells"


def _model(mesh: Mesh) -> _Model:
    if mesh.model == "sinr":
        return lambda links: (link for link in links if not mesh.is_heard(link, links - {link}))
    if mesh.model == "primary":
        return lambda _: iter(())
    if mesh.model == "secondary":
        return _secondary(mesh)
    disturbs = {"protocol": _protocol, "transmitter": _transmitter, "conflictGraph": _listed}
    return _in_pairs(disturbs[mesh.model](mesh))


def _in_pairs(disturbs: Callable[[Link, Link], bool]) -> _Model:
    return lambda links: (link for other, link in permutations(links, 2) if disturbs(other, link))


def _secondary(mesh: Mesh) -> _Model:
    heard, range_m = defaultdict(set), mesh.settings.get("rangeM", -1)
    for link in mesh.radio_links:
        heard[link.source].add(link.target)

    def in_range(other: Link, link: Link) -> bool:
        metres = min(mesh.distance_m(one, end) for one in other[:2] for end in link[:2])
        return bool(metres <= range_m * (1 - SLACK))

    def disturbed(links: frozenset[Link]) -> Iterator[Link]:
        active = {end: link for link in links for end in link[:2]}
        for end, link in active.items():
            yield from (active[near] for near in heard[end] if active.get(near, link) != link)
        if range_m >= 0:
            yield from _in_pairs(in_range)(links)

    return disturbed


def _protocol(mesh: Mesh) -> Callable[[Link, Link], bool]:
    factor = (1 + mesh.settings.get("guard", 0)) * (1 - SLACK)
    return lambda other, link: (
        mesh.distance_m(other.source, link.target) < factor * mesh.distance_m(*link[:2])
        and mesh.in_beam(other, other.source, link.target)
        and mesh.in_beam(link, link.target, other.source)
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
