"""JSON and YAML text as plain lists and dictionaries, within the limits."""

import json
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from jrcasd.formats.limits import check_shape
from jrcasd.formats.text.wording import shown
from jrcasd.model.errors import InputError, refusal

_STARTS_AS_JSON = re.compile(r"\s*[{\[]")
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{},'))
_SCAN_BYTES = 1 << 20


def starts_as_json(text: str) -> bool:
    return bool(_STARTS_AS_JSON.match(text))


def named_as_yaml(path: Path) -> bool:
    return bool({".yaml", ".yml"} & {suffix.lower() for suffix in path.suffixes})


def parse_document(text: str, path: Path) -> Any:
    """The content decides between JSON and YAML; the name, whose rules a broken file is held to."""
    from jrcasd.formats.text.yaml_documents import parse_yaml

    if starts_as_json(text) and not named_as_yaml(path):
        return parse_json(text)
    parsers = [parse_yaml, parse_json]
    if path.suffix.lower() == ".json":
        parsers.reverse()
    try:
        return parsers[0](text)
    except InputError as error:
        try:
            if isinstance(document := parsers[1](text), dict):
                return document
        except InputError:
            pass
        raise error from None


def parse_json(text: str, *, unique_keys: bool = True) -> Any:
    _check_size(text)
    try:
        return json.loads(text, object_pairs_hook=_unique if unique_keys else None, strict=False)
    except json.JSONDecodeError as error:
        found = text[error.pos : error.pos + 20].partition("\n")[0]
        place = f"at {shown(found)}" if text[error.pos :].strip() else "at the end of the file"
        problem = f"broken JSON: {error.msg.removesuffix(' at')} {place}"
        raise refusal("", f"line {error.lineno}, column {error.colno}: {problem}") from None
    except ValueError:
        raise refusal("", "broken JSON: a number has thousands of digits") from None


def _unique(members: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(members)
    if len(fields) < len(members):
        name = Counter(name for name, _ in members).most_common(1)[0][0]
        first, second, *_ = (value for key, value in members if key == name)
        owner = f" (id {shown(fields['id'])})" if "id" in fields and name != "id" else ""
        problem = f"is given twice, as {shown(first)} and {shown(second)}{owner}"
        raise refusal("", f"the field {shown(name)} {problem}")
    return fields


def _check_size(text: str) -> None:
    """Counts brackets and commas outside strings, which costs next to nothing beside parsing."""
    marks = text.encode().replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_STRUCTURE)
    quoted, depth, records, values = False, 0, 0, 0
    for start in range(0, len(marks), _SCAN_BYTES):
        part = np.frombuffer(marks[start : start + _SCAN_BYTES], np.uint8)
        inside = np.logical_xor.accumulate(part == ord('"')) ^ quoted
        opens = ((part == ord("[")) | (part == ord("{"))) & ~inside
        closes = ((part == ord("]")) | (part == ord("}"))) & ~inside
        depths = depth + np.cumsum(opens.astype(np.int8) - closes, dtype=np.int32)
        quoted, depth = bool(inside[-1]), int(depths[-1])
        records += int(opens.sum())
        values += int(((part == ord(",")) & ~inside).sum())
        check_shape(int(depths.max()), records, values)
