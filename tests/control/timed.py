"""Agents that take time over a table, and what their tables carry at every instant."""

import heapq
import itertools
import math
import random

from jrcasd.control.rollout.node_table import Issued
from jrcasd.control.rollout.traffic import carried_mbps

FAST_SECONDS, SLOW_SECONDS = 0.1, 1.0


class Timed:
    """Each agent takes the newest table when it is free. `samples` has (time, rates by demand)."""

    def __init__(self, world, physical, slow_part=0.25, seed=0):
        self.world, self.physical, self.rng = world, physical, random.Random(seed)
        names = sorted(world.agents)
        self.slow = set(self.rng.sample(names, round(slow_part * len(names))))
        self.tables = {name: Issued.of(name, world.agents[name].table).table for name in names}
        self.samples, self._busy, self._queue, self._order = [], set(), [], itertools.count()
        self._sample()

    def run(self, seconds=math.inf):
        """Until nothing more happens, at the latest. Returns when that was."""
        world, end = self.world, self.world.now + seconds
        while True:
            while (
                world.plan() or world.step().tables or world.controller.rollout.due_at <= world.now
            ):
                pass
            self._start_applying()
            due_at = world.controller.rollout.due_at
            if self._queue and due_at < self._queue[0][0] and due_at <= end:
                world.now = due_at
                continue
            if not self._queue or self._queue[0][0] > end:
                last, world.now = world.now, end if end < math.inf else world.now
                return last
            world.now, _, name = heapq.heappop(self._queue)
            self._busy.remove(name)
            world.take(name)
            world.answer(name)
            self.tables[name] = Issued.of(name, world.agents[name].table).table
            self._sample()

    @property
    def totals(self):
        return [sum(rates.values()) for _, rates in self.samples]

    @property
    def lowest(self):
        """As a part of the lesser of the traffic at the start and at the end."""
        return min(self.totals) / min(self.totals[0], self.totals[-1])

    @property
    def silenced(self):
        """The demands that had something at the start and at the end, and nothing in between."""
        rates = [each for _, each in self.samples]
        served = {name for name, mbps in rates[0].items() if mbps and rates[-1].get(name)}
        return {name for name in served if min(each.get(name, 0) for each in rates) < 1e-12}

    def restart(self, new_epoch):
        """What agents were applying is lost too."""
        self._busy, self._queue = set(), []
        self.world.restart(new_epoch)
        self.world.connect(*self.world.agents)

    def _start_applying(self):
        for name, agent in self.world.agents.items():
            del agent.inbox[name in self._busy : -1]
            if agent.inbox and name not in self._busy and name not in self.world.stalled:
                seconds = SLOW_SECONDS if name in self.slow else FAST_SECONDS
                done_at = self.world.now + seconds * self.rng.uniform(1, 1.05)
                heapq.heappush(self._queue, (done_at, next(self._order), name))
                self._busy.add(name)

    def _sample(self):
        self.samples.append((self.world.now, carried_mbps(self.tables, self.physical)))
