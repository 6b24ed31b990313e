"""From a survey's readings to a scenario's links."""

import itertools
from collections import defaultdict
from collections.abc import Iterator

from jrcas._readers.readings import Reading
from jrcas.v1 import scenario_pb2 as pb
from jrcasd.formats.codec.directions import reversed_link
from jrcasd.formats.importers.assumptions import Assumptions
from jrcasd.formats.importers.radios import tied_radio
from jrcasd.formats.importers.survey import Survey
from jrcasd.formats.text.wording import link_label

# One physical link: its reading from one end, and from the other if there is one.
_Sides = tuple[Reading, Reading | None]
_RADIOS = "source_radio", "target_radio"


def links_of(survey: Survey, assumed: Assumptions) -> list[pb.Link]:
    links: list[pb.Link] = []
    flavors: dict[frozenset[str], set[str]] = defaultdict(set)
    for first, second in _physical_links(survey):
        if reason := _reason_to_drop(survey, assumed, first, second):
            survey.dropped.add(reason, link_label(first.source, first.target))
            continue
        directions = _directions(survey, assumed, first, second)
        if not all(link.capacity_mbps for link in directions):
            _count_dead(survey, first, directions)
        if first.wired:
            directions = [link for link in directions if link.capacity_mbps]
        if directions:
            flavor = _free_flavor(survey, first, flavors[frozenset((first.source, first.target))])
            for link in directions:
                link.flavor = flavor
            links += directions
    return links


def _physical_links(survey: Survey) -> Iterator[_Sides]:
    """A reading pairs up with one of the reverse. Further ones are parallel links."""
    alike: dict[object, list[Reading]] = defaultdict(list)
    for each in survey.readings:
        alike[frozenset((each.source, each.target)), each.wired, each.flavor, each.identity].append(
            each
        )
    for readings in alike.values():
        first = readings[0]
        forth = [reading for reading in readings if reading.source == first.source]
        back = [reading for reading in readings if reading.source != first.source]
        if first.identity:
            for repeat in forth[1:] + back[1:] if first.source != first.target else ():
                survey.dropped.add("repeated records", link_label(repeat.source, repeat.target))
            forth, back = forth[:1], back[:1]
        for one, other in itertools.zip_longest(forth, back):
            yield (one, other) if one else (other, None)


def _reason_to_drop(
    survey: Survey, assumed: Assumptions, first: Reading, second: Reading | None
) -> str:
    ends = [survey.sites.get(first.source), survey.sites.get(first.target)]
    if not all(ends):
        return "links with an unknown end"
    if first.source == first.target:
        return "self-loops"
    if assumed.keep_offline:
        return ""
    if not first.up and not (second and second.up):
        return "links that are down (--keep-offline)"
    online = all(end and end.online for end in ends)
    return "" if online else "links of offline nodes (--keep-offline)"


def _directions(
    survey: Survey, assumed: Assumptions, first: Reading, second: Reading | None
) -> list[pb.Link]:
    forth = _link(survey, assumed, first, first.quality)
    if second:
        back = _link(survey, assumed, second, second.quality)
    elif first.one_way:
        return [forth]
    else:
        quality = first.quality if first.back_quality is None else first.back_quality
        back = reversed_link(_link(survey, assumed, first, quality))
    if reversed_link(back) == forth:
        forth.two_way = True
        return [forth]
    return [forth, back]


def _link(survey: Survey, assumed: Assumptions, reading: Reading, quality: float) -> pb.Link:
    nominal = assumed.wired_capacity if reading.wired else assumed.capacity
    if reading.capacity_mbps is not None:
        nominal = reading.capacity_mbps
    alive = quality >= assumed.min_quality and (reading.up or assumed.keep_offline)  # not NaN
    link = pb.Link(source=reading.source, target=reading.target, wired=reading.wired)
    if alive:
        link.capacity_mbps = nominal if quality >= 1 else float(f"{nominal * quality:.6g}")
    if assumed.beamwidth != 360 and not reading.wired:
        link.beamwidth_degrees = assumed.beamwidth
    for end, field in zip((reading.source, reading.target), _RADIOS, strict=True):
        if (radio := tied_radio(survey.sites[end], reading.identity, assumed)) is not None:
            setattr(link, field, radio)
    if reading.details:
        link.MergeFrom(reading.details)
    return link


def _count_dead(survey: Survey, reading: Reading, directions: list[pb.Link]) -> None:
    label = link_label(reading.source, reading.target)
    if any(link.capacity_mbps for link in directions):
        survey.mended.add("links dead in one direction, used in the other", label)
    elif reading.wired:
        survey.dropped.add("dead wired links", label)
    else:
        survey.mended.add("dead radio links, which interfere but carry nothing", label)


def _free_flavor(survey: Survey, reading: Reading, taken: set[str]) -> str:
    flavor, number = reading.flavor, len(taken)
    while flavor in taken:
        number += 1
        flavor = f"{reading.flavor or ('wired' if reading.wired else 'radio')}-{number}"
    if flavor != reading.flavor:
        label = link_label(reading.source, reading.target)
        survey.mended.add("parallel links, told apart by flavor", label)
    taken.add(flavor)
    return flavor
