"""Each export, read back the way its consumer reads it."""

import csv
import io
import json
import re
import subprocess
from collections import Counter
from xml.etree import ElementTree

import pytest
import xmlschema
from google.protobuf.wrappers_pb2 import UInt64Value
from hypothesis import example, given
from hypothesis import strategies as st

from jrcasd.formats.codec.plan import plan_message, plan_of, read_plan
from jrcasd.formats.codec.scenario import network_of, read_scenario
from jrcasd.formats.exporters.base import Planned
from jrcasd.formats.exporters.emane import export_emane
from jrcasd.formats.exporters.netjson import export_netjson
from jrcasd.formats.exporters.sheets import export_csv
from jrcasd.formats.exporters.tsch import export_tsch
from jrcasd.formats.text.spreadsheets import guarded, unguarded
from jrcasd.insight.loads import link_loads_mbps
from jrcasd.model.errors import InputError
from jrcasd.planning import planners
from jrcasd.planning.options import Options
from tests.support import needs
from tests.support.cli import jrcasd
from tests.support.imports import STORED, capacities, imported, saved
from tests.support.scenarios import (
    chain,
    channels,
    demand,
    grid,
    link,
    node,
    scenario,
    small_scenarios,
)

AWKWARD_IDS = ["=1+1", "-2;+3", '"; int x; /*', "*/ ??/\\", "<a b='&'>]]>", "é\n@x", "%s\x017"]
AWKWARD = {
    "name": "--> */",
    "frame": {"slots": 13, "reservedSlots": 1},
    "channels": [{"id": 15}, {"id": 20}],
    "nodes": list(map(node, AWKWARD_IDS)),
    "links": [link(AWKWARD_IDS[0], name, flavor="=f") for name in AWKWARD_IDS[1:]],
    "demands": [demand(name, AWKWARD_IDS[0]) for name in AWKWARD_IDS[1:]],
}


def planned(fields):
    message = scenario(fields)
    network = network_of(message)
    plan = planners.plan(network, Options(rounds=1))
    return Planned(message, network, plan, link_loads_mbps(network, plan))


def stored():
    message = read_scenario(STORED / "scenario-v1.json")
    network = network_of(message)
    plan = plan_of(network, read_plan(STORED / "plan-v1.json"))
    return Planned(message, network, plan, link_loads_mbps(network, plan))


def granted(source):
    """Each cell of the plan file, with its grant."""
    return [
        (slot, grant)
        for grant in plan_message(source.network, source.plan).grants
        for slot in grant.slots
    ]


def indexes(text):
    spans = ([int(end) for end in item.split(":")] for item in text.split(","))
    return [index for span in spans for index in range(span[0], span[-1] + 1)]


def load_as_emane(text):
    """(NEM, slot) -> (kind, attributes), under the rules of EMANE's loader."""
    root, table = ElementTree.fromstring(text), {}
    structure = {name: int(value) for name, value in root.find("structure").items()}
    assert structure["frames"] == 1
    for slot in root.iterfind("multiframe/frame/slot"):
        (action,) = slot
        values = {
            name: (float if name == "power" else int)(value) for name, value in action.items()
        }
        if action.tag == "tx":
            assert set(values) == {"frequency", "datarate", "class", "power", "destination"}
            assert 0 <= values["class"] <= 3 and values["datarate"] > 0
        for nem in indexes(slot.get("nodes")):
            for index in indexes(slot.get("index")):
                assert (
                    1 <= nem <= 65534 and index < structure["slots"] and (nem, index) not in table
                )
                table[nem, index] = action.tag, values
    return structure, table


@given(small_scenarios())
@example(AWKWARD)
def test_emane_states_every_slot_and_every_tx_has_its_rx(fields):
    source = planned(fields)
    files = export_emane(source).files
    structure, table = load_as_emane(files["schedule.xml"])
    mapping = json.loads(files["nems.json"])
    nems = {(each["node"], each["radio"]): each["nem"] for each in mapping["nems"]}
    hertz = {each["channel"]: each["frequency_hz"] for each in mapping["channels"]}
    assert len(set(nems.values())) == source.network.nodes.radios.sum()
    assert len(table) == len(nems) * source.plan.frame.slots
    assert all(
        a == b or abs(hertz[a] - hertz[b]) >= structure["bandwidth"] for a in hertz for b in hertz
    )
    for slot, grant in granted(source):
        receiver = nems[grant.target, grant.target_radio]
        kind, sent = table.pop((nems[grant.source, grant.source_radio], slot))
        assert (kind, sent["destination"], sent["frequency"]) == (
            "tx",
            receiver,
            hertz[grant.channel],
        )
        assert table.pop((receiver, slot)) == ("rx", {"frequency": hertz[grant.channel]})
    assert all(kind == "idle" for kind, _ in table.values())


