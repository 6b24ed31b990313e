"""What each format's reader makes of a small file."""

import gzip
import json

import netdiff
import pytest

from jrcasd.formats.codec.scenario import network_of, read_scenario
from jrcasd.formats.importers.importing import import_file
from jrcasd.model.errors import InputError
from jrcasd.planning.problem import Problem
from tests.support.imports import (
    SAMPLES,
    STORED,
    both_ways,
    capacities,
    counts,
    gateways,
    imported,
    saved,
)


def graph(metric, *costs, **fields):
    """A chain 0 - 1 - 2 ..."""
    links = [{"source": at, "target": at + 1, "cost": cost} for at, cost in enumerate(costs)]
    nodes = [{"id": at} for at in range(len(costs) + 1)]
    return {"type": "NetworkGraph", "metric": metric, "nodes": nodes, "links": links, **fields}


def test_meshviewer():
    result = import_file(SAMPLES / "meshviewer.json")
    assert capacities(result.scenario) == {
        ("aa01", "aa02"): 54,
        ("aa02", "aa01"): 27,
        **both_ways({("aa01", "aa02", "radio-2"): 13.5, ("aa01", "aa03"): 100}),
        **both_ways({("aa02", "aa03"): 0, ("aa02", "aa04"): 54, ("aa07", "aa08"): 54}),
    }
    nodes = result.scenario.nodes
    assert [node.id for node in nodes if node.HasField("location")] == ["aa01", "aa02", "aa08"]
    assert [node.id for node in nodes if node.radios == 2] == ["aa01", "aa02"]
    assert [link.target for link in result.scenario.links if link.wired] == ["aa03"]
    assert gateways(result.scenario) == ["aa01", "aa07"]
    assert [demand.target for demand in result.scenario.demands] == ["aa02", "aa03", "aa04", "aa08"]
    assert counts(result.dropped) == {
        "links of offline nodes": 1,
        "self-loops": 1,
        "links with an unknown end": 1,
        "offline nodes": 1,
        "nodes without a working link": 1,
        "bad positions": 2,
    }
    assert counts(result.mended)["dead radio links, which interfere but carry nothing"] == 1


def test_the_older_meshviewer_pair(tmp_path):
    links = [
        {"source": 0, "target": 1, "tq": 2, "vpn": False},
        {"source": 1, "target": 2, "tq": 1, "vpn": True},
    ]
    document = {
        "batadv": {"nodes": [{"node_id": "a"}, {"node_id": "b"}, {"id": "c"}], "links": links}
    }
    entry = {"nodeinfo": {"node_id": "a"}, "flags": {"gateway": True, "online": True}}
    for listing in [entry], {"a": entry}:
        nodes = saved(tmp_path, {"nodes": listing}, "nodes.json")
        scenario = imported(tmp_path, document, nodes=nodes).scenario
        assert capacities(scenario) == both_ways({("a", "b"): 27, ("b", "c"): 100})
        assert gateways(scenario) == ["a"]
        with pytest.raises(InputError, match=r"has no links; import .* with --nodes"):
            import_file(nodes)


def test_netjson():
    result = import_file(SAMPLES / "netjson.json")
    one, two, three, four = (f"10.0.0.{host}" for host in range(1, 5))
    assert capacities(result.scenario) == {
        (one, two): 54,
        (two, one): 27,
        **both_ways({(two, three): 36, (three, four): 100, (three, four, "radio-2"): 13.5}),
        **both_ways({(one, four): 0}),
    }
    assert gateways(result.scenario) == [two]
    assert result.scenario.nodes[0].location.longitude == 12.5
    assert counts(result.dropped) == {"links that are down": 1}


@pytest.mark.parametrize(
    ("document", "expected"),
    [
        (graph("etx", 1024, 2048, 4194304), [54, 27]),
        (graph("ETX", 0, 2), [54, 27]),
        (graph("TQ", 1.0, 2.0), [54, 27]),
        (graph("tq", 1.0, 0.5), [54, 27]),
        (graph("tq", 255, 51), [54, 10.8]),
        (graph("etx", 256, 256, 512, 65535, protocol="babel"), [54, 54, 27]),
        (graph("ff_dat_metric", 40, 2000, 2**22, 2**24), [53.69, 1.074, 27]),
        (graph("hops", 2000, 40000, 80000), [54, 54, 27]),
        (graph("rxcost", 96, 512, 512), [100, 27, 27]),
        (graph("etx", 102, 1024, 4096), [100, 54, 13.5]),
        (graph(None, 4, 4, 1, protocol="OLSR"), [13.5, 13.5, 54]),
        (graph("lq", 0.5, 0.25, 39.2), [27, 13.5, 54]),
        (graph("MBitTime", 0.5, 0.004, 1e12), [2, 250]),
        (graph("etx", 200, 300), [0.27, 0.18]),
        (graph("tq", 255, 1), [54, 0.211765]),
        (graph("none", 100, 50, protocol="BMX6_b6m"), [54, 27]),
        (graph(None, None, None), [54, 54]),
        (graph("static", 1, protocol="OpenVPN Status Log"), [100]),
        (
            {
                "type": "NetworkCollection",
                "collection": [{"type": "NetworkRoutes"}, graph("etx", 2)],
            },
            [27],
        ),
    ],
)
def test_netjson_metrics(tmp_path, document, expected):
    assert [link.capacity_mbps for link in imported(tmp_path, document).scenario.links] == expected


