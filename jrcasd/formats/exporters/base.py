"""What exporters start from and what they return."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from jrcas.v1 import plan_pb2
from jrcas.v1 import scenario_pb2 as pb
from jrcasd.model.arrays import Floats
from jrcasd.model.network import Network
from jrcasd.model.plan import Plan
from jrcasd.model.radios import ANY_RADIO, POLICY_RETUNE


class Cell(NamedTuple):
    slot: int
    channel: int  # an index into Network.channel_ids
    source: int
    source_radio: int
    target: int
    target_radio: int
    link: int


@dataclass(frozen=True)
class Planned:
    scenario: pb.Scenario
    network: Network
    plan: Plan
    loads_mbps: Floats  # of each link
    tunings: Sequence[plan_pb2.Tuning] = ()  # also of radios that have no grant

    @cached_property
    def cells(self) -> list[Cell]:
        """In the order of time."""
        cells, links = self.plan.schedule, self.network.links
        ends = links.source[cells.link], cells.source_radio, links.target[cells.link]
        columns = cells.slot, cells.channel, *ends, cells.target_radio, cells.link
        return sorted(map(Cell._make, np.stack(columns).T.tolist()))

    @property
    def guaranteed(self) -> list[int]:
        """The demands with a guarantee that the plan keeps."""
        asking = np.flatnonzero(self.network.demands.has_guarantee).tolist()
        return [demand for demand in asking if not self.plan.routes[demand].guarantee_missed]

    @cached_property
    def radio_figures(self) -> list[list[dict[str, Any]]]:
        """Of each node. `channel` is set for a radio that stays on one."""
        network, radios = self.network, self.network.nodes.each_radio
        used: list[set[int]] = [set() for _ in radios.node]
        for cell in self.cells:
            for node, radio in (cell.source, cell.source_radio), (cell.target, cell.target_radio):
                used[radios.first[node] + radio].add(network.channel_ids[cell.channel])
        figures: list[list[dict[str, Any]]] = [[] for _ in network.nodes.ids]
        for row, node in enumerate(radios.node.tolist()):
            radio, specs = len(figures[node]), network.nodes.specs[node]
            retune = int(radios.retune_microseconds[row])
            figures[node].append(
                {
                    "radio": radio,
                    "name": specs[radio].name if radio < len(specs) else "",
                    "allowed_channels": list(compress(network.channel_ids, radios.allowed[row])),
                    "static_channel": bool(radios.is_static[row]) or network.policy.static_channels,
                    "retune_microseconds": (
                        network.policy.retune_microseconds if retune == POLICY_RETUNE else retune
                    ),
                    "channel": min(used[row]) if len(used[row]) == 1 else None,
                }
            )
        return figures

    @property
    def channel_figures(self) -> list[dict[str, Any]]:
        return [
            {
                "channel": each.id,
                "center_mhz": each.center_mhz if each.HasField("center_mhz") else None,
                "width_mhz": each.width_mhz if each.HasField("width_mhz") else None,
            }
            for each in self.scenario.channels or [pb.Channel(id=self.network.channel_ids[0])]
        ]

    @property
    def air_figures(self) -> dict[str, Any]:
        """What holds for every cell."""
        interference = self.scenario.interference
        has_threshold = interference.sinr.HasField("ack_min_sinr_db")
        return {
            **asdict(self.plan.frame),
            "acknowledged": interference.acknowledged,
            "margin_db": interference.sinr.margin_db,
            "ack_min_sinr_db": interference.sinr.ack_min_sinr_db if has_threshold else None,
        }

    @property
    def demand_figures(self) -> list[dict[str, Any]]:
        return [
            {
                "id": demand.id,
                "source": demand.source,
                "target": demand.target,
                "rate_mbps": rounded(demand.rate_mbps),
                "granted_mbps": rounded(route.rate_mbps),
                "worst_delay_ms": rounded(route.worst_delay_ms),
                "unserved_reason": route.unserved_reason,
                "guaranteed_mbps": demand.guaranteed_mbps,
                "priority": demand.priority,
                "max_delay_ms": demand.max_delay_ms if demand.HasField("max_delay_ms") else None,
                "single_path": demand.single_path,
                "guarantee_missed": route.guarantee_missed,
            }
            for demand, route in zip(self.scenario.demands, self.plan.routes, strict=True)
        ]

    def link_limits(self, link: int) -> dict[str, Any]:
        """Empty or None where the link has none."""
        links = self.network.links
        own = [] if links.channels[link].all() else links.channels[link]
        ties = {"source_radio": links.source_radio[link], "target_radio": links.target_radio[link]}
        return {
            "allowed_channels": list(compress(self.network.channel_ids, own)),
            **{end: None if radio == ANY_RADIO else int(radio) for end, radio in ties.items()},
        }

    @cached_property
    def link_figures(self) -> list[dict[str, Any]]:
        """A capacity is as stated. What is granted has the guard taken off."""
        links, ids = self.network.links, self.network.channel_ids
        stated_mbps = self.network.stated_mbps.tolist()
        channels: list[list[int]] = [[] for _ in range(len(links))]
        for cell in self.cells:
            channels[cell.link].append(ids[cell.channel])
        figures, granted = [], self.plan.schedule.link_airtime(self.plan.frame, len(links))
        for link, (source, target, flavor) in enumerate(self.network.link_keys):
            wired, capacity = bool(links.wired[link]), float(links.capacity_mbps[link])
            airtime = 1 if wired else float(granted[link])
            figures.append(
                {
                    "source": source,
                    "target": target,
                    "flavor": flavor,
                    "wired": wired,
                    "capacity_mbps": stated_mbps[link],
                    "granted_mbps": rounded(capacity * airtime),
                    "load_mbps": rounded(self.loads_mbps[link]),
                    "cells": 0 if self.network.is_contended else len(channels[link]),
                    "channels": sorted(set(channels[link])),
                }
            )
        return figures


@dataclass(frozen=True)
class Export:
    files: dict[str, str]  # by name
    notes: list[str] = field(default_factory=list)  # what the user must know or do


def rounded(value: float) -> float:
    """Without the solver's last digits."""
    return float(f"{value:.9g}")


def json_text(document: dict[str, Any]) -> str:
    """With each object of a list on a line of its own."""

    def member(value: object) -> str:
        if isinstance(value, list) and value and isinstance(value[0], dict):
            return "[\n" + ",\n".join(f"    {json.dumps(item)}" for item in value) + "\n  ]"
        return json.dumps(value)

    members = (f'  "{name}": {member(value)}' for name, value in document.items())
    return "{\n" + ",\n".join(members) + "\n}\n"
