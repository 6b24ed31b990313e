"""Tells a file's format by its content, and hands it to that format's reader."""

import re
from pathlib import Path
from typing import Any

from jrcas._readers.records import FormatError, Record
from jrcasd.formats import limits
from jrcasd.formats.importers import (
    batman,
    bmx6,
    cnml,
    dot,
    k7,
    libremesh,
    meshviewer,
    netjson,
    olsr,
    sheets,
)
from jrcasd.formats.importers.assumptions import DecimalMark, ImportFormat
from jrcasd.formats.importers.graphml import read_graphml
from jrcasd.formats.importers.survey import Survey
from jrcasd.formats.importers.terragraph import read_terragraph
from jrcasd.formats.importers.xml_files import root_of
from jrcasd.formats.text.documents import named_as_yaml, parse_document, parse_json, starts_as_json
from jrcasd.model.errors import refusal

_HEAD = 20_000
_XML = re.compile(r"\s*<[?!a-zA-Z]")
_TXTINFO = re.compile(r"^[ \t]*table: topology", re.IGNORECASE | re.MULTILINE)
_VIS_LINE = re.compile(r'\s*\{ *"(primary|router|secondary)" *:[^\n{]*\} *(\n|$)')
_TRACE_HEADINGS = re.compile(r"^[^{\n]{0,200}mean.?rssi", re.IGNORECASE | re.MULTILINE)
_YAML_FIELD = re.compile(r"^(nodes|links|frame):", re.MULTILINE)
_SCENARIO_FIELDS = ("frame", "channels", "interference", "policy", "demands")
_UNKNOWN = (
    f"the format is none of {', '.join(ImportFormat)}; a CSV table of links needs a line of "
    "headings with `source` and `target`"
)


class Source:
    """A file's text, parsed as far as telling its format takes."""

    def __init__(self, text: str, path: Path, decimal: DecimalMark | None) -> None:
        self._text, self._decimal = text, decimal
        self.document: Any = None
        head, suffix = text[:_HEAD], path.suffix.lower()
        self._trace = k7.find_trace(text, decimal) if _TRACE_HEADINGS.search(head) else None
        # A table's title can look like the start of any other format.
        self._is_dot = dot.starts_as_dot(head)
        is_other = self._is_dot or head.lstrip().startswith("{")
        self._is_table = not is_other and bool(sheets.find_links(head, None))
        if self._trace or self._is_table or self._is_dot:
            return
        if _VIS_LINE.match(head):
            lines = filter(None, map(str.strip, text.split("\n", limits.MAX_FILE_RECORDS)))
            self.document = parse_json("[" + ",\n".join(lines) + "]")
        elif named_as_yaml(path) or _YAML_FIELD.search(head):
            self.document = parse_document(text, path)
        elif (starts_as_json(text) and suffix != ".csv") or (suffix == ".json" and "{" in head):
            self.document = parse_json(text, unique_keys=False)

    @property
    def _root(self) -> Record:
        if self.document is None:
            parse_json(self._text)  # for its message
        is_list = isinstance(self.document, list)
        return Record({"lines": self.document} if is_list else self.document)

    @property
    def takes_nodes_json(self) -> bool:
        return isinstance(self.document, dict) and "batadv" in self._root

    def detect(self) -> ImportFormat:
        if self._trace:
            return ImportFormat.K7
        if self._is_table:
            return ImportFormat.CSV
        if self.document is not None:
            return _format_of(self._root)
        if self._is_dot:
            return ImportFormat.DOT
        if _XML.match(self._text):
            return ImportFormat.GRAPHML if root_of(self._text) == "graphml" else ImportFormat.CNML
        return ImportFormat.OLSR if _TXTINFO.search(self._text) else ImportFormat.CSV

    def read(self, kind: ImportFormat, nodes: Record | None = None) -> Survey:
        match kind:
            case ImportFormat.MESHVIEWER if self.takes_nodes_json:
                return meshviewer.read_graph(self._root, nodes)
            case ImportFormat.MESHVIEWER:
                return meshviewer.read_meshviewer(self._root)
            case ImportFormat.NETJSON:
                return netjson.survey_netjson(self._root)
            case ImportFormat.LIBREMESH:
                return libremesh.read_libremesh(self._root)
            case ImportFormat.DOT:
                return dot.read_dot(self._text)
            case ImportFormat.GRAPHML:
                return read_graphml(self._text)
            case ImportFormat.TERRAGRAPH:
                return read_terragraph(self._root)
            case ImportFormat.OLSR | ImportFormat.BATMAN if self.document is None:
                return olsr.read_txtinfo(self._text)
            case ImportFormat.OLSR:
                return olsr.read_jsoninfo(self._root)
            case ImportFormat.BATMAN if "vis" in self._root:
                return batman.read_vis(self._root)
            case ImportFormat.BATMAN:
                return batman.read_vis_lines(self._root)
            case ImportFormat.BMX6:
                return bmx6.read_bmx6(self._root)
            case ImportFormat.CNML:
                return cnml.read_cnml(self._text)
            case ImportFormat.K7 if self._trace:
                return k7.read_k7(self._trace)
            case ImportFormat.K7:
                raise refusal("", "no line has the headings src, dst, mean_rssi and pdr")
        if table := sheets.find_links(self._text, self._decimal):
            return sheets.read_links(table)
        raise refusal("", _UNKNOWN)


def _format_of(root: Record) -> ImportFormat:
    node, link, line = (_first(root, name) for name in ("nodes", "links", "lines"))
    if not any(name in root for name in ("nodes", "links")) and libremesh.is_shared_state(root):
        return ImportFormat.LIBREMESH
    if "type" in root:
        return ImportFormat.NETJSON
    if "sites" in root or "anodename" in link:
        return ImportFormat.TERRAGRAPH
    if "nodeinfo" in node and "links" not in root:
        raise refusal("", "a Freifunk nodes.json has no links; import graph.json with --nodes FILE")
    if "batadv" in root or "nodeid" in node or "sourcetq" in link or "timestamp" in root:
        return ImportFormat.MESHVIEWER
    if "topology" in root or "data" in root:
        return ImportFormat.OLSR
    if "vis" in root or any(name in line for name in ("primary", "router", "secondary")):
        return ImportFormat.BATMAN
    if "links" in line:
        return ImportFormat.BMX6
    if any(name in root for name in _SCENARIO_FIELDS) or "capacitymbps" in link:
        return ImportFormat.SCENARIO
    if "links" in root or "edges" in root:
        return ImportFormat.NETJSON
    raise refusal("", _UNKNOWN)


def _first(root: Record, name: str) -> Record:
    try:
        return next(root.children(name), Record({}))
    except FormatError:
        return Record({})  # the format's reader will say what is wrong
