"""How the commands that look at a mesh put its messages into words and into JSON."""

import itertools
import json
from collections.abc import Iterable
from datetime import UTC
from typing import Any

from google.protobuf.json_format import MessageToDict
from google.protobuf.message import Message

from jrcas.v1.plan_pb2 import Summary
from jrcas.v1.status_pb2 import PlanRecord


def as_dict(message: Message) -> dict[str, Any]:
    """Protobuf's JSON with zeros spelled out, so that a script finds every field."""
    return MessageToDict(message, always_print_fields_with_no_presence=True)


def print_json(value: object, *, one_line: bool = False) -> None:
    print(json.dumps(value, indent=None if one_line else 2), flush=True)


def figure(value: float) -> str:
    """Four significant digits, and no exponent for large numbers."""
    return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def ranges(numbers: Iterable[int]) -> str:
    """Such as 0-3,7."""
    runs = itertools.groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0])
    spans = ([number for _, number in run] for _, run in runs)
    return ",".join(f"{span[0]}-{span[-1]}" if span[1:] else f"{span[0]}" for span in spans)


def enum_word(name: str, prefix: str) -> str:
    return name.removeprefix(prefix).lower().replace("_", " ")


def gap(summary: Summary) -> str:
    """Empty where there is no bound."""
    if not summary.upper_bound:
        return ""
    return f"{max(0.0, 1 - summary.value / summary.upper_bound):.1%}"


def summary_words(summary: Summary) -> str:
    words = f"{figure(summary.throughput_mbps)} Mb/s, smallest share {figure(summary.min_share)}"
    return f"{words}, {gap(summary)} below the bound" if gap(summary) else words


def local_time(record: PlanRecord) -> str:
    return f"{record.time.ToDatetime(UTC).astimezone():%Y-%m-%d %H:%M:%S}"
