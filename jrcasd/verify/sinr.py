"""The physical model, with every sender summed at every receiver, however far away."""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.model.network import Network
from jrcasd.model.radio_model import Sinr
from jrcasd.verify.air import Air
from jrcasd.verify.faults import Fault, FaultKind
from jrcasd.verify.keys import locate, pair_keys, run_starts
from jrcasd.verify.space import missed_beams, squared_distance

ROUNDING = 1e-9
TERMS_AT_ONCE = 1 << 15  # small enough to stay in the cache


class Propagation:
    """What reaches one link's receiver from another link's sender.

    With acknowledgements a link has two ways, and way k of link n counts as link `ways[k] + n`.
    """

    def __init__(self, network: Network) -> None:
        self.ways = [0, len(network.links)] if network.is_acknowledged else [0]
        network = network.both_ways if network.is_acknowledged else network
        model = network.radio_model
        assert isinstance(model, Sinr)
        self.network, self._model = network, model
        self._power_mw = _linear(network.links.tx_power_dbm)
        self._beams = bool((network.links.beamwidth_degrees < 360).any())
        self._all_placed = not np.isnan(network.nodes.places).any()
        given = model.measured_loss_db
        losses = {(target, source): loss for (source, target), loss in given.items()} | given
        source, target = np.array(list(losses), np.int64).reshape(-1, 2).T
        keys = pair_keys(source, target, len(network.nodes))
        order = np.argsort(keys)
        self._measured = keys[order]
        self._measured_gain = _linear(-np.array(list(losses.values()), float))[order]
        self.noise_mw = 10 ** (model.noise_dbm / 10)

    def received_mw(self, sending: Ints, hearing: Ints) -> Floats:
        nodes, links, model = self.network.nodes, self.network.links, self._model
        sender, receiver = links.source[sending], links.target[hearing]
        squared = squared_distance(nodes, sender, receiver)
        gain = np.maximum(squared, 1.0) ** (-model.path_loss_exponent / 2)
        gain *= 10 ** (-model.reference_loss_db / 10)
        if not self._all_placed:
            gain[np.isnan(squared)] = 0.0
        if len(self._measured):
            at = locate(self._measured, pair_keys(sender, receiver, len(nodes)))
            gain = np.where(at < 0, gain, self._measured_gain[at])
        if self._beams:
            sidelobes = _linear(-model.sidelobe_loss_db * np.arange(3.0))
            gain *= sidelobes[missed_beams(self.network, sending, hearing)]
        gain *= self._power_mw[sending]
        return gain

    def louder_mw(self, links: Ints, hearing: Ints) -> Floats:
        """From the louder end of each link."""
        return reduce(np.maximum, (self.received_mw(links + way, hearing) for way in self.ways))

    def heard(self, link: Ints, interference_mw: Floats | float) -> Bools:
        ratio = self.received_mw(link, link) / (self.noise_mw + interference_mw)
        return ratio >= _linear(self.network.links.min_sinr_db[link]) * (1 - ROUNDING)


def faults(air: Air) -> Iterator[Fault]:
    propagation = Propagation(air.network)
    for way in propagation.ways:
        heard = propagation.heard(air.link + way, _interference_mw(air, propagation, way))
        for cell in np.flatnonzero(~heard & ~air.is_guest):
            group = int(air.group[cell])
            message = _drowned(propagation, air.link[cell], way, air.links_in(group))
            yield air.fault(FaultKind.INTERFERENCE, group, message)


def _linear(decibels: Floats) -> Floats:
    return 10 ** (decibels / 10)


def _interference_mw(air: Air, propagation: Propagation, way: int) -> Floats:
    """At each transmission's receiver. Groups of one size are worked on together."""
    starts = np.flatnonzero(run_starts(air.group))
    sizes = np.diff(starts, append=len(air.group))
    total = np.zeros(len(air.link))
    for size in set(sizes.tolist()) - {1}:
        members = starts[sizes == size, None] + np.arange(size)
        rows = min(size, max(1, TERMS_AT_ONCE // size))
        groups = max(1, TERMS_AT_ONCE // (rows * size))
        for first in range(0, len(members), groups):
            cells = members[first : first + groups]
            links = air.link[cells]
            for top in range(0, size, rows):
                hearing = np.arange(top, min(top + rows, size))
                received = propagation.louder_mw(links[:, None, :], links[:, hearing, None] + way)
                received[:, hearing - top, hearing] = 0.0
                total[cells[:, hearing]] = received.sum(axis=2)
    return total


def _drowned(propagation: Propagation, link: int, way: int, together: Ints) -> str:
    network, hearing = propagation.network, np.array([link + way])
    signal_mw = propagation.received_mw(hearing, hearing)[0]
    received = propagation.louder_mw(together, hearing)
    own = np.arange(len(together)) == np.argmax(together == link)
    others, noise = together[~own], received[~own]
    with np.errstate(divide="ignore"):
        sinr_db = 10 * np.log10(signal_mw / (propagation.noise_mw + noise.sum()))
    loudest = ", ".join(map(network.link_name, others[np.argsort(-noise)[:3]]))
    return (
        ("the acknowledgement of " if way else "")
        + f"{network.link_name(link)} has an SINR of {sinr_db:.2f} dB at node "
        f"{network.nodes.ids[network.links.target[link + way]]} and needs "
        f"{network.links.min_sinr_db[link + way]:g} dB; "
        + (f"the loudest other senders are {loudest}" if loudest else "noise alone drowns it")
    )
