"""Flow decomposition: between the entries that nodes hold for a demand and its paths."""

import itertools
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import TypeAlias

from jrcasd.model.plan import Path
from jrcasd.planning.loops import without_loops

ROUNDING = 1e-7  # of a demand's rate
Ends: TypeAlias = tuple[str, str]
RatedPath: TypeAlias = tuple[list[Ends], float]
Rates: TypeAlias = dict[str, dict[str, float]]  # by node and next hop


def pushed(splits: Rates, offered_mbps: Mapping[str, float]) -> Rates:
    """Each node's split of what arrives. What would go round a loop goes nowhere."""
    rates: Rates = {node: {} for node in splits}
    arriving_mbps = dict.fromkeys(splits, 0.0) | dict(offered_mbps)
    senders = Counter(hop for own in splits.values() for hop in own)
    ready = [node for node in splits if not senders[node]]
    for node in ready:
        total = sum(splits[node].values())
        for hop, part in splits[node].items():
            rates[node][hop] = arriving_mbps[node] * (part / total)
            arriving_mbps[hop] += rates[node][hop]
            senders[hop] -= 1
            if not senders[hop]:
                ready.append(hop)
    return rates


def taken_paths(
    rates: Rates, sources: Collection[str], targets: Collection[str]
) -> Iterator[RatedPath]:
    """Takes the widest way out of `rates`, until none is left. Dead ends are dropped."""
    sources = [source for source in sources if source in rates]
    dust = ROUNDING * sum(sum(rates[source].values()) for source in sources)
    for source in sources:
        walk = [source]
        while walk:
            onward = rates[walk[-1]]
            widest = max(onward, key=onward.__getitem__, default=None)
            if widest is None or not onward[widest] > dust:
                dead_end = walk.pop()
                if walk:
                    del rates[walk[-1]][dead_end]
            elif widest in targets:
                path = list(itertools.pairwise([*walk, widest]))
                yield path, take(rates, path)
                walk = [source]
            else:
                walk.append(widest)


def take(rates: Rates, path: list[Ends]) -> float:
    """Removes as much as can flow along the whole path."""
    mbps = min(rates.get(here, {}).get(onward, 0.0) for here, onward in path)
    for here, onward in path if mbps else ():
        rates[here][onward] -= mbps
    return mbps


def rates_of(paths: Iterable[RatedPath]) -> Rates:
    rates: Rates = {}
    for path, mbps in paths:
        for here, onward in path:
            own = rates.setdefault(here, {})
            own[onward] = own.get(onward, 0.0) + mbps
            rates.setdefault(onward, {})
    return rates


def has_loop(hops: Iterable[Ends]) -> bool:
    order = TopologicalSorter[str]()
    for here, onward in hops:
        order.add(onward, here)
    try:
        order.prepare()
    except CycleError:
        return True
    return False


def untangled(paths: list[RatedPath]) -> list[RatedPath]:
    """An old path and a new one may run against each other."""
    names = sorted({node for path, _ in paths for hop in path for node in hop})
    number = {name: at for at, name in enumerate(names)}
    numbered = [Path((number[p[0][0]], *(number[n] for _, n in p)), mbps) for p, mbps in paths]
    return [
        (list(itertools.pairwise(names[node] for node in nodes)), mbps)
        for nodes, mbps in without_loops([numbered])[0]
    ]
