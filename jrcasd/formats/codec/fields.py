"""From parsed JSON or YAML to a message, naming the field, the value and the id of each fault.

protobuf's own parser stops at the first fault, names no id and takes several times as long.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

from google.protobuf import json_format, message_factory
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message

from jrcasd.formats import limits
from jrcasd.formats.text.spelling import folded, number_of, truth_of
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
    message: Any  # the descriptor of a message that is read field by field
    convert: Callable[[Any], Any]  # for everything else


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
        if not field.message:
            try:
                return list(map(field.convert, given))
            except _MisfitError:
                pass  # found again below, with its place
        return [self._one(item, field, f"{path}[{row}]") for row, item in enumerate(given)]

    def _one(self, given: object, field: _Field, path: str) -> Any:
        if field.message:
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
        inner = field.message_type
        is_map = bool(inner and inner.GetOptions().map_entry)
        own = inner and not is_map and inner.file.package == kind.file.package
        described = _Field(
            name=field.name,
            json_name=field.json_name,
            repeated=field.is_repeated and not is_map,
            most_items=_MOST_ITEMS.get(f"{kind.name}.{field.name}", limits.MAX_FILE_VALUES),
            oneof=field.containing_oneof and field.containing_oneof.name,
            message=inner if own else None,
            convert=_converter(field, is_map),
        )
        known |= dict.fromkeys((field.name, field.json_name, folded(field.name)), described)
    return known


def _converter(field: Any, is_map: bool) -> Callable[[Any], Any]:
    match field.type:
        case FieldDescriptor.TYPE_STRING:
            return _text
        case FieldDescriptor.TYPE_BOOL:
            return _truth
        case FieldDescriptor.TYPE_DOUBLE:
            return _number
        case FieldDescriptor.TYPE_UINT32:
            return lambda value: _whole(value, 2**32 - 1)
        case FieldDescriptor.TYPE_UINT64:
            return lambda value: _whole(value, 2**64 - 1)
        case FieldDescriptor.TYPE_ENUM:
            return lambda value: _choice(value, field.enum_type)
    return lambda value: _by_protobuf(value, field, field.is_repeated and not is_map)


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


def _by_protobuf(value: Any, field: Any, in_list: bool) -> Any:
    """Maps, times and other kinds that scenarios and plans do not have."""
    holder = message_factory.GetMessageClass(field.containing_type)()
    try:
        json_format.ParseDict({field.name: [value] if in_list else value}, holder)
    except (json_format.ParseError, TypeError, ValueError) as error:
        raise _MisfitError(str(error)) from None
    return getattr(holder, field.name)[0] if in_list else getattr(holder, field.name)
