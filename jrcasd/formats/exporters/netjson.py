"""A NetJSON NetworkGraph of directed links, with what the plan grants and sends on each."""

from importlib.metadata import version
from typing import Any

from jrcas.v1 import scenario_pb2 as pb
from jrcasd.formats.exporters.base import Export, Planned, json_text


def export_netjson(planned: Planned) -> Export:
    graph = {
        "type": "NetworkGraph",
        "protocol": "jrcasd",
        "version": version("jrcasd"),
        "metric": "load_mbps",
        "label": planned.network.name,
        "directed": True,
        "frame": _said(planned.air_figures),
        "channels": list(map(_said, planned.channel_figures)),
        "demands": list(map(_said, planned.demand_figures)),
        "nodes": list(map(_node, planned.scenario.nodes, planned.radio_figures)),
        "links": [
            _link(figures | _said(planned.link_limits(link)))
            for link, figures in enumerate(planned.link_figures)
        ],
    }
    return Export({"network.json": json_text(graph)})


def _said(figures: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in figures.items() if value not in (None, "", [])}


def _node(node: pb.Node, radios: list[dict[str, Any]]) -> dict[str, Any]:
    properties: dict[str, Any] = {"gateway": node.gateway, "radios": len(radios)}
    properties["radio_specs"] = list(map(_said, radios))
    if node.HasField("location"):
        properties["location"] = {"lat": node.location.latitude, "lng": node.location.longitude}
    if node.HasField("position"):
        properties["position"] = {"x": node.position.x, "y": node.position.y}
    addresses = {"local_addresses": list(dict.fromkeys(node.addresses))} if node.addresses else {}
    return {"id": node.id, **addresses, "properties": properties}


def _link(figures: dict[str, Any]) -> dict[str, Any]:
    return {
        "source": figures.pop("source"),
        "target": figures.pop("target"),
        "cost": figures["load_mbps"],
        "cost_text": f"{figures['load_mbps']:.4g} of {figures['granted_mbps']:.4g} Mb/s",
        "properties": figures,
    }
