"""Graphviz's DOT, as olsrd's dot_draw and batadv-vis write it. An edge's label is its ETX."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from jrcas._readers.records import Record
from jrcas._readers.spelling import number_of, shown
from jrcasd.formats import limits
from jrcasd.formats.importers.netjson import survey_netjson
from jrcasd.formats.importers.survey import Survey
from jrcasd.formats.validation.faults import check_count
from jrcasd.model.errors import refusal

_COMMENT = r"//[^\n]*|\#[^\n]*|/\*.*?(?:\*/|\Z)"
_START = re.compile(
    rf'(?>\s+|{_COMMENT})*+(strict\s+)?(di)?graph\s*("[^"]*"|\w*)\s*\{{', re.I | re.S
)
_TOKEN = re.compile(
    rf"""\s+|{_COMMENT}|"(?P<quoted>(?:[^"\\]|\\.)*+)"|(?P<mark>->|--|[][{{}};,=:])
    |(?P<word>-?[\w.]+|<[^<>]*>)|(?P<other>.)""",
    re.DOTALL | re.VERBOSE,
)
_END = ("mark", "")


@dataclass
class _Drawing:
    nodes: dict[str, dict[str, Any]] = field(default_factory=dict)
    edges: list[dict[str, Any]] = field(default_factory=list)
    owners: dict[str, str] = field(default_factory=dict)  # the router of each second interface


def starts_as_dot(text: str) -> bool:
    return bool(_START.match(text))


def read_dot(text: str) -> Survey:
    drawing = _DotParser(text).last_graph()
    links: dict[tuple[str, str], dict[str, Any]] = {}
    for edge in drawing.edges:
        label = edge.pop("label", "")
        if label in ("TT", "HNA") and "/" not in edge["target"]:  # one of batman-adv's clients
            drawing.nodes.pop(edge["target"], None)
            continue
        if number_of(label) is not None:
            edge["cost"] = label
        # olsrd draws a neighbour that does not hear it dashed, at no cost.
        is_unheard = edge.get("style") == "dashed" and number_of(label) == 0
        edge["cost_text"] = "INFINITE" if is_unheard else label
        edge.pop("weight", None)  # it is for the layout
        links[edge["source"], edge["target"]] = edge  # olsrd draws its own links twice
    for address, owner in drawing.owners.items():
        drawing.nodes.pop(address, None)
        drawing.nodes.get(owner, {}).setdefault("local_addresses", []).append(address)
    nodes = [{"id": name, **attributes} for name, attributes in drawing.nodes.items()]
    return survey_netjson(Record({"metric": "etx", "nodes": nodes, "links": [*links.values()]}))


class _DotParser:
    def __init__(self, text: str) -> None:
        self._text, self._at = text, 0
        self._tokens = self._scan()
        self._next = next(self._tokens)
        self._drawing = _Drawing()

    def last_graph(self) -> _Drawing:
        """olsrd sends another after each change, until the connection is cut."""
        last = None
        while self._next != _END:
            if last and self._text.find("}", self._at) < 0:
                break
            self._drawing = _Drawing()
            while not self._takes("{"):
                self._id()
            self._statements(depth=1)
            last = self._drawing
        return last or self._drawing

    def _statements(self, depth: int) -> list[str]:
        """Up to the closing brace. Returns the nodes named."""
        limits.check_shape(depth, 0)
        named: list[str] = []
        while not self._takes("}"):
            if self._takes(";") or self._takes(","):
                continue
            if self._next[0] == "word" and self._next[1].lower() in ("graph", "node", "edge"):
                self._id()
                self._attributes()
                continue
            groups = [self._operand(depth)]
            while self._takes("->") or self._takes("--"):
                groups.append(self._operand(depth))
            self._add(groups, self._attributes())
            named += itertools.chain(*groups)
        return named

    def _operand(self, depth: int) -> list[str]:
        if self._takes("{"):
            return self._statements(depth + 1)
        is_subgraph, name = self._next == ("word", "subgraph"), self._id()
        if is_subgraph:
            while not self._takes("{"):
                name = self._id()
            members = self._statements(depth + 1)
            if (primary := name.removeprefix("cluster_")) != name and primary in members:
                self._drawing.owners |= {each: primary for each in members if each != primary}
            return members
        if self._takes("="):
            self._id()
            return []
        while self._takes(":"):  # a port
            self._id()
        return [name]

    def _add(self, groups: list[list[str]], attributes: dict[str, str]) -> None:
        nodes, edges = self._drawing.nodes, self._drawing.edges
        attributes.pop("id", None)
        attributes.pop("local_addresses", None)
        for name in itertools.chain(*groups):
            nodes.setdefault(name, {}).update(attributes if len(groups) == 1 else {})
        check_count("nodes", len(nodes), limits.MAX_LISTED_NODES, "listed nodes")
        for sources, targets in itertools.pairwise(groups):
            count = len(edges) + len(sources) * len(targets)
            check_count("links", count, limits.MAX_LINKS, "links")
            edges += ({**attributes, "source": u, "target": v} for u in sources for v in targets)

    def _attributes(self) -> dict[str, str]:
        attributes = {}
        while self._takes("["):
            while not self._takes("]"):
                if not (self._takes(",") or self._takes(";")):
                    name = self._id().lower()
                    attributes[name] = self._id() if self._takes("=") else "true"
        return attributes

    def _takes(self, mark: str) -> bool:
        if is_next := self._next == ("mark", mark):
            self._next = next(self._tokens)
        return is_next

    def _id(self) -> str:
        kind, text = self._next
        if kind not in ("word", "quoted"):
            line = self._text.count("\n", 0, self._at) + 1
            found = "the end of the file" if self._next == _END else shown(text)
            raise refusal("", f"line {line}: broken DOT: expected a name, found {found}")
        self._next = next(self._tokens)
        return text.replace('\\"', '"')

    def _scan(self) -> Iterator[tuple[str, str]]:
        for count, found in enumerate(_TOKEN.finditer(self._text)):
            if found.lastgroup:
                limits.check_shape(0, 0, count)
                self._at = found.start()
                yield found.lastgroup, found[found.lastgroup]
        self._at = len(self._text)
        yield from itertools.repeat(_END)
