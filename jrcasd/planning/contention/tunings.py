"""Tunings, and the links that they bring up.

Tunings are a channel index for each row of `Nodes.each_radio`, or UNTUNED. A lane is one link on
one channel between two radios. Lanes are held as a `Schedule`, whose entries they become.
"""

from dataclasses import replace
from itertools import permutations

import numpy as np

from jrcasd.model.arrays import Bools, Ints
from jrcasd.model.network import Network
from jrcasd.model.plan import Schedule
from jrcasd.model.radios import ANY_RADIO, UNKNOWN_CHANNEL

UNTUNED = -1


def untuned(network: Network) -> Ints:
    return np.full(len(network.nodes.each_radio.node), UNTUNED)


def stated_today(network: Network) -> Ints:
    """The channels that the scenario says its radios are on, where they may stay there."""
    nodes, tunings = network.nodes, untuned(network)
    for at in np.flatnonzero(nodes.specs.astype(bool)).tolist():
        for row, spec in enumerate(nodes.specs[at][: nodes.radios[at]], nodes.each_radio.first[at]):
            if spec.channel_today != UNKNOWN_CHANNEL:
                tunings[row] = spec.channel_today
    return permitted(network, tunings)


def filled(tunings: Ints, others: Ints) -> Ints:
    """With `others` for the untuned radios."""
    return np.where(tunings == UNTUNED, others, tunings)


def radio_rows(network: Network, lanes: Schedule) -> tuple[Ints, Ints]:
    """Those of the sending and of the receiving radios."""
    first, links = network.nodes.each_radio.first, network.links
    return (
        first[links.source[lanes.link]] + lanes.source_radio,
        first[links.target[lanes.link]] + lanes.target_radio,
    )


def tunings_in(network: Network, grants: Schedule) -> Ints:
    """Without the radios that are gone, or may no longer use their channel."""
    tunings, radios, links = untuned(network), network.nodes.each_radio, network.links
    for end, radio in (links.source, grants.source_radio), (links.target, grants.target_radio):
        exists = radio < network.nodes.radios[end[grants.link]]
        tunings[(radios.first[end[grants.link]] + radio)[exists]] = grants.channel[exists]
    return permitted(network, tunings)


def permitted(network: Network, tunings: Ints) -> Ints:
    is_allowed = network.nodes.each_radio.allowed[np.arange(len(tunings)), tunings]
    return np.where(is_allowed, tunings, UNTUNED)


def on_radios_as_tuned(network: Network, grants: Schedule, old: Ints) -> Schedule:
    """The same grants, but a channel that a node keeps stays on its radio. Tied radios stay put."""
    radios, links, new = network.nodes.each_radio, network.links, tunings_in(network, grants)
    tied = (
        links.source[links.source_radio != ANY_RADIO],
        links.target[links.target_radio != ANY_RADIO],
    )
    was = np.arange(len(new))  # the row whose grants each radio takes
    for node in np.setdiff1d(radios.node[new != old], np.concatenate(tied)).tolist():
        for one, other in permutations(range(*radios.first[node : node + 2]), 2):
            is_misplaced = old[one] != UNTUNED and new[one] != old[one] == new[other] != old[other]
            if is_misplaced and (new[one] == UNTUNED or radios.allowed[other, new[one]]):
                new[[one, other]], was[[one, other]] = new[[other, one]], was[[other, one]]
    number = np.argsort(was) - radios.first[radios.node]
    sending, receiving = radio_rows(network, grants)
    return replace(grants, source_radio=number[sending], target_radio=number[receiving])


def lanes_up(network: Network, usable: Bools, tunings: Ints) -> Schedule:
    """Every pair of radios that can carry one of the `usable` radio links, with no airtime."""
    links, nodes = network.links, network.nodes
    link = np.flatnonzero(usable & ~links.wired)
    pairs = nodes.radios[links.source[link]] * nodes.radios[links.target[link]]
    number = np.arange(pairs.sum()) - np.repeat(pairs.cumsum() - pairs, pairs)
    link = np.repeat(link, pairs)
    source_radio, target_radio = np.divmod(number, nodes.radios[links.target[link]])
    channel = tunings[nodes.each_radio.first[links.source[link]] + source_radio]
    lanes = Schedule(link, 0 * link, channel, source_radio, target_radio, np.zeros(len(link)))
    is_up = (channel != UNTUNED) & (channel == tunings[radio_rows(network, lanes)[1]])
    for tied, radio in (links.source_radio, source_radio), (links.target_radio, target_radio):
        is_up &= (tied[link] == ANY_RADIO) | (tied[link] == radio)
    return lanes.only(is_up & links.channels[link, channel])