def test_networks_attached_under_olsrd2_are_not_nodes(tmp_path):
    document = graph("ff_dat_metric", 2**21, 2**21, 1, protocol="olsrv2")
    document["nodes"][3]["properties"] = {"type": "attached"}
    document["links"][2]["properties"] = {"type": "attached", "target_addr": "0.0.0.0/0"}
    scenario = imported(tmp_path, document).scenario
    assert capacities(scenario) == both_ways({("0", "1"): 54, ("1", "2"): 54})
    assert gateways(scenario) == ["2"]


def test_a_link_listed_twice_survives_as_two(tmp_path):
    document = graph("etx", 1)
    document["links"] += [
        {"source": 0, "target": 1, "cost": 2},
        {"source": 0, "target": 1, "cost": 3},
    ]
    assert capacities(imported(tmp_path, document).scenario) == both_ways(
        {("0", "1"): 54, ("0", "1", "radio-2"): 27, ("0", "1", "radio-3"): 18}
    )


def test_terragraph():
    result = import_file(SAMPLES / "terragraph.json")
    scenario = result.scenario
    assert [
        (link.source, link.target, link.wired, link.beamwidth_degrees) for link in scenario.links
    ] == [
        ("pop-n", "pole-s", False, 15),
        ("pole-s", "pole-w", True, 0),
        ("pole-e", "roof-w", False, 15),
        ("pole-s", "pole-e", True, 0),
    ]
    assert [node.radios for node in scenario.nodes] == [2, 1, 1, 1, 1]
    assert gateways(scenario) == ["pop-n"]
    assert scenario.interference.HasField("sinr")
    assert scenario.channels[0].center_mhz == 60480
    # The link to the roof is 880 m long: too far for the assumed threshold, yet the file has it.
    assert [link.HasField("min_sinr_db") for link in scenario.links] == [False, False, True, False]
    assert Problem(network_of(scenario)).routable.all()


def test_terragraph_without_places_falls_back_on_neighbours(tmp_path):
    document = json.loads((SAMPLES / "terragraph.json").read_text())
    document["sites"][2]["location"] = {"latitude": 0, "longitude": 0, "accuracy": 4e7}
    result = imported(tmp_path, document)
    assert result.scenario.interference.HasField("secondary")
    assert any("SINR cannot be used" in line and "roof-w" in line for line in result.assumed)


def test_k7(tmp_path):
    result = import_file(SAMPLES / "trace.k7")
    scenario = result.scenario
    assert capacities(scenario) == {
        ("0", "1"): 0.1,
        ("1", "0"): 0.075,
        ("1", "2"): 0.04,
        ("2", "1"): 0.09,
    }
    losses = {
        (loss.source, loss.target): loss.loss_db for loss in scenario.interference.sinr.path_losses
    }
    assert losses == {("0", "1"): 65, ("1", "0"): 66.5, ("1", "2"): 80, ("2", "1"): 81}
    assert [(each.id, each.center_mhz) for each in scenario.channels] == [(11, 2405), (26, 2480)]
    assert (scenario.name, scenario.frame.slots, scenario.frame.reserved_slots) == (
        "cellar",
        101,
        1,
    )
    assert [(each.source, each.target) for each in scenario.demands] == [
        ("0", "@gateway"),
        ("2", "@gateway"),
    ]
    packed = gzip.compress((SAMPLES / "trace.k7").read_bytes())
    assert imported(tmp_path, packed, "trace.k7.gz").scenario == scenario


def test_k7_in_its_earlier_form(tmp_path):
    text = (
        '{"site": "attic", "channel_count": 16}\n'
        "datetime,src,dst,channels,mean_rssi,pdr,tx_count,transaction_id\n"
        "2017-06-20_16.22.15,05-43,05-44,[11;12],-53.5,50,0\n"
        "2017-06-20_16.22.16,05-44,05-43,[11;12],nan,0,0\n"
    )
    scenario = imported(tmp_path, text, "old.k7").scenario
    assert capacities(scenario) == {("05-43", "05-44"): 0.05}
    assert [channel.id for channel in scenario.channels] == [11, 12]
    assert Problem(network_of(scenario)).routable.all()