def test_emane_fits_the_schema():
    schema = xmlschema.XMLSchema(needs.shared("data/emane-tdmaschedule.xsd").read_text())
    for source in stored(), planned(AWKWARD), planned(chain(demands=[])):
        schema.validate(export_emane(source).files["schedule.xml"])


def test_an_emane_slot_holds_the_planned_bytes_despite_the_overhead():
    structure, table = load_as_emane(export_emane(stored(), 400, 10).files["schedule.xml"])
    sent = table[2, 1][1]
    assert (structure["slotduration"] - structure["slotoverhead"]) * sent[
        "datarate"
    ] / 8e6 == 12_500
    assert (sent["frequency"], sent["power"], structure["bandwidth"]) == (5_180_000_000, 10, 10**7)


def pair(metres, **fields):
    nodes = [node(name, position={"x": x}) for name, x in (("a", 0), ("b", metres))]
    return {
        "nodes": nodes,
        "links": [link("a", "b")],
        "demands": [demand("a", "b", 1000)],
        **fields,
    }


@pytest.mark.parametrize("metres", [1, 150, 449, 30_000])
def test_a_full_emane_slot_has_arrived_before_the_next_begins(metres):
    source = planned(pair(metres))
    structure, _ = load_as_emane(export_emane(source).files["schedule.xml"])
    assert 0 < structure["slotoverhead"] - round(metres / 299.792458) <= 2
    assert any("may drop full slots" in note for note in export_emane(source, 0).notes)


def datagram_bytes(slots):
    """Of one NEM's event. A protobuf's size depends only on its fields' wire types and values."""

    def number(value):
        return UInt64Value(value=max(value, 1)).ByteSize()

    def slot(index, action):
        own = sum(9 if name == "power" else number(int(value)) for name, value in action.items())
        return 2 + number(index) + 2 + (own and own + 2)

    return 100 + sum(slot(i, each[0]) for each in slots for i in indexes(each.get("index")))


@pytest.mark.parametrize(
    ("slots", "rate", "count"), [(1900, 1000, 1), (5000, 1000, 3), (12_000, 0.01, 2)]
)
def test_each_emane_file_fits_a_datagram_and_all_give_each_slot_once(slots, rate, count):
    source = planned(pair(1, frame={"slots": slots}, demands=[demand("a", "b", rate)]))
    files = export_emane(source).files
    roots = [ElementTree.fromstring(files[n]) for n in json.loads(files["nems.json"])["schedules"]]
    assert [len(root.findall("structure")) for root in roots] == [1] + [0] * (count - 1)
    for nem in "12":
        parts = [root.findall(f".//slot[@nodes='{nem}']") for root in roots]
        assert max(map(datagram_bytes, parts)) <= 65_507
        given = [
            (i, each[0].tag) for part in parts for each in part for i in indexes(each.get("index"))
        ]
        assert sorted(index for index, _ in given) == list(range(slots))
        assert {i for i, tag in given if tag != "idle"} == {slot for slot, _ in granted(source)}


def test_contikis_table_of_neighbours_holds_the_fullest_nodes():
    leaves = [f"n{n}" for n in range(20)]
    star = {
        "nodes": list(map(node, ["hub", *leaves])),
        "links": [link("hub", name) for name in leaves],
        "demands": [demand("hub", name, 0.1) for name in leaves],
    }
    for fields, entries in (star, 23), (chain(), 16):
        settings = export_tsch(planned(fields)).files["schedule-conf.h"]
        assert f"#define NBR_TABLE_CONF_MAX_NEIGHBORS {entries}\n" in settings


