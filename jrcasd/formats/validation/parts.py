"""Checks on nodes, links, demands and losses that need no knowledge of the rest of the mesh.

Each raises InputError, with fields named under `path`. A node's report goes through the same ones
as a scenario.
"""

import ipaddress
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from google.protobuf.message import Message

from jrcas.v1 import scenario_pb2 as pb
from jrcasd.formats import limits
from jrcasd.formats.text.wording import link_label, shown
from jrcasd.formats.validation.faults import Faults, Rows, check_count, collecting
from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.model.network import GATEWAY_ID
from jrcasd.model.radios import ANY_RADIO

_LONGEST_PREFIX = len("ffff:" * 6 + "255.255.255.255/128")


def node_rows(faults: Faults, nodes: Sequence[pb.Node], path: str = "nodes[{}]") -> Rows:
    return Rows(faults, path, lambda row: f"node {shown(nodes[row].id)}")


def link_rows(faults: Faults, links: Sequence[pb.Link], path: str = "links") -> Rows:
    def label(row: int) -> str:
        return f"link {link_label(links[row].source, links[row].target, links[row].flavor)}"

    return Rows(faults, path + "[{}]", label)


def demand_rows(faults: Faults, demands: Sequence[pb.Demand], path: str = "demands") -> Rows:
    return Rows(faults, path + "[{}]", lambda row: f"demand {shown(demands[row].id)}")


def loss_rows(faults: Faults, losses: Sequence[pb.PathLoss], path: str) -> Rows:
    def label(row: int) -> str:
        return f"loss {link_label(losses[row].source, losses[row].target)}"

    return Rows(faults, path + "[{}]", label)


def check_node(node: pb.Node, path: str = "node") -> None:
    with collecting() as faults:
        _check_nodes(node_rows(faults, [node], path), [node])


def check_nodes(nodes: Sequence[pb.Node], path: str = "nodes") -> None:
    check_count(path, len(nodes), limits.MAX_NODES, "nodes")
    with collecting() as faults:
        _check_nodes(node_rows(faults, nodes, path + "[{}]"), list(nodes))


def _check_nodes(rows: Rows, nodes: list[pb.Node]) -> None:
    ids = [node.id for node in nodes]
    rows.names("id", ids, limits.MAX_ID_LENGTH)
    rows.distinct("id", ids)
    if GATEWAY_ID in ids:
        rows.add(ids.index(GATEWAY_ID), "id", f"{GATEWAY_ID} is reserved for demands' ends")
    rows.numbers("radios", np.array([node.radios for node in nodes], float), 0, limits.MAX_RADIOS)
    kinds = [node.WhichOneof("place") for node in nodes]
    if "position" in kinds:
        x, y = np.array([(node.position.x, node.position.y) for node in nodes]).T
        rows.numbers("position.x", x, -limits.MAX_METRES, limits.MAX_METRES)
        rows.numbers("position.y", y, -limits.MAX_METRES, limits.MAX_METRES)
    if "location" in kinds:
        north, east = np.array([(n.location.latitude, n.location.longitude) for n in nodes]).T
        rows.numbers("location.latitude", north, -90, 90)
        rows.numbers("location.longitude", east, -180, 180)
    for row, node in enumerate(nodes):
        _check_channel_count(rows, row, "allowedChannels", node.allowed_channels)
        if node.radio_specs:
            _check_radio_specs(rows, row, node)
        if node.addresses:
            _check_ip(rows, row, "addresses", node.addresses, _address_fault)
        if node.prefixes:
            _check_ip(rows, row, "prefixes", node.prefixes, _prefix_fault)


def _check_channel_count(rows: Rows, row: int, field: str, channels: Sequence[int]) -> None:
    if (count := len(channels)) > limits.MAX_CHANNELS:
        rows.add(row, field, f"{count:,} channels are over the limit of {limits.MAX_CHANNELS}")


