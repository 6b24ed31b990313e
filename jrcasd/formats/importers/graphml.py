"""GraphML. Its nodes' and edges' data are read as NetJSON's properties of the same names."""

from typing import Any

from jrcas._readers.records import Record
from jrcas._readers.spelling import folded, shown
from jrcasd.formats.importers.netjson import survey_netjson
from jrcasd.formats.importers.survey import Survey
from jrcasd.formats.importers.xml_files import read_xml
from jrcasd.model.errors import refusal

_METRICS = ("etx", "tq", "lq", "pdr", "quality")  # an edge's cost may go by its metric's name


def read_graphml(text: str) -> Survey:
    reader = _GraphmlReader()
    read_xml(text, reader.start, reader.end)
    graph = reader.graph
    ends = {(link["source"], link["target"]) for link in graph["links"]}
    # Editors make every edge an arrow, so arrows count only in a graph that has some both ways.
    is_drawn = graph["directed"] and not any(u != v and (v, u) in ends for u, v in ends)
    survey = survey_netjson(Record(graph | {"directed": graph["directed"] and not is_drawn}))
    if is_drawn:
        survey.assumed.append("no edge has a reverse, so each stands for both directions")
    return survey


class _GraphmlReader:
    def __init__(self) -> None:
        self.graph: dict[str, Any] = {"nodes": [], "links": [], "directed": False}
        self._open: list[dict[str, Any]] = []  # the elements that data may belong to
        self._names: dict[str, str] = {}  # of the keys
        self._defaults: dict[str, dict[str, str]] = {}  # by the kind of element
        self._key = self._domain = ""

    def start(self, tag: str, element: Record) -> None:
        if not self._open:
            if tag != "graphml":
                raise refusal("", f"the XML's root is {shown(tag)}, not graphml")
            self._open.append(self.graph)
        elif tag == "key":
            self._key, self._domain = element.text("id"), element.text("for") or "all"
            self._names[self._key] = folded(element.text("attrname", "id"))
        elif tag == "data":
            self._key = element.text("key")
        elif tag == "graph":
            self.graph["directed"] |= element.text("edgedefault") == "directed"
        elif tag == "hyperedge":
            raise refusal("", f"{element.path}: a hyperedge is no link between two nodes")
        elif tag in ("node", "edge"):
            own = ("id",) if tag == "node" else ("source", "target")
            self._open.append({name: element.text(name) for name in own})
            self.graph["nodes" if tag == "node" else "links"].append(self._open[-1])

    def end(self, tag: str, text: str) -> None:
        name = self._names.get(self._key, folded(self._key))
        if tag == "default":
            self._defaults.setdefault(self._domain, {})[name] = text
        elif tag == "data":
            self._open[-1].setdefault(name, text)
        elif tag in ("node", "edge"):
            fields = self._open.pop()
            fields |= self._defaults.get("all", {}) | self._defaults.get(tag, {}) | fields
            if tag == "edge" and (metric := next((m for m in _METRICS if m in fields), None)):
                self.graph["metric"], fields["cost"] = metric, fields[metric]
