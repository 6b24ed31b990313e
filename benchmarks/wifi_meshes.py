"""Meshes of stock 802.11a routers on rooftops, with traffic to and from their gateways."""

import math

import numpy as np
from scipy.cluster.vq import kmeans2, vq
from scipy.spatial import KDTree

from jrcas.v1 import scenario_pb2 as pb

_POWER_DBM, _NOISE_DBM, _LOSS_AT_1_M_DB, _EXPONENT = 23.0, -94.0, 46.7, 3.0
# By rate in Mb/s: the SINR that ns-3's radios need. They take the fastest that leaves a margin, and
# the scenario must say the same, or the plan is for other links than those that are played.
_MIN_SINR_DB = {12: 7.0, 18: 9.9, 24: 13.6, 36: 16.7, 48: 21.4, 54: 22.7}
_MARGIN_DB, _WEAKEST_DBM = 7.0, -78.0
_STEP_M = 30.0, 62.0  # from a new node to the one that it joins
_APART_M = 28.0
_NODES_PER_GATEWAY = 14


def wifi_mesh(nodes: int, channels: int, seed: int) -> pb.Scenario:
    """It grows as a community does, each node beside an earlier one, and so is connected."""
    random = np.random.default_rng(seed)
    places = np.zeros((1, 2))
    while len(places) < nodes:
        turn, step_m = random.uniform(0, math.tau), random.uniform(*_STEP_M)
        place = random.choice(places) + step_m * np.array([math.cos(turn), math.sin(turn)])
        if np.hypot(*(places - place).T).min() >= _APART_M:
            places = np.r_[places, [place]]
    centres, _ = kmeans2(places, math.ceil(nodes / _NODES_PER_GATEWAY), minit="++", seed=seed)
    gateways = set(vq(centres, places)[0].tolist())
    scenario = pb.Scenario(name=f"wifi-{nodes}-k{channels}")
    scenario.policy.access, scenario.interference.acknowledged = pb.ACCESS_CONTENTION, True
    sinr = scenario.interference.sinr
    sinr.tx_power_dbm, sinr.noise_dbm = _POWER_DBM, _NOISE_DBM
    sinr.reference_loss_db, sinr.path_loss_exponent = _LOSS_AT_1_M_DB, _EXPONENT
    scenario.channels.extend(pb.Channel(id=36 + 4 * at) for at in range(channels))
    for at, (x, y) in enumerate(places.tolist()):
        name = f"n{at}"
        scenario.nodes.add(id=name, radios=2, gateway=at in gateways, position={"x": x, "y": y})
        if at not in gateways:
            down_mbps = random.integers(5, 11)
            scenario.demands.add(
                id=f"{name}-down", source="@gateway", target=name, rate_mbps=down_mbps
            )
            if random.random() < 0.3:
                scenario.demands.add(id=f"{name}-up", source=name, target="@gateway", rate_mbps=4)
    for one, other in sorted(KDTree(places).query_pairs(2 * _STEP_M[1])):
        loss_db = _LOSS_AT_1_M_DB + 10 * _EXPONENT * math.log10(math.dist(*places[[one, other]]))
        if (signal_dbm := _POWER_DBM - loss_db) >= _WEAKEST_DBM:
            spare_db = signal_dbm - _NOISE_DBM - _MARGIN_DB
            rate = max(each for each, needed_db in _MIN_SINR_DB.items() if needed_db <= spare_db)
            link = scenario.links.add(source=f"n{one}", target=f"n{other}", two_way=True)
            link.capacity_mbps, link.min_sinr_db = _udp_mbps(rate), _MIN_SINR_DB[rate]
    return scenario


def only_links(scenario: pb.Scenario) -> pb.Scenario:
    """As a map without places or signal levels has it."""
    bare = pb.Scenario()
    bare.CopyFrom(scenario)
    bare.ClearField("interference")
    for node in bare.nodes:
        node.ClearField("position")
    return bare


def _udp_mbps(rate_mbps: int) -> float:
    """Full packets, each after a DIFS and a mean backoff, and acknowledged after a SIFS."""

    def frame_us(size: int, mbps: int) -> int:
        return 20 + 4 * math.ceil((8 * size + 22) / (4 * mbps))

    ack_us = frame_us(14, 24 if rate_mbps >= 24 else 12)
    return round(8 * 1472 / (34 + 7.5 * 9 + frame_us(1536, rate_mbps) + 16 + ack_us), 2)
