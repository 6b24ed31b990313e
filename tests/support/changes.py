"""Random changes: to a scenario's fields, and to a network's rows as deltas make them."""

import copy
import itertools
from dataclasses import replace

import numpy as np


def changed(fields, rng):
    fields = copy.deepcopy(fields)
    some_node, links = rng.choice(fields["nodes"]), fields["links"]
    match rng.randrange(8):
        case 0 | 1 if links:
            gone = links.pop(rng.randrange(len(links)))
            ends = {gone["source"], gone["target"]}
            listed = fields["interference"].get("conflictGraph", {}).get("conflicts", [])
            listed[:] = [
                pair
                for pair in listed
                if all({key["source"], key["target"]} != ends for key in pair.values())
            ]
        case 2 if links:
            rng.choice(links)["capacityMbps"] = rng.choice([0, 1, 54])
        case 3:
            rng.choice(fields["demands"])["rateMbps"] = rng.choice([0, 1, 30])
        case 4:
            some_node["radios"] = radios = rng.randint(1, 3)
            del some_node.get("radioSpecs", [])[radios:]
            for link, end in itertools.product(links, ["source", "target"]):
                if link[end] == some_node["id"] and link.get(f"{end}Radio", 0) >= radios:
                    link[f"{end}Radio"] = 0
        case 5 if "position" in some_node:
            some_node["position"]["x"] += 17
        case 6:
            some_node["gateway"] = not some_node.get("gateway")
        case _:
            for part in ("nodes", "links", "demands", "channels"):
                rng.shuffle(fields[part])
    return fields


def versions(fields, rng):
    """A few changes, and then back again, so that what was lost returns."""
    forward = [fields]
    for _ in range(3):
        forward.append(changed(forward[-1], rng))
    return forward + forward[-2::-1]


def with_rows(network, table, at, **values):
    old = getattr(network, table)
    columns = {name: getattr(old, name).copy() for name in values}
    for name, value in values.items():
        columns[name][at] = value
    return replace(network, **{table: replace(old, **columns)})


def without_links(network, link):
    """Those between its two ends."""
    source, target = network.links.source, network.links.target
    ends = source[link], target[link]
    between = np.isin(source, ends) & np.isin(target, ends)
    return with_rows(network, "links", between, capacity_mbps=0, wired=True)


def changed_rows(network, first, rng):
    """What is lost may return as it was in `first`."""
    node, demand = rng.randrange(len(network.nodes)), rng.randrange(len(network.demands))
    if not len(network.links) or rng.random() < 0.2:
        return with_rows(network, "demands", demand, rate_mbps=rng.choice([0, 1, 30]))
    link, nodes = rng.randrange(len(network.links)), network.nodes
    match rng.randrange(11):
        case 0 | 1:
            return without_links(network, link)
        case 2:
            return with_rows(network, "links", link, capacity_mbps=0, wired=True)
        case 3 | 4:
            return replace(network, links=first.links)
        case 5:
            return with_rows(network, "links", link, capacity_mbps=rng.choice([0, 1, 54]))
        case 6:
            return with_rows(network, "links", link, tx_power_dbm=rng.choice([-5, 10, 30]))
        case 7:
            return with_rows(network, "nodes", node, radios=rng.randint(1, 3))
        case 8:
            step = 1.5e-4 if nodes.geographic else 17
            return with_rows(network, "nodes", node, places=nodes.places[node] + step)
        case 9:
            allowed = [rng.random() < 0.6 for _ in network.channel_ids]
            return with_rows(network, "nodes", node, allowed=allowed, max_cells=rng.choice([0, 3]))
    return with_rows(network, "nodes", node, gateway=not nodes.gateway[node])
