"""What a report has changed, for the plan's history and for how soon to repair."""

from collections.abc import Mapping
from typing import NamedTuple

from jrcasd.control.state.compose import Part


class Change(NamedTuple):
    cause: str
    loses_link: bool = False
    is_one_sided: bool = False  # the link's other end has not said the same


def described(name: str, old: Mapping[str, Part | None], parts: Mapping[str, Part]) -> Change:
    """`old` has the parts whose links the node's report may have changed."""
    if old[name] is None:
        return Change(f"node {name} joined")
    had = {(node, *ends) for node, part in old.items() if part for ends in part.usable}
    has = {(node, *ends) for node in old for ends in parts[node].usable}
    for links, verb in (had - has, "lost"), (has - had, "up"):
        if links:
            more = f" and {len(links) - 1} more" if len(links) > 1 else ""
            (source, target, flavor), is_lost = min(links), verb == "lost"
            has_way_back = target in parts and (source, flavor) in parts[target].usable
            return Change(f"link {source}->{target}{more} {verb}", is_lost, has_way_back == is_lost)
    return Change(f"report of {name} changed")