@pytest.mark.parametrize(
    ("export", "fields", "message"),
    [
        (export_emane, {}, "0 radios"),
        (export_emane, chain(frame={"slots": 70_000}, demands=[]), "EMANE's limit of 65,535"),
        (lambda source: export_emane(source, 1000), chain(), "--slot-overhead"),
        (
            lambda source: export_emane(source, 0, 40),
            chain(channels=[{"id": 36, "centerMhz": 5180}, {"id": 40}]),
            "20 MHz apart",
        ),
        (
            export_emane,
            chain(channels=[{"id": 0}, {"id": 1, "centerMhz": 900}]),
            "centerMhz: is missing",
        ),
        (export_tsch, chain(radios=2, channels=channels(2)), "node 'n1' uses two radios"),
        (
            export_tsch,
            chain(channels=channels(2), policy={"staticChannels": True}),
            "staticChannels",
        ),
        (
            export_tsch,
            {"channels": channels(2), "nodes": [node("a", allowedChannels=[1])]},
            "allowedChannels",
        ),
    ],
)
def test_what_a_radio_cannot_do_is_refused(export, fields, message):
    source = planned(fields)
    with pytest.raises(InputError, match=message):
        export(source)


@given(small_scenarios(max_radios=1, without=("allowedChannels", "staticChannels")))
def test_tsch_has_both_ends_of_each_cell_and_keeps_timeslot_0_shared(fields):
    source = planned(fields)
    export = export_tsch(source)
    document, slots = json.loads(export.files["schedule.json"]), source.plan.frame.slots
    found = Counter(
        (each["id"], link["timeslot"], link["channel_offset"], link["options"], link["neighbor"])
        for each in document["nodes"]
        for link in each["links"]
    )
    expected = Counter((name, 0, 0, 7, None) for name in source.network.nodes.ids)
    for slot, grant in granted(source):
        cell = slot or slots, document["hopping_sequence"].index(grant.channel)
        expected.update(
            [(grant.source, *cell, 1, grant.target), (grant.target, *cell, 2, grant.source)]
        )
    assert found == expected
    assert max(key[1] for key in found) < document["slotframe"]["size"]
    assert (document["slotframe"]["size"] > slots) == any("slot 0" in note for note in export.notes)


def test_a_node_with_room_for_32_links_gets_no_more():
    fields = grid(frame={"slots": 201, "reservedSlots": 1}, channels=channels(2))
    assert any("needs room for" in note for note in export_tsch(planned(fields)).notes)
    fields["nodes"] = [each | {"maxCells": 31} for each in fields["nodes"]]
    document = json.loads(export_tsch(planned(fields)).files["schedule.json"])
    assert 16 < max(len(each["links"]) for each in document["nodes"]) <= 32


# The declarations of Contiki-NG that the installer uses.
CONTIKI = """
#include <stdint.h>
typedef union { unsigned char u8[8]; } linkaddr_t;
enum link_type { LINK_TYPE_NORMAL, LINK_TYPE_ADVERTISING };
struct tsch_slotframe { uint16_t size; };
struct tsch_link { int unused; };
extern const linkaddr_t tsch_broadcast_address;
int tsch_schedule_remove_all_slotframes(void);
struct tsch_slotframe *tsch_schedule_add_slotframe(uint16_t, uint16_t);
struct tsch_link *tsch_schedule_add_link(struct tsch_slotframe *,
  uint8_t, enum link_type, const linkaddr_t *, uint16_t, uint16_t, uint8_t);
"""
MAIN = r"""
#include <stdio.h>
#include "schedule-conf.h"
#include "schedule.h"
const linkaddr_t tsch_broadcast_address = {{255}};
static struct tsch_slotframe frame;
static struct tsch_link links[TSCH_SCHEDULE_CONF_MAX_LINKS];
static int used;
int tsch_schedule_remove_all_slotframes(void) { used = 0; return 1; }
struct tsch_slotframe *tsch_schedule_add_slotframe(uint16_t handle, uint16_t size) {
  frame.size = size;
  return &frame + handle;
}
struct tsch_link *tsch_schedule_add_link(struct tsch_slotframe *to, uint8_t options,
    enum link_type type, const linkaddr_t *peer, uint16_t slot, uint16_t offset, uint8_t replace) {
  if(!replace || slot >= to->size || offset >= sizeof(TSCH_CONF_DEFAULT_HOPPING_SEQUENCE)) return 0;
  printf(" %d,%d,%d,%d,%d", slot, offset, options, (int)type, peer->u8[0]);
  return used < TSCH_SCHEDULE_CONF_MAX_LINKS ? &links[used++] : 0;
}
int main(void) {
  linkaddr_t addresses[JRCAS_NODE_COUNT];
  for(int i = 0; i < JRCAS_NODE_COUNT; i++) addresses[i].u8[0] = i;
  for(int i = 0; i < JRCAS_NODE_COUNT; i++) {
    for(const char *c = jrcas_nodes[i].id; *c; c++) printf("%02x", (unsigned char)*c);
    if(!jrcas_install_schedule(i, addresses)) return 1;
    puts("");
  }
  return 0;
}
"""


