"""The physical model: each receiver needs its signal above noise plus all other senders."""

import numpy as np
import scipy.sparse as sp

from jrcasd.interference.base import Interference, PairSet, pair_matrix
from jrcasd.interference.geometry import beam_misses, distance_m, nodes_within
from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.model.network import Network
from jrcasd.model.radio_model import Sinr

# The verifier forgives one part in 10^9, so that a link exactly at its threshold works.
_THRESHOLD_SLACK = 1 - 0.999e-9
_VICTIMS_AT_ONCE = 1024  # bounds the memory for candidate pairs


def _linear(decibels: Floats) -> Floats:
    return np.asarray(np.exp(decibels * (np.log(10) / 10)))


class SinrInterference(Interference):
    additive = True

    def __init__(self, network: Network, model: Sinr) -> None:
        super().__init__(network)
        self.model = model
        links = network.links
        losses = {(v, w): loss for (w, v), loss in model.measured_loss_db.items()}
        losses |= model.measured_loss_db
        self._measured_from, self._measured_to = np.array(list(losses), np.int64).reshape(-1, 2).T
        self._measured = PairSet(self._measured_from, self._measured_to, len(network.nodes))
        self._measured_db = np.array([*losses.values(), np.nan])
        self.power_mw = _linear(links.tx_power_dbm)
        self.noise_mw = 10 ** (model.noise_dbm / 10)
        self.signal_mw = self.power_mw * self.gain(self.source, self.target)
        needed = _linear(links.min_sinr_db) * _THRESHOLD_SLACK
        self.tolerance_mw = self.signal_mw / needed - self.noise_mw

    @property
    def workable(self) -> Bools:
        return np.asarray((self.tolerance_mw >= 0) | self.network.links.wired)

    def gain(self, sender: Ints, receiver: Ints) -> Floats:
        """Received over sent power between two nodes, beams aside. Broadcasts."""
        everyone = np.arange(len(self.network.nodes))
        if np.broadcast(sender, receiver).size > 4 * len(everyone) ** 2:  # many links, few nodes
            return self.gain(everyone[:, None], everyone[None, :])[sender, receiver]
        apart = np.maximum(distance_m(self.network.nodes, sender, receiver), 1.0)
        at_one_metre = 10 ** (-self.model.reference_loss_db / 10)
        gain = np.where(np.isinf(apart), 0.0, at_one_metre * apart**-self.model.path_loss_exponent)
        if not len(self._measured_from):
            return gain
        found = self._measured.find(sender, receiver)
        return np.where(found >= 0, _linear(-self._measured_db)[found], gain)

    def coupling(self, senders: Ints, victims: Ints) -> Floats:
        """Received over sent power, from one link's sender to another's receiver. Broadcasts."""
        gain = self.gain(self.source[senders], self.target[victims])
        return np.asarray(gain * self._beam_gain(senders, victims))

    def _beam_gain(self, senders: Ints, victims: Ints) -> Floats:
        sidelobe = 10 ** (-self.model.sidelobe_loss_db / 10)
        return np.asarray(sidelobe ** beam_misses(self.network, senders, victims))

    def _load_apart(self, senders: Ints, victims: Ints) -> Floats:
        gain = self.gain(self.source[senders], self.target[victims])
        return self._load_at(gain, senders, victims)

    def _load_at(self, gain: Floats, senders: Ints, victims: Ints) -> Floats:
        received = self.power_mw[senders] * (gain * self._beam_gain(senders, victims))
        with np.errstate(over="ignore"):
            return np.asarray(received / np.maximum(self.tolerance_mw[victims], 1e-300))

    def _conflicts_apart(self, links: Ints) -> sp.csr_array:
        count, sends = len(links), self._incidence(self.source[links]).T.tocsr()
        blocks = [sp.csr_array((0, count), dtype=bool)]
        for start in range(0, count, _VICTIMS_AT_ONCE):
            victims = links[start : start + _VICTIMS_AT_ONCE]
            near = self._loud_nodes(victims, float(self.power_mw[links].max()))
            # A gain is worked out once for all the links that leave a node.
            victim, node = near.tocoo().coords
            gains = sp.csr_array(
                (self.gain(node, self.target[victims[victim]]), (victim, node)), near.shape
            )
            pairs = (gains @ sends).tocoo()
            victim, sender = pairs.coords
            hit = self._load_at(pairs.data, links[sender], victims[victim]) > 1
            blocks.append(pair_matrix(victim[hit], sender[hit], (len(victims), count)))
        disturbed = sp.vstack(blocks, format="csr")
        return disturbed + disturbed.T

    def _loud_nodes(self, victims: Ints, power_mw: float) -> sp.csr_array:
        """For each victim, at least the nodes that could break it alone at this power."""
        nodes, model = self.network.nodes, self.model
        at_one_metre = power_mw * 10 ** (-model.reference_loss_db / 10)
        with np.errstate(over="ignore"):
            excess = at_one_metre / np.maximum(self.tolerance_mw[victims], 1e-300)
            radius_m = np.minimum(excess ** (1 / max(model.path_loss_exponent, 1e-9)), 1e12)
        victim, near = nodes_within(nodes, self.target[victims], radius_m)
        measured = pair_matrix(self._measured_to, self._measured_from, (len(nodes), len(nodes)))
        by_distance = pair_matrix(victim, near, (len(victims), len(nodes)))
        return by_distance + self._incidence(self.target[victims]) @ measured
