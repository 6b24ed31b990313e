"""When to plan, and which kind of job comes next."""

import math
from collections.abc import Mapping

from jrcasd.control import journal as keys
from jrcasd.control.journal import Journal
from jrcasd.control.publishing.jobs import Kind

SEARCH_SHARES = (0.1, 0.3, 0.6)  # what a search finds is published after each part of its time
BURST_CHANGES = 8  # this many during one repair mean that more are coming
BURST_GAP_SECONDS, LONGEST_BURST_SECONDS = 0.1, 1.0
FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS = 0.5, 60.0
CAUSES_NAMED = 3


class Causes:
    def __init__(self) -> None:
        self.named: list[str] = []
        self.count = 0
        self.since = math.inf  # the time of the first

    def add(self, cause: str, now: float) -> None:
        if len(self.named) < CAUSES_NAMED:
            self.named.append(cause)
        self.count, self.since = self.count + 1, min(self.since, now)

    def followed_by(self, later: "Causes") -> "Causes":
        both = Causes()
        both.named = [*self.named, *later.named][:CAUSES_NAMED]
        both.count, both.since = self.count + later.count, min(self.since, later.since)
        return both

    def __str__(self) -> str:
        more = self.count - len(self.named)
        return "; ".join(self.named) + (f"; and {more} more changes" if more else "")


class Pacing:
    def __init__(
        self, search_seconds: float, journal: Journal, records: Mapping[str, bytes]
    ) -> None:
        self._search_seconds, self._journal = search_seconds, journal
        self.is_paused = keys.PAUSED in records
        self.is_held = False  # no search runs, and one that is owed waits
        # REPAIR_OWED: the plan was only trimmed. SEARCH_OWED: a repair may have left a gain.
        self._owed = {keys.REPAIR_OWED, keys.SEARCH_OWED} & records.keys()
        self.failures = 0  # in a row
        self.is_isolating = False  # trials take the place of repairs
        self._pending, self._taken = Causes(), Causes()
        self._due_at = math.inf  # for the pending changes
        self._burst_ends_at = self._calm_at = -math.inf
        self._not_before = dict.fromkeys(Kind, -math.inf)  # after a failure
        # A change does not end a search. The shares go round, so that long ones get their turn.
        self._searches_left = self._series if keys.SEARCH_OWED in self._owed else 0
        self._share, self._is_searching = 0, False

    def changed(self, cause: str, now: float, delay_seconds: float = 0.0) -> None:
        self._pending.add(cause, now)
        self._due_at = min(self._due_at, now + delay_seconds)
        self._calm_at = min(now + BURST_GAP_SECONDS, self._burst_ends_at)

    def hurry(self, now: float) -> None:
        """Somebody waits for the plan, so no change is put off."""
        if self._pending.count:
            self._due_at = min(self._due_at, now)

    @property
    def changed_at(self) -> float:
        """The time of the first change that the running job deals with."""
        return self._taken.since

    @property
    def change_due_at(self) -> float:
        return self._due_at

    def due_at(self, has_plan: bool) -> float:
        """When `take` next has a job, if the planner is free."""
        return min(at for at, _ in self._choices(has_plan))

    def take(self, now: float, has_plan: bool) -> tuple[Kind, float] | None:
        """The job to start now, and the seconds that it may search."""
        kind = next((kind for at, kind in self._choices(has_plan) if at <= now), None)
        if kind is None:
            return None
        if kind is Kind.IMPROVE:
            self._is_searching = True
            return kind, SEARCH_SHARES[self._share] * self._search_seconds
        if kind is not Kind.TRIAL:
            self._taken, self._pending, self._due_at = self._pending, Causes(), math.inf
        return kind, 0.0

    def retry_now(self) -> None:
        """A cause of the failures has been removed."""
        self._not_before |= dict.fromkeys((Kind.REPAIR, Kind.TRIM), -math.inf)

    def search_again(self) -> None:
        """Though nothing has changed, and even if searches have no time of their own."""
        self._owe(keys.SEARCH_OWED, True)
        self._searches_left = self._series + self._is_searching

    def searched(self) -> None:
        self._searches_left, self._is_searching = self._searches_left - 1, False
        self._share = (self._share + 1) % len(SEARCH_SHARES) if self._searches_left else 0
        if not self._searches_left:
            self._owe(keys.SEARCH_OWED, False)

    def succeeded(self, kind: Kind, is_trimmed: bool, is_search_owed: bool, now: float) -> Causes:
        """Returns the changes that the job dealt with."""
        if kind is Kind.IMPROVE:
            self.searched()
            return Causes()
        self._owe(keys.REPAIR_OWED, is_trimmed)
        if is_trimmed:
            self._searches_left, self._is_searching = 0, False
        else:
            if self._owe(keys.SEARCH_OWED, is_search_owed) and is_search_owed:
                self._share = 0  # much may be gained, so the short one comes first
            self.failures, self._not_before = 0, dict.fromkeys(Kind, -math.inf)
            self._searches_left = self._series + self._is_searching
        if self._pending.count >= BURST_CHANGES:
            self._burst_ends_at = now + LONGEST_BURST_SECONDS
            self._calm_at = now + BURST_GAP_SECONDS
        taken, self._taken = self._taken, Causes()
        return taken

    def failed(self, kind: Kind, now: float) -> None:
        self._searches_left, self._share = int(keys.SEARCH_OWED in self._owed), 0
        self._is_searching, self._not_before[Kind.IMPROVE] = False, now + LONGEST_RETRY_SECONDS
        if kind not in (Kind.IMPROVE, Kind.APPLY):
            wait = FIRST_RETRY_SECONDS * 2 ** min(self.failures, 10)
            self.failures += 1
            self._not_before[Kind.REPAIR] = now + min(wait, LONGEST_RETRY_SECONDS)
            if kind is not Kind.REPAIR:
                self._not_before[Kind.TRIM] = self._not_before[Kind.REPAIR]
            self._pending, self._taken = self._taken.followed_by(self._pending), Causes()
            self.hurry(now)

    @property
    def _series(self) -> int:
        return len(SEARCH_SHARES) if self._search_seconds else int(keys.SEARCH_OWED in self._owed)

    def _owe(self, key: str, is_owed: bool) -> bool:
        """Whether that is news."""
        if is_news := is_owed != (key in self._owed):
            self._owed ^= {key}
            self._journal.flag(key, is_owed)
        return is_news

    def _choices(self, has_plan: bool) -> list[tuple[float, Kind]]:
        """Each kind of job with its earliest time, the most pressing first."""
        due_at, choices = max(self._due_at, self._calm_at), []
        if has_plan and (self.is_paused or self.failures):
            choices.append((due_at, Kind.TRIM))
        if self.is_isolating:
            choices.append((-math.inf, Kind.TRIAL))
        elif not (self.is_paused and has_plan):
            choices.append((-math.inf if keys.REPAIR_OWED in self._owed else due_at, Kind.REPAIR))
            may_search = not (self.is_paused or self.is_held or self.failures)
            if self._searches_left and has_plan and may_search:
                is_held_up = due_at != self._due_at
                choices.append((due_at if is_held_up else -math.inf, Kind.IMPROVE))
        return [(max(at, self._not_before[kind]), kind) for at, kind in choices]
