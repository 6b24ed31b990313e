"""Objects in other tools' JSON: fields under any spelling, and faults named by their path."""

import math
from collections.abc import Iterator
from typing import Any

from jrcas._readers.spelling import folded, number_of, shown, tidied, truth_of


class FormatError(ValueError):
    def __init__(self, field: str, problem: str) -> None:
        super().__init__(f"{field}: {problem}" if field else problem)
        self.field, self.problem = field, problem


class Record:
    """Each getter takes folded names, and reads the first of them that has a value."""

    def __init__(self, given: object, path: str = "") -> None:
        if not isinstance(given, dict):
            raise FormatError(path, f"expected an object, found {shown(given)}")
        self.path, self._given = path, given
        self._fields = {folded(name): (name, value) for name, value in given.items()}

    def __contains__(self, name: str) -> bool:
        return name in self._fields

    def raw(self, *names: str) -> Any:
        return self._find(names)[1]

    def text(self, *names: str) -> str:
        name, value = self._find(names)
        return "" if value is None else _text(value, self._path_of(name))

    def texts(self, *names: str) -> list[str]:
        name, value = self._find(names)
        items = value if isinstance(value, list) else [value]
        return [_text(item, self._path_of(name)) for item in items if item is not None]

    def number(self, *names: str) -> float | None:
        name, value = self._find(names)
        if value is not None and number_of(value) is None:
            raise self._misfit(name, "a number", value)
        return number_of(value)

    def amount(self, *names: str) -> float | None:
        """A finite number that is not negative."""
        number = self.number(*names)
        if number is not None and not 0 <= number < math.inf:
            raise self._misfit(self._find(names)[0], "a finite number of 0 or more", number)
        return number

    def truth(self, *names: str, default: bool = False) -> bool:
        name, value = self._find(names)
        if value is not None and truth_of(value) is None:
            raise self._misfit(name, "true or false", value)
        return default if value is None else bool(truth_of(value))

    def child(self, *names: str) -> "Record":
        """Empty where there is none. Lua and PHP write an empty object as []."""
        name, value = self._find(names)
        return Record(value or {}, self._path_of(name))

    def children(self, *names: str) -> Iterator["Record"]:
        """The members of a list, or of an object that holds them by id."""
        name, value = self._find(names)
        if not isinstance(value, list | dict | None):
            raise self._misfit(name, "a list", value)
        members = value.items() if isinstance(value, dict) else enumerate(value or ())
        for key, item in members:
            if item is not None:
                yield Record(item, f"{self._path_of(name)}[{shown(key)}]")

    def items(self) -> list[tuple[str, Any]]:
        """Each field under the name that it was written with."""
        return list(self._given.items())

    def flattened(self, name: str) -> "Record":
        """With the fields of that child among its own."""
        self._fields = self.child(name)._fields | self._fields
        return self

    def _find(self, names: tuple[str, ...]) -> tuple[str, Any]:
        for name in names:
            if name in self._fields and self._fields[name][1] not in (None, ""):
                return self._fields[name]
        return names[0], None

    def _path_of(self, name: str) -> str:
        return f"{self.path}.{name[:60]}".lstrip(".")

    def _misfit(self, name: str, expected: str, value: object) -> FormatError:
        return FormatError(self._path_of(name), f"expected {expected}, found {shown(value)}")


def _text(value: object, path: str) -> str:
    if isinstance(value, dict | list | bool):
        raise FormatError(path, f"expected text, found {shown(value)}")
    return tidied(str(int(value) if isinstance(value, float) and value.is_integer() else value))


def location_of(record: Record) -> tuple[float, float] | None:
    """From the record or its `location`. What is unreadable is NaN, and counts as a bad place."""
    inner = record.raw("location", "geometry")
    if isinstance(inner, dict):
        record = Record(inner)
    north, east = record.raw("latitude", "lat"), record.raw("longitude", "lng", "lon", "long")
    if isinstance(point := record.raw("coordinates"), list) and len(point) >= 2:
        east, north = point[:2]  # GeoJSON's order
    if north is None and east is None:
        return None
    latitude, longitude = number_of(north), number_of(east)
    return (math.nan, math.nan) if latitude is None or longitude is None else (latitude, longitude)
