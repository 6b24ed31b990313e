"""Links that have left the network, but that nodes may still be sending on."""

from collections.abc import Mapping
from dataclasses import fields, replace

import numpy as np

from jrcasd.control.rollout.node_table import LinkKey
from jrcasd.model.network import Links, Network, Nodes
from jrcasd.model.radio_model import ConflictGraph, Sinr


def radio_link(network: Network, key: LinkKey) -> int | None:
    link = network.link_index.get(key)
    return None if link is None or network.links.wired[link] else link


def with_ghosts(network: Network, origins: Mapping[LinkKey, Network]) -> Network:
    """The network with each of these links put back, as it was in the network that last had it."""
    by_origin: dict[Network, list[int]] = {}
    for key, origin in origins.items():
        if radio_link(network, key) is None and (link := radio_link(origin, key)) is not None:
            by_origin.setdefault(origin, []).append(link)
    for origin, ghosts in by_origin.items():
        network = _extended(network, origin, ghosts)
    return network


def _extended(network: Network, origin: Network, ghosts: list[int]) -> Network:
    old = origin.links
    # Under some models the other links of its two ends say whom a link disturbs.
    ends = np.r_[old.source[ghosts], old.target[ghosts]]
    near = np.flatnonzero((np.isin(old.source, ends) | np.isin(old.target, ends)) & ~old.wired)
    missing = [at for at in near.tolist() if radio_link(network, origin.link_keys[at]) is None]
    if not missing:
        return network
    nodes = _with_nodes(network.nodes, origin.nodes, {*old.source[missing], *old.target[missing]})
    renumbered = np.array([nodes.index.get(name, -1) for name in origin.nodes.ids])
    anywhere = np.ones((len(old), len(network.channel_ids)), bool)  # the channels may have changed
    moved = replace(
        old, source=renumbered[old.source], target=renumbered[old.target], channels=anywhere
    )
    columns = {
        each.name: np.r_[getattr(network.links, each.name), getattr(moved, each.name)[missing]]
        for each in fields(Links)
        if each.name != "flavor"
    }
    links = Links(flavor=(*network.links.flavor, *(old.flavor[at] for at in missing)), **columns)
    extended = replace(network, nodes=nodes, links=links)
    extended.take_over_link_names(network)
    match network.radio_model, origin.radio_model:
        case ConflictGraph(pairs), ConflictGraph(old_pairs):
            index, keys, back = extended.link_index, origin.link_keys, set(missing)
            listed = [(keys[a], keys[b]) for a, b in old_pairs if a in back or b in back]
            more = [(index[a], index[b]) for a, b in listed if a in index and b in index]
            return replace(extended, radio_model=ConflictGraph((*pairs, *more)))
        case Sinr() as model, Sinr(measured_loss_db=old_losses):
            known, at_ends, number = model.measured_loss_db, set(ends.tolist()), renumbered.tolist()
            losses = {
                (number[u], number[v]): loss
                for (u, v), loss in old_losses.items()
                if (u in at_ends or v in at_ends) and min(number[u], number[v]) >= 0
            }
            return replace(extended, radio_model=replace(model, measured_loss_db=losses | known))
    return extended


def _with_nodes(nodes: Nodes, old: Nodes, wanted: set[int]) -> Nodes:
    """Only ids and places matter to interference."""
    gone = sorted(node for node in wanted if old.ids[node] not in nodes.index)
    if not gone:
        return nodes
    places = old.places[gone] if old.geographic == nodes.geographic else np.nan * old.places[gone]
    ids = (*nodes.ids, *(old.ids[node] for node in gone))
    return replace(nodes, ids=ids, places=np.r_[nodes.places, places])
