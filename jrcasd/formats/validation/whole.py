"""Checks on how the parts of a scenario fit together."""

from collections.abc import Mapping, Sequence

import numpy as np

from jrcas.v1 import scenario_pb2 as pb
from jrcasd.formats.text.wording import shown
from jrcasd.formats.validation.faults import Rows, collecting
from jrcasd.formats.validation.parts import node_rows
from jrcasd.model import radio_model
from jrcasd.model.arrays import Bools, Ints
from jrcasd.model.network import Network

_UNKNOWN = -2


def node_indexes(rows: Rows, field: str, names: Sequence[str], index: Mapping[str, int]) -> Ints:
    found = np.array([index.get(name, _UNKNOWN) for name in names], np.int64)
    rows.where(found == _UNKNOWN, field, lambda row: f"unknown node {shown(names[row])}")
    return found


def check_tied_radios(rows: Rows, field: str, radio: Ints, radios: Ints) -> None:
    """`radios`: how many the node at that end of each link has."""
    rows.where(
        radio >= radios,
        field,
        lambda row: f"there is no radio {radio[row]}: the node has {radios[row]}, numbered from 0",
    )


def check_one_kind_of_place(nodes: Sequence[pb.Node]) -> None:
    kinds: list[str | None] = [node.WhichOneof("place") for node in nodes]
    if "position" in kinds and "location" in kinds:
        rare, usual = sorted(("location", "position"), key=kinds.count)
        other = nodes[kinds.index(usual)].id
        problem = f"a scenario has one kind of place, and node {shown(other)} has a {usual}"
        with collecting() as faults:
            wrong = np.array([kind == rare for kind in kinds])
            node_rows(faults, nodes).where(wrong, rare, lambda _: problem)


def check_places(network: Network) -> None:
    """The model must be able to place both ends of each radio link."""
    links, model = network.links, network.radio_model
    unplaced = np.isnan(network.nodes.places[:, 0])
    lacking = ~links.wired & (unplaced[links.source] | unplaced[links.target])
    match model:
        case radio_model.Protocol() | radio_model.Transmitter():
            need = f"the {type(model).__name__.lower()} model needs"
        case radio_model.Secondary() if model.range_m is not None:
            need = "secondary.rangeM needs"
        case radio_model.Sinr():
            need = "the sinr model needs, unless the loss is in pathLosses,"
            lacking = _unmeasured(network, model, lacking)
        case _:
            return
    ids = network.nodes.ids
    link_at = {
        int(end): link
        for link in np.flatnonzero(lacking)[::-1].tolist()
        for end in (links.source[link], links.target[link])
        if unplaced[end]
    }
    field = "location" if network.nodes.geographic else "position"
    with collecting() as faults:
        for node, link in sorted(link_at.items()):
            ends = f"{shown(ids[links.source[link]])}->{shown(ids[links.target[link]])}"
            problem = f"node {shown(ids[node])} has no position or location"
            faults.add(f"nodes[{node}].{field}", f"{problem}, which {need} for radio link {ends}")


def _unmeasured(network: Network, model: radio_model.Sinr, among: Bools) -> Bools:
    measured, links, result = model.measured_loss_db, network.links, among.copy()
    ends = zip(links.source[among].tolist(), links.target[among].tolist(), strict=True)
    result[among] = [(u, v) not in measured and (v, u) not in measured for u, v in ends]
    return result
