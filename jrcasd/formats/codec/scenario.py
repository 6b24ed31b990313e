"""Scenario files, and the way from a scenario message to a validated `Network`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jrcas.v1 import scenario_pb2 as pb
from jrcasd.formats import limits
from jrcasd.formats.codec.enums import ACCESSES, ALGORITHMS, OBJECTIVES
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
from jrcasd.model.radios import POLICY_RETUNE, UNKNOWN_CHANNEL, RadioSpec
from jrcasd.model.spectrum import Spectrum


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
    channel_ids = _channel_ids(scenario)
    nodes = nodes_of(scenario.nodes, channel_ids)
    links = links_of(scenario.links, nodes, scenario)
    network = Network(
        name=scenario.name,
        frame=frame,
        channel_ids=channel_ids,
        spectrum=spectrum_of(scenario.channels),
        radio_model=radio_model_of(scenario.interference, nodes, links),
        policy=policy,
        nodes=nodes,
        links=links,
        demands=demands_of(scenario.demands, nodes, policy),
    )
    whole.check_places(network)
    size.check_planning_size(network)
    return network


def _channel_ids(scenario: pb.Scenario) -> tuple[int, ...]:
    return tuple(channel.id for channel in scenario.channels) or (1,)


def spectrum_of(channels: Sequence[pb.Channel]) -> Spectrum:
    bands = ((c.center_mhz, c.width_mhz) if c.HasField("width_mhz") else None for c in channels)
    return Spectrum(tuple(bands) or (None,))


def _among(chosen: Sequence[int], channel_ids: tuple[int, ...]) -> tuple[bool, ...]:
    """An empty choice stands for all. A channel that the scenario lacks counts for nothing."""
    own = set(chosen)
    return tuple(not own or channel in own for channel in channel_ids)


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
        retune_microseconds=message.retune_microseconds,
        access=ACCESSES[message.access],
        unrestricted_routes=message.unrestricted_routes,
    )


def nodes_of(messages: Sequence[pb.Node], channel_ids: tuple[int, ...]) -> Nodes:
    parts.check_nodes(messages)
    listed = list(messages)
    whole.check_one_kind_of_place(listed)
    allowed = np.ones((len(listed), len(channel_ids)), bool)
    specs = np.fromiter((_specs_of(node, channel_ids) for node in listed), object, len(listed))
    for row, node in enumerate(listed):
        if node.allowed_channels:
            allowed[row] = _among(node.allowed_channels, channel_ids)
        if len(specs[row]) >= max(node.radios, 1):
            allowed[row] &= np.any([spec.allowed for spec in specs[row]], axis=0)
    return Nodes(
        ids=tuple(node.id for node in listed),
        radios=np.array([node.radios or len(node.radio_specs) or 1 for node in listed], np.int64),
        gateway=np.array([node.gateway for node in listed], bool),
        allowed=allowed,
        specs=specs,
        max_cells=np.array([node.max_cells for node in listed], np.int64),
        places=np.array([_place_of(node) for node in listed], float).reshape(-1, 2),
        geographic=any(node.HasField("location") for node in listed),
    )


def _specs_of(node: pb.Node, channel_ids: tuple[int, ...]) -> tuple[RadioSpec, ...]:
    return tuple(
        RadioSpec(
            spec.name,
            _among(spec.allowed_channels, channel_ids),
            spec.retune_microseconds if spec.HasField("retune_microseconds") else POLICY_RETUNE,
            spec.static_channel,
            channel_ids.index(spec.channel)
            if spec.channel and spec.channel in channel_ids
            else UNKNOWN_CHANNEL,
        )
        for spec in node.radio_specs
    )


def _place_of(node: pb.Node) -> tuple[float, float]:
    if node.HasField("position"):
        return node.position.x, node.position.y
    if node.HasField("location"):
        return node.location.latitude, node.location.longitude
    return np.nan, np.nan


def links_of(messages: Sequence[pb.Link], nodes: Nodes, header: pb.Scenario) -> Links:
    """A two-way link becomes itself, followed by its reverse. `header` has valid settings."""
    listed, sinr, ids = parts.check_links(messages), header.interference.sinr, _channel_ids(header)
    with collecting() as faults:
        rows = parts.link_rows(faults, messages)
        source = whole.node_indexes(rows, "source", listed.source, nodes.index)
        target = whole.node_indexes(rows, "target", listed.target, nodes.index)
        faults.raise_any()
        whole.check_tied_radios(rows, "sourceRadio", listed.source_radio, nodes.radios[source])
        whole.check_tied_radios(rows, "targetRadio", listed.target_radio, nodes.radios[target])
    channels = np.ones((len(source), len(ids)), bool)
    for at, chosen in listed.channels.items():
        channels[at] = _among(chosen, ids)
    row = np.repeat(np.arange(len(source)), 1 + listed.two_way)
    reverse = np.diff(row, prepend=-1) == 0

    def filled(values: Floats, default: float) -> Floats:
        return np.where(np.isnan(values), default, values)[row]

    power = sinr.tx_power_dbm if sinr.HasField("tx_power_dbm") else DEFAULT_TX_POWER_DBM
    needed = sinr.min_sinr_db if sinr.HasField("min_sinr_db") else DEFAULT_MIN_SINR_DB
    needed_db = filled(listed.min_sinr_db, needed) + sinr.margin_db
    ack_db = np.full(len(row), sinr.ack_min_sinr_db + sinr.margin_db)
    # The only place that takes the guard off.
    is_unguarded = listed.wired | (header.policy.access == pb.ACCESS_CONTENTION)
    sending_part = np.where(is_unguarded, 1.0, settings.frame_of(header.frame).sending_part)
    return Links(
        source=np.where(reverse, target[row], source[row]),
        target=np.where(reverse, source[row], target[row]),
        flavor=tuple(map(listed.flavor.__getitem__, row.tolist())),
        capacity_mbps=(_representable(listed.capacity_mbps) * sending_part)[row],
        wired=listed.wired[row],
        tx_power_dbm=filled(listed.tx_power_dbm, power),
        min_sinr_db=needed_db,
        ack_min_sinr_db=ack_db if sinr.HasField("ack_min_sinr_db") else needed_db,
        beamwidth_degrees=filled(listed.beamwidth_degrees, 360.0),
        channels=channels[row],
        source_radio=np.where(reverse, listed.target_radio[row], listed.source_radio[row]),
        target_radio=np.where(reverse, listed.source_radio[row], listed.target_radio[row]),
    )


def demands_of(messages: Sequence[pb.Demand], nodes: Nodes, policy: Policy) -> Demands:
    parts.check_demands(messages, weighted=policy.objective is Objective.WEIGHTED)
    listed, index = list(messages), {**nodes.index, GATEWAY_ID: GATEWAY}
    with collecting() as faults:
        rows, rate_mbps = parts.demand_rows(faults, listed), [d.rate_mbps for d in listed]
        delays = [d.max_delay_ms if d.HasField("max_delay_ms") else np.inf for d in listed]
        return Demands(
            ids=tuple(demand.id for demand in listed),
            source=whole.node_indexes(rows, "source", [d.source for d in listed], index),
            target=whole.node_indexes(rows, "target", [d.target for d in listed], index),
            rate_mbps=_representable(rate_mbps),
            weight=_representable([d.weight if d.HasField("weight") else 1 for d in listed]),
            guaranteed_mbps=_representable([min(d.guaranteed_mbps, d.rate_mbps) for d in listed]),
            priority=np.array([demand.priority for demand in listed], np.int64),
            max_delay_ms=np.array(delays, float),
            single_path=np.array([demand.single_path for demand in listed], bool),
        )


def _representable(values: Floats | list[float]) -> Floats:
    """Less would underflow when divided among slots. Unlike 0, this leaves a demand routable."""
    return np.where(np.greater(values, 0), np.maximum(values, limits.LEAST_RATE_MBPS), 0.0)
