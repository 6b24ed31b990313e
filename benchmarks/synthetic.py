"""Random meshes of any size, at the density of the paper's study: 100 nodes in 100 m x 100 m."""

from enum import StrEnum

import numpy as np
from scipy.spatial import KDTree

from jrcas.v1 import scenario_pb2 as pb
from jrcasd.formats.codec.enums import OBJECTIVE_NUMBERS
from jrcasd.model.arrays import Floats
from jrcasd.model.network import GATEWAY_ID
from jrcasd.model.policy import Objective


class Layout(StrEnum):
    UNIFORM = "uniform"  # the paper's: 1 Mb/s links, and pairs that ask for 5 Mb/s
    CLUSTERS = "clusters"  # the same traffic, with most nodes gathered in villages
    ACCESS = "access"  # rates that fall with distance, and traffic through gateways
    HALL = "hall"  # the same in one room, where all are linked


_AREA_PER_NODE_M2 = 100
_RANGE_M = 20.0
_HALL_SIDE_M = 14.0
_NODES_PER_VILLAGE, _VILLAGE_SPREAD_M = 12, 9.0
_NODES_PER_GATEWAY = 25
_STEP_ENDS_M, _STEP_RATES_MBPS = np.array([8, 12, 16]), np.array([54.0, 36.0, 18.0, 6.0])
_MODELS = {
    "primary": pb.Interference(primary=pb.Primary()),
    "secondary": pb.Interference(secondary=pb.Secondary()),
    "protocol": pb.Interference(protocol=pb.Protocol(guard=0.5)),
    "transmitter": pb.Interference(transmitter=pb.Transmitter(guard=0.1)),
    # At 0 dBm a link of full range is 16 dB above the noise, and needs 10.
    "sinr": pb.Interference(sinr=pb.Sinr(tx_power_dbm=0)),
}


def random_scenario(
    nodes: int = 100,
    *,
    layout: str = Layout.UNIFORM,
    model: str = "secondary",
    channels: int = 15,
    radios: int = 10,
    slots: int = 100,
    objective: str = Objective.FAIR,
    pairs: int | None = None,
    single_path: bool = False,
    static_channels: bool = False,
    seed: int = 1,
) -> pb.Scenario:
    """Places, links and demands depend only on `nodes`, `layout`, `pairs` and `seed`.

    `pairs` is the number of demands outside the access layout; by default 35 per 100 nodes.
    """
    kind, rng = Layout(layout), np.random.default_rng(seed)
    scenario = pb.Scenario(
        name=f"{kind}-{nodes}-{model}-seed{seed}",
        frame=pb.Frame(slots=slots),
        channels=[pb.Channel(id=number) for number in range(1, channels + 1)],
        interference=_MODELS[model],
        policy=pb.Policy(
            objective=OBJECTIVE_NUMBERS[Objective(objective)],
            single_path=single_path,
            static_channels=static_channels,
        ),
    )
    places = _places(rng, nodes, kind)
    for node, (x, y) in enumerate(places.tolist()):
        scenario.nodes.add(id=f"n{node}", radios=radios, position=pb.Position(x=x, y=y))
    _add_links(scenario, places, kind)
    if kind in (Layout.ACCESS, Layout.HALL):
        _add_gateway_traffic(scenario, rng)
    else:
        _add_pair_traffic(scenario, rng, nodes * 35 // 100 if pairs is None else pairs)
    return scenario


def _places(rng: np.random.Generator, count: int, layout: Layout) -> Floats:
    side_m = _HALL_SIDE_M if layout is Layout.HALL else np.sqrt(count * _AREA_PER_NODE_M2)
    places = rng.uniform(0, side_m, (count, 2))
    if layout is Layout.CLUSTERS:
        outlying = count - 2 * count // 3
        village = rng.integers(max(1, count // _NODES_PER_VILLAGE), size=count - outlying)
        places[outlying:] = rng.normal(places[village], _VILLAGE_SPREAD_M)
    return places.round(2)


def _add_links(scenario: pb.Scenario, places: Floats, layout: Layout) -> None:
    ends = np.unique(KDTree(places).query_pairs(_RANGE_M, output_type="ndarray"), axis=0)
    length_m = np.linalg.norm(places[ends[:, 0]] - places[ends[:, 1]], axis=1)
    stepped = _STEP_RATES_MBPS[np.searchsorted(_STEP_ENDS_M, length_m)]
    rates = stepped if layout in (Layout.ACCESS, Layout.HALL) else np.ones(len(ends))
    for (u, v), rate in zip(ends.tolist(), rates.tolist(), strict=True):
        scenario.links.add(source=f"n{u}", target=f"n{v}", capacity_mbps=rate, two_way=True)


def _add_demand(scenario: pb.Scenario, source: str, target: str, rate_mbps: float) -> None:
    name = f"d{len(scenario.demands)}"
    scenario.demands.add(id=name, source=source, target=target, rate_mbps=rate_mbps)


def _add_pair_traffic(scenario: pb.Scenario, rng: np.random.Generator, pairs: int) -> None:
    """No node is in two pairs until every node is in one."""
    count = len(scenario.nodes)
    while count > 1 and (missing := pairs - len(scenario.demands)) > 0:
        ends = rng.permutation(count)[: count // 2 * 2].reshape(-1, 2)
        for source, target in ends[:missing].tolist():
            _add_demand(scenario, f"n{source}", f"n{target}", 5)


def _add_gateway_traffic(scenario: pb.Scenario, rng: np.random.Generator) -> None:
    """Every other node downloads, and one in three uploads too."""
    gateways = max(1, len(scenario.nodes) // _NODES_PER_GATEWAY)
    for node in scenario.nodes[:gateways]:
        node.gateway = True
    clients = [node.id for node in scenario.nodes[gateways:]]
    for client, rate in zip(clients, rng.choice([2, 5, 10], len(clients)).tolist(), strict=True):
        _add_demand(scenario, GATEWAY_ID, client, rate)
    for client in clients[::3]:
        _add_demand(scenario, client, GATEWAY_ID, 2)
