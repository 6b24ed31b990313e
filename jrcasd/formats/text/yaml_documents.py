"""YAML, built from the parser's events so that the limits hold while it is read.

Every scalar stays text until a field says what it is: the ids `007`, `no` and `12:34:56` survive.
"""

from collections.abc import Iterator
from typing import Any

import yaml

from jrcasd.formats import limits
from jrcasd.formats.limits import check_shape
from jrcasd.formats.text.wording import shown
from jrcasd.model.errors import InputError, refusal

_PARSER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_NULLS = {"", "~", "null", "Null", "NULL"}
_MERGE = "<<"


def parse_yaml(text: str) -> Any:
    if len(text) > limits.MAX_YAML_BYTES:
        limit = limits.MAX_YAML_BYTES // limits.MIB
        raise refusal("", f"over the size limit of {limit} MiB for YAML; use JSON")
    try:
        return _Builder(yaml.parse(text, _PARSER)).document()
    except yaml.MarkedYAMLError as error:
        if "nesting depth" in str(error.problem):  # libyaml reads ahead, and has a limit too
            check_shape(limits.MAX_NESTING + 1, 0)
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        at = error.problem_mark.index if error.problem_mark else 0
        hint = '; write "@gateway" in quotes' * text.startswith("@gateway", at)
        raise refusal("", f"line {line}: broken YAML: {error.problem}{hint}") from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise refusal("", f"line {line}: broken YAML: {error.reason}") from None
    except ValueError as error:  # an escape that is no character
        raise refusal("", f"broken YAML: {error}") from None


class _Builder:
    def __init__(self, events: Iterator[yaml.Event]) -> None:
        self._events = events
        self._anchors: dict[str | None, tuple[Any, int, int]] = {}  # value, records, values
        self._records = self._values = 0

    def document(self) -> Any:
        found = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent) and (value := self._value(event, 1)) is not None:
                if found is not None:
                    raise _fault(event, "a second document begins; a file holds one")
                found = value
        return found

    def _value(self, event: yaml.Event, depth: int) -> Any:
        assert isinstance(event, yaml.NodeEvent)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise _fault(event, f"unknown alias {shown(event.anchor)}")
            value, records, values = self._anchors[event.anchor]
            self._count(0, records, values)  # as if it were written out
            return value
        records, values = self._records, self._values
        if isinstance(event, yaml.ScalarEvent):
            self._count(0, 0, 1 + len(event.value) // 64)
            value = None if not event.style and event.value in _NULLS else event.value
        else:
            self._count(depth, 1, 0)
            is_list = isinstance(event, yaml.SequenceStartEvent)
            value = self._list(depth) if is_list else self._mapping(depth)
        if event.anchor:
            self._anchors[event.anchor] = value, self._records - records, self._values - values
        return value

    def _count(self, depth: int, records: int, values: int) -> None:
        self._records += records
        self._values += values
        check_shape(depth, self._records, self._values)

    def _members(self) -> Iterator[yaml.Event]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _list(self, depth: int) -> list[Any]:
        return [self._value(event, depth + 1) for event in self._members()]

    def _mapping(self, depth: int) -> dict[str, Any]:
        fields: dict[str, Any] = {}
        for event in self._members():
            name = self._value(event, depth + 1)
            if not isinstance(name, str):
                raise _fault(event, f"{shown(name)} cannot name a field")
            if name in fields:
                raise _fault(event, f"the field {shown(name)} is given twice")
            fields[name] = self._value(next(self._events), depth + 1)
            if name == _MERGE:
                bases = fields[name] if isinstance(fields[name], list) else [fields[name]]
                if not all(isinstance(base, dict) for base in bases):
                    raise _fault(event, f"{_MERGE} takes only mappings")
                fields[name] = bases
        for base in fields.pop(_MERGE, ()):
            for name, value in base.items():
                fields.setdefault(name, value)
        return fields


def _fault(event: yaml.Event, problem: str) -> InputError:
    return refusal("", f"line {event.start_mark.line + 1 if event.start_mark else 1}: {problem}")
