"""Maps as each daemon and collector really writes them, in the importer and in the agent."""

import json

import networkx as nx
import pytest

from jrcas.cli import main as agent
from jrcasd.formats.importers.importing import import_file
from jrcasd.model.errors import InputError
from tests.support.imports import (
    SAMPLES,
    both_ways,
    capacities,
    counts,
    gateways,
    imported,
    saved,
)

MAPS = SAMPLES.with_name("maps")
TRACE = "datetime,src,dst,channel,mean_rssi,pdr,tx_count\n"


def path_of(name):
    return MAPS / name if (MAPS / name).exists() else SAMPLES / name


def pairs(scenario):
    """Each pair's best capacity, with a minus sign if wired. Addresses go by their last part."""
    best = {}
    for link in scenario.links:
        ends = sorted(end.replace(":", ".").split(".")[-1] for end in (link.source, link.target))
        rate = -link.capacity_mbps if link.wired else link.capacity_mbps
        best["-".join(ends)] = max(rate, best.get("-".join(ends), 0), key=abs)
    return best


@pytest.mark.parametrize(
    ("name", "expected", "gateway"),
    [
        ("aredn-link-types.json", {"a-b": 54, "b-c": -100, "c-d": -100}, None),
        ("bmx7-monitor.json", {"A1-B2": -1000, "B2-C3": 6, "C3-D4": 90}, "A1"),
        ("bmx7-rates.json", {"AA01-AA02": 2, "AA01-AA03": 5, "AA01-AA04": 200}, None),
        ("k7-sink-never-sends.k7", {"1-2": 0.09, "2-3": 0.092, "2-4": 0.093, "3-4": 0.094}, "1"),
        ("libremesh-wifi-links.json", {"one-two": 78, "three-two": 240}, None),
        ("mac-case.csv", {"0a-0b": 78}, None),
        ("mesh.graphml", {"1-2": 54, "2-3": 33.75}, None),
        (
            "meshviewer-one-large-tq.json",
            {"g1-g2": -9996, "a-g1": -100, "a-b": 48.6, "b-c": 27},
            None,
        ),
        ("meshviewer-silent-gateway.json", {"a-gw": -100, "b-gw": -97, "b-c": 43.2}, "gw"),
        ("olsr-dotdraw.dot", {"1-2": 49.0909, "2-3": 27}, "10.1.0.1"),
        ("olsr-ethernet.txt", {"1-2": -100, "2-3": 43.2, "1-4": -100}, None),
        ("olsr-http-header.json", {"1-2": 54, "2-3": 54, "2-4": 43.2}, "10.7.0.1"),
        (
            "olsrd-empty-metric.json",
            {"1-2": 54, "1-3": 13.5, "1-4": 6, "4-5": 13.5, "2-3": 0},
            None,
        ),
        ("olsrd-links-twice.json", {"1-2": 54, "2-3": 54}, None),
        ("olsrd2-dual-stack.json", {"1-2": 54, "1-3": 54}, "10.9.0.1"),
        ("olsrd2-speed-unknown.json", {"1-2": 53.7891, "1-3": 26.8945}, None),
        ("olsrd2-speeds.json", {"1-2": 2, "2-3": 6, "3-4": 268}, "10.3.0.1"),
        ("planner-links.csv", {"hub-mast": 54, "barn-mast": 54}, None),
    ],
)
def test_each_map(name, expected, gateway):
    result = import_file(path_of(name))
    scenario = result.scenario
    assert pairs(scenario) == expected
    assert len(scenario.nodes) == len({end for pair in expected for end in pair.split("-")})
    assert not any(link.flavor for link in scenario.links)
    assert gateway is None or gateways(scenario) == [gateway]
    assert not any("no path" in line for line in result.mended)


