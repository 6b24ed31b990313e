"""The search for a better plan, which goes on while changes are repaired."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Protocol

from jrcasd.engine.pinning.replanner import PinnedReplanner
from jrcasd.model.network import Network
from jrcasd.model.plan import Plan
from jrcasd.model.policy import Objective
from jrcasd.planning.assemble import with_bound_of
from jrcasd.planning.missed_guarantees import gives_one_up, missed_priorities
from jrcasd.planning.options import Options
from jrcasd.planning.replanner import SearchResult
from jrcasd.planning.route_quality import has_quicker_routes

_OWED_ROUNDS = 2  # of a search that has no time of its own


class Background(Protocol):
    """Where a search runs, on a copy of the engine's state."""

    def start(self, search: Callable[[], SearchResult | None]) -> None: ...

    def wait(self) -> bool:
        """Until the search has ended, or (false) another job is due."""

    def result(self) -> SearchResult | None: ...

    def cancel(self) -> None: ...


class _Search(NamedTuple):
    network: Network
    start: Plan
    seconds: float


class Proposed(NamedTuple):
    in_force: Plan  # with the best bound that is known
    candidate: Plan | None
    is_new: bool  # or it is the last candidate, repaired for the changes since


class Improver:
    """Its methods take today's network and the plan in force."""

    def __init__(
        self, options: Options, min_gain: float, replanner: PinnedReplanner, background: Background
    ) -> None:
        self._options, self._min_gain = options, min_gain
        self._replanner, self._background = replanner, background
        self._search: _Search | None = None
        self._candidate: tuple[SearchResult, Network] | None = None  # the last one proposed

    def wait(self, network: Network, plan: Plan, seconds: float) -> bool:
        """Starts a search if none is under way. False if another job is due before its end."""
        if not (self._search and self._search.seconds == seconds):
            self._background.cancel()
            rounds = self._options.rounds or (None if seconds else _OWED_ROUNDS)
            options = replace(self._options, time_limit_seconds=seconds, rounds=rounds)
            self._background.start(lambda: self._replanner.search(options, network))
            self._search = _Search(network, plan, seconds)
        return self._background.wait()

    def improved(self, network: Network, plan: Plan) -> Plan | None:
        """After `wait`: a better plan, or the same with a much better bound."""
        self._candidate = None
        if not (found := self._result(network)):
            return None
        is_better = self._is_worth_it(network, plan, found.plan)
        new = found.plan if is_better else with_bound_of(found.plan, plan)
        self._replanner.adopt(network, new, found.certificates)
        return new if is_better or plan.summary.gap - new.summary.gap >= self._min_gain else None

    def proposed(self, network: Network, plan: Plan) -> Proposed:
        """In place of `improved`: the plan in force stays, and the candidate until it is beaten."""
        found, last = self._result(network), None
        if self._candidate:
            last, old = self._candidate
            last = last if old is network else self._replanner.rebased(last, old, network)
        if proof := found or last:
            plan = with_bound_of(proof.plan, plan)
            self._replanner.adopt(network, plan, proof.certificates)
        best = last if last and self._is_worth_it(network, plan, last.plan) else None
        rivals = [plan, best.plan] if best else [plan]
        if found and all(self._is_worth_it(network, each, found.plan) for each in rivals):
            best = found
        self._candidate = (best, network) if best else None
        return Proposed(plan, best.plan if best else None, best is not last)

    def cancel(self) -> None:
        """For when the network's indexes change."""
        self._background.cancel()
        self._search = self._candidate = None

    def _result(self, network: Network) -> SearchResult | None:
        """Repaired for the changes that the search missed. The replanner's `adopt` comes next."""
        search, self._search = self._search, None
        assert search
        found = self._background.result()
        if not found or search.network is network:
            return found
        if not self._is_worth_it(search.network, search.start, found.plan):
            return None
        return self._replanner.rebased(found, search.network, network)

    def _is_worth_it(self, network: Network, old: Plan, new: Plan) -> bool:
        """Whether it keeps more guarantees, or as many with a gain that pays for the tables."""
        old, new = (self._replanner.to_compare(network, each) for each in (old, new))
        if gives_one_up(network, old, new):
            return False
        if missed_priorities(network, new) < missed_priorities(network, old):
            return True
        if not network.policy.unrestricted_routes and has_quicker_routes(old, new):
            return True
        return is_gain(network.policy.objective, old, new, self._min_gain)


def is_gain(objective: Objective, old: Plan, new: Plan, min_gain: float) -> bool:
    """The two plans need not have the same indexes."""
    before, after, factor = old.summary, new.summary, 1 + min_gain + 1e-9
    if after.merit > before.merit * factor:
        return True
    # The fair objective also cares for what lies above the smallest share.
    if objective is not Objective.FAIR or after.merit < before.merit * (1 - 1e-9):
        return False
    if new.unserved != old.unserved:
        return new.unserved < old.unserved
    return after.throughput_mbps > before.throughput_mbps * factor
