"""Options that belong together are the fields of a dataclass, which a command takes as one."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from typing import Any


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command as typer needs it: each group's fields follow its own parameters."""
    own = dict(inspect.signature(command).parameters)
    groups: dict[str, Any] = {
        name: own.pop(name).annotation for name in list(own) if is_dataclass(own[name].annotation)
    }

    @functools.wraps(command)
    def flat(**given: Any) -> None:
        made = {
            name: kind(*(given.pop(field.name) for field in fields(kind)))
            for name, kind in groups.items()
        }
        command(**given, **made)

    parameters = list(own.values())
    for kind in groups.values():
        parameters += inspect.signature(kind).parameters.values()
    vars(flat)["__signature__"] = inspect.Signature(parameters)
    flat.__annotations__ = {each.name: each.annotation for each in parameters}
    return flat
