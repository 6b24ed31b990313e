"""What the operator has said about the plan: a hold, approval, and a plan to put in force.

The hold and the need for approval are saved. A proposal is not: after a restart the search runs
again, and what it finds has a new id.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime

from jrcas.v1.plan_pb2 import Plan
from jrcas.v1.status_pb2 import PlanRecord, Proposal
from jrcasd.control import journal as keys
from jrcasd.control.errors import NotFoundError, NotNowError, StaleError
from jrcasd.control.journal import Journal
from jrcasd.control.publishing.history import Published
from jrcasd.control.publishing.jobs import Candidate, Choice, Refusal
from jrcasd.control.publishing.pacing import Pacing
from jrcasd.control.rollout.node_table import amended
from jrcasd.model.errors import InputError, Violation


@dataclass(eq=False)
class Order:
    """A call that waits for its plan to be published."""

    choice: Choice
    cause: str
    revision: int  # the plan is judged against this one or a later
    holds: bool | None  # None leaves the hold as it is
    answer: PlanRecord | Exception | None = None


class Steering:
    def __init__(self, pacing: Pacing, journal: Journal, records: Mapping[str, bytes]) -> None:
        self._pacing, self._journal = pacing, journal
        self.hold_cause = records.get(keys.PLAN_HOLD, b"").decode()
        pacing.is_held = bool(self.hold_cause)
        self.needs_approval = keys.APPROVAL in records
        self.last_id = int(records.get(keys.PROPOSAL_ID, 0))
        self.order: Order | None = None
        self._waiting: tuple[Proposal, Published] | None = None
        self._is_rejected = False  # the planner's candidate
        if keys.PROPOSAL_WAITS in records:
            journal.flag(keys.PROPOSAL_WAITS, False)
            pacing.search_again()

    @property
    def proposal(self) -> Proposal | None:
        return self._waiting[0] if self._waiting else None

    def proposed_plan(self, proposal: int) -> Published:
        if self._waiting and self._waiting[0].id == proposal:
            return self._waiting[1]
        instead = f"proposal {self._waiting[0].id} does" if self._waiting else "none does"
        raise NotFoundError(f"proposal {proposal} does not wait for approval: {instead}")

    # What operators say

    def hold(self, cause: str) -> None:
        self.hold_cause, self._pacing.is_held = cause, True
        self._journal.put(keys.PLAN_HOLD, cause.encode())
        self._withdraw()

    def release(self) -> None:
        if self.hold_cause:
            self.hold_cause, self._pacing.is_held = "", False
            self._journal.put(keys.PLAN_HOLD, None)
            self._pacing.search_again()

    def require_approval(self, is_required: bool) -> None:
        if is_required != self.needs_approval:
            self.needs_approval, self._is_rejected = is_required, False
            self._journal.flag(keys.APPROVAL, is_required)
            if not is_required:
                self._withdraw()
                self._pacing.search_again()

    def apply(self, plan: Plan, cause: str, revision: int, may_repair: bool, holds: bool) -> Order:
        self._require_no_order()
        self.order = Order(Choice(plan.SerializeToString(), may_repair), cause, revision, holds)
        return self.order

    def approve(self, proposal: int, revision: int) -> Order:
        proposed = self.proposed_plan(proposal)
        self._require_no_order()
        choice = Choice(proposed.wire, proposed_for=proposed.snapshot)
        self.order = Order(choice, f"proposal {proposal} approved", revision, None)
        return self.order

    def reject(self, proposal: int) -> None:
        self.proposed_plan(proposal)
        self._require_no_order()
        self._withdraw()
        self._is_rejected = True

    def abandon(self, order: Order) -> None:
        """Its caller has gone. One that the planner has begun is still carried out."""
        if self.order is order:
            self.order = None

    # What the planner says

    def offer(self, candidate: Candidate | None, in_force: Published, time: datetime) -> None:
        """A search has ended. A proposal that it did not beat keeps its id, with new figures."""
        if candidate is None:
            self._withdraw()
            return
        self._is_rejected &= not candidate.is_new
        if self._is_rejected or self.hold_cause or not self.needs_approval:
            return
        proposal = Proposal()
        proposal.CopyFrom(candidate.figures)
        if self.proposal and not candidate.is_new:
            proposal.id = self.proposal.id
        else:
            proposal.id = self.last_id = self.last_id + 1
            self._journal.count(keys.PROPOSAL_ID, self.last_id)
            self._journal.flag(keys.PROPOSAL_WAITS, True)
        proposal.time.FromDatetime(time)
        proposal.revision = in_force.snapshot.revision
        frame = Plan.FromString(in_force.head).frame
        head = Plan(revision=proposal.revision, frame=frame, summary=proposal.summary)
        parts = amended(in_force.parts, candidate.parts)
        self._waiting = proposal, replace(in_force, head=head.SerializeToString(), parts=parts)

    def carried_out(self, order: Order, record: PlanRecord) -> None:
        self._withdraw()
        if order.holds:
            self.hold(order.cause)
        elif order.holds is not None:
            self.release()
        self.answer(order, record)

    def refused(self, order: Order, refusal: Refusal) -> None:
        if order.choice.proposed_for:
            self._withdraw()
            self._pacing.search_again()
            why = refusal.reasons[0]
            self.answer(order, StaleError(f"the proposal is overtaken, and withdrawn: {why}"))
        else:
            how = "even with a repair" if order.choice.may_repair else "without a repair"
            verdict = Violation(
                "", f"the plan does not fit today's mesh {how}; nothing has changed"
            )
            self.answer(order, InputError(verdict, *refusal.reasons))

    def answer(self, order: Order, answer: PlanRecord | Exception) -> None:
        order.answer = answer
        self.abandon(order)

    def _withdraw(self) -> None:
        if self._waiting:
            self._waiting = None
            self._journal.flag(keys.PROPOSAL_WAITS, False)

    def _require_no_order(self) -> None:
        if self.order:
            raise NotNowError(f"another call is still under way ({self.order.cause}): try again")