def test_the_c_table_compiles_and_installs_what_the_json_says(tmp_path):
    files = export_tsch(planned(AWKWARD)).files
    (tmp_path / "net/mac/tsch").mkdir(parents=True)
    stand_ins = {"contiki.h": "", "net/mac/tsch/tsch.h": CONTIKI, "main.c": MAIN}
    for name, text in (files | stand_ins).items():
        saved(tmp_path, text, name)
    compiler = [needs.program("cc"), "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-I."]
    subprocess.run([*compiler, "-c", "schedule.c"], cwd=tmp_path, check=True)
    subprocess.run([*compiler, "-DCONTIKI=1", "schedule.c", "main.c"], cwd=tmp_path, check=True)
    printed = subprocess.check_output([tmp_path / "a.out"], text=True)

    def as_printed(link):
        peer = "1,255" if link["neighbor"] is None else f"0,{AWKWARD_IDS.index(link['neighbor'])}"
        return f"{link['timeslot']},{link['channel_offset']},{link['options']},{peer}"

    assert [line.split() for line in printed.splitlines()] == [
        [each["id"].encode().hex(), *map(as_printed, each["links"])]
        for each in json.loads(files["schedule.json"])["nodes"]
    ]


def test_netjson_has_the_loads():
    graph = json.loads(export_netjson(stored()).files["network.json"])
    assert {"type", "protocol", "version", "metric", "nodes", "links"} <= set(graph)
    figures = [
        (each["cost"], each["properties"]["granted_mbps"], each["properties"]["channels"])
        for each in graph["links"]
    ]
    assert figures == [(8, 10, [36]), (8, 8, [40]), (0, 0, []), (8, 100, [])]


def test_csv_has_the_plan():
    files = export_csv(stored()).files
    assert files["cells.csv"].splitlines()[:2] == [
        "\ufeffslot,channel,source,source_radio,target,target_radio,flavor",
        "1,36,hall,1,café,1,dish",
    ]
    assert files["links.csv"].splitlines()[1] == "hall,café,dish,false,50.0,10.0,8.0,2,36,false,,,"
    assert files["demands.csv"].splitlines()[1:] == [
        "web,'@gateway,shed,8.0,8.0,22.0,,0.0,0,,false,",
        "alarm,shed,hall,0.5,0.0,0.0,no path,0.0,0,,false,",
    ]
    assert files["paths.csv"].splitlines()[-1] == "web,1,3,007,shed,8.0"


@pytest.mark.parametrize(
    ("export", "name"), [(export_netjson, "network.json"), (export_csv, "links.csv")]
)
def test_exported_links_import_again(tmp_path, export, name):
    for source in stored(), planned(AWKWARD):
        again = imported(tmp_path, export(source).files[name], name).scenario
        assert capacities(again) == capacities(source.scenario)


@pytest.mark.parametrize("separator", ",;\t")
def test_no_cell_is_a_formula_however_the_file_is_split(separator):
    for text in export_csv(planned(AWKWARD)).files.values():
        cells = [cell for row in csv.reader(io.StringIO(text), delimiter=separator) for cell in row]
        assert len(cells) > 1 and not [cell for cell in cells if re.match(r"\s*[=+\-@]", cell)]


@given(st.text("=+-@';\t\n \"a", max_size=6))
def test_the_guard_can_be_taken_off(text):
    assert unguarded(guarded(text)) == text


def test_the_command_writes_only_a_valid_plan(tmp_path):
    scenario_file, plan_file = STORED / "scenario-v1.json", STORED / "plan-v1.json"
    folder = tmp_path / "new/out"
    colliding = saved(tmp_path, plan_file.read_text().replace("[1, 2]", "[1, 1]"))
    done = jrcasd("export", scenario_file, colliding, "--format", "emane", "-o", folder, expect=2)
    assert "slot 1" in done.stderr and not folder.exists()
    done = jrcasd("export", scenario_file, plan_file, "--format", "emane", "-o", folder)
    assert {path.name: path.read_text() for path in folder.iterdir()} == export_emane(
        stored()
    ).files
    assert "wired links are not in the schedule" in done.stderr


