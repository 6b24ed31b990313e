"""An emulated mesh that tells what its tables carry, over the links as they really are."""

import time
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from functools import cached_property

import numpy as np

from benchmarks.rig.faulty_mesh import FaultyMesh
from jrcas.v1.mesh_service_pb2 import NodeTable
from jrcasd.control.rollout.node_table import Issued, Table
from jrcasd.control.rollout.traffic import carried_mbps
from jrcasd.model.arrays import Floats, marked


class MeteredMesh(FaultyMesh):
    @cached_property
    def _trace(self) -> list[tuple[float, list[NodeTable]]]:
        return []

    def carried_mbps(self) -> float:
        links = self.network.links
        works = ~marked(np.array(list(self._air.cut), np.int64), len(links))
        real = replace(
            self.network, links=replace(links, capacity_mbps=links.capacity_mbps * works)
        )
        real.take_over_link_names(self.network)
        return sum(carried_mbps(_tables(list(self.tables.values())), real).values())

    def start_trace(self) -> None:
        self._trace[:] = [(time.monotonic(), list(self.tables.values()))]

    def end_trace(self) -> None:
        self._trace.append((time.monotonic(), []))

    def traced(self) -> tuple[Floats, Floats]:
        """The time of each table since `start_trace`, and what each demand then got."""
        tables, rates = dict[str, Table](), []
        for _, news in self._trace:
            tables |= _tables(news)
            carried = carried_mbps(tables, self.network)
            rates.append([carried.get(name, 0.0) for name in self.network.demands.ids])
        times = np.array([at for at, _ in self._trace])
        return times - times[0], np.array(rates)

    def report_with(self, measured: Callable[[float], float]) -> None:
        """Every node reports this for each of its rates. The real ones stay."""
        for node, agent in self.agents.items():
            view = self.views[node]
            links, demands = deepcopy((view.links_without(self._cut_peers[node]), view.demands))
            for link in links:
                link.capacity_mbps = measured(link.capacity_mbps)
            for demand in demands:
                demand.rate_mbps = measured(demand.rate_mbps)
            agent.report_topology(view.node, links, view.path_losses)
            agent.report_demands(demands)

    def _switch_to(self, table: NodeTable) -> None:
        super()._switch_to(table)
        if self._trace:
            self._trace.append((time.monotonic(), [table]))


def _tables(messages: list[NodeTable]) -> dict[str, Table]:
    return {message.node: Issued.of(message.node, message).table for message in messages}
