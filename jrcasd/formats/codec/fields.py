"""From parsed JSON or YAML to a message, naming the field, the value and the id of each fault.

protobuf's own parser stops at the first fault, names no id and takes several times as long.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message

from jrcas._readers.spelling import folded, number_of, truth_of
from jrcasd.formats import limits
from jrcasd.formats.text.wording import link_label, shown, suggestion
from jrcasd.formats.validation.faults import Faults, check_count, collecting, out_of_range

M = TypeVar("M", bound=Message)

_MOST_ITEMS = {
    "Scenario.nodes": limits.MAX_NODES,
    "Scenario.links": limits.MAX_LINKS,
    "Scenario.demands": limits.MAX_DEMANDS,
    "Scenario.channels": limits.MAX_CHANNELS,
    "Sinr.path_losses": limits.MAX_PATH_LOSSES,
    "ConflictGraph.conflicts": limits.MAX_CONFLICTS,
    "Plan.routes": limits.MAX_DEMANDS,
}


class _MisfitError(Exception):
    """A value that its field cannot take."""


@dataclass(frozen=True)
class _Field:
    name: str
    json_name: str
    repeated: bool
    most_items: int
    oneof: str | None
    message: Any  # its descriptor, if it is one
    convert: Callable[[Any], Any] | None  # None for a message


def message_of(document: object, kind: type[M]) -> M:
    with collecting() as faults:
        fields = _Reader(faults).message(document, kind.DESCRIPTOR, "")
    return kind(**fields)


class _Reader:
    def __init__(self, faults: Faults) -> None:
        self._faults = faults
        self._within: list[tuple[str, dict[str, Any]]] = []

    def message(self, given: object, kind: Any, path: str) -> dict[str, Any]:
        if not isinstance(given, dict):
            self._add(path, f"expected a {kind.name} object, found {shown(given)}")
            return {}
        known, prefix = _fields_of(kind), f"{path}." if path else ""
        fields: dict[str, Any] = {}
        taken: dict[str, str] = {}
        self._within.append((kind.name, given))
        for name, value in given.items():
            field = known.get(name) or known.get(folded(name))
            if field is None:
                self._unknown(prefix, name, value, kind)
                continue
            if value is None and kind.name == "Interference" and len(given) == 1:
                value = {}  # YAML's `primary:` chooses that model
            if value is None:
                continue
            if (rival := taken.setdefault(field.oneof or field.name, name)) != name:
                self._add(
                    prefix + field.json_name, f"{shown(name)} and {shown(rival)} exclude each other"
                )
            elif field.repeated:
                fields[field.name] = self._list(value, field, prefix + field.json_name)
            else:
                fields[field.name] = self._one(value, field, prefix + field.json_name)
        self._within.pop()
        return fields

    def _list(self, given: object, field: _Field, path: str) -> list[Any]:
        if not isinstance(given, list):
            self._add(path, f"expected a list, found {shown(given)}")
            return []
        check_count(path, len(given), field.most_items, field.name.replace("_", " "))
        if field.convert:
            try:
                return list(map(field.convert, given))
            except _MisfitError:
                pass  # found again below, with its place
        return [self._one(item, field, f"{path}[{row}]") for row, item in enumerate(given)]

    def _one(self, given: object, field: _Field, path: str) -> Any:
        if not field.convert:
            return self.message(given, field.message, path)
        try:
            return field.convert(given)
        except _MisfitError as misfit:
            self._add(path, str(misfit))
            return None

    def _unknown(self, prefix: str, name: str, value: object, kind: Any) -> None:
        names = [field.json_name for field in kind.fields]
        hint = suggestion(name, names) or f"; a {kind.name} has {', '.join(names) or 'no fields'}"
        plain = name if name.isidentifier() and len(name) < 60 else shown(name)
        self._add(prefix + plain, f"unknown field, set to {shown(value)}{hint}")

    def _add(self, path: str, problem: str) -> None:
        label = next(filter(None, (_label(*each) for each in reversed(self._within))), "")
        self._faults.add(path, f"{problem} ({label})" if label else problem)


def _label(kind: str, given: dict[str, Any]) -> str:
    if "id" in given or "demand" in given:
        return f"{kind.lower()} {shown(given.get('id', given.get('demand')))}"
    if "source" in given and "target" in given:
        return f"{kind.lower()} {link_label(given['source'], given['target'])}"
    return ""


@cache
def _fields_of(kind: Any) -> dict[str, _Field]:
    """By each of their spellings."""
    known: dict[str, _Field] = {}
    for field in kind.fields:
        described = _Field(
            name=field.name,
            json_name=field.json_name,
            repeated=field.is_repeated,
            most_items=_MOST_ITEMS.get(f"{kind.name}.{field.name}", limits.MAX_FILE_VALUES),
            oneof=field.containing_oneof and field.containing_oneof.name,
            message=field.message_type,
            convert=None if field.message_type else _converter(field),
        )
        known |= dict.fromkeys((field.name, field.json_name, folded(field.name)), described)
    return known


def _converter(field: Any) -> Callable[[Any], Any]:
    """For the kinds of field that files have."""
    converters: dict[int, Callable[[Any], Any]] = {
        FieldDescriptor.TYPE_STRING: _text,
        FieldDescriptor.TYPE_BOOL: _truth,
        FieldDescriptor.TYPE_DOUBLE: _number,
        FieldDescriptor.TYPE_UINT32: lambda value: _whole(value, 2**32 - 1),
        FieldDescriptor.TYPE_UINT64: lambda value: _whole(value, 2**64 - 1),
        FieldDescriptor.TYPE_ENUM: lambda value: _choice(value, field.enum_type),
    }
    return converters[field.type]


def _text(value: object) -> str:
    if type(value) is int:
        return str(value)
    if not isinstance(value, str):
        raise _MisfitError(f"expected text, found {shown(value)}")
    if not value.isascii() and any("\ud800" <= letter <= "\udfff" for letter in value):
        raise _MisfitError(f"{shown(value)} holds half of a Unicode character")
    return value


def _truth(value: object) -> bool:
    if (truth := truth_of(value)) is None:
        raise _MisfitError(f"expected true or false, found {shown(value)}")
    return truth


def _number(value: object) -> float:
    if (number := number_of(value)) is None:
        raise _MisfitError(f"expected a number, found {shown(value)}")
    return number


def _whole(value: object, most: int) -> int:
    if type(value) is int and 0 <= value <= most:
        return value
    exact = isinstance(value, str) and value.isascii() and value.isdigit() and len(value) <= 20
    number = int(str(value)) if exact else _number(value)
    if not 0 <= number <= most:
        raise _MisfitError(out_of_range(number, 0, most))
    if number != math.floor(number):
        raise _MisfitError(f"expected a whole number, found {shown(value)}")
    return int(number)


def _choice(value: object, enum: Any) -> int:
    """OBJECTIVE_FAIR, its number, or `fair` as on the command line."""
    for choice in enum.values:
        short = folded(choice.name).removeprefix(folded(enum.name))
        if str(value) == str(choice.number) or folded(str(value)) in (folded(choice.name), short):
            return int(choice.number)
    raise _MisfitError(f"{shown(value)} is none of {', '.join(c.name for c in enum.values[1:])}")
