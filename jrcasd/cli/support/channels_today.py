"""Today's channels as a scenario states them, and as they are assumed where it does not."""

from typing import NamedTuple

import numpy as np

from jrcas.v1.scenario_pb2 import Scenario
from jrcasd.formats.text.wording import shown
from jrcasd.formats.wifi_bands import band_of
from jrcasd.model.arrays import Bools, Ints
from jrcasd.model.errors import refusal
from jrcasd.model.network import Network
from jrcasd.planning.contention.tunings import UNTUNED, untuned
from jrcasd.planning.contention.unmanaged.today import with_common_channels


class Today(NamedTuple):
    tunings: Ints
    is_stated: Bools
    allowed: Bools  # radio x channel. One of unknown band stays in the one that it is taken to use.


def today_of(scenario: Scenario, network: Network) -> Today:
    radios, ids, stated = network.nodes.each_radio, network.channel_ids, untuned(network)
    for at, node in enumerate(scenario.nodes):
        for radio, spec in enumerate(node.radio_specs):
            row = radios.first[at] + radio
            if (
                spec.channel in ids
                and radios.allowed[row, ids.index(spec.channel)]
                and spec.channel
            ):
                stated[row] = ids.index(spec.channel)
            elif spec.channel:
                problem = (
                    f"node {shown(node.id)} is on channel {spec.channel}, which it may not use"
                )
                field = f"nodes[{at}].radioSpecs[{radio}].channel"
                raise refusal(field, f"{problem}; list it in `jrcasd import --channels`")
    tunings, bands = with_common_channels(network, stated), np.array([str(band_of(c)) for c in ids])
    in_band = (bands == bands[tunings, None]) | (tunings == UNTUNED)[:, None]
    return Today(tunings, stated != UNTUNED, radios.allowed & in_band)
