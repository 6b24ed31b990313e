"""Which transmissions can share a slot and a channel: one file per model."""

from jrcasd.interference.acknowledged import AcknowledgedInterference
from jrcasd.interference.base import Interference
from jrcasd.interference.conflict_graph import ListedInterference
from jrcasd.interference.primary import PrimaryInterference
from jrcasd.interference.protocol import ProtocolInterference
from jrcasd.interference.secondary import SecondaryInterference
from jrcasd.interference.sinr import SinrInterference
from jrcasd.interference.transmitter import TransmitterInterference
from jrcasd.model import radio_model
from jrcasd.model.network import Network

__all__ = ["Interference", "interference_of"]


def interference_of(network: Network) -> Interference:
    if network.is_acknowledged:
        return AcknowledgedInterference(network, interference_of(network.both_ways))
    match model := network.radio_model:
        case radio_model.Primary():
            return PrimaryInterference(network)
        case radio_model.Secondary():
            return SecondaryInterference(network, model)
        case radio_model.Protocol():
            return ProtocolInterference(network, model)
        case radio_model.Transmitter():
            return TransmitterInterference(network, model)
        case radio_model.ConflictGraph():
            return ListedInterference(network, model)
        case radio_model.Sinr():
            return SinrInterference(network, model)
