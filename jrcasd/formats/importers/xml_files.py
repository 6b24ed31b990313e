"""XML, element by element, within the limits."""

import re
from collections.abc import Callable
from xml.parsers import expat

from jrcas._readers.records import Record
from jrcasd.formats.limits import check_shape
from jrcasd.model.errors import refusal

_FIRST_TAG = re.compile(r"<!--.*?(?:-->|\Z)|<([A-Za-z][\w:.-]*)", re.DOTALL)


def root_of(text: str) -> str:
    return next((_tag(found[1]) for found in _FIRST_TAG.finditer(text) if found[1]), "")


def read_xml(
    text: str, start: Callable[[str, Record], None], end: Callable[[str, str], None]
) -> None:
    """Calls `start` with each tag and its attributes, and `end` with the tag and its last text."""
    parser, pieces = expat.ParserCreate(), list[str]()
    depth = elements = 0

    def opened(name: str, attributes: dict[str, str]) -> None:
        nonlocal depth, elements
        depth, elements = depth + 1, elements + 1
        check_shape(depth, elements)
        pieces.clear()
        start(_tag(name), Record(attributes, f"line {parser.CurrentLineNumber}"))

    def closed(name: str) -> None:
        nonlocal depth
        depth -= 1
        end(_tag(name), "".join(pieces).strip())
        pieces.clear()

    def refuse_entity(*_: object) -> None:
        """They can make a small file expand without bound, or pull in other files."""
        line = parser.CurrentLineNumber
        raise refusal("", f"line {line}: XML entities and attribute defaults are not accepted")

    parser.StartElementHandler, parser.EndElementHandler = opened, closed
    parser.CharacterDataHandler, parser.buffer_text = pieces.append, True
    parser.EntityDeclHandler = parser.AttlistDeclHandler = refuse_entity
    content = text.lstrip()
    try:
        parser.Parse(content, True)
    except expat.ExpatError as error:
        line = error.lineno + text.count("\n", 0, len(text) - len(content))
        raise refusal("", f"line {line}: broken XML: {expat.ErrorString(error.code)}") from None


def _tag(name: str) -> str:
    return name.rpartition(":")[2].lower()
