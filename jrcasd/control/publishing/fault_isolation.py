"""Finds the report with which planning fails, by bisection over plans that are never published."""

from collections.abc import Callable, Generator

from jrcasd.control import journal as keys
from jrcasd.control.journal import Journal
from jrcasd.control.state.mesh_state import MeshState
from jrcasd.control.state.reports import Report, report_key
from jrcasd.control.state.snapshot import Snapshot


class FaultIsolation:
    """It works on the mesh as it was at its start, so later reports cannot mislead it."""

    def __init__(self, mesh: MeshState, changed: Callable[[str, float], None]) -> None:
        self._mesh, self._changed, sources = mesh, changed, mesh.sources
        self._rules, self._down = sources.rules, set(sources.down)
        reports: list[Report] = [each.report for each in sources.topology.values()]
        self._tried = {report_key(each): each for each in (*reports, *sources.demands.values())}
        self._records = {key: report.SerializeToString() for key, report in self._tried.items()}
        self._records[keys.SCENARIO] = sources.declared.wire
        self._records |= {keys.DRAINED + node: b"1" for node in sources.drained}
        self._records |= {keys.FORMER_GATEWAY + node: b"1" for node in sources.former_gateways}
        recent, whole = mesh.suspects.fallbacks(self._tried)
        self._fallbacks = recent + whole
        self._search = _bisection(len(recent), len(self._fallbacks))
        self._replaced = next(self._search, None)  # how many of the reports the next trial replaces
        self._reason = ""
        self.culprit: tuple[str, Report] | None = None  # its key, and its fallback

    @property
    def is_over(self) -> bool:
        return self._replaced is None

    def trial(self, revision: int, now: float) -> Snapshot:
        fallbacks = self._fallbacks[: self._replaced]
        records = self._records | {key: report.SerializeToString() for key, report in fallbacks}
        return MeshState(self._rules, Journal(), records, self._down, now).snapshot(revision)

    def note(self, failure: str) -> None:
        """Why the trial failed, or nothing."""
        self._reason = failure
        try:
            self._replaced = self._search.send(not failure)
        except StopIteration as end:
            self._replaced = None
            self.culprit = None if end.value is None else self._fallbacks[end.value]

    def set_aside(self, now: float) -> bool:
        """Whether a report was to blame."""
        mesh = self._mesh
        if self.culprit is None or (in_use := mesh.sources.report(self.culprit[0])) is None:
            return False
        key, fallback = self.culprit
        tried = self._tried[key]
        mesh.use(mesh.suspects.convict(key, tried, in_use, fallback, self._reason, now), now)
        self._changed(f"a report of {key.partition('/')[2]} set aside", now)
        return True


def _bisection(likely: int, count: int) -> Generator[int, bool, int | None]:
    """Yields how many to replace, is told whether that plans, and returns the one that matters.

    The last trial must fail again, or a fault that has passed by itself would convict a report.
    """
    failing = 0
    for passing in sorted({likely, count} - {0}):
        if (yield passing):
            while passing - failing > 1:
                middle = (failing + passing) // 2
                failing, passing = (failing, middle) if (yield middle) else (middle, passing)
            return None if (yield failing) else failing
        failing = passing
    return None
