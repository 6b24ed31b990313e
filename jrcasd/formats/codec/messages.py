"""Messages as files: protobuf's JSON, with one node, link, grant or route to a line."""

import json
from pathlib import Path
from typing import TypeVar

from google.protobuf import json_format
from google.protobuf.message import Message

from jrcasd.formats.codec.fields import message_of
from jrcasd.formats.text.decoding import read_text
from jrcasd.formats.text.documents import parse_document
from jrcasd.formats.text.files import naming
from jrcasd.model.errors import refusal

M = TypeVar("M", bound=Message)

_ONE_TO_A_LINE = {"nodes", "links", "demands", "conflicts", "pathLosses", "grants", "routes"}
_OF_OTHER_FORMATS = {"type", "timestamp", "meta", "sites", "topology", "vis", "batadv"}
_compact = json.JSONEncoder(ensure_ascii=False).encode


def read_message(path: Path, kind: type[M], encoding: str | None = None) -> M:
    return parse_message(read_text(path, encoding), path, kind)


def parse_message(text: str, path: Path, kind: type[M]) -> M:
    with naming(path):
        document = parse_document(text, path)
        _refuse_other_kinds(document, kind.DESCRIPTOR.name)
        return message_of(document, kind)


def _refuse_other_kinds(document: object, wanted: str) -> None:
    """One sentence, in place of a list of unknown fields."""
    names = set(document) if isinstance(document, dict) else set()
    if wanted == "Plan" and {"nodes", "links"} <= names:
        raise refusal("", "this is a scenario, where a plan is expected")
    if wanted == "Scenario" and "nodes" not in names and names & {"grants", "routes", "summary"}:
        raise refusal("", "this is a plan, where a scenario is expected")
    if wanted == "Scenario" and (foreign := sorted(names & _OF_OTHER_FORMATS)):
        problem = "unknown field; if this is another tool's topology, `jrcasd import` converts it"
        raise refusal(foreign[0], problem)


def message_text(message: Message) -> str:
    return _spread(json_format.MessageToDict(message), "") + "\n"


def _spread(value: object, indent: str) -> str:
    """One member to a line; members that hold no long list stay on theirs."""
    inner = indent + "  "
    if isinstance(value, list):
        return "[\n" + ",\n".join(inner + _compact(item) for item in value) + f"\n{indent}]"
    if not isinstance(value, dict) or not value:
        return _compact(value)
    members = (
        f'{inner}"{name}": {_spread(item, inner) if _is_long(name, item) else _compact(item)}'
        for name, item in value.items()
    )
    return "{\n" + ",\n".join(members) + f"\n{indent}}}"


def _is_long(name: str, value: object) -> bool:
    if isinstance(value, dict):
        return any(_is_long(*member) for member in value.items())
    return name in _ONE_TO_A_LINE
