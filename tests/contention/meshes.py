"""Scenarios under contention, and plans that the verifier has passed."""

from jrcasd.planning import planners
from jrcasd.planning.options import Options
from jrcasd.verify import require_valid
from tests.support import scenarios


def contended(fields, **policy):
    return fields | {"policy": fields.get("policy", {}) | {"access": "ACCESS_CONTENTION", **policy}}


def planned(fields, rounds=1, **policy):
    network = scenarios.network(contended(fields, **policy))
    plan = planners.plan(network, Options(rounds=rounds, threads=1))
    require_valid(network, plan)
    return network, plan


def mesh(links, demands, radios=1, channels=1, gateways="", **fields):
    """Links as in "ab bc", of 10 Mb/s, between nodes of one letter."""
    names = sorted(set(links.replace(" ", "")))
    return {
        "channels": scenarios.channels(channels),
        "nodes": [scenarios.node(name, radios=radios, gateway=name in gateways) for name in names],
        "links": [scenarios.link(*ends) for ends in links.split()],
        "demands": demands,
        **fields,
    }