@pytest.mark.parametrize(
    "path",
    [
        each
        for each in sorted([*MAPS.iterdir(), *SAMPLES.iterdir()])
        if "NetworkGraph" in each.read_text()
    ],
    ids=lambda path: path.name,
)
def test_each_routers_agent_reports_what_the_import_gives_it(tmp_path, capsys, path):
    scenario, document = import_file(path).scenario, json.loads(path.read_text())
    wired = {(link.source, link.target, link.flavor) for link in scenario.links if link.wired}
    own = document.get("collection", [document])[0].get("router_id")
    for node in [own.removeprefix("id_")] if own else [node.id for node in scenario.nodes]:
        agent(["--check", "--node", node, "--netjson", str(path)])
        reported = {
            (link["target"], link.get("wired", False)): link.get("capacityMbps", 0)
            for link in json.loads(capsys.readouterr().out)["links"]
        }
        expected = {}
        for (source, target, *flavor), mbps in capacities(scenario).items():
            ends = {(source, target, "".join(flavor)), (target, source, "".join(flavor))}
            if source == node:
                key = target, bool(ends & wired)
                expected[key] = max(mbps, expected.get(key, 0))
        assert reported == pytest.approx(expected, rel=0.005)


def test_a_peer_may_be_named_by_any_of_its_addresses(capsys):
    for name, address in (
        ("olsrd-links-twice.json", "10.8.0.2"),
        ("olsrd2-dual-stack.json", "FD00:9:0::2"),
    ):
        agent(["--check", "--node=me", f"--netjson={path_of(name)}", f"--peer={address}=roof"])
        assert "roof" in [link["target"] for link in json.loads(capsys.readouterr().out)["links"]]


def test_distant_routers_of_olsrd2_have_no_twin_named_and_count_once(tmp_path):
    document = json.loads(path_of("olsrd2-dual-stack.json").read_text())
    for graph, prefix in zip(document["collection"], ("id_10.9.0.", "id_fd00:9::"), strict=True):
        graph["nodes"].append({"id": f"{prefix}4", "properties": {"type": "node"}})
        graph["links"].append({"source": f"{prefix}3", "target": f"{prefix}4", "cost": 40})
    result = imported(tmp_path, document, gateway=("id_fd00:9::2",))
    assert [node.id for node in result.scenario.nodes] == [f"10.9.0.{n}" for n in (1, 2, 3, 4)]
    assert gateways(result.scenario) == ["10.9.0.2"]
    assert counts(result.dropped)["distant routers that the other IP version lists too"] == 1
    del document["collection"][0]["nodes"][-1], document["collection"][0]["links"][-1]
    assert imported(tmp_path, document).scenario.nodes[-1].id == "fd00:9::4"


def test_the_states_and_interfaces_of_a_bmx7_monitor(tmp_path):
    document = json.loads(path_of("bmx7-monitor.json").read_text())
    document["nodes"][3]["properties"]["node_state"] = "up-hload-gateway"
    document["links"][0]["properties"]["devs"]["wlan1-mesh"] = "30000000"
    scenario = imported(tmp_path, document).scenario
    assert gateways(scenario) == ["A1", "D4"]
    assert [(k.wired, k.capacity_mbps) for k in scenario.links[:2]] == [(True, 1000), (False, 30)]


@pytest.mark.parametrize(
    ("qualities", "expected"),
    [([3.4, 3.4, 1], [867, 867, 54]), ([90, 50, 1], [48.6, 27, 0.54]), ([255, 51], [54, 10.8])],
)
def test_the_scale_of_a_freifunk_map(tmp_path, qualities, expected):
    links = [{"source": n, "target": n + 1, "source_tq": tq} for n, tq in enumerate(qualities)]
    document = {"nodes": [{"node_id": n} for n in range(4)], "links": links}
    assert [link.capacity_mbps for link in imported(tmp_path, document).scenario.links] == expected


def test_an_unknown_type_of_link_is_listed(tmp_path):
    text = path_of("aredn-link-types.json").read_text().replace("TUN", "LASER")
    assert "radio links: 1 ('LASER')" in "".join(imported(tmp_path, text).mended)


@pytest.mark.parametrize("costs", [(0.1, 1.0, 2.0), (102, 1024, 2048)])
def test_ethernet_in_jsoninfo_though_only_one_end_knows(tmp_path, costs):
    ends = ("a", "b"), ("b", "a"), ("b", "c")
    links = [
        {"lastHopIP": u, "destinationIP": v, "tcEdgeCost": cost}
        for (u, v), cost in zip(ends, costs, strict=True)
    ]
    assert pairs(imported(tmp_path, {"topology": links}).scenario) == {"a-b": -100, "b-c": 27}


