"""Runs the checks in an order in which each can rely on those before it."""

from collections.abc import Iterable

from jrcasd.model.frame import Frame
from jrcasd.model.network import Network
from jrcasd.model.plan import Plan, Schedule
from jrcasd.model.radio_model import Sinr
from jrcasd.verify import figures, guarantees, pairwise, radios, routes, sinr
from jrcasd.verify.air import Air
from jrcasd.verify.faults import Fault, FaultKind, InvalidPlanError

MOST_FAULTS = 100  # from each check: naming a fault costs far more than finding it


def find_faults(network: Network, plan: Plan) -> list[Fault]:
    if plan.frame != network.frame:
        message = f"the plan has {_words(plan.frame)}; the scenario {_words(network.frame)}"
        return [Fault(FaultKind.FRAME, message)]
    if faults := first(radios.unknown_resources(network, plan.schedule)):
        return faults
    faults += first(radios.faults(network, plan.schedule))
    faults += air_faults(network, plan.schedule)
    faults += first(routes.faults(network, plan))
    return faults or first(guarantees.faults(network, plan)) + first(figures.faults(network, plan))


def require_valid(network: Network, plan: Plan) -> None:
    if faults := find_faults(network, plan):
        raise InvalidPlanError(faults)


def air_faults(network: Network, cells: Schedule) -> list[Fault]:
    """Contenders may share any channel: what that costs is an estimate, and no rule."""
    if not len(cells) or network.is_contended:
        return []
    air = Air.at_one_frequency(network, cells)
    if not isinstance(network.radio_model, Sinr):
        return first(air.shared_nodes()) + first(pairwise.faults(air))
    heard = air if network.spectrum.is_orthogonal else Air.as_heard(network, cells)
    return first(air.shared_nodes()) + first(sinr.faults(heard))


def first(faults: Iterable[Fault]) -> list[Fault]:
    """Without repeats: two links can be found in conflict through each of their ends."""
    found: dict[Fault, None] = {}
    for fault in faults:
        found[fault] = None
        if len(found) == MOST_FAULTS:
            break
    return list(found)


def _words(frame: Frame) -> str:
    slots = f"{frame.slots} slots of {frame.slot_microseconds} us"
    return f"{slots}, {frame.reserved_slots} reserved, and a guard of {frame.guard_microseconds} us"
