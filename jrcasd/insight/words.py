"""Phrases that explanations share."""

from collections.abc import Sequence

from jrcasd.model.network import Network
from jrcasd.model.policy import Objective

_ORDINALS = ("second", "third", "fourth", "fifth", "sixth")
NAMES_LISTED = 3


def listed(names: Sequence[str]) -> str:
    """Such as "a, b and c", or "a, b, c and 4 more"."""
    if len(names) > NAMES_LISTED + 1:
        names = [*names[:NAMES_LISTED], f"{len(names) - NAMES_LISTED} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def one_more(have: int, noun: str) -> str:
    """Such as "a second radio"."""
    return f"a {_ORDINALS[have - 1]} {noun}" if have <= len(_ORDINALS) else f"one more {noun}"


def radio(network: Network, node: int, number: int) -> str:
    """Such as "radio 1 (mesh5)"."""
    specs = network.nodes.specs[node]
    name = specs[number].name if number < len(specs) else ""
    return f"radio {number}" + f" ({name})" * bool(name)


def rate(mbps: float) -> str:
    return f"{float(f'{mbps:.4g}'):g} Mb/s"


def amount(objective: Objective, value: float) -> str:
    """A value in the objective's own measure."""
    if objective is Objective.FAIR:
        return f"{100 * value:.3g}%"
    return rate(value) if objective is Objective.THROUGHPUT else f"{value:.4g}"


def measure(objective: Objective) -> str:
    return {
        Objective.FAIR: "smallest share",
        Objective.THROUGHPUT: "throughput",
        Objective.WEIGHTED: "weighted throughput",
    }[objective]
