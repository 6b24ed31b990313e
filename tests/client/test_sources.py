import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jrcas._neighbours import netjson_neighbours
from jrcas._readers.stations import StationReader
from jrcas._sources import parse_reports
from jrcas._traffic import TrafficEstimate, counters_of


def station(number, *lines):
    return f"Station 02:00:00:00:00:{number} (on mesh0)\n" + "".join(f"\t{x}\n" for x in lines)


def graph(links, **fields):
    return {"type": "NetworkGraph", "router_id": "me", "nodes": [], "links": links, **fields}


def link(source, target, cost=1, **fields):
    return {"source": source, "target": target, "cost": cost, **fields}


def neighbours(document, own="unknown"):
    found = netjson_neighbours(json.dumps(document), {own}, 60, {})
    return {peer: mbps for (peer, _), mbps in found.items()}


def iw_neighbours(dump):
    return StationReader(60).capacities_mbps(dump, 0)


def test_stations():
    dump = (
        station("0A", "tx bitrate:\t72.2 MBit/s MCS 7", "expected throughput:\t34.5Mbps")
        + station(
            "0b", "inactive time:\t40 ms", "tx bitrate:\t6.5 MBit/s", "rx bitrate:\t54 MBit/s"
        )
        + station("0c", "tx bitrate:\t54.0 MBit/s", "mesh plink:\tLISTEN")
        + station("0d", "inactive time:\t45000 ms", "tx bitrate:\t54.0 MBit/s")
        + station("0e", "tx bitrate:\t(unknown)")
        + station("0f", "tx bitrate:\t90 MBit/s", "Link 0:", "\ttx bitrate:\t6 MBit/s")
        + station("10", "tx bitrate:\t(unknown)", "rx bitrate:\t130.0 MBit/s MCS 15")
        + station("11", "inactive time:\t4294900000 ms", "tx bitrate:\t24.0 MBit/s")
        + station("12", "tx bitrate:\t54.0 MBit/s", "authorized:\tno")
        + station("13", "expected throughput:\t0.0Mbps", "tx bitrate:\t9.0 MBit/s")
    )
    found = {address[-2:]: mbps for address, mbps in iw_neighbours(dump).items()}
    assert found == {
        "0a": 34.5,
        "0b": 6.5,
        "0c": 0,
        "0e": 60,
        "0f": 90,
        "10": 130,
        "11": 24,
        "12": 0,
        "13": 9,
    }
    assert iw_neighbours("") == {}
    with pytest.raises(ValueError, match="not a station dump"):
        iw_neighbours("Usage: iw [options] command")


def test_failed_frames_count_while_they_are_recent():
    reader = StationReader(60)

    def capacity(now, sent, failed):
        dump = station(
            "0a", f"tx packets:\t{sent}", f"tx failed:\t{failed}", "tx bitrate:\t80 MBit/s"
        )
        return reader.capacities_mbps(dump, now)["02:00:00:00:00:0a"]

    assert capacity(0, 10**6, 1000) == 80
    assert capacity(2, 10**6 + 8000, 8990) < 3  # the long good past does not hide it
    assert capacity(60, 10**6 + 8000, 8990) < 3
    assert capacity(300, 10**6 + 8000, 8990) == 80  # unused, it gets another chance
    assert capacity(302, 1000, 500) == pytest.approx(40)  # it has associated anew
    assert capacity(304, 5, 5) == 80


def test_etx_divides_the_nominal_rate_and_our_direction_wins():
    links = [link("me", "a", 2), link("a", "me", 1), link("b", "me", 3), link("a", "b")]
    links += [link("me", "me"), link("me", "dead", 4096), link("me", "10.1.0.0/24")]
    assert neighbours(graph(links, metric="ETX")) == {"a": 30, "b": 20, "dead": 0}


