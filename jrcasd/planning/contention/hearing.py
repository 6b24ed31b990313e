"""How loud each transmission is at each antenna.

A link has two ways: its data is way `link`, and its acknowledgement is way `len(links) + link`.
A way's listener is the antenna that receives it. Loudness is power over the carrier-sense
threshold, so a radio defers from 1 up.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
import scipy.sparse as sp

from jrcasd.interference import interference_of
from jrcasd.interference.base import PairSet, pair_matrix
from jrcasd.interference.geometry import beam_misses, distance_m, nodes_within
from jrcasd.interference.sinr import SinrInterference
from jrcasd.model.arrays import Floats, Ints
from jrcasd.model.network import Network
from jrcasd.model.radio_model import Secondary, Sinr

_LOUDEST = 1e6  # keeps sums exact enough to be taken apart again
_MOST_TABLE_NODES = 2500
# A signal spoils frames twice as far as it carries them, and a mesh's links are neither all at
# their longest nor in a line.
_SPOILED_HOPS = 3


class Hearing(ABC):
    tolerance: Floats  # by way: the loudness of others at which its frames are lost

    def __init__(self, network: Network) -> None:
        self.network, links = network, network.links
        self.sender = np.r_[links.source, links.target]
        self.listener = np.r_[links.target, links.source]

    def loudness(self, sending: Ints, listening: Ints) -> Floats:
        """For pairs of ways."""
        is_own = self.sender[sending] == self.listener[listening]
        return np.where(is_own, _LOUDEST, np.minimum(self._apart(sending, listening), _LOUDEST))

    def near(self, links: Ints, faintest: float) -> sp.csr_array:
        """Node x node, symmetric: at least those pairs where one holds back these links at the
        other, or takes the `faintest` part of their tolerance."""
        count = len(self.network.nodes)
        one, other = self._pairs(np.r_[links, links + len(self.network.links)], faintest)
        one, other = np.r_[one, np.arange(count)], np.r_[other, np.arange(count)]
        return pair_matrix(np.r_[one, other], np.r_[other, one], (count, count))

    @abstractmethod
    def _apart(self, sending: Ints, listening: Ints) -> Floats: ...

    @abstractmethod
    def _pairs(self, ways: Ints, faintest: float) -> tuple[Ints, Ints]: ...


def hearing_of(network: Network) -> Hearing:
    model = network.radio_model
    return _ByPower(network, model) if isinstance(model, Sinr) else _ByLinks(network)


def assumption_of(network: Network) -> str:
    """For the user: what is taken for granted where signal levels are unknown."""
    model = network.radio_model
    if isinstance(model, Sinr):
        if not np.isnan(network.nodes.places).any():
            return ""
        return "a node without a place hears only the nodes that pathLosses pairs it with"
    if not isinstance(model, Secondary):
        return "linked nodes defer where their links conflict; all other conflicts are hidden"
    if model.range_m is not None:
        return (
            f"nodes defer if linked or within {model.range_m:g} m, and disturb nobody further off"
        )
    return f"linked nodes defer; others up to {_SPOILED_HOPS} links apart spoil each other's frames"


class _ByPower(Hearing):
    def __init__(self, network: Network, model: Sinr) -> None:
        super().__init__(network)
        self._model, self._ways = model, SinrInterference(network.both_ways, model)
        self._sense_mw = 10 ** (model.carrier_sense_dbm / 10)
        self.tolerance = np.clip(self._ways.tolerance_mw / self._sense_mw, 1e-3, _LOUDEST / 10)
        everyone = np.arange(len(network.nodes))
        is_small = len(everyone) <= _MOST_TABLE_NODES
        self._gains = self._ways.gain(everyone[:, None], everyone) if is_small else None

    def _apart(self, sending: Ints, listening: Ints) -> Floats:
        ways, ends = self._ways, (self.sender[sending], self.listener[listening])
        gain = ways.gain(*ends) if self._gains is None else self._gains[ends]
        sidelobe = 10 ** (-self._model.sidelobe_loss_db / 10)
        gain = gain * sidelobe ** beam_misses(ways.network, sending, listening)
        return np.asarray(gain * ways.power_mw[sending] / self._sense_mw)

    def _pairs(self, ways: Ints, faintest: float) -> tuple[Ints, Ints]:
        nodes, model = self.network.nodes, self._model
        # What is weaker than the noise is left out, even for a link that has nothing to spare.
        bearable_mw = np.maximum(self.tolerance[ways] * self._sense_mw, self._ways.noise_mw)
        floor_mw = np.full(len(nodes), self._sense_mw)
        np.minimum.at(floor_mw, self.listener[ways], faintest * bearable_mw)
        power_mw = self._ways.power_mw[ways].max(initial=0.0)
        with np.errstate(over="ignore"):
            excess = power_mw * 10 ** (-model.reference_loss_db / 10) / floor_mw
            radius_m = np.minimum(excess ** (1 / max(model.path_loss_exponent, 1e-9)), 1e12)
        one, other = nodes_within(nodes, np.arange(len(nodes)), radius_m)
        measured = np.array(list(model.measured_loss_db), np.int64).reshape(-1, 2)
        return np.r_[one, measured[:, 0]], np.r_[other, measured[:, 1]]


class _ByLinks(Hearing):
    """See `assumption_of`."""

    _SENSED: ClassVar = 1.0
    _SPOILING: ClassVar = 0.5

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        links, model, count = network.links, network.radio_model, len(network.nodes)
        self.tolerance = np.full(2 * len(links), 0.9 * self._SPOILING)
        one, other = links.source[~links.wired], links.target[~links.wired]
        range_m = model.range_m if isinstance(model, Secondary) else None
        if range_m is not None:
            centre, near = nodes_within(network.nodes, np.arange(count), np.full(count, range_m))
            in_range = distance_m(network.nodes, centre, near) <= range_m
            one, other = np.r_[one, centre[in_range]], np.r_[other, near[in_range]]
        sensed = pair_matrix(np.r_[one, other], np.r_[other, one], (count, count))
        self._rules = None if isinstance(model, Secondary) else interference_of(network)
        self._reached = sensed
        for _ in range(0 if self._rules or range_m is not None else _SPOILED_HOPS - 1):
            self._reached = self._reached + self._reached @ sensed
        pairs = sensed.tocoo(), self._reached.tocoo()
        self._senses, self._reaches = (PairSet(each.row, each.col, count) for each in pairs)

    def _apart(self, sending: Ints, listening: Ints) -> Floats:
        ends, count = (self.sender[sending], self.listener[listening]), len(self.network.links)
        is_sensed = self._senses.has(*ends)
        if self._rules is None:
            spoils = self._reaches.has(*ends)
        else:
            conflict = self._rules.load(sending % count, listening % count) > 1
            is_sensed &= conflict
            spoils = conflict & (sending < count) & (listening < count)
        return np.where(is_sensed, self._SENSED, self._SPOILING * spoils)

    def _pairs(self, ways: Ints, faintest: float) -> tuple[Ints, Ints]:
        if self._rules is None:
            one, other = self._reached.nonzero()
            return one, other
        links = ways[: len(ways) // 2]
        one, other = self._rules.conflicts(links).nonzero()
        return self.sender[links[one]], self.listener[links[other]]
