"""Scenarios for tests. Builders return the JSON form, as a dictionary that a test may change."""

import itertools

from google.protobuf import json_format
from hypothesis import strategies as st

from jrcas.v1 import scenario_pb2 as pb
from jrcasd.formats.codec.scenario import network_of

MODELS = ("primary", "secondary", "protocol", "transmitter", "conflictGraph", "sinr")
OBJECTIVES = ("OBJECTIVE_FAIR", "OBJECTIVE_THROUGHPUT", "OBJECTIVE_WEIGHTED")
FEATURES = frozenset(
    {
        *("flavors", "beams", "wired", "gateways", "allowedChannels", "reservedSlots", "maxCells"),
        *("locations", "pathLosses", "fairnessRatio", "singlePath", "staticChannels"),
    }
)
# Drawn only on request, since only the default planner keeps them all.
RADIO_FEATURES = frozenset(
    {"bands", "staticRadios", "retuning", "linkChannels", "tiedRadios", "widths", "guard", "acks"}
)


def scenario(fields):
    return (
        fields if isinstance(fields, pb.Scenario) else json_format.ParseDict(fields, pb.Scenario())
    )


def network(fields):
    return network_of(scenario(fields))


def node(name, x=None, y=0, **fields):
    return {"id": name, **({} if x is None else {"position": {"x": x, "y": y}}), **fields}


def link(source, target, capacity=10, **fields):
    """Two-way unless `twoWay=False`."""
    return {"source": source, "target": target, "capacityMbps": capacity, "twoWay": True, **fields}


def demand(source, target, rate=10, **fields):
    return {
        "id": f"{source}-{target}",
        "source": source,
        "target": target,
        "rateMbps": rate,
        **fields,
    }


def channels(count):
    return [{"id": number} for number in range(1, count + 1)]


def chain(count=3, radios=1, **fields):
    """n0 - n1 - ..., 10 m apart, with a demand from the first to the last."""
    return grid(1, count, radios, **fields)