@pytest.mark.parametrize("name", ["olsr.json", "olsr.txt"])
def test_olsr(name):
    scenario = import_file(SAMPLES / name).scenario
    expected = {("10.1.0.1", "10.1.0.2"): 27, ("10.1.0.2", "10.1.0.3"): 54}
    assert capacities(scenario) == both_ways(expected)
    assert gateways(scenario) == ["10.1.0.3"]


def test_batman_in_each_form(tmp_path):
    one, two, three = (f"02:00:00:00:0{node}:01" for node in (1, 2, 3))
    expected = both_ways({(one, two): 54, (one, two, "radio-2"): 27, (two, three): 36})
    assert capacities(import_file(SAMPLES / "batman.json").scenario) == expected
    lines = []
    for node in json.loads((SAMPLES / "batman.json").read_text())["vis"]:
        lines.append({"primary": node["primary"]})
        lines += [{"label": link.pop("metric"), **link} for link in node["neighbors"]]
        lines += [{"secondary": mac, "of": node["primary"]} for mac in node["secondary"]]
    assert capacities(imported(tmp_path, "\n".join(map(json.dumps, lines))).scenario) == expected
    text = f"Table: Topology\n  MAC 1  MAC 2  LQ NLQ Cost\n{one} {two} 1.000 1.000 2.000\n"
    assert capacities(imported(tmp_path, text, "vis.txt").scenario) == both_ways({(one, two): 27})


def test_bmx6():
    assert capacities(import_file(SAMPLES / "bmx6.json").scenario) == {
        ("plaça-01", "mercat-02"): 27,
        ("mercat-02", "plaça-01"): 54,
        ("mercat-02", "escola-03"): 40.5,
        ("escola-03", "mercat-02"): 13.5,
    }


@pytest.mark.parametrize(
    ("name", "parser"),
    [
        ("olsr.json", netdiff.OlsrParser),
        ("olsr.txt", netdiff.OlsrParser),
        ("batman.json", netdiff.BatmanParser),
        ("bmx6.json", netdiff.Bmx6Parser),
    ],
)
def test_netdiff_finds_the_same_neighbours(tmp_path, name, parser):
    parsed = parser(data=(SAMPLES / name).read_text())
    for result in import_file(SAMPLES / name), imported(tmp_path, parsed.json()):
        ours = {frozenset(key[:2]) for key in capacities(result.scenario)}
        assert ours == set(map(frozenset, parsed.graph.edges))


def test_cnml():
    result = import_file(SAMPLES / "zone.cnml")
    assert capacities(result.scenario) == both_ways({("10", "11"): 54, ("10", "11", "radio-2"): 54})
    assert [(node.id, node.radios) for node in result.scenario.nodes] == [("10", 2), ("11", 1)]
    assert (result.scenario.name, gateways(result.scenario)) == ("Vall de Núria", ["11"])
    assert counts(result.dropped) == {
        "links that are down": 1,
        "links with an unknown end": 1,
        "offline nodes": 1,
    }


def test_a_scenario_passes_through_and_takes_no_flags():
    path = STORED / "scenario-v1.yaml"
    assert import_file(path).scenario == read_scenario(STORED / "scenario-v1.json")
    with pytest.raises(InputError, match="--radios: would be ignored"):
        import_file(path, radios=2)


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        ('{"type": "NetworkGraph",\n"nodes": [}', "a.json", "line 2, column 11: broken JSON"),
        ({"type": "DeviceConfiguration"}, "a.json", "found 'DeviceConfiguration'"),
        (graph("etx", "high"), "a.json", r"links\[0\].cost: expected a number, found 'high'"),
        (
            {"type": "NetworkGraph", "nodes": 3, "links": []},
            "a.json",
            "nodes: expected a list, found 3",
        ),
        ({"weather": "fine"}, "a.json", "the format is none of meshviewer"),
        ("n1,n2,54\n", "a.csv", "needs a line of headings"),
        ("<html><body>404</body></html>", "a.json", "root is 'html'"),
        ("\n<cnml>\n<node></cnml>", "a.xml", "line 3: broken XML: mismatched tag"),
        ('<!DOCTYPE cnml [<!ENTITY a "b">]><cnml/>', "a.xml", "entities"),
        ("Table: Topology\nheadings\n10.0.0.1\n", "a.txt", "line 3: expected two addresses"),
        (b"PK\x03\x04....", "a.xlsx", "save it as CSV"),
        (b"\x1f\x8b\x08 cut short", "a.gz", "damaged gzip"),
        ("\n", "a.json", "is empty"),
    ],
)
def test_refusals_name_the_cause(tmp_path, content, name, message):
    with pytest.raises(InputError, match=message):
        imported(tmp_path, content, name)
