"""The traffic that a set of tables carries, whichever plans they come from: a fluid model.

Each source offers what its table says, and each node splits a demand by its next hops' rates. A hop
has the cells that both of its ends hold. If it is offered more, it drops the same part of every
demand. Those parts are a fixed point, found by damped iteration; each round passes over all hops as
often as the longest path is long. Under contention a hop has its links' whole capacity while its
ends share a channel: the sources keep to rates that were planned to fit the air.
"""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from jrcas.v1.mesh_service_pb2 import Forwarding
from jrcasd.control.rollout.node_table import LinkKey, Table
from jrcasd.model.arrays import Floats
from jrcasd.model.network import GATEWAY_ID, Network

_MOST_ROUNDS, _CLOSE_ENOUGH = 30, 1e-4


def offered_mbps(tables: Mapping[str, Table]) -> dict[str, float]:
    """By demand: what its sources send, if the tables are of one plan."""
    net_mbps: dict[tuple[str, str], float] = defaultdict(float)
    for node, table in tables.items():
        for demand, entry in table.routes.items():
            for hop in Forwarding.FromString(entry.wire).next_hops:
                net_mbps[demand, node] += hop.rate_mbps
                net_mbps[demand, hop.node] -= hop.rate_mbps
    offered: dict[str, float] = defaultdict(float)
    for (demand, _), mbps in net_mbps.items():
        offered[demand] += max(mbps, 0.0)
    return dict(offered)


def carried_mbps(
    tables: Mapping[str, Table],
    network: Network,
    draining_mbps: Mapping[LinkKey, float] | None = None,
) -> dict[str, float]:
    """By demand: what arrives. Tables in force lead in no loop.

    A drained node's links have no capacity in `network`, but still work at `draining_mbps`.
    """
    gateways = {network.nodes.ids[node] for node in np.flatnonzero(network.nodes.gateway)}
    visits: dict[tuple[str, str], int] = {}  # a demand at a node
    hops: dict[tuple[str, str], int] = {}
    rows, arrivals = [], []
    for node, table in tables.items():
        for demand, entry in table.routes.items():
            message = Forwarding.FromString(entry.wire)
            starts = message.source == node or (message.source == GATEWAY_ID and node in gateways)
            for each in message.next_hops:
                ends = [visits.setdefault((demand, end), len(visits)) for end in (node, each.node)]
                used = hops.setdefault((node, each.node), len(hops))
                rows.append((*ends, used, each.rate_mbps, starts))
                if each.node in (gateways if message.target == GATEWAY_ID else [message.target]):
                    arrivals.append((demand, len(rows) - 1))
    if not rows:
        return {}
    here, there, hop, rate_mbps, is_source = map(np.array, zip(*rows, strict=True))
    split = rate_mbps / np.maximum(np.bincount(here, rate_mbps)[here], 1e-300)
    split[np.isin(here, there[[row for _, row in arrivals]])] = 0.0
    room_mbps, passing = _room_mbps(tables, network, draining_mbps or {}, hops), np.ones(len(hops))
    for turn in range(_MOST_ROUNDS):
        front = sent = rate_mbps * is_source
        for _ in tables:
            if not (
                front := np.bincount(there, front * passing[hop], len(visits))[here] * split
            ).any():
                break
            sent = sent + front
        fitting = np.minimum(1.0, room_mbps / np.maximum(np.bincount(hop, sent), 1e-300))
        if np.abs(fitting - passing).max() < _CLOSE_ENOUGH:
            break
        passing = (passing + fitting) / 2 if turn else fitting
    carried, arriving = defaultdict[str, float](float), (sent * fitting[hop]).tolist()
    for demand, row in arrivals:
        carried[demand] += arriving[row]
    return dict(carried)


def _room_mbps(
    tables: Mapping[str, Table],
    network: Network,
    draining_mbps: Mapping[LinkKey, float],
    hops: Mapping[tuple[str, str], int],
) -> Floats:
    room_mbps, links = np.zeros(len(hops)), network.links
    parts = dict.fromkeys(np.flatnonzero(links.wired).tolist(), 1.0)  # of the time, by link
    for node, table in tables.items():
        for key, sending in table.airtime.items():
            link, peer = network.link_index.get(key), tables.get(key[1])
            if key[0] == node and peer and link is not None and not links.wired[link]:
                listening = peer.airtime.get(key, {})
                both = sum(
                    (slots & listening.get(on, 0)).bit_count() for on, slots in sending.items()
                )
                parts[link] = both / table.frame.slots
    for link, (source, target, _) in enumerate(network.link_keys if network.is_contended else ()):
        own, other = (tables.get(end, Table()).tunings.values() for end in (source, target))
        if not set(own).isdisjoint(other):
            parts[link] = 1.0
    for link, part in parts.items():
        key = network.link_keys[link]
        if (hop := hops.get(key[:2])) is not None:
            room_mbps[hop] += part * (links.capacity_mbps[link] or draining_mbps.get(key, 0.0))
    return room_mbps