def _check_radio_specs(rows: Rows, row: int, node: pb.Node) -> None:
    if (count := len(node.radio_specs)) > (node.radios or limits.MAX_RADIOS):
        most = f"radios is {node.radios}" if node.radios else f"the limit is {limits.MAX_RADIOS}"
        rows.add(row, "radioSpecs", f"lists {count:,} radios, but {most}")
        return
    for at, spec in enumerate(node.radio_specs):
        _check_channel_count(rows, row, f"radioSpecs[{at}].allowedChannels", spec.allowed_channels)
        if len(spec.name) > limits.MAX_ID_LENGTH:
            problem = f"is over the id length limit of {limits.MAX_ID_LENGTH}"
            rows.add(row, f"radioSpecs[{at}].name", problem)
        elif spec.name and any(spec.name == other.name for other in node.radio_specs[:at]):
            rows.add(row, f"radioSpecs[{at}].name", f"{shown(spec.name)} names two radios")


def _check_ip(
    rows: Rows, row: int, field: str, texts: Sequence[str], fault_of: Callable[[str], str]
) -> None:
    if len(texts) > limits.MAX_ADDRESSES:
        rows.add(row, field, f"{len(texts):,} {field} are over the limit of {limits.MAX_ADDRESSES}")
        return
    for place, text in enumerate(texts):
        # With a zone, any text would pass for an address; and only short texts are remembered.
        plausible = len(text) <= _LONGEST_PREFIX and "%" not in text
        if fault := fault_of(text if plausible else ""):
            rows.add(row, f"{field}[{place}]", f"{shown(text)} {fault}")


@lru_cache(maxsize=2 * limits.MAX_NODES)
def _address_fault(text: str) -> str:
    try:
        ipaddress.ip_address(text)
    except ValueError:
        return "is not an IP address such as 10.0.0.1 or fd00::1"
    return ""


@lru_cache(maxsize=2 * limits.MAX_NODES)
def _prefix_fault(text: str) -> str:
    try:
        interface = ipaddress.ip_interface(text)
    except ValueError:
        return "is not a prefix such as 10.1.2.0/24"
    if interface.ip != interface.network.network_address:
        return f"has host bits set; the network is {interface.network}"
    return ""


@dataclass(frozen=True)
class LinkColumns:
    """Links as listed, read out of their messages once. NaN: the field is not set."""

    source: list[str]
    target: list[str]
    flavor: list[str]
    capacity_mbps: Floats
    two_way: Bools
    wired: Bools
    tx_power_dbm: Floats
    min_sinr_db: Floats
    beamwidth_degrees: Floats
    channels: dict[int, Sequence[int]]  # for the rows that have any
    source_radio: Ints  # or ANY_RADIO
    target_radio: Ints


def check_links(links: Sequence[pb.Link], path: str = "links") -> LinkColumns:
    check_count(path, len(links), limits.MAX_LINKS, "links")
    listed, decibels = list(links), limits.MAX_DECIBELS
    two_way = np.array([link.two_way for link in listed], bool)
    check_count(path, len(listed) + int(two_way.sum()), limits.MAX_LINKS, "directed links")
    with collecting() as faults:
        rows = link_rows(faults, listed, path)

        def optional(name: str, low: float, high: float) -> Floats:
            field = pb.Link.DESCRIPTOR.fields_by_name[name]
            given = np.array([message.HasField(name) for message in messages], bool)
            if not given.any():
                return np.full(len(listed), np.nan)
            values = np.array([getattr(link, name) for link in listed], float)
            rows.numbers(field.json_name, np.where(given, values, high), low, high)
            return np.where(given, values, np.nan)

        def radio(name: str) -> Ints:
            number = optional(name, 0, limits.MAX_RADIOS - 1)
            return np.where(np.isnan(number), ANY_RADIO, number).astype(np.int64)

        messages: Sequence[Message] = listed
        columns = LinkColumns(
            source=[link.source for link in listed],
            target=[link.target for link in listed],
            flavor=[link.flavor for link in listed],
            capacity_mbps=np.array([link.capacity_mbps for link in listed], float),
            two_way=two_way,
            wired=np.array([link.wired for link in listed], bool),
            tx_power_dbm=optional("tx_power_dbm", -decibels, decibels),
            min_sinr_db=optional("min_sinr_db", -decibels, decibels),
            beamwidth_degrees=optional("beamwidth_degrees", 0, 360),
            channels={row: link.channels for row, link in enumerate(listed) if link.channels},
            source_radio=radio("source_radio"),
            target_radio=radio("target_radio"),
        )
        for row, channels in columns.channels.items():
            _check_channel_count(rows, row, "channels", channels)
        _check_ends(rows, columns.source, columns.target)
        rows.names("flavor", columns.flavor, limits.MAX_ID_LENGTH, required=False)
        rows.numbers("capacityMbps", columns.capacity_mbps, 0, limits.MAX_RATE_MBPS)
        no_beam = "0 is no beam; leave the field out for an omnidirectional link"
        rows.where(columns.beamwidth_degrees == 0, "beamwidthDegrees", lambda _: no_beam)
        _check_distinct_links(rows, columns)
    return columns


