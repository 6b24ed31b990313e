"""Scenario files, and the way from a scenario message to a validated `Network`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jrcas.v1 import scenario_pb2 as pb
from jrcasd.formats import limits
from jrcasd.formats.codec.enums import ALGORITHMS, OBJECTIVES
from jrcasd.formats.codec.messages import message_text, read_message
from jrcasd.formats.codec.radio_models import (
    DEFAULT_MIN_SINR_DB,
    DEFAULT_TX_POWER_DBM,
    radio_model_of,
)
from jrcasd.formats.text.files import write_atomically
from jrcasd.formats.validation import parts, settings, size, whole
from jrcasd.formats.validation.faults import check_count, collecting
from jrcasd.model.arrays import Floats
from jrcasd.model.network import GATEWAY, GATEWAY_ID, Demands, Links, Network, Nodes
from jrcasd.model.policy import Objective, Policy


def read_scenario(path: Path | str, encoding: str | None = None) -> pb.Scenario:
    """Checks the file's form; `network_of` checks what it says."""
    return read_message(Path(path), pb.Scenario, encoding)


def write_scenario(path: Path | str, scenario: pb.Scenario) -> None:
    write_atomically(path, message_text(scenario))


def network_of(scenario: pb.Scenario) -> Network:
    """Raises InputError unless the scenario is valid and within the limits."""
    check_count("name", len(scenario.name), limits.MAX_NAME_LENGTH, "characters")
    frame = settings.frame_of(scenario.frame)
    settings.check_channels(scenario.channels)
    settings.check_model_parameters(scenario.interference)
    policy = _policy_of(scenario.policy)
    channel_ids = tuple(channel.id for channel in scenario.channels) or (1,)
    nodes = nodes_of(scenario.nodes, channel_ids)
    links = links_of(scenario.links, nodes, scenario.interference.sinr)
    network = Network(
        name=scenario.name,
        frame=frame,
        channel_ids=channel_ids,
        radio_model=radio_model_of(scenario.interference, nodes, links),
        policy=policy,
        nodes=nodes,
        links=links,
        demands=demands_of(scenario.demands, nodes, policy),
    )
    whole.check_places(network)
    size.check_planning_size(network)
    return network


def _policy_of(message: pb.Policy) -> Policy:
    settings.check_policy(message)
    return Policy(
        objective=OBJECTIVES[message.objective],
        algorithm=ALGORITHMS[message.algorithm],
        single_path=message.single_path,
        protect=message.protect,
        static_channels=message.static_channels,
        fairness_ratio=float(_representable([message.fairness_ratio])[0]),
        literal=message.literal,
        hopeless_airtime=message.hopeless_airtime or Policy.hopeless_airtime,
    )


def nodes_of(messages: Sequence[pb.Node], channel_ids: tuple[int, ...]) -> Nodes:
    parts.check_nodes(messages)
    listed = list(messages)
    whole.check_one_kind_of_place(listed)
    allowed = np.ones((len(listed), len(channel_ids)), bool)
    for row, node in enumerate(listed):
        if node.allowed_channels:
            own = set(node.allowed_channels)
            allowed[row] = [channel in own for channel in channel_ids]
    return Nodes(
        ids=tuple(node.id for node in listed),
        radios=np.array([node.radios or 1 for node in listed], np.int64),
        gateway=np.array([node.gateway for node in listed], bool),
        allowed=allowed,
        max_cells=np.array([node.max_cells for node in listed], np.int64),
        places=np.array([_place_of(node) for node in listed], float).reshape(-1, 2),
        geographic=any(node.HasField("location") for node in listed),
    )


def _place_of(node: pb.Node) -> tuple[float, float]:
    if node.HasField("position"):
        return node.position.x, node.position.y
    if node.HasField("location"):
        return node.location.latitude, node.location.longitude
    return np.nan, np.nan


def links_of(messages: Sequence[pb.Link], nodes: Nodes, sinr: pb.Sinr) -> Links:
    """A two-way link becomes itself, followed by its reverse."""
    listed = parts.check_links(messages)
    with collecting() as faults:
        rows = parts.link_rows(faults, messages)
        source = whole.node_indexes(rows, "source", listed.source, nodes.index)
        target = whole.node_indexes(rows, "target", listed.target, nodes.index)
    row = np.repeat(np.arange(len(source)), 1 + listed.two_way)
    reverse = np.diff(row, prepend=-1) == 0

    def filled(values: Floats, default: float) -> Floats:
        return np.where(np.isnan(values), default, values)[row]

    power = sinr.tx_power_dbm if sinr.HasField("tx_power_dbm") else DEFAULT_TX_POWER_DBM
    needed = sinr.min_sinr_db if sinr.HasField("min_sinr_db") else DEFAULT_MIN_SINR_DB
    return Links(
        source=np.where(reverse, target[row], source[row]),
        target=np.where(reverse, source[row], target[row]),
        flavor=tuple(map(listed.flavor.__getitem__, row.tolist())),
        capacity_mbps=_representable(listed.capacity_mbps[row]),
        wired=listed.wired[row],
        tx_power_dbm=filled(listed.tx_power_dbm, power),
        min_sinr_db=filled(listed.min_sinr_db, needed),
        beamwidth_degrees=filled(listed.beamwidth_degrees, 360.0),
    )


def demands_of(messages: Sequence[pb.Demand], nodes: Nodes, policy: Policy) -> Demands:
    parts.check_demands(messages, weighted=policy.objective is Objective.WEIGHTED)
    listed, index = list(messages), {**nodes.index, GATEWAY_ID: GATEWAY}
    with collecting() as faults:
        rows = parts.demand_rows(faults, listed)
        return Demands(
            ids=tuple(demand.id for demand in listed),
            source=whole.node_indexes(rows, "source", [d.source for d in listed], index),
            target=whole.node_indexes(rows, "target", [d.target for d in listed], index),
            rate_mbps=_representable([demand.rate_mbps for demand in listed]),
            weight=_representable([d.weight if d.HasField("weight") else 1 for d in listed]),
        )


def _representable(values: Floats | list[float]) -> Floats:
    """Less would underflow when divided among slots. Unlike 0, this leaves a demand routable."""
    return np.where(np.greater(values, 0), np.maximum(values, limits.LEAST_RATE_MBPS), 0.0)