def grid(rows=3, columns=3, radios=1, **fields):
    """Nodes n0, n1, ... row by row, 10 m apart, with a demand from corner to corner."""
    count = rows * columns
    across = [(i, i + 1) for i in range(count) if (i + 1) % columns]
    down = [(i, i + columns) for i in range(count - columns)]
    return {
        "frame": {"slots": 12},
        "nodes": [
            node(f"n{i}", 10 * (i % columns), 10 * (i // columns), radios=radios)
            for i in range(count)
        ],
        "links": [link(f"n{u}", f"n{v}") for u, v in across + down],
        "demands": [demand("n0", f"n{count - 1}")],
        **fields,
    }


@st.composite
def small_scenarios(
    draw,
    max_nodes=6,
    max_slots=8,
    max_channels=3,
    max_radios=3,
    max_demands=4,
    models=MODELS,
    objectives=OBJECTIVES,
    without=(),
    radios=(),
):
    """Valid scenarios, as dictionaries, over FEATURES but `without`, and these RADIO_FEATURES."""
    assert set(without) <= FEATURES
    rng = draw(st.randoms(use_true_random=True))
    on = {feature for feature in sorted(FEATURES) if rng.random() < 0.3} - set(without)
    names = [f"n{i}" for i in range(rng.randint(2, max_nodes))]
    channel_ids = rng.sample([1, 6, 11, 36, 40, 44, 48, 149], rng.randint(1, max_channels))
    slots, objective = rng.randint(1, max_slots), rng.choice(objectives)
    links = _links(rng, on, names)
    policy = {
        "objective": objective,
        **dict.fromkeys(sorted(on & {"singlePath", "staticChannels"}), True),
    }
    if "fairnessRatio" in on:
        policy["fairnessRatio"] = rng.choice([0.1, 0.5, 1])
    fields = {
        "frame": {"slots": slots, "reservedSlots": rng.randrange(slots) * ("reservedSlots" in on)},
        "channels": [{"id": channel} for channel in channel_ids],
        "interference": _interference(rng, on, rng.choice(models), names, links),
        "policy": policy,
        "nodes": [_node(rng, on, name, channel_ids, max_radios) for name in names],
        "links": links,
        "demands": [
            _demand(rng, on, f"d{i}", names, objective) for i in range(rng.randint(1, max_demands))
        ],
    }
    return with_real_radios(rng, fields, {each for each in sorted(radios) if rng.random() < 0.45})


def with_real_radios(rng, fields, on):
    """Changes a scenario's fields, to use these RADIO_FEATURES."""
    ids, interference = [channel["id"] for channel in fields["channels"]], fields["interference"]
    radios = {each["id"]: each.get("radios", 1) for each in fields["nodes"]}

    def often(feature):
        return feature in on and rng.random() < 0.5

    for channel in fields["channels"] if "widths" in on else ():
        channel |= {"centerMhz": 2400 + 10 * rng.randrange(6), "widthMhz": rng.choice([20, 22, 40])}
    if "guard" in on:
        fields["frame"]["guardMicroseconds"] = rng.choice([100, 400])
    if often("retuning"):
        fields["policy"]["retuneMicroseconds"] = rng.choice([150, 1000, 2000])
    if "acks" in on:
        interference["acknowledged"] = True
        if "sinr" in interference and often("acks"):
            interference["sinr"] |= {"ackMinSinrDb": rng.choice([0, 12]), "marginDb": 1.5}
    for each in fields["nodes"] if on & {"bands", "staticRadios", "retuning"} else ():
        each["radioSpecs"] = specs = [{} for _ in range(rng.randint(0, radios[each["id"]]))]
        for spec in specs:
            if often("bands"):
                spec["allowedChannels"] = rng.sample(ids, rng.randint(1, len(ids)))
            if often("staticRadios"):
                spec["staticChannel"] = True
            if often("retuning"):
                spec["retuneMicroseconds"] = rng.choice([0, 900, 2500])
    for each in fields["links"]:
        if often("linkChannels"):
            each["channels"] = rng.sample(ids, rng.randint(1, len(ids)))
        for end in "source", "target":
            if often("tiedRadios"):
                each[f"{end}Radio"] = rng.randrange(radios[each[end]])
    return fields


def with_guarantees(rng, fields):
    """Gives some of a scenario's demands guarantees, and single paths."""
    for each in fields["demands"]:
        if rng.random() < 0.6:
            each["guaranteedMbps"] = rng.choice([0.064, 0.5, 2, 5, 30])
        if rng.random() < 0.4:
            each["maxDelayMs"] = rng.choice([0, 2, 3, 4.5, 8, 14, 1000])
        each |= {"priority": rng.randrange(3), "singlePath": rng.random() < 0.3}
    return fields


def _node(rng, on, name, channel_ids, max_radios):
    x, y = 5 * rng.randint(0, 12), 5 * rng.randint(0, 12)
    fields = {"id": name, "radios": rng.randint(1, max_radios)}
    if "locations" in on:
        fields["location"] = {"latitude": 51 + y * 9e-6, "longitude": 12 + x * 14e-6}
    else:
        fields["position"] = {"x": x, "y": y}
    if "gateways" in on and rng.random() < 0.35:
        fields["gateway"] = True
    if "allowedChannels" in on and rng.random() < 0.5:
        fields["allowedChannels"] = rng.sample(channel_ids, rng.randint(1, len(channel_ids)))
    if "maxCells" in on and rng.random() < 0.5:
        fields["maxCells"] = rng.randint(1, 5)
    return fields


def _links(rng, on, names):
    links = []
    for pair in itertools.combinations(names, 2):
        if rng.random() < 0.4:
            continue
        for flavor in ("", "fast") if "flavors" in on and rng.random() < 0.5 else ("",):
            ends = rng.sample(pair, 2)
            fields = link(
                *ends, rng.choice([0, 1, 6, 6, 11, 11, 54, 54]), twoWay=rng.random() < 0.8
            )
            if flavor:
                fields |= {"flavor": flavor, "txPowerDbm": rng.choice([-10, 10]), "minSinrDb": 15}
            if "beams" in on and rng.random() < 0.6:
                fields["beamwidthDegrees"] = rng.choice([13, 61, 173])
            if "wired" in on and rng.random() < 0.3:
                fields["wired"] = True
            links.append(fields)
    return links


def _interference(rng, on, model, names, links):
    fields = {}
    if model == "secondary" and rng.random() < 0.3:
        fields["rangeM"] = rng.choice([12, 33])
    elif model in ("protocol", "transmitter"):
        fields["guard"] = rng.choice([0.013, 0.11, 0.53])
    elif model == "conflictGraph":
        keys = [
            {"source": each[u], "target": each[v], "flavor": each.get("flavor", "")}
            for each in links
            for u, v in [("source", "target"), ("target", "source")][: 1 + each["twoWay"]]
        ]
        pairs = [pair for pair in itertools.combinations(keys, 2) if rng.random() < 0.3]
        fields["conflicts"] = [{"first": first, "second": second} for first, second in pairs]
    elif model == "sinr":
        fields = {"minSinrDb": rng.choice([1, 4, 10]), "txPowerDbm": rng.choice([5, 20])}
        if "pathLosses" in on:
            fields["pathLosses"] = [
                {"source": u, "target": v, "lossDb": round(rng.uniform(55, 110), 2)}
                for u, v in itertools.permutations(names, 2)
                if rng.random() < 0.4
            ]
    return {model: fields}


def _demand(rng, on, name, names, objective):
    ends = rng.sample(names, 2)
    if "gateways" in on and rng.random() < 0.7:
        ends[rng.randrange(2)] = "@gateway"
    fields = demand(*ends, rng.choice([0, 0.5, 2, 2, 5, 5, 100, 100]), id=name)
    if objective == "OBJECTIVE_WEIGHTED" and rng.random() < 0.8:
        fields["weight"] = rng.choice([0, 0.5, 2, 3, 10])
    return fields