@pytest.mark.parametrize(
    "name", ["netjson.json", "meshviewer.json", "olsr.txt", "zone.cnml", "links.csv"]
)
def test_http_headers_before_any_format(tmp_path, name):
    headers = b"HTTP/1.1 301 Moved\r\nLocation: /b\r\n\r\nHTTP/2 200\r\ncontent-type: a/b\r\n\r\n"
    result = imported(tmp_path, headers + (SAMPLES / name).read_bytes(), name)
    assert result.scenario == import_file(SAMPLES / name).scenario


def test_a_saved_error_page_is_named(tmp_path):
    with pytest.raises(InputError, match="answer '404 Not Found'"):
        imported(tmp_path, "HTTP/1.1 404 Not Found\n\n<html/>")


def test_channels_of_a_trace_come_from_its_header_if_rows_have_none():
    scenario = import_file(MAPS / "k7-channels-in-header.k7").scenario
    assert [channel.id for channel in scenario.channels] == list(range(11, 25))


def test_two_sinks_and_a_trace_that_was_cut_short(tmp_path):
    def gateways_of(*links):
        rows = "".join(f"t,{source},{target},11,-70,0.9,10\n" for source, target in links)
        return gateways(imported(tmp_path, TRACE + rows, "t.k7").scenario)

    assert gateways_of("31", "42", "53", "54") == ["1", "2"]
    assert len(gateways_of("12", "21", "13", "31", "23", "32", "34", "35")) == 1


def test_an_added_gateway_is_one_that_reaches_the_others(tmp_path):
    text = "source,target,two_way\ntop,hub,no\nhub,a,yes\nhub,b,yes\n"
    assert gateways(imported(tmp_path, text, "l.csv").scenario) == ["top"]
    assert gateways(imported(tmp_path, text, "l.csv", download=0, upload=1).scenario) == ["hub"]


def test_one_stray_quality_in_a_table_is_refused_by_its_line(tmp_path):
    with pytest.raises(InputError, match="line 4, column 'quality'"):
        imported(tmp_path, "from,to,quality\na,b,0.9\nb,c,0.5\nc,d,39.2\n", "l.csv")


@pytest.mark.parametrize(
    "table",
    [
        "id,download\naa02,3\naa01,\naa05,1\n",
        "id,gateway,status,lat,lon,radios,download\naa01,,,,,,\naa02,,,,,,3\naa05,,,,,,\n",
        "id,lat,download\naa01,50,\naa02,50,3\n",
    ],
)
def test_a_table_of_nodes_changes_only_what_it_says(tmp_path, table):
    expected = import_file(SAMPLES / "meshviewer.json").scenario
    expected.demands[0].rate_mbps = 3
    nodes = saved(tmp_path, table, "nodes.csv")
    assert import_file(SAMPLES / "meshviewer.json", nodes=nodes).scenario == expected


def test_a_table_of_nodes_overrules_the_map_under_any_spelling(tmp_path):
    nodes = saved(tmp_path, "id,gateway\nid_10.9.0.1,no\nFD00:9::3,yes\n", "nodes.csv")
    scenario = import_file(path_of("olsrd2-dual-stack.json"), nodes=nodes).scenario
    assert (len(scenario.nodes), gateways(scenario)) == (3, ["10.9.0.3"])


def test_degrees_have_no_thousands_and_a_row_of_sums_is_no_node(tmp_path):
    nodes = saved(tmp_path, "id;lat;lon\nhub;48.101;11.501\nshed;;\nTotal;48.101;11.501\n", "n.csv")
    result = import_file(MAPS / "planner-links.csv", nodes=nodes)
    assert [node.id for node in result.scenario.nodes] == ["hub", "mast", "barn", "shed"]
    assert result.scenario.nodes[0].location.latitude == 48.101
    assert counts(result.mended)["nodes only in the table of nodes, added"] == 1


def test_other_names_keep_their_case_with_a_word(tmp_path):
    result = imported(
        tmp_path, "from,to\nRoof,02:AA:00:00:00:0B\nroof,02:AA:00:00:00:0B\n", "l.csv"
    )
    assert [node.id for node in result.scenario.nodes] == ["Roof", "02:AA:00:00:00:0B", "roof"]
    assert "('Roof' and 'roof')" in "".join(result.mended)


