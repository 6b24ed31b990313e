"""What the controller asks of its planner, and what comes back.

The planner keeps the scenario and the plan from one job to the next, and each side sends only what
has changed. A planner that is new, or has failed, starts with ADOPT if there is a plan.
"""

from dataclasses import dataclass, field
from enum import StrEnum

from jrcas.v1.status_pb2 import PlanRecord, Proposal
from jrcasd.control.rollout.node_table import Amendment
from jrcasd.control.rollout.pins import Pinned
from jrcasd.control.state.snapshot import Snapshot
from jrcasd.model.delta import NetworkDelta
from jrcasd.model.errors import Violation
from jrcasd.model.network import Network


class Kind(StrEnum):
    ADOPT = "adopt"  # takes in a plan, and gives all its tables and parts
    REPAIR = "repair"
    TRIM = "trim"  # only removes what has become invalid
    TRIAL = "trial"  # plans a whole scenario, only to see whether that fails
    IMPROVE = "improve"  # waits for the search, which it starts if none is under way
    APPLY = "apply"  # puts the operator's choice in the place of the plan


@dataclass(frozen=True)
class Choice:
    plan: bytes
    may_repair: bool = False
    proposed_for: Snapshot | None = None  # a proposal is repaired, and must still be a gain


@dataclass(frozen=True)
class Job:
    kind: Kind
    scenario: Snapshot | dict[str, bytes]  # or the parts that have changed since the last job
    is_first: bool = False  # no plan is in force, so the outcome has all tables and parts
    plan: bytes = b""  # to adopt
    seconds: float = 0.0  # of search. With none, it makes a few rounds.
    needs_approval: bool = False  # a better plan is only a candidate
    choice: Choice | None = None  # to apply
    pinned: Pinned = field(default_factory=Pinned)


@dataclass(frozen=True)
class Candidate:
    """A better plan that has passed the verifier, as a change to the one in force."""

    parts: dict[str, bytes]
    figures: Proposal
    is_new: bool  # or it is the last candidate, repaired for the changes since


@dataclass(frozen=True)
class Refusal:
    """Of a choice. The planner is as it was."""

    reasons: tuple[Violation, ...]


@dataclass(frozen=True)
class Outcome:
    """A plan that has passed the verifier, as a change to the one before."""

    network: Network | NetworkDelta
    parts: dict[str, bytes]  # by node: a Plan with the grants and routes that start there
    amendments: dict[str, Amendment]  # by node
    record: PlanRecord  # with the summary and the counts
    is_new: bool  # or only the summary and the delays have changed
    is_trimmed: bool = False
    is_search_owed: bool = False
    stage_seconds: dict[str, float] = field(default_factory=dict)
    candidate: Candidate | None = None
    is_repaired: bool = False  # a choice did not fit as it was
