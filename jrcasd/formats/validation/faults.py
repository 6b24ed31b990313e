"""Collects what is wrong with an input, so that the user hears of several faults at once."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from jrcasd.formats.text.wording import shown
from jrcasd.model.arrays import Bools, Floats
from jrcasd.model.errors import InputError, Violation, refusal

_MOST_REPORTED = 20


class Faults:
    def __init__(self) -> None:
        self._found: list[Violation] = []

    def add(self, field: str, description: str) -> None:
        if len(self._found) == _MOST_REPORTED:
            raise InputError(*self._found, Violation("", "and more; these are the first"))
        self._found.append(Violation(field, description))

    def number(self, field: str, value: float, low: float, high: float) -> None:
        if not low <= value <= high:
            self.add(field, out_of_range(value, low, high))

    def raise_any(self) -> None:
        if self._found:
            raise InputError(*self._found)


@contextmanager
def collecting() -> Iterator[Faults]:
    faults = Faults()
    yield faults
    faults.raise_any()


def out_of_range(value: float, low: float, high: float) -> str:
    if not math.isfinite(value):
        return f"{shown(value)} is not a finite number"
    if value < low:
        return f"{shown(value)} is " + ("negative" if low == 0 else f"below the limit of {low:g}")
    return f"{shown(value)} is over the limit of {high:,.0f}"


def check_count(field: str, count: int, limit: int, what: str) -> None:
    """Raises at once, so that nothing is spent on reading what is too large."""
    if count > limit:
        raise refusal(field, f"{count:,} {what} are over the limit of {limit:,}")


@dataclass(frozen=True)
class Rows:
    """Checks on whole columns of a repeated field, reported by row."""

    faults: Faults
    path: str  # such as "links[{}]"
    label: Callable[[int], str]  # such as "link 'a'->'b'"

    def add(self, row: int, field: str, description: str) -> None:
        path = self.path.format(row) + (f".{field}" if field else "")
        self.faults.add(path, f"{description} ({self.label(row)})")

    def where(self, wrong: Bools, field: str, describe: Callable[[int], str]) -> None:
        for row in np.flatnonzero(wrong).tolist():
            self.add(row, field, describe(row))

    def numbers(self, field: str, values: Floats, low: float, high: float) -> None:
        wrong = ~((values >= low) & (values <= high))
        self.where(wrong, field, lambda row: out_of_range(float(values[row]), low, high))

    def names(self, field: str, names: Sequence[str], longest: int, required: bool = True) -> None:
        if max(map(len, names), default=0) <= longest and (not required or all(names)):
            return
        for row, name in enumerate(names):
            if len(name) > longest:
                problem = f"{len(name):,} characters are over the id length limit of {longest}"
                self.add(row, field, problem)
            elif required and not name:
                self.add(row, field, "is missing or empty")

    def distinct(self, field: str, keys: Sequence[Hashable]) -> None:
        if len(set(keys)) < len(keys):
            self.repeats(field, enumerate(keys))

    def repeats(self, field: str, keys: Iterable[tuple[int, Hashable]], hint: str = "") -> None:
        first: dict[Hashable, int] = {}
        for row, key in keys:
            if first.setdefault(key, row) != row:
                self.add(row, field, f"duplicate of {self.path.format(first[key])}{hint}")
