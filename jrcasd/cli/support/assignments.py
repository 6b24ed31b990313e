"""FIELD=VALUE words, as changes to a message."""

import json
import math
from collections.abc import Iterable

from google.protobuf import json_format
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message

from jrcasd.formats.text.wording import shown, suggestion
from jrcasd.model.errors import refusal

_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def assign(message: Message, words: Iterable[str]) -> list[str]:
    """Sets the fields. Returns those set to nothing or to their default, which a message cannot
    tell from fields left alone."""
    descriptor = message.DESCRIPTOR
    fields = {_folded(field.name): field for field in descriptor.fields if field.name != "id"}
    named: list[str] = []
    for word in words:
        name, equals, text = word.partition("=")
        if not equals:
            raise refusal("", f"{shown(word)} is not FIELD=VALUE")
        if not isinstance(field := fields.get(_folded(name)), FieldDescriptor):
            names = [each.json_name for each in fields.values()]
            hint = suggestion(name, names) or f"; there are {', '.join(names)}"
            raise refusal("", f"a {descriptor.name.lower()} has no field {shown(name)}{hint}")
        if field.name in named:
            raise refusal(field.json_name, "given twice")
        named.append(field.name)
        if text:
            if (choice := field.containing_oneof) and (other := message.WhichOneof(choice.name)):
                raise refusal("", f"give {other} or {field.name}, not both")
            try:
                json_format.ParseDict({field.name: _value(field, text)}, message)
            except json_format.ParseError as error:
                if field.message_type and field.is_repeated:
                    raise refusal(field.json_name, str(error).splitlines()[0]) from None
                raise refusal(field.json_name, f"{shown(text)} is out of range") from None
    present = {field.name for field, _ in message.ListFields()}
    return [name for name in named if name not in present]


def _folded(name: str) -> str:
    return name.lower().replace("_", "").replace("-", "")


def _value(field: FieldDescriptor, text: str) -> object:
    if field.message_type and field.is_repeated:
        return _objects(field, text)
    parts = [part.strip() for part in text.split(",")]
    if field.message_type:
        inner = [each.name for each in field.message_type.fields]
        if len(parts) != len(inner):
            raise refusal(field.json_name, f"{shown(text)} is not {','.join(inner).upper()}")
        return {name: _number(field, part) for name, part in zip(inner, parts, strict=True)}
    return [_scalar(field, part) for part in parts] if field.is_repeated else _scalar(field, text)


def _objects(field: FieldDescriptor, text: str) -> object:
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        value = None
    if not (isinstance(value, list) and all(isinstance(each, dict) for each in value)):
        raise refusal(field.json_name, f"{shown(text)} is not a JSON list of objects")
    return value


def _scalar(field: FieldDescriptor, text: str) -> object:
    if field.type == FieldDescriptor.TYPE_STRING:
        return text
    if field.type == FieldDescriptor.TYPE_BOOL:
        if text.lower() not in _TRUTHS:
            raise refusal(field.json_name, f"{shown(text)} is neither true nor false")
        return _TRUTHS[text.lower()]
    if field.enum_type:
        prefix = f"{field.enum_type.name.upper()}_"
        values = [value.name for value in field.enum_type.values]
        for value in values:
            if _folded(text) in (_folded(value), _folded(value.removeprefix(prefix))):
                return value
        choices = ", ".join(v.removeprefix(prefix).lower().replace("_", "-") for v in values[1:])
        raise refusal(field.json_name, f"{shown(text)} is not one of {choices}")
    number = _number(field, text)
    if field.type != FieldDescriptor.TYPE_DOUBLE and not number.is_integer():
        raise refusal(field.json_name, f"{shown(text)} is not a whole number")
    return number


def _number(field: FieldDescriptor, text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise refusal(field.json_name, f"{shown(text)} is not a finite number, such as 2.5")
    return number
