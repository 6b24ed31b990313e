"""olsrd2 prints one graph for IPv4 and one for IPv6, mostly of the same routers."""

from jrcas._readers.records import Record
from jrcas._readers.spelling import bare_id


def fold_families(graphs: list[Record]) -> tuple[dict[str, str], set[str]]:
    """The IPv4 id of each IPv6 id that has one, and the ids to leave out.

    olsrd2 knows both addresses only of itself and its neighbours. Of the routers further away,
    those of one family are taken to be those of the other again.
    """
    twins, routers, near = dict[str, str](), set[str](), set[str]()
    for graph in graphs:
        own = bare_id(graph.text("routerid"))
        pairs = [(own, graph.child("properties").text("dualstackid"))]
        for node in graph.children("nodes"):
            name = bare_id(node.flattened("properties").text("id"))
            if node.raw("type") not in ("lan", "attached"):
                routers.add(name)
                pairs.append((name, node.text("dualstackid", "dualstackaddr")))
        for pair in pairs:
            four, six = sorted(map(bare_id, pair), key=lambda name: ":" in name)
            if "." in four and ":" in six:
                twins[six] = four
        for link in graph.children("links"):
            if own in (ends := {bare_id(link.text("source")), bare_id(link.text("target"))}):
                near |= ends
    far = routers - near - twins.keys() - set(twins.values())
    far_six = {name for name in far if ":" in name}
    return twins, min(far_six, far - far_six, key=len) if twins else set()
