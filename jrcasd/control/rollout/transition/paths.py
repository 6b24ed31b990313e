"""Flow decomposition: from the entries that nodes hold for a demand to its paths."""

import itertools
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from typing import TypeAlias

ROUNDING = 1e-7  # of a demand's rate
Ends: TypeAlias = tuple[str, str]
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
) -> Iterator[tuple[list[Ends], float]]:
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


def take(rates: Rates, path: list[Ends], most_mbps: float = float("inf")) -> float:
    """Removes as much as can flow along the whole path."""
    mbps = min(most_mbps, *(rates.get(here, {}).get(onward, 0.0) for here, onward in path))
    for here, onward in path if mbps else ():
        rates[here][onward] -= mbps
    return mbps
