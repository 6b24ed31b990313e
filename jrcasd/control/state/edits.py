"""Changes to one part of the declared scenario. Each edits a copy that is checked afterwards."""

from collections.abc import Callable, Container, Iterable, MutableSequence
from typing import TypeVar

from google.protobuf.message import Message

from jrcas.v1 import operator_service_pb2 as pb
from jrcas.v1.scenario_pb2 import Scenario
from jrcasd.control.errors import NotFoundError
from jrcasd.formats.text.wording import shown, suggestion
from jrcasd.formats.validation import parts
from jrcasd.model.errors import refusal

T = TypeVar("T")


def update_policy(scenario: Scenario, request: pb.UpdatePolicyRequest) -> None:
    _update(scenario.policy, request.policy, request.clear)


def update_node(scenario: Scenario, request: pb.UpdateNodeRequest) -> None:
    parts.check_node(request.node)
    found = [node for node in scenario.nodes if node.id == request.node.id]
    _update(found[0] if found else scenario.nodes.add(), request.node, request.clear)


def update_demand(
    scenario: Scenario, request: pb.UpdateDemandRequest, reporting: Container[str]
) -> None:
    """An end that is known only from its reports gets declared, with no fields."""
    found = [demand for demand in scenario.demands if demand.id == request.demand.id]
    demand = found[0] if found else scenario.demands.add()
    _update(demand, request.demand, request.clear)
    for end in sorted({demand.source, demand.target} - {node.id for node in scenario.nodes}):
        if end in reporting:
            scenario.nodes.add(id=end)


def delete_demand(scenario: Scenario, name: str) -> None:
    if not _remove(scenario.demands, lambda demand: demand.id == name):
        raise NotFoundError(f"no demand {shown(name)} is declared")


def delete_node(scenario: Scenario, name: str) -> None:
    model = scenario.interference
    _remove(scenario.nodes, lambda node: node.id == name)
    _remove(scenario.links, lambda link: name in (link.source, link.target))
    _remove(scenario.demands, lambda demand: name in (demand.source, demand.target))
    _remove(model.sinr.path_losses, lambda loss: name in (loss.source, loss.target))
    _remove(
        model.conflict_graph.conflicts,
        lambda pair: any(name in (each.source, each.target) for each in (pair.first, pair.second)),
    )


def overlay(base: Message, over: Message) -> None:
    """Each field that is set in `over` replaces that of `base`, lists and messages too."""
    for field, _ in over.ListFields():
        base.ClearField(field.name)
    base.MergeFrom(over)


def _update(declared: Message, given: Message, clear: Iterable[str]) -> None:
    fields = given.DESCRIPTOR.fields
    names = {each: f.name for f in fields if f.name != "id" for each in (f.name, f.json_name)}
    given_names = {field.name for field, _ in given.ListFields()}
    for at, name in enumerate(clear):
        if name not in names:
            problem = f"{given.DESCRIPTOR.name} has no field {shown(name)} to clear"
            raise refusal(f"clear[{at}]", problem + suggestion(name, names))
        if names[name] in given_names:
            raise refusal(f"clear[{at}]", f"{shown(name)} is both set and cleared")
        declared.ClearField(names[name])
    overlay(declared, given)


def _remove(items: MutableSequence[T], is_unwanted: Callable[[T], bool]) -> bool:
    unwanted = [at for at, item in enumerate(items) if is_unwanted(item)]
    for at in reversed(unwanted):
        del items[at]
    return bool(unwanted)
