"""What `jrcasd channels` prints and writes."""

import itertools
from collections.abc import Iterator

import numpy as np

from jrcasd.cli.support.channels_today import Today
from jrcasd.cli.support.options import printable
from jrcasd.cli.support.render import counted, figure
from jrcasd.formats.codec.messages import message_text
from jrcasd.formats.codec.plan import plan_message
from jrcasd.formats.exporters import openwisp, uci
from jrcasd.formats.exporters.base import Export
from jrcasd.formats.exporters.sheets import csv_text
from jrcasd.formats.exporters.turns import RouterTurn, turn_of
from jrcasd.formats.text.wording import shown
from jrcasd.model.arrays import Ints
from jrcasd.model.errors import InputError
from jrcasd.model.network import Network
from jrcasd.planning.contention.hearing import assumption_of
from jrcasd.planning.contention.retuning_order import RetuningStep, retuning_steps
from jrcasd.planning.contention.tunings import UNTUNED, lanes_up
from jrcasd.planning.contention.unmanaged.advice import Advice
from jrcasd.planning.contention.unmanaged.metrics import MeshProtocol

_MOST_STEPS_SHOWN = 10
_NOTICEABLE = 1.1


class ChannelReport:
    def __init__(
        self, network: Network, protocol: MeshProtocol, today: Today, advice: Advice
    ) -> None:
        self._network, self._protocol, self._today, self._advice = network, protocol, today, advice
        self._radios = network.nodes.each_radio
        ids = np.r_[network.channel_ids, 0]  # the last serves UNTUNED
        self._old, self._new = ids[today.tunings].tolist(), ids[advice.tunings].tolist()
        self._steps = retuning_steps(network, advice.usable, today.tunings, advice.tunings)

    def lines(self, most_steps: int = _MOST_STEPS_SHOWN) -> Iterator[str]:
        yield "Assumed:"
        yield from (f"  {line}" for line in self._assumptions() if line)
        yield from self._figures()
        if not self._steps:
            yield "No change was found that helps."
            return
        count = sum(len(step.radios) for step in self._steps)
        yield f"Change {counted(count, 'radio')}, in this order. Between steps nobody is cut off."
        turns = itertools.count(1)
        for number, step in enumerate(self._steps[:most_steps], 1):
            waiting = f"{counted(len(step.waiting), 'node')} cut off until the last is done"
            yield f"Step {number}" + f": these change together, with {waiting}" * bool(step.waiting)
            for node, rows in self._by_node(step):
                changes = (
                    f"radio {self._number(r)} from channel {self._old[r]} to {self._new[r]}"
                    for r in rows
                )
                yield f"  turn {next(turns)}: {self._network.nodes.ids[node]}, {', '.join(changes)}"
        if len(self._steps) > most_steps:
            yield f"and {counted(len(self._steps) - most_steps, 'more step')}, in steps.txt"

    def export(self) -> Export:
        files = {
            "steps.txt": "".join(f"{printable(line)}\n" for line in self.lines(len(self._steps))),
            "channels.csv": self._table(),
            "plan.json": self._plan_text(),
        }
        try:
            turns, notes = self._turns(), []
        except InputError as error:
            turns, notes = [], [f"uci.sh and openwisp.json have no turns: {error}"]
        for each in uci.export_uci(turns), openwisp.export_openwisp(turns):
            files, notes = files | each.files, notes + each.notes
        if turns:
            notes.append(f"for each turn, run: ssh root@ROUTER sh -s TURN < {uci.FILE}")
        return Export(files, notes)

    def _assumptions(self) -> Iterator[str]:
        today, network = self._today, self._network
        guessed = ~today.is_stated & (today.tunings != UNTUNED)
        channels, counts = np.unique(np.array(self._old, int)[guessed], return_counts=True)
        spread = ", ".join(f"{n} on {channel}" for channel, n in zip(channels, counts, strict=True))
        yield bool(spread) * (
            f"today's channel is known for {today.is_stated.sum()} of {len(guessed)} radios; the "
            f"others share their neighbours', or else the first listed: {spread} "
            "(import --nodes, --channels)"
        )
        if unsure := int((guessed & (today.allowed != self._radios.allowed).any(axis=1)).sum()):
            yield f"{counted(unsure, 'radio')} of unknown band stay in that channel's band"
        down = self._advice.usable & ~network.links.wired
        down[lanes_up(network, self._advice.usable, today.tunings).link] = False
        for link in np.flatnonzero(down)[:1].tolist():
            ends = " to ".join(map(shown, network.link_keys[link][:2]))
            yield (
                f"{down.sum()} directed links are down on those channels, such as {ends}: "
                "check the radios of their ends"
            )
        if stuck := int((today.allowed.sum(axis=1) == 1).sum()):
            yield f"{stuck} of the radios have no other channel to go to (import --channels)"
        yield (
            f"{self._protocol} picks the routes (--routing), over links that work both ways, and a "
            "link's quality is its capacity over the best"
        )
        yield "a link is as good on any channel that both its ends can use"
        yield assumption_of(network)

    def _figures(self) -> Iterator[str]:
        plans, asked = (self._advice.before, self._advice.after), self._network.demands.rate_mbps
        mbps = np.array([[route.rate_mbps for route in plan.routes] for plan in plans])[
            :, asked > 0
        ]
        shares = (mbps / asked[asked > 0])[:, mbps.any(axis=0)]
        rows = {"Throughput, Mb/s": mbps.sum(axis=1)}
        if shares.size:
            rows["Smallest share"] = shares.min(axis=1)
            rows["Share of the worst tenth"] = np.quantile(shares, 0.1, axis=1)
            rows["Median share"] = np.median(shares, axis=1)
        rows["Demands served"] = (mbps > 0).sum(axis=1)
        rows["Directed radio links up"] = np.array(
            [self._links_up(each) for each in (self._today.tunings, self._advice.tunings)]
        )
        yield f"{'':26}{'today':>10}{'planned':>10}"
        for title, (old, new) in rows.items():
            gain = f"{new / old - 1:+9.0%}" if old and new != old else ""
            yield f"{title:26}{figure(old):>10}{figure(new):>10}{gain}"
        more, less = (int((a > _NOTICEABLE * b).sum()) for a, b in (mbps[::-1], mbps))
        yield f"Demands that gain a tenth or more: {more}. Those that lose as much: {less}."

    def _links_up(self, tunings: Ints) -> int:
        return len(np.unique(lanes_up(self._network, self._advice.usable, tunings).link))

    def _by_node(self, step: RetuningStep) -> list[tuple[int, list[int]]]:
        groups = itertools.groupby(step.radios, lambda row: int(self._radios.node[row]))
        return [(node, list(rows)) for node, rows in groups]

    def _number(self, row: int) -> int:
        return int(row - self._radios.first[self._radios.node[row]])

    def _turns(self) -> list[RouterTurn]:
        turns, now = [], list(self._old)
        for node, rows in itertools.chain(*map(self._by_node, self._steps)):
            old = dict(enumerate(now[slice(*self._radios.first[node : node + 2])]))
            new = {self._number(row): self._new[row] for row in rows}
            turns.append(turn_of(self._network, node, new, old))
            for row in rows:
                now[row] = self._new[row]
        return turns

    def _table(self) -> str:
        """The radios that change come first, in their order."""
        places, turns = dict[int, tuple[int, int]](), itertools.count(1)
        for number, step in enumerate(self._steps, 1):
            for (_, rows), turn in zip(self._by_node(step), turns, strict=False):
                places |= dict.fromkeys(rows, (number, turn))
        table = (
            (
                self._network.nodes.ids[self._radios.node[row]],
                self._number(row),
                self._new[row] or None,
                self._old[row] or None,
                not self._today.is_stated[row],
                *places.get(row, (None, None)),
            )
            for row in dict.fromkeys([*places, *range(len(self._new))])
        )
        return csv_text("node,radio,channel,today,today_is_assumed,step,turn", table)

    def _plan_text(self) -> str:
        """With the radios that are left without a neighbour, which no grant names."""
        message = plan_message(self._network, self._advice.after)
        del message.tunings[:]
        for row in np.flatnonzero(self._advice.tunings != UNTUNED).tolist():
            node = self._network.nodes.ids[self._radios.node[row]]
            message.tunings.add(node=node, radio=self._number(row), channel=self._new[row])
        return message_text(message)