@pytest.mark.parametrize(
    "text",
    [
        "site1, site2_id\na, b\n",
        "sites\na --> b\n",
        "Tx Site Name,Rx Site Name,Link Type,Status,Throughput (Gbps)\n"
        "a,b,WIRELESS_BACKHAUL,PROPOSED,0.054\nb,c,WIRELESS_ACCESS,CANDIDATE,1\n",
    ],
)
def test_each_table_of_terragraphs_planner(tmp_path, text):
    assert pairs(imported(tmp_path, text, "l.csv").scenario) == {"a-b": 54}


@pytest.mark.parametrize(
    "wrapped",
    [
        lambda links: {"1": links[0], "2": links[1]},
        lambda links: {"links": dict(enumerate(links)), "src_loc": {"lat": "-31", "long": "-64"}},
        lambda links: {"mTtl": 9, "mData": {"links": links}},
    ],
)
def test_each_form_of_libremeshs_state(tmp_path, wrapped):
    def entry(own, other, rate):
        link = {"src_mac": f"02:00:00:00:00:0{own}", "tx_rate": rate, "channel": 48}
        return wrapped([link | {"dst_mac": f"02:00:00:00:00:0{end}"} for end in (other, "F")])

    state = {"a": entry("a", "B", 65000), "b": entry("b", "A", 13000)}
    for document in state, {"data": state, "error": 0}:
        scenario = imported(tmp_path, document).scenario
        assert capacities(scenario) == {("a", "b"): 65, ("b", "a"): 13}
        assert [channel.id for channel in scenario.channels] == [48]


def test_dot_of_batadv_vis(tmp_path):
    text = """digraph {
        subgraph "cluster_a:1" { "a:1"
            "a:2" [peripheries=2] }
        "a:2" -> "b:1" [label="2.000"]
        "a:1" -> "client" [label="TT"]
        subgraph "cluster_b:1" { "b:1" }
        "b:1" -> "a:2" [label="1.000"]
    }"""
    scenario = imported(tmp_path, text, "vis", keep_unlinked=True).scenario
    assert capacities(scenario) == {("a:1", "b:1"): 27, ("b:1", "a:1"): 54}
    assert len(scenario.nodes) == 2


def test_of_olsrds_stream_of_drawings_the_last_whole_one_counts(tmp_path):
    last = (
        'digraph topology\n{\n"a" -> "b"[label="2.000", style=solid];\n"a" -> "b"[label="2.000"];\n'
        '"a" -> "c"[label="0.000", style=dashed];\n"b" -> "c"[label="0.100"];\n}\n\n'
    )
    text = path_of("olsr-dotdraw.dot").read_text() + last + last[:40]
    assert capacities(imported(tmp_path, text, "t.dot").scenario) == both_ways(
        {("a", "b"): 27, ("a", "c"): 0, ("b", "c"): 100}
    )


def test_dot_as_people_write_it(tmp_path):
    text = "//\ngraph G { k=v; node [k=v]\n a [gateway=true]; a -- b -- {c d} [type=fibre] }"
    scenario = imported(tmp_path, text, "mesh.gv").scenario
    assert pairs(scenario) == {"a-b": -100, "b-c": -100, "b-d": -100}
    assert gateways(scenario) == ["a"]
    with pytest.raises(InputError, match="line 2: broken DOT"):
        imported(tmp_path, "graph {\na -- ", "mesh.gv")


def test_graphml_of_networkx(tmp_path):
    graph = nx.DiGraph()
    graph.add_node("é", gateway=True, Latitude=50.0, Longitude=8.0)
    graph.add_edges_from([("é", "b", {"etx": 2.0}), ("b", "é", {"etx": 1.0})])
    graph.add_edge("b", "c", capacity_mbps=7)
    nx.write_graphml(graph, tmp_path / "mesh.xml")
    scenario = import_file(tmp_path / "mesh.xml").scenario
    assert capacities(scenario) == {("é", "b"): 27, ("b", "é"): 54, ("b", "c"): 7}
    assert (gateways(scenario), scenario.nodes[0].location.longitude) == (["é"], 8)
