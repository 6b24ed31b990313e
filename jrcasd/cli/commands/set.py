"""`jrcasd set`: change one part of the declared scenario."""

from typing import Annotated

import typer

from jrcas.v1.scenario_pb2 import Demand, Node, Policy, Scenario
from jrcasd.cli.support.assignments import assign
from jrcasd.cli.support.changes import NodeId, Telling, tell_outcome
from jrcasd.cli.support.connect import Connection, connect
from jrcasd.cli.support.option_groups import with_groups
from jrcasd.cli.support.scenario_warnings import warn_of
from jrcasd.model.errors import refusal

app = typer.Typer(no_args_is_help=True, help="Change the policy, a node or a demand.")

Fields = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="FIELD=VALUE...",
        help="Fields as in a scenario. Lists take commas, radioSpecs takes JSON, and FIELD= "
        "restores the default.",
    ),
]
Delete = Annotated[bool, typer.Option("--delete", help="Remove it for good.")]


@app.command()
@with_groups
def policy(telling: Telling, connection: Connection, fields: Fields = None) -> None:
    """Change the policy, as in: objective=throughput singlePath=true"""
    if not fields:
        raise refusal("", "give at least one FIELD=VALUE")
    cleared = assign(message := Policy(), fields)
    with connect(connection) as operator:
        revision = operator.update_policy(message, clear=cleared)
        tell_outcome(operator, "Set the policy", revision, telling)


@app.command()
@with_groups
def node(
    telling: Telling,
    connection: Connection,
    name: NodeId,
    fields: Fields = None,
    delete: Delete = False,
) -> None:
    """Change or add a node, as in: roof-3 radios=2 allowedChannels=36,40"""
    verb = _verb(fields, delete)
    cleared = assign(message := Node(id=name), fields or ())
    with connect(connection) as operator:
        if delete:
            revision = operator.delete_node(name)
        else:
            mesh = operator.scenario()
            if all(known.id != name for known in mesh.nodes):
                verb = "Added"  # so that a mistyped id does not pass unnoticed
            revision = operator.update_node(message, clear=cleared)
            declared = operator.scenario(declared_only=True).nodes
            warn_of(Scenario(channels=mesh.channels, nodes=[n for n in declared if n.id == name]))
        tell_outcome(operator, f"{verb} node {name}", revision, telling)


@app.command()
@with_groups
def demand(
    telling: Telling,
    connection: Connection,
    name: Annotated[str, typer.Argument(metavar="DEMAND", help="A demand's id.")],
    fields: Fields = None,
    delete: Delete = False,
) -> None:
    """Change or add a demand, as in: camera source=roof-3 target=@gateway rateMbps=4"""
    verb = _verb(fields, delete)
    cleared = assign(message := Demand(id=name), fields or ())
    with connect(connection) as operator:
        if delete:
            revision = operator.delete_demand(name)
        else:
            revision = operator.update_demand(message, clear=cleared)
            declared = operator.scenario(declared_only=True).demands
            warn_of(Scenario(demands=[each for each in declared if each.id == name]))
        tell_outcome(operator, f"{verb} demand {name}", revision, telling)


def _verb(fields: list[str] | None, delete: bool) -> str:
    if bool(fields) == delete:
        raise refusal("", "give either FIELD=VALUE or --delete")
    return "Deleted" if delete else "Set"
