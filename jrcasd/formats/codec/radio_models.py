"""From the `Interference` message to the model's parameters, in the network's indexes."""

from collections.abc import Sequence

from jrcas.v1 import scenario_pb2 as pb
from jrcasd.formats import limits
from jrcasd.formats.text.wording import link_label
from jrcasd.formats.validation import parts, whole
from jrcasd.formats.validation.faults import check_count, collecting
from jrcasd.model import radio_model
from jrcasd.model.network import Links, Nodes

DEFAULT_TX_POWER_DBM = 20.0
DEFAULT_MIN_SINR_DB = 10.0


def radio_model_of(message: pb.Interference, nodes: Nodes, links: Links) -> radio_model.RadioModel:
    match message.WhichOneof("model"):
        case "primary":
            return radio_model.Primary()
        case "protocol":
            return radio_model.Protocol(message.protocol.guard, message.acknowledged)
        case "transmitter":
            return radio_model.Transmitter(message.transmitter.guard)
        case "conflict_graph":
            return _conflict_graph(message.conflict_graph.conflicts, nodes, links)
        case "sinr":
            return _sinr(message.sinr, nodes, message.acknowledged)
    ranged = message.secondary.HasField("range_m")
    return radio_model.Secondary(message.secondary.range_m if ranged else None)


def _conflict_graph(
    conflicts: Sequence[pb.Conflict], nodes: Nodes, links: Links
) -> radio_model.ConflictGraph:
    path = "interference.conflictGraph.conflicts"
    check_count(path, len(conflicts), limits.MAX_CONFLICTS, "conflicts")
    keys = zip(links.source.tolist(), links.target.tolist(), links.flavor, strict=True)
    index = {(nodes.ids[u], nodes.ids[v], flavor): at for at, (u, v, flavor) in enumerate(keys)}
    with collecting() as faults:

        def find(row: int, field: str, link: pb.LinkRef) -> int:
            key = link.source, link.target, link.flavor
            if key not in index:
                faults.add(f"{path}[{row}].{field}", f"unknown link {link_label(*key)}")
            return index.get(key, 0)

        return radio_model.ConflictGraph(
            tuple(
                (find(row, "first", conflict.first), find(row, "second", conflict.second))
                for row, conflict in enumerate(conflicts)
            )
        )


def _sinr(message: pb.Sinr, nodes: Nodes, acknowledged: bool) -> radio_model.Sinr:
    path = "interference.sinr.pathLosses"
    parts.check_path_losses(message.path_losses, path)
    losses = list(message.path_losses)
    with collecting() as faults:
        rows = parts.loss_rows(faults, losses, path)
        source = whole.node_indexes(rows, "source", [loss.source for loss in losses], nodes.index)
        target = whole.node_indexes(rows, "target", [loss.target for loss in losses], nodes.index)
    pairs = zip(source.tolist(), target.tolist(), strict=True)
    measured = {pair: loss.loss_db for pair, loss in zip(pairs, losses, strict=True)}
    own = (
        "noise_dbm",
        "path_loss_exponent",
        "reference_loss_db",
        "sidelobe_loss_db",
        "carrier_sense_dbm",
    )
    given = {field.name: value for field, value in message.ListFields() if field.name in own}
    return radio_model.Sinr(**given, measured_loss_db=measured, acknowledged=acknowledged)
