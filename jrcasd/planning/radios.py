"""Give each cell a radio at both of its ends."""

from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Ints
from jrcasd.model.network import Network
from jrcasd.model.plan import Schedule
from jrcasd.model.radios import ANY_RADIO


class Cells(NamedTuple):
    """A schedule before radios are chosen: one entry for each use of a slot and a channel."""

    link: Ints
    slot: Ints
    channel: Ints  # an index into Network.channel_ids
    # Entry x end, from a planner that chooses radios: ANY_RADIO where it has not had to.
    radios: Ints | None = None


def assign_radios(network: Network, cells: Cells, before: Schedule | None = None) -> Schedule:
    """Cells that stood in `before` (in this network's indexes) keep their radios where they can."""
    if (network.nodes.radios == 1).all():
        return Schedule(*cells[:3], *np.zeros((2, len(cells.link)), np.int64))
    node = np.r_[network.links.source[cells.link], network.links.target[cells.link]]
    node, wanted = node.astype(np.int64), _radios_before(network, cells, before)
    wanted[wanted >= network.nodes.radios[node]] = ANY_RADIO
    if cells.radios is not None:
        wanted = np.where(cells.radios.T.ravel() == ANY_RADIO, wanted, cells.radios.T.ravel())
    if network.policy.static_channels and cells.radios is None:
        tuning = node * len(network.channel_ids) + np.tile(cells.channel, 2)
        _, first, each = np.unique(tuning, return_index=True, return_inverse=True)
        tuned = np.full(len(first), ANY_RADIO)
        np.maximum.at(tuned, each, wanted)
        radio = _number_within(node[first], tuned)[each]
    else:
        radio = _number_within(node * network.frame.slots + np.tile(cells.slot, 2), wanted)
    return Schedule(*cells[:3], *radio.reshape(2, -1))


def _radios_before(network: Network, cells: Cells, before: Schedule | None) -> Ints:
    wanted = np.full((2, len(cells.link)), ANY_RADIO)
    if before is not None:
        shape = (len(network.links), network.frame.slots, len(network.channel_ids))
        old = np.ravel_multi_index((before.link, before.slot, before.channel), shape)
        new = np.ravel_multi_index(cells[:3], shape)
        _, now, then = np.intersect1d(new, old, assume_unique=True, return_indices=True)
        wanted[:, now] = before.source_radio[then], before.target_radio[then]
    return wanted.ravel()


def _number_within(group: Ints, wanted: Ints) -> Ints:
    """Numbers that differ within each group: the wanted one if it is free, else the lowest."""
    number, asking = np.full(len(group), ANY_RADIO), np.flatnonzero(wanted != ANY_RADIO)
    place = group[asking] * (wanted.max(initial=0) + 1) + wanted[asking]
    granted = asking[np.unique(place, return_index=True)[1]]
    number[granted] = wanted[granted]
    unsettled = np.flatnonzero(np.isin(group, group[number == ANY_RADIO]))
    number[unsettled] = _with_lowest(group[unsettled], number[unsettled])
    return number


def _with_lowest(group: Ints, number: Ints) -> Ints:
    """Each that has no number gets the lowest that is free in its group."""
    _, group = np.unique(group, return_inverse=True)
    radio, waiting = 0, np.flatnonzero(number == ANY_RADIO)
    while len(waiting):
        taken = np.zeros(len(group), dtype=bool)
        taken[group[number == radio]] = True
        asking = waiting[~taken[group[waiting]]]
        number[asking[np.unique(group[asking], return_index=True)[1]]] = radio
        radio, waiting = radio + 1, waiting[number[waiting] == ANY_RADIO]
    return number