@pytest.mark.parametrize(
    ("metric", "fields", "mbps"),
    [
        ("etx_ff", {"cost": 1536, "cost_text": "1.500"}, 40),
        ("etx_ff", {"cost": 4194304, "cost_text": "INFINITE"}, 0),
        ("ff_dat_metric", {"cost": 80, "cost_text": "26.5Mbit/s"}, 26.5),
        ("ff_dat_metric", {"cost": 9000, "cost_text": "250kbit/s"}, 0.25),
        ("rxcost", {"cost": 512}, 30),
        ("rxcost", {"cost": 65535}, 0),
        ("TQ", {"cost": "1.5"}, 40),
        (None, {"cost": 17}, 60),
    ],
)
def test_each_daemons_metric(metric, fields, mbps):
    assert neighbours(graph([link("me", "a", **fields)], metric=metric)).get("a") == mbps


def test_a_collection_with_prefixed_ids_and_attached_networks():
    links = [
        link("id_10.0.0.1", "id_10.0.0.2", properties={"type": "local"}),
        link("id_10.0.0.1", "id_lan", properties={"type": "lan"}),
    ]
    members = [{"type": "NetworkRoutes"}, graph(links, router_id="id_10.0.0.1")]
    assert neighbours({"type": "NetworkCollection", "collection": members}) == {"10.0.0.2": 60}


def test_a_graph_that_does_not_say_who_we_are():
    document = graph([link("x", "y")], router_id=None)
    assert neighbours(document, own="y") == {"x": 60}
    with pytest.raises(ValueError, match="no router_id, and no node unknown"):
        neighbours(document)


_VALUES = st.recursive(
    st.none() | st.floats() | st.integers() | st.sampled_from(["me", "a", "1.5", "..Mbps", ""]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.just("type"), inner),
    max_leaves=3,
)


def test_any_link_gives_a_sane_rate_or_a_value_error():
    rates, refused = [], []

    @given(st.dictionaries(st.sampled_from(["source", "cost", "cost_text", "properties"]), _VALUES))
    def read(fields):
        try:
            found = neighbours(graph([link("me", "a") | fields], metric="etx")).values()
        except ValueError:
            refused.append(fields)
        else:
            assert all(0 <= mbps <= 100 for mbps in found)
            rates.extend(found)

    read()
    assert rates and refused


def test_a_report_file_implies_the_node_and_says_only_what_it_has():
    reports = parse_reports('{"links": [{"target": "b"}], "path_losses": [{"source": "b"}]}', "a")
    topology = reports.topology
    assert {topology.node.id, topology.links[0].source, topology.path_losses[0].target} == {"a"}
    assert reports.demands is None
    assert parse_reports('{"demands": []}', "a").topology is None
    with pytest.raises(ValueError, match="describes 'b'"):
        parse_reports('{"node": {"id": "b"}}', "a")


def test_counters():
    text = "Inter-|   Receive |  Transmit\n face |bytes\nbr-lan:12345678901 2 0 0 0 0 0 0 77 1 0\n"
    assert counters_of(text) == {"br-lan": (12345678901, 77)}


def test_an_interface_that_comes_late_brings_no_burst():
    estimate = TrafficEstimate("a")
    estimate.demands(0, {"lan": (0, 0)})
    assert estimate.demands(1, {"lan": (0, 0), "ap": (10**12, 0)})[0].rate_mbps == 0.1
    assert estimate.demands(2, {"lan": (0, 0), "ap": (10**12 + 10**7, 0)})[0].rate_mbps > 5


def uploads(byte_steps):
    """What is asked upward after each second."""
    estimate, total, asked = TrafficEstimate("a"), 10**9, []
    for second, step in enumerate([0, *byte_steps]):
        total += step
        up, down = estimate.demands(second, {"lan": (total, 0)})
        assert (up.source, down.target, down.rate_mbps) == ("a", "a", 0.1)
        asked.append(up.rate_mbps)
    return asked


def test_demand_settles_above_the_traffic_and_ignores_jitter():
    asked = uploads([900_000, 1_100_000] * 100)
    assert asked[1] < 2
    assert asked[-1] == pytest.approx(10, rel=0.1)
    assert len(set(asked[100:])) == 1


def test_a_counter_that_starts_again_is_no_traffic_and_no_silence():
    asked = uploads([10**6] * 100 + [-(10**9), 10**6])
    assert len(set(asked[-3:])) == 1
