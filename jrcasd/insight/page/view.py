"""What the page shows, in the shape that its script reads. Nodes are named by index."""

import json
from dataclasses import dataclass

import numpy as np

from jrcasd.formats.codec.plan import airtimes_of, grants_of
from jrcasd.insight.loads import link_loads_mbps
from jrcasd.insight.page import layout
from jrcasd.insight.page.drawing import Drawing
from jrcasd.insight.situation import Situation
from jrcasd.model.arrays import Floats
from jrcasd.model.frame import Frame
from jrcasd.model.network import Network
from jrcasd.model.plan import Plan, Route, Summary


@dataclass(frozen=True)
class NodeView:
    id: str
    radios: int
    gateway: bool
    placed: bool
    radio_names: list[str]  # of the first few, or none


@dataclass(frozen=True)
class GrantView:
    channel: int
    source_radio: int
    target_radio: int
    slots: tuple[int, ...]
    airtime: float  # under contention, in place of slots


@dataclass(frozen=True)
class LinkView:
    source: int
    target: int
    flavor: str
    wired: bool
    capacity_mbps: float  # as stated, with the guard still in it
    load_mbps: float
    grants: list[GrantView]


@dataclass(frozen=True)
class DemandView:
    id: str
    source: int  # -1: any gateway
    target: int
    asked_mbps: float
    guaranteed_mbps: float
    max_delay_ms: float | None
    route: Route


@dataclass(frozen=True)
class Layouts:
    by_place: list[list[float]] | None
    by_links: list[list[float]]


@dataclass(frozen=True)
class View:
    name: str
    version: int  # 0: not from a controller
    objective: str
    contended: bool
    frame: Frame
    channels: tuple[int, ...]
    summary: Summary
    nodes: list[NodeView]
    links: list[LinkView]
    demands: list[DemandView]
    layouts: Layouts


@dataclass(frozen=True)
class BottleneckView:
    kind: str
    description: str
    weight: float
    nodes: list[str]  # ids, since prices may be older than the plan
    links: list[tuple[str, str]]


def view_of(situation: Situation, drawing: Drawing) -> View:
    network, plan, by_place = situation.network, situation.plan, drawing.by_place
    nodes, demands = network.nodes, network.demands
    placed = layout.trusted_places(network).tolist()
    names = [[spec.name for spec in specs] for specs in nodes.specs]
    columns = nodes.radios.tolist(), nodes.gateway.tolist(), placed, names
    node_rows = zip(nodes.ids, *columns, strict=True)
    ends = demands.source.tolist(), demands.target.tolist()
    limits_ms = [ms if np.isfinite(ms) else None for ms in demands.max_delay_ms.tolist()]
    asked = demands.rate_mbps.tolist(), demands.guaranteed_mbps.tolist(), limits_ms
    demand_rows = zip(demands.ids, *ends, *asked, plan.routes, strict=True)
    return View(
        name=network.name,
        version=situation.version,
        objective=network.policy.objective,
        contended=network.is_contended,
        frame=plan.frame,
        channels=network.channel_ids,
        summary=plan.summary,
        nodes=[NodeView(*row) for row in node_rows],
        links=_links(network, plan),
        demands=[DemandView(*row) for row in demand_rows],
        layouts=Layouts(
            None if by_place is None else _rounded(by_place), _rounded(drawing.by_links)
        ),
    )


def to_json(value: object) -> str:
    """Safe inside a script element, whatever the ids hold."""
    text = json.dumps(value, default=_plain, separators=(",", ":"), allow_nan=False)
    return text.replace("<", "\\u003c")


def _plain(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else vars(value)


def _rounded(points: Floats) -> list[list[float]]:
    return [[round(x, 5), round(y, 5)] for x, y in points.tolist()]


def _links(network: Network, plan: Plan) -> list[LinkView]:
    links = network.links
    grants: list[list[GrantView]] = [[] for _ in range(len(links))]
    airtimes = airtimes_of(network, plan.schedule)
    for link, lanes in grants_of(network, plan.schedule):
        grants[link] = [
            GrantView(*tuning, slots, airtimes.get((link, tuning), 0.0))
            for tuning, slots in lanes.items()
        ]
    rows = zip(
        links.source.tolist(),
        links.target.tolist(),
        links.flavor,
        links.wired.tolist(),
        network.stated_mbps.tolist(),
        link_loads_mbps(network, plan).tolist(),
        grants,
        strict=True,
    )
    return [LinkView(*row) for row in rows]