def _check_distinct_links(rows: Rows, links: LinkColumns) -> None:
    keys = list(zip(links.source, links.target, links.flavor, strict=True))
    both = np.flatnonzero(links.two_way).tolist()
    back = [(links.target[row], links.source[row], links.flavor[row]) for row in both]
    if len({*keys, *back}) < len(keys) + len(back):
        numbered = sorted([*enumerate(keys), *zip(both, back, strict=True)])
        hint = "; parallel links need flavors, and twoWay stands for the reverse too"
        rows.repeats("", numbered, hint)


def _check_ends(rows: Rows, sources: list[str], targets: list[str]) -> None:
    rows.names("source", sources, limits.MAX_ID_LENGTH)
    rows.names("target", targets, limits.MAX_ID_LENGTH)
    for row, (source, target) in enumerate(zip(sources, targets, strict=True)):
        if source == target and source:
            rows.add(row, "target", f"{shown(target)} is also the source")


def check_demands(demands: Sequence[pb.Demand], path: str = "demands", *, weighted: bool) -> None:
    """`weighted`: whether the objective is the one that takes weights."""
    check_count(path, len(demands), limits.MAX_DEMANDS, "demands")
    listed = list(demands)
    with collecting() as faults:
        rows, ids = demand_rows(faults, listed, path), [demand.id for demand in listed]
        rows.names("id", ids, limits.MAX_DEMAND_ID_LENGTH)
        rows.distinct("id", ids)
        _check_ends(rows, [d.source for d in listed], [d.target for d in listed])
        rows.numbers("rateMbps", np.array([d.rate_mbps for d in listed]), 0, limits.MAX_RATE_MBPS)
        weights = np.array([demand.weight for demand in listed])
        rows.numbers("weight", weights, 0, limits.MAX_WEIGHT)
        guaranteed = np.array([demand.guaranteed_mbps for demand in listed])
        rows.numbers("guaranteedMbps", guaranteed, 0, limits.MAX_RATE_MBPS)
        delays = np.array([demand.max_delay_ms for demand in listed])
        rows.numbers("maxDelayMs", delays, 0, limits.MAX_DELAY_MS)
        if not weighted:
            given = np.array([demand.HasField("weight") for demand in listed], bool)
            problem = "would be ignored: only OBJECTIVE_WEIGHTED takes weights"
            rows.where(given, "weight", lambda row: f"{shown(listed[row].weight)} {problem}")


def check_path_losses(losses: Sequence[pb.PathLoss], path: str = "pathLosses") -> None:
    check_count(path, len(losses), limits.MAX_PATH_LOSSES, "path losses")
    listed = list(losses)
    with collecting() as faults:
        rows = loss_rows(faults, listed, path)
        sources, targets = [loss.source for loss in listed], [loss.target for loss in listed]
        _check_ends(rows, sources, targets)
        rows.distinct("", list(zip(sources, targets, strict=True)))
        rows.numbers("lossDb", np.array([loss.loss_db for loss in listed]), 0, limits.MAX_LOSS_DB)