def real_radios():
    specs = [{"name": "lo", "allowedChannels": [1, 3]}, {"name": "hi", "staticChannel": True}]
    centres = {1: 2412, 3: 2422, 36: 5180}
    return {
        "frame": {"slots": 10, "guardMicroseconds": 100},
        "channels": [{"id": c, "centerMhz": mhz, "widthMhz": 22} for c, mhz in centres.items()],
        "interference": {"secondary": {}, "acknowledged": True},
        "policy": {"retuneMicroseconds": 70},
        "nodes": [node("a", 0, radioSpecs=specs), node("b", 9)],
        "links": [link("a", "b", 10, channels=[36], sourceRadio=1)],
        "demands": [demand("a", "b", 20, guaranteedMbps=1, priority=2, maxDelayMs=40)],
    }


def test_emane_keeps_widths_names_and_guarantees_and_takes_the_guard_off_once():
    source = planned(real_radios())
    files = export_emane(source).files
    structure, table = load_as_emane(files["schedule.xml"])
    assert (structure["slotoverhead"], structure["bandwidth"]) == (100, 22_000_000)
    sent = {(each["datarate"], each["class"]) for kind, each in table.values() if kind == "tx"}
    assert sent == {(10_000_000, 3)} and source.plan.routes[0].rate_mbps == pytest.approx(9)
    assert [nem.get("name") for nem in json.loads(files["nems.json"])["nems"]] == ["lo", "hi", None]
    with pytest.raises(InputError, match="guardMicroseconds"):
        export_emane(source, slot_overhead=50)
    source.scenario.channels[2].width_mhz = 40
    with pytest.raises(InputError, match=r"channels\[2\].widthMhz"):
        export_emane(source)


def test_tables_and_netjson_keep_radios_and_guarantees(tmp_path):
    source = planned(real_radios())
    graph = json.loads(export_netjson(source).files["network.json"])
    forth = graph["links"][0]["properties"]
    assert (forth["capacity_mbps"], forth["granted_mbps"], forth["source_radio"]) == (10, 9, 1)
    assert graph["nodes"][0]["properties"]["radio_specs"][1] == {
        **{"radio": 1, "name": "hi", "allowed_channels": [1, 3, 36], "static_channel": True},
        **{"retune_microseconds": 70, "channel": 36},
    }
    assert graph["frame"]["acknowledged"] and graph["channels"][0]["width_mhz"] == 22
    files = export_csv(source).files
    assert files["radios.csv"].splitlines()[1] == "a,0,lo,1 3,false,70,"
    assert files["frame.csv"].splitlines()[1] == "10,1000,0,100,true,0.0,"
    demands = saved(tmp_path, files["demands.csv"], "demands.csv")
    again = imported(tmp_path, files["links.csv"], "links.csv", demands=demands).scenario
    assert (again.links, again.demands) == (source.scenario.links, source.scenario.demands)


@pytest.mark.parametrize(
    ("part", "fields", "name"),
    [
        ("nodes", {"radioSpecs": [{"allowedChannels": [1]}]}, r"Specs\[0\].allowedChannels"),
        ("nodes", {"radioSpecs": [{"staticChannel": True}]}, "staticChannel"),
        ("nodes", {"radioSpecs": [{"retuneMicroseconds": 9}]}, r"\].retuneMicroseconds"),
        ("links", {"channels": [1]}, r"links\[0\].channels"),
        ("links", {"targetRadio": 1}, "targetRadio"),
        ("channels", {"widthMhz": 9}, "widthMhz"),
        ("demands", {"guaranteedMbps": 1}, "guaranteedMbps"),
    ],
)
def test_tsch_refuses_by_name_what_it_cannot_keep(part, fields, name):
    mesh = chain(2, channels=[{"id": c, "centerMhz": 5 * c, "widthMhz": 2} for c in (1, 2)])
    mesh["nodes"][1]["radios"] = 1 + ("targetRadio" in fields)
    mesh[part][0] |= fields
    with pytest.raises(InputError, match=name):
        export_tsch(planned(mesh))
